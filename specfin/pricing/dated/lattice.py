"""A schedule's models on one mesh, and a value function's way back through its stretches."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import sympy as sp
from flint import arb, arb_poly, ctx

from specfin.models.boundaries import written
from specfin.models.generator import Generator
from specfin.numbers import decide
from specfin.numbers.context import foresee_memory, tick
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import Unprovable
from specfin.pricing.dated.end_panel import EndPanel
from specfin.pricing.dated.expansion import largest
from specfin.pricing.dated.mesh import Mesher
from specfin.pricing.dated.operator import Operator
from specfin.pricing.dated.panel import Panel
from specfin.pricing.dated.region import Border
from specfin.pricing.dated.ruin import Ruin
from specfin.pricing.dated.schedule import Schedule, Stretch
from specfin.pricing.dated.step import SIDES, Payments, Step
from specfin.pricing.dated.tail import Line
from specfin.pricing.dated.value import ZERO, Cell, ValueFunction, flattened, lowered, raised
from specfin.symbolic.suprema import supremum_between

_KEPT_OPERATORS, _KEPT_STEPS = 2, 6
_SLIGHT_SPREAD = 12
_USUAL_NODE = 64  # |s| times the step

# On passing a border: a fixed amount, or a claim to a line at the end of the stretch.
Paid: TypeAlias = arb | Line


class Outcome(NamedTuple):
    """A value function one stretch earlier, and the part of its error that this step made."""

    value: ValueFunction
    made: arb


class Lattice:
    """Between two `borders`. The `breaks` are edges of cells, and `clear` is in no end's cell."""

    def __init__(
        self,
        schedule: Schedule,
        borders: tuple[Border, Border],
        breaks: list[Exact],
        clear: list[Exact],
        bits: int,
    ) -> None:
        self.schedule, self.borders, self.bits = schedule, borders, bits
        shortest = schedule.shortest()
        rises = [ruin.growth(arb(0), arb(time))[1] for g, time in shortest.items() if (ruin := self._ruin(g))]
        self._mesher = Mesher(shortest, schedule.problem.payoff, bits, growth=float(largest(rises)))
        low, high = (self._inner_edge(side, [*breaks, *clear]) for side in SIDES)
        knots = self._mesher.knots(low, high, breaks)
        self.spread = self._mesher.spread_of(knots)
        if self.spread > _SLIGHT_SPREAD:
            self._mesher = replace(self._mesher, spread=self.spread)
            knots = self._mesher.knots(low, high, breaks)
        self._inner = [Cell(*pair) for pair in pairwise(knots)]
        self._branches = lru_cache(None)(lambda generator: generator.branches(low, high))
        self.degree = 2 * self._mesher.count
        self.operator = lru_cache(_KEPT_OPERATORS)(self._operator)
        self.step = lru_cache(_KEPT_STEPS)(lambda generator, time: Step(self.operator(generator), time, bits))
        self.cells, self.floor = lru_cache(None)(self._cells), lru_cache(None)(self._floor)

    def _inner_edge(self, side: int, points: Iterable[Exact]) -> Exact:
        """The border, or the inner edge of its cell if it is a singular end."""
        if (border := self.borders[side > 0]).kind != "singular":
            return border.point
        end, generators = border.point, self.schedule.generators
        ends = {g: own for g in generators if (own := g.singularity(side))}
        kinks = [start for g in generators for start, _, _ in g.branches(*(b.point for b in self.borders))]
        marks = [p for p in (*points, *kinks, self.borders[side < 0].point) if decide.is_finite(p)]
        gaps = [1 / p for p in marks if p != 0] if end == sp.oo else [side * (end - p) for p in marks]
        drops = [amount / 4 for amount in self.schedule.dividends]
        most = decide.least(*[gap for gap in (*gaps, *drops) if decide.less(0, gap)] or [sp.S.One]) / 4
        if len({own.power for own in ends.values()}) > 1:
            lowest = decide.least(
                1, *(decide.least(own.exponent or 1, 1) * own.power for own in ends.values())
            )
            most /= 2 ** int(self.bits / lowest)  # so that the value is flat on it
        width = self._mesher.end_width(ends, end, side, most)
        return 1 / width if end == sp.oo else end - side * width

    def _cells(self, generator: Generator) -> list[Cell]:
        low, high = ([] if (cell := self._end_cell(generator, side)) is None else [cell] for side in SIDES)
        return [*low, *self._inner, *high]

    def _end_cell(self, generator: Generator, side: int) -> Cell | None:
        if (border := self.borders[side > 0]).kind != "singular" or not (own := generator.singularity(side)):
            return None
        edges = (self._inner[-1].high, border.point) if side > 0 else (border.point, self._inner[0].low)
        return Cell(*edges, side, own.power)

    def _operator(self, generator: Generator) -> Operator:
        count, unit = self._mesher.count, self._unit(generator)
        keys = [c.high / c.low if generator.scales and decide.less(0, c.low) else c for c in self._inner]
        foresee_memory(len(set(keys)) * _KEPT_OPERATORS * 8 * count**2 * (64 + ctx.prec / 8))
        panels: dict[object, Panel] = {}
        for done, (key, cell) in enumerate(zip(keys, self._inner, strict=True)):
            tick("cells", done, len(keys))
            if key not in panels:
                panels[key] = self._panel(generator, cell)
        ends = {
            side: (last, EndPanel(own, abs(last.half) ** (-1 if last.high == sp.oo else 1), unit, count))
            for side in SIDES
            if (last := self._end_cell(generator, side)) and (own := generator.singularity(side))
        }
        reflecting = tuple(
            side
            for side in SIDES
            if self.borders[side > 0].kind == "regular" and generator.end(side).admits_start
        )
        level = ball(generator.level)
        top = self.floor(generator).max(level).upper()
        if generator.growth is not None and any(border.tail for border in self.borders):
            top = top.max(ball(generator.growth)).upper()
        ruin = self._ruin(generator)
        return Operator(self._inner, [panels[key] for key in keys], ends, reflecting, level, unit, top, ruin)

    def _ruin(self, generator: Generator) -> Ruin | None:
        low = self.borders[0]
        is_paid = low.tail and any(line.slope != 0 for _, line, _ in low.tail.lines)
        return Ruin(generator, low.point) if is_paid and generator.is_ruined else None

    def _unit(self, generator: Generator) -> arb:
        return arb(_USUAL_NODE / self._mesher.shortest[generator])

    def _panel(self, generator: Generator, cell: Cell) -> Panel:
        ratios = next(own for _, stop, own in self._branches(generator) if decide.less(cell.low, stop))
        return Panel(ratios, cell.centre, cell.half, self._unit(generator), self._mesher.count)

    def _floor(self, generator: Generator) -> arb:
        """How far below 0 the rate can be in the region, but for its constant part."""
        if generator.only_kills:
            return arb(0)
        rate, slack = generator.coefficients.rate, 1 / float(self.schedule.problem.time) / 4
        return supremum_between(-rate, self.borders[0].point, self.borders[1].point, slack).max(0).upper()

    def growth(self, stretch: Stretch) -> arb:
        """The most that a stretch can multiply a supremum by."""
        return (
            (self.floor(stretch.generator) - ball(stretch.generator.level)).max(0) * ball(stretch.time)
        ).exp()

    def before_dividend(self, value: ValueFunction, amount: Exact, paid: Paid) -> ValueFunction:
        """`paid` is for a fall past a barrier or a cut."""
        if amount == 0:
            return value
        low, under = self.borders[0].point, -2 * amount
        line = [ball(paid.fallen + paid.constant), ball(paid.slope)] if isinstance(paid, Line) else [paid]
        below = [(under, ZERO, arb_poly([value.stopped[0]])), (ZERO, low, arb_poly(line))]
        if self.schedule.problem.dates is None and self.schedule.problem.lower is not None:
            below = [(under, low, arb_poly(line))]
        return lowered(value, amount, [part for part in below if part[0] != part[1]], self.bits)

    def earlier(
        self, value: ValueFunction, stretch: Stretch, paid: tuple[Paid, Paid], wanted: range | None = None
    ) -> Outcome:
        """At the start of a stretch, on the `wanted` cells. `paid` is for reaching a barrier or a cut."""
        generator, time = stretch.generator, ball(stretch.time)
        if (cells := self.cells(generator)) != value.cells:
            value = flattened(value, cells)
        # What is paid at the left end is worth the same on every path. The rest of the value is 0 there.
        is_lifted = generator.defaults or (generator.is_flat and self._sinks(generator, -1))
        base = value.stopped[0] if is_lifted else arb(0)
        rest = value if base.is_zero() else raised(value, -base)
        payments = [
            self._payments(generator, side, value.stopped[side > 0], paid[side > 0], base) for side in SIDES
        ]
        wanted = wanted or range(len(cells))
        segments, made = self.step(generator, stretch.time)(rest, (payments[0], payments[1]), wanted)
        discount = (-ball(generator.level) * time).exp()
        low, high = (
            amount * discount * _decay(generator, side, time) if not amount.is_zero() else amount
            for side, amount in zip(SIDES, value.stopped, strict=True)
        )
        value = ValueFunction(
            cells, segments, (low, high), (rest.error * self.growth(stretch) + made).abs_upper()
        )
        if base.is_zero():
            return Outcome(value, made)
        lifted = raised(value, low)
        kept = [part if place in wanted else [] for place, part in enumerate(lifted.segments)]
        return Outcome(replace(lifted, segments=kept), made)

    def _sinks(self, generator: Generator, side: int) -> bool:
        return self.borders[side > 0].kind == "singular" and generator.end(side).absorbs

    def _payments(self, generator: Generator, side: int, stopped: arb, paid: Paid, base: arb) -> Payments:
        border, end = self.borders[side > 0], generator.end(side)
        if border.kind == "singular":
            is_settled = stopped is base or (stopped.is_zero() and base.is_zero())
            if end.absorbs and not is_settled and generator.rate_at(side) != sp.oo:
                raise Unprovable(
                    f"with dates, a claim cannot pay after absorption at {written(end.point)}, a singular "
                    "end, unless that is the left end and the rate is constant"
                )
            return []
        if border.kind == "regular" and not end.absorbs:
            return []
        own: Payments
        if border.kind == "regular":
            own = [(stopped, -ball(generator.rate_at(side)))]
        elif isinstance(paid, Line):
            is_ruined = side < 0 and generator.is_ruined
            pivot = ZERO if is_ruined or paid.slope == 0 else generator.pivot
            amounts = paid.fallen, paid.about(pivot).constant, paid.slope * (border.point - pivot)
            pairs = zip(amounts, generator.exponents, strict=True)
            own = [(ball(amount), ball(pole)) for amount, pole in pairs if amount != 0]
            own += [(ball(-paid.slope * generator.drain), None)] * is_ruined
        else:
            own = [(paid, ball(generator.level))]
        return [(amount, pole) for amount, pole in (*own, (-base, arb(0))) if not amount.is_zero()]


def _decay(generator: Generator, side: int, time: arb) -> arb:
    return arb(0) if (rate := generator.rate_at(side)) == sp.oo else (-ball(rate) * time).exp()
