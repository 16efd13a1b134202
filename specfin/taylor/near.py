"""A solution on one step at one s, as a polynomial in t with no more terms than are needed."""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import lru_cache
from itertools import accumulate, repeat
from operator import mul
from typing import NamedTuple

from flint import acb, acb_mat, acb_poly, arb, arb_mat, ctx

from specfin.numbers.balls import disc
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.loop import log2
from specfin.special.legendre import gauss_node
from specfin.taylor.series import BOUND_BITS

_BLOCK = 12  # terms
_TURNS = disc(1)


class Near(NamedTuple):
    """A function that lies within `error` of a polynomial on -1 <= t <= 1."""

    polynomial: acb_poly
    error: arb

    def shortened(self, allowed: float) -> Near:
        """Leaving out no more than 2^allowed."""

        def tail(kept: int) -> arb:
            return norm(self.polynomial.right_shift(kept))

        lengths = range(_BLOCK, self.polynomial.length(), _BLOCK)
        if (place := bisect_left(lengths, True, key=lambda kept: log2(tail(kept)) <= allowed)) == len(
            lengths
        ):
            return self
        error = self.error + error_term("quotient.tail", tail(lengths[place])).abs_upper()
        return Near(self.polynomial.truncate(lengths[place]), error)

    def half(self, side: int) -> Near:
        terms = _padded(self.polynomial)
        return Near(
            acb_poly((_halving(side, len(terms)) * acb_mat(len(terms), 1, terms)).entries()), self.error
        )


def _padded(polynomial: acb_poly) -> list[acb]:
    """So that few sizes of matrix are needed."""
    terms = polynomial.coeffs()
    return terms + [0] * (-len(terms) % _BLOCK)


@lru_cache(maxsize=32)
def _halving(side: int, size: int) -> acb_mat:
    """The exact matrix that takes the coefficients of p(t) to those of p((t + side) / 2)."""
    return acb_mat([[arb((math.comb(n, m) * side ** (n + m), -n)) for n in range(size)] for m in range(size)])


def at_nodes(polynomial: acb_poly, count: int) -> list[acb]:
    """Its values at those of an even Gauss rule: the right half from the right, then their mirror images."""
    terms = _padded(polynomial)
    matrices = _vandermonde(count, len(terms), -(-ctx.prec // 64) * 64)
    even, odd = (matrix * acb_mat(len(terms) // 2, 1, terms[n::2]) for n, matrix in enumerate(matrices))
    return (even + odd).entries() + (even - odd).entries()


@lru_cache(maxsize=256)
def _vandermonde(count: int, size: int, bits: int) -> list[acb_mat]:
    """The even and the odd powers of the positive nodes."""
    with precision(bits):
        nodes = (gauss_node(count, i, bits)[0] for i in range(count // 2))
        rows = [list(accumulate(repeat(t, size - 1), mul, initial=arb(1))) for t in nodes]
        return [acb_mat(arb_mat([row[n::2] for row in rows])) for n in (0, 1)]


def norm(polynomial: acb_poly, radius: float = 1) -> arb:
    """A bound on a disc. Each coefficient's ball holds all its turns, and so its modulus."""
    with precision(BOUND_BITS):
        return (polynomial * _TURNS)(acb(radius)).real.abs_upper()
