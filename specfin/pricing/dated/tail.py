"""What a claim is worth far out on one side, on the paths that stay there: Lemma B8."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from flint import arb

from specfin.claims.dates import Dated
from specfin.models.boundaries import may_absorb
from specfin.models.generator import Generator
from specfin.numbers import decide
from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, ball, rational
from specfin.pricing.dated.expansion import largest
from specfin.pricing.dated.ruin import doomed, is_bounded
from specfin.pricing.dated.schedule import Schedule
from specfin.pricing.dated.value import ZERO


class Line(NamedTuple):
    """`fallen` + `constant` + `slope` x, of which a process that has stopped at the left end has `fallen`."""

    fallen: Exact
    constant: Exact
    slope: Exact

    def about(self, pivot: Exact) -> Line:
        """The same function of x - `pivot`."""
        return self._replace(constant=sp.expand_mul(self.constant + self.slope * pivot)) if pivot else self


class Tail(NamedTuple):
    """Beyond `paying`. Each stretch has a line at its start, and one before and one after its dividend.

    `lingering` bounds the chance of staying beyond it through a step in which ruin is taken for sure.
    """

    paying: Exact
    lines: list[tuple[Line, Line, Line]]
    pivots: list[Exact]
    lingering: arb

    def size(self, point: Exact) -> arb:
        """A bound at all times, from 0 to a point."""
        columns = zip(*{line for lines in self.lines for line in lines}, strict=True)
        fallen, constant, slope = (largest(map(ball, column)) for column in columns)
        return fallen + constant + slope * (abs(ball(point)) + 2 * largest(map(ball, self.pivots)))


def tail_of(schedule: Schedule, side: int, start: Exact, bits: int) -> Tail | None:
    """One that lies beyond `start`, if the value is a line there, but for a chance of 2^-bits in a step."""
    problem, stretches, generators = schedule.problem, schedule.stretches, schedule.generators
    left, end = (generators[0].end(own).point for own in (-1, side))
    barrier, other = (problem.lower, problem.upper)[::-side]
    if (barrier is not None and problem.dates is None) or not all(g.only_kills for g in generators):
        return None
    edges = [start, *(point for point in (barrier, other) if point is not None)]
    paid: tuple[Exact, Exact] | None = ZERO, ZERO
    if barrier is None or not stretches[-1].is_date:
        edges += [edge for piece in problem.payoff for edge in (piece.start, piece.stop)]
        paid = _far_payoff(problem, side, end)
    is_fenced = problem.lower is not None and problem.dates is None
    absorbed = problem.absorbed_at(left) if schedule.can_stop[0] and not is_fenced else ZERO
    if paid is None or not decide.is_real(absorbed):
        return None
    if not all(decide.compare(end, point) == side for point in (start, barrier, other) if point is not None):
        return None
    (level, slope), fallen, found = paid, absorbed, []
    drained, lingering = None, arb(0)  # a stretch that leaves no line
    for stretch in reversed(stretches):
        tick()
        if drained is not None:
            is_exercised = stretch.is_date and problem.early and decide.less(slope, 0)
            if not (is_exercised and _greater((level, ZERO), paid, side, end)[0] == paid):
                edges.append(doomed(drained.generator, drained.time, bits))
                lingering += arb(2) ** -bits
            slope = ZERO
        if stretch.is_date and problem.early:
            fallen = decide.greatest(fallen, absorbed)
            (level, slope), crossing = _greater((level, slope), paid, side, end)
            edges += crossing
        elif stretch.is_date:
            if schedule.can_stop[0] and problem.lower is not None and decide.at_most(left, problem.lower):
                fallen = problem.rebates[0]
            if barrier is not None:
                level, slope = problem.rebates[side > 0], ZERO
        after = before = Line(fallen, level - fallen, slope)
        if stretch.dividend != 0 and (side > 0 or after.constant != 0 or slope != 0):
            edges.append(stretch.dividend)  # it takes the whole of a lower price, and no more
            constant = after.constant - slope * stretch.dividend
            before = Line(fallen, constant, slope) if side > 0 else Line(fallen, ZERO, ZERO)
        if (first := _earlier(before, stretch.generator, stretch.time, side)) is None:
            return None
        found.append((first, before, after))
        drained = stretch if first.slope != 0 and not stretch.generator.keeps_lines(side) else None
        fallen, level, slope = first.fallen, first.fallen + first.constant, first.slope
    within = {edge for edge in edges if decide.compare(end, edge) == side}
    is_sloped = any(line.slope != 0 for line, *_ in found)
    pivots = [g.pivot for g in generators if is_sloped and g.keeps_lines(side)]
    return Tail((decide.greatest if side > 0 else decide.least)(*within), found[::-1], pivots, lingering)


def _far_payoff(problem: Dated, side: int, end: Exact) -> tuple[Exact, Exact] | None:
    pieces = [
        p
        for p in problem.payoff
        if decide.compare(end, (p.stop, p.start)[side > 0]) == side
        and decide.compare(end, (p.start, p.stop)[side > 0]) != side
    ]
    if any(piece.curve != 0 for piece in pieces):
        return None
    return sum((p.constant for p in pieces), ZERO), sum((p.slope for p in pieces), ZERO)


def _greater(
    held: tuple[Exact, Exact], paid: tuple[Exact, Exact], side: int, end: Exact
) -> tuple[tuple[Exact, Exact], list[Exact]]:
    """The line that is the greater next to the end, and a point past which it is."""
    level, slope = held[0] - paid[0], held[1] - paid[1]
    if (way := decide.compare(slope, 0)) == 0:
        return (held if decide.less(0, level) else paid), []
    if decide.compare(end, crossing := -level / slope) != side:
        return (paid if way == side else held), []
    past = side * rational((side * ball(crossing)).upper())
    return (held if way == side else paid), [past if decide.compare(end, past) == side else crossing]


def _earlier(line: Line, generator: Generator, time: Exact, side: int) -> Line | None:
    """None unless each of its terms only grows or decays, and meets the condition at this end."""
    end, rate = generator.end(side), generator.coefficients.rate
    if line.fallen != 0 and not generator.is_flat:
        return None
    if line.constant != 0 and (rate.free_symbols or may_absorb(generator.model, side)):
        return None
    if side > 0 and end.absorbs:
        return None
    is_drained = line.slope != 0 and not generator.keeps_lines(side)
    if is_drained and not (side < 0 and generator.is_ruined and is_bounded(generator, time)):
        return None
    pivot = generator.pivot if line.slope != 0 and generator.keeps_lines(side) else ZERO
    pairs = zip(line.about(pivot), generator.exponents, strict=True)
    terms = (c if c == 0 else c * sp.exp((own - generator.level) * time) for c, own in pairs)
    return Line(*terms).about(-pivot)
