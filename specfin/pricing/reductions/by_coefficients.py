"""A model as its coefficients alone, where its parabolic cylinder functions or glued solutions are costly.

Their series grow with the distance from their origin, in deviations. Steps between far barriers do not.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import sympy as sp
from flint import acb, ctx

from specfin.claims.problem import Problem
from specfin.models.base import Model, is_built_in
from specfin.models.custom import for_prices, typed_in
from specfin.models.family import Family
from specfin.numbers import decide
from specfin.pricing.reductions.base import Aim, Split
from specfin.solutions.domain import Domain
from specfin.solutions.glued import Glued
from specfin.solutions.lengths import argument_sizes, series_of
from specfin.symbolic import Hyp2F1, ParabolicD
from specfin.symbolic.branches import has_breaks
from specfin.symbolic.symbols import x

EXACT = True

_MOST_GROWTH = 2  # e-folds: beyond them, far barriers lie too far out
_HEAVY = 20  # e-folds of decay for each bit: a far barrier then lies just past its level
_FOLDS_PER_BIT = 6  # from end to end: past so many, Gauss's series are slower than steps


def takes(problems: Sequence[Problem], aim: Aim) -> Sequence[Problem]:
    costly = [problem for problem in problems if _is_costly(problem, aim.method)]
    # The terms of a Greek cancel exactly only if all are on one domain.
    models = {problem.model for problem in costly}
    return [problem for problem in problems if problem.model in models] if aim.derivatives else costly


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    return {p: Split.into(replace(p, model=aim.cached(_plain)(p.model))) for p in problems}


def _plain(model: Model) -> Model:
    return for_prices(typed_in(model))


def _is_costly(problem: Problem, method: str) -> bool:
    model, family = problem.model, problem.model.family
    if glued := model.capabilities.glued:
        return method != "laplace" or _are_layers_costly(problem, glued)
    if not _has_cylinders(family) or family.left.point != -sp.oo or not is_built_in(type(model)):
        return False
    if method != "laplace":  # a series out to an infinite end needs a potential with no break
        return method == "spectral" and has_breaks(family.killing)
    domain, time = Domain(model), float(problem.time)
    if float(domain.affine_drift[1]) * time > _MOST_GROWTH:
        return False
    if family.killing != 0 and problem.payoff:  # its integral takes Taylor steps anyway
        return True
    edges = (edge for piece in problem.payoff for edge in (piece.start, piece.stop))
    points = [p for p in (problem.spot, problem.lower, problem.upper, *edges) if p is not None]
    sizes = (argument_sizes(domain, p, acb(0, ctx.prec / time)) for p in points if decide.is_finite(p))
    return any(z + 2 * math.sqrt(a * z) > 3 * ctx.prec for a, _, z in sizes)


def _are_layers_costly(problem: Problem, model: Glued) -> bool:
    """Kummer's functions are quick at a large rate, or under a drift that carries far. Gauss's are not."""
    domain, time = Domain(model.plain), float(problem.time)
    family, rate = domain.family, max(float(layer.rate) for layer in model.layers)
    takes_steps = family.killing.has(x)  # for the payoff's integral, whatever the solutions
    if takes_steps and _has_cylinders(family):
        return True
    if series_of(family):
        a, _, z = argument_sizes(domain, problem.spot, acb(0, ctx.prec / time))
        is_long = math.sqrt(a * z) > ctx.prec or (takes_steps and rate * time > _HEAVY * ctx.prec)
        return is_long and 2 * _MOST_GROWTH * a > ctx.prec
    if not family.psi.has(Hyp2F1):
        return False
    width = float(domain.solutions.distance(domain.left.point, domain.right.point))
    return width * math.sqrt(ctx.prec / time + rate) > _FOLDS_PER_BIT * ctx.prec


@lru_cache(maxsize=64)
def _has_cylinders(family: Family) -> bool:
    return family.psi is not None and family.psi.has(ParabolicD)
