"""A perpetual American option: its gain at the threshold, times the discount to that level."""

from __future__ import annotations

from typing import Any

import sympy as sp
from flint import acb, ctx

from specfin.claims.base import Claim
from specfin.claims.perpetual import Exercise
from specfin.formulary.legs import no_formula
from specfin.formulas.green import Green
from specfin.formulas.implicit import Blueprint
from specfin.formulas.standin import ByEvalf, at_rationals, digits_of, kept, referred, slope_in
from specfin.models.family import point_between
from specfin.numbers import decide
from specfin.numbers.errors import InputError
from specfin.numbers.loop import job
from specfin.numbers.result import Result
from specfin.pricing.perpetual.stopping import Stopping
from specfin.solutions.domain import Domain
from specfin.symbolic.elementary import NAN
from specfin.symbolic.values import exactly
from specfin.symbolic.wrapper import raised


class Threshold(ByEvalf, sp.Function):
    """The level at which to exercise. The arguments are the side, the strike, a model and its parameters."""

    is_real = is_costly = True
    has_cut = False

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return referred(self)

    @staticmethod
    def kernel(key: Any, *values: Any) -> acb:
        threshold = at_rationals(*kept(key), values)
        return NAN if threshold is None else acb(threshold.found(digits_of(ctx.prec)).ball)

    def found(self, digits: int) -> Result:
        side, strike, blueprint, *values = exactly(self).args
        model = blueprint.model.at_values(dict(zip(blueprint.model.values(), values, strict=True)))
        low, high = model.family.left.point, model.family.right.point
        rate, bottom = map(model.substitute, (model.family.discount, model.family.bottom))
        if decide.less(rate, 0) or not decide.less(0, rate + bottom):  # there may be two thresholds
            raise InputError("a perpetual option has a formula only at a positive rate", "r")
        with job(digits):
            level = (
                Stopping(model, point_between(low, high), strike, int(side)).solve(digits, "auto").threshold
            )
        if level is None or not level.ball.is_finite() or level.ball.is_zero():
            raise InputError(
                "this perpetual option has no formula: it has no inner threshold that can be placed", "claim"
            )
        return level

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return slope_in(self, argindex)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return sp.sympify(self.found(max(20, digits_of(prec)))) if self.is_number else None

    def _sympystr(self, printer: Any) -> str:
        return "threshold"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return raised("b_*", exp)


def perpetual_option(claim: Claim, right: Exercise, spot: sp.Symbol, form: str) -> sp.Expr:
    model, strike, side = right.model, right.strike, right.side
    if not Domain(model).has_formulas or model.capabilities.default:
        raise no_formula(claim, "it needs a model that states psi and phi, and has no default")
    green = Green(model, None, None, form)
    solution = (green.psi if side > 0 else green.phi).xreplace({green.s: green.discount, green.x: spot})
    level = Threshold(side, strike, Blueprint(model), *model.values().values())
    if level.is_number:
        level.found(10)
    base, power = solution.as_base_exp()
    if base == spot:  # smooth fit gives the level
        level = strike * power / (power - 1)
    waiting = side * (level - strike) * solution / solution.xreplace({spot: level})
    return sp.Piecewise(
        (waiting, sp.Lt(side * spot, side * level, evaluate=False)), (side * (spot - strike), True)
    )
