"""Finite ends that need no shells. See Lemma J9 in docs/bounds/sensitivities.md."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from flint import acb, arb

from specfin.numbers import decide
from specfin.numbers.exact import Exact, ball, rational
from specfin.pricing.greeks.sizes import Box, Growth, Sizes, Stretch, on_box, size_formulas
from specfin.symbolic.symbols import x

_SHRINKINGS = range(3, 64, 4)  # in bits below the distance to the nearest break


def is_regular(stretch: Stretch, box: Box, end: Exact) -> bool:
    """Whether the coefficients are as good at an end as at a barrier."""
    found = [on_box(formula, {**box, x: acb(ball(end))}) for formula in size_formulas(stretch)]
    return all(value.is_finite() for value in found) and not found[-1].contains(0)


class NoFlux(NamedTuple):
    """The states from an end that paths do not stop at to an `edge`, which is `width` away.

    `scaled` has the sizes there, with each pull times the distance d from the end, and 1/a times d².
    The speed density times d rises at least as d^`power`. A lookback's levels may lie here: it `is_sought`.
    """

    edge: Exact
    width: arb
    scaled: Sizes
    power: arb
    deficit: arb
    is_sought: bool

    def sizes(self, time: arb, penalty: arb) -> Sizes:
        """What stands for these states in Lemma J1."""
        scaled = self.scaled
        slope = (
            4 * (scaled.spread_slope + scaled.pull_slope / self.power) * (1 + time * (scaled.rate + penalty))
        )
        return scaled._replace(pull=(2 / self.power).log1p(), pull_slope=slope, slowness=arb(0))

    def passed(self, level: int) -> Sizes:
        """The sizes up to a barrier that is exp(-`level`) times the width away from the end."""
        scaled, depth = self.scaled, Growth.concave(arb(level), arb(level + 1))
        slowness = Growth(scaled.slowness * arb(2 * level).exp() / self.width**2, arb(2).exp())
        return scaled._replace(
            pull=depth * scaled.pull, pull_slope=depth * scaled.pull_slope, slowness=slowness
        )


def no_flux(
    stretch: Stretch, box: Box, end: Exact, inner: Exact, reflects: bool, is_sought: bool
) -> NoFlux | None:
    """The end `reflects` if it is reached, or else must be proved out of reach. None if no edge serves."""
    scaled, power, outward = _scaled(stretch, end, decide.compare(inner, end))
    for bits in _SHRINKINGS:
        step = rational(ball(inner - end)) / 2**bits
        near, width = {**box, x: acb(ball(end).union(ball(end + 2 * step)))}, abs(ball(step))
        sizes = Sizes(*(on_box(formula, near) for formula in scaled))
        needed = sizes if is_sought else (sizes.pull_slope, sizes.spread_slope, sizes.rate_slope, sizes.rate)
        least = _least(power, near, 2 * width)
        if (
            least > 0
            and all(size.is_finite() for size in needed)
            and (reflects or _least(outward, near, 2 * width) > 0)
        ):
            deficit = (-on_box(stretch.killing, near).real.lower()).max(0)
            return NoFlux(end + step, width, Sizes(*map(acb.abs_upper, sizes)), least, deficit, is_sought)
    return None


@lru_cache(maxsize=256)
def _scaled(stretch: Stretch, end: Exact, way: int) -> tuple[Sizes, tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
    """The sizes, the power of Lemma J9, and the power at which the scale density falls, less 1."""
    sizes, gap = size_formulas(stretch), x - end
    scaled = sizes._replace(
        pull=gap * sizes.pull, pull_slope=gap * sizes.pull_slope, slowness=gap**2 * sizes.slowness
    )
    powers = 1 + scaled.pull + gap * sizes.slowness.diff(x) / sizes.slowness, scaled.pull - 1
    power, outward = (tuple(sp.cancel(formula * (way * gap) ** n) for n in range(3)) for formula in powers)
    return Sizes(*map(sp.cancel, scaled)), power, outward


def _least(multiples: tuple[sp.Expr, ...], near: Box, reach: arb) -> arb:
    """A lower bound, if it is positive, for a formula that is given times each power of the distance."""
    for n, formula in enumerate(multiples):
        if (value := on_box(formula, near)).is_finite():
            return (value.real / reach**n).lower()
    return arb(0)
