"""Find a sector that is free of a transform's singularities, and bound the transform on it (Lemma L2)."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import count, product

import sympy as sp
from flint import acb, acb_poly, arb

from specfin.inversion.laplace.regions import Box, Far, Region, Unproved, is_constant
from specfin.inversion.laplace.rules import RULES
from specfin.numbers.context import tick
from specfin.symbolic.compiler import constant
from specfin.symbolic.symbols import s

MARGIN = 3  # over the time: how far the vertex keeps from the singularities
_MOST_BOXES, _MOST_TO_SHARPEN, _MOST_MOVES = 2500, 1000, 12
_MOST_DEGREE, _FIRST_RADIUS = 60, 8

Square = tuple[float, float, float]  # its lower left corner and its side; of side 0, the far part past x


@dataclass(frozen=True)
class Sector:
    """At vertex + ρ with Re ρ >= -slope |Im ρ|, the transform is analytic and <= exp(level + rate |ρ|)."""

    vertex: float
    slope: float
    level: arb
    rate: float = 0


class _Singular(Exception):
    """The argument is a point near a singularity."""


def suspects(expr: sp.Expr) -> list[complex]:
    """Likely singularities: the roots of polynomials under a bar, a root or a logarithm. They only steer."""
    points = []
    for part in expr.atoms(sp.Pow, sp.log):
        if not (part.is_Pow and part.exp.is_Integer and part.exp.p > 0):
            terms = coefficients(part.args[0]) or []
            if len(terms) == 2:
                points.append(complex(-terms[0] / terms[1]))
            elif len(terms) > 2:
                polynomial = acb_poly([term.mid() for term in terms])
                try:
                    points += map(complex, polynomial.roots(tol=1e-6))
                except ValueError:  # a multiple root, which the search will meet
                    continue
    return [point for point in points if abs(point) < 1e300] or [0j]


def coefficients(expr: sp.Expr) -> list[acb] | None:
    """Rough ones, if it is a polynomial."""
    if is_constant(expr):
        return [acb(constant(expr))]
    if expr == s:
        return [acb(0), acb(1)]
    is_power = expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp.p <= _MOST_DEGREE
    if not (expr.is_Add or expr.is_Mul or is_power):
        return None
    parts = []
    for arg in expr.args[:1] if is_power else expr.args:
        if (terms := coefficients(arg)) is None:
            return None
        parts.append(acb_poly(terms))
    total: acb_poly = parts[0] ** expr.exp.p if is_power else sum(parts) if expr.is_Add else math.prod(parts)
    return total.coeffs() if total.degree() <= _MOST_DEGREE else None


def vertex_for(points: list[complex], slope: float, time: float) -> float:
    edge = max(point.real + abs(point.imag) * slope for point in points)
    return edge + max(MARGIN / time, abs(edge) * 2.0**-40)


def find(
    expr: sp.Expr, is_real: bool, points: list[complex], slope: float, times: tuple[float, float], low: float
) -> Sector:
    """For times in a range. A level up to `low` is not worth sharpening. New singularities join `points`."""
    for _ in range(_MOST_MOVES):
        vertex = vertex_for(points, slope, times[1])
        cover = _Cover(expr, is_real, vertex, slope, times)
        try:
            return Sector(vertex, slope, cover.level(low), cover.rate)
        except _Singular as found:
            points.append(found.args[0])
    raise Unproved


class _Cover:
    """Squares and a far part that cover the sector, or its upper half for a real transform.

    The one with the highest bound is split first. Of those with no bound, it is the one that would move
    the vertex most.
    """

    def __init__(
        self, expr: sp.Expr, is_real: bool, vertex: float, slope: float, times: tuple[float, float]
    ) -> None:
        self.expr, self.stays_real, self.vertex, self.slope = expr, is_real, vertex, slope
        self.rate, self.unit = times[0] * min(slope, 1) / 64, 2.0 ** math.floor(-math.log2(times[1]))
        angle = arb.pi() / 2 + arb(slope).atan()
        self.angles = angle.union(arb(0) if is_real else -angle)
        self.heap: list[tuple[float, float, int, Square, arb]] = []
        self.serial = count()

    def level(self, low: float) -> arb:
        radius = _FIRST_RADIUS * self.unit
        for square in [(radius, 0.0, 0.0), *self._ring(radius, inner=True)]:
            self._add(square)
        enough, sharpened = low + 12, 0
        while True:
            tick()
            rank, _, _, square, level = self.heap[0]
            x, y, side = square
            if level.is_finite():
                if -rank > enough and side:
                    middle = self._level(Box(self.vertex, self._box(square).mid(), RULES))
                    if middle.is_finite():
                        enough = max(enough, float(middle) + 12 + max(0, float(middle) - low) / 5)
                if -rank <= enough or (sharpened := sharpened + 1) > _MOST_TO_SHARPEN:
                    return reduce(arb.max, (entry[-1] for entry in self.heap))
            elif next(self.serial) > 2 * _MOST_BOXES or x > 1e280:
                raise Unproved
            elif side and side < max(self.unit / 16, abs(complex(x, y)) / 512):
                raise _Singular(complex(self.vertex + x + side, max(abs(y), abs(y + side))))
            elif not side and x == 16 * radius:  # is there any hope?
                Far(self.vertex, arb(x) * arb(2) ** 900, self.angles, RULES).level(self.expr, arb(self.rate))
            heapq.heappop(self.heap)
            for part in self._parts(square):
                self._add(part)

    def _parts(self, square: Square) -> list[Square]:
        x, y, side = square
        if not side:
            return [(2 * x, 0.0, 0.0), *self._ring(x, inner=False)]
        return [(x + i * side / 2, y + j * side / 2, side / 2) for i, j in product((0, 1), repeat=2)]

    def _ring(self, side: float, inner: bool) -> Iterator[Square]:
        for i, j in product(range(-2, 2), range(0 if self.stays_real else -2, 2)):
            if inner == (i in (-1, 0) and j in (-1, 0)):
                yield i * side, j * side, side

    def _box(self, square: Square) -> acb:
        """The least box that holds the square's part of the sector. Its floats are short, and exact."""
        x, y, side = square
        low, high = sorted((abs(y), abs(y + side)))
        left, low = max(x, -self.slope * high), max(low, -(x + side) / self.slope)
        height = arb(low).union(arb(high))
        return acb(arb(left).union(arb(x + side)), height if y >= 0 else -height)

    def _add(self, square: Square) -> None:
        x, y, side = square
        if (reach := x + side + self.slope * max(abs(y), abs(y + side))) < 0:
            return
        region = (
            Box(self.vertex, self._box(square), RULES)
            if side
            else Far(self.vertex, arb(x), self.angles, RULES)
        )
        level = self._level(region)
        rank = min(float(level), 1e300) if level.is_finite() else math.inf
        heapq.heappush(self.heap, (-rank, -reach if side else -math.inf, next(self.serial), square, level))

    def _level(self, region: Region) -> arb:
        try:
            return region.level(self.expr, arb(self.rate))
        except Unproved:
            return arb.nan()
