"""Claims that pay as time passes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy as sp

from specfin.claims.base import Claim, Legs, Rebate
from specfin.claims.european import pieces_for
from specfin.claims.problem import Problem
from specfin.models.base import Model
from specfin.numbers.exact import Exact, Number
from specfin.symbolic.parser import formula


@dataclass(frozen=True, kw_only=True)
class Flowing(Problem):
    """`payoff` is a rate of payment until `time` or absorption, and until or from a barrier. That is all."""


class Stream(Claim):
    """Pays `payoff` dt, a formula in x, until maturity, a barrier, absorption or default.

    `maturity` may be inf. A knock-in starts to pay at its barrier.

    >>> import specfin as sf
    >>> dividends = Stream(payoff="0.03 * x", maturity=10)
    >>> print(sf.price(sf.GBM(r="5%", q="3%", sigma="0.2"), dividends, spot=100, digits=12))
    25.9181779318
    """

    name = "stream"
    textual = ("knock", "payoff")

    payoff: Number
    maturity: Number
    lower: Number = None
    upper: Number = None
    knock: str = "out"
    rebate: Number = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("payoff", formula(self.payoff, "payoff"))

    def parts(self, model: Model, spot: Exact) -> Legs | None:
        one = sp.S.One
        if model.capabilities.time_change:
            raise self.lacking(model, "its volatility depends on the date")
        if self.rebate is not None:
            paid = self.no_touch(model) if self.knock == "in" else self.restated_as(Rebate, rebate=None)
            return [(one, self.restated_as(Stream, rebate=None)), (self.rebate, paid)]
        at_end = model.family.left.makes_idle(self.lower) or model.family.right.makes_idle(self.upper)
        if self.knock == "in" and (self.maturity == sp.oo or model.capabilities.default or at_end):
            return [
                (one, Stream(payoff=self.payoff, maturity=self.maturity)),
                (-one, self.restated_as(Stream, knock="out")),
            ]
        return None

    def problem(self, model: Model, spot: Exact) -> Problem:
        if self.parts(model, spot):
            raise self.in_parts()
        problem = Flowing(model=model, spot=spot, time=self.maturity, lower=self.lower, upper=self.upper)
        problem = replace(problem, knock_in=self.knock == "in")
        return replace(problem, payoff=pieces_for(problem, self.payoff))
