"""A power's part of a barrier claim, where the drift has carried the state away from the noise.

The series of `transforms/sources/outflow.py` stands in for it. See docs/bounds/sources.md, Lemma S10.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp
from flint import arb

from specfin.claims.problem import Domains, Problem
from specfin.models.capabilities import Elasticity
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball, rational
from specfin.pricing.reductions import truncation
from specfin.pricing.reductions.base import Aim, Split
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece
from specfin.transforms.sources import powers
from specfin.transforms.sources.outflow import Outflow, folds
from specfin.transforms.transform import Transform

EXACT = False

# For each bit: the e-folds at which the series first takes over, those that it must spare, and its terms.
_FIRST_FOLDS, _LEAST_GAIN, _MOST_TERMS = 1.5, 4, 0.35


@dataclass(frozen=True, kw_only=True)
class _Flowing(Problem):
    """It pays its `outflows` as well. No other reduction sees it, since its method is pinned."""

    outflows: tuple[Outflow, ...]

    def transform(self, domains: Domains, order: int = 0) -> Transform:
        total = super().transform(domains, order)
        for part in () if self.knock_in else self.outflows:  # a knock-in has them in its vanilla
            total += part.resolvent(domains(self.model, self.lower, self.upper), self.spot, order)
        return total


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    """With no barrier, quadrature against the density serves."""
    if aim.method != "laplace":
        return []
    curved = (p for p in problems if any(piece.curve != 0 for piece in p.payoff) and type(p) is Problem)
    return [p for p in curved if p != p.vanilla and aim.can_bound(p) and _is_worthwhile(p, aim.bits)]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    found = {problem: _split(problem, aim) for problem in problems if takes([problem], aim)}
    return {problem: parts for problem, parts in found.items() if parts}


def _is_worthwhile(problem: Problem, bits: int) -> bool:
    law = problem.model.capabilities.elasticity
    if law is None or problem.spot == 0 or not decide.less((law.r - law.q) * law.beta, 0):
        return False
    return any(_gain(problem, law, piece, _FIRST_FOLDS * bits, bits) for piece in problem.payoff)


def _gain(problem: Problem, law: Elasticity, piece: Piece, level: float, bits: int) -> bool:
    """Whether a piece is a sum of powers, and paths cross many e-folds of it beyond a `level` of them."""
    terms = powers.terms(piece.curve)
    if not terms or any(power.has(sp.log) for _, power in terms):
        return False
    with precision(53):
        growth, here = ball((law.q - law.r) * law.beta * problem.time), folds(law, problem.spot)
        reach = (growth.exp() * here.sqrt() + (bits * (2 * growth).expm1()).sqrt()) ** 2
        far = piece.start if decide.less(0, law.beta) else piece.stop
        if far not in (0, sp.oo):
            reach = reach.min(folds(law, far))
        return bool(reach > 2 * here.max(level) + _LEAST_GAIN * bits)


def _split(problem: Problem, aim: Aim) -> Split | None:
    law, bits = problem.model.capabilities.elasticity, aim.bits + aim.more
    assert law is not None
    kept, outflows, error = list[Piece](), list[Outflow](), arb(0)
    for piece in problem.payoff:
        level, found = _FIRST_FOLDS * bits, None
        while not found and _gain(problem, law, piece, level, bits):
            rest, start, stop = _divided(problem, law, piece, level, aim)
            parts = [
                Outflow(law, start, stop, size, power.as_coeff_exponent(x)[1])
                for size, power in powers.terms(piece.curve) or ()
            ]
            tries = [p.shortest(problem.time, arb(2) ** -bits, math.ceil(_MOST_TERMS * bits)) for p in parts]
            level, found = 2 * level, None if None in tries else list(filter(None, tries))
        kept += rest if found else [piece]
        for part, (terms, bound) in zip(parts, found, strict=True) if found else ():
            outflows, error = [*outflows, replace(part, terms=terms)], error + bound
    if not outflows or truncation.is_needed(plain := replace(problem, payoff=tuple(kept))):
        return None
    flowing = _Flowing.of(plain, outflows=tuple(outflows))
    return Split(
        lambda key: {key.of(flowing)._replace(method="laplace"): sp.S.One}, error_term("outflow.rest", error)
    )


def _divided(
    problem: Problem, law: Elasticity, piece: Piece, level: float, aim: Aim
) -> tuple[list[Piece], Exact, Exact]:
    """What is left of a piece without its curve beyond a `level` of e-folds, and where that part lies."""
    with precision(53):
        point = ball(law.at) * (folds(law, law.at) / level) ** ball(1 / (2 * law.beta))
    with precision(12 + max(0, round(math.log2(abs(law.beta))))):
        cut = rational(+point)
    is_falling = decide.less(0, law.beta)
    # A bound passes to the Greeks only where the error solves the pricing equation.
    cut = (decide.least if is_falling else decide.greatest)(cut, *aim.spots(problem) * aim.derivatives)
    cut = decide.least(piece.stop, decide.greatest(piece.start, cut))
    near, far = ((cut, piece.stop), (piece.start, cut))[:: 1 if is_falling else -1]
    rest = [replace(piece, curve=sp.S.Zero), Piece(*near, curve=piece.curve)]
    return [p for p in rest if p.start != p.stop and (p.constant or p.slope or p.curve)], *far
