"""Ranges of short decimals. Each is a Python number, which specfin reads as its shortest decimal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache


def short(value: float, figures: int = 12) -> float:
    """`value` to a few significant figures: an int where it is whole."""
    number = float(f"{value:.{figures}g}")
    return int(number) if number.is_integer() and abs(number) < 1e9 else number


@dataclass(frozen=True)
class Range:
    """A term's values. It shrinks to `simple[0]`, and `special` values are met exactly and approached."""

    simple: tuple[float, ...]
    mild: tuple[float, float]
    full: tuple[float, float]
    special: tuple[float, ...] = ()


@cache
def groups(span: Range, mild: bool) -> list[list[float]]:
    """Lists of values, simplest first. To choose a list and then a value shrinks well, and favours edges."""
    others = [_between(*span.mild)]
    if not mild:
        low, high = span.full
        special = [value for centre in span.special for value in near(centre) if low <= value <= high]
        others += [_between(low, high), [low, high], special]
    return [
        list(span.simple),
        *(sorted(group, key=lambda value: len(str(value))) for group in others if group),
    ]


def near(centre: float) -> list[float]:
    """`centre` itself, a few times, and numbers from 0.01 down to 1e-9 beside it."""
    offsets = [0.0, 0.0, 0.0, *(sign * 10.0**-power for power in (2, 4, 6, 9) for sign in (1, -1))]
    return [short(centre + offset) for offset in offsets]


def _between(low: float, high: float) -> list[float]:
    """Evenly in the logarithm if the range is positive, and else evenly."""
    if low > 0:
        return [max(low, min(high, short(low * (high / low) ** (i / 99), 2))) for i in range(100)]
    unit = 10.0 ** math.floor(math.log10((high - low) / 20))
    return [short(i * unit) for i in range(math.ceil(low / unit), math.floor(high / unit) + 1)]
