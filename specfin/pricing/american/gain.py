"""Where waiting pays: the signs of (G - r)(payoff), and the ends at which it never stops paying."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import sympy as sp
from flint import arb

from specfin.models.base import Model
from specfin.models.cev import CEV
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import sharp
from specfin.symbolic.symbols import x

_TIE_BITS = 256


def signs(expr: sp.Expr, start: Exact, stop: Exact) -> tuple[int, ...] | None:
    """A rational function's signs, in turn from `start` to `stop`. None for other functions."""
    low, high = sorted((start, stop))
    constant, rest = expr.as_coeff_Add(rational=True)
    slope, unit = rest.as_coeff_Mul(rational=True) if rest != 0 else (rest, x)
    if unit == x and all(end.is_Number for end in (start, stop)):  # the usual case
        ends = [slope * end + constant if slope else constant for end in (start, stop)]
        return tuple(dict.fromkeys(1 if end == abs(end) else -1 for end in ends if end != 0))
    if not expr.is_rational_function(x):
        return None
    polynomial = sp.Poly(sp.Mul(*expr.as_numer_denom()), x)
    if polynomial.is_zero:
        return ()
    if polynomial.degree() <= 1:
        roots = [-polynomial.nth(0) / polynomial.nth(1)] if polynomial.degree() else []
    elif polynomial.domain.is_QQ or polynomial.domain.is_ZZ:
        roots = polynomial.real_roots()
    else:
        return None
    points = [low, *sorted({root for root in roots if low < root < high}), high]
    found = [1 if polynomial.as_expr().subs(x, between(a, b)) > 0 else -1 for a, b in pairwise(points)]
    return tuple(sign for sign, _ in groupby(found if start < stop else found[::-1]))


def turns_down(model: Model, expr: sp.Expr) -> bool:
    """Whether sympy can see that `expr` changes sign at most once as x rises, and then downwards."""
    positive = model.family.left.point >= 0
    point = sp.Dummy(positive=True) if positive else sp.Dummy(real=True)
    weighted = (expr, expr / x) if positive else (expr,)
    return any(sp.expand(sp.diff(form, x)).subs(x, point).is_negative for form in weighted)


def cev_never_pastes(model: CEV, strike: Exact, side: int) -> bool:
    """Whether the tangent to u at the far end meets 0 on the near side of the strike, or at it.

    That end is the one where CEV's Liouville coordinate vanishes. DLMF 13.2.42 gives the tangent there.
    """
    beta, mu, at = model.beta, model.r - model.q, model.at or sp.S.One
    if side * beta <= 0:
        return False
    nu, variance = 1 / (2 * abs(beta)), (model.sigma or model.delta) ** 2
    if nu >= 1 and (model.r if beta < 0 else model.q) != 0:
        return False

    def margin(number: Callable[[Exact], Any], gamma: Callable[[Any], Any]) -> Any:
        """In balls or in sympy, which may take for ever over a rational to a long rational power."""
        if mu == 0:
            ratio = gamma(number(1 - nu)) * number(model.r / (2 * variance * beta**2)) ** number(nu)
        else:
            shift = (1 - side) // 2 if mu > 0 else nu + (1 + side) // 2
            a = model.r * nu / abs(mu) + shift
            ratio = number(abs(mu) / (variance * abs(beta))) ** number(nu)
            if a != 1:
                ratio *= gamma(number(1 - nu)) * gamma(number(a)) / gamma(number(a - nu))
        return side * (number(strike) - number(at) * (ratio / gamma(number(1 + nu))) ** side)

    with precision(_TIE_BITS):
        rough = margin(ball, arb.gamma)
    is_near = rough.is_finite() and rough.contains(0)
    if is_near and sp.simplify(margin(sp.sympify, partial(sp.gamma, evaluate=False))) == 0:
        return True
    return bool(sharp(lambda: margin(ball, arb.gamma), 2) > 0)


def between(low: Exact, high: Exact) -> Exact:
    """A point inside an interval that may be unbounded."""
    return next(point for point in ((low + high) / 2, low + 1, high - 1, sp.S.Zero) if point.is_finite)
