"""The Gauss-Legendre rule on [-1, 1]. Its error bound is stated in docs/bounds/continuum.md."""

from __future__ import annotations

import math
from functools import lru_cache

from flint import arb

from specfin.numbers.context import precision


@lru_cache(maxsize=4096)
def gauss_node(count: int, index: int, bits: int) -> tuple[arb, arb]:
    """A node, counted from the right, and its weight."""
    with precision(bits):
        if 2 * index >= count + 1:
            root, weight = gauss_node(count, count - 1 - index, bits)
            return -root, weight
        return arb.legendre_p_root(count, index, weight=True)


class Ellipse:
    """Bernstein's ellipse round [-1, 1]. `along` and `across` are its half-axes, rounded up.

    `rho` has so few bits that floats square it exactly.
    """

    def __init__(self, rho: float) -> None:
        self.rho = rho
        self.along, self.across = (math.ceil(512 * (rho + sign / rho)) / 1024 for sign in (1, -1))

    def nodes_for(self, bits: float) -> float:
        """About how many more nodes gain so many bits."""
        return bits / (2 * math.log2(self.rho))

    def error(self, bound: arb, count: int) -> arb:
        """The error of `count` >= 2 nodes, for a function that is analytic and below `bound` inside."""
        return 64 * bound / (15 * (self.rho**2 - 1) * arb(self.rho) ** (2 * count - 2))
