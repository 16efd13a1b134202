"""The overshoot of any diffusion, by one inversion of the sum over all levels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from operator import sub

from flint import arb, ctx

from specfin.claims.lookback import Overshoot
from specfin.inversion.inverter import inverter
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import ball
from specfin.numbers.loop import GUARD_BITS, Enclosure, log2
from specfin.numbers.substitution import substitute
from specfin.pricing.forms import Derivative
from specfin.pricing.lookback.cut import Excursions
from specfin.pricing.lookback.kernel import LevelKernel, Levels, behind_majorant, bond_within
from specfin.pricing.reductions.interior import InteriorEstimate
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import x
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import KPlane
from specfin.transforms.rational import Rational
from specfin.transforms.sources.source import join_steps
from specfin.transforms.transform import Term, Transform

Orders = tuple[int, int]  # in the spot and in time
Row = tuple[Overshoot, Orders]

_INTERIOR_BITS = 32
_MOST_WIDENING = 100  # in working precisions


def values(rows: Sequence[Row], bonds: bool, by_parity: bool) -> list[Enclosure]:
    """Of price / multiplier: derivatives of one problem, or prices that differ in their spots and levels.

    Without `bonds`, killing counts only until a level is hit. With `by_parity`, the span of the levels times
    the model's bond is left out.
    """
    problem, greeks = rows[0][0], any(any(orders) for _, orders in rows)
    family, side = problem.model.family, problem.side
    interior = InteriorEstimate(problem) if greeks else None
    spots = interior.edges if interior else decide.distinct(p.spot for p, _ in rows)
    marks = decide.distinct(p.level for p, _ in rows)[::side]
    paths = Excursions(
        problem.model,
        spots,
        problem.time,
        (family.left.point, family.right.point),
        first=marks[-1] if all(decide.compare(marks[-1], spot) == side for spot in spots) else None,
        side=side,
        level=marks[0],
        bonds=bonds,
        by_parity=by_parity,
    )
    gains = [_gain(interior, *row) if interior else 1 for row in rows]
    besides = [-math.inf if greeks else log2(ball(p.beside)) for p, _ in rows]
    relative = -math.inf in besides and not (by_parity or paths.is_remote)
    more = _INTERIOR_BITS * greeks + min(_usual_smallness(problem), -min(besides))
    while more < _MOST_WIDENING * ctx.prec:
        cut = paths.reach(ctx.prec + more, relative)
        starts = [p for p in (cut.start, *marks[1:]) if decide.compare(cut.region[side > 0], p) == side]
        levels = Levels(paths.domain(cut.region), side, starts, bonds, by_parity)
        for bond in levels.bond if starts else ():
            join_steps(bond)
        transform = cache(partial(_transform, levels, by_parity))
        requests = [transform(p, n).time_derivative() if later else transform(p, n) for p, (n, later) in rows]
        found = [Enclosure(arb(0))] * len(rows)
        if any(request.terms for request in requests):
            found = inverter([(request, problem.time) for request in requests])()
        errors = [cut.error * gain for gain in gains]
        sizes = [max(log2(e.ball), beside) for e, beside in zip(found, besides, strict=True)]
        missing = max(map(sub, map(log2, errors), sizes)) + ctx.prec - GUARD_BITS + 4
        if not missing > 0 or paths.is_remote:
            return list(map(Enclosure.widened, found, errors))
        more += math.ceil(1.2 * missing) + GUARD_BITS if math.isfinite(missing) else ctx.prec + 2 * abs(more)
    raise PrecisionError("the value is 0, or too small to be told from what lies beyond any barrier")


def _usual_smallness(problem: Overshoot) -> int:
    """About -log2 of the value, if the level is near: that of a standard deviation."""
    if Domain(problem.model).own_end(problem.spot):
        return 0
    with precision(64):
        vol = ball(substitute(problem.model.substitute(problem.model.family.vol), {x: problem.spot}))
        return round(-log2(vol**2 * ball(problem.time) / 2) / 2)


def _transform(levels: Levels, by_parity: bool, problem: Overshoot, order: int) -> Transform:
    coefficient = Rational.of(1) if levels.bonds else Rational.of(1, 0)
    start = next((p for p in levels.starts if decide.compare(problem.level, p) != levels.side), None)
    if start is None:  # no level counts
        start, total = problem.level, Transform()
    elif levels.domain.own_end(problem.spot):  # from where no Green's function has a norm
        way = GreenKernel(levels.behind, problem.spot, start, 0, 1)
        total = Transform([Term(coefficient * -levels.side, (way, LevelKernel(levels, start, start)))])
    else:
        total = Transform([Term(coefficient, (LevelKernel(levels, start, problem.spot, order),))])
        if levels.lead:
            total += levels.lead.after(LevelKernel(levels, start, problem.spot, order, is_led=True))
    sure = problem.side * (start - problem.level)  # these levels count as hit
    if not levels.bonds:
        return total + Transform([Term(coefficient * sure)])
    bonds = sure - problem.span if by_parity else sure
    return total if bonds == 0 else total + bond_within(levels.domain, problem.spot, order) * bonds


def _gain(interior: InteriorEstimate, problem: Overshoot, orders: Orders) -> arb:
    """Lemma X4: what turns the cut's error in value into one in a derivative."""
    with precision(KPlane.bits):
        majorant = behind_majorant(interior.plane, interior.domain, problem.side, problem.spot, orders[0])
        return interior.gain(Derivative(problem, *orders)) + interior.through(majorant, orders[1])
