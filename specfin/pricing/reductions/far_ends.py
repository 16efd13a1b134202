"""A model that is given by its coefficients, on a side that has no barrier: the claim is cancelled far out.

So is one between barriers of which one is far out of reach.
`far_cut` places the barriers and bounds what they change. The proof is in docs/bounds/far-ends.md.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from flint import arb

from specfin.claims.problem import Problem
from specfin.models.boundaries import end_class
from specfin.models.feller import SIDES
from specfin.models.lyapunov import Lyapunov
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, PrecisionError, shorten
from specfin.numbers.exact import Exact, ball
from specfin.pricing.reductions.base import Aim, Split
from specfin.pricing.reductions.far_cut import BOUND_BITS, Paths
from specfin.pricing.reductions.localisation import Confined, localised
from specfin.pricing.reductions.localisation_bound import Region
from specfin.solutions.domain import Domain
from specfin.solutions.unbroken import is_unbroken
from specfin.symbolic.growth import Unbounded
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece

EXACT = False
ACROSS_SPOTS = True

_MOST_WIDENING = 100  # in working precisions
_IDLE_FOLDS = 10  # for each bit: a barrier behind more e-folds costs more steps than a cut does


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    if aim.method == "closed-form":
        return []
    taken = [problem for problem in problems if is_needed(problem) and not is_elementary(problem)]
    for problem in (problem for problem in taken if not aim.can_bound(problem)):
        if not all(map(_paths_of(problem).is_solved, SIDES)):
            raise InputError(f"this model has Greeks only for a spot away from {problem.spot}", "spot")
    if aim.method == "laplace":
        taken += [problem for problem in problems if _has_idle_barrier(problem, aim.bits)]
    return list(filter(aim.can_bound, taken))


def _has_idle_barrier(problem: Problem, bits: int) -> bool:
    """A guess that a knock-out seldom meets one of its two barriers, for the drift or for lack of time."""
    ends = problem.lower, problem.upper
    if type(problem) is not Problem or problem.knock_in or None in ends or not problem.payoff:
        return False
    if (domain := Domain(problem.model)).has_formulas:
        return False

    def folds(end: Exact) -> arb:
        way, middle = ball(end - problem.spot), (end + problem.spot) / 2
        drift, vol = (domain.evaluate(f, middle) for f in (domain.family.drift, domain.family.vol))
        return (way / (2 * ball(problem.time)) - 2 * drift) * way / (vol * vol)

    with precision(BOUND_BITS):
        return any(folds(end) > _IDLE_FOLDS * bits for end in ends)


def _paths_of(problem: Problem) -> Domain:
    """Nothing happens beyond a barrier that knocks out."""
    return Domain(problem.model) if problem.knock_in else Domain(problem.model, problem.lower, problem.upper)


def is_needed(problem: Problem) -> bool:
    """Whether paths matter on a side that has no barrier, and the model states no solutions."""
    has_side = problem.knock_in or None in (problem.lower, problem.upper)
    return has_side and not isinstance(problem, Confined) and not Domain(problem.model).has_formulas


def is_elementary(problem: Problem) -> bool:
    """Between natural ends, an affine drift gives the mean of an affine payoff."""
    family = problem.model.family
    if (problem.lower, problem.upper, len(problem.payoff), family.killing) != (None, None, 1, 0):
        return False
    (piece,), ends = problem.payoff, (family.left, family.right)
    if (piece.start, piece.stop, piece.curve) != (*(end.point for end in ends), 0):
        return False
    if not all(end.is_open for end in ends) or (piece.slope != 0 and family.affine_drift is None):
        return False
    allowed = ("natural", "entrance") if piece.slope == 0 else ("natural",)
    if not all(end_class(problem.model, side) in allowed for side in SIDES):
        return False
    try:  # a vol such as sqrt(x) may stop the process short of the ends that were stated
        return is_unbroken(problem.model, piece.start, piece.stop)
    except InputError:
        return False


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    is_optional = not is_needed(problems[0])
    if is_optional and aim.is_blind and aim.more > 2 * aim.bits:
        return {}
    if aim.is_blind and aim.more > _MOST_WIDENING * aim.bits:
        raise PrecisionError("the value is 0, or too small to be told from what lies beyond any barrier")
    domain = _paths_of(first := problems[0])
    limits, pieces = (domain.left.point, domain.right.point), [q for p in problems for q in p.payoff]
    paid = tuple(
        frozenset(f for q in pieces if limit in (q.start, q.stop) for f in (q.curve, x ** int(q.slope != 0)))
        - {0, 1}
        for limit in limits
    )
    spots = decide.distinct(spot for problem in problems for spot in aim.spots(problem))
    nearest = _first_paid(problems, spots, limits)
    paths = Paths(
        first.model, spots, first.time, limits, paid, first=nearest, floor=aim.floor, domains=aim.domains
    )
    try:
        if (is_optional and paths.is_remote) or (cut := paths.cut(aim.bits + aim.more)) is None:
            return {}
    except InputError as error:  # a rate such as -1/x has no Lyapunov function, but its end may need no cut
        if not is_optional and (error.term == "payoff" or not all(map(domain.is_solved, SIDES))):
            raise
        return {}
    try:
        with precision(BOUND_BITS):
            errors = {p: (cut.error * _height(p, limits, cut.lyapunov)).abs_upper() for p in problems}
    except InputError:
        if is_optional:
            return {}
        raise
    splits = (
        Split.into(localised(p, cut.region), error=error_term("far_ends.exit", errors[p])) for p in errors
    )
    return {p: split._replace(is_final=paths.is_remote) for p, split in zip(errors, splits, strict=True)}


def _first_paid(problems: Sequence[Problem], spots: Sequence[Exact], limits: Region) -> Exact | None:
    """An inner point beyond all the spots, which every path that is paid must pass."""
    places = [end for problem in problems for piece in problem.payoff for end in (piece.start, piece.stop)]
    for problem in problems:
        for barrier, amount in zip((problem.lower, problem.upper), problem.rebates, strict=True):
            if amount == 0 or barrier is None:  # a claim states its rebate for both sides
                continue
            if problem.knock_in:
                return None
            places.append(barrier + (problem.spot - barrier) / 2**30)  # just inside it
    places += [
        end for end in filter(decide.is_finite, limits) if any(p.absorbed_at(end) != 0 for p in problems)
    ]
    low, high = decide.least(sp.oo, *places), decide.greatest(-sp.oo, *places)
    if (first := problems[0]).knock_in and first.lower is None:
        low = decide.greatest(low, first.upper)
    elif first.knock_in and first.upper is None:
        high = decide.least(high, first.lower)
    if decide.less(spots[-1], low) and decide.less(low, limits[1]):
        return low
    return high if decide.less(limits[0], high) and decide.less(high, spots[0]) else None


def _height(problem: Problem, limits: Region, lyapunov: Lyapunov) -> arb:
    """Lemma F3's h, with the other payments."""
    interest = ball(problem.rate * problem.time).max(0).exp()
    total = sum(abs(ball(amount)) for amount in problem.rebates) * interest
    total += sum(abs(ball(problem.absorbed_at(end))) for end in limits if decide.is_finite(end))
    for piece in problem.payoff:
        try:
            total += abs(ball(piece.constant)) + lyapunov.height(piece.curve, piece.start, piece.stop)
            total += abs(ball(piece.slope)) * _height_of_x(piece, limits, lyapunov) if piece.slope else 0
        except Unbounded:
            raise InputError(f"payoff {shorten(piece.curve)} could not be bounded", "payoff") from None
    return total


def _height_of_x(piece: Piece, limits: Region, lyapunov: Lyapunov) -> arb:
    """|x| is greatest at an end of a span. All strikes share the span from the centre to a limit."""
    centre, edges = lyapunov.halves[0].centre, (piece.start, piece.stop)
    low, high = (limit if limit in edges else centre for limit in limits)
    sizes = [ball(sp.S(point)).abs_upper() for point in (centre, *edges) if point not in limits]
    return max(lyapunov.height(x, low, high), *sizes)
