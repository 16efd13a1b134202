"""Powers of x that are nearly eigenfunctions at an end. Their eigenvalues are a transform's extra poles."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from specfin.models.base import Model
from specfin.models.boundaries import known_class
from specfin.numbers import decide
from specfin.numbers.exact import Exact
from specfin.numbers.sizes import is_expandable
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import x
from specfin.transforms.sources.tail import square_integrable

_POSITIVE = sp.Dummy("x", positive=True)
_MOST_TERMS = 12


@lru_cache(maxsize=256)
def terms(curve: sp.Expr) -> list[tuple[Exact, sp.Expr]] | None:
    """(c, x^n) or (c, x^n log x) for each term, if the curve is a short sum of those where x > 0."""
    powers = curve.atoms(sp.Pow)
    if any(not isinstance(f, sp.log) and f.has(x) for f in curve.atoms(sp.Function)) or any(
        p.base.is_Add and p.has(x) and not (p.exp.is_Integer and 0 < p.exp < _MOST_TERMS) for p in powers
    ):
        return None
    if not is_expandable(curve):
        return None
    collected: dict[sp.Expr, Exact] = {}
    for term in sp.Add.make_args(sp.expand(curve.xreplace({x: _POSITIVE})).xreplace({_POSITIVE: x})):
        coefficient, power = term.as_independent(x, as_Add=False)
        if coefficient != 0:
            if _exponent(power) is None:
                return None
            collected[power] = collected.get(power, sp.S.Zero) + coefficient
    return [(c, power) for power, c in collected.items()] if len(collected) <= _MOST_TERMS else None


def peel(domain: Domain, power: sp.Expr, at: list[Exact], ends: list[Exact]) -> tuple[Exact, sp.Expr] | None:
    """(p, (G - p) power), of which the second is of a lower order than `power` at the end `at[0]`.

    None unless Green's identity for `power` leaves no term at any of `ends`: docs/bounds/sources.md.
    """
    if (found := _coefficients(domain.model)) is None:
        return None
    # On the whole line, only a drift that leads outwards keeps a polynomial from having a resolvent.
    is_line = domain.family.left.point == -sp.oo and decide.is_positive(domain.affine_drift[1])
    if not (domain.family.left.point == 0 or (is_line and power.is_polynomial(x))):
        return None
    spread, drift, killing = found
    ratios, n = [sp.expand(ratio) for ratio in (spread / x**2, drift / x, killing)], _exponent(power)

    def limits(end: Exact) -> list[Exact] | None:
        """Those of vol²/2x², drift/x and killing, at an end where they are finite, and so make it natural."""
        own = domain.own_end(end)
        return finite_at(end) if own is not None and own.is_open and end in (0, sp.oo, -sp.oo) else None

    def finite_at(end: Exact) -> list[Exact] | None:
        near = [ratio if end == 0 else ratio.xreplace({x: 1 / x}) for ratio in ratios]
        return [ratio.xreplace({x: 0}) for ratio in near] if all(r.is_polynomial(x) for r in near) else None

    if n is None:
        return None
    # Where G lowers the degree of a polynomial, the limits at infinity serve for an origin that absorbs.
    # So they do all along a model with an Euler end.
    is_lowered = n.is_Integer and (domain.family.left.euler or (at[0] == 0 and domain.left.absorbs))
    leading = finite_at(sp.oo) if is_lowered else limits(at[0]) if at else None
    if leading is None:
        return None
    pole = sp.expand(leading[0] * n * (n - 1) + leading[1] * n - leading[2])
    rest = sp.expand(spread * power.diff(x, 2) + drift * power.diff(x) - (killing + pole) * power)

    def harmless(end: Exact) -> bool:
        if limits(end) is not None:
            return True
        if end == 0 and not domain.left.is_open:
            return bool(n.is_Integer and n >= 2 and power == x**n)
        natural = end == sp.oo and known_class(domain.model, 1) == "natural"
        return natural and all(f == 0 or square_integrable(domain.model, f, end, 1) for f in (power, rest))

    return (pole, rest) if all(map(harmless, ends)) else None


def lowers(power: sp.Expr, rest: sp.Expr) -> bool:
    """Whether what `peel` leaves is a polynomial of lower degree, so that peeling comes to an end."""
    degree = sp.Add(_exponent(power), sp.S.Half if power.has(sp.log) else 0)
    return bool(rest.is_polynomial(x) and decide.less(sp.degree(rest, x), degree))


@lru_cache(maxsize=64)
def _coefficients(model: Model) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """vol²/2, drift and killing at a model's parameters, if they are polynomials."""
    family = model.family
    stated = [sp.sympify(expr) for expr in (sp.S.Half * family.vol**2, family.drift, family.killing)]
    # sympy can take very long over a number to a ragged power.
    if not all(model.substitute(2 * p.exp).is_Integer for expr in stated for p in expr.atoms(sp.Pow)):
        return None
    spread, drift, killing = (sp.expand(model.substitute(expr)) for expr in stated)
    return (spread, drift, killing) if all(p.is_polynomial(x) for p in (spread, drift, killing)) else None


def _exponent(power: sp.Expr) -> Exact | None:
    if power.has(sp.log(x)):
        power = power / sp.log(x)
    base, exponent = power.as_base_exp()
    return sp.S.Zero if power == 1 else exponent if base == x and not exponent.has(x) else None
