"""Feller's class of an end, from the coefficients alone."""

from __future__ import annotations

import sympy as sp

from specfin.identities.subject import DoesNotApply
from specfin.models.family import End
from specfin.spectral.formulas.implicit import substituted
from specfin.spectral.green import Domain
from specfin.symbolic.budget import TooSlow, within
from specfin.symbolic.symbols import x

CLASSES = ("natural", "entrance", "exit", "regular")

_SECONDS = 5.0


def feller_class(domain: Domain, end: End) -> str:
    """An end is reached if ∫ scale(x) M(x) dx is finite there, and is left if ∫ speed(x) S(x) dx is.

    S and M are the scale and speed measures from an inner point, and killing adds to the speed measure.
    """
    try:
        reached, left = within(_SECONDS, lambda: _tests(domain, end))
    except (TooSlow, NotImplementedError, TypeError, ValueError):
        raise DoesNotApply(f"Feller's integrals at {end.point} could not be decided") from None
    return CLASSES[2 * reached + left]


def _tests(domain: Domain, end: End) -> tuple[bool, bool]:
    """The end is moved to t = infinity, where each function is taken to be like a power or an exponential."""
    family, t = domain.family, sp.Dummy("t", positive=True)
    point, inward = end.point, 1 if end is domain.left else -1
    place = point + inward / t if point.is_finite else -inward * t
    stretch = abs(place.diff(t))

    def moved(expr: sp.Expr) -> sp.Expr:
        return sp.sympify(expr).xreplace({x: place})

    def limit(expr: sp.Expr) -> sp.Expr:
        terms = sp.Add.make_args(sp.expand(expr))
        return sp.limit(sp.Add(*(_unscaled(term, t, domain) for term in terms)), t, sp.oo)

    def order(expr: sp.Expr) -> sp.Expr:
        return limit(t * expr.diff(t) / expr) if expr != 0 else -sp.oo

    slope = moved(-2 * family.drift / family.vol**2) * place.diff(t)  # of the logarithm of the scale density
    scale = limit(t * slope) + order(stretch)
    product = order(stretch**2 / moved(family.vol) ** 2) + max(0, order(moved(family.killing)))
    if scale.is_infinite:
        # Then ∫ scale M and ∫ speed S: one diverges, and the other goes as ∫ scale speed / |slope|.
        finite = bool(product - order(slope) < -1)
        return finite and scale == -sp.oo, finite and scale == sp.oo
    speed = product - scale
    return bool(scale + max(speed + 1, 0) < -1), bool(speed + max(scale + 1, 0) < -1)


def _unscaled(term: sp.Expr, t: sp.Symbol, domain: Domain) -> sp.Expr:
    """A term at the model's parameters, or 0 if it is a negative power of t, however slowly that falls."""
    factor, shape = sp.powsimp(term).as_independent(t, as_Add=False)
    base, power = shape.as_base_exp()
    value = substituted(factor, domain.model.values())
    if base == t and value != 0 and (power := domain.model.substitute(power)) != 0:
        return sp.sign(value.evalf()) * t ** (1 + power) if power > 0 else sp.S.Zero
    return value * domain.model.substitute(shape)
