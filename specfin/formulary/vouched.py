"""A term of a sum or an integral, frozen beside its problem, since the engine's bounds hold for no other.

See Lemma V1.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import sympy as sp

from specfin.claims.problem import Problem
from specfin.formulary.legs import symbols_in, unsealed
from specfin.symbolic.wrapper import Wrapper


class _Frozen(sp.AtomicExpr):
    """A problem, and formulas of it in one variable, where nothing that walks an expression can edit them."""

    __slots__ = ("formulas", "problem", "variable")
    is_number = is_commutative = is_real = True  # so that sympy leaves it alone

    def __new__(cls, problem: Problem, variable: sp.Symbol, formulas: sp.Tuple) -> _Frozen:
        self = super().__new__(cls)
        self.problem, self.variable, self.formulas = problem, variable, formulas
        return self

    def __getnewargs__(self) -> tuple[Problem, sp.Symbol, sp.Tuple]:
        return self.problem, self.variable, self.formulas

    def _hashable_content(self) -> tuple[Any, ...]:
        return repr(self.problem), self.variable, self.formulas

    def _sympystr(self, printer: Any) -> str:
        return "problem"


class Vouched(Wrapper):
    """A frozen term, at a value of its variable and of each of its problem's symbols."""

    is_costly = True

    @property
    def term(self) -> sp.Expr:
        return _thawed(self)[0]

    @property
    def roots(self) -> tuple[sp.Expr, ...]:
        """On a path round the cut, this holds sqrt(s + continuum)."""
        return _thawed(self)[1:]

    @property
    def values(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(zip(symbols_in(self.args[0].problem), self.args[2:], strict=True))

    def _eval_subs(self, old: sp.Expr, new: sp.Expr) -> sp.Expr | None:
        """Any other substitution is an edit, and leaves a plain term."""
        is_edit = not any(arg.has(old) for arg in self.args) and not old.is_Symbol and self.term.has(old)
        return self.term.subs(old, new) if is_edit else None


def vouched(term: sp.Expr, variable: sp.Symbol, problem: Problem, *root: sp.Expr) -> sp.Expr:
    formulas = unsealed(sp.Tuple(term, *root))
    return Vouched(_Frozen(problem, variable, formulas), variable, *symbols_in(problem))


def opened(expr: sp.Expr) -> sp.Expr:
    """With plain terms, to be read and not to be enclosed."""
    return expr.xreplace({part: part.term for part in expr.atoms(Vouched)})


@lru_cache(maxsize=256)
def _thawed(body: Vouched) -> tuple[sp.Expr, ...]:
    frozen, point = body.args[:2]
    return tuple(frozen.formulas.xreplace({frozen.variable: point, **body.values}))
