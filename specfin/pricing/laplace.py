"""The method `laplace`: the resolvent on a contour round the spectrum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import sympy as sp
from flint import arb, ctx

from specfin.numbers.exact import ball
from specfin.numbers.loop import Enclosure
from specfin.pricing.problem import Problem, shared_domains
from specfin.pricing.window import choose_window, is_worthwhile, window_errors, windowed_transform
from specfin.spectral.contour import Inversion
from specfin.spectral.transform import Transform


def refusal(problem: Problem) -> str | None:
    return "it needs a finite maturity" if problem.time == sp.oo else None


def cost(problem: Problem, digits: int) -> float:
    """As much as a series of four terms, at 30 digits."""
    return 0.038 * max(1.0, digits / 30) ** 2


def solver(problems: Sequence[Problem]) -> Callable[[], list[Enclosure]]:
    domains, multipliers = shared_domains(), [problem.multiplier for problem in problems]
    costly: dict[Problem, list[int]] = {}
    for i, problem in enumerate(problems):
        if is_worthwhile(problem, ctx.prec):
            alike = replace(problem, payoff=(), absorbed=sp.S.Zero, rebates=(0, 0), factor=sp.S.One)
            costly.setdefault(alike, []).append(i)

    @cache
    def timeless(problem: Problem) -> Transform:
        return problem.transform(domains)

    @cache
    def whole(chosen: tuple[int, ...]) -> Inversion:
        picked = [problems[i] for i in chosen]
        return Inversion([(timeless(replace(p, time=sp.S.One, factor=sp.S.One)), p.time) for p in picked])

    def compute() -> list[Enclosure]:
        found: dict[int, Enclosure] = {}
        for group in costly.values():
            found.update(zip(group, _in_window([problems[i] for i in group]), strict=False))
        rest = tuple(i for i in range(len(problems)) if i not in found)
        found.update(zip(rest, whole(rest)(), strict=True))
        return [replace(found[i], ball=found[i].ball * ball(factor)) for i, factor in enumerate(multipliers)]

    return compute


def _in_window(problems: list[Problem]) -> list[Enclosure]:
    """The inverses inside a window, or none if there is no window."""
    window, domains = choose_window(problems, ctx.prec), shared_domains()
    if window is None:
        return []
    inverses = Inversion([(windowed_transform(p, window, domains), p.time) for p in problems])()
    errors = window_errors(problems, window, domains, ctx.prec)
    return [replace(e, ball=e.ball + arb(0, error)) for e, error in zip(inverses, errors, strict=True)]
