"""A formula in the state as powers of the state, towards an end that is 0 or infinite."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from specfin.numbers import decide
from specfin.numbers.exact import Exact
from specfin.pricing.greeks.sizes import NoBound
from specfin.symbolic.symbols import x

# A tail starts at |x| = EDGE, and |log(|x| / EDGE)| = _DEPTH in it.
EDGE, _DEPTH = sp.Dummy("edge", positive=True), sp.Dummy("depth", positive=True)
# What is bounded there is a formula in exp(-_DEPTH), and in the value of a sine or a cosine.
FADING, _WAVE = sp.Dummy("fading", positive=True), "wave"


class Term(NamedTuple):
    """factor · exp(power · depth) · depth^logs."""

    factor: Any
    power: Any
    logs: int


@lru_cache(maxsize=1024)
def tail_terms(formula: sp.Expr, end: Exact, as_one: bool = False) -> tuple[Term, ...] | None:
    """A formula in x as a sum of such terms, or `as_one`, towards an end that is 0 or infinite."""
    if (found := _powers(formula, end)) is not None and not (as_one and len(found) > 1):
        return found
    try:
        return (Term(*_leading(formula, end), 0),)
    except NoBound:
        return None


@lru_cache(maxsize=1024)
def unsettled(factor: sp.Expr) -> frozenset[sp.Dummy]:
    """The symbols by which a factor still changes with the depth. Each lies between -1 and 1."""
    return frozenset(each for each in factor.atoms(sp.Dummy) if each == FADING or each.name == _WAVE)


def _leading(formula: sp.Expr, end: Exact) -> tuple[sp.Expr, sp.Expr]:
    """The formula as factor · exp(power · depth), with a factor that may still change with the depth."""
    if not formula.has(x):
        return formula, sp.S.Zero
    if formula == x:
        return (EDGE, -sp.S.One) if end == 0 else (decide.compare(end, 0) * EDGE, sp.S.One)
    if (
        isinstance(formula, sp.sin | sp.cos)
        and formula.free_symbols == {x}
        and formula.args[0].is_polynomial(x)
    ):
        is_small = end == 0 and isinstance(formula, sp.sin) and formula.args[0].xreplace({x: 0}) == 0
        factor, power = _leading(formula.args[0], end) if is_small else (sp.S.One, sp.S.Zero)
        return factor * sp.Dummy(_WAVE), power
    factors, powers = zip(*(_leading(part, end) for part in formula.args), strict=True)
    if formula.is_Mul:
        return sp.Mul(*factors), sp.Add(*powers)
    if formula.is_Pow and formula.exp.is_Rational:
        return factors[0] ** formula.exp, powers[0] * formula.exp
    power = decide.greatest(*powers)
    if not (formula.is_Add or (isinstance(formula, sp.exp | sp.log | sp.tanh | sp.atan) and power <= 0)):
        raise NoBound
    power = power if formula.is_Add else sp.S.Zero
    return formula.func(*(f * FADING ** (power - p) for f, p in zip(factors, powers, strict=True))), power


def _powers(formula: sp.Expr, end: Exact) -> tuple[Term, ...] | None:
    place = EDGE * sp.exp(-_DEPTH) if end == 0 else decide.compare(end, 0) * EDGE * sp.exp(_DEPTH)
    found: dict[tuple[sp.Expr, int], sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand(formula.xreplace({x: place}))):
        (factor, rest), power, logs = term.as_independent(_DEPTH, as_Add=False), sp.S.Zero, 0
        for base, exponent in (part.as_base_exp() for part in sp.Mul.make_args(rest) if part.has(_DEPTH)):
            if base is sp.E and not (exponent / _DEPTH).has(_DEPTH):
                power += exponent / _DEPTH
            elif base == _DEPTH and exponent.is_Integer and exponent > 0:
                logs += int(exponent)
            else:
                return None
        found[power, logs] = found.get((power, logs), sp.S.Zero) + factor
    return tuple(Term(factor, *shape) for shape, factor in found.items())
