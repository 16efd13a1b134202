"""Expectations over all time: transforms at a real s. See docs/bounds/passage.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import sympy as sp
from flint import acb, arb

from specfin.numbers.context import precision
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.spectral import feller, spectrum
from specfin.spectral.ceiling import Plane
from specfin.spectral.green import Domain, Frames
from specfin.spectral.kernel import GreenKernel
from specfin.spectral.majorant import Majorant
from specfin.spectral.payoff import leaving
from specfin.spectral.quantity import Quantity
from specfin.spectral.rational import Rational
from specfin.spectral.reflected import ReflectedDomain
from specfin.spectral.residue import principal_part
from specfin.spectral.transform import Term, Transform


class Divergent(InputError):
    """An expectation over all time is infinite. The caller knows which term is to blame."""


def exits(domain: Domain) -> list[Exact]:
    """The points at which the process can leave."""
    return [sp.sympify(end.point) for end in (domain.left, domain.right) if end.absorbs]


def exit_transform(domain: Domain, spot: Exact, point: Exact, s: Exact, order: int = 0) -> Quantity:
    """E[exp(-s τ); the process leaves through `point` at τ], or its derivative in the spot."""
    far = domain.right if point == domain.left.point else domain.left
    if s == 0 and domain.family.killing == 0:
        if not feller.attracts(domain, far):
            return Quantity(sp.Integer(1 - order))
        if (power := feller.scale_power(domain)) is not None:
            return Quantity.of(lambda: _exit_by_scale(power, spot, point, far.point, order))
    if side_of_spectrum(domain, s) < 0:
        raise Divergent("the expectation is infinite")
    transform = leaving(domain, point, Rational.of(1, s), spot, order)
    return _at(domain, s, lambda frames: exit_value(domain, spot, point, frames, order), transform)


def _exit_by_scale(power: Exact, spot: Exact, near: Exact, far: Exact, order: int) -> arb:
    part = ball(spot) ** ball(power) if order else feller.power_integral(power, far, spot)
    return part / feller.power_integral(power, far, near)


def exit_value(domain: Domain, spot: Exact, point: Exact, frames: Frames, order: int = 0) -> acb:
    """`exit_transform` on frames. At a barrier it is Hulley and Platen (2008), (4), with no Wronskian."""
    if domain.own_end(point):
        return leaving(domain, point, Rational.of(1), spot, order).value(frames)
    solution = frames[domain].right if point == domain.lower else frames[domain].left
    return solution(spot, order) / solution(point)


def green_value(domain: Domain, spot: Exact, point: Exact, s: Exact) -> Quantity:
    """G_s(spot, point) over the scale density at `point`, for a real s."""
    if s == 0 and domain.family.killing == 0:
        return _green_at_zero(domain, spot, point)
    side = side_of_spectrum(domain, s)
    if side < 0:
        raise Divergent("the expectation is infinite")
    kernel = GreenKernel(domain, spot, point)
    if side == 0 and not kernel.value(Frames(acb(ball(s)))).is_finite():
        raise PrecisionError(
            "s is at the very bottom of the spectrum, where the model's solutions degenerate"
        )
    return _at(domain, s, kernel.value, Transform([Term(Rational.of(1, s), (kernel,))]))


def _green_at_zero(domain: Domain, spot: Exact, point: Exact) -> Quantity:
    """The chance of reaching `point`, over the rate at which the process leaves it for good."""
    reach, escape = Quantity(sp.S.One), Quantity()
    sides = (domain.left, 1, (domain.lower, point)), (domain.right, -1, (point, domain.upper))
    for end, sign, barriers in sides:
        if feller.attracts(domain, end):
            side = Domain(domain.model, *barriers)
            escape += exit_transform(side, point, point, sp.S.Zero, 1) * sign
            if sign * (point - spot) > 0:
                reach = exit_transform(side, spot, point, sp.S.Zero)
    if not escape:
        raise Divergent("the process is recurrent")
    return reach.times(lambda: 1 / escape.ball())


def mean_exit_time(domain: Domain, spot: Exact, order: int = 0) -> Quantity:
    """The mean time until an undiscounted process leaves, which may be oo, or its derivative in the spot."""
    staying = [end for end in (domain.left, domain.right) if not end.absorbs]
    if len(staying) == 2 or not all(feller.returns_quickly(domain, end) for end in staying):
        return Quantity(sp.oo)
    power, variance = feller.scale_power(domain), feller.monomial(domain, domain.family.vol**2)
    if staying and staying[0].kind == "natural" and power is not None and variance is not None:
        return _mean_by_scale(power, *variance, exits(domain)[0], spot, order)
    # The transform of the exit time, over s², is 1 / s² - mean / s + ...
    parts = (leaving(domain, point, Rational.of(-1, 0, 0), spot, order) for point in exits(domain))
    return Quantity.of(_residue(domain, sum(parts, Transform()), sp.S.Zero))


def _mean_by_scale(
    power: Exact, size: Exact, exponent: Exact, near: Exact, spot: Exact, order: int
) -> Quantity:
    """With vol² = size x^exponent. The slope is the scale density times the speed measure further out."""
    slope = -2 / (size * (1 - exponent - power))
    if exponent == 1:
        return Quantity(slope if order else slope * (spot - near))
    if order:
        return Quantity.of(lambda: ball(spot) ** ball(1 - exponent)) * slope
    return Quantity.of(lambda: feller.power_integral(1 - exponent, near, spot)) * slope


def stationary_density(domain: Domain, point: Exact) -> Quantity:
    """The long-run density of an undiscounted process, times vol² / 2 at `point`: 0 unless it settles."""
    if not all(feller.returns_quickly(domain, end) for end in (domain.left, domain.right)):
        return Quantity()
    # The speed measure of a stretch is the fall in (the slope of the mean exit time) / scale across it.
    model, lower, upper = domain.model, domain.lower, domain.upper
    sides = [Domain(model, lower, upper)]
    if lower is None and upper is None:
        sides = [Domain(model, None, point), Domain(model, point, None)]
    slopes = [
        (side, barrier, mean_exit_time(side, barrier, 1) * sign)
        for side in sides
        for barrier, sign in ((side.lower, 1), (side.upper, -1))
        if barrier is not None
    ]

    def compute() -> arb:
        mass = sum(slope().ball / side.solutions.scale(barrier) for side, barrier, slope in slopes)
        return 1 / (mass * sides[0].solutions.scale(point))

    return Quantity.of(compute)


def side_of_spectrum(domain: Domain, s: Exact) -> int:
    """1 if s is right of the spectrum of G, -1 if transforms diverge there, 0 if it may be the edge."""
    bottom = domain.model.substitute(domain.family.bottom)
    if s + bottom > 0:
        return 1
    if isinstance(domain, ReflectedDomain):
        if s == bottom == 0:
            return 0
        raise InputError(f"with a reflecting barrier, a real s must be above {-bottom}", "s")
    if s + bottom == 0 and spectrum.continuum(domain) == bottom:
        return 0
    return 1 if spectrum.is_below(domain, -s) else -1


def _at(domain: Domain, s: Exact, value: Callable[[Frames], acb], over_pole: Transform) -> Quantity:
    """`value` at s. Where the model's solutions degenerate there, it is the residue of `over_pole`."""
    residue = _residue(domain, over_pole, s)

    def compute() -> arb:
        found = value(Frames(acb(ball(s)))).real
        return found if found.is_finite() or side_of_spectrum(domain, s) == 0 else residue()

    return Quantity.of(compute)


def _residue(domain: Domain, transform: Transform, pole: Exact) -> Callable[[], arb]:
    @cache
    def majorant() -> Majorant:
        with precision(Plane.bits):
            for time in (8.0**n for n in range(-1, 40)):
                floor = spectrum.floor(domain, time)
                if (margin := floor + ball(pole)) > 0:
                    return Majorant(transform, Plane(floor, 1 / float(margin)))
        raise PrecisionError(f"could not separate {pole} from the spectrum")

    return lambda: principal_part(majorant(), pole, -math.inf)[0]
