"""Steps that cover an interval, each short enough for its nearest singularity and its growth."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import replace
from functools import cached_property
from itertools import count, pairwise
from typing import NamedTuple

from flint import acb, arb, ctx

from specfin.numbers.context import precision, tick
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2, sharp
from specfin.spectral.taylor.equation import Disc, Equation, Form
from specfin.spectral.taylor.samples import Sample
from specfin.spectral.taylor.series import EXACT_FROM, Local, Series, fixed_point_bits

_MAX_SPREAD = 0.6  # keeps the zeros of the leading coefficient away, and makes the recurrence contract
_PLANNING_BITS = 40
_MAX_PARTS = 4
_LENIENCE = 8  # bits: a caller asks for more than it needs
_KEPT_BYTES = 1 << 27
_NARROWEST_BITS = 200  # a step this much shorter than its neighbourhood means a singular point


class TooManySteps(Exception):
    """A mesh would have more steps than its maker allows."""


class Step:
    """The solutions on [left, right], started from the step's centre."""

    def __init__(self, mesh: Mesh, left: Exact, right: Exact) -> None:
        self.mesh, self.left, self.right = mesh, left, right
        start, end = mesh.form.variable(ball(left)), mesh.form.variable(ball(right))
        self.centre, self.half = (start + end) / 2, (end - start) / 2
        self.rate = math.inf
        self._series: Series | None = None
        self._samples: dict[Exact, Sample] = {}

    def local(self, disc: Disc, bits: int) -> Local | None:
        return self.mesh.form.local(self.centre, self.half, disc, bits)

    def at(self, point: Exact) -> Sample:
        if point not in self._samples:
            with precision(self.mesh.working_bits):
                series, ends = self.series, {self.left, self.right}
                # A large series is let go of, unless points inside the step are in demand.
                large = series.bytes * len(self.mesh.steps) > _KEPT_BYTES
                for place in {point, *ends} - self._samples.keys() if large else [point]:
                    self._samples[place] = Sample(series.at(*self.coordinate(place)), series.growth)
                if large and point in ends:
                    self._series = None
        return self._samples[point]

    def coordinate(self, point: Exact) -> tuple[arb, arb]:
        """t and dt/dx at a point."""
        with precision(self.mesh.working_bits):
            where = ball(point)
            y = self.mesh.form.variable(where)
            t = (
                arb(-1)
                if point == self.left
                else arb(1)
                if point == self.right
                else (y - self.centre) / self.half
            )
            return t, self.mesh.form.slope(where, y) / self.half

    @property
    def series(self) -> Series:
        if self._series is None:
            with precision(self.mesh.working_bits):
                self._series = self._expand()
        return self._series

    @cached_property
    def ends(self) -> tuple[Sample, Sample]:
        return self.at(self.left), self.at(self.right)

    def _expand(self) -> Series:
        mesh = self.mesh
        local = self.local(mesh.disc, sum(fixed_point_bits(mesh.bits, self.rate, self.rate)))
        if local is None:
            raise PrecisionError(f"the coefficients have no Taylor series near x = {self.left}")
        return Series(
            replace(local, exact=mesh.form.exact_local(self.left, self.right, mesh.disc)), mesh.bits
        )


class Place(NamedTuple):
    """A point of a mesh: the index of its step, and the solutions there."""

    step: int
    sample: Sample


class Mesh:
    """Steps across [lower, upper] that give about `bits` bits for every s in a disc.

    They give ever fewer bits from there out to `reach` times its radius. A half-step holds at most
    `steepest` e-folds.
    """

    def __init__(
        self,
        equation: Equation,
        lower: Exact,
        upper: Exact,
        disc: Disc,
        bits: int,
        *,
        reach: float = 1,
        steepest: float = math.inf,
        most_steps: float = math.inf,
    ) -> None:
        self.disc, self.bits, self.outer = disc, bits, Disc(disc.centre, (disc.radius * reach).upper())
        with precision(64):
            width = sharp(lambda: ball(upper - lower))
            narrowness = math.ceil(max(0, log2(ball(upper) / width), log2(ball(lower) / width)))
        rate = largest_rate(bits, dense=False)
        self.working_bits = sum(fixed_point_bits(bits, rate, rate)) + narrowness + 64
        self.steps: list[Step] = []
        with precision(self.working_bits):
            self.form = Form(equation, positive=bool(lower > 0), exact=bits >= EXACT_FROM)
            self.largest_rate = min(steepest, largest_rate(bits, dense=self.form.polynomials is None))
            pending = [(lower, upper)]
            while pending:
                tick()
                if len(self.steps) + len(pending) > most_steps:
                    raise TooManySteps
                step = Step(self, *pending.pop())
                if (parts := self._parts(step)) == 1:
                    self.steps.append(step)
                else:
                    pending += reversed(list(pairwise(self._knots(step, parts, width))))
        self.bits += min(4 * (len(self.steps) - 1).bit_length(), 32)  # what products of steps may lose
        self._rights = [step.right for step in self.steps]
        self.rate = max(step.rate for step in self.steps) / math.sqrt(reach)  # about, in the disc
        self._places: dict[Exact, Place] = {}

    def serves(self, s: arb | acb) -> bool:
        """Whether all of `s` is in reach, and the bits there suffice for the working precision."""
        distance = (s - self.disc.centre).abs_upper()
        if distance <= self.disc.radius:
            return ctx.prec <= self.bits
        if not distance <= self.outer.radius:
            return False
        size = float(distance / self.disc.radius)
        lost = self._degree * math.log2(size) + self.rate * (math.sqrt(size) - 1) / math.log(2)
        return ctx.prec + max(0, lost - _LENIENCE) <= self.bits

    @cached_property
    def _degree(self) -> int:
        """About that of the polynomials in z, whose coefficients fall as rate^2k / (2k)!."""
        least = -self.bits * math.log(2)
        return next(k for k in count(1) if 2 * k * math.log(self.rate) - math.lgamma(2 * k + 1) < least)

    def _parts(self, step: Step) -> int:
        local = step.local(self.outer, _PLANNING_BITS)
        if local is None or not local.spread <= _MAX_SPREAD or not local.rate.is_finite():
            return 2
        step.rate = float(local.rate)
        excess = step.rate / self.largest_rate
        return math.ceil(excess) if excess <= _MAX_PARTS else 2

    def _knots(self, step: Step, parts: int, width: arb) -> list[Exact]:
        """Exact points that cut a step into nearly equal parts."""
        left, right = ball(step.left), ball(step.right)
        size = min(abs(left).upper(), abs(right).upper(), width.upper())
        if size.is_zero():
            size = width * arb(2) ** -4000
        if not right - left > size * arb(2) ** -_NARROWEST_BITS:
            raise InputError(f"a formula is singular, or vol vanishes, at x = {float(left.mid()):g}")
        knots = [step.left]
        for i in range(1, parts):
            knot = self.form.point(step.centre + step.half * (2 * i - parts) / parts)
            room = min((knot - left).abs_lower(), (right - knot).abs_lower())
            if not left < knot < right:
                raise InputError(f"the coefficients change too fast at x = {float(left.mid()):g}")
            with precision(12 + math.ceil(max(0, log2(knot / room)))):
                knots.append(rational(+knot))
        return [*knots, step.right]

    def index(self, point: Exact) -> int:
        """The first step that holds `point`."""
        if not self.steps[0].left <= point <= self.steps[-1].right:
            raise InputError(f"{point} is not between {self.steps[0].left} and {self.steps[-1].right}")
        return bisect_left(self._rights, point)

    def place(self, point: Exact) -> Place:
        place = self._places.get(point)
        if place is None:
            tick()
            index = self.index(point)
            place = self._places[point] = Place(index, self.steps[index].at(point))
        return place


def largest_rate(bits: int, dense: bool) -> float:
    """How many e-folds a half-step may hold. Long steps are fewer, but need more terms and more bits."""
    return 10 + bits / 64 if dense else 22 + bits / 96
