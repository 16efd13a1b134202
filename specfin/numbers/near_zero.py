"""When a ball round 0 is the answer. No clock is read, so a tiny value has the same digits on any machine.

A search goes as deep as the value's `patience` asks, or down to the caller's tolerance. After that the ball
is the answer, unless a closer look finds digits within a fixed allowance of work.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from flint import acb, arb, ctx

from specfin.numbers.accuracy import (
    GUARD_BITS,
    HARDLY_ZERO,
    Compute,
    Enclosure,
    bits_for,
    log2,
    settles,
    shortfall,
)
from specfin.numbers.balls import interval
from specfin.numbers.context import Scope, current, precision, steps
from specfin.numbers.errors import InputError, SpecfinError, within_floats
from specfin.numbers.exact import Number, ball, exact
from specfin.numbers.result import Result
from specfin.numbers.rounding import BITS_PER_DIGIT, parts_of, proved_digits, rounds_one_way

# Work is counted in ticks at a low precision. So much of it is of the order of a tenth of a second.
_CHEAP = 1800


@contextmanager
def absolute_tolerance(size: Number) -> Iterator[None]:
    """Inside, every search for digits ends once the radius is below `size`, with the digits proved by then.

    A `size` of 0 asks for all the digits of any value, however small, until the budget is spent.

    >>> import specfin as sf
    >>> with sf.absolute_tolerance("1e-20"):
    ...     found = sf.special.bessel_j("1/2", "pi + 10^-80")
    >>> found.value, found.digits, float(found.radius) < 1e-20
    ('0', 0, True)
    """
    with precision(64):
        if (bound := ball(exact(size, "size"))) < 0:
            raise InputError("size must not be negative", "size")
        tolerance = -math.inf if bound.is_zero() else log2(bound) - 1
    with Scope(tolerance=tolerance):
        yield


def is_tolerated(error: arb) -> bool:
    """Whether an error is far below the caller's tolerance. More working precision asks for more."""
    return (tolerance := current().tolerance) is not None and log2(error) < tolerance - ctx.prec // 8


def tolerance_of_result() -> float | None:
    """The caller's. It does not hold for a part of another result, which may need far more of it."""
    scope = current()
    return scope.tolerance if scope.limits is None or scope.tolerance == -math.inf else None


def excess(found: Enclosure, digits: int, tolerance: float | None, unit: float) -> float:
    """The bits by which a ball is too wide to end a search that has not reached its digits.

    `unit` is about log2 of the terms that cancel.
    """
    if not found.ball.is_finite():
        return math.inf
    if tolerance is not None:
        return log2(acb(found.ball).rad() if _rounded_digits(found.ball, digits) else found.ball) - tolerance
    return log2(found.ball) - unit + _depth(found.patience, digits) if found.ball.contains(0) else math.inf


def is_faint(found: Enclosure, digits: int) -> bool:
    """Whether the search is half done, which serves if the budget ends it."""
    return found.ball.contains(0) and log2(found.ball) < -_depth(found.patience, digits) / 2


def as_proved(result: Result) -> Result:
    """With the digits that its ball proves. One that proves none is centred on 0, so that it shows none."""
    if digits := _rounded_digits(result.ball, result.digits):
        return replace(result, digits=digits)
    parts = (interval(part) for part in parts_of(result.ball))
    return replace(result, ball=acb(*parts) if isinstance(result.ball, acb) else next(parts), digits=0)


def look_closer(found: list[Result], compute: Compute, digits: int, bits: int, ticks: int) -> None:
    """Double the precision while that is cheap. The last round was at `bits`, and took so many `ticks`."""
    while ticks * _weight(bits) < _CHEAP and bits < _depth(HARDLY_ZERO, digits) and _has_zeros(found):
        bits, start = 2 * bits, steps()
        if _look(found, compute, found[0].method, digits, bits, 6 * _CHEAP) is None:
            return
        ticks = steps() - start + 1


def with_second_opinions(found: list[Result], ways: Mapping[str, Compute], digits: int) -> list[Result]:
    """With the digits of a tiny value in place of a ball round 0, where another method has them at once."""
    if _has_zeros(found) and current().limits is None and current().tolerance is None:
        for method, compute in ways.items():
            bits = bits_for(digits) + GUARD_BITS
            while bits < _depth(HARDLY_ZERO, digits) and _has_zeros(found):
                if not (missing := _look(found, compute, method, digits, bits, 2 * _CHEAP)):
                    break
                bits += max(missing + GUARD_BITS, bits // 4)
    return found


def _look(
    found: list[Result], compute: Compute, method: str, digits: int, bits: int, work: int
) -> int | None:
    """One round, whose settled or narrower values replace balls round 0 if they are as well proved.

    It gives the bits that those lack which are only clear of 0, or None if it fails or needs more `work`.
    """
    premises, missing = current().premises or [], 0
    apart = Scope(premises=[*premises], limits=[], last_step=steps() + work / _weight(bits))
    with suppress(SpecfinError), within_floats, apart, precision(bits):
        values = compute()
        if apart.premises != premises:
            return None
        for i, e in enumerate(values):
            if found[i].digits or e.certified < found[i].certified:
                continue
            if e.ball.contains(0):
                if method == found[i].method and 0 < e.ball.rad() < found[i].ball.rad():
                    found[i] = as_proved(Result(e.ball, digits, e.certified, method, e.terms))
            elif settles(e.ball, digits):
                found[i] = Result(e.ball, digits, e.certified, method, e.terms)
            else:
                missing = max(missing, 1, math.ceil(shortfall(e.ball, bits_for(digits))))
        return missing
    return None


def _has_zeros(found: list[Result]) -> bool:
    return not all(result.digits for result in found)


def _depth(patience: int, digits: int) -> float:
    return patience * (digits + 25) * BITS_PER_DIGIT


def _weight(bits: int) -> float:
    """The work of a tick."""
    return 1 + (bits / 1000) ** 1.5


def _rounded_digits(x: arb | acb, most: int) -> int:
    """The most digits that a ball proves and that all its points share."""
    return next((n for n in range(proved_digits(x, most), 0, -1) if rounds_one_way(x, n)), 0)
