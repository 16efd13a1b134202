"""The trapezoid rule on a hyperbola in a sector (Lemma L1), after Weideman and Trefethen (2007)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from flint import acb, arb, ctx

from specfin.inversion.laplace.sector import Sector
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.loop import log2
from specfin.special.trapezoid import edge_weight

_BATCH, _FEWEST_BITS = 8, 48
_SHARES = 0.25, 0.5, 1, 1.5, 2.5, 4  # the scale, over the e-folds in a unit of time
_DOWN = acb(0, -1)

Transform = Callable[[acb], acb]


@dataclass(frozen=True)
class Hyperbola:
    """s(u) = vertex + scale (sin β - sin a cosh u + i cos a sinh u), with tan β the sector's slope.

    The nodes have a = `angle` and u = (n + 1/2) `step`. The strip's edges have a = β and a = `flattest`.
    """

    sector: Sector
    scale: float
    angle: float
    flattest: float
    step: float
    count: int

    @classmethod
    def planned(
        cls, sector: Sector, first: float, last: float, folds: float, shares: Sequence[float] = _SHARES
    ) -> Hyperbola:
        """Each of the three errors is to lie so many e-folds below its level, for times in a range."""
        steepest = math.atan(sector.slope)
        flattest, top = min(steepest / 8, 0.08), math.sin(steepest)
        plans = []
        for share in shares:
            scale = share * folds / last
            spare = folds + scale * sector.rate * (1 + top)
            step = (
                2 * math.pi * (steepest - flattest) / (2 * spare + scale * last * (top - math.sin(flattest)))
            )
            angle = steepest - step * spare / (2 * math.pi)
            height = (folds / scale + (first + sector.rate) * top) / (first * math.sin(angle) - sector.rate)
            plans.append(cls(sector, scale, angle, flattest, step, math.ceil(math.acosh(height) / step)))
        return min(plans, key=lambda plan: plan.count)

    def rise(self, time: float) -> float:
        """The e-folds by which exp(s time) at the first node passes its value at the vertex."""
        return self.scale * time * (math.sin(math.atan(self.sector.slope)) - math.sin(self.angle))

    def sums(self, transform: Transform, times: Sequence[arb], tolerance: float, is_real: bool) -> list[acb]:
        """The rule at times in rising order. The values of the transform serve them all.

        A node takes no more of the working precision than keeps its radius, at the first time, to about
        2^`tolerance`. So far nodes are cheap.
        """
        tolerance -= math.log2(self.step * self.count)
        most, totals = ctx.prec, [acb(0)] * len(times)
        bits, nodes = most, self.nodes(is_real)
        while batch := list(islice(nodes, _BATCH)):
            while True:
                tick()
                with precision(bits):
                    weights = [(node, transform(node) * turn) for node, turn in batch]
                    rows = [[weight * (node * t).exp() for node, weight in weights] for t in times]
                sums = [sum(row[1:], row[0]) for row in rows]
                lacking = log2(sums[0].rad()) - tolerance
                was, bits = bits, int(min(most, max(_FEWEST_BITS, bits + min(lacking + 4, 2 * bits))))
                if lacking <= 0 or was == most:
                    break
            totals = [total + part for total, part in zip(totals, sums, strict=True)]
        return [(acb(total.real) if is_real else total / 2) * self.step / arb.pi() for total in totals]

    def nodes(self, is_real: bool) -> Iterator[tuple[acb, acb]]:
        """Each s, with s'(u) / i. A real transform needs only the upper half."""
        sine, cosine = (self.scale * part for part in arb(self.angle).sin_cos())
        centre = self.sector.vertex + self.scale * arb(self.sector.slope).atan().sin()
        half = (arb(self.step) / 2).exp()
        rising, falling = acb(-sine, cosine) * half / 2, acb(sine, cosine) / half / 2
        growth, decay = half * half, 1 / (half * half)
        for _ in range(self.count):
            node, turn = centre + rising - falling, (rising + falling) * _DOWN
            yield node, turn
            if not is_real:
                yield node.conjugate(), turn.conjugate()
            rising, falling = rising * growth, falling * decay

    def error(self, time: arb) -> arb:
        """A ball round 0 that holds the modulus of what `sums` misses."""
        sector, scale, step = self.sector, arb(self.scale), arb(self.step)
        steepest, angle, flattest = arb(sector.slope).atan(), arb(self.angle), arb(self.flattest)
        level = sector.level + sector.vertex * time + scale * (time + sector.rate) * steepest.sin()
        left, middle, right = (scale * (time * a.sin() - sector.rate) for a in (steepest, angle, flattest))
        beyond = (self.count + 0.5) * step
        fall = step * (middle * beyond.sinh() - 1)
        if not (right > 0 and fall > 0 and flattest < angle < steepest):
            return arb.nan()

        def edge(decay: arb, gap: arb) -> arb:
            return (
                (level - decay).exp() * (1 / decay + (arb.pi() / (2 * decay)).sqrt()) * edge_weight(gap, step)
            )

        tail = step * beyond.cosh() * (level - middle * beyond.cosh()).exp() / -(-fall).expm1()
        return (scale / arb.pi()) * (
            error_term("laplace.left_edge", edge(left, steepest - angle))
            + error_term("laplace.right_edge", edge(right, angle - flattest))
            + error_term("laplace.far_nodes", tail)
        )
