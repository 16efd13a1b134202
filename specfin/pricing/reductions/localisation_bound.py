"""What far barriers change in a price. The proof is in docs/bounds/localisation.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import pairwise

import sympy as sp
from flint import acb, arb

from specfin.claims.problem import Domains, Problem
from specfin.inversion.contour.plan import saddle
from specfin.inversion.contour.probe import lowest
from specfin.models.base import Model
from specfin.models.family import Family
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.decide import absolute, at_most, greatest, less
from specfin.numbers.exact import Exact, ball
from specfin.spectrum.potential import Potential, has_normal_form, normal_form
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.growth import TailRegion, Unbounded
from specfin.symbolic.symbols import x
from specfin.transforms import wkb
from specfin.transforms.exit_bound import exit_bound
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import BALLS, FLOATS, KPlane
from specfin.transforms.payoff import Piece
from specfin.transforms.rational import Rational
from specfin.transforms.transform import Term, Transform

Region = tuple[Exact, Exact]

_CELLS = 8
_STRONG = 30  # e-folds of a drift over the whole time
_MOST_LOSS = 6  # in the logarithm of a chance: a region has about so much to spare


def is_provable(problem: Problem) -> bool:
    """Whether the problem has an a priori bound."""
    family = problem.model.family
    if not _is_nonnegative(family) or (_growth(family) is None and any(p.slope != 0 for p in problem.payoff)):
        return False
    return not problem.absorbed.has(x) and all(
        _height(problem, piece).is_finite() for piece in problem.payoff
    )


def localisation_errors(
    problems: Sequence[Problem], region: Region, spot: Exact, domains: Domains, bits: int
) -> list[arb]:
    """What a region changes in price / multiplier at `spot`: the chance to leave times an a priori bound."""
    first = problems[0]
    domain = domains(first.model, *barriers(first.model, region))
    with precision(64):
        chances = {
            edge: _chance(GreenKernel(domain, spot, edge, 0, 1), first.time, bits)
            for edge, barrier in zip(region, (first.lower, first.upper), strict=True)
            if is_inner(edge) and (first.knock_in or edge != barrier)
        }
        errors = (
            sum((chance * _a_priori_bound(p, edge) for edge, chance in chances.items()), arb(0))
            for p in problems
        )
        return [error.abs_upper() for error in errors]


def is_within(point: Exact, region: Sequence[Exact]) -> bool:
    return at_most(region[0], point) and at_most(point, region[1])


def is_inner(point: Exact | None) -> bool:
    return point is not None and less(sp.S.Zero, point) and less(point, sp.oo)


def barriers(model: Model, region: Region) -> tuple[Exact | None, Exact | None]:
    """The edges that are not ends of the model's own."""
    ends = model.family.left.point, model.family.right.point
    low, high = (
        None if edge == end or decide.is_infinite(edge) else edge
        for edge, end in zip(region, ends, strict=True)
    )
    return low, high


def _chance(exit_through: GreenKernel, maturity: Exact, bits: int) -> arb:
    """Chernoff's bound exp(c time) E[exp(-c tau)], at about the best c."""
    time = ball(maturity)
    if (brownian := _brownian_chance(exit_through, time)) is not None:
        return brownian

    def bound(rate: float) -> arb:
        return exit_bound(exit_through.value, (arb(rate) / time).mid(), maturity)

    rate, span = 0.7 * bits, float(time)
    if steep := _along_drift(exit_through, time):  # steps would be many, so this bound steers or serves
        return steep[1] if steep[1].log() < -rate else steep[1].min(bound(steep[0] * span))
    first = bound(rate)
    # For a Brownian motion the best bound is exp(-rate), and this near it no other rate gains much.
    if 0 < -float(first.log()) - rate < 4 * math.sqrt(rate):
        return first
    transform = Transform([Term(Rational.of(1), (exit_through,))])
    best = lowest(transform, KPlane(arb(0), span), span, math.sqrt(rate / span))
    return first.min(bound(best.kappa**2 * span))


def _along_drift(exit_through: GreenKernel, time: arb) -> tuple[float, arb] | None:
    """Under a strong drift, the best c for the WKB majorant, and the bound that this gives."""
    domain, span = exit_through.domain, float(time)
    if not has_normal_form(domain.family):
        return None
    tilt = domain.evaluate(normal_form(domain.family).tilt, exit_through.x)
    plane = KPlane(arb(0), span)
    if not (tilt * tilt * time > _STRONG and (majorant := wkb.of_kernel(plane, exit_through))):
        return None
    kappa, _ = saddle(lambda k: k * k * span + majorant.on_axis(k, FLOATS), plane)
    return kappa**2, (arb(kappa) ** 2 * time + majorant.on_axis(kappa, BALLS)).exp().upper()


def _brownian_chance(exit_through: GreenKernel, time: arb) -> arb | None:
    """That of a Brownian motion with the steepest drift, which needs no steps. None if it may be loose."""
    domain, spot, edge = exit_through.domain, exit_through.x, exit_through.y
    family = domain.family
    if domain.lower is None or domain.upper is None or not has_normal_form(family):
        return None
    potential, low, high = Potential(domain), ball(domain.lower), ball(domain.upper)
    knots = (low + (high - low) * j / _CELLS for j in range(_CELLS + 1))
    cells = [acb(left.union(right)) for left, right in pairwise(knots)]
    tilt, killing = (
        reduce(arb.union, (potential.value(sp.sympify(part), cell) for cell in cells))
        for part in (potential.form.tilt, family.killing)
    )
    tilt, way = tilt * decide.compare(edge, spot), domain.solutions.distance(spot, edge)
    steepest = tilt.upper().max(0)
    gap, loss = way - 2 * steepest * time, way * (steepest - tilt) + killing * time
    return (-gap * gap / (4 * time)).exp().upper() if gap > 0 and loss < _MOST_LOSS else None


def _a_priori_bound(problem: Problem, point: Exact) -> arb:
    """An upper bound for the claim's value over its multiplier at `point`, at any time up to maturity."""
    time = ball(problem.time)
    bound = abs(ball(problem.absorbed)) + sum(_height(problem, piece) for piece in problem.payoff)
    bound += sum(abs(ball(amount)) for amount in problem.rebates) * (ball(problem.rate).max(0) * time).exp()
    if slope := sum(absolute(piece.slope) for piece in problem.payoff):
        level, rate = (ball(problem.model.substitute(c)).max(0) for c in _growth(problem.model.family) or ())
        bound += ball(slope) * (ball(point) + level * time) * (rate * time).exp()
    return bound


def _height(problem: Problem, piece: Piece) -> arb:
    """An upper bound for |constant + curve| on a piece: not finite if none is found."""
    height, curve = abs(ball(piece.constant)), problem.model.substitute(piece.curve)
    if curve == 0:
        return height
    stop = piece.stop if decide.is_finite(piece.stop) else 2 * greatest(piece.start, problem.spot)
    near = abs(acb(compile_function(curve, (x,))(acb(ball(piece.start).union(ball(stop))))))
    try:
        return height + near + (0 if stop == piece.stop else abs(TailRegion(stop, sp.oo).span(curve)))
    except Unbounded:
        return arb.pos_inf()


@lru_cache(maxsize=64)
def _growth(family: Family) -> tuple[sp.Expr, sp.Expr] | None:
    """(b0, b1) if the drift is at most b0 + b1 x, and no local time at the origin adds to it."""
    drift = family.drift
    if not drift.is_polynomial(x) or family.left.inverse_scale != 0:
        return None
    level, rate = drift.subs(x, 0), drift.diff(x).subs(x, 0)
    excess = sp.expand(drift - level - rate * x).subs(x, sp.Dummy(positive=True))
    return (level, rate) if decide.is_nonpositive(excess) else None


@lru_cache(maxsize=64)
def _is_nonnegative(family: Family) -> bool:
    """Whether the state and the killing rate are never negative."""
    killing = family.killing.subs(x, sp.Dummy(positive=True))
    return family.left.point == 0 and bool(decide.is_nonnegative(killing))
