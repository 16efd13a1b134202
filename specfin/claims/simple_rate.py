"""The simple rate of a tenor."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from specfin.claims.problem import Problem
from specfin.models.base import Model, name_of
from specfin.numbers.decide import at_most, less
from specfin.numbers.errors import InputError
from specfin.numbers.exact import Exact
from specfin.numbers.sealed import Sealed
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece


def has_short_rate(model: Model) -> bool:
    """Whether the discount rate depends on the state."""
    return model.capabilities.default is None and model.substitute(model.family.killing).has(x)


class SimpleRate:
    """The rate L of a tenor, with 1 + tenor L = 1 / bond, in terms of the short rate."""

    def __init__(self, model: Model, tenor: Exact) -> None:
        if (bond := model.capabilities.bond(tenor)) is None:
            needs = "a short rate with a bond formula, such as cir"
            raise InputError(f"tenor needs {needs}, and the model is {name_of(type(model))}", "tenor")
        self.tenor, self._bond, self._least = tenor, bond, model.family.left.point
        self._below = self._least - 1

    def bond(self, power: int = 1) -> sp.Expr:
        """A power of the bond of this tenor, at the short rate x."""
        return Sealed(sp.exp(power * self._bond.level)) * sp.exp(-power * self._bond.duration * x)

    def short_rate(self, simple: Exact) -> Exact:
        """The short rate at which L is `simple`, or a point below them all if every short rate gives more."""
        growth = 1 + self.tenor * simple
        if at_most(growth, int(self._least == 0)):
            return self._below
        if simple is sp.oo:
            return simple
        rate = Sealed((sp.log(growth) + self._bond.level) / self._bond.duration)
        return rate if less(self._least, rate) else self._below

    def excess(self, strike: Exact, sign: int) -> tuple[Exact, Piece]:
        """The short rate at which L is `strike`, and the payoff sign (L - strike)."""
        constant, curve = -sign * (strike + 1 / self.tenor), sign / self.tenor * self.bond(-1)
        return self.short_rate(strike), Piece(constant=constant, curve=curve)

    def barriers(self, problem: Problem) -> Problem:
        """The problem with its barriers read as simple rates. A lower one that L cannot reach is none."""
        lower, upper = (None if b is None else self.short_rate(b) for b in (problem.lower, problem.upper))
        problem = replace(problem, lower=None if lower == self._below else lower, upper=upper)
        if problem.knock_in and problem.lower is None and upper is None:
            return replace(problem, knock_in=False, factor=sp.S.Zero)
        return problem
