"""The two solutions between two barriers, from the Taylor method instead of special functions."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp
from flint import acb, acb_mat, arb, ctx

from specfin.numbers.context import tick
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball
from specfin.spectral.taylor import Equation, Flow, Taylor
from specfin.symbolic.symbols import x

if TYPE_CHECKING:
    from specfin.spectral.green import Domain, Frame


def equation_of(domain: Domain, source: sp.Expr | None = None) -> Equation:
    """G u = s u - source, for a domain's model."""
    family = domain.family
    drift, vol, killing = map(sp.sympify, (family.drift, family.vol, family.killing))
    return Equation(drift, vol, killing, tuple(domain.model.values().items()), source)


class SteppedSolutions:
    """Frames on a domain with two barriers. The scale density is 1 at the lower one."""

    def __init__(self, domain: Domain) -> None:
        for name in ("lower", "upper"):
            if getattr(domain, name) is None:
                raise InputError(
                    f"this model is solved between two barriers only, so it needs {name} and has no knock-in",
                    name,
                )
        self.domain = domain
        self.taylor = Taylor(equation_of(domain), domain.lower, domain.upper)
        self._scales: dict[Exact, tuple[int, arb]] = {}

    def at(self, s: acb) -> Frame:
        return SteppedFrame(self, self.taylor.at(s))

    def scale(self, point: Exact) -> arb:
        if point not in self._scales or self._scales[point][0] < ctx.prec:
            self._scales[point] = ctx.prec, self.taylor.scale(self.taylor.lower, point)
        return self._scales[point][1]

    def distance(self, start: Exact, stop: Exact) -> arb:
        equation = self.taylor.equation
        derivative = equation.vol.diff(x)

        def slowness(point: acb, analytic: bool) -> acb:
            tick()
            vol = acb(equation.value(equation.vol, point))
            if vol.is_finite() and vol.contains(0):  # its terms cancel: the mean value form is tighter
                slope = equation.value(derivative, point)
                vol = equation.value(equation.vol, point.mid()) + slope * (point - point.mid())
            return 1 / vol

        return abs(acb.integral(slowness, ball(start), ball(stop)).real) * arb(2).sqrt()


class SteppedFrame:
    """`left` and `right` vanish at their barriers, where their slopes are plus and minus the scale density.

    So they, and their Wronskian, are entire in s.
    """

    def __init__(self, solutions: SteppedSolutions, flow: Flow) -> None:
        self._solutions, self._flow = solutions, flow
        self._known: dict[tuple[Exact, Exact], acb_mat] = {}

    def left(self, point: Exact, order: int = 0) -> acb:
        return self._from(self._solutions.taylor.lower, point, order)

    def right(self, point: Exact, order: int = 0) -> acb:
        return -self._from(self._solutions.taylor.upper, point, order)

    @cached_property
    def wronskian(self) -> acb:
        return self.left(self._solutions.taylor.upper)

    def _from(self, barrier: Exact, point: Exact, order: int) -> acb:
        matrix = self._known.get((barrier, point))
        if matrix is None:
            matrix = self._known[barrier, point] = self._flow.transfer(barrier, point)
        return matrix[order, 1] * self._solutions.scale(barrier)
