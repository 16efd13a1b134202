"""Where waiting pays: the signs of (G - r)(payoff), and the ends at which it never stops paying."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import dropwhile, groupby, pairwise
from typing import Any

import sympy as sp
from flint import arb

from specfin.models.base import Model
from specfin.models.capabilities import Elasticity
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.decide import ascending, at_most, compare, equal, less
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import sharp
from specfin.numbers.substitution import substitute
from specfin.symbolic.branches import branches, has_breaks
from specfin.symbolic.symbols import x

_TIE_BITS = 256


def signs(expr: sp.Expr, start: Exact, stop: Exact) -> tuple[int, ...] | None:
    """A piecewise rational function's signs, in turn from `start` to `stop`. None for most others."""
    if has_breaks(expr):
        pieces = branches(expr, decide.least(start, stop), decide.greatest(start, stop), "model")
        parts = [signs(part, a, b) for a, b, part in pieces]
        found = tuple(side for side, _ in groupby(side for part in parts for side in part or ()))
        return None if None in parts else found[:: compare(stop, start)]
    constant, rest = expr.as_coeff_Add(rational=True)
    slope, unit = rest.as_coeff_Mul(rational=True) if rest != 0 else (rest, x)
    if unit == x and all(end.is_Number for end in (start, stop)):  # the usual case
        ends = [slope * end + constant if slope else constant for end in (start, stop)]
        return tuple(dict.fromkeys(compare(end, 0) for end in ends if end != 0))
    if not expr.is_rational_function(x):
        return _one_sign(expr) if at_most(0, decide.least(start, stop)) else None
    every = sp.Poly(sp.Mul(*expr.as_numer_denom()), x).all_coeffs()
    coefficients = list(dropwhile(lambda c: equal(c, 0), every))
    if not coefficients:
        return ()
    if (chain := _sturm_chain(coefficients)) is None:
        return None
    low, high = ([_sign_at(part, end) for part in chain] for end in ascending((start, stop)))
    roots = _changes(low) - _changes(high) - (high[0] == 0)
    first = compare(coefficients[0], 0) * (low[0] or low[1])
    found = tuple(first * (-1) ** n for n in range(roots + 1))
    return found if less(start, stop) else found[::-1]


def _one_sign(expr: sp.Expr) -> tuple[int] | None:
    """For x > 0, of a sum of powers whose coefficients all have it."""
    state = sp.Dummy(positive=True)
    terms = [term.as_coeff_exponent(state) for term in sp.Add.make_args(sp.expand(expr.subs(x, state)))]
    if any(part.has(state) for term in terms for part in term):
        return None
    return next(((side,) for side in (1, -1) if all(decide.is_negative(-side * c) for c, _ in terms)), None)


def _sturm_chain(coefficients: list[Exact]) -> list[list[Exact]] | None:
    """Of the monic polynomial that has a simple root wherever this one changes sign."""
    if len(coefficients) <= 2:
        return [[c / coefficients[0] for c in coefficients], [sp.S.One]]
    if not all(c.is_Rational for c in coefficients):
        return None
    ring = sp.QQ[x].ring  # unlike `Poly`, it does not multiply by FLINT
    _, factors = ring.from_list(list(map(sp.QQ.from_sympy, coefficients))).sqf_list()
    odd = math.prod((factor for factor, times in factors if times % 2), start=ring.one)
    return [list(map(sp.QQ.to_sympy, part.to_dense())) for part in odd.monic().sturm()]


def _sign_at(coefficients: list[Exact], point: Exact) -> int:
    if decide.is_infinite(point):
        return compare(coefficients[0], 0) * compare(point, 0) ** (len(coefficients) - 1)
    return compare(sum(c * point**n for n, c in enumerate(reversed(coefficients))), 0)


def _changes(sides: list[int]) -> int:
    return sum(a != b for a, b in pairwise(filter(None, sides)))


def turns_down(model: Model, expr: sp.Expr) -> bool:
    """Whether it is plain that `expr` changes sign at most once as x rises, and then downwards."""
    positive = at_most(0, model.family.left.point)
    state = sp.Dummy(positive=True) if positive else sp.Dummy(real=True)
    pieces = branches(expr, model.family.left.point, model.family.right.point, "model")
    # A derivative does not show a jump.
    falls = (before - after for (*_, before), (*_, after) in pairwise(pieces))
    if not all(
        decide.is_nonnegative(substitute(fall, {x: stop}))
        for fall, (_, stop, _) in zip(falls, pieces, strict=False)
    ):
        return False
    return any(
        all(decide.is_negative(sp.expand(sp.diff(part / weight, x)).subs(x, state)) for *_, part in pieces)
        for weight in ((1, x) if positive else (1,))
    )


def never_pastes(stock: Elasticity, strike: Exact, side: int) -> bool:
    """Whether the tangent to u at the far end meets 0 on the near side of the strike, or at it.

    That end is the one where the Liouville coordinate vanishes. DLMF 13.2.42 gives the tangent there.
    """
    if compare(stock.beta, 0) != side:
        return False
    if at_most(2 * side * stock.beta, 1) and (stock.r if side < 0 else stock.q) != 0:
        return False
    margin = partial(tangent_margin, stock, compare(stock.r, stock.q), strike, side)
    with precision(_TIE_BITS):
        rough = margin(ball, arb.gamma)
    is_near = rough.is_finite() and rough.contains(0)
    if is_near and decide.is_zero(sp.gammasimp(margin(sp.sympify, partial(sp.gamma, evaluate=False)))):
        return True
    return bool(sharp(lambda: margin(ball, arb.gamma), 2) > 0)


def tangent_margin(
    stock: Elasticity, way: Any, strike: Exact, side: int, number: Callable[[Exact], Any], gamma: Any
) -> Any:
    """By how much the strike lies beyond that tangent's zero. `way` is the sign of r - q.

    In balls or in sympy, which may take for ever over a rational to a long rational power.
    """
    size, growth, variance = side * stock.beta, way * (stock.r - stock.q), stock.vol**2
    nu = 1 / (2 * size)
    if way == 0:
        ratio = gamma(number(1 - nu)) * number(stock.r / (2 * variance * size**2)) ** number(nu)
    else:
        a = stock.r * nu / growth + ((1 - side) // 2 if way > 0 else nu + (1 + side) // 2)
        ratio = number(growth / (variance * size)) ** number(nu)
        if a.free_symbols or not equal(a, 1):
            ratio *= gamma(number(1 - nu)) * gamma(number(a)) / gamma(number(a - nu))
    return side * (number(strike) - number(stock.at) * (ratio / gamma(number(1 + nu))) ** side)
