"""A function of the state, as polynomials on the cells of a mesh, with a bound on its error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from flint import arb, arb_poly

from specfin.numbers import decide
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.polynomials import compose, norm
from specfin.pricing.dated.expansion import UNIT, enclosure, expansion, largest, power_of
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Payoff

# Σ t^power polynomial(t). Only a cell at a singular end has a power other than 0.
Terms = dict[Exact, arb_poly]

ZERO = sp.S.Zero
NOTHING = arb(0), arb(0)  # at the two ends


@dataclass(frozen=True)
class Cell:
    """An interval, whose variable t runs from -1 to 1.

    At a singular end, on this `side`, t is the distance from the end to the `power`, and runs from 0 to 1.
    The distance from infinity is 1 / x, and a payoff must be constant there.
    """

    low: Exact
    high: Exact
    side: int = 0
    power: Exact = sp.S.One

    @cached_property
    def centre(self) -> arb:
        if self.high == sp.oo:
            return ball(self.low)
        return ball(self.high if self.side > 0 else self.low if self.side else (self.low + self.high) / 2)

    @cached_property
    def half(self) -> arb:
        """At an end, dt/dx at the inner edge is the power over this."""
        return ball((self.low if self.high == sp.oo else self.high - self.low) / (-self.side or 2))

    @property
    def start(self) -> arb:
        return arb(0 if self.side else -1)

    def variable(self, point: Exact) -> arb:
        if not self.side:
            return ball((2 * point - self.low - self.high) / (self.high - self.low))
        if self.high == sp.oo:
            return ball(self.low / point) ** ball(self.power)
        distance = self.high - point if self.side > 0 else point - self.low
        return ball(distance / (self.high - self.low)) ** ball(self.power) if distance else arb(0)

    def point(self, t: arb) -> arb:
        if self.high == sp.oo:
            return self.centre * t ** ball(-1 / self.power)
        return self.centre + self.half * (t ** ball(1 / self.power) if self.side and t != 0 else t)

    def whole(self, terms: Terms) -> list[Segment]:
        return [Segment(self.start, arb(1), terms)]

    def constant(self, amount: arb) -> list[Segment]:
        return [] if amount.is_zero() else self.whole({ZERO: arb_poly([amount])})


@dataclass(frozen=True)
class Segment:
    """`terms` from t = `low` to `high`.

    With `inner` = (a, b, p), they are in a + b t, within [-1, 1], or from an end's cell in its power p.
    """

    low: arb
    high: arb
    terms: Terms
    inner: tuple[arb, arb, Exact | None] | None = None

    @cached_property
    def size(self) -> arb:
        return sum(map(norm, self.terms.values()), arb(0))


@dataclass(frozen=True)
class ValueFunction:
    """The segments on each cell, and the values of a process that has stopped at the left and the right end.

    It is 0 where there is no segment. The function that it stands for is within `error` of it everywhere.
    """

    cells: list[Cell]
    segments: list[list[Segment]]
    stopped: tuple[arb, arb]
    error: arb

    @property
    def size(self) -> arb:
        return largest([*self.stopped, *(segment.size for part in self.segments for segment in part)])

    def place(self, point: Exact) -> int:
        """The cell that holds a point."""
        return next(i for i, cell in enumerate(self.cells) if decide.at_most(point, cell.high))

    def terms(self, place: int) -> Terms:
        """After a step in time, each cell has one segment at most."""
        return self.segments[place][0].terms if self.segments[place] else {}

    def over(self, low: Exact, high: Exact) -> arb:
        """After a step in time, a ball that holds all values from `low` to `high`."""
        found = []
        for place in range(self.place(low), self.place(high) + 1):
            cell = self.cells[place]
            edges = [
                cell.variable(p) for p in (decide.greatest(low, cell.low), decide.least(high, cell.high))
            ]
            found.append(spread(self.terms(place), *edges[:: -1 if cell.side > 0 else 1]))
        return (found[0] if low == high else largest(found) * UNIT) + error_term("dates.carried", self.error)


def blank(cells: list[Cell]) -> ValueFunction:
    return ValueFunction(cells, [[] for _ in cells], NOTHING, arb(0))


def of_payoff(payoff: Payoff, cells: list[Cell], stopped: tuple[arb, arb], length: int) -> ValueFunction:
    """A payoff whose pieces end at the edges of cells."""
    segments, tails = [], []
    for cell in cells:
        terms: Terms = {}
        for p in payoff:
            if decide.less(p.start, cell.high) and decide.less(cell.low, p.stop):
                line = [ball(p.constant) + ball(p.slope) * cell.centre, ball(p.slope) * cell.half]
                terms = added(terms, _in_variable(cell, arb_poly(line)))
                if p.curve != 0:
                    curve = expansion(p.curve, cell.centre, cell.half, 2 * length)
                    terms = added(terms, _in_variable(cell, arb_poly(curve.terms[:length])))
                    tails.append(curve.tails()[length] if p.curve.has(x) else arb(0))
        segments.append(cell.whole(terms) if terms else [])
    return ValueFunction(cells, segments, stopped, error_term("dates.payoff", largest(tails)))


def _in_variable(cell: Cell, polynomial: arb_poly) -> Terms:
    """A polynomial in (x - centre) / half."""
    if not cell.side:
        return {ZERO: polynomial}
    terms = {ZERO: arb_poly([polynomial[0]])}
    for j in range(1, polynomial.length()):
        first = ((j - 1) % cell.power.p + 1) / cell.power
        terms = added(terms, {first: arb_poly([polynomial[j]]).left_shift(int(j / cell.power - first))})
    return terms


def added(a: Terms, b: Terms, sign: int = 1) -> Terms:
    return {power: a.get(power, arb_poly()) + b.get(power, arb_poly()) * sign for power in a | b}


def spread(terms: Terms, low: arb, high: arb) -> arb:
    """A ball that holds all values from t = `low` to `high`."""
    total = arb(0)
    for power, polynomial in terms.items():
        value = polynomial(low) if low is high else enclosure(polynomial, low, high)
        if power is not ZERO:
            ends = [t if t == 0 else t ** ball(power) for t in (low, high)]
            value *= ends[0].union(ends[1])
        total += value
    return total


def raised(value: ValueFunction, amount: arb) -> ValueFunction:
    """The function plus a constant. Where that leaves about 0 at a singular end, it is made exactly 0."""
    segments, error, constant = [], value.error, {ZERO: arb_poly([amount])}
    for cell, given in zip(value.cells, value.segments, strict=True):
        own = [replace(segment, terms=added(segment.terms, constant)) for segment in given or cell.whole({})]
        if cell.side and (rest := own[0].terms[ZERO][0]).contains(0):
            own[0].terms[ZERO] = own[0].terms[ZERO].right_shift(1).left_shift(1)
            error += abs(rest)
        segments.append(own)
    return replace(value, segments=segments, error=error)


def scaled(value: ValueFunction, factor: arb) -> ValueFunction:
    segments = [
        [replace(s, terms={power: p * factor for power, p in s.terms.items()}) for s in part]
        for part in value.segments
    ]
    stopped = value.stopped[0] * factor, value.stopped[1] * factor
    return ValueFunction(value.cells, segments, stopped, (value.error * factor).abs_upper())


def flattened(value: ValueFunction, cells: list[Cell]) -> ValueFunction:
    """A constant on each cell at a singular end, which serves whatever that cell's power."""
    segments, error = list(value.segments), arb(0)
    for place, cell in enumerate(cells):
        if cell.side and (parts := segments[place]):
            level = parts[0].terms.get(ZERO, arb_poly())[0].mid()
            flat = {ZERO: arb_poly([level])}
            error += largest(spread(added(p.terms, flat, -1), p.low, p.high) for p in parts)
            segments[place] = cell.constant(level)
    return ValueFunction(cells, segments, value.stopped, value.error + error_term("dates.flattened", error))


def lowered(
    value: ValueFunction, amount: Exact, below: list[tuple[Exact, Exact, arb_poly]], bits: int
) -> ValueFunction:
    """The value just before the state falls by `amount`. `below` has the lines in x under the mesh."""
    sources, slack = _coalesced(value, value.size * arb(2) ** -bits)
    for low, high, line in reversed(below):
        under = Cell(low, high)
        sources.insert(0, (under, under.whole({ZERO: compose(line, arb_poly([under.centre, under.half]))})))
    segments, first = [], 0
    for cell in value.cells:
        while decide.at_most(sources[first][0].high + amount, cell.low):
            first += 1
        parts: list[Segment] = []
        for source, own in sources[first:]:
            if decide.at_most(cell.high, source.low + amount):
                break
            parts += _moved(source, own or source.whole({}), amount, cell)
        segments.append(parts)
    return replace(value, segments=segments, error=value.error + error_term("dates.coalesced", slack))


def _coalesced(value: ValueFunction, tolerance: arb) -> tuple[list[tuple[Cell, list[Segment]]], arb]:
    """Each run of cells on which the function is nearly constant becomes one, which is quicker to move."""
    found: list[tuple[Cell, list[Segment]]] = []
    level, slacks = None, []
    for cell, parts in zip(value.cells, value.segments, strict=True):
        polynomials = [part.terms.get(ZERO, arb_poly()) for part in parts] or [arb_poly()]
        for guess in () if cell.side else (level, polynomials[0][0].mid()):
            if guess is not None and (slack := largest(norm(p - guess) for p in polynomials)) <= tolerance:
                joined = Cell(found.pop()[0].low if guess is level else cell.low, cell.high)
                found.append((joined, joined.constant(level := guess)))
                slacks.append(slack)
                break
        else:
            found.append((cell, parts))
            level = None
    return found, largest(slacks)


def _moved(source: Cell, segments: list[Segment], amount: Exact, cell: Cell) -> Iterator[Segment]:
    if cell.side:  # it is shorter than any dividend, so all of it falls to the end
        yield from (replace(segment, low=arb(0)) for segment in segments)
        return
    edges = decide.greatest(source.low + amount, cell.low), decide.least(source.high + amount, cell.high)
    low, high = map(cell.variable, edges)
    origin = source.low if source.side else (source.low + source.high) / 2
    shift = ball((cell.low + cell.high) / 2 - amount - origin) / source.half
    stretch, power = cell.half / source.half, source.power if source.side else None
    for segment in segments:
        start, stop = low, high
        if (own := (segment.low, segment.high)) != (source.start, 1):
            ends = (power_of(t, ball(1 / source.power)) for t in own)
            start, stop = ((((t - shift) / stretch).max(low)).min(high) for t in ends)
        is_constant = all(p.length() <= (first == 0) for first, p in segment.terms.items())
        yield Segment(start, stop, segment.terms, None if is_constant else (shift, stretch, power))
