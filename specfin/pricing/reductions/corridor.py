"""A price that a strong drift leaves behind, from the few paths that earn it.

The drift carries the process out of the payoff and down into a well. The price is then far below its early
values, which make up its transform, and a contour cancels by as much. The paths that count come down to some
level, and climb back just in time. A knock-in at a *gate* above that level removes the early values, and a
knock-out at a *floor* below it raises the spectrum. The proof is in docs/bounds/localisation.md.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import sympy as sp
from flint import arb, ctx

from specfin.claims.problem import Domains, Problem
from specfin.numbers import decide
from specfin.numbers.context import current, precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2
from specfin.pricing.reductions import far_ends
from specfin.pricing.reductions.base import Aim, Split
from specfin.pricing.reductions.corridor_bound import OPEN, Chernoff, NoBound, paths_of
from specfin.pricing.reductions.corridor_plan import Search, Survey, falls
from specfin.pricing.reductions.far_edge import REMOTE
from specfin.pricing.reductions.in_out import has_quick_formula
from specfin.pricing.reductions.localisation import Confined, ConfinedKnockIn, localised
from specfin.pricing.reductions.localisation_plan import is_vast, is_worthwhile
from specfin.solutions.domain import Domain
from specfin.solutions.lengths import series_of
from specfin.solutions.stepped import equation_of, liouville_distance
from specfin.spectrum.potential import Potential, has_normal_form, normal_form
from specfin.symbolic.symbols import x
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import BALLS
from specfin.transforms.transform import Transform

EXACT = False

_BITS, _USUAL_BITS = 96, 128  # of the bounds, and of a price
_MOST_PROBLEMS = 6  # more are better off on one contour
# These are all in e-folds.
_TINY = 60  # a price that falls by less, or a contour that cancels less, is left as it is
_WORTH = 30  # what a gate or a floor must save
_MARGIN = 20  # for the powers that a guess at the price leaves out
_MANY_FOLDS = 1000  # of the drift: Taylor steps through more are dearer than any but a vast series
_STEPS_PER_SAVED = 6  # of the drift, which Taylor steps cross for each that a floor saves


def takes(problems: Sequence[Problem], aim: Aim) -> Sequence[Problem]:
    """The bound holds at maturity only, so it gives no Greeks. In a sum, a tiny part needs no digits."""
    if aim.method != "laplace" or aim.derivatives or len(problems) > _MOST_PROBLEMS:
        return []
    is_sought = current().tolerance in (None, -math.inf)
    return problems if is_sought and all(_is_taken(problem, aim) for problem in problems) else []


def _is_taken(problem: Problem, aim: Aim) -> bool:
    if (slope := _slope(problem)) is None:
        return False
    up, edge = slope
    if (barrier := (problem.lower, problem.upper)[up < 0]) is None:
        return True
    if problem.knock_in:  # it is all but its vanilla, and parity may be the quicker way
        return not (aim.is_chosen and has_quick_formula(problem.vanilla))
    # A payoff that reaches the barrier has its floor, and needs no gate.
    return edge != barrier or is_worthwhile(problem, _USUAL_BITS)


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    bits = ctx.prec + aim.more
    with precision(_BITS):
        corridors = filter(None, map(aim.cached(_corridor), problems))
        return {one.problem: found for one in corridors if (found := one.split(bits))}


def _corridor(problem: Problem) -> Corridor | None:
    with suppress(NoBound):
        return found if (found := Corridor(problem)).pays() else None
    return None


def _slope(problem: Problem) -> tuple[int, Exact] | None:
    """The way up from the well, and the payoff's edge, if the drift soon leaves that far behind."""
    family, time = problem.model.family, float(problem.time)
    if type(problem) is not Problem or not problem.payoff or problem.absorbed != 0:
        return None
    if (family.psi is not None and not series_of(family)) or not problem.is_inside(problem.spot):
        return None
    whole, form = Domain(problem.model), normal_form(family)
    with precision(64):
        first = float(whole.evaluate(form.tilt, problem.spot))
        if not first * first * time > _TINY or not has_normal_form(family):
            return None
        up = 1 if first < 0 else -1
        edge = decide.ascending(end for piece in problem.payoff for end in (piece.start, piece.stop))[::up][0]
        domain = paths_of(problem)
        if whole.own_end(edge) or "reflecting" in (domain.left.kind, domain.right.kind):
            return None
        if not whole.evaluate(form.pace, problem.spot) > 0:
            return None
        is_ahead = decide.compare(problem.spot, edge) == up
        if (
            is_ahead
            and liouville_distance(equation_of(whole), *(edge, problem.spot)[::up]) > 2 * abs(first) * time
        ):
            return None
        # A drift that repels grows on its way, and paths that stay must first climb against it.
        repels = is_ahead and falls(Potential(whole), problem.spot, (family.left, family.right)[up > 0].point)
        lowest = edge if is_ahead and not repels else problem.spot
        tilt, bend = (float(whole.evaluate(f, lowest)) for f in (form.tilt, form.pace * form.tilt.diff(x)))
        height = float(whole.evaluate(form.potential, lowest)) - float(
            problem.model.substitute(domain.family.bottom)
        )
    # The well must lie far below, both in the spectrum and in the speed measure.
    if not (tilt * first > 0 and height * time > _TINY and tilt * tilt > -_TINY * bend):
        return None
    if ((problem.knock_in or repels) and any(problem.rebates)) or problem.rebates[up < 0] != 0:
        return None
    return -up if repels else up, edge


class _BothHit(ConfinedKnockIn):
    """It pays only on the paths that have hit both of its barriers, in either order."""

    def transform(self, domains: Domains, order: int = 0) -> Transform:
        between, total = domains(self.model, self.lower, self.upper), Transform()
        for point, sign, name in ((self.lower, 1, "lower"), (self.upper, -1, "upper")):
            assert point is not None
            if point not in self.region:
                onward = ConfinedKnockIn.of(self, spot=point, region=self.region, **{name: None})
                total += (
                    onward.transform(domains).after(GreenKernel(between, self.spot, point, order, 1)) * sign
                )
        return total


class Way(NamedTuple):
    """The knots that confine the paths, and the e-folds that a contour still cancels."""

    floor: int
    gate: int
    cancelled: float


class Corridor:
    """One problem's paths. What it has found serves every precision."""

    def __init__(self, problem: Problem) -> None:
        slope = _slope(problem)
        assert slope is not None
        self.problem, self.up, self.survey = problem, slope[0], Survey(problem, *slope)
        self.values, self.rebate = self.survey.values, problem.rebates[self.up > 0]
        self.first, self.last = self.values.rungs[-1], len(self.survey.knots) - 1
        self._is_in_above = any(gate > self.values.start for gate in self.values.gates)
        self._rebate_rate = max(0, -float(self.survey.ladder.least)) + 1 / self.survey.time
        time = ball(problem.time)
        self._proved = cache(lambda rate: Chernoff(self.survey.ladder, rate, time, BALLS))

    def pays(self) -> bool:
        """Whether a contour would cancel much, or localisation would be lost on so small a price."""
        size = self.values.size
        if self.rebate != 0 and (bound := self.values.at(self._rebate_rate)):
            size = max(size, bound.reaching(self.values.start, self.last))
        if not -math.inf < size < -_TINY:
            return False
        plain = self._way(self.survey.floor, self.first).cancelled + self.values.size - size
        return plain > _TINY or far_ends.is_needed(self.problem) or is_worthwhile(self.problem, _USUAL_BITS)

    def split(self, bits: int) -> Split | None:
        """With an error of about 2^-bits of the price, or None if balls do not bear the plan out."""
        small = self.values.size - _MARGIN - bits * LN2
        if remote := self._remote(bits):
            return remote
        floor, gate, cancelled = self._choose(small)
        above = range(max([self.values.start, *self.values.gates]) + 1, self.last)
        roof = next((knot for knot in above if self.bounds.least(floor, gate, knot)[0] < small), None)
        if roof is not None and gate != self.first and self._is_better_open(max(floor, 0), roof, bits):
            roof = None
        is_solved = self.survey.terrain.domain.is_solved
        if not ((floor != OPEN or is_solved(-self.up)) and (roof is not None or is_solved(self.up))):
            return None
        lost = math.ceil((1.05 * cancelled + _MARGIN) / LN2) if cancelled > _MARGIN else 0
        with suppress(NoBound):
            parts, error = self.cut(floor, gate, roof, small)
            return Split.into(*parts, error=error)._replace(lost_bits=lost) if error.is_finite() else None
        return None

    def _is_better_open(self, floor: int, roof: int, bits: int) -> bool:
        """Whether the model's own solutions cost less than the Taylor steps that a roof would bring."""
        terrain, gauge = self.survey.terrain, self.survey.ladder.gauge
        if not (terrain.domain.has_formulas and terrain.top == terrain.ends[1] and 0 in terrain.ends):
            return False
        folds = 2 * sum(abs(float(b - a)) for a, b in pairwise(gauge[floor : roof + 1]))
        return folds > _MANY_FOLDS and not is_vast(self.problem, bits)

    def _remote(self, bits: int) -> Split | None:
        """A price too small for Taylor steps to seek is left out. Its error then aims at 2^-bits itself."""
        if self.survey.terrain.domain.has_formulas or self.rebate != 0 or current().tolerance is not None:
            return None
        with suppress(NoBound):
            if self.bounds.size < -max(REMOTE, bits * LN2 + _MARGIN):
                most = self._worth(self.values.rungs, -bits * LN2).max(arb((1, -bits)))
                return Split.into(error=error_term("corridor.remote", most))._replace(is_final=True)
        return None

    def cut(self, floor: int, gate: int, roof: int | None, small: float) -> tuple[list[Problem], arb]:
        """The parts that these knots leave, and their error. No bound is sought far below exp(`small`)."""
        parts, rungs = self._confined(floor, gate, roof), self.values.rungs
        error = error_term("corridor.gate", self._worth(range(gate + 1, rungs.stop), small))
        error += error_term("corridor.floor", self._worth(range(rungs.start, floor + 1), small))
        if roof is not None:
            rate = self.bounds.least(floor, gate, roof)[1]
            error += error_term("corridor.roof", self._bound(rate, floor, (gate, roof)))
        if self.rebate != 0 and (most := self._most_rebate()).log() < small:
            error += error_term("corridor.rebate", most)
        elif self.rebate != 0:
            parts.append(replace(self.problem, payoff=()))
        return parts, error

    @cached_property
    def bounds(self) -> Search:
        return self.survey.search(min)

    def _choose(self, small: float) -> Way:
        """A floor and a gate just outside the rungs that count, where each saves enough."""
        survey, values = self.survey, self.values
        kept = [*self.bounds.above(small - 4), values.likeliest]
        ways = []
        for floor in (survey.floor, max(survey.floor, min(kept) - 1)):
            plain, gated = self._way(floor, self.first), self._way(floor, max(kept))
            worth = _WORTH + self._is_in_above * 2 * _WORTH  # that takes more domains
            is_better = gated.gate <= survey.knocked_in and gated.cancelled < plain.cancelled - worth
            ways.append(gated if is_better else plain)
        wide, narrow = ways
        if survey.is_fenced:
            return narrow
        folds = 2 * float(survey.ladder.gauge[values.start] - survey.ladder.gauge[max(0, narrow.floor)])
        return narrow if wide.cancelled - narrow.cancelled > max(_WORTH, folds / _STEPS_PER_SAVED) else wide

    def _way(self, floor: int, gate: int) -> Way:
        """A contour's size is about that of the least of Chernoff's bounds."""
        return Way(floor, gate, self.values.least(floor, *self.values.knots_of(gate))[0] - self.values.size)

    def _confined(self, floor: int, gate: int, roof: int | None) -> list[Problem]:
        knots, terrain = self.survey.knots, self.survey.terrain
        problem = replace(self.problem, rebates=(sp.S.Zero, sp.S.Zero))
        bottom = terrain.bottom if floor == OPEN else knots[floor]
        low, high = (bottom, terrain.top if roof is None else knots[roof])[:: self.up]
        if gate == self.first:
            return [localised(Confined.of(problem), (low, high))]
        lower, upper = (knots[gate], knots[self.values.gates[0]] if self._is_in_above else None)[:: self.up]
        kind = _BothHit if self._is_in_above else ConfinedKnockIn
        return [kind.of(problem, lower=lower, upper=upper, knock_in=True, region=(low, high))]

    def _worth(self, rungs: range, small: float) -> arb:
        """Of the paths of some rungs. A rate is kept for as long as it serves, since balls are slow."""
        total, bounds, last = arb(0), self.bounds, None
        for rung in rungs:
            knots = bounds.knots_of(rung)
            if not (last and last.floor < rung and last.worth(bounds.start, knots) < small - 4):
                last = bounds.at(bounds.best[rung][1])
            if last is None:
                raise NoBound
            total += self._bound(last.rate, rung - 1, knots)
        return total

    def _bound(self, rate: float, floor: int, knots: Sequence[int]) -> arb:
        if (bound := self._proved(rate)).floor > floor:
            raise NoBound
        return bound.worth(self.values.start, knots).upper().exp()

    def _most_rebate(self) -> arb:
        """It is paid only after the last knot has been reached."""
        if (bound := self._proved(self._rebate_rate)).floor > self.survey.floor:
            return arb.pos_inf()
        growth = ball(self.problem.rate).max(0) * ball(self.problem.time)
        return abs(ball(self.rebate)) * (bound.reaching(self.values.start, self.last) + growth).upper().exp()
