"""Solutions of (s - G) u = f between two barriers, at many s together, by Riccati's method."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from flint import acb, arb

from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact
from specfin.numbers.many import Many
from specfin.pricing.bonds.spans import Span, is_inside
from specfin.taylor.flow import Flow
from specfin.taylor.mesh import Mesh


class Transfer(NamedTuple):
    """Under a constant source f, (u, u') goes to (a u + b u' + p f, c u + d u' + q f)."""

    a: Many
    b: Many
    p: Many
    c: Many
    d: Many
    q: Many
    determinant: arb


class Relation(NamedTuple):
    """What one barrier asks of a solution at a point: u' = slope u + rest, or with no slope, u = rest."""

    slope: Any
    rest: Any


class Resolvents:
    """The transfer matrices at some nodes, on a mesh whose source is 1. The first node wants most bits."""

    def __init__(self, mesh: Mesh, nodes: Many, bits: int) -> None:
        self.mesh, self.nodes = mesh, nodes
        with precision(bits):
            self._flow = Flow(mesh, nodes)
        self.bits, self.across = self._flow.bits, cache(self._across)
        self.knots = dict.fromkeys([mesh.steps[0].left, *(step.right for step in mesh.steps)])

    def stations(self, span: Span, *others: Exact) -> list[Exact]:
        inside = (point for point in (*self.knots, *others) if is_inside(point, span))
        return [span[0], *decide.ascending(dict.fromkeys(inside)), span[1]]

    def _across(self, low: Exact, high: Exact) -> Transfer:
        first, last = self.mesh.place(low, from_above=True), self.mesh.place(high)
        (a, b, p), (c, d, q) = self._flow.between(first, last)
        return Transfer(a, b, p, c, d, q, last.sample.wronskian * first.sample.reciprocal)

    def carried(self, relation: Relation, low: Exact, high: Exact, side: int, source: Any) -> Relation:
        """From the point on this `side` to the other.

        Over a whole step the old slope enters once only, so that its ball shrinks as its error does.
        """
        if low == high:
            return relation
        tick()
        (z, rest), (a, b, p, c, d, q, determinant) = relation, self.across(low, high)
        is_whole = low in self.knots and high in self.knots
        if side > 0:
            if z is None:
                return Relation(-a / b, (rest if source is None else rest - p * source) / b)
            shrink = 1 / (d - z * b)
            slope = (shrink * determinant - a) / b if is_whole else (z * a - c) * shrink
            return Relation(slope, (rest if source is None else rest + (z * p - q) * source) * shrink)
        if z is None:
            slope, rest = d / b, -determinant / b * rest
        else:
            shrink = determinant / (growth := a + b * z)
            slope, rest = (d - shrink) / b if is_whole else (c + d * z) / growth, rest * shrink
        return Relation(slope, rest if source is None else rest + (q - slope * p) * source)


class Sweep:
    """The solution on a span that has the values `paid` at its edges.

    The `source` acts where it is `fed`, by default everywhere. There the unknown is the solution less a
    function whose value and slope at the edges of that part are in `taken`.
    """

    def __init__(
        self,
        resolvents: Resolvents,
        span: Span,
        paid: Any = 0,
        source: Any = None,
        fed: Span | None = None,
        taken: Mapping[Exact, tuple[Many, Many]] | None = None,
    ) -> None:
        self._resolvents, self._paid, self._taken = resolvents, paid, taken or {}
        self.stations = resolvents.stations(span, *fed or ())
        first, stop = map(self.stations.index, fed or span)
        self._fed = range(first, stop if source is not None else first)
        self._source, self._relations = source, {-1: list[Relation](), 1: list[Relation]()}
        self.at = cache(self._at)

    def is_fed(self, point: Exact) -> bool:
        return self._place(point) in self._fed

    def relations(self, point: Exact) -> tuple[Relation, Relation]:
        """Those of the lower barrier and of the upper one."""
        place, carried = self._place(point), self._resolvents.carried
        source = self._source if place in self._fed else None
        with precision(self._resolvents.bits):
            return (
                carried(self._entering(-1, place), self.stations[place], point, -1, source),
                carried(self._entering(1, place), point, self.stations[place + 1], 1, source),
            )

    def _at(self, point: Exact) -> tuple[Many, Many]:
        """The unknown and its slope."""
        own, other = self.relations(point)
        if own.slope is None or other.slope is None:
            own, other = (other, own) if own.slope is None else (own, other)
            value = 0 * own.slope + other.rest
        else:
            value = (other.rest - own.rest) / (own.slope - other.slope)
        return value, own.slope * value + own.rest

    def _place(self, point: Exact) -> int:
        """The piece that holds a point. A station belongs to the one above it."""
        return bisect_right(self.stations[1:-1], False, key=lambda station: decide.less(point, station))

    def _entering(self, side: int, place: int) -> Relation:
        """At a piece's edge on this side, for that piece's unknown."""
        known, route = self._relations[side], self._routes[side]
        while len(known) <= route.index(place):
            here, (z, rest) = route[len(known)], Relation(None, self._paid)
            if known:
                source = self._source if here + side in self._fed else None
                edges = self.stations[here + side], self.stations[here + side + 1]
                z, rest = self._resolvents.carried(known[-1], *edges, side, source)
            if self._taken and (change := (here in self._fed) - (here + side in self._fed)):
                value, slope = self._taken[self.stations[here + (side > 0)]]
                rest = rest + change * (-value if z is None else z * value - slope)
            known.append(Relation(z, rest))
        return known[route.index(place)]

    @cached_property
    def _routes(self) -> dict[int, range]:
        return {side: range(len(self.stations) - 1)[::-side] for side in (-1, 1)}


class Norms:
    """Bounds from real nodes, the last of which is a contour's vertex: Lemma O10."""

    def __init__(self, resolvents: Resolvents) -> None:
        self._resolvents, self._first = resolvents, next(iter(resolvents.knots))
        self._exits = cache(lambda span: Sweep(resolvents, span, 1))
        self._scales = {self._first: arb(1)}
        for low, high in pairwise(resolvents.knots):
            self._scales[high] = self._scales[low] * self._ratio(low, high)

    def of_one(self, span: Span) -> arb:
        """The norm of 1 on a span, under the speed measure."""
        across, pieces = self._resolvents.across, pairwise(self._resolvents.stations(span))
        masses = (abs(across(low, high).q.items[-1]) / self.scale(high) for low, high in pieces)
        return sum(masses, arb(0)).abs_upper().sqrt()

    def of_green(self, span: Span, point: Exact) -> tuple[arb, arb, arb]:
        """The norms of the Green's function and of its slope, and the steepest slope of an exit."""
        below, above = (abs(own.slope.items[-1]) for own in self._exits(span).relations(point))
        square = self.scale(point) / (below + above) / self._resolvents.nodes.items[-1].real
        return square.abs_upper().sqrt(), (square * below * above).abs_upper().sqrt(), below + above

    def of_fall(self, span: Span, side: int) -> arb:
        """The slope with which the exit on this side falls from its edge."""
        return abs(self._exits(span).relations(span[side > 0])[side < 0].slope.items[-1])

    def chances(self, span: Span, point: Exact, time: arb) -> list[arb]:
        """Chernoff's bounds on the discounted chance of leaving a span by this time, on each side."""
        low, high = self._exits(span).relations(point)
        if low.slope is None or high.slope is None:
            return [arb(low.slope is None), arb(high.slope is None)]
        weights = Many((s * time).exp() for s in self._resolvents.nodes) / (low.slope - high.slope)
        bounds = ([acb(b).abs_upper() for b in weights * own.rest if b.is_finite()] for own in (low, high))
        return [min([arb(1), *own]) for own in bounds]

    def _ratio(self, low: Exact, high: Exact) -> arb:
        mesh = self._resolvents.mesh
        return mesh.place(high).sample.wronskian * mesh.place(low, from_above=True).sample.reciprocal

    def scale(self, point: Exact) -> arb:
        """The scale density, which is 1 at the mesh's lower end."""
        if point in self._scales:
            return self._scales[point]
        left = self._resolvents.mesh.steps[self._resolvents.mesh.index(point)].left
        return self._scales[left] * self._ratio(left, point)
