"""An overshoot as numbers that compute themselves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import sympy as sp
from flint import ctx

from specfin.claims.base import Bond
from specfin.claims.lookback import Overshoot
from specfin.claims.problem import Problem
from specfin.models.boundaries import end_class
from specfin.models.custom import typed_in
from specfin.models.feller import Coefficients
from specfin.numbers import decide
from specfin.numbers.errors import InputError
from specfin.numbers.lazy_sum import LazySum
from specfin.numbers.loop import Enclosure
from specfin.pricing.closed_form import black_scholes
from specfin.pricing.forms import UNIT, Derivative, Form, coefficients, combined, undiscounted
from specfin.pricing.lookback import lognormal
from specfin.pricing.reductions.base import Aim, Split
from specfin.pricing.reductions.far_edge import far_edge, way_to
from specfin.symbolic.branches import has_breaks

EXACT = True

# An end is out of reach if so many e-folds of the distance to it cost so many of the chance.
_FOLDS, _NATS = 12, 100


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if isinstance(problem, Overshoot)]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    shared = aim.cached(_Shared)(aim.method)
    return {p: Split(shared[p].parts) for p in problems if isinstance(p, Overshoot)}


def _is_at_an_end(problem: Overshoot) -> bool:
    return problem.spot in (problem.model.family.left.point, problem.model.family.right.point)


class _Shared(dict[Overshoot, "_Values"]):
    """All the overshoots of one call, whatever claims they are parts of."""

    def __init__(self, method: str) -> None:
        self.method = method

    def __missing__(self, problem: Overshoot) -> _Values:
        return self.setdefault(problem, _Values(problem, self))

    def crowd(self, one: _Values) -> list[_Values]:
        """Those that share one sum over the levels with it: prices whose spots and levels lie near."""
        if (kind := one.kind) is None:
            return [one]
        crowd = [value for value in self.values() if value.kind == kind]
        crowd.sort(key=lambda value: float(value.problem.spot + value.problem.level))
        model, time, side = one.problem.model, float(one.problem.time), one.problem.side
        while (half := len(crowd) // 2) > 0:
            points = decide.distinct(p for value in crowd for p in (value.problem.spot, value.problem.level))
            start, stop = (points[0], points[-1])[::side]
            if way_to(Coefficients.of(model), start, stop, time) is None:
                break
            crowd = crowd[:half] if one in crowd[:half] else crowd[half:]
        return crowd


class _Values:
    """The derivatives that are asked for are computed together."""

    def __init__(self, problem: Overshoot, shared: _Shared) -> None:
        self._shared, method = shared, shared.method
        model, self.has_formula = problem.model, black_scholes.covers(problem) and method != "laplace"
        if method == "spectral" or (method == "closed-form" and not self.has_formula):
            raise InputError(f"method {method} does not apply to this lookback; try auto", "method")
        self.stated = self.problem = problem
        self.method = "closed-form" if self.has_formula else "laplace"
        killing, defaults = model.substitute(model.family.killing), bool(model.capabilities.default)
        # A default is a jump to the left end: it leaves the maximum alone. Across a break, formulas are slow.
        if defaults or has_breaks(killing):
            self.problem = replace(problem, model=typed_in(model, rate=killing))
        self.bonds = killing != 0 and not (defaults and problem.side > 0)
        self._numbers: dict[tuple[int, int], LazySum] = {}
        self._found: dict[tuple[tuple[int, int], int], Enclosure] = {}

    @property
    def kind(self) -> object:
        """What those must have in common that share their work. None for one that shares none."""
        if self._numbers.keys() != {(0, 0)} or _is_at_an_end(problem := self.stated):
            return None
        return problem.model, problem.time, problem.side, self.by_parity

    @cached_property
    def by_parity(self) -> bool:
        """Whether to take the bond on all levels, less the no-touch claims: where the end ahead is in reach.

        Otherwise that would only cancel.
        """
        problem, family = self.stated, self.stated.model.family
        if not (self.bonds and decide.is_finite(problem.span)):
            return False
        end = family.right if problem.side > 0 else family.left
        if problem.model.capabilities.default or _is_at_an_end(problem):
            return True
        if end_class(problem.model, problem.side) not in ("natural", "entrance"):
            return True
        coefficients, time = Coefficients.of(problem.model), float(problem.time)
        edge = far_edge(coefficients, problem.side, problem.level, time, lambda _: _NATS, _FOLDS, end.point)
        return edge is None

    def parts(self, key: Derivative) -> Form:
        problem, ends = self.stated, self.stated.model.capabilities.stops
        if decide.at_most(problem.span, 0) or any(decide.equal(problem.spot, end) for end in ends):
            return {}
        if not key.is_price and _is_at_an_end(problem):
            raise InputError(f"a lookback has Greeks only for a spot away from {problem.spot}", "spot")
        if problem.time == 0:
            if not key.is_price and decide.equal(problem.spot, problem.level):
                raise InputError("at maturity a lookback has no Greeks where it is at its extreme", "spot")
            if key.in_time and problem.side < 0 and problem.model.capabilities.default:
                # Only a default can take the minimum past the level at once, and it goes the whole span.
                return {UNIT: problem.span * coefficients(problem.model, problem.spot, key.in_spot)[0]}
            return {}
        terms = [(c * problem.multiplier, self._number(k)) for k, c in undiscounted({key: sp.S.One}).items()]
        if self.by_parity:
            bond = Bond(maturity=problem.time).problem(problem.model, problem.spot)
            terms.append((problem.span, {key.of(bond): sp.S.One}))
        return combined(*terms)

    def _number(self, key: Derivative) -> Form:
        orders = key.in_spot, key.in_time
        number = self._numbers.setdefault(orders, LazySum.of(partial(self._value, orders), self.method))
        return {number: sp.S.One}

    def _value(self, orders: tuple[int, int]) -> Enclosure:
        if self.has_formula:
            return Enclosure(lognormal.overshoot(self.problem, *orders))
        if (orders, ctx.prec) not in self._found:
            from specfin.pricing.lookback import inverse  # start-up does not pay for it

            wanted = [(v, order) for v in self._shared.crowd(self) for order in v._numbers]
            found = inverse.values([(v.problem, order) for v, order in wanted], self.bonds, self.by_parity)
            for (value, order), enclosure in zip(wanted, found, strict=True):
                value._found[order, ctx.prec] = enclosure
        return self._found[orders, ctx.prec]
