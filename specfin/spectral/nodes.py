"""The trapezoid sums of a contour: the transforms at its nodes, each to the precision that it calls for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from operator import mul

from flint import acb, arb, ctx

from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import escalate, log2
from specfin.spectral.green import Frames
from specfin.spectral.plan import Contour, Goal
from specfin.spectral.transform import Transform

_LN2 = math.log(2)
_SPARE_BITS = 10


def trapezoid_sums(goals: Sequence[Goal], times: Sequence[Exact], contour: Contour) -> tuple[list[arb], int]:
    """(2 step / π) Σ Re exp(k² time) k F(k) for each goal, and the precision that their sizes call for."""
    nodes = [acb(contour.centre, (n + 0.5) * contour.step) for n in range(contour.count)]
    walker, rows = _Walker(goals, contour), []
    for n, k in enumerate(nodes):
        tick("contour", n, contour.count)
        rows.append(walker.values(k))
    values = dict(zip(walker.goals, zip(*rows, strict=True), strict=True))
    with precision(walker.sum_bits):
        weights = {time: _weights(nodes, ball(time)) for time in set(times)}
        factor = 2 * contour.step / arb.pi()
        return [
            sum(map(mul, weights[time], values[goal.majorant.transform])).real * factor
            for goal, time in zip(goals, times, strict=True)
        ], walker.sum_bits


def _weights(nodes: list[acb], time: arb) -> list[acb]:
    tick()
    return [(k * k * time).exp() * k for k in nodes]


class _Walker:
    """Evaluates the transforms node after node. What one node needed is the guess for the next."""

    def __init__(self, goals: Sequence[Goal], contour: Contour) -> None:
        self.plane, self.longest = goals[0].majorant.plane, max(goal.time for goal in goals)
        self.goals: dict[Transform, list[Goal]] = {}
        for goal in goals:
            self.goals.setdefault(goal.majorant.transform, []).append(goal)
        self.spread = math.log2(contour.step * contour.count) + 1
        self.needed: float | None = None
        self.lacking = math.inf
        # A ceiling may be far too high, and a pole's makes it so.
        usual = ctx.prec + ctx.prec // 6 + 16
        height = max(goal.excess(contour.centre) for goal in (goals[0], goals[-1])) / _LN2
        self.bits = self.sum_bits = math.ceil(max(48, min(height + _SPARE_BITS, usual)))
        self.sum_bits = max(self.sum_bits, ctx.prec)
        self._prepare(contour)

    def values(self, k: acb) -> list[acb]:
        square = complex(k) ** 2
        weight = math.log2(abs(square)) / 2 + self.spread
        allowed = [
            min([goal.tolerance - square.real * goal.time for goal in goals]) / _LN2 - weight
            for goals in self.goals.values()
        ]
        values = escalate(partial(self._compute, k), partial(self._lacks, allowed), self.bits)
        needed = self.bits + max(self.lacking, -self.bits)
        trend = 0 if self.needed is None else max(-64, min(needed - self.needed, needed / 8))
        self.needed, self.bits = needed, max(48, math.ceil(needed + max(trend, trend / 2)) + _SPARE_BITS)
        self.sum_bits = max(self.sum_bits, math.ceil(needed + math.log2(2 + abs(square) * self.longest)) + 8)
        return values

    def _compute(self, k: acb) -> list[acb]:
        self.bits = ctx.prec
        frames = Frames(k * k - self.plane.floor)
        return [transform.value(frames) for transform in self.goals]

    def _lacks(self, allowed: list[float], values: list[acb]) -> float:
        self.lacking = max(
            log2(value.rad()) - error if value.is_finite() else math.inf
            for value, error in zip(values, allowed, strict=True)
        )
        return self.lacking if self.lacking < 4 * ctx.prec else math.inf

    def _prepare(self, contour: Contour) -> None:
        """Tell each domain what is coming, so that it does the work that nodes share just once."""
        with precision(self.bits):
            ends = (acb(contour.centre, height * contour.step) for height in (0, contour.count))
            largest = max((k * k - self.plane.floor).abs_upper() for k in ends)
            for domain in dict.fromkeys(domain for transform in self.goals for domain in transform.domains):
                domain.solutions.prepare(largest, contour.count)
