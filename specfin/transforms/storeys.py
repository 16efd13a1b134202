"""The end factor at a driven end without formulas. See docs/bounds/frobenius.md, Lemma R8.

A table of the product would run out to values of s that take Taylor steps minutes. This needs two small ones.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from itertools import count, pairwise
from typing import Any

from flint import acb, arb

from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact
from specfin.numbers.loop import escalate, shortfall
from specfin.solutions.domain import Domain
from specfin.solutions.ends import start_at
from specfin.solutions.towards_ends import towards
from specfin.transforms.majorant import BALLS, FLOATS, Arithmetic, EndFactor, KPlane
from specfin.transforms.product import FAR_SHARE, WIDEST, EndProduct, gentle_point

_SEGMENTS = 29  # of the range of |k|², each about an octave
_BITS = 10
_CALM = 1.39  # at least -log(1 - r) / r, for r <= 1/2

# At a point: the norm of a payoff f from there inwards, and ∫ E |f| dm from there to the end at k = 0.
Load = Callable[[Exact], tuple[arb, arb]]


def has_storeys(domain: Domain, end: Exact) -> bool:
    start = None if domain.has_formulas else start_at(domain.model, -1 if end == domain.left.point else 1)
    return start is not None and start.operator.is_driven


def end_factor(plane: KPlane, domain: Domain, end: Exact, start: Exact) -> Any:
    """A bound for 1 / E, where E is the end's own solution at its `point`, between `start` and the end."""
    if has_storeys(domain, end):
        return Storeys(plane, domain, end, gentle_point(plane, domain, end, start))
    return EndProduct(plane, domain, end, start)


def is_last(plane: KPlane, trace: arb) -> bool:
    """Whether a storey is so near the end that the Gaussian beats it on the whole contour."""
    return trace * (4 * WIDEST + 1) < arb(FAR_SHARE) / arb(plane.unit) ** 2


class Stairs(EndFactor):
    """The least of some bounds. A row has the logarithm of a size, and a string's trace and least ν²."""

    def __init__(self, plane: KPlane, rows: list[tuple[arb, arb, arb]], at_zero: arb, extra: int = 0) -> None:
        self.plane, self.at_zero, self._extra = plane, at_zero, extra
        self._rows: dict[Arithmetic, Any] = {BALLS: rows, FLOATS: [tuple(map(float, row)) for row in rows]}

    def growth(self, kappa: float, start: float, rate: Any, on: Arithmetic) -> Any:
        """On each segment of R = |k|² one point serves, and its bound is convex there."""
        base, unit = on.number(kappa) ** 2, on.number(self.plane.unit) ** 2
        low, top, rows = base + on.number(start) ** 2, base * on.exp(2 * WIDEST), self._rows[on]

        def bound(row: tuple[Any, Any, Any], square: Any, is_calm: bool = False) -> Any:
            power = (_CALM if is_calm else 2 * (on.log(square) - on.log(base))) + self._extra
            return row[0] + row[1] * square * power - rate * (square - base)

        ends = [
            bound(rows[-1], on.max(low, top)) + on.log(on.max(on.max(low, top), unit**2 / low) / base) / 2
        ]
        knots = [
            on.max(low, base * on.exp(on.number(2 * WIDEST * n) / _SEGMENTS)) for n in range(_SEGMENTS + 1)
        ]
        for left, right in pairwise(knots):
            best = min(range(len(rows)), key=lambda n: _guess(self._rows[FLOATS][n], float(right), kappa))
            norm = on.log(on.max(right, unit**2 / left) / base) / 2
            ends += [bound(rows[best], square, 2 * right < rows[best][2]) + norm for square in (left, right)]
        return reduce(on.max, ends)

    def near_axis(self, square: arb, radius: arb) -> arb:
        """Right of 0 a hitting time's transform is at most its value at k = 0."""
        return self.at_zero


class Storeys(Stairs):
    """A bound for each of the points that lead from `point` to the end.

    They are for 1 / E at `point`. With a `load` they are for ∫ E f dm from there to the end, over that E.
    """

    def __init__(
        self, plane: KPlane, domain: Domain, end: Exact, point: Exact, load: Load | None = None
    ) -> None:
        self.plane, self.domain, self.end, self.point = plane, domain, end, point
        rows = []
        with precision(plane.bits):
            value, _, norm = self._measured(point)
            at_zero = ((load(point)[1] if load else 1) / value).log().upper()
            for n in count():
                tick()
                value, trace, rise = self._measured(inner := towards(end, point, n))
                size = 1 / (value * rise.sqrt())
                if load:
                    before, beyond = load(inner)
                    size = before + beyond * size
                rows.append(((norm.sqrt() * size).log().upper(), trace, arb(0)))
                if is_last(plane, trace):
                    break
        super().__init__(plane, rows, at_zero, int(load is not None))

    def _measured(self, point: Exact) -> tuple[arb, arb, arb]:
        """E at k = 0, and the lemma's M and σ."""
        plane, solutions, is_left = self.plane, self.domain.solutions, self.end == self.domain.left.point

        def compute() -> tuple[arb, arb, arb]:
            square = arb(plane.unit) ** 2
            systems = (solutions.at(acb(k2 - plane.spectral_bound)) for k2 in (0, square))
            low, high = (system.left if is_left else system.right for system in systems)
            rise = (high(point, 1) / high(point) - low(point, 1) / low(point)) / solutions.scale(point)
            trace = (abs(high(point) / low(point)) - 1) / square
            return abs(low(point) / low(self.end)), trace, abs(rise) / square

        value, trace, rise = escalate(
            compute, lambda found: max(shortfall(v, _BITS) for v in found), plane.bits
        )
        return value, trace.upper(), rise


class AtLeastOne(EndFactor):
    """The larger of 1 and a factor over exp(`level`). It may multiply a sum of which one term needs none."""

    def __init__(self, factor: EndFactor, level: arb) -> None:
        self._factor, self._level = factor, level

    def growth(self, kappa: float, start: float, rate: Any, on: Arithmetic) -> Any:
        own = self._factor.growth(kappa, start, rate, on) - on.number(self._level)
        return on.max(own, -rate * on.number(start) ** 2)

    def near_axis(self, square: arb, radius: arb) -> arb:
        return (self._factor.near_axis(square, radius) - self._level).max(0)


def _guess(row: tuple[float, float, float], square: float, kappa: float) -> float:
    return row[0] + row[1] * square * (_CALM if 2 * square < row[2] else 2 * FLOATS.log(square / kappa**2))
