"""The law of a weighted sum of lognormal prices, as atoms on a grid: docs/bounds/fixings.md.

From the last date back, Y = R (weight + Y) for a lognormal return R. The logarithm of Y is then a mixture of
normal laws, which the trapezoid rule turns into atoms again: Lemma Z1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, repeat
from operator import add, mul
from typing import NamedTuple

from flint import arb, arb_mat, ctx

from specfin.numbers.context import foresee_memory, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2
from specfin.special.trapezoid import edge_weight

_BLOCK = 24  # atoms that share a matrix
_KEPT_BLOCKS = 256
_STRIP = 3.0  # below π, where log(weight + e^w) branches


class Return(NamedTuple):
    """The normal law of a logarithmic return, and the weight of the price that it ends on."""

    mean: Exact
    variance: Exact
    weight: Exact


@dataclass(frozen=True)
class Atoms:
    """Masses at log Y = `step` times `first`, and so on. A step of 0 stands for Y = 0.

    The mean of a value from 0 to 1, which the earlier returns have smoothed, is off by at most `error`.
    """

    step: float
    first: int
    masses: list[arb]
    error: arb

    def put(self, last: Return, level: arb) -> arb:
        """The mean of (1 - level R (weight + Y))+, by Black's formula."""
        spread, total = ball(last.variance).sqrt(), arb(0)
        centres = _centres(last, self.step, range(self.first, self.first + len(self.masses)), level.log())
        for mass, centre in zip(self.masses, centres, strict=True):
            tick()
            below = centre / spread
            total += mass * (_above(below) - (centre + spread**2 / 2).exp() * _above(below + spread))
        return total + self.error


def atoms(returns: Sequence[Return], bits: int, shift: arb) -> Atoms:
    """Of Y on the second date, to 2^-bits. The last weight is multiplied by exp(`shift`)."""
    nats = bits * LN2 + math.log(8 * len(returns))
    found, block = Atoms(0.0, 0, [arb(1)], arb(0)), lru_cache(_KEPT_BLOCKS)(_block)
    for place in range(len(returns) - 1, 0, -1):
        tick("dates", len(returns) - 1 - place, len(returns) - 1)
        own = returns[place]
        sharpness = (1 / ball(own.variance) + 1 / ball(returns[place - 1].variance)) / 2
        strip, step = _grid(float(sharpness), nats)
        aliasing = 2 * (sharpness * arb(strip) ** 2).exp() * edge_weight(strip, step)
        if found.step:
            parts = [
                (block(own, found.step, range(found.first + i, found.first + i + _BLOCK), step, nats), i)
                for i in range(0, len(found.masses), _BLOCK)
            ]
        else:
            parts = [(_block(own, 0.0, range(1), step, nats, shift), 0)]
        first = min(start for (start, _), _ in parts) // _BLOCK * _BLOCK
        count = max(start + matrix.ncols() for (start, matrix), _ in parts) - first
        masses = [arb(0)] * (count + -count % _BLOCK)
        for (start, matrix), i in parts:
            here = slice(start - first, start - first + matrix.ncols())
            masses[here] = map(
                add, masses[here], (arb_mat([found.masses[i : i + _BLOCK]]) * matrix).entries()
            )
        total = sum(found.masses)
        error = error_term("fixings.aliasing", total * aliasing)
        error += error_term("fixings.band", total * arb(-nats).exp())
        found = _trimmed(Atoms(step, first, masses, found.error + error), arb(-nats).exp())
    return found


def _grid(sharpness: float, nats: float) -> tuple[float, float]:
    """The strip and the step at which Lemma Z1's bound is about exp(-nats)."""
    strip = min(_STRIP, math.sqrt(nats / sharpness))
    return strip, 2 * math.pi * strip / (nats + sharpness * strip**2)


def _trimmed(found: Atoms, faint: arb) -> Atoms:
    """Without the blocks at either end that hold next to nothing."""
    sums = [sum(found.masses[i : i + _BLOCK]) for i in range(0, len(found.masses), _BLOCK)]
    kept = [i for i, mass in enumerate(sums) if not mass < faint]
    low, high = kept[0], kept[-1] + 1
    error = found.error + error_term("fixings.trimmed", sum(sums[:low] + sums[high:], arb(0)))
    return Atoms(found.step, found.first + low * _BLOCK, found.masses[low * _BLOCK : high * _BLOCK], error)


def _block(
    own: Return, before: float, places: range, step: float, nats: float, shift: arb | int = 0
) -> tuple[int, arb_mat]:
    """From these atoms to the nodes that they reach: the first of those, and each atom's row of masses."""
    variance, centres = ball(own.variance), _centres(own, before, places, shift)
    reach = (2 * nats * variance).sqrt()
    first = int(((centres[0] - reach) / step).lower().floor().unique_fmpz())
    count = int(((centres[-1] + reach) / step).upper().ceil().unique_fmpz()) + 1 - first
    foresee_memory(count * len(places) * (100 + ctx.prec / 4))
    height, bend = step / (2 * arb.pi() * variance).sqrt(), (-(arb(step) ** 2) / variance).exp()
    rows = []
    for centre in centres:  # the ratios of a Gaussian's neighbouring values are geometric
        tick()
        gap = first * arb(step) - centre
        ratios = accumulate(repeat(bend, count - 2), mul, initial=(-step * (gap + step / 2) / variance).exp())
        rows.append(list(accumulate(ratios, mul, initial=height * (-gap * gap / (2 * variance)).exp())))
    return first, arb_mat(rows)


def _centres(own: Return, step: float, places: range, shift: arb | int) -> list[arb]:
    """The mean of log(R (weight + Y)) on each atom. It rises."""
    mean, weight = ball(own.mean) + shift, ball(own.weight)
    return [mean + (weight + ((place * arb(step)).exp() if step else 0)).log() for place in places]


def _above(z: arb) -> arb:
    return (z / arb(2).sqrt()).erfc() / 2
