"""The method `laplace`: the resolvent on a contour round the spectrum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy as sp

from specfin.numbers.exact import ball
from specfin.numbers.loop import Enclosure
from specfin.pricing.problem import Problem, shared_domains
from specfin.spectral.contour import Inversion
from specfin.spectral.transform import Transform


def refusal(problem: Problem) -> str | None:
    return "it needs a finite maturity" if problem.time == sp.oo else None


def cost(problem: Problem, digits: int) -> float:
    return 0.02 * max(1.0, digits / 30) ** 2


def solver(problems: Sequence[Problem]) -> Callable[[], list[Enclosure]]:
    domains, transforms = shared_domains(), dict[Problem, Transform]()
    requests = []
    for problem in problems:
        timeless = replace(problem, time=sp.S.One, factor=sp.S.One)
        if timeless not in transforms:
            transforms[timeless] = problem.transform(domains)
        requests.append((transforms[timeless], problem.time))
    inversion, multipliers = Inversion(requests), [problem.multiplier for problem in problems]

    def compute() -> list[Enclosure]:
        found = zip(inversion(), multipliers, strict=True)
        return [replace(inverse, ball=inverse.ball * ball(multiplier)) for inverse, multiplier in found]

    return compute
