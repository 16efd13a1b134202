"""What the paths are worth that pass given levels on the flank of a well. See docs/bounds/localisation.md.

Chernoff's bound at a rate c, with the solutions of a potential that is lower than Q and constant on cells.
It needs no special function and no Taylor step, and c may be negative. Every size here is a logarithm.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, reduce
from itertools import accumulate, chain, pairwise, permutations
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from specfin.claims.problem import Problem
from specfin.models.boundaries import may_absorb
from specfin.numbers import decide
from specfin.numbers.balls import integral, upper_modulus
from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, ball, rational
from specfin.solutions.domain import Domain
from specfin.solutions.stepped import equation_of, liouville_distance
from specfin.spectrum.potential import Potential, gauge
from specfin.symbolic.branches import has_breaks
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.growth import TailRegion, Unbounded
from specfin.symbolic.suprema import supremum
from specfin.symbolic.symbols import x
from specfin.transforms.majorant import Arithmetic

OPEN = -1  # the floor of paths that may go anywhere
_NOTHING = -1e30  # stands for a payoff of 0
_QUADRATURE = {"rel_tol": 2**-40, "eval_limit": 1000}
_STEEP = 1e6  # the slope, over a cell, of the logarithm of a solution that all but vanishes at a barrier


class Cell(NamedTuple):
    """Bounds: for Q on both sides, for the slope of log ω either way from below, and for the payoff."""

    length: Any
    low: Any
    high: Any
    up: Any
    down: Any
    paid: Any


class Ladder(NamedTuple):
    """Cells between knots that are numbered away from the well, with log ω at each knot.

    `below` and `above` bound Q beyond the knots, and are None at a barrier that knocks out.
    `beneath` and `beyond` bound the payoff over ω below the first knot and above the last.
    """

    cells: Sequence[Cell]
    gauge: Sequence[Any]
    below: Any
    above: Any
    beneath: Any
    beyond: Any

    @property
    def least(self) -> Any:
        """Of Q, anywhere."""
        lows = self.below, *(cell.low for cell in self.cells), self.above
        return min(low for low in lows if low is not None)

    def in_floats(self, potential: Callable[[float, float], float]) -> Ladder:
        """To steer by. `potential` chooses from each range of Q."""

        def level(low: arb | None) -> float | None:
            return None if low is None else potential(float(low), float(low))

        cells = [Cell(*map(float, cell)) for cell in self.cells]
        return Ladder(
            [cell._replace(low=potential(cell.low, cell.high)) for cell in cells],
            list(map(float, self.gauge)),
            level(self.below),
            level(self.above),
            float(self.beneath),
            float(self.beyond),
        )


class Terrain:
    """A problem's coefficients and payoff on any cells. `up` is the sign of the way from the well."""

    def __init__(self, problem: Problem, up: int) -> None:
        self.problem, self.up = problem, up
        self.domain = paths_of(problem)
        self.bottom, self.top = (self.domain.left.point, self.domain.right.point)[::up]
        self.ends = (problem.model.family.left.point, problem.model.family.right.point)[::up]
        self.potential = Potential(self.domain)
        self._paid = [
            (p, p.constant + p.slope * x + problem.model.substitute(p.curve)) for p in problem.payoff
        ]
        self.cell, self.gauge, self.least = cache(self._cell), cache(self._gauge), cache(self._least)
        self._paid_beyond, self._equation = cache(self._most_beyond), equation_of(self.domain)
        self._known = {problem.spot: arb(0)}  # ∫ drift / vol² from the spot

    def ladder(self, knots: Sequence[Exact]) -> Ladder:
        below, above = self.least(self.bottom, knots[0]), self.least(knots[-1], self.top)
        paid = self._paid_beyond(knots[0], self.bottom), self._paid_beyond(knots[-1], self.top)
        cells = [self.cell(*pair) for pair in pairwise(knots)]
        ladder = Ladder(cells, list(map(self.gauge, knots)), below, above, *paid)
        if not all(part.is_finite() for part in chain(*cells, ladder.gauge, (ladder.least, *paid))):
            raise NoBound
        return ladder

    def _least(self, near: Exact, far: Exact) -> arb | None:
        if near == far or self.potential.form.powers:
            return None if near == far else self.potential.span(*(near, far)[:: self.up])[0]
        inner, end = (far, near) if near == self.bottom else (near, far)
        return -self._most(-self.potential.form.potential, inner, end, 1 / float(self.problem.time))

    def _most(self, formula: sp.Expr, inner: Exact, end: Exact, slack: float | None = None) -> arb:
        with suppress(Unbounded):
            return supremum(self.problem.model.substitute(formula), inner, end, slack)
        return arb.pos_inf()

    def _gauge(self, point: Exact) -> arb:
        """log ω. Without a stated scale density it is carried on from the nearest point that has it."""
        if self.domain.has_formulas:
            return self.potential.log_gauge(point)
        equation, here = self._equation, ball(point)
        near = min(self._known, key=lambda known: abs(ball(known) - here).mid())
        slope = equation.drift / equation.vol**2
        way = integral(lambda y, _: acb(equation.value(slope, y)), ball(near), here, **_QUADRATURE)
        if not way.real.rad() < 1:  # a pole, or a drift that turns too often
            raise NoBound
        self._known[point] = self._known[near] + way.real
        return abs(self.potential.value(equation.vol, here)).log() / 2 - self._known[point]

    def _cell(self, near: Exact, far: Exact) -> Cell:
        tick()
        start, stop = (near, far)[:: self.up]
        rise = -self.up * self.potential.value(self.potential.form.tilt, acb(ball(start).union(ball(stop))))
        paid = arb(0)  # a sum, since pieces may overlap
        for piece, formula in self._paid:
            low, high = decide.greatest(start, piece.start), decide.least(stop, piece.stop)
            if decide.less(low, high):
                value = compile_function(formula, (x,))(acb(ball(low).union(ball(high))))
                paid += upper_modulus(acb(value))
        if self.domain.has_formulas:
            length = self.domain.solutions.distance(start, stop)
        else:
            length = liouville_distance(self._equation, start, stop)
        return Cell(length, *self.potential.span(start, stop), rise.lower(), (-rise).lower(), _log(paid))

    def _most_beyond(self, knot: Exact, end: Exact) -> arb:
        """Of the payoff over ω, from an outermost knot to that end of the domain."""
        model, way = self.problem.model, decide.compare(end, knot)
        paid = [f for p, f in self._paid if way and decide.compare((p.start, p.stop)[way > 0], knot) == way]
        if not paid:
            return arb(_NOTHING)
        with suppress(Unbounded):
            if self.domain.has_formulas:
                tail = TailRegion(knot, self.ends[way == self.up], model.values())
                sizes = (upper_modulus(tail.span(f / gauge(model.family))) for f in paid)
                if (most := _log(sum(sizes, arb(0)))).is_finite():
                    return most
        if self.domain.own_end(end) and may_absorb(model, way):  # what is paid there outlasts the bound
            return arb.pos_inf()
        return _log(sum((self._weighed(f, knot, end) for f in paid), arb(0))) - self.gauge(knot)

    def _weighed(self, f: sp.Expr, knot: Exact, end: Exact) -> arb:
        """A bound for |f| ω(knot)/ω. As a rule √(c + f²)/ω falls all the way, for c near f(knot)²."""
        way, equation = decide.compare(end, knot), self._equation
        pull = equation.drift - equation.vol * equation.vol.diff(x) / 2  # -vol² times the slope of log ω
        first = upper_modulus(acb(equation.value(f, acb(ball(knot)))))
        if first.is_finite() and not has_breaks(f):
            square = rational((first * first).upper()) or sp.S.One
            rise = way * (equation.vol**2 * f * f.diff(x) + (square + f * f) * pull)
            room = -acb(equation.value(rise, acb(ball(knot)))).real
            if room > 0 and self._most(rise, knot, end, float(room) / 2) <= 0:
                return (ball(square) + first * first).sqrt()
        if decide.is_infinite(end):
            return arb.pos_inf()
        fall = self._most(way * pull / equation.vol**2, knot, end, 1).max(0)
        return self._most(f, knot, end) * (fall * abs(ball(end - knot))).exp()


def paths_of(problem: Problem) -> Domain:
    """Where a problem's paths may go."""
    return Domain(problem.model, *((None, None) if problem.knock_in else (problem.lower, problem.upper)))


def _log(size: arb) -> arb:
    return arb(_NOTHING) if size.is_zero() else size.log().upper() if size.is_finite() else arb.pos_inf()


class NoBound(Exception):
    """The potential or the payoff has no bound, or the rate is too low for a positive supersolution."""


class Chernoff:
    """The bounds at one `rate`. They hold for the paths that stay above the knot `floor`."""

    def __init__(self, ladder: Ladder, rate: float, time: Any, on: Arithmetic) -> None:
        tick()
        self.rate, self._growth, self._on = rate, rate * time, on
        cells, gauge, is_closed = ladder.cells, ladder.gauge, ladder.above is None
        if not (is_closed or ladder.above + rate >= 0):
            raise NoBound
        falling, downs = _solution(cells[::-1], rate, is_closed, on)
        first = len(gauge) - len(falling)
        is_open = first == 0 and ladder.below is not None and ladder.below + rate >= 0 and downs[-1] >= 0
        if first == len(cells):
            raise NoBound
        rising, ups = _solution(cells[first:], rate, not is_open, on)
        if len(rising) < len(falling) or not (is_closed or ups[-1] >= 0):
            raise NoBound
        self.floor, self._first = OPEN if is_open else first, first
        self._up = [v + w for v, w in zip(rising, gauge[first:], strict=True)]
        self._down = [v + w for v, w in zip(falling[::-1], gauge[first:], strict=True)]

        def most(cell: Cell, log: Any, slopes: tuple[Any, Any], rise: Any) -> Any:
            """Of the payoff over a solution, which enters the cell at `log`. Its slope is monotone there."""
            fall = on.max(on.max(-slopes[0], -slopes[1]) - rise, on.number(0))
            return cell.paid - log + cell.length * fall

        rows = zip(cells[first:], self._up, pairwise(ups), strict=False)
        above = [most(*row, row[0].up) for row in rows] + [ladder.beyond - rising[-1]]
        rows = zip(cells[first:], self._down[1:], pairwise(downs[::-1]), strict=True)
        below = [ladder.beneath - falling[-1] if is_open else on.number(_NOTHING)]
        below += [most(*row, row[0].down) for row in rows]
        self._above = list(accumulate(above[::-1], on.max))[::-1]
        self._below = list(accumulate(below, on.max))

    def reaching(self, *knots: int) -> Any:
        """For the chance to pass these knots in turn, if the rate is not negative."""
        total = self._growth
        for start, stop in pairwise(knots):
            logs = self._up if start < stop else self._down
            total = total + logs[start - self._first] - logs[stop - self._first]
        return total

    def worth(self, start: int, knots: Iterable[int]) -> Any:
        """For what the payoff is worth on the paths from `start` that come to all these knots."""
        on, routes = self._on, list(permutations({*knots} - {start}))

        def along(route: tuple[int, ...]) -> Any:
            last = route[-1] - self._first
            paid = on.max(self._up[last] + self._above[last], self._down[last] + self._below[last])
            return self.reaching(*route) + paid

        return reduce(on.max, [along((start, *route)) for route in routes]) + on.log(2 * len(routes))


def _solution(
    cells: Sequence[Cell], rate: float, from_barrier: bool, on: Arithmetic
) -> tuple[list[Any], ...]:
    """log v and v'/v at the knots, for v'' = (low + rate) v or less, as far as v is seen to stay positive."""
    log, slope = on.number(0), on.number(_STEEP / float(cells[0].length) if from_barrier else 0)
    logs, slopes = [log], [slope]
    for length, low, *_ in cells:
        square, tiny = low + rate, 1e-9 / (length * length)
        if square > tiny:
            root = square**0.5
            tangent = on.tanh(root * length)
            growth = root * length - on.log(1 + tangent)
        else:
            square = square - 2 * tiny
            if not (square < 0 and (root := (-square) ** 0.5) * length < 1.5):
                break
            tangent = on.tan(root * length)
            growth = -on.log(1 + tangent * tangent) / 2
        if not (share := 1 + slope * tangent / root) > 0:
            break
        log, slope = log + growth + on.log(share), (slope + square * tangent / root) / share
        logs.append(log)
        slopes.append(slope)
    return logs, slopes
