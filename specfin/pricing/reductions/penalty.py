"""A penalty for the time spent in a region, as more killing there (Feynman and Kac)."""

from __future__ import annotations

from collections.abc import Sequence

from specfin.claims.problem import Problem
from specfin.claims.step import Penalised
from specfin.models.custom import typed_in
from specfin.pricing.reductions.base import Aim, Split
from specfin.solutions.domain import Domain
from specfin.solutions.glued import Glued, can_glue

EXACT = True


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if isinstance(problem, Penalised)]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    return {problem: Split.into(_killed(problem)) for problem in problems}


def _killed(problem: Problem) -> Problem:
    """An absorbed process goes on paying the penalty of its end."""
    assert isinstance(problem, Penalised)
    model, penalty = problem.model, problem.penalty
    if can_glue(model, penalty) and not Domain(model).own_end(problem.aligned().spot):
        return Problem.of(problem, model=Glued(plain=model, penalty=penalty))
    return Problem.of(problem, model=typed_in(model, penalty))
