"""Proof by symbolic reduction, in steps that keep an expression's value on the whole of its ranges.

`sympy.simplify` and `sympy.integrate` are left out: they can be wrong on a branch cut or across a pole.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from specfin.identities.sampling import Range
from specfin.symbolic.budget import TooSlow, within
from specfin.symbolic.relations import reduces_to_zero

LARGEST_EXPONENT = 10_000
NOT_FINITE = (sp.nan, sp.zoo, sp.oo, -sp.oo)


def proves(lhs: sp.Expr, rhs: sp.Expr, ranges: Sequence[Range], seconds: float) -> bool:
    """Whether, within `seconds`, the sides reduce to each other wherever both are defined on the ranges."""

    def reduce() -> bool:
        if not (_is_tame(lhs) and _is_tame(rhs)):
            return lhs == rhs
        # A derivative looks beside the range, where nothing is known of its variable.
        moving = {v for part in sp.Tuple(lhs, rhs).atoms(sp.Derivative, sp.Subs) for v in part.variables}
        known = {r.symbol: _stand_in(r) for r in ranges if r.symbol not in moving}
        left, right = lhs.xreplace(known), rhs.xreplace(known)
        for form in _forms(left - right):
            if not _is_tame(form):
                return False
            if form == 0 or sp.expand(sp.together(form).as_numer_denom()[0]) == 0:
                return True
        return bool(reduces_to_zero(form))

    try:
        return within(seconds, reduce)
    except (TooSlow, RecursionError, sp.PolynomialError, NotImplementedError, TypeError, ValueError):
        return False


def _stand_in(span: Range) -> sp.Expr:
    """A symbol that assumes only what its range ensures."""
    facts = {"real": True, "integer": span.whole, "nonnegative": span.low >= 0, "nonpositive": span.high <= 0}
    facts["nonzero"] = not span.allows(sp.S.Zero)
    return sp.Dummy(str(span.symbol), **{fact: True for fact, truth in facts.items() if truth})


def _forms(expr: sp.Expr) -> Iterator[sp.Expr]:
    """The same function, written with fewer and fewer kinds of part."""
    yield expr
    expr = expr.replace(_is_polynomial_total, lambda total: total.doit())
    expr = expr.replace(sp.factorial, lambda n: sp.gamma(n + 1))
    expr = expr.replace(sp.beta, lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b))
    expr = expr.replace(sp.gamma, lambda z: sp.gamma(z).expand(func=True, deep=False))
    expr = expr.replace(sp.erfc, lambda z: 1 - sp.erf(z))
    yield (expr := sp.expand(expr))
    yield expr.replace(
        lambda e: isinstance(e, TrigonometricFunction | HyperbolicFunction),
        lambda e: e.rewrite(sp.exp, deep=False),
    )


def _is_polynomial_total(expr: sp.Basic) -> bool:
    if not isinstance(expr, sp.Integral | sp.Sum) or expr.has(*NOT_FINITE):
        return False
    parts = [expr.function, *(end for limit in expr.limits for end in limit[1:])]
    return all(part.is_polynomial(*expr.variables) for part in parts)


def _is_tame(expr: sp.Expr) -> bool:
    """Whether sympy can multiply out the powers without one step that no budget can stop."""
    exponents = [p.exp for p in expr.atoms(sp.Pow)] + [e.exp for e in expr.atoms(sp.exp) if e.has(sp.log)]
    exponents += [f.args[0] for f in expr.atoms(sp.gamma, sp.factorial)]
    numbers = (number for exponent in exponents for number in exponent.atoms(sp.Rational))
    return all(max(abs(number.p), number.q) <= LARGEST_EXPONENT for number in numbers)
