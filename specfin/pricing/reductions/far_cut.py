"""Barriers short of a model's ends, and the most that they change. See docs/bounds/far-ends.md."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple

import sympy as sp
from flint import arb

from specfin.claims.problem import Problem, shared_domains
from specfin.models.base import Model
from specfin.models.boundaries import require_regular
from specfin.models.feller import SIDES, Coefficients, written
from specfin.models.lyapunov import Half, Lyapunov, half_for
from specfin.numbers import decide
from specfin.numbers.context import current, precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, log2
from specfin.pricing.forms import Derivative
from specfin.pricing.reductions.far_edge import REMOTE, Edge, Station, far_edge, way_to
from specfin.pricing.reductions.interior import InteriorEstimate
from specfin.pricing.reductions.localisation_bound import Region, barriers
from specfin.solutions.domain import Domain, Systems
from specfin.solutions.ends import start_at, top_of
from specfin.symbolic.branches import between
from specfin.symbolic.growth import Unbounded
from specfin.transforms import wkb
from specfin.transforms.exit_bound import exit_bound, reaching
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import KPlane

BOUND_BITS = 64
_NEAR = 3.0  # in e-folds of the distance: an end with a convergent series is cut off only as near as this
_NEAR_DRAIN = 24.0  # the series in a drain starts so near its end that any barrier saves steps
_TRIES, _MOST_KNOTS = 4, 24
_AMPLE = 1.05
_BEHIND = 20.0  # e-folds that keep Lemma F7's δ below 1/2
_MANY_STEPS, _KEPT = (
    400,
    0.85,
)  # e-folds to an edge, and the share that a bound without steps must find


class Cut(NamedTuple):
    """`error` is the most that leaving `region` changes, for payments whose `lyapunov` height is 1."""

    region: Region
    error: arb
    lyapunov: Lyapunov


class NoCut(Exception):
    """No bound or no edge was found. It holds the error for the user."""


@dataclass(frozen=True)
class Paths:
    """The paths from some `spots` up to `time`, between two `limits`: barriers, or the model's ends.

    `paid` has the formulas that are paid next to each limit. No cut is made on the sides in `kept`.
    Nothing is paid until a path has come to the point `first`, if there is one beyond the spots.
    A chance of that below 2^`floor` needs no digits of its own.
    """

    model: Model
    spots: Sequence[Exact]
    time: Exact
    limits: Region
    paid: tuple[frozenset[sp.Expr], ...] = (frozenset(), frozenset())
    kept: tuple[int, ...] = ()
    reflect: tuple[str, ...] = ()
    averaged: bool = False
    first: Exact | None = None
    floor: float = field(default=-math.inf, kw_only=True)
    # The steps that bound a cut's error then serve the value too.
    domains: Callable[..., Domain] = field(default_factory=shared_domains, compare=False, kw_only=True)

    def cut(self, bits: float) -> Cut | None:
        """One that errs by about 2^-bits of the chance to be paid. None if the limits serve as they are."""
        try:
            try:
                return self._cut(bits * LN2)
            except NoCut as failure:
                try:
                    return replace(self, averaged=True)._cut(bits * LN2)
                except NoCut:
                    raise failure.args[0] from None
        except (InputError, PrecisionError):
            require_regular(self.model, *self.limits)  # the likelier cause
            raise

    def domain(self, region: Region) -> Domain:
        reflect = (self.reflect,) if self.reflect else ()
        return self.domains(self.model, *barriers(self.model, region), *reflect)

    @cached_property
    def way(self) -> Station | None:
        """That to `first`, if it is hard. Under a caller's tolerance the size of a value does not count."""
        if self.first is None or self.averaged or current().tolerance not in (None, -math.inf):
            return None
        start = inside(self._outermost(decide.compare(self.first, self.spots[0])), self.limits)
        way = way_to(Coefficients.of(self.model), start, self.first, float(self.time))
        return None if way and way.gain > 2 * max(0, -self.floor) * LN2 else way

    @property
    def is_remote(self) -> bool:
        """Whether the value is too small to be sought. The error then aims at 2^-bits itself."""
        return self.way is not None and self.way.gain > REMOTE and current().tolerance is None

    @property
    def smallness(self) -> float:
        """About -log of the chance to be paid, or a little more."""
        return 0 if self.way is None or self.is_remote else _AMPLE * self.way.gain

    def _outermost(self, side: int) -> Exact:
        return (decide.least if side < 0 else decide.greatest)(*self.spots)

    def _cut(self, nats: float) -> Cut | None:
        """Floats may misjudge a chance, so the region widens until the proved one is about as planned."""
        behind = 0 if self.way is None else decide.compare(self.spots[0], self.first)
        aims = {side: nats + self.smallness for side in SIDES if side not in self.kept}
        if behind in aims:  # from there the whole way is still to go
            aims[behind] = _BEHIND if self.is_remote else nats
        for _ in range(_TRIES):
            if not (edges := {side: edge for side in aims if (edge := self._edge(side, aims[side]))}):
                return None
            low, high = (edges[side].point if side in edges else self.limits[side > 0] for side in SIDES)
            domain = self.domain((low, high))
            with precision(BOUND_BITS):
                errors = self._errors(domain, edges)
                size, onward = 0.0, errors.get(-behind, arb(1))
                if self.way and decide.less(low, self.first) and decide.less(self.first, high):
                    size = min(0, log2(onward := self._paying(domain, -behind, self.way.rate)) * LN2)
                if behind in errors and errors[behind] < 0.5:
                    errors[behind] = error_term("far_ends.return", 3 * errors[behind] * onward).abs_upper()
                gaps = {side: log2(error) * LN2 + nats - size for side, error in errors.items()}
                cut = Cut((low, high), sum(errors.values(), arb(0)).abs_upper(), self._lyapunov)
            if max(gaps.values()) < 8:
                break
            aims |= {side: aims[side] + min(1.2 * gap, 4 * nats) for side, gap in gaps.items() if gap > 0}
        return cut

    @cached_property
    def _lyapunov(self) -> Lyapunov:
        centre, coefficients = (
            inside(self.spots[len(self.spots) // 2], self.limits),
            Coefficients.of(self.model),
        )
        low, high = (
            self._half(Half(coefficients, side, centre, self.limits[side > 0], self.time)) for side in SIDES
        )
        return Lyapunov((low, high), self.averaged)

    def _half(self, plain: Half) -> Half:
        try:
            return half_for(plain, self.paid[plain.side > 0], self.averaged)
        except Unbounded:
            term, fault = "payoff", "grows"
        try:
            half_for(plain, frozenset(), False)
        except Unbounded:
            term, fault = self.model._killing_term, "falls"
        cause = f"{term} {fault} too fast towards {written(plain.limit)} under this model"
        raise NoCut(InputError(f"{cause}: there is no finite price, or none that can be bounded", term))

    def _edge(self, side: int, nats: float) -> Edge | None:
        """None where a barrier or the end itself serves."""
        coefficients, limit = Coefficients.of(self.model), self.limits[side > 0]
        if (outermost := self._outermost(side)) == limit:
            return None

        def needed(point: arb) -> float:
            with precision(BOUND_BITS):
                return nats + max(0, log2(self._lyapunov.weight(side, point)) * LN2)

        is_barrier, start = limit != coefficients.point(side), inside(outermost, self.limits)
        series = start_at(self.model, side)
        furthest = math.inf if is_barrier else 16 * nats
        if series and not is_barrier and not (series.operator.is_driven and series.end.admits_start):
            furthest = max(_NEAR_DRAIN if series.drains else _NEAR, self._stepped(side, start) + 1)
        if edge := far_edge(coefficients, side, start, float(self.time), needed, furthest, limit):
            return edge
        if is_barrier or series:
            return None
        end = f"the {SIDES[side]} end, {written(limit)},"
        raise NoCut(PrecisionError(f"{end} is too near to be cut off, and no solution is known there"))

    def _stepped(self, side: int, start: Exact) -> float:
        """The e-folds of the distance from an end that steps must cross before its series begins.

        A break or a singular point may put that far out, and so may a vol that all but vanishes at the end.
        """
        if (series := start_at(self.model, side)) is None:
            return 0
        own = series.series(top_of(self.model, side, start))
        *reaches, last = map(own.knot, range(_MOST_KNOTS))
        reach = next((t for t in reaches if own.operator.gains(t, arb(0), own.first)), last)
        return log2(ball(series.operator.distance(start) / reach)) * LN2

    def _errors(self, domain: Domain, edges: dict[int, Edge]) -> dict[int, arb]:
        order = sorted(edges, key=lambda side: -edges[side].rate)  # the first one's steps serve both
        return {side: self._error(domain, side, edges[side]) for side in order}

    def _error(self, domain: Domain, side: int, edge: Edge) -> arb:
        """What one edge changes, from any of the spots."""
        starts, gain = self.spots, arb(1)
        if self.averaged:  # Lemma F4 needs the density of the exit time
            if set(self.limits) & set(starts):
                raise NoCut(None)
            pairs = [in_time(domain, spot, self.time) for spot in starts]
            starts, gain = [point for beside, _ in pairs for point in beside], max(g for _, g in pairs)
        rate = self._rate(domain, edge.rate)
        kernels = [GreenKernel(domain, start, edge.point, 0, 1) for start in starts]
        is_far = self.is_remote and edge.gain > _MANY_STEPS
        chance = self._without_steps(kernels, rate) if is_far else arb.pos_inf()
        if not log2(chance) * LN2 < -_KEPT * edge.gain:
            chance = exit_bound(lambda systems: sum(k.value(systems) for k in kernels), rate, self.time)
        return chance * gain * self._lyapunov.weight(side, edge.point)

    def _without_steps(self, kernels: Sequence[GreenKernel], rate: arb) -> arb:
        """Chernoff's bound by Lemma K7. Steps out to a remote edge would number thousands."""
        domain = kernels[0].domain
        plane = KPlane(domain.evaluate(domain.family.bottom), float(self.time))
        if not rate + plane.spectral_bound > 0:
            return arb.pos_inf()
        kappa = float((rate + plane.spectral_bound).sqrt())
        growth = (arb(kappa) ** 2 - plane.spectral_bound).max(0) * ball(self.time)
        return (sum(wkb.on_axis(plane, kernel, kappa) for kernel in kernels) * growth.exp()).abs_upper()

    def _paying(self, domain: Domain, side: int, rate: float) -> arb:
        """Lemma F7's μ: the most that the paths are worth which come to `first` in the domain."""
        passages = [reaching(domain, spot, self.first, side > 0) for spot in self.spots]

        def likeliest(systems: Systems) -> arb:
            """Under a negative rate it need not be that from the nearest spot."""
            return reduce(arb.max, (abs(passage(systems)) for passage in passages))

        chance = exit_bound(likeliest, self._rate(domain, rate), self.time)
        return chance * self._lyapunov.weight(side, self.first)

    def _rate(self, domain: Domain, rate: float) -> arb:
        """One for Chernoff's bound, right of the spectrum."""
        return arb(rate).max(1 / ball(self.time) - domain.evaluate(domain.family.bottom)).upper()


def inside(spot: Exact, limits: Sequence[Exact]) -> Exact:
    """A spot, or for one on a limit a point next to that."""
    return spot + (between(*limits) - spot) / 1024 if spot in limits else spot


def in_time(domain: Domain, point: Exact, time: Exact) -> tuple[tuple[Exact, Exact], arb]:
    """Two points beside one, and the most that a solution which is at most 1 at those can change in time."""
    problem = Problem(model=domain.model, spot=point, time=time, lower=domain.lower, upper=domain.upper)
    estimate = InteriorEstimate(problem)
    return estimate.edges, estimate.gain(Derivative(problem, 0, 1)).abs_upper()
