"""That a price is continuous in a parameter. See docs/bounds/sensitivities.md."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp

from specfin.claims.base import Claim
from specfin.claims.dates import Dated
from specfin.claims.problem import Problem
from specfin.models.base import Model, is_built_in
from specfin.numbers import decide
from specfin.numbers.exact import Exact, ball
from specfin.pricing.greeks.sizes import NoBound
from specfin.pricing.greeks.smoothness import bend, is_ours, legs_of, payments, require_steady
from specfin.pricing.greeks.varied import Varied


def require_continuous(varied: Varied, claim: Claim, spot: Exact, low: Exact, high: Exact) -> None:
    """Prove that the price is continuous between two values: each leg by its paths, or by a bounded bend."""
    require_steady(varied.model)
    models = [varied.at(value) for value in (low, high, (low + high) / 2)]
    middle = Varied(models[-1], varied.term)
    for _, leg in legs_of(middle.model, claim, spot):
        if _follows_the_paths(leg, models, spot):
            continue
        if not 2 * bend(middle, models, leg, spot, 2, widest=True).radius > ball(high - low):
            raise NoBound("no bound is proved on so wide an interval")


def _follows_the_paths(claim: Any, models: Sequence[Model], spot: Exact) -> bool:
    """Lemma J8."""
    if not all(is_built_in(type(m)) and m.capabilities.has_continuous_law for m in models):
        return False
    if not is_ours(type(claim)) or getattr(claim, "maturity", sp.oo) in (0, sp.oo):
        return False
    if hasattr(claim, "coupons"):  # a barrier in the simple rate may pass an end, which must be out of reach
        lefts = [m.family.left for m in models]
        is_clear = all(end.kind in ("natural", "entrance") and decide.less(end.point, spot) for end in lefts)
        return getattr(claim, "dates", None) is None and (is_clear or getattr(claim, "lower", None) is None)
    try:
        problem = payments(claim, models, spot)
    except NoBound:
        return False
    if problem is None or type(problem) not in (Problem, Dated) or getattr(problem, "early", False):
        return False
    if any(piece.curve != 0 for piece in problem.payoff):
        return False
    low, high = models[0].family.left.point, models[0].family.right.point
    barriers = [point for point in (problem.lower, problem.upper) if point is not None]
    return all(decide.less(low, point) and decide.less(point, high) for point in (spot, *barriers))
