"""Sympy's `evalf`, through a kernel on balls."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq

from specfin.numbers.context import time_limit
from specfin.numbers.exact import scalar
from specfin.numbers.loop import GUARD_BITS, default_budget, escalate, shortfall
from specfin.numbers.result import BITS_PER_DIGIT


def evaluate(kernel: Callable[..., acb], args: Sequence[sp.Expr], bits: int) -> sp.Expr | None:
    """`kernel` at `args` as floats of `bits` bits, or None if they are not numbers or no digit is found."""
    if not all(arg.is_number and arg.evalf(5).is_finite for arg in args):
        return None
    # Past this, a ball that still holds 0 or is not finite is taken for a zero or a pole.
    hopeless = 8 * bits + 4096 + 16 * int(min(10_000, max(abs(arg.evalf(5)) for arg in args)))
    if any(getattr(f, "is_costly", False) for arg in args for f in arg.atoms(sp.Function)):
        hopeless = 2 * bits + 128  # an argument, such as an eigenvalue, is itself a long computation

    def lacks(value: acb) -> float:
        return 0 if ctx.prec > hopeless and value.contains(0) else shortfall(value, bits + 2)

    with time_limit(default_budget(int(bits / BITS_PER_DIGIT))):
        value = escalate(lambda: kernel(*map(_ball, args)), lacks, bits + GUARD_BITS)
    if not value.is_finite() or (value.contains(0) and not value.is_zero()):
        return None
    real, imag = (0 if part.contains(0) else _float(part, bits) for part in (value.real, value.imag))
    return real + sp.I * imag


def _float(part: arb, bits: int) -> sp.Float:
    return sp.Float(mpmath.libmp.from_man_exp(*(int(n) for n in part.mid().man_exp())), precision=bits)


def _ball(number: sp.Expr) -> fmpq | acb:
    """Floats keep their binary value, as everywhere in sympy."""
    number = number.xreplace({f: sp.Rational(f) for f in number.atoms(sp.Float)})
    if number.is_Rational:
        return scalar(number)
    parts = number.evalf(int(ctx.prec / BITS_PER_DIGIT) + 10, maxn=2 * ctx.prec).as_real_imag()
    return acb(*(_part(part) for part in parts))


def _part(part: sp.Expr) -> arb:
    if part.is_Rational:
        return arb(scalar(part))
    middle = arb(scalar(sp.Rational(part)))
    return middle * (1 + arb(0, 2) * arb(2) ** -part._prec)
