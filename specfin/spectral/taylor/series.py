"""One Taylor step, for every s in a disc at once. docs/bounds/taylor.md proves its error bound.

The solutions are series in t whose coefficients are polynomials in s. Each coefficient is held in
fixed point and packed into one integer, so that a term of the recurrence is one product in GMP.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from operator import mul

from flint import arb, arb_poly, fmpz

from specfin.numbers.context import precision, tick

UNIT = arb(0, 1)
_PIECES = [arb((2 * i - 7) / 8, 1 / 8) for i in range(8)]
_NEGLIGIBLE = 4  # a coefficient whose slots all fit in this many bits is dropped
_ROUNDING_BITS = 30  # what the sum of all roundings is expected to cost
_BOUND_BITS = 30


@dataclass(frozen=True)
class Local:
    """a u'' + b u' + c u = z d u - f on -1 <= t <= 1, for |z| <= 1, with a(0) near 1.

    At each real t, each polynomial's value encloses that of the true coefficient.
    """

    a: arb_poly
    b: arb_poly
    c: arb_poly
    d: arb_poly
    f: arb_poly | None = None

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


def fixed_point_bits(bits: int, rate: float, drift: float) -> tuple[int, int]:
    """The bits after and before the point that give `bits` bits, where solutions grow at `rate`.

    The Wronskian, by which a frame is inverted, may be as small as exp(-drift).
    """
    return bits + math.ceil((rate + drift) / math.log(2)) + _ROUNDING_BITS, math.ceil(rate / math.log(2)) + 8


class _Slots:
    """Signed integers side by side in one integer: sum of v[k] 2^(k width), with |v[k]| <= 2^size."""

    def __init__(self, size: int, headroom: int) -> None:
        self.size = size
        self.width = -(-(2 * size + headroom + 3) // 8) * 8
        self._count = 0
        self._masks: tuple[fmpz, ...] = ()

    def _cover(self, packed: fmpz) -> tuple[fmpz, ...]:
        """Constants that repeat in every slot that `packed` uses, and in a few more."""
        count = packed.bit_length() // self.width + 1
        if not count <= self._count <= count + 16:
            self._count = count + 8
            one, size, width = fmpz(1), self.size, self.width
            ones = ((one << width * self._count) - 1) // ((one << width) - 1)
            bias, small = ones << size, ones << _NEGLIGIBLE
            self._masks = (
                (bias << size) + (bias >> 1),
                (ones << width - size) - 2 * bias,
                2 * bias - ones,
                bias,
                small,
                (ones << width) - 2 * small,
            )
        return self._masks

    def rounded(self, packed: fmpz) -> fmpz | None:
        """Each slot divided by 2^size, to the nearest integer. None if a quotient does not fit."""
        offset, guard, keep, bias, _, _ = self._cover(packed)
        shifted = (packed + offset) >> self.size
        return None if shifted & guard else (shifted & keep) - bias

    def negligible(self, packed: fmpz) -> bool:
        *_, small, large = self._cover(packed)
        return not (packed + small) & large

    def unpack(self, packed: fmpz) -> list[int]:
        count, step, half = packed.bit_length() // self.width + 1, self.width // 8, 1 << self.width - 1
        bias = int.from_bytes(half.to_bytes(step, "little") * count, "little")
        data = (int(packed) + bias).to_bytes(step * count, "little")
        return [int.from_bytes(data[i : i + step], "little") - half for i in range(0, len(data), step)]


@dataclass(frozen=True)
class Frame:
    """The solutions (first row) and their slopes (second row) at one point, as polynomials in z.

    The columns start at t = 0 from (1, 0), from (0, 1) and, with a source, from (0, 0). For |z| <= 1
    each true entry is within the same entry of `errors` of its polynomial.
    """

    entries: list[list[arb_poly]]
    errors: list[list[arb]]


class Series:
    """The solutions of a `Local` equation to about `bits` bits, or as far as `terms` powers of t give."""

    def __init__(self, local: Local, bits: int, terms: int | None = None) -> None:
        self.local = local
        self.columns = 2 if local.f is None else 3
        rate = float(local.rate)
        self.point, whole = fixed_point_bits(bits, rate, min(rate, float(local.b(UNIT).abs_upper())))
        self.source_size = arb(1)
        if local.f is not None and (size := local.f(UNIT).abs_upper()) > 0:
            self.source_size = size
        while not self._expand(self.point + whole, terms):
            whole += whole // 2 + 16

    def _expand(self, size: int, terms: int | None) -> bool:
        """Run the recurrence with slots of `size` bits. False if they are too small."""
        local = self.local
        with precision(size + 16):
            source = arb_poly() if local.f is None else local.f * (1 / self.source_size)
            (a, b, c, d, f), slips = zip(
                *(_integers(p, size) for p in (local.a - 1, local.b, local.c, local.d, source)), strict=True
            )
        reach = max(len(a) - 1, len(b), len(c) + 1, len(d) + 1, 2)
        a, b, c = (p + [0] * (reach + 1 - len(p)) for p in (a, [0, *b], [0, 0, *c]))
        # The term i places back has the weight a[i] j (j - 1) + b[i] j + c[i], j = m - i: a quadratic in m.
        plain = [
            (i, -a[i], (2 * i + 1) * a[i] - b[i], i * b[i] - i * (i + 1) * a[i] - c[i])
            for i in range(1, reach + 1)
            if a[i] or b[i] or c[i]
        ]
        with_z = [(i + 2, weight) for i, weight in enumerate(d) if weight]
        last = min(terms or math.inf, 16 * size + len(f))
        weights = sum(abs(weight) for p in (a, b, c, d, f) for weight in p) + 2 * reach + 2
        self.slots = slots = _Slots(size, max(weights.bit_length() - size, 2 * int(last).bit_length()))
        width, zero = slots.width, fmpz(0)
        times_z, source_slot = self.columns * width, 2 * width + self.point

        series = [fmpz(1) << self.point, fmpz(1) << self.point + width]
        dropped, m, end = 1 << _NEGLIGIBLE, 2, 2
        while m < max(end + reach, len(f) + 2):
            if m % 32 == 0:
                tick()
            divisor, total = m * (m - 1), zero
            for i, weight in with_z:
                if m - end < i <= m:
                    total += series[m - i] * (weight // divisor)
            total <<= times_z
            for i, square, linear, constant in plain:
                if m - end < i <= m:
                    total += series[m - i] * (((square * m + linear) * m + constant) // divisor)
            if m - 2 < len(f):
                total -= f[m - 2] // divisor << source_slot
            term = slots.rounded(total)
            if term is None:
                return False
            if m >= last:
                dropped, term = max(dropped, *map(abs, slots.unpack(term))), zero
            elif (m > end or m % 4 == 0) and slots.negligible(term):
                term = zero
            series.append(term)
            m += 1
            if term:
                end = m
        self.series = series[:end]

        with precision(_BOUND_BITS):
            powers = max(term.bit_length() for term in self.series) // times_z + 2
            ulp, cube = arb(2) ** -self.point, arb(m) ** 3 / 3
            self.largest = powers * ulp * arb(2) ** size  # no coefficient of t^m exceeds this
            rounding = powers * ulp * (dropped + 2 * reach + 2)
            mismatch = sum(slips[:4]) + abs(arb(a[0])) * arb(2) ** -size
            residual = cube * (rounding + mismatch * self.largest) + slips[4]
            rate = local.rate
            self.slope_error = residual / (1 - local.spread).nonnegative_part() * rate.exp() / rate
        return True

    def at(self, t: arb, stretch: arb) -> Frame:
        """The frame at a point of [-1, 1] that `t` encloses. Slopes are multiplied by `stretch`."""
        series, size = self.series, self.slots.size
        if abs(t) == 1:
            sign, shift, slip = int(t.unique_fmpz()), self.point, arb(0)
            even, odd = sum(series[::2]), sum(series[1::2])
            even_slope, odd_slope = (sum(map(mul, series[i::2], range(i, len(series), 2))) for i in (0, 1))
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
        scales = [arb(1), arb(1), self.source_size][: self.columns]
        entries, errors = [], []
        with precision(size + 16):
            ulp = arb(2) ** -shift
            for packed, factor, error in (
                (value, arb(1), self.slope_error / self.local.rate + slip),
                (slope, stretch, self.slope_error + slip),
            ):
                slots = self.slots.unpack(fmpz(packed))
                entries.append(
                    [arb_poly(slots[i :: self.columns]) * (ulp * factor * k) for i, k in enumerate(scales)]
                )
                errors.append([(error * factor * k).abs_upper() for k in scales])
        return Frame(entries, errors)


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
