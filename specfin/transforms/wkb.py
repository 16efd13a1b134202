"""A majorant with the exponent of the WKB approximation. See docs/bounds/kernels.md, Lemma K7.

Norms miss how a strong drift or a heavy killing rate shapes a kernel. This bound follows both, cell by cell,
from the coefficients alone.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cache, reduce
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
from specfin.spectrum.potential import Potential
from specfin.spectrum.sturm import between
from specfin.symbolic.branches import has_breaks
from specfin.transforms.kernel import GreenKernel, Kernel
from specfin.transforms.majorant import BALLS, FLOATS, Arithmetic, KPlane, Majorant
from specfin.transforms.sources.source import SourceKernel

_MOST_CELLS, _MOST_CUTS = 256, 40
_HOPELESS = 64  # cells: if one still has no bound, more will not help
_CELL_LOSS, _CUT_LOSS = 1.5, 4  # in the logarithm: what one cell may overstate, and one stretch of a line
_LEAST_GAIN = 12
_RATE = 0.875  # of the time: about what a line sets against the growth


class Leg(NamedTuple):
    """To one point, or an integral against `density` in the Liouville coordinate."""

    start: Exact
    stop: Exact
    density: sp.Expr = sp.S.One


class Cell(NamedTuple):
    """The range of the tilt, that of its mean, that of the potential above λ₀, and what their widths cost."""

    tilt: arb
    mean: arb
    low: arb
    high: arb
    loss: float


class Cells:
    """Those that cover a domain from `start` to `stop`. `outside` bounds the potential on the two sides."""

    def __init__(self, plane: KPlane, domain: Domain, start: Exact, stop: Exact) -> None:
        self.potential, self._bottom = Potential(domain), plane.spectral_bound
        self._pieces = self.potential.pieces(domain.left.point, domain.right.point)
        self.cell, self.length = cache(self._cell), cache(domain.solutions.distance)
        self._gauge = cache(self.potential.log_gauge)
        rest = (domain.left.point, start), (stop, domain.right.point)
        self.outside = [arb.pos_inf() if low == high else self._span(low, high)[0] for low, high in rest]
        breaks = (p for p, _, _ in self._pieces if decide.less(start, p) and decide.less(p, stop))
        spans = list(pairwise([start, *breaks, stop]))
        while len(spans) < _MOST_CELLS and not any(map(_is_unbounded, self.outside)):
            tick()
            loss, worst = max((self.cell(*span).loss, j) for j, span in enumerate(spans))
            if loss < _CELL_LOSS or (len(spans) >= _HOPELESS and loss == math.inf):
                break
            low, high = spans[worst]
            spans[worst : worst + 1] = pairwise((low, between(low, high), high))
        self.knots = [start, *(high for _, high in spans)]

    def _span(self, start: Exact, stop: Exact) -> tuple[arb, arb]:
        parts = ((decide.greatest(start, low), decide.least(stop, high), q) for low, high, q in self._pieces)
        lows, highs = zip(
            *(q.span(low, high) for low, high, q in parts if decide.less(low, high)), strict=True
        )
        low, high = min(lows), max(highs)
        return (
            (low - self._bottom).lower() if low.is_finite() else low,
            (high - self._bottom).upper() if high.is_finite() else high,
        )

    def _cell(self, start: Exact, stop: Exact) -> Cell:
        (low, high), potential = self._span(start, stop), self.potential
        whole = acb(ball(start).union(ball(stop)))
        pace, tilt = (potential.value(f, whole) for f in potential.form[:2])
        if not (pace > 0 and all(part.is_finite() for part in (tilt, low, high))):
            return Cell(tilt, tilt, low, high, math.inf)
        mean = tilt
        if potential.domain.has_formulas:
            mean = (self._gauge(start) - self._gauge(stop)) / self.length(start, stop)
        spread = 2 * mean.rad() + high.max(0).sqrt() - low.max(0).sqrt()
        return Cell(
            tilt,
            mean,
            low,
            high,
            float(ball(stop - start) / pace.lower() * spread + (pace.upper() / pace.lower()).log()),
        )


def _is_unbounded(low: arb) -> bool:
    return not low > arb.neg_inf()


class Wkb(Majorant):
    """For `factor` times a chain of Green's functions: from the knot `first` to some point of each leg.

    A leg has the logarithm of a weight at each of its knots.
    Each cell comes with its length and its floor R, and `deficit` is the lemma's Δ.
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
        rows = [(length, floor, cell.mean.upper(), -cell.mean.lower()) for cell, length, floor in cells]
        lengths, floors, *_ = zip(*rows, strict=True)
        height = max(abs(q).upper() for cell, _, _ in cells for q in (cell.low, cell.high)).sqrt()
        steep = (
            height + 2 / min(map(arb.lower, lengths)) + max(abs(cell.tilt).upper() for cell, _, _ in cells)
        )
        whole = sum(lengths)
        self._margin = 0.99 * float((1 / (whole * (1 + 2 * whole * max(floors).sqrt()))).lower())
        numbers = factor.abs_upper().log(), deficit.sqrt(), steep, arb(plane.unit)
        self._numbers = {BALLS: numbers, FLOATS: tuple(map(float, numbers))}
        self._rows: dict[Arithmetic, Sequence[Any]] = {
            BALLS: rows,
            FLOATS: [tuple(map(float, row)) for row in rows],
        }
        self._exponent = cache(self._exponent_at)

    def level(self, kappa: float, on: Arithmetic) -> Any:
        size, deficit, steep, unit = self._numbers[on]
        green = on.log(6 * (1 + deficit / kappa) ** 2 / min(self._margin, kappa))
        return size + len(self._legs[on]) * green + self.degree * on.log(10 + 10 * steep / (unit + kappa))

    def near_axis(self, square: arb, radius: arb) -> arb:
        return self._exponent(float((square - radius).sqrt().lower()) * (1 - 1e-12), 0, BALLS)

    def growth(self, kappa: float, start: float, rate: Any, on: Arithmetic) -> Any:
        """The exponent rises with u, so on a stretch of the line its last value bounds it."""
        cuts = self._cuts(kappa, start, float(rate))
        tops = [self._exponent(kappa, far, on) - rate * near * near for near, far in pairwise(cuts)]
        return reduce(on.max, tops)

    def _cuts(self, kappa: float, start: float, rate: float) -> list[float]:
        """Values of u from `start` to infinity, closest where the bound is highest."""

        def top(near: float, far: float) -> float:
            return self._exponent(kappa, far, FLOATS) - rate * near * near

        cuts, best = [start, math.inf], top(start, start)
        last = start * start + max(0, top(start, math.inf) - best) / rate
        while len(cuts) < _MOST_CUTS:
            height, j = max((top(*pair), j) for j, pair in enumerate(pairwise(cuts)))
            if height < best + _CUT_LOSS:
                break
            near, far = cuts[j : j + 2]
            cut = max(near, math.sqrt(last)) if far == math.inf else math.hypot(0.8 * near, 0.6 * far)
            cuts.insert(j + 1, cut)
            best = max(best, top(cut, cut))
        return cuts

    def _exponent_at(self, kappa: float, u: float, on: Arithmetic) -> Any:
        """The greatest that any path along the legs gathers, at k = kappa + i u."""
        real, height, larger = on.number(kappa), on.number(0 if u == math.inf else u), on.max
        square, cross, ups, downs = real * real, 2 * real * height, [], []
        for length, floor, up, down in self._rows[on]:
            decay = real
            if u < math.inf:  # Re √(k² + floor)
                part = floor + square - height * height
                decay = larger(square, (part + (part * part + cross * cross) ** 0.5) / 2) ** 0.5
            ups.append(length * (up - decay))
            downs.append(length * (down - decay))
        best = {self._first: on.number(0)}
        for leg in self._legs[on]:
            for j in range(min(best), max(leg)):
                reached = best[j] + ups[j]
                best[j + 1] = larger(best.get(j + 1, reached), reached)
            for j in reversed(range(min(leg), max(best))):
                reached = best[j + 1] + downs[j]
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
    if "reflecting" in kinds or has_breaks(sp.Tuple(family.drift, family.vol)):
        return None
    ends = (p if end is None else end for p, end in ((points[0], domain.lower), (points[-1], domain.upper)))
    cover = plane.shared(Cells, domain, *ends)
    knots = decide.distinct([*cover.knots, *points])
    cells = [cover.cell(*span) for span in pairwise(knots)]
    if any(map(_is_unbounded, cover.outside)) or any(cell.loss == math.inf for cell in cells):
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
        if domain.has_formulas:  # between knots log ω is off its chord
            sags = (cover.length(*knots[j : j + 2]) * cells[j].tilt.rad() / 2 for j in range(low, high))
            tops = [(top * sag.exp()).upper() for top, sag in zip(tops, sags, strict=True)]
        return {
            j: max(pair).log() for j, pair in enumerate(pairwise([tops[0], *tops, tops[-1]]), low - first)
        }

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
    if type(kernel) is not SourceKernel or domain.own_end(kernel.start) or domain.own_end(kernel.stop):
        return None
    leg = Leg(kernel.start, kernel.stop, kernel.curve)
    return chain(plane, domain, kernel.x, [leg], pace_at(domain, kernel.x) ** -kernel.order, kernel.order)


def on_axis(plane: KPlane, kernel: Kernel, kappa: float) -> arb:
    """A bound for |kernel| at k = kappa, from the coefficients alone: infinite if there is none."""
    if (bound := of_kernel(plane, kernel)) is None:
        return arb.pos_inf()
    size = bound.level(kappa, BALLS) + bound.near_axis(arb(kappa) ** 2, arb(0))
    return size.exp() * (arb(kappa) + plane.unit) ** bound.degree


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
