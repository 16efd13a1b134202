"""The one place that picks reductions and orders methods, for prices, yields and Greeks alike."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import fields
from functools import partial
from operator import attrgetter

import sympy as sp

from specfin.claims.problem import Problem, Setting
from specfin.numbers.context import Memo, time_left, time_limit
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.loop import Enclosure, bits_for, refine_all, sparing
from specfin.numbers.near_zero import with_second_opinions
from specfin.numbers.result import Result
from specfin.pricing import evaluation, sums
from specfin.pricing.forms import Compute, Derivative, Form, problems_in
from specfin.pricing.methods import METHODS, formula, laplace, spectral
from specfin.pricing.reductions import (
    asian_far,
    average,
    by_coefficients,
    by_density,
    corridor,
    default,
    far_ends,
    in_out,
    localisation,
    outflow,
    settled,
    shares,
    symmetry,
    time_change,
    truncation,
)
from specfin.pricing.reductions.base import Aim, OnDemand, Reduction
from specfin.pricing.reductions.localisation_plan import is_worthwhile
from specfin.pricing.reductions.netting import Netting

# The reductions, in the order in which they get a problem. First, for what is stated in terms of its own:
RESTATING: list[Reduction] = [
    Netting(lambda forms, aim: evaluation.rewritten(forms, aim, [*RESTATING, settled])),
    OnDemand("free_boundary.reduction"),
    OnDemand("fixings.reduction"),
    OnDemand("dated.reduction"),
    OnDemand("bonds.reduction"),
    OnDemand("lookback.reduction"),
    OnDemand("reductions.accrual"),
    OnDemand("reductions.penalty"),
    average,
    time_change,
    default,
]
# Then, for the method that is being tried:
FOR_METHOD: list[Reduction] = [
    symmetry,
    shares,
    by_coefficients,
    outflow,
    truncation,
    by_density,
    in_out,
    in_out.FaintReturn(),
    corridor,
    far_ends,
    localisation,
    asian_far,
]

# Seconds at 30 digits: a formula this quick is done before the other methods have guessed their cost.
_QUICK = 0.01
_other_terms = attrgetter(*(f.name for f in fields(Problem) if f.name not in ("spot", "time")))


def register(reduction: Reduction) -> None:
    """Add the exact reduction of a new claim. Its parts may be any problems, as claims state them."""
    RESTATING.insert(0, reduction)


def restated(forms: Sequence[Form], method: str) -> Sequence[Form]:
    """Forms of problems as claims state them, in terms of plain problems."""
    return evaluation.rewritten(forms, Aim(method), RESTATING)


def simplified(forms: Sequence[Form], method: str) -> Sequence[Form]:
    """The same in terms of simplified problems of finite maturity, as `solve` takes them."""
    return evaluation.rewritten(forms, Aim(method), [*RESTATING, settled])


def solver(forms: Sequence[Form], aim: Aim) -> Compute:
    def under(aim: Aim) -> Compute:
        return in_out.if_sharper(forms, aim, partial(evaluation.solver, aim=aim, reductions=FOR_METHOD))

    return sums.with_floor(forms, aim, under)


def solve(
    forms: Sequence[Form],
    digits: int,
    method: str,
    through: Callable[[Sequence[Form], Aim], Compute] = solver,
) -> list[Result]:
    """Results for forms, all by one method. `through` may compute them in its own way."""
    aim = Aim(method, any(not key.is_price for form in forms for key in form if not isinstance(key, LazySum)))
    return _by_first(_methods(forms, digits, aim, _crowds(forms)), partial(through, forms), aim, digits)


def solve_each(
    forms: Sequence[Form], digits: int, method: str, then: Callable[[int, Enclosure], Enclosure] | None = None
) -> list[Result]:
    """Results for prices, or for `then` of each and its place. Those with the same methods share work."""
    aim = Aim(method)
    groups: dict[tuple[str, ...], list[int]] = {}
    crowds = _crowds(forms)
    chosen: dict[object, tuple[str, ...]] = {}
    for i, form in enumerate(forms):
        kind = _neighbourhood(form, crowds) if crowds and method == "auto" else None
        if kind is None or (names := chosen.get(kind)) is None:
            names = chosen[kind] = tuple(_methods([form], digits, aim, crowds))
        groups.setdefault(names, []).append(i)

    def some(aim: Aim, places: Sequence[int]) -> Compute:
        prices = solver([forms[i] for i in places], aim)
        return prices if then is None else lambda: list(map(then, places, prices()))

    def through(places: list[int], aim: Aim) -> Compute:
        return sparing(partial(some, aim), places, digits)

    results: dict[int, Result] = {}
    for names, places in groups.items():
        results.update(zip(places, _by_first(names, partial(through, places), aim, digits), strict=True))
    return [results[i] for i in range(len(forms))]


def _neighbourhood(form: Form, crowds: Mapping[Setting, int]) -> object:
    """What a price shares with those of like spot and maturity, whose methods cost much the same."""
    match list(form):
        case [Derivative(problem, 0, 0, None)] if type(problem) is Problem:
            if problem.spot.is_Rational and problem.time.is_Rational:
                sizes = _binade(problem.spot), _binade(problem.time), crowds[problem.setting]
                return _other_terms(problem), sizes
    return None


def _binade(number: sp.Rational) -> tuple[bool, int] | None:
    return (number.p > 0, math.floor(math.log2(abs(number.p)) - math.log2(number.q))) if number.p else None


def _crowds(forms: Sequence[Form]) -> Mapping[Setting, int]:
    """How many problems could share their work, in each setting. It is empty for one alone."""
    problems = problems_in(forms)
    return Counter(problem.setting for problem in problems) if len(problems) > 1 else {}


def _methods(forms: Sequence[Form], digits: int, aim: Aim, crowds: Mapping[Setting, int]) -> list[str]:
    """The methods to try on all of these. A part that has a method of its own decides for the rest."""
    problems = problems_in(forms)
    if aim.method == "auto":
        own = [key.method for form in forms for key in form if isinstance(key, LazySum) and key.parts]
        name = next((name for name in own if name != "closed-form"), None) if own else None
        if name is not None and (name in METHODS or not problems):
            aim = aim.by(name)
    if not problems:
        return ["closed-form" if aim.method == "auto" else aim.method]
    first, *others = [candidates(p, digits, aim, crowds[p.setting] if crowds else 1) for p in problems]
    return [name for name in first if all(name in order for order in others)] if others else first


def candidates(problem: Problem, digits: int, aim: Aim, crowd: int = 1) -> list[str]:
    """The method asked for, or for `auto` those that apply, the cheapest for a `crowd` of such first."""
    if aim.method != "auto":
        if reason := METHODS[aim.method].refusal(problem):
            raise InputError(f"method {aim.method} does not apply: {reason}; try auto", "method")
        return [aim.method]
    if reason := laplace.refusal(problem):
        raise InputError(f"no method applies: {reason}", "method")
    if far_ends.is_needed(problem):
        return ["laplace"]
    weights = {name: 1 + (crowd - 1) * method.SHARE for name, method in METHODS.items()}
    costs = {"laplace": laplace.cost(problem, digits) * weights["laplace"]}
    if formula.refusal(problem) is None:
        costs["closed-form"] = formula.cost(problem, digits) * weights["closed-form"]
        if costs["closed-form"] < _QUICK * max(1, digits / 30) * weights["laplace"]:
            return ["closed-form", "laplace"]
    if truncation.takes([problem], aim):  # a series is never the cheapest way for a payoff that is cut short
        return sorted(costs, key=lambda name: name != "closed-form")
    if (series := aim.cached(_series_cost)(problem.setting, digits)) is not None:
        costs["spectral"] = series * weights["spectral"]
        # Where localisation would pay, each of a short series' terms is costly.
        if costs["spectral"] < costs["laplace"] and is_worthwhile(problem, bits_for(digits)):
            costs["spectral"] += crowd
    return sorted(costs, key=costs.__getitem__)


def _series_cost(setting: Setting, digits: int) -> float | None:
    """None without a series: the integral over a continuum is never the cheapest way."""
    has_series = spectral.is_series(setting) and spectral.refusal(setting) is None
    return spectral.cost(setting, digits) if has_series else None


def _by_first(names: Sequence[str], make: Callable[[Aim], Compute], aim: Aim, digits: int) -> list[Result]:
    return first_to_finish({name: lazily(partial(make, aim.by(name))) for name in names}, digits)


def first_to_finish(ways: Mapping[str, Compute], digits: int) -> list[Result]:
    """The next method takes over when one fails. Only `laplace`, the surest, may use all the time."""
    names, failures = list(ways), {}
    while True:
        name = names.pop(0)
        try:
            with time_limit(time_left() / 3) if "laplace" in names else nullcontext():
                found = refine_all(ways[name], digits, name, "another method")
            return with_second_opinions(found, {other: ways[other] for other in names}, digits)
        except PrecisionError as error:
            failures[name] = error
            if not names or time_left() <= 0:
                # Unless the last try got somewhere, the surest method's reason is the one to act on.
                raise (
                    error if error.best is not None else failures.get("laplace", error)
                ) from error.__cause__


def lazily(make: Callable[[], Compute]) -> Compute:
    """Set up inside the precision loop, which explains running out of time."""
    made = Memo(make)
    return lambda: made()()
