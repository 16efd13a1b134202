"""Prices and their derivatives at some spots, from one recursion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import sympy as sp
from flint import arb, arb_poly, ctx

from specfin.claims.dates import Dated
from specfin.claims.problem import Problem
from specfin.models.base import Model
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import Enclosure
from specfin.pricing.dated.lattice import Outcome
from specfin.pricing.dated.lognormal.recursion import Lognormal
from specfin.pricing.dated.lognormal.window import Window, window_of
from specfin.pricing.dated.recursion import Recursion, working_bits
from specfin.pricing.dated.region import Region, TooNear
from specfin.pricing.dated.schedule import Schedule
from specfin.pricing.dated.value import ZERO
from specfin.pricing.forms import Derivative, coefficients, undiscounted
from specfin.pricing.reductions.interior import InteriorEstimate

_FEWEST_BITS = 20
_SPARED_BITS = 8  # of the precision loop's guard
_GREEK_BITS = 56  # about what Lemma B5 loses
_SERIES_GREEK_BITS = 14  # and Lemma B14


class Valuation:
    """One problem, whatever its own spot, from each of the `spots`."""

    def __init__(self, problem: Dated) -> None:
        self.problem, self.spots, self.has_greeks = problem, list[Exact](), False
        self._found = cache(self._nearest)
        self._is_at_limit = False

    def asked(self, spot: Exact, key: Derivative) -> Callable[[], Enclosure]:
        """What computes this derivative at a spot, together with all that is asked for."""
        if key.in_time and key.in_spot:
            raise InputError("this claim has no mixed derivative", "claim")
        self.has_greeks |= not key.is_price
        if spot not in self.spots:
            self.spots.append(spot)
        return partial(self.value, spot, 3 if key.in_time else key.in_spot)

    @staticmethod
    def aim(bits: int, has_greeks: bool) -> int:
        return bits + _GREEK_BITS * has_greeks - _SPARED_BITS

    def value(self, spot: Exact, place: int) -> Enclosure:
        """The price, delta, gamma or the derivative in the time left, by their places."""
        found, terms = self._found(ctx.prec, tuple(self.spots), self.has_greeks)
        return Enclosure(found[spot][place], terms)

    def _nearest(self, bits: int, *asked: Any) -> tuple[dict[Exact, list[arb]], int]:
        """Where an end limits the accuracy, the precision loop gets the best ball, and then the error."""
        while True:
            try:
                return self._solve(bits, *asked)
            except TooNear:
                if (self._is_at_limit and bits == ctx.prec) or bits < _FEWEST_BITS:
                    raise
                self._is_at_limit, bits = True, bits * 7 // 8

    def _solve(
        self, bits: int, spots: Sequence[Exact], has_greeks: bool
    ) -> tuple[dict[Exact, list[arb]], int]:
        schedule = Schedule(self.problem, has_greeks)
        if window := window_of(schedule, spots, bits - _SPARED_BITS + _SERIES_GREEK_BITS * has_greeks):
            held, terms = _by_cosines(schedule, window, spots, has_greeks), window.terms
        else:
            held, terms = by_cells(Recursion, schedule, bits, spots, has_greeks)
        if schedule.is_date_today and self.problem.early:
            with precision(working_bits(bits)):
                held = {spot: _exercised(self.problem, spot, own) for spot, own in held.items()}
        return held, terms


def by_cells(
    kind: Callable[[Region, int, bool], Any],
    schedule: Schedule,
    bits: int,
    spots: Sequence[Exact],
    has_greeks: bool,
) -> tuple[dict[Exact, list[arb]], int]:
    """The values from a `kind` of recursion, before any exercise today, and the number of its cells."""
    estimates = {spot: _interior(schedule, spot) for spot in spots} if has_greeks else {}
    starts = [*spots, *(edge for _, estimate in estimates.values() for edge in estimate.edges)]
    region = Region(schedule, decide.least(*starts), decide.greatest(*starts))
    bits = Valuation.aim(bits, has_greeks)
    with precision(working_bits(bits)):
        recursion = kind(region, bits, has_greeks)
    with precision(recursion.precision):
        outcome, cuts = recursion.today(), recursion.cut_error()
        found = {spot: [outcome.value.over(spot, spot) + cuts] for spot in spots}
        for spot, estimate in estimates.items():
            error = outcome.value.error + abs(cuts)
            found[spot] += _derivatives(recursion, outcome, error, *estimate, found[spot][0])
    return found, len(outcome.value.cells)


def _by_cosines(
    schedule: Schedule, window: Window, spots: Sequence[Exact], has_greeks: bool
) -> dict[Exact, list[arb]]:
    with precision(window.precision):
        found = Lognormal(schedule, window).values(spots, has_greeks)
        for spot, values in found.items() if has_greeks else ():
            values.append(_in_time(schedule.stretches[0].generator.model, spot, arb(0), *values))
    return found


def _interior(schedule: Schedule, spot: Exact) -> tuple[Problem, InteriorEstimate]:
    first, problem = schedule.stretches[0], schedule.problem
    if spot in (first.generator.end(side).point for side in (-1, 1)):
        raise InputError(
            f"a claim with dates has no Greeks at the end {shorten(spot)} of the state space", "spot"
        )
    lower, upper = (problem.lower, problem.upper) if problem.dates is None else (None, None)
    local = Problem(model=first.generator.model, spot=spot, time=first.time, lower=lower, upper=upper)
    return local, InteriorEstimate(local)


def _derivatives(
    recursion: Recursion, outcome: Outcome, error: arb, local: Problem, estimate: InteriorEstimate, price: arb
) -> list[arb]:
    """Lemma B5. `error` bounds that of the value round the spot."""
    value, lattice, first = outcome.value, recursion.lattice, recursion.stretches[0]
    cell = value.cells[place := value.place(local.spot)]
    low, high = map(value.place, estimate.edges)
    smoothing = lattice.step(first.generator, first.time).smoothing(place, range(low, high + 1))
    edges = 2 * lattice.growth(first) * abs(ball(local.rate * first.time)).exp()
    polynomial, found = value.terms(place).get(ZERO, arb_poly()), []
    for order in (1, 2):
        polynomial, pace = polynomial.derivative(), cell.half**-order
        lowered = undiscounted({Derivative(local, order): sp.S.One})
        gain = smoothing * pace + edges * sum(abs(ball(c)) * estimate.gain(key) for key, c in lowered.items())
        bound = outcome.made * lattice.degree**order * pace + error * gain
        found.append(polynomial(cell.variable(local.spot)) * pace + error_term("dates.derivatives", bound))
    fallen = value.stopped[0] if first.generator.defaults else arb(0)
    return [*found, _in_time(local.model, local.spot, fallen, price, *found)]


def _in_time(model: Model, spot: Exact, fallen: arb, price: arb, delta: arb, gamma: arb) -> arb:
    """The pricing equation. `fallen` is the value after default."""
    killing, drift, spread = map(ball, coefficients(model, spot))
    rate = ball(model.substitute(model.family.discount))
    return spread * gamma + drift * delta - killing * (price - fallen) - rate * price


def _exercised(problem: Dated, spot: Exact, held: list[arb]) -> list[arb]:
    """Today is a date of exercise."""
    if (amount := problem.pays(spot)) == 0:
        return held
    paid = [ball(amount), ball(problem.payoff[0].slope), arb(0), arb(0)][: len(held)]
    if held[0] > paid[0] or held[0] < paid[0]:
        return max(held, paid, key=lambda values: values[0])
    return [held[0].max(paid[0]), *(a.union(b) for a, b in zip(held[1:], paid[1:], strict=True))]
