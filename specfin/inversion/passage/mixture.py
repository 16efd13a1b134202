"""E[(1 + c τ)^-ρ; τ <= T] for an exit time τ, as a mixture of exponentials. See docs/bounds/passage.md.

The trapezoid rule in log u, on Hulley and Platen (2008), (9), gives the weight to the same relative error at
every time. So it gives the expectation to that relative error too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from operator import mul
from typing import NamedTuple

import sympy as sp
from flint import acb, acb_poly, arb, arb_mat, ctx

from specfin.inversion.contour.job import Job
from specfin.inversion.contour.lines import TransformMajorant
from specfin.inversion.contour.plan import Contour, Goal, choose
from specfin.inversion.inverter import inverter
from specfin.numbers import decide
from specfin.numbers.context import foresee_memory, precision, tick
from specfin.numbers.error_terms import complex_error_term, error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, Enclosure, escalate, log2, sharp, shortfall
from specfin.solutions.domain import Domain, Systems
from specfin.special.trapezoid import edge_weight, pole_weight
from specfin.spectrum.bottom import spectral_bound
from specfin.transforms.exit_bound import exit_bound
from specfin.transforms.longrun import exit_transform, exit_value
from specfin.transforms.majorant import KPlane, short
from specfin.transforms.payoff import leaving
from specfin.transforms.rational import Rational

_NODES = 8  # of the polynomials that stand for the small atoms; every second atom is one


class Mixture:
    """Σ weight exp(-u y) lies in (1 + y)^-ρ (1 + `error`) for all y >= 0, and so does its slope.

    `error` is a ball round 0, of a radius near 2^-bits.
    """

    def __init__(self, rho: Exact, bits: int) -> None:
        self.rho, self.tolerance = ball(rho), arb(2) ** -bits
        power, drop = max(float(rho), 0) + 1, (bits + 1) * LN2
        angles = (1.55 * 0.97**n for n in range(400))
        step, angle = max((2 * math.pi * d / (drop - power * math.log(math.cos(d))), d) for d in angles)
        self.step = arb(short(step))
        self._front, shift = self.step * self.rho.rgamma(), self.rho.max(0) + 1
        aliased = 2 * arb(angle).cos() ** -shift * edge_weight(angle, self.step)
        self._top = math.ceil(math.log(power + 1) / step)
        while True:
            tick()
            self._top += 1
            u, weight = self._atom(self._top)
            dropped = abs(weight) * abs(u / self.rho).max(1) / -(self.step * (shift - u)).expm1()
            if u > shift and dropped < self.tolerance:
                break
        self.error = error_term("mixture.rule", aliased) + error_term("mixture.large_atoms", dropped)

    def atoms(self) -> Iterator[tuple[int, arb, arb]]:
        """(index, u, weight), from the largest u down for ever."""
        for taken, j in enumerate(count(self._top - 1, -1)):
            tick()
            if taken % 4096 == 0:  # a caller keeps a few balls for each, and may take as many again
                foresee_memory(taken * (ctx.prec / 2 + 400))
            yield j, *self._atom(j)

    def node(self, j: int) -> arb:
        return ((j + 0.5) * self.step).exp()

    def below(self, u: arb, moment: int = 0) -> arb:
        """Σ weight exp(v) v^moment over the atoms v below the atom u."""
        power = self.rho + moment
        return self._front * u**power / (power * self.step).expm1()

    def mean_below(self, values: list[arb], at_zero: arb) -> arb:
        """The mean over `below` of a completely monotone function, from its values from that atom upwards."""
        nodes = values[: 2 * _NODES : 2]
        low, high = (sum(map(mul, rule, [*nodes, at_zero])) for rule in self._rules)
        return arb.union(low, high)

    @cached_property
    def _rules(self) -> list[list[arb]]:
        """The weights for the mean of the polynomial through the nodes, and of that through 0 too."""
        points = [*((2 * i * self.step).exp() for i in range(_NODES)), arb(0)]
        means = [self.below(arb(1), k) / self.below(arb(1)) for k in range(_NODES + 1)]
        rules = []
        for n in (_NODES, _NODES + 1):
            powers = arb_mat([[t**k for t in points[:n]] for k in range(n)])
            rules.append(powers.solve(arb_mat(n, 1, means[:n]), nonstop=True, algorithm="precond").entries())
        return rules

    def _atom(self, j: int) -> tuple[arb, arb]:
        u = self.node(j)
        return u, self._front * (self.rho * (j + 0.5) * self.step - u).exp()


@dataclass
class PowerExpectation:
    """E[(1 + rate τ)^-rho; the process leaves through `point` at τ <= time], or its slope in the spot."""

    domain: Domain
    spot: Exact
    point: Exact
    time: Exact
    rate: Exact
    rho: Exact
    order: int = 0

    def __call__(self) -> Enclosure:
        bits = ctx.prec - 12
        with precision(ctx.prec + 12 + math.ceil(math.log2(2 + float(self.rho)))):
            mixture = Mixture(self.rho, bits)
            return self.perpetual(mixture) if self.time == sp.oo else self.truncated(mixture)

    @cached_property
    def upper_bound(self) -> arb | None:
        """The largest weight times Chernoff's bound, at the rate that is best for a Brownian motion."""
        if self.order or self.time == sp.oo or self.domain.own_end(self.point):
            return None
        if not self.domain.reaches_ends:  # it has no solutions beyond the other barrier
            return None
        barriers = (self.point, None) if decide.less(self.point, self.spot) else (None, self.point)
        alone = Domain(self.domain.model, *barriers)
        with precision(KPlane.bits):
            time, way = ball(self.time), alone.solutions.distance(*decide.ascending((self.spot, self.point)))
            rate = ((1 + way * way / (4 * time)) / time).mid()
            chance = exit_bound(partial(exit_value, alone, self.spot, self.point), rate, self.time)
            return (chance * ((1 + ball(self.rate) * time) ** -ball(self.rho)).max(1)).abs_upper()

    def perpetual(self, mixture: Mixture) -> Enclosure:
        total, damped = arb(0), list[arb]()
        at_zero = [self._at_atom(mixture, None, order, total) for order in (0, self.order)]
        for j, u, weight in mixture.atoms():
            value = self._at_atom(mixture, j, self.order, abs(total) / weight)
            total, damped = total + weight * value, [value * (-u).exp(), *damped]
            if u < 1 and j % 4 == 0:
                means = [(-u).exp().union(1) * self._range_below(mixture, j, value, *at_zero)]
                if self.order == 0 and len(damped) >= 2 * _NODES:
                    means.append(mixture.mean_below(damped, at_zero[0]))
                rest = mixture.below(u) * min(means, key=lambda mean: log2(mean.rad()))
                if rest.rad() <= (mixture.tolerance * abs(total + rest)).upper():
                    break
        return Enclosure((total + rest) / (1 + mixture.error), len(damped))

    def truncated(self, mixture: Mixture, contour: Contour | None = None) -> Enclosure:
        """Each exponential is a pole of one transform in time, so one contour serves them all."""
        time, rate, spectral_bound = ball(self.time), ball(self.rate), self._majorant.plane.spectral_bound
        poles: list[_Pole] = []
        stretch = 1 + rate * time
        for j, u, weight in mixture.atoms():
            poles.append(_Pole(j, rate * u, weight, weight * (-rate * u * time).exp()))
            lumped = mixture.below(u, 1) * stretch ** (mixture.rho + 1) * (1 / mixture.rho).max(1)
            if lumped < mixture.tolerance:
                break
        poles.append(_Pole(None, arb(0), mixture.below(u), mixture.below(u)))

        least = self._probability * stretch**-mixture.rho
        tolerance = (
            log2(self._probability * mixture.tolerance / time * (spectral_bound * time).exp()) * LN2 - 4
        )
        contour = contour or choose([Goal(self._majorant, float(self.time), tolerance)])
        total = self._inverse(mixture, contour, poles, least)
        error = mixture.error + error_term("mixture.small_atoms", lumped)
        return Enclosure(total / (1 + error), contour.count)

    def _inverse(
        self, mixture: Mixture, contour: Contour, poles: list[_Pole], least: arb, inner: Sequence[arb] = ()
    ) -> arb:
        """The inverse of the exit transform times the poles' fractions and Σ inner[m] / s^(m + 1)."""
        total = self._trapezoid(contour, poles, least * mixture.tolerance, inner)
        spectral_bound = self._majorant.plane.spectral_bound
        for index, s, weight, _ in poles:
            square = s + spectral_bound
            if square > arb(contour.left) ** 2:  # one too near a line to tell makes the error infinite
                if square < arb(contour.right) ** 2:
                    weight = weight * pole_weight(square.sqrt() - contour.centre, contour.step)
                total += weight * self._at_atom(mixture, index, self.order, least / weight)
        return total

    def _trapezoid(self, contour: Contour, poles: list[_Pole], tolerance: arb, inner: Sequence[arb]) -> arb:
        """The rule's sum for the exit transform times the poles' fractions, and its error."""
        time, spectral_bound, total = ball(self.time), self._majorant.plane.spectral_bound, arb(0)
        nodes = contour.nodes()
        fractions = _Fractions(poles, min((k * k - spectral_bound).abs_lower() for k in nodes), inner)
        for n, k in enumerate(nodes):
            tick("contour", n, contour.count)
            s = k * k - spectral_bound
            weight = fractions(s) * k * (s * time).exp() * (2 * contour.step) / arb.pi()
            allowed = tolerance / abs(weight) / contour.count
            total += (weight * self._transform(lambda k=k: k * k - spectral_bound, self.order, allowed)).real
        lines = [arb(line) ** 2 - spectral_bound for line in (contour.left, contour.centre, contour.right)]
        beyond = (2 * arb(contour.left) * contour.step * contour.count).lower()
        gain = sum(p.residue / min(beyond, *((line - p.s).abs_lower() for line in lines)) for p in poles)
        gain += sum(abs(term) / lines[0] ** (m + 1) for m, term in enumerate(inner))
        error = Job(self._majorant, self.time).rule_error(contour) * gain * (-spectral_bound * time).exp()
        return total + error_term("mixture.contour", error)

    def _range_below(self, mixture: Mixture, j: int, value: arb, ever: arb, at_zero: arb) -> arb:
        """The transform falls with s, and the size of its logarithmic slope in the spot rises."""
        if self.order == 0:
            return value.union(at_zero)
        share = self._at_atom(mixture, j, 0, arb(0)) / ever
        return (value / share).union(at_zero * share)

    def _at_atom(self, mixture: Mixture, j: int | None, order: int, scale: arb) -> arb:
        if j is None:
            return sharp(exit_transform(self.domain, self.spot, self.point, sp.S.Zero, order).ball)
        allowed = scale * mixture.tolerance / 256
        return self._transform(lambda: ball(self.rate) * mixture.node(j), order, allowed).real

    def _transform(self, s: Callable[..., arb | acb], order: int, tolerance: arb) -> acb:
        """The exit transform, to within `tolerance` or to nearly the working precision."""
        bits, allowed = ctx.prec - 16, log2(tolerance)

        def lacks(value: acb) -> float:
            if not value.is_finite():
                return math.inf
            missing = min(shortfall(value, bits), log2(value.rad()) - max(allowed, -1e300))
            return missing if missing < ctx.prec else math.inf

        def compute() -> acb:
            return exit_value(self.domain, self.spot, self.point, Systems(acb(s())), order)

        return escalate(compute, lacks, ctx.prec)

    @cached_property
    def _probability(self) -> arb:
        """The size of the expectation for rho = 0, which sets the tolerances."""
        transform = leaving(self.domain, self.point, Rational.of(1, 0), self.spot, self.order)
        inversion = inverter([(transform, self.time)])
        return abs(sharp(lambda: inversion()[0].ball, 4))

    @cached_property
    def _spectral_bound(self) -> arb:
        return spectral_bound(self.domain, float(self.time)).max(0)

    @cached_property
    def _majorant(self) -> TransformMajorant:
        with precision(KPlane.bits):
            plane = KPlane(self._spectral_bound, float(self.time))
            return TransformMajorant(
                leaving(self.domain, self.point, Rational.of(1), self.spot, self.order), plane
            )


class _Pole(NamedTuple):
    """One exponential, `weight` times exp(-s t). `residue` is its value at the end of the time."""

    atom: int | None
    s: arb
    weight: arb
    residue: arb


class _Fractions:
    """Σ residue / (s - pole) for |s| >= `least`. The many poles near 0 share one series with `inner`."""

    def __init__(self, poles: list[_Pole], least: arb, inner: Sequence[arb]) -> None:
        foresee_memory(ctx.prec**2 / 2)
        self.far, moments, lost = list[_Pole](), [arb(0)] * ctx.prec, arb(0)
        tiny = (sum(pole.residue for pole in poles) * arb(2) ** -ctx.prec / max(len(poles), 1)).upper()
        for pole in poles:
            tick()
            ratio, term, n = pole.s / least, pole.residue, 0
            if not 16 * ratio < 1:
                self.far.append(pole)
                continue
            while term > tiny:
                moments[n], term, n = moments[n] + term, term * ratio, n + 1
            lost += 2 * term
        self.least, self.series = least, acb_poly(moments) + complex_error_term("mixture.near_poles", lost)
        self.series += acb_poly([term / least**m for m, term in enumerate(inner)])

    def __call__(self, s: acb) -> acb:
        return self.series(self.least / s) / s + sum(residue / (s - pole) for _, pole, _, residue in self.far)
