"""Claims whose barriers or spot move with the parameter. See docs/bounds/sensitivities.md."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import sympy as sp
from flint import arb

from specfin.claims.base import Bond, Rebate
from specfin.claims.coupons import Coupons
from specfin.claims.dates import Dated, times_of
from specfin.claims.problem import Problem
from specfin.models.base import Model, is_built_in
from specfin.numbers import decide
from specfin.numbers.balls import disc
from specfin.numbers.exact import Exact, ball, rational
from specfin.pricing.greeks.dynamics import OnClock
from specfin.pricing.greeks.moduli import affine_bond, by_name
from specfin.pricing.greeks.sizes import Box, NoBound, Sizes, Stretch, TooWide, on_box, size_formulas
from specfin.pricing.reductions.time_change import stated
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece

_BOND_BITS = 32
_CROWDED = "no bound is proved where a barrier moves with the parameter across the spot, a strike or an end"


class Moving(NamedTuple):
    """Formulas in the parameters. A rebate that changes with time mixes fixed ones, of this `weight`."""

    barriers: tuple[sp.Expr, ...] = ()
    spot: tuple[sp.Expr, ...] = ()
    weight: Callable[[Box], arb] = lambda box: arb(1)


class Moved(NamedTuple):
    """The states that are stretched to hold a point still, and what they add to Lemma J1's terms."""

    span: tuple[Exact, Exact]
    sizes: Sizes
    deficit: arb
    paid: arb


def in_simple_rate(claim: Any, model: Model, spot: Exact) -> tuple[Problem, Moving]:
    """A claim with a tenor, on the whole state space. An option is the best way to take its coupons."""
    levels = [level for level in (claim.lower, claim.upper) if level is not None]
    if not (hasattr(claim, "coupons") or type(claim) in (Bond, Rebate)):
        raise NoBound("no bound is proved for a payoff in the simple rate")
    if levels and not (is_built_in(type(model)) and model.capabilities.bond(claim.tenor)):
        raise NoBound("no bound is proved for a barrier in a simple rate that has no formula")
    if claim.maturity == 0 and not hasattr(claim, "coupons"):
        raise NoBound("no bound is proved for a claim in the simple rate that is due")
    flows = claim.coupons.flows if hasattr(claim, "coupons") else [(sp.S.One, 0)]
    watched = () if claim.dates is None else times_of(claim.dates, claim.maturity)
    dates = (*watched, claim.maturity, *(claim.maturity + time for _, time in flows))
    problem = Dated(
        model=model,
        spot=spot,
        time=dates[-1],
        payoff=(Piece(constant=sum(decide.absolute(amount) for amount, _ in flows)),),
        rebates=(claim.rebate or sp.S.Zero,) * 2,
        dates=dates,
        early=hasattr(claim, "coupons"),
    )
    finite = filter(decide.is_finite, levels)  # a barrier that is past every rate stays so
    growths = [growth for level in finite if decide.less(0, growth := 1 + claim.tenor * level)]
    bond: Any = affine_bond(type(model), claim.tenor) if levels else None
    return problem, Moving(tuple((sp.log(growth) + bond.level) / bond.duration for growth in growths))


def past_a_barrier(claim: Any, model: Model, spot: Exact) -> arb | None:
    """By how much a bond with no formula is seen to put the spot past a barrier in its simple rate."""
    given = (1, claim.lower), (-1, claim.upper)
    levels = [(way, level) for way, level in given if level is not None and decide.is_finite(level)]
    is_listed = is_built_in(type(model)) and model.capabilities.has_continuous_law
    if not (levels and is_listed and claim.dates is None) or model.capabilities.bond(claim.tenor):
        return None
    from specfin.pricing.bonds.level import Level  # only these claims need it

    bond = Level(model, Coupons(sp.S.Zero, sp.S.One, claim.tenor))
    parts = bond.learn(bond.around(spot), _BOND_BITS)
    price = next(value for (_, stop), value in parts if decide.at_most(spot, stop)).over(spot, spot)
    for way, level in levels:
        if (growth := ball(1 + claim.tenor * level)) > 0 and (margin := way * (price - 1 / growth)) > 0:
            return margin
    return None


def on_clock(claim: Any, models: Sequence[Model], spot: Exact, dynamics: OnClock) -> tuple[Problem, Moving]:
    """A claim in the minimal market model, on the whole state space."""
    changes: list[Any] = [model.capabilities.time_change for model in models]
    if not all(decide.less(change.time, claim.maturity) for change in changes):
        raise NoBound("no bound is proved for a claim that is due")
    first, *others = (
        stated(model, change, claim, spot, False) for model, change in zip(models, changes, strict=True)
    )
    if type(first) is not Problem or any(other.payoff != first.payoff for other in others):
        raise NoBound("no bound is proved for a payoff that is cut where a barrier moves")
    change = dynamics.change
    unit, life = change.savings(claim.maturity), claim.maturity - change.time
    start = spot * unit / change.savings(change.time)
    levels = [None if level is None else level * unit for level in (first.lower, first.upper)]
    barriers = tuple(level for level in levels if level is not None and level.has(dynamics.free))
    lower, upper = (None if b is None or b in barriers else b.xreplace(dynamics.values) for b in levels)
    problem = replace(
        first,
        spot=start.xreplace(dynamics.values),
        time=sp.S.One,
        lower=lower,
        upper=upper,
        absorbed=sp.S.Zero,
    )
    weight = partial(_rebate_weight, change.r * life, change.r / change.eta, sp.exp(change.eta * life) - 1)
    moving = Moving(barriers, (start,) * start.has(dynamics.free))
    return replace(problem, knock_in=True), moving._replace(weight=weight) if any(first.rebates) else moving


def _rebate_weight(discount: sp.Expr, power: sp.Expr, rise: sp.Expr, box: Box) -> arb:
    """Of (1 + θ `rise`)^-`power`, for θ from 0 to 1."""
    if not on_box(rise, box).real > 0:
        raise TooWide("the discount could not be bounded next to this value")
    return on_box(discount, box).abs_upper().exp() * (1 + 2 * on_box(power * rise, box).abs_upper())


def placed(
    moving: Moving,
    box: Box,
    stretches: Sequence[tuple[Exact, Exact, Stretch]],
    payoff: Sequence[Piece],
    fixed: Sequence[Exact],
) -> list[Moved]:
    """Lemma J10, round each point that moves. It must stay clear of the others, and of the `fixed`."""
    formulas, ends = (*moving.barriers, *moving.spot), (stretches[0][0], stretches[-1][1])
    points = [by_name(formula, box) for formula in formulas]
    marks, found = [ball(point) for point in (*fixed, *ends) if decide.is_finite(point)], []
    for n, (formula, point) in enumerate(zip(formulas, points, strict=True)):
        others = [*marks, *points[:n], *points[n + 1 :]]
        width = (min((point - other).abs_lower() for other in others) / 16).mid()
        if not (point.is_finite() and 4 * point.rad() < width):
            raise TooWide(_CROWDED)
        middle, reach = rational(point.real), 2 * rational(width)
        near = {**box, x: point + disc(2 * width)}
        for low, high, stretch in stretches:
            if decide.less(low, middle) and decide.less(middle, high):  # else no path meets it
                free = next(symbol for symbol in formula.free_symbols if symbol.name == stretch.free.name)
                sizes = _stretched(stretch, near, width, by_name(formula.diff(free), box).abs_upper())
                pieces = (p for p in payoff if decide.less(p.start, middle) and decide.less(middle, p.stop))
                paid = sum((on_box(p.slope * x + p.curve, near).abs_upper() for p in pieces), arb(0))
                if not all(size.is_finite() for size in (*sizes, paid)):
                    raise TooWide("the coefficients could not be bounded next to a barrier that moves")
                deficit = (-on_box(stretch.killing, near).real.lower()).max(0)
                found.append(Moved((middle - reach, middle + reach), sizes, deficit, paid))
    return found


def _stretched(stretch: Stretch, near: Box, width: arb, speed: arb) -> Sizes:
    formulas = size_formulas(stretch)
    sizes = Sizes(*(on_box(formula, near).abs_upper() for formula in formulas))
    spread, rate = formulas.slowness.diff(x) / formulas.slowness, formulas.rate.diff(x)
    pushed = speed * (sizes.pull + on_box(spread, near).abs_upper() + 2 / width)
    return sizes._replace(
        pull=arb(0),
        pull_slope=4 * width * sizes.pull_slope + pushed,
        rate_slope=sizes.rate_slope + speed * on_box(rate, near).abs_upper(),
    )
