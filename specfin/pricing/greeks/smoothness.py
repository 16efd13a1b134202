"""How fast a price can bend in a parameter. See docs/bounds/sensitivities.md."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import sympy as sp
from flint import arb, ctx

from specfin.claims.american import AmericanCall, AmericanPut
from specfin.claims.asian import AsianCall, AsianPut
from specfin.claims.base import Bond, Claim, Forward, Rebate
from specfin.claims.dates import Dated, times_of
from specfin.claims.lookback import Overshoot
from specfin.claims.perpetual import PerpetualCall, PerpetualPut
from specfin.claims.portfolio import Portfolio
from specfin.claims.problem import Problem
from specfin.claims.step import Penalised
from specfin.claims.stream import Flowing
from specfin.models.base import Model
from specfin.models.boundaries import own_rates
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import log2
from specfin.pricing.greeks import moduli
from specfin.pricing.greeks.dynamics import Dynamics, OnClock
from specfin.pricing.greeks.endless import (
    ENDLESS,
    NARROW,
    Waiting,
    is_undiscounted,
    of_chance,
    of_corridor,
    of_index,
)
from specfin.pricing.greeks.exercise import Exercising, Gains
from specfin.pricing.greeks.levels import Shells
from specfin.pricing.greeks.moving import Moving, in_simple_rate, on_clock, past_a_barrier
from specfin.pricing.greeks.sizes import Box, NoBound, TooWide
from specfin.pricing.greeks.varied import Varied
from specfin.symbolic.symbols import x

_RADII = (5, 12, 24, 48)  # in bits below the parameter
_FAIR_BITS = 64  # for each order: past these a smaller box is tried
_MOST_BITS = 1000, 8000  # with a choice, and where more nodes can make up for them


class TwoSided(NoBound):
    """A sum is not convex in one sense if it has a choice on both sides. Each of its `sides` is."""


class Bend(NamedTuple):
    """Within `radius`, `size` bounds the derivative of an odd `order`. For 2, ±V + `size` p²/2 is convex.

    Under Lemma J15 it only serves as such a bound in the remainder of a difference.
    """

    order: int
    size: arb
    radius: arb


def bend(
    varied: Varied,
    models: Sequence[Model],
    claim: Claim,
    spot: Exact,
    order: int = 3,
    *,
    widest: bool = False,
) -> Bend:
    """For the price of a claim. `models` are those at which it is computed, and the varied one.

    A large size is traded for a smaller radius, unless the `widest` is wanted.
    """
    require_steady(varied.model)
    dynamics = (OnClock if varied.model.capabilities.time_change else Dynamics)(varied, models)
    bounds, reach = [], arb.pos_inf()
    for weight, leg in legs_of(varied.model, claim, spot):
        if (stays := _stays_hit(varied, models, leg, spot)) is not None:
            reach = reach.min(stays)
            if leg.knock == "out":
                continue
            leg = replace(leg, lower=None, upper=None, knock="out")
        bounds.append((weight, _leg(dynamics, leg, models, spot)))
    signs = {decide.compare(weight, 0) for weight, leg in bounds if leg.has_choice}
    if len(signs) > 1:
        raise TwoSided("no bound is proved for options that are both bought and sold")
    order = 2 if signs else order
    unit = abs(ball(varied.value)) if varied.stays_positive else abs(ball(varied.value)).max(arb(2) ** -2)
    found: list[Bend] = []
    failure = NoBound("the bound on the remainder is too large to be of use")
    for bits in max((leg.radii for _, leg in bounds), default=_RADII):
        radius = (unit * arb(2) ** -bits).mid()
        try:
            with precision(max(ctx.prec, 2 * bits + 32, 128)):
                box = dynamics.box(radius)
                sizes = [abs(ball(weight)) * leg.size(box, radius, order) for weight, leg in bounds]
        except TooWide as error:
            failure = error
            continue
        if found and not sum(sizes) < found[-1].size:
            break
        if (size := sum(sizes, arb(0)).abs_upper()) < arb(2) ** _MOST_BITS[order > 2]:
            found.append(Bend(order, size, radius.min(reach)))
            if widest or log2(size) < order * max(_FAIR_BITS, bits + 8):
                break
    if not found:
        raise failure
    return found[-1]


def _stays_hit(varied: Varied, models: Sequence[Model], claim: Any, spot: Exact) -> arb | None:
    """If the spot is past a barrier in a simple rate with no formula: how far the parameter may move."""
    if not is_ours(type(claim)) or not hasattr(claim, "coupons"):
        return None
    if (margin := past_a_barrier(claim, varied.model, spot)) is None:
        return None
    slope = bend(varied, models, Bond(maturity=claim.tenor), spot, 1)
    return slope.radius.min((margin / (2 * slope.size + 1)).lower())


def require_steady(model: Any) -> None:
    if not isinstance(model, Model):
        raise NoBound("no bound is proved for coefficients that depend on the date")


def sides(model: Model, claim: Claim, spot: Exact) -> list[Claim]:
    """What is bought, and what is sold."""
    legs = list(legs_of(model, claim, spot))
    return [Portfolio(legs=[leg for leg in legs if decide.compare(leg[0], 0) == sign]) for sign in (1, -1)]


def legs_of(model: Model, claim: Claim, spot: Exact) -> Iterator[tuple[Exact, Any]]:
    if (parts := claim.parts(model, spot)) is None:
        yield sp.S.One, claim
    for weight, part in parts or ():
        yield from ((weight * share, leg) for share, leg in legs_of(model, part, spot) if weight != 0)


class _Leg(NamedTuple):
    """`size(box, radius, order)` bounds a derivative: under each rule, if the holder has a choice."""

    size: Callable[[Box, arb, int], arb]
    has_choice: bool = False
    radii: tuple[int, ...] = _RADII


def _leg(dynamics: Dynamics, claim: Any, models: Sequence[Model], spot: Exact) -> _Leg:
    def by_cauchy(modulus: Callable[[Box], arb]) -> Callable[[Box, arb, int], arb]:
        return lambda box, radius, order: math.factorial(order) * modulus(box) / radius**order

    def by_shells(problem: Problem | None, moving: Moving = Moving()) -> _Leg:  # noqa: B008
        if problem is None:
            return _Leg(lambda box, radius, order: arb(0))
        return _Leg(
            lambda box, radius, order: Shells(dynamics, box, problem, moving).derivative(order, radius),
            getattr(problem, "early", False),
        )

    is_endless = type(claim) is Rebate and (claim.maturity, claim.tenor) == (sp.oo, None)
    if isinstance(dynamics, OnClock):
        if is_endless:
            return _Leg(by_cauchy(partial(of_index, dynamics, claim, spot)))
        _require_known(claim)
        problem, moving = on_clock(claim, models, spot, dynamics)
        dynamics = dynamics.until(claim.maturity)
        return by_shells(problem, moving)
    if type(claim) in (AsianCall, AsianPut):
        law = moduli.lognormal(
            dynamics.formulas, dynamics.discount, "the model is lognormal only at this value"
        )
        return _Leg(by_cauchy(partial(moduli.of_average, law, claim, spot)), True)
    if type(claim) in (AmericanCall, AmericanPut):
        if claim.maturity == sp.oo:
            claim = claim.perpetual(strike=claim.strike)
        elif claim.dates is not None and (leg := _on_a_linear_stock(dynamics, claim, models, spot)):
            return leg
    if type(claim) in (PerpetualCall, PerpetualPut):
        side = 1 if type(claim) is PerpetualCall else -1
        if side > 0 and (gains := Gains(dynamics)).is_the_stock(dynamics.box(arb(0))):
            return _Leg(by_cauchy(gains.of_stock))
        if dynamics.ends == (0, sp.oo) and dynamics.formulas[2] == 0:
            with suppress(NoBound):
                law = moduli.lognormal(dynamics.formulas, dynamics.discount, ENDLESS)
                return _Leg(by_cauchy(partial(moduli.of_perpetual, law, side, claim.strike, spot)), True)
        return _Leg(by_cauchy(Exercising(dynamics, models, spot, side, claim).modulus), True, NARROW)
    if is_endless:
        if claim.problem(models[-1], spot).is_hit:
            return by_shells(None)
        levels = [level for level in (claim.lower, claim.upper) if level is not None]
        if not all(map(dynamics.holds, levels)):
            raise NoBound(ENDLESS)
        if len(levels) == 2:
            return _Leg(partial(of_corridor, dynamics, *levels))
        side = 1 if claim.lower is None else -1
        if is_undiscounted(dynamics, models):
            return _Leg(by_cauchy(partial(of_chance, dynamics, spot, levels[0], side)), radii=NARROW)
        waiting = Waiting(dynamics, models, spot, side)
        return _Leg(by_cauchy(lambda box: waiting.discounted(ball(levels[0]), box)), radii=NARROW)
    is_plain = (
        type(claim) is Bond and claim == Bond(maturity=claim.maturity) and claim.maturity not in (0, sp.oo)
    )
    if is_plain and is_ours(type(models[0])) and all(m.capabilities.bond(claim.maturity) for m in models):
        return _Leg(by_cauchy(partial(moduli.of_bond, type(models[0]), claim.maturity, spot)))
    if getattr(claim, "tenor", None) is not None and (claim.lower, claim.upper) != (None, None):
        _require_known(claim)
        return by_shells(*in_simple_rate(claim, models[0], spot))
    return by_shells(payments(claim, models, spot, dynamics.value == 0 and dynamics.ends == (0, sp.oo)))


def _on_a_linear_stock(dynamics: Dynamics, claim: Any, models: Sequence[Model], spot: Exact) -> _Leg | None:
    """Lemma J18, for a Bermudan. A put needs the stock's own price on each date, for what ruin cuts off."""
    drift, vol, killing = dynamics.formulas
    is_stock = dynamics.ends == (0, sp.oo) and not (models[0].capabilities.default or own_rates(models[0]))
    if not (is_stock and dynamics.holds(spot) and decide.at_most(0, claim.strike)) or killing.has(x):
        return None
    if (law := moduli.linear(drift, vol)) is None:
        return None
    dates = times_of(claim.dates, claim.maturity)
    is_cut = type(claim) is AmericanPut and law[1] != 0
    stocks = [_leg(dynamics, Forward(strike=0, maturity=date), models, spot) for date in dates if is_cut]
    terms = [*law, killing + dynamics.discount], claim.strike, 2 * len(dates), dates[-1], spot

    def size(box: Box, radius: arb, order: int) -> arb:
        paths = math.factorial(order) * moduli.of_linear_stock(*terms, box) / radius**order
        return sum((stock.size(box, radius, order) for stock in stocks), paths)

    return _Leg(size, True)


def is_ours(thing: Any) -> bool:
    return bool(thing.__module__.partition(".")[0] == "specfin")


def _require_known(claim: Any) -> None:
    if getattr(claim, "maturity", sp.oo) == sp.oo:
        raise NoBound(ENDLESS)
    if not is_ours(type(claim).problem):
        raise NoBound("no bound is proved for a claim of your own, whose payments may depend on the model")


def payments(claim: Any, models: Sequence[Model], spot: Exact, may_absorb: bool = False) -> Problem | None:
    """A problem that does not move with the parameter, or None for a constant.

    With `may_absorb`, only some of the models need reach 0.
    """
    _require_known(claim)
    if getattr(claim, "tenor", None) is not None:
        problem, moving = in_simple_rate(claim, models[0], spot)
        if moving.barriers:
            raise NoBound("a barrier in the simple rate moves with the parameter")
        return problem
    problems = [claim.problem(model, spot) for model in models]
    first = problems[0]
    if type(first) not in (Problem, Dated, Penalised, Flowing, Overshoot):
        raise NoBound("no bound is proved for exercise at any time")
    is_watched = getattr(first, "dates", None) is None
    if may_absorb:
        first = next((problem for problem in problems if problem.absorbed != 0), first)
    is_fenced = first.lower is not None and is_watched and not first.knock_in
    unreached = {"absorbed": first.absorbed} if may_absorb or is_fenced else {}
    if any(replace(other, model=first.model, **unreached) != first for other in problems):
        raise NoBound("the class of an end changes at this value")
    return None if first.time == 0 or (first.is_hit and is_watched and not first.knock_in) else first
