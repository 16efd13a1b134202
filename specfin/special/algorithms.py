"""The named algorithms among which `kernels` chooses. Equation numbers are the DLMF's.

Each gives a ball that holds the value, whatever the arguments: it is wide or not finite where it does not
serve. `ascending`, `series` and `ray` hold the others.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from flint import acb, arb, ctx, fmpq

from specfin.numbers.balls import interval
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import error_term
from specfin.special import ascending, series
from specfin.special.descent import Kummer, Tricomi
from specfin.special.fraction import decay_rate
from specfin.special.sizes import affordable, approximate, begin_sum, descent_terms, plan_series

Kernel = Callable[..., acb]

_HALF = fmpq(1, 2)


def m_polynomial(n: int, b: acb, z: acb) -> acb:
    """M(-n, b, z), also for a whole b <= -n."""
    if (pole := series.degree(b)) is not None:
        return (-1) ** n * series.polynomial_u(n, b, z) / b.rising(n) if n <= pole else acb("nan")
    terms = n + 1 if n < 1000 else min(n + 1, plan_series(-n, approximate(b), approximate(z)).terms or n + 1)
    if terms > descent_terms() and z.real < 0 and (found := m_by_descent(b + n, b, -z)).is_finite():
        return z.exp() * found  # 13.2.39
    if not affordable(terms):
        return acb("nan")
    begin_sum(terms)
    return z.hypgeom([-n], [b], n=terms)


def m_by_series(a: acb, b: acb, z: acb, terms: int) -> acb:
    """13.2.2, with Arb's bound for what so many terms leave."""
    if terms > 100 and not (a.imag.is_zero() and b.imag.is_zero() and z.imag.is_zero()):
        # Short parameters send Arb to rectangular splitting, where complex balls widen at every term.
        dust = arb((1, 2 - ctx.prec))
        a *= 1 + (dust + interval(dust))
    begin_sum(terms)
    return z.hypgeom([a], [b], n=terms)


def m_by_descent(a: acb, b: acb, z: acb) -> acb:
    return Kummer(a, b, z).value()


def u_polynomial(n: int, b: acb, z: acb) -> acb:
    if n < 8 or not b.real > 0:
        return series.polynomial_u(n, b, z)
    return (-1) ** n * b.rising(n) * m_polynomial(n, b, z)


def u_asymptotic(a: acb, b: acb, z: acb) -> acb:
    """13.7.3, with Arb's bound for the remainder."""
    return z.hypgeom_u(a, b, asymp=True)


def u_by_descent(a: acb, b: acb, z: acb) -> acb:
    """At a large b, 13.3.7 leads to an a just left of the integral's reach. Each step loses log b bits."""
    if (found := Tricomi(a, b, z).value()).is_finite() or not (-3 < a.real < 0.01 and b.real > 500):
        return found
    steps = 1 + math.ceil(-approximate(a).real)
    found, above = (Tricomi(a + steps + n, b, z).value() for n in (0, 1))
    for n in range(steps, 0, -1):
        found, above = (2 * (a + n) + z - b) * found - (a + n) * (a + n - b + 1) * above, found
    return found


def u_by_wronskian(kummer_m: Kernel, a: acb, b: acb, z: acb, depth: int) -> acb:
    """U from U'/U and 13.2.34. The two terms have one sign where the two M's of 13.2.42 cancel."""
    rate = decay_rate(a, b, z, depth)
    if not rate.is_finite():
        return rate
    bracket = rate * kummer_m(a, b, z) + z * a / b * kummer_m(a + 1, b + 1, z)
    return b.gamma() * a.rgamma() * z ** (1 - b) * z.exp() / bracket


def u_at_large_b(a: acb, b: acb, z: acb) -> acb:
    """U from 13.4.4 as z^(1-b) / Γ(a) ∫ exp(-t) t^(b-2) (1 + z/t)^c dt, c = b - a - 1, by Taylor's theorem.

    For z > 0, Re a >= 1 and n <= Re c, n terms leave at most |binomial(c, n)| z^n exp(z) Γ(Re b - 1 - n)
    of the integral. The convergent series of 13.2.42 has to pass n = Re b first.
    """
    c = b - a - 1
    if not (z.imag.is_zero() and z.real > 0 and a.real >= 1 and 4 * z.real + ctx.prec < c.real):
        return acb("nan")
    total, term, size = acb(0), acb(1), z.real.exp() * (b.real - 1).gamma() / abs((b - 1).gamma())
    tolerance, n = arb(2) ** -ctx.prec, 0
    while n + 1 < c.real and n < 4 * z.real + 2 * ctx.prec and not size < tolerance:
        if n % 256 == 255:
            tick()
        total, ratio = total + term, (c - n) * z / (n + 1)
        n += 1
        term, size = term * ratio / (b - 1 - n), size * abs(ratio) / (b.real - 1 - n)
    error = error_term("kummer.large_b", size)
    real = a.imag.is_zero() and b.imag.is_zero()
    return z ** (1 - b) * a.rgamma() * (b - 1).gamma() * (total + acb(error, 0 if real else error))


def u_by_divided_difference(a: acb, b: acb, z: acb) -> acb:
    """13.2.41 with no division by the distance from b to a whole number."""
    with precision(ctx.prec, 1):
        return series.kummer_u(a, b, z, 0, 1)[0]


def first_kind_by_series(order: acb, z: acb, sign: int, terms: int) -> acb:
    """I for sign 1 and J for sign -1, with Arb's bound for what so many terms leave."""
    begin_sum(terms)
    return ascending.bessel_first_kind(lambda _, b: lambda x: x.hypgeom([], [b], n=terms), order, sign)(z)


def i_by_descent(order: acb, z: acb) -> acb:
    """10.39.5, with the sign that puts Kummer's argument in the right half-plane."""
    w = -z if z.real < 0 else z
    kummer = m_by_descent(order + _HALF, 2 * order + 1, 2 * w)
    return (z / 2) ** order * (order + 1).rgamma() * (-w).exp() * kummer if kummer.is_finite() else kummer


def k_from_u(kummer_u: Kernel, order: Any, z: acb) -> acb:
    """10.39.6."""
    order = -order if acb(order).real < 0 else order
    front = arb.pi().sqrt() * (2 * z) ** acb(order) * (-z).exp()
    return front * kummer_u(order + _HALF, 2 * order + 1, 2 * z)


def y_from_hankel(bessel_j: Kernel, bessel_k: Kernel, order: Any, z: acb) -> acb:
    """10.27.8."""
    side = 1 if z.real > 0 or z.imag >= 0 else -1 if z.imag < 0 else 0
    if not side:
        return acb("nan")
    k = bessel_k(order, acb(0, -side) * z) * acb(-side * _HALF * order).exp_pi_i()
    found = acb(0, side) * bessel_j(order, z) - 2 * k / arb.pi()
    real = z.imag.is_zero() and z.real > 0 and acb(order).imag.is_zero()
    return acb(found.real) if real else found
