"""Coupons' value as one polynomial that moves with the drift, by Taylor steps in time: Lemma O9.

A lattice needs cells and nodes in proportion to the square of the drift over the volatility. This needs none.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import sympy as sp
from flint import acb, arb, arb_poly, ctx

from specfin.claims.coupons import Coupons, OnCoupons
from specfin.models.base import Model
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2
from specfin.numbers.polynomials import compose, norm, product
from specfin.pricing.bonds.horizon import profile
from specfin.pricing.bonds.spans import Span
from specfin.pricing.bonds.tube import Chart, Section, chart_of, tube
from specfin.pricing.dated.expansion import UNIT, Expansion, expansion, largest
from specfin.pricing.dated.value import NOTHING, ZERO, Cell, ValueFunction, of_payoff
from specfin.symbolic.branches import has_breaks
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.polynomial import Polynomial
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece

_SPARE_BITS, _GUARD_BITS = 8, 56
_MOST_TERMS = 64  # and one for each bit
_RATIOS = sp.Rational(6, 5), sp.Rational(13, 8)  # of a cell's edges: under a power, and a logarithm


def along_drift(
    model: Model, coupons: Coupons, span: Span, bits: int, is_rough: bool = False
) -> ValueFunction | None:
    """To about 2^-bits on the span, for a rate that is never negative. None if the noise is large.

    A rough one may cross a break of the rate, and has whatever error that leaves.
    """
    if not coupons.periods or (chart := chart_of(model, is_rough)) is None:  # a rebate has no bond to carry
        return None
    bits += _SPARE_BITS
    with precision(_working(bits)):
        if (found := tube(chart, chart.over(span), [coupons.tenor] * coupons.periods, bits)) is None:
            return None
        if (carried := _converged(chart, *found, _amounts(coupons), coupons.most, bits)) is None:
            return None
        first = found[0][0]
        curve = Polynomial.of(carried[0])((chart.point - rational(first.centre)) / rational(first.half))
        edges, ratio = [span[0]], _RATIOS[chart.power == 1]
        while edges[-1] != span[1]:
            edges.append(decide.least(edges[-1] * ratio, span[1]) if chart.power else span[1])
        terms = max(bits * 5 // 8, 0 if chart.power else carried[0].length())
        paid = (Piece(constant=-coupons.price, curve=curve),)
        value = of_payoff(paid, list(map(Cell, edges, edges[1:])), NOTHING, terms)
        if log2(value.error / ball(coupons.most)) > _SPARE_BITS - bits:
            return None
        return replace(value, error=(abs(value.error) + carried[1]).abs_upper())


def surely_exercised(option: OnCoupons, spot: Exact, alive: Span, exercised: Span, bits: int) -> arb | None:
    """The price, if a tube from the spot stays in one span, and at the maturity is in another."""
    if (chart := chart_of(option.model)) is None:
        return None
    coupons, bits = option.coupons, bits + _SPARE_BITS
    with precision(_working(bits)):
        start, periods = chart.at(spot), [option.time, *[coupons.tenor] * coupons.periods]
        if (found := tube(chart, start, periods, bits)) is None:
            return None
        sections = found[0]
        waiting = _first_period(sections)
        if not (all(chart.holds(alive, own) for own in waiting) and chart.holds(exercised, waiting[-1])):
            return None
        most = coupons.most + decide.absolute(option.rebates[0])
        if (carried := _converged(chart, *found, [-coupons.price, *_amounts(coupons)], most, bits)) is None:
            return None
        return option.sign * carried[0]((start - sections[0].centre) / sections[0].half) + carried[1] * UNIT


def _working(bits: int) -> int:
    return bits + _GUARD_BITS + bits // 8


def _amounts(coupons: Coupons) -> list[Exact]:
    return [*[coupons.coupon] * (coupons.periods - 1), coupons.last][: coupons.periods]


def _first_period(sections: Sequence[Section]) -> Sequence[Section]:
    return sections[: next(count for count, section in enumerate(sections, 1) if section.is_last)]


def _converged(
    chart: Chart, sections: Sequence[Section], chance: arb, amounts: list[Exact], most: Exact, bits: int
) -> tuple[arb_poly, arb] | None:
    """With a degree that suffices. One period tells it, if there are many."""
    length, longest = bits // 4 + 4, _MOST_TERMS + bits
    trials = [(_first_period(sections), [most])] * (len(amounts) > 2)
    for some, paid in (*trials, (sections, amounts)):
        while True:
            found = carried_back(chart, some, chance, paid, most, length, bits)
            if (reached := -log2(found[1] / ball(most))) > bits - _SPARE_BITS or chart.across is not None:
                break
            needed = math.ceil(length * min(max(1.2, (bits / max(reached, 1)) ** 0.9), 2.5))
            if length == longest or needed > 1.5 * longest:
                return None
            length = min(needed, longest)
        length = min(length * 5 // 4, longest)  # later sections are wider
    return found


def values_on(
    model: Model, coupons: Coupons, span: Span, bits: Callable[[Span], int]
) -> list[tuple[Span, ValueFunction]]:
    """On parts of a span, each to its own `bits`: along the drift if that serves, or by a lattice."""
    parts: list[tuple[Span, int, ValueFunction | None]] = []
    for part in _parts(model, span):
        found = along_drift(model, coupons, part, wanted := bits(part))
        if parts:  # neighbours share a lattice, or a fit
            (low, _), before, last = parts[-1]
            if found is None and last is None:
                parts[-1] = (low, part[1]), max(before, wanted), None
                continue
            if found and last and wanted == before:
                cells, segments = last.cells + found.cells, last.segments + found.segments
                both = ValueFunction(cells, segments, NOTHING, largest([last.error, found.error]))
                parts[-1] = (low, part[1]), wanted, both
                continue
        parts.append((part, wanted, found))
    return [(part, found or profile(model, coupons, part, wanted)) for part, wanted, found in parts]


def _parts(model: Model, span: Span) -> list[Span]:
    """Those of a positive state are short in its logarithm."""
    edges = [span[0]]
    while model.family.left.point == 0 and decide.less(edges[-1] * 6, span[1]):
        edges.append(edges[-1] * 4)
    return list(pairwise([*edges, span[1]]))


def carried_back(
    chart: Chart,
    sections: Sequence[Section],
    chance: arb,
    amounts: list[Exact],
    most: Exact,
    length: int,
    bits: int,
) -> tuple[arb_poly, arb]:
    """An amount for each period, valued on the first section from -1 to 1; and the error at the starts."""
    due = reversed(amounts)
    polynomial, error, highest, later = arb_poly(), arb(0), arb(0), sections[-1]
    tolerance = ball(most) * arb(2) ** -bits / len(sections)
    for done, section in enumerate(reversed(sections)):
        tick("steps", done, len(sections))
        inner = arb_poly([(section.centre - later.centre) / later.half, section.half / later.half])
        paid = next(due) if section.is_last else ZERO
        polynomial, later = compose(polynomial, inner) + ball(paid), section
        polynomial, residual, size = _step(chart, section, polynomial, length, tolerance)
        exact = arb_poly([term.mid() for term in polynomial.coeffs()])
        error, highest = error + residual + norm(polynomial - exact), highest.max(size)
        polynomial = exact
    leaving = error_term("bonds.tube", chance * (highest + ball(most)))
    return polynomial, (error_term("bonds.residual", error) + leaving).abs_upper()


def _series(formula: sp.Expr, section: Section) -> Expansion:
    """Across a break, a formula is a constant that is off by its range."""
    if not has_breaks(formula):
        return expansion(formula, section.centre, section.half, ctx.prec)
    values = acb(compile_function(formula, (x,))(acb(section.centre + section.half * UNIT))).real
    return Expansion([values.mid()], values.rad(), arb.pos_inf())


def _step(
    chart: Chart, section: Section, start: arb_poly, length: int, tolerance: arb
) -> tuple[arb_poly, arb, arb]:
    """The polynomial a section's time earlier, the integral of its residual, and its size on the way."""
    time, half, weights = ball(section.time), section.half, []
    for formula, factor in ((section.drift, time / half), (section.rate, -time)):
        series = _series(formula, section) * factor
        tails = series.tails()
        longest = min(length, len(series.terms))
        kept = next((j for j in range(longest) if tails[j] < tolerance / length / 16), longest)
        weights.append((arb_poly(series.terms[:kept]), tails[kept]))
    (drift, drift_tail), (rate, rate_tail) = weights
    noise, slip = (ball(chart.vol) / half) ** 2 * time / 2, length * drift_tail + rate_tail
    total, term, residual, sizes = start, start, arb(0), arb(0)
    for order in range(1, 8 * length):
        slope, size = term.derivative(), norm(term)
        moved = (slope.derivative() * noise + product(drift, slope) + product(rate, term)) * (arb(1) / order)
        sizes, residual = sizes + size, residual + size * slip / order
        if size < tolerance or order == 8 * length - 1:
            break
        term, residual = moved.truncate(length), residual + norm(moved.right_shift(length))
        total += term
    return total, residual + norm(moved), sizes
