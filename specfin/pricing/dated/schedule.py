"""What happens when, for a problem with dates."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from specfin.claims.dates import Dated
from specfin.models.generator import Generator, generator_of
from specfin.numbers import decide
from specfin.numbers.exact import Exact


class Stretch(NamedTuple):
    """A time under one model. When it ends the `dividend` is paid, and then it may be a date of the claim."""

    generator: Generator
    time: Exact
    dividend: Exact
    is_date: bool


class Schedule:
    """The `stretches` from today to the maturity. With `has_greeks`, the first does not end in a dividend."""

    def __init__(self, problem: Dated, has_greeks: bool = False) -> None:
        self.problem, time = problem, problem.time
        pieces, dividends = problem.pieces or ((time, problem.model),), problem.dividends
        events: list[tuple[Exact, str, object]] = [(date, "date", None) for date in problem.dates or ()]
        events += [(end, "model", model) for end, model in pieces if decide.less(end, time)]
        events += [(date, "dividend", amount) for date, amount in dividends if decide.at_most(date, time)]
        moments: list[tuple[Exact, dict]] = [(sp.S.Zero, {})]
        for moment, kind, detail in decide.ascending([*events, (time, "end", None)], key=lambda e: e[0]):
            if not decide.equal(moment, moments[-1][0]):
                moments.append((moment, {}))
            moments[-1][1][kind] = detail
        self.is_date_today, self.stretches, piece = "date" in moments[0][1], [], 0
        for (start, _), (stop, kinds) in pairwise(moments):
            dividend, generator = kinds.get("dividend", sp.S.Zero), generator_of(pieces[piece][1])
            self.stretches.append(Stretch(generator, stop - start, dividend, "date" in kinds))
            piece += "model" in kinds
        if has_greeks and (first := self.stretches[0]).dividend != 0:  # see the end of Lemma B7's section
            later = first._replace(time=first.time / 2)
            self.stretches[:1] = later._replace(dividend=sp.S.Zero, is_date=False), later

    @cached_property
    def generators(self) -> list[Generator]:
        return list(dict.fromkeys(stretch.generator for stretch in self.stretches))

    @cached_property
    def dividends(self) -> list[Exact]:
        return [stretch.dividend for stretch in self.stretches if stretch.dividend != 0]

    @cached_property
    def gaps(self) -> list[Exact]:
        """The times between today, the claim's dates and the maturity."""
        times = [sp.S.Zero, *(self.problem.dates or ()), self.problem.time]
        return [later - earlier for earlier, later in pairwise(times) if later != earlier]

    @cached_property
    def can_stop(self) -> list[bool]:
        """At each end."""
        stops = {point for g in self.generators for point in g.model.capabilities.stops}
        low, high = (self.generators[0].end(side).point for side in (-1, 1))
        return [low in stops or bool(self.dividends), high in stops]

    @property
    def is_steady(self) -> bool:
        """Whether the process is the same at all times."""
        return len(self.generators) == 1 and not self.dividends

    def shortest(self) -> dict[Generator, float]:
        return {g: min(float(s.time) for s in self.stretches if s.generator is g) for g in self.generators}


def undated(stretches: list[Stretch]) -> list[Stretch]:
    """The same process in the fewest stretches."""
    joined: list[Stretch] = []
    for stretch in stretches:
        if joined and joined[-1].generator is stretch.generator and joined[-1].dividend == 0:
            stretch = stretch._replace(time=joined.pop().time + stretch.time)
        joined.append(stretch._replace(is_date=False))
    return joined
