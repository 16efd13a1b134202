"""Bounds for perpetual options. See Lemma J14 in docs/bounds/sensitivities.md."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from math import inf
from typing import Any

import sympy as sp
from flint import acb, arb

from specfin.models.base import Model
from specfin.models.capabilities import Elasticity
from specfin.models.family import WRONSKIAN, End
from specfin.numbers import decide
from specfin.numbers.exact import Exact, ball, rational
from specfin.pricing.greeks.dynamics import Dynamics
from specfin.pricing.greeks.endless import ENDLESS, Waiting
from specfin.pricing.greeks.shells import Tail
from specfin.pricing.greeks.sizes import Box, NoBound, TooWide, on_box
from specfin.pricing.perpetual.gain import tangent_margin
from specfin.pricing.price import prices
from specfin.symbolic.symbols import s, x

_BRACKET = sp.Rational(1, 2**52)
_FAR_BITS = (2, 4, 8, 16)  # above a threshold


class Gains:
    """The signs of formulas over the whole state space. `rate` is all that discounts."""

    def __init__(self, dynamics: Dynamics) -> None:
        (*_, self.stretch), *others = dynamics.stretches(*dynamics.ends)
        if others:
            raise NoBound(ENDLESS)
        self.dynamics, self.rate = dynamics, self.stretch.killing + self.stretch.discount
        fixed = {symbol: value for symbol, value in dynamics.values.items() if symbol != dynamics.free}
        self.on_stock = sp.expand((self.stretch.drift - self.rate * x).xreplace(fixed))

    def are_losses(self, formula: sp.Expr, box: Box) -> bool:
        """Whether a formula is never positive."""
        if self.dynamics.ends[0] != 0 and sp.expand(formula).has(x):
            return False
        # A term's factor is bounded only on its own side of 1.
        tails = (Tail(self.stretch, box, sp.S.One, end, arb(1)) for end in (sp.oo, sp.S.Zero))
        return all(term.factor.real <= 0 and not term.logs for tail in tails for term in tail.terms(formula))

    def is_the_stock(self, box: Box) -> bool:
        """Whether a call is worth the spot, as the stock has no yield."""
        is_stock = self.dynamics.stops_at_zero and self.dynamics.ends[1] == sp.oo
        return is_stock and self.on_stock == 0 and self.are_losses(-self.rate, box)

    def of_stock(self, box: Box) -> arb:
        if not self.is_the_stock(box):
            raise TooWide(ENDLESS)
        return arb(0)


class Exercising(Waiting):
    """An option whose best level is the far end, or lies in a bracket, for all real parameters of the box."""

    def __init__(
        self, dynamics: Dynamics, models: Sequence[Model], spot: Exact, side: int, claim: Any
    ) -> None:
        super().__init__(dynamics, models, spot, side)
        self.claim, self.strike, self.far = claim, claim.strike, dynamics.sides[side > 0][-1]
        self.gains = Gains(dynamics)
        self.gain = self.gains.stretch.drift - self.gains.rate * (x - self.strike)

    def modulus(self, box: Box) -> arb:
        stretch, are_losses = self.gains.stretch, partial(self.gains.are_losses, box=box)
        never_stops = decide.is_infinite(self.far.point) and self._is_finite(box)
        if not ((never_stops or on_box(stretch.discount, box).real > 0) and are_losses(-stretch.killing)):
            raise NoBound(ENDLESS)
        falls = any(are_losses(h.diff(x)) for h in (self.gain, self.gain / x))
        if are_losses(-self.side * self.gain) or (falls and self._never_pastes(box)):
            return self._held(box)
        is_convex = self.side > 0 and are_losses(-self.gain.diff(x, 2)) and are_losses(self.gains.on_stock)
        if not (falls or (is_convex and self.dynamics.stops_at_zero and are_losses(-self.gains.rate))):
            raise NoBound(ENDLESS)
        (before, after), side = self._bracket, self.side
        levels, spot, strike = before.union(after), ball(self.spot), ball(self.strike)
        is_inside = all(self.dynamics.holds(rational(point)) for point in (before, after))
        if not (is_inside and side * (levels - strike) > 0) or levels.overlaps(spot):
            raise NoBound(ENDLESS)
        early = 1 - (x - self.strike) * self.solution.diff(x) / self.solution
        if not self._at(early, box, before).real > 0 > self._at(early, box, after).real:
            raise TooWide(ENDLESS)
        if not (falls or (spot < levels and self._beats_the_limit(before, box))):
            raise NoBound(ENDLESS)
        if side * (spot - levels) > 0:  # it is exercised at once
            return arb(0)
        return abs(levels - strike) * self.discounted(levels, box)

    @cached_property
    def _bracket(self) -> tuple[arb, arb]:
        """Just before the threshold, and just past it. The price only proposes them."""
        threshold = prices(self.model, [self.claim], self.spot, 20, budget=inf)[0].threshold
        if threshold is None or not threshold.ball.is_finite():
            raise NoBound(ENDLESS)
        level = rational(threshold.ball)
        gap = self.side * _BRACKET * decide.absolute(level)
        return ball(level - gap), ball(level + gap)

    def _beats_the_limit(self, level: arb, box: Box) -> bool:
        """Whether the payoff over ψ is more at a level than at infinity, towards which x/ψ falls."""
        best = self._at((x - self.strike) / self.solution, box, level).real
        return any(self._at(x / self.solution, box, level * 2**bits).real < best for bits in _FAR_BITS)

    def _never_pastes(self, box: Box) -> bool:
        """Whether, under CEV, it is still too early to exercise at the far end."""
        if (stock := self.model.capabilities.elasticity) is None:
            return False
        drift, vol, rate = (
            part.xreplace({x: sp.S.One}) for part in (*self.dynamics.formulas[:2], self.gains.rate)
        )
        beta = self.dynamics.formulas[1].diff(x).xreplace({x: sp.S.One}) / vol - 1
        free, number = (
            Elasticity(r=rate, q=rate - drift, beta=beta, vol=vol, at=sp.S.One),
            partial(on_box, box=box),
        )
        if not (2 * self.side * number(beta).real > 1 and number(rate).real > 0):
            return False
        way = decide.compare(stock.r, stock.q)
        return bool(tangent_margin(free, way, self.strike, self.side, number, acb.gamma).real > 0)

    def _held(self, box: Box) -> arb:
        """The value of waiting for the far end. See docs/bounds/stopping.md for the limits there."""
        family, far, spot, gains = self.model.family, self.far, ball(self.spot), self.gains

        def share(solution: sp.Expr, end: End) -> arb:
            """A solution at the spot, times an end's limit over the Wronskian."""
            if end.limit is None:
                raise NoBound(ENDLESS)
            formula = solution * end.limit / family.outputs[WRONSKIAN]
            return abs(self._at(formula.xreplace({s: self.dynamics.discount}), box, spot))

        is_affine = self.side > 0 and family.left.absorbs and not sp.Tuple(gains.rate, gains.on_stock).has(x)
        if far.absorbs and decide.is_finite(far.point):
            value = abs(ball(far.point - self.strike)) * share(self.solution, far)
        elif (far.kind, far.point) == ("entrance", sp.oo) and far.inverse_scale not in (None, 0):
            value = share(self.solution * far.inverse_scale, far)
        elif (far.kind, far.point) == ("natural", sp.oo) and is_affine and on_box(gains.rate, box).real > 0:
            value = spot + abs(on_box(gains.on_stock / gains.rate, box)) * (
                1 + share(family.phi, family.left)
            )
        else:
            raise NoBound(ENDLESS)
        if not value.is_finite():
            raise TooWide(ENDLESS)
        return value.abs_upper()
