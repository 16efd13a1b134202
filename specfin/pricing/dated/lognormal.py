"""Claims on dates where the logarithm of the state is a Brownian motion: Lemmas B12 to B14.

The eigenfunctions are then cosines, so a date costs one product of polynomials, and there is no mesh.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import sympy as sp
from flint import arb

from specfin.claims.dates import Dated
from specfin.models.generator import Generator
from specfin.numbers import decide
from specfin.numbers.context import foresee_memory, precision, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, log2
from specfin.pricing.dated.cosines import START, STOP, Damping, Part, Series
from specfin.pricing.dated.expansion import largest
from specfin.pricing.dated.schedule import Schedule, Stretch
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece, within

_PLANNING_BITS, _ROUNDING_BITS = 64, 10
_KEPT_STEPS = 8
_BALLS_A_TERM = 64
_FREE_SECANTS, _MOST_TRIES = 12, 400


def is_lognormal(schedule: Schedule) -> bool:
    """Whether `Lognormal` takes it. Lemma B14 needs a yield that is not negative."""
    problem = schedule.problem
    is_watched = problem.dates is None and (problem.lower, problem.upper) != (None, None)
    if schedule.dividends or is_watched or any(piece.curve != 0 for piece in problem.payoff):
        return False
    return all(
        g.scales
        and (g.coefficients.rate, g.end(-1).point, g.end(1).point) == (0, 0, sp.oo)
        and not g.defaults
        and (not problem.early or decide.at_most(g.growth, g.level))
        for g in schedule.generators
    )


class Moment(NamedTuple):
    """A date or the maturity. The state is exp(w + `drift`), and w has gained `variance` since the last."""

    stretches: tuple[Stretch, ...]
    variance: arb
    drift: arb
    discount: arb


class Edge(NamedTuple):
    """Of the interval of w, with a bound on the chance of reaching it, and Chernoff's exponent in w."""

    point: arb
    chance: arb
    steepness: arb


class Lognormal:
    """From some `spots`, to about 2^-bits of the payments. Those are all discounted to today."""

    def __init__(self, schedule: Schedule, spots: Sequence[Exact], bits: int) -> None:
        self.schedule, self.problem, self.spots = schedule, schedule.problem, spots
        with precision(_PLANNING_BITS):
            moments = _moments(schedule)
            shortest = min(moment.variance.lower() for moment in moments)
            furthest = largest([arb(1), *(m.drift for m in moments), *(ball(s).log() for s in spots)])
            lost = max(0, math.ceil(log2(furthest / shortest.sqrt())))  # in finding a point's place
        with precision(_PLANNING_BITS + lost):
            moments = _moments(schedule)
            starts = [ball(pick(*spots)).log() for pick in (decide.least, decide.greatest)]
            level, slope = _heights(self.problem, moments)
            nats, tilt = bits * LN2 + 2, int(not slope.is_zero())
            high = self._edge(moments, 1, starts[1], nats, tilt)
            nats += tilt * float(high.point - starts[0])
            low = self._edge(moments, -1, starts[0], nats, 0)
            variance = sum(moment.variance for moment in moments)
            self._size = (level + slope * (high.point + variance / 2).exp()).abs_upper()
            self._edges, self._nats = (low, high), nats + math.log(len(moments)) * (1 + self.problem.early)
            self.terms = Damping.size(high.point - low.point, shortest, self._nats)
        self.precision = self._nats / LN2 + lost + math.log2(self.terms) + _ROUNDING_BITS

    def _edge(self, moments: list[Moment], side: int, start: arb, nats: float, tilt: int) -> Edge:
        """Lemma B13. With a `tilt` of 1, the payments grow as exp(w) on the way."""
        barrier, gaps = (self.problem.lower, self.problem.upper)[side > 0], [m.variance for m in moments]
        routes = [[(start, sum(gaps))]]
        if barrier is not None and decide.less(0, barrier) and decide.is_finite(barrier):
            level = ball(barrier).log()  # a claim that is alive was within it on the date before
            routes.append([*zip([start, *(level - m.drift for m in moments)], gaps, strict=False)])

        def needed(legs: list[tuple[arb, arb]]) -> arb:
            depth = 2 * (nats + math.log(len(legs)))
            return max((side * w + v * tilt + (v * (v + depth)).sqrt()).upper() for w, v in legs)

        legs = min(routes, key=needed)
        point = side * needed(legs)
        chance = sum((-((point - w) ** 2) / (2 * v)).exp() for w, v in legs)
        return Edge(point, chance, abs(point - start) / legs[0][1])

    def values(self, has_greeks: bool) -> dict[Exact, list[arb]]:
        """At each spot the price and, with Greeks, its delta and its gamma."""
        foresee_memory(self.terms * _BALLS_A_TERM * (64 + self.precision / 8))
        with precision(math.ceil(self.precision)):
            moments, (low, high) = _moments(self.schedule), self._edges
            self._width = width = high.point - low.point
            series, error = self._today(moments)
            error += abs(error_term("dates.reflected", 2 * self._size * (low.chance + high.chance)))
            pace = arb.pi() * series.length / width + 2 / moments[0].variance.sqrt()
            pace += low.steepness + high.steepness
            found = {}
            for spot in self.spots:
                tick()
                t = ((state := ball(spot)).log() - low.point) / width
                found[spot] = [series(t) + error_term("dates.series", error)]
                if has_greeks:
                    slope, bend = (
                        series.derivative(n, t) / width**n + error_term("dates.series_slope", error * pace**n)
                        for n in (1, 2)
                    )
                    found[spot] += slope / state, (bend - slope) / state**2
            return found

    def _today(self, moments: list[Moment]) -> tuple[Series, arb]:
        """The value of the reflected process, and a bound for its error."""
        problem, count, variances = self.problem, len(moments), {m.stretches: m.variance for m in moments}
        damping = lru_cache(_KEPT_STEPS)(lambda key: Damping(self._width, variances[key], self._nats))
        lower, upper = problem.lower, problem.upper
        alive = (sp.S.Zero if lower is None else lower), (sp.oo if upper is None else upper)
        rebates = [Piece(-sp.oo, lower, problem.rebates[0])] if lower is not None else []
        rebates += [Piece(upper, sp.oo, problem.rebates[1])] if upper is not None else []
        held, error, disorder, level = None, arb(0), arb(0), (START + STOP) / 2
        for done, moment in enumerate(reversed(moments)):
            tick("dates", done, count)
            place, span = cache(lambda point, moment=moment: self._place(moment, point)), (START, STOP)
            if held is None:
                pieces = problem.payoff
                if moment.stretches[-1].is_date:
                    pieces = (*within(pieces, *alive), *rebates)
                parts = [self._part(moment, p, place(p.start), place(p.stop)) for p in pieces]
            elif problem.early:
                parts, span, level, slack = self._exercised(moment, held, level)
                disorder += slack
                error += abs(error_term("dates.disorder", disorder))
            else:
                parts = [self._part(moment, p, place(p.start), place(p.stop)) for p in rebates]
                span = place(alive[0]), place(alive[1])
            step = damping(moment.stretches)
            held = step(parts, held, span)
            made = held.rounding + step.rest * (self._size + error)
            error, disorder = error + made, disorder + 2 * made
        assert held is not None
        return held, error

    def _place(self, moment: Moment, point: Exact) -> arb:
        if not decide.less(0, point) or point == sp.oo:
            return STOP if point == sp.oo else START
        t = (ball(point).log() - moment.drift - self._edges[0].point) / self._width
        return START if t <= 0 else STOP if t >= 1 else t.max(0).min(1)

    def _part(self, moment: Moment, piece: Piece, low: arb, high: arb) -> Part:
        lowest = (moment.drift + self._edges[0].point).exp()
        return Part(
            low, high, ball(piece.constant) * moment.discount, ball(piece.slope) * moment.discount * lowest
        )

    def _exercised(
        self, moment: Moment, held: Series, guess: arb
    ) -> tuple[list[Part], tuple[arb, arb], arb, arb]:
        """Lemma B14: what exercise pays, where the option is held, the level, and the gap that is left."""
        (piece,) = self.problem.payoff
        line, sign = self._part(moment, piece, START, STOP), -decide.compare(piece.slope, 0)

        def gap(t: arb) -> arb:
            return sign * (held(t) - line.constant - line.slope * (self._width * t).exp())

        level, slack = _crossing(gap, guess, arb(1) / (8 * held.length), self._size * arb(-self._nats).exp())
        if sign > 0:
            return [line._replace(high=level)], (level, STOP), level, slack
        return [line._replace(low=level)], (START, level), level, slack


def _moments(schedule: Schedule) -> list[Moment]:
    @cache
    def gains(generator: Generator, time: Exact) -> tuple[arb, arb, arb]:
        vol, length = ball(generator.coefficients.vol / x), ball(time)
        return (
            vol * vol * length,
            (ball(generator.growth) - vol * vol / 2) * length,
            ball(generator.level) * length,
        )

    found, since = [], list[Stretch]()
    variance = drift = interest = arb(0)
    for place, stretch in enumerate(schedule.stretches, 1):
        since.append(stretch)
        own = gains(stretch.generator, stretch.time)
        variance, drift, interest = variance + own[0], drift + own[1], interest + own[2]
        if stretch.is_date or place == len(schedule.stretches):
            found.append(Moment(tuple(since), variance, drift, (-interest).exp()))
            since, variance = [], arb(0)
    return found


def _heights(problem: Dated, moments: list[Moment]) -> tuple[arb, arb]:
    """a and b, where no payment is above a + b exp(w)."""
    level, slope = sum(abs(ball(amount)) for amount in problem.rebates), arb(0)
    for piece in problem.payoff:
        level += abs(ball(piece.constant))
        if piece.stop == sp.oo:
            slope += abs(ball(piece.slope))
        else:
            level += abs(ball(piece.slope) * ball(piece.stop))
    return level * largest(m.discount for m in moments), slope * largest(
        m.discount * m.drift.exp() for m in moments
    )


def _crossing(gap: Callable[[arb], arb], t: arb, nudge: arb, tolerance: arb) -> tuple[arb, arb]:
    """Where a function that nearly rises passes 0, or else an end, and by how much it misses that."""
    bracket: list[arb | None] = [None, None]
    last = None
    for count in range(_MOST_TRIES):
        tick()
        value = gap(t)
        slack = largest([value.max(0)] * (t is not START) + [value.min(0)] * (t is not STOP))
        if slack <= tolerance or value.contains(0) or count == _MOST_TRIES - 1:
            break
        bracket[(is_past := bool(value > 0))] = t
        low, high = (end if own is None else own for own, end in zip(bracket, (START, STOP), strict=True))
        move = (nudge if is_past else -nudge) if last is None else value * (t - last[0]) / (value - last[1])
        last, t = (t, value), (t - move).mid()
        if not (low < t < high and move.is_finite()) or (count > _FREE_SECANTS and count % 2):
            t = (low if is_past else high) if bracket[not is_past] is None else ((low + high) / 2).mid()
    return t, slack
