"""A penalty for the time spent in a region, as more killing there (Feynman and Kac)."""

from __future__ import annotations

from collections.abc import Sequence

from specfin.claims.problem import Problem
from specfin.claims.step import Penalised
from specfin.models.custom import typed_in
from specfin.pricing.reductions.base import Aim, Split

EXACT = True


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if isinstance(problem, Penalised)]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    return {problem: Split.into(_killed(problem)) for problem in problems}


def _killed(problem: Problem) -> Problem:
    """An absorbed process goes on paying the penalty of its end."""
    assert isinstance(problem, Penalised)
    return Problem.of(problem, model=typed_in(problem.model, problem.penalty))
