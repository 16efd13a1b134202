"""Cosine series on 0 <= t <= 1, which a reflected Brownian motion damps term by term: Lemma B13."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from flint import acb, acb_mat, arb, arb_mat, arb_poly

from specfin.numbers.context import tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.polynomials import padded, product

START, STOP = arb(0), arb(1)
Span = tuple[arb, arb]


class Series:
    """Σ terms[k] cos(πkt), with exact terms. It is within `rounding` of the one that was given."""

    def __init__(self, terms: list[arb]) -> None:
        self.length, (rows, columns) = len(terms), shape(len(terms))
        given = arb_mat(rows, columns, padded(terms, rows * columns))
        coarse = arb_mat(rows, columns, [abs(terms[0]).upper()] * (rows * columns))
        rounded = given + coarse - coarse  # on one scale, the terms multiply faster
        self._table = rounded.mid()
        # Radii add up, where the terms' own changes could cancel.
        radii = arb_mat([[1] * rows]) * (rounded - self._table) * arb_mat([[1]] * columns)
        self.rounding = abs(error_term("dates.series_rounding", radii[0, 0])).upper()

    @cached_property
    def terms(self) -> list[arb]:
        return self._table.entries()[: self.length]

    @cached_property
    def _complex(self) -> acb_mat:
        return acb_mat(self._table)

    def __call__(self, t: arb) -> arb:
        return _summed(self._complex, t).real

    def derivative(self, order: int, t: arb) -> arb:
        terms = [term * k**order for k, term in enumerate(self._table.entries())]
        table = acb_mat(self._table.nrows(), self._table.ncols(), terms)
        return (_summed(table, t) * acb(0, arb.pi()) ** order).real


class Part(NamedTuple):
    """`constant` + `slope` exp(width t), from t = `low` to `high`."""

    low: arb
    high: arb
    constant: arb
    slope: arb


class Damping:
    """Brownian motion of this `variance`, on an interval of this `width`, to exp(-nats) of the values."""

    def __init__(self, width: arb, variance: arb, nats: float) -> None:
        self.width, self.count = width, math.ceil(self.size(width, variance, nats))
        rate, count = (arb.pi() / width) ** 2 * variance / 2, self.count
        self.factors, ratio, square = [arb(1)], (-rate).exp(), (-2 * rate).exp()
        for _ in range(1, count):
            self.factors.append(self.factors[-1] * ratio)
            ratio *= square
        self.factors[0] /= 2
        self._inverses = [2 / (width**2 + (arb.pi() * k) ** 2) for k in range(count)]
        rest = 2 * (-rate * count**2).exp() / -(2 / arb(count) - 2 * rate * count).expm1()
        self.rest = abs(error_term("dates.series_rest", rest if rest > 0 else arb.pos_inf())).upper()

    @staticmethod
    def size(width: arb, variance: arb, nats: float) -> float:
        """The number of terms."""
        return float(width / arb.pi() * (2 * nats / variance).sqrt()) + 2

    def __call__(self, parts: Sequence[Part], held: Series | None, span: Span) -> Series:
        """Of the sum of the parts and, within a span, a series. It leaves out `rest` times their size."""
        if held is None:
            return self.of(parts, None)
        count, length = self.count, held.length
        waves = {id(t): _Waves(t, count + length) for t in span}
        low, high = (waves[id(t)].integrals for t in span)
        kernel = padded((high - low).coeffs(), count + length)
        found = product(arb_poly(held.terms), arb_poly(kernel[:0:-1] + kernel[:count]))
        before, after = (found.right_shift(n).truncate(count) for n in (length, count + length - 1))
        return self.of(parts, after + arb_poly(padded(before.coeffs(), count)[::-1]), waves)

    def of(
        self, parts: Sequence[Part], more: arb_poly | None, known: dict[int, _Waves] | None = None
    ) -> Series:
        """Of the parts, and of a function whose integrals against the cosines are half of `more`."""
        tick()
        count, waves = self.count, dict(known or {})
        flat, curved = arb_poly() if more is None else more, arb_poly()
        for part in parts:
            for sign, t in ((-1, part.low), (1, part.high)):
                own = waves.setdefault(id(t), _Waves(t, count))
                if not part.constant.is_zero():
                    flat += own.integrals.truncate(count) * (2 * sign * part.constant)
                if not part.slope.is_zero():
                    curved += own.against(self.width, count) * (sign * part.slope)
        terms = padded(flat.coeffs(), count)
        for k, (term, inverse) in enumerate(zip(curved.coeffs(), self._inverses, strict=False)):
            terms[k] += term * inverse
        return Series([term * factor for term, factor in zip(terms, self.factors, strict=True)])


class _Waves:
    """Integrals of cos(πkt) up to a point, as polynomials with a term for each k below `count`."""

    def __init__(self, t: arb, count: int) -> None:
        self._t, self._count = t, count

    @cached_property
    def _tables(self) -> tuple[acb_mat, acb_mat]:
        return powers(self._t, *shape(self._count))

    @cached_property
    def _all(self) -> acb_mat:
        return self._tables[0].transpose() * self._tables[1].transpose()

    @cached_property
    def _sines(self) -> arb_poly:
        return arb_poly([] if self._t is START or self._t is STOP else self._all.imag.entries())

    @cached_property
    def integrals(self) -> arb_poly:
        return self._sines.right_shift(1).integral() * (1 / arb.pi()) + self._t

    def against(self, width: arb, count: int) -> arb_poly:
        """Those against exp(width t), times width² + π²k²."""
        if self._t is START or self._t is STOP:
            cosines = [width, width if self._t is START else -width] * (count // 2 + 1)
            return arb_poly(cosines[:count]) * (width * self._t).exp()
        cosines = arb_poly(self._all.real.entries()[:count]) * width
        return (cosines + self._sines.truncate(count).derivative().left_shift(1) * arb.pi()) * (
            width * self._t
        ).exp()


def shape(count: int) -> tuple[int, int]:
    """Of a table that is nearly square. Then few powers give all the others, by a product of matrices."""
    columns = math.isqrt(count) + 1
    return -(-count // columns), columns


def powers(t: arb, rows: int, columns: int) -> tuple[acb_mat, acb_mat]:
    """exp(iπkt) down the first column of such a table, as a row, and along its first row, as a column."""
    found = []
    for count, pace in ((rows, columns), (columns, 1)):
        own = [acb(1), acb(t * pace).exp_pi_i()]
        for k in range(2, count):  # by halves, since each product of boxes widens them
            own.append(own[k // 2] * own[k - k // 2])
        found.append(own[:count])
    return acb_mat(1, rows, found[0]), acb_mat(columns, 1, found[1])


def _summed(table: acb_mat, t: arb) -> acb:
    down, along = powers(t, table.nrows(), table.ncols())
    return (down * (table * along))[0, 0]
