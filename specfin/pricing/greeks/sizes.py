"""The sizes of a model's coefficients, for a box of complex parameters. See docs/bounds/sensitivities.md."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, ball
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

Box = Mapping[sp.Symbol, Any]  # a number for each parameter, and a complex ball for the one that varies

_MOST_CELLS = 2000


class NoBound(Exception):
    """No bound is proved. It holds the reason, for the user."""


class TooWide(NoBound):
    """A smaller box may serve."""


@dataclass(frozen=True)
class Growth:
    """A size that is at most `value` at one level, and grows by at most `ratio` with each further one."""

    value: arb
    ratio: arb = arb(1)  # noqa: RUF009

    def __add__(self, other: Any) -> Growth:
        other = other if isinstance(other, Growth) else Growth(arb(other))
        return Growth(self.value + other.value, self.ratio.max(other.ratio))

    def __mul__(self, other: Any) -> Growth:
        other = other if isinstance(other, Growth) else Growth(arb(other))
        return Growth(self.value * other.value, self.ratio * other.ratio)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, power: int) -> Growth:
        return Growth(self.value**power, self.ratio**power)

    def log(self) -> Growth:
        """A bound for log(3 + size)."""
        value = (3 + self.value).log()
        return Growth(value, 1 + self.ratio.log() / value)

    @staticmethod
    def concave(now: arb, then: arb) -> Growth:
        """A rising size whose logarithm is concave in the level, from its first two values."""
        return Growth(now, then / now)


class Sizes(NamedTuple):
    """With a = vol²/2 and the whole rate k: each is a formula, or a bound for its integral or modulus."""

    pull: Any  # of b/a, integrated
    pull_slope: Any  # its derivative in the parameter, integrated
    spread_slope: Any  # the derivative of log a
    rate_slope: Any
    rate: Any
    slowness: Any  # 1/a


INTEGRATED = 2


@dataclass(frozen=True)
class Stretch:
    """The coefficients between two breaks, in x and the parameters. `free` is the one that varies."""

    drift: sp.Expr
    vol: sp.Expr
    killing: sp.Expr
    discount: sp.Expr
    free: sp.Symbol


@lru_cache(maxsize=256)
def size_formulas(stretch: Stretch) -> Sizes:
    spread, rate, free = stretch.vol**2 / 2, stretch.killing + stretch.discount, stretch.free
    pull = stretch.drift / spread
    return Sizes(pull, pull.diff(free), spread.diff(free) / spread, rate.diff(free), rate, 1 / spread)


@lru_cache(maxsize=4096)
def _compiled(formula: sp.Expr) -> tuple[Callable[..., Any], tuple[sp.Symbol, ...]]:
    symbols = tuple(sp.ordered(formula.free_symbols))
    return compile_function(formula, symbols, True), symbols


def on_box(formula: sp.Expr, box: Box) -> acb:
    """A finite value proves that the formula is analytic on the box."""
    function, symbols = _compiled(formula)
    try:
        return acb(function(*(box[symbol] for symbol in symbols)))
    except ZeroDivisionError:
        return acb("nan")


def inner_sizes(stretch: Stretch, box: Box, low: Exact, high: Exact) -> tuple[Sizes, arb]:
    """The sizes between two points, and how far the killing rate falls below 0."""
    formulas, totals, deficit = size_formulas(stretch), [arb(0)] * len(Sizes._fields), arb(0)
    cells = [(ball(low), ball(high))]
    for tries in range(_MOST_CELLS):
        tick()
        start, stop = cells.pop()
        here, first = {**box, x: acb(start.union(stop))}, {**box, x: acb(start)}
        found = [on_box(formula, here) for formula in reversed(formulas)][::-1]
        is_bounded = all(value.is_finite() for value in found) and not found[-1].contains(0)
        # Next to a pole, a ball that only just misses it would give a vast bound.
        is_rough = not found[-1].rad() < 2 * found[-1].abs_lower() + on_box(formulas[-1], first).rad() * 4
        if is_bounded and not (is_rough and tries < _MOST_CELLS / 2):
            sizes = [value.abs_upper() for value in found]
            totals[:INTEGRATED] = (t + size * (stop - start) for t, size in zip(totals, sizes[:INTEGRATED]))  # noqa: B905
            totals[INTEGRATED:] = map(arb.max, totals[INTEGRATED:], sizes[INTEGRATED:])
            deficit = deficit.max(-on_box(stretch.killing, here).real.lower())
        elif (stop - start) * 2**80 > (abs(start) if start * stop > 0 else ball(high - low)):
            middle = ((start * stop).sqrt() if start > 0 else (start + stop) / 2).mid()
            cells += [(start, middle), (middle, stop)]
        else:
            break
        if not cells:
            return Sizes(*totals), deficit
    raise TooWide("the coefficients could not be bounded next to this value")
