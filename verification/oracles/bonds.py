"""The bonds of any short rate as functions of the state: finite differences, in doubles."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

from verification.oracles.bromwich import Array
from verification.oracles.cells import Process, halved

_NODES = 750
_STEPS = 24  # in a period, and in a year
_POLE = 2 + 1j * np.sqrt(2)  # of Padé's (1 + z/3) / (1 - 2z/3 + z²/6), which damps what is stiff
_RESIDUE = (6 + 2 * _POLE) / (_POLE - np.conj(_POLE))


def bond_curves(
    process: Process, knots: list[float], tenor: float, periods: int, fineness: int = 1
) -> Callable[[Array], Array]:
    """The bond to the end of each period, along the last axis, as a function of the process's coordinate."""
    nodes = process.nodes(knots, (None, None), tenor * periods)
    while len(nodes) < _NODES * fineness:
        nodes = halved(nodes)
    grids = nodes, halved(nodes), halved(halved(nodes))
    coarse, middle, fine = (_bonds(process, own, tenor, periods, fineness) for own in grids)
    spline = CubicSpline(nodes, (8 * fine[::4] - 6 * middle[::2] + coarse) / 3)
    return lambda y: np.maximum(spline(np.clip(y, nodes[0], nodes[-1])), 1e-300)


def _bonds(process: Process, nodes: Array, tenor: float, periods: int, fineness: int) -> Array:
    """The ends reflect. Upwind differences everywhere, so that the error is a series in the cells' width."""
    (a, b, k), gaps = process.at(nodes), np.diff(nodes)
    left, right = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    a = a + np.maximum(b * right, -b * left) / 2
    down, up = (2 * a - b * right) / (left * (left + right)), (2 * a + b * left) / (right * (left + right))
    down[0] = up[-1] = 0
    count = int(_STEPS * fineness * max(1, tenor))
    bands = np.array([np.roll(up, 1), -up - down - k, np.roll(down, -1)], complex) * tenor / count
    bands[1] -= _POLE
    # Rows of one size, since pivoting would mix those of very different speeds.
    size = abs(bands[1])
    bands /= np.array([np.roll(size, 1), size, np.roll(size, -1)])
    bond, found = np.ones(len(nodes)), []
    for _ in range(periods):
        for _ in range(count):
            bond = 2 * (_RESIDUE * solve_banded((1, 1), bands, bond / size, check_finite=False)).real
        found.append(bond)
    return np.array(found).T
