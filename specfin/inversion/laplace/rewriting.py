"""A transform as a sum of delayed parts, each written so that its cuts leave a sector free (Lemma L4).

Every step keeps the value at large real s, which determines the inverse.
"""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress

import sympy as sp
from flint import acb, arb, fmpq
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from specfin.inversion.laplace.regions import ZERO, Form, Unproved, is_constant
from specfin.inversion.laplace.rules import far_out
from specfin.numbers import decide
from specfin.numbers.context import tick
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact
from specfin.numbers.sizes import is_expandable
from specfin.symbolic.compiler import constant
from specfin.symbolic.functions import KummerM, KummerU, WhittakerM, WhittakerW
from specfin.symbolic.rewrites import Rewrites, bessel_as_kummer
from specfin.symbolic.symbols import s
from specfin.symbolic.weber_gauss import ParabolicD

MAX_DELAYS = 2000
_HALF = sp.S.Half

Delayed = dict[Exact, sp.Expr]  # the sum of exp(-delay s) times a part

# For an argument that rises to infinity, or for Ei falls: DLMF 4.37, 4.23, 13.6.6, 13.6.8 and 12.7.14.
AT_LARGE: Rewrites = {
    sp.asinh: lambda z: sp.log(z + sp.sqrt(z**2 + 1)),
    sp.acosh: lambda z: sp.log(z + sp.sqrt(z**2 - 1)),
    sp.atan: lambda z: sp.pi / 2 - sp.atan(1 / z),
    sp.acot: lambda z: sp.atan(1 / z),
    sp.acoth: lambda z: sp.atanh(1 / z),
    sp.erf: lambda z: 1 - sp.erfc(z),
    sp.erfc: lambda z: sp.exp(-sp.expand(z**2)) * KummerU(_HALF, _HALF, z**2) / sp.sqrt(sp.pi),
    sp.uppergamma: lambda a, z: z**a * sp.exp(-z) * KummerU(1, 1 + a, z),
    sp.expint: lambda n, z: sp.exp(-z) * KummerU(1, 2 - n, z),
    sp.Ei: lambda z: -sp.exp(z) * KummerU(1, 1, -z),
    ParabolicD: lambda n, z: 2 ** (n / 2) * sp.exp(-sp.expand(z**2) / 4) * KummerU(-n / 2, _HALF, z**2 / 2),
}
ALWAYS: Rewrites = {
    WhittakerM: lambda k, m, z: WhittakerM(k, m, z).as_kummer(),
    WhittakerW: lambda k, m, z: WhittakerW(k, m, z).as_kummer(),
    sp.factorial: lambda n: sp.gamma(n + 1),
    sp.beta: lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b),
}


def is_real(expr: sp.Expr) -> bool:
    """Whether its constants are real. Then it is real wherever it is analytic on the real axis."""
    if expr.is_Rational or expr == s:
        return True
    if isinstance(expr, sp.Expr) and is_constant(expr):
        return bool((value := acb(constant(expr))).is_finite() and value.imag.is_zero())
    if (expr.is_Pow or isinstance(expr, sp.besseli | sp.besselj)) and _rests_on_cut(expr):
        return False
    return not isinstance(expr, sp.hankel1 | sp.hankel2 | sp.LambertW) and all(map(is_real, expr.args))


def _rests_on_cut(f: sp.Expr) -> bool:
    """As (-1)^(1/s) does, which is analytic in s and complex."""
    z = f.base if f.is_Pow else f.argument
    return is_constant(z) and not acb(constant(z)).real > 0


def continued(expr: sp.Expr) -> sp.Expr:
    """With the cuts that would run to infinity beside the imaginary axis turned to the left."""
    if not expr.args or is_constant(expr):
        return expr
    args = tuple(map(continued, expr.args))
    f = expr if args == expr.args else expr.func(*args)
    kind = type(f)
    if kind in ALWAYS:
        return continued(ALWAYS[kind](*f.args))
    if isinstance(f, sp.hyper) and len(f.ap) == len(f.bq) == 1:
        return KummerM(*f.ap, *f.bq, f.argument)
    if kind is sp.log or (f.is_Pow and not f.exp.is_Integer):
        return _unwound(f)
    if kind in AT_LARGE or kind is sp.besselk:
        lead = _positive_lead(z := -f.args[0] if kind is sp.Ei else f.args[-1])
        fastest = 1 if kind not in (sp.erf, sp.erfc, ParabolicD) else fmpq(1, 2)  # U's argument must not wind
        if lead is not None and lead.grows and lead.power <= fastest and lead.exponent is ZERO:
            if kind in AT_LARGE:
                return continued(AT_LARGE[kind](*f.args))
            if lead.power == 1 and is_constant(order := f.args[0]):  # it hides a delay
                return bessel_as_kummer(kind, -order if decide.is_negative(order) else order, z)
    return f


def _positive_lead(expr: sp.Expr) -> Form | None:
    """The form of a formula that is proved positive for all large s."""
    with suppress(Unproved):
        form = far_out(0).form(expr)
        if form.factor.real > 0 and is_real(expr):
            return form
    return None


def _unwound(f: sp.Expr) -> sp.Expr:
    """A power or a logarithm of a base that would wind round 0, with the winding taken out."""
    base = f.args[0]
    if (
        base == s
        or (lead := _positive_lead(base)) is None
        or (abs(lead.power) <= 1 and lead.exponent is ZERO)
    ):
        return f
    power, line = sp.Rational(str(lead.power)), s
    if base.is_polynomial(s) and is_expandable(base):
        terms = sp.Poly(base, s).all_coeffs()
        line = s + terms[1] / (terms[0] * (len(terms) - 1))
        if len(terms) == 3:
            gap = sp.expand(terms[2] / terms[0] - (line - s) ** 2)
            rest = 1 + gap / line**2
            if f.is_Pow and f.exp == _HALF:  # so that the line cancels exactly, as in √(s² + 1) - s
                return sp.expand_mul(sp.sqrt(terms[0]) * line) + sp.sqrt(terms[0]) * gap / (
                    line * (1 + sp.sqrt(rest))
                )
            base = terms[0] * rest * line**2
    if lead.exponent is not ZERO:
        base = base.replace(lambda e: isinstance(e, sp.sinh | sp.cosh), lambda e: e.rewrite(sp.exp))
        base = sp.Add(*(term * sp.exp(-lead.exponent) for term in sp.Add.make_args(sp.expand_mul(base))))
    rest = base / line**power
    if f.is_Pow:
        return sp.exp(f.exp * lead.exponent) * line ** (power * f.exp) * rest**f.exp
    return lead.exponent + power * sp.log(line) + sp.log(rest)


def delayed(expr: sp.Expr, horizon: Exact) -> Delayed:
    """The parts whose delay is at most `horizon`. The others are proved to add nothing so soon."""
    if not _has_delay(expr):
        return {ZERO: expr}
    top, bottom = _fraction(expr)
    if not bottom:
        raise InputError("transform divides by zero", "transform")
    start = decide.ascending(bottom)[0]
    first = bottom.pop(start)
    rest = {delay - start: part / first for delay, part in top.items()}
    ratios = {delay - start: part / first for delay, part in bottom.items()}
    if rest and decide.is_negative(earliest := decide.ascending(rest)[0]):
        require_causal(1 / rest[earliest])  # otherwise the part itself may make up for the advance
        raise InputError(f"transform grows like exp({-earliest * s}), so it is of no function", "transform")
    half_plane = far_out(1)
    found: Delayed = {}
    for step, ratio in ratios.items():  # later and bounded, so the geometric series converges far right
        if not decide.is_positive(step):
            raise Unproved(expr)
        half_plane.value(ratio)
    while rest and decide.at_most(delay := decide.ascending(rest)[0], horizon):
        tick()
        if len(found) == MAX_DELAYS:
            raise InputError(f"time is past {MAX_DELAYS:,} of the transform's delays", "time")
        found[delay] = part = rest.pop(delay)
        rest = _sum(rest, {delay + step: -part * ratio for step, ratio in ratios.items()})
    for part in rest.values():
        require_causal(part)
    return found


def require_causal(part: sp.Expr) -> None:
    """Prove that it is analytic far to the right, and grows there more slowly than any exp(ε |s|)."""
    if not far_out(1).level(part, arb(1)).is_finite():
        raise Unproved(part)


def starts_from_zero(part: sp.Expr) -> bool:
    """Whether it is proved integrable up a line, so that its inverse is continuous at time 0."""
    with suppress(Unproved):
        far_out(1).value(part * s ** sp.Rational(1025, 1024))
        return True
    return False


def _slope(u: sp.Expr) -> Exact:
    """The coefficient of the plain s in a sum."""
    if u == s:
        return sp.S.One
    if u.is_Add:
        return sp.Add(*map(_slope, u.args))
    moving = [factor for factor in u.args if not is_constant(factor)] if u.is_Mul else []
    return _slope(moving[0]) * (u / moving[0]) if len(moving) == 1 else ZERO


def _without_slope(u: sp.Expr) -> sp.Expr:
    if _slope(u) == 0:
        return u
    return (
        u.func(*(a if u.is_Mul and is_constant(a) else _without_slope(a) for a in u.args)) if u.args else ZERO
    )


def _as_exponential(f: sp.Expr) -> sp.Expr | None:
    """u, if f is exp(u) and u has a real slope."""
    is_power = f.is_Pow and is_constant(f.base) and decide.is_positive(f.base)
    u = f.exp * sp.log(f.base) if is_power else f.args[0] if isinstance(f, sp.exp) else ZERO
    return u if (slope := _slope(u)) != 0 and decide.is_real(slope) else None


def _has_delay(expr: sp.Expr) -> bool:
    if isinstance(expr, HyperbolicFunction):
        return (slope := _slope(expr.args[0])) != 0 and bool(decide.is_real(slope))
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
        return any(map(_has_delay, expr.args))
    return _as_exponential(expr) is not None


def _fraction(expr: sp.Expr) -> tuple[Delayed, Delayed]:
    one = {ZERO: sp.S.One}
    if not _has_delay(expr):
        return {ZERO: expr}, one
    if isinstance(expr, HyperbolicFunction):
        return _fraction(expr.rewrite(sp.exp, deep=False))
    if (u := _as_exponential(expr)) is not None:
        return {-_slope(u): sp.exp(_without_slope(u))}, one
    if expr.is_Pow:
        if abs(count := int(expr.exp)) > MAX_DELAYS:
            raise Unproved(expr)
        parts = [_fraction(expr.base)[:: 1 if count > 0 else -1]] * abs(count)
    else:
        parts = [_fraction(arg) for arg in expr.args]
    top, bottom = parts[0]
    for above, below in parts[1:]:
        top = _sum(_product(top, below), _product(above, bottom)) if expr.is_Add else _product(top, above)
        bottom = _product(bottom, below)
    return top, dict(bottom)


def _sum(first: Delayed, second: Delayed) -> Delayed:
    total = first | {delay: first.get(delay, ZERO) + part for delay, part in second.items()}
    return {delay: part for delay, part in total.items() if part != 0}


def _product(first: Delayed, second: Delayed) -> Delayed:
    if len(first) * len(second) > 10 * MAX_DELAYS:
        raise Unproved
    total: Delayed = defaultdict(lambda: ZERO)
    for delay, part in first.items():
        tick()
        for other, factor in second.items():
            total[delay + other] += part * factor
    return _sum(total, {})
