"""An American option as a European one, as its payoff, or as a put with a free boundary."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from specfin.claims.american import AnyTime
from specfin.claims.problem import Problem, check_state
from specfin.models.boundaries import proved_class, require_conservative
from specfin.models.capabilities import ChiSquare, Lognormal
from specfin.numbers import decide
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact
from specfin.numbers.lazy_sum import LazySum
from specfin.pricing.evaluation import rewritten
from specfin.pricing.forms import UNIT, Derivative, Form
from specfin.pricing.free_boundary.put import Equation, Put
from specfin.pricing.reductions import default, settled, time_change
from specfin.pricing.reductions.base import Aim, Split
from specfin.symbolic.branches import has_breaks
from specfin.symbolic.limits import limit
from specfin.symbolic.symbols import x

EXACT = True
METHOD = "collocation"

_ZERO, _ONE = sp.S.Zero, sp.S.One


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if isinstance(problem, AnyTime)]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    from specfin.pricing.free_boundary.valuation import Valuation  # it loads numpy

    shared = aim.cached(Valuation)
    return {problem: Split(partial(_parts, problem, aim.method, shared)) for problem in problems}


def _parts(problem: Any, method: str, shared: Callable[[Put], Any], key: Derivative) -> Form:
    model = problem.model
    european: Form = {key.of(Problem.of(problem)): _ONE}
    check_state(model, problem.spot, "spot")
    if problem.time == 0:
        return _unless_exercised(european) if key.in_time else european
    put = as_put(problem)
    point, (low, high) = put.sign * (problem.spot - put.strike), put.ends
    end, far = (model.family.left, model.family.right)[:: put.sign]
    if put.is_lognormal and not decide.less(0, problem.spot):  # the stated space may reach below 0
        raise InputError("spot must be above 0", "spot")
    if decide.at_most(0, low):
        return european
    if decide.less(high, 0) or (decide.equal(high, 0) and far.kind == "reflecting"):
        raise _refusal("the strike must lie inside the state space")
    if any(decide.equal(problem.spot, stop) for stop in model.capabilities.stops):
        if not key.is_price:
            raise InputError("an American option has no Greeks where the stock has stopped", "spot")
        is_taken = decide.less(point, 0) and decide.less(0, problem.rate)
        return {UNIT: -point * problem.factor} if is_taken else european
    if (
        decide.is_finite(low)
        and not put.is_lognormal
        and (put.origins is None or decide.less(problem.rate, 0))
    ):
        proved_class(model, -put.sign, "exercise at any time")  # what follows asks whether it absorbs
    if put.origins is None:
        if end.kind == "reflecting" or (end.absorbs and decide.less(0, problem.rate)):
            raise _refusal("here it pays only at the end of the state space")
        if decide.is_infinite(low) and not _is_martingale(put):
            raise _refusal("the stock is not proved to be a true martingale once its drift is taken out")
        return european
    if put.is_lognormal and put.sign < 0 and decide.less(0, put.strike):
        return _by_symmetry(problem, put, method, shared, key)
    if put.origins[0] is not None and not (put.is_lognormal and put.sign > 0):
        raise _refusal("it has two boundaries here, which need a lognormal stock")
    if end.absorbs and decide.less(problem.rate, 0):
        raise _refusal("a stock that can stop in the money needs a rate that is not negative")
    if decide.equal(high, 0):
        if put.origins != (None, 0):
            raise _refusal("the strike must lie inside the state space")
        return {UNIT: problem.factor * (-point, -put.sign, 0, 0)[_place(key)]}
    part = _computed(shared(put), point, _place(key), method)
    return {part: problem.factor * put.sign**key.in_spot}


def _unless_exercised(motion: Form) -> Form:
    """At maturity, a European's derivative in the time left. No holder waits where it is negative."""
    (exact,) = rewritten([motion], Aim(), [time_change, default, settled])
    return exact if decide.less(0, exact.get(UNIT, _ZERO)) else {}


def as_put(problem: AnyTime) -> Put:
    """In the distance out of the money, if the model is one that the method takes."""
    model, strike, sign = problem.model, problem.strike, problem.sign
    family, law = model.family, model.capabilities.law
    if model.capabilities.time_change or family.killing != 0 or family.affine_drift is None:
        raise _refusal("it needs a constant rate, and a drift that is linear in the state")
    if has_breaks(vol := model.substitute(family.vol)):
        raise _refusal("it needs a volatility with no kink or jump")
    require_conservative(model, None, None)
    intercept, growth = map(model.substitute, family.affine_drift)
    if is_lognormal := isinstance(law, Lognormal):
        ends = _ZERO, sp.oo
    else:
        ends = family.left.point, family.right.point
    spread = (vol**2 / 2).xreplace({x: strike + sign * x})
    equation = Equation(spread, sign * (intercept + growth * strike), growth, problem.rate)
    low, high = (sign * (end - strike) for end in ends[::sign])
    exponent = None
    if isinstance(law, ChiSquare) and intercept == 0 and (family.left.absorbs or decide.less(0, law.beta)):
        exponent = -2 * law.beta
    return Put(equation, (low, high), problem.time, strike, sign, is_lognormal, exponent)


def _by_symmetry(
    problem: AnyTime, call: Put, method: str, shared: Callable[[Put], Any], key: Derivative
) -> Form:
    """A call is S / K puts at K² / S, with the rate and the yield exchanged (McDonald and Schroder 1998)."""
    strike, spot, growth = call.strike, problem.spot, -call.equation.growth
    spread = call.equation.spread.xreplace({x: -x})
    equation = Equation(spread, growth * strike, growth, call.equation.rate + growth)
    valuation = shared(replace(call, equation=equation, ends=(-strike, sp.oo), sign=1))
    ratio = strike / spot
    weights = ({0: 1 / ratio}, {0: 1 / strike, 1: -ratio}, {2: ratio**3}, {3: 1 / ratio})[_place(key)]
    point = strike * (ratio - 1)
    return {_computed(valuation, point, place, method): problem.factor * c for place, c in weights.items()}


def _computed(valuation: Any, point: Exact, place: int, method: str) -> LazySum:
    if method != "auto":
        raise InputError(f"method {method} does not apply to exercise at any time; try auto", "method")
    if place and not valuation.put.is_lognormal:
        raise InputError(
            "an option with exercise at any time has Greeks under a lognormal stock only", "claim"
        )
    valuation.has_greeks |= place > 0
    return LazySum.of(partial(valuation.value, point, place), METHOD)


def _place(key: Derivative) -> int:
    """Among the price, delta, gamma and the derivative in the time left."""
    if key.in_time and (key.in_spot or key.in_time > 1):
        raise InputError("an American option has no mixed derivative", "claim")
    return 3 if key.in_time else key.in_spot


def _is_martingale(put: Put) -> bool:
    """Far in the money, the volatility grows no faster than the state."""
    ratio = limit((put.equation.spread / x**2).xreplace({x: -x}), x, sp.oo, -1)
    return ratio is not None and decide.is_finite(ratio)


def _refusal(reason: str) -> InputError:
    return InputError(f"exercise at any time is out of reach: {reason}. Give dates, for a Bermudan", "dates")
