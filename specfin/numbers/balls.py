"""Operations on balls that python-flint leaves unsafe."""

from __future__ import annotations

from flint import acb, arb


def imaginary(z: acb) -> arb:
    """The imaginary part. A failed evaluation may be `nan + 0j`, and its 0 proves nothing.

    >>> acb("nan").imag, imaginary(acb("nan"))
    (0, nan)
    """
    return z.imag if z.is_finite() else arb.nan()
