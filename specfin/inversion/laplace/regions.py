"""Enclosures of a formula in s over a box, or over the far part of a sector (Lemma L2).

A `Form` that is returned proves that the formula is analytic there.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from specfin.numbers.balls import disc
from specfin.numbers.errors import InputError
from specfin.symbolic.compiler import constant
from specfin.symbolic.operations import Operation, operation
from specfin.symbolic.symbols import s

ZERO = sp.S.Zero
_VARIABLE = frozenset([s])


class Unproved(Exception):
    """No enclosure was found. The argument, if any, is the part of the formula that stood in the way."""


class Form(NamedTuple):
    """factor ρ^power (log ρ)^logs exp(exponent), with s = vertex + ρ and an exponent that is a formula."""

    factor: acb
    power: Any = 0
    logs: int = 0
    exponent: sp.Expr = ZERO

    def times(self, other: Form) -> Form:
        exponent = self.exponent if other.exponent is ZERO else self.exponent + other.exponent
        return Form(self.factor * other.factor, self.power + other.power, self.logs + other.logs, exponent)

    def scaled(self, factor: Any) -> Form:
        return Form(self.factor * factor, self.power, self.logs, self.exponent)

    def raised(self, count: int) -> Form:
        if count < 0 and self.factor.contains(0):
            raise Unproved
        factor = self.factor if count > 0 else 1 / self.factor
        if abs(count) > 1:
            factor = disc(factor.abs_upper() ** abs(count)) if factor.contains(0) else factor ** abs(count)
        exponent = ZERO if self.exponent is ZERO else self.exponent * count
        return Form(factor, self.power * count, self.logs * count, exponent)

    @property
    def grows(self) -> bool:
        return (self.power, self.logs) > (0, 0)


Rule = Callable[["Region", Any], Form]


class Region:
    """`rules` holds what is known of each kind of function at a large argument."""

    def __init__(self, variable: Form, rules: dict[type, Rule]) -> None:
        self.known: dict[sp.Basic, Form] = {s: variable}
        self.rules = rules

    def constant(self, expr: sp.Expr) -> Any:
        return constant(expr)

    def operation(self, expr: sp.Expr) -> Operation:
        return operation(expr, _VARIABLE)

    def form(self, expr: sp.Expr) -> Form:
        if (found := self.known.get(expr)) is None:
            try:
                if not (found := self._form(expr)).factor.is_finite():
                    raise Unproved
            except Unproved as error:
                raise Unproved(*error.args or (expr,)) from None
            self.known[expr] = found
        return found

    def _form(self, expr: sp.Expr) -> Form:
        if is_constant(expr):
            return Form(acb(self.constant(expr)))
        if expr.is_Mul:
            return reduce(Form.times, map(self.form, expr.args))
        if expr.is_Add:
            return self._sum([self.form(term) for term in expr.args])
        failure = Unproved()
        if rule := self.rules.get(type(expr)):
            try:
                return rule(self, expr)
            except Unproved as error:
                failure = error
        routine, args = self.operation(expr)
        try:
            return Form(acb(routine(*(self.constant(a) if is_constant(a) else self.value(a) for a in args))))
        except Unproved as error:
            raise (error if error.args else failure) from None

    def _sum(self, terms: list[Form]) -> Form:
        """The term that dominates, times the sum of the ratios to it."""
        for top in self.leaders(terms):
            try:
                ratios = (
                    Form(t.factor, t.power - top.power, t.logs - top.logs, _less(t.exponent, top.exponent))
                    for t in terms
                )
                return Form(sum(map(self.ball, ratios), acb(0)), *top[1:])
            except Unproved:
                continue
        raise Unproved

    def value(self, expr: sp.Expr) -> acb:
        return self.ball(self.form(expr))

    def plain(self, expr: sp.Expr) -> Form:
        """The form with no exponent."""
        form = self.form(expr)
        return form if form.exponent is ZERO else Form(self.ball(form))

    def leaders(self, terms: list[Form]) -> list[Form]:
        raise NotImplementedError

    def ball(self, form: Form) -> acb:
        """All the values of a form."""
        raise NotImplementedError

    def angle(self, form: Form) -> arb:
        """All the values of a continuous argument of a form with no exponent."""
        raise NotImplementedError

    def is_wide(self, form: Form) -> bool:
        """Whether its exponential is better kept as a formula."""
        raise NotImplementedError

    def level(self, expr: sp.Expr, rate: arb) -> arb:
        """An upper bound for log |expr| - rate |ρ|."""
        raise NotImplementedError


class Box(Region):
    def __init__(self, vertex: float, offsets: acb, rules: dict[type, Rule]) -> None:
        self.offsets, self.box = offsets, offsets + vertex
        super().__init__(Form(self.box), rules)

    def leaders(self, terms: list[Form]) -> list[Form]:
        if all(term.exponent is ZERO for term in terms):
            return terms[:1]
        sizes = [t.factor.abs_upper().log() + self.value(t.exponent).real.mid() for t in terms]
        return [max(zip(sizes, terms, strict=True), key=lambda pair: float(pair[0]))[1]]

    def ball(self, form: Form) -> acb:
        if form.exponent is ZERO:
            return form.factor
        exponent = self.value(form.exponent)
        return form.factor * (disc(exponent.real.upper().exp()) if exponent.rad() > 1 else exponent.exp())

    def angle(self, form: Form) -> arb:
        return argument(form.factor)

    def is_wide(self, form: Form) -> bool:
        return bool(form.factor.rad() > 0.25)

    def level(self, expr: sp.Expr, rate: arb) -> arb:
        form = self.form(expr)
        exponent = self.value(form.exponent)
        top = exponent.real.upper()
        if exponent.rad() > 16 and top > 16:  # by the mean value theorem, which sees terms cancel
            middle = Box(0, self.box.mid(), self.rules)
            with suppress(Unproved, InputError):  # the compiler may not know the derivative
                change = self.value(_slope(form.exponent)) * (self.box - middle.box)
                top = top.min((middle.value(form.exponent) + change).real.upper())
        return (_log_size(form.factor) + top - rate * self.offsets.abs_lower()).upper()


class Far(Region):
    """|ρ| >= `radius`, and arg ρ in `angles`, which holds 0."""

    def __init__(self, vertex: float, radius: arb, angles: arb, rules: dict[type, Rule]) -> None:
        self.radius, self.angles, self.log_radius = radius, angles, radius.log()
        super().__init__(Form(1 + self.ball(Form(acb(vertex), -1)), 1), rules)

    def leaders(self, terms: list[Form]) -> list[Form]:
        ordered = sorted(terms, key=lambda term: (term.power, term.logs), reverse=True)
        return list({term.exponent: term for term in reversed(ordered)}.values())

    def size(self, form: Form) -> tuple[arb, arb]:
        """(c, p) such that |factor ρ^power (log ρ)^logs| <= c |ρ / radius|^p."""
        size, power = form.factor.abs_upper() * self.radius ** arb(form.power), arb(form.power)
        if not form.logs:
            return size, power
        if not self.log_radius > 1:
            raise Unproved
        if form.logs < 0:
            return size * self.log_radius**form.logs, power
        most = self.log_radius + self.angles.abs_upper()
        return size * most**form.logs, power + form.logs / most

    def ball(self, form: Form) -> acb:
        if form.exponent is not ZERO:
            exponent = self.plain(form.exponent)
            if not exponent.grows:
                return self.ball(form._replace(exponent=ZERO)) * self.ball(exponent).exp()
            (depth, rate), (size, power) = self._decay(exponent), self.size(form)
            if not power <= rate:
                raise Unproved
            return disc(size * (-depth).exp())
        if not (form.power or form.logs):
            return form.factor
        unit = Form(acb(1), form.power, form.logs)
        size, power = self.size(unit)
        if not power <= 0:
            raise Unproved
        sine, cosine = self.angle(unit).sin_cos()
        return form.factor * acb((size * cosine).union(arb(0)), (size * sine).union(arb(0)))

    def _decay(self, exponent: Form) -> tuple[arb, arb]:
        """(d, p) such that the real part of a growing form is at most -d - p log |ρ / radius|."""
        turn = self.angle(exponent.scaled(-1)).abs_upper()
        if not (turn < arb.pi() / 2 and exponent.logs >= 0):
            raise Unproved
        depth = exponent.factor.abs_lower() * turn.cos() * self.radius ** arb(exponent.power)
        if exponent.logs:
            depth *= self.log_radius**exponent.logs
        return depth, depth * exponent.power if exponent.power else depth / self.log_radius

    def angle(self, form: Form) -> arb:
        angle = argument(form.factor) + self.angles * form.power
        if not form.logs:
            return angle
        if not self.log_radius > 1:
            raise Unproved
        return angle + (self.angles / self.log_radius).union(arb(0)) * form.logs

    def is_wide(self, form: Form) -> bool:
        return form.grows

    def level(self, expr: sp.Expr, rate: arb) -> arb:
        form, half = self.form(expr), rate * self.radius / 2
        size, power = self.size(form)
        level = _log_size(size)
        if (power := power.upper()) > 0:
            level += power * (power / half).log().max(arb(0))
        if not (exponent := self.plain(form.exponent)).grows:
            return (level + self.ball(exponent).real).upper()
        try:
            return (level - self._decay(exponent)[0]).upper()
        except Unproved:
            size, power = (part.upper() for part in self.size(exponent))
        if not 0 < power < 1:
            raise Unproved(sp.exp(form.exponent, evaluate=False))
        peak = ((size * power / half) ** (1 / (1 - power))).max(arb(1))
        return (level + size * peak**power - half * peak).upper()


def argument(z: acb) -> arb:
    """The principal argument on a box. Off the cut its extremes are at corners, which Arb does not use."""
    x, y = z.real, z.imag
    if not (x > 0 or y > 0 or y < 0):
        raise Unproved
    if y.is_zero():
        return y
    corners = (arb.atan2(v, u) for u in (x.lower(), x.upper()) for v in (y.lower(), y.upper()))
    return reduce(arb.union, corners)


@lru_cache(maxsize=4096)
def is_constant(expr: sp.Basic) -> bool:
    return expr != s and all(map(is_constant, expr.args))


def _less(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    return ZERO if first == second else first - second


def _log_size(number: acb | arb) -> arb:
    return arb(-(2**40)) if number.is_zero() else number.abs_upper().log()


@lru_cache(maxsize=64)
def _slope(expr: sp.Expr) -> sp.Expr:
    return expr.diff(s)
