"""An integral from which models state their moments."""

from typing import Any

import sympy as sp


def kummer_u_moment(power: Any, rate: Any, a: Any, b: Any) -> sp.Expr:
    """∫ z^(power - 1) exp(-rate z) U(a, b, z) dz over z > 0. At rate 1 it is Lewis (1998), footnote 6."""
    other = sp.expand(power - b + 1)
    bottom = sp.expand(a + other)
    gauss = 1 if rate == 1 else sp.hyper([power, other], [bottom], 1 - rate)
    return sp.gamma(power) * sp.gamma(other) / sp.gamma(bottom) * gauss
