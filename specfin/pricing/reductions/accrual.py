"""A stream as the integral of a price over its maturity. See docs/bounds/lookbacks.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import sympy as sp

from specfin.claims.problem import Domains, Problem
from specfin.claims.stream import Flowing
from specfin.numbers import decide
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact
from specfin.pricing.forms import UNIT, Derivative, Form, NoGamma, coefficients, combined, known
from specfin.pricing.reductions.base import Aim, Split
from specfin.pricing.reductions.endless import perpetual_stream
from specfin.pricing.reductions.localisation import Confined, knocked_in
from specfin.pricing.reductions.localisation_bound import Region
from specfin.pricing.reductions.netting import exact_where_elementary
from specfin.pricing.reductions.settled import payoff_jet
from specfin.solutions.domain import Domain
from specfin.transforms.transform import Transform

EXACT = True

_ONE = sp.S.One


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if isinstance(problem, Flowing)]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    return {problem: Split(partial(_parts, problem, aim)) for problem in problems}


def _parts(stream: Problem, aim: Aim, key: Derivative) -> Form:
    model = stream.model
    if default := model.capabilities.default:
        if decide.equal(stream.spot, model.family.left.point):
            return {}
        stream = replace(stream, model=default.survivor, lower=stream.lower or None)
    if not isinstance(paid := replace(Problem.of(stream), time=_ONE).simplified(), Problem):
        return {}  # it has stopped, or has nothing to pay
    if not key.is_price and Domain(paid.model).own_end(paid.spot):
        raise InputError(f"a stream has Greeks only for a spot away from {paid.spot}", "spot")
    return exact_where_elementary(annuity(replace(paid, time=stream.time), key), aim)


def annuity(paid: Problem, key: Derivative) -> Form:
    """The integral of a price over its maturity, or a derivative of that."""
    if paid.time == 0:
        return {UNIT: _rate_now(paid)} if key.in_time else {}
    last: Form = {} if paid.time == sp.oo else {Derivative(paid): _ONE}
    if key.in_time:
        return last
    if key.in_spot == 2:
        killing, drift, spread = coefficients(paid.model, paid.spot)
        value, slope = (annuity(paid, Derivative(paid, order)) for order in range(2))
        terms = (1, last), (-_rate_now(paid), {UNIT: _ONE}), (paid.rate + killing, value), (-drift, slope)
        return combined((1 / spread, combined(*terms)))
    if paid.time == sp.oo:
        return known(perpetual_stream(paid, key.in_spot))
    span = paid.time * sp.exp(decide.greatest(paid.rate, sp.S.Zero) * paid.time)
    return {Derivative(_Mean.of(paid, span=span), key.in_spot): span}


def _rate_now(paid: Problem) -> Exact:
    if paid.knock_in:
        return sp.S.Zero
    if (jet := payoff_jet(paid, 0)) is None:
        raise NoGamma(f"payoff jumps at the spot {shorten(paid.spot)}, so gamma has no value there", "spot")
    return jet[0]


@dataclass(frozen=True, kw_only=True)
class _Mean(Problem):
    """The integral of a price over its maturity, divided by `span`.

    The span is so long that a bound on price / multiplier at all times up to maturity bounds this one's too.
    """

    has_formula: ClassVar[bool] = False

    span: Exact

    def _price(self) -> Problem:
        return Problem.of(self)

    def transform(self, domains: Domains, order: int = 0) -> Transform:
        return self._price().transform(domains, order).over(self.rate) * (1 / self.span)


@dataclass(frozen=True, kw_only=True)
class _ConfinedMean(_Mean, Confined):
    """That of a knock-in which is also knocked out on leaving `region`."""

    region: Region

    def _price(self) -> Problem:
        return knocked_in(Problem.of(self), self.region)


@knocked_in.register(_Mean)
def _(mean: _Mean, region: Region) -> Problem:
    return _ConfinedMean.of(mean, span=mean.span, region=region)
