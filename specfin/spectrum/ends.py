"""Feller's tests at an end, decided exactly from a model's formulas. Only an end's class counts killing."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import sympy as sp
from flint import arb

from specfin.models.base import Model
from specfin.models.boundaries import end_class, proved_class
from specfin.models.family import End
from specfin.numbers import decide
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.sizes import is_expandable
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import x

if TYPE_CHECKING:
    from specfin.models.statement.ends import Boundary

T = TypeVar("T")
_t = sp.Dummy("t", positive=True)


def attracts(domain: Domain, end: End) -> bool:
    """Whether the process can stop at `end`, or tend to it: whether the scale function is finite there."""
    return integrable(domain, end, sp.S.One, 1) if end.is_open else end.absorbs


def require_unreached(domain: Domain, need: str) -> None:
    """Refuse an end that has no proved class, unless the process cannot even tend to it."""
    for side, end in ((-1, domain.left), (1, domain.right)):
        if end.kind == "unclassed" and end_class(domain.model, side) is None:
            with suppress(PrecisionError):
                if not attracts(domain, end):
                    continue
            proved_class(domain.model, side, need)


def returns_quickly(domain: Domain, end: End) -> bool:
    """Whether the process comes back from near an end in a finite mean time: the speed measure is finite."""
    if attracts(domain, end):
        return False
    return end.admits_start or integrable(domain, end, domain.family.vol**-2, -1)


def integrable(domain: Domain, end: End, factor: sp.Expr, power: int) -> bool:
    """Whether a positive `factor`, times a `power` of the scale density, is integrable near `end`."""
    return _decided(domain.model, -1 if end is domain.left else 1, factor, power)


@lru_cache(maxsize=256)
def _decided(model: Model, side: int, factor: sp.Expr, power: int) -> bool:
    return _ask(model, side, lambda boundary: boundary.is_integrable(factor, power))


def feller_class(domain: Domain, end: End) -> str:
    """The class of one of the model's own ends, whatever it is stated to be. Here killing counts."""
    return _ask(domain.model, -1 if end is domain.left else 1, lambda boundary: boundary.feller_class())


def _ask(model: Model, side: int, question: Callable[[Boundary], T]) -> T:
    # Start-up does not pay for these.
    from specfin.models.statement.ends import Boundary
    from specfin.models.statement.setting import Setting, Unconfirmed

    family = replace(model.family, psi=None, phi=None, scale=model.family.scale_density)
    try:
        return question(Boundary(Setting.of(family, model.values()), family, side))
    except Unconfirmed:
        point = (family.left if side < 0 else family.right).point
        raise PrecisionError(f"Feller's integrals at {point} could not be decided") from None


class Ray(NamedTuple):
    """The coordinate y = `sign` (x - `origin`), in which a model's coefficients may be powers."""

    origin: Exact
    sign: int

    @classmethod
    def of(cls, domain: Domain) -> Ray:
        """From the model's finite end, or else from 0."""
        for end, sign in ((domain.model.family.left, 1), (domain.model.family.right, -1)):
            if decide.is_finite(end.point):
                return cls(end.point, sign)
        return cls(sp.S.Zero, -1 if decide.at_most(domain.right.point, 0) else 1)

    def __call__(self, point: sp.Expr) -> Exact:
        return self.sign * (point - self.origin)


def monomial(domain: Domain, expr: sp.Expr) -> tuple[Exact, Exact] | None:
    """(c, p), if an expression of the family is c y^p, and the domain lies on its ray."""
    ray = Ray.of(domain)
    if any(decide.less(ray(end.point), 0) for end in (domain.left, domain.right)):
        return None
    expr = domain.model.substitute(expr).subs(x, ray.origin + ray.sign * _t)
    if not (domain.has_formulas or is_expandable(expr)):
        return None
    coefficient, exponent = sp.expand(expr).as_coeff_exponent(_t)
    return None if coefficient.has(_t) else (coefficient, exponent)


def scale_power(domain: Domain) -> Exact | None:
    """p, if the scale density is a multiple of y^p."""
    if domain.model.substitute(domain.family.drift) == 0:
        return sp.S.Zero
    found = monomial(domain, -2 * (x - Ray.of(domain).origin) * domain.family.drift / domain.family.vol**2)
    return found[0] if found and found[1] == 0 else None


def power_integral(power: Exact, start: Exact, stop: Exact) -> arb:
    """∫ x^power dx, where it is finite."""
    if power == 0:
        return ball(sp.sympify(stop - start))
    if power == -1:
        return ball(stop / start).log()
    low, high = (arb(0) if p in (0, sp.oo) else ball(sp.sympify(p)) ** ball(power + 1) for p in (start, stop))
    return (high - low) / ball(power + 1)
