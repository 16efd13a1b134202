"""How the formulas are shown."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy as sp

from specfin.symbolic.functions import KummerM, KummerU, WhittakerM, WhittakerW
from specfin.symbolic.symbols import s, x
from specfin.symbolic.weber_gauss import Hyp2F1, ParabolicD

Row = tuple[Any, sp.Expr]

_SHORT = 2  # operations: a shorter argument needs no name
# The usual letters for each function's arguments.
_LETTERS: dict[Any, Sequence[str]] = {
    KummerM: "abz",
    KummerU: "abz",
    WhittakerM: "kmz",
    WhittakerW: "kmz",
    Hyp2F1: "abcz",
    sp.erfc: "d",
    **dict.fromkeys((ParabolicD, sp.besseli, sp.besselk, sp.besselj), ("nu", "z")),
    **dict.fromkeys((sp.uppergamma, sp.lowergamma), "az"),
}


def in_whittaker_form(expr: sp.Expr) -> sp.Expr:
    """The same function, with each product's powers and exponentials gathered as the papers print them."""
    if not expr.has(KummerM, KummerU):
        return expr
    for kummer, whittaker in ((KummerM, WhittakerM), (KummerU, WhittakerW)):
        expr = expr.replace(
            lambda f, kind=kummer: isinstance(f, kind), lambda f, kind=whittaker: f.rewrite(kind)
        )
    expr = sp.powsimp(expr, combine="exp")
    expr = expr.replace(sp.Pow, lambda base, power: base ** sp.expand(power))
    return expr.replace(
        lambda f: isinstance(f, WhittakerM | WhittakerW),
        lambda f: f.func(*map(sp.expand, f.args[:2]), f.args[2]),
    )


def tidy(expr: sp.Expr, variable: sp.Symbol = x) -> sp.Expr:
    """A sum, with the coefficient of each function of `variable` in factors."""
    groups: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(expr):
        coefficient, shape = term.as_independent(variable, as_Add=False)
        groups[shape] = groups.get(shape, sp.S.Zero) + coefficient
    return sp.Add(
        *(
            sp.factor(sp.powsimp(sp.expand(c))) * shape if c.free_symbols else c * shape
            for shape, c in groups.items()
        )
    )


class _Named(sp.Function):
    """A part that a "where" list defines. Its first argument is s, which is printed as a subscript."""

    letter: str

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        node, *points = map(printer._print, self.args)
        text = f"{self.letter}_{{{node}}}" + (f"({', '.join(points)})" if points else "")
        return f"{text}^{{{exp}}}" if exp else text


@cache
def named(name: str, letter: str | None = None) -> Any:
    return type(name, (_Named,), {"letter": letter or name})


PSI, PHI, DELTA = (named(name, "\\" + name) for name in ("psi", "phi", "Delta"))
WRONSKIAN = named("w")
_A, _B = sp.symbols("A B", cls=sp.Dummy)


@dataclass(frozen=True)
class Names:
    """The solutions between barriers, in terms of the free ones."""

    lower: Any
    upper: Any
    reflect: tuple[str, ...] = ()

    def left(self, point: Any) -> sp.Expr:
        return PSI(s, point) if self.lower is None else self._delta(self.lower, point, "lower")

    def right(self, point: Any) -> sp.Expr:
        return PHI(s, point) if self.upper is None else self._delta(point, self.upper, "upper")

    @property
    def determinant(self) -> sp.Expr:
        if self.lower is not None and self.upper is not None:
            return self._delta(self.lower, self.upper, "lower", "upper")
        if self.lower is None and self.upper is None:
            return sp.S.One
        side, point = (PHI, self.lower) if self.upper is None else (PSI, self.upper)
        return (primed(side) if self.reflect else side)(s, point)

    @property
    def wronskian(self) -> sp.Expr:
        return WRONSKIAN(s) * self.determinant

    @property
    def definitions(self) -> list[Row]:
        if self.lower is None and self.upper is None:
            return []
        a, b = _A, _B
        return [(DELTA(s, a, b), PHI(s, a) * PSI(s, b) - PSI(s, a) * PHI(s, b))]

    def _delta(self, low: Any, high: Any, *barriers: str) -> sp.Expr:
        places = "".join(
            place
            for name, place in (("lower", "A"), ("upper", "B"))
            if name in barriers and name in self.reflect
        )
        return (partial_of(DELTA, places) if places else DELTA)(s, low, high)


def primed(part: Any) -> Any:
    return named(f"{part.__name__}_x", part.letter + "'")


def partial_of(part: Any, variables: str) -> Any:
    return named(f"{part.__name__}_{variables}", "".join(rf"\partial_{v} " for v in variables) + part.letter)


def slope_of(solution: sp.Expr) -> sp.Expr:
    """The derivative in x of one of the solutions that `Names` gives."""
    if solution.func is not DELTA:
        return primed(solution.func)(*solution.args)
    return partial_of(DELTA, "A" if solution.args[1] == x else "B")(*solution.args)


def abbreviated(
    rows: Sequence[Row], state: sp.Symbol, taken: Iterable[sp.Symbol], prime: str = ""
) -> list[Row]:
    """The rows with a letter for each long argument of a special function, and then a row for each letter."""
    whole = sp.Tuple(*(expr for _, expr in rows))
    found: dict[str, list[sp.Expr]] = {}
    for call in (part for part in sp.preorder_traversal(whole) if type(part) in _LETTERS):
        for letter, arg in zip(_LETTERS[type(call)], call.args, strict=True):
            is_new = not any(arg in args or -arg in args for args in found.values())
            if is_new and sp.count_ops(arg) > _SHORT:
                found.setdefault(letter, []).append(arg)
    names = {}
    for letter, args in found.items():
        for place, arg in enumerate(args, 1):
            name = letter + (f"_{place}" if len(args) > 1 or letter in map(str, taken) else "") + prime
            names[arg] = sp.Function(name)(state) if arg.has(state) else sp.Dummy(name)
    swaps = {-arg: -name for arg, name in names.items()} | names
    return [(name, expr.xreplace(swaps)) for name, expr in rows] + [
        (name, arg) for arg, name in names.items()
    ]


class _Unvalued(sp.Integral):
    is_number = False  # or a printer would integrate it, to order the terms of a sum


def block(main: Sequence[Row], parts: Sequence[Row], note: str = "", assuming: Sequence[Any] = ()) -> str:
    """Equations, "where" their parts are as follows, as aligned LaTeX."""

    def line(name: Any, value: sp.Expr) -> str:
        value = sp.sympify(value)
        constants = (part for part in value.atoms(sp.Integral) if part.is_number)
        value = value.xreplace({part: _Unvalued(*part.args) for part in constants})
        return f"{name if isinstance(name, str) else sp.latex(name)} &= {sp.latex(value)}"

    lines = [line(*row) for row in main]
    lead = r"\text{where}\quad " if main else ""
    lines += [lead * (place == 0) + line(*row) for place, row in enumerate(parts)]
    lines += [rf"&\text{{{note}}}"] * bool(note)
    lines += [r"&\text{assuming } " + r",\ ".join(map(sp.latex, assuming))] * bool(assuming)
    return r"\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}"
