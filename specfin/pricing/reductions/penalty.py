"""A penalty for the time spent in a region, as more killing there (Feynman and Kac)."""

from __future__ import annotations

from collections.abc import Sequence

from specfin.claims.problem import Problem
from specfin.claims.step import Penalised
from specfin.models.custom import typed_in
from specfin.pricing.reductions.base import Aim, Split
from specfin.solutions.domain import Domain
from specfin.solutions.glued import Glued, can_glue
from specfin.symbolic.lines import as_line
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import within
from specfin.transforms.sources.source import reaches

EXACT = True


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if isinstance(problem, Penalised)]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    return {problem: Split.into(_killed(problem)) for problem in problems}


def _killed(problem: Problem) -> Problem:
    """An absorbed process goes on paying the penalty of its end."""
    assert isinstance(problem, Penalised)
    model, penalty = problem.model, problem.penalty
    if can_glue(model, penalty) and _has_resolvent(problem.aligned()):
        return Problem.of(problem, model=Glued(plain=model, penalty=penalty))
    return Problem.of(problem, model=typed_in(model, penalty))


def _has_resolvent(problem: Problem) -> bool:
    """Whether the spot is inside, and each line that is paid has a formula or an integral out to the ends."""
    domain, family = Domain(problem.model), problem.model.family
    if domain.own_end(problem.spot):
        return False
    if not family.killing.has(x) and as_line(family.drift) is not None:
        return True
    return all(
        reaches(domain, piece.constant + piece.slope * x, end)
        for piece in within(problem.payoff, domain.left.point, domain.right.point)
        for end in filter(domain.own_end, (piece.start, piece.stop))
    )
