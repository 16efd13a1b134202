"""The backward recursion: a value function from the maturity to today, and what its cuts leave out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp
from flint import arb

from specfin.numbers import decide
from specfin.numbers.context import tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError
from specfin.numbers.exact import ball
from specfin.pricing.dated.cuts import both_cuts
from specfin.pricing.dated.exercise import exercised, level
from specfin.pricing.dated.expansion import largest
from specfin.pricing.dated.lattice import Lattice, Outcome, Paid
from specfin.pricing.dated.region import Region
from specfin.pricing.dated.schedule import Stretch, undated
from specfin.pricing.dated.step import SIDES, Step
from specfin.pricing.dated.value import NOTHING, ValueFunction, blank, of_payoff

_SLACK_BITS = 3


def working_bits(bits: int) -> int:
    """With room for the terms of a contour to cancel."""
    return bits + max(48, bits // 2)


class Recursion:
    """For starts in the region's, to about 2^-bits of the largest value.

    Make it at `working_bits`, and run it at its own `precision`.

    With `whole_step`, its bounds on the cuts hold at all times in the first stretch, as Greeks need.
    With `everywhere`, they are found for each state and date, as `levels` needs.
    """

    def __init__(self, region: Region, bits: int, whole_step: bool = False, everywhere: bool = False) -> None:
        self.region, self.schedule, self.problem = region, region.schedule, region.problem
        self.stretches = self.schedule.stretches
        self._proved = [None, None] if everywhere else both_cuts(region, bits)
        self.bits = bits = bits + math.ceil(math.log2(len(self.stretches)))
        pairs = zip(SIDES, self._proved, strict=True)
        low, high = (cut.border if cut else region.border(side, bits) for side, cut in pairs)
        is_stepped = any(b.is_cut and not cut for b, cut in zip((low, high), self._proved, strict=True))
        self._is_bracketed = whole_step and is_stepped and not self.schedule.is_steady
        if self._is_bracketed:
            self._proved = [None, None]
            self._near = [region.reach(s, region.starts[s > 0], self.stretches[0].time, bits) for s in SIDES]
            low, high = (
                region.border(side, bits, region.limits[side > 0] if near is None else near)
                for side, near in zip(SIDES, self._near, strict=True)
            )
        edges = [edge for piece in self.problem.payoff for edge in (piece.start, piece.stop)]
        breaks = [point for point in (*edges, *region.barriers) if point is not None]
        self.bits += max(0, region.excess(low, -1) - _SLACK_BITS, region.excess(high, 1) - _SLACK_BITS)
        clear = list(region.starts) * whole_step
        self.lattice = Lattice(self.schedule, (low, high), breaks, clear, self.bits)
        self.precision = working_bits(self.bits) + math.ceil(self.lattice.spread)

    @cached_property
    def _rebates(self) -> tuple[arb, arb]:
        return ball(self.problem.rebates[0]), ball(self.problem.rebates[1])

    def today(self) -> Outcome:
        """The value round the starts."""
        *_, last = self._back()
        return last

    def levels(self, side: int) -> list[arb | None]:
        """The exercise level at the start of each stretch."""
        found = []
        exits = self._exits(self.stretches, self._stakes)
        for (held, _), (beyond, _) in zip(self._back(everywhere=True), exits, strict=True):
            errors = [held.error + beyond.error + largest(s.size for s in part) for part in beyond.segments]
            found.append(level(held, self._payoff(held), errors, side))
        return found[::-1]

    def _back(self, everywhere: bool = False) -> Iterator[Outcome]:
        lattice, count = self.lattice, len(self.stretches)
        value = self._payoff(None)
        for place in reversed(range(count)):
            tick("dates", count - 1 - place, count)
            stretch = self.stretches[place]
            if stretch.is_date and not self.problem.early:
                value = self._knocked(value)
            elif stretch.is_date and place < count - 1:
                value = exercised(value, self._payoff(value), value.size * arb(2) ** -self.bits)
            value = lattice.before_dividend(value, stretch.dividend, self._paid(-1, place, 2))
            wanted = self._alive if place and self.stretches[place - 1].is_date else None
            if not (place or everywhere):
                first, last = map(value.place, self.region.starts)
                wanted = range(max(first - 1, 0), last + 2)
            paid = self._paid(-1, place, 1), self._paid(1, place, 1)
            yield (outcome := lattice.earlier(value, stretch, paid, wanted))
            value = outcome.value

    def _paid(self, side: int, place: int, moment: int) -> Paid:
        """On passing a border, at one of a stretch's moments in a `Tail`."""
        if (border := self.lattice.borders[side > 0]).tail:
            return border.tail.lines[place][moment]
        return self._rebates[side > 0] if border.kind == "barrier" else arb(0)

    def _payoff(self, like: ValueFunction | None) -> ValueFunction:
        cells = self.lattice.cells(self.stretches[-1].generator) if like is None else like.cells
        return of_payoff(self.problem.payoff, cells, self._stopped, self.lattice.degree)

    @cached_property
    def _stopped(self) -> tuple[arb, arb]:
        """What is paid at each end, if the process can stop there with the claim alive."""
        problem, amounts = self.problem, []
        for end, limit, can_stop in zip(
            self.region.ends, self.region.limits, self.schedule.can_stop, strict=True
        ):
            if limit != end or not can_stop:
                amounts.append(sp.S.Zero)
            elif decide.is_real(amount := problem.absorbed_at(end)):
                amounts.append(amount)
            else:
                raise InputError(
                    f"payoff has no real value at x = {end}, where the process can stop", "payoff"
                )
        return ball(amounts[0]), ball(amounts[1])

    @cached_property
    def _alive(self) -> range:
        """The cells between the barriers."""
        cells, (lower, upper) = self.lattice.cells(self.stretches[0].generator), self.region.barriers
        first = 0 if lower is None else sum(decide.at_most(cell.high, lower) for cell in cells)
        return range(
            first, len(cells) if upper is None else sum(decide.less(cell.low, upper) for cell in cells)
        )

    def _knocked(self, value: ValueFunction) -> ValueFunction:
        alive, (lower, upper) = self._alive, self.region.barriers
        segments = [
            part if place in alive else cell.constant(self._rebates[place >= alive.start])
            for place, (cell, part) in enumerate(zip(value.cells, value.segments, strict=True))
        ]
        stopped = list(value.stopped)
        for index, end in enumerate(self.region.ends):
            if self.schedule.can_stop[index]:
                if lower is not None and decide.at_most(end, lower):
                    stopped[index] = self._rebates[0]
                elif upper is not None and decide.at_most(upper, end):
                    stopped[index] = self._rebates[1]
        return replace(value, segments=segments, stopped=(stopped[0], stopped[1]))

    def cut_error(self) -> arb:
        """Lemmas B7 and B9: the most that the cuts change the value at a start."""
        floor = largest(map(self.lattice.floor, self.schedule.generators))
        total = sum((cut.error(floor) for cut in self._proved if cut), arb(0))
        if (paid := self._stakes) != NOTHING:
            if self._is_bracketed:
                total += self._through_first_stretch(paid)
            else:
                *_, (value, _) = self._exits(undated(self.stretches), paid)
                total += abs(value.over(*self.region.starts))
        return error_term("dates.cuts", total)

    @cached_property
    def _stakes(self) -> tuple[arb, arb]:
        """The most that the claim is worth at each cut that has no bound of its own."""
        triples = zip(SIDES, self.lattice.borders, self._proved, strict=True)
        low, high = (
            self.region.bound(b, side) if b.is_cut and not cut else arb(0) for side, b, cut in triples
        )
        return low, high

    def _exits(self, stretches: Sequence[Stretch], paid: tuple[arb, arb]) -> Iterator[Outcome]:
        """The value of these payments at the cuts, at the start of each stretch from the last."""
        value = blank(self.lattice.cells(stretches[-1].generator))
        for stretch in reversed(stretches):
            value = self.lattice.before_dividend(value, stretch.dividend, paid[0])
            yield (outcome := self.lattice.earlier(value, stretch, paid))
            value = outcome.value

    def _through_first_stretch(self, paid: tuple[arb, arb]) -> arb:
        """The cuts' value near the starts when the first stretch ends, and the chance of not staying near."""
        lattice, (first, *later) = self.lattice, self.stretches
        value = blank(lattice.cells(first.generator))
        for value, _ in self._exits(undated(later), paid) if later else ():  # noqa: B007
            pass
        value = lattice.before_dividend(value, first.dividend, paid[0])
        operator, skipped = lattice.operator(first.generator), int(value.cells[0].side != 0)
        count, most = len(operator.cells), largest(paid) * math.prod(map(lattice.growth, self.stretches))
        low, high = (None if point is None else value.place(point) - skipped for point in self._near)
        inner = operator.between(max(low or 0, 0), count - 1 if high is None else min(high, count - 1))
        kept = slice(0 if low is None else low + skipped, None if high is None else high + skipped + 1)
        near = largest(segment.size for part in value.segments[kept] for segment in part) + value.error
        cells = [*([inner.ends[-1][0]] if -1 in inner.ends else []), *inner.cells]
        cells += [inner.ends[1][0]] if 1 in inner.ends else []
        nothing = blank(cells)
        left, right = ([] if point is None else [(most, inner.level)] for point in self._near)
        segments, error = Step(inner, first.time, self.bits)(nothing, (left, right), range(len(cells)))
        leaving = replace(nothing, segments=segments, error=error).over(*self.region.starts)
        return near * lattice.growth(first) + abs(leaving)
