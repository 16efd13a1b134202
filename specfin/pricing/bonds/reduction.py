"""Options on bonds that have no formula: what is sure is settled here, and the rest goes to the recursion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import sympy as sp

from specfin.claims.coupons import Coupons, OnCoupons
from specfin.claims.problem import Problem, check_state
from specfin.models.boundaries import own_rates, proved_stops, require_conservative
from specfin.models.family import never_negative
from specfin.numbers.decide import at_most
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact
from specfin.numbers.lazy_sum import LazySum
from specfin.pricing.dated.reduction import METHOD
from specfin.pricing.forms import UNIT, Derivative, Form
from specfin.pricing.reductions.base import Aim, Split
from specfin.transforms.payoff import Piece

EXACT = True

_ONE = sp.S.One


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if isinstance(problem, OnCoupons)]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    from specfin.pricing.bonds.options import BondOption  # it is long, and most prices do without it

    if aim.method not in ("auto", METHOD):
        raise InputError(
            f"method {aim.method} does not apply where the bond is not affine; try auto", "method"
        )
    shared = aim.cached(BondOption)  # the legs of a sum come here once for each spot and each Greek
    return {problem: Split(partial(_parts, cast(OnCoupons, problem), shared)) for problem in problems}


def _parts(option: OnCoupons, shared: Callable[[OnCoupons], Any], key: Derivative) -> Form:
    check_state(option.model, option.spot, "spot")
    require_conservative(option.model, None, None)
    if _is_past(option, option.lower):
        option = replace(option, lower=None)
    if option.lower is sp.oo or _is_past(option, option.upper) or (option.time == 0 and _is_hit(option)):
        if not option.knock_in:
            return {UNIT: option.rebates[0]} if key.is_price else {}
        option = cast(OnCoupons, option.vanilla)
    if option.knock_in and (option.time == 0 or (option.lower is None and option.upper is None)):
        return {}
    if option.time == 0 or (option.lower is None and option.upper is None):
        option = cast(OnCoupons, option.vanilla)
    if _is_worthless(option):
        return {}
    if option.time == 0:
        return _at_maturity(option, key)
    valuation = shared(replace(option, spot=_ONE))
    return {LazySum.of(valuation.asked(option.spot, key), METHOD): _ONE}


def _is_positive(option: OnCoupons) -> bool:
    """Whether the rate is never negative, so that no bond is worth more than 1."""
    model, family = option.model, option.model.family
    rates = [rate + family.discount for rate in (family.killing, *own_rates(model))]
    return all(never_negative(model.substitute(rate), family.left) for rate in rates)


def _is_past(option: OnCoupons, rate: Exact | None) -> bool:
    """Whether the simple rate is above this one in every state."""
    if rate is None or at_most(1 + option.coupons.tenor * rate, 0):
        return rate is not None
    return at_most(rate, 0) and _is_positive(option) and not proved_stops(option.model, "a barrier at 0")


def _is_worthless(option: OnCoupons) -> bool:
    coupons, sign = option.coupons, option.sign
    if option.rebates[0] != 0 or not coupons.periods:
        return False
    if coupons.sure_sign:
        return coupons.sure_sign != sign
    if sign > 0 and at_most(coupons.last, coupons.price) and _is_positive(option):
        return True
    # One period's value is a function of the simple rate, and is best at a barrier.
    best = option.lower if sign > 0 else option.upper
    is_capped = best is not None and coupons.periods == 1 and not option.knock_in
    return is_capped and at_most(sign * (coupons.last - coupons.price * (1 + coupons.tenor * best)), 0)


def _is_hit(option: OnCoupons) -> bool:
    tenor, barriers = option.coupons.tenor, ((-1, option.lower), (1, option.upper))
    return any(b is not None and _sign(option, Coupons(_ONE, 1 + tenor * b, tenor)) != s for s, b in barriers)


def _sign(option: OnCoupons, coupons: Coupons) -> int:
    from specfin.pricing.bonds.horizon import sign_at

    return coupons.sure_sign or sign_at(option.model, coupons, option.spot)


def _at_maturity(option: OnCoupons, key: Derivative) -> Form:
    """Nothing, or the bonds themselves."""
    if _sign(option, option.coupons) != option.sign:
        return {}
    bond = Problem.of(option, payoff=(Piece(constant=_ONE),), absorbed=_ONE)
    return {key.of(replace(bond, time=time)): option.sign * amount for amount, time in option.coupons.flows}
