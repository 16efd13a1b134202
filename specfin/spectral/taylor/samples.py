"""From polynomials in z to matrices at one z."""

from __future__ import annotations

from itertools import accumulate, repeat
from operator import mul
from typing import Any

from flint import acb, acb_mat, arb, arb_mat

from specfin.spectral.taylor.series import UNIT, Growth

_SQUARE = acb(UNIT, UNIT)


class Powers:
    """The columns (unit ball, 1, z, z^2, ...) that evaluate the tables of `Series.at`."""

    def __init__(self, z: arb | acb, wide: bool = False) -> None:
        self.real = isinstance(z, arb)
        self._matrix = arb_mat if self.real else acb_mat
        # Where z is a wide ball the mean value form is used, since the terms of a solution cancel.
        self._wide = wide
        self._z, self._columns, self._powers = z, dict[int, Any](), [type(z)(1)]
        self.size, self._unit = z.abs_upper(), UNIT if self.real else _SQUARE
        self._outside = self.size > 1

    def evaluate(self, table: Any, growth: Growth | None = None) -> Any:
        """The table's rows at z. Outside the unit disc, that takes the `growth` of their errors."""
        length = table.ncols() - 1
        if length not in self._columns:
            self._columns[length] = self._make(length)
        values, slopes = self._columns[length]
        if self._outside:
            values[0, 0] = self._unit * (growth.at(self.size) if growth else arb.pos_inf())
        return (
            table * values if slopes is None else table * values + table * slopes * (self._z - self._z.mid())
        )

    def _make(self, length: int) -> tuple[Any, Any]:
        z, powers = self._z, self._powers
        if (missing := length - len(powers)) > 0:
            powers += accumulate(repeat(z.mid() if self._wide else z, missing), mul, initial=powers.pop())
        values = self._matrix(length + 1, 1, [self._unit, *powers[:length]])
        if not self._wide:
            return values, None
        slopes = map(mul, range(1, length), accumulate(repeat(z), mul, initial=1))
        return values, self._matrix(length + 1, 1, [0, 0, *slopes])


class Sample:
    """The matrix from a step's centre to one of its points, ready to be evaluated at many z."""

    def __init__(self, table: arb_mat, growth: Growth) -> None:
        self.size, self._growth = table.nrows() // 2, growth
        self._real, self._complex = table, acb_mat(table)
        # The Wronskian does not depend on s, and at s = 0 the least cancels.
        a, b, c, d = (table[i, 1] + UNIT * table[i, 0] for i in (0, 1, self.size, self.size + 1))
        self.wronskian = a * d - b * c
        self._reciprocal = 1 / self.wronskian

    def matrix(self, powers: Powers) -> acb_mat:
        entries = powers.evaluate(self._real if powers.real else self._complex, self._growth).entries()
        return acb_mat(self.size, self.size, entries if self.size == 2 else [*entries, 0, 0, 1])

    def inverse(self, matrix: acb_mat) -> acb_mat:
        w = self._reciprocal
        if self.size == 2:
            a, b, c, d = matrix.entries()
            return acb_mat(2, 2, [d, -b, -c, a]) * w
        a, b, p, c, d, q, *_ = matrix.entries()
        rows = [d, -b, b * q - d * p, -c, a, c * p - a * q]
        return acb_mat(3, 3, [*(entry * w for entry in rows), 0, 0, 1])
