"""Proved bounds of a formula all the way out to an end of the line. See docs/bounds/sources.md."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import sympy as sp
from flint import acb, arb

from specfin.numbers import decide
from specfin.numbers.balls import interval
from specfin.numbers.exact import Exact, ball, rational, scalar
from specfin.numbers.substitution import substitute
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.functions import KummerM, KummerU, WhittakerM, WhittakerW
from specfin.symbolic.germs import power_and_series
from specfin.symbolic.symbols import x

t = sp.Dummy("t", positive=True)

# L(t) = shape[0] log t + Σ shape[p] t^p over p > 0. The coefficients may hold a model's symbols.
Shape = dict[Exact, sp.Expr]

_LOG = sp.S.Zero
_SLOW = sp.Rational(1, 32)  # the power of t that stands in for a logarithm
_MODERATE = 2**20  # a bound from here on holds further out too, where exp(z) would have no digit
_MOST_RAISES = 4  # each doubles the work
_BOUNDED = {sp.sin: 1, sp.cos: 1, sp.tanh: 1, sp.erf: 1, sp.atan: 2, sp.erfc: 2}
_RISING = {sp.tanh: arb.tanh, sp.erf: arb.erf, sp.atan: arb.atan}  # and odd
_EXPONENTIAL = (sp.sinh, sp.cosh, sp.sech, sp.csch, sp.coth)
_CONFLUENT = (sp.besseli, sp.besselk, KummerM, KummerU, WhittakerM, WhittakerW)
_WAVES = (sp.besselj, sp.bessely)
_SEGMENTED = (sp.asin, sp.acos, sp.atanh)  # real only from -1 to 1


class Unbounded(Exception):
    """No bound was found from this place outwards."""


@dataclass(frozen=True)
class Envelope:
    """Values in `factor` times exp(L(t))."""

    factor: arb
    shape: Shape

    def __mul__(self, other: Envelope) -> Envelope:
        return Envelope(self.factor * other.factor, _sum(self.shape, other.shape))


class TailRegion:
    """The points from `edge` out to `end`, as t runs from `start` to infinity.

    >>> far = TailRegion(sp.Integer(10), sp.oo)
    >>> float(far.span(x**2 * sp.exp(-x)).upper()) < 0.005, float(far.integral(1 / x**2)) < 0.11
    (True, True)
    """

    def __init__(self, edge: Exact, end: Exact, values: dict[sp.Symbol, Exact] | None = None) -> None:
        self.values = values or {}
        side = 1 if decide.less(edge, end) else -1
        self.point = end - side / t if decide.is_finite(end) else side * t
        self.start = ball(side / (end - edge) if decide.is_finite(end) else side * edge)
        if not self.start > 0:
            raise Unbounded

    def envelope(self, expr: sp.Expr) -> Envelope:
        """Of an expression in x or t."""
        return self._envelope(_substituted(sp.sympify(expr), self.point))

    def span(self, expr: sp.Expr) -> arb:
        """A ball that holds every value."""
        return self._span(self.envelope(expr))

    def least(self, expr: sp.Expr) -> arb:
        """A number that no value lies below."""
        found = self.envelope(expr)
        if self.trend(found.shape) <= 0:
            return self._span(found).lower()
        if not found.factor > 0:
            raise Unbounded
        return (found.factor.lower() / self._peak(_scaled(found.shape, -1))).lower()

    def integral(self, expr: sp.Expr) -> arb:
        """An upper bound of ∫ |expr| dx."""
        found = self.envelope(expr) * self._envelope(t * sp.diff(self.point, t))
        return (found.factor.abs_upper() * self._peak(found.shape) / self._fall(found.shape)).upper()

    def trend(self, shape: Shape) -> int:
        """1 if exp(L) grows without bound, -1 if it tends to zero, and 0 if it is 1."""
        return self._sign(terms[decide.greatest(*terms)]) if (terms := self._terms(shape)) else 0

    def exponent(self, shape: Shape) -> sp.Expr:
        """L itself."""
        return sp.Add(*(c * (sp.log(t) if p == _LOG else t**p) for p, c in shape.items()))

    def at_edge(self, expr: sp.Expr) -> arb:
        """The value at t = start of an expression in t."""
        function = compile_function(sp.sympify(expr), (t, *self.values))
        value = acb(function(acb(self.start), *map(scalar, self.values.values())))
        if not (value.is_finite() and value.imag.contains(0)):
            raise Unbounded
        return value.real

    def _envelope(self, expr: sp.Expr) -> Envelope:
        if not expr.has(t):
            return Envelope(self.at_edge(expr), {})
        if expr == t:
            return Envelope(arb(1), {_LOG: sp.S.One})
        if expr.is_Mul:
            return reduce(Envelope.__mul__, map(self._envelope, expr.args))
        if expr.is_Add:
            return self._total([self._envelope(term) for term in expr.args])
        if isinstance(expr, sp.exp):
            return self._exponential(expr.exp)
        if expr.is_Pow:
            base, exponent = expr.args
            return self._exponential(exponent * sp.log(base)) if exponent.has(t) else self._power(*expr.args)
        if isinstance(expr, _EXPONENTIAL):
            return self._envelope(expr.rewrite(sp.exp))
        if isinstance(expr, sp.asinh | sp.acosh):
            return self._envelope(expr.rewrite(sp.log))
        if isinstance(expr, sp.log):
            return self._logarithm(self._envelope(expr.args[0]))
        return self._function(expr)

    def _total(self, terms: list[Envelope]) -> Envelope:
        top = terms[0].shape
        for term in terms[1:]:
            if self.trend(_sum(term.shape, _scaled(top, -1))) > 0:
                top = term.shape
        over = Envelope(arb(1), _scaled(top, -1))
        return Envelope(sum(self._span(term * over) for term in terms), top)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Envelope:
        found, power = self._envelope(base), self.at_edge(exponent)
        if found.factor > 0 or (found.factor < 0 and exponent.is_Integer):
            factor = (found.factor.lower() ** power).union(found.factor.upper() ** power)
        elif power > 0 and (decide.is_integer(exponent.xreplace(self.values)) or self._has_roots(base)):
            factor = interval(found.factor.abs_upper() ** power)
        else:
            raise Unbounded
        return Envelope(factor, _scaled(found.shape, exponent))

    def _has_roots(self, expr: sp.Expr) -> bool:
        """Whether it is proved never to be negative. Off the real line not even a cosine is bounded."""
        if self._envelope(expr).factor >= 0 or decide.is_nonnegative(expr.xreplace(self.values)):
            return True
        if (expr.is_Add or expr.is_Mul) and all(map(self._has_roots, expr.args)):
            return True
        if expr.is_Pow or isinstance(expr, sp.exp):
            base, exponent = expr.as_base_exp()
            return bool(exponent.is_Integer and exponent % 2 == 0) or self._has_roots(base)
        if not expr.has(sp.log):
            return False
        with suppress(Unbounded):  # a logarithm's own envelope holds 0, so it becomes the variable
            slow = type(self)(rational(self.start.log().lower()), sp.oo, self.values)
            return slow._has_roots(sp.expand_log(expr.xreplace({t: sp.exp(t)})))
        return False

    def _exponential(self, exponent: sp.Expr) -> Envelope:
        found = Envelope(arb(1), {})
        for coefficient, varying in _separated(exponent):
            base, power = varying.as_base_exp()
            if varying == sp.log(t):
                found *= Envelope(arb(1), {_LOG: coefficient})
            elif base == t and not power.has(t) and self._sign(power) > 0:
                found *= Envelope(arb(1), {power.xreplace(self.values): coefficient})
            elif self.trend((term := self._envelope(coefficient * varying)).shape) <= 0:
                found *= Envelope(_rising(arb.exp, self._span(term)), {})
            elif self._terms(term.shape).keys() == {_LOG}:
                power = term.shape[_LOG].xreplace(self.values)
                found *= Envelope(_from_zero(arb(1)), {power: rational(term.factor.upper())})
            else:
                raise Unbounded
        return found

    def _logarithm(self, inner: Envelope) -> Envelope:
        if not inner.factor > 0:
            raise Unbounded
        # log t / t^slow rises to its peak at log t = 1 / slow, and then falls towards 0.
        slow, first = ball(_SLOW), self.start.log()
        turn = first.max(1 / slow)
        log_t = _from_zero(turn / (turn * slow).exp()).union(first / (first * slow).exp())
        terms = [Envelope(_rising(arb.log, inner.factor), {})]
        for p, c in self._terms(inner.shape).items():
            terms.append(Envelope(self.at_edge(c) * (log_t if p == _LOG else 1), {_LOG: p or _SLOW}))
        return self._total(terms)

    def _function(self, expr: sp.Expr) -> Envelope:
        varying = [argument for argument in expr.args if argument.has(t)]
        if len(varying) != 1 or not isinstance(expr, sp.Function):
            raise Unbounded
        inner = self._envelope(varying[0])
        if type(expr) in _BOUNDED and self.trend(inner.shape) > 0:
            if type(expr) in _RISING and (side := (inner.factor > 0) - (inner.factor < 0)):
                with suppress(Unbounded):
                    first = _RISING[type(expr)](self.least(side * varying[0]))
                    return Envelope(side * first.union(ball(expr.func(sp.oo))), {})
            return Envelope(interval(_BOUNDED[type(expr)]), {})
        if isinstance(expr, _CONFLUENT + _WAVES) and varying[0] == expr.args[-1]:
            trend = self.trend(inner.shape)
            if trend > 0 and isinstance(expr, _WAVES):
                return self._wave(expr)
            if trend < 0 and inner.factor > 0 and not self._is_entire(expr):
                if isinstance(expr, WhittakerM | sp.besseli | sp.besselj):
                    return self._envelope(power_and_series(expr))
                return self._near_zero(expr, rational(self._span(inner).upper()))
        if isinstance(expr, _CONFLUENT) and varying[0] == expr.args[-1] and self.trend(inner.shape) > 0:
            return self._confluent(expr)
        outer = expr.func(*(x if argument.has(t) else argument for argument in expr.args))
        function = compile_function(outer, (x, *self.values))
        value = acb(function(acb(self._span(inner)), *map(scalar, self.values.values())))
        is_real = value.imag.is_zero() if isinstance(expr, _SEGMENTED) else value.imag.contains(0)
        if not (value.is_finite() and is_real):
            raise Unbounded
        return Envelope(value.real, {})

    def _is_entire(self, f: sp.Expr) -> bool:
        return isinstance(f, KummerM) or bool(isinstance(f, sp.besseli | sp.besselj) and f.args[0].is_Integer)

    def _wave(self, f: sp.Expr) -> Envelope:
        """J² + Y² falls, by Nicholson's integral (DLMF 10.9.30)."""
        if not (least := rational(self.least(f.args[-1]).min(_MODERATE))) > 0:
            raise Unbounded
        first, second = (self.at_edge(kind(f.args[0], least, evaluate=False)) for kind in _WAVES)
        return Envelope(interval((first.abs_upper() ** 2 + second.abs_upper() ** 2).sqrt()), {})

    def _near_zero(self, f: sp.Expr, top: Exact) -> Envelope:
        """For 0 < z <= `top`, by Gronwall's inequality in log z."""
        *parameters, z = f.args
        u, v = (self.at_edge(parameter) for parameter in (parameters[0], parameters[-1]))
        reach = ball(top)
        if isinstance(f, KummerU):
            p, q = abs(1 - v) + reach, abs(u) * reach
        elif isinstance(f, WhittakerW):
            p, q = arb(1), reach**2 / 4 + abs(u) * reach + abs(v * v - 0.25)
        else:
            p, q = arb(0), u * u + reach**2
        rate = _SLOW * (1 + decide.floor(rational((p / 2 + (p * p / 4 + q).sqrt()).upper()) / _SLOW))
        outer = f.func(*parameters, x)
        value, slope = (self.at_edge(substitute(g, {x: top})).abs_upper() for g in (outer, outer.diff(x)))
        size = value.max(slope * reach / ball(rate)) * reach ** ball(rate)
        return Envelope(interval(size), {}) * self._power(z, -rate)

    def _confluent(self, f: sp.Expr) -> Envelope:
        """Lemma F6: over its leading term, it lies between its value at the least argument and 1."""
        *parameters, z = f.args
        if isinstance(f, WhittakerM | WhittakerW):
            return self._envelope(f.as_kummer())
        if isinstance(f, KummerM) and self._envelope(z).factor < 0:  # DLMF 13.2.39
            return self._envelope(sp.exp(z) * KummerM(parameters[1] - parameters[0], parameters[1], -z))
        a, b = parameters[0], parameters[-1]
        if isinstance(f, sp.besseli) and self._sign(2 * a - 1) < 0 < self._sign(a + 2):  # 10.29.1
            above, further = (sp.besseli(a + n, z, evaluate=False) for n in (1, 2))
            return self._envelope(further + 2 * (a + 1) / z * above)
        if isinstance(f, KummerM | KummerU) and (raised := self._raised(f)) is not None:
            return self._envelope(raised)
        lead, holds = {
            sp.besseli: (sp.exp(x) / sp.sqrt(2 * sp.pi) / sp.sqrt(x), self._sign(2 * a - 1) >= 0),
            sp.besselk: (sp.exp(-x) * sp.sqrt(sp.pi / 2) / sp.sqrt(x), True),
            KummerU: (x**-a, self._sign(a) > 0),
            KummerM: (
                sp.exp(x) * x ** (a - b) * sp.gamma(b) / sp.gamma(a),
                self._sign(a - 1) >= 0 < self._sign(b - a),
            ),
        }[type(f)]
        if not (holds and (least := self.least(z)) > 0):
            raise Unbounded
        ratio = compile_function(f.func(*parameters, x) / lead, (x, *self.values))
        first = acb(ratio(acb(least.min(_MODERATE)), *map(scalar, self.values.values()))).real
        return Envelope(first.union(arb(1)), {}) * self._envelope(lead.xreplace({x: z}))

    def _raised(self, f: sp.Expr) -> sp.Expr | None:
        """Kummer's function by a contiguous relation (DLMF 13.3), if its parameters are a little too low."""
        a, b, z = f.args
        if min(self._sign(a + _MOST_RAISES), self._sign(b - a + _MOST_RAISES)) < 0:
            return None
        if isinstance(f, KummerU):
            is_low = self._sign(a) <= 0
            return z * KummerU(a + 1, b + 1, z) - (b - a - 1) * KummerU(a + 1, b, z) if is_low else None
        if self._sign(b - a) <= 0:
            return KummerM(a, b + 1, z) + a * z / (b * (b + 1)) * KummerM(a + 1, b + 2, z)
        return KummerM(a + 1, b, z) - z / b * KummerM(a + 1, b + 1, z) if self._sign(a - 1) < 0 else None

    def _span(self, found: Envelope) -> arb:
        if not found.factor.is_finite():
            raise Unbounded
        return found.factor * _from_zero(self._peak(found.shape)) if self.trend(found.shape) else found.factor

    def _peak(self, shape: Shape) -> arb:
        """The largest value of an exp(L) that falls."""
        self._fall(shape)
        terms = self._terms(shape).items()
        parts = (self.at_edge(c) * (self.start ** ball(p) if p else self.start.log()) for p, c in terms)
        return sum(parts, arb(0)).exp()

    def _fall(self, shape: Shape) -> arb:
        """A positive number that -t L'(t) never lies below."""
        terms = self._terms(shape)
        rates = {p: self.at_edge(c) * ball(p or sp.S.One) * self.start ** ball(p) for p, c in terms.items()}
        fall = -sum(
            (rate if p == decide.greatest(*terms) else rate.max(0) for p, rate in rates.items()), arb(0)
        )
        if not fall > 0:
            raise Unbounded
        return fall.lower()

    def _terms(self, shape: Shape) -> Shape:
        return {p: c for p, c in shape.items() if self._sign(c)}

    def _sign(self, constant: sp.Expr) -> int:
        value = self.at_edge(constant)
        if value.contains(0) and not value.is_zero():
            if (side := decide.sign(sp.sympify(constant).xreplace(self.values))) is None:
                raise Unbounded
            return side
        return (value > 0) - (value < 0)


def remote(end: Exact, side: int) -> Exact:
    """A point so near an end that only the leading behaviour of a formula is left there."""
    far = sp.Integer(2) ** 200
    return end - side / far if decide.is_finite(end) else side * far


@lru_cache(maxsize=512)
def _substituted(expr: sp.Expr, point: sp.Expr) -> sp.Expr:
    return expr.xreplace({x: point})


@lru_cache(maxsize=512)
def _separated(expr: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """The terms of a sum, each as its constant factor and the rest."""
    terms = sp.Add.make_args(sp.expand(expr, power_exp=False))
    return [term.as_independent(t, as_Add=False) for term in terms]


def _sum(first: Shape, second: Shape) -> Shape:
    return {p: first.get(p, 0) + second.get(p, 0) for p in first.keys() | second.keys()}


def _scaled(shape: Shape, factor: Any) -> Shape:
    return {p: c * factor for p, c in shape.items()}


def _from_zero(top: arb) -> arb:
    return top.union(arb(0))


def _rising(function: Any, values: arb) -> arb:
    return function(values.lower()).union(function(values.upper()))
