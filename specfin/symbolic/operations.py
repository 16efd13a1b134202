"""The Arb routine behind each sympy function that the compiler knows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from flint import acb, fmpq

from specfin.numbers.errors import InputError, shorten
from specfin.special import kernels
from specfin.symbolic.functions import KummerM, KummerU, WhittakerM, WhittakerW

_LARGEST_EXACT_POWER = 64


def power(base: Any, exponent: Any) -> Any:
    """The principal power. Small whole powers of a rational stay exact."""
    if isinstance(exponent, fmpq):
        if exponent.q == 1:
            exact = isinstance(base, fmpq) and base != 0 and abs(exponent) <= _LARGEST_EXACT_POWER
            return (base if exact else acb(base)) ** int(exponent.p)
        if exponent.q == 2:
            return acb(base).sqrt() ** int(exponent.p)
    return acb(base) ** acb(exponent)


def _method(name: str) -> Callable[..., Any]:
    return lambda z: getattr(acb(z), name)()


_ROUTINES: dict[type, Callable[..., Any]] = {
    sp.exp: _method("exp"),
    sp.log: _method("log"),
    sp.sin: _method("sin"),
    sp.cos: _method("cos"),
    sp.gamma: _method("gamma"),
    sp.Abs: lambda z: abs(z) if isinstance(z, fmpq) else acb(abs(z)),
    sp.besseli: kernels.bessel_i,
    sp.besselk: kernels.bessel_k,
    KummerM: kernels.kummer_m,
    KummerU: kernels.kummer_u,
    WhittakerM: kernels.whittaker_m,
    WhittakerW: kernels.whittaker_w,
}


def operation(expr: sp.Basic) -> tuple[Callable[..., Any], Sequence[sp.Basic]]:
    """The routine that evaluates the head of `expr`, and the expressions that it takes."""
    if expr.is_Symbol:
        raise InputError(f"the symbol {expr} has no value", str(expr))
    if type(expr) not in _ROUTINES:
        raise InputError(f"specfin cannot evaluate {shorten(expr)}", type(expr).__name__)
    return _ROUTINES[type(expr)], expr.args
