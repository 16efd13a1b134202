"""Problems with dates, as plain problems and as numbers that the recursion computes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import sympy as sp

from specfin.claims.dates import Dated
from specfin.claims.problem import Problem, check_state
from specfin.models.boundaries import may_absorb, require_conservative
from specfin.models.family import require_inside
from specfin.numbers import decide
from specfin.numbers.errors import InputError
from specfin.numbers.lazy_sum import LazySum
from specfin.pricing.forms import UNIT, Derivative, Form, combined
from specfin.pricing.reductions import shares
from specfin.pricing.reductions.base import Aim, Split
from specfin.transforms.payoff import within

EXACT = True
METHOD = "laplace"  # each step inverts a transform on a contour

_ZERO, _ONE = sp.S.Zero, sp.S.One


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if isinstance(problem, Dated)]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    from specfin.pricing.dated.valuation import Valuation  # it is long, and most prices do without it

    if aim.method not in ("auto", METHOD):
        raise InputError(f"method {aim.method} does not apply to a claim with dates; try auto", "method")
    shared = aim.cached(Valuation)
    return {problem: Split(partial(_parts, checked(cast(Dated, problem)), shared)) for problem in problems}


def checked(problem: Dated) -> Dated:
    """The problem with equal points written alike, if the recursion can take it."""
    if any(model.capabilities.time_change for model in problem.models):
        raise InputError("a model whose volatility depends on the date takes no claim with dates", "dates")
    for model in problem.models:
        watched = (problem.lower, problem.upper) if problem.dates is None else (None, None)
        require_conservative(model, *watched, killing=model.capabilities.default is not None)
    check_state(problem.model, problem.spot, "spot")
    return cast(Dated, problem.aligned())


def _parts(problem: Dated, shared: Callable[[Dated], Any], key: Derivative) -> Form:
    is_watched = problem.dates is None or problem.dates[0] == 0
    is_plain = not (problem.pieces or problem.early) and problem.lower is None and problem.upper is None
    if problem.early and problem.time == 0 and key.in_time:
        return {}  # it is exercised today or never, as on any other date
    if is_plain or problem.time == 0:
        return {key.of(Problem.of(problem)): _ONE}
    if problem.knock_in:
        if problem.dates is not None and not (is_watched and problem.is_hit) and _comes_in_vain(problem):
            return {}  # parity would leave a ball round 0
        out = replace(problem, knock_in=False, rebates=(_ZERO, _ZERO))
        return combined(
            (1, _parts(cast(Dated, problem.vanilla), shared, key)), (-1, _parts(out, shared, key))
        )
    if is_watched and problem.is_hit:
        is_below = problem.lower is not None and decide.at_most(problem.spot, problem.lower)
        return {UNIT: problem.factor * problem.rebates[not is_below]} if key.is_price else {}
    if (dates := problem.dates) is None:
        problem = _within_ends(problem)
    elif _is_always_hit(problem):
        problem = replace(problem, payoff=(), absorbed=_ZERO)  # no path outlives the first date
    elif problem.upper is not None and decide.equal(dates[-1], problem.time):
        problem = replace(problem, payoff=within(problem.payoff, -sp.oo, problem.upper))  # now bounded
    if problem.factor == 0 or _pays_nothing(problem):
        return {}
    if (
        shares.is_unbounded(problem)
        and shares.pays_on_stopping(problem, problem.models)
        and not problem.early
    ):
        bare, rest = replace(problem, rebates=(_ZERO, _ZERO), absorbed=_ZERO), replace(problem, payoff=())
        if in_shares(bare):
            return combined((1, _parts(bare, shared, key)), (1, _parts(rest, shared, key)))
    if (mirrored := in_shares(problem)) is None:
        return _valued(problem, shared, key)
    return shares.in_money(problem.spot, key, partial(_valued, mirrored, shared))


def _comes_in_vain(problem: Dated) -> bool:
    """Whether no date after today can knock a claim in, or only the maturity can, where it pays nothing."""
    family, lower, upper = problem.model.family, problem.lower, problem.upper
    low, high = family.left.point, family.right.point
    spans = []
    if lower is not None and (decide.less(low, lower) or (lower == low and _may_stop(problem, -1))):
        spans.append((low, lower))
    if upper is not None and decide.at_most(upper, high):
        spans.append((upper, high))
    if not (spans and (later := [date for date in problem.dates or () if date != 0])):
        return True
    # A barrier on an end is met only by the paths that rest there.
    is_inside = all(decide.less(start, stop) for start, stop in spans)
    if not (is_inside and problem.absorbed == 0 and decide.equal(later[0], problem.time)):
        return False
    return all(p.constant == p.slope == p.curve == 0 for span in spans for p in within(problem.payoff, *span))


def _may_stop(problem: Dated, side: int) -> bool:
    can_fall = side < 0 and (bool(problem.dividends) or any(m.capabilities.default for m in problem.models))
    return can_fall or any(may_absorb(m, side) for m in problem.models)


def _is_always_hit(problem: Dated) -> bool:
    family, lower, upper = problem.model.family, problem.lower, problem.upper
    is_below = lower is not None and decide.at_most(family.right.point, lower)
    return is_below or (upper is not None and decide.at_most(upper, family.left.point))


def _valued(problem: Dated, shared: Callable[[Dated], Any], key: Derivative) -> Form:
    valuation = shared(replace(problem, spot=_ONE, factor=_ONE))
    return {LazySum.of(valuation.asked(problem.spot, key), METHOD): problem.factor}


def in_shares(problem: Dated) -> Dated | None:
    """The price over the spot, as a claim on 1/S, where a stock's infinity is too near to be cut off."""
    if problem.dividends or shares.pays_on_stopping(problem, problem.models):
        return None
    if len(models := [*filter(None, map(shares.of_inverse, problem.models))]) < len(problem.models):
        return None
    pieces = tuple((end, model) for (end, _), model in zip(problem.pieces, models, strict=False))
    return shares.mirrored(replace(problem, pieces=pieces), models[0])


def _within_ends(problem: Dated) -> Dated:
    """Barriers that are watched all the time. One on an end takes away what is paid there."""
    family, models = problem.model.family, problem.models
    if problem.rebates[0] != 0 and problem.lower is not None and any(m.capabilities.default for m in models):
        raise InputError("under a term structure with default, a rebate at lower needs dates", "rebate")
    for side in problem.idle_sides(problem.model):
        if not all(side in problem.idle_sides(model) for model in models):
            continue
        stops_opposite = _may_stop(problem, -1) if side > 0 else any(m.family.right.absorbs for m in models)
        if not _may_stop(problem, side):  # it is never hit
            problem = problem.without_barrier(side)
        elif problem.rebates[side > 0] == 0 and not stops_opposite:
            problem = replace(problem.without_barrier(side), absorbed=_ZERO)
    require_inside(family, problem.lower, problem.upper)
    return problem


def _pays_nothing(problem: Dated) -> bool:
    family, absorbed = problem.model.family, problem.absorbed
    low, high = family.left.point, family.right.point
    if problem.dates is None or decide.equal(problem.dates[-1], problem.time):
        low = low if problem.lower is None else decide.greatest(low, problem.lower)
        high = high if problem.upper is None else decide.least(high, problem.upper)
        absorbed = _ZERO if problem.lower == low and not family.right.absorbs else absorbed
    pieces = within(problem.payoff, low, high) if decide.less(low, high) else ()
    return (
        absorbed == 0
        and not any(problem.rebates)
        and all(p.constant == p.slope == p.curve == 0 for p in pieces)
    )
