"""A user's levels as exits from a domain, or as a fall at default."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import sympy as sp

from specfin.claims.problem import Domains, Problem, shared_domains, written_alike
from specfin.inversion.inverter import Inverses
from specfin.laws import far
from specfin.laws.start import Start
from specfin.models.base import Model
from specfin.models.boundaries import proved_class, require_conservative
from specfin.models.capabilities import Default
from specfin.models.custom import typed_in, undiscounted
from specfin.numbers.decide import ascending, less
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, Number, exact
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.lists import Results, Rows
from specfin.numbers.result import Result
from specfin.pricing import plan
from specfin.pricing.forms import Derivative
from specfin.pricing.methods import check_method
from specfin.pricing.price import check_model
from specfin.solutions.domain import Domain
from specfin.solutions.unbroken import require_unbroken
from specfin.transforms.longrun import exits


class Solvable(Protocol):
    def solve(self, digits: int, method: str) -> Results: ...


def each_hit(
    value: Callable[[Hit], Solvable],
    model: Model,
    spot: Number,
    level: Number,
    time: Number,
    before: Number,
    digits: int,
    method: str,
) -> Results:
    """The value for each row's hit. All share their domains and nodes. A tuple of levels is a pair."""
    check_method(method)
    check_model(model)
    domains, laws = shared_domains(), far.Laws(method)

    def read(spot: Number, own_level: Number, time: Number) -> Solvable:
        start = Start.of(model, spot)
        hit = Hit(start, start.date(time), laws, laws.inverses)
        return value(hit.at(level if isinstance(level, tuple) else own_level, before, domains))

    rows = Rows(spot=spot, level=None if isinstance(level, tuple) else level, time=time)
    return rows.shaped([found.solve(digits, method) for found in rows.map(read)])


@dataclass(frozen=True)
class Fall:
    """The rebate of a hit that may come by a jump, at a discount `rate`, or its derivative in time."""

    rebate: Problem
    rate: Exact = sp.S.Zero
    order: int = 0

    def solve(self, digits: int, method: str) -> Result:
        problem = replace(self.rebate, model=Default.of(self.rebate.model).at_rate(self.rate))
        forms = plan.simplified([{Derivative(problem, 0, self.order): sp.S.One}], method)
        return plan.solve(forms, digits, method)[0]


@dataclass(frozen=True)
class Hit:
    """A hit by `date`: an exit from `domain` at one of `points`. With none it `is_over`, or cannot come.

    One that a jump to default would make is the rebate `fall`.
    """

    start: Start
    date: Exact
    laws: far.Laws
    inverses: Inverses
    domain: Domain | None = None
    points: tuple[Exact, ...] = ()
    is_over: bool = False
    fall: Problem | None = None

    @property
    def spot(self) -> Exact:
        return self.start.spot

    @property
    def span(self) -> Exact:
        return self.start.clock(self.date)

    def at(self, level: Number, before: Number, domains: Domains) -> Hit:
        """The hit of a user's level, or pair of levels."""
        start, given = self.start, level if isinstance(level, tuple) else [level]
        if not 1 <= len(given) <= 2:
            raise InputError("level must be a number, a pair such as (90, 120), or a list of those", "level")
        levels = [_level(start, value, "level") for value in given]
        rivals = [] if before is None else [_level(start, before, "before")]
        form = written_alike(start.model, start.spot, *levels, *rivals)
        start = replace(start, spot=form[start.spot])
        levels, rivals = ([form[point] for point in points] for points in (levels, rivals))
        if set(rivals) & set(levels):
            raise InputError("before must differ from level", "before")
        family, here = start.model.family, start.spot
        stuck = any(end.absorbs and end.point == here for end in (family.left, family.right))
        if here in levels or here in rivals or stuck:
            return replace(self, start=start, is_over=here in levels)

        marks = ascending(levels + rivals)
        low = next((point for point in reversed(marks) if less(point, here)), None)
        high = next((point for point in marks if less(here, point)), None)
        lower, upper = (None if p in (family.left.point, family.right.point) else p for p in (low, high))
        if (default := start.model.capabilities.default) and default.is_idle:
            start = replace(start, model=default.survivor)
        if start.model.capabilities.default and low in levels:
            rebates = sp.S.One, sp.Integer(upper in levels)
            fall = Problem(
                model=start.model, spot=here, time=self.span, lower=low, upper=upper, rebates=rebates
            )
            return replace(self, start=start, fall=fall)
        law = undiscounted(start.model)
        ends = {"left": (low, family.left), "right": (high, family.right)}
        reflecting = {
            name: point == end.point for name, (point, end) in ends.items() if end.kind == "reflecting"
        }
        if any(reflecting.values()):
            stopped = None if "right" in reflecting else law.capabilities.stopped_at_origin()
            rest = next((name for name, is_level in reflecting.items() if not is_level), None)
            law = stopped or typed_in(law, rate=law.substitute(law.family.killing), reflect=rest)
        if not (domain := domains(law, lower, upper)).has_formulas:
            require_conservative(law, lower, upper)
            for side, end in ((-1, domain.left), (1, domain.right)):
                if end.kind == "unclassed" and end.point in levels:
                    proved_class(law, side, "a level at an end")
            if self.date == sp.oo:
                require_unbroken(domain)
        points = tuple(point for point in exits(domain) if point in levels)
        return replace(self, start=start, domain=domain if points else None, points=points)

    def total(self, through: Callable[[Hit, Domain, Exact], LazySum], most: Exact | None) -> LazySum:
        """The sum of `through` over the exits that count.

        It is the mean of a function of τ that is 1 at once and never above `most`, or with None, a density.
        """
        if (domain := self.domain) is None or self.span == 0:
            return LazySum(sp.Integer(int(self.is_over and most is not None)))

        def change() -> far.Change:
            if most is None:
                return far.of_time_density(domain, self.spot, self.span)
            return far.of_mean(self.spot, most)

        def value(point: Exact, near: Domain, inverses: Inverses) -> LazySum:
            return through(replace(self, inverses=inverses), near, point)

        parts = (
            self.laws.of(domain, self.spot, self.span, partial(value, p), change, p) for p in self.points
        )
        return sum(parts, LazySum())


def _level(start: Start, value: Number, name: str) -> Exact:
    point, family = exact(value, name, infinite=True), start.model.family
    if less(point, family.left.point) or less(family.right.point, point):
        raise InputError(
            f"{name} must lie from {family.left.point} to {family.right.point}, and is {shorten(point)}", name
        )
    return point
