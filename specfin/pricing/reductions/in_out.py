"""In-out parity: a knock-in and its knock-out add up to the vanilla."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import sympy as sp
from flint import arb

from specfin.claims.problem import Problem
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import ball
from specfin.numbers.loop import Enclosure, sharp
from specfin.pricing import closed_form
from specfin.pricing.forms import Compute, Derivative, Form, problems_in
from specfin.pricing.reductions.base import Aim, Split, substituted

EXACT = True

_DEAREST_FORMULA = 2  # seconds at 30 digits


def takes(problems: Sequence[Problem], aim: Aim) -> list[Problem]:
    """A knock-in's transform lives on two domains, and an eigenfunction expansion on one."""
    return [problem for problem in problems if problem.knock_in and aim.method == "spectral"]


def split(problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
    return {problem: Split.into(*parity(problem)) for problem in problems}


def parity(problem: Problem) -> list[Problem]:
    """Problems that add up to this one: the vanilla, minus the opposite knock, and any rebates."""
    none = sp.S.Zero, sp.S.Zero
    opposite = replace(problem, knock_in=not problem.knock_in, rebates=none, factor=-problem.factor)
    rebates = [] if problem.rebates == none else [replace(problem, payoff=(), absorbed=sp.S.Zero)]
    return [problem.vanilla, opposite, *rebates]


class FaintReturn:
    """Absorption under a barrier from which it is far less likely: docs/bounds/localisation.md, Q2."""

    EXACT = False

    def takes(self, problems: Sequence[Problem], aim: Aim) -> list[Problem]:
        is_free = aim.method == "laplace" and aim.is_chosen and not aim.derivatives
        return [problem for problem in problems if is_free and self._applies(problem)]

    def split(self, problems: Sequence[Problem], aim: Aim) -> dict[Problem, Split]:
        splits = {}
        for problem in filter(self._applies, problems):
            plain = replace(problem.vanilla, factor=sp.S.One)
            here, there = (_size(plain.at(spot)) for spot in (problem.spot, problem.upper))
            if there < here * arb(2) ** -(aim.bits + aim.more):
                form: Form = {Derivative(problem.vanilla, method="closed-form"): sp.S.One}
                error = error_term("in_out.return", there / ball(plain.multiplier))
                splits[problem] = Split(partial(_only, form), error)
        return splits

    @staticmethod
    def _applies(problem: Problem) -> bool:
        if problem.payoff or problem.knock_in or any(problem.rebates):
            return False
        if problem.lower is not None or problem.upper is None:
            return False
        family = problem.model.family
        is_plain = type(problem) is Problem and family.killing == 0 and not family.right.absorbs
        return is_plain and all(
            has_quick_formula(problem.vanilla.at(p)) for p in (problem.spot, problem.upper)
        )


def _size(vanilla: Problem) -> arb:
    return abs(sharp(lambda: closed_form.solver([vanilla])()[0].ball, 8))


def _only(form: Form, key: Derivative) -> Form:
    return form


def if_sharper(forms: Sequence[Form], aim: Aim, solver: Callable[[Sequence[Form]], Compute]) -> Compute:
    """Knock-ins by their own transform, until its error hides even their vanillas' closed forms.

    Where the drift leaves a payoff behind, a price is far below its early values. A contour then cancels
    by as much, and a formula does not. The knock-out is spared that by its higher spectrum, if at all.
    """
    compute = solver(forms)
    if aim.method != "laplace" or aim.derivatives or not aim.is_chosen:
        return compute
    untried = [p for p in problems_in(forms) if p.knock_in and type(p) is Problem and not any(p.rebates)]

    def either() -> list[Enclosure]:
        nonlocal compute
        found = compute()
        if not (untried and all(e.ball.contains(0) for e in found)):
            return found
        hidden = [problem for problem in untried if _is_below(problem.vanilla, found)]
        untried.clear()
        if hidden:
            splits = {problem: _with_formula(problem) for problem in hidden}
            other = solver([substituted(form, splits) or form for form in forms])
            second = other()
            if all(new.ball.rad() <= old.ball.rad() for new, old in zip(second, found, strict=True)):
                compute, found = other, second
        return found

    return either if untried else compute


def has_quick_formula(vanilla: Problem) -> bool:
    return not closed_form.refusal(vanilla) and closed_form.cost(vanilla, 30) <= _DEAREST_FORMULA


def _is_below(vanilla: Problem, found: Sequence[Enclosure]) -> bool:
    if not has_quick_formula(vanilla):
        return False
    (price,) = closed_form.solver([vanilla])()
    return all(abs(price.ball) < e.ball.rad() for e in found)


def _with_formula(problem: Problem) -> Split:
    vanilla, opposite = parity(problem)
    form: Form = {Derivative(vanilla, method="closed-form"): sp.S.One}
    if isinstance(knock_out := opposite.simplified(), Problem):  # or else it pays nothing
        form[Derivative(knock_out)] = sp.S.One
    return Split(partial(_only, form))
