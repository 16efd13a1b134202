"""Vectors of fixed-point numbers, in two layouts. Sums and integer multiples are exact, and run in FLINT."""

from __future__ import annotations

from functools import reduce
from operator import add
from typing import TypeVar

from flint import fmpz, fmpz_poly

T = TypeVar("T")

NEGLIGIBLE = 4  # a vector whose entries are all at most 2^NEGLIGIBLE may be dropped
_LONGEST_PACKED = 700


def layout(size: int, headroom: int) -> Packed | Separate:
    """The quicker layout for entries of `size` bits, whose sums of products fit 2 size + headroom bits."""
    return Packed(size, headroom) if size <= _LONGEST_PACKED else Separate(size)


def _total(vectors: list[T], zero: T) -> T:
    return reduce(add, vectors) if vectors else zero


class Packed:
    """Signed integers side by side in one integer: sum of v[k] 2^(k width), with |v[k]| <= 2^size."""

    def __init__(self, size: int, headroom: int) -> None:
        self.size = size
        self.width = -(-(2 * size + headroom + 3) // 8) * 8
        self._count, self._ones = 0, fmpz(1)
        self._masks: tuple[fmpz, ...] = ()

    def single(self, value: fmpz, slot: int) -> fmpz:
        return value << slot * self.width

    def shifted(self, packed: fmpz, slots: int) -> fmpz:
        return packed << slots * self.width

    def combined(self, products: list[tuple[fmpz, fmpz, fmpz]], slots: int) -> fmpz:
        """The sum over (vector, p, q) of p times the vector, and q times the vector moved up by `slots`."""
        moved = self.shifted(_total([vector * q for vector, _, q in products if q], fmpz(0)), slots)
        return sum([vector * p for vector, p, _ in products if p], moved)

    def length(self, packed: fmpz) -> int:
        return packed.bit_length() // self.width + 1

    def _cover(self, packed: fmpz) -> tuple[fmpz, ...]:
        """Constants that repeat in every slot that `packed` uses, and in a few more."""
        count = self.length(packed)
        if not count <= self._count <= count + 16:
            self._count = count + 8
            size, width = self.size, self.width
            while (spare := self.length(self._ones) - self._count) < 0:
                self._ones += self.shifted(self._ones, self.length(self._ones))
            ones = self._ones >> spare * width
            bias, small = ones << size, ones << NEGLIGIBLE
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
        count, step, half = self.length(packed), self.width // 8, 1 << self.width - 1
        bias = int.from_bytes(half.to_bytes(step, "little") * count, "little")
        data = (int(packed) + bias).to_bytes(step * count, "little")
        return [int.from_bytes(data[i : i + step], "little") - half for i in range(0, len(data), step)]


class Separate:
    """The coefficients of an `fmpz_poly`: each costs a call, but is only as long as its value."""

    def __init__(self, size: int) -> None:
        self.size, self._half = size, fmpz(1) << size - 1

    def single(self, value: fmpz, slot: int) -> fmpz_poly:
        return fmpz_poly([value]).left_shift(slot)

    def combined(self, products: list[tuple[fmpz_poly, fmpz, fmpz]], slots: int) -> fmpz_poly:
        gap = [0] * (slots - 1)
        return _total(
            [vector * (fmpz_poly([p, *gap, q]) if q else p) for vector, p, q in products], fmpz_poly()
        )

    def length(self, vector: fmpz_poly) -> int:
        return vector.length()

    def rounded(self, vector: fmpz_poly) -> fmpz_poly | None:
        half, size = self._half, self.size
        return self.divided(fmpz_poly([entry + half >> size for entry in vector.coeffs()]), 1)

    def divided(self, vector: fmpz_poly, divisor: fmpz | int) -> fmpz_poly | None:
        """Each entry divided, with an error below 1. None if a quotient does not fit."""
        quotient = vector if divisor == 1 else vector // divisor
        return quotient if quotient.height_bits() <= self.size else None

    def negligible(self, vector: fmpz_poly) -> bool:
        return vector.height_bits() <= NEGLIGIBLE

    def unpack(self, vector: fmpz_poly) -> list[fmpz]:
        return vector.coeffs()
