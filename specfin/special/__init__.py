"""Whittaker, Kummer and Bessel functions, and their parameter derivatives, to certified digits."""

from specfin.special.values import (
    bessel_i,
    bessel_j,
    bessel_k,
    bessel_y,
    kummer_m,
    kummer_u,
    whittaker_m,
    whittaker_w,
)

__all__ = [
    "bessel_i",
    "bessel_j",
    "bessel_k",
    "bessel_y",
    "kummer_m",
    "kummer_u",
    "whittaker_m",
    "whittaker_w",
]
