"""The choice of a plane and a contour. Floats steer it; `job` then bounds its error on balls."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, starmap

from flint import acb, ctx

from specfin.inversion.contour.lines import TransformMajorant
from specfin.inversion.contour.probe import steady_level
from specfin.inversion.requests import Request
from specfin.numbers.context import tick
from specfin.numbers.decide import compare
from specfin.solutions.domain import Domain
from specfin.spectrum.bottom import counted_bound, spectral_bound
from specfin.transforms.euler import euler_plane
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import FLOATS, KPlane, short
from specfin.transforms.product import NEAREST
from specfin.transforms.transform import Transform

# The right edge is at most this many times the left one, which the bound on end factors needs.
WIDEST_STRIP = 2048
FIRST_LINE = 0.7  # in units: where the search for a saddle point begins
_STOPS = 12
SHARED_SPAN = 5  # times within this ratio may share a contour


@dataclass(frozen=True)
class Contour:
    """`count` nodes k = centre + i (n + 1/2) step, in a strip from `left` to `right`."""

    left: float
    centre: float
    right: float
    step: float
    count: int

    def nodes(self) -> list[acb]:
        return [acb(self.centre, (n + 0.5) * self.step) for n in range(self.count)]


@dataclass(frozen=True)
class Goal:
    """An inverse at `time`, wanted to exp(`tolerance`) apart from the factor exp(-λ₀ time)."""

    majorant: TransformMajorant
    time: float
    tolerance: float

    def excess(self, kappa: float) -> float:
        return self.majorant.line(kappa, self.time, FLOATS) - self.tolerance

    def miss(self, contour: Contour) -> float:
        """The logarithm of a contour's largest error over the tolerance."""
        tick()
        centre, step = contour.centre, contour.step
        tail = self.majorant.tail(centre, (contour.count + 0.5) * step, step, self.time, FLOATS)
        edges = (self.excess(k) - 2 * math.pi * abs(k - centre) / step for k in (contour.left, contour.right))
        return max(tail - self.tolerance, *edges)

    def shortened(self, contour: Contour, shortest: float) -> Contour:
        """Without the nodes that only shorter times need. Goals that stop alike share their bounds."""
        share = math.ceil(_STOPS * 1.03 * math.sqrt(shortest / self.time)) / _STOPS
        if (count := math.ceil(share * contour.count)) >= contour.count:
            return contour
        tail = self.majorant.tail(
            contour.centre, (count + 0.5) * contour.step, contour.step, self.time, FLOATS
        )
        return replace(contour, count=count) if tail < self.tolerance else contour


def planes(requests: Sequence[Request], counted: bool = False) -> Iterator[tuple[KPlane, list[Request]]]:
    """Requests on the same domains, in batches of times not far apart, each with its plane."""
    rest = sorted(requests, key=lambda request: float(request[1]))
    while rest:
        shortest = float(rest[0][1])
        count = bisect_right(rest, SHARED_SPAN * shortest, key=lambda request: float(request[1]))
        batch, rest = rest[:count], rest[count:]
        yield (
            plane_for(list(dict.fromkeys(t for t, _ in batch)), shortest, float(batch[-1][1]), counted),
            batch,
        )


def plane_for(transforms: list[Transform], shortest: float, longest: float, counted: bool = False) -> KPlane:
    domains = list(dict.fromkeys(domain for transform in transforms for domain in transform.domains))
    kernels = (kernel for transform in transforms for term in transform.terms for kernel in term.kernels)
    from_end = all(isinstance(kernel, GreenKernel) and kernel.reaches_left_end for kernel in kernels)
    if from_end and len(domains) == 1 and (plane := euler_plane(domains[0], shortest)):
        return plane

    @cache
    def ample() -> float:
        return max(steady_level(transform, shortest) for transform in transforms)

    # Barriers only raise the spectrum, so the way to a knock-in needs no count of its own.
    widest = [one for one in domains if not any(_is_inside(one, other) for other in domains)]
    bound = counted_bound if counted else spectral_bound
    return KPlane(min(bound(one, longest, ample).lower() for one in widest), shortest)


def _is_inside(inner: Domain, outer: Domain) -> bool:
    """Whether one domain is a proper part of another, cut from it by barriers that kill."""
    if inner.model != outer.model or inner.reflect or outer.reflect:
        return False
    low, high = compare(outer.left.point, inner.left.point), compare(inner.right.point, outer.right.point)
    return max(low, high) <= 0 and min(low, high) < 0


def saddle(size: Callable[[float], float], plane: KPlane, edge: float = 0) -> tuple[float, float]:
    """Roughly where a nearly convex function of kappa is least, and its value there."""
    unit = plane.unit
    low, best, high = (max(edge, plane.edge) + offset * unit for offset in (0.25, FIRST_LINE, 2.1))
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


def usual_count() -> float:
    """About the nodes of an ordinary contour."""
    return 20 + 0.4 * ctx.prec


def choose(goals: Sequence[Goal]) -> Contour:
    """A cheap contour that meets every goal. It is planned for a few, until none of the others objects."""
    few = list(dict.fromkeys((max(goals, key=lambda goal: goal.majorant.edge), goals[0], goals[-1])))
    contour = _cheapest(few)
    while misses := {goal: goal.miss(contour) for goal in goals if goal not in few}:
        if misses[worst := max(misses, key=misses.__getitem__)] <= 0:
            break
        few.append(worst)
        contour = _cheapest(few)
    return contour


def _cheapest(goals: Sequence[Goal]) -> Contour:
    """The cheapest contour whose strip has its edges on a grid of lines."""
    tick()
    plane, edge = goals[0].majorant.plane, max(goal.majorant.edge for goal in goals)
    shortest = min(goal.time for goal in goals)

    def excess(kappa: float) -> float:
        return max(goal.excess(kappa) for goal in goals)

    middle, least = saddle(excess, plane, edge)
    lines = _grid(middle, math.sqrt(max(least, 4.0) / max(goal.time for goal in goals)), plane, edge)
    if len(lines) < 2:
        raise OverflowError("the saddle point is too far out for a contour")
    heights = [max(excess(kappa), 1.0) + 1.5 for kappa in lines]

    def strip(i: int, j: int) -> tuple[float, ...]:
        """Its cost first. The centre is where both edges allow the same step."""
        frequency = (heights[i] + heights[j]) / (lines[j] - lines[i])
        centre = lines[i] + heights[i] / frequency
        n = min(bisect_right(lines, centre), j)
        share = (centre - lines[n - 1]) / (lines[n] - lines[n - 1])
        height = max(1.0, heights[n - 1] + share * (heights[n] - heights[n - 1]))
        return math.sqrt(height) * frequency * (height + 150), lines[i], centre, lines[j], height, frequency

    _, left, centre, right, height, frequency = min(starmap(strip, combinations(range(len(lines)), 2)))
    grain = 2.0 ** math.floor(math.log2(min(centre - left, right - centre) / 1024))
    centre, step = round(centre / grain) * grain, short(0.999 * 2 * math.pi / frequency)

    def tail_excess(count: int) -> float:
        start = (count + 0.5) * step
        return max(g.majorant.tail(centre, start, step, g.time, FLOATS) - g.tolerance for g in goals) + 1

    return Contour(left, centre, right, step, _least_count(tail_excess, math.sqrt(height / shortest) / step))


def _grid(middle: float, width: float, plane: KPlane, edge: float) -> list[float]:
    near = [middle + width * j / 8 for j in (-14, -11, *range(-8, 13, 2), 16)]
    margin = max(1.01 * NEAREST * plane.unit, 1.01 * near[-1] / WIDEST_STRIP)
    lowest = edge + margin
    small = [edge + margin * 3**j for j in range(3)] if near[0] < edge + 8 * margin else []
    grain = 2.0 ** math.floor(math.log2(min(margin, width) / 256))
    return sorted({round(kappa / grain) * grain for kappa in (*small, *near) if kappa >= lowest})


def _least_count(excess: Callable[[int], float], guess: float) -> int:
    """About the least count at which a falling function is no longer positive."""
    high = max(1, math.ceil(guess))
    low, stride = 0, 1 + high // 16
    while excess(high) > 0:
        low, high, stride = high, high + stride, 2 * stride
    while high - low > 1 + high // 64:
        probe = max((low + high) // 2, high - stride)
        low, high, stride = (probe, high, stride) if excess(probe) > 0 else (low, probe, 2 * stride)
    return high
