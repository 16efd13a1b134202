"""Liouville's normal form -w'' + Q w = λ w of -G u = λ u, and the range of the potential Q."""

from __future__ import annotations

from functools import lru_cache
from itertools import permutations
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from specfin.models.family import Family, liouville
from specfin.numbers import decide
from specfin.numbers.balls import integral
from specfin.numbers.exact import Exact, ball, scalar
from specfin.solutions.domain import Domain
from specfin.solutions.stepped import equation_of
from specfin.symbolic.branches import has_breaks
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.lines import as_line
from specfin.symbolic.symbols import s, x
from specfin.taylor import Equation

_MOST_POWERS = 12
_IN_X = frozenset({x})


class NormalForm(NamedTuple):
    """In y = ∫ dx / pace, G u = u'' + 2 tilt u' - killing u. With w = u exp(∫ tilt dy), Q is `potential`.

    Where Q is a sum of powers of `base`, which is x or exp(x), `powers` has each coefficient and exponent.
    """

    pace: sp.Expr
    tilt: sp.Expr
    potential: sp.Expr
    base: sp.Expr = x
    powers: tuple[tuple[sp.Expr, sp.Expr], ...] | None = None


def normal_form(family: Family) -> NormalForm:
    return _normal_form(*map(sp.sympify, (family.drift, family.vol, family.killing)))


def has_normal_form(family: Family) -> bool:
    """Whether Q is a function across the whole state space: the drift and the volatility have no breaks."""
    return not has_breaks(sp.Tuple(family.drift, family.vol))


@lru_cache(maxsize=64)
def gauge(family: Family) -> sp.Expr:
    """ω = exp(-∫ tilt dy)."""
    return sp.sqrt(family.scale_density * family.vol)


@lru_cache(maxsize=128)
def _normal_form(drift: sp.Expr, vol: sp.Expr, killing: sp.Expr) -> NormalForm:
    pace, tilt, potential = liouville(drift, vol, killing)
    # The slopes leave out a jump, which would add a point mass to Q. `Potential.span` looks for one.
    for base in () if has_breaks(sp.Tuple(drift, vol)) else (x, sp.exp(x)):
        if (powers := power_terms(potential, base)) is not None:
            terms = tuple((coefficient, exponent) for exponent, coefficient in powers.items())
            return NormalForm(pace, tilt, sp.Add(*(c * base**p for c, p in terms)), base, terms)
    return NormalForm(pace, tilt, potential)


@lru_cache(maxsize=128)
def tilt_and_rest(form: NormalForm) -> tuple[sp.Expr, sp.Expr]:
    """The tilt and Q - tilt², each as a sum of powers if it is one: on a wide ball that is the sharper."""

    def tidy(expr: sp.Expr) -> sp.Expr:
        terms = form.powers and power_terms(expr, form.base)
        return sp.Add(*(sp.expand(c) * form.base**p for p, c in terms.items())) if terms else expr

    return tidy(form.tilt), tidy(form.potential - form.tilt**2)


def power_terms(expr: sp.Expr, base: sp.Expr) -> dict[sp.Expr, sp.Expr] | None:
    """The coefficient of each power of `base`, if `expr` is a short sum of them."""
    if not expr.has(x):
        return {sp.S.Zero: expr}
    if expr == base:
        return {sp.S.One: sp.S.One}
    if isinstance(expr, sp.exp) and base != x:
        return None if (line := as_line(expr.exp)) is None else {line[1]: sp.exp(line[0])}
    if expr.is_Pow and not expr.exp.has(x):
        inner = power_terms(expr.base, base)
        if inner is not None and len(inner) == 1:
            ((p, c),) = inner.items()
            # (c x^p)^q is c^q x^(p q) only if no sign is lost on the way.
            if expr.exp.is_Integer or (decide.is_positive(c) and (p == 1 or base != x)):
                return {p * expr.exp: c**expr.exp}
        if not (expr.exp.is_Integer and 0 < expr.exp <= _MOST_POWERS):
            return None
        parts = [inner] * int(expr.exp)
    elif expr.is_Add or expr.is_Mul:
        parts = [power_terms(arg, base) for arg in expr.args]
    else:
        return None
    total = {} if expr.is_Add else {sp.S.Zero: sp.S.One}
    for part in parts:
        if part is None or len(total) > _MOST_POWERS:
            return None
        terms = [(p + q, c * d) for p, c in total.items() for q, d in part.items()]
        terms, total = [*total.items(), *part.items()] if expr.is_Add else terms, {}
        for p, c in terms:
            total[p] = total.get(p, sp.S.Zero) + c
    return total


class Potential:
    """A domain's Q, at the precision at which this was made."""

    def __init__(self, domain: Domain, piece: Equation | None = None) -> None:
        """With a `piece` of its equation, it holds between that piece's breaks only."""
        self._stated = stated = piece or domain.family
        self.domain, self.form = domain, _normal_form(stated.drift, stated.vol, stated.killing)
        self._symbols, self._parameters = (x, *domain.family.parameters), domain.parameters()
        self.constant = arb(0)
        self._terms: list[tuple[arb, arb]] = []
        for coefficient, exponent in self.form.powers or ():
            c, p = self.value(coefficient), self.value(exponent)
            if p.is_zero():
                self.constant += c
            elif not c.is_zero():
                self._terms.append((c, p))

    def pieces(self, start: Exact, stop: Exact) -> list[tuple[Exact, Exact, Potential]]:
        """From break to break. At a break Q may hold a point mass, which no piece has."""
        whole = equation_of(self.domain)
        return [
            (low, high, self if piece is whole else Potential(self.domain, piece))
            for low, high, piece in whole.pieces(start, stop)
        ]

    def value(self, expr: sp.Expr, at: Any = None) -> arb:
        """A real expression of the family, at an `fmpq` or a ball."""
        return acb(compile_function(expr, self._symbols)(at, *self._parameters)).real

    def span(self, start: Exact, stop: Exact) -> tuple[arb, arb]:
        """Exact numbers, perhaps infinite, between which Q stays from `start` to `stop`."""
        if self.form.powers is not None:
            if self.form.base != x:
                return _range(self.constant, self._terms, _edge(start).exp(), _edge(stop).exp())
            low, high = _edge(start), _edge(stop)
            if low >= 0:
                return _range(self.constant, self._terms, low, high)
            if all(p.is_integer() for _, p in self._terms):
                mirrored = [(c * (-1) ** int(p.unique_fmpz() % 2), p) for c, p in self._terms]
                sides = [_range(self.constant, mirrored, arb(0) if not high < 0 else -high, -low)]
                if not high <= 0:
                    sides.append(_range(self.constant, self._terms, arb(0), high))
                return min(side[0] for side in sides), max(side[1] for side in sides)
        if decide.is_infinite(start) or decide.is_infinite(stop):
            return _hull([arb.nan()])
        cell = acb(ball(start).union(ball(stop)))
        return _hull([arb.nan() if self.broken_on(cell) else self.value(self.form.potential, cell)])

    def broken_on(self, cell: acb) -> str | None:
        """The name of the drift or the volatility, if it is not proved analytic on a cell."""
        for name, expr in (("drift", self._stated.drift), ("vol", self._stated.vol)):
            if not acb(compile_function(expr, self._symbols, _IN_X)(cell, *self._parameters)).is_finite():
                return name
        return None

    def at(self, point: Exact) -> arb:
        return self.value(self.form.potential, scalar(point))

    def log_gauge(self, point: Exact) -> arb:
        """log ω, where u = ω w, from the scale density that the model states."""
        return self.value(gauge(self.domain.family), scalar(point)).log()

    def turns_once(self, start: Exact) -> bool:
        """Whether Q is proved to have one turning point at most, from `start` upwards."""
        is_short = self.form.powers is not None and len(self._terms) <= 2
        return is_short and (self.form.base != x or bool(_edge(start) > 0))

    def has_one_well(self) -> bool:
        """Whether Q is proved never to fall once it has risen."""
        if self.form.powers is None or len(self._terms) > 2:
            return False
        if self.form.base == x and not _edge(self.domain.left.point) >= 0:
            return all(p == 1 or (p == 2 and c > 0) for c, p in self._terms)
        # The slope changes sign once at most, from that of the lower power to that of the higher.
        return all(p > q or c * p < 0 or d * q > 0 for (c, p), (d, q) in permutations(self._terms, 2))

    def phase_integral(self, level: arb, start: Exact, stop: Exact) -> arb:
        """∫ √(level - Q) dy, roughly. It is not finite unless Q stays below `level`."""
        density = compile_function(
            sp.sqrt(s - self.form.potential) / self.form.pace, (s, *self._symbols), True
        )

        def integrand(point: acb, analytic: bool) -> acb:
            return acb(density(acb(level), point, *self._parameters))

        limits = {"rel_tol": 2**-40, "abs_tol": 2**-7, "eval_limit": 2000}
        return abs(integral(integrand, ball(start), ball(stop), **limits))

    def confines(self, end: Exact) -> bool:
        """Whether Q is proved to rise to infinity at a natural end."""
        return bool(self.limit(end) == arb.pos_inf())

    def limit(self, end: Exact) -> arb:
        """The limit at an end of a Q that is a sum of powers. NaN if it is none, or that is in doubt."""
        if self.form.powers is None:
            return arb.nan()
        edge = _edge(end) if self.form.base == x else _edge(end).exp()
        terms = self._terms
        if edge < 0:
            if not all(p.is_integer() for _, p in terms):
                return arb.nan()
            edge, terms = -edge, [(c * (-1) ** int(p.unique_fmpz() % 2), p) for c, p in terms]
        return _sum_at(self.constant, terms, edge)

    def shortfall_moment(self, end: Exact, point: Exact) -> arb:
        """An upper bound for ∫ |y - y(point)| (`constant` - Q)⁺ dy from `point` to an end at 0 or infinity.

        It is finite only where y is a logarithm of x, and Q tends to `constant`.
        """
        rate = self.form.pace / x
        if self.form.powers is None or self.form.base != x or rate.has(x) or end not in (0, sp.oo):
            return arb.pos_inf()
        if not all(p > 0 if end == 0 else p < 0 for _, p in self._terms):
            return arb.pos_inf()
        pace = self.value(rate)
        return sum(((-c).max(0) * ball(point) ** p / (p * pace) ** 2 for c, p in self._terms), arb(0))


def _edge(point: Exact) -> arb:
    return arb.pos_inf() if point is sp.oo else arb.neg_inf() if point is -sp.oo else ball(point)


def _range(constant: arb, terms: list[tuple[arb, arb]], low: arb, high: arb) -> tuple[arb, arb]:
    """The range of constant + Σ c t^p for 0 <= low <= t <= high."""
    if len(terms) <= 2:
        values = [_sum_at(constant, terms, low), _sum_at(constant, terms, high)]
        if len(terms) == 2:
            (c, p), (d, q) = terms
            if not (ratio := -c * p / (d * q)) < 0:
                turn = ratio ** (1 / (q - p))
                if not (turn < low or turn > high):
                    values.append(_sum_at(constant, terms, turn) if turn > 0 else arb.nan())
        if not any(value.is_nan() for value in values):
            return _hull(values)
    ranges = [_hull([_sum_at(arb(0), [term], low), _sum_at(arb(0), [term], high)]) for term in terms]
    least, most = (sum(side, constant) for side in zip(*ranges, strict=True)) if terms else (constant,) * 2
    if not least.is_finite() and (low.is_zero() or not high.is_finite()) and len(terms) > 2:
        least = _outweighed(constant, terms, low, high)
    return _hull([least])[0], _hull([most])[1]


def _outweighed(constant: arb, terms: list[tuple[arb, arb]], low: arb, high: arb) -> arb:
    """A lower bound on a half-line, where the leading term outweighs those that fall without bound."""
    edge, side = (high, -1) if low.is_zero() else (low, 1)
    if not (edge > 0 and edge.is_finite()):
        return arb.nan()
    lead = max(terms, key=lambda term: side * float(term[1]))
    if not all(term is lead or side * (lead[1] - term[1]) > 0 for term in terms):
        return arb.nan()
    surplus = sum(((c if c is lead[0] else c.min(0)) * edge**p for c, p in terms), arb(0))
    return constant + surplus if surplus > 0 and side * lead[1] > 0 else arb.nan()


def _sum_at(constant: arb, terms: list[tuple[arb, arb]], t: arb) -> arb:
    """The sum at t, or its limit at 0 or infinity. NaN if that is in doubt."""
    if t.is_finite() and not t.is_zero():
        return sum((c * t**p for c, p in terms), constant)
    side = -1 if t.is_zero() else 1
    growing = [term for term in terms if not side * term[1] < 0]
    if not growing:
        return constant
    c, p = lead = max(growing, key=lambda term: side * float(term[1]))
    if side * p > 0 and all(term is lead or side * (p - term[1]) > 0 for term in growing):
        return arb.pos_inf() if c > 0 else arb.neg_inf() if c < 0 else arb.nan()
    return arb.nan()


def _hull(values: list[arb]) -> tuple[arb, arb]:
    if any(value.is_nan() or not value.rad().is_finite() for value in values):
        return arb.neg_inf(), arb.pos_inf()
    return min(value.lower() for value in values), max(value.upper() for value in values)
