"""The optimal stopping problem of a perpetual call or put. The proof is in docs/bounds/stopping.md."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import add

import sympy as sp
from flint import arb

from specfin.claims.perpetual import Exercise
from specfin.models.base import Model
from specfin.models.boundaries import rate_at_end
from specfin.models.family import never_negative
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.decide import absolute, equal, less
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.loop import Enclosure, refine_all, sharp
from specfin.numbers.result import Result
from specfin.numbers.substitution import substitute
from specfin.pricing.perpetual import gain, marching
from specfin.pricing.perpetual.defaulting import DefaultingCall, DefaultingPut, require_sure_fall
from specfin.pricing.perpetual.negative import NegativeRate, unproved
from specfin.pricing.perpetual.solution import Solution
from specfin.pricing.perpetual.threshold import Remote, Threshold
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import s, x
from specfin.transforms.longrun import mean_exit_time

_METHOD = "closed-form"
_END_BITS = 256

# Given whether Greeks are wanted: the price, then on request delta and gamma, and last any inner threshold.
Valuation = Callable[[bool], list[arb]]


@dataclass(frozen=True)
class Stopping(Exercise):
    """The supremum over stopping times of the discounted payoff `side` (x - `strike`)."""

    def solve(self, digits: int, method: str) -> Result:
        return self._results(digits, method, greeks=False)[0]

    def greeks(self, digits: int, method: str) -> list[Result]:
        zero = Result(arb(0), digits, method=_METHOD)
        if any(end.absorbs and end.point == self.spot for end in (self._u.near, self._u.far)):
            return [self.solve(digits, method), zero, zero, zero]
        return [*self._results(digits, method, greeks=True), zero]

    def _results(self, digits: int, method: str, greeks: bool) -> list[Result]:
        if method not in ("auto", _METHOD):
            raise InputError(
                f"method {method} does not apply: a perpetual option has a closed form; try auto", "method"
            )
        valuation, end = self._policy()
        last = [end] if end is not None and decide.is_finite(end) else []

        def refined(values: Callable[[], list[arb]]) -> list[Result]:
            return refine_all(lambda: list(map(Enclosure, values())), digits, _METHOD)

        try:
            found = refined(lambda: [*valuation(greeks), *map(ball, last)])
        except Remote as remote:
            return refined(partial(self._short_of, remote, greeks))
        if end is None or last:
            threshold = found.pop()
        else:
            threshold = Result(self.side * arb.pos_inf(), digits, method=_METHOD)
        return [replace(found[0], threshold=threshold), *found[1:]]

    def _short_of(self, remote: Remote, greeks: bool) -> list[arb]:
        """The valuation where the threshold is not placed. Past the last probe, either policy may hold."""
        if self.spot == self._u.far.point:
            return self._exercise(greeks)
        held = self._multiple(remote.best(), greeks, self._quickest)
        if self.side * (ball(self.spot) - remote.early) <= 0:
            return held
        return list(map(arb.union, held, self._exercise(greeks)))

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

    def _policy(self) -> tuple[Valuation, Exact | None]:
        """How to value the option, and its threshold if that is an end of the state space."""
        family, u = self.model.family, self._u
        near, far = u.near.point, u.far.point
        rate = self.model.substitute(family.killing) + u.rate
        if self.strike == far:
            return self._affine(sp.S.Zero, sp.S.Zero), far
        if self.side < 0 and self.model.capabilities.default:
            return self._until_default()
        if self._defaulting:
            return self._before_default(self._defaulting)
        may_grow = less(u.rate, 0) or not never_negative(rate - u.rate, family.left)
        if u.far.absorbs and may_grow and less(u.rate + rate_at_end(self.model, self.side), 0):  # Lemma P1
            return self._infinite(), far
        waiting = self.model.substitute(family.drift) - rate * (x - self.strike)
        signs = gain.signs(self.side * waiting, self.strike, far)
        if self.strike == near and u.near.kind != "reflecting" and signs in ((), (-1,)):
            return self._exercise, near
        if gain.signs(rate, near, far) not in ((), (1,)) and not (
            rate.has(x) and never_negative(rate, family.left)
        ):
            return self._negative_policy(waiting, signs)
        if u.is_flat():
            if not decide.is_finite(far):
                return self._infinite(), far
            return self._affine(absolute(far - self.strike), sp.S.Zero), far
        if signs in ((), (1,)):
            return self._held(), far
        if self._outgrows():
            return self._infinite(), far
        if signs not in ((-1,), (1, -1)) and not (signs is None and gain.turns_down(self.model, waiting)):
            raise InputError("it could not be proved that one threshold is best under this model", "model")
        return (self._held(), far) if self._never_pastes() else (self._pasted(far), None)

    def _before_default(self, call: DefaultingCall) -> tuple[Valuation, Exact | None]:
        """Lemma P4."""
        if self.strike == 0 and decide.at_most(0, call.q):
            return self._exercise, self.strike
        if call.is_the_stock():
            return self._martingale(), sp.oo
        if call.is_infinite():
            return self._infinite(), sp.oo
        if not call.pays_at_last():
            return self._pasted(sp.oo), None
        if (turn := call.last_loss()) is not None:
            with precision(2 * _END_BITS):
                before = rational(turn.lower())
            if self._beats_the_limit(before, turn):
                return self._banded(before), None
        return lambda greeks: self._multiple(call.at_infinity(), greeks), sp.oo

    def _until_default(self) -> tuple[Valuation, Exact | None]:
        if less(self._u.rate, 0):  # a bankrupt stock's put may be held for ever
            return self._infinite(), self._u.far.point
        if self._u.rate == 0:
            require_sure_fall(self.model)
            return self._affine(self.strike, sp.S.Zero), self._u.far.point
        put = DefaultingPut(self, self._u)
        if not put.is_exercised():
            return lambda greeks: put.at_default(ball(self.spot), greeks), self._u.far.point

        def valuation(greeks: bool) -> list[arb]:
            before, after, best = put.peak()
            level = before.union(after)
            return self._by_side(
                (before, after, self.side),
                lambda: [
                    *map(add, put.at_default(ball(self.spot), greeks), self._multiple(best, greeks)),
                    level,
                ],
                lambda: [*self._exercise(greeks), level],
                greeks,
            )

        return valuation, None

    def _negative_policy(
        self, waiting: sp.Expr, signs: tuple[int, ...] | None
    ) -> tuple[Valuation, Exact | None]:
        """The same under a negative rate, where waiting may pay again past the exercise region."""
        if not Domain(self.model).has_formulas:
            raise unproved("psi and phi in closed form")
        tests, far = NegativeRate(self.model, self.side), self._u.far.point
        if tests.is_infinite(self.strike):
            return self._infinite(), far
        if tests.stock_is_the_solution():
            return self._affine(sp.S.Zero, self.side * (1 - self.strike / far)), far
        if self.strike == self._u.near.point or not (self._enters or -1 in (signs or ())):
            raise unproved("a strike inside the state space, past which waiting loses somewhere")
        if signs == (-1, 1):
            turn = -waiting.subs(x, 0) / waiting.diff(x)
            if not self._enters or self._beats_the_limit(turn):
                return self._banded(turn), None
        elif signs in ((-1,), (1, -1)) and not self._never_pastes():
            return self._pasted(far), None
        return lambda greeks: self._multiple(self._entrance_limit(), greeks), far

    def _beats_the_limit(self, turn: Exact, span: arb | None = None) -> bool:
        """Whether the payoff over u has a peak before `turn`, and a higher one than at the far end.

        A turn that is not known exactly lies in `span`, which starts at `turn`.
        """

        def gap() -> arb:
            value, slope = self._u(turn if span is None else span)
            return (ball(turn - self.strike) if span is None else span - ball(self.strike)) * slope - value

        threshold = Threshold(self._u, self.strike, turn, rises=self._rises(turn))
        return bool(sharp(gap, 2) > 0 and sharp(lambda: threshold.peak()[2] - self._entrance_limit(), 2) > 0)

    def _rises(self, end: Exact) -> bool:
        """Whether the solutions that a threshold before `end` rests on are known to rise."""
        return not self._defaulting or end == sp.oo

    def _never_pastes(self) -> bool:
        """Whether it is still too early to exercise at the far end, although waiting loses there."""
        if stock := self.model.capabilities.elasticity:
            return gain.never_pastes(stock, self.strike, self.side)
        if self._u.far.kind not in ("killing", "reflecting"):
            return False
        end = self._u.far.point
        with precision(_END_BITS):
            value, slope = self._u(end)
            return bool(ball(end - self.strike) * slope < value)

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
            with precision(_END_BITS):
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
