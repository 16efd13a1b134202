"""`implied`: the value of a parameter that gives a price, enclosed by a change of sign."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import sympy as sp
from flint import arb, ctx

from specfin.claims.american import AmericanCall, AmericanPut
from specfin.claims.asian import AsianCall, AsianPut
from specfin.claims.base import Call, Claim, Put
from specfin.models.base import Model
from specfin.models.capabilities import Lognormal
from specfin.numbers.context import assume, precision, reach_limit, tick, time_left, time_limit
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import Exact, Number, ball, exact, rational
from specfin.numbers.lists import Results, Rows
from specfin.numbers.loop import DIGITS, OFTEN_ZERO, OpenDigits, Unprovable, job, log2, refine
from specfin.numbers.result import Result
from specfin.numbers.resuming import resumable
from specfin.numbers.rounding import BITS_PER_DIGIT
from specfin.pricing.greeks.continuity import require_continuous
from specfin.pricing.greeks.sizes import NoBound
from specfin.pricing.greeks.varied import Varied
from specfin.pricing.methods import check_method
from specfin.pricing.price import check_priced, reduce
from specfin.pricing.price import price as priced

_ROUGH = 5  # digits, for the search
_STEPS = (0.25, 0.5, 1, 2, 3, 4.5, 6, 8, 10, 14, 20)  # from the first guess, in doublings
_NEAR = 5  # so many of them are searched for a second root
_TURNS = 16  # of the search for a peak between two steps
_JUMP_BITS = 12  # a rise that keeps its size while its interval shrinks by so many is a jump
_SLOWER = 30  # a price that takes so many times as long as the first ends the search on its side


@resumable
def implied(
    model: Model,
    claim: Claim,
    spot: Number,
    price: Any,
    term: str = "sigma",
    digits: int = DIGITS,
    method: str = "auto",
    *,
    budget: Number | None = None,
) -> Results:
    """The value of the model's parameter `term` that gives the claim this `price`, a number or a `Result`.

    The model's own value is the first guess. `claim`, `spot` and `price` may be lists. The result's `note`
    says if there may be another root, and one that is found is a warning too. A price that is out of reach is
    an `InputError`, which gives the range. The root is an estimate unless the price is proved continuous.

    >>> import specfin as sf
    >>> guess = sf.GBM(r="5%", sigma="0.3")
    >>> print(sf.implied(guess, sf.Call(strike=100, maturity=1), spot=100, price="10.45", digits=12))
    0.199984448011
    """
    check_method(method)
    rows = Rows(claim=claim, spot=spot, price=price)

    def root(claim: Claim, spot: Number, price: Any) -> Result:
        reduce(model, claim, point := exact(spot, "spot"))
        search = _Root(varied, claim, point, price, count, method)
        note = search.bracket()
        found = refine(search.enclosed, count, "root", patience=OFTEN_ZERO)
        if doubt := search.doubt():
            found = replace(found, certified=False, reason=found.reason or doubt)
        return replace(found, note=note)

    with job(digits, budget) as count:
        check_priced(model)
        if (varied := Varied(model, term)).is_shift:
            raise InputError(f"{term} must be one number, and not depend on the state or the date", "term")
        return rows.shaped(rows.map(root))


class _Root:
    """`gaps` holds the price less its target at each value so far, and `ends` a change of its sign."""

    def __init__(
        self, varied: Varied, claim: Claim, spot: Exact, target: Any, digits: int, method: str
    ) -> None:
        self.varied, self.claim, self.spot, self.method = varied, claim, spot, method
        self.digits = digits
        self.target = target if isinstance(target, Result) else exact(target, "price")
        if isinstance(target, Result) and not (isinstance(target.ball, arb) and target.ball.is_finite()):
            raise InputError(f"price must be a finite real number, not {target}", "price")
        if isinstance(target, Result) and not target.certified:
            assume(target.reason or "the price is an estimate")
        self.gaps: dict[Exact, arb] = {}
        self.prices: dict[Exact, float] = {}
        self.unsearched: PrecisionError | None = None  # why a side was given up too soon
        self.most = math.inf  # the digits that prices can have
        self.unit = max(abs(float(varied.value)), 0 if varied.stays_positive else 1 / 16)

    def gap(self, value: Exact, digits: int) -> arb:
        tick()
        asked, model = int(min(digits, self.most)), self.varied.at(value)
        try:
            found = priced(model, self.claim, self.spot, OpenDigits(asked), self.method, budget=math.inf)
        except PrecisionError as error:  # its best ball is a price, and no root
            where = f"{self.varied.term} = {float(value):.6g}"
            raise Unprovable(f"the root needs the price at {where}, and {error}") from error
        if not found.ball.is_finite():
            raise InputError(f"the price is infinite at {self.varied.term} = {float(value):.6g}", "term")
        if not found.certified:
            assume(found.reason or "the prices are estimates")
        self.most = found.digits if 0 < found.digits < asked else self.most
        self.prices[value] = float(found)
        with precision(int(digits * BITS_PER_DIGIT) + 64):
            target = self.target._to(digits).ball if isinstance(self.target, Result) else ball(self.target)
            self.gaps[value] = found.ball - target
        return self.gaps[value]

    def _probe(self, value: Exact) -> None:
        """With the digits that tell the price from its target, which deep in the money are many."""
        digits = _ROUGH
        while self.gap(value, digits).contains(0) and digits < min(self.digits + _ROUGH, self.most):
            digits *= 3

    def bracket(self) -> str:
        """Find the change of sign that is nearest to the first guess. Returns what is known of others."""
        start, term, began = self.varied.value, self.varied.term, time.monotonic()
        self._probe(start)
        patience, is_monotone = max(2.0, _SLOWER * (time.monotonic() - began)), self._is_monotone
        walks: list[Iterator[None]] = [self._walk(side, patience) for side in (-1, 1)]
        if is_monotone and self.gaps[start] != 0:  # the other side only tells what can be reached
            walks = [chain(*walks[:: -1 if self.gaps[start] < 0 else 1])]
        for count in range(2 * len(_STEPS)):
            if self._changes() and (is_monotone or count >= _NEAR):
                break
            for walk in walks:
                next(walk, None)
        if not self._changes() and not is_monotone:
            self._climb()
        if not (changes := self._changes()):
            raise self.unsearched or self._out_of_reach()
        self.ends, *others = sorted(changes, key=lambda ends: abs(float(self._secant(*ends) - start)))
        if others:
            low, high = map(float, others[0])
            note = f"another {term}, between {low:.4g} and {high:.4g}, gives this price too"
            warnings.warn(f"{note}: to find it, start from there", stacklevel=6)
            return note
        return (
            "" if is_monotone else f"the price need not be monotone in {term}, so there may be another root"
        )

    @cached_property
    def _is_monotone(self) -> bool:
        """A convex payoff of a lognormal price gains from its volatility."""
        model, claim, value = self.varied.model, self.claim, self.varied.value
        if not isinstance(model, Model) or not isinstance(law := model.capabilities.law, Lognormal):
            return False
        kinds = Call, Put, AmericanCall, AmericanPut, AsianCall, AsianPut
        terms = (getattr(claim, name, None) for name in ("lower", "upper"))
        if type(claim) not in kinds or any(terms) or getattr(claim, "mean", "") == "geometric":
            return False
        if not self.varied.stays_positive:
            return False
        other = self.varied.at(2 * value)
        rates = {each.substitute(each.family.discount) for each in (model, other)}
        return len(rates) == 1 and other.capabilities.law == replace(law, vol=2 * law.vol)

    def _walk(self, side: int, patience: float) -> Iterator[None]:
        """Ever further from the first guess, until the model or its price fails."""
        last = start = self.varied.value
        for step in _STEPS:
            if self.varied.stays_positive:
                value = _short(float(start) * 2 ** (side * step))
            else:
                value = _short(float(start) + side * self.unit * (2**step - 1))
            is_last = self.varied.term in self.varied.pieces[0].nonnegative and value <= 0
            if (value := sp.S.Zero if is_last else value) == last:
                return
            try:
                with time_limit(allowed := min(patience, time_left() / 4)):
                    self._probe(last := value)
            except (InputError, PrecisionError) as error:
                if isinstance(error, PrecisionError) and (step <= 1 or allowed < patience):
                    self.unsearched = error
                return
            yield

    def _changes(self) -> list[tuple[Exact, Exact]]:
        signed = sorted((value for value, gap in self.gaps.items() if gap != 0), key=float)
        return [(a, b) for a, b in pairwise(signed) if (self.gaps[a] > 0) != (self.gaps[b] > 0)]

    def _climb(self) -> None:
        """Between the steps the price may have a peak that reaches the target."""
        for _ in range(_TURNS):
            values = sorted(self.gaps, key=float)
            place = min(range(len(values)), key=lambda i: log2(self.gaps[values[i]]))
            if self._changes() or place in (0, len(values) - 1):
                return
            best = values[place]
            far = max(values[place - 1], values[place + 1], key=lambda value: abs(float(value - best)))
            self.gap(_short(float(best + (far - best) * 0.382)), 2 * _ROUGH)

    def _out_of_reach(self) -> InputError:
        term, values, prices = self.varied.term, list(map(float, self.prices)), self.prices.values()
        target = float(self.target)
        if max(prices) - min(prices) <= abs(max(prices)) * 10**-_ROUGH:
            return InputError(
                f"the price is about {max(prices):.5g} for every {term} that was tried", "price"
            )
        return InputError(
            f"no {term} was found that gives the price {target:.10g}: for {term} from {min(values):.4g} to "
            f"{max(values):.4g}, prices run from {min(prices):.6g} to {max(prices):.6g}",
            "price",
        )

    def _secant(self, a: Exact, b: Exact) -> Exact:
        """Where the chord meets 0, or a if it is level."""
        above, below = self.gaps[a].mid(), self.gaps[b].mid()
        return a if above == below else rational(ball(a) + ball(b - a) * above / (above - below))

    def enclosed(self) -> arb:
        """Secant steps, with just the digits that they need, and then a change of sign on either side."""
        before = low, high = self.ends
        a, b, is_rising, stalls = low, high, self.gaps[low] < 0, 0
        while True:
            guess = self._secant(a, b)
            if not ball(guess - low) * ball(high - guess) > 0 or stalls > 2:
                guess, stalls = rational(ball(low + high) / 2), 0
            size = max(log2(ball(guess)), math.log2(self.unit) - 20)
            aim, move = size - ctx.prec + 12, min(log2(ball(guess - point)) for point in (a, b))
            # The secant's error is about the product of the last two.
            error = move + min(0, log2(ball(b - a)) - size)
            slope = log2((self.gaps[b] - self.gaps[a]).mid() / ball(b - a))
            loss = max(0, min(ctx.prec, math.log2(abs(self.prices[b]) or 1e-300) - slope - size))
            if error < aim - 2:
                break
            rough, fine = (_digits(bits + loss) for bits in (2 * (size - error) + 12, size - aim))
            if (gap := self.gap(guess, min(rough, fine))).contains(0) and rough < fine:
                gap = self.gap(guess, fine)
            if gap.contains(0):
                aim = max(aim, min(log2(gap) - slope + 2, size))
                break
            width = log2(ball(high - low))
            low, high = (guess, high) if (gap < 0) == is_rising else (low, guess)
            has_gained = log2(gap) < log2(self.gaps[b]) - 1 or log2(ball(high - low)) < width - 1
            a, b, stalls = b, guess, 0 if has_gained else stalls + 1
            if log2(ball(high - low)) < aim:
                break
        self.ends = low, high = self._closed(guess, low, high, aim, _digits(size - aim + loss))
        self._refuse_jump(*before)
        reach_limit("the price does not fix more digits")
        return ball((low + high) / 2) + error_term("implied.bracket", ball((high - low) / 2))

    def _refuse_jump(self, start: Exact, stop: Exact) -> None:
        """`ends` have closed in from these two, so the prices there should have too."""
        low, high = self.ends
        has_shrunk = log2(ball(high - low)) < log2(ball(stop - start)) - _JUMP_BITS
        is_steep = 4 * abs(self.gaps[high] - self.gaps[low]) > abs(self.gaps[stop] - self.gaps[start])
        if has_shrunk and is_steep and self.doubt():
            raise InputError(
                f"no {self.varied.term} was found that gives the price {float(self.target):.10g}: near "
                f"{float(low):.6g} the price jumps from {self.prices[low]:.6g} to {self.prices[high]:.6g}",
                "price",
            )

    def doubt(self) -> str:
        """Why the change of sign between `ends` need not be a root, or nothing."""
        # With no maturity, a European price jumps where the drift of log S changes sign.
        if self._is_monotone and not (isinstance(self.claim, Call | Put) and self.claim.maturity == sp.oo):
            return ""
        try:
            require_continuous(self.varied, self.claim, self.spot, *self.ends)
        except NoBound as error:
            return f"the price is taken to be continuous in {self.varied.term}, since {error}"
        return ""

    def _closed(self, guess: Exact, low: Exact, high: Exact, aim: float, digits: int) -> tuple[Exact, Exact]:
        """The ends, moved as near to the guess as their signs are proved."""
        ends = [low, high]
        for place, side in enumerate((-1, 1)):
            step, sign = sp.Integer(2) ** math.floor(aim), self.gaps[ends[place]] > 0
            while ball(side * (ends[place] - guess) - step) > 0:
                gap = self.gap(value := guess + side * step, digits)
                ends[place] = value if gap != 0 and (gap > 0) == sign else ends[place]
                step *= 16
        return ends[0], ends[1]


def _digits(bits: float) -> int:
    return max(_ROUGH, math.ceil(bits / BITS_PER_DIGIT))


def _short(value: float) -> Exact:
    return sp.Rational(f"{value:.9g}")
