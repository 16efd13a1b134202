"""Intervals that move with a short rate's drift, and that its paths seldom leave: Lemma O8."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from flint import arb, arb_poly

from specfin.models.base import Model
from specfin.models.generator import generator_of
from specfin.numbers import decide
from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import LN2
from specfin.numbers.polynomials import norm
from specfin.pricing.bonds.spans import Span
from specfin.pricing.dated.expansion import expansion, taylor
from specfin.symbolic.branches import has_breaks, joint_branches
from specfin.symbolic.symbols import x

_GENTLE = 1 / 5  # the most that a step may revert by
_WIDEST = 5  # a half-width, in e-folds of the state
_TERMS, _TRIES, _MOST_STEPS = 24, 6, 4000


class Chart(NamedTuple):
    """A coordinate w, a power or the logarithm of the state, in which the volatility is a constant `vol`.

    `point` is w as a formula in the state. In the others x stands for w, which rises with the state.
    """

    point: sp.Expr
    vol: Exact
    power: Exact
    branches: list[tuple[Exact, Exact, sp.Expr, sp.Expr]]  # from, to, the drift and the rate
    across: sp.Expr | None = None  # the whole rate, if a section may lie across its breaks

    def at(self, state: Exact) -> arb:
        return taylor(self.point, ball(state), arb(1), 1)[0]

    def over(self, span: Span) -> arb:
        return self.at(span[0]).union(self.at(span[1]))

    def holds(self, span: Span, section: Section) -> bool:
        """Whether a section lies inside a span of states, which may run to the ends."""
        return all(
            edge == side * sp.oo
            or (self.power != 0 and side < 0 and edge == 0)
            or side * (self.at(edge) - section.centre) > section.half
            for side, edge in zip((-1, 1), span, strict=True)
        )


@lru_cache(maxsize=16)
def chart_of(model: Model, is_rough: bool = False) -> Chart | None:
    drift, vol, rate = generator_of(model).coefficients[:3]
    ends = model.family.left.point, model.family.right.point
    size, power = vol.as_coeff_exponent(x)
    if size.has(x) or not power.is_Rational or (power != 0 and ends[0] != 0):
        return None
    branches = joint_branches((("drift", drift), ("rate", rate)), *ends)
    if power == 0:
        across = rate if is_rough and not has_breaks(drift) else None
        return Chart(x, size, power, [(low, high, *parts) for low, high, parts in branches], across)
    if len(branches) > 1 or decide.less(power, 1):
        return None
    w = sp.Dummy(positive=True)
    drift, rate = (part.subs(x, w) for part in branches[0][2])
    drift = sp.expand_mul(drift / w**power) - size**2 * power * w ** (power - 1) / 2  # by Itô's formula
    if power == 1:
        parts = (part.subs(sp.log(w), x).subs(w, sp.exp(x)) for part in (drift, rate))
        return Chart(sp.log(x), size, power, [(-sp.oo, sp.oo, *parts)])
    gap = sp.Dummy(positive=True)
    parts = (part.subs(w, gap ** (1 / (1 - power))).subs(gap, (1 - power) * x) for part in (drift, rate))
    return Chart(x ** (1 - power) / (1 - power), size, power, [(-sp.oo, sp.S.Zero, *parts)])


class Section(NamedTuple):
    """For a `time`, w stays within `half` of `centre`. `is_last` is for the end of a period."""

    time: Exact
    centre: arb
    half: arb
    drift: sp.Expr
    rate: sp.Expr
    is_last: bool


class _Spread(NamedTuple):
    """w lies between two curves, but for a martingale of at most this variance."""

    low: arb
    high: arb
    variance: arb


def tube(chart: Chart, start: arb, periods: list[Exact], bits: int) -> tuple[list[Section], arb] | None:
    """Sections for all starts in a ball, and the chance of leaving them. None if they would be too wide."""
    spread, sections = _Spread(start.lower(), start.upper(), arb(0)), list[Section]()
    reach, chance = math.sqrt(2 * LN2 * (bits + 12)), arb(0)
    for period in periods:
        left, step = period, period
        while left:
            tick()
            step = decide.least(2 * step, left)
            for _ in range(_TRIES * 8):
                if isinstance(found := _section(chart, spread, step, reach), tuple) or found is None:
                    break
                step /= 2
            if not isinstance(found, tuple) or len(sections) > _MOST_STEPS:
                return None
            section, spread, leaving = found
            left, chance = left - step, chance + leaving
            sections.append(section._replace(is_last=left == 0))
    return sections, chance


def _section(
    chart: Chart, now: _Spread, time: Exact, reach: float
) -> tuple[Section, _Spread, arb] | bool | None:
    """The next one, with the spread after it and the chance of leaving it. False asks for a shorter time."""
    middle, step, noise = ((now.low + now.high) / 2).mid(), ball(time), ball(chart.vol) ** 2
    first, last, drift, rate = next(b for b in chart.branches if decide.less(rational(middle), b[1]))
    push, slope = (term.mid() for term in taylor(drift, middle, arb(1), 2))
    half = (now.high - now.low) / 2 + reach * (now.variance + noise * step).sqrt()
    if not (push.is_finite() and slope.is_finite()):
        return None
    if abs(slope) * step > _GENTLE or abs(push) * step > half / 2:
        return False
    centre, half = (middle + push * step / 2).mid(), half + abs(push) * step / 2
    for _ in range(_TRIES):
        half = half.upper()
        folds = half if chart.power == 1 else half / abs(centre) * 6.5 if chart.power else 0
        is_within = decide.less(first, rational((centre - half).lower())) and decide.less(
            rational((centre + half).upper()), last
        )
        if (own := rate if is_within else chart.across) is None or not folds < _WIDEST:
            return None
        terms, tail, _ = expansion(drift, centre, half, _TERMS)
        pull, bend = (-terms[1] / half).mid(), terms[2]
        pull = pull if abs(pull) * step > 2**-40 else (2**-40 / step).mid()
        rest = norm(arb_poly([0, terms[1] + pull * half, 0, *terms[3:]])) + tail
        if not rest.is_finite():
            return None
        kept, gained = (-pull * step).exp(), -(-pull * step).expm1() / pull
        low = centre + (now.low - centre) * kept + (terms[0] + bend.min(0) - rest).lower() * gained
        high = centre + (now.high - centre) * kept + (terms[0] + bend.max(0) + rest).upper() * gained
        variance = now.variance * kept**2 + noise * gained * (1 + kept) / 2
        below, above = low.min(now.low), high.max(now.high)
        deviation = variance.sqrt() / kept.min(1)
        if (room := (centre + half - above).min(below - centre + half)) > reach * deviation:
            after = _Spread(low.lower(), high.upper(), variance.upper())
            return (
                Section(time, centre, half, drift, own, False),
                after,
                2 * (-((room / deviation) ** 2) / 2).exp(),
            )
        centre, half = ((below + above) / 2).mid(), ((above - below) / 2 + reach * deviation) * 1.03
    return None
