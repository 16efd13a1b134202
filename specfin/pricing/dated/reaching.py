"""A bound on the discounted chance of reaching a far level, at a cost that is free of its size: Lemma O7."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from flint import acb, arb

from specfin.models.base import Model
from specfin.models.generator import Ratios, generator_of
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact, ball
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

_STRETCHES, _STRETCHES_A_FOLD, _MOST_STRETCHES = 128, 64, 2048
_RATES = [2 ** (j / 2) for j in range(60)]  # Chernoff's, times the time
_RANGE = 1e60


def reaching(model: Model, start: Exact, level: Exact, time: Exact) -> arb:
    """For a rate that is never negative, but for the generator's `level`, which is left out.

    It holds from any spot that is no nearer than `start`.
    """
    side, end = decide.compare(level, start), model.family.left.point
    ratios = [compile_function(ratio, (x,)) for ratio in Ratios.of(*generator_of(model).coefficients[:3])]
    with precision(128):
        first, last, count = ball(start), ball(level), _STRETCHES
        points = [first + (last - first) * j / count for j in range(1, count)]
        if decide.is_finite(end) and start != end:
            folds = ball((level - end) / (start - end)).log()
            count = min(count + int(abs(float(folds)) * _STRETCHES_A_FOLD), _MOST_STRETCHES)
            points = [ball(end) + ball(start - end) * (folds * j / count).exp() for j in range(1, count)]
        stretches, width = [], abs(last - first)
        for near, far in pairwise([first, *points, last]):
            tilt, loss, inertia = (acb(ratio(acb(near.union(far)))).real for ratio in ratios)
            scale, width = abs(far - near) / width, abs(far - near)
            scaled = side * tilt * width, loss * width**2, inertia * width**2
            tilt, loss, inertia = map(arb.lower, scaled)
            stretches.append((scale, tilt, loss.max(0), inertia))
        if not all(own[-1] > 0 and all(map(arb.is_finite, own)) for own in stretches):
            return arb(1)
        exponent = chernoff([stretches], time)
        return exponent.exp().upper() if exponent < 0 else arb(1)


def chernoff(legs: Sequence[Sequence[tuple]], time: Exact, is_proved: bool = True) -> arb:
    """A bound for the logarithm of the discounted chance of running these legs in turn, or else a guess."""
    floats, length = [[tuple(map(_steering, own)) for own in leg] for leg in legs], float(time)

    @cache
    def exponent(place: int) -> float:
        return _RATES[place] - sum(_rise(leg, _RATES[place] / length, math, float) for leg in floats)

    best = bisect(range(len(_RATES) - 1), False, key=lambda place: not exponent(place + 1) < exponent(place))
    if not is_proved:
        return arb(exponent(best))
    rate = arb(_RATES[best] / length)
    return rate * ball(time) - sum(_rise(leg, rate, arb, arb.lower) for leg in legs)


def _steering(size: arb) -> float:
    """Within a range in which products of a few neither overflow nor vanish."""
    return math.copysign(min(max(abs(float(size)), 1 / _RANGE), _RANGE), float(size))


def _rise(stretches: Sequence, rate: Any, kit: Any, below: Callable) -> Any:
    """The logarithm of f at the level, where f'' = tilt f' + (loss + rate inertia) f from (1, 0).

    Each stretch is its own unit of length, which is `scale` times the one before. `kit` has the functions.
    """
    tick()
    total = slope = 0 * rate
    for scale, tilt, loss, inertia in stretches:
        slope, weight = slope * scale, loss + rate * inertia
        gap = kit.sqrt(tilt * tilt + 4 * weight)
        up = (gap + tilt) / 2 if tilt > 0 else 2 * weight / (gap - tilt)
        down, kept, gained = weight / up, kit.exp(-gap), -kit.expm1(-gap) / gap
        height = kept + (slope + down) * gained  # of f over exp(up), in terms that cannot cancel
        total += up + kit.log(height)
        slope = max(0 * rate, below((slope * (up + down * kept) / gap + weight * gained) / height))
    return total
