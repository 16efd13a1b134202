"""Whittaker, Kummer and Bessel functions at the working precision, for `fmpq` or `acb` arguments.

Each returns a ball that holds the value on the principal branch. It may be wide, and is not finite at a
pole: the caller raises the precision. Arb picks its asymptotic series by |z| alone, which fails at large
parameters, so each function here chooses among `algorithms`. Equation numbers are the DLMF's.
"""

from __future__ import annotations

from functools import partial
from typing import Any

from flint import acb, ctx, fmpq

from specfin.numbers.context import tick
from specfin.numbers.loop import log2
from specfin.special import ascending, series
from specfin.special.algorithms import (
    first_kind_by_series,
    i_by_descent,
    k_from_u,
    m_by_descent,
    m_by_series,
    m_polynomial,
    u_asymptotic,
    u_at_large_b,
    u_by_descent,
    u_by_divided_difference,
    u_by_wronskian,
    u_polynomial,
    y_from_hankel,
)
from specfin.special.ray import m_on_ray
from specfin.special.sizes import (
    approximate,
    cancellation,
    descent_terms,
    fraction_depth,
    plan_series,
    u_terms,
)
from specfin.special.sums import OfPoint

_HALF = fmpq(1, 2)
_LARGE, _WIDE = 4096, 256
_SMALL = 24  # a loss of bits, or a size of z, that is not worth a search for a better method


def kummer_m(a: Any, b: Any, z: Any) -> acb:
    """M(a, b, z). At a = -n it is the polynomial, also for a whole b <= -n."""
    tick()  # at thousands of digits, one evaluation takes seconds
    top, bottom, z = acb(a), acb(b), acb(z)
    x, y, w = approximate(top), approximate(bottom), approximate(z)
    small = abs(w) < _SMALL and abs(x * w) < 2000 and y.real > -_SMALL
    if small and (y.real > 0 or not bottom.contains_integer()):
        return z.hypgeom_1f1(top, bottom)
    if (n := series.degree(a)) is not None:
        return m_polynomial(n, bottom, z)
    if not (top.is_finite() and bottom.is_finite() and z.is_finite()) or series.degree(b) is not None:
        return acb("nan")
    if (n := series.degree(b - a)) is not None:
        return z.exp() * m_polynomial(n, bottom, -z)
    if (value := m_on_ray(top, bottom, z)).is_finite():
        return value
    if abs(w) > max(ctx.prec, abs(y - 2 * x)) and _suffices(value := z.hypgeom_1f1(top, bottom), z, a, b):
        return value
    if z.rad() > _WIDE:  # a long series would bound nothing: the caller must cut the ball
        return value
    direct, reflected = plan_series(x, y, w), plan_series(y - x, y, -w)
    reflects = reflected.peak + w.real < direct.peak - 3
    terms = reflected.terms if reflects else direct.terms
    is_long = not 0 < terms < descent_terms()
    if is_long and (found := m_by_descent(top, bottom, z)).is_finite():
        return _better(value, found)
    if terms and reflects:
        value = _better(value, z.exp() * m_by_series(acb(b - a), bottom, -z, terms))  # 13.2.39
    elif terms:
        value = _better(value, m_by_series(top, bottom, z, terms))
    # Where the terms cancel, the caller would sum them again at a much higher precision.
    if not is_long and terms > 6 * ctx.prec and abs(x.imag) > -x.real and not _suffices(value, z, a, b):
        return _better(value, m_by_descent(top, bottom, z))
    return value


def kummer_u(a: Any, b: Any, z: Any) -> acb:
    """U(a, b, z), for any b: whole, nearly whole, or a ball round a whole number."""
    tick()
    top, bottom, other, z = acb(a), acb(b), acb(a - b + 1), acb(z)
    x, y, w = approximate(top), approximate(bottom), approximate(z)
    if x.real <= 0 and (n := series.degree(top)) is not None:
        return u_polynomial(n, bottom, z)
    if z.is_zero():
        return acb(1 - b).gamma() * other.rgamma() if bottom.real < 1 else acb("nan")
    if not (other.is_finite() and z.is_finite()):
        return acb("nan")
    if y.real < 0.75 or (x.real - y.real < 0 and series.degree(other) is not None):
        return z ** acb(1 - b) * kummer_u(a - b + 1, 2 - b, z)  # 13.2.40

    value = acb("nan")
    if abs(w) > ctx.prec / 2 and _suffices(value := u_asymptotic(top, bottom, z), z, a, b):
        return value
    if abs(w) > 50 and min(x.real, y.real) > 500 and (found := u_by_descent(top, bottom, z)).is_finite():
        return _better(value, found)  # the sum below would take 4z terms
    if y.real > 500 and _suffices(found := u_at_large_b(top, bottom, z), z, a, b):
        return found
    whole = (
        series.near_integer(bottom) if abs(y - round(y.real)) < 0.5**8 or bottom.contains_integer() else None
    )
    lost = cancellation(x, y, w)
    depth = fraction_depth(x, y, w, lost, whole is not None) if lost > _SMALL and w.real >= 0 else 0
    if u_terms(x, w, lost, depth) > descent_terms() and (found := u_by_descent(top, bottom, z)).is_finite():
        return _better(value, found)
    if depth and (found := u_by_wronskian(kummer_m, top, bottom, z, depth)).is_finite():
        return _better(value, found)
    if whole is None:
        return _better(value, ascending.kummer_u(_m_of_z, a, b)(z))
    # Near a pole in a the logarithmic series loses bits, but at a large b the other way is far slower.
    pole = 0.5**8 if y.real < 100 else 0.5**20
    if bottom.is_exact() and bottom == whole and not (x.real < 0.5 and abs(x - round(x.real)) < pole):
        return _better(value, series.logarithmic_u(top, whole - 1, z))
    return _better(value, u_by_divided_difference(top, bottom, z))


def whittaker_m(k: Any, m: Any, z: Any) -> acb:
    """M_{k,m}(z)."""
    return ascending.whittaker(_m_of_z, k, m)(z)


def whittaker_w(k: Any, m: Any, z: Any) -> acb:
    """W_{k,m}(z)."""
    z = acb(z)
    if z.is_zero():
        m = -m if acb(m).real < 0 else m
        if abs(acb(m).real) < 0.5 or series.degree(_HALF + m - k) is not None:
            return z
        return acb(1 - k).rgamma() if acb(2 * m) == 1 else acb("nan")
    return ascending.whittaker(_u_of_z, k, m)(z)


def bessel_i(order: Any, z: Any) -> acb:
    """I_order(z)."""
    return _first_kind(acb.bessel_i, 1, acb(order), acb(z))


def bessel_j(order: Any, z: Any) -> acb:
    """J_order(z)."""
    return _first_kind(acb.bessel_j, -1, acb(order), acb(z))


def bessel_k(order: Any, z: Any) -> acb:
    """K_order(z), through U where Arb's own loses too much."""
    z, value = acb(z), acb("nan")
    size = abs(approximate(z))
    if z.contains(0) or (not 8 < size < ctx.prec / 2 and _suffices(value := z.bessel_k(order), z, order)):
        return value
    return _better(value, k_from_u(kummer_u, order, z))


def bessel_y(order: Any, z: Any) -> acb:
    """Y_order(z), from a Hankel function where Arb's own loses too much."""
    z = acb(z)
    if _suffices(value := z.bessel_y(order), z, order):
        return value
    value = _better(value, y_from_hankel(bessel_j, bessel_k, order, z))
    is_real = z.imag.is_zero() and z.real > 0 and acb(order).imag.is_zero()
    return acb(value.real) if is_real and value.is_finite() else value


def _m_of_z(a: Any, b: Any) -> OfPoint:
    return partial(kummer_m, a, b)


def _u_of_z(a: Any, b: Any) -> OfPoint:
    return partial(kummer_u, a, b)


def _first_kind(arbs_own: Any, sign: int, order: acb, z: acb) -> acb:
    """I for sign 1 and J for sign -1, by another way where Arb's asymptotic series fails."""
    # Short of its asymptotic series, Arb may sum a number of terms that grows with the order.
    is_huge = sign > 0 and order.real > _LARGE and order.real / 8 < abs(z) < order.real**2 / ctx.prec
    if is_huge and (found := i_by_descent(order, z)).is_finite():
        return found
    value = arbs_own(z, order)
    if _suffices(value, z, order) or not abs(z) > 8 or not order.is_finite():
        return value
    if (n := series.degree(order)) is not None and n > 0:
        return sign**n * _first_kind(arbs_own, sign, acb(n), z)
    terms = plan_series(None, approximate(order) + 1, approximate(sign * z * z / 4)).terms
    is_long = not 0 < terms < (descent_terms() if z.imag.is_zero() else 6 * ctx.prec)
    if sign > 0 and is_long and (found := i_by_descent(order, z)).is_finite():
        return _better(value, found)
    return _better(value, first_kind_by_series(order, z, sign, terms)) if terms else value


def _suffices(value: acb, z: acb, *parameters: Any) -> bool:
    """Whether a convergent series, of at least |z| terms, would gain too little to repay its cost."""
    lost = ctx.prec - value.rel_accuracy_bits()
    if lost <= _SMALL or not value.is_finite():
        return bool(lost <= _SMALL)
    bits = min(ctx.prec, *(acb(x).rel_one_accuracy_bits() for x in (z, *parameters)))
    if abs(z) > _LARGE and (bits := min(bits, -log2(z.rad()))) < 6:  # no method has more bits of exp(z)
        return True
    lost -= ctx.prec - bits
    return bool(lost <= _SMALL + bits // 8 or (2 * lost <= bits and abs(z) > 4 * bits))


def _better(first: acb, second: acb) -> acb:
    return second if not first.is_finite() or (second.is_finite() and second.rad() < first.rad()) else first
