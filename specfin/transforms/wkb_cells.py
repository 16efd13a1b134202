"""The cells of the WKB majorant, and what a path gains on each. See docs/bounds/kernels.md, Lemma K7."""

from __future__ import annotations

import heapq
import math
from functools import cache
from itertools import count, pairwise
from typing import Any, NamedTuple

from flint import acb, arb

from specfin.numbers import decide
from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, ball
from specfin.solutions.domain import Domain
from specfin.spectrum.potential import Potential, tilt_and_rest
from specfin.spectrum.sturm import between
from specfin.transforms.majorant import Arithmetic, KPlane

_MOST_CELLS = 256
_HOPELESS = 64  # cells: if one still has no bound, more will not help
_CELL_LOSS = 1.5  # what one cell may overstate, in the logarithm
_USUAL = 100  # |s| time on a contour


class Cell(NamedTuple):
    """The range of the tilt, that of its mean, that of the potential above λ₀, and what their widths cost.

    The lemma's R is at least tilt² + `rest`, which is -oo unless the potential has one well.
    """

    tilt: arb
    mean: arb
    low: arb
    high: arb
    rest: arb
    loss: float


class Cells:
    """Those that cover a domain from `start` to `stop`. `outside` bounds the potential on the two sides."""

    def __init__(self, plane: KPlane, domain: Domain, start: Exact, stop: Exact) -> None:
        self.potential, self._bottom, self._time = Potential(domain), plane.spectral_bound, plane.time
        self._pieces = self.potential.pieces(domain.left.point, domain.right.point)
        self.cell, self.length = cache(self._cell), cache(domain.solutions.distance)
        self._gauge, self._has_one_well = cache(self.potential.log_gauge), self.potential.has_one_well()
        self._whole = float(self.length(start, stop)) if self._has_one_well else 0.0
        rest = (domain.left.point, start), (stop, domain.right.point)
        self.outside = [arb.pos_inf() if low == high else self._span(low, high)[0] for low, high in rest]
        self.is_bounded = all(low > arb.neg_inf() for low in self.outside)
        breaks = (p for p, _, _ in self._pieces if decide.less(start, p) and decide.less(p, stop))
        self.knots = [start, *breaks, stop]
        if self.is_bounded:
            self._refine()

    def _refine(self) -> None:
        """Halve the worst cell until none loses much."""
        order = count()
        heap = sorted((-self.cell(*span).loss, next(order), span) for span in pairwise(self.knots))
        while len(heap) < _MOST_CELLS and (loss := -heap[0][0]) >= _CELL_LOSS:
            tick()
            if len(heap) >= _HOPELESS and loss == math.inf:
                break
            low, high = heapq.heappop(heap)[2]
            self.knots.insert(self.knots.index(high), middle := between(low, high))
            for span in pairwise((low, middle, high)):
                heapq.heappush(heap, (-self.cell(*span).loss, next(order), span))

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
        whole, parts = acb(ball(start).union(ball(stop))), tilt_and_rest(potential.form)
        pace, tilt = (potential.value(f, whole) for f in (potential.form.pace, parts[0]))
        if not (pace > 0 and all(part.is_finite() for part in (tilt, low, high))):
            return Cell(tilt, tilt, low, high, arb.neg_inf(), math.inf)
        mean, least = tilt, arb.neg_inf()
        if potential.domain.has_formulas:
            mean = (self._gauge(start) - self._gauge(stop)) / self.length(start, stop)
        spread = float(2 * tilt.rad() + high.max(0).sqrt() - low.max(0).sqrt())
        if self._has_one_well and (rest := potential.value(parts[1], whole)).is_finite():
            least = (rest - self._bottom).lower()
            spread = min(spread, self._spread(tilt, mean, rest))
        loss = float(ball(stop - start) / pace.lower()) * spread + float((pace.upper() / pace.lower()).log())
        return Cell(tilt, mean, low, high, least, loss)

    def _spread(self, tilt: arb, mean: arb, rest: arb) -> float:
        """About what is lost for each unit of length, where R follows the tilt."""
        slow, width = float(tilt.abs_lower()), 2 * float(tilt.rad())
        if not slow > 0:
            return math.inf
        usual = _USUAL / self._time + abs(float(self._bottom))  # of |s|
        furthest = min(1, self._whole / self._time / slow) ** 2
        bend = furthest * width * width / 16
        return (float(rest.rad()) + usual * width / slow + bend) / slow + furthest * float(mean.rad())


class Row(NamedTuple):
    """A cell's bounds, in balls or in floats. R lies between `floor` and `high`.

    The tilt is at most `up`, and its mean at most `mean_up`. `down` and `mean_down` are those of minus it.
    """

    length: Any
    floor: Any
    high: Any
    rest: Any
    slowest: Any
    up: Any
    down: Any
    mean_up: Any
    mean_down: Any

    @staticmethod
    def of(cell: Cell, length: arb, floor: arb) -> Row:
        pushes = (bound for tilt in (cell.tilt, cell.mean) for bound in (tilt.upper(), -tilt.lower()))
        return Row(length, floor, cell.high.max(0), cell.rest, cell.tilt.abs_lower(), *pushes)

    def gain(self, side: int, partly: bool, kappa: Any, u: Any, on: Arithmetic) -> Any:
        """At least ∫ side tilt - Re √(k² + R) at k = kappa + i u, where u is None for infinity.

        If a path may cross the cell only `partly`, it gains at most its share of that.
        """
        ups, downs = (self.up, self.down) if partly else (self.mean_up, self.mean_down)
        push = ups if side > 0 else downs
        if u is None:
            return self.length * (push - kappa)
        rate = push - _real_square(kappa, u, self.floor) ** 0.5
        if self.rest > -math.inf:  # then (Re √(k² + R))² >= tilt² + gap
            gap = kappa * kappa - u * u + self.rest + (kappa * u) ** 2 / _real_square(kappa, u, self.high)
            tilt = abs(push) if gap > 0 else self.slowest
            if gap > 0 or (gap < 0 and gap + tilt * tilt > 0):
                rate = -on.max(-rate, abs(push) - push + gap / (tilt + (gap + tilt * tilt) ** 0.5))
        return self.length * rate


def _real_square(kappa: Any, u: Any, level: Any) -> Any:
    """(Re √(k² + level))², without cancellation."""
    part, cross = level + kappa * kappa - u * u, 2 * kappa * u
    modulus = (part * part + cross * cross) ** 0.5
    return cross * cross / (2 * (modulus - part)) if part < 0 else (part + modulus) / 2
