"""Upper bounds of a formula on an interval that may run out to a singular or infinite end."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count

import sympy as sp
from flint import acb, arb

from specfin.numbers import decide
from specfin.numbers.balls import interval, upper_modulus
from specfin.numbers.context import precision, tick
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball
from specfin.symbolic.branches import between, joint_branches
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.growth import TailRegion, Unbounded
from specfin.symbolic.symbols import x

_BITS = 384
_FURTHEST = 255  # doublings of the way out
_CUTS, _MOST_CUTS = 100, 1500  # to sharpen a bound, and to find one at all


def modulus(formula: sp.Expr, centre: arb, reach: arb) -> arb:
    """A bound on a complex square, which is finite only if the formula is analytic there."""
    side = reach * interval(1)
    value = acb(compile_function(formula, (x,), True)(acb(centre + side, side)))
    return upper_modulus(value)


def supremum(expr: sp.Expr, inner: Exact, end: Exact, slack: float | None = None) -> arb:
    """A number that `expr` does not exceed from `inner` to `end`, as a rule by less than `slack`.

    Without a slack it bounds |expr|, within a factor of about 2. The formula need have no value at `end`.

    >>> 0.36 < supremum(x * sp.exp(-x), sp.S.Zero, sp.oo, 0.01) < 0.38
    True
    """
    way = decide.compare(end, inner)
    try:
        pieces = joint_branches((("formula", expr),), *(inner, end)[:: way or 1])
    except InputError:
        raise Unbounded from None
    with precision(_BITS):
        top = arb.neg_inf()
        for *edges, (formula,) in pieces:
            start, stop = edges[:: way or 1]
            found = _Search(formula, start, stop, slack).bound() if formula.has(x) else ball(formula)
            top = max(top, found.abs_upper() if slack is None else found.upper())
        return top


def supremum_between(expr: sp.Expr, low: Exact, high: Exact, slack: float | None = None) -> arb:
    """The same on an interval with two such ends."""
    return max(supremum(expr, between(low, high), end, slack) for end in (low, high))


class _Search:
    """Branch and bound. The point n lies n doublings on the way, and the last cell runs to the end."""

    def __init__(self, formula: sp.Expr, start: Exact, end: Exact, slack: float | None) -> None:
        self.formula, self.start, self.end, self.slack = formula, start, end, slack
        self.function = compile_function(formula, (x,))
        self.unit = (
            decide.compare(end, 0) * (decide.absolute(start) or sp.S.One) if decide.is_infinite(end) else None
        )

    def bound(self) -> arb:
        order, seen, cuts = count(), arb.neg_inf(), 0
        cells: list[tuple[arb, float, int, float, float]] = []
        fresh = [(0.0, math.inf)]
        while True:
            tick()
            for near, far in fresh:
                heapq.heappush(cells, (-self._over(near, far), -far, next(order), near, far))
                if (sample := self._on(self._point(near))).is_finite():
                    seen = max(seen, sample)
            top, (near, far) = -cells[0][0], heapq.heappop(cells)[-2:]
            is_last = cuts > _MOST_CUTS or near >= _FURTHEST or far - near < 2**-40
            if top.is_finite():
                if is_last or cuts > _CUTS or top <= (2 * seen if self.slack is None else seen + self.slack):
                    return top
            elif is_last:
                raise Unbounded
            middle = 2 * near + 1 if far == math.inf else (near + far) / 2
            fresh, cuts = [(near, middle), (middle, far)], cuts + 1

    def _place(self, stretch: arb | Exact, number: Callable[[Exact], arb | Exact]) -> arb | Exact:
        if self.unit is None:
            return number(self.end) + number(self.start - self.end) / stretch
        return number(self.start) + number(self.unit) * (stretch - 1)

    def _point(self, n: float) -> arb:
        return self._place(arb(2) ** arb(n), ball)

    def _on(self, points: arb) -> arb:
        try:
            found = acb(self.function(acb(points)))
        except ZeroDivisionError:
            return arb.pos_inf()
        if not (found.is_finite() and found.imag.contains(0)):
            return arb.pos_inf()
        return found.real.abs_upper() if self.slack is None else found.real.upper()

    def _over(self, near: float, far: float) -> arb:
        if far < math.inf:
            return self._on(self._point(near).union(self._point(far)))
        if self.unit is None and (found := self._on(self._point(near).union(ball(self.end)))).is_finite():
            return found
        edge = self._place(sp.Integer(2) ** int(near), sp.sympify)
        with suppress(Unbounded):
            return self._tail(self.formula, edge, self.end)
        # The growth rules know a logarithm only as a slow power, so they get it as their variable.
        if self.formula.has(sp.log) and self.end in (0, sp.oo) and decide.less(0, edge):
            with suppress(Unbounded):
                in_log = sp.expand_log(self.formula.xreplace({x: sp.exp(x)}))
                return self._tail(in_log, sp.log(edge), sp.oo if self.end else -sp.oo)
        return arb.pos_inf()

    def _tail(self, formula: sp.Expr, edge: Exact, end: Exact) -> arb:
        far = TailRegion(edge, end)
        found = far.span(formula).abs_upper() if self.slack is None else (-far.least(-formula)).upper()
        return found if found.is_finite() else arb.pos_inf()
