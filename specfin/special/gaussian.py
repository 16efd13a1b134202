"""Gaussian tails that stay quick, and keep their relative accuracy, any number of deviations out."""

from __future__ import annotations

from typing import Any

from flint import acb, arb, ctx

# Further out, Arb's own functions may be slow, or return a bound in place of digits.
_FURTHEST = 1000


def erfc(z: Any) -> Any:
    """Of an `arb` or an `acb`. The far tail is DLMF 7.11.3."""
    if isinstance(z, acb) and z.imag.is_zero():
        return acb(erfc(z.real))
    if isinstance(z, arb) and z > _FURTHEST:
        return z * exponential_integral(0.5, z * z) / arb.pi().sqrt()
    return z.erfc()


def exponential_integral(order: float, w: arb) -> arb:
    """E_order(w). For large w, exp(-w) U(1, 2 - order, w), by U's asymptotic series."""
    if w > 4 * order + ctx.prec:
        return (-w).exp() * acb(w).hypgeom_u(1, 2 - order, asymp=True).real
    return w.expint(order)
