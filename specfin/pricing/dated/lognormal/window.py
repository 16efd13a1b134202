"""The interval on which the logarithm of the state is made to reflect: Lemmas B14 and B16."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import sympy as sp
from flint import arb

from specfin.claims.dates import Dated
from specfin.models.generator import Generator
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, log2
from specfin.pricing.dated.expansion import largest
from specfin.pricing.dated.lognormal.cosines import Damping
from specfin.pricing.dated.schedule import Schedule, Stretch
from specfin.symbolic.symbols import x

_PLANNING_BITS, _ROUNDING_BITS = 64, 10
_MOST_TAKEN = 0.99  # of the price, by the dividends
_MOST_TERMS = 200_000


class Moment(NamedTuple):
    """A date, a dividend or the maturity, at which the state is exp(w + `drift`).

    Since the last one, w has gained this `variance`.
    """

    stretches: tuple[Stretch, ...]
    variance: arb
    drift: arb
    discount: arb


class Edge(NamedTuple):
    """A value of w, with a bound on the chance of reaching it, and Chernoff's exponent in w."""

    point: arb
    chance: arb
    steepness: arb


class Window(NamedTuple):
    """w runs from `low` to `high`. No value, discounted to today, is above `size`.

    From any w in `starts`, and at any moment, reflection changes the value by `error` at most.
    """

    low: arb
    high: arb
    starts: tuple[arb, arb]
    size: arb
    error: arb
    steepness: arb
    nats: float  # for each step
    terms: int
    precision: int


def window_of(schedule: Schedule, spots: Sequence[Exact], bits: int, side: int = 0) -> Window | None:
    """For about 2^-bits of the payments, if a cosine series can serve.

    With a `side`, it serves the spots at all moments, and the states that they can lead to on that side.
    """
    if not _is_lognormal(schedule):
        return None
    with precision(_PLANNING_BITS):
        moments = moments_of(schedule)
        shortest = min(moment.variance.lower() for moment in moments)
        furthest = largest([arb(1), *(m.drift for m in moments), *(ball(spot).log() for spot in spots)])
        if not math.isfinite(lost := log2(furthest / shortest.sqrt())):  # in finding a point's place
            return None
    with precision(_PLANNING_BITS + max(0, math.ceil(lost))):
        moments, nats = moments_of(schedule), bits * LN2 + 2
        first, last = (ball(pick(*spots)).log() for pick in (decide.least, decide.greatest))
        variance = sum((moment.variance for moment in moments), arb(0))
        if side:
            drift, reach = largest(moment.drift for moment in moments), (2 * nats * variance).sqrt()
            first, last = first - drift - reach * (side < 0), last + drift + reach * (side > 0)
        first, last = first.lower(), last.upper()
        level, slope = _heights(schedule.problem, moments)
        high = _edge(schedule, moments, 1, last, nats, tilt := int(not slope.is_zero()))
        nats += tilt * float(high.point - first)
        share, falls = _dividends(moments, first, nats)
        if not share < _MOST_TAKEN:
            return None
        low = _edge(schedule, moments, -1, first + (1 - share).log(), nats, 0)
        size, edges = (level + slope * (high.point + variance / 2).exp()).abs_upper(), (low, high, *falls)
        error = abs(error_term("dates.reflected", 2 * size * sum(edge.chance for edge in edges)))
        nats += math.log(len(moments)) * (1 + schedule.problem.early)
        if not (terms := Damping.size(high.point - low.point, shortest, nats)) < _MOST_TERMS:
            return None
        bits = math.ceil(nats / LN2 + max(0, lost) + math.log2(terms)) + _ROUNDING_BITS
        steepness = largest(edge.steepness for edge in edges)
        return Window(
            low.point, high.point, (first, last), size, error, steepness, nats, math.ceil(terms), bits
        )


def _is_lognormal(schedule: Schedule) -> bool:
    """Lemma B15 needs a yield that is not negative."""
    problem = schedule.problem
    is_watched = problem.dates is None and (problem.lower, problem.upper) != (None, None)
    if is_watched or any(piece.curve != 0 for piece in problem.payoff):
        return False
    return all(
        g.scales
        and (g.coefficients.rate, g.end(-1).point, g.end(1).point) == (0, 0, sp.oo)
        and not g.defaults
        and (not problem.early or decide.at_most(g.growth, g.level))
        for g in schedule.generators
    )


def moments_of(schedule: Schedule) -> list[Moment]:
    @cache
    def gains(generator: Generator, time: Exact) -> list[arb]:
        vol = ball(generator.coefficients.vol / x)
        rates = vol * vol, ball(generator.growth) - vol * vol / 2, ball(generator.level)
        return [rate * ball(time) for rate in rates]

    found, since = [], list[Stretch]()
    variance = drift = interest = arb(0)
    for place, stretch in enumerate(schedule.stretches, 1):
        since.append(stretch)
        own = gains(stretch.generator, stretch.time)
        variance, drift, interest = variance + own[0], drift + own[1], interest + own[2]
        if stretch.is_date or stretch.dividend != 0 or place == len(schedule.stretches):
            found.append(Moment(tuple(since), variance, drift, (-interest).exp()))
            since, variance = [], arb(0)
    return found


def _edge(schedule: Schedule, moments: list[Moment], side: int, start: arb, nats: float, tilt: int) -> Edge:
    """With a `tilt` of 1, the payments grow as exp(w) on the way."""
    barrier, gaps = (schedule.problem.lower, schedule.problem.upper)[side > 0], [m.variance for m in moments]
    routes = [[(start, sum(gaps))]]
    if barrier is not None and decide.less(0, barrier) and barrier != sp.oo and not schedule.dividends:
        level = ball(barrier).log()  # a claim that is alive was within it on the date before
        routes.append([*zip([start, *(level - m.drift for m in moments)], gaps, strict=False)])

    def needed(legs: list[tuple[arb, arb]]) -> arb:
        depth = 2 * (nats + math.log(len(legs)))
        return max((side * w + v * tilt + (v * (v + depth)).sqrt()).upper() for w, v in legs)

    legs = min(routes, key=needed)
    point = side * needed(legs)
    chance = sum((-((point - w) ** 2) / (2 * v)).exp() for w, v in legs)
    return Edge(point, chance, abs(point - start) / legs[0][1])


def _dividends(moments: list[Moment], start: arb, nats: float) -> tuple[arb, list[Edge]]:
    """The greatest share of the price that they take, unless w has passed one of these edges by then."""
    share, variance, edges = arb(0), arb(0), []
    for moment in moments:
        variance += moment.variance
        if (amount := moment.stretches[-1].dividend) != 0:
            distance = (2 * nats * variance).sqrt()
            edges.append(Edge(start - distance, arb(-nats).exp(), distance / variance))
            share += ball(amount) / (moment.drift + start - distance).exp()
    return share, edges


def _heights(problem: Dated, moments: list[Moment]) -> tuple[arb, arb]:
    """a and b, where no payment is above a + b exp(w)."""
    level, slope = sum(abs(ball(paid)) for paid in (*problem.rebates, problem.absorbed_at(sp.S.Zero))), arb(0)
    for piece in problem.payoff:
        level += abs(ball(piece.constant))
        if piece.stop == sp.oo:
            slope += abs(ball(piece.slope))
        else:
            level += abs(ball(piece.slope) * ball(piece.stop))
    forwards = (moment.discount * moment.drift.exp() for moment in moments)
    return level * largest(moment.discount for moment in moments), slope * largest(forwards)
