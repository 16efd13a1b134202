"""`sensitivity`: differences of certified prices, with a proved remainder."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp
from flint import arb, ctx

from specfin.claims.base import Claim
from specfin.models.base import Model, is_built_in
from specfin.numbers.context import (
    Scope,
    assume,
    current,
    precision,
    reach_limit,
    steps,
    time_left,
    time_limit,
)
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import MAX_DIGITS, Exact, Number, ball, exact
from specfin.numbers.lists import Results, Rows
from specfin.numbers.loop import (
    DIGITS,
    GUARD_BITS,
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
from specfin.pricing.greeks.stencils import Stencil, stencil
from specfin.pricing.greeks.varied import Varied
from specfin.pricing.methods import check_method
from specfin.pricing.price import check_priced, prices, reduce

_SPARE_BITS = 14  # of the guard
_LEAST_BITS = -(2**15)  # no step that prices can afford brings the remainder below this
_FIRST_LEAST = -18.0  # a smaller derivative costs a second round
_USUAL_UNIT = -8  # outside this to 0, in log2, a derivative is guessed to scale with its parameter
_ROUGH_BITS = 30  # about those of a step that no order spares
_MOST_ORDER = 33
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

    with job(digits, budget) as digits:
        check_priced(model)
        varied = Varied(model, term)
        if not (cases := rows.map(read)):
            return []
        differences = Differences(varied, cases, method)
        try:
            return rows.shaped(refine_all(differences, digits, "differences"))
        except PrecisionError:
            if not differences.bends or time_left() <= 0:
                raise
        differences.give_up("the prices for a proof need more digits than the budget or their method allows")
        return rows.shaped(refine_all(differences, digits, "differences"))


def _share(count: int, is_timed: bool) -> Scope:
    """For the next of so many prices. One that outruns its share of a closer look's steps ends it."""
    scope = time_limit(time_left() / count if is_timed else math.inf)
    scope.last_step = steps() + (scope.last_step - steps()) / count
    return scope


class Differences:
    """The derivatives of some prices, to about the working precision."""

    def __init__(self, varied: Varied, cases: Sequence[tuple[Claim, Exact]], method: str) -> None:
        self.varied, self.cases, self.method = varied, cases, method
        self.owners = list(range(len(cases)))  # the result to which each case adds
        self.unit = log2(ball(varied.value)) if varied.stays_positive else max(-6, log2(ball(varied.value)))
        # log2 of the least derivative, and of the most by which a price exceeds its derivative
        self.excess = self.unit - min(max(self.unit, _USUAL_UNIT), 0)
        self.least = _FIRST_LEAST - self.excess
        self._is_guess = current().tolerance is None  # whether `least` is one, and may be lowered at once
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
        self.models, self._estimate = [*nearby.values(), varied.model], stencil(None, self.side)
        try:
            self.bends = self._bends(self.models)
            self._bends_of: dict[int | None, list[Bend]] = {self.bends[0].order: self.bends}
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
        most, least, (rule, step) = self.most, self.least, self._plan()
        digits, h = rule.digits(self._bits(step)), sp.Integer(2) ** step
        # A proof that cannot end in time stops early, if that leaves time for an estimate.
        is_dear = rule.cost(self._bits(step)) > self._estimate.cost(self._bits(self._step(self._estimate)))
        columns = []
        for done, node in enumerate(rule.weights):
            with _share(len(rule.weights) - done, is_dear):
                columns.append(self._prices(h, digits, node))
            if self.most < most and self.bends:
                raise Unprovable("the prices have too few digits")
            if self.most < most or (not done and self._are_tiny(columns[0])):  # so another step is best
                return self()
        found, self.least, self.excess, is_short = [], math.inf, -math.inf, False
        for place, row in enumerate(zip(*columns, strict=True)):
            if not all(price.ball.is_finite() for price in row):
                raise InputError(f"the price is infinite at or next to this {self.varied.term}", "term")
            values = {node: price.ball for node, price in zip(rule.weights, row, strict=True)}
            bound = self._bends_of[rule.order][place].size if rule.order else arb(0)
            with precision(ctx.prec + 4 * digits):
                slope, error = rule.slope(values, ball(h)), rule.remainder(values, ball(h), bound)
            is_lost = slope.contains(0) or log2(slope) < _LEAST_BITS
            size = -4 if is_lost else log2(slope)
            self.least, self.excess = min(self.least, size), max(self.excess, 0, log2(row[0].ball) - size)
            is_short |= not is_lost and size < least and log2(error) > size - ctx.prec + GUARD_BITS
            terms, certified = sum(price.terms for price in row), all(price.certified for price in row)
            patience = OFTEN_ZERO if is_lost else HARDLY_ZERO
            found.append(
                Enclosure(slope + error_term("sensitivity.remainder", error), terms, certified, patience)
            )
        may_repeat, self._is_guess = self._is_guess and bool(self.bends), False
        if is_short and may_repeat:  # it lacks a shorter step, where the loop would double the precision too
            return self()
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

    def _are_tiny(self, found: list[Any]) -> bool:
        """Whether the first prices already show a derivative far below the guess, which is then lowered."""
        sizes = (log2(price.ball) for price in found if price.digits and price.ball != 0)
        least = min((size for size in sizes if size > _LEAST_BITS), default=math.inf) - self.excess
        if is_tiny := self._is_guess and bool(self.bends) and least < self.least - 8:
            self.least = least - 4
        return is_tiny

    def _plan(self) -> tuple[Stencil, int]:
        """A rule and log2 of its step. More nodes serve a derivative that is tiny beside its bound."""
        rule = stencil(self.bends[0].order, self.side) if self.bends else self._estimate
        step = self._step(rule)
        while rule.order and 2 < rule.order < _MOST_ORDER:
            finer, cost = stencil(2 * rule.order - 1, self.side), rule.cost(self._bits(step))
            if finer.cost(self._bits((step - _ROUGH_BITS) / 2)) > cost or not self._has_bends(finer):
                break
            if finer.cost(self._bits(longer := self._step(finer))) > cost:
                break
            rule, step = finer, longer
        return rule, step

    def _has_bends(self, rule: Stencil) -> bool:
        if (order := rule.order) and order not in self._bends_of:
            self._bends_of[order] = []
            with suppress(NoBound):
                self._bends_of[order] = [bend(self.varied, self.models, *case, order) for case in self.cases]
        return bool(self._bends_of[order])

    def _bits(self, step: float) -> float:
        """What a sum of prices needs."""
        return ctx.prec - _SPARE_BITS + self.excess - step

    def _step(self, rule: Stencil) -> int:
        """log2 of a step whose remainder is about what the precision leaves."""
        if rule.order is None:
            return math.floor(min(self.unit - min((ctx.prec + 8) / 2, self.most / 3), self.longest))
        aim, reach = self.least - ctx.prec + _SPARE_BITS, math.log2(rule.reach)
        each_step = (
            min(rule.step(each.size, aim), log2(each.radius) - 1 - reach, self.longest + 1 - reach)
            for each in self._bends_of[rule.order]
        )
        return math.floor(min(each_step))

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
