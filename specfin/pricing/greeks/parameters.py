"""`sensitivity`: differences of certified prices, with a proved remainder."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp
from flint import arb, ctx

from specfin.claims.base import Claim
from specfin.models.base import Model, is_built_in
from specfin.numbers.context import Scope, assume, current, precision, reach_limit, time_left, time_limit
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import MAX_DIGITS, Exact, Number, ball, exact
from specfin.numbers.lists import Results, Rows
from specfin.numbers.loop import (
    DIGITS,
    HARDLY_ZERO,
    OFTEN_ZERO,
    Enclosure,
    OpenDigits,
    Unprovable,
    job,
    log2,
    refine_all,
)
from specfin.numbers.resuming import resumable
from specfin.numbers.rounding import BITS_PER_DIGIT
from specfin.pricing.greeks.sizes import NoBound
from specfin.pricing.greeks.smoothness import Bend, TwoSided, bend, sides
from specfin.pricing.greeks.varied import Varied
from specfin.pricing.methods import check_method
from specfin.pricing.price import check_priced, prices, reduce

_SPARE_BITS = 14  # of the guard
_LEAST_BITS = -(2**15)  # no step that prices can afford brings the remainder below this
_FIRST_LEAST = -18.0  # a smaller derivative costs a second round
_NEARBY = sp.Rational(1, 2**60)


@resumable
def sensitivity(
    model: Model,
    claim: Claim,
    spot: Number,
    term: str,
    digits: int = DIGITS,
    method: str = "auto",
    *,
    budget: Number | None = None,
) -> Results:
    """The derivative of a price in the model's parameter `term`, with the others fixed as they were given.

    `claim` and `spot` may be lists. Where no bound on the remainder is proved, or the proof's prices are out
    of reach, the result is an estimate, and its `reason` says why. The rest is as for `price`.

    >>> import specfin as sf
    >>> model, call = sf.GBM(r="5%", sigma="0.2"), sf.Call(strike=100, maturity=1)
    >>> print(sf.sensitivity(model, call, 100, "sigma", 12), sf.sensitivity(model, call, 100, "r", 12))
    37.5240346917 53.2324815454
    """
    check_method(method)
    rows = Rows(claim=claim, spot=spot)

    def read(claim: Claim, spot: Number) -> tuple[Claim, Exact]:
        reduce(model, claim, point := exact(spot, "spot"))
        return claim, point

    is_default = budget is None and time_left() == math.inf
    with job(digits, budget) as digits:
        check_priced(model)
        varied = Varied(model, term)
        if not (cases := rows.map(read)):
            return []
        differences = Differences(varied, cases, method)
        try:
            return rows.shaped(refine_all(differences, digits, "differences"))
        except PrecisionError:
            # The attempt at a proof is not charged to a budget that the caller did not name.
            deadline = time.monotonic() + current().seconds if is_default else current().deadline
            if not differences.bends or deadline <= time.monotonic():
                raise
        differences.give_up("the prices for a proof need more digits than the budget or their method allows")
        with Scope(deadline=deadline):
            return rows.shaped(refine_all(differences, digits, "differences"))


class Differences:
    """The derivatives of some prices, to about the working precision."""

    def __init__(self, varied: Varied, cases: Sequence[tuple[Claim, Exact]], method: str) -> None:
        self.varied, self.cases, self.method = varied, cases, method
        self.owners = list(range(len(cases)))  # the result to which each case adds
        self.unit = log2(ball(varied.value)) if varied.stays_positive else max(-6, log2(ball(varied.value)))
        # log2 of the least derivative, and of the most by which a price exceeds its derivative
        self.least, self.excess = _FIRST_LEAST, 0.0
        self.most = math.inf  # the bits that prices can have
        self._found: dict[tuple[Exact, int], list[Any]] = {}
        step = _NEARBY * sp.Integer(2) ** math.floor(self.unit)
        # The longest step: a parameter keeps its sign, and a user's model the regimes that are seen here.
        self.longest = min(self.unit, log2(ball(varied.value)) if varied.value != 0 else 0) - 4
        if not all(is_built_in(type(piece)) for piece in varied.pieces):
            self.longest = min(self.longest, log2(ball(step)) - 1)
        nearby = {}
        for side in (1, -1):
            try:
                nearby[side] = varied.at(varied.value + side * step)
            except InputError:
                if side < 0 and not nearby:
                    raise
        self.side = sum(nearby)  # 0 if there are two
        try:
            self.bends = self._bends([*nearby.values(), varied.model])
        except NoBound as error:
            self.give_up(str(error))

    def give_up(self, reason: str) -> None:
        """Estimate the remainder instead, which needs fewer digits."""
        assume(f"the derivative in {self.varied.term} is a difference, and {reason}")
        self.bends = []

    def _bends(self, models: list[Model]) -> list[Bend]:
        rows = [(i, *row) for i, case in enumerate(self.cases) for row in self._parts(models, *case)]
        self.owners, self.cases, bends = (list(column) for column in zip(*rows, strict=True))
        if len({each.order for each in bends}) > 1:
            bends = [bend(self.varied, models, claim, spot, 2) for claim, spot in self.cases]
        if self.side and bends[0].order == 2:
            raise NoBound("no bound is proved for an option's holder at the end of a parameter's range")
        return bends

    def _parts(self, models: list[Model], claim: Claim, spot: Exact) -> list[tuple[Any, Bend]]:
        try:
            return [((claim, spot), bend(self.varied, models, claim, spot))]
        except TwoSided:
            parts = sides(self.varied.model, claim, spot)
            return [((part, spot), bend(self.varied, models, part, spot)) for part in parts]

    def __call__(self) -> list[Enclosure]:
        most, step = self.most, self._step()
        digits = math.ceil((ctx.prec - _SPARE_BITS + self.excess - step) / BITS_PER_DIGIT) - 1
        at = partial(self._prices, h := sp.Integer(2) ** step, max(digits, 1))
        nodes: tuple[int, ...] = (0, self.side, 2 * self.side) if self.side else (1, -1)
        if not self.bends:
            nodes = tuple(range(0, 4 * self.side, self.side)) if self.side else (1, -1, 0, 2)
        elif self.bends[0].order == 2:
            nodes = 1, -1, 0
        columns = []
        for done, node in enumerate(nodes):
            # A proof that cannot end in time stops early, which leaves time for an estimate.
            with time_limit(time_left() / (len(nodes) - done) if self.bends else math.inf):
                columns.append(at(node))
            if self.most < most and self.bends:
                raise Unprovable("the prices have too few digits")
            if self.most < most:  # so another step is best
                return self()
        found, self.least, self.excess = [], math.inf, -math.inf
        for place, row in enumerate(zip(*columns, strict=True)):
            if not all(price.ball.is_finite() for price in row):
                raise InputError(f"the price is infinite at or next to this {self.varied.term}", "term")
            values = {node: price.ball for node, price in zip(nodes, row, strict=True)}
            with precision(ctx.prec + 4 * digits):
                slope, error = self._difference(values, ball(h), self.bends[place] if self.bends else None)
            is_lost = slope.contains(0) or log2(slope) < _LEAST_BITS
            size = -4 if is_lost else log2(slope)
            self.least, self.excess = min(self.least, size), max(self.excess, 0, log2(row[0].ball) - size)
            terms, certified = sum(price.terms for price in row), all(price.certified for price in row)
            patience = OFTEN_ZERO if is_lost else HARDLY_ZERO
            found.append(
                Enclosure(slope + error_term("sensitivity.remainder", error), terms, certified, patience)
            )
        if self.most < math.inf:
            reach_limit("the prices have too few digits")
        elif not self.bends:
            reach_limit(
                f"the differences do not settle, so the price may have no derivative in {self.varied.term}"
            )
        totals: dict[int, Enclosure] = {}
        for owner, part in zip(self.owners, found, strict=True):
            totals[owner] = replace(totals[owner] + part, patience=OFTEN_ZERO) if owner in totals else part
        return list(totals.values())

    def _step(self) -> int:
        """log2 of a step whose remainder is about what the precision leaves."""
        aim = self.least - ctx.prec + _SPARE_BITS
        if not self.bends:
            return math.floor(min(self.unit - min((ctx.prec + 8) / 2, self.most / 3), self.longest))
        steps = (
            min((aim - log2(each.size)) / (each.order - 1) + 1, log2(each.radius) - 2, self.longest)
            for each in self.bends
        )
        return math.floor(min(steps))

    def _prices(self, step: Exact, digits: int, node: int) -> list[Any]:
        """A method that cannot prove the digits gives those that it can, which sets `most`."""
        value, digits = self.varied.value + node * step, int(min(digits, self.most / BITS_PER_DIGIT + 0.5))
        if (value, digits) not in self._found:
            claims, spots = map(list, zip(*self.cases, strict=True))
            if digits > MAX_DIGITS:
                raise PrecisionError(f"it needs prices to {digits:,} digits, and the most is {MAX_DIGITS:,}")
            try:
                self._found[value, digits] = prices(
                    self.varied.at(value), claims, spots, OpenDigits(digits), self.method, budget=math.inf
                )
            except PrecisionError as error:
                raise Unprovable(
                    f"a sensitivity needs prices to about twice its digits, and {error}"
                ) from error
        found = self._found[value, digits]
        if self.most == math.inf and 0 < (least := min(price.digits or digits for price in found)) < digits:
            self.most = least * BITS_PER_DIGIT
        return found

    def _difference(self, at: dict[int, arb], h: arb, bend: Bend | None) -> tuple[arb, arb]:
        """The difference quotient, and its remainder."""
        if side := self.side:
            slope = side * (4 * at[side] - 3 * at[0] - at[2 * side]) / (2 * h)
        else:
            slope = (at[1] - at[-1]) / (2 * h)
        if bend is None:  # the third difference, which sees a kink too
            a, b, c, d = (at[node] for node in sorted(at))
            return slope, (d - 3 * c + 3 * b - a) / h
        if bend.order == 2:
            return slope, abs(at[1] - 2 * at[0] + at[-1]) / (2 * h) + bend.size * h / 2
        return slope, bend.size * h**2 / (3 if side else 6)
