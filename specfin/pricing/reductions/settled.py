"""Problems without what cannot matter, and those that need no method: nothing is left to chance, or time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import sympy as sp

from specfin.claims.problem import Problem
from specfin.numbers import decide
from specfin.numbers.decide import at_most, less
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact
from specfin.numbers.substitution import substitute
from specfin.pricing.forms import UNIT, Derivative, Form, coefficients, combined, known, undiscounted
from specfin.pricing.perpetual.perpetuity import Perpetuity
from specfin.pricing.reductions.base import Aim, Split
from specfin.pricing.reductions.symmetry import is_symmetric
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import x

EXACT = True


def takes(problems: Sequence[Problem], aim: Aim) -> Sequence[Problem]:
    return problems


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    return {problem: _split(problem) for problem in problems}


def _split(problem: Problem) -> Split:
    if problem.is_hit and not problem.knock_in:
        paid = replace(problem, time=sp.S.One).simplified()
        return Split(lambda key: {UNIT: paid} if key.is_price else {})
    if problem.time == sp.oo:
        return _steady(problem.vanilla if problem.is_hit else problem)
    if isinstance(simple := problem.simplified(), Problem):
        return Split.into(simple)

    def parts(key: Derivative) -> Form:
        if key.is_price:
            return {UNIT: simple}
        delta, gamma, theta = _greeks(problem, simple)
        return {UNIT: -theta if key.in_time else (delta, gamma)[key.in_spot - 1]}

    return Split(parts)


def _steady(problem: Problem) -> Split:
    """The price does not move, so a derivative in time of price / multiplier is a factor of the rate."""
    value = cache(lambda order: known(Perpetuity(problem).value(order)))
    simple = replace(problem, time=sp.S.One).simplified()

    def parts(key: Derivative) -> Form:
        if key.is_price:
            return value(0)
        if key.in_time or not isinstance(simple, Problem) or (key.in_spot == 2 and _is_linear(simple)):
            return {}
        flat, terms = is_symmetric(simple), undiscounted({key: sp.S.One}).items()
        return combined(
            *((c * problem.rate**k.in_time, value(k.in_spot)) for k, c in terms if not (flat and k.in_spot))
        )

    return Split(parts)


def _is_linear(problem: Problem) -> bool:
    """Whether x solves the steady equation, and the price is a multiple of it."""
    family = problem.model.family
    if family.affine_drift is None or family.left.point != 0 or at_most(problem.rate, 0):
        return False
    if family.left.kind == "reflecting":  # x does not leave it flat
        return False
    no_yield = tuple(map(problem.model.substitute, family.affine_drift)) == (0, problem.rate)
    return no_yield and (problem.lower is None or (problem.knock_in and problem.upper is not None))


def _greeks(problem: Problem, price: Exact) -> list[Exact]:
    """Delta, gamma and theta of a problem that `simplified` turns into `price`."""
    end = Domain(problem.model).own_end(problem.spot)
    if end is not None and end.absorbs:
        return [sp.S.Zero, sp.S.Zero, (problem.rate + problem.rate_at(end.point)) * price if price else price]
    if problem.time != 0 or problem.factor == 0 or (problem.knock_in and not problem.is_hit):
        return [sp.S.Zero] * 3
    if (jet := payoff_jet(problem, 2)) is None:
        raise InputError(
            f"at maturity there are no Greeks on a kink or a jump of the payoff, as at "
            f"{shorten(problem.spot)}",
            "spot",
        )
    _, delta, gamma = (problem.factor * part for part in jet)
    killing, drift, spread = coefficients(problem.model, problem.spot)
    theta = (problem.rate + killing) * price - drift * delta - spread * gamma
    if end is not None and not (decide.is_finite(theta) and (decide.is_zero(delta) or _drifts_off(problem))):
        raise InputError(f"at maturity this claim has no Greeks at the end {end.point} of the states", "spot")
    return [delta, gamma, theta]


def _drifts_off(problem: Problem) -> bool:
    """Whether only the drift moves the state from its end. A reflection would make a slope a kink."""
    spread, slope = (coefficients(problem.model, problem.spot, order)[2] for order in (0, 1))
    return spread == 0 and decide.is_finite(slope)


def payoff_jet(problem: Problem, orders: int) -> list[Exact] | None:
    """The payoff's value and some derivatives at the spot, if they are the same from both sides."""
    spot, family, jets = problem.spot, problem.model.family, []
    for end, covers in (
        (family.left, lambda piece: less(piece.start, spot) and at_most(spot, piece.stop)),
        (family.right, lambda piece: at_most(piece.start, spot) and less(spot, piece.stop)),
    ):
        if spot != end.point:
            paid = sum((p.constant + p.slope * x + p.curve for p in problem.payoff if covers(p)), sp.S.Zero)
            jets.append([substitute(paid.diff(x, order), {x: spot}) for order in range(orders + 1)])
    pairs = zip(jets[0], jets[-1], strict=True)
    return jets[0] if all(decide.is_finite(a) and decide.is_zero(a - b) for a, b in pairs) else None
