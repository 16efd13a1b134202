"""Bounds for polynomials on [-1, 1] and on its square."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from flint import arb, arb_mat, arb_poly, fmpq, fmpq_mat, fmpq_poly, fmpz_poly

from specfin.numbers.context import precision, tick
from specfin.numbers.polynomials import padded, power, product

BITS = 128  # powers of t and y cancel by far less than what this has over a float
_MOST_BOXES = 48


def stacked(polynomials: Sequence[arb_poly]) -> arb_mat:
    """A row of coefficients for each."""
    length = max(1, *(each.length() for each in polynomials))
    return arb_mat([padded(each.coeffs(), length) for each in polynomials])


def from_chebyshev(terms: Any) -> list[arb_poly]:
    """The polynomial in t of each power of y, for an array of floats by the degrees in t and y."""
    times, count = terms.shape
    found = _powers(count).transpose() * arb_mat(terms.T.tolist()) * _powers(times)
    return [arb_poly(row) for row in found.tolist()]


def in_chebyshev(polynomials: Sequence[arb_poly]) -> arb_mat:
    rows = stacked(polynomials)
    return rows * _chebyshev(rows.ncols())


def sup(polynomial: arb_poly) -> arb:
    """A bound on its modulus."""
    return sum(map(abs, in_chebyshev([polynomial]).entries()), arb(0)).abs_upper()


def floor(polynomials: Sequence[arb_poly], enough: float = 0) -> arb:
    """A lower bound of Σ p_j(t) y^j: Bernstein's least coefficient, on boxes that halve while it is low."""
    rows = stacked(polynomials)

    def box(*parts: tuple[int, int]) -> tuple[arb, tuple[tuple[int, int], ...]]:
        tick()
        terms = _bernstein(rows.nrows(), *parts[0]).transpose() * rows * _bernstein(rows.ncols(), *parts[1])
        return min(c.lower() if c.is_finite() else arb.neg_inf() for c in terms.entries()), parts

    boxes = [box((1, 0), (1, 0))]
    for _ in range(_MOST_BOXES):
        if boxes[0][0] > enough:
            break
        parts = list(heapq.heappop(boxes)[1])
        # Halve the way in which the degree is higher for the box's size.
        way = int(rows.ncols() / parts[1][0] > rows.nrows() / parts[0][0]) if rows.nrows() > 1 else 1
        count, place = parts[way]
        for half in (0, 1):
            parts[way] = 2 * count, 2 * place + half
            heapq.heappush(boxes, box(*parts))
    return boxes[0][0]


@cache
def _integer_powers(count: int) -> fmpq_mat:
    rows = [fmpz_poly.chebyshev_t(n).coeffs() for n in range(count)]
    return fmpq_mat([row + [0] * (count - len(row)) for row in rows])


@cache
def _powers(count: int) -> arb_mat:
    with precision(BITS):
        return arb_mat(_integer_powers(count))


@cache
def _chebyshev(count: int) -> arb_mat:
    with precision(BITS):
        return arb_mat(_integer_powers(count).inv())


@cache
def _bernstein(count: int, parts: int, place: int) -> arb_mat:
    """From powers to Bernstein's basis on one of so many parts of [-1, 1]: a row is a power's blossom."""
    low, high, degree = fmpq(2 * place - parts, parts), fmpq(2 * place + 2 - parts, parts), count - 1
    blossoms = [
        product(power(fmpq_poly([1, low]), degree - k), power(fmpq_poly([1, high]), k)) for k in range(count)
    ]
    with precision(BITS):
        return arb_mat([[each[n] / math.comb(degree, n) for each in blossoms] for n in range(count)])
