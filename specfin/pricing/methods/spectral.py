"""The method `spectral`: the eigenfunction expansion."""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy as sp

from specfin.claims.problem import Domains, Problem, Setting
from specfin.inversion.inverter import has_expansion, seconds_for
from specfin.numbers.errors import PrecisionError
from specfin.pricing.forms import Compute, Derivatives, inverted
from specfin.solutions.domain import Domain
from specfin.spectrum import essential

SHARE = 0.2


def refusal(problem: Problem | Setting) -> str | None:
    if problem.time == sp.oo:
        return "it needs a finite maturity"
    is_open = problem.knock_in or None in (problem.lower, problem.upper)
    if is_open and (problem.model.capabilities.glued or not Domain(problem.model).has_formulas):
        return None  # between far barriers the spectrum is discrete
    if not all(has_expansion(domain) for domain in _domains(problem)):
        return "this model's solutions have no bounds across its continuous spectrum"
    return None


def is_series(problem: Problem | Setting) -> bool:
    """Whether the spectrum is discrete. That of glued solutions is not placed."""
    if problem.model.capabilities.glued:
        return False
    return all(essential.continuum(domain) is None for domain in _domains(problem))


def cost(problem: Problem | Setting, digits: int) -> float:
    try:
        return sum(seconds_for(domain, float(problem.time), digits) for domain in _domains(problem))
    except PrecisionError:  # not even the eigenvalues can be counted
        return math.inf


def solver(forms: Sequence[Derivatives], domains: Domains) -> Compute:
    return inverted(forms, domains, "spectral")


def _domains(problem: Problem | Setting) -> list[Domain]:
    """A knock-in goes on in the whole state space."""
    return [Domain(problem.model)] * problem.knock_in + [Domain(problem.model, problem.lower, problem.upper)]
