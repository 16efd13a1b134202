"""Bounds for claims with no maturity. See Lemmas J13 and J14 in docs/bounds/sensitivities.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import sympy as sp
from flint import acb, arb

from specfin.models.base import Model, is_built_in
from specfin.numbers import decide
from specfin.numbers.exact import Exact, ball, rational
from specfin.pricing.greeks.dynamics import Dynamics
from specfin.pricing.greeks.moduli import by_name
from specfin.pricing.greeks.shells import Tail
from specfin.pricing.greeks.sizes import Box, NoBound, Sizes, TooWide, inner_sizes, on_box
from specfin.pricing.price import prices
from specfin.symbolic.symbols import s, x

ENDLESS = "no bound is proved for this claim with no maturity"
# In bits below the parameter. A box lies between the nearby models, so that one formula holds on it.
NARROW = (80, 120)
_BRACKET = sp.Rational(1, 2**52)


def of_corridor(dynamics: Dynamics, low: Exact, high: Exact, box: Box, radius: arb, order: int) -> arb:
    """Lemma J13: a derivative of what is paid on leaving an interval, whenever that is."""
    parts = [inner_sizes(stretch, box, start, stop) for start, stop, stretch in dynamics.stretches(low, high)]
    sizes = Sizes(*map(sum, zip(*(sizes for sizes, _ in parts), strict=True)))
    life = ball(high - low) ** 2 * sizes.slowness * sizes.pull.exp()
    deficit = sum(deficit for _, deficit in parts) + (-on_box(dynamics.discount, box).real.lower()).max(0)
    if not 4 * deficit * life < 1:
        raise TooWide(ENDLESS)
    steepness = 1 / radius + 8 * (sizes.pull_slope + sizes.spread_slope + life * sizes.rate_slope)
    return math.factorial(order) * 32 * (1 + life * sizes.rate) * steepness**order


class Waiting:
    """Lemma J14: the value of waiting for a level, which is above the spot if `side` is 1."""

    def __init__(self, dynamics: Dynamics, models: Sequence[Model], spot: Exact, side: int) -> None:
        self.dynamics, self.model, self.spot, self.side = dynamics, models[-1], spot, side
        stated = {(f.psi, f.phi, f.bottom) for f in (model.family for model in models)}
        is_known = is_built_in(type(self.model)) and len(stated) == 1 and None not in next(iter(stated))
        if not (is_known and dynamics.holds(spot)) or (side < 0 and self.model.capabilities.default):
            raise NoBound(ENDLESS)
        psi, phi, self.bottom = stated.pop()
        self.solution = (psi if side > 0 else phi).xreplace({s: dynamics.discount})

    def _at(self, formula: sp.Expr, box: Box, point: arb) -> acb:
        return by_name(formula, {**box, x: acb(point)})

    def discounted(self, level: arb, box: Box) -> arb:
        """The modulus of the value of 1, paid at any level in a ball."""
        ratio = self._at(self.solution, box, ball(self.spot)) / self._at(self.solution, box, level)
        if not (ratio.is_finite() and self._is_finite(box)):
            raise TooWide(ENDLESS)
        return ratio.abs_upper()

    def _is_finite(self, box: Box) -> bool:
        return bool(by_name(self.bottom + self.dynamics.discount, box).real > 0)


class Exercising(Waiting):
    """The same for an option, whose best level lies in a bracket for all real parameters of the box."""

    def __init__(
        self, dynamics: Dynamics, models: Sequence[Model], spot: Exact, side: int, claim: Any
    ) -> None:
        super().__init__(dynamics, models, spot, side)
        self.claim, self.strike = claim, claim.strike

    @cached_property
    def _bracket(self) -> tuple[arb, arb]:
        """Just before the threshold, and just past it. The price only proposes them."""
        threshold = prices(self.model, [self.claim], self.spot, 20, budget=math.inf)[0].threshold
        if threshold is None or not threshold.ball.is_finite():
            raise NoBound(ENDLESS)
        level = rational(threshold.ball)
        gap = self.side * _BRACKET * decide.absolute(level)
        return ball(level - gap), ball(level + gap)

    def _has_one_threshold(self, box: Box) -> bool:
        """Whether the value is finite, and the gain from waiting, or that over the state, falls."""
        dynamics, (low, high) = self.dynamics, self.dynamics.ends
        (*_, stretch), *others = dynamics.stretches(low, high)
        gain = stretch.drift - (stretch.killing + stretch.discount) * (x - self.strike)
        tail = Tail(stretch, box, sp.S.One, sp.oo, arb(1))

        def is_nonpositive(formula: sp.Expr) -> bool:
            is_plain = low == 0 or not sp.expand(formula).has(x)
            return is_plain and all(term.factor.real <= 0 and not term.logs for term in tail.terms(formula))

        never_stops = decide.is_infinite(high if self.side > 0 else low) and self._is_finite(box)
        is_discounted = (never_stops or on_box(stretch.discount, box).real > 0) and is_nonpositive(
            -stretch.killing
        )
        return not others and is_discounted and any(is_nonpositive(h.diff(x)) for h in (gain, gain / x))

    def modulus(self, box: Box) -> arb:
        if not self._has_one_threshold(box):
            raise NoBound(ENDLESS)
        (before, after), side = self._bracket, self.side
        levels, spot, strike = before.union(after), ball(self.spot), ball(self.strike)
        is_inside = all(self.dynamics.holds(rational(point)) for point in (before, after))
        if not (is_inside and side * (levels - strike) > 0) or levels.overlaps(spot):
            raise NoBound(ENDLESS)
        early = 1 - (x - self.strike) * self.solution.diff(x) / self.solution
        if not self._at(early, box, before).real > 0 > self._at(early, box, after).real:
            raise TooWide(ENDLESS)
        if side * (spot - levels) > 0:  # it is exercised at once
            return arb(0)
        return abs(levels - strike) * self.discounted(levels, box)
