"""Many points as one: a solution at each follows from its value and slope at one of them, the anchor.

So one majorant serves a whole cell of points. See docs/bounds/contour.md, Lemmas N1 and N2.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

from flint import acb, arb

from specfin.inversion.contour.lines import TransformMajorant
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact, ball, rational
from specfin.taylor import Equation
from specfin.transforms.majorant import BALLS, FLOATS, Arithmetic, KPlane
from specfin.transforms.rational import Rational
from specfin.transforms.transform import Term, Transform

FEWEST_POINTS = 5
# Half a cell holds this Liouville distance, in square roots of the time, or so many e-folds of the drift.
_WIDEST, _MOST_FOLDS = 7, 30
_PARTS = 5  # in that half, each with its own bounds on the coefficients
_SLOPE_GAIN = 16  # 1 + t <= 16 exp(t / 16)
# The share of the time that may be set against the growth across a cell, by the number of end factors.
_TIME_SHARES = 0.5, 0.1875, 0.1875, 0.0125


@dataclass(frozen=True, eq=False)
class Field:
    """A transform as a function of a point. `at` gives its value (order 0) or its slope (order 1) there.

    If it `moves`, it solves G u = s u but for a source that is entire in s; with `per_scale`, it does so
    times the scale density, as a kernel does in y. Otherwise it is the same at every point.
    """

    at: Callable[[Exact, int], Transform]
    moves: bool = True
    per_scale: bool = False


class Member(NamedTuple):
    """A request as Σ coefficient · field(point, order). `poles` are any that its fields do not declare."""

    equation: Equation
    point: Exact
    time: Exact
    parts: list[tuple[Exact, Field, int]]
    transform: Callable[[], Transform]
    poles: frozenset[Exact] = frozenset()
    enough: float = -math.inf  # log2 of an error that would do


class _Part(NamedTuple):
    """Upper bounds on an interval."""

    slowness: arb  # √2 / vol
    distance: arb  # that times the width
    folds: arb  # 2 |drift| / vol² times the width
    killing: arb  # its modulus


def _parts(equation: Equation, low: Exact, high: Exact) -> list[_Part]:
    """From break to break. They are not finite where a coefficient has no bound."""
    parts = []
    for start, stop, piece in equation.pieces(low, high):
        whole, width = acb(ball(start).union(ball(stop))), ball(stop - start)
        drift, vol, killing = (acb(piece.value(f, whole)) for f in (piece.drift, piece.vol, piece.killing))
        slowness = arb(2).sqrt() / vol.abs_lower() if vol.is_finite() else arb.nan()
        bounds = slowness, slowness * width, slowness * slowness * width * drift, killing
        parts.append(_Part(*(bound.abs_upper() if bound.is_finite() else arb.nan() for bound in bounds)))
    return parts


class Span(NamedTuple):
    """Points from `low` to `high`, and upper bounds on the way from the anchor to any of them."""

    low: Exact
    anchor: Exact
    high: Exact
    distance: arb
    folds: arb
    killing: arb
    slowness: arb  # of one part
    variation: arb  # of its logarithm, from part to part

    @staticmethod
    def of(low: Exact, anchor: Exact, high: Exact, below: list[_Part], above: list[_Part]) -> Span:
        parts = below + above
        distance = max(sum((part.distance for part in side), arb(0)).upper() for side in (below, above))
        folds = max(sum((part.folds for part in side), arb(0)).upper() for side in (below, above))
        variation = sum((abs((a.slowness / b.slowness).log()) for a, b in pairwise(parts)), arb(0)).upper()
        killing = max(part.killing for part in parts)
        return Span(low, anchor, high, distance, folds, killing, parts[0].slowness, variation)


class _Gap(NamedTuple):
    """The way between two points, by their places, and the share of a cell's half that it takes."""

    first: int
    last: int
    parts: list[_Part]
    share: float


def spans(equation: Equation, given: Collection[Exact], time: float) -> list[tuple[Span, list[Exact]]]:
    """Points in few cells that are narrow enough for a time. Those that lie sparsely are left out."""
    if len(given) < FEWEST_POINTS or len(points := decide.distinct(given)) < FEWEST_POINTS:
        return []

    def gaps(first: int, last: int) -> list[_Gap]:
        tick()
        parts = _parts(equation, points[first], points[last])
        share = sum(float(p.distance / (_WIDEST * math.sqrt(time)) + p.folds / _MOST_FOLDS) for p in parts)
        share = share if all(part.killing.is_finite() for part in parts) else math.inf
        if share < 1 / _PARTS or last == first + 1:
            return [_Gap(first, last, parts, share if share < 1 else math.inf)]
        return gaps(first, middle := (first + last) // 2) + gaps(middle, last)

    def cell(run: list[_Gap], is_first: bool) -> tuple[Span, list[Exact]]:
        sums = list(accumulate((gap.share for gap in run), initial=0.0))
        half = min(range(len(sums)), key=lambda n: abs(2 * sums[n] - sums[-1]))
        knots = [run[0].first, *(gap.last for gap in run)]
        below, above = ([part for gap in side for part in gap.parts] for side in (run[:half], run[half:]))
        span = Span.of(points[knots[0]], points[knots[half]], points[knots[-1]], below, above)
        return span, points[knots[0] + (not is_first) : knots[-1] + 1]

    cells = []
    with precision(KPlane.bits):
        ways = gaps(0, middle := len(points) // 2) + gaps(middle, len(points) - 1)
        for is_bounded, group in groupby(ways, lambda gap: gap.share < math.inf):
            if is_bounded:
                cells += [cell(run, n == 0) for n, run in enumerate(_runs(list(group)))]
    return [(span, inside) for span, inside in cells if len(inside) >= FEWEST_POINTS]


def _runs(gaps: list[_Gap]) -> list[list[_Gap]]:
    """Neighbours in the fewest equal runs of about two shares at most."""
    sums = list(accumulate(gap.share for gap in gaps))
    length = sums[-1] / math.ceil(sums[-1] / 2 + 1e-9) + 1e-9
    places = ((total - gap.share / 2) // length for total, gap in zip(sums, gaps, strict=True))
    return [[gap for _, gap in run] for _, run in groupby(zip(places, gaps, strict=True), itemgetter(0))]


class CellMajorant(TransformMajorant):
    """Majorants for the transforms of all of a cell's members, right of their poles.

    `shares` holds each transform that is needed at the anchor, with the most that a member takes of it.
    """

    def __init__(self, span: Span, members: Sequence[Member], plane: KPlane) -> None:
        floor = (span.killing + abs(plane.spectral_bound) + arb(plane.unit) ** 2).sqrt().upper()
        rate = span.slowness * floor
        largest: dict[tuple[Field, int], arb] = {}
        for member in members:
            own: dict[tuple[Field, int], arb] = {}
            for coefficient, field, order in member.parts:
                own[field, order] = abs(ball(coefficient)) + own.get((field, order), 0)
            for key, size in own.items():
                largest[key] = size.max(largest.get(key, 0))
        self.shares: dict[bool, list[tuple[Transform, arb]]] = {False: [], True: []}
        for (field, order), size in largest.items():
            size *= (_SLOPE_GAIN * rate) ** order * (span.folds.exp() if field.per_scale else 1)
            for n in range(1 + field.moves):
                self.shares[field.moves].append((field.at(span.anchor, n), size / rate**n))
        super().__init__(_enveloped(self.shares[True]), plane)
        self._fixed = TransformMajorant(_enveloped(self.shares[False]), plane) if self.shares[False] else None
        sizes = self.sizes + (self._fixed.sizes if self._fixed else [])
        ends = max((len(size.products) for size in sizes), default=0)
        self.has_end, self._time_share = ends > 0, _TIME_SHARES[ends]

        declared = (transform.poles for shares in self.shares.values() for transform, _ in shares)
        self.poles = frozenset[Exact]().union(*declared, *(member.poles for member in members))
        self.keep_right_of_poles()
        level = span.folds + 2 * span.variation + span.distance * floor
        distance = (span.distance + 1 / (_SLOPE_GAIN * floor)).upper()
        self._numbers = {BALLS: (level, distance), FLOATS: (float(level), float(distance))}

    def line(self, kappa: float, time: Any, on: Arithmetic) -> Any:
        level, shorter = self.growth(kappa, 0, time, on)
        fixed = [self._fixed.line(kappa, time, on)] if self._fixed else []
        return on.log_sum([level + super().line(kappa, shorter, on), *fixed])

    def tail(self, kappa: float, start: float, step: float, time: Any, on: Arithmetic) -> Any:
        level, shorter = self.growth(kappa, start, time, on)
        fixed = [self._fixed.tail(kappa, start, step, time, on)] if self._fixed else []
        return on.log_sum([level + super().tail(kappa, start, step, shorter, on), *fixed])

    def growth(self, kappa: float, start: float, time: Any, on: Arithmetic) -> tuple[Any, Any]:
        """(level, t) with |exp(k² time)| times the growth across the cell at most exp(level) |exp(k² t)|."""
        level, distance = self._numbers[on]
        best = self._numbers[FLOATS][1] / (2 * math.hypot(kappa, start))
        lent = on.number(min(best, self._time_share * float(time)))
        return level + distance * distance / (4 * lent) + 2 * lent * kappa * kappa, time - lent


def _enveloped(shares: Sequence[tuple[Transform, arb]]) -> Transform:
    """A transform whose majorants bound Σ share · |transform|: no coefficient is negative, so none cancel."""
    return Transform(
        Term(
            Rational((rational((ball(c) * share).abs_upper()), poles) for c, poles in term.coefficient.parts),
            term.kernels,
            term.power,
        )
        for transform, share in shares
        for term in transform.terms
    )
