"""Expectations over all time: transforms at a real s. See docs/bounds/passage.md."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from flint import acb, arb, ctx

from specfin.numbers import decide
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.loop import escalate, shortfall
from specfin.solutions.domain import Domain, Systems
from specfin.spectrum import ends, essential
from specfin.spectrum.essential import count_below
from specfin.symbolic.branches import between
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.payoff import leaving
from specfin.transforms.rational import Rational


class Divergent(InputError):
    """An expectation over all time is infinite. The caller knows which term is to blame."""


def exits(domain: Domain) -> list[Exact]:
    """The points at which the process can leave."""
    return [end.point for end in (domain.left, domain.right) if end.absorbs]


def exit_transform(domain: Domain, spot: Exact, point: Exact, s: Exact, order: int = 0) -> LazySum:
    """E[exp(-s τ); the process leaves through `point` at τ], or its derivative in the spot."""
    far = domain.right if point == domain.left.point else domain.left
    if domain.family.killing == 0 and decide.is_zero(s):
        if not ends.attracts(domain, far):
            return LazySum(sp.Integer(1 - order))
        if (power := ends.scale_power(domain)) is not None:
            y = ends.Ray.of(domain)
            found = LazySum.of(lambda: _exit_by_scale(power, y(spot), y(point), y(far.point), order))
            return found * y.sign**order
    if side_of_spectrum(domain, s) < 0:
        raise Divergent("the expectation is infinite")
    chance = _Monotone(domain, s, lambda systems: exit_value(domain, spot, point, systems))
    if order == 0:
        return LazySum.of(chance)

    def log_slope(systems: Systems) -> acb:
        return exit_value(domain, spot, point, systems, 1) / chance.function(systems)

    return LazySum.of(chance).times(_Monotone(domain, s, log_slope))


def _exit_by_scale(power: Exact, spot: Exact, near: Exact, far: Exact, order: int) -> arb:
    part = ball(spot) ** ball(power) if order else ends.power_integral(power, far, spot)
    return part / ends.power_integral(power, far, near)


def exit_value(domain: Domain, spot: Exact, point: Exact, systems: Systems, order: int = 0) -> acb:
    """`exit_transform` on systems. At a barrier it is Hulley and Platen (2008), (4), with no Wronskian."""
    side = -1 if point == domain.left.point else 1
    if domain.own_end(point) and domain.is_solved(side) and not domain.is_solved(-side):
        return _exit_through_series(domain, spot, side, systems, order)
    if domain.own_end(point):
        return leaving(domain, point, Rational.of(1), spot, order).value(systems)
    solution = systems[domain].right if point == domain.lower else systems[domain].left
    return solution(spot, order) / solution(point)


def _exit_through_series(domain: Domain, spot: Exact, side: int, systems: Systems, order: int) -> acb:
    """The exit comes before a level behind the spot, or after it. A series gives the first part."""
    end, other = (domain.right.point, domain.left.point)[::side]
    level = between(*decide.ascending((spot, other)))
    lower, upper = (level, None)[::side]
    near = Domain(domain.model, lower, upper)
    before, behind = (exit_value(near, spot, point, systems) for point in (end, level))
    solution = systems[domain].left if side > 0 else systems[domain].right
    return before * solution(spot, order) / (solution(spot) - behind * solution(level))


def green_value(domain: Domain, spot: Exact, point: Exact, s: Exact) -> LazySum:
    """G_s(spot, point) over the scale density at `point`, for a real s."""
    if domain.family.killing == 0 and decide.is_zero(s):
        return _green_at_zero(domain, spot, point)
    side = side_of_spectrum(domain, s)
    if side < 0:
        raise Divergent("the expectation is infinite")
    kernel = GreenKernel(domain, spot, point)
    if side == 0 and not kernel.value(Systems(acb(ball(s)))).is_finite():
        raise PrecisionError(
            "s is at the very bottom of the spectrum, where the model's solutions degenerate"
        )
    return LazySum.of(_Monotone(domain, s, kernel.value))


def _green_at_zero(domain: Domain, spot: Exact, point: Exact) -> LazySum:
    """The chance of reaching `point`, over the rate at which the process leaves it for good."""
    reach, escape = LazySum(sp.S.One), LazySum()
    sides = (domain.left, 1, (domain.lower, point)), (domain.right, -1, (point, domain.upper))
    for end, sign, barriers in sides:
        if ends.attracts(domain, end):
            side = Domain(domain.model, *barriers)
            escape += exit_transform(side, point, point, sp.S.Zero, 1) * sign
            if decide.compare(point, spot) == sign:
                reach = exit_transform(side, spot, point, sp.S.Zero)
    if not escape:
        raise Divergent("the process is recurrent")
    return reach.times(lambda: 1 / escape.ball())


def mean_exit_time(domain: Domain, spot: Exact, order: int = 0) -> LazySum:
    """The mean time until an undiscounted process leaves, which may be oo.

    With `order` 1 it is the derivative in the spot, which must be on a barrier if there are two exits.
    """
    staying = [end for end in (domain.left, domain.right) if not end.absorbs]
    if len(staying) == 2 or not all(ends.returns_quickly(domain, end) for end in staying):
        return LazySum(sp.oo)
    power = ends.scale_power(domain) if staying and staying[0].is_open else None
    if power is not None and (variance := ends.monomial(domain, domain.family.vol**2)) is not None:
        y = ends.Ray.of(domain)
        return _mean_by_scale(power, *variance, y(exits(domain)[0]), y(spot), order) * y.sign**order

    def survival(systems: Systems) -> acb:
        return (
            1 - order - sum(exit_value(domain, spot, p, systems, order) for p in exits(domain))
        ) / systems.s

    mean = _Monotone(domain, sp.S.Zero, survival)

    def compute() -> arb:
        if essential.continuum(domain) == 0:
            raise PrecisionError(
                "the mean time is finite, but its tail is heavy, and it is then known only for coefficients "
                "that are powers: give a level on the other side too"
            )
        return mean.from_both_sides()

    return LazySum.of(compute)


def _mean_by_scale(
    power: Exact, size: Exact, exponent: Exact, near: Exact, spot: Exact, order: int
) -> LazySum:
    """With vol² = size y^exponent. The slope is the scale density times the speed measure further out."""
    slope = -2 / (size * (1 - exponent - power))
    if decide.equal(exponent, 1):
        return LazySum(slope if order else slope * (spot - near))
    if order:
        return LazySum.of(lambda: ball(spot) ** ball(1 - exponent)) * slope
    return LazySum.of(lambda: ends.power_integral(1 - exponent, near, spot)) * slope


def stationary_density(domain: Domain, point: Exact) -> LazySum:
    """The long-run density of an undiscounted process, times vol² / 2 at `point`: 0 unless it settles."""
    if not all(ends.returns_quickly(domain, end) for end in (domain.left, domain.right)):
        return LazySum()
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

    return LazySum.of(compute)


def growing_solution(domain: Domain, side: int, spot: Exact, s: Exact, shift: Exact, order: int = 0) -> arb:
    """x + shift, which solves G u = s u, less what falls towards `side` and meets the other end's condition.

    That is a multiple of the solution that rises there, and the Wronskians give it without cancellation.
    """
    system = domain.solutions.at(acb(ball(s)))
    rising, falling = (system.left, system.right)[::side]
    point = side * decide.greatest(side * spot, -side * shift)  # both terms are positive
    if domain.own_end(point):
        point = between(*decide.ascending((point, side * sp.oo)))
    wronskian = side * (falling(point) - ball(point + shift) * falling(point, 1))
    return (rising(spot, order) * wronskian / (domain.solutions.scale(point) * system.wronskian)).real


def side_of_spectrum(domain: Domain, s: Exact) -> int:
    """1 if s is right of the spectrum of G, -1 if transforms diverge there, 0 if it may be the edge."""
    bottom = domain.model.substitute(domain.family.bottom)
    if (height := decide.compare(s, -bottom)) > 0:
        return 1
    if domain.reflect and height == 0 and decide.equal(s, 0):
        return 0
    if (edge := essential.continuum(domain)) is not None and decide.equal(edge, -s):
        # A barrier may remove every bound state, and without formulas `bottom` is only a bound.
        is_sharp = domain.has_formulas and (domain.lower, domain.upper) == (None, None)
        if height == 0 or (not is_sharp and count_below(domain, -s) == 0):
            return 0
    return 1 if essential.is_below(domain, -s) else -1


@dataclass
class _Monotone:
    """The value at `s` of a function that is monotone right of the spectrum."""

    domain: Domain
    s: Exact
    function: Callable[[Systems], acb]
    _room: Exact = sp.S.Zero  # s can fall by this much and stay right of the spectrum

    def __call__(self) -> arb:
        found = self._at(self.s)
        return (
            found
            if found.is_finite() or side_of_spectrum(self.domain, self.s) == 0
            else self.from_both_sides()
        )

    def from_both_sides(self) -> arb:
        """For an s at which the formula degenerates."""
        step, bits = sp.S.Half**ctx.prec, ctx.prec
        if step > self._room:
            if not _is_below_spectrum(self.domain, step - self.s):
                return arb.nan()
            self._room = step

        def lacks(sides: list[arb]) -> float:
            """Each degenerate factor costs as many bits as the step has. A side may also be exactly 0."""
            return max(shortfall(side, bits - 8) for side in sides) if ctx.prec < 8 * bits else 0

        return arb.union(*escalate(lambda: [self._at(self.s + h) for h in (-step, step)], lacks, 3 * bits))

    def _at(self, s: Exact) -> arb:
        return self.function(Systems(acb(ball(s)))).real


def _is_below_spectrum(domain: Domain, level: Exact) -> bool:
    if decide.less(level, domain.model.substitute(domain.family.bottom)):
        return True
    edge = essential.continuum(domain)
    if domain.reflect or (edge is not None and decide.at_most(edge, level)):
        return False
    return count_below(domain, level) == 0
