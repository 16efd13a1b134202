"""The choice of a contour. Floats steer it; `contour` then bounds its error on balls."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from specfin.spectral.ceiling import FLOATS, Plane, short
from specfin.spectral.majorant import Majorant
from specfin.spectral.product import NEAREST

# The right edge is at most this many times the left one, which the bound on end factors needs.
WIDEST_STRIP = 2048


@dataclass(frozen=True)
class Contour:
    """`count` nodes k = centre + i (n + 1/2) step, in a strip from `left` to `right`."""

    left: float
    centre: float
    right: float
    step: float
    count: int


@dataclass(frozen=True)
class Goal:
    """An inverse at `time`, wanted to exp(`tolerance`) apart from the factor exp(-floor time)."""

    majorant: Majorant
    time: float
    tolerance: float

    def excess(self, kappa: float) -> float:
        return self.majorant.line(kappa, self.time, FLOATS) - self.tolerance


def saddle(size: Callable[[float], float], plane: Plane) -> tuple[float, float]:
    """Roughly where a nearly convex function of kappa is least, and its value there."""
    unit = plane.unit
    low, best, high = (plane.edge + offset * unit for offset in (0.25, 0.7, 2.1))
    least, beyond = size(best), size(high)
    while beyond < least:
        low, best, least, high = best, high, beyond, 3 * high
        beyond = size(high)
    while high - low > max(2 * unit, 1e-12 * high):
        probe = best + 0.382 * (high - best if high - best > best - low else low - best)
        if (value := size(probe)) < least:
            low, high = (best, high) if probe > best else (low, best)
            best, least = probe, value
        else:
            low, high = (low, probe) if probe > best else (probe, high)
    return best, least


def choose(goals: Sequence[Goal]) -> Contour:
    """The cheapest contour on a grid of lines that meets every goal."""
    plane = goals[0].majorant.plane
    shortest = min(goal.time for goal in goals)

    def excess(kappa: float) -> float:
        return max(goal.excess(kappa) for goal in goals)

    middle, least = saddle(excess, plane)
    lines = _grid(middle, math.sqrt(max(least, 4.0) / max(goal.time for goal in goals)), plane)
    heights = [max(excess(kappa), 1.0) + 1.5 for kappa in lines]

    best = None
    for i in range(1, len(lines) - 1):
        centre, height = lines[i], heights[i]
        falls_left, left = min((heights[j] / (centre - lines[j]), lines[j]) for j in range(i))
        falls_right, right = min(
            (heights[j] / (lines[j] - centre), lines[j]) for j in range(i + 1, len(lines))
        )
        step = 2 * math.pi / max(falls_left, falls_right)
        cost = math.sqrt(height / shortest) / step * (height + 150)
        if best is None or cost < best[0]:
            best = cost, left, centre, right, short(step * 0.999), height
    assert best is not None
    _, left, centre, right, step, height = best

    def tail_excess(count: int) -> float:
        start = (count + 0.5) * step
        return max(g.majorant.tail(centre, start, step, g.time, FLOATS) - g.tolerance for g in goals) + 1

    return Contour(left, centre, right, step, _least_count(tail_excess, math.sqrt(height / shortest) / step))


def _grid(middle: float, width: float, plane: Plane) -> list[float]:
    near = [middle + width * j / 8 for j in (*range(-14, -4, 2), *range(-4, 6), *range(6, 17, 2))]
    margin = max(1.01 * NEAREST * plane.unit, 1.01 * near[-1] / WIDEST_STRIP)
    lowest = plane.edge + margin
    small = [plane.edge + margin * 2**j for j in range(4)] if near[0] < plane.edge + 8 * margin else []
    grain = 2.0 ** math.floor(math.log2(min(margin, width) / 256))
    return sorted({round(kappa / grain) * grain for kappa in (*small, *near) if kappa >= lowest})


def _least_count(excess: Callable[[int], float], guess: float) -> int:
    """About the least count at which a falling function is no longer positive."""
    high = max(1, math.ceil(guess))
    low, stride = 0, 1 + high // 16
    while excess(high) > 0:
        low, high, stride = high, high + stride, 2 * stride
    while high - low > 1 + high // 40:
        probe = max((low + high) // 2, high - stride)
        low, high, stride = (probe, high, stride) if excess(probe) > 0 else (low, probe, 2 * stride)
    return high
