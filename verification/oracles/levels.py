"""What a lookback earns at the levels that are still to be reached, from one transform.

A level pays to the paths that come to it: with a floating strike, only to those that end behind it again.
Two sweeps across the cells give that transform at every node at once.
"""

import numpy as np

from verification.oracles.bromwich import Array, Inverter, LogTransform
from verification.oracles.cells import Process, Side, log_sum
from verification.oracles.contract import Contract
from verification.oracles.states import Refinements, chart_of, grids, kinks_of, process_of

_NUDGE = 1e-5


def layers(c: Contract, start: float, side: int, beside: float) -> Refinements:
    """Of the levels from `start` on, to one `side`. They are 0 if they are nothing beside exp(`beside`)."""
    process, (place, level) = process_of(c), chart_of(c)
    here, first, invert = place(c.spot), place(start), Inverter(c.maturity)
    for y in grids(process, [here, first, *map(place, kinks_of(c))], (None, None), c.maturity):
        slopes = (
            y if place is np.log else np.log((level(y + _NUDGE) - level(y - _NUDGE)) / 2 / _NUDGE + 1e-300)
        )
        places = [int(np.searchsorted(side * y[::side], side * mark)) for mark in (here, first)]
        yield np.array([invert(_transform(c, process, y, slopes, side, start, *places), beside), -np.inf])


def _transform(
    c: Contract, process: Process, y: Array, slopes: Array, side: int, start: float, here: int, first: int
) -> LogTransform:
    """`slopes` are the logarithms of the level's. `here` and `first` count nodes in the levels' direction."""
    ahead, behind = Side(process, y[::side], False), Side(process, y[::-side], False)
    slopes = slopes[::side, None]
    rate = (
        c.coefficients(c.left)[2] if c.model == "custom" and "left" in c.case else c.case.get("r", 0) and c.r
    )

    def transform(s: Array) -> Array:
        forth, back = ahead.sweep(s), behind.sweep(s)
        (alive, ruined), (returned, lost) = (
            ahead.sources(s, forth),
            (a[::-1] for a in behind.sources(s, back)),
        )
        wronskian = forth.fall + back.fall[::-1]
        ruin = (ruined + lost) / (s + rate)  # it leaves the state at the origin, and the minimum too
        paid = returned + alive * (c.strike is not None) + ruin * (side > 0)
        paid = (paid / wronskian)[first:]
        steps = back.steps[::-1][here:]  # of the transform of the time of coming to a level
        logs = np.cumsum(np.vstack([0 * steps[:1], steps]), axis=0)[first - here :] + slopes[first:]
        falls = -steps[first - here :] - np.diff(slopes[first:], axis=0)
        widths = abs(np.diff(ahead.y[first:]))[:, None]
        parts = [logs[:-1] + np.log(widths * _mean(falls, paid[:-1], paid[1:]) + 1e-300)]
        exists = forth.exists & back.exists & (wronskian[here].real > 0) & (paid.real > -1e-9).all(axis=0)
        if ahead.end == "natural":  # the last cell goes on for ever
            parts.append(logs[-1:] + np.log(paid[-1] * widths[-1] / falls[-1] + 1e-300))
            exists &= falls[-1].real > 0
        if side < 0 and c.strike is not None and ruin.any():
            parts.append(np.log(start * ruin / wronskian + 1e-300)[here : here + 1])
        if side > 0 or c.strike is not None:
            exists &= (s.real + rate > 0) | ~(ruined + lost).any(axis=0)
        return np.where(exists | np.iscomplexobj(s), log_sum(np.vstack(parts)), np.nan)

    return transform


def _mean(fall: Array, near: Array, far: Array) -> Array:
    """Of exp(-fall t) times the line from `near` to `far`, over 0 < t < 1."""
    is_flat = abs(fall) < 1e-4
    whole = np.where(is_flat, 1 - fall / 2, -np.expm1(-fall) / fall)
    return near * whole + (far - near) * np.where(is_flat, 0.5 - fall / 3, (whole - np.exp(-fall)) / fall)
