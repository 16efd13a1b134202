"""Whether a process can reach all of a domain. See docs/bounds/passage.md.

Feller's tests look at an end alone. Over all time a path meets every point on the way there, however remote.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from specfin.models.base import Model
from specfin.models.boundaries import require_regular, short_of
from specfin.models.feller import Coefficients, written
from specfin.numbers.context import assume
from specfin.numbers.exact import Exact
from specfin.solutions.domain import Domain
from specfin.symbolic.branches import between, joint_branches
from specfin.symbolic.growth import t
from specfin.symbolic.ranges import singular_point
from specfin.symbolic.symbols import x

UNPROVED = "it could not be proved that the coefficients are regular, and vol is not 0, out to the ends"
MOST_OCTAVES = 40
_OCTAVES = (2, 12, MOST_OCTAVES)  # from which on envelopes are tried
_UNAIDED = 12  # how many are searched for a fault where none serves


def require_unbroken(domain: Domain) -> None:
    """Refuse a fault in the coefficients. If none is found or ruled out, the results are estimates."""
    if not (domain.has_formulas or is_unbroken(domain.model, domain.left.point, domain.right.point)):
        assume(UNPROVED)


def near_pole(curve: sp.Expr, start: Exact, stop: Exact, ends: tuple[Exact, Exact]) -> str | None:
    """About where a payoff fails on a span, if that is within `MOST_OCTAVES` on the way to any of `ends`."""
    inner = between(start, stop)

    def search(octaves: Callable[[Exact], int]) -> str | None:
        span = (short_of(p, inner, 2 ** octaves(p)) if p in ends else p for p in (start, stop))
        return singular_point(curve, *span)

    if search(lambda _: MOST_OCTAVES) is None:
        return None
    # Far out, balls cannot keep an exponential away from 0, as its envelope does. But a bounded formula may
    # have a kink where a root's base touches 0, so the bases must stay off it too.
    bases = (power.base for power in curve.atoms(sp.Pow) if not (power.exp.is_Integer and power.exp.p > 0))
    formulas = [sp.S.One, curve, *(1 / base for base in bases)]
    return search(lambda end: _regular_from(formulas, inner, end) or MOST_OCTAVES)


def require_no_far_pole(curve: sp.Expr, inner: Exact, end: Exact) -> None:
    """Make the results estimates if a payoff may fail beyond where `near_pole` looks, from `inner`."""
    if curve != 0 and _regular_from([sp.S.One, curve], inner, end) is None:
        assume(f"it could not be proved that the payoff has no pole near {written(end)}")


@lru_cache(maxsize=256)
def is_unbroken(model: Model, low: Exact, high: Exact) -> bool:
    """Whether drift, rate and 1 / vol are proved finite between two points. A fault raises `InputError`."""
    drift, vol, rate, *ends = Coefficients.of(model)
    pieces = joint_branches((("vol", vol), ("drift", drift), (model._killing_term, rate)), low, high)
    edges, is_proved = [], True
    for end, (start, stop, formulas) in ((low, pieces[0]), (high, pieces[-1])):
        inner = between(start, stop)
        octaves = _regular_from(formulas, inner, end) if end in ends else 0
        edges.append(end if octaves == 0 else short_of(end, inner, 2 ** (octaves or _UNAIDED)))
        is_proved = is_proved and octaves is not None
    require_regular(model, *edges)
    return is_proved


def _regular_from(formulas: list[sp.Expr], inner: Exact, end: Exact) -> int | None:
    """How many octaves from `inner` envelopes bound one over the first formula, and the others."""
    from specfin.solutions.tails import is_regular  # start-up does not pay for it

    for octaves in _OCTAVES:
        # The envelopes know a logarithm only as a slow power, so they get it as their variable too.
        for ratio, cut in ((t, sp.Integer(2) ** octaves), (sp.exp(t), sp.Rational(2 * octaves, 3))):
            place = {x: short_of(end, inner, ratio)}
            if is_regular(tuple(sp.expand_log(f.xreplace(place)) for f in formulas), cut):
                return octaves
    return None
