"""A side of a check that is a Python callable."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq, fmpz

from specfin.identities.infinite.totals import OutOfReach
from specfin.identities.sampling import Point
from specfin.identities.sides import Formula, Value, is_infinite
from specfin.numbers.context import OutOfTime, precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, PrecisionError, shorten
from specfin.numbers.exact import MAX_DIGITS, ball, exact, scalar
from specfin.numbers.result import BITS_PER_DIGIT, Result
from specfin.symbolic.compiler import constant
from specfin.symbolic.elementary import NAN

_FLOAT_ERROR = 2.0**-50
_SPARE_DIGITS = 15  # of the working precision, which a callable is not asked for


def _plain(number: Any, certified: bool = True, rough: bool = False, failure: str = "") -> Value:
    return Value(number if isinstance(number, fmpq) else acb(number), acb(number), certified, rough, failure)


class Program:
    """A side given as a callable, which takes one argument for each range, and `digits` if it names it."""

    def __init__(self, function: Callable[..., Any], names: Sequence[str], term: str) -> None:
        self.function, self.term = function, term
        self.forms: list[Callable[[sp.Expr], Any]] = [lambda value: value, _as_ball, _as_float]
        self.keywords: Sequence[str] = ()
        self.takes_digits = False
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):  # some built-in functions have none
            return
        named = [p.name for p in signature.parameters.values() if p.kind is not p.POSITIONAL_ONLY]
        self.takes_digits = "digits" in named and "digits" not in names
        self.keywords = names if set(names) <= set(named) else ()
        try:
            self._call(signature.bind, names)
        except TypeError as error:
            raise InputError(f"{term} must take one argument for each range: {error}", term) from None

    def __call__(self, point: Point) -> Value:
        try:
            first = self._run(point, ctx.prec)
            if _is_multiprecision(first):
                return _estimate(first, self._run(point, 2 * ctx.prec))
            return self._read(first)
        except OutOfTime:
            raise
        except PrecisionError as error:
            raise OutOfReach(f"{self.term} failed: {error}") from None
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, InputError) and error.term == self.term:
                raise
            return _plain(NAN, failure=f"{self.term} raised {type(error).__name__}: {error}")

    def _call(self, function: Callable[..., Any], args: Sequence[Any]) -> Any:
        digits = min(MAX_DIGITS, max(1, int(ctx.prec / BITS_PER_DIGIT) - _SPARE_DIGITS))
        options = {"digits": digits} if self.takes_digits else {}
        if self.keywords:
            return function(**dict(zip(self.keywords, args, strict=True)), **options)
        return function(*args, **options)

    def _run(self, point: Point, bits: int) -> Any:
        """Call it with exact numbers, or else with the first of balls and floats that it accepts."""
        errors = []
        for form in self.forms:
            try:
                with precision(bits), mpmath.workprec(bits):
                    value = self._call(self.function, [form(coordinate) for coordinate in point])
                    if isinstance(value, mpmath.ctx_mp_python._constant):
                        return +value
                    return value
            except (TypeError, AttributeError) as error:
                errors.append(error)
        raise errors[0]

    def _read(self, value: Any) -> Value:
        if isinstance(value, Result):
            return _plain(value.ball, value.certified)
        if isinstance(value, arb | acb):
            return _plain(value)
        if isinstance(value, sp.Expr) and not value.free_symbols:
            if is_infinite(value):
                return _plain(NAN)
            if not value.has(sp.Float):
                return Formula.read(value, ())(())
            value = complex(value)
        if isinstance(value, numbers.Rational | fmpq | fmpz) and not isinstance(value, bool):
            return _plain(scalar(exact(value, self.term)))
        if isinstance(value, numbers.Complex | Decimal) and not isinstance(value, bool):
            number = acb(complex(value))
            return _plain(_widened(number, number.abs_upper() * _FLOAT_ERROR), certified=False, rough=True)
        raise InputError(f"{self.term} must return a number, not {shorten(value)}", self.term)


def _as_ball(value: sp.Expr) -> arb | acb:
    return acb(constant(value)) if value.has(sp.I) else ball(value)


def _as_float(value: sp.Expr) -> float | complex:
    return complex(value) if value.has(sp.I) else float(value)


def _is_multiprecision(value: Any) -> bool:
    if isinstance(value, sp.Expr):  # what arithmetic between mpmath and an exact argument gives
        return value.is_number and min((f._prec for f in value.atoms(sp.Float)), default=0) > 53
    return isinstance(value, mpmath.mpf | mpmath.mpc)


def _estimate(coarse: Any, fine: Any) -> Value:
    """A value of mpmath, whose error is taken from two precisions."""
    with mpmath.workprec(2 * ctx.prec):
        coarse, fine = (
            mpmath.mpc(v._to_mpmath(2 * ctx.prec) if isinstance(v, sp.Expr) else v) for v in (coarse, fine)
        )
    if not (mpmath.isfinite(coarse) and mpmath.isfinite(fine)):
        return _plain(NAN)
    number, bits = acb(fine), ctx.prec
    length = max(part[3] for part in fine._mpc_)
    if coarse == fine and length > 44 and not mpmath.isint(fine):  # it works at a precision of its own
        bits = max(53, min(bits, length))
    error = 4 * (number - acb(coarse)).abs_upper() + number.abs_upper() / 2 ** (bits - 8)
    return _plain(_widened(number, error), certified=False, rough=bits == 53)


def _widened(number: acb, error: arb) -> acb:
    side = error_term("callable.rounding", error)
    return number + acb(side, 0 if number.imag.is_zero() else side)
