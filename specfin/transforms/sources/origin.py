"""Integrals of a payoff out to a finite end, from a series there. See docs/bounds/frobenius.md."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial

import sympy as sp
from flint import acb, acb_mat, arb

from specfin.models.base import Model
from specfin.numbers import decide
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact
from specfin.solutions.domain import Domain, Systems
from specfin.solutions.ends import free_distance, start_at
from specfin.solutions.frobenius import Frobenius
from specfin.solutions.stepped import equation_of
from specfin.symbolic.germs import Germ, Unexpandable
from specfin.taylor import Taylor
from specfin.transforms.sources.falling import span_of
from specfin.transforms.sources.power_series import PowerSeries, foothill
from specfin.transforms.sources.span import Integral, Span
from specfin.transforms.sources.tail import Fading, Tail, square_norm_beyond

_MOST_HALVINGS = 200
_DEAREST_CLIMB = 640  # bits: up to here one long series is quicker than a short one and steps


@lru_cache(maxsize=256)
def _germ(model: Model, curve: sp.Expr, side: int) -> Germ | None:
    """A curve's, at an end where a series starts, if its product with the own solution is integrable."""
    if (start := start_at(model, side)) is not None:
        with suppress(Unexpandable, decide.Undecided):
            if (germ := start.germ(curve)).terms and start.integrates(germ.power):
                return germ
    return None


@dataclass(frozen=True)
class EndSeries:
    """The P with (s - G) P = curve whose flux with an end's own solution vanishes there, out to `reach`."""

    model: Model
    curve: sp.Expr
    reach: Exact
    side: int

    def near(self, systems: Systems) -> tuple[Exact, acb, acb]:
        """A point at which the series is quick, with P and P' there."""
        series = self._frobenius.at(systems.s)[1]
        return series.point, *(series.value(systems.s, series.point, order) for order in (0, 1))

    def value(self, systems: Systems) -> tuple[acb, acb]:
        """P and P' at `reach`."""
        point, value, slope = self.near(systems)
        if point == self.reach:
            return value, slope
        column = self._steps(point).at(systems.s).transfer(point, self.reach) * acb_mat(
            [[value], [slope], [1]]
        )
        return column[0, 0], column[1, 0]

    @cached_property
    def _frobenius(self) -> Frobenius:
        start, germ = start_at(self.model, self.side), _germ(self.model, self.curve, self.side)
        assert start is not None and germ is not None
        top = free_distance(self.model, self.side, self.reach)
        return Frobenius(start.operator, top, germ.power + start.operator.shift, germ)

    @cached_property
    def _steps(self) -> Callable[[Exact], Taylor]:
        equation = equation_of(Domain(self.model), self.curve)
        return cache(lambda point: Taylor(equation, *(self.reach, point)[:: self.side]))


def has_series(model: Model, curve: sp.Expr, side: int) -> bool:
    """Whether a series gives the integral of a curve out to the end on one side."""
    return _is_short(model, curve, side) if start_at(model, side) is None else bool(_germ(model, curve, side))


def _is_short(model: Model, curve: sp.Expr, side: int) -> bool:
    return side < 0 and Domain(model).has_formulas and PowerSeries.applies(model, curve)


def series_to(model: Model, curve: sp.Expr, point: Exact, side: int) -> EndSeries | PowerSeries:
    if _is_short(model, curve, side):
        return PowerSeries(model, curve, point)
    return EndSeries(model, curve, point, side)


class Origin(Integral):
    """The flux of a series, after a span if the series is slow at `inner`, or cancels."""

    @cached_property
    def series(self) -> EndSeries | PowerSeries:
        if not _is_short(model := self.domain.model, self.curve, self.side):
            return EndSeries(model, self.curve, self.inner, self.side)
        return PowerSeries.towards(model, self.curve, foothill(self.domain, self.inner, _DEAREST_CLIMB))

    def value(self, systems: Systems) -> acb:
        if self._is_remote(systems.s) and self._tail:
            return self._tail.value(systems)
        tries: list[tuple[Exact, acb]] = []

        def near(found: Systems) -> acb:
            point, *pair = self.series.near(found)
            tries.append((point, -self.side * self.flux(found, point, *pair)))
            return tries[-1][1]

        if (bits := self.accuracy(systems)) <= 0:
            return acb("nan")
        self._sharpener(systems, near, bits)  # the flux cancels, so it is kept from the higher precision
        if not tries:
            near(systems)
        point, total = tries[-1]
        return total if point == self.inner else total + self._span(point).value(systems)

    def _is_remote(self, s: acb) -> bool:
        """Whether the integrand is gone half way to the end. The series would cancel by far more."""
        if s.imag.contains(0) or not (self.domain.has_formulas and decide.is_finite(self.outer)):
            return False
        return self._half.fades(s)

    @cached_property
    def _half(self) -> Fading:
        return Fading(self.domain, self.curve, self.inner, (self.inner + self.outer) / 2)

    @cached_property
    def _tail(self) -> Tail | None:
        """None unless its bound for the rest holds from the start."""
        tail = Tail(self.domain, self.curve, self.inner, self.outer)
        return tail if tail.starts_within(0) else None

    @cached_property
    def square_norm(self) -> arb:
        for halvings in range(1, _MOST_HALVINGS):
            edge = self.outer + (self.series.reach - self.outer) / 2**halvings
            beyond = square_norm_beyond(self.domain, self.curve, edge, self.outer)
            if beyond.is_finite():
                near = self._span(edge).square_norm
                if beyond <= 256 * near or halvings > 8:  # else the envelope may be far too generous
                    return near + beyond
        raise PrecisionError("the payoff's norm converges too slowly")

    @cached_property
    def _span(self) -> Callable[[Exact], Span]:
        """A span keeps its steps for the next s."""
        return cache(partial(span_of, self.domain, self.curve, self.inner))
