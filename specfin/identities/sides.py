"""A side of a check that is a sympy expression, and the value of any side at a point."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import acb, arb, ctx, fmpq

from specfin.identities.calculus import BINDERS, calculus, with_own_variables
from specfin.identities.derivatives import differentiated
from specfin.identities.infinite.totals import OutOfReach, is_unbounded, quoted
from specfin.identities.proof import LARGEST_EXPONENT, NOT_FINITE
from specfin.identities.sampling import Point
from specfin.numbers.budget import TooSlow, within
from specfin.numbers.context import precision
from specfin.numbers.decide import Undecided
from specfin.numbers.exact import exact
from specfin.numbers.substitution import evaluated, substitute
from specfin.symbolic.compiler import compile_function, constant
from specfin.symbolic.constants import Hidden, hidden
from specfin.symbolic.elementary import NAN

NO_VALUE = "a side has no finite enclosure: it is singular, undefined or too hard to bound"
_SECONDS = 0.5
_CHECK_BITS = 128


@dataclass(frozen=True)
class Value:
    """A side at a point. `size` is that of its terms, and `rough` marks a machine float."""

    number: fmpq | acb
    size: acb
    certified: bool = True
    rough: bool = False
    failure: str = ""


class _Doubt(Exception):
    """Sympy has dropped a part that may have no value."""


class Formula:
    """A side given as a sympy expression."""

    def __init__(self, expr: sp.Expr, symbols: Sequence[sp.Symbol]) -> None:
        self.expr, self.symbols = expr, tuple(symbols)
        self.leaves = list(dict.fromkeys(_leaves(expr)))
        self.used = [i for i, symbol in enumerate(symbols) if expr.has(symbol)]
        self.values: dict[tuple[Any, ...], Value] = {}
        constants = tuple(expr.atoms(Hidden))
        self.constants = [Formula(held.value, ()) for held in constants]
        self.function = compile_function(
            sp.Tuple(expr, *self.leaves), self.symbols + constants, table=calculus
        )

    @classmethod
    def read(cls, expr: sp.Expr, symbols: Sequence[sp.Symbol], unreal: Collection[sp.Symbol] = ()) -> Formula:
        real = [symbol for symbol in symbols if symbol not in unreal]
        return cls(differentiated(with_own_variables(hidden(expr)), real, guarded=True), symbols)

    def __call__(self, point: Point) -> Value:
        key = ctx.prec, *(point[i] for i in self.used)
        if key not in self.values:
            self.values[key] = self._value(point)
        return self.values[key]

    def _value(self, point: Point) -> Value:
        number, *leaves = self.function(*map(constant, point), *(c(()).number for c in self.constants))
        return Value(number, acb(_size(self.expr, dict(zip(self.leaves, leaves, strict=True)))))

    def obstacle(self, point: Point) -> str:
        """Names the innermost part that has no value at the point. No integral or sum is computed again."""

        def culprit(expr: sp.Basic) -> sp.Basic | None:
            if not isinstance(expr, (*BINDERS, sp.Derivative, sp.Subs, sp.Piecewise)):
                found = [part for part in map(culprit, expr.args) if part is not None]
                if found or not isinstance(expr, sp.Expr) or not expr.args:
                    return min(found, key=lambda part: part.has(*BINDERS), default=None)
            has_value = not expr.has(*BINDERS) and acb(Formula(expr, self.symbols)(point).number).is_finite()
            return None if has_value else expr

        part = culprit(self.expr)
        if part is None or (part.has(*BINDERS) and len(self.expr.atoms(*BINDERS)) > 1):
            return NO_VALUE
        return NO_VALUE.replace("a side", quoted(part))

    def substituted(self, point: Point, symbols: Collection[sp.Symbol]) -> Formula:
        """With exact values for `symbols`, so that sympy settles what balls cannot, such as sign(sin(pi))."""
        values = {s: hidden(value) for s, value in zip(self.symbols, point, strict=True) if s in symbols}

        def at_point(expr: sp.Basic) -> acb | None:
            is_closed = all(isinstance(s, Hidden) or s in self.symbols for s in expr.free_symbols)
            if not (is_closed and isinstance(expr, sp.Expr)):
                return None
            with precision(_CHECK_BITS):
                return NAN if is_infinite(expr) else acb(Formula(expr, self.symbols)(point).number)

        def put(expr: sp.Basic) -> sp.Basic:
            # In a sum, a factor of 0 would hide the pole of one term.
            if isinstance(expr, sp.Sum) and is_unbounded(expr):  # but a period, such as 2π, must be seen
                return expr.xreplace({s: value for s, value in values.items() if _is_angle(value)})
            if isinstance(expr, sp.Derivative | sp.Subs | sp.Sum | sp.Product) or not expr.args:
                return values.get(expr, expr)
            args = [put(arg) for arg in expr.args]
            risky = args[1:] if expr.is_Pow else args if expr.is_Function else []
            sizes = (max(abs(n.p), n.q) for arg in risky for n in arg.atoms(sp.Rational))
            if any(size > LARGEST_EXPONENT for size in sizes):
                raise TooSlow
            try:
                found = evaluated(expr.func, *args)
            except Undecided:
                return expr
            if isinstance(expr, sp.Expr) and set(found.args) != set(args) and found is not sp.nan:
                confirm(expr, args, found)
            return hidden(found)

        def confirm(expr: sp.Expr, args: list[sp.Basic], found: sp.Expr) -> None:
            """What sympy dropped has a value, unless it is a pole in a denominator, and the balls agree."""
            lost = (
                a for a in args if not (a.is_Rational or found.has(a) or (expr.is_Pow and a in NOT_FINITE))
            )
            if any(ball is not None and not ball.is_finite() for ball in map(at_point, lost)):
                raise _Doubt
            if expr.is_Function and (new := at_point(found)) is not None and not new.overlaps(at_point(expr)):
                raise _Doubt

        def settle() -> Formula:
            expr = put(self.expr)
            return Formula(sp.nan if is_infinite(expr) else expr, self.symbols)

        try:
            return within(_SECONDS, settle)
        except (_Doubt, TooSlow, OutOfReach, ValueError, TypeError, ZeroDivisionError):
            return self


def without_floats(expr: sp.Expr, term: str) -> sp.Expr:
    floats = {f: exact(f, term) for f in expr.atoms(sp.Float)}
    return substitute(expr, floats) if floats else expr


def is_infinite(expr: sp.Basic) -> bool:
    """Whether it holds an infinity that is no limit of an integral or a sum."""
    return expr in NOT_FINITE or any(
        map(is_infinite, expr.args[:1] if isinstance(expr, BINDERS) else expr.args)
    )


def _is_angle(value: sp.Expr) -> bool:
    return value != 0 and bool((value / sp.pi).is_Rational)


def _leaves(expr: sp.Expr) -> list[sp.Expr]:
    return [leaf for arg in expr.args for leaf in _leaves(arg)] if expr.is_Add or expr.is_Mul else [expr]


def _size(expr: sp.Expr, leaves: dict[sp.Expr, Any]) -> arb:
    """The expression's value if none of its terms cancelled."""
    if expr.is_Add or expr.is_Mul:
        sizes = [_size(arg, leaves) for arg in expr.args]
        return sum(sizes) if expr.is_Add else math.prod(sizes)
    return abs(acb(leaves[expr]))
