"""The birth-and-death chain on the nodes of `cells`, by implicit Euler steps, for claims with dates."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs
from scipy.special import exprel

from verification.oracles.bromwich import Array
from verification.oracles.cells import Process


class Chain:
    """Its steps of length `step`. A wall holds the value that it is given.

    Where drift drowns noise the error goes as the cells' width. The state and its drift at the nodes, as
    `motion`, take that error out of the state's mean.
    """

    def __init__(
        self,
        process: Process,
        y: Array,
        walls: Sequence[float | None],
        step: float,
        motion: tuple[Array, Array] | None = None,
    ) -> None:
        (a, b, _), h = process.at((y[1:] + y[:-1]) / 2), np.diff(y)
        self.y, tilt = y, np.where(abs(b * h / a) < 1e-6, 1e-6, b * h / a)
        up, down = 1 / (h * exprel(-tilt)), 1 / (h * exprel(tilt))
        # The time spent at a node, from the cell on its right and the one on its left.
        self.right, self.left = np.r_[(up * h - 1) / tilt * h / a, 0], np.r_[0, (1 - down * h) / tilt * h / a]
        a, b, k = process.at(y)
        self.left[0] = 1 / (a[0] + b[0]) if process.origin == "inward" else 0
        self.right[-1] = 1 / (a[-1] - b[-1]) if process.far == "inward" else 0
        self.stay = (self.left + self.right) / step
        if motion:
            moves = np.r_[up * np.diff(motion[0]), 0] - np.r_[0, down * np.diff(motion[0])]
            exact, is_steep = moves / (motion[1] * step), np.r_[0, tilt] * np.r_[tilt, 0] > 1
            self.stay = np.where(is_steep & (abs(exact / self.stay - 1) < 0.5), exact, self.stay)
        self.absorption = max(-b[0] / a[0], 0) if process.origin == "absorbing" else 0
        diagonal = np.r_[up, 0] + np.r_[self.absorption, down] + self.stay * (1 + k * step)
        self.walls = [i for i, wall in zip((0, -1), walls, strict=True) if wall is not None]
        for i in self.walls:
            diagonal[i], (up if i == 0 else down)[i] = 1, 0
        self.factors = dgttrf(-up, diagonal, -down)[:5]  # of the transpose, which needs no pivots

    def advanced(self, values: Array, absorbed: float, held: Array) -> Array:
        source = self.stay * values
        source[0] += self.absorption * absorbed
        source[self.walls] = [held[i] for i in self.walls]
        return dgttrs(*self.factors, source, trans="T")[0]


def annuity(process: Process, nodes: Array) -> Array:
    """1 a year until the chain is killed or absorbed, from each node: one very long step."""
    step = 1e12
    return Chain(process, nodes, (None, None), step).advanced(np.full(len(nodes), step), 0, np.empty(0))
