"""Claims without barriers on a short rate such as CIR's, from its chi-square law at maturity."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import cast

import sympy as sp
from flint import arb, arb_series, ctx

from specfin.claims.problem import Problem
from specfin.models.capabilities import ChiSquareBond, ForwardChiSquare
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.decide import at_most
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball, scalar
from specfin.numbers.loop import Enclosure, log2
from specfin.pricing.closed_form import chi_square
from specfin.pricing.closed_form.terms import greeks_from, terms_of
from specfin.transforms.payoff import Piece

_TOO_FAST = "the payoff grows too fast"
_HIGHEST_POWER = 12


def covers(problem: Problem) -> bool:
    return isinstance(problem.model.capabilities.law, ForwardChiSquare)


def refusal(problem: Problem) -> str | None:
    if problem.lower is not None or problem.upper is not None:
        return "this model has no closed form with a barrier"
    for piece in problem.payoff:
        terms = terms_of(piece)
        if terms is None or any(power not in range(_HIGHEST_POWER + 1) for _, power, _ in terms):
            return "it needs a payoff that is piecewise a sum of exponentials times polynomials"
        if any(rate != 0 and at_most(rate * _bond(problem).scale, -1) for *_, rate in terms):
            return _TOO_FAST
    return chi_square.refusal(partial(_work, problem))


def cost(problem: Problem, digits: int) -> float:
    return chi_square.cost(partial(_work, problem), digits)


def values(problem: Problem, greeks: bool) -> list[Enclosure]:
    bond = _bond(problem)
    size = log2(2 + ball(bond.shape) + ball(bond.carry) * ball(problem.spot))
    with precision(ctx.prec + 16 + math.ceil(2 * size)):
        # The derivative of a mean in the Poisson centre is its difference in the shape.
        laws = [replace(bond, shape=bond.shape + extra) for extra in range(3 if greeks else 1)]
        means = [arb(0)] * len(laws)
        for piece in problem.payoff:
            for coefficient, power, rate in terms_of(piece) or ():
                for i, law in enumerate(laws):
                    means[i] += ball(coefficient) * _partial_mean(law, problem.spot, piece, power, rate)
        found = _with_greeks(problem, bond, *means) if greeks else means
        discount = _worth(bond, problem.spot)
        return [Enclosure(discount * value * ball(problem.factor)) for value in found]


def density(problem: Problem, point: Exact) -> arb:
    bond = _bond(problem)
    centre, scale = ball(bond.carry) * ball(problem.spot), ball(bond.scale)
    return (
        _worth(bond, problem.spot)
        * chi_square.density(scalar(bond.shape), centre, ball(point) / scale)
        / scale
    )


def _worth(bond: ChiSquareBond, spot: Exact) -> arb:
    return (ball(bond.level) - ball(bond.duration) * ball(spot)).exp()


def _with_greeks(problem: Problem, bond: ChiSquareBond, mean: arb, second: arb, third: arb) -> list[arb]:
    """The price and its Greeks over the bond, from the means at three shapes in a row."""
    carry, duration = ball(bond.carry), ball(bond.duration)
    slope, curvature = carry * (second - mean), carry**2 * (third - 2 * second + mean)
    delta, gamma = slope - duration * mean, curvature - duration * (2 * slope - duration * mean)
    return greeks_from(problem, arb_series([mean, delta, gamma / 2], 3), greeks=True)


def _partial_mean(bond: ChiSquareBond, spot: Exact, piece: Piece, power: Exact, rate: Exact) -> arb:
    """E[r^power exp(-rate r); r in the piece]. The exponential only shrinks the law's scale and centre."""
    scale, centre, shape = ball(bond.scale), ball(bond.carry) * ball(spot), ball(bond.shape)
    if (stretch := 1 + ball(rate) * scale) <= 0:
        raise PrecisionError(_TOO_FAST)
    shrink = 1 / stretch
    front = shrink**shape * (centre * (shrink - 1)).exp()
    scale, centre = scale * shrink, centre * shrink

    def chance(extra: int) -> arb:
        (whole, tail), (other_whole, other_tail) = (
            chi_square.survival(scalar(bond.shape + extra), centre, ball(point) / scale)
            if decide.is_finite(point)
            else (0, arb(0))
            for point in (piece.start, piece.stop)
        )
        return (whole - other_whole) + (tail - other_tail)

    n = int(power)  # in the Poisson mixture of gamma laws, r^n raises each shape by n
    weights = (math.comb(n, k) * (shape + k).rising(n - k) * centre**k for k in range(n + 1))
    return front * scale**n * sum(weight * chance(n + k) for k, weight in enumerate(weights))


def _bond(problem: Problem) -> ChiSquareBond:
    return cast(ForwardChiSquare, problem.model.capabilities.law).bond(problem.time)


def _work(problem: Problem, bits: int) -> float:
    points = {p for piece in problem.payoff for p in (piece.start, piece.stop)} - {sp.S.Zero, sp.oo}
    if not points:
        return 0
    bond = _bond(problem)
    law = ball(bond.shape), ball(bond.carry) * ball(problem.spot)
    return sum(3 * chi_square.work(*law, ball(point / bond.scale), bits) for point in points)
