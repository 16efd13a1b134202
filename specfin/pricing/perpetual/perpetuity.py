"""Claims of infinite maturity: the limit of the price. See docs/bounds/passage.md."""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy as sp
from flint import acb, arb

from specfin.claims.problem import Problem
from specfin.models.boundaries import known_class, proved_class
from specfin.models.family import End, never_negative
from specfin.numbers import decide
from specfin.numbers.decide import at_most, equal, less
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.result import Result
from specfin.solutions.domain import Domain
from specfin.solutions.unbroken import require_unbroken
from specfin.spectrum import ends as feller
from specfin.symbolic import limits
from specfin.symbolic.symbols import x
from specfin.transforms.longrun import (
    Divergent,
    exit_transform,
    exits,
    growing_solution,
    mean_exit_time,
    side_of_spectrum,
)
from specfin.transforms.payoff import Piece
from specfin.transforms.sources.source import reaches


@dataclass(frozen=True)
class Perpetuity:
    """A problem whose time is infinite. No inversion is left to do, so every method gives the same."""

    problem: Problem
    discounted: bool = True

    def solve(self, digits: int, method: str) -> Result:
        return self.value().solve(digits, method)

    def value(self, order: int = 0) -> LazySum:
        """The limit of the price, or with `order` 1, of its derivative in the spot."""
        problem = self.problem
        if problem.is_hit and problem.knock_in:
            problem = problem.vanilla
        simple = replace(problem, time=sp.S.One).simplified()
        rate = problem.rate if self.discounted else sp.S.Zero
        try:
            if isinstance(simple, Problem):
                limit = _knocked_in if simple.knock_in else _knocked_out
                return limit(simple, rate, order) * simple.factor
            if order or simple == 0 or problem.is_hit:
                return LazySum(simple * (1 - order))
            # The process has been absorbed already.
            return _kept(LazySum(simple), rate + problem.rate_at(problem.aligned().spot))
        except Divergent:
            raise InputError("the price grows without bound with the maturity", "maturity") from None


def _knocked_in(problem: Problem, rate: Exact, order: int) -> LazySum:
    """The chance of each barrier, discounted, times the vanilla's limit there."""
    domain = Domain(problem.model, problem.lower, problem.upper)
    if _leaves_for_sure(domain) and at_most(0, rate):
        return _knocked_out(problem.vanilla, rate, order)
    total = LazySum()
    for barrier in (problem.lower, problem.upper):
        if barrier is not None and (onward := _knocked_out(replace(problem.vanilla, spot=barrier), rate, 0)):
            reach = exit_transform(domain, problem.spot, barrier, rate, order)
            total += reach.times(onward.ball)
    return total


def _knocked_out(problem: Problem, rate: Exact, order: int) -> LazySum:
    domain, spot = Domain(problem.model, problem.lower, problem.upper), problem.spot
    require_unbroken(domain)
    if _leaves_for_sure(domain) and rate == 0 and problem.rebates[0] == problem.rebates[1]:
        return LazySum(problem.rebates[0] * (1 - order))
    total = LazySum()
    for barrier, amount in zip((problem.lower, problem.upper), problem.rebates, strict=True):
        if barrier is not None and amount != 0:
            total += exit_transform(domain, spot, barrier, rate, order) * amount
    if not problem.payoff and problem.absorbed == 0:
        return total
    if not _is_always_discounted(domain, rate):
        total += _kept(_settled_part(problem, domain, rate, order), rate)
    total += _growing_part(problem, domain, rate, order)
    for end in (domain.left, domain.right):
        if not (end.absorbs or _fades_at(problem, domain, end, rate)):
            raise _unknown(f"what is paid near {end.point} may not die away")
    return total


def _is_always_discounted(domain: Domain, rate: Exact) -> bool:
    """Whether the whole rate stays above a positive number, so that a bounded payoff dies away."""
    least, rest = domain.model.substitute(domain.family.killing).as_independent(x, as_Add=True)
    if any(end.rate is not None and not less(0, rate + end.rate) for end in (domain.left, domain.right)):
        return False
    return less(0, rate + least) and (rest == 0 or never_negative(rest, domain.family.left))


def _leaves_for_sure(domain: Domain) -> bool:
    """Whether the chances of two barriers add up to exactly 1, as two balls could never show."""
    return None not in (domain.lower, domain.upper) and domain.family.killing == 0


def _fades_at(problem: Problem, domain: Domain, end: End, rate: Exact) -> bool:
    """Whether the payoff near an end adds nothing to the limit but its settled and growing parts."""
    point = end.point
    touching = [piece for piece in problem.payoff if point in (piece.start, piece.stop)]
    curve = sum((piece.curve for piece in touching), sp.S.Zero)
    if domain.family.affine_drift is None:
        curve += sum(piece.slope * x for piece in touching)
    # Where the speed measure is finite, so is the norm of a bounded payoff.
    is_gentle = end.admits_start or never_negative(
        problem.model.substitute(domain.family.killing) + rate, domain.left
    )
    if is_gentle and limit_at(curve, domain, end) is not None:
        return True
    paid = curve + sum(piece.constant for piece in touching)
    return paid == 0 or reaches(domain, paid, point)


def _kept(settled: LazySum, rate: Exact) -> LazySum:
    """The limit of an amount that has stopped changing, discounted at a constant rate."""
    if settled and less(rate, 0):
        raise Divergent("the discount factor grows")
    return settled if equal(rate, 0) else LazySum()


def _chance_of_no_rate(domain: Domain, slope: sp.Expr, spot: Exact, order: int) -> arb:
    """The discounted chance that a short rate sinks to 0 for good, or its derivative: Lewis (1998), (3.13).

    The Wronskian is phi times psi' / scale at 0, where the latter tends to `slope`.
    """
    system = domain.solutions.at(acb(0))
    return (system.right(spot, order) * domain.evaluate(slope) / system.wronskian).real


def _settled_part(problem: Problem, domain: Domain, rate: Exact, order: int) -> LazySum:
    """The limit of the expected payoff, undiscounted and without its growing part."""
    spot, ends = problem.spot, [end for end in (domain.left, domain.right) if feller.attracts(domain, end)]
    amounts = {end.point: _paid_at(problem, domain, end) for end in ends}
    if domain.lower is None and (slope := problem.model.capabilities.sinking_slope) is not None:
        # On the edge the rate keeps coming back from near 0, and the discount wins in the end.
        amount = _paid_at(problem, domain, domain.left) * int(domain.left in ends)
        return LazySum.of(lambda: _chance_of_no_rate(domain, slope, spot, order)) * amount
    if domain.family.killing != 0:
        if any(amount != 0 for amount in amounts.values()):
            raise _unknown("the process may end where its discount rate vanishes")
    elif not ends:
        if (constant := _constant(problem, domain)) is None:
            raise _unknown("the process is recurrent and the payoff is not constant")
        return LazySum(constant * (1 - order))
    total = LazySum()
    if len(decide.distinct(amounts.values())) == 1:
        total = LazySum(next(iter(amounts.values())) * (1 - order))
    elif amounts:
        # Go by the end that the process can reach, if there is one; the other has the rest of the chance.
        near, far = sorted(ends, key=lambda end: not end.absorbs)
        paid, otherwise = amounts[near.point], amounts[far.point]
        if not near.absorbs:
            raise _unknown("the process may drift away to either end")
        chance = exit_transform(domain, spot, near.point, sp.S.Zero, order)
        total = chance * (paid - otherwise) + LazySum(otherwise * (1 - order))
    # What is left dies away as the bottom of the spectrum does.
    if not total and (less(rate, 0) or domain.family.killing != 0):
        side = side_of_spectrum(domain, rate)
        if side < 0 and len(exits(domain)) == 2:
            raise Divergent("the discount factor outgrows the chance of a payment")
        if side <= 0:
            raise _unknown("the discount rate is at or past the bottom of the spectrum")
    return total


def _growing_part(problem: Problem, domain: Domain, rate: Exact, order: int) -> LazySum:
    """What the payoff's slope at an infinite end is worth, by stopping the martingale of an affine drift."""
    slopes = [(end, _tail(problem, domain, end).slope) for end in (domain.left, domain.right) if end.is_open]
    slopes = [(end, slope) for end, slope in slopes if slope != 0]
    if domain.family.killing != 0 or not slopes:
        return LazySum()
    sides = {domain.left: -1, domain.right: 1}
    if any(known_class(problem.model, sides[e]) != "natural" for e, _ in slopes):
        raise _unknown("the payoff is unbounded, and the end is not proved to be natural")
    if domain.family.affine_drift is None:
        if any(decide.is_infinite(end.point) for end, _ in slopes):
            raise _unknown("the payoff is unbounded and the drift is not affine")
        return LazySum()
    spot = problem.spot
    intercept, growth = (problem.model.substitute(part) for part in domain.family.affine_drift)
    if less(growth, rate):
        return LazySum()
    # With no growth any shift serves, and this one leaves nothing on the paths that tend to a finite end.
    origin = next((end.point for end in sides if decide.is_finite(end.point)), sp.S.Zero)
    shift = -origin if equal(growth, 0) else intercept / growth
    if at_most(0, growth) or intercept != 0:
        slopes = [(end, slope) for end, slope in slopes if decide.is_infinite(end.point)]
    if at_most(growth, 0):
        # The mean does not grow, so it counts only at an end that attracts when x is the unit of account.
        weight = (x + shift) ** -2
        slopes = [
            (end, slope)
            for end, slope in slopes
            if less(0, sides[end] * intercept) or feller.integrable(domain, end, weight, 1)
        ]
    if not slopes:
        return LazySum()
    feller.require_unreached(domain, "the limit at an infinite time")
    (far, slope), *others = slopes
    side, near = sides[far], domain.right if far is domain.left else domain.left
    if others or decide.is_infinite(near.point) or (less(growth, 0) and intercept != 0):
        raise _unknown("no martingale at this rate gives the payoff's mean")
    is_pushed_out = equal(growth, 0) and less(0, side * intercept)
    if less(rate, growth) or (is_pushed_out and mean_exit_time(domain, spot).exact == sp.oo):
        raise Divergent("the underlying outgrows the discount")
    reflects = near.kind == "reflecting"  # its local time pushes the martingale out
    if reflects and at_most(growth, 0):
        raise _unknown("no martingale at this rate gives the payoff's mean")
    if less(0, growth) and (reflects or any(not equal(point, -shift) for point in exits(domain))):
        return LazySum.of(lambda: growing_solution(domain, side, spot, rate, shift, order)) * slope
    total = LazySum(sp.S.One if order else spot + shift)
    for point in exits(domain):
        if not equal(point, -shift):
            total += exit_transform(domain, spot, point, rate, order) * -(point + shift)
    if equal(growth, 0) and intercept != 0:
        total += mean_exit_time(domain, spot, order) * intercept
    return total * slope


def _tail(problem: Problem, domain: Domain, end: End) -> Piece:
    """The payoff next to an end, which must be affine if the end is infinite."""
    touching = [piece for piece in problem.payoff if end.point in (piece.start, piece.stop)]
    limit = limit_at(sum((piece.curve for piece in touching), sp.S.Zero), domain, end)
    if limit is None:
        raise _unknown(f"the payoff has no known finite limit at {end.point}")
    constant = limit + sum(piece.constant for piece in touching)
    return Piece(constant=constant, slope=sum((piece.slope for piece in touching), sp.S.Zero))


def limit_at(curve: sp.Expr, domain: Domain, end: End) -> Exact | None:
    """A curve's limit at an end, if it is proved to have a finite one."""
    limit = limits.limit(curve, x, end.point, 1 if end is domain.left else -1) if curve.has(x) else curve
    return limit if limit is not None and decide.is_finite(limit) else None


def _paid_at(problem: Problem, domain: Domain, end: End) -> Exact:
    if end.absorbs:
        return problem.absorbed_at(end.point) if domain.own_end(end.point) else sp.S.Zero
    proved_class(problem.model, -1 if end is domain.left else 1, "the limit at an infinite time")
    tail = _tail(problem, domain, end)
    amount = tail.constant + (tail.slope * end.point if decide.is_finite(end.point) else 0)
    return sp.S.Zero if equal(amount, 0) else amount


def _constant(problem: Problem, domain: Domain) -> Exact | None:
    whole = Piece(domain.left.point, domain.right.point, problem.payoff[0].constant)
    return whole.constant if problem.payoff == (whole,) else None


def _unknown(reason: str) -> InputError:
    return InputError(f"the limit at an infinite time is not known, as {reason}", "maturity")
