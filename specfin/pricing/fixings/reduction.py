"""Arithmetic Asian options on dates, as puts on a sum of lognormal prices. See docs/bounds/fixings.md."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any

import sympy as sp
from flint import arb, ctx

from specfin.claims.asian import Fixings
from specfin.claims.problem import Problem
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.loop import Enclosure
from specfin.pricing.fixings.atoms import Atoms, Return, atoms
from specfin.pricing.forms import UNIT, Derivative, Form, combined
from specfin.pricing.reductions.base import Aim, Split

EXACT = True
METHOD = "trapezoid"

_EXTRA_BITS = 32  # a row of Gaussian values, made by products, loses fewer
_ZERO, _ONE = sp.S.Zero, sp.S.One


@dataclass(frozen=True)
class _Sum:
    """The option on `level` times a weighted sum of prices that start at 1. A call's `sign` is 1.

    Its derivatives are in the logarithm of `level`, or with `is_inner`, of the last weight.
    """

    returns: tuple[Return, ...]
    level: Exact
    strike: Exact
    sign: int
    is_inner: bool

    def forms(self, law: Callable[..., Atoms]) -> list[Form]:
        """The value, its derivative, and the second derivative less the first."""
        put: list[Form] = [{}, {}, {}]
        if decide.less(0, self.strike) and not self.returns:
            put[0] = {UNIT: self.strike}
        elif decide.less(0, self.strike):
            put = [{LazySum.of(partial(self._put, law, n), METHOD): self.strike} for n in range(3)]
        if self.sign < 0:
            return put
        whole: Form = {LazySum.of(partial(self._mean, 0)): self.level} if self.returns else {}
        moved: Form = {LazySum.of(partial(self._mean, -1)): self.level} if self.is_inner else whole
        return [
            combined((1, put[0]), (1, whole), (-self.strike, {UNIT: _ONE})),
            combined((1, put[1]), (1, moved)),
            put[2],
        ]

    def _mean(self, start: int) -> arb:
        growth, terms = arb(0), []
        for each in self.returns:
            growth += ball(each.mean + each.variance / 2)
            terms.append(ball(each.weight) * growth.exp())
        return sum(terms[start:], arb(0))

    def _put(self, law: Callable[..., Atoms], order: int) -> Enclosure:
        """Over the strike. Derivatives are differences: Lemma Z2."""
        bits = ctx.prec * (2 if order else 1)
        with precision(bits + _EXTRA_BITS):
            spread = ball(self.returns[-self.is_inner].variance).sqrt()
            step, level = (spread * arb(2) ** (-bits // 4)).mid(), ball(self.level / self.strike)
            is_inner, values = self.is_inner and len(self.returns) > 1, []
            for shift in (-step, arb(0), step) if order else (arb(0),):
                found = law(self.returns, bits, shift if is_inner else arb(0))
                values.append(found.put(self.returns[0], level if is_inner else level * shift.exp()))
            if not order:
                return Enclosure(values[0], len(found.masses))
            low, middle, high = values
            slope, bend = (high - low) / (2 * step), (high - 2 * middle + low) / step**2
            error = error_term("fixings.difference", step**2 * (1 + (order - 1) / spread) / (2 * spread**3))
            return Enclosure((slope if order == 1 else bend - slope) + error, len(found.masses))


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if isinstance(problem, Fixings)]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    if aim.method != "auto":
        raise InputError(f"method {aim.method} does not apply to an average on dates; try auto", "method")
    law = cache(atoms)  # it depends on neither the spot nor the strike
    return {problem: Split(partial(_parts, cache(partial(_greeks, problem, law)))) for problem in problems}


def _parts(greeks: Callable[[], list[Form]], key: Derivative) -> Form:
    if key.in_time and (key.in_spot or key.in_time > 1):
        raise InputError("a claim with dates has no mixed derivative", "claim")
    return greeks()[3 if key.in_time else key.in_spot]


def _greeks(problem: Any, law: Callable[..., Atoms]) -> list[Form]:
    """The price, delta, gamma and the derivative in the time left. Today's fixing moves with the spot."""
    spot, time, stock = problem.spot, problem.time, problem.model.capabilities.law
    weights = dict(problem.weights)
    today = weights.pop(_ZERO, _ZERO)
    if problem.strike is not None:
        strike, factor = problem.strike - today * spot, problem.multiplier
        option = _Sum(_returns(weights, stock.growth, stock.vol), spot, strike, problem.sign, False)
        value, slope, bend = option.forms(law)
        if decide.less(0, strike):
            pace = 1 / spot + today / strike
            delta, gamma = combined((pace, slope), (-today / strike, value)), combined((pace**2, bend))
        else:
            delta, gamma = combined((1 / spot, slope), (today * int(problem.sign > 0), {UNIT: _ONE})), {}
    else:  # the stock is the numeraire, and time runs backwards
        strike, known = 1 - weights.pop(time, _ZERO), today + problem.accrued / spot
        factor = problem.multiplier * spot * sp.exp(stock.growth * time)
        weights = {time - date: weight for date, weight in reversed(weights.items())} | (
            {time: known} if known else {}
        )
        option = _Sum(_returns(weights, -stock.growth, stock.vol), _ONE, strike, -problem.sign, True)
        value, inner, bend = option.forms(law) if known else (option.forms(law)[0], {}, {})
        share = problem.accrued / (spot * known) if known else _ZERO
        slope = combined((1, value), (-1, inner))
        delta, gamma = (
            combined((1 / spot, value), (-share / spot, inner)),
            combined(((share / spot) ** 2, bend)),
        )
    motion = combined((-problem.rate, value), (stock.growth, slope), (stock.vol**2 / 2, bend))
    return [combined((factor, form)) for form in (value, delta, gamma, motion)]


def _returns(weights: dict[Exact, Exact], growth: Exact, vol: Exact) -> tuple[Return, ...]:
    steps = (after - before for before, after in pairwise([_ZERO, *weights]))
    drift, variance = growth - vol**2 / 2, vol**2
    return tuple(
        Return(drift * step, variance * step, c) for step, c in zip(steps, weights.values(), strict=True)
    )
