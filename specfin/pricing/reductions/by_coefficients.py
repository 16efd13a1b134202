"""A model as its coefficients alone, where its cylinder functions, 2F1 or glued solutions are costly.

Their series grow with the distance from their origin, in deviations. Steps between far barriers do not.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import sympy as sp
from flint import acb, ctx

from specfin.claims.problem import Problem
from specfin.models.base import Model, is_built_in
from specfin.models.custom import for_prices, typed_in
from specfin.models.family import Family
from specfin.models.feller import SIDES, Coefficients
from specfin.numbers import decide
from specfin.numbers.loop import LN2
from specfin.pricing.reductions.base import Aim, Split
from specfin.pricing.reductions.far_edge import far_edge
from specfin.solutions.domain import Domain
from specfin.solutions.ends import start_at
from specfin.solutions.glued import Glued
from specfin.solutions.lengths import argument_sizes, series_of
from specfin.spectrum.bottom import bottom_bracket
from specfin.spectrum.layers import fenced_bottom
from specfin.symbolic import Hyp2F1, ParabolicD
from specfin.symbolic.branches import has_breaks
from specfin.symbolic.symbols import x

EXACT = True

_MOST_GROWTH = 2  # e-folds: beyond them, far barriers lie too far out
_NEAR = 8  # e-folds of the state, from the spot to a far barrier
_FOLDS_PER_BIT = 6  # from end to end: past so many, Gauss's series are slower than steps


def takes(problems: Sequence[Problem], aim: Aim) -> Sequence[Problem]:
    costly = [problem for problem in problems if _is_costly(problem, aim.method)]
    # The terms of a Greek cancel exactly only if all are on one domain.
    models = {problem.model for problem in costly}
    return [problem for problem in problems if problem.model in models] if aim.derivatives else costly


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    return {p: Split.into(replace(p, model=aim.cached(_plain)(p.model))) for p in problems}


def _plain(model: Model) -> Model:
    return for_prices(typed_in(model))


def _is_costly(problem: Problem, method: str) -> bool:
    model, family = problem.model, problem.model.family
    if glued := model.capabilities.glued:
        return method != "laplace" or _are_layers_costly(problem, glued)
    if method == "laplace" and _has_gauss(family) and is_built_in(type(model)):
        return _is_gauss_costly(2 * _depth(problem), ctx.prec / float(problem.time))
    if not _has_cylinders(family) or family.left.point != -sp.oo or not is_built_in(type(model)):
        return False
    if method != "laplace":  # a series out to an infinite end needs a potential with no break
        return method == "spectral" and has_breaks(family.killing)
    domain, time = Domain(model), float(problem.time)
    if float(domain.affine_drift[1]) * time > _MOST_GROWTH:
        return False
    if family.killing != 0 and problem.payoff:  # its integral takes Taylor steps anyway
        return True
    edges = (edge for piece in problem.payoff for edge in (piece.start, piece.stop))
    points = [p for p in (problem.spot, problem.lower, problem.upper, *edges) if p is not None]
    sizes = (argument_sizes(domain, p, acb(0, ctx.prec / time)) for p in points if decide.is_finite(p))
    return any(z + 2 * math.sqrt(a * z) > 3 * ctx.prec for a, _, z in sizes)


def _are_layers_costly(problem: Problem, model: Glued) -> bool:
    """Kummer's functions are quick at a large rate, or under a drift that carries far. Gauss's are not."""
    domain, node = Domain(model.plain), ctx.prec / float(problem.time)
    if domain.family.killing.has(x):  # the payoff's integral takes steps anyway
        return _are_edges_near(problem, model)
    if series_of(domain.family):
        points = problem.spot, *(layer.stop for layer in model.layers[:-1])
        sizes = (argument_sizes(domain, point, acb(0, node)) for point in points)
        return any(math.sqrt(a * z) > ctx.prec and 2 * _MOST_GROWTH * a > ctx.prec for a, _, z in sizes)
    rate = max(float(layer.rate) for layer in model.layers)
    return _has_gauss(domain.family) and _is_gauss_costly(
        float(domain.solutions.distance(domain.left.point, domain.right.point)), node + rate
    )


def _depth(problem: Problem) -> float:
    """How far the solutions from a model's own ends are followed: to its points, from the nearer end."""
    barriers, domain = {problem.lower, problem.upper}, Domain(problem.model)
    low, high = ends = domain.left.point, domain.right.point
    marks = barriers | {edge for piece in problem.payoff for edge in (piece.start, piece.stop)}
    points = [
        mark for mark in marks if mark is not None and decide.less(low, mark) and decide.less(mark, high)
    ]
    is_idle = not points and all(piece.curve == 0 for piece in problem.payoff)
    if is_idle or not (problem.knock_in or None in barriers):
        return 0
    return max(min(float(domain.solutions.distance(p, end)) for end in ends) for p in (problem.spot, *points))


def _is_gauss_costly(width: float, rate: float) -> bool:
    return width * math.sqrt(rate) > _FOLDS_PER_BIT * ctx.prec


def _are_edges_near(problem: Problem, model: Glued) -> bool:
    """Whether each side has a series, or a near barrier that serves at the size which the decay leaves."""
    time, coefficients = float(problem.time), Coefficients.of(model)
    bottom = fenced_bottom(model, 1 / time, [lambda layer: bottom_bracket(layer, 1 / time)[0]])
    nats = ctx.prec * LN2 + max(0, float(bottom) * time)
    return all(
        far_edge(coefficients, side, problem.spot, time, lambda _: nats, _NEAR, coefficients.point(side))
        or start_at(model.plain, side)
        for side in SIDES
    )


@lru_cache(maxsize=64)
def _has_gauss(family: Family) -> bool:
    return family.psi is not None and family.psi.has(Hyp2F1)


@lru_cache(maxsize=64)
def _has_cylinders(family: Family) -> bool:
    return family.psi is not None and family.psi.has(ParabolicD)
