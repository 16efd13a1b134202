"""The trapezoid rule on a contour: transforms at its nodes, each as precise as its weight calls for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import mul

from flint import acb, arb, ctx

from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import escalate, log2, shortfall
from specfin.spectral.bend import fused
from specfin.spectral.frames.batch import Batch, announced
from specfin.spectral.green import Frames
from specfin.spectral.inversion.plan import Contour, Goal
from specfin.spectral.transform import Transform

_LN2 = math.log(2)
_SPARE_BITS = 10
_LEAST_BITS = 40
# Past this share of the nodes, the weights fall faster than a Taylor step's error grows outside its disc.
_PRECISE_SHARE = 0.42


class Rule:
    """A contour's nodes and weights, for some goals. Sums over the nodes want `bits` bits."""

    def __init__(self, goals: Sequence[Goal], contour: Contour) -> None:
        self.contour, self.plane = contour, goals[0].majorant.plane
        self.nodes = [acb(contour.centre, (n + 0.5) * contour.step) for n in range(contour.count)]
        self._longest = max(goal.time for goal in goals)
        self._goals: dict[Transform, list[Goal]] = {}
        for goal in goals:
            self._goals.setdefault(goal.majorant.transform, []).append(goal)
        self._weights: dict[Exact, list[acb]] = {}
        height = max(goal.excess(contour.centre) for goal in (goals[0], goals[-1])) / _LN2
        usual = ctx.prec + ctx.prec // 6 + 16  # a ceiling may be far too high
        self.bits = math.ceil(max(_LEAST_BITS, min(height + _SPARE_BITS, usual)))

    @property
    def batch(self) -> Batch:
        centre, top = self.contour.centre, self.contour.count * self.contour.step
        first, precise, last = (
            (acb(centre, share * top) ** 2 - self.plane.floor).abs_upper() for share in (0, _PRECISE_SHARE, 1)
        )
        return Batch(self.contour.count, max(first, last), max(first, precise))

    def walk(self, others: Sequence[Transform] = ()) -> dict[Transform, tuple[acb, ...]]:
        """The goals' transforms at the nodes, and `others` to the same relative accuracy."""
        transforms, rows = [*self._goals, *others], []
        quicker = [fused(transform) for transform in transforms]
        bits, last = self.bits, None
        with announced(self.batch):
            for n, k in enumerate(self.nodes):
                tick("contour", n, len(self.nodes))
                values, needed = self._values(quicker, k, bits)
                rows.append(values)
                # What this node needed, carried on along its trend, is the guess for the next.
                trend = 0 if last is None else max(-64, min(needed - last, needed / 8))
                bits, last = max(_LEAST_BITS, math.ceil(needed + max(trend, trend / 2)) + _SPARE_BITS), needed
                self.bits = max(self.bits, math.ceil(needed) + _SPARE_BITS)
        return dict(zip(transforms, zip(*rows, strict=True), strict=True))

    def weights(self, time: Exact) -> list[acb]:
        """(2 step / π) k exp(k² time) at each node."""
        if time not in self._weights:
            tick()
            with precision(self.bits + math.ceil(log2(self.nodes[-1] ** 2 * self._longest + 2))):
                span, factor = ball(time), 2 * self.contour.step / arb.pi()
                self._weights[time] = [(k * k * span).exp() * k * factor for k in self.nodes]
        return self._weights[time]

    def sum(self, values: Sequence[acb], time: Exact) -> arb:
        return sum(map(mul, self.weights(time), values), acb(0)).real

    def _values(self, transforms: list[Transform], k: acb, bits: int) -> tuple[list[acb], float]:
        """The transforms at a node, and the precision that would just have met the goals."""
        square = complex(k) ** 2
        weight = math.log2(abs(square)) / 2 + math.log2(self.contour.step * self.contour.count) + 1
        allowed = [
            min([goal.tolerance - square.real * goal.time for goal in goals]) / _LN2 - weight
            for goals in self._goals.values()
        ]

        def compute() -> tuple[list[acb], float, int]:
            frames = Frames(k * k - self.plane.floor)
            values = [transform.value(frames) for transform in transforms]
            lacking = max(
                log2(value.rad()) - error if value.is_finite() else math.inf
                for value, error in zip(values, allowed, strict=False)
            )
            if others := values[len(allowed) :]:
                wanted = max(log2(value) - error for value, error in zip(values, allowed, strict=False))
                lacking = max(lacking, *(shortfall(value, wanted) for value in others))
            return values, lacking if lacking < 4 * ctx.prec else math.inf, ctx.prec

        values, lacking, bits = escalate(compute, lambda found: found[1], bits)
        return values, max(0, bits + lacking)
