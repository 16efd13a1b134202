"""`exercise_levels`: where a Bermudan option is exercised on each of its dates."""

from __future__ import annotations

import sympy as sp
from flint import arb, ctx

from specfin.claims.american import AmericanCall, AmericanPut
from specfin.claims.dates import Dated
from specfin.claims.term_structure import TermStructure
from specfin.models.base import Model
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, Number, ball
from specfin.numbers.loop import Enclosure, job, refine_all
from specfin.numbers.result import Result
from specfin.pricing.dated.lognormal.recursion import Lognormal
from specfin.pricing.dated.lognormal.window import window_of
from specfin.pricing.dated.recursion import Recursion, working_bits
from specfin.pricing.dated.reduction import METHOD, checked, in_shares
from specfin.pricing.dated.region import Region
from specfin.pricing.dated.schedule import Schedule
from specfin.pricing.price import check_priced, stated

_MORE_BITS = 32  # a level lies away from the strike, and the two values cross at a small angle


def exercise_levels(
    model: Model | TermStructure,
    claim: AmericanCall | AmericanPut,
    digits: int = 30,
    *,
    budget: Number | None = None,
) -> dict[Exact, Result | None]:
    """For each date of a Bermudan, the price nearest the strike at which exercise is best.

    It is None where none is found among the prices that the strike can lead to.

    >>> import specfin as sf
    >>> put = sf.AmericanPut(strike=100, maturity=1, dates=2)
    >>> for date, level in sf.exercise_levels(sf.GBM(r="5%", sigma="0.2"), put, digits=8).items():
    ...     print(date, level)
    1/2 90.379995
    1 100.00000
    """
    with job(digits, budget) as digits:
        check_priced(model)
        if not isinstance(claim, AmericanCall | AmericanPut) or claim.dates is None:
            raise InputError(
                f"claim must be an American call or put with dates, not {shorten(claim)}", "claim"
            )
        strike, side = sp.S(claim.strike), 1 if isinstance(claim, AmericanCall) else -1
        problem = stated(model, claim, strike)
        assert isinstance(problem, Dated) and problem.dates is not None
        family, dates = problem.model.family, problem.dates
        if not (decide.less(family.left.point, strike) and decide.less(strike, family.right.point)):
            raise InputError("strike must lie inside the state space, for there to be a level", "strike")
        mirrored = in_shares(problem := checked(problem)) if side > 0 else None  # then a put on 1/S
        schedule, start = Schedule(mirrored or problem), 1 / strike if mirrored else strike
        starts = [schedule.is_date_today, *(stretch.is_date for stretch in schedule.stretches[:-1])]
        levels: list[arb | None] = []

        def compute() -> list[Enclosure]:
            levels.clear()
            bits = ctx.prec + _MORE_BITS
            if len(dates) > 1 and not mirrored and (window := window_of(schedule, [strike], bits, side)):
                with precision(window.precision):
                    levels.extend(Lognormal(schedule, window).levels(side))
            elif len(dates) > 1:
                with precision(working_bits(bits)):
                    recursion = Recursion(Region(schedule, start, start), bits, everywhere=True)
                with precision(recursion.precision):
                    found = recursion.levels(-side if mirrored else side)
                    if mirrored:
                        found = [None if level is None else 1 / level for level in found]
                levels.extend(level for level, is_date in zip(found, starts, strict=True) if is_date)
            levels.append(ball(strike))
            return [Enclosure(level) for level in levels if level is not None]

        results = iter(refine_all(compute, digits, METHOD))
        return {date: None if b is None else next(results) for date, b in zip(dates, levels, strict=True)}
