"""A majorant for a kernel with one point high on the flank of a well, where the drift is strong.

Norms find the speed measure's growth from there down to the well, and miss the solution's decay, which
undoes it. That decay holds as far as the potential stays above -Re s. See docs/bounds/kernels.md, Lemma K6.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from flint import arb

from specfin.numbers import decide
from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, scalar
from specfin.numbers.loop import LN2, escalate, log2, shortfall
from specfin.solutions.domain import Domain
from specfin.spectrum.potential import Potential
from specfin.spectrum.sturm import between
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import BALLS, Arithmetic, KPlane, Majorant
from specfin.transforms.sources.source import SourceKernel
from specfin.transforms.sources.span import Span

_LEAST_FALL = 100  # e-folds of the scale density: over fewer, the gates cost more than they save
_HALVINGS, _FAR = 14, 1024
_MOST_GATES = 150
_NONE = -1e290  # the logarithm of a part that is absent

Sizes = list[tuple[arb, arb]]  # `near` and `far` at each gate, before the speed measure's growth


class Gate(NamedTuple):
    """A point on the way down. From the end up to it, the potential is above λ₀ + `level`.

    `way` is the distance from the last gate. `near` and `far` are logarithms: of the majorants of the parts
    up to the next gate and of all beyond this one, with the speed measure's growth.
    """

    level: float
    way: arb
    near: arb
    far: arb


class Flank(Majorant):
    """All of it is an end factor, since its size changes along a line. `direct` holds above every level."""

    def __init__(self, plane: KPlane, direct: Majorant, gates: Sequence[Gate], order: int) -> None:
        vars(self).update(vars(direct), products=(self,), degree=3 + 2 * order)
        self._direct, self._gates, self._order, self._unit = direct, gates, order, plane.unit
        self._through = cache(self._through_gate)

    def level(self, kappa: float, on: Arithmetic) -> Any:
        return -2 * self._order * on.log(self._unit)

    def near_axis(self, square: arb, radius: arb) -> arb:
        return self._direct.level(float((square - radius).sqrt().lower()) * (1 - 1e-12), BALLS)

    def growth(self, kappa: float, start: float, rate: Any, on: Arithmetic) -> Any:
        """In v = u² - kappa² each gate's bound is convex, and so is greatest at an end of its range."""
        square, direct = on.number(kappa) * kappa, self._direct.level(kappa, on)
        low = start * start - kappa * kappa - 1e-15 * (start * start + kappa * kappa)
        levels = [gate.level for gate in self._gates] + [low]
        widening = 2 * on.log(on.max(on.number(self._unit) / kappa, 1))
        top = direct - rate * (square + max(low, levels[1]))
        for j in range(1, len(self._gates)):
            for v in (levels[j], max(levels[j + 1], low)) if levels[j] >= low else ():
                top = on.max(top, self._through(j, v, on) + widening - rate * (square + v))
        return -on.max(-top, rate * start * start - direct)

    def _through_gate(self, last: int, v: float, on: Arithmetic) -> Any:
        logs, decay = [on.number(self._gates[0].near)], on.number(0)
        for j, gate in enumerate(self._gates[1 : last + 1], 1):
            if j > self._order:  # a slope is bounded by the value at the first gate
                decay += on.number(gate.way) * (on.number(gate.level) - v) ** 0.5
            logs.append(on.number(gate.far if j == last else gate.near) - decay)
        return on.log_sum(logs)


def flank(plane: KPlane, kernel: GreenKernel | SourceKernel, direct: Majorant) -> Flank | None:
    """A lower majorant than `direct`, if the kernel has a point on a flank."""
    if isinstance(kernel, SourceKernel):
        start, order = kernel.x, kernel.order
        target = (
            kernel.stop if kernel.domain.evaluate(kernel.domain.family.drift, start) > 0 else kernel.start
        )
    else:
        scale = kernel.domain.solutions.scale
        (start, order), (target, _) = sorted(kernel.probes, key=lambda probe: -log2(scale(probe[0])))
    side = decide.compare(target, start)
    if not (knots := _knots(kernel.domain, start, target, side)):
        return None
    sizes: Callable[..., Sizes] = _source_sizes if isinstance(kernel, SourceKernel) else _green_sizes
    gates = _gates(plane, kernel.domain, knots, side, order, partial(sizes, plane, kernel, knots))
    return Flank(plane, direct, gates, order) if gates else None


def _knots(domain: Domain, start: Exact, target: Exact, side: int) -> list[Exact]:
    """From `start` as far towards `target` as the drift leads, in about equal falls of the scale density."""

    def leads_on(point: Exact) -> bool:
        return bool(side * domain.evaluate(domain.family.drift, point) > 0)

    end = domain.left if side > 0 else domain.right
    if not (leads_on(start) and (domain.own_end(end.point) is None or end.kind == "natural")):
        return []
    well, beyond = start, target if decide.is_finite(target) else start + side * _FAR * (abs(start) + 1)
    for _ in range(_HALVINGS):
        middle = between(well, beyond)
        well, beyond = (middle, beyond) if leads_on(middle) else (well, middle)
    height = cache(lambda point: log2(domain.solutions.scale(point)) * LN2)
    if not _LEAST_FALL < (fall := height(start) - height(well)) < math.inf:
        return []
    knots, pending, most = [start], [well], max(2 * math.sqrt(fall), 2 * fall / _MOST_GATES)
    while pending:
        tick()
        if height(knots[-1]) - height(pending[-1]) > most:
            pending.append(between(knots[-1], pending[-1]))
        else:
            knots.append(pending.pop())
    return knots


def _gates(
    plane: KPlane, domain: Domain, knots: list[Exact], side: int, order: int, sizes: Callable[[], Sizes]
) -> list[Gate]:
    """None at all, if the potential has no lower bound behind the start."""
    potential, start = Potential(domain), knots[0]
    end = (domain.left if side > 0 else domain.right).point
    spans = [potential.span(*pair[::side]) for pair in pairwise([end, *knots])]
    lows = [(low - plane.spectral_bound).lower() for low, _ in spans]
    if not all(low.is_finite() for low in lows):
        return []
    levels = accumulate((math.nextafter(float(low), -math.inf) for low in lows), min)
    ways = [arb(0), *(domain.solutions.distance(*pair[::side]) for pair in pairwise(knots))]
    factor = arb(2)
    if order:  # Taylor's theorem on the first stretch
        height = max(abs(q - plane.spectral_bound).upper() for q in spans[1]) + arb(plane.unit) ** 2
        pace, tilt = (potential.value(f, scalar(start)) for f in potential.form[:2])
        factor *= (2 / ways[1] + ways[1] * height / 2 + abs(tilt)) / abs(pace)
    weights = [domain.solutions.scale(p) * abs(domain.evaluate(domain.family.vol, p)) for p in knots]
    rises = [arb(0), *((weights[0] / weight).log() / 2 + factor.log() for weight in weights[1:])]
    parts = zip(levels, ways, rises, sizes(), strict=True)
    return [Gate(level, way.lower(), rise + near, rise + far) for level, way, rise, (near, far) in parts]


def _size(plane: KPlane, centre: arb, norms: arb) -> arb:
    """The logarithm of Lemma K1's bracket, where kappa is above the unit."""
    return arb(_NONE) if norms.is_zero() else Majorant(plane, centre, norms, arb(0)).level(plane.unit, BALLS)


def _green_sizes(plane: KPlane, kernel: GreenKernel, knots: list[Exact]) -> Sizes:
    found, scale = [(arb(_NONE), arb(_NONE))], kernel.domain.solutions.scale
    for knot in knots[1:]:
        tick()
        moved = (
            replace(kernel, x=knot, x_order=0) if knots[0] == kernel.x else replace(kernel, y=knot, y_order=0)
        )
        there, weight = moved.majorant(plane), scale(moved.y) / scale(kernel.y)
        found.append((arb(_NONE), _size(plane, there.centre * weight, there.norms * weight)))
    return found


def _source_sizes(plane: KPlane, kernel: SourceKernel, knots: list[Exact]) -> Sizes:
    domain, side, found = kernel.domain, decide.compare(knots[1], knots[0]), []
    is_stepped = not domain.has_formulas
    ahead, behind = (
        sum((part.square_norm for part in kernel.integrals if part.side == way), arb(0))
        for way in (side, -side)
    )
    for j, (knot, following) in enumerate(pairwise([*knots, knots[-1]])):
        tick()
        low, high = (knot, following)[::side]
        low, high = decide.greatest(low, kernel.start), decide.least(high, kernel.stop)
        near = Span(domain, kernel.curve, low, high).square_norm if decide.less(low, high) else arb(0)
        measure = partial(plane.norm, domain, knot, 0 if j else kernel.order)
        # Far out it may cancel to any depth, and steps with more bits cost more than a loose bound.
        norm = escalate(measure, lambda n: 0 if is_stepped and n.is_finite() else shortfall(n, 6), plane.bits)
        centres = (norm * square.abs_upper().sqrt() for square in (near if j else near + behind, ahead))
        near, far = (_size(plane, centre, centre / arb(plane.unit) ** 2) for centre in centres)
        found.append((near, far))
    return found
