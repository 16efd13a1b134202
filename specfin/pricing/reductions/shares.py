"""A claim counted in shares, where infinity is too near to be cut off. See docs/bounds/dates.md."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import sympy as sp

from specfin.claims.problem import Kind, Problem
from specfin.models.base import Model
from specfin.models.custom import Diffusion, for_prices
from specfin.numbers import decide
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact
from specfin.pricing.forms import Derivative, Form, combined
from specfin.pricing.reductions.base import Aim, Split
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece, within

EXACT = True

_ZERO, _ONE = sp.S.Zero, sp.S.One


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if aim.method != "closed-form" and _needs_shares(problem)]


def _needs_shares(problem: Problem) -> bool:
    """Without a rate of default, a line has a resolvent of its own."""
    default = problem.model.capabilities.default
    if type(problem) is not Problem or default is None or default.is_martingale:
        return False
    is_open = problem.upper is None or problem.knock_in
    return is_open and problem.model.family.killing != 0 and is_unbounded(problem)


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    found = {}
    for problem in problems:
        inverse = None if pays_on_stopping(problem, [problem.model]) else of_inverse(problem.model)
        if inverse is not None and (twin := mirrored(problem, for_prices(inverse))) is not None:
            found[problem] = Split(partial(in_money, problem.spot, in_shares=partial(_of, twin)))
    return found


def _of(problem: Problem, key: Derivative) -> Form:
    return {key.of(problem): _ONE}


def pays_on_stopping(problem: Problem, models: Sequence[Model]) -> bool:
    """After default, or at a barrier. A rebate on a side that has no barrier is never paid."""
    if any(model.capabilities.default for model in models) and problem.absorbed_at(_ZERO) != 0:
        return True
    barriers = zip((problem.lower, problem.upper), problem.rebates, strict=True)
    return any(point is not None and amount != 0 for point, amount in barriers)


def is_unbounded(problem: Problem) -> bool:
    return any(piece.stop == sp.oo and piece.slope != 0 for piece in problem.payoff)


@lru_cache(maxsize=16)
def of_inverse(model: Model) -> Model | None:
    """1/S with the stock as the unit of account, if the stock's volatility has no bound as it rises."""
    from specfin.models.generator import generator_of  # most prices do without it

    own, left, right = generator_of(model), model.family.left, model.family.right
    if (left.point, left.kind, right.point) != (0, "natural", sp.oo) or own.growth is None:
        return None
    if own.drain != 0 or own.keeps_lines(1):
        return None
    y = sp.Dummy(positive=True)
    drift, vol = (sp.expand_mul(y**2 * f.subs(x, 1 / y)).subs(y, x) for f in own.coefficients[:2])
    with suppress(InputError):  # its ends could not be classed
        return Diffusion(drift=-drift, vol=vol, rate=own.level - own.growth, left=0)
    return None


def mirrored(problem: Kind, inverse: Model) -> Kind | None:
    """The price over the spot, as a claim on 1/S. The problem must pay nothing but its payoff."""
    if any(piece.curve != 0 for piece in problem.payoff):
        return None
    if problem.upper is not None and decide.at_most(problem.upper, 0):
        return None
    payoff = tuple(
        Piece(1 / p.stop, sp.oo if p.start == 0 else 1 / p.start, p.slope, p.constant)
        for p in reversed(within(problem.payoff, _ZERO, sp.oo))
    )
    lower, upper = (  # only a stock that has defaulted, and pays nothing, is on a lower barrier at 0
        None if point is None or decide.at_most(point, 0) else 1 / point
        for point in (problem.upper, problem.lower)
    )
    paid: dict[str, Any] = {"payoff": payoff, "absorbed": _ZERO, "rebates": (_ZERO, _ZERO)}
    return replace(problem, model=inverse, spot=1 / problem.spot, lower=lower, upper=upper, **paid)


def in_money(spot: Exact, key: Derivative, in_shares: Callable[[Derivative], Form]) -> Form:
    """A derivative of S V(1/S), from those of V."""
    weights = [{0: spot}, {0: _ONE, 1: -1 / spot}, {2: spot**-3}][key.in_spot]
    return combined(*((c, in_shares(key._replace(in_spot=n))) for n, c in weights.items()))
