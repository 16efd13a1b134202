"""The number of eigenvalues below a level, by Sturm's oscillation theorem. See docs/bounds/spectrum.md."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import sympy as sp
from flint import acb, arb, ctx

from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball, rational, scalar
from specfin.numbers.loop import Unprovable, escalate, log2, shortfall
from specfin.solutions.base import FundamentalSystem
from specfin.solutions.domain import Domain
from specfin.solutions.towards_ends import end_solution, towards
from specfin.spectrum.potential import Potential
from specfin.symbolic.branches import has_breaks
from specfin.symbolic.growth import Unbounded
from specfin.symbolic.suprema import supremum

# Off centre, so that no sample falls on a zero that symmetry or a short polynomial puts there.
_CUT = sp.Rational(31, 64)
_WIDEST_PHASE = 5  # under 2π, with room for the angles' own errors
_WALL = 64  # steps towards an end, by which a potential with no known limit must have passed a level
_FARTHEST = 1 << 18  # binary orders of magnitude
_DEEPEST = 400
_SHORTEST_RUN = 6  # of cells, for which a quadrature is cheaper than their samples


class TooClose(PrecisionError):
    """The level cannot be told from an eigenvalue."""


class _Cell(NamedTuple):
    """A stretch that holds one zero at most, or over which the phase gains `advance`.

    The phase is taken at one of the `frequencies` at its start, and at the other at its stop.
    """

    stop: Exact
    frequencies: tuple[arb, ...] = ()
    advance: arb | None = None


def count_by_phase(domain: Domain, level: Exact) -> int:
    """How many eigenvalues lie below `level`, which must be no eigenvalue, and not above the continuum."""
    if domain.reflect:
        raise PrecisionError("eigenvalues are counted between killing barriers only")
    with precision(ctx.prec + 32):
        potential = Potential(domain)
        if domain.upper is not None or domain.lower is not None:
            side, barrier = (1, domain.upper) if domain.upper is not None else (-1, domain.lower)
            return _Shot(potential, level, side).zeros(barrier)
        middle = inner_point(domain)
        left, right = _Shot(potential, level, 1), _Shot(potential, level, -1)
        return left.zeros(middle) + right.zeros(middle) + _crossed(left, right, middle)


def inner_point(domain: Domain) -> Exact:
    """A point of the domain at which no eigenfunction has a reason to vanish."""
    low, high = domain.left.point, domain.right.point
    if decide.is_finite(low) and decide.is_finite(high):
        return between(low, high)
    return domain.anchor + _CUT / 7 * (1 if decide.is_infinite(high) else -1)


def between(start: Exact, stop: Exact) -> Exact:
    """A point about half way, on a logarithmic scale if the two are far apart on one."""
    a, b = ball(start), ball(stop)
    if a * b > 0 and (abs(a) > 2 * abs(b) or abs(b) > 2 * abs(a)):
        with precision(12):
            return rational((a * b).sqrt() * a.sgn())
    return start + (stop - start) * _CUT


def approach(end: Exact, start: Exact, suffices: Callable[[Exact], bool]) -> Exact:
    """A point from `start` towards `end` that `suffices`, and not much further than it must be."""
    moved = partial(towards, end, start)
    if suffices(start):
        return start
    near, far = 0, 1
    while not suffices(moved(far)):
        tick()
        near, far = far, 2 * far
        if far > _FARTHEST:
            raise PrecisionError(f"the solutions could not be proved free of zeros near {end}")
    while far - near > 1:
        middle = (near + far) // 2
        near, far = (near, middle) if suffices(moved(middle)) else (middle, far)
    short, long = moved(near), moved(far)
    for _ in range(3):
        halfway = between(short, long)
        short, long = (short, halfway) if suffices(halfway) else (halfway, long)
    return long


def log_growth(domain: Domain, end: Exact, point: Exact, low: arb, high: arb) -> arb:
    """log E(high) / E(low), where E(s) is the end's normalised solution at `point`, right of the spectrum."""

    def compute() -> arb:
        first, second = (end_solution(domain, end, point, acb(s)) for s in (low, high))
        return abs(second / first).log()

    return escalate(compute, lambda log: 0 if log.rad() < 2**-12 else math.inf, ctx.prec)


def clearing(potential: Potential, side: int, start: Exact, level: arb) -> Exact:
    """A point from `start` towards an end of the model's own, with no eigenvalue below `level` between them.

    `side` is 1 for the left end and -1 for the right one. Lemma E2.
    """
    domain = potential.domain
    end = domain.left if side > 0 else domain.right
    place = end.point

    def is_forbidden(point: Exact) -> bool:
        return bool(potential.span(*(place, point)[::side])[0] >= level)

    def is_walled(point: Exact) -> bool:
        """The same for any formula, by branch and bound."""
        if not (room := potential.at(point) - level) > 0:
            return False
        with suppress(Unbounded):
            depth = -domain.model.substitute(potential.form.potential)
            return bool(-supremum(depth, point, place, float(room) / 2) >= level)
        return False

    if end.is_open:
        if potential.form.powers is None:
            broken = next((n for n in ("drift", "vol") if has_breaks(getattr(domain.family, n))), None)
            if not broken and is_walled(towards(place, start, _WALL)):
                return approach(place, start, is_walled)
            cause = f"{broken} has a kink or a jump, and " if broken else ""
            raise Unprovable(
                f"{cause}this needs a count of eigenvalues, which reaches the natural end {place} only if "
                "Liouville's potential is a sum of powers, or stays above the level there"
            )
        if level > potential.constant:
            return approach(place, start, is_forbidden)
        return approach(place, start, lambda p: is_forbidden(p) or potential.shortfall_moment(place, p) < 1)
    if end.kind != "reflecting" and potential.confines(place):
        return approach(place, start, is_forbidden)
    bottom = domain.evaluate(domain.family.bottom).lower()
    height = (level - bottom).upper()
    if not height > 0:
        return start
    low = (height - bottom).upper()
    high = (2 * low + level).upper()
    return approach(place, start, lambda p: bool(log_growth(domain, place, p, low, high) < arb.const_log2()))


class _Shot:
    """The real solution at one level that meets one end's condition, followed away from that end."""

    def __init__(self, potential: Potential, level: Exact, side: int) -> None:
        self.potential, self.domain, self.side = potential, potential.domain, side
        self.level, self.height = level, ball(level)
        self.barrier = self.domain.lower if side > 0 else self.domain.upper
        self._bits, self._patience = ctx.prec, 4 * ctx.prec
        self._systems: dict[int, FundamentalSystem] = {}

    def zeros(self, stop: Exact) -> int:
        """The number of zeros strictly between the end and `stop`."""
        here = self.barrier
        if here is None:
            here = clearing(self.potential, self.side, stop, self.height)
        cells = list(self._pieces(here, stop)) if here != stop else []
        if not cells or (self.barrier is not None and len(cells) == 1 and not cells[0][1].frequencies):
            return 0
        # A solution is a complex multiple of a real one, so only ratios of its values are used.
        before = self.side * self.sample(here, 1) if here == self.barrier else self.sample(here, 0)
        total = 0
        for done, (potential, cell) in enumerate(cells):
            tick("counting", done, len(cells))
            after = self.sample(cell.stop, 0)
            flips = int(_is_negative(after / before))
            if cell.frequencies:
                first, last = map(partial(self._phase, potential), (here, cell.stop), cell.frequencies)
                turns = (first + cell.advance - last) / arb.pi()
                pairs = ((turns - flips) / 2).unique_fmpz()
                if pairs is None:
                    raise PrecisionError("the model's solutions do not solve its equation")
                flips += 2 * int(pairs)
            total, here, before = total + flips, cell.stop, after
        return total

    def solution(self, point: Exact, order: int) -> acb:
        if ctx.prec not in self._systems:
            self._systems[ctx.prec] = self.domain.solutions.at(acb(-ball(self.level)))
        system = self._systems[ctx.prec]
        return (system.left if self.side > 0 else system.right)(point, order)

    def sample(self, point: Exact, order: int) -> acb:
        """The value or the slope, to a few bits."""

        def lacks(value: acb) -> float:
            if value.contains(0) and order == 0 and ctx.prec > self._patience:
                slope = self.solution(point, 1) * (abs(ball(point)) + 1)
                if not slope.contains(0) and log2(value) < log2(slope) - self._patience:
                    raise TooClose("a level could not be told from an eigenvalue")
            return math.inf if value.is_zero() else shortfall(value, 10)

        return self._escalate(lambda: self.solution(point, order), lacks)

    def _escalate(self, compute: Callable[[], acb], lacks: Callable[[acb], float]) -> acb:
        def remembered() -> acb:
            self._bits = ctx.prec
            return compute()

        return escalate(remembered, lacks, self._bits)

    def _phase(self, potential: Potential, point: Exact, frequency: arb) -> arb:
        """Prüfer's angle, from 0 to π: its cotangent is w' / (frequency w), taken along the shot."""
        if point == self.barrier:
            return arb(0)
        form, value = potential.form, potential.value

        def compute() -> acb:
            pace, tilt = value(form.pace, scalar(point)), value(form.tilt, scalar(point))
            rate = (self.solution(point, 1) / self.solution(point, 0)).real * pace + tilt
            return acb(arb.pi() / 2 - (rate * pace.sgn() * self.side / frequency).atan())

        return self._escalate(compute, lambda angle: 0 if angle.rad() < 0.05 else math.inf).real

    def _pieces(self, start: Exact, stop: Exact) -> Iterator[tuple[Potential, _Cell]]:
        """No cell crosses a break, and each takes its phases with the coefficients of its own side."""
        for *ends, potential in self.potential.pieces(*(start, stop)[:: self.side])[:: self.side]:
            first, last = ends[:: self.side]
            for cell in self._joined(potential, first, list(self._cells(potential, first, last, 0))):
                yield potential, cell

    def _joined(self, potential: Potential, start: Exact, cells: list[_Cell]) -> Iterator[_Cell]:
        """Long runs of cells as one, with a frequency that follows Q. Lemma E1, case 3."""
        while len(cells) >= _SHORTEST_RUN:
            tick()
            cell, taken = cells[0], 1
            wobbles = (self._wobble(potential, start, c.stop) for c in cells)
            run = next((n for n, wobble in enumerate(wobbles) if not wobble < 2), len(cells))
            if run >= _SHORTEST_RUN:
                ends = start, cells[run - 1].stop
                wobble = error_term("eigenvalue.phase", self._wobble(potential, *ends))
                advance = potential.phase_integral(self.height, *ends) + wobble
                if not (advance.is_finite() and 2 * advance.rad() < _WIDEST_PHASE):
                    break
                frequencies = tuple((self.height - potential.at(end)).sqrt() for end in ends)
                cell, taken = _Cell(ends[1], frequencies, advance), run
            yield cell
            start, cells = cell.stop, cells[taken:]
        yield from cells

    def _wobble(self, potential: Potential, start: Exact, stop: Exact) -> arb:
        """An upper bound for half the total variation of log √(level - Q)."""
        ordered = (start, stop)[:: self.side]
        least, most = potential.span(*ordered)
        if not (most < self.height and potential.turns_once(ordered[0])):
            return arb.pos_inf()
        return ((self.height - least) / (self.height - most)).log() / 2

    def _cells(self, potential: Potential, start: Exact, stop: Exact, depth: int) -> Iterator[_Cell]:
        tick()
        ordered = (start, stop)[:: self.side]
        least, most = potential.span(*ordered)
        if least >= self.height:
            yield _Cell(stop)
            return
        if least.is_finite() and most.is_finite():
            length = self.domain.solutions.distance(*ordered)
            if length**2 * (self.height - least) < arb.pi() ** 2:
                yield _Cell(stop)
                return
            frequency = (self.height - (least + most) / 2).sqrt().mid()
            rates = ((self.height - most) / frequency).union((self.height - least) / frequency)
            advance = length * rates.union(frequency)
            if 2 * advance.rad() < _WIDEST_PHASE:
                yield _Cell(stop, (frequency, frequency), advance)
                return
        if depth > _DEEPEST:
            cell = ball(start).union(ball(stop))
            if name := potential.broken_on(acb(cell)):
                raise Unprovable(
                    f"{name} is not analytic at or near x = {0 if cell.contains(0) else float(cell):g}, "
                    "and this needs a count of eigenvalues, which cannot pass there"
                )
            raise PrecisionError(f"Liouville's potential could not be bounded near {float(start):g}")
        middle = between(start, stop)
        yield from self._cells(potential, start, middle, depth + 1)
        yield from self._cells(potential, middle, stop, depth + 1)


def _is_negative(ratio: acb) -> bool:
    if ratio.real.contains(0) or not ratio.imag.contains(0):
        raise PrecisionError("the model's solutions are not multiples of real ones on the real axis")
    return bool(ratio.real < 0)


def _crossed(left: _Shot, right: _Shot, point: Exact) -> bool:
    """Whether the left solution's logarithmic slope has fallen below the right one's."""

    def compute() -> list[arb]:
        return [(shot.solution(point, 1) / shot.solution(point, 0)).real for shot in (left, right)]

    def lacks(rates: list[arb]) -> float:
        difference = rates[0] - rates[1]
        if difference.contains(0) and difference.rad() < (abs(rates[0]) + 1) * arb(2) ** (-4 * start):
            raise TooClose("a level could not be told from an eigenvalue")
        return math.inf if difference.contains(0) else 0

    start = ctx.prec
    from_left, from_right = escalate(compute, lacks, start)
    return bool(from_left < from_right)
