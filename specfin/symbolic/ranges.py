"""What ball arithmetic proves about a formula in x on a closed interval."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from functools import lru_cache
from itertools import count

import sympy as sp
from flint import acb, arb

from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2, sharp
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

_FINEST_BITS = 100  # a cell this much shorter than its place and the interval is not cut again
_MOST_CELLS = 20_000
_BOUND_CUTS = 64


@lru_cache(maxsize=256)
def singular_point(expr: sp.Expr, lower: Exact, upper: Exact) -> str | None:
    """None if `expr` is proved real and analytic on [lower, upper]; else about where that fails.

    >>> singular_point(1 / (x**2 - 2), sp.Integer(0), sp.Integer(2))
    '1.41421'
    """
    with _fine_precision(lower, upper):
        value, order = _on_balls(expr), count()
        start, stop = ball(lower), ball(upper)
        # Cells are cut where `expr` is largest first: that leads straight to a pole.
        cells: list[tuple[float, float, int, arb, arb]] = []
        fresh = [(start, arb(0)), (arb(0), stop)] if start < 0 < stop else [(start, stop)]
        while True:
            tick()
            for left, right in fresh:
                if value(left.union(right)).is_finite():
                    continue
                sizes = [(log2(value(point)), point) for point in (left, right)]
                size, point = max(sizes, key=lambda pair: pair[0])
                finest = abs(point).min(stop - start) * arb(2) ** -_FINEST_BITS
                if size == math.inf or right - left < finest or next(order) > _MOST_CELLS:
                    return f"{float(point.mid()):g}"
                heapq.heappush(cells, (-size, -log2(right - left), next(order), left, right))
            if not cells:
                return None
            fresh = _halves(*heapq.heappop(cells)[-2:])


@lru_cache(maxsize=256)
def lower_bound(expr: sp.Expr, lower: Exact, upper: Exact) -> Exact:
    """A number near, and not above, the least value of an `expr` that is analytic on [lower, upper].

    >>> -1.01 < lower_bound(sp.cos(x), sp.Integer(0), sp.Integer(5)) <= -1
    True
    """
    if not expr.has(x):
        return expr
    with _fine_precision(lower, upper):
        value, order = _on_balls(expr), count()

        def cell(left: arb, right: arb) -> tuple[arb, int, arb, arb]:
            values = value(left.union(right))
            return values.lower() if values.is_finite() else arb.neg_inf(), next(order), left, right

        cells, cuts = [cell(ball(lower), ball(upper))], 0
        while cuts < _BOUND_CUTS:
            tick()
            least, _, left, right = heapq.heappop(cells)
            cuts += least.is_finite()
            for half in _halves(left, right):
                heapq.heappush(cells, cell(*half))
            cuts -= not cells[0][0].is_finite() and cuts == _BOUND_CUTS
    with precision(53):
        return rational(cells[0][0].lower())


def _on_balls(expr: sp.Expr) -> Callable[[arb], arb]:
    function = compile_function(expr, (x,), True)

    def value(point: arb) -> arb:
        found = acb(function(acb(point)))
        return found.real if found.is_finite() and found.imag.contains(0) else arb.nan()

    return value


def _fine_precision(lower: Exact, upper: Exact) -> precision:
    with precision(64):
        place = (abs(ball(lower)) + abs(ball(upper))) / sharp(lambda: ball(upper - lower))
    return precision(3 * _FINEST_BITS + math.ceil(log2(place)))


def _halves(left: arb, right: arb) -> list[tuple[arb, arb]]:
    middle = ((left + right) / 2).mid()
    return [(left, middle), (middle, right)]
