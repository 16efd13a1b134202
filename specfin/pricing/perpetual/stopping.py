"""Which policy is best for a perpetual call or put. The proof is in docs/bounds/stopping.md."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import sympy as sp
from flint import arb

from specfin.models.boundaries import rate_at_end
from specfin.models.family import never_negative
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.decide import absolute, less
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import Enclosure, refine_all, sharp
from specfin.numbers.result import Result
from specfin.pricing.perpetual import gain
from specfin.pricing.perpetual.defaulting import DefaultingCall, DefaultingPut, require_sure_fall
from specfin.pricing.perpetual.negative import NegativeRate, unproved
from specfin.pricing.perpetual.policies import END_BITS, Policies, Valuation
from specfin.pricing.perpetual.threshold import Remote, Threshold
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import x

_METHOD = "closed-form"


@dataclass(frozen=True)
class Stopping(Policies):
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
            with precision(2 * END_BITS):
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

    def _never_pastes(self) -> bool:
        """Whether it is still too early to exercise at the far end, although waiting loses there."""
        if stock := self.model.capabilities.elasticity:
            return gain.never_pastes(stock, self.strike, self.side)
        if self._u.far.kind not in ("killing", "reflecting"):
            return False
        end = self._u.far.point
        with precision(END_BITS):
            value, slope = self._u(end)
            return bool(ball(end - self.strike) * slope < value)
