"""Mirror images about the spot: an even claim has a delta of exactly 0, and an odd one a price of 0."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from specfin.claims.problem import Problem
from specfin.numbers.decide import at_most, less
from specfin.numbers.exact import Exact
from specfin.numbers.sizes import is_expandable
from specfin.pricing.reductions.base import Aim, Split
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import x

EXACT = True


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [p for p in problems if aim.cached(is_odd)(p) or (aim.derivatives and is_symmetric(p))]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    odd = Split(lambda key: {key: sp.S.One} if key.in_spot == 1 else {})
    even = Split(lambda key: {} if key.in_spot == 1 else {key: sp.S.One})
    return {problem: odd if aim.cached(is_odd)(problem) else even for problem in problems}


def is_symmetric(problem: Problem) -> bool:
    """Whether a reflection in the spot, of x or of log x, leaves the model and the claim as they are."""
    family, spot = problem.model.family, problem.spot
    if (problem.lower is None) != (problem.upper is None) or problem.rebates[0] != problem.rebates[1]:
        return False
    low, high = family.left.point, family.right.point
    if problem.knock_in or problem.lower is None:
        if not family.left.is_like(family.right) or problem.absorbed.has(x):
            return False
    else:
        low, high = problem.lower, problem.upper
    if _reflected(low, spot, False) == high and _is_invariant(problem, False):
        return True
    return (
        at_most(0, low)
        and less(0, spot)
        and _reflected(low, spot, True) == high
        and _is_invariant(problem, True)
    )


def is_odd(problem: Problem) -> bool:
    """Whether a reflection of x in the spot leaves the model as it is, and negates a double knock-out."""
    if problem.lower is None or problem.upper is None or problem.knock_in or any(problem.rebates):
        return False
    if not _is_invariant(problem, False, sign=-1):
        return False
    Domain(problem.model, problem.lower, problem.upper)  # it refuses a model that is singular there
    return True


def _reflected(point: Exact, spot: Exact, in_logs: bool) -> Exact:
    if not in_logs:
        return 2 * spot - point
    return sp.oo if point == 0 else spot**2 / point


def _is_invariant(problem: Problem, in_logs: bool, sign: int = 1) -> bool:
    def image(point: Exact) -> Exact:
        return _reflected(point, problem.spot, in_logs)

    def vanishes(difference: sp.Expr) -> bool:
        difference = difference.subs(x, sp.Dummy(positive=True) if in_logs else x)
        return is_expandable(difference, together=False) and sp.expand(difference) == 0

    if problem.lower is not None and image(problem.lower) != problem.upper:
        return False
    pieces = {(p.start, p.stop): p.constant + p.slope * x + p.curve for p in problem.payoff}
    for (start, stop), paid in pieces.items():
        opposite = pieces.get((image(stop), image(start)))
        if opposite is None or not vanishes(paid.subs(x, image(x)) - sign * opposite):
            return False
    family, mirror = problem.model.family, image(x)
    killing, drift, variance = map(problem.model.substitute, (family.killing, family.drift, family.vol**2))
    slope = mirror.diff(x)
    by_ito = killing, slope * drift + slope.diff(x) * variance / 2, slope**2 * variance
    return all(
        vanishes(a.subs(x, mirror) - b) for a, b in zip((killing, drift, variance), by_ito, strict=True)
    )
