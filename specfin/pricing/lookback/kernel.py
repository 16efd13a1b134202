"""The transform of reaching a level, summed over the levels. See docs/bounds/lookbacks.md, Lemma X2."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import sympy as sp
from flint import acb, arb, ctx

from specfin.claims.problem import Problem
from specfin.numbers import decide
from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, ball
from specfin.numbers.substitution import substitute
from specfin.solutions.domain import Domain, Systems
from specfin.solutions.stepped import SteppedSolutions, equation_of
from specfin.symbolic.growth import Unbounded
from specfin.symbolic.suprema import supremum
from specfin.symbolic.symbols import x
from specfin.taylor.quotient import Quotient
from specfin.transforms import wkb
from specfin.transforms.energy import Energy, by_energy
from specfin.transforms.majorant import FLOATS, KPlane, Majorant
from specfin.transforms.payoff import Piece, resolvent
from specfin.transforms.sources.piecewise_bound import PiecewiseMajorant, cut_up
from specfin.transforms.storeys import Stairs, is_last
from specfin.transforms.transform import Transform

ONE = (Piece(constant=sp.S.One),)

_NEAR = 64  # how much nearer to an end the last level is than the first
_MOST_SLACK = 30  # e-folds by which the far levels may raise a majorant
_DRAINED = 1000  # e-folds of a majorant, which only a drift into the end explains
_STOREY = sp.Rational(3, 4)  # of the distance to that end


def bond_within(domain: Domain, spot: Exact, order: int) -> Transform:
    """One that the barriers knock out, or its slope. It pays after absorption too."""
    terms = {"payoff": ONE, "absorbed": sp.S.One, "lower": domain.lower, "upper": domain.upper}
    return Problem(model=domain.model, spot=spot, time=sp.S.One, **terms).transform(lambda *_: domain, order)


class _WayBack:
    """Steps back to the barrier behind. One pass gives the solution that vanishes there, and a bond."""

    def __init__(self, domain: Domain, side: int) -> None:
        self._solutions, self._side = SteppedSolutions(domain), side
        self._solutions.carry(sp.S.One)
        self._edge = domain.lower if side > 0 else domain.upper

    def value(self, systems: Systems) -> Callable[[Exact], list[acb]]:
        """From a point, what its value, its slope and the source each add to the value at the barrier."""
        flow = self._solutions.taylor.at(systems.s)
        edge = flow.mesh.place(self._edge)
        return cache(lambda point: list(map(acb, flow.between(flow.mesh.place(point), edge)[0])))

    def rising(self, systems: Systems, point: Exact, order: int) -> acb:
        value, slope, _ = systems[self](point)
        return (value if order else -slope) * self._solutions.scale(point)

    def bond(self, systems: Systems, point: Exact) -> list[acb]:
        """The value and the slope of the one with a barrier at the point."""
        _, slope, source = systems[self](point)
        return [acb(0), -source / slope]


@dataclass(frozen=True, eq=False)
class Levels:
    """From each of the `starts`, in the order in which they are met, to the domain's barrier on one `side`.

    With `bonds`, a hit pays the domain's bond. If it `is_solved` anyway, its solutions serve here too.
    """

    domain: Domain
    side: int
    starts: Sequence[Exact]
    bonds: bool
    is_solved: bool = False

    @property
    def stop(self) -> Exact:
        return self.domain.upper if self.side > 0 else self.domain.lower

    @cached_property
    def behind(self) -> Domain:
        """One that has the same solution on the way to the levels."""
        return self._up_to(self.starts[-1])

    def _up_to(self, level: Exact) -> Domain:
        lower, upper = (self.domain.lower, level) if self.side > 0 else (level, self.domain.upper)
        return Domain(self.domain.model, lower, upper)

    @cached_property
    def lead(self) -> Transform | None:
        """Lemma X8: the slope at the first start of the bond with a barrier there, if the end behind absorbs.

        The levels' own bond then pays only where the state ends past that start.
        """
        end = self.domain.own_end((self.domain.left if self.side > 0 else self.domain.right).point)
        if not (self.bonds and end and end.absorbs):
            return None
        first, *others = self.starts
        return bond_within(self._up_to(first) if others else self.behind, first, 1)

    def rising(self, systems: Systems) -> Callable[[Exact, int], acb]:
        if self._back:
            return partial(self._back.rising, systems)
        system = systems[self.domain if self.is_solved else self.behind]
        return system.left if self.side > 0 else system.right

    def value(self, systems: Systems) -> dict[Exact, acb]:
        """∫ payment(y) / rising(y) dy from each start."""
        v = self._back.bond(systems, self.starts[0]) if self._back else [b.value(systems) for b in self.bond]
        return self.sums(systems, v)

    def sums(self, systems: Systems, v: Sequence[acb]) -> dict[Exact, acb]:
        """The same for a bond with this value and slope at the first start."""
        quotient, sign = self._quotient
        u = [self.rising(systems)(self.starts[0], order) * sign**order for order in (0, 1)]
        return dict(zip(self.starts, quotient(systems.s, u, [v[0], v[1] * sign] if v else None), strict=True))

    @cached_property
    def bond(self) -> list[Transform]:
        """Any barrier ahead will do: it adds a multiple of `rising`."""
        if self._back or not self.bonds:
            return []
        if self.lead:
            return [Transform(), Transform()]
        return [
            resolvent(self.domain if self.is_solved else self.behind, ONE, self.starts[0], n) for n in (0, 1)
        ]

    @cached_property
    def _back(self) -> _WayBack | None:
        is_cut = None not in (self.behind.lower, self.behind.upper)
        return _WayBack(self.behind, self.side) if is_cut and self.bonds and not self.is_solved else None

    @cached_property
    def _quotient(self) -> tuple[Quotient, int]:
        """And the slope of its variable. Next to a finite end that is the distance, for steps in logs."""
        equation = equation_of(self.domain, sp.S.One if self.bonds else None)
        end = (self.domain.family.right if self.side > 0 else self.domain.family.left).point
        if not (decide.is_finite(end) and decide.less(_NEAR * (end - self.stop) / (end - self.starts[0]), 1)):
            return Quotient(equation, self.starts, self.stop), 1
        drift, vol, killing = (
            substitute(part, {x: end - self.side * x})
            for part in (equation.drift, equation.vol, equation.killing)
        )
        moved = replace(equation, drift=-self.side * drift, vol=vol, killing=killing)
        *starts, stop = (self.side * (end - point) for point in (*self.starts, self.stop))
        return Quotient(moved, starts, stop), -self.side


@dataclass(frozen=True)
class _Response:
    """What a unit of `lead` adds to the levels' integrals."""

    levels: Levels

    def value(self, systems: Systems) -> dict[Exact, acb]:
        slope = acb(2) ** ctx.prec  # any will do, and with a large one nothing cancels
        led, plain = self.levels.sums(systems, [acb(0), slope]), systems[self.levels]
        return {start: (led[start] - plain[start]) / slope for start in led}


@dataclass(frozen=True)
class LevelKernel:
    """∫ rising(x) / rising(y) payment(y) dy from `start` on, or its slope, for an inner x behind it.

    If it `is_led`, it is what multiplies the levels' `lead`.
    """

    levels: Levels
    start: Exact
    x: Exact
    order: int = 0
    is_led: bool = False

    lost_bits = 22  # about what its value loses: a contour that starts with fewer makes its steps twice

    @property
    def domain(self) -> Domain:
        return self.levels.domain

    @property
    def is_positive(self) -> bool:
        """Whether it is the transform of a positive measure: a sum of those of hitting times."""
        return not (self.order or self.levels.bonds)

    def value(self, systems: Systems) -> acb:
        sums = systems[_Response(self.levels) if self.is_led else self.levels]
        return self.levels.rising(systems)(self.x, self.order) * sums[self.start]

    def majorant(self, plane: KPlane) -> Majorant:
        direct = self._of_stretch(plane, self.start, self.levels.stop)
        if direct.level(plane.unit, FLOATS) > _DRAINED and (stairs := self.down_a_drain(plane)):
            return stairs
        closer = self.by_cells(plane)
        if closer and wkb.is_lower(plane, closer, direct):
            return closer
        parts = (self._of_stretch(plane, *ends) for ends in cut_up(self.start, self.levels.stop))
        first = next(parts)
        if direct.level(plane.unit, FLOATS) < first.level(plane.unit, FLOATS) + _MOST_SLACK:
            return direct
        return PiecewiseMajorant(direct, [first, *parts])

    def _of_stretch(self, plane: KPlane, near: Exact, far: Exact) -> Majorant:
        """For the levels between two points."""
        levels, start = self.levels, self.start

        def measure(at: Energy) -> tuple[arb, arb]:
            span = abs(ball(far - near))
            if not levels.bonds:
                centre, norms = at.hit(self.x, self.order, near, far)
                return span * centre, span * norms
            probe, first = at.probe(self.x, self.order), levels.starts[0]
            if self.is_led:
                hit, inner = at.rising(self.x, self.order) / at.rising(near, 0), at.probe(first, 0)
                weight = span * inner / at.scale(first)
                return weight * hit * inner * at.gap, 2 * weight * probe * at.excess**2
            if levels.lead:
                mass = at.mass(at.rising, first, levels.stop)
            elif self.domain.own_end(at.edge):
                mass = at.mass(at.rising, start, levels.stop) + at.mass(at.rising, at.edge, start)
            else:
                mass = at.mass(at.rising, start, levels.stop) + at.mass(at.falling, start, at.edge)
            return arb(0), 2 * span * probe * mass.sqrt() * at.excess / arb(plane.unit) ** 2

        return by_energy(plane, self.domain, levels.side, measure, (self.x, near))

    def down_a_drain(self, plane: KPlane) -> Majorant | None:
        """Lemma X6: for levels next to a finite end, if the drift carries a path through them in no time."""
        levels, family, gap = self.levels, self.domain.family, arb(plane.unit) ** 2
        end, stop = (family.right if levels.side > 0 else family.left).point, levels.stop
        if family.killing != 0 or levels.bonds or not decide.is_finite(end):
            return None
        against, vol = (self.domain.model.substitute(f) for f in (-levels.side * family.drift, family.vol))
        rows, near, rise = list[tuple[arb, arb, arb]](), self.start, plane.spectral_bound.max(0)
        while not (rows and is_last(plane, rows[-1][1])):
            tick()
            if decide.compare(stop, far := end + (near - end) * _STOREY) != levels.side:
                return None
            try:
                slack = abs(float(self.domain.evaluate(family.drift, near))) / 16
                pull, noise = -supremum(against, near, end, slack), supremum(vol, near, end)
            except Unbounded:
                return None
            time = abs(ball(stop - near)) / pull
            least = (1 / time).max((pull / noise) ** 2 / 2).lower()
            if pull > 0 and 2 * rise < least and (near == self.start or time * gap < 1):
                trace = (time / (1 - rise / least)).upper()
                size = self._storey(plane, near, far, time).log() + rise * trace
                rows.append((size.upper(), trace, (least - rise).lower()))
            near = far
        distance = self._of_stretch(plane, self.start, near).distance
        return Majorant(plane, arb(1), 1 / gap, distance, Stairs(plane, rows, rows[0][0]))

    def _storey(self, plane: KPlane, near: Exact, far: Exact, time: arb) -> arb:
        """The lemma's size: the levels up to `far`, and the rest as a kernel to `near` over a product."""

        def measure(at: Energy) -> tuple[arb, arb]:
            centre, norms = at.hit(self.x, self.order, self.start, far)
            way = at.gap * at.scale(far) * abs(ball(far - near))
            norms += at.probe(self.x, self.order) * at.excess**2 / way.sqrt()
            return centre * (1 + (at.s * time).exp()), norms

        found = by_energy(plane, self.domain, self.levels.side, measure, (self.x, self.x))
        return abs(ball(self.levels.stop - self.start)) * found.centre.max(found.norms * arb(plane.unit) ** 2)

    def by_cells(self, plane: KPlane) -> wkb.Wkb | None:
        """Lemma K7: a slope of a Green's function leads to a level, and another pays the bond from there."""
        levels, domain = self.levels, self.domain
        whole = domain.left.point, domain.right.point
        if levels.bonds and any(map(domain.own_end, whole)):
            return None
        low, high = (self.start, levels.stop)[:: levels.side]
        legs = [wkb.Leg(low, high, domain.family.vol / sp.sqrt(2)), wkb.Leg(*whole)][: 1 + levels.bonds]
        gaps = (side * (end - self.x) for side, end in zip((-1, 1), whole, strict=True))
        behind = self.x - levels.side * decide.least(high - low, *gaps) / 8
        factor = wkb.pace_at(domain, self.x) ** -self.order
        return wkb.chain(plane, domain, self.x, legs, factor, 1 + self.order, [behind])


def behind_majorant(plane: KPlane, domain: Domain, side: int, spot: Exact, order: int) -> Majorant:
    """For the exit through the barrier behind the spot, before any one level between it and the other."""

    def measure(at: Energy) -> tuple[arb, arb]:
        slope = at.flux(at.rising, at.edge) * domain.solutions.scale(spot) / at.rising(spot, 0)
        norm = at.probe(spot, order) * at.mass(at.falling, at.edge, at.edge).sqrt()
        return slope if order else arb(1), norm * at.excess**2

    return by_energy(plane, domain, side, measure, (spot, domain.lower if side > 0 else domain.upper))
