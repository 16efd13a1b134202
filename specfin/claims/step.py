"""Step options, which lose their value gradually past a level."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import sympy as sp

from specfin.claims.base import Call, Claim, Put
from specfin.claims.problem import Problem
from specfin.models.base import Model
from specfin.numbers.decide import equal, less
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, Number
from specfin.numbers.grammar import indicator
from specfin.numbers.substitution import build
from specfin.symbolic.symbols import x


@dataclass(frozen=True, kw_only=True)
class Penalised(Problem):
    """A problem whose payments are also discounted at `penalty`, a formula in the state."""

    penalty: sp.Expr


class _Step(Claim):
    option: ClassVar[type[Call | Put]]

    strike: Number
    maturity: Number
    decay: Number
    lower: Number = None
    upper: Number = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if less(self.decay, 0):
            raise InputError(f"decay must not be negative, and is {shorten(self.decay)}", "decay")
        if self.lower is None and self.upper is None:
            raise InputError("a step option needs a level: give lower or upper", "lower")
        if self.maturity == sp.oo:
            raise InputError("a step option needs a finite maturity", "maturity")

    def problem(self, model: Model, spot: Exact) -> Problem:
        return (replace(self, decay=0) if self.maturity == 0 else self).whole_problem(model, spot)

    def whole_problem(self, model: Model, spot: Exact) -> Problem:
        """The decay is part of theta even at maturity."""
        if model.capabilities.time_change:
            raise self.lacking(model, "its volatility depends on the date")
        plain = self.option(strike=self.strike, maturity=self.maturity).problem(model, spot)
        if self.decay == 0:
            return plain
        if model.capabilities.default and plain.absorbed != 0:
            raise self.lacking(model, "what it pays after a default depends on the time of that default")
        levels = (sp.Lt, self.lower), (sp.Gt, self.upper)
        family = model.family
        # The penalty at an end is taken as its limit, which is wrong for a path that rests on the level.
        for name, level, end in (("upper", self.upper, family.left), ("lower", self.lower, family.right)):
            if level is not None and end.absorbs and equal(level, end.point) and plain.absorbed_at(end.point):
                raise InputError(f"{name} must not be {shorten(level)}, where the process can stop", name)
        outside = sum(indicator(build(past, x, level)) for past, level in levels if level is not None)
        return Penalised.of(plain, penalty=self.decay * outside)


class StepCall(_Step):
    """Pays (S - strike)+ at maturity, times exp(-decay · the time spent below `lower` or above `upper`).

    >>> import specfin as sf
    >>> option = sf.StepCall(strike=100, maturity="1/2", decay="26.34", lower=95)
    >>> print(sf.price(sf.GBM(r="5%", sigma="0.6"), option, spot=100, digits=12))
    10.7940703905
    """

    name = "step-call"
    option = Call


class StepPut(_Step):
    """Pays (strike - S)+ at maturity, times the factor of a `StepCall`."""

    name = "step-put"
    option = Put
