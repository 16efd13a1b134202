"""Functions with kinks and jumps, and the conditions that choose between pieces.

A condition is True, False, None where the balls cannot tell, or `NAN` where it has no meaning. The
`continued` functions extend the piece in force from the real line to a complex ball or a series, and are
not finite where the piece may change.
"""

from __future__ import annotations

from functools import reduce
from typing import Any

from flint import acb, arb, fmpq

from specfin.symbolic.elementary import NAN, Routine, lead, undefined

_ZERO, _ONE = fmpq(0), fmpq(1)


def _real(value: Any) -> fmpq | arb:
    """The value of something that must be real, to be ordered."""
    if isinstance(value, fmpq):
        return value
    value = acb(value)
    return value.real if value.is_finite() and value.imag.contains(0) else NAN.real


def _signs(difference: fmpq | arb) -> set[int]:
    """The signs that the points of a ball may have."""
    ruled_out = {-1: difference >= 0, 0: difference > 0 or difference < 0, 1: difference <= 0}
    return {sign for sign, out in ruled_out.items() if not out}


def _decide(possible: set[int], accepted: set[int]) -> bool | None:
    return True if possible <= accepted else None if possible & accepted else False


def ordering(*accepted: int) -> Routine:
    """The condition that left - right has one of the `accepted` signs."""

    def condition(left: Any, right: Any) -> Any:
        difference = _real(left - right)
        return _decide(_signs(difference), {*accepted}) if acb(difference).is_finite() else NAN

    return condition


def continued_ordering(*accepted: int) -> Routine:
    def condition(left: Any, right: Any) -> Any:
        side = _side(left - right)
        return side in accepted if side else NAN

    return condition


def equal(left: Any, right: Any) -> Any:
    difference = acb(left - right)
    if not difference.is_finite():
        return NAN
    return True if difference.is_zero() else None if difference.contains(0) else False


def negation(condition: Any) -> Any:
    return not condition if isinstance(condition, bool) else condition


def conjunction(*conditions: Any) -> Any:
    return next((worst for worst in (False, NAN, None) if any(c is worst for c in conditions)), True)


def disjunction(*conditions: Any) -> Any:
    return negation(conjunction(*map(negation, conditions)))


def choice(condition: Any, if_true: Any, if_false: Any) -> Any:
    return (if_true if condition else if_false) if isinstance(condition, bool) else condition


def pieces(*flat: Any) -> Any:
    """The first value whose condition holds, from value, condition, value, condition..."""
    candidates: list[Any] = []
    for value, condition in zip(flat[::2], flat[1::2], strict=True):
        if condition is True:
            return reduce(lambda a, b: acb(a).union(acb(b)), candidates, value)
        if condition is None:
            candidates.append(value)
        elif condition is not False:
            break
    return undefined(*flat)


def _unit(part: fmpq | arb, below: Any, at: Any, above: Any) -> Any:
    if not acb(part).is_finite():
        return NAN
    return reduce(lambda a, b: acb(a).union(acb(b)), [(below, at, above)[sign + 1] for sign in _signs(part)])


def step(z: Any, at_zero: Any) -> Any:
    return _unit(_real(z), _ZERO, at_zero, _ONE)


def sign(z: Any) -> Any:
    if isinstance(z, fmpq) or acb(z).imag.is_zero():
        return _unit(_real(z), -_ONE, _ZERO, _ONE)
    return z.sgn() if z.is_finite() else NAN


def modulus(z: Any) -> Any:
    return abs(z) if isinstance(z, fmpq) else acb(abs(z))


def maximum(*values: Any) -> Any:
    def larger(a: Any, b: Any) -> Any:
        return a if a >= b else b if b >= a else arb(a).max(arb(b))

    value = reduce(larger, map(_real, values))
    return value if isinstance(value, fmpq) else acb(value)


def minimum(*values: Any) -> Any:
    return -maximum(*(-value for value in values))


def floor(z: Any) -> Any:
    if isinstance(z, fmpq):
        return fmpq(z.floor())
    value = acb(acb(z).real.floor(), acb(z).imag.floor())
    whole = value.unique_fmpz() if value.is_exact() and value.abs_upper() < 2**64 else None
    return value if whole is None else fmpq(whole)


def ceiling(z: Any) -> Any:
    return -floor(-z)


def argument(z: Any) -> acb:
    return NAN if acb(z).contains(0) else acb(acb(z).arg())


def atan2(y: Any, x: Any) -> acb:
    if acb(x).imag.is_zero() and acb(y).imag.is_zero():
        return argument(acb(acb(x).real, acb(y).real))
    return -acb(0, 1) * ((x + acb(0, 1) * y) / acb(x * x + y * y).sqrt()).log()


def _side(z: Any) -> int:
    """The sign of the real part, or 0 if it is in doubt."""
    start = lead(z)
    return (start.real > 0) - (start.real < 0) if start.is_finite() else 0


def continued_sign(z: Any) -> Any:
    return fmpq(side) if (side := _side(z)) else undefined(z)


def continued_modulus(z: Any) -> Any:
    return z * continued_sign(z)


def continued_step(z: Any, at_zero: Any) -> Any:
    return (continued_sign(z) + 1) * fmpq(1, 2)


def continued_maximum(*values: Any) -> Any:
    for i, value in enumerate(values):
        if all(_side(value - other) > 0 for j, other in enumerate(values) if j != i):
            return value
    return undefined(*values)


def continued_minimum(*values: Any) -> Any:
    return -continued_maximum(*(-value for value in values))


def continued_floor(z: Any) -> Any:
    start = lead(z)
    return floor(start.real) if start.is_finite() and not start.real.contains_integer() else undefined(z)


def continued_ceiling(z: Any) -> Any:
    return -continued_floor(-z)
