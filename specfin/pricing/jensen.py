"""An Asian call so deep in the money that it is a forward. See docs/bounds/contour.md."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp
from flint import arb, ctx

from specfin.models.wong import Wong
from specfin.numbers.exact import ball
from specfin.numbers.loop import Enclosure, log2
from specfin.pricing.problem import Problem, shared_domains


def as_forward(problem: Problem) -> Enclosure | None:
    """price / multiplier, if the states below an affine payoff's start are too unlikely to matter."""
    if not isinstance(problem.model, Wong) or problem.vanilla != problem or len(problem.payoff) != 1:
        return None
    (piece,) = problem.payoff
    if not (piece.start > 0 and piece.stop == sp.oo and piece.curve == 0):
        return None
    chance = _chance_below(*map(ball, (problem.model.nu, problem.spot, piece.start, problem.time)))
    if not log2(chance) < -ctx.prec / 2:
        return None
    everywhere = replace(problem, payoff=(replace(piece, start=sp.S.Zero),))
    forward = ball(everywhere.transform(shared_domains()).elementary(problem.time))
    error = chance * abs(ball(piece.constant)).max(abs(ball(piece.constant + piece.slope * piece.start)))
    return Enclosure(forward + arb(0, error)) if log2(error) < log2(forward) - ctx.prec + 8 else None


def _chance_below(nu: arb, start: arb, level: arb, time: arb) -> arb:
    """A ceiling for P(X < level): an arithmetic mean is above the geometric one, which is lognormal."""

    def chance(weight: arb, span: arb) -> arb:
        mass = weight + span
        mean = mass.log() + nu * span * (weight + mass) / mass
        variance = 4 * span * (weight * mass + span * span / 3) / (mass * mass)
        return (((mean - level.log()) / (2 * variance).sqrt()).erfc() / 2).abs_upper()

    # A very low level is best ruled out by the first part of the time alone.
    return chance(start, time).min(chance(arb(0), time.min(7 * level)))
