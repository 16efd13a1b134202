"""The two solutions between any ends, from the coefficients alone. See docs/bounds/shooting.md."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import sympy as sp
from flint import acb, acb_mat, arb, ctx

from specfin.models.base import family_between
from specfin.models.family import End, liouville, point_between
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2
from specfin.solutions.arm import Arm
from specfin.solutions.base import Interval
from specfin.solutions.ends import start_at
from specfin.solutions.stated import StatedSolutions
from specfin.solutions.stepped import liouville_distance
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x
from specfin.taylor import Equation

_CORE = 64
_OCTAVES, _SAMPLES, _ZOOMS = 30, 24, 12


class Well(NamedTuple):
    """Guesses: where the lowest eigenfunction lives, its level, and the scale of the levels above."""

    centre: Exact
    level: float
    rise: float


class Shooting:
    """Fundamental systems at any s off the spectrum. The scale density is 1 at the domain's anchor.

    Steps are planned about s = -`edge`, which should be the start of the continuum if there is one.
    """

    def __init__(self, domain: Interval, edge: Exact | None = None) -> None:
        self.domain, self.shift, family = domain, edge or sp.S.Zero, domain.model.family
        drift, vol, killing = map(domain.model.substitute, (family.drift, family.vol, family.killing))
        self.equation = equation = Equation(drift, vol, killing - self.shift)
        low, high = domain.left.point, domain.right.point
        middle = point_between(low, high)
        core = (
            end + (middle - end) / _CORE if decide.is_finite(end) else middle + side * _CORE
            for end, side in ((low, -1), (high, 1))
        )
        try:  # to name a singular coefficient before any step meets it
            family_between(domain.model, *core)
        except InputError as error:
            fault = str(error).partition(" between the barriers")[0]
            raise InputError(f"{fault} inside the state space: give left and right", error.term) from None
        self.well = _well(equation, domain.left, domain.right, edge is not None)
        self.arms = [
            Arm(
                equation,
                self.well.centre,
                end,
                side,
                self.shift,
                None if barrier else start_at(domain.model, side),
            )
            for end, side, barrier in (
                (domain.left, -1, domain.lower is not None),
                (domain.right, 1, domain.upper is not None),
            )
        ]

    def at(self, s: acb) -> ShotSystem:
        """A solution from a singular end is 1 at the centre, and so is analytic in s off the real axis."""
        return ShotSystem(self, s + ball(self.shift))

    def shots(self, s: acb, bits: int | None = None) -> list[Shot]:
        """From each end, at an s that is counted from the shift."""
        starts = [arm.clearing(s) for arm in self.arms]  # either may refuse, before any step is taken
        return [Shot(arm, s, start, bits or ctx.prec) for arm, start in zip(self.arms, starts, strict=True)]

    def scale(self, point: Exact) -> arb:
        if self.domain.model.family.psi is not None:
            return StatedSolutions(self.domain).scale(point)
        return self._from_centre(point) / self._from_centre(self.domain.anchor)

    def distance(self, start: Exact, stop: Exact) -> arb:
        return liouville_distance(self.equation, start, stop)

    def arm_of(self, point: Exact) -> Arm:
        return self.arms[decide.less(self.well.centre, point)]

    def _from_centre(self, point: Exact) -> arb:
        arm = self.arm_of(point)
        last = arm.stretch_of(y := arm.coordinate(point), acb(0))
        ends = pairwise([*arm.knots[: last + 1], y])
        return math.prod((arm.stretches[n].scale(*pair) for n, pair in enumerate(ends)), start=arb(1))


class Shot:
    """An end's own solution at one s, positive beyond its `start`: a knot that is a clearing."""

    def __init__(self, arm: Arm, s: acb, start: int, bits: float) -> None:
        self.arm, self.s, self.start, self._bits = arm, s, start, bits
        self.vectors = [arm.vector(start, s, bits)]
        for n in reversed(range(start)):
            self.vectors.append(arm.transfer(n, s) * self.vectors[-1])
        self.vectors.reverse()

    @property
    def central(self) -> tuple[acb, acb]:
        """u and du/dx at the centre."""
        return self.vectors[0][0, 0], self.vectors[0][1, 0] * self.arm.sense

    def at(self, arm: Arm, point: Exact) -> tuple[acb, acb]:
        """u and du/dx at a point of either arm."""
        y = arm.coordinate(point)
        if arm is self.arm and not arm.is_plain and point == arm.end.point:
            n, ratio = arm.settled(self.start, self.s, self._bits)
            return self.at(arm, arm.point(arm.knots[n]))[0] * ratio, acb("nan")
        n = arm.stretch_of(y, self.s)
        if arm is not self.arm:
            value, slope = self.central
            vector = acb_mat([[value], [slope * arm.sense]])
            for k in range(n + 1):
                vector = arm.transfer(k, self.s, arm.knots[k], y if k == n else arm.knots[k + 1]) * vector
        elif n < self.start:
            vector = arm.transfer(n, self.s, stop=y) * self.vectors[n + 1]
        else:
            further = Shot(arm, self.s, arm.clearing(self.s, n + 1), self._bits).vectors
            vector = arm.transfer(n, self.s, stop=y) * further[n + 1] * (1 / further[self.start][0, 0])
        return vector[0, 0], vector[1, 0] * arm.sense


def crossing(left: Shot, right: Shot) -> acb:
    """left' right - left right' at the centre."""
    (u, du), (v, dv) = left.central, right.central
    return du * v - u * dv


class ShotSystem:
    """`s` is counted from the shooting's shift."""

    def __init__(self, shooting: Shooting, s: acb) -> None:
        self._shooting = shooting
        self._shots = shooting.shots(s)
        self._factors = [
            shooting.scale(shot.arm.end.point) if shot.arm.is_plain else 1 / shot.central[0]
            for shot in self._shots
        ]

    def left(self, point: Exact, order: int = 0) -> acb:
        return self._from(0, point, order)

    def right(self, point: Exact, order: int = 0) -> acb:
        return self._from(1, point, order)

    @cached_property
    def wronskian(self) -> acb:
        return (
            crossing(*self._shots) * math.prod(self._factors) / self._shooting.scale(self._shooting.well[0])
        )

    def _from(self, which: int, point: Exact, order: int) -> acb:
        """At an end of the model's own that absorbs, a slope is taken over the scale density."""
        shooting, domain = self._shooting, self._shooting.domain
        found = self._shots[which].at(arm := shooting.arm_of(point), point)[order] * self._factors[which]
        is_own = point == arm.end.point and point not in (domain.lower, domain.upper)
        return (
            found / shooting.scale(point) if order and is_own and arm.is_plain and arm.end.absorbs else found
        )


def _well(equation: Equation, left: End, right: End, has_continuum: bool) -> Well:
    """The box with the lowest level, by its length and its highest potential. It only steers."""
    low, high = left.point, right.point
    pace, _, potential = liouville(equation.drift, equation.vol, equation.killing)
    slowness, height = (compile_function(expr, (x,)) for expr in (1 / pace, potential))
    with precision(160):
        middle = ball(point_between(low, high))
        sides = [
            [
                ball(end) + (middle - ball(end)) * arb(2) ** -k
                if decide.is_finite(end)
                else middle + side * arb(2) ** (k - _OCTAVES // 2)
                for k in range(1, _OCTAVES * (1 if decide.is_finite(end) else 2))
            ]
            for end, side in ((low, -1), (high, 1))
        ]
        points, best = [*sides[0][::-1], middle, *sides[1]], (math.inf, 1.0, middle, middle.rad())
        for zoom in range(_ZOOMS):
            tick()
            paces, levels = ([float(acb(f(acb(p))).real) for p in points] for f in (slowness, height))
            steps = (
                float(b - a) * min(abs(p), abs(q))
                for (a, p), (b, q) in pairwise(zip(points, paces, strict=True))
            )
            if (box := _lowest_box(list(steps), levels)) is None:
                break
            level, rise, first, inner, last = box
            touched = [left] * (first == 0) + [right] * (last == len(points) - 1)
            if not zoom and any(end.is_open or decide.is_infinite(end.point) for end in touched):
                break  # there is no well
            if level < best[0]:
                best = level, rise, points[inner], points[inner + 1] - points[inner]
            if zoom and last - first > 3:
                break
            start, stop = points[max(first - 1, 0)], points[min(last + 1, len(points) - 1)]
            points = [start + (stop - start) * i / _SAMPLES for i in range(_SAMPLES + 1)]
        level, rise, centre, room = best
        if level == math.inf or (has_continuum and level >= 0):
            centre, room = middle, abs(sides[0][0] - middle).min(abs(sides[1][0] - middle))
            level, rise = 0.0, float(abs(1 / acb(slowness(acb(middle)))) / (1 + abs(middle))) ** 2
        centre += room * 0.3217  # off any centre of symmetry, where half of the eigenfunctions vanish
        with precision(8 + max(0, math.ceil(log2(centre / room)))):
            return Well(rational(+centre), level, rise if 0 < rise < math.inf else 1.0)


def _lowest_box(steps: list[float], levels: list[float]) -> tuple[float, float, int, int, int] | None:
    """Its level, the part of that due to its length, and its first, middle and last points."""
    boxes = []
    for first in range(len(steps)):
        top, lengths = levels[first], list(accumulate(steps[first:]))
        for last, length in enumerate(lengths, first + 1):
            if math.isnan(levels[last] + length):
                break
            top = max(top, levels[last])
            if 1e-150 < length < 1e150 and math.isfinite(top):
                boxes.append((top + (math.pi / length) ** 2, length, first, last))
    if not boxes:
        return None
    # Floats cannot tell long boxes on a flat potential apart, and the longest is the lowest.
    level, length, first, last = min(boxes, key=lambda box: (box[0], -box[1]))
    inner = next(n for n, part in enumerate(accumulate(steps[first:]), first) if part >= length / 2)
    return level, (math.pi / length) ** 2, first, inner, last
