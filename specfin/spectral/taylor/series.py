"""One Taylor step, for every s in a disc at once. docs/bounds/taylor.md proves its error bound.

The solutions are series in t whose coefficients are polynomials in s. Each coefficient is one vector
in fixed point, so that a term of the recurrence is one product in FLINT.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

from flint import arb, arb_mat, arb_poly, fmpq_poly, fmpz, fmpz_mat

from specfin.numbers.context import precision, tick
from specfin.spectral.taylor.vectors import NEGLIGIBLE, Separate, layout

UNIT = arb(0, 1)
_PIECES = [arb((2 * i - 7) / 8, 1 / 8) for i in range(8)]
_GRAIN = 8  # tables are padded to a multiple of this length, so that they can share powers of z
_ROUNDING_BITS = 30  # what the sum of all roundings is expected to cost
_BOUND_BITS = 30
EXACT_FROM = 400  # bits: from here on, short exact weights and a division beat long rounded weights


@dataclass(frozen=True)
class Local:
    """a u'' + b u' + c u = z d u - f on -1 <= t <= 1, for |z| <= 1, with a(0) near 1.

    At each real t, each polynomial's value encloses that of the true coefficient. Where a, b, c and d are
    rational and there is no source, `exact` may hold them.
    """

    a: arb_poly
    b: arb_poly
    c: arb_poly
    d: arb_poly
    f: arb_poly | None = None
    exact: tuple[fmpq_poly, ...] = ()

    @cached_property
    def spread(self) -> arb:
        """An upper bound of |a - 1|, and of the sum of its coefficients' moduli."""
        return sum((abs(term) for term in (self.a - 1).coeffs()), arb(0)).upper()

    @cached_property
    def rate(self) -> arb:
        """A number r >= 1 with r^2 >= r |b/a| + |c/a| + |d/a|: no solution grows faster than exp(r |t|)."""
        with precision(_BOUND_BITS):
            rate = arb(1)
            for t in _PIECES:
                a = self.a(t).abs_lower()
                half = self.b(t).abs_upper() / (2 * a)
                here = half + (half * half + (self.c(t).abs_upper() + self.d(t).abs_upper()) / a).sqrt()
                rate = rate.max(here.upper()) if here.is_finite() else arb.pos_inf()
            return rate.upper()


class Growth(NamedTuple):
    """Where |z| > 1, an error is at most |z|^degree exp(rate (sqrt|z| - 1)) times its bound for |z| <= 1."""

    degree: int
    rate: arb

    def at(self, size: arb) -> arb:
        return size**self.degree * (self.rate * (size.sqrt() - 1)).exp()


def fixed_point_bits(bits: int, rate: float, steady: float) -> tuple[int, int]:
    """The bits after and before the point that give `bits` bits, where solutions grow at `rate`.

    The Wronskian at z = 0, by which a matrix is inverted, may lose a factor exp(steady) to cancellation.
    """
    return bits + math.ceil((rate + steady) / math.log(2)) + _ROUNDING_BITS, math.ceil(rate / math.log(2)) + 8


class Series:
    """The solutions of a `Local` equation to about `bits` bits, or as far as `terms` powers of t give."""

    def __init__(self, local: Local, bits: int, terms: int | None = None) -> None:
        self.local = local
        self.columns = 2 if local.f is None else 3
        rate = float(local.rate)
        steady = float(local.b(UNIT).abs_upper()) + math.sqrt(max(0, -float(local.c[0])))
        self.point, whole = fixed_point_bits(bits, rate, min(rate, steady))
        self.source_size = arb(1)
        if local.f is not None and (size := local.f(UNIT).abs_upper()) > 0:
            self.source_size = size
        while not self._expand(self.point + whole, terms):
            whole += whole // 2 + 16

    def _expand(self, size: int, terms: int | None) -> bool:
        """Run the recurrence with slots of `size` bits. False if they are too small."""
        local = self.local
        denominator, (a, b, c, d, f), mismatch, source_slip = self._weights(size)
        reach = max(len(a) - 1, len(b), len(c) + 1, len(d) + 1, 2)
        a, b, c, d = (p + [0] * (reach + 1 - len(p)) for p in (a, [0, *b], [0, 0, *c], [0, 0, *d]))
        # The term i places back has the weight a[i] j (j - 1) + b[i] j + c[i], j = m - i: a quadratic in m.
        # Times z, it has the weight d[i].
        rows = [
            (i, -a[i], (2 * i + 1) * a[i] - b[i], i * b[i] - i * (i + 1) * a[i] - c[i], d[i])
            for i in range(1, reach + 1)
            if a[i] or b[i] or c[i] or d[i]
        ]
        last = min(terms or math.inf, 16 * size + len(f))
        weights = sum(abs(weight) for p in (a, b, c, d, f) for weight in p) + 2 * reach + 2
        headroom = max(weights.bit_length() - size, 2 * int(last).bit_length())
        slots: Any = Separate(size) if denominator else layout(size, headroom)
        self.slots = slots

        # The coefficient of z^k in a column stands in the slot k columns + column.
        zero = slots.single(fmpz(0), 0)
        series = [slots.single(fmpz(1) << self.point, column) for column in (0, 1)]
        dropped, m, end = 1 << NEGLIGIBLE, 2, 2
        while m < max(end + reach, len(f) + 2):
            if m % 8 == 0:
                tick()
            divisor = 1 if denominator else m * (m - 1)
            products = [
                (series[m - i], ((square * m + linear) * m + constant) // divisor, with_z // divisor)
                for i, square, linear, constant, with_z in rows
                if m - end < i <= m
            ]
            total = slots.combined(products, self.columns)
            if m - 2 < len(f):
                total -= slots.single(f[m - 2] // divisor << self.point, 2)
            term = slots.divided(total, denominator * m * (m - 1)) if denominator else slots.rounded(total)
            if term is None:
                return False
            if m >= last:
                dropped, term = max([dropped, *map(abs, slots.unpack(term))]), zero
            elif (m > end or m % 4 == 0) and slots.negligible(term):
                term = zero
            series.append(term)
            m += 1
            if term:
                end = m
        self.series = series[:end]
        lengths = list(map(slots.length, self.series))
        self.bytes = sum(lengths) * size // 4
        self.degree = -(-max(lengths) // self.columns)  # in z, of the residual

        with precision(_BOUND_BITS):
            powers = self.degree + 1
            ulp, cube = arb(2) ** -self.point, arb(m) ** 3 / 3
            self.largest = powers * ulp * arb(2) ** size  # no coefficient of t^m exceeds this
            rounding = powers * ulp * (dropped + 2 * reach + 2)
            residual = cube * (rounding + mismatch * self.largest) + source_slip
            rate = local.rate
            self.slope_error = residual / (1 - local.spread).nonnegative_part() * rate.exp() / rate
        return True

    def _weights(self, size: int) -> tuple[fmpz | None, list[list[fmpz]], arb, arb]:
        """a - 1, b, c, d and f as integers over a denominator: None if that is 2^size, and they are rounded.

        Then bounds on what the rounding changes in the first four together, and in f.
        """
        local = self.local
        if local.exact:
            a, *others = local.exact
            denominator = reduce(fmpz.lcm, (p.denom() for p in local.exact))
            if denominator.bit_length() < size // 2:
                whole = [(p * denominator).numer().coeffs() for p in (a - 1, *others)]
                return denominator, [*whole, []], arb(0), arb(0)
        with precision(size + 16):
            source = arb_poly() if local.f is None else local.f * (1 / self.source_size)
            rounded = [_integers(p, size) for p in (local.a - 1, local.b, local.c, local.d, source)]
            whole, slips = [terms for terms, _ in rounded], [slip for _, slip in rounded]
            leading = abs(sum(whole[0][:1])) * arb(2) ** -size  # the recurrence takes a(0) to be 1
            return None, whole, sum(slips[:4], leading), slips[4]

    @property
    def growth(self) -> Growth:
        return Growth(self.degree, self.local.rate)

    def combination(self, weights: list[arb]) -> arb_poly:
        """The polynomial in t that has `weights[k columns + column]` in place of z^k in each column."""
        return (
            arb_poly((self._unpacked * arb_mat(len(weights), 1, weights)).entries()) * arb(2) ** -self.point
        )

    @cached_property
    def _unpacked(self) -> arb_mat:
        whole = fmpz_mat(len(self.series), self.degree * self.columns)
        for m, term in enumerate(self.series):
            for slot, entry in enumerate(self.slots.unpack(term)):
                if entry:
                    whole[m, slot] = entry
        return arb_mat(whole)

    @cached_property
    def _sums(self) -> list[Any]:
        """The even and the odd part of the series at t = 1, then those parts' slopes."""
        # Sum j v_j is the sum of the tails, so no product is needed.
        even, odd = (list(accumulate(reversed(self.series[i::2]))) for i in (0, 1))
        return [even[-1], odd[-1], 2 * (sum(even) - even[-1]), 2 * sum(odd) - odd[-1]]

    def at(self, t: arb, stretch: arb) -> arb_mat:
        """A row for each solution, then for each slope times `stretch`, at a point of [-1, 1] within `t`.

        They start at t = 0 from (1, 0), from (0, 1) and, with a source, from (0, 0). A row holds a bound on
        the error for |z| <= 1, and then the coefficients of a polynomial in z.
        """
        series, size = self.series, self.slots.size
        if abs(t) == 1:
            sign, shift, slip = int(t.unique_fmpz()), self.point, arb(0)
            even, odd, even_slope, odd_slope = self._sums
            value, slope = even + sign * odd, odd_slope + sign * even_slope
        else:
            one, shift = fmpz(1) << size, self.point + size
            with precision(size + 16):
                base = max(-one, min(one, _nearest(t * one)))
                slip = ((t * one - base).abs_upper() + 1) / one * self.largest * len(series) ** 3
            powers = [one]
            for _ in series:
                powers.append(powers[-1] * base >> size)
            value = sum(map(mul, series, powers))
            slope = sum(map(mul, series[1:], (m * power for m, power in enumerate(powers, 1))))
        columns, rows = self.columns, [self.slots.unpack(value), self.slots.unpack(slope)]
        # Coefficients far below the error join it.
        grain = _GRAIN * columns
        small = int(_nearest(self.slope_error / self.local.rate * arb(2) ** (shift - 3)))
        kept = max(_significant(row, small) for row in rows)
        length = -(-kept // grain) * _GRAIN
        slip += sum(abs(entry) for row in rows for entry in row[length * columns :]) * arb(2) ** -shift
        rows = [[0] * columns + (row + [0] * length * columns)[: length * columns] for row in rows]
        whole = fmpz_mat([row[column::columns] for row in rows for column in range(columns)])
        with precision(size + 16):
            scales = [
                factor * k for factor in (1, stretch) for k in (arb(1), arb(1), self.source_size)[:columns]
            ]
            diagonal = arb_mat(2 * columns, 2 * columns)
            for i, scale in enumerate(scales):
                diagonal[i, i] = scale * arb(2) ** -shift
            table = diagonal * arb_mat(whole)
            for i, scale in enumerate(scales):
                error = self.slope_error / self.local.rate if i < columns else self.slope_error
                table[i, 0] = ((error + slip) * scale).abs_upper()
        return table


def _significant(row: list[int], small: int) -> int:
    """How many entries there are up to the last one above `small`: one at least."""
    return next((i + 1 for i in range(len(row) - 1, 0, -1) if abs(row[i]) > small), 1)


def _nearest(x: arb) -> fmpz:
    return (x.mid() + 0.5).mid().floor().unique_fmpz()


def _integers(polynomial: arb_poly, bits: int) -> tuple[list[fmpz], arb]:
    """The coefficients in units of 2^-bits, and a bound on [-1, 1] of what that rounding changes."""
    unit = arb(2) ** -bits
    scaled = (polynomial * (1 / unit)).coeffs()
    whole = [_nearest(term) for term in scaled]
    slip = sum((abs(term - near) for term, near in zip(scaled, whole, strict=True)), arb(0))
    while whole and not whole[-1]:
        whole.pop()
    return whole, (slip * unit).upper()
