"""The inverse of a positive function's Laplace transform, on a vertical line near the saddle point.

It works in doubles and in logarithms, so a price keeps its relative accuracy however small it is.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray
# The logarithm of a transform at many points. At real points where its integral diverges it is not finite.
LogTransform = Callable[[Array], Array]

_FAR_OUT = 1e7  # past this logarithm doubles lose the phase, and the saddle's height is all that counts
_DAMPING = 16  # the logarithm of how little the next period adds
_NOTHING = 60  # e-folds by which a saddle's height must lie below another part, to need no sum
_BLOCK, _MOST_NODES = 32, 2500
FEW_NODES = 250  # past these, `widder` is quicker
_EVERYWHERE = np.sinh(np.r_[np.linspace(-30, -4, 8), -2, -0.7, 0.7, 2, np.linspace(4, 76, 20)])
_FAR_LEFT = np.sinh(np.linspace(-600, -34, 16))  # on an exponential clock a price fades that far
_STEADY, _CANCELLED = 1e-6, 1e-8


class Inverter:
    """Transforms that differ little, as on ever finer cells: each search starts where the last one ended."""

    def __init__(self, time: float, most: int = _MOST_NODES) -> None:
        self.time, self.most, self.around, self.count = time, most, np.empty(0), _BLOCK

    def __call__(self, transform: LogTransform, beside: float = -np.inf) -> float:
        """The logarithm of the function at `time`, or nan if the sum does not settle.

        It is taken for 0 if its saddle, or the rounding that it is lost in, is nothing beside exp(`beside`).
        """
        centre, height, spread = self._saddle(transform)
        if not abs(height) < _FAR_OUT:
            return height if height < 0 else np.nan
        period, count = min(2 * self.time, 30 * spread), self.count
        if height - np.log(period) < beside - _NOTHING:
            return -np.inf
        terms, last = np.empty(0), np.nan
        while count <= self.most:
            places = np.arange(len(terms), count) + 0.5
            for block in np.array_split(places, max(1, len(places) // _BLOCK)):
                s = centre + (_DAMPING + 2j * np.pi * block) / period
                terms = np.append(terms, np.exp(transform(s) + s * self.time - height).real)
            last, total = (terms[:n] @ _taper(n) for n in (3 * count // 4, count))
            if abs(total - last) < _STEADY * min(count / _BLOCK, 10) * total:  # a long sum gathers rounding
                self.count = count
                return height + np.log(2 * total / period)
            if not max(abs(total), abs(last)) > (noise := _CANCELLED * abs(terms).max()):
                return -np.inf if height + np.log(noise / period / _STEADY / 10) < beside else np.nan
            count += count // 2
        return np.nan

    def _saddle(self, transform: LogTransform) -> tuple[float, float, float]:
        """Where exp(s time) F(s) is least, its logarithm there, and the deviation of the tilted time."""
        time, is_guess = self.time, len(self.around) > 0
        points = self.around if is_guess else _EVERYWHERE / time
        while True:
            heights = transform(points).real + points * time
            heights = np.nan_to_num(heights, nan=np.inf, posinf=np.inf, neginf=-np.inf)
            if is_guess and np.argmin(heights) in (0, len(points) - 1):
                points, is_guess = _EVERYWHERE / time, False
                continue
            if points[0] == _EVERYWHERE[0] / time and np.argmin(heights) == 0 and np.isfinite(heights[0]):
                points = np.r_[_FAR_LEFT, _EVERYWHERE] / time
                continue
            best, is_guess = int(np.clip(np.argmin(heights), 1, len(points) - 2)), False
            (low, centre, high), (before, height, after) = (a[best - 1 : best + 2] for a in (points, heights))
            self.around = points[max(0, best - 2) : best + 3]
            if not np.isfinite(height) or (high - low) * time < max(1, 1e-12 * abs(centre) * time):
                return centre, height, time
            if max(before, after) - height < max(1, 1e-9 * abs(height)):
                bend = (after - height) / (high - centre) + (before - height) / (centre - low)
                return centre, height, np.sqrt(2 * bend / (high - low)) if bend > 0 else time
            points = np.sinh(np.linspace(*np.arcsinh(np.array([low, high]) * time), 16)) / time


def log_inverse(transform: LogTransform, time: float, beside: float = -np.inf) -> float:
    return Inverter(time)(transform, beside)


def _taper(count: int) -> Array:
    """A smooth cut, so that the sum converges fast wherever the function is smooth."""
    return np.exp(-30 * ((np.arange(count) + 0.5) / count) ** 10)
