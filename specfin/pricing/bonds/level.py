"""The state at which coupons are worth their price, where their value falls as the state rises: Lemma O5."""

from __future__ import annotations

import math
from collections.abc import Callable

import sympy as sp
from flint import arb

from specfin.claims.coupons import Coupons
from specfin.models.base import Model, local_vol
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2
from specfin.pricing.bonds.contour import Contour, reach, spread
from specfin.pricing.bonds.curve import Curve
from specfin.pricing.bonds.horizon import FEW_BITS, crossing, settled
from specfin.pricing.bonds.small_noise import along_drift, values_on
from specfin.pricing.bonds.spans import Span, clipped, common, is_inside
from specfin.pricing.dated.recursion import working_bits
from specfin.pricing.dated.value import ValueFunction
from specfin.symbolic.branches import has_breaks

_MOST_PROBES, _NEWTON_PROBES, _FEWEST_BITS = 40, 2, 12
_GENTLE, _WIDE = 20, 130  # spreads, in e-folds
_FURTHEST = 16  # a guess comes at most so many times nearer to an end


class Level:
    """The value is proved positive up to `low`, and negative from `high` on. They start at the ends."""

    def __init__(self, model: Model, coupons: Coupons) -> None:
        self.model, self.coupons = model, coupons
        self.low, self.high = self._ends = model.family.left.point, model.family.right.point
        self.size = self.slope = arb(0)  # of the value, about where it was last computed
        self._guess: Exact | None = None

    @property
    def is_found(self) -> bool:
        return self.low != self._ends[0] and self.high != self._ends[1]

    @property
    def is_near(self) -> bool:
        """Whether one probe would cover all the states where it may lie."""
        return self.is_found and decide.at_most(self.high, self.around(self.low)[1])

    def edge(self, side: int) -> Exact:
        return self.high if side > 0 else self.low

    def sign(self, point: Exact) -> int:
        def known(bits: int) -> int | None:
            if is_inside(point, (self.low, self.high)):
                self.probe(self.around(point), bits)
            return 1 if decide.at_most(point, self.low) else -1 if decide.at_most(self.high, point) else None

        return settled(known, "on which side of a strike or a barrier the rate lies")

    def meets(self, span: Span) -> bool:
        """Whether it may lie between two points."""
        return decide.less(span[0], self.high) and decide.less(self.low, span[1])

    def locate(self, start: Exact, span: Span) -> None:
        """Roughly, or prove that it lies outside the span: at once, or by Newton's method and bisection."""
        own = None if self.is_near else common(span, (self.low, self.high))
        if own and spread(self.model, own, own, self.coupons.tenor) < _WIDE:
            self.probe((self.around(own[0], 1 / 8)[0], self.around(own[1], 1 / 8)[1]), FEW_BITS)
        for count in range(_MOST_PROBES):
            if (own := common(span, (self.low, self.high))) is None or self.is_near:
                return
            guess = start if self._guess is None else self._guess
            if count >= _NEWTON_PROBES and count % 2 == 0:
                guess = self._middle(own)
            before = self.low, self.high
            self.probe(self.around(clipped(guess, own)), FEW_BITS)
            if (self.low, self.high) == before:
                return

    def _middle(self, span: Span) -> Exact:
        if decide.is_finite(end := self._ends[0]):
            return end + rational(ball((span[0] - end) * (span[1] - end)).sqrt())
        return (span[0] + span[1]) / 2

    def probe(self, span: Span, bits: int) -> None:
        """By a contour, unless the drift is strong. Across a break, a rough value may have one sign."""
        with precision(working_bits(bits)):
            times = self.coupons.tenor, self.coupons.tenor * self.coupons.periods
            around = reach(self.model, span, times[1], bits)
            folds = spread(self.model, around, span, times[0])
            for is_rough in [False, *[True] * has_breaks(self.model.family.killing)] * (folds > _GENTLE):
                wanted = _FEWEST_BITS if is_rough else bits
                if value := along_drift(self.model, self.coupons, span, wanted, is_rough):
                    self.read(value, span)
                    if not (is_rough and self.meets(span)):
                        return
            contour = Contour(self.model, around, times, bits, folds, times[1])
        with precision(contour.resolvents.bits):
            curve = Curve(contour)
            self._steer(span, *(curve.read(self.coupons, point).value for point in span))
            self.narrow(curve, span)

    def around(self, point: Exact, share: float = 1) -> Span:
        """Two simple numbers, about this share as far from a point as the rate moves in one period."""
        centre = rational(ball(point))
        width = 2 * local_vol(self.model, centre) * math.sqrt(self.coupons.tenor)
        width = min(width, float(centre - self._ends[0]) / 2)
        step = sp.Integer(2) ** math.floor(math.log2(share * width / 4))
        return (decide.floor(centre / step) - 4) * step, (decide.floor(centre / step) + 5) * step

    def learn(
        self, span: Span, bits: int, spared: Callable[[Span], int] = lambda part: 0
    ) -> list[tuple[Span, ValueFunction]]:
        """The value on parts of a span, which also narrows `low` and `high`. A part may need fewer bits."""
        with precision(working_bits(bits)):
            found = values_on(
                self.model, self.coupons, span, lambda part: max(bits - spared(part), _FEWEST_BITS)
            )
            for part, value in found:
                if self.meets(part):
                    self.read(value, part)
        return found

    def narrow(self, curve: Curve, span: Span) -> None:
        """As far as a curve can tell, within a span."""
        if (own := common(span, (self.low, self.high))) is not None:
            for point, value, _ in (readings := curve.near_zero(self.coupons, own)):
                self._note(point, value)
            if self.is_found:  # the last reading is beside it
                self.slope = -readings[-1].slope

    def _note(self, point: Exact, value: arb) -> None:
        if value > 0:
            self.low = decide.greatest(self.low, point)
        elif value < 0:
            self.high = decide.least(self.high, point)

    def read(self, value: ValueFunction, span: Span) -> None:
        """From a value whose error holds on the span."""
        if not value.error.is_finite():
            return
        edges = value.cells[value.place(span[0])].low, value.cells[value.place(span[1])].high
        near = [rational(p) for p in crossing(value, *edges, 1) if p is not None and p.is_finite()]
        for point in (*span, *(p for p in near if is_inside(p, span))):
            self._note(point, value.over(point, point))
        self._steer(span, *(value.over(point, point) for point in span))

    def _steer(self, span: Span, first: arb, last: arb) -> None:
        self.size, self.slope = abs(first).max(abs(last)), (first - last) / ball(span[1] - span[0])
        self._guess = self._next(span[0], first)

    def _next(self, point: Exact, value: arb) -> Exact:
        if not self.slope > 0:
            return self._ends[bool(value > 0)]
        guess = point + rational(value / self.slope)
        if decide.is_finite(end := self._ends[0]):
            guess = decide.greatest(guess, end + (point - end) / _FURTHEST)
        span = self.low, self.high
        return self._middle(span) if self.is_found and not is_inside(guess, span) else guess

    def lost_bits(self, width: float) -> int:
        """About how small the value is: so far from its zero, or else where it was last computed."""
        size = self.slope * width if self.is_found else self.size
        return math.ceil(min(max(0, -log2(size)), 2 * FEW_BITS))
