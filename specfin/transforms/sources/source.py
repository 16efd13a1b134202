"""The resolvent of an analytic piece of a payoff, as a kernel. See docs/bounds/sources.md."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import cast

import sympy as sp
from flint import acb, arb

from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import escalate, shortfall
from specfin.solutions.domain import Domain, Systems
from specfin.solutions.stepped import SteppedSolutions
from specfin.symbolic.symbols import x
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import KPlane, Majorant
from specfin.transforms.sources.affine import Factorial
from specfin.transforms.sources.falling import span_of
from specfin.transforms.sources.moment import Moment, exponential_terms
from specfin.transforms.sources.origin import Origin, has_series
from specfin.transforms.sources.piecewise_bound import by_stretches
from specfin.transforms.sources.span import Integral
from specfin.transforms.sources.tail import Tail, square_integrable
from specfin.transforms.storeys import end_factor
from specfin.transforms.transform import Transform

_CARRIED_SHARE = 0.2  # of a domain's steps: a source adds about half to the cost of each
_UNPAID_FOLDS = 64  # of an exponential, past its own stretch: more would shorten the steps there


def reaches(domain: Domain, curve: sp.Expr, end: Exact) -> bool:
    """Whether a source kernel can integrate `curve` all the way to an end of the model's own."""
    return square_integrable(domain.model, curve, end, 1 if end == domain.right.point else -1)


def boundary_terms(
    domain: Domain, start: Exact, stop: Exact, spot: Exact, order: int, own_ends: bool = False
) -> Iterator[tuple[Exact, int, int, tuple[GreenKernel, ...]]]:
    """Green's identity for the resolvent of (s - G) P between two points: docs/bounds/kernels.md.

    Each term is (point, n, sign, kernels): the n-th derivative of P there, times the sign and the kernels.
    """
    # A spot counts as just above itself, except at the right end: `GreenKernel` takes the same sides.
    if (decide.at_most(start, spot) and decide.less(spot, stop)) or spot == stop == domain.right.point:
        yield spot, order, 1, ()
    for point, sign in ((start, 1), (stop, -1)):
        end, is_barrier = domain.own_end(point), point in (domain.lower, domain.upper)
        if not is_barrier and (end is None or (own_ends and domain.has_inverse_scale(end))):
            yield point, 1, sign, (GreenKernel(domain, spot, point, order, 0),)
        if end is None or (own_ends and end.absorbs):
            yield point, 0, -sign, (GreenKernel(domain, spot, point, order, 1),)


@dataclass(frozen=True)
class SourceKernel:
    """The `order`-th derivative in x of ∫ G_s(x, y) curve(y) m(dy) from `start` to `stop`.

    `curve` is analytic there, and `reaches` each end of the state space that it touches.
    """

    domain: Domain
    x: Exact
    start: Exact
    stop: Exact
    curve: sp.Expr
    order: int = 0

    @cached_property
    def nearest(self) -> Exact:
        return decide.least(decide.greatest(self.x, self.start), self.stop)

    @cached_property
    def integrals(self) -> list[Integral]:
        """The parts below and above x."""
        outers = (outer for outer in (self.start, self.stop) if not decide.equal(outer, self.nearest))
        return [choose_integral(self.domain, self.curve, self.nearest, outer) for outer in outers]

    @property
    def is_carried(self) -> bool:
        """Whether the domain's own steps integrate the curve. The kernel then takes `Many` values of s."""
        steps = self._steps
        return steps is not None and steps.taylor.equation.source == self.curve

    @cached_property
    def _steps(self) -> SteppedSolutions | None:
        solutions = self.domain.solutions
        is_able = isinstance(solutions, SteppedSolutions) and solutions.may_carry and _is_entire(self.curve)
        return cast(SteppedSolutions, solutions) if is_able and not self._factorial_terms else None

    def join_steps(self) -> None:
        if not (self._steps and (taylor := self._steps.taylor).share(self.start, self.stop) > _CARRIED_SHARE):
            return
        unpaid = (taylor.upper - taylor.lower) - (self.stop - self.start)
        rates = (self.domain.model.substitute(q) for *_, q in exponential_terms(self.curve) or () if q != 0)
        if all(abs(ball(rate * unpaid)) < _UNPAID_FOLDS for rate in rates):
            self._steps.carry(self.curve)

    def value(self, systems: Systems) -> acb:
        while (found := self.algorithms[0](systems)) is None:
            del self.algorithms[0]  # it does not apply, or its series is long, and will likely be so again
        return found

    @cached_property
    def algorithms(self) -> list[Callable[[Systems], acb | None]]:
        """The ways to the value, the quickest first."""
        return [self.by_factorial_series, self.by_moment, self.by_integrals]

    def by_factorial_series(self, systems: Systems) -> acb | None:
        """Green's identity for a factorial series. None if there is none, or it is too long."""
        if not self._factorial_terms:
            return None
        total = acb(0)
        for series, n, sign, kernels in self._factorial_terms:
            if (pair := systems[series]) is None:
                return None
            total += math.prod((systems[kernel] for kernel in kernels), start=pair[n] * sign)
        return total

    def by_moment(self, systems: Systems) -> acb | None:
        """Over the whole half-line a series' fluxes add up to the series itself, and phi is not needed."""
        match self.integrals:
            case [Origin() as below, Moment() as above] if below.series == above.series:
                system = systems[self.domain]
                moment = above.whole(systems.s) / system.wronskian
                return systems[above.series][self.order] + system.left(self.x, self.order) * moment
        return None

    def by_integrals(self, systems: Systems) -> acb:
        """Each solution at x, times the other's integral on its own side."""
        system, total = systems[self.domain], acb(0)
        for integral in self.integrals:
            solution = system.left if integral.side > 0 else system.right
            total += solution(self.x, self.order) * systems[integral]
        return total / system.wronskian

    def majorant(self, plane: KPlane) -> Majorant:
        """docs/bounds/sources.md, Lemma S1."""
        point, order, products = self.x, self.order, []
        if self.domain.own_end(point):
            products = [plane.shared(end_factor, self.domain, point, self.nearest)]
            point, order = products[0].point, 0
        size = sum((integral.square_norm for integral in self.integrals), arb(0)).sqrt().upper()
        norm = escalate(lambda: plane.norm(self.domain, point, order), lambda n: shortfall(n, 6), plane.bits)
        centre = (norm * size).upper()
        with precision(plane.bits):
            inner = replace(self, x=point, order=order) if products else self  # a copy has its own steps
            if (value := plane.reference()[inner]).is_finite():
                centre = centre.min(value.abs_upper())
        ends = decide.ascending((point, self.nearest))
        distance = arb(0) if point == self.nearest else self.domain.solutions.distance(*ends)
        whole = Majorant(plane, centre, norm * size / arb(plane.unit) ** 2, distance, *products)
        return by_stretches(whole, plane, norm, self.integrals)

    @cached_property
    def _factorial_terms(self) -> list[tuple[Factorial, int, int, tuple[GreenKernel, ...]]]:
        if not Factorial.applies(model := self.domain.model, self.curve):
            return []
        series = cache(partial(Factorial, model, self.curve))
        terms = boundary_terms(self.domain, self.start, self.stop, self.x, self.order)
        return [(series(point), n, sign, kernels) for point, n, sign, kernels in terms]


def _is_entire(curve: sp.Expr) -> bool:
    """Whether it is a sum of polynomials times exponentials, and so has a series on every step."""
    if curve.is_polynomial(x):
        return True
    return (terms := exponential_terms(curve)) is not None and all(power.is_Integer for _, power, _ in terms)


def join_steps(transform: Transform) -> None:
    """Let the steps of a domain integrate a curve that covers much of it, in place of a second mesh."""
    for kernel in (kernel for term in transform.terms for kernel in term.kernels):
        if isinstance(kernel, SourceKernel):
            kernel.join_steps()


def choose_integral(domain: Domain, curve: sp.Expr, inner: Exact, outer: Exact) -> Integral:
    """A series or a stated moment where one applies, and otherwise Taylor steps."""
    if not domain.own_end(outer):
        return span_of(domain, curve, inner, outer)
    if has_series(domain.model, curve, 1 if outer == domain.right.point else -1):
        return Origin(domain, curve, inner, outer)
    return (Moment if outer == sp.oo and Moment.applies(domain.model, curve) else Tail)(
        domain, curve, inner, outer
    )
