"""From the maturity back to today, at one product of polynomials for each date: Lemmas B13 to B15."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial

import sympy as sp
from flint import arb

from specfin.numbers import decide
from specfin.numbers.context import foresee_memory, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.pricing.dated.expansion import largest
from specfin.pricing.dated.lognormal.cosines import START, STOP, Damping, Part, Series, Span
from specfin.pricing.dated.lognormal.dividend import Drop
from specfin.pricing.dated.lognormal.window import Moment, Window, moments_of
from specfin.pricing.dated.schedule import Schedule
from specfin.transforms.payoff import Piece, within

_KEPT_STEPS = 8
_BALLS_A_TERM = 64
_FREE_SECANTS, _MOST_TRIES = 12, 400


class Lognormal:
    """Make it and run it at the window's precision. All values are discounted to today."""

    def __init__(self, schedule: Schedule, window: Window) -> None:
        foresee_memory(window.terms * _BALLS_A_TERM * (64 + window.precision / 8))
        self.schedule, self.problem, self.window = schedule, schedule.problem, window
        self._moments, self._width = moments_of(schedule), window.high - window.low
        self._tolerance = window.size * arb(-window.nats).exp()

    def values(self, spots: Sequence[Exact], has_greeks: bool) -> dict[Exact, list[arb]]:
        """At each spot the price and, with Greeks, its delta and its gamma."""
        for series, error in self._back():  # noqa: B007
            pass
        window, width, found = self.window, self._width, {}
        error += window.error
        pace = arb.pi() * series.length / width + 2 / self._moments[0].variance.sqrt() + window.steepness
        for spot in spots:
            tick()
            t = ((state := ball(spot)).log() - window.low) / width
            found[spot] = [series(t) + error_term("dates.series", error)]
            if has_greeks:
                slope, bend = (
                    series.derivative(n, t) / width**n + error_term("dates.series_slope", error * pace**n)
                    for n in (1, 2)
                )
                found[spot] += slope / state, (bend - slope) / state**2
        return found

    def levels(self, side: int) -> list[arb | None]:
        """The exercise level on each date but the last. The true gap rises, so its two signs enclose it."""
        today, found = Moment((), arb(0), arb(0), arb(1)), list[arb | None]()
        low, high = ((w - self.window.low) / self._width for w in self.window.starts)
        for (held, error), moment in zip(self._back(), reversed([today, *self._moments[:-1]]), strict=True):
            if not (moment.stretches[-1].is_date if moment.stretches else self.schedule.is_date_today):
                continue
            gap, doubt = self._gap(moment, held), abs(error + self.window.error).upper()
            if not side * gap(far := high if side > 0 else low) > doubt:
                found.append(None)
                continue
            t, _ = _crossing(gap, (low + high).mid() / 2, 1 / arb(held.length), self._tolerance)
            near, radius = low if side > 0 else high, arb(-self.window.nats).exp().mid()
            while radius < 1:
                inner, outer = ((t + way * side * radius).max(low).min(high) for way in (-1, 1))
                if side * gap(inner) < -doubt and side * gap(outer) > doubt:
                    break
                radius *= 16
            else:
                inner, outer = near, far  # the strike is between them, and is held
            found.append((self.window.low + moment.drift + self._width * inner.union(outer)).exp())
        return found[::-1]

    def _back(self) -> Iterator[tuple[Series, arb]]:
        """The value of the reflected process just after the moment before each, and a bound for its error."""
        problem, moments, window = self.problem, self._moments, self.window
        variances = {moment.stretches: moment.variance for moment in moments}
        damping = lru_cache(_KEPT_STEPS)(lambda key: Damping(self._width, variances[key], window.nats))
        lower, upper = problem.lower, problem.upper
        alive = (sp.S.Zero if lower is None else lower), (sp.oo if upper is None else upper)
        rebates = [Piece(-sp.oo, lower, problem.rebates[0])] if lower is not None else []
        rebates += [Piece(upper, sp.oo, problem.rebates[1])] if upper is not None else []
        held, error, disorder, levels = None, arb(0), arb(0), list[arb]()
        for done, moment in enumerate(reversed(moments)):
            tick("dates", done, len(moments))
            last, place = moment.stretches[-1], cache(partial(self._place, moment))
            parts, span = list[Part](), (START, STOP)
            if held is None:
                pieces = (*within(problem.payoff, *alive), *rebates) if last.is_date else problem.payoff
                parts = [self._part(moment, p, place(p.start), place(p.stop)) for p in pieces]
            elif last.is_date and problem.early:
                gap, nudge = self._gap(moment, held), 1 / arb(8 * held.length)
                level, slack = _crossing(gap, _ahead(levels[-2:]), nudge, self._tolerance)
                levels.append(level)
                parts, span = self._exercised(moment, level)
                disorder += slack
                error += abs(error_term("dates.disorder", disorder))
            elif last.is_date:
                parts = [self._part(moment, p, place(p.start), place(p.stop)) for p in rebates]
                span = place(alive[0]), place(alive[1])
            step = damping(moment.stretches)
            if last.dividend == 0:
                held = step(parts, held, span)
            else:
                amount = ball(last.dividend) / (moment.drift + window.low).exp()
                held = Drop(step, amount, window.nats)(parts, held, span)
            made = held.rounding + step.rest * (window.size + error)
            error, disorder = error + made, disorder + 2 * made
            yield held, error

    def _place(self, moment: Moment, point: Exact) -> arb:
        if not decide.less(0, point) or point == sp.oo:
            return STOP if point == sp.oo else START
        t = (ball(point).log() - moment.drift - self.window.low) / self._width
        return START if t <= 0 else STOP if t >= 1 else t.max(0).min(1)

    def _part(self, moment: Moment, piece: Piece, low: arb, high: arb) -> Part:
        slope = ball(piece.slope) * (moment.drift + self.window.low).exp()
        return Part(low, high, ball(piece.constant) * moment.discount, slope * moment.discount)

    def _gap(self, moment: Moment, held: Series) -> Callable[[arb], arb]:
        """D of Lemma B15, as a function of t."""
        (piece,) = self.problem.payoff
        line, sign = self._part(moment, piece, START, STOP), decide.compare(piece.slope, 0)
        return lambda t: sign * (line.constant + line.slope * (self._width * t).exp() - held(t))

    def _exercised(self, moment: Moment, level: arb) -> tuple[list[Part], Span]:
        """What exercise pays, and where the option is held."""
        (piece,) = self.problem.payoff
        taken, kept = ((START, level), (level, STOP))[:: -decide.compare(piece.slope, 0)]
        return [self._part(moment, piece, *taken)], kept


def _ahead(levels: list[arb]) -> arb:
    """A guess at the level that follows these."""
    if not levels:
        return (START + STOP) / 2
    return guess if 0 < (guess := (2 * levels[-1] - levels[0]).mid()) < 1 else levels[-1]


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
