"""An option's payoff on one lattice for its whole horizon, and the last step, between any barriers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import sympy as sp
from flint import arb, arb_poly

from specfin.claims.coupons import OnCoupons
from specfin.models.base import local_vol
from specfin.models.generator import Generator
from specfin.numbers import decide
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.polynomials import compose
from specfin.pricing.bonds.horizon import Barriers, Horizon, zero_on
from specfin.pricing.dated.exercise import exercised
from specfin.pricing.dated.lattice import Lattice, Outcome
from specfin.pricing.dated.operator import Operator
from specfin.pricing.dated.region import Border
from specfin.pricing.dated.step import Step
from specfin.pricing.dated.value import ZERO, Cell, ValueFunction


def horizon_of(option: OnCoupons, starts: Sequence[Exact]) -> Horizon:
    return Horizon(option.model, option.coupons, starts, option.time, option.rebates[0])


class Carried:
    """For barriers that lie at or very near the `levels`. Run it at its own `precision`."""

    def __init__(
        self,
        option: OnCoupons,
        borders: tuple[Border, Border],
        starts: tuple[Exact, ...],
        levels: tuple[Exact, ...],
        bits: int,
        has_greeks: bool = False,
    ) -> None:
        self.option, self.starts, self.horizon = option, starts, horizon_of(option, starts)
        breaks = [point for level in levels for point in _beside(option, level)]
        self.lattice, self.precision = self.horizon.lattice(borders, breaks, starts * has_greeks, bits)
        self.fenced = cache(lambda barriers: _Fenced(self.lattice, barriers))

    @cached_property
    def _value(self) -> ValueFunction:
        return self.horizon.value(self.lattice, self.option.sign)

    @cached_property
    def cut_error(self) -> arb:
        return self.horizon.cut_error(self.lattice)

    def today(self, barriers: Barriers, rebate: Exact) -> Outcome:
        """Lemma O2: the positive part adds nothing to an error, wherever the option is exercised."""
        lattice, first = self.fenced(barriers), self.horizon.schedule.stretches[0]
        value = lattice.kept(self._value, first.generator)
        value = exercised(value, zero_on(value, -sp.oo, sp.oo), value.size * arb(2) ** -lattice.bits)
        value = replace(
            value, segments=[[s for s in part if not s.size.is_zero()] for part in value.segments]
        )
        low, high = (ball(rebate) if border.kind == "barrier" else arb(0) for border in lattice.borders)
        start, stop = value.place(self.starts[0]), value.place(self.starts[-1])
        return lattice.earlier(value, first, (low, high), range(max(start - 1, 0), stop + 2))


def _beside(option: OnCoupons, barrier: Exact) -> list[Exact]:
    """Two simple numbers close by, so that the barrier leaves no sliver of a cell."""
    point, ends = rational(ball(barrier)), (option.model.family.left.point, option.model.family.right.point)
    width = local_vol(option.model, point) * math.sqrt(decide.least(option.time, option.coupons.tenor))
    width = min(width, *(abs(float(end - point)) for end in ends))
    step = sp.Integer(2) ** math.floor(math.log2(width / 8))
    return [(decide.floor(point / step) + shift) * step for shift in (-1, 2)]


class _Fenced(Lattice):
    """The part of a lattice between barriers, which cut two of its cells short."""

    def __init__(self, whole: Lattice, barriers: Barriers) -> None:
        vars(self).update(vars(whole))
        self._whole, self._first = whole, 0
        if barriers == (None, None):
            return
        low, high = (
            own if b is None else Border(b, "barrier") for own, b in zip(whole.borders, barriers, strict=True)
        )
        self._first = sum(decide.at_most(cell.high, low.point) for cell in whole._inner)
        cells = [cell for cell in whole._inner[self._first :] if decide.less(cell.low, high.point)]
        cells[0] = Cell(decide.greatest(cells[0].low, low.point), cells[0].high)
        cells[-1] = Cell(cells[-1].low, decide.least(cells[-1].high, high.point))
        self.borders, self._inner, self.cells = (low, high), cells, cache(self._cells)
        self.operator = cache(self._operator)
        self.step = cache(lambda generator, time: Step(self.operator(generator), time, self.bits))

    def _operator(self, generator: Generator) -> Operator:
        part = self._whole.operator(generator).between(self._first, self._first + len(self._inner) - 1)
        triples = zip(self._inner, part.cells, part.panels, strict=True)
        panels = [own if cell == old else self._panel(generator, cell) for cell, old, own in triples]
        fenced = [
            side for side, border in zip((-1, 1), self.borders, strict=True) if border.kind == "barrier"
        ]
        return replace(
            part,
            cells=self._inner,
            panels=panels,
            ends={side: end for side, end in part.ends.items() if side not in fenced},
            reflecting=tuple(side for side in part.reflecting if side not in fenced),
        )

    def kept(self, value: ValueFunction, generator: Generator) -> ValueFunction:
        """A function that has just made a step on the whole lattice."""
        cells = self.cells(generator)
        first = 0 if self.borders[0].kind != "barrier" else self._first + bool(value.cells[0].side)
        segments = value.segments[first : first + len(cells)]
        for place in (0, len(cells) - 1):
            if (cell := cells[place]) != (old := value.cells[first + place]):
                inner = arb_poly([(cell.centre - old.centre) / old.half, cell.half / old.half])
                own = value.terms(first + place).get(ZERO, arb_poly())
                segments[place] = cell.whole({ZERO: compose(own, inner)})
        low, high = (
            arb(0) if b.kind == "barrier" else v for b, v in zip(self.borders, value.stopped, strict=True)
        )
        return ValueFunction(cells, segments, (low, high), value.error)
