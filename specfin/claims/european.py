"""A European claim with any piecewise analytic payoff."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

import sympy as sp

from specfin.claims.base import Claim, at_maturity
from specfin.claims.dates import Dated
from specfin.claims.problem import Problem, check_state
from specfin.models.base import Model
from specfin.models.boundaries import end_class, proved_class
from specfin.numbers import decide
from specfin.numbers.budget import TooSlow, within
from specfin.numbers.context import tick, time_left
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, Number
from specfin.numbers.substitution import substitute
from specfin.solutions.unbroken import near_pole, require_no_far_pole
from specfin.symbolic.branches import between, branches, has_breaks
from specfin.symbolic.parser import bounded, formula
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Payoff, Piece

_SECONDS = 10.0


class European(Claim):
    """Pays `payoff` at maturity: a formula in x, as text or in sympy, that may have kinks and jumps.

    >>> import specfin as sf
    >>> digital = sf.European(payoff="x > 100", maturity=1)
    >>> print(sf.price(sf.GBM(r="5%", sigma="0.2"), digital, spot=100, digits=12))
    0.532324815454
    """

    name = "european"
    textual = ("knock", "payoff")

    payoff: Number
    maturity: Number
    lower: Number = None
    upper: Number = None
    knock: str = "out"
    tenor: Number = None
    dates: Any = None
    rebate: Number = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("payoff", formula(self.payoff, "payoff"))

    def problem(self, model: Model, spot: Exact) -> Problem:
        problem = at_maturity(self, model, spot)
        if not (payoff := pieces_for(problem, self.payoff)):
            return problem
        problem, low, high = replace(problem, payoff=payoff), payoff[0].start, payoff[-1].stop
        if self.maturity == 0:
            amount = self._at(problem, spot)
            return replace(problem, payoff=(Piece(constant=amount),), absorbed=amount)
        self._require_no_lone_payment(problem)
        if self.maturity == sp.oo:  # only the limit at an end is then asked of the payoff
            for piece, end in ((payoff[0], model.family.left), (payoff[-1], model.family.right)):
                if end.point in (piece.start, piece.stop):
                    require_no_far_pole(piece.curve, between(piece.start, piece.stop), end.point)
        stops = [point for point in model.capabilities.stops if point in (low, high)]
        return problem.paying_at({point: self._at(problem, point) for point in stops})

    def whole_problem(self, model: Model, spot: Exact) -> Problem:
        if self.maturity != 0:
            return self.problem(model, spot)
        return replace(replace(self, maturity=1, dates=None).problem(model, spot), time=sp.S.Zero)

    def _require_no_lone_payment(self, problem: Problem) -> None:
        """An end with no proved class is no state, so what is paid only there would be lost."""
        model, family = problem.model, problem.model.family
        if family.psi is not None or not has_breaks(self.payoff):
            return
        for side, end, piece in ((-1, family.left, problem.payoff[0]), (1, family.right, problem.payoff[-1])):
            is_touched = decide.is_finite(end.point) and end.point in (piece.start, piece.stop)
            if is_touched and end_class(model, side) is None:
                near = substitute(piece.constant + piece.slope * x + piece.curve, {x: end.point})
                if not decide.is_zero(self._at(problem, end.point) - near):
                    proved_class(model, side, "a payoff that jumps at an end")

    def _at(self, problem: Problem, point: Exact) -> Exact:
        """The formula's own value, which at a jump need not be that of the piece that starts there."""
        try:
            value = substitute(self.payoff, {x: point})
        except (ValueError, TypeError):  # an order between infinities, as in max(log x, 0) at 0
            value = problem.pays(point)
        if not decide.is_real(value):
            raise InputError(
                f"payoff has no real value at x = {shorten(point)}, where the process can stop", "payoff"
            )
        return value


def pieces_for(problem: Problem, payoff: sp.Expr) -> Payoff:
    """A formula on all the states where a problem can pay: on none, if it has been knocked out."""
    family, spot = problem.model.family, problem.spot
    check_state(problem.model, spot, "spot")
    ends = low, high = family.left.point, family.right.point
    if not (problem.knock_in or isinstance(problem, Dated)):
        low = low if problem.lower is None else decide.greatest(low, problem.lower)
        high = high if problem.upper is None else decide.least(high, problem.upper)
    if decide.less(spot, low) or decide.less(high, spot) or decide.equal(low, high):
        return ()
    return _pieces(payoff, low, high, ends)


@lru_cache(maxsize=128)
def _pieces(payoff: sp.Expr, low: Exact, high: Exact, ends: tuple[Exact, Exact]) -> Payoff:
    try:
        found = within(min(_SECONDS, time_left()), lambda: branches(payoff, low, high, "payoff"))
    except (TooSlow, RecursionError):
        tick()
        raise InputError("payoff is too involved for its breakpoints to be found", "payoff") from None
    except decide.Undecided as error:
        raise InputError(f"payoff has a breakpoint that cannot be placed: {error}", "payoff") from None
    pieces = []
    for start, stop, part in found:
        bounded(part, "payoff")
        if point := "any point" if part.has(sp.nan, sp.zoo) else near_pole(part, start, stop, ends):
            raise InputError(
                f"payoff {shorten(part)} is singular or not real at or near x = {point}", "payoff"
            )
        pieces.append(_piece(start, stop, part))
    return tuple(pieces)


def _piece(start: Exact, stop: Exact, part: sp.Expr) -> Piece:
    """The affine terms are kept apart, since they need no quadrature."""
    constant = slope = curve = sp.S.Zero
    for term in sp.Add.make_args(part):
        if term.is_polynomial(x) and not (rate := term.diff(x)).has(x):
            constant, slope = constant + term.subs(x, 0), slope + rate
        else:
            curve += term
    return Piece(start, stop, constant, slope, curve)
