"""Whittaker, Kummer and Bessel functions at the working precision, for `fmpq` or `acb` arguments."""

from typing import Any

from flint import acb, fmpq

_HALF = fmpq(1, 2)


def kummer_m(a: Any, b: Any, z: Any) -> acb:
    return acb(z).hypgeom_1f1(a, b)


def kummer_u(a: Any, b: Any, z: Any) -> acb:
    return acb(z).hypgeom_u(a, b)


def whittaker_m(k: Any, m: Any, z: Any) -> acb:
    return _front(m, acb(z)) * kummer_m(_HALF + m - k, 1 + 2 * m, z)


def whittaker_w(k: Any, m: Any, z: Any) -> acb:
    return _front(m, acb(z)) * kummer_u(_HALF + m - k, 1 + 2 * m, z)


def bessel_i(order: Any, z: Any) -> acb:
    return acb(z).bessel_i(order)


def bessel_k(order: Any, z: Any) -> acb:
    return acb(z).bessel_k(order)


def _front(m: Any, z: acb) -> acb:
    return (-z / 2).exp() * z ** acb(m + _HALF)
