"""Products of polynomials and series that are safe from a fault of FLINT 3.6.0.

It can give a coefficient the wrong sign (flintlib/flint pull request 2790). docs/bounds/arb.md says when,
and proves the guard. `tests/numbers/test_polynomials.py` fails once FLINT is mended: this file can then go.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from flint import (
    acb,
    acb_poly,
    acb_series,
    arb,
    arb_poly,
    arb_series,
    ctx,
    fmpq,
    fmpq_mpoly,
    fmpq_poly,
    fmpz_poly,
)

from specfin.numbers.context import foresee, foresee_memory, tick

# The fault needs, in both factors, a run of this many coefficients that begin with so many one-bits.
RUN, _ONES = 8, 56

_SERIES = (acb_series, arb_series)
_DENSE = frozenset((*_SERIES, acb_poly, arb_poly, fmpz_poly))
SHRINK = fmpq(3, 4)

# Arb cannot be interrupted. Work on more bits than this, in all coefficients, must be seen to fit first.
_LARGE = 500_000
_SECONDS_A_BIT, _BYTES_A_BIT = 1e-8, 5
_PILOT_SHARE = 8


def product(a: Any, b: Any) -> Any:
    """`a * b`, for numbers, or for two series or polynomials of one of FLINT's kinds.

    >>> product(fmpz_poly([2**509 - 1] * 16), fmpz_poly([1 - 2**510] * 16))[15] < 0
    True
    """
    if type(a) is fmpq_poly:
        return (
            fmpq_poly(product(a.numer(), b.numer()), a.denom() * b.denom()) if type(b) is fmpq_poly else a * b
        )
    if type(a) is fmpq_mpoly and type(b) is fmpq_mpoly:
        return _sparse_product(a, b)
    if type(a) not in _DENSE or type(b) not in _DENSE:
        return a * b
    if a.length() > b.length():
        a, b = b, a
    if a.length() < RUN:
        return a * b
    if (bits := b.length() * ctx.prec) > _LARGE:
        foresee(bits * _SECONDS_A_BIT)
        foresee_memory(bits * _BYTES_A_BIT)
    if not any(_nearly_full(a[n]) for n in range(0, a.length(), RUN)):
        return a * b
    terms, keywords = a.coeffs(), {"prec": a.prec} if isinstance(a, _SERIES) else {}
    few = type(a)([0 if n % RUN else term for n, term in enumerate(terms)], **keywords)
    rest = type(a)([term if n % RUN else 0 for n, term in enumerate(terms)], **keywords)
    return few * b + rest * b


def power(base: Any, count: int) -> Any:
    """`base ** count`, for a whole count from 0."""
    if count <= 1:
        return base if count else base * 0 + 1
    half = power(base, count // 2)
    tick()
    square = product(half, half)
    return product(square, base) if count % 2 else square


def compose(outer: Any, inner: Any) -> Any:
    """`outer(inner)`, for two polynomials of one kind."""
    if outer.length() < RUN and inner.length() <= 2:
        return outer(inner)
    parts = [type(outer)([term]) for term in outer.coeffs()] or [outer]
    while len(parts) > 1:
        tick()
        pairs = zip(parts[::2], [*parts[1::2], type(outer)()], strict=False)
        parts = [low + product(high, inner) for low, high in pairs]
        if len(parts) > 1:
            inner = product(inner, inner)
    return parts[0]


def padded(terms: list[arb], length: int) -> list[arb]:
    """Coefficients, cut short or filled with zeros."""
    return terms[:length] + [arb(0)] * (length - len(terms))


def norm(polynomial: arb_poly) -> arb:
    """A bound on the sum of the moduli of its coefficients."""
    return sum(map(abs, polynomial.coeffs()), arb(0)).abs_upper()


def is_short(length: int) -> bool:
    """Whether Arb multiplies series of this length term by term, even at twice the working precision."""
    return length < RUN or 2 * length + 1 < min(60, 10_000 / math.log(2 * ctx.prec) ** 3)


def joined(first: acb, second: acb) -> acb:
    """Two enclosures of one number, of which one may be faulty. Not finite if they disagree."""
    return first.union(second) if first.overlaps(second) else acb(arb.nan(), arb.nan())


def cross_checked(function: Callable[..., acb_series], *arguments: acb_series) -> acb_series:
    """`function(*arguments)`, for a function of series in which Arb itself multiplies them.

    It is computed again in the variable 3x/4, where no run of coefficients that met the fault meets it again.
    """
    length = min(ctx.cap, *(series.prec for series in arguments))
    first = _foreseen(function, arguments, length, runs=2)
    if is_short(length):
        return first
    tick()
    second = _stretched(function(*(_stretched(series, SHRINK) for series in arguments)), 1 / SHRINK)
    length = min(first.prec, second.prec)
    pairs = ((first[n], second[n]) for n in range(min(length, max(first.length(), second.length()))))
    return acb_series([joined(a, b) for a, b in pairs], prec=length)


def _foreseen(
    function: Callable[..., acb_series], arguments: Sequence[acb_series], length: int, runs: int = 1
) -> acb_series:
    """`function(*arguments)`. For long ones, a trial with fewer terms tells whether `runs` calls can fit."""
    if length * ctx.prec > _LARGE and length > _PILOT_SHARE:
        foresee_memory(length * ctx.prec * _BYTES_A_BIT)
        short, start = length // _PILOT_SHARE, time.monotonic()
        _foreseen(function, [acb_series(s.coeffs()[:short], prec=short) for s in arguments], short)
        foresee(runs * _PILOT_SHARE * (time.monotonic() - start))
    return function(*arguments)


def _stretched(series: acb_series, factor: fmpq) -> acb_series:
    terms, scale = [], arb(1)
    for term in series.coeffs():
        terms.append(term * scale)
        scale *= factor
    return acb_series(terms, prec=series.prec)


def _nearly_full(term: Any) -> bool:
    """Whether an integer, or the midpoint of a ball, begins with `_ONES` one-bits."""
    if type(term) is acb:
        return _nearly_full(term.real) or _nearly_full(term.imag)
    if type(term) is arb:
        return term.is_finite() and _nearly_full(term.mid().man_exp()[0])
    spare = term.bit_length() - _ONES
    return spare >= 0 and (abs(term) >> spare) + 1 == 1 << _ONES


def _sparse_product(a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
    if len(a) > len(b):
        a, b = b, a
    if len(a) < RUN:
        return a * b
    whole = fmpq_poly(a.coeffs()).numer()  # FLINT multiplies the primitive parts
    if whole.height_bits() < _ONES or not any(map(_nearly_full, (whole // whole.content()).coeffs())):
        return a * b
    terms, ring = list(a.terms()), a.context()
    return sum(ring.from_dict(dict(terms[n : n + RUN - 1])) * b for n in range(0, len(terms), RUN - 1))
