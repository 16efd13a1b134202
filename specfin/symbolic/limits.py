"""Proved limits, from the leading term of each part of a formula. See docs/bounds/decisions.md."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache

import sympy as sp

from specfin.numbers import decide
from specfin.numbers.exact import Exact
from specfin.numbers.sealed import protected
from specfin.numbers.substitution import substitute
from specfin.symbolic.constants import constants_in


@lru_cache(maxsize=512)
def limit(expr: sp.Expr, symbol: sp.Symbol, point: Exact, side: int = 1) -> Exact | None:
    """The exact or infinite limit of a real formula in one symbol, or None if none is proved.

    A finite `point` is approached from above if `side` is 1, and from below if it is -1.

    >>> x = sp.Symbol("x", real=True)
    >>> limit(x * sp.log(x), x, 0), limit((1 - sp.cos(x)) / x**2, x, 0), limit(sp.sin(x), x, sp.oo)
    (0, 1/2, None)
    """
    # Most prices need no limit, and start-up does not pay for these.
    from specfin.symbolic.leading.functions import plain
    from specfin.symbolic.leading.parameters import Cell, Parameters, Unconfirmed, t
    from specfin.symbolic.leading.terms import Approach

    if (expr := sp.sympify(expr)).free_symbols - {symbol}:
        return None
    outward = decide.compare(point, 0) if decide.is_infinite(point) else -side
    near = Approach(Parameters({}), Cell(point, point), outward)
    # No leading term is like exp(-log² t), until the logarithm is the variable.
    for pace in (t, sp.exp(t))[: 1 + expr.has(sp.log)]:
        with suppress(Unconfirmed, decide.Undecided):
            found = substitute(protected(plain(protected(expr))), {symbol: near.place.xreplace({t: pace})})
            if found.free_symbols:
                if not all(decide.is_real(part) for part in constants_in(found)):
                    return None
                found = protected(near.limit_of(found))
            return found if decide.is_infinite(found) or decide.is_real(found) else None
    return None
