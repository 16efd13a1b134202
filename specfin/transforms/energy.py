"""Majorants that hold whichever level ahead has a barrier. See docs/bounds/lookbacks.md, Lemma X2."""

from __future__ import annotations

from collections.abc import Callable

from flint import acb, arb, ctx

from specfin.numbers import decide
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import escalate, shortfall
from specfin.solutions.domain import Domain
from specfin.transforms.majorant import KPlane, Majorant


class Energy:
    """Norms by Green's identity at a real s, at which s + killing >= `gap` > 0. All values are moduli."""

    def __init__(self, plane: KPlane, domain: Domain, side: int) -> None:
        self.gap, least = arb(plane.unit) ** 2, ball(domain.least_rate)
        self.s = s = (self.gap - least.min(plane.spectral_bound)).upper()
        self.excess = (s + plane.spectral_bound) / self.gap
        system, self.scale = domain.solutions.at(acb(s)), domain.solutions.scale
        rising, falling = (system.left, system.right)[::side]
        self.rising = lambda point, order: abs(rising(point, order))
        self.falling = lambda point, order: abs(falling(point, order))
        self.edge = (domain.left if side > 0 else domain.right).point  # behind

    def flux(self, solution: Callable[[Exact, int], arb], point: Exact) -> arb:
        return solution(point, 1) / self.scale(point)

    def mass(self, solution: Callable[[Exact, int], arb], start: Exact, stop: Exact) -> arb:
        """A bound for ∫ solution m up to `stop`, over the solution at `start`."""
        return self.flux(solution, stop) / (self.gap * solution(start, 0))

    def probe(self, point: Exact, order: int) -> arb:
        """A bound for the norm of the Green's function from a point, or of its slope, whatever lies ahead."""
        steepness = self.rising(point, 1) / self.rising(point, 0)
        return (self.scale(point) * steepness ** (2 * order - 1) / self.gap).sqrt()

    def hit(self, spot: Exact, order: int, start: Exact, stop: Exact) -> tuple[arb, arb]:
        """Lemma K1's two numbers for the transform of hitting any one level from `start` to `stop`."""
        norms = self.probe(spot, order) * self.mass(self.rising, start, stop).sqrt() * self.excess**2
        return self.rising(spot, order) / self.rising(start, 0), norms


def _energy(plane: KPlane, domain: Domain, side: int, bits: int) -> Energy:
    return Energy(plane, domain, side)


def by_energy(
    plane: KPlane,
    domain: Domain,
    side: int,
    measure: Callable[[Energy], tuple[arb, arb]],
    apart: tuple[Exact, Exact],
) -> Majorant:
    centre, norms = escalate(
        lambda: measure(plane.shared(_energy, domain, side, ctx.prec)),
        lambda found: max(shortfall(part, 6) for part in found),
        plane.bits,
    )
    distance = arb(0) if apart[0] == apart[1] else domain.solutions.distance(*decide.ascending(apart))
    return Majorant(plane, centre, norms, distance)
