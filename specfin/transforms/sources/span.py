"""Integrals of a payoff against a solution and the speed measure, between two inner points."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import sympy as sp
from flint import acb, acb_mat, arb, ctx

from specfin.numbers import decide
from specfin.numbers.balls import integral, upper_modulus
from specfin.numbers.context import precision, tick
from specfin.numbers.errors import InputError, PrecisionError, SpecfinError
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import escalate, log2, sharp, shortfall
from specfin.solutions.domain import Domain, Systems
from specfin.solutions.stepped import SteppedSystem, equation_of
from specfin.taylor import Equation, Taylor
from specfin.taylor.batch import current_batch

NORM_BITS = 64
_LOOSEST_BITS = 8  # by which a square norm may exceed its midpoint estimate
_SPARE_BITS = 16
_MOST_CELLS, _MOST_SLOPES = 4000, 200


class Sharpener:
    """Raises the precision for one value, which is cheaper than raising it for every Taylor step.

    What the value lost at one s is the guess for the next.
    """

    def __init__(self) -> None:
        self._lost = 0.0

    def __call__(self, systems: Systems, measure: Callable[[Systems], arb | acb], bits: int) -> Systems:
        """Fundamental systems at the same s, on which `measure` has about `bits` bits."""
        if not systems.s.is_exact():
            return systems
        usual, wanted = ctx.prec, bits - _SPARE_BITS - bits // 8

        def lacks(found: Systems) -> float:
            if math.isfinite(missing := shortfall(measure(found), wanted)):
                self._lost = max(0, ctx.prec - wanted + missing)
            return missing

        start = usual if wanted + self._lost <= usual else math.ceil(bits + 1.1 * self._lost)
        return escalate(lambda: systems if ctx.prec == usual else Systems(systems.s), lacks, start)


class _Ration:
    """The bits to spend on an integral, along a contour or else at one s.

    Where a special function makes a caller double the precision, the solutions end up with many more bits
    than it first asked for. It gets more of those only if it asks again at the same s.
    """

    def __init__(self) -> None:
        self._occasion: object = None
        self._node, self._bits, self._spent_at = 0j, 0, math.inf

    def __call__(self, s: acb, kept: int) -> int:
        node, batch = complex(s), current_batch()
        if (batch or node) != self._occasion or kept + 2 * _SPARE_BITS > ctx.prec:
            self._occasion, self._bits = batch or node, ctx.prec
        elif node == self._node and ctx.prec > self._spent_at:
            self._bits += min(ctx.prec - int(self._spent_at), self._bits // 2 + 2 * _SPARE_BITS)
        self._node, self._spent_at = node, ctx.prec if kept >= self._bits else math.inf
        return min(kept, self._bits)


@dataclass(frozen=True)
class Integral:
    """∫ u curve dm from `inner` out to `outer`, where u meets the condition on that side."""

    domain: Domain
    curve: sp.Expr
    inner: Exact
    outer: Exact

    @cached_property
    def side(self) -> int:
        return 1 if decide.less(self.inner, self.outer) else -1

    def solution(self, systems: Systems) -> Any:
        system = systems[self.domain]
        return system.right if self.side > 0 else system.left

    def value(self, systems: Systems) -> acb:
        raise NotImplementedError

    @property
    def square_norm(self) -> arb:
        """An upper bound of ∫ curve² dm."""
        raise NotImplementedError

    def accuracy(self, systems: Systems) -> int:
        """The bits that the solutions keep at `inner`. Those they lose are not worth Taylor steps."""
        system = systems[self.domain]
        if isinstance(system, SteppedSystem) or self.domain.own_end(self.inner):
            return ctx.prec
        kept = min(ctx.prec, *(u(self.inner).rel_accuracy_bits() for u in (system.left, system.right)))
        return self._ration(systems.s, kept)

    def sharpened(self, systems: Systems, point: Exact, bits: int) -> Systems:
        """Systems on which u has about `bits` bits at a point, where a special function may lose many."""

        def size(found: Systems) -> arb:
            u = self.solution(found)
            return abs(u(point)) + abs(u(point, 1))

        return self._sharpener(systems, size, bits)

    @cached_property
    def _sharpener(self) -> Sharpener:
        return Sharpener()

    @cached_property
    def _ration(self) -> _Ration:
        return _Ration()

    def flux(self, systems: Systems, point: Exact, value: acb, slope: acb) -> acb:
        """(P u' - P' u) / scale. Where (s - G) P = curve, its derivative is u curve m."""
        u = self.solution(systems)
        return (value * u(point, 1) - slope * u(point)) / self.domain.solutions.scale(point)


class Span(Integral):
    """The integral over a compact interval, by the Taylor method."""

    @cached_property
    def taylor(self) -> Taylor:
        ends = (self.inner, self.outer)[:: self.side]
        return Taylor(equation_of(self.domain, self.curve), *ends)

    def value(self, systems: Systems) -> acb:
        system = systems[self.domain]
        if not (isinstance(system, SteppedSystem) and (flow := system.flow).mesh.source == self.curve):
            return self.by_own_steps(systems)
        rows = flow.between(flow.mesh.place(self.inner, self.side > 0), flow.mesh.place(self.outer))
        return self.side * self.flux(systems, self.outer, rows[0][2], rows[1][2])

    def by_own_steps(self, systems: Systems) -> acb:
        """Where those of the domain do not carry the curve."""
        if (bits := self.accuracy(systems)) <= 0:
            return acb("nan")
        return self.across(self.sharpened(systems, self.outer, bits), [self], bits)

    def across(self, systems: Systems, spans: list[Span], bits: int) -> acb:
        """The integral over spans that lie end to end, of which this is the outermost."""
        column = acb_mat(3, 1, [0, 0, 1])
        with precision(min(ctx.prec, bits + _SPARE_BITS)):
            for span in spans:
                column = span.taylor.at(systems.s).transfer(span.inner, span.outer) * column
        # P grows outwards and u falls, so the two terms of the flux do not cancel.
        return self.side * self.flux(systems, self.outer, column[0, 0], column[1, 0])

    @cached_property
    def square_norm(self) -> arb:
        pieces = self.taylor.equation.pieces(self.taylor.lower, self.taylor.upper)
        with precision(NORM_BITS):
            return sum((self._square_norm(*piece) for piece in pieces), arb(0)).upper()

    def _square_norm(self, start: Exact, stop: Exact, equation: Equation) -> arb:
        """By cells, of which the one with the largest bound is halved until the sum is about right."""
        with precision(NORM_BITS):
            narrowness = max(0, log2(ball(stop) / sharp(lambda: ball(stop - start))))
        with precision(NORM_BITS + int(narrowness)):
            order, cells, seen = count(), list[tuple[float, int, arb, arb, arb, arb, arb]](), arb(0)
            fresh, known = [(ball(start), ball(stop))], None
            while True:
                tick()
                for left, right in fresh:
                    middle = _middle(left, right)
                    scale = self._scale(equation, middle, known) if left < middle < right else arb.nan()
                    bound, estimate = self._cell(equation, left, middle, right, scale)
                    seen = seen.max(estimate) if estimate.is_finite() else seen
                    heapq.heappush(cells, (-log2(bound), next(order), bound, left, middle, right, scale))
                _, _, bound, left, middle, right, scale = cells[0]
                if bound.is_finite() and (log2(bound) <= log2(seen) + _LOOSEST_BITS or len(cells) > 200):
                    return sum((cell[2] for cell in cells), arb(0)).upper()
                if len(cells) > _MOST_CELLS or not left < middle < right:
                    raise self._singular(equation, left.union(right))
                heapq.heappop(cells)
                fresh, known = [(left, middle), (middle, right)], (middle, scale)

    def _scale(self, equation: Equation, point: arb, known: tuple[arb, arb] | None) -> arb:
        """Roughly. A short quadrature from where it is `known` is quicker than a sample of a Taylor step."""
        if known and not self.domain.has_formulas:

            def slope(y: acb, analytic: bool) -> acb:
                return 2 * acb(equation.value(equation.drift, y)) / acb(equation.value(equation.vol, y)) ** 2

            change = integral(slope, point, known[0], rel_tol=2**-40, abs_tol=2**-10, eval_limit=_MOST_SLOPES)
            if (scale := known[1] * change.real.exp()).rel_accuracy_bits() > 3:
                return scale
        return self.domain.solutions.scale(rational(point))

    def _singular(self, equation: Equation, cell: arb) -> SpecfinError:
        place = f"at or near x = {float(cell.mid()) + 0.0:g}"
        for name, expr in (("drift", equation.drift), ("vol", equation.vol)):
            if not acb(equation.value(expr, acb(cell))).is_finite():
                return InputError(f"{name} is not analytic {place}, where this payoff needs it to be", name)
        if acb(equation.value(self.curve, acb(cell))).is_finite():
            return PrecisionError(f"the drift is too strong {place} for the payoff's norm to be bounded")
        return InputError(f"the payoff is singular {place}", "payoff")

    def _cell(self, equation: Equation, left: arb, middle: arb, right: arb, scale: arb) -> tuple[arb, arb]:
        """A bound of ∫ curve² dm over a cell, and the midpoint rule's estimate."""
        if not left < middle < right:
            return arb.pos_inf(), arb(0)
        cell = left.union(right)
        weight = 2 * (right - left) / scale
        curve, vol, drift = (
            acb(equation.value(expr, acb(cell))) for expr in (self.curve, equation.vol, equation.drift)
        )
        least_vol = vol.abs_lower()
        change = (2 * drift.abs_upper() / least_vol**2 * (right - middle).max(middle - left)).upper().exp()
        here = acb(equation.value(self.curve, acb(middle))) / equation.value(equation.vol, acb(middle))
        bound = weight * change * (curve.abs_upper() / least_vol) ** 2
        return upper_modulus(bound), weight * here.abs_upper() ** 2


def _middle(left: arb, right: arb) -> arb:
    """A point between two others: the geometric mean where they are of one sign and far apart."""
    if left * right > 0 and not 0.25 < left / right < 4:
        return ((left * right).sqrt() * left.sgn()).mid()
    return ((left + right) / 2).mid()
