"""One Taylor step, for every s in a disc at once. docs/bounds/taylor.md proves its error bound.

The solutions are series in t whose coefficients are polynomials in s. Each coefficient is one vector
in fixed point, so that a term of the recurrence is one product in FLINT.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from operator import add
from typing import Any, NamedTuple

from flint import acb, arb, arb_mat, arb_poly, fmpq_poly, fmpz, fmpz_mat

from specfin.numbers.balls import interval
from specfin.numbers.context import foresee, foresee_memory, precision, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.loop import log2
from specfin.numbers.rounding import nearest_integer
from specfin.special.sizes import term_cost
from specfin.taylor.vectors import NEGLIGIBLE, layout

UNIT = interval(1)
PIECES = [(2 * i - 7) / 8 + interval(1 / 8) for i in range(8)]
_GRAIN = 4  # tables are padded to a multiple of this length, so that they can share powers of z
_ROUNDING_BITS = 3  # what one coefficient's roundings are expected to cost
_WHOLE_BITS = 2
_EXACT_BITS = 32  # exact weights pay if they are this much shorter than half a slot
_POWER_BITS = 32  # beyond a slot's, for the powers of t
BOUND_BITS = 30
_WATCHED_BITS = 3000  # a series with longer slots may fill the memory
_SPARE_BYTES = 64e6
_FOLDED = 8  # terms that are let go of together
_STRIDE = 8  # terms between two looks at the clock


@dataclass(frozen=True)
class Local:
    """a u'' + b u' + c u = z d u - f on -1 <= t <= 1, for |z| <= 1, with a(0) near 1.

    At each real t, each polynomial's value encloses that of the true coefficient. Where a, b, c and d are
    rational and there is no source, `exact` may hold them. A `shift` says that a = 1 and c = -shift d.
    """

    a: arb_poly
    b: arb_poly
    c: arb_poly
    d: arb_poly
    f: arb_poly | None = None
    exact: tuple[fmpq_poly, ...] = ()
    shift: arb | None = None

    @cached_property
    def spread(self) -> arb:
        """An upper bound of |a - 1|, and of the sum of its coefficients' moduli."""
        return sum((abs(term) for term in (self.a - 1).coeffs()), arb(0)).upper()

    @cached_property
    def rate(self) -> arb:
        """A number r >= 1 with r^2 >= r |b/a| + |c/a| + |d/a|: no solution grows faster than exp(r |t|)."""
        with precision(BOUND_BITS):
            rate = arb(1)
            for t in PIECES:
                a = self.a(t).abs_lower()
                half = self.b(t).abs_upper() / (2 * a)
                here = half + (half * half + (self.c(t).abs_upper() + self.d(t).abs_upper()) / a).sqrt()
                rate = rate.max(here.upper()) if here.is_finite() else arb.pos_inf()
            return rate.upper()


class Growth(NamedTuple):
    """Where |z| > 1, an error is at most |z|^degree exp(rate (sqrt|z| - 1)) times its bound for |z| <= 1."""

    degree: int
    rate: int
    reach: float = math.inf  # past this |z| there is no bound

    def at(self, size: arb) -> arb:
        if not size <= self.reach:
            return arb.pos_inf()
        return size**self.degree * (self.rate * (size.sqrt() - 1)).exp()


class Polynomial(NamedTuple):
    """A function that lies within `error` of `unit` Σ whole[k] z^k, for |z| <= 1."""

    whole: list[fmpz]
    unit: arb
    error: arb


Row = list[Polynomial]  # one for each solution


def amplification(rate: arb, terms: int) -> arb:
    """A bound on the integral over 0 <= t <= 1 of exp(rate (1 - t)) times Σ (j + 1)(j + 2) t^j, j < terms."""
    return 2 * rate.exp() + (rate / 4).exp() * (terms * (terms + 3) // 2 + 96)


def fixed_point_bits(bits: int, rate: float, steady: float) -> tuple[int, int]:
    """The bits after and before the point that give `bits` bits, where solutions grow at `rate`.

    The Wronskian at z = 0, by which a matrix is inverted, may lose a factor exp(steady) to cancellation.
    """
    terms = max(bits, 32)
    lost = log2(amplification(arb(rate), terms) * terms / rate) + steady / math.log(2) + _ROUNDING_BITS
    return bits + math.ceil(lost), math.ceil(rate / math.log(2)) + _WHOLE_BITS


def expected_degree(rate: float, bits: int) -> int:
    """About that of the polynomials in z, whose coefficients fall as rate^2k / (2k)!."""

    def is_negligible(k: int) -> bool:
        return math.lgamma(2 * k + 1) - 2 * k * math.log(rate) > bits * math.log(2)

    return bisect_left(range(abs(bits) + 2 * math.ceil(rate)), True, key=is_negligible)


class Expansion(ABC):
    """The solutions of a `Local` equation, as polynomials in t and z, with `point` bits after the point.

    They start at t = 0 from (1, 0), from (0, 1) and, with a source, from (0, 0).
    """

    degree: int  # in z, of the residual
    bytes: int
    slope_error: arb  # the E of Lemma T1

    def __init__(self, local: Local, bits: int) -> None:
        self.local = local
        self.columns = 2 if local.f is None else 3
        rate = float(local.rate)
        steady = float(local.b(UNIT).abs_upper()) + math.sqrt(max(0, -float(local.c[0])))
        self.point, self.whole = fixed_point_bits(bits, rate, min(rate, steady))
        self.source_size = arb(1)
        if local.f is not None and (size := local.f(UNIT).abs_upper()) > 0:
            # All columns share one error, so a source that is known only roughly must count as small.
            blur = sum(term.rad() for term in local.f.coeffs())
            self.source_size = size.max(blur * arb(2) ** (bits + math.ceil(rate / math.log(2)))).upper()

    @abstractmethod
    def at(self, t: arb, stretch: arb) -> tuple[Row, Row]:
        """The solutions, and their slopes times `stretch`, at a point of [-1, 1] within `t`."""

    @abstractmethod
    def combination(self, weights: list[arb]) -> tuple[arb_poly, arb_poly]:
        """In t, the sum that has `weights[k columns + column]` in place of z^k in each column; its slope."""

    @property
    @abstractmethod
    def table(self) -> arb_mat:
        """A row for each power of t, in units of 2^-point. At k columns + column it has that of `base`^k."""

    def base(self, z: acb) -> acb:
        return z

    @property
    def length(self) -> int:
        return -(-self.degree // _GRAIN) * _GRAIN

    @cached_property
    def growth(self) -> Growth:
        return Growth(self.degree, int(self.local.rate.ceil().upper().unique_fmpz()))

    def scales(self, factor: arb) -> tuple[arb, ...]:
        """`factor` for each column. The source was divided by its size."""
        return (factor, factor, factor * self.source_size)[: self.columns]


class Series(Expansion):
    """By the recurrence in the powers of t: to about `bits` bits, or as far as `terms` of them give.

    With `ends_only` it serves t = ±1 alone, and lets go of each term once that is in their sums.
    """

    def __init__(self, local: Local, bits: int, terms: int | None = None, ends_only: bool = False) -> None:
        super().__init__(local, bits)
        whole, self._ends_only = self.whole, ends_only
        if bits > _WATCHED_BITS and terms is None:  # it has at least degree² entries
            pace = math.sqrt(float(local.d(UNIT).abs_upper()))
            foresee_memory(expected_degree(max(pace, 1e-300), bits) ** 2 * bits / 8)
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
        # The sums at a point have at most last² / 2 times the room of a product.
        sums = 2 * int(last + reach + 1).bit_length()
        if denominator:
            headroom = (weights // denominator + 1).bit_length()
            slots: Any = layout(size, headroom, denominator.bit_length() + sums)
        else:
            slots = layout(size, max(weights.bit_length() - size, sums))
        self.slots = slots

        # The coefficient of z^k in a column stands in the slot k columns + column.
        zero = slots.single(fmpz(0), 0)
        series = [slots.single(fmpz(1) << self.point, column) for column in (0, 1)]
        dropped, m, end = 1 << NEGLIGIBLE, 2, 2
        self._folded, folded, widest = [zero] * 4, 0, 0
        while m < max(end + reach, len(f) + 2):
            if m % _STRIDE == 0:
                tick()
                if size > _WATCHED_BITS:  # the next terms, and the products that make one
                    foresee_memory(
                        _SPARE_BYTES + (_STRIDE + len(rows)) * slots.length(series[end - 1]) * size / 4
                    )
                if self._ends_only and folded + _FOLDED + reach < end:
                    old, series[folded : folded + _FOLDED] = (
                        series[folded : folded + _FOLDED],
                        [zero] * _FOLDED,
                    )
                    self._folded = list(map(add, self._folded, _sums(old, folded)))
                    folded, widest = folded + _FOLDED, max(widest, *map(slots.length, old))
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
        self.degree = -(-max(widest, *lengths) // self.columns)

        with precision(BOUND_BITS):
            powers = self.degree + 1
            ulp, rate = arb(2) ** -self.point, local.rate
            self.largest = powers * ulp * arb(2) ** size  # no coefficient of t^m exceeds this
            rounding = powers * ulp * (dropped + 2 * reach + 2)
            residual = error_term("taylor.residual", rounding)
            residual += error_term("taylor.weights", mismatch * self.largest)
            error = residual * amplification(rate, m) + error_term(
                "taylor.source", source_slip * rate.exp() / rate
            )
            self.slope_error = error.abs_upper() / (1 - local.spread).nonnegative_part()
        return True

    def _weights(self, size: int) -> tuple[int | None, list[list[Any]], arb, arb]:
        """a - 1, b, c, d and f as integers over a denominator: None if that is 2^size, and they are rounded.

        Then bounds on what the rounding changes in the first four together, and in f.
        """
        local = self.local
        if local.exact:
            a, *others = local.exact
            denominator = reduce(fmpz.lcm, (p.denom() for p in local.exact))
            if denominator.bit_length() < size // 2 - _EXACT_BITS:
                whole = [list(map(int, (p * denominator).numer().coeffs())) for p in (a - 1, *others)]
                return int(denominator), [*whole, []], arb(0), arb(0)
        with precision(size + 16):
            source = arb_poly() if local.f is None else local.f * (1 / self.source_size)
            rounded = [integers(p, size) for p in (local.a - 1, local.b, local.c, local.d, source)]
            whole, slips = [terms for terms, _ in rounded], [slip for _, slip in rounded]
            leading = abs(sum(whole[0][:1])) * arb(2) ** -size  # the recurrence takes a(0) to be 1
            return None, whole, sum(slips[:4], leading), slips[4]

    def combination(self, weights: list[arb]) -> tuple[arb_poly, arb_poly]:
        foresee(1e-6 * len(self.series) * len(weights) * term_cost(self.point) / 8)
        terms = (self.table * arb_mat(len(weights), 1, weights)).entries()
        total = arb_poly(terms) * arb(2) ** -self.point
        return total, total.derivative()

    @cached_property
    def table(self) -> arb_mat:
        slots = self.length * self.columns
        foresee_memory(self.bytes + 64 * slots * len(self.series))
        rows = map(self.slots.unpack, self.series)
        return arb_mat(fmpz_mat([row + [0] * (slots - len(row)) for row in rows]))

    @cached_property
    def _sums(self) -> list[Any]:
        return list(map(add, self._folded, _sums(self.series, 0)))

    def at(self, t: arb, stretch: arb) -> tuple[Row, Row]:
        series, size = self.series, self.slots.size
        if abs(t) == 1:
            sign, shift, slip = int(t.unique_fmpz()), self.point, arb(0)
            even, odd, even_slope, odd_slope = self._sums
            value, slope = even + sign * odd, odd_slope + sign * even_slope
        else:
            assert not self._ends_only
            bits, shift, count = size + _POWER_BITS, self.point + size, len(series)
            one = fmpz(1) << bits
            with precision(bits + 16):
                base = max(-one, min(one, nearest_integer(t * one)))
                drift = ((t * one - base).abs_upper() + 1) * count**3
                slip = error_term(
                    "taylor.point", (drift + (count << _POWER_BITS)) / one * self.largest
                ).abs_upper()
            powers = list(accumulate(series[1:], lambda power, _: power * base >> bits, initial=one))
            value = _dot(series, (power >> _POWER_BITS for power in powers))
            slope = _dot(series[1:], (m * p >> _POWER_BITS for m, p in enumerate(powers, 1)))
        with precision(size + 16):
            return (
                self._row(value, shift, self.slope_error / self.local.rate + slip, arb(1)),
                self._row(slope, shift, self.slope_error + slip, stretch),
            )

    def _row(self, vector: Any, shift: int, error: arb, factor: arb) -> Row:
        """`factor` times a vector in units of 2^-shift."""
        columns, entries, unit = self.columns, self.slots.unpack(vector), arb(2) ** -shift
        return [
            Polynomial(entries[column::columns], scale * unit, (error * scale).abs_upper())
            for column, scale in enumerate(self.scales(factor))
        ]


def _dot(vectors: list[Any], factors: Iterable[fmpz]) -> Any:
    total = 0
    for m, (vector, factor) in enumerate(zip(vectors, factors, strict=False), 1):
        if m % _STRIDE == 0:
            tick()
        total += vector * factor
    return total


def _sums(terms: list[Any], first: int) -> list[Any]:
    """Of a series' terms from an even power on: the even and the odd part at t = 1, then their slopes."""
    (even, even_moment), (odd, odd_moment) = (_moments(terms[i::2]) for i in (0, 1))
    return [even, odd, 2 * even_moment + first * even, 2 * odd_moment + (first + 1) * odd]


def _moments(vectors: list[Any]) -> tuple[Any, Any]:
    """Σ v_j and Σ j v_j. The second is the sum of the tails, so no product is needed."""
    tail = moment = 0 * vectors[0]
    for vector in reversed(vectors):
        moment, tail = moment + tail, tail + vector
    return tail, moment


def integers(polynomial: arb_poly, bits: int) -> tuple[list[fmpz], arb]:
    """The coefficients in units of 2^-bits, and a bound on [-1, 1] of what that rounding changes."""
    unit = arb(2) ** -bits
    scaled = (polynomial * (1 / unit)).coeffs()
    whole = [nearest_integer(term) for term in scaled]
    slip = sum((abs(term - near) for term, near in zip(scaled, whole, strict=True)), arb(0))
    while whole and not whole[-1]:
        whole.pop()
    return whole, (slip * unit).upper()
