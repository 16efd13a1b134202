"""Differences for a first derivative, and their remainders. See docs/bounds/sensitivities.md."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from flint import arb, fmpq

from specfin.numbers.loop import log2
from specfin.numbers.rounding import BITS_PER_DIGIT

# The cost of a price rises about as its digits, and past so many bits as their square.
_STEEP_BITS = 330


class Stencil(NamedTuple):
    """The `weights` of prices at whole steps. The remainder is `factor` M h^(`order` - 1).

    M bounds the derivative of that order. For 2 it is a `Bend`'s size, and with no order there is no M.
    """

    order: int | None
    weights: dict[int, fmpq]
    factor: fmpq

    @property
    def reach(self) -> int:
        return max(2, *map(abs, self.weights))

    def slope(self, at: Mapping[int, arb], h: arb) -> arb:
        return sum((weight * at[node] for node, weight in self.weights.items() if weight), arb(0)) / h

    def remainder(self, at: Mapping[int, arb], h: arb, size: arb) -> arb:
        if self.order is None:  # the third difference, which sees a kink too
            a, b, c, d = (at[node] for node in sorted(at))
            return (d - 3 * c + 3 * b - a) / h
        chords = abs(at[1] - 2 * at[0] + at[-1]) / (2 * h) if self.order == 2 else 0
        return chords + size * self.factor * h ** (self.order - 1)

    def step(self, size: arb, aim: float) -> float:
        """log2 of the step whose remainder is 2^`aim`."""
        assert self.order is not None
        return (aim - log2(size * self.factor)) / (self.order - 1)

    def digits(self, bits: float) -> int:
        """Of prices, for a sum that is right to so many bits of them."""
        loss = math.log2(sum(map(abs, self.weights.values())))
        return max(1, math.ceil((bits + loss) / BITS_PER_DIGIT) - 1)

    def cost(self, bits: float) -> float:
        return len(self.weights) * bits * (bits + _STEEP_BITS)


@lru_cache(maxsize=64)
def stencil(order: int | None, side: int) -> Stencil:
    """The slope at 0 of an interpolating polynomial. Its nodes lie on one `side`, or for 0 on both."""
    count = (order if order and order > 2 else 3) - 1
    halves = (way * n for n in range(1, count // 2 + 1) for way in (1, -1))
    nodes = [side * n for n in range(1, count + 1)] if side else list(halves)
    weights = {
        node: math.prod((fmpq(other, other - node) for other in nodes if other != node), start=fmpq(1, node))
        for node in nodes
    }
    if side or order in (None, 2):
        weights[0] = -sum(weights.values(), fmpq(0))
    if order is None:
        weights[3 * side or 2] = fmpq(0)
    factor = fmpq(1, 2) if order == 2 else fmpq(math.prod(map(abs, nodes)), math.factorial(count + 1))
    return Stencil(order, weights, factor)
