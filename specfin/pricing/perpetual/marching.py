"""psi and phi for an elasticity so near 0 that the stated solutions are slow, or lose all their digits."""

from __future__ import annotations

import math
from typing import Any, cast

import sympy as sp
from flint import acb, acb_mat, arb, ctx

from specfin.models.base import Model
from specfin.models.capabilities import Elasticity
from specfin.numbers.context import precision
from specfin.numbers.decide import absolute, ascending, at_most, equal, greatest, less
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2
from specfin.pricing.perpetual.solution import Solution
from specfin.solutions.domain import Domain
from specfin.solutions.stepped import equation_of
from specfin.symbolic.symbols import x
from specfin.taylor import Taylor

_LARGEST_BETA = sp.Rational(1, 10**8)  # above this the stated solutions are quicker
# Outside this range of `_contraction` the way is too long, or too steep, for Taylor steps.
_RATES = 0.1, 1000


def is_worthwhile(model: Model) -> bool:
    stock = model.capabilities.elasticity
    if stock is None or stock.beta == 0 or not less(absolute(stock.beta), _LARGEST_BETA):
        return False
    if equal(stock.r, stock.q) or less(greatest(stock.r, stock.q), 0):
        return False
    if equal(stock.r, 0) and less(stock.q, 0) and at_most(-2 * stock.q, stock.vol**2):
        return False  # phi is all but a constant
    return _RATES[0] < _contraction(stock) < _RATES[1]


class Marching(Solution):
    """u over its value at `anchor`, by the Taylor method from far away on the near side.

    There u is a positive mixture of a solution that starts flat and one that starts from 0, since it is
    positive and rises. So its ratios lie between theirs, which draw together on the way.
    Unless the rate is positive the flat one would not rise, so it starts along a power that u outgrows.
    """

    def __init__(self, model: Model, side: int, anchor: Exact) -> None:
        super().__init__(model, side)
        self.anchor, self.stock = anchor, cast(Elasticity, model.capabilities.elasticity)

    def __call__(self, point: Any) -> tuple[arb, arb]:
        point = point if isinstance(point, sp.Expr) else rational(point)
        nearest, furthest = ascending((point, self.anchor))[:: self.side]
        octaves = round(log2(ball(nearest))) - self.side * math.ceil(2 + ctx.prec / _contraction(self.stock))
        start = sp.Integer(2) ** octaves
        domain = Domain(self.model, *ascending((start, furthest)))
        # The steps are in x^beta, which differs from 1 only so many bits down.
        with precision(max(ctx.prec, math.ceil(-log2(ball(self.stock.beta))))):
            flow = Taylor(equation_of(domain), domain.lower, domain.upper).at(acb(ball(self.rate)))
        pair = acb_mat([[1, 0], [0 if less(0, self.rate) else self._outgrown(start) / ball(start), 1]])
        here, unit = (flow.transfer(start, end) * pair for end in (point, self.anchor))
        value, slope = ([(here[order, j] / unit[0, j]).real for j in (0, 1)] for order in (0, 1))
        return arb.union(*value), arb.union(*slope)

    def _outgrown(self, start: Exact) -> arb:
        """A power of x that is a supersolution on the near side of `start`, for r <= 0."""
        if self.side > 0 and less(self.stock.beta, 0):
            return arb(1)
        variance = Domain(self.model).evaluate(self.family.vol / x, start) ** 2
        if self.side < 0:  # it has a threshold only if r = 0 and beta < 0
            return (0.5 + ball(self.stock.q) / variance).min(0)
        return (1 + (-2 * ball(self.stock.r) / variance).max(1)) / 2


def _contraction(stock: Elasticity) -> float:
    """The gap between the two powers of x that solve the equation at beta = 0."""
    variance = ball(stock.vol) ** 2
    nu = ball(stock.r - stock.q) / variance - 0.5
    return float(2 * (nu * nu + 2 * ball(stock.r) / variance).nonnegative_part().sqrt())
