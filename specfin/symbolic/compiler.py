"""Compile sympy expressions to Python functions that call Arb.

Values are `fmpq` while they are rational, so that a kernel can see an integer parameter, and `acb`
otherwise. The generated source holds only names made here, never a user's text.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, reduce
from typing import Any

import sympy as sp
from flint import acb, fmpq

from specfin.numbers.exact import scalar
from specfin.numbers.polynomials import product
from specfin.symbolic.elementary import SERIES
from specfin.symbolic.operations import Operation, operation

# What a subexpression depends on, as bits: the parameters alone, the point, the node, or both.
_FIXED, _POINT, _NODE, _BOTH = range(4)

Table = Callable[[sp.Basic, frozenset[sp.Symbol]], Operation]


class _Listing:
    """Straight-line code for some expressions, with each subexpression computed once."""

    def __init__(
        self,
        inputs: dict[sp.Symbol, tuple[str, int]],
        table: Table = operation,
        analytic_in: frozenset[sp.Symbol] = frozenset(),
    ) -> None:
        self.table, self.analytic_in = table, analytic_in
        self.known: dict[sp.Basic, tuple[str, int]] = dict(inputs)
        self.lines: list[tuple[str, int, str, tuple[str, ...]]] = []
        self.namespace: dict[str, Any] = {}

    def emit(self, expr: sp.Basic) -> tuple[str, int]:
        if expr not in self.known:
            self.known[expr] = self._translate(expr)
        return self.known[expr]

    def _translate(self, expr: sp.Basic) -> tuple[str, int]:
        if expr.is_Rational:
            return self._constant(scalar(expr)), _FIXED
        if expr.is_NumberSymbol or expr is sp.I:
            return self._line(f"{self._constant(scalar)}({self._constant(expr)})", [])
        if expr.is_Add or expr.is_Mul:
            return self._chain(" + " if expr.is_Add else " * ", [self.emit(arg) for arg in expr.args])
        function, args = self.table(expr, self.analytic_in)
        operands = [self.emit(arg) for arg in args]
        return self._line(f"{self._constant(function)}({', '.join(name for name, _ in operands)})", operands)

    def _chain(self, sign: str, operands: list[tuple[str, int]]) -> tuple[str, int]:
        """Join operands stage by stage, so that the least work is left for the innermost one."""
        groups = [[operand for operand in operands if operand[1] == stage] for stage in range(4)]
        for stage in (_POINT, _NODE):
            if groups[stage]:
                groups[stage], groups[_FIXED] = groups[_FIXED] + groups[stage], []
        return self._join(sign, [self._join(sign, group) for group in groups if group])

    def _join(self, sign: str, operands: list[tuple[str, int]]) -> tuple[str, int]:
        if len(operands) == 1:
            return operands[0]
        return self._line(sign.join(name for name, _ in operands), operands)

    def _constant(self, value: Any) -> str:
        name = f"c{len(self.namespace)}"
        self.namespace[name] = value
        return name

    def _line(self, code: str, operands: list[tuple[str, int]]) -> tuple[str, int]:
        name, stage = f"v{len(self.lines)}", _FIXED
        for _, operand_stage in operands:
            stage |= operand_stage
        self.lines.append((name, stage, code, tuple(operand for operand, _ in operands)))
        return name, stage

    def body(self, stage: int, wanted: Sequence[str], indent: int) -> list[str]:
        """The lines of one stage that the `wanted` names need."""
        needed, kept = set(wanted), []
        for name, line_stage, code, operands in reversed(self.lines):
            if name in needed:
                needed.update(operands)
                if line_stage == stage:
                    kept.append(f"{'    ' * indent}{name} = {code}")
        return kept[::-1]

    def define(self, source: list[str]) -> Any:
        exec("\n".join(source), self.namespace)
        return self.namespace["compiled"]


class _SeriesListing(_Listing):
    """The same, for values that may be series, whose products need a guard."""

    def _join(self, sign: str, operands: list[tuple[str, int]]) -> tuple[str, int]:
        if sign == " + ":
            return super()._join(sign, operands)
        return reduce(lambda a, b: self._line(f"{self._constant(product)}({a[0]}, {b[0]})", [a, b]), operands)


@lru_cache(maxsize=512)
def compile_function(
    expr: sp.Expr,
    symbols: tuple[sp.Symbol, ...],
    analytic: bool | frozenset[sp.Symbol] = False,
    table: Table = operation,
) -> Callable[..., Any]:
    """A function of one value for each symbol, which gives `expr` at the working precision.

    Values are `fmpq` or `acb`. Elementary functions also take series, and give an `acb_series`, or a
    number where they are constant. With `analytic` (true, or a set of symbols), a finite value proves that
    `expr` is analytic on the balls; there a function with kinks is continued from the real line.

    >>> from flint import fmpq
    >>> x = sp.Symbol("x")
    >>> compile_function(x**2 + 1, (x,))(fmpq(1, 2))
    5/4
    """
    names = [f"a{i}" for i in range(len(symbols))]
    inputs = {symbol: (name, _FIXED) for symbol, name in zip(symbols, names, strict=True)}
    expr, signature = sp.sympify(expr, strict=True), ", ".join(names)

    def compiled(kind: type[_Listing], *head: str, **namespace: Any) -> Any:
        listing = kind(inputs, table, frozenset(symbols if analytic is True else analytic or ()))
        result, _ = listing.emit(expr)
        listing.namespace.update(namespace)
        body = listing.body(_FIXED, [result], 1)
        return listing.define([f"def compiled({signature}):", *head, *body, f"    return {result}"])

    any_series = " or ".join(f"type({name}) in SERIES" for name in names) or "False"
    head = f"    if {any_series}: return on_series()({signature})"
    return compiled(_Listing, head, SERIES=SERIES, on_series=cache(lambda: compiled(_SeriesListing)))


def _remembered(line: str) -> str:
    target, call = line.split(" = ")
    name = target.strip()
    return f"{target} = known[{name!r}] if {name!r} in known else known.setdefault({name!r}, {call})"


def compile_staged(
    outputs: Sequence[sp.Expr],
    parameters: Sequence[sp.Symbol],
    point: sp.Symbol,
    node: sp.Symbol,
    table: Table = operation,
) -> Callable[..., Any]:
    """Compile functions of a point and a node, for use on a grid of both.

    `compiled(*parameters)` gives `(at_point, at_node, functions)`, and output i at (x, s) is
    `functions[i](at_point(x), at_node(s))`. What depends on x alone, or on s alone, is computed once.
    So is what outputs share at one (x, s), if their calls get the same dict as a third argument.
    """
    names = [f"a{i}" for i in range(len(parameters))]
    inputs = {symbol: (name, _FIXED) for symbol, name in zip(parameters, names, strict=True)}
    listing = _Listing(inputs | {point: ("x", _POINT), node: ("s", _NODE)}, table)
    results = [listing.emit(sp.sympify(output, strict=True))[0] for output in outputs]
    used_last = {name for _, stage, _, operands in listing.lines if stage == _BOTH for name in operands}
    source = [f"def compiled({', '.join(names)}):", *listing.body(_FIXED, results, 1)]
    handed = {}
    for stage, variable in ((_POINT, "x"), (_NODE, "s")):
        own = [name for name, at, _, _ in listing.lines if at == stage and name in used_last | set(results)]
        handed[stage] = ", ".join([variable, *own]) + ","
        source += [f"    def at_{variable}({variable}):", *listing.body(stage, results, 2)]
        source += [f"        return {handed[stage]}"]
    bodies = [listing.body(_BOTH, [result], 2) for result in results]
    uses = Counter(line for body in bodies for line in body)
    for i, (result, body) in enumerate(zip(results, bodies, strict=True)):
        source += [
            f"    def f{i}(point, node, known=None):",
            "        known = {} if known is None else known",
            f"        {handed[_POINT]} = point",
            f"        {handed[_NODE]} = node",
            *(_remembered(line) if uses[line] > 1 and "(" in line else line for line in body),
            f"        return {result}",
        ]
    source.append(f"    return at_x, at_s, ({''.join(f'f{i}, ' for i in range(len(results)))})")
    return listing.define(source)


def constant(expr: sp.Expr) -> fmpq | acb:
    """A formula with no symbol, as compiled code takes it: exact if it is rational."""
    return scalar(expr) if expr.is_Rational else compile_function(expr, ())()
