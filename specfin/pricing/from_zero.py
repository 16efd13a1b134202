"""An up-and-out claim that starts at a short rate of 0 and pays there.

Its own resolvent has no ceiling at that point. The knock-in's has one, since it pays only after the barrier.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy as sp

from specfin.numbers.loop import Enclosure, refine
from specfin.numbers.result import Result
from specfin.pricing import closed_form, trimming
from specfin.pricing.problem import Problem
from specfin.pricing.short_rate import is_cir


def applies(problem: Problem) -> bool:
    if not (is_cir(problem.model) and problem.spot == 0 and problem.upper and not problem.knock_in):
        return False
    return any(piece.start == 0 for piece in problem.payoff) and closed_form.refusal(problem.vanilla) is None


@dataclass(frozen=True)
class FromZero:
    """The vanilla, less the knock-in, plus the rebate."""

    problem: Problem

    def solve(self, digits: int, method: str) -> Result:
        problem = self.problem
        parts = [replace(problem, knock_in=True, rebates=(sp.S.Zero, sp.S.Zero))]
        if problem.rebates[1] != 0:
            parts.append(replace(problem, payoff=()))
        name = trimming.method_for(parts[0], digits, method)
        vanilla, others = closed_form.solver([problem.vanilla]), trimming.solver(name, parts)

        def compute() -> Enclosure:
            knock_in, *rebate = others()
            return replace(
                knock_in, ball=vanilla()[0].ball - knock_in.ball + sum(part.ball for part in rebate)
            )

        return refine(compute, digits, name, advice="a spot above 0")
