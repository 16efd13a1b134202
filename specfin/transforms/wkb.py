"""A majorant with the exponent of the WKB approximation. See docs/bounds/kernels.md, Lemma K7.

Norms miss how a strong drift or a heavy killing rate shapes a kernel. This bound follows both, cell by cell,
from the coefficients alone.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache, partial, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from specfin.numbers import decide
from specfin.numbers.balls import upper_modulus
from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, ball
from specfin.solutions.domain import Domain
from specfin.solutions.stepped import equation_of
from specfin.solutions.towards_ends import towards
from specfin.spectrum.potential import gauge, has_normal_form, normal_form
from specfin.symbolic.growth import TailRegion, Unbounded
from specfin.transforms.kernel import GreenKernel, Kernel
from specfin.transforms.majorant import BALLS, FLOATS, Arithmetic, KPlane, Majorant
from specfin.transforms.sources.source import SourceKernel
from specfin.transforms.wkb_cells import Cell, Cells, Row

_MOST_CUTS, _MOST_STEPS, _MOST_REST = 40, 128, 1000
_CUT_LOSS = 4  # what one stretch of a line may overstate, in the logarithm
_LEAST_GAIN = 12
_RATE = 0.875  # of the time: about what a line sets against the growth


class Leg(NamedTuple):
    """To one point, or an integral against `density` in the Liouville coordinate.

    `beyond` has the weight of the rest of that integral, below `start` and above `stop`.
    """

    start: Exact
    stop: Exact
    density: sp.Expr = sp.S.One
    beyond: tuple[arb, arb] = arb(0), arb(0)


class Wkb(Majorant):
    """For `factor` times a chain of Green's functions: from the knot `first` to some point of each leg.

    A leg has the logarithm of a weight at each of its knots.
    Each cell comes with its length and its floor, and `deficit` is the lemma's Δ.
    `slopes` is the number of derivatives in it. The exponent is an end factor, as it changes along a line.
    """

    def __init__(
        self,
        plane: KPlane,
        cells: Sequence[tuple[Cell, arb, arb]],
        deficit: arb,
        first: int,
        legs: Sequence[dict[int, arb]],
        factor: arb,
        slopes: int,
    ) -> None:
        self.products, self.degree, self._first = (self,), slopes, first
        self._legs = {BALLS: legs, FLOATS: [{j: float(w) for j, w in leg.items()} for leg in legs]}
        self.loss = sum(cell.loss for cell, _, _ in cells)  # about what it overstates
        rows = [Row.of(*cell) for cell in cells]
        self._rows = {BALLS: rows, FLOATS: [Row(*map(float, row)) for row in rows]}
        height = max(abs(q).upper() for cell, _, _ in cells for q in (cell.low, cell.high)).sqrt()
        steep = height + 2 / min(row.length.lower() for row in rows)
        steep += max(abs(cell.tilt).upper() for cell, _, _ in cells)
        whole = sum(row.length for row in rows)
        self._margin = 0.99 * float((1 / (whole * (1 + 2 * whole * height))).lower())
        numbers = factor.abs_upper().log(), deficit.sqrt(), steep, arb(plane.unit)
        self._numbers = {BALLS: numbers, FLOATS: tuple(map(float, numbers))}
        self._exponent = cache(self._exponent_at)

    def level(self, kappa: float, on: Arithmetic) -> Any:
        size, deficit, steep, unit = self._numbers[on]
        green = on.log(6 * (1 + deficit / kappa) ** 2 / min(self._margin, kappa))
        return size + len(self._legs[on]) * green + self.degree * on.log(10 + 10 * steep / (unit + kappa))

    def on_axis(self, kappa: float, on: Arithmetic) -> Any:
        """The logarithm of the whole bound at k = kappa."""
        power = self.degree * on.log(kappa + self._numbers[on][-1])
        return self.level(kappa, on) + self._exponent(kappa, 0, on) + power

    def near_axis(self, square: arb, radius: arb) -> arb:
        return self._exponent(float((square - radius).sqrt().lower()) * (1 - 1e-12), 0, BALLS)

    def growth(self, kappa: float, start: float, rate: Any, on: Arithmetic) -> Any:
        cuts = self._cuts(kappa, start, float(rate))
        return reduce(on.max, [self._top(kappa, near, far, rate, on) for near, far in pairwise(cuts)])

    def _top(self, kappa: float, near: float, far: float, rate: Any, on: Arithmetic) -> Any:
        """The exponent rises with u, so on a stretch of the line its last value bounds it."""
        return self._exponent(kappa, far, on) - rate * near * near

    def _cuts(self, kappa: float, start: float, rate: float) -> list[float]:
        """Values of u from `start` to infinity, closest where the bound is highest."""
        top = partial(self._top, kappa, rate=rate, on=FLOATS)
        cuts, best = [start, math.inf], top(start, start)
        last = start * start + max(0, top(start, math.inf) - best) / rate
        while len(cuts) < _MOST_CUTS:
            height, j = max((top(*pair), j) for j, pair in enumerate(pairwise(cuts)))
            if height < best + _CUT_LOSS:
                break
            near, far = cuts[j : j + 2]
            if far == math.inf:
                cut = max(1.01 * near, math.sqrt(last))
            else:
                cut = min(math.hypot(0.8 * near, 0.6 * far), 2 * math.sqrt(far * max(near, rate**-0.5)))
            cuts.insert(j + 1, cut)
            best = max(best, top(cut, cut))
        return cuts

    def _exponent_at(self, kappa: float, u: float, on: Arithmetic) -> Any:
        """The greatest that any path along the legs gathers, at k = kappa + i u."""
        rows, larger = self._rows[on], on.max
        point = on.number(kappa), None if u == math.inf else on.number(u)
        best = {self._first: on.number(0)}
        for leg in self._legs[on]:
            partly = {*range(min(best), max(best)), *range(min(leg), max(leg))}  # a path may end in these
            top = max(best)
            for j in range(min(best), max(leg)):
                reached = best[j] + rows[j].gain(1, j in partly, *point, on)
                best[j + 1] = larger(best.get(j + 1, reached), reached)
            for j in reversed(range(min(leg), top)):
                reached = best[j + 1] + rows[j].gain(-1, j in partly, *point, on)
                best[j] = larger(best.get(j, reached), reached)
            best = {j: best[j] + weight for j, weight in leg.items()}
        return reduce(larger, best.values())


def chain(
    plane: KPlane,
    domain: Domain,
    start: Exact,
    legs: Sequence[Leg],
    factor: arb,
    slopes: int,
    room: Collection[Exact] = (),
) -> Wkb | None:
    """The majorant, if the potential has a lower bound. Its slopes may also use the way to `room`."""
    points = decide.distinct([start, *room, *(point for leg in legs for point in leg[:2])])
    family, kinds = domain.family, (domain.left.kind, domain.right.kind)
    if len(points) < 2 or any(map(domain.own_end, points)) or not factor.is_finite():
        return None
    if "reflecting" in kinds or not has_normal_form(family):
        return None
    ends = (p if end is None else end for p, end in ((points[0], domain.lower), (points[-1], domain.upper)))
    cover = plane.shared(Cells, domain, *ends)
    knots = decide.distinct([*cover.knots, *points])
    cells = [cover.cell(*span) for span in pairwise(knots)]
    if not cover.is_bounded or any(cell.loss == math.inf for cell in cells):
        return None
    lows = [cover.outside[0], *(cell.low for cell in cells), cover.outside[1]]
    left, right = list(accumulate(lows, min)), list(accumulate(reversed(lows), min))[::-1]

    def place(point: Exact) -> int:
        return next(j for j, knot in enumerate(knots) if decide.equal(knot, point))

    first = place(points[0])
    used = [
        (cells[j], cover.length(knots[j], knots[j + 1]), max(left[j + 1], right[j + 1], arb(0)))
        for j in range(first, place(points[-1]))
    ]
    equation = equation_of(domain)

    def weights(leg: Leg) -> dict[int, arb]:
        """Each knot has the greater bound of the two cells beside it."""
        low, high = place(leg.start), place(leg.stop)
        if low == high:
            return {low - first: arb(0)}
        length = sum(cover.length(*span) for span in pairwise(knots[low : high + 1]))
        balls = (acb(ball(a).union(ball(b))) for a, b in pairwise(knots[low : high + 1]))
        tops = [upper_modulus(acb(equation.value(leg.density, cell)) * length) for cell in balls]
        parts = 1 + sum(not rest.is_zero() for rest in leg.beyond)
        pairs = pairwise([leg.beyond[0], *tops, leg.beyond[1]])
        return {j: (parts * max(pair)).log() for j, pair in enumerate(pairs, low - first)}

    spans = list(map(weights, legs))
    if not all(weight.is_finite() for span in spans for weight in span.values()):
        return None
    return Wkb(plane, used, max(-left[-1], arb(0)), place(start) - first, spans, factor, slopes)


def pace_at(domain: Domain, point: Exact) -> arb:
    """dx/dy, for the Liouville coordinate y."""
    return domain.evaluate(domain.family.vol, point) / arb(2).sqrt()


def of_kernel(plane: KPlane, kernel: Kernel) -> Wkb | None:
    domain = kernel.domain
    if type(kernel) is GreenKernel:
        factor = (
            pace_at(domain, kernel.y) ** (1 - kernel.y_order) / pace_at(domain, kernel.x) ** kernel.x_order
        )
        return chain(
            plane, domain, kernel.x, [Leg(kernel.y, kernel.y)], factor, kernel.x_order + kernel.y_order
        )
    if type(kernel) is not SourceKernel or domain.own_end(kernel.x):
        return None
    (start, below), (stop, above) = (_short_of(kernel, end) for end in (kernel.start, kernel.stop))
    if not (below + above).is_finite():
        return None
    leg = Leg(start, stop, kernel.curve, (below, above))
    return chain(plane, domain, kernel.x, [leg], pace_at(domain, kernel.x) ** -kernel.order, kernel.order)


def _short_of(kernel: SourceKernel, end: Exact) -> tuple[Exact, arb]:
    """Where the cells stop on the way to one end of a payoff, and ω there times ∫ |payoff| / ω dy beyond.

    That is past any well, where the rest weighs about as much as the last step.
    """
    domain, point = kernel.domain, kernel.nearest
    if not domain.own_end(end):
        return end, arb(0)
    for _ in range(_MOST_STEPS if domain.has_formulas else 0):
        tick()
        last, point, omega = point, towards(end, point, 1), gauge(domain.family)
        step = abs(domain.evaluate(kernel.curve, point) * ball(point - last) / pace_at(domain, point))
        with suppress(Unbounded):
            rest = TailRegion(point, end, domain.model.values())
            size = rest.integral(kernel.curve / (omega * normal_form(domain.family).pace))
            if (weight := upper_modulus(size * domain.evaluate(omega, point))) < _MOST_REST * step:
                return point, weight
    return point, arb.pos_inf()


def on_axis(plane: KPlane, kernel: Kernel, kappa: float) -> arb:
    """A bound for |kernel| at k = kappa, from the coefficients alone: infinite if there is none."""
    bound = plane.shared(of_kernel, kernel)
    return arb.pos_inf() if bound is None else bound.on_axis(kappa, BALLS).exp()


def is_lower(plane: KPlane, sharp: Wkb, direct: Majorant) -> bool:
    """Whether it gains much on `direct`, on about the line where its own bound on an inverse is least."""

    def line(majorant: Majorant, kappa: float) -> float:
        growth = sum(p.growth(kappa, 0, _RATE * plane.time, FLOATS) for p in majorant.products)
        size = majorant.level(kappa, FLOATS) + majorant.degree * math.log(kappa + plane.unit)
        return kappa**2 * plane.time + size + growth

    kappa = 2 * plane.unit
    while line(sharp, 1.5 * kappa) < line(sharp, kappa):
        kappa *= 1.5
    return line(sharp, kappa) < line(direct, kappa) - _LEAST_GAIN
