"""The integral of one solution over another. docs/bounds/lookbacks.md, Lemma X1, proves its error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from flint import acb, arb, ctx

from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, log2
from specfin.taylor.batch import current_batch
from specfin.taylor.equation import Disc, Equation
from specfin.taylor.flat import flats
from specfin.taylor.march import Passage, Stride
from specfin.taylor.mesh import Mesh
from specfin.taylor.near import Near, norm
from specfin.taylor.panel import ONE, Panel, adaptive
from specfin.taylor.slow import SlowPassage, slow_steps

_GUARD_BITS = 24
_SPARE_BITS = 32
_MARGIN_BITS = 8
_FEWEST_BITS = 20
_STEEPEST = 11  # e-folds in a half-step


class Quotient:
    """∫ v / u |dx| from each of the `starts` to `stop`.

    G u = s u, and u grows from the first start. v is 1, or else (s - G) v is the source and v(stop) = 0.
    """

    def __init__(self, equation: Equation, starts: Sequence[Exact], stop: Exact) -> None:
        self.equation, self.starts, self.stop, self._routes = equation, starts, stop, list[_Route]()

    def __call__(self, s: acb, u: Sequence[acb], v: Sequence[acb] | None = None) -> list[acb]:
        """From the values and the slopes at the first start. Any multiple of u may be added to that v."""
        # A far node of a contour is given fewer bits than the working precision, as it needs no more.
        known = min(max(part.rel_accuracy_bits() for part in pair) for pair in (u, v or u))
        bits = max(_GUARD_BITS, min(ctx.prec, 4 + known))
        route = self._route(s, bits)
        bits += len(route.strides).bit_length()
        with precision(bits + _GUARD_BITS):
            stages, rest = route.march(s, u, v, bits)
            return _sums(stages, rest, route.firsts, bits) if rest.is_finite() else [rest] * len(self.starts)

    def _route(self, s: acb, bits: int) -> _Route:
        """A contour's nodes share one."""
        size = float(s.abs_upper())
        serving = (r for r in self._routes if size <= r.disc.radius and bits + _MARGIN_BITS <= r.bits)
        if (route := min(serving, key=lambda r: r.bits * len(r.strides), default=None)) is None:
            batch = current_batch()
            size = batch.largest if batch and size <= batch.largest else max(2 * size, 2.0**-20)
            self._routes.append(
                route := _Route(self, Disc.about(arb(0), math.log2(size)), bits + _SPARE_BITS)
            )
        return route


class _Stage(NamedTuple):
    """A panel on which v is `above` and u is `scale` times `below`, and about log2 of ∫ 1/u over it."""

    panel: Panel
    below: Near
    scale: acb
    weight: float
    bits: int
    above: Near = ONE


class _Route:
    """Short steps, on which a solution's terms cancel little. Along a strong drift, long ones follow."""

    def __init__(self, quotient: Quotient, disc: Disc, bits: int) -> None:
        equation, (start, *knots), stop = quotient.equation, quotient.starts, quotient.stop
        side, self.disc = decide.compare(stop, start), disc
        slow = slow_steps(equation, quotient.starts[-1], stop, disc, bits)
        low, high = (start, slow[0].entry if slow else stop)[::side]
        mesh = Mesh(equation, low, high, disc, bits, knots=knots, steepest=_STEEPEST, towards=side)
        self.bits, self.strides = mesh.bits, [Stride(step, side) for step in mesh.steps[::side]]
        self._slow = [(step, Panel(step.form, step.centre, step.half, step.bits)) for step in slow]
        self._side, self._flats = side, {} if slow else flats(mesh.steps[::side], side)
        before = map(mesh.index, knots)
        self.firsts = [0, *(n + 1 if side > 0 else len(mesh.steps) - 1 - n for n in before)]
        with precision(mesh.working_bits):  # log2 of the length of the levels that an error passes to
            ends = (stride.entry if equation.source is None else start for stride in self.strides)
            self._reaches = [log2(ball(stop - end)) for end in ends]

    def march(self, s: acb, u: Sequence[acb], v: Sequence[acb] | None, bits: int) -> tuple[list[_Stage], acb]:
        """And the integral beyond them, or nan if the bits run out. Far levels get fewer."""
        slope, scale, peak = u[1] / u[0], _Product(u[0]), -math.inf
        lead = acb(0) if v is None else v[1] - v[0] * slope
        stages, passages = list[_Stage](), list[Passage | SlowPassage]()
        for index, (stride, reach) in enumerate(zip(self.strides, self._reaches, strict=True)):
            height, (own, quickest) = log2(scale.value), stride.folds(s)
            needed = min(bits, bits + reach - height - peak)
            if (
                index >= self.firsts[-1]
                and (flat := self._flats.get(index))
                and flat.bits > needed - _GUARD_BITS
            ):
                rest = flat.integral(s, self._side * slope)
                allowed = max(peak + height, log2(rest)) - bits + 2 * _MARGIN_BITS
                if rest.is_finite() and log2(rest.rad()) < allowed:
                    return stages, rest / scale.value
            needed = math.ceil(max(_FEWEST_BITS, needed) + 2 * own / LN2) + _MARGIN_BITS
            working = needed + math.ceil(quickest / LN2) * (1 if v is None else 2) + _MARGIN_BITS
            with precision(working):
                passages.append(passage := stride.cross(s, needed, slope, lead))
                slope, lead, below = passage.slope * stride.out, passage.lead * stride.out, passage.rising()
            if not (slope.is_finite() and passage.growth.rel_accuracy_bits() > 2):
                return [], acb("nan")
            weight = -min(log2(stride.into), log2(stride.out * passage.growth)) - height - math.log2(1 + own)
            stages.append(_Stage(stride.panel, below, scale.value, weight, working))
            scale.multiply(passage.growth)
            peak = max(peak, weight) if index >= self.firsts[-1] else peak
        for step, panel in self._slow:
            with precision(step.bits):
                passages.append(long := SlowPassage(step, s / self.disc.radius, slope, lead))
            slope, lead = long.slope, long.lead
            if not slope.is_finite():
                return [], acb("nan")
            weight = log2(step.half / scale.value) - min(0, log2(long.growth))
            stages.append(_Stage(panel, long.rising(), scale.value, weight, step.bits))
            scale.multiply(long.growth)
        return stages if v is None else _paid(stages, passages, scale.value), acb(0)


class _Product:
    """One of many complex balls. Their errors are kept apart, since each turn would widen them."""

    def __init__(self, first: acb) -> None:
        self.value, self._middle, self._errors = first, first.mid(), first / first.mid()

    def multiply(self, factor: acb) -> None:
        whole = self._middle * factor
        self._middle = whole.mid()
        self._errors *= whole / self._middle
        self.value = self._middle * self._errors


def _paid(stages: list[_Stage], passages: list[Passage | SlowPassage], last: acb) -> list[_Stage]:
    """With v, from the stop back. Forwards, its error would grow as u does."""
    ratio, found = acb(0), []  # v / u
    for stage, passage in zip(stages[::-1], passages[::-1], strict=True):
        ratio, last = ratio - passage.left / last, stage.scale
        with precision(stage.bits):
            found.append(stage._replace(above=passage.paid(ratio * last)))
    return found[::-1]


def _sums(stages: list[_Stage], rest: acb, firsts: list[int], bits: int) -> list[acb]:
    """The integrals from some of the stages on, each to so many bits."""
    sizes = [stage.weight + log2(norm(stage.above.polynomial)) for stage in stages]
    total, totals = rest, []
    for first, last in reversed(list(pairwise([*firsts, len(stages)]))):
        allowed = max([log2(rest), *sizes[first:]]) - bits
        for stage, size in zip(stages[first:last], sizes[first:last], strict=True):
            if total.is_finite():
                with precision(math.ceil(min(stage.bits, max(0, size - allowed) + 2 * _GUARD_BITS))):
                    part = adaptive(stage.panel, stage.above, stage.below, allowed + log2(stage.scale))
                total += part / stage.scale
        totals.append(total)
    return totals[::-1]
