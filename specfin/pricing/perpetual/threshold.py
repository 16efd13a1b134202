"""The root of the smooth-pasting condition, enclosed by a change of sign."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp
from flint import arb, ctx

from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.decide import absolute, less
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import GUARD_BITS, LN2, escalate, log2, sharp, shortfall
from specfin.pricing.perpetual.solution import Solution

# The threshold is sought from exp(-_WIDEST) to exp(_WIDEST) times the size of the strike away from it.
_WIDEST = 2**15
_ROUGH_BITS = 16
_LEAST_BITS = 128  # fewer are no cheaper, and blur a large argument


class Probe(NamedTuple):
    """`gap` is negative before the threshold. `step` is Newton's, and `room` its yardstick."""

    point: arb
    value: arb
    held: arb
    gap: arb
    step: arb
    room: arb
    is_convex: bool


class Remote(Exception):
    """The threshold lies too far out to be placed, or to matter. `best` gives the ratio's supremum."""

    def __init__(self, early: arb, best: Callable[[], arb]) -> None:
        self.early, self.best = early, best


class Threshold:
    """The one level between the strike and `end` at which (payoff - `held`) / u is flat.

    `held` gives a second solution and its slope, and both rise towards `end`. A function that is no
    solution gives its curvature too. The level is sought in the logarithm of its distance from the strike,
    over that from a finite `end`. Unless `rises`, the solution may be any positive one.
    With `may_be_remote`, `end` is the model's own, and the search may raise `Remote`.
    """

    def __init__(
        self,
        solution: Solution,
        strike: Exact,
        end: Exact,
        held: Callable[[arb], Sequence[arb]] | None = None,
        rises: bool = True,
        may_be_remote: bool = False,
    ) -> None:
        self.reach = solution.reach if may_be_remote else math.inf
        self.solution, self.strike, self.end, self.held, self.rises = solution, strike, end, held, rises
        self.side = 1 if less(strike, end) else -1
        self.place, self.early, self.late = arb(-1), arb.neg_inf(), arb.pos_inf()

    def peak(self) -> tuple[arb, arb, arb]:
        """Points just before and just past the level, and the ratio's value there."""
        before, after = self.bracket()
        level, held, value = before.point.union(after.point), before.held, before.value
        if not self.rises:
            held, value = self.held(level)[0] if self.held else arb(0), self.solution(level)[0]
        return before.point, after.point, (self.side * (level - ball(self.strike)) - held) / value

    def bracket(self) -> tuple[Probe, Probe]:
        """Probes just before the threshold and just past it, as close as the working precision allows."""
        target, bits = ctx.prec, _ROUGH_BITS
        reach = max(self.reach, LN2 * (target + 2 * GUARD_BITS))
        stride, moves = 1, [math.inf, math.inf]
        while True:
            tick()
            with precision(target + 2 * GUARD_BITS + math.ceil(1.5 * abs(float(self.place)))):
                probe = self._probe(self._point(self.place), bits)
                reached = log2(probe.room) - log2(probe.step)
                better = (probe.point - probe.step).mid()
                if bits > target and reached > target / 2 + 8:
                    offset = self.side * probe.room.mid() * arb((1, -target))
                    before, after = (self._probe((better + k * offset).mid(), bits) for k in (-1, 1))
                    if before.gap < 0 < after.gap:
                        self.place = self._place(better)
                        return before, after
                if probe.gap < 0:
                    self.early = self.place
                    if self.place >= reach and not self.late.is_finite():
                        self._give_up_at(probe, target + GUARD_BITS)
                elif probe.gap > 0:
                    self.late = self.place
                place, bounded = self._place(better), (self.late - self.early).is_finite()
                longest = min(moves[-2] / 2, math.inf if bounded else 4 * stride)
                if not (self.early < place < self.late and log2(place - self.place) < math.log2(longest)):
                    onward = self.place + (stride if probe.gap < 0 else -stride)
                    place = self.place if probe.gap.contains(0) else onward
                    place, stride = ((self.early + self.late) / 2 if bounded else place).mid(), 2 * stride
                if self.place < reach < place:
                    place = arb(reach)
                if not abs(place) <= _WIDEST:
                    raise PrecisionError("no exercise threshold was found, and there may be none")
                moves.append(max(float(abs(place - self.place)), 1e-300))
                self.place, bits = place, math.ceil(min(max(bits, 4 * reached + 16), target + 8))

    def _give_up_at(self, probe: Probe, bits: int) -> None:
        """Raise `Remote` if what is still to be had past a probe is below so many bits. Lemma P5."""
        point, paid = probe.point, self.side * (probe.point - ball(self.strike))
        if decide.is_finite(self.end):
            more = abs(ball(self.end) - point)
        elif probe.is_convex and self._stays_convex(point):
            more = -probe.gap
        else:
            return
        if more < paid * arb((1, -bits)):
            raise Remote(point, lambda: paid.union(paid + more) / sharp(lambda: self.solution(point)[0]))

    def _stays_convex(self, point: arb) -> bool:
        """Whether waiting loses at a point, where a rate that varies is not negative."""
        u = self.solution
        is_discounted = u.family.killing == 0 or u.curvature(point, arb(1), arb(0)) >= 0
        loss = sharp(lambda: self.side * u.curvature(point, point - ball(self.strike), arb(1)), 2)
        return bool(is_discounted and loss > 0)

    def _point(self, place: arb) -> arb:
        strike = ball(self.strike)
        if decide.is_finite(self.end):
            return (ball(self.end) + (strike - ball(self.end)) / (1 + place.exp())).mid()
        return (strike + self.side * ball(absolute(self.strike) or sp.S.One) * place.exp()).mid()

    def _place(self, point: arb) -> arb:
        unit = (
            ball(self.end) - point
            if decide.is_finite(self.end)
            else self.side * ball(absolute(self.strike) or sp.S.One)
        )
        return ((point - ball(self.strike)) / unit).log().mid()

    def _probe(self, point: arb, bits: int) -> Probe:
        """Good for a Newton step to `bits` bits. The equation gives the gap's slope."""
        room = abs(point - ball(self.strike)).min(
            abs(point - ball(self.end)) if decide.is_finite(self.end) else math.inf
        )

        def compute() -> tuple[arb, arb, arb, arb]:
            value, slope = self.solution(point)
            curve, held, net, bend = self.solution.curvature(point, value, slope), arb(0), arb(1), arb(0)
            if self.held is not None:
                held, climb, *own = self.held(point)
                net, bend = (
                    1 - self.side * climb,
                    own[0] if own else self.solution.curvature(point, held, climb),
                )
            paid = point - ball(self.strike) - self.side * held
            if self.rises:
                reach = value / slope
                return value, held, paid - net * reach, reach * (net * curve / slope + self.side * bend)
            pace = slope / value  # which may vanish at the level itself
            rise = net * pace + paid * (curve / value - pace * pace) + self.side * bend
            return value, held, self.side * (paid * pace - net), self.side * rise

        def lacks(found: tuple[arb, arb, arb, arb]) -> float:
            value, _, gap, rise = found
            if not gap.is_finite():
                return math.inf
            allowed = max(log2(gap.mid()) - bits / 2, log2(rise * room) - bits)
            return max(shortfall(value, bits), shortfall(rise, bits / 2), log2(gap.rad()) - allowed)

        start = max(bits + 2 * GUARD_BITS, _LEAST_BITS) + math.ceil(max(0, log2(point / room)))
        value, held, gap, rise = escalate(compute, lacks, start)
        return Probe(point, value, held, self.side * gap, (gap / rise).mid(), room, rise > 0)
