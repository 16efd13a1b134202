"""What each policy of exercise is worth to a perpetual option. The proofs are in docs/bounds/stopping.md."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import add

import sympy as sp
from flint import arb

from specfin.claims.perpetual import Exercise
from specfin.models.base import Model
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.decide import absolute, equal, less
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.substitution import substitute
from specfin.pricing.perpetual import marching
from specfin.pricing.perpetual.defaulting import DefaultingCall
from specfin.pricing.perpetual.solution import Solution
from specfin.pricing.perpetual.threshold import Remote, Threshold
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import s, x
from specfin.transforms.longrun import mean_exit_time

END_BITS = 256

# Given whether Greeks are wanted: the price, then on request delta and gamma, and last any inner threshold.
Valuation = Callable[[bool], list[arb]]


@dataclass(frozen=True)
class Policies(Exercise):
    """Each is valued through the solution u that rises towards exercise. `Stopping` proves which is best."""

    @cached_property
    def _u(self) -> Solution:
        return _solution(self.model, self.side)

    @cached_property
    def _quickest(self) -> Solution:
        """A multiple of u, for a threshold."""
        if marching.is_worthwhile(self.model):
            return marching.Marching(self.model, self.side, self.strike)
        return self._u

    @cached_property
    def _defaulting(self) -> DefaultingCall | None:
        return DefaultingCall(self, self._u) if self.side > 0 and self.model.capabilities.default else None

    @property
    def _enters(self) -> bool:
        """Whether the far end is an entrance at infinity, or would be one but for default."""
        if self._defaulting:
            return self._defaulting.is_bubble
        return self._u.far.kind == "entrance" and not decide.is_finite(self._u.far.point)

    def _at_an_end(self) -> bool:
        return self.spot in (self._u.near.point, self._u.far.point)

    def _short_of(self, remote: Remote, greeks: bool) -> list[arb]:
        """The valuation where the threshold is not placed. Past the last probe, either policy may hold."""
        if self.spot == self._u.far.point:
            return self._exercise(greeks)
        held = self._multiple(remote.best(), greeks, self._quickest)
        if self.side * (ball(self.spot) - remote.early) <= 0:
            return held
        return list(map(arb.union, held, self._exercise(greeks)))

    def _rises(self, end: Exact) -> bool:
        """Whether the solutions that a threshold before `end` rests on are known to rise."""
        return not self._defaulting or end == sp.oo

    def _pasted(self, end: Exact) -> Valuation:
        """The option that is exercised from a threshold before `end` onwards."""
        u, call = self._quickest, self._defaulting
        may_be_remote = end == u.far.point and (not call or call.is_bubble or decide.at_most(0, call.rho))
        threshold = Threshold(u, self.strike, end, rises=self._rises(end), may_be_remote=may_be_remote)

        def valuation(greeks: bool) -> list[arb]:
            before, after, best = threshold.peak()
            level = before.union(after)
            return self._by_side(
                (before, after, self.side),
                lambda: [*self._multiple(best, greeks, u), level],
                lambda: [*self._exercise(greeks), level],
                greeks,
            )

        return valuation

    def _banded(self, turn: Exact) -> Valuation:
        """The option that is exercised between two thresholds, which lie before `turn`."""
        inner, other = self._pasted(turn), _solution(self.model, -self.side)

        def held(point: arb) -> tuple[arb, arb]:
            limit, (value, slope) = self._entrance_limit(), self._u(point)
            return limit * value, limit * slope

        threshold = Threshold(other, self.strike, turn, held if self._enters else None, self._rises(turn))
        if self._defaulting:  # the outer threshold is the only one past the inner
            first = Threshold(self._u, self.strike, turn, rises=False)
            with precision(END_BITS):
                first.bracket()
            threshold.place = first.place

        def valuation(greeks: bool) -> list[arb]:
            before, after, best = threshold.peak()

            def returning() -> list[arb]:
                parts = self._multiple(best, greeks, other)
                if self._enters:
                    parts = list(map(add, parts, self._multiple(self._entrance_limit(), greeks)))
                return [*parts, before.union(after)]

            return self._by_side((before, after, -self.side), lambda: inner(greeks), returning, greeks)

        return valuation

    def _by_side(
        self,
        threshold: tuple[arb, arb, int],
        early: Callable[[], list[arb]],
        late: Callable[[], list[arb]],
        greeks: bool,
    ) -> list[arb]:
        """What holds on the spot's side of a threshold: two points round it, and the side of its solution."""
        (before, after, side), spot = threshold, ball(self.spot)
        if self.side * (spot - before) <= 0:
            return early()
        if self.side * (spot - after) >= 0:
            return late()
        if self._pastes_at_the_spot(side):
            # Where two thresholds meet, the price is smooth across them and has a gamma.
            meet = side != self.side and self._pastes_at_the_spot(self.side)
            return [*(late()[:-1] if meet else self._exercise(greeks)), spot]
        return list(map(arb.union, early(), late()))

    def _pastes_at_the_spot(self, side: int) -> bool:
        """A threshold that is exactly the spot, as elementary solutions allow."""
        if side != self.side and self._enters:  # the limit there moves the outer threshold off this zero
            return False
        if (family := self.model.family).psi is None:
            return False
        u = family.psi if side > 0 else family.phi
        gap = self.model.substitute((1 - (x - self.strike) * sp.diff(u, x) / u).subs(s, self._u.rate))
        return bool(decide.is_zero(substitute(gap, {x: self.spot})))

    def _held(self) -> Valuation:
        """The option that is held to the far end: u times the limit there of the payoff over u."""
        u, far = self._u, self._u.far.point
        if decide.is_finite(far) and u.far.kind in ("exit", "killing", "reflecting"):
            at_end = u.far_ratio if u.far.absorbs else lambda: u(far)[0]
            return lambda greeks: self._multiple(ball(absolute(far - self.strike)) / at_end(), greeks)
        drift = self.model.family.affine_drift
        if drift is not None and not decide.is_finite(far):
            intercept, growth = map(self.model.substitute, drift)
            if equal(growth, u.rate) and intercept == 0 and u.near.kind != "reflecting":
                return self._martingale()
            if u.far.kind == "natural":
                if self._outgrows():
                    return self._infinite()
                if u.rate == 0:
                    return self._drifting(intercept)
                return lambda greeks: self._own_share(self.spot + intercept / growth, greeks)
        if u.far.kind == "entrance":
            return lambda greeks: self._multiple(self._entrance_limit(), greeks)
        raise _unknown_limit()

    def _outgrows(self) -> bool:
        """Whether waiting for ever further levels earns without bound, whatever the strike."""
        far, drift = self._u.far, self.model.family.affine_drift
        if drift is None or far.kind != "natural" or decide.is_finite(far.point):
            return False
        return less(self._u.rate, self.model.substitute(drift[1]))

    def _entrance_limit(self) -> arb:
        """The limit of the payoff over u at an entrance end at infinity."""
        if self._defaulting:
            return self._defaulting.at_infinity()
        if (limit := self.model.substitute(self._u.far.inverse_scale)) == 0:
            raise _unknown_limit()
        return ball(limit) / self._u.far_ratio()

    def _martingale(self) -> Valuation:
        """Without a yield, x itself solves the equation."""
        near = self._u.near.point
        if near == 0 or (decide.is_finite(near) and self._u.rate == 0):
            return self._affine(-self.side * near, sp.S(self.side))
        if self._u.rate == 0:
            return self._infinite()
        return lambda greeks: self._own_share(self.spot, greeks)

    def _drifting(self, drift: Exact) -> Valuation:
        """With no rate, a constant drift is earned until the near end stops it."""
        u = self._u
        if (life := mean_exit_time(Domain(self.model), u.inside)).exact == sp.oo:
            return self._infinite()
        worth = (life * drift + LazySum(u.inside - u.near.point)) * self.side
        return lambda greeks: self._multiple(worth.ball() / u(u.inside)[0], greeks)

    def _own_share(self, level: Exact, greeks: bool) -> list[arb]:
        """The part along u of the affine solution whose value at the spot is `level`."""
        if self._at_an_end() and self._u.near.absorbs:
            return [arb(0)]
        point = self._u.inside if self._at_an_end() else self.spot
        (value, slope), (other, other_slope) = self._u(point), _solution(self.model, -self.side)(point)
        share = (other - ball(level + point - self.spot) * other_slope) / (
            slope * other - value * other_slope
        )
        return self._multiple(self.side * share, greeks)

    def _multiple(self, factor: arb, greeks: bool, u: Solution | None = None) -> list[arb]:
        """`factor` times u."""
        u = u or self._u
        if greeks and self._at_an_end():
            return [factor * part for part in u.jet_at_end(self.spot)]
        if self.spot == u.near.point:
            return [arb(0) if u.near.absorbs else factor * u.at_near_end()]
        if self.spot == u.far.point:
            return [ball(absolute(self.spot - self.strike))]
        value, slope = u(self.spot)
        return (
            [factor * value, factor * slope, factor * u.curvature(self.spot, value, slope)]
            if greeks
            else [factor * value]
        )

    @cached_property
    def _exercise(self) -> Valuation:
        return self._affine(-self.side * self.strike, sp.S(self.side))

    def _affine(self, constant: Exact, slope: Exact) -> Valuation:
        values = constant + slope * self.spot, slope, sp.S.Zero
        return lambda greeks: [ball(value) for value in values[: 3 if greeks else 1]]

    def _infinite(self) -> Valuation:
        """Refuse an infinite value, unless the process has already stopped out of the money."""
        if self.spot == self._u.near.point and self._u.near.absorbs:
            return self._affine(sp.S.Zero, sp.S.Zero)
        names = {symbol.name for symbol in self.model.family.parameters}
        blamed = "r" if less(self._u.rate, 0) else "q"
        raise InputError(
            "the value is infinite: the payoff can be expected to outgrow its discounting",
            blamed if blamed in names else "model",
        )


def _solution(model: Model, side: int) -> Solution:
    if Domain(model).has_formulas:
        return Solution(model, side)
    from specfin.pricing.perpetual.stepped import SteppedSolution  # start-up does not pay for shooting

    return SteppedSolution(model, side)


def _unknown_limit() -> InputError:
    return InputError("waiting always pays under this model, and its limit is not known", "model")
