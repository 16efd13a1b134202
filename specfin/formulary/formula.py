"""`formula`, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import sympy as sp

from specfin.claims.base import Claim
from specfin.claims.perpetual import Exercise
from specfin.claims.problem import Problem
from specfin.formulary.closed import closed_form
from specfin.formulary.legs import Leg, legs_of, no_formula, unsealed
from specfin.formulary.perpetual import perpetual_option
from specfin.formulary.resolvent import SCALE, SPEED, Resolvent
from specfin.formulary.spectral import Spectral
from specfin.formulary.vouched import opened
from specfin.formulas import display
from specfin.formulas.green import green
from specfin.formulas.implicit import Eigenvalue
from specfin.models.base import Model
from specfin.models.family import point_between
from specfin.numbers import decide
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Number
from specfin.numbers.loop import job
from specfin.symbolic.symbols import s, x

_LONGEST = 1200  # characters of LaTeX: a longer price is shown in terms of psi and phi


def formula(model: Model, claim: Claim, *, form: str = "kummer", budget: Number | None = None) -> Formula:
    """A claim's price as a sympy expression in the spot, and its Laplace transform in the maturity.

    The model's parameters may be symbols. `form` is as in `green`.

    >>> import specfin as sf
    >>> f = sf.formula(sf.CEV(r="0.1", beta=-4, sigma="0.25", at=100), sf.Call(100, "1/12", 90, 120))
    >>> f.expr.has(sp.Sum)
    True
    >>> print(sf.enclose(f.expr.subs(f.x, 100), digits=20))
    3.2793223031212788894
    """
    if not isinstance(claim, Claim):
        raise InputError(f"claim must be a claim such as specfin.Call(...), not {shorten(claim)}", "claim")
    return Formula(model, claim, form, budget)


class Formula:
    """The price `expr` at the spot `x`, and its `transform` in `s`. Each is worked out on first use."""

    s = s

    def __init__(self, model: Model, claim: Claim, form: str, budget: Number | None) -> None:
        self.model, self.claim, self.form, self._budget = model, claim, form, budget
        with self._job():
            free = green(model, form=form)
            self.x, self.assumptions = free.x, free.assumptions
            # The reductions compare terms, for which they must know that a volatility is positive.
            values = {name: value for name, value in model.values().items() if value.is_Symbol}
            signed = {
                name: sp.Symbol(v.name, positive=True)
                for name, v in values.items()
                if name.name in model.positive
            }
            self._own = {symbol: values[name] for name, symbol in signed.items()}
            model = model.at_values(signed) if signed else model
            self._option = _exercise(model, claim)
            self._legs = [] if self._option else legs_of(model, claim, self.x)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.model, self.claim, self.form, self._budget)

    def __repr__(self) -> str:
        return f"<Formula of {self.claim!r} on {self.model!r}>"

    @cached_property
    def expr(self) -> sp.Expr:
        """The price: a closed form, or a `Sum` and an `Integral` over the spectrum."""
        with self._job():
            if self._option:
                return perpetual_option(self.claim, self._option, self.x, self.form).xreplace(self._own)
            return self._total(self._price)

    @cached_property
    def transform(self) -> sp.Expr:
        """The Laplace transform of the price in the maturity.

        Where other terms move with the maturity, as an average's do, it inverts to the price at this claim's.
        """
        maturities = {leg.maturity for leg in self._legs}
        if self._option or sp.oo in maturities:
            raise no_formula(self.claim, "it has no maturity to transform, so see expr")
        if len(maturities) > 1:
            raise no_formula(self.claim, "its parts have different maturities, so see expr")
        with self._job():
            return self._total(self._transform)

    @property
    def where(self) -> tuple[sp.Eq, ...]:
        """`expr` as a paper prints it: one equation in named parts, and then the definition of each."""
        value, expr = sp.Function("V")(self.x), opened(self.expr)
        rows = display.abbreviated([(value, expr)], self.x, self.expr.free_symbols)
        # To order its terms, sympy's printer would search for the eigenvalues.
        if not self._option and (expr.has(Eigenvalue) or len(display.block(rows, [])) > _LONGEST):
            with self._job():
                rows = self._in_named_parts(value)
        return tuple(sp.Eq(name, part, evaluate=False) for name, part in rows)

    def _latex(self, printer: Any) -> str:
        main, *parts = (equation.args for equation in self.where)
        return display.block([main], parts, assuming=self.assumptions)

    def _repr_latex_(self) -> str | None:
        try:
            return f"$${self._latex(None)}$$"
        except InputError:  # it has a transform only
            return None

    def _in_named_parts(self, value: sp.Expr) -> list[display.Row]:
        parts: dict[Any, sp.Expr] = {}
        models: dict[Model, list[display.Row]] = {}

        def price(leg: Leg, problem: Problem | None) -> sp.Expr:
            if problem is None or problem.time in (0, sp.oo) or closed_form(problem) is not None:
                return self._price(leg, problem)
            named = Spectral(
                problem, self.form, named=True, label=len(parts) + 1 if len(self._legs) > 1 else None
            )
            discount = sp.exp(-problem.rate * problem.time)  # which sympy would print as a denominator
            found = _alive(problem, (1 if discount == 1 else sp.UnevaluatedExpr(discount)) * named.price())
            parts.update(named.definitions(found))
            green = named.green
            models.setdefault(problem.model, [*green._solutions(), (SCALE(green.x), green.scale)])
            parts.update(named.names.definitions)
            if found.has(SPEED) or any(part.has(SPEED) for part in parts.values()):
                parts[SPEED(green.x)] = green.speed
            return found

        rows = display.abbreviated([(value, self._total(price))], self.x, self.expr.free_symbols, prime="'")
        rows += [*parts.items(), *next(iter(models.values()), ())]
        return [(name, part.xreplace(self._own)) for name, part in rows]

    @contextmanager
    def _job(self) -> Iterator[None]:
        try:
            with job(30, self._budget):
                yield
        except decide.Undecided as error:
            raise no_formula(self.claim, f"it depends on the order of two terms, and {error}") from None

    def _total(self, part: Callable[[Leg, Any], sp.Expr]) -> sp.Expr:
        terms = (leg.weight * part(leg, leg.problem) for leg in self._legs)
        return unsealed(sp.Add(*terms)).xreplace(self._own)

    def _price(self, leg: Leg, problem: Problem | None) -> sp.Expr:
        if problem is None:
            return sp.S.One
        if problem.time == 0:
            return _alive(problem, _payoff(problem))
        if problem.time == sp.oo:
            return _alive(problem, self._steady(problem))
        if (price := closed_form(problem)) is None:
            price = Spectral(problem, self.form).price()
        return _alive(problem, sp.exp(-problem.rate * problem.time) * price)

    def _steady(self, problem: Problem) -> sp.Expr:
        """Only rebates are left, if the rest is bounded and is discounted."""
        family = problem.model.family
        rate = problem.model.substitute(family.discount)
        is_bounded = all(p.curve == 0 and (p.slope == 0 or p.stop - p.start != sp.oo) for p in problem.payoff)
        fades = is_bounded and decide.is_positive(rate) is not False and decide.is_nonnegative(family.killing)
        if (problem.payoff or problem.absorbed != 0) and not fades:
            raise no_formula(self.claim, "its limit at an infinite maturity is no rebate")
        if decide.is_negative(rate + problem.model.substitute(family.bottom)):
            raise no_formula(self.claim, "the rate is too low for a perpetual rebate to be sure of a price")
        return Spectral(problem, self.form).steady()

    def _transform(self, leg: Leg, problem: Problem | None) -> sp.Expr:
        growth, node = sp.exp(leg.rate * leg.maturity), s + leg.rate
        if problem is None:
            return growth / node
        if (problem.time == 0) != (leg.maturity == 0) or (
            leg.maturity == 0 and self.model.capabilities.time_change
        ):
            raise no_formula(self.claim, "it is due, so see expr")
        pace = problem.time / leg.maturity if leg.maturity else sp.S.One
        resolvent = Resolvent(problem, self.form)
        inside = resolvent.shown(resolvent.transform, {s: node / pace + problem.rate}) / pace
        return growth * _alive(problem, inside, 1 / node)


def _exercise(model: Model, claim: Claim) -> Exercise | None:
    """The right that a perpetual option is."""
    if hasattr(claim, "maturity") or not hasattr(claim, "strike") or model.capabilities.time_change:
        return None
    right = claim.problem(model, point_between(model.family.left.point, model.family.right.point))
    return right if isinstance(right, Exercise) else None


def _alive(problem: Problem, price: sp.Expr, unit: sp.Expr = sp.S.One) -> sp.Expr:
    """On or past a barrier, its rebate is paid at once."""
    (below, above), spot, hit = problem.rebates, problem.spot, []
    if problem.lower is not None:
        hit.append((below * unit, spot <= problem.lower))
    if problem.upper is not None:
        hit.append((above * unit, spot >= problem.upper))
    return sp.Piecewise(*hit, (price, True))


def _payoff(problem: Problem) -> sp.Expr:
    pieces = ((p.constant + p.slope * x + p.curve, (p.start <= x) & (x < p.stop)) for p in problem.payoff)
    return sp.Piecewise(*pieces, (0, True)).xreplace({x: problem.spot})
