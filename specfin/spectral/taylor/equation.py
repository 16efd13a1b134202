"""The equation (vol^2/2) u'' + drift u' - killing u = s u - source, and its form on one step."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import acb, acb_series, arb, arb_poly, ctx, fmpq

from specfin.numbers.context import precision
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, scalar
from specfin.numbers.loop import log2
from specfin.spectral.taylor.series import UNIT, Local
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

Powers = dict[fmpq, arb]  # a sum of powers of x: the coefficient of each exponent

_MAX_DEGREE = 32
_CAUCHY_RADII = (4, 8, 16, 64, 1024)  # in half-steps
_ONE = fmpq(1)


@dataclass(frozen=True)
class Equation:
    """(vol^2/2) u'' + drift u' - killing u = s u - source: sympy expressions in x and the `parameters`."""

    drift: sp.Expr
    vol: sp.Expr
    killing: sp.Expr = sp.S.Zero
    parameters: tuple[tuple[sp.Symbol, Exact], ...] = ()
    source: sp.Expr | None = None

    def value(self, expr: sp.Expr, at: Any) -> Any:
        """`expr` at a ball or a series. It is finite only where `expr` is analytic."""
        symbols = (x, *(symbol for symbol, _ in self.parameters))
        function = compile_function(expr, symbols, frozenset({x}))
        return function(at, *(scalar(value) for _, value in self.parameters))


class Form:
    """An equation in the variable y = x^power that gives it the shortest recurrence.

    Where `polynomials` is not None, it holds a, b, c and d of a u'' + b u' + c u = s d u, in y.
    """

    def __init__(self, equation: Equation, positive: bool) -> None:
        self.equation = equation
        self.power = _ONE
        self.polynomials: list[arb_poly] | None = None
        if (sums := _sums_of_powers(equation, positive)) is None:
            return
        for power in _powers_to_try(*sums) if positive else [_ONE]:
            if polynomials := _in_variable(power, *sums):
                self.power, self.polynomials = power, polynomials
                return

    def variable(self, point: arb) -> arb:
        return point if self.power == 1 else point ** arb(self.power)

    def point(self, y: Any) -> Any:
        if self.power == 1:
            return y
        return (y.log() * arb(1 / self.power)).exp()

    def slope(self, point: arb, y: arb) -> arb:
        """dy/dx."""
        return arb(1) if self.power == 1 else y * self.power / point

    def local(self, centre: arb, half: arb, radius: arb, bits: int) -> Local | None:
        """The equation in t = (y - centre)/half and z = s/radius. None if a singularity is too near."""
        square = half * half
        if self.polynomials is None:
            scales = (half, -square, square * radius)
            parts = [
                self._expansion(expr, centre, half, bits, -log2(scale))
                for expr, scale in zip(_ratios(self.equation), scales, strict=True)
            ]
            if any(part is None for part in parts):
                return None
            a, b, c, d = arb_poly([1]), *(part * scale for part, scale in zip(parts, scales, strict=True))
        else:
            line = arb_poly([centre, half])
            a, b, c, d = (p(line) for p in self.polynomials)
            if a[0].contains(0):
                return None
            scale = 1 / a[0]
            a, b, c, d = a * scale, b * (half * scale), c * (square * scale), d * (square * radius * scale)
        if self.equation.source is None:
            return Local(a, b, c, d)
        size = log2(acb(self.equation.value(self.equation.source, self.point(acb(centre + half * UNIT)))))
        source = self._expansion(self.equation.source, centre, half, bits, size)
        return None if source is None else Local(a, b, c, d, source * d * (1 / radius))

    def _expansion(self, expr: sp.Expr, centre: arb, half: arb, bits: int, size: float) -> arb_poly | None:
        """A Taylor polynomial in t, good to about 2^(size - bits), whose constant term holds Cauchy's tail."""
        best = None
        for reach in _CAUCHY_RADII:
            box = acb(centre + half * UNIT * reach, half * UNIT * reach)
            if self.power != 1 and not box.real > 0:
                break
            bound = acb(self.equation.value(expr, self.point(box)))
            if not bound.is_finite():
                break
            needed = 0.0 if bound.is_zero() else bits + log2(bound) - size
            length = max(needed, 0) / math.log2(reach) + 1
            if best is not None and length >= best[0]:
                break
            best = length, reach, bound.abs_upper()
        if best is None or not best[0] <= bits / 2 + 32:
            return None
        length, reach, bound = math.ceil(best[0]), *best[1:]
        with precision(ctx.prec, cap=max(length, 2)):
            found = self.equation.value(expr, self.point(acb_series([centre, half])))
        terms = found.coeffs()[:length] if isinstance(found, acb_series) else [acb(found)]
        if isinstance(found, acb_series) and found.prec < length:
            return None
        if not all(term.imag.contains(0) for term in terms):
            raise InputError(f"{shorten(expr)} is not real at x = {float(self.point(centre)):g}")
        return arb_poly([term.real for term in terms]) + UNIT * bound / (reach ** (length - 1) * (reach - 1))


@lru_cache(maxsize=128)
def _ratios(equation: Equation) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    weight = 2 / equation.vol**2
    return weight * equation.drift, weight * equation.killing, weight


@lru_cache(maxsize=128)
def _fractions(drift: sp.Expr, vol: sp.Expr, killing: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    return [
        expr.as_numer_denom() if _has_denominator(expr) else (expr, sp.S.One)
        for expr in (vol**2 / 2, drift, -killing)
    ]


def _has_denominator(expr: sp.Expr) -> bool:
    return any(p.exp.is_negative and p.base != x and p.base.has(x) for p in expr.atoms(sp.Pow))


@lru_cache(maxsize=4096)
def _is_constant(expr: sp.Expr) -> bool:
    return not expr.has(x)


class _NotPowers(Exception):
    """An expression is no short sum of powers of x."""


def _sums_of_powers(equation: Equation, positive: bool) -> list[Powers] | None:
    """a, b, c and d of a u'' + b u' + c u = s d u, if they can be short sums of powers of x."""

    def powers(expr: sp.Expr) -> Powers:
        if _is_constant(expr):
            value = acb(equation.value(expr, None))
            if not value.imag.is_zero():
                raise _NotPowers
            return {} if value.is_zero() else {fmpq(0): value.real}
        if expr == x:
            return {_ONE: arb(1)}
        if expr.is_Add or expr.is_Mul:
            return (_sum if expr.is_Add else _product)(*map(powers, expr.args))
        if not (expr.is_Pow and _is_constant(expr.exp)):
            raise _NotPowers
        base, exponent = powers(expr.base), equation.value(expr.exp, None)
        if isinstance(exponent, fmpq) and exponent.q == 1 and 0 <= exponent <= _MAX_DEGREE:
            return _product(*[base] * int(exponent.p))
        if isinstance(exponent, fmpq) and len(base) == 1:
            ((inner, factor),) = base.items()
            if exponent.q == 1 or (positive and factor > 0):
                return {inner * exponent: factor ** arb(exponent)}
        raise _NotPowers

    try:
        (a, under_a), (b, under_b), (c, under_c) = (
            map(powers, pair) for pair in _fractions(equation.drift, equation.vol, equation.killing)
        )
        return [
            _product(a, under_b, under_c),
            _product(b, under_a, under_c),
            _product(c, under_a, under_b),
            _product(under_a, under_b, under_c),
        ]
    except _NotPowers:
        return None


def _sum(*terms: Powers) -> Powers:
    total: Powers = {}
    for term in terms:
        for exponent, factor in term.items():
            total[exponent] = total[exponent] + factor if exponent in total else factor
    return total


def _product(*factors: Powers) -> Powers:
    total = {fmpq(0): arb(1)}
    for factor in factors:
        total = _sum(*(_times(total, value, exponent) for exponent, value in factor.items()))
        if len(total) > _MAX_DEGREE:
            raise _NotPowers
    return total


def _times(term: Powers, factor: arb | fmpq, exponent: fmpq | int) -> Powers:
    return {} if factor == 0 else {e + exponent: value * factor for e, value in term.items()}


def _powers_to_try(a: Powers, b: Powers, c: Powers, d: Powers) -> list[fmpq]:
    """Liouville's variable if it is a power, since solutions grow evenly in it; x; the common step."""
    liouville = [1 + (min(d) - min(a)) / 2] if len(a) == len(d) == 1 else []
    exponents = [e - 2 for e in a] + [e - 1 for e in b] + [*c, *d]
    step = fmpq(0)
    for exponent in exponents:
        step = step.gcd(exponent - exponents[0])
    return [power for power in (*liouville, _ONE, step) if power != 0]


def _in_variable(p: fmpq, a: Powers, b: Powers, c: Powers, d: Powers) -> list[arb_poly] | None:
    """The coefficients in y = x^p, where d/dx = p x^(p-1) d/dy, if they are short polynomials."""
    changed = [
        _times(a, p * p, 2 * p - 2),
        _sum(_times(a, p * (p - 1), p - 2), _times(b, p, p - 1)),
        c,
        d,
    ]
    lowest = min(exponent / p for term in changed for exponent in term)
    polynomials = []
    for term in changed:
        coefficients = [arb(0)] * (_MAX_DEGREE + 1)
        for exponent, factor in term.items():
            degree = exponent / p - lowest
            if degree.q != 1 or degree > _MAX_DEGREE:
                return None
            coefficients[int(degree.p)] = factor
        polynomials.append(arb_poly(coefficients))
    return polynomials
