"""Check a user's identity: refute it at a point, prove it, or show that it holds where it was sampled."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp
from flint import acb, arb

from specfin.identities.calculus import BINDERS, with_own_variables
from specfin.identities.callables import Program
from specfin.identities.judge import Finding, Judge, Side
from specfin.identities.outcome import Check
from specfin.identities.proof import proves, simplified
from specfin.identities.sampling import Point, Range, sample
from specfin.identities.sides import Formula, Value, without_floats
from specfin.numbers.budget import TooSlow, within
from specfin.numbers.context import OutOfTime, precision, tick, time_left
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Number, exact_complex
from specfin.numbers.loop import GUARD_BITS, bits_for, job
from specfin.numbers.result import BITS_PER_DIGIT, Result
from specfin.symbolic.constants import hidden

_PREPARATION_SECONDS = 10.0
_PROOF_SECONDS = 1.0
_SPARE_DIGITS = 20
_MOST_DOUBTS = 8  # after this many undecided points, and none that held, the search ends


def check(
    lhs: Any,
    rhs: Any,
    ranges: Mapping[Any, Any] | None = None,
    *,
    digits: Number = 30,
    budget: Number | None = None,
) -> Check:
    """Whether `lhs` equals `rhs` for all values in `ranges`, which maps each symbol to its two ends.

    A side is a sympy expression, a number, or a callable with one argument for each range. The verdict is
    "proved", "holds", "refuted" or "undecided".

    >>> x = sp.Symbol("x")
    >>> check(sp.sqrt(x**2), x, {x: (0, 1)}).verdict
    'proved'
    >>> check(sp.sqrt(x**2), x, {x: (-1, 1)}).point
    {x: -1}
    """
    with job(digits, budget) as digits:
        given = {"lhs": _side(lhs, "lhs"), "rhs": _side(rhs, "rhs")}
        expressions = [
            side for side in given.values() if isinstance(side, sp.Expr) and not isinstance(side, sp.Lambda)
        ]
        spans = _ranges({} if ranges is None else ranges, expressions)
        blank = Check("undecided", "", digits, _names=tuple(ranges or ()))

        def prepare() -> tuple[list[Side], list[Point]]:
            sides = [_evaluator(side, spans, term) for term, side in given.items()]
            return sides, sample(spans, [side.expr for side in sides if isinstance(side, Formula)])

        try:
            (left, right), points = within(min(_PREPARATION_SECONDS, time_left()), prepare)
        except (TooSlow, RecursionError):
            return replace(blank, reason="the expressions are too large to prepare in time")
        costly = len(expressions) < 2 or any(expr.has(*BINDERS) for expr in expressions)
        only_sums = len(expressions) == 2 and not any(expr.has(sp.Integral) for expr in expressions)
        judge = Judge(left, right, spans, digits, costly, deep=only_sums)
        outcome, unrefuted, defined = _search(judge, points, blank)
        # A reduction says nothing of sides that are nowhere defined, so one point must have values.
        provable = defined and outcome.verdict != "refuted"
        if provable and isinstance(left, Formula) and isinstance(right, Formula):
            seconds = min(_PROOF_SECONDS, max(time_left(), _PROOF_SECONDS / 10))
            first, second = (with_own_variables(hidden(side)) for side in expressions)
            if proves(first, second, spans, seconds):
                reason = "the difference reduces to zero wherever both sides are defined"
                return replace(
                    outcome, verdict="proved", reason=reason, residual=0.0, lhs=None, rhs=None, _point=None
                )
        if outcome.verdict != "refuted" and (found := judge.refutation(unrefuted)):
            return _reported(blank, judge.shown(found))
        return outcome


def simplify(expr: sp.Expr, ranges: Mapping[Any, Any] | None = None, *, budget: Number = 5) -> sp.Expr:
    """A shorter form of `expr`, by the reduction that proves identities, or else `expr` itself.

    The two are equal wherever both are defined, and the symbols that have `ranges` lie in them.

    >>> x, nu = sp.symbols("x nu")
    >>> I, K = sp.besseli, sp.besselk
    >>> simplify(I(nu, x) * K(nu + 1, x) + I(nu + 1, x) * K(nu, x), {nu: (0, 3), x: (1, 5)})
    1/x
    """
    with job(1, budget):
        if not isinstance(expr, sp.Expr) or isinstance(expr, sp.Lambda):
            raise InputError(f"expr must be a sympy expression, not {shorten(expr)}", "expr")
        expr = _side(expr, "expr")
        spans = _ranges({} if ranges is None else ranges, [expr], complete=False)
        found = simplified(own := with_own_variables(expr), spans, time_left())
        return expr if found == own else found.xreplace({v: sp.Symbol(v.name) for v in _bound(found, expr)})


def _bound(found: sp.Expr, given: sp.Expr) -> set[sp.Symbol]:
    """The variables that were renamed, unless a free symbol has the name."""
    names = set(map(str, given.free_symbols))
    return {v for total in found.atoms(*BINDERS) for v in total.variables if v.name not in names}


def _side(value: Any, term: str) -> Any:
    """An expression without floats, or a callable."""
    if isinstance(value, sp.Expr):
        if value.is_Matrix:
            raise InputError(f"{term} must be a scalar, not a matrix", term)
        return without_floats(value, term)
    if isinstance(value, Result | arb | acb):
        return lambda *point: value
    if isinstance(value, sp.Basic):
        raise InputError(f"{term} must be an expression or a callable, not {shorten(value)}", term)
    if isinstance(value, str) and re.search(r"[(^]", value):
        raise InputError(f"{term} must be a sympy expression, and not the text {shorten(value)}", term)
    return value if callable(value) else exact_complex(value, term)


def _ranges(ranges: Mapping[Any, Any], expressions: Sequence[sp.Expr], complete: bool = True) -> list[Range]:
    if not isinstance(ranges, Mapping) or not all(isinstance(key, sp.Symbol | str) for key in ranges):
        raise InputError(
            f"ranges must map symbols to pairs, as in {{x: (0, 5)}}, not {shorten(ranges)}", "ranges"
        )
    free = list(sp.ordered({symbol for expr in expressions for symbol in expr.free_symbols}))
    totals = (total for expr in expressions for total in expr.atoms(sp.Sum, sp.Product))
    ends = [end for total in totals for limit in total.limits for end in limit[1:]]
    counters = {symbol for end in ends if end.is_polynomial() for symbol in end.free_symbols}
    spans: dict[sp.Symbol, Range] = {}
    for key, given in ranges.items():
        namesakes = (symbol for symbol in free if str(symbol) == str(key) and symbol not in ranges)
        symbol = key if key in free else next(namesakes, sp.Symbol(key) if isinstance(key, str) else key)
        if symbol in spans:
            raise InputError(f"{symbol} has two ranges", str(symbol))
        spans[symbol] = Range.read(
            symbol, given, symbol in counters or bool(getattr(key, "is_integer", False))
        )
    for symbol in free:
        if complete and symbol not in spans:
            twin = any(str(symbol) == str(other) for other in spans)
            note = ": another symbol has that name, with other assumptions" * twin
            raise InputError(f"the symbol {symbol} has no range{note}", str(symbol))
    return list(spans.values())


def _evaluator(side: Any, spans: Sequence[Range], term: str) -> Side:
    if isinstance(side, sp.Lambda):  # sympy's own substitution would take 0 times a pole for 0
        if len(side.variables) != len(spans):
            raise InputError(f"{term} must take one argument for each range", term)
        unreal = [v for v, span in zip(side.variables, spans, strict=True) if not span.real]
        formula = Formula.read(side.expr, side.variables, unreal)
        return lambda point: formula(point)
    if not isinstance(side, sp.Expr):
        return Program(side, [str(span.symbol) for span in spans], term)
    return Formula.read(
        side, [span.symbol for span in spans], [span.symbol for span in spans if not span.real]
    )


def _search(judge: Judge, points: Sequence[Point], blank: Check) -> tuple[Check, list[Finding], bool]:
    """The verdict of the numbers, the points left open, and whether both sides had a value somewhere."""
    held: list[Finding] = []
    doubts: list[Finding] = []
    singular: list[Finding] = []
    interruption = ""
    try:
        for done, point in enumerate(points):
            tick("points", done, len(points))
            found = judge.at(point)
            if found.verdict == "refuted":
                return (
                    _reported(replace(blank, samples=len(held)), judge.shown(_shrunk(judge, found))),
                    held,
                    True,
                )
            (held if found.verdict == "holds" else singular if found.singular else doubts).append(found)
            if not held and sum(not doubt.finite for doubt in doubts) >= _MOST_DOUBTS:
                break
    except OutOfTime as error:
        interruption = f"{error} after {len(held)} of {len(points)} points had held"
    outcome = replace(
        blank,
        certified=all(found.certified for found in held + doubts),
        samples=len(held),
        _skipped=tuple(found.point for found in singular),
    )
    defined = any(found.finite for found in held + doubts)
    if interruption:
        return replace(outcome, reason=interruption), held + doubts, defined
    if doubts or not held:
        return _reported(outcome, (doubts or singular)[0]), held + doubts, defined
    reason = f"the sides agree to {blank.digits} digits at {_count(len(held), 'point')}"
    reason += f", leaving out {_count(len(singular), 'singular point')}" * bool(singular)
    residual = max(found.comparison.residual for found in held)
    return replace(outcome, verdict="holds", reason=reason, residual=residual), held + doubts, defined


def _shrunk(judge: Judge, found: Finding) -> Finding:
    """A counterexample with each coordinate in turn made as simple as it can be."""
    try:
        for i, span in enumerate(judge.ranges):
            for value in span.simpler(found.point[i]):
                trial = judge.at(point := (*found.point[:i], value, *found.point[i + 1 :]))
                if trial.verdict == "refuted" and trial.point == point:
                    found = trial
                    break
    except OutOfTime:
        pass  # the counterexample stands, though it may not be the simplest
    return found


def _reported(outcome: Check, found: Finding) -> Check:
    left, right = (_result(value, outcome.digits) for value in (found.left, found.right))
    place = ", ".join(f"{name} = {value}" for name, value in zip(outcome._names, found.point, strict=True))
    reason = found.comparison.reason
    if found.verdict == "refuted" and left is not None and right is not None:
        reason = f"lhs is {_brief(left)} and rhs is {_brief(right)}"
        reason += f" (a relative difference of {found.comparison.residual:.1e})" * (
            found.comparison.residual < 1e-3
        )
    return replace(
        outcome,
        verdict=found.comparison.verdict,
        reason=f"at {place}, {reason}" if place else reason,
        certified=outcome.certified and found.certified,
        residual=found.comparison.residual if math.isfinite(found.comparison.residual) else None,
        lhs=left,
        rhs=right,
        _point=found.point,
    )


def _result(value: Value, digits: int) -> Result | None:
    """A side's ball, to the digits that it has: a difference may lie past those asked for."""
    most = digits + _SPARE_DIGITS
    with precision(2 * bits_for(most)):
        number = acb(value.number)
    if not number.is_finite():
        return None
    known = max(0, min(most, int(number.rel_accuracy_bits() / BITS_PER_DIGIT) - 1))
    with precision(bits_for(known) + GUARD_BITS):
        number = +number
    return Result(number.real if number.imag.is_zero() else number, known, value.certified)


def _brief(result: Result) -> str:
    with precision(64):
        if not result.digits:
            return f"within {(2 * result.ball.abs_upper()).str(1, radius=False)} of 0"
        return Result(+result.ball, min(result.digits, 12)).value


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
