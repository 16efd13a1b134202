"""Far barriers that change a price by less than its last digit.

Special functions cost more the further the spot lies from their singular point, in standard deviations: a
short maturity, a low volatility, an elasticity near 0. Between two barriers the Taylor method costs the same
wherever they lie. `localisation_plan` places the barriers, and `localisation_bound` bounds what they change.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import singledispatch

import sympy as sp
from flint import ctx

from specfin.claims.problem import Domains, Problem
from specfin.numbers.decide import greatest, least, less
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact
from specfin.pricing.methods import spectral
from specfin.pricing.reductions.base import Aim, Split
from specfin.pricing.reductions.localisation_bound import (
    Region,
    barriers,
    is_provable,
    is_within,
    localisation_errors,
)
from specfin.pricing.reductions.localisation_plan import choose_region, worthwhile
from specfin.solutions.domain import Domain
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.transform import Transform

EXACT = False
ACROSS_SPOTS = True

# A price below 2 to the power of minus this many working precisions is found without localisation.
_MOST_WIDENING = 100
_LONG_SERIES = 1.5  # seconds at 30 digits


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    problems = [problem for problem in problems if not isinstance(problem, Confined)]
    if aim.method == "spectral":
        costly = [problem for problem in problems if _is_long_series(problem)]
    else:
        costly = [problems[i] for i in worthwhile(problems, ctx.prec)] if aim.method == "laplace" else []
    taken = list(filter(aim.can_bound, costly))
    # The terms of a Greek cancel exactly only if all are on one domain.
    return [] if aim.derivatives and len(taken) < len(problems) else taken


def _is_long_series(problem: Problem) -> bool:
    """On a half-line eigenvalues may grow as n, and between two barriers they grow as n²."""
    is_open = None in (problem.lower, problem.upper) and Domain(problem.model).has_formulas
    if not (is_open and problem.spot != 0 and spectral.is_series(problem)):
        return False
    return spectral.cost(problem, 30) > _LONG_SERIES and is_provable(problem)


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    """One region round all the spots, or failing that, one for each."""
    # A sum's other terms come along with one that was taken, though they may have no bound.
    kinds = {(problem.payoff, problem.absorbed): problem for problem in problems}
    unbounded = [kind for kind, problem in kinds.items() if len(kinds) > 1 and not is_provable(problem)]
    problems = [problem for problem in problems if (problem.payoff, problem.absorbed) not in unbounded]
    by_spot: dict[Exact, list[Problem]] = {}
    for problem in problems:
        by_spot.setdefault(problem.spot, []).append(problem)
    if aim.more >= _MOST_WIDENING * aim.bits:
        return {}
    outer = [
        choose_region(by_spot[spot], aim.bits, aim.more, aim.method == "spectral")
        for spot in _outermost(by_spot)
    ]
    if len(regions := list(filter(None, outer))) == len(outer):
        lows, highs = zip(*regions, strict=True)
        if found := _within(problems, (least(*lows), greatest(*highs)), aim):
            return found
    return {p: s for some in by_spot.values() for p, s in split(some, aim).items()} if len(outer) > 1 else {}


def _outermost(points: Collection[Exact]) -> list[Exact]:
    return list(dict.fromkeys((least(*points), greatest(*points))))


def _within(problems: Sequence[Problem], region: Region, aim: Aim) -> dict[Problem, Split]:
    """An edge is likeliest to be reached from the spot that is nearest to it."""
    spots = _outermost([spot for problem in problems for spot in aim.spots(problem)])
    if not (less(region[0], spots[0]) and less(spots[-1], region[1])):
        return {}
    bounds = [localisation_errors(problems, region, spot, aim.domains, aim.bits + aim.more) for spot in spots]
    return {
        problem: Split.into(localised(problem, region), error=error_term("localisation.exit", sum(bound)))
        for problem, *bound in zip(problems, *bounds, strict=True)
    }


def localised(problem: Problem, region: Region) -> Problem:
    """The problem when leaving the region cancels the claim."""
    if problem.knock_in:
        return knocked_in(problem, region)
    (low, high), hit = barriers(problem.model, region), _reached(problem, region)
    rebates = [amount if kept else sp.S.Zero for amount, kept in zip(problem.rebates, hit, strict=True)]
    return replace(problem, lower=low, upper=high, rebates=(rebates[0], rebates[1]))


@singledispatch
def knocked_in(problem: Problem, region: Region) -> Problem:
    """That of a knock-in. A subclass with a transform of its own registers its own."""
    return ConfinedKnockIn.of(problem, region=region)


def _reached(problem: Problem, region: Region) -> list[bool]:
    return [point is not None and is_within(point, region) for point in (problem.lower, problem.upper)]


class Confined(Problem):
    """A problem whose far barriers are in place."""


@dataclass(frozen=True, kw_only=True)
class ConfinedKnockIn(Confined):
    """A knock-in that is also knocked out on leaving `region`."""

    region: Region

    def transform(self, domains: Domains, order: int = 0) -> Transform:
        (low, high), hit = barriers(self.model, self.region), _reached(self, self.region)
        before = domains(self.model, self.lower if hit[0] else low, self.upper if hit[1] else high)
        total = Transform()
        for point, sign, kept in zip((self.lower, self.upper), (1, -1), hit, strict=True):
            if kept and point not in self.region:
                onward = Problem.of(self, spot=point, lower=low, upper=high, knock_in=False).transform(
                    domains
                )
                total += onward.after(GreenKernel(before, self.spot, point, order, 1)) * sign
        return total
