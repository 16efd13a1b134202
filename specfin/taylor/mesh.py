"""Steps that cover an interval, each short enough for its nearest singularity and its growth."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from flint import acb, arb, ctx

from specfin.numbers.context import foresee_memory, precision, tick
from specfin.numbers.decide import distinct, less
from specfin.numbers.errors import InputError, PrecisionError, shorten
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2, sharp
from specfin.taylor import stiff
from specfin.taylor.batch import Demand
from specfin.taylor.crossing import Crossing, error_power
from specfin.taylor.equation import Disc, Equation
from specfin.taylor.form import Form, LogForm, choose_form
from specfin.taylor.neumann import STEEPEST_SCALE, Neumann
from specfin.taylor.samples import HORNER_FROM, Sample
from specfin.taylor.series import UNIT, Expansion, Growth, Local, Series, expected_degree, fixed_point_bits

_MAX_SPREAD = 0.6  # keeps the zeros of the leading coefficient away, and makes the recurrence contract
_STIFF_SPREAD = 0.35  # the same for a stiff step, whose series in t have a fixed length
_PLANNING_BITS = 40
_STIFF_BITS = 16  # what products of steps may lose, of which there are then few
_MAX_PARTS = 4
_MOST_CROSSED = 3  # steps: with more, a quicker first and last one gain too little
_FITTED_SHARE = 0.75  # of the largest rate, for steps that serve far outside their disc
_UNCUT_SHARE = 1.6  # and from knot to knot, where a cut would triple the polynomials that a node evaluates
_UNCUT_BITS = 2500  # beyond these, so long a step takes too much memory
_KNOT_BITS = 5  # short knots keep exact weights short
_TRUSTED_SHARE = 0.75  # of what a node is said to spare: values may grow along a contour
_RADII = 63  # that a fitted disc is chosen from
_LENIENCE = 8  # bits: a caller asks for more than it needs
_PRECISE_SHARE = 0.18  # of the bits: a disc tends to end at the node that spares as many
_FAR_BITS = 32  # about what the last node of a contour needs
_LONG_FROM = 400  # bits
_SHIFT_FROM = 170  # bits: with fewer, the recurrence in t is quicker than the series in s
_WIDE_BITS, _LOG_STEP_BITS = 12, 1.5  # of the ratio of the ends: of a mesh, and of a step
_KEPT_BYTES, _STREAMED_BYTES = 1 << 27, 1 << 23  # of all steps, and about of one
_COUNTED_STEPS, _ENTRY_BYTES, _TINY_DEGREE = 1024, 200, 4
_NARROWEST_BITS = 200  # a step this much shorter than its neighbourhood means a singular point


class TooManySteps(Exception):
    """A mesh would have more steps than its maker allows."""


class Step:
    """The solutions on [left, right], started from the step's centre."""

    def __init__(self, mesh: Mesh, form: Form, left: Exact, right: Exact) -> None:
        self.mesh, self.form, self.left, self.right = mesh, form, left, right
        start, end = form.variable(ball(left)), form.variable(ball(right))
        self.centre, self.half = (start + end) / 2, (end - start) / 2
        self.rate = math.inf
        self._series: Expansion | None = None
        self._samples: dict[Exact, Sample] = {}
        self._crossings: dict[bool, Crossing] = {}

    def local(self, disc: Disc, bits: int) -> Local | None:
        local = self.form.local(self.centre, self.half, disc, bits)
        return local if local is None or self.mesh.may_shift else replace(local, shift=None)

    def at(self, point: Exact) -> Sample:
        if point not in self._samples:
            with precision(self.mesh.working_bits):
                # A large series is let go of, unless points inside the step are in demand.
                ends = {self.left, self.right}
                ends_only = self._series is None and point in ends and self.mesh.is_large
                series = self.expand(self.mesh.disc, self.mesh.bits, ends_only) if ends_only else self.series
                large = ends_only or series.bytes * len(self.mesh.steps) > _KEPT_BYTES
                for place in {point, *ends} - self._samples.keys() if large else [point]:
                    self._samples[place] = Sample(series, *self.coordinate(place))
                if large and point in ends:
                    self._series = None
        return self._samples[point]

    def coordinate(self, point: Exact) -> tuple[arb, arb]:
        """t and dt/dx at a point."""
        with precision(self.mesh.working_bits):
            where = ball(point)
            y = self.form.variable(where)
            t = (
                arb(-1)
                if point == self.left
                else arb(1)
                if point == self.right
                else (y - self.centre) / self.half
            )
            return t, self.form.slope(where, y) / self.half

    @property
    def series(self) -> Expansion:
        if self._series is None:
            with precision(self.mesh.working_bits):
                self._series = self.expand(self.mesh.disc, self.mesh.bits)
        return self._series

    @cached_property
    def ends(self) -> tuple[Sample, Sample]:
        return self.at(self.left), self.at(self.right)

    def crossing(self, upwards: bool) -> Crossing:
        if upwards not in self._crossings:
            start, end = self.ends if upwards else self.ends[::-1]
            with precision(sum(fixed_point_bits(self.mesh.bits, self.mesh.rate, 0))):
                self._crossings[upwards] = Crossing(start, end, self.mesh.reach)
        return self._crossings[upwards]

    def expand(self, disc: Disc, bits: int, ends_only: bool = False) -> Expansion:
        rate = max(self.rate, self.mesh.rate)
        local = self.local(disc, sum(fixed_point_bits(bits, rate, rate)))
        if local is None:
            raise PrecisionError(f"the coefficients have no Taylor series near x = {shorten(self.left)}")
        if local.shift is not None:
            return Neumann(local, bits)
        local = replace(local, exact=self.form.exact_local(self.left, self.right, disc))
        return Series(local, bits, ends_only=ends_only)


class StiffStep(Step):
    """One whose two solutions are not started from its centre. They serve in the `widest` disc."""

    def __init__(self, step: Step, solutions: stiff.Stiff, widest: Disc) -> None:
        super().__init__(step.mesh, step.form, step.left, step.right)
        self._solutions, self._widest, self.rate = solutions, widest, stiff.STEEPEST

    def at(self, point: Exact) -> Sample:
        if point not in self._samples:
            with precision(self.mesh.working_bits):
                self._solutions.scale = self._widest.radius / self.mesh.disc.radius
                assert self._widest.radius >= self.mesh.disc.radius
                self._samples[point] = Sample(self._solutions, *self.coordinate(point))
        return self._samples[point]


class Place(NamedTuple):
    """A point of a mesh: the index of its step, and the solutions there."""

    step: int
    sample: Sample


class Mesh:
    """Steps across [lower, upper] that give about `bits` bits for every s in a disc.

    They give ever fewer bits outside it. With `demands`, a disc round 0 is only a first guess: it becomes the
    least that meets them. Steps end at the `knots` and at the equation's breaks, and a half-step holds at
    most `steepest` e-folds, besides those of a drift that leads `towards` one side. If it `may_be_stiff`,
    some steps may give only samples, and hold any number of e-folds.
    """

    def __init__(
        self,
        equation: Equation,
        lower: Exact,
        upper: Exact,
        disc: Disc,
        bits: int,
        *,
        demands: Sequence[Demand] = (),
        knots: Collection[Exact] = (),
        steepest: float = math.inf,
        towards: int = 0,
        most_steps: float = math.inf,
        may_be_stiff: bool = False,
    ) -> None:
        self.disc, self.bits, self.reach, self.may_shift = disc, bits, 1.0, bits >= _SHIFT_FROM
        with precision(64):
            width = sharp(lambda: ball(upper - lower))
            narrowness = math.ceil(max(0, log2(ball(upper) / width), log2(ball(lower) / width)))
        rate = largest_rate(bits, dense=False)
        self.working_bits = sum(fixed_point_bits(bits, rate, rate)) + narrowness + 64
        self.source, self.steps = equation.source, list[Step]()
        with precision(self.working_bits):
            self._steepest, self._share = steepest, _FITTED_SHARE if demands else 1
            self._towards, self._may_be_stiff = towards, may_be_stiff
            self._widest = disc
            if demands:  # `_fit` may round a radius up
                largest = max(demand.size for demand in demands)
                self._widest = Disc.about(
                    arb(0), math.log2(largest) + (1 if bits + 32 >= HORNER_FROM else 1 / 8)
                )
            self._marks = {lower, upper, *knots} if knots and bits < _UNCUT_BITS else set()
            pending: list[tuple[Form, Exact, Exact]] = []
            for start, stop, piece in equation.pieces(lower, upper):
                form = choose_form(piece, start, stop, bits >= _LONG_FROM)
                inside = distinct(knot for knot in knots if less(start, knot) and less(knot, stop))
                pending += [(form, *ends) for ends in pairwise([start, *inside, stop])]
            pending.reverse()
            while pending:
                tick()
                if len(self.steps) + len(pending) > most_steps:
                    raise TooManySteps
                if self._marks and len(self.steps) + len(pending) > _MOST_CROSSED:
                    # No node will cross it by two polynomials, and one long step would raise the bits of all.
                    pending += [(step.form, step.left, step.right) for step in reversed(self.steps)]
                    self.steps, self._marks = [], set()
                form, start, stop = pending.pop()
                in_logs = self._is_wide(form, lower, upper, _WIDE_BITS)
                in_logs = in_logs and self._is_wide(form, start, stop, _LOG_STEP_BITS)
                step = Step(self, form.in_logarithms(less(1, start)) if in_logs else form, start, stop)
                parts = self._parts(step)
                if (long := self._stiff(step)) or parts == 1:
                    self.steps.append(long or step)
                    if len(self.steps) % _COUNTED_STEPS == 0:
                        self._foresee_samples(step.rate)
                else:
                    pending += [(form, *ends) for ends in pairwise(self._knots(step, parts, width))][::-1]
        self.bits += min(4 * (len(self.steps) - 1).bit_length(), 32)  # what products of steps may lose
        self._rights = [step.right for step in self.steps]
        self.rate = max(step.rate for step in self.steps)
        self._places: dict[tuple[Exact, bool], Place] = {}
        self._located: dict[Exact, tuple[int, arb, arb]] = {}
        self.is_stiff = any(isinstance(step, StiffStep) for step in self.steps)
        self.crosses = bool(knots) and self.source is None and len(self.steps) <= _MOST_CROSSED
        self.crosses &= not self.is_stiff
        if demands:
            self._fit(demands)
        self._degree = expected_degree(self.rate, self.bits)
        self.is_large = self.disc.centre == 0 and self._degree**2 * self.bits > 8 * _STREAMED_BYTES
        self._foresee_samples(self.rate)

    def _foresee_samples(self, rate: float) -> None:
        """Each step will keep eight polynomials in z, in three forms. In a tiny disc they are short."""
        degree = expected_degree(rate, self.bits) if self.disc.centre == 0 else _TINY_DEGREE
        foresee_memory(len(self.steps) * 8 * degree * (_ENTRY_BYTES + self.bits // 4))

    def _fit(self, demands: Sequence[Demand]) -> None:
        """Take the least disc outside which the errors grow no faster than the demands fall."""
        first, largest = demands[0].size, max(demand.size for demand in demands)
        pace = self.rate / math.sqrt(float(self.disc.radius))  # e-folds for each unit of √|s|

        def gain(rate: float) -> float:
            """In bits. A crossing errs by exp(rate) times a step's error, and grows as two half-steps do."""
            return (2 * pace * math.sqrt(first) - rate) / math.log(2)

        def suffices(radius: float) -> bool:
            rate = max(1, pace * math.sqrt(radius))
            far = [(size / radius, spared) for size, spared in demands if size > radius]
            if not self.crosses:
                degree, most = expected_degree(rate, self.bits), self.bits - _FAR_BITS
                return all(
                    _lost(degree, rate, size) <= _TRUSTED_SHARE * min(spared, most) for size, spared in far
                )
            degree = expected_degree(rate, fixed_point_bits(self.bits, rate, 0)[0])
            power = error_power(Growth(degree, math.ceil(rate)), largest / radius)
            spare = max(0, gain(rate)) + _LENIENCE
            return all(power * math.log2(size) <= spared + spare for size, spared in far)

        radii = [first * (largest / first) ** (i / _RADII) for i in range(_RADII + 1)]
        least = math.log2(radii[bisect_left(radii, True, hi=_RADII, key=suffices)])
        # Over a power of 2, a contour's nodes stay short numbers.
        is_long = self.bits >= HORNER_FROM
        self.disc = Disc(arb(0), arb((1, math.ceil(least)))) if is_long else Disc.about(arb(0), least)
        radius = float(self.disc.radius)
        self.rate, self.reach = max(1, pace * math.sqrt(radius)), max(1.0, 1.001 * largest / radius)
        self.bits += max(0, math.ceil(-gain(self.rate))) * self.crosses

    def serves(self, s: arb | acb) -> bool:
        """Whether all of `s` is in reach, and the bits there should suffice for the working precision."""
        size = float((s - self.disc.centre).abs_upper() / self.disc.radius)
        return size <= self.reach and ctx.prec <= self.bits - max(
            0, _lost(self._degree, self.rate, size) - _LENIENCE
        )

    def _is_wide(self, form: Form, start: Exact, stop: Exact, bits: float) -> bool:
        """Whether a singular point at 0 would call for so many steps that the logarithm may be cheaper."""
        if form.polynomials is None or isinstance(form, LogForm) or not form.polynomials[0][0].is_zero():
            return False
        least = bits * max(1, self.bits / _LONG_FROM)
        return less(0, start) and log2(ball(stop / start)) * abs(float(form.power)) > least

    def _parts(self, step: Step) -> int:
        local = step.local(self.disc, _PLANNING_BITS)
        if local is None or not local.spread <= _MAX_SPREAD or not local.rate.is_finite():
            return 2
        step.rate = float(local.rate)
        usual = largest_rate(self.bits, dense=step.form.polynomials is None and local.shift is None)
        share = _UNCUT_SHARE if {step.left, step.right} <= self._marks else self._share
        steepest = self._steepest + max(0, self._towards * float(local.b[0]))
        is_uncut = step.rate <= min(steepest, usual * share)
        excess = 1 if is_uncut else step.rate / min(steepest, usual * self._share)
        if local.shift is not None:
            excess = max(excess, float(local.b(UNIT).abs_upper()) / STEEPEST_SCALE)
        return math.ceil(excess) if excess <= _MAX_PARTS else 2

    def _stiff(self, step: Step) -> StiffStep | None:
        """One in place of many, if it is found."""
        bits, disc = self.bits + _STIFF_BITS, self._widest
        if not (self._may_be_stiff and 1.5 * bits < step.rate < math.inf):
            return None
        local = step.local(disc, _PLANNING_BITS)
        if local is None or not (local.spread < _STIFF_SPREAD and stiff.is_stiff(local, bits)):
            return None
        with precision(bits + stiff.SPARE_BITS):
            local = step.local(disc, ctx.prec)
            solutions = local and stiff.Stiff.of(local, bits)
        return StiffStep(step, solutions, disc) if solutions else None

    def _knots(self, step: Step, parts: int, width: arb) -> list[Exact]:
        """Exact points that cut a step into nearly equal parts."""
        left, right = ball(step.left), ball(step.right)
        size = min(abs(left).upper(), abs(right).upper(), width.upper())
        if size.is_zero():
            size = width * arb(2) ** -4000
        if not right - left > size * arb(2) ** -_NARROWEST_BITS:
            raise InputError(
                f"a formula is singular or changes too fast, or vol vanishes, at x = {float(left.mid()):g}"
            )
        knots = [step.left]
        for i in range(1, parts):
            knot = step.form.point(step.centre + step.half * (2 * i - parts) / parts)
            room = min((knot - left).abs_lower(), (right - knot).abs_lower())
            if not left < knot < right:
                raise InputError(f"the coefficients change too fast at x = {float(left.mid()):g}")
            with precision(_KNOT_BITS + math.ceil(max(0, log2(knot / room)))):
                knots.append(rational(+knot))
        return [*knots, step.right]

    def index(self, point: Exact) -> int:
        """The first step that holds `point`."""
        if less(point, self.steps[0].left) or less(self.steps[-1].right, point):
            raise InputError(f"{point} is not between {self.steps[0].left} and {self.steps[-1].right}")
        return bisect_left(self._rights, True, key=lambda right: not less(right, point))

    def locate(self, point: Exact) -> tuple[int, arb, arb]:
        """The step that holds a point, its t there, and dt/dx."""
        if (found := self._located.get(point)) is None:
            index = self.index(point)
            found = self._located[point] = index, *self.steps[index].coordinate(point)
        return found

    def place(self, point: Exact, from_above: bool = False) -> Place:
        """Where two steps meet, it is in the lower one unless it is reached `from_above`."""
        place = self._places.get((point, from_above))
        if place is None:
            tick()
            index = self.index(point)
            index += from_above and point == self._rights[index] and index + 1 < len(self.steps)
            place = self._places[point, from_above] = Place(index, self.steps[index].at(point))
        return place


def first_disc(demands: Sequence[Demand], bits: int) -> Disc:
    """A guess at the disc that will meet some demands."""
    return Disc.about(
        arb(0), math.log2(max(size for size, spared in demands if spared <= bits * _PRECISE_SHARE))
    )


def _lost(degree: int, rate: float, size: float) -> float:
    """About the bits that a step loses at |z| = size: see `Growth`."""
    return 0 if size <= 1 else degree * math.log2(size) + rate * (math.sqrt(size) - 1) / math.log(2)


def largest_rate(bits: int, dense: bool) -> float:
    """How many e-folds a half-step may hold. Long steps are fewer, but need more terms and more bits."""
    return 10 + bits / 64 if dense else 22 + bits / 96
