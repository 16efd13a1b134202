"""The generator next to a finite end, and bounds that hold there. See docs/bounds/frobenius.md."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import sympy as sp
from flint import arb

from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.symbolic.germs import Germ, Unexpandable
from specfin.symbolic.symbols import x

_BOUND_BITS, _SPARE_BITS = 64, 16
_MOST_HALVINGS = 100
_ZERO, _ONE = sp.S.Zero, sp.S.One


class Gains(NamedTuple):
    """Lemma R2: a residual of at most τ^weight leaves errors of `value` and `slope` times as much."""

    weight: int
    value: arb
    slope: arb


@dataclass(frozen=True)
class Operator:
    """t^shift G = a θ² + b θ + c, where x = point + inward t and θ = t d/dt. All three are bounded.

    The end is a regular singular point unless a vanishes there. It is then *driven*: the drift rules.
    """

    point: Exact
    inward: int
    shift: Exact
    a: Germ
    b: Germ
    c: Germ

    @staticmethod
    def of(drift: sp.Expr, vol: sp.Expr, killing: sp.Expr, point: Exact, inward: int) -> Operator:
        """Raises `Unexpandable` unless the end is one of those two, with real exponents and shift > 0."""
        t = inward * (x - point)
        spread = vol**2 / (2 * t**2)
        germs = [Germ.of(f, point, inward) for f in (spread, inward * drift / t - spread, -killing)]
        shift = -decide.least(germs[0].power, germs[1].power)
        found = Operator(point, inward, shift, *(germ.times(shift) for germ in germs))
        if not (decide.is_positive(shift) and all(g.is_bounded for g in (found.a, found.b, found.c))):
            raise Unexpandable
        a, b, c = found.leading
        if not (
            c == 0 if found.is_driven else decide.is_positive(a) and decide.is_nonnegative(b * b - 4 * a * c)
        ):
            raise Unexpandable
        return found

    @cached_property
    def leading(self) -> tuple[Exact, Exact, Exact]:
        return self.a.constant, self.b.constant, self.c.constant

    @property
    def is_driven(self) -> bool:
        return bool(self.a.power != 0)

    @cached_property
    def exponents(self) -> tuple[Exact, Exact]:
        """The lesser and the greater power of t that a solution goes like. One is infinite if driven."""
        a, b, c = self.leading
        if self.is_driven:
            return (-sp.oo, _ZERO) if decide.is_positive(b) else (_ZERO, sp.oo)
        if not a.is_Rational:  # a constant that all three share would hide a whole exponent
            a, b, c = _ONE, sp.expand(b / a), sp.expand(c / a)
        root = decide.absolute(b) if c == 0 else sp.sqrt(sp.expand(b * b - 4 * a * c))
        return sp.expand((-b - root) / (2 * a)), sp.expand((root - b) / (2 * a))

    @cached_property
    def tilt(self) -> int:
        """1 if the scale density tends to infinity at the end, -1 if to zero, and else 0."""
        return decide.compare(sum(self.leading[:2]), 0)

    @property
    def feller_class(self) -> str:
        """The end's, by its exponents. The size of the rate counts as killing."""
        if self.leading[2] != 0:
            return "natural"
        other = next((power for power in self.exponents if power != 0), _ZERO)
        if not decide.is_positive(other):
            return "entrance"
        return "regular" if decide.less(other, decide.least(self.shift, self.c.power)) else "exit"

    def place(self, distance: Exact) -> Exact:
        return self.point + self.inward * distance

    def distance(self, point: Exact) -> Exact:
        return self.inward * (point - self.point)

    def converges(self, reach: Exact) -> bool:
        return all(germ.converges(reach) for germ in (self.a, self.b, self.c))

    def gains(self, reach: Exact, radius: arb, first: Exact) -> Gains | None:
        """For |s| <= radius and a series from the power `first` on. None if the reach is too long."""
        with precision(_BOUND_BITS):
            (a, b, c), (most_a, most_b, most_c) = map(ball, self.leading), _variations(self, reach)
            most_c += radius * ball(reach) ** ball(self.shift)
            top = decide.greatest(first, *filter(decide.is_finite, self.exponents), 0)
            for rise in (math.ceil(1.2**n) for n in range(80)):
                weight = decide.floor(top) + 1 + rise
                if self.is_driven:
                    slope = 1 / (abs(b) - most_b - (weight * most_a if b < 0 else 0))
                    value = slope / weight
                    share = most_c * value
                else:
                    low, high = map(ball, self.exponents)
                    value = 1 / (a * (weight - low) * (weight - high))
                    slope = value * (weight - high + abs(high))
                    bend = (1 + abs(b) * slope + abs(c) * value) / a
                    share = most_a * bend + most_b * slope + most_c * value
                if slope > 0 and share < 0.75:
                    return Gains(weight, value / (1 - share), slope / (1 - share))
        return None

    def folds(self, reach: Exact, radius: arb) -> float:
        """About the e-folds by which the terms rise before they fall."""
        with precision(_BOUND_BITS):
            (a, b, _), (_, most_b, most_c) = map(ball, self.leading), _variations(self, reach)
            most_c += radius * ball(reach) ** ball(self.shift)
            found = most_c / abs(b) if self.is_driven else 2 * (most_c / a).sqrt() + most_b / a
            return float((found / ball(self.shift)).abs_upper())

    def depth(self, reach: Exact, radius: arb) -> tuple[float, float]:
        """About the power at which a driven end's terms are least, and the e-folds by which they fell."""
        if not self.is_driven:
            return math.inf, math.inf
        with precision(_BOUND_BITS):
            (most_a, most_b, _), step = _variations(self, reach), float(self.a.power)
            turn = float((abs(ball(self.leading[1])) - most_b) / most_a)
        rise = math.pi * math.sqrt(self.folds(reach, radius) * float(self.shift) * max(turn, 0))
        return turn, (turn - rise) / step

    @property
    def least_power(self) -> Exact:
        """The powers of t above this are integrable against the speed measure."""
        return sum(self.exponents) - self.shift

    def mass(self, power: Exact, reach: Exact) -> arb:
        """Lemma R3: a bound of ∫ (t / reach)^power dm out to `reach`, times the scale density there."""
        if not self.converges(reach):
            return arb.pos_inf()
        (a, b, _), (most_a, most_b, _) = map(ball, self.leading), _variations(self, reach)
        rise = ball(power + self.shift)
        least = b + rise * a - most_b - abs(rise) * most_a
        return (ball(reach) ** ball(self.shift - 1) / least).upper() if least > 0 else arb.pos_inf()


@lru_cache(maxsize=1024)
def _variations(operator: Operator, reach: Exact) -> tuple[arb, ...]:
    """How far a, b and c stray from their limits."""
    germs = operator.a, operator.b, operator.c
    with precision(_BOUND_BITS):
        return tuple(germ.expanded(reach, _SPARE_BITS, _ONE).varying().largest() for germ in germs)


def halved(distance: Exact) -> Iterator[Exact]:
    """A distance, and then ever shorter ones, until it gives up."""
    for n in range(_MOST_HALVINGS):
        tick()
        yield distance / 2 ** (n + n * n // 16)
    raise PrecisionError("the coefficients could not be bounded near enough to a finite end")
