"""The bottom of the spectrum between two barriers, from a step function below the potential.

That has elementary solutions, so no Taylor step is needed. See docs/bounds/spectrum.md, Lemma E10.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from flint import arb

from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact, ball
from specfin.solutions.domain import Domain
from specfin.spectrum.potential import Potential
from specfin.spectrum.sturm import between

_MOST_CELLS = 96
_STEEP = 1e100  # the logarithmic slope at a barrier, which is infinite
_BITS = 64


class _Cell(NamedTuple):
    """`low` is below the potential. The `length` and the potential in the `middle` only steer."""

    start: Exact
    stop: Exact
    potential: Potential
    low: arb
    length: float
    middle: float

    @staticmethod
    def of(start: Exact, stop: Exact, potential: Potential) -> _Cell:
        point = ball(inner := between(start, stop))
        ends = ball(start), ball(stop)
        width = abs(point * (ends[1] / ends[0]).log()) if ends[0] * ends[1] > 0 else ball(stop - start)
        length = float(abs(width / potential.value(potential.form.pace, point)))
        return _Cell(
            start, stop, potential, potential.span(start, stop)[0], length, float(potential.at(inner))
        )

    def halves(self) -> list[_Cell]:
        knots = self.start, between(self.start, self.stop), self.stop
        return [_Cell.of(*span, self.potential) for span in pairwise(knots)]


def staircase(domain: Domain, floor: arb, enough: float) -> tuple[arb, float] | None:
    """A lower bound for the spectrum that is at least the proved `floor`, and a guess at its lowest point.

    Cells are halved until the two are well within `enough`. The drift and the volatility must have no breaks.
    """
    pieces = Potential(domain).pieces(domain.lower, domain.upper)
    cells = [quarter for piece in pieces for half in _Cell.of(*piece).halves() for quarter in half.halves()]
    while True:
        tick()
        lows, middles = (
            [(c.length, float(q(c))) for c in cells] for q in (lambda c: c.low, lambda c: c.middle)
        )
        if not all(0 < length < _STEEP and abs(middle) < _STEEP for length, middle in middles):
            return None
        losses = [float(not low > -_STEEP) for _, low in lows]
        if is_bounded := not any(losses):
            level, guess = (_lowest(steps, enough / 8) for steps in (lows, middles))
            if guess - max(level, float(floor)) < enough / 2 and len(cells) > _MOST_CELLS / 6:
                break
            losses = [
                w * (c.middle - float(c.low)) for w, c in zip(_weights(lows, level), cells, strict=True)
            ]
        if len(cells) >= _MOST_CELLS:
            break
        cut = sorted(losses)[-len(cells) // 4] if is_bounded else 1
        pairs = zip(cells, losses, strict=True)
        cells = [new for cell, loss in pairs for new in ([cell] if loss < cut else cell.halves())]
    if not is_bounded:
        return None
    return (_proved(domain, cells, floor, level, enough) if level > floor + enough / 4 else floor), guess


def _proved(domain: Domain, cells: Sequence[_Cell], floor: arb, level: float, enough: float) -> arb:
    """About `level`, which the cells' true lengths may lower."""
    with precision(_BITS):
        steps = [(domain.solutions.distance(cell.start, cell.stop), cell.low) for cell in cells]
    level = _lowest([(float(length), float(low)) for length, low in steps], enough / 8) - enough / 8
    return floor.max(level).lower() if _is_clear(steps, arb(level)) else floor


def _slopes(steps: Iterable[tuple[Any, Any]], level: Any) -> list[Any]:
    """Lower bounds for w' / w at each knot, from a barrier up to the first zero. On floats or on balls."""
    on: Any = arb if isinstance(level, arb) else math
    found = [level * 0 + _STEEP]
    for length, height in steps:
        square, slope = height - level, found[-1]
        if square > 0:
            rate = on.sqrt(square)
            even, odd = 1, on.tanh(rate * length) / rate
        elif square < 0 and (rate := on.sqrt(-square)) * length < 3.14159:
            even, odd = on.cos(rate * length), on.sin(rate * length) / rate
        else:
            break
        if not (value := even + odd * slope) > 0:
            break
        slope = (square * odd + even * slope) / value
        found.append(slope.lower() if on is arb else slope)
    return found


def _is_clear(steps: Sequence[tuple[Any, Any]], level: Any) -> bool:
    return len(_slopes(steps, level)) > len(steps)


def _lowest(steps: Sequence[tuple[float, float]], tolerance: float) -> float:
    """Just below the staircase's own lowest eigenvalue."""
    low, high = min(q for _, q in steps) - tolerance, min(q + (math.pi / length) ** 2 for length, q in steps)
    while high - low > tolerance and low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if _is_clear(steps, middle) else (low, middle)
    return low


def _weights(steps: Sequence[tuple[float, float]], level: float) -> list[float]:
    """About the lowest state's mass in each cell: near its level, Green's function is its square."""
    halves = [(length / 2, height) for length, height in steps for _ in range(2)]
    left, right = (_slopes(way, level) + [_STEEP] * len(halves) for way in (halves, halves[::-1]))
    return [
        length / max(left[2 * j + 1] + right[len(halves) - 2 * j - 1], 1 / _STEEP)
        for j, (length, _) in enumerate(steps)
    ]
