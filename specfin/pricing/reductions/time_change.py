"""Claims in the minimal market model, as claims on a squared Bessel process: Hulley and Platen (2008).

Dividing by the index turns its process of dimension 4 into one of dimension 0, which pays nothing once it
has reached the origin. See docs/bounds/passage.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from specfin.claims.problem import Problem
from specfin.inversion.inverter import Inverses, inverse
from specfin.models.base import Model
from specfin.models.capabilities import TimeChange
from specfin.numbers import decide
from specfin.numbers.decide import at_most, equal, less
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact
from specfin.numbers.lazy_sum import LazySum
from specfin.pricing.forms import Derivative, Form, combined, known
from specfin.pricing.reductions.base import Aim, Split
from specfin.solutions.domain import Domain
from specfin.symbolic import limits
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece, leaving
from specfin.transforms.rational import Rational
from specfin.transforms.transform import Transform

EXACT = True

_POLE = sp.Rational(7, 8)  # any order below 1 has a finite mean over the index


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    return [problem for problem in problems if problem.model.capabilities.time_change]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    return {problem: Split(_OnClock(problem, aim.method).parts) for problem in problems}


def stated(model: Model, change: TimeChange, claim: Any, spot: Exact, whole: bool) -> Problem:
    """A claim in the index's own terms, with a date for its time. With `whole`, see `Claim.whole_problem`."""
    if not hasattr(claim, "maturity"):
        raise claim.lacking(model, "its volatility depends on the date")
    if at_most(spot, 0):
        raise InputError("spot must be above 0", "spot")
    if less(claim.maturity, change.time):
        raise InputError(
            f"time ({shorten(change.time)}) is past the maturity ({shorten(claim.maturity)}), a date",
            "time",
        )
    is_due = equal(claim.maturity, change.time)
    date = change.time if is_due else claim.maturity
    # A payoff may be cut at the barriers, so show it where they and the spot stand at maturity.
    is_moved = date != sp.oo and not claim.pays_at_barrier
    unit = change.savings(date) if is_moved else sp.S.One
    barriers: dict[str, Any] = {name: getattr(claim, name, None) for name in ("lower", "upper")}
    moved = {name: level * unit for name, level in barriers.items() if level is not None}
    if date == sp.oo and moved and not claim.pays_at_barrier:  # they pass every level on the side of r
        if less(change.r, 0):
            moved["lower"] = sp.S.Zero
        elif less(0, change.r):
            moved |= {"lower": moved.get("lower", sp.S.Zero), "upper": None}
    # A claim knows that it is due by a maturity of 0.
    shown = replace(claim, maturity=int(whole) if is_due else date, **moved)
    problem = shown.problem(model, spot * unit / change.savings(change.time))
    if not isinstance(problem, Problem) or problem.model is not model:
        raise claim.lacking(model, "it is not a payoff of the index at a date or at a barrier")
    problem = replace(problem, spot=spot, time=date, **barriers)
    if problem.lower == 0:  # the index never gets there, unlike the process that stands in for it
        is_void = problem.knock_in and problem.upper is None
        problem = replace(problem.vanilla, factor=sp.S.Zero) if is_void else replace(problem, lower=None)
    return problem


class _OnClock:
    """A stated problem on the benchmarked process, which starts at the spot times `scale`."""

    def __init__(self, stated: Problem, method: str) -> None:
        change = stated.model.capabilities.time_change
        assert change is not None
        self.change, self.date, self.method = change, stated.time, method
        self.scale, self.clock_rate = 1 / change.savings(change.time), change.clock_rate(change.time)
        spot, time = stated.spot * self.scale, change.clock(stated.time)
        self.problem = replace(stated, model=change.benchmarked, spot=spot, time=time, absorbed=sp.S.Zero)
        replace(self.problem, payoff=(), time=sp.S.One).simplified()  # it checks the barriers
        self.has_rebates = not (stated.rebates == (0, 0) or self.problem.is_hit or time == 0)
        self._known: dict[int, Form] = {}

    def parts(self, key: Derivative) -> Form:
        """By the chain rule: see docs/bounds/greeks.md."""
        european, r, one = self._european, self.change.r, sp.S.One
        if not key.in_time:
            return combined((self.scale**key.in_spot, {key.of(european): one} | self._rebates(key.in_spot)))
        spot, is_over = european.spot, european.is_hit and not european.knock_in
        value, slope, later = ({Derivative(european, *orders): one} for orders in ((0, 0), (1, 0), (0, 1)))
        at_maturity: list[tuple[Exact, Any]] = [(-r, value), (r * spot, slope), (self.clock_rate, later)]
        if is_over or (european.time == sp.oo and (european.lower is None or european.is_hit)):
            at_maturity = []  # the price is a fixed amount, or a fixed multiple of the index
        rebates = zip((-r, r * spot, 2 * spot * self.clock_rate), map(self._rebates, range(3)), strict=True)
        return combined(*at_maturity, *rebates)

    @cached_property
    def _european(self) -> Problem:
        """The payment at maturity: (26) and (28)."""
        problem = self.problem
        if self.date == sp.oo:
            return self._in_the_limit(problem)
        unit = self.change.savings(self.date)
        discount = 1 / (unit * self.scale)
        payoff = tuple(
            Piece(p.start / unit, p.stop / unit, p.constant, p.slope * unit, p.curve.subs(x, unit * x))
            for p in problem.payoff
        )
        rebates = [amount / discount if problem.is_hit else 0 for amount in problem.rebates]
        return replace(
            problem, payoff=payoff, factor=problem.factor * discount, rebates=sp.Tuple(*rebates).args
        )

    def _rebates(self, order: int) -> Form:
        """The rebates' price, (30) and (32), or a derivative in the scaled spot."""
        if self.has_rebates and order not in self._known:
            self._known[order] = known(self._expectation(order) if order < 2 else self._curvature())
        return self._known.get(order, {})

    def _expectation(self, order: int, more: int = 0) -> LazySum:
        """`more` adds to the power of the discount factor."""
        from specfin.inversion.passage.expectations import power_expectation  # most prices do without it

        problem, change, total = self.problem, self.change, LazySum()
        if less(change.r, 0) and problem.time == sp.oo:
            raise InputError(
                f"a perpetual rebate in this model needs r of 0 or more, not {shorten(change.r)}", "r"
            )
        domain = Domain(problem.model, problem.lower, problem.upper)
        rate, rho = change.eta / self.clock_rate, change.r / change.eta + more
        for barrier, amount in zip((problem.lower, problem.upper), problem.rebates, strict=True):
            if barrier is not None:
                paid = power_expectation(
                    domain, problem.spot, barrier, problem.time, rate, rho, Inverses(self.method), order
                )
                total += paid * (amount * problem.factor)
        return total

    def _curvature(self) -> LazySum:
        """Its second part is the rate at which rebates are paid just before maturity, discounted."""
        problem, motion = self.problem, self._expectation(0, more=1) * self.change.r
        if problem.time != sp.oo:
            domain, density = Domain(problem.model, problem.lower, problem.upper), Transform()
            for barrier, amount in zip((problem.lower, problem.upper), problem.rebates, strict=True):
                if barrier is not None:
                    density += leaving(domain, barrier, Rational.of(amount), problem.spot)
            motion += inverse(density, problem.time, self.method) * (self._european.factor * self.clock_rate)
        return motion * (1 / (2 * problem.spot * self.clock_rate))

    def _in_the_limit(self, problem: Problem) -> Problem:
        """The index outgrows every strike, so only the payoff's last slope counts."""
        if problem.is_hit and not problem.knock_in:
            return replace(problem, payoff=())
        if problem.payoff and at_most(self.change.r + self.change.eta, 0):
            raise InputError(
                "an infinite maturity needs r + eta above 0, so that the index grows", "maturity"
            )
        last = [piece for piece in problem.payoff if piece.stop == sp.oo]
        paid = sum((piece.slope + piece.curve / x for piece in last), sp.S.Zero)
        r, eta = self.change.r, self.change.eta
        if problem.upper is not None and not problem.knock_in:  # the chance of no hit dies as exp(-e^(eta T))
            paid = paid * sp.exp(-(x ** decide.least(sp.S.One, eta / (2 * r)))) if less(0, r) else sp.S.Zero
        if (slope := limits.limit(paid, x, sp.oo, -1)) is None:
            raise InputError("an infinite maturity needs a payoff whose last slope is known", "maturity")
        if not decide.is_finite(slope):
            raise InputError("this payoff grows too quickly for an infinite maturity", "maturity")
        if problem.knock_in or problem.lower is None or less(r, 0):
            first = sum((piece.curve for piece in problem.payoff if piece.start == 0), sp.S.Zero)
            if (level := limits.limit(first * x**_POLE, x, sp.S.Zero)) is None or not decide.is_finite(level):
                raise InputError(
                    f"an infinite maturity needs a payoff that is bounded near 0, or is O(x^(-{_POLE}))",
                    "maturity",
                )
        rebates = problem.rebates if problem.is_hit else (sp.S.Zero, sp.S.Zero)
        return replace(problem, payoff=(Piece(slope=slope / self.scale),), rebates=rebates)
