"""Taylor polynomials of formulas on a cell, and the ranges of polynomials."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import accumulate
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, acb_series, arb, arb_poly, ctx

from specfin.numbers.balls import interval, upper_modulus
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.polynomials import compose, norm, padded
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.suprema import modulus
from specfin.symbolic.symbols import x

UNIT = interval(1)


class Expansion(NamedTuple):
    """In t, for |t| <= 1. The coefficients left out add up to `tail` at most; `bound` holds for |t| <= 2."""

    terms: list[arb]
    tail: arb
    bound: arb

    def __mul__(self, factor: Any) -> Expansion:
        return Expansion([c * factor for c in self.terms], self.tail * abs(factor), self.bound * abs(factor))

    def tails(self) -> list[arb]:
        return tail_sums(self.terms, self.tail)


def tail_sums(terms: list[arb], tail: arb) -> list[arb]:
    """For each degree, the sum of the moduli of the coefficients from there on."""
    return list(accumulate(map(abs, reversed(terms)), initial=tail))[::-1]


def expansion(formula: sp.Expr, centre: arb, half: arb, length: int) -> Expansion:
    """Of a formula at x = centre + half t."""
    bound = modulus(formula, centre, 2 * half)
    tail = cauchy_tail(bound, length) if formula.has(x) else arb(0)
    return Expansion(taylor(formula, centre, half, length), tail, bound)


def cauchy_tail(bound: arb, length: int) -> arb:
    return error_term("dates.coefficients", bound * arb(2) ** (1 - length)).abs_upper()


def taylor(formula: sp.Expr, centre: arb, half: arb, length: int) -> list[arb]:
    with precision(ctx.prec, cap=length):
        found = compile_function(formula, (x,), True)(acb_series([centre, half]))
    if isinstance(found, acb_series) and found.prec < length:
        return [arb.nan()] * length
    terms = found.coeffs() if isinstance(found, acb_series) else [acb(found)]
    if not all(term.imag.contains(0) for term in terms):
        raise InputError(f"{shorten(formula)} is not real at x = {float(centre):g}")
    return padded([term.real for term in terms], length)


def power_of(base: arb, exponent: arb) -> arb:
    """Unless the exponent is 1, the base is not negative, though its ball may be. 0 gives 0."""
    if exponent == 1 or base.is_zero():
        return base
    return base.abs_upper() ** exponent * UNIT if base.contains(0) and exponent > 0 else base**exponent


def enclosure(polynomial: arb_poly, low: arb, high: arb) -> arb:
    """Its values from `low` to `high`."""
    if polynomial.length() > 1 and (low, high) != (-1, 1):
        polynomial = compose(polynomial, arb_poly([(low + high) / 2, (high - low) / 2]))
    return polynomial[0] + norm(polynomial.right_shift(1)) * UNIT


def largest(balls: Iterable[arb | acb]) -> arb:
    """A bound for all their moduli, which is infinite if one is not finite."""
    return max(map(upper_modulus, balls), default=arb(0))
