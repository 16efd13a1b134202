"""The factor 1 / E by which a kernel continues from an inner point to an end, or to a remote point.

A solution that is normalised there is a product E(k) = E(0) Π (1 + k²/ν²) over real ν. So its values
at real k bound 1 / |E(k)| at complex k: docs/bounds/kernels.md, Lemma K3.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any

from flint import acb, arb

from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact
from specfin.numbers.loop import escalate
from specfin.solutions.domain import Domain
from specfin.solutions.towards_ends import end_solution, towards
from specfin.transforms.majorant import BALLS, FLOATS, Arithmetic, KPlane, short

# The bounds hold for |k| <= exp(WIDEST) Re k, and for Re k >= NEAREST units.
WIDEST = 10
NEAREST = 1 / 16
# Past the table, log 1/|E| grows by at most this share of |k|² times the plane's time.
FAR_SHARE = 0.285

# The rise of log E between k² = 1 / time and 2 / time: past the first, move towards the end until the second.
_STEEP, _GENTLE = 12, 3
_STEPPED = 0.5  # both of those, where there are no formulas: the table's far values are then short series
_MOST_HALVINGS = 4096  # a nearer point would be an exact number of unwieldy length
_SHARP_TABLE_FROM = 40
# Where a chord may lie further below log E than this, a line gets a value of its own.
_MOST_SAG = 8


class Product:
    """A table of log E against R = k². A subclass states E."""

    def __init__(self, plane: KPlane) -> None:
        self.plane = plane
        self._on_line = cache(lambda kappa: self._log(_exact_square(kappa)))
        ratio = 2.0
        squares, logs = self._tabulate(ratio)
        if max(log - logs[0] - square * plane.time for square, log in zip(squares, logs, strict=True)) > 0:
            saddle = max(range(len(logs)), key=lambda j: float(logs[j] - squares[j] * plane.time))
            if logs[saddle] - logs[0] > _SHARP_TABLE_FROM:
                ratio = 1.25
                squares, logs = self._tabulate(ratio)
        self._starts = [float(square) for square in squares[1:-1]]
        segments = _segments(squares, logs, ratio)
        self._segments: dict[Arithmetic, Any] = {
            BALLS: segments,
            FLOATS: [tuple(map(float, segment)) for segment in segments],
        }

    def value(self, s: acb) -> acb:
        raise NotImplementedError

    def growth(self, kappa: float, start: float, rate: Any, on: Arithmetic) -> Any:
        """An upper bound for log 1/|E(k)| - rate u² on k = kappa + i u, u >= start.

        `rate` is at least FAR_SHARE times the plane's time.
        """
        base, low, segments = self._from(kappa, start, on)
        if self._sag(-len(segments), kappa**2) > _MOST_SAG:
            segments[0] = self._from_line(kappa, segments, on)
        log_base, ends = on.log(base), self._past_table(base, low, segments[-1], rate, on)
        for (left, log_left, chord, curvature), (right, *_) in pairwise(segments):
            left_used = on.max(left, low)
            tilt = on.log(left_used) - log_base
            # With the tangent in place of the logarithm the bound is linear in R: its ends suffice.
            for square, angle in ((left_used, tilt), (right, tilt + right / left_used - 1)):
                ends.append(
                    2 * curvature * angle - log_left - chord * (square - left) - rate * (square - base)
                )
        return reduce(on.max, ends)

    def _from(self, kappa: float, start: float, on: Arithmetic) -> tuple[Any, Any, list[Any]]:
        """R at u = 0 and at u = `start`, and the segments from the second on."""
        base = on.number(kappa) ** 2
        low = base + on.number(start) ** 2
        first = max(0, bisect_right(self._starts, float(low) * (1 - 1e-9)) - 1)
        return base, low, self._segments[on][first:]

    @staticmethod
    def _past_table(base: Any, low: Any, last: tuple[Any, ...], rate: Any, on: Arithmetic) -> list[Any]:
        """2 slope R log(R / base) - rate (R - base) is convex in R: its ends suffice."""
        top, log_top, slope, _ = last
        square, widest = on.max(top, low), base * on.exp(2 * WIDEST)
        return [
            2 * slope * square * (on.log(square) - on.log(base)) - log_top - rate * (square - base),
            4 * slope * widest * WIDEST - log_top - rate * (widest - base),
        ]

    def near_axis(self, square: arb, radius: arb) -> arb:
        """A bound for log 1/|E| on a disc of the k² plane right of 0: each factor is least at its left."""
        return -self._log((square - radius).lower())

    def _sag(self, index: int, square: float) -> float:
        """About how far a segment's bound lies below log E at `square`: not positive off the segment."""
        (left, _, slope, curvature), *later = self._segments[FLOATS][index:]
        if not later:
            return slope * (square * (1 - 1e-9) - left)
        return curvature * (math.log(square / left) - 1e-9) * (math.log(later[0][0] / square) - 1e-9) / 2

    def _from_line(self, kappa: float, segments: list[Any], on: Arithmetic) -> tuple[Any, ...]:
        """The first segment, begun at the value of log E on the line."""
        (_, _, slope, curvature), *later = segments
        left, log_left = on.number(kappa) ** 2, on.number(self._on_line(kappa))
        if later:
            right, log_right, *_ = later[0]
            slope = (log_right - log_left) / (right - left)
        return left, log_left, slope, curvature

    def _log(self, square: arb) -> arb:
        return log_at(self.plane, self.value, square)

    def _tabulate(self, ratio: float) -> tuple[list[arb], list[arb]]:
        """log E on a geometric grid, from below the nearest line until it has nearly stopped rising."""
        flat = arb(FAR_SHARE) / (4 * WIDEST) / arb(self.plane.unit) ** 2
        squares = [arb(short((NEAREST * self.plane.unit / ratio) ** 2))]
        logs = [self._log(squares[0])]
        while len(logs) < 4 or not (logs[-2] - logs[-3]) / (squares[-2] - squares[-3]) < flat:
            tick()
            with precision(squares[-1].bits() + 8):  # exactly: no precision undoes a blur where E cancels
                squares.append(squares[-1] * ratio)
            logs.append(self._log(squares[-1]))
        return squares, logs


class EndProduct(Product):
    """E is the end's own solution, normalised there, at `point`, which lies between `end` and `start`."""

    def __init__(self, plane: KPlane, domain: Domain, end: Exact, start: Exact) -> None:
        self.domain, self.end = domain, end
        self.point = gentle_point(plane, domain, end, start)
        super().__init__(plane)

    def value(self, s: acb) -> acb:
        return end_solution(self.domain, self.end, self.point, s)


def gentle_point(plane: KPlane, domain: Domain, end: Exact, start: Exact) -> Exact:
    """`start`, or a point nearer to the end if E rises steeply with s there."""
    moved = partial(towards, end, start)

    def rise(steps: int) -> float:
        unit, solution = arb(plane.unit) ** 2, partial(end_solution, domain, end, moved(steps))
        return float(log_at(plane, solution, 2 * unit) - log_at(plane, solution, unit))

    steep, gentle = (_STEEP, _GENTLE) if domain.has_formulas else (_STEPPED, _STEPPED)
    # Towards an Euler end the series grow longer, not shorter.
    if domain.own_end(end).euler or rise(0) <= steep:  # type: ignore[union-attr]
        return start
    near, far = 0, 1
    while rise(far) > gentle:
        near, far = far, 2 * far
        if far > _MOST_HALVINGS:
            return start
    while far - near > 1:
        middle = (near + far) // 2
        near, far = (middle, far) if rise(middle) > gentle else (near, middle)
    return moved(far)


class Quotient(EndProduct):
    """The factors of 1 / |E| that exceed 1, at `point`. They bound E at any nearer point over E there.

    See docs/bounds/frobenius.md, Lemma R5.
    """

    def growth(self, kappa: float, start: float, rate: Any, on: Arithmetic) -> Any:
        base, low, segments = self._from(kappa, start, on)
        top, _, slope, _ = segments[-1]
        ends = self._past_table(base, low, (top, 0, slope, 0), rate, on)
        for (left, _, _, curvature), (right, *_) in pairwise(segments):
            left_used = on.max(left, low)
            tilt = on.log(0.5 + left_used / (4 * base))
            for square, angle in (
                (left_used, tilt),
                (right, tilt + (right - left_used) / (2 * base + left_used)),
            ):
                ends.append(2 * curvature * on.max(angle, on.number(0)) - rate * (square - base))
        return reduce(on.max, ends)

    def near_axis(self, square: arb, radius: arb) -> arb:
        return arb(0)


def _exact_square(kappa: float) -> arb:
    """A rounded one would blur log E at every precision."""
    with precision(106):
        return arb(kappa) ** 2


def log_at(plane: KPlane, function: Callable[[acb], acb], square: arb) -> arb:
    """The logarithm of a function of s, at a real k² = `square`."""

    def compute() -> arb:
        return abs(function(acb(square - plane.spectral_bound))).log()

    return escalate(compute, lambda log: 0 if log.rad() < 2**-16 else math.inf, plane.bits)


def _segments(squares: list[arb], logs: list[arb], ratio: float) -> list[tuple[arb, arb, arb, arb]]:
    """(R, log E, the slope of its chord, an upper bound for Q) from each inner grid point to the next.

    Q is the second derivative of log E in log R. The last entry has the slope of the chord before it.
    """
    angle = arb(ratio).log() / arb(2).sqrt()
    weight = 4 * (1 - angle.cos()) * (angle / 2).cos()
    curvatures = [(a - 2 * b + c) / weight for a, b, c in zip(logs, logs[1:], logs[2:], strict=False)]
    squares, logs = squares[1:-1], logs[1:-1]
    chords = [(logs[j + 1] - logs[j]) / (squares[j + 1] - squares[j]) for j in range(len(logs) - 1)]
    rows = [
        (squares[j], logs[j], chord, curvatures[j].max(curvatures[j + 1]).max(0))
        for j, chord in enumerate(chords)
    ]
    return [*rows, (squares[-1], logs[-1], chords[-1].max(0), arb(0))]
