"""The law of the state, for every model: densities, Green's functions and the chance of survival."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import sympy as sp
from flint import acb, ctx

from specfin.claims.base import Claim
from specfin.claims.problem import Problem
from specfin.laws import far
from specfin.laws.closed_form import closed_density
from specfin.laws.start import Start, barriers
from specfin.models.base import Model
from specfin.models.boundaries import proved_stops, require_conservative
from specfin.models.custom import undiscounted
from specfin.numbers import decide
from specfin.numbers.decide import at_most, compare, equal, less
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, Number, exact, exact_complex, scalar
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.lists import Results, Rows
from specfin.numbers.loop import Unprovable, job
from specfin.numbers.result import Result
from specfin.numbers.resuming import resumable
from specfin.pricing.methods import check_method
from specfin.pricing.perpetual.perpetuity import Perpetuity
from specfin.pricing.price import Combination, Task, check_model, reduce, solve
from specfin.solutions.domain import Domain, Systems, reflecting
from specfin.solutions.unbroken import require_unbroken
from specfin.spectrum.shots import Gap
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.longrun import Divergent, exits, green_value, side_of_spectrum, stationary_density
from specfin.transforms.payoff import Piece
from specfin.transforms.rational import Rational
from specfin.transforms.transform import Term, Transform


@resumable
def transition_density(
    model: Model,
    spot: Number,
    point: Number,
    time: Number,
    *,
    lower: Number = None,
    upper: Number = None,
    reflect: str | None = None,
    discounted: bool = False,
    digits: int = 30,
    method: str = "auto",
    budget: Number = None,
) -> Results:
    """The density of the state at `point` at `time`, on the paths that have not been killed or absorbed.

    Barriers kill, except those that `reflect` names: "lower", "upper" or "both". With `discounted` it is
    the state-price density, which includes the model's whole discount rate.

    >>> import specfin as sf
    >>> print(sf.transition_density(sf.SquaredBessel(dimension=1, origin="killing"), 1, 2, time=1, digits=12))
    0.121800567532
    """
    check_method(method)
    with job(digits, budget) as digits:
        rows = Rows(spot=spot, point=point, time=time)
        found = rows.map(Law(model, lower, upper, reflect, discounted, method).density)
        return rows.shaped([density.solve(digits, method) for density in found])


class Law:
    """A model's law between a user's barriers. All that is asked of it shares one domain, and its nodes."""

    def __init__(
        self, model: Model, lower: Number, upper: Number, reflect: str | None, discounted: bool, method: str
    ) -> None:
        check_model(model)
        self.model, self.discounted, self.method, self.laws = model, discounted, method, far.Laws(method)
        market = model.capabilities.time_change
        process = model if not market else market.benchmarked if discounted else market.base
        self.rate = process.substitute(process.family.discount) if discounted else sp.S.Zero
        self.domain = _domain(process, lower, upper, reflect, discounted)
        if market and discounted and reflect:
            raise InputError("a reflected index has no state prices", "reflect")
        one = Rational.of(1)
        self._transform = cache(lambda *where: Transform([Term(one, (GreenKernel(*where),))]))

    def start(self, spot: Number) -> Start:
        start, domain = Start.of(self.model, spot), self.domain
        for side, barrier, inward in (("lower", domain.lower, 1), ("upper", domain.upper, -1)):
            if side in domain.reflect and inward * compare(start.spot, barrier) < 0:
                raise InputError(f"spot must not lie past the reflecting barrier {shorten(barrier)}", "spot")
        return start

    def density(self, spot: Number, point: Number, time: Number) -> LazySum:
        start, domain = self.start(spot), self.domain
        if (span := start.clock(date := start.date(time))) == 0:
            raise InputError("time must be later than the start, where there is no density", "time")
        if start.market and date == sp.oo:
            raise InputError("time must be finite in this model", "time")
        place = exact(point, "point") / (unit := start.unit(date))
        if not _is_reached(domain, start.spot, place):
            return LazySum()
        if span == sp.oo:
            return _in_the_long_run(domain, place, self.rate)
        if (found := closed_density(domain, start.spot, place, span, self.method)) is None:
            kernel = self.laws.of(
                domain,
                start.spot,
                span,
                lambda near, inverses: inverses.of(self._transform(near, start.spot, place), span),
                partial(far.of_green_kernel, domain, start.spot, place, span),
            )
            found = _per_length(domain, place, kernel)
        factor = 1 / unit
        if self.discounted:
            factor *= start.unit(start.market.time) / unit if start.market else sp.exp(-self.rate * span)
        return found * factor


@resumable
def green_function(
    model: Model,
    spot: Number,
    point: Number,
    s: Number,
    *,
    lower: Number = None,
    upper: Number = None,
    reflect: str | None = None,
    discounted: bool = False,
    speed: bool = False,
    digits: int = 30,
    budget: Number = None,
) -> Results:
    """The Laplace transform in time of `transition_density`, at a real or complex `s`.

    Left of the abscissa it is continued, as the resolvent: -`s` may be anywhere off the spectrum.
    With `speed` it is taken with respect to the speed measure, as in Hulley and Platen (2008), (1).

    >>> import specfin as sf
    >>> print(sf.green_function(sf.SquaredBessel(dimension=4), 1, 2, s=0, speed=True, digits=5))
    0.50000
    """
    with job(digits, budget) as digits:
        law, given = Law(model, lower, upper, reflect, discounted, "auto"), exact_complex(s, "s")
        domain, s = law.domain, given + law.rate
        if not domain.has_formulas:
            require_conservative(domain.model, domain.lower, domain.upper)
            if s == 0:  # Feller's tests may then stand in for the solutions
                require_unbroken(domain)
        systems = cache(lambda bits: Systems(acb(scalar(s))))

        @cache
        def gap() -> Gap:
            if (found := Gap.at(domain, -s)) is None:
                raise InputError(
                    f"the transform is infinite at s = {shorten(given)}, or has a cut there", "s"
                )
            return found

        def kernel(spot: Exact, point: Exact) -> LazySum:
            if not decide.is_real(s):
                return LazySum.of(lambda: systems(ctx.prec)[GreenKernel(domain, spot, point)])
            is_known = domain.has_formulas and (s == 0 or not domain.reflect)
            if is_known or less(-domain.model.substitute(domain.family.bottom), s):
                with suppress(Divergent, Unprovable):
                    return green_value(domain, spot, point, s)
            found = gap()
            return LazySum.of(lambda: GreenKernel(found.domain, spot, point).value(found.systems()).real)

        def at(spot: Number, point: Number) -> Result:
            start, point = law.start(spot), exact(point, "point")
            start.require_own_clock("green_function")
            if not _is_reached(domain, start.spot, point):
                return LazySum().solve(digits, "auto")
            value = kernel(start.spot, point)
            if speed:
                return value.times(lambda: domain.solutions.scale(point)).solve(digits, "auto")
            return _per_length(domain, point, value).solve(digits, "auto")

        rows = Rows(spot=spot, point=point)
        return rows.shaped(rows.map(at))


@resumable
def survival_probability(
    model: Model,
    spot: Number,
    time: Number,
    *,
    lower: Number = None,
    upper: Number = None,
    above: Number = None,
    below: Number = None,
    digits: int = 30,
    method: str = "auto",
    budget: Number = None,
) -> Results:
    """The chance that by `time` the process has neither hit a barrier nor been absorbed.

    `above` and `below` ask as well that the state then lies between them: its joint law with no hit.

    >>> import specfin as sf
    >>> print(sf.survival_probability(sf.GBM(r="0.05", sigma="0.2"), 100, 1, lower=90, above=110, digits=12))
    0.300480310364
    """
    check_method(method)
    with job(digits, budget) as digits:
        check_model(model)
        low = -sp.oo if above is None else exact(above, "above", infinite=True)
        high = sp.oo if below is None else exact(below, "below", infinite=True)
        if less(high, low):
            raise InputError(f"above ({shorten(low)}) must not be more than below ({shorten(high)})", "above")
        rows = Rows(spot=spot, time=time)
        tasks = rows.map(partial(_survival, model, lower, upper, low, high))
        try:
            return rows.shaped(solve(tasks, digits, method))
        except InputError as error:
            raise InputError(str(error), "time" if error.term == "maturity" else error.term) from None


def _survival(
    model: Model, lower: Number, upper: Number, low: Exact, high: Exact, spot: Number, time: Number
) -> Task:
    start = Start.of(model, spot)
    date, (lower, upper) = start.date(time), barriers(start.model, lower, upper)
    if start.market and date == sp.oo and (decide.is_finite(low) or decide.is_finite(high)):
        raise InputError("time must be finite in this model, with above or below", "time")
    law = undiscounted(start.model)
    low, high = (edge / start.unit(date) if decide.is_finite(edge) else edge for edge in (low, high))
    payoff = (Piece(low, high, sp.S.One),)
    problem = Problem(
        model=law, spot=start.spot, time=start.clock(date), payoff=payoff, lower=lower, upper=upper
    )
    if start.spot in exits(Domain(law)):
        return sp.S.Zero
    if problem.time == sp.oo:
        return Perpetuity(problem, discounted=False)
    is_sure = (lower, upper) == (None, None) and not law.capabilities.stops and Domain(law).has_formulas
    if is_sure and at_most(low, law.family.left.point) and at_most(law.family.right.point, high):
        return sp.S.One
    return replace(problem, factor=sp.exp(problem.rate * problem.time)).simplified()


@resumable
def price_parts(
    model: Model, claim: Claim, spot: Number, *, digits: int = 30, method: str = "auto", budget: Number = None
) -> Results:
    """A price in two parts: what is paid after bankruptcy, and the rest. See Lewis (1998), (2.31).

    >>> import specfin as sf
    >>> model = sf.CashDividend(r="0.05", dividend=5, sigma="0.2")
    >>> [str(part) for part in sf.price_parts(model, sf.Put(strike=100, maturity=20), 100, digits=6)]
    ['11.3626', '8.20398']
    """
    check_method(method)

    def parts(spot: Number) -> list[Task]:
        task = reduce(model, claim, spot := exact(spot, "spot"))
        if not proved_stops(model, "the part after bankruptcy"):
            return [sp.S.Zero, task]
        if not isinstance(whole := claim.problem(model, spot), Problem):
            raise InputError(f"{claim.name} pays nothing at a maturity, so it has no such parts", "claim")
        both = replace(whole, payoff=(), rebates=(sp.S.Zero, sp.S.Zero)), replace(whole, absorbed=sp.S.Zero)
        if model.capabilities.default or type(whole) is not Problem:
            return list(map(Combination, both))
        return [Perpetuity(p) if p.time == sp.oo else p.simplified() for p in both]

    with job(digits, budget) as digits:
        rows = Rows(spot=spot)
        found = solve([task for pair in rows.map(parts) for task in pair], digits, method)
        return rows.shaped(list(zip(found[::2], found[1::2], strict=True)))


def _domain(model: Model, lower: Number, upper: Number, reflect: str | None, discounted: bool) -> Domain:
    lower, upper = barriers(model, lower, upper)
    if not discounted:
        model = undiscounted(model)
    return Domain(model, lower, upper, reflecting(reflect, lower, upper))


def _is_reached(domain: Domain, spot: Exact, point: Exact) -> bool:
    """Whether the process lives at all, and can be at `point`."""
    if domain.own_end(point) is not None:
        raise InputError(f"point must lie inside the state space, and {shorten(point)} is its end", "point")
    low, high = domain.left.point, domain.right.point
    places = spot, point
    if any(equal(place, end) for place in places for end in exits(domain)):
        return False
    return all(at_most(low, place) and at_most(place, high) for place in places)


def _per_length(domain: Domain, point: Exact, kernel: LazySum) -> LazySum:
    """A kernel as a density."""
    return kernel.times(lambda: 2 / domain.evaluate(domain.family.vol, point) ** 2)


def _in_the_long_run(domain: Domain, point: Exact, rate: Exact) -> LazySum:
    if not domain.has_formulas:
        require_conservative(domain.model, domain.lower, domain.upper)
        require_unbroken(domain)
    if rate == 0 and domain.family.killing == 0:
        return _per_length(domain, point, stationary_density(domain, point))
    if side_of_spectrum(domain, rate) <= 0:
        raise InputError("time must be finite: the discount rate does not make this density vanish", "time")
    return LazySum()
