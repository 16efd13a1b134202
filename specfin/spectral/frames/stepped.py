"""The two solutions between two barriers, from the Taylor method instead of special functions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp
from flint import acb, arb, ctx

from specfin.models.base import require_solutions
from specfin.numbers.context import tick, time_left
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
        require_solutions(domain.model, domain.lower, domain.upper)
        self.domain = domain
        self.taylor = Taylor(equation_of(domain), domain.lower, domain.upper)
        self._scales: dict[Exact, tuple[int, arb]] = {}

    def at(self, s: acb) -> Frame:
        return SteppedFrame(self, self.taylor.at(s))

    def scale(self, point: Exact) -> arb:
        known = self._scales.get(point)
        if known is None or known[0] < ctx.prec:
            known = self._scales[point] = ctx.prec, self._scale(point)
        return known[1]

    def _scale(self, point: Exact) -> arb:
        return self.taylor.scale(self.taylor.lower, point)

    def distance(self, start: Exact, stop: Exact) -> arb:
        equation = self.taylor.equation
        derivative = equation.vol.diff(x)

        def slowness(point: acb, analytic: bool) -> acb:
            if time_left() < 0:  # an exception cannot pass through Arb's integrator, so end it quickly
                return acb(0)
            vol = acb(equation.value(equation.vol, point))
            if vol.is_finite() and vol.contains(0):  # its terms cancel: the mean value form is tighter
                slope = equation.value(derivative, point)
                vol = equation.value(equation.vol, point.mid()) + slope * (point - point.mid())
            return 1 / vol

        integral = acb.integral(slowness, ball(start), ball(stop))
        tick()
        return abs(integral.real) * arb(2).sqrt()


class SteppedFrame:
    """`left` and `right` vanish at their barriers, where their slopes are plus and minus the scale density.

    So they, and their Wronskian, are entire in s.
    """

    def __init__(self, solutions: SteppedSolutions, flow: Flow) -> None:
        self._solutions, self._flow = solutions, flow
        self._left: dict[Exact, tuple[acb, acb]] = {}
        self._right: dict[Exact, tuple[acb, acb]] = {}

    def left(self, point: Exact, order: int = 0) -> acb:
        pair = self._left.get(point)
        if pair is None:
            pair = self._left[point] = self._from(self._solutions.taylor.lower, point, 1)
        return pair[order]

    def right(self, point: Exact, order: int = 0) -> acb:
        pair = self._right.get(point)
        if pair is None:
            pair = self._right[point] = self._from(self._solutions.taylor.upper, point, -1)
        return pair[order]

    @property
    def wronskian(self) -> acb:
        return self.left(self._solutions.taylor.upper)

    def _from(self, barrier: Exact, point: Exact, sign: int) -> tuple[acb, acb]:
        matrix, slope = self._flow.transfer(barrier, point), sign * self._solutions.scale(barrier)
        return matrix[0, 1] * slope, matrix[1, 1] * slope
