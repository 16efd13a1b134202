"""The nearest cut whose error Chernoff's bound proves to be small: Lemma B9."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import sympy as sp
from flint import acb, arb

from specfin.models.generator import Ratios
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import LN2, log2
from specfin.pricing.dated.expansion import largest
from specfin.pricing.dated.reaching import chernoff
from specfin.pricing.dated.region import Border, Region
from specfin.pricing.dated.tail import Tail, tail_of
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

_BITS = 256
_DOOMED_BITS = 4
_MOST_SPANS, _USUAL_SPANS = 800, 32
_UNEVEN = 1.25  # the most that the variance should change by on a span
_NEAR = 1 / 64  # of the distance: an end that can be solved for is cut off only as near as this


class Span(NamedTuple):
    """An interval, with lower bounds on it for every model's ratios, and for minus the tilt."""

    low: arb
    high: arb
    up: arb
    down: arb
    loss: arb
    inertia: arb


@dataclass(frozen=True)
class Cut:
    """The process has `tries` of this `time` to cross the `spans`, and then to come back to the `tail`'s."""

    region: Region
    side: int
    spans: Sequence[Span]
    time: Exact
    tries: int
    tail: Tail | None

    @property
    def border(self) -> Border:
        return Border(rational(self.spans[-1][self.side > 0]), "cut", self.tail)

    @property
    def stake(self) -> Exact:
        """Where the claim's value is in doubt."""
        return self.tail.paying if self.tail else self.border.point

    def error(self, floor: arb) -> arb:
        """If no rate between the cuts is below -`floor`, but for its constant part."""
        with precision(_BITS):
            size = self.region.bound(Border(self.stake, "cut"), self.side)
            size += self.tail.size(self.stake) if self.tail else 0
            chance = self.exponent(floor, is_proved=True).exp()
            if self.tail and self.tail.lingering != 0:
                chance += error_term(
                    "dates.lingering", chance + self.tail.lingering * self._added(floor).exp()
                )
            return size * abs(chance)

    def exponent(self, floor: arb, is_proved: bool = False) -> arb:
        """The logarithm of the discounted chance."""
        schedule, side = self.region.schedule, self.side
        drop = ball(sum(schedule.dividends, sp.S.Zero))
        legs = [_leg(self.spans, side, drop, floor)]
        if self.tail:
            paying = ball(self.tail.paying)
            beyond = [span for span in self.spans if side * (span[side < 0] - paying) >= 0]
            legs.append(_leg(beyond[::-1], -side, drop, floor))
        return chernoff(legs, self.time, is_proved) + self._added(floor) + arb(self.tries).log()

    def _added(self, floor: arb) -> arb:
        """The logarithm of the most that negative rates add."""
        schedule = self.region.schedule
        interest = ball(decide.least(sp.S.Zero, *(generator.level for generator in schedule.generators)))
        return (floor - interest) * ball(schedule.problem.time)


def both_cuts(region: Region, bits: int) -> list[Cut | None]:
    """On each side, one that changes the value by about 2^-bits, unless the limit is too near."""
    left = _nearest(region, -1, bits, arb(0))
    return [left, _nearest(region, 1, bits, _floor(left.spans[-1], arb(0)) if left else arb(0))]


def _floor(span: Span, least: arb) -> arb:
    """About how far below 0 the rate has been."""
    return least.max(-span.loss / span.inertia).upper()


def _nearest(region: Region, side: int, bits: int, floor: arb) -> Cut | None:
    schedule, start, barrier = region.schedule, region.starts[side > 0], region.barriers[side > 0]
    routes = [(start, schedule.problem.time, 1)]
    if barrier is not None and schedule.problem.dates is not None:  # a claim that is alive was so on a date
        alive = (decide.least if side < 0 else decide.greatest)(start, barrier)
        routes.insert(0, (alive, decide.greatest(*set(schedule.gaps)), len(schedule.gaps)))
    tail, best = tail_of(schedule, side, start, bits + _DOOMED_BITS), None
    with precision(_BITS):
        for origin, time, tries in routes:
            limit = region.limits[side > 0] if best is None else best.border.point
            walk = _spans(region, side, origin, limit, time, bits)
            best = _first(Cut(region, side, [], time, tries, tail), walk, bits, floor) or best
    return best


def _first(plan: Cut, walk: Iterator[tuple[Span, float]], bits: int, floor: arb) -> Cut | None:
    """The first cut that serves, with the tail or without. Each is tried again once it may have enough."""
    tails, side, spans = [None, plan.tail] if plan.tail else [None], plan.side, []
    lacks = [bits * LN2 / 2 for _ in tails]
    for span, gain in islice(walk, _MOST_SPANS):
        spans.append(span)
        floor, lacks = _floor(span, floor), [nats - gain for nats in lacks]
        for place, tail in enumerate(tails):
            if lacks[place] <= 0:
                cut = replace(plan, spans=spans, tail=tail)
                lacks[place] = float(cut.exponent(floor)) + bits * LN2 + cut.region.rise(cut.stake, side)
                if lacks[place] <= 0 and decide.compare(cut.stake, cut.border.point) != side:
                    return cut
    return None


def _spans(
    region: Region, side: int, origin: Exact, limit: Exact, time: Exact, bits: int
) -> Iterator[tuple[Span, float]]:
    """Outwards from the origin, each with about the most that it adds to the exponent, there and back."""
    if decide.compare(limit, origin) != side or origin == region.limits[side < 0]:
        return
    models = [Ratios.of(*generator.coefficients[:3]) for generator in region.schedule.generators]
    functions = [[compile_function(ratio, (x,)) for ratio in ratios] for ratios in models]
    end, rate, point = region.limits[side > 0], bits * LN2 / ball(time), ball(origin)
    steepest = min((acb(own[2](acb(point))).real * rate).sqrt().upper() for own in functions)
    if not (steepest > 0 and steepest.is_finite()):
        return
    size = usual = log2(2 * bits * LN2 / _USUAL_SPANS / steepest)
    grain = arb(2) ** math.floor(size - 8)
    point = side * (side * point / grain).upper().ceil() * grain
    while size > usual - 64:
        tick()
        grain = math.floor(size) - 3
        far = (point + side * math.floor(2 ** (size - grain)) * arb(2) ** grain).mid()
        is_inside = decide.is_infinite(limit) or side * (ball(limit) - far) > 0
        if far == point or not (is_inside or limit == region.ends[side > 0]):
            return
        width, whole = abs(far - point), acb(point.union(far))
        found = [[acb(f(whole)).real for f in own] for own in functions] if is_inside else []
        if not (found and all(own[2] > 0 and largest(own).is_finite() for own in found)):
            size -= 1
            continue
        tilts, losses, inertias = zip(*found, strict=True)
        bounds = [min(map(arb.lower, own)) for own in (tilts, [-t for t in tilts], losses, inertias)]
        gain = float(width * (largest(tilts) ** 2 + 4 * (abs(bounds[2]) + rate * bounds[3])).sqrt())
        unevenness = max(float((own.upper() / own.lower()).log()) for own in inertias) / math.log(_UNEVEN)
        excess = max(unevenness, gain * _USUAL_SPANS / (4 * bits * LN2), 0.5)
        if excess > 1.25 and size > usual - 10:  # a jump in the variance is crossed in a short span
            size -= min(math.log2(excess), 2)
            continue
        yield Span(*sorted((point, far)), *bounds), gain
        left = abs(ball(origin) / far if decide.is_infinite(end) else (ball(end) - far) / ball(end - origin))
        if left < _NEAR and region.own(side):
            return
        point, usual, size = far, size, size - min(math.log2(excess), 0.5)


def _leg(spans: Sequence[Span], way: int, drop: arb, floor: arb) -> list[tuple[arb, ...]]:
    """Lemma O7's stretches, for the rate plus `floor`.

    Downwards they serve the state less the dividends to come, which are `drop` at most.
    """
    stretches, last, first = [], None, 0
    for place, span in enumerate(spans):
        bounds: Sequence[arb] = span[2:]
        if way < 0 and drop != 0:
            if not (top := span.high + drop) <= spans[0].high:
                continue
            while spans[first].low >= top:
                first += 1
            bounds = [min(column) for column in zip(*(s[2:] for s in spans[first : place + 1]), strict=True)]
        up, down, loss, inertia = bounds
        width = span.high - span.low
        scaled = (up if way > 0 else down) * width, (loss + floor * inertia) * width**2, inertia * width**2
        tilt, loss, inertia = map(arb.lower, scaled)
        stretches.append((width / (width if last is None else last), tilt, loss.max(0), inertia))
        last = width
    return stretches
