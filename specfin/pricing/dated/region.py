"""The interval on which a recursion runs, and a bound on the claim's value where it is cut off."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import Literal, NamedTuple

import sympy as sp
from flint import arb

from specfin.models.boundaries import SIDES, require_regular, written
from specfin.models.lyapunov import Half, half_for
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, log2
from specfin.pricing.dated.schedule import Schedule
from specfin.pricing.dated.tail import Tail
from specfin.pricing.reductions.far_cut import inside
from specfin.pricing.reductions.far_edge import far_edge
from specfin.symbolic.growth import Unbounded
from specfin.symbolic.suprema import supremum
from specfin.symbolic.symbols import x

_BOUND_BITS = 64
_NEAR = 6.0  # in e-folds of the distance: an end that can be solved for is cut off only as near as this


class TooNear(PrecisionError):
    """An end at which the equation has no power series is too near to be cut off."""


class Border(NamedTuple):
    """A cut pays nothing, or what its `tail` says."""

    point: Exact
    kind: Literal["cut", "barrier", "regular", "singular"]
    tail: Tail | None = None

    @property
    def is_cut(self) -> bool:
        return self.kind == "cut"


class Region:
    """For paths that start from `low` to `high`."""

    def __init__(self, schedule: Schedule, low: Exact, high: Exact) -> None:
        self.schedule, self.problem, self.starts = schedule, schedule.problem, (low, high)
        self.ends = tuple(schedule.generators[0].end(side).point for side in SIDES)
        self.own = cache(self._own)
        self.barriers = self.problem.lower, self.problem.upper
        watched = self.barriers if self.problem.dates is None else (None, None)
        self.limits = tuple(end if b is None else b for b, end in zip(watched, self.ends, strict=True))

    def border(self, side: int, bits: int, start: Exact | None = None) -> Border:
        """One that changes the value by about 2^-bits, from the outermost start or from `start`."""
        limit, own = self.limits[side > 0], self.own(side)
        start = self.starts[side > 0] if start is None else start
        point = self.reach(side, start, self.problem.time, bits)
        if side < 0 and self.schedule.dividends:
            point = self._after_dividends(point, start, bits, own is None)
        if point is not None:
            return Border(point, "cut")
        if own is None:
            for generator in self.schedule.generators:
                require_regular(generator.model, *self.limits)  # the likelier cause
            raise TooNear(
                f"with dates, the {SIDES[side]} end, {written(limit)}, must be cut off under this model, and "
                "paths that come near it matter to these digits"
            )
        return Border(limit, own)  # type: ignore[arg-type]

    def reach(self, side: int, start: Exact, time: Exact, bits: float) -> Exact | None:
        """A point that no model is likely to pass in this time, or None if the limit is too near."""
        if start == (limit := self.limits[side > 0]):
            return None
        start, nats, points = inside(start, self.limits), bits * LN2, []

        def needed(point: arb) -> float:
            return nats + self.rise(point, side)

        furthest = {None: 4 * nats, "barrier": math.inf}.get(self.own(side), _NEAR)
        for generator in self.schedule.generators:
            edge = far_edge(generator.coefficients, side, start, float(time), needed, furthest, limit)
            if edge is None:
                return None
            points.append(edge.point)
        return (decide.least if side < 0 else decide.greatest)(*points)

    def _after_dividends(self, point: Exact | None, start: Exact, bits: int, must: bool) -> Exact | None:
        """A dividend may leave any price, however small, if the price can fall to that dividend."""
        drop = 3 * sum(self.schedule.dividends) / 2
        if point is not None and decide.less(self.limits[0], point - drop):
            return point - drop
        if point is None or not must:
            return None
        stretches = self.schedule.stretches
        last = max(place for place, stretch in enumerate(stretches) if stretch.dividend != 0)
        time = sum(stretch.time for stretch in stretches[: last + 1])
        for eighths in range(8, 0, -1):  # of the bits, which the way down to the dividends takes
            lowest = self.reach(-1, start, time, bits * eighths / 8)
            if lowest is not None and decide.less(drop, lowest):
                return decide.least(point, lowest - drop) / 2 ** math.ceil(2 + bits * (1 - eighths / 8))
        return point / 2**bits

    def _own(self, side: int) -> str | None:
        """What the limit itself would be as a border, if it can serve."""
        generators = self.schedule.generators
        if self.limits[side > 0] != self.ends[side > 0]:
            return "barrier"
        if all(generator.is_regular(side) for generator in generators):
            return "regular"
        if decide.is_infinite(self.ends[side > 0]) and not self._is_level_far_out:
            return None
        return "singular" if all(generator.singularity(side) for generator in generators) else None

    @cached_property
    def _is_level_far_out(self) -> bool:
        """Whether a cell that reaches to infinity can hold the claim."""
        far = [piece for piece in self.problem.payoff if piece.stop == sp.oo]
        is_plain = all(g.is_flat for g in self.schedule.generators) and not self.schedule.dividends
        return is_plain and all(piece.slope == piece.curve == 0 for piece in far)

    def bound(self, border: Border, side: int) -> arb:
        """Lemma B7: the most that the claim can be worth at a cut, or beyond it, at any time."""
        with precision(_BOUND_BITS):
            return (self._height * self._half(side).exponent(border.point).exp()).abs_upper()

    def excess(self, border: Border, side: int) -> int:
        """About the bits by which the value at a cut may pass that near the start."""
        if (tail := border.tail) and (size := tail.size(tail.paying)) > 0:
            return math.ceil(log2(tail.size(border.point) / size))
        return math.ceil(self.rise(border.point, side) / LN2) if border.is_cut else 0

    def rise(self, point: Exact | arb, side: int) -> float:
        with precision(_BOUND_BITS):
            return max(0.0, float(self._half(side).exponent(point) + self._growth))

    @cached_property
    def _growth(self) -> arb:
        """The logarithm of the most that the Lyapunov function and the interest add by the maturity."""
        interest = decide.least(sp.S.Zero, *(generator.level for generator in self.schedule.generators))
        rate = max(arb(0), *(self._halves[side][1] for side in SIDES))
        return (rate - ball(interest)) * ball(self.problem.time)

    @cached_property
    def _height(self) -> arb:
        problem, halves = self.problem, [self._half(side) for side in SIDES]
        total = sum(abs(ball(amount)) for amount in problem.rebates)
        total += sum(abs(ball(problem.absorbed_at(end))) for end in self.ends if decide.is_finite(end))
        try:
            for p in problem.payoff:
                total += abs(ball(p.constant))
                for factor, formula in ((p.slope, x), (sp.Integer(p.curve != 0), p.curve)):
                    if factor != 0:
                        total += abs(ball(factor)) * max(h.height(formula, p.start, p.stop) for h in halves)
        except Unbounded:
            raise InputError("payoff could not be bounded", "payoff") from None
        return total * self._growth.exp()

    def _half(self, side: int) -> Half:
        return self._halves[side][0]

    @cached_property
    def _halves(self) -> dict[int, tuple[Half, arb]]:
        with precision(_BOUND_BITS):
            return {side: self._lyapunov(side) for side in SIDES}

    def _lyapunov(self, side: int) -> tuple[Half, arb]:
        """One model's Lyapunov function that serves them all, and its rate of growth."""
        limit, all_coefficients = self.limits[side > 0], [g.coefficients for g in self.schedule.generators]
        far = [
            p for p in self.problem.payoff if decide.compare(p.stop if side > 0 else p.start, limit) != -side
        ]
        paid = frozenset(f for p in far for f in (p.curve, x ** int(p.slope != 0))) - {0, 1}
        centre = inside(self.starts[0], self.limits)
        for coefficients in all_coefficients:
            with suppress(Unbounded):
                half = half_for(Half(coefficients, side, centre, limit, self.problem.time), paid, False)
                if side < 0 and self.schedule.dividends and half.last != 0:
                    break  # a dividend would raise it
                if (growth := _growth(half, all_coefficients)).is_finite():
                    return half, growth
        raise InputError(
            f"the payoff grows, or the rate falls, too fast towards {written(limit)} under this model: "
            "there is no finite price, or none that can be bounded",
            "payoff",
        )


def _growth(half: Half, models: Sequence) -> arb:
    others = (replace(half, coefficients=own) for own in models if own != half.coefficients)
    rates = [
        supremum(other.excess(gauge, theta), inner, outer, 1 / float(half.time))
        for other in others
        for inner, outer, gauge in half.zones
        for theta in {half.first, half.last}
    ]
    return max([half.growth, *rates])
