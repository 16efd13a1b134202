"""Exact constants that sympy treats as atoms."""

from __future__ import annotations

from typing import Any

import sympy as sp
from flint import arb, ctx

from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import sharp


class Sealed(sp.AtomicExpr):
    """An involved real constant other than 0. Arb evaluates it once, where sympy would at every comparison.

    >>> level = Sealed(sp.log(sp.Rational(7, 5)))
    >>> bool(level > sp.Rational(1, 3)), ball(2 * level).str(5, radius=False)
    (True, '0.67294')
    """

    is_number = is_NumberSymbol = is_real = is_nonzero = is_comparable = True
    value: Exact
    _bits: int
    _ball: arb

    def __new__(cls, value: Exact) -> Any:
        self = super().__new__(cls)
        self.value, self._bits, self._ball = value, 0, arb(0)
        return self

    def __getnewargs__(self) -> tuple[Exact]:
        return (self.value,)

    def enclosure(self, bits: int | None = None) -> arb:
        """The value to `bits` bits of relative accuracy, by default the working precision."""
        bits = bits or ctx.prec
        if self._bits < bits:
            self._ball, self._bits = sharp(lambda: ball(self.value), bits + 64), bits + 64
        return self._ball

    def _hashable_content(self) -> tuple[Exact]:
        return (self.value,)

    def _eval_evalf(self, prec: int) -> sp.Float:
        return sp.Float._new(self.enclosure(prec).mid()._mpf_, prec)

    def _eval_is_extended_positive(self) -> bool:
        return bool(self.enclosure(16) > 0)

    def _eval_is_extended_negative(self) -> bool:
        return bool(self.enclosure(16) < 0)

    def _sympystr(self, printer: Any) -> str:
        return f"{self.enclosure(53).str(10, radius=False)}..."
