"""Laws up to a finite time, on a side with no barrier, where a model states no solutions or very slow ones.

They are computed between far barriers. Lemma F5, in docs/bounds/far-ends.md, bounds what those change.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import sympy as sp
from flint import arb, ctx

from specfin.claims.problem import Problem
from specfin.inversion.inverter import Inverses
from specfin.models.boundaries import require_conservative
from specfin.models.feller import SIDES
from specfin.numbers import decide
from specfin.numbers.context import OutOfTime, precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, PrecisionError, shorten
from specfin.numbers.exact import Exact, ball
from specfin.numbers.lazy_sum import LazySum, Together
from specfin.numbers.loop import Enclosure
from specfin.pricing.reductions.far_cut import BOUND_BITS, Paths, in_time
from specfin.pricing.reductions.localisation_plan import is_vast
from specfin.solutions.domain import Domain
from specfin.transforms.exit_bound import exit_bound
from specfin.transforms.kernel import GreenKernel

Value = Callable[[Domain, Inverses], LazySum]

_SPARE_BITS = 44  # about what the gain of a derivative in time loses
_USUAL_BITS = 128


class Change(NamedTuple):
    """A law changes by at most `bound(domain, δ)`, if a claim of 1 changes by δ from each of `spots`."""

    spots: Sequence[Exact]
    bound: Callable[[Domain, arb], arb]


def of_mean(spot: Exact, most: Exact = sp.S.One) -> Change:
    """For the mean of something that is never above `most`."""
    return Change([spot], lambda _, error: error * ball(most))


def of_time_density(domain: Domain, spot: Exact, time: Exact) -> Change:
    beside, gain = in_time(domain, _inner(domain, spot, "spot"), time)
    return Change(beside, lambda _, error: error * gain)


def of_green_kernel(domain: Domain, spot: Exact, point: Exact, time: Exact) -> Change:
    """For the inverse of `GreenKernel`."""
    beside, gain = in_time(domain, _inner(domain, point, "point"), time)

    def bound(near: Domain, error: arb) -> arb:
        rate = (1 / ball(time) - near.evaluate(near.family.bottom).min(0)).upper()
        stays = (
            exit_bound(GreenKernel(near, y, y).value, rate, time) * near.solutions.scale(y) for y in beside
        )
        size = max(stay.abs_upper() for stay in stays) / near.solutions.scale(point)
        return error * gain * size / (1 - error) if error < 1 else arb.pos_inf()

    return Change([spot, *beside], bound)


def _inner(domain: Domain, point: Exact, name: str) -> Exact:
    if point in (domain.left.point, domain.right.point):
        raise InputError(f"this model's density is known only for a {name} away from {shorten(point)}", name)
    return point


class _Row(NamedTuple):
    time: Exact
    value: Value
    change: Change


class Laws:
    """The laws of one call. Those on one domain, at like times, share their far barriers and their nodes."""

    def __init__(self, method: str) -> None:
        self.inverses = Inverses(method)
        self._groups: dict[tuple[Domain, tuple[int, ...], int], _Group] = {}
        self._vast: dict[Domain, bool] = {}

    def of(
        self,
        domain: Domain,
        spot: Exact,
        time: Exact,
        value: Value,
        change: Callable[[], Change],
        exit: Exact | None = None,
    ) -> LazySum:
        """`value`, on the domain itself if that serves. No far barrier stands before an `exit`."""
        if None not in (domain.lower, domain.upper) or self._serves(domain, spot, time, exit):
            return value(domain, self.inverses)
        ends = {-1: (domain.lower, domain.left), 1: (domain.upper, domain.right)}
        kept = tuple(side for side in SIDES if ends[side][0] is not None or ends[side][1].point == exit)
        if any(ends[side][1].point == exit and not domain.is_solved(side) for side in SIDES):
            raise InputError(f"level must not be {shorten(exit)}: no solution is known at that end", "level")
        key = domain, kept, round(math.log(float(time), 16))
        group = self._groups.setdefault(key, _Group(domain, kept, self.inverses.method))
        group.rows.append(_Row(time, value, change()))
        return LazySum.of(partial(group.value, len(group.rows) - 1), "laplace")

    def _serves(self, domain: Domain, spot: Exact, time: Exact, exit: Exact | None) -> bool:
        """Whether the solutions out to the ends are known, and their series are not endless."""
        if not domain.has_formulas:
            require_conservative(domain.model, domain.lower, domain.upper)
            return time == sp.oo or all(map(domain.is_solved, SIDES))
        if time == sp.oo or self.inverses.method == "spectral" or domain.own_end(spot):
            return True
        if exit is not None and domain.own_end(exit):  # no barrier would spare the series out to there
            return True
        if domain not in self._vast:
            with precision(BOUND_BITS):
                self._vast[domain] = is_vast(Problem(model=domain.model, spot=spot, time=time), _USUAL_BITS)
        return not self._vast[domain]


class _Group:
    def __init__(self, domain: Domain, kept: tuple[int, ...], method: str) -> None:
        self.domain, self.kept, self.method, self.rows = domain, kept, method, list[_Row]()
        self._together = Together(lambda places: self._values([self.rows[i] for i in places]))

    def value(self, place: int) -> Enclosure:
        return self._together.value(place, len(self.rows))

    def _values(self, rows: Sequence[_Row]) -> list[Enclosure]:
        domain, inverses = self.domain, Inverses(self.method)
        spots = decide.distinct(spot for row in rows for spot in row.change.spots)
        time, limits = decide.greatest(*(row.time for row in rows)), (domain.left.point, domain.right.point)
        paths = Paths(domain.model, spots, time, limits, kept=self.kept, reflect=domain.reflect)
        try:
            cut = paths.cut(ctx.prec + _SPARE_BITS * (len(spots) > 1))
        except (InputError, PrecisionError) as error:
            if isinstance(error, OutOfTime) or not domain.has_formulas:
                raise
            cut = None
        if cut is None:  # an end is in reach, and the formulas must serve after all
            return [value() for value in [row.value(domain, inverses) for row in rows]]
        near = paths.domain(cut.region)
        values = [row.value(near, inverses) for row in rows]
        with precision(BOUND_BITS):
            errors = [
                error_term("far_ends.law", row.change.bound(near, cut.error).abs_upper()) for row in rows
            ]
        return [value().widened(error) for value, error in zip(values, errors, strict=True)]
