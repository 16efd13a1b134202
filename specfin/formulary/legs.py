"""A claim as a weighted sum of knock-outs, each a function of the spot. The reductions are the plan's."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from specfin.claims.base import Claim
from specfin.claims.problem import Problem
from specfin.models.base import Model
from specfin.models.family import point_between, require_inside
from specfin.numbers import decide
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact
from specfin.numbers.sealed import Sealed
from specfin.numbers.substitution import substitute
from specfin.pricing import plan
from specfin.pricing.forms import UNIT, Derivative, price_of
from specfin.pricing.price import stated
from specfin.pricing.reductions.in_out import parity
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece, within


class Leg(NamedTuple):
    """`weight` times a problem whose spot is an expression, or times 1 for None.

    `rate` is the discount to the claim's `maturity` that the weight holds.
    """

    weight: sp.Expr
    problem: Problem | None
    maturity: Exact
    rate: sp.Expr = sp.S.Zero


def no_formula(claim: Claim, reason: str) -> InputError:
    return InputError(f"there is no formula for {shorten(claim)}: {reason}", "claim")


def legs_of(model: Model, claim: Claim, spot: sp.Symbol) -> list[Leg]:
    samples = _samples(model, claim)
    parts, others = (claim.parts(model, sample) for sample in samples)
    if parts != others:
        raise no_formula(claim, "its terms depend on the spot")
    if parts is not None:
        inner = ((weight, leg) for weight, part in parts for leg in legs_of(model, part, spot))
        return [leg._replace(weight=weight * leg.weight) for weight, leg in inner]
    # A claim may compare the spot with its barriers, which a symbol would not allow.
    legs, again = (_over(_plain(model, claim, sample), sample, spot) for sample in samples)
    if legs != again:
        legs = _plain(model, claim, spot)
    return [part for leg in legs for part in _knock_outs(leg)]


def unsealed(expr: sp.Expr) -> sp.Expr:
    """A constant that has no formula, such as a root, stays as it is."""
    while sealed := {constant for constant in expr.atoms(Sealed) if type(constant) is Sealed}:
        expr = expr.xreplace({constant: constant.value for constant in sealed})
    return expr


def _samples(model: Model, claim: Claim) -> list[Exact]:
    """Two spots at which the claim is alive."""
    low, high = model.family.left.point, model.family.right.point
    change = model.capabilities.time_change
    unit = change.savings(change.time) if change else sp.S.One
    barriers = [getattr(claim, name, None) for name in ("lower", "upper")]
    if getattr(claim, "tenor", None) is not None:  # they are simple rates, and the problem has their states
        found = (
            claim.whole_problem(model, point_between(low, high)) if claim.parts(model, low) is None else None
        )
        barriers = [getattr(found, name, None) for name in ("lower", "upper")]
    low = low if barriers[0] is None else decide.greatest(low, barriers[0] * unit)
    high = high if barriers[1] is None else decide.least(high, barriers[1] * unit)
    if not decide.less(low, high):
        raise no_formula(claim, "no state lies between its barriers")
    above = point_between(point_between(low, high), high)
    points = [above, point_between(above, high), point_between(low, above)]
    return [point for point in points if point != 0][:2]


def _plain(model: Model, claim: Claim, spot: sp.Expr) -> list[Leg]:
    if not isinstance(task := stated(model, claim, spot), Problem):
        raise no_formula(claim, "it is no payment at a date or at a barrier")
    maturity, legs = getattr(claim, "maturity", task.time), []
    if maturity == 0 and hasattr(claim, "lower"):  # the payoff round the spot, and not just at it
        task = stated(model, claim, spot, whole=True)
        assert isinstance(task, Problem)
    rate = task.rate if model.capabilities.default and maturity != sp.oo else sp.S.Zero
    for key, weight in plan.restated([price_of(task)], "auto")[0].items():
        held = rate if weight.has(sp.exp(-rate * maturity)) else sp.S.Zero
        if key is UNIT:
            legs.append(Leg(weight, None, maturity, held))
        elif isinstance(key, Derivative) and key.is_price and type(key.problem) is Problem:
            legs.append(Leg(weight, key.problem, maturity, held))
        else:
            raise no_formula(claim, "it does not reduce exactly to payments at a date or at a barrier")
    return legs


def _over(legs: list[Leg], sample: Exact, spot: sp.Symbol) -> list[Leg]:
    """The legs as they would be if only their states moved with the spot, and in proportion."""
    return [
        leg if (p := leg.problem) is None else leg._replace(problem=replace(p, spot=p.spot / sample * spot))
        for leg in legs
    ]


def _knock_outs(leg: Leg) -> list[Leg]:
    if (problem := leg.problem) is None:
        return [leg]
    if not Domain(problem.model).has_formulas:
        raise InputError(
            "there is no formula for a price where psi and phi are not stated: see specfin.green", "model"
        )
    found = parity(problem) if problem.knock_in else [problem]
    return [leg._replace(weight=leg.weight * p.factor, problem=_clipped(p)) for p in found]


def _clipped(problem: Problem) -> Problem:
    """With only the payoff that can be paid, and no factor."""
    family = problem.model.family
    for side in problem.idle_sides(problem.model):
        end, other = (family.right, family.left)[::side]
        if not end.absorbs:  # it is never hit
            problem = problem.without_barrier(side)
        elif not (other.absorbs or problem.rebates[side > 0]):
            problem = replace(problem.without_barrier(side), absorbed=sp.S.Zero)
    require_inside(family, problem.lower, problem.upper)
    low = family.left.point if problem.lower is None else problem.lower
    high = family.right.point if problem.upper is None else problem.upper
    payoff = within(problem.payoff, low, high)
    payoff = tuple(piece for piece in payoff if (piece.constant, piece.slope, piece.curve) != (0, 0, 0))
    return replace(problem, payoff=payoff, factor=sp.S.One)


def at_values(problem: Problem, values: dict[Any, Exact]) -> Problem:
    """A leg's problem, with numbers for its symbols."""

    def put(term: Any) -> Any:
        return term if term is None else substitute(term, values)

    return replace(
        problem,
        model=problem.model.at_values({name: put(value) for name, value in problem.model.values().items()}),
        payoff=tuple(Piece(*map(put, vars(piece).values())) for piece in problem.payoff),
        rebates=(put(problem.rebates[0]), put(problem.rebates[1])),
        **{name: put(getattr(problem, name)) for name in ("spot", "time", "absorbed", "lower", "upper")},
    )


def symbols_in(problem: Problem) -> tuple[sp.Symbol, ...]:
    terms = [problem.spot, problem.time, problem.lower, problem.upper, *problem.rebates]
    terms += problem.model.values().values()
    curves = [problem.absorbed, *(term for piece in problem.payoff for term in vars(piece).values())]
    held = sp.Tuple(*(t for t in terms if t is not None)).free_symbols | (
        sp.Tuple(*curves).free_symbols - {x}
    )
    return tuple(sp.ordered(held))
