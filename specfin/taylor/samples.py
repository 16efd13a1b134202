"""From polynomials in z to their values at one z, or at many."""

from __future__ import annotations

import math
from functools import cached_property, reduce
from itertools import accumulate, repeat
from operator import mul
from typing import Any

from flint import acb, acb_mat, acb_poly, arb, arb_mat, ctx, fmpz_mat

from specfin.numbers.context import precision, tick
from specfin.numbers.many import Many
from specfin.taylor.series import BOUND_BITS, UNIT, Expansion, Growth, Row
from specfin.taylor.stiff import Stiff

SQUARE = acb(UNIT, UNIT)
HORNER_FROM = 700  # bits: from here on, products with a short z cost less than those with its long powers


class Powers:
    """The columns (unit ball, 1, z, z^2, ...) that evaluate the tables of a `Sample`."""

    def __init__(self, z: arb | acb, wide: bool = False) -> None:
        self.real = isinstance(z, arb)
        self._matrix = arb_mat if self.real else acb_mat
        # Where z is a wide ball the mean value form is used, since the terms of a solution cancel.
        self._wide = wide
        self._z, self._columns, self._powers = z, dict[int, Any](), [type(z)(1)]
        self.size, self._unit = z.abs_upper(), UNIT if self.real else SQUARE
        self._outside = not self.size <= 1

    def evaluate(self, table: Any, growth: Growth) -> list[Any]:
        """The table's rows at z. Outside the unit disc, that takes the `growth` of their errors."""
        length = table.ncols() - 1
        if length not in self._columns:
            self._columns[length] = self._make(length)
        values, slopes = self._columns[length]
        if self._outside:
            values[0, 0] = self._unit * growth.at(self.size)
        found = table * values
        return (found if slopes is None else found + table * slopes * (self._z - self._z.mid())).entries()

    def _make(self, length: int) -> tuple[Any, Any]:
        z, powers = self._z, self._powers
        if (missing := length - len(powers)) > 0:
            powers += accumulate(repeat(z.mid() if self._wide else z, missing), mul, initial=powers.pop())
        values = self._matrix(length + 1, 1, [self._unit, *powers[:length]])
        if not self._wide:
            return values, None
        slopes = map(mul, range(1, length), accumulate(repeat(z), mul, initial=1))
        return values, self._matrix(length + 1, 1, [0, 0, *slopes])


class Blocks(dict[int, list[acb_mat]]):
    """Polynomials, `whole` or cut into blocks of any size: rows of integers, which are short and exact."""

    def __init__(self, row: Row) -> None:
        self.row = row

    def __missing__(self, size: int) -> list[acb_mat]:
        padded = ([*p.whole, *[0] * (-len(p.whole) % size if p.whole else size)] for p in self.row)
        return self.setdefault(size, [acb_mat(fmpz_mat(len(terms) // size, size, terms)) for terms in padded])

    @cached_property
    def whole(self) -> list[acb_poly]:
        return [acb_poly(p.whole) for p in self.row]


class ManyPowers:
    """Many complex z, for polynomials that have about `coefficients` in all. A product with the first few
    powers sums each block, and Horner's rule joins the blocks (Paterson and Stockmeyer, 1973).
    """

    real = False

    def __init__(self, z: Many, coefficients: int = 100) -> None:
        self.z, self.sizes = z, [point.abs_upper() for point in z]
        self._is_short = ctx.prec >= HORNER_FROM and 4 * max(point.bits() for point in z) < ctx.prec
        self._bits, self._block = ctx.prec, math.isqrt(coefficients * 3 // 2) + 1
        self._growths: dict[Growth, Many] = {}

    def growths(self, growth: Growth) -> Many:
        """Balls that hold an error at each z, if it is at most 1 in the unit disc."""
        if growth not in self._growths:
            with precision(BOUND_BITS):
                self._growths[growth] = Many(SQUARE if r <= 1 else SQUARE * growth.at(r) for r in self.sizes)
        return self._growths[growth]

    def evaluate(self, blocks: Blocks, growths: Many) -> list[Many]:
        tick()
        if self._is_short:
            sums = [Many(map(polynomial, self.z)) for polynomial in blocks.whole]
        else:
            first, stride = self._powers
            parts = (map(Many, reversed((matrix * first).tolist())) for matrix in blocks[self._block])
            sums = [reduce(lambda high, low: high * stride + low, part) for part in parts]
        return [total * p.unit + growths * p.error for total, p in zip(sums, blocks.row, strict=True)]

    def moments(self, columns: list[Many], length: int) -> list[arb]:
        """Re Σ z^k column, for k < `length`: at each k, one for each column."""
        (first, stride), moments = self._powers, list[arb]()
        while len(moments) < length * len(columns):
            tick()
            moments += (first * acb_mat([column.items for column in columns]).transpose()).real.entries()
            columns = [column * stride for column in columns]
        return moments[: length * len(columns)]

    @cached_property
    def _powers(self) -> tuple[acb_mat, Many]:
        """Those within a block, as rows, and the next."""
        powers = [Many([acb(1)] * len(self.sizes)), self.z]
        with precision(self._bits):
            for n in range(2, self._block + 1):
                powers.append(powers[n // 2] * powers[n - n // 2])
        return acb_mat([power.items for power in powers[:-1]]), powers[-1]


class Sample:
    """The solutions from a step's centre at one of its points, ready to be evaluated at many z."""

    def __init__(self, series: Expansion | Stiff, t: arb, stretch: arb) -> None:
        self.rows, self.stretch = series.at(t, stretch), stretch
        self.size, self.growth, self._length, self._bits = (
            series.columns,
            series.growth,
            series.length,
            ctx.prec,
        )
        # But for a stiff step the Wronskian does not depend on s, and at s = 0 the least cancels.
        a, b, c, d = (sum(p.whole[:1]) * p.unit + UNIT * p.error for row in self.rows for p in row[:2])
        self.wronskian = a * d - b * c
        self.reciprocal, self.is_stiff = 1 / self.wronskian, isinstance(series, Stiff)
        self._tables: dict[tuple[int, bool], Any] = {}
        self._blocks = list(map(Blocks, self.rows))

    def row(self, order: int, powers: Powers | ManyPowers) -> list[Any]:
        """Their values, or with `order` 1 their slopes."""
        if isinstance(powers, ManyPowers):
            return powers.evaluate(self._blocks[order], powers.growths(self.growth))
        table = self._tables.get((order, powers.real))
        if table is None:
            table = self._table(self.rows[order])
            table = self._tables[order, powers.real] = table if powers.real else acb_mat(table)
        return powers.evaluate(table, self.growth)

    def _table(self, row: Row) -> arb_mat:
        """For each solution its error, and then its coefficients."""
        units = arb_mat(len(row), len(row))
        for i, p in enumerate(row):
            units[i, i] = p.unit
        with precision(self._bits):
            table = units * arb_mat(
                fmpz_mat([[0, *p.whole, *[0] * (self._length - len(p.whole))] for p in row])
            )
        for i, p in enumerate(row):
            table[i, 0] = p.error
        return table
