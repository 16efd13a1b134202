"""A flat case in doubles, and its model as a `Process` in the coordinate of the cells."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit, exprel, logit

from verification.oracles.bromwich import Array
from verification.oracles.cells import LARGEST_LOG, Process, halved, state
from verification.oracles.contract import Contract, number

_MOST_CELLS = 30_000
_SLIGHT = 14  # e-folds below the other part
_ROUNDING = 1e-9
_FLIGHT = 6  # e-folds, past which one unit cannot serve both the barriers and where the state ends

Walls = Sequence[float | None]
# The logarithms of a price's positive and negative parts, on ever finer cells.
Refinements = Iterator[Array]


class Doubles(Contract):
    library = np
    number = staticmethod(cache(lambda given: float(number(given))))


def in_logs(coefficients: Callable, origin: str) -> Process:
    def of_log(y: Array) -> tuple[Array, Array, Array]:
        drift, vol, rate = coefficients(x := state(y))
        half = (vol / x) ** 2 / 2
        return half, drift / x - half, rate

    return Process(of_log, origin)


def is_on_the_line(c: Contract) -> bool:
    """Whether paths that count may pass through 0."""
    if c.model != "custom":
        return c.model in ("vasicek", "shadow-rate", "bachelier")
    is_open = c.lower is None or c.claim.startswith("step") or (c.knock == "in" and c.claim != "bond")
    with np.errstate(all="ignore"):
        return is_open and "left" not in c.case and c.coefficients(np.float64(0))[1] > 0


def chart_of(c: Contract) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    """The cells' coordinate as a function of the state, and its inverse."""
    if c.model == "jacobi":
        return logit, expit
    if "right" in c.case:
        return lambda x: logit(
            (x - c.left) / (c.right - c.left)
        ), lambda y: c.left + (c.right - c.left) * expit(y)
    if not is_on_the_line(c):
        return np.log, state
    unit, flight = _unit(c)
    if flight:
        return lambda x: np.arcsinh((x - c.spot) / unit), lambda y: c.spot + unit * np.sinh(y)
    return lambda x: (x - c.spot) / unit, lambda y: c.spot + unit * y


def _unit(c: Contract) -> tuple[float, float]:
    """About as far as the state gets from the spot, and the e-folds by which a drift may carry it further."""
    if c.model == "custom":  # its coefficients grow no faster than the state
        drift, vol, _ = c.coefficients(c.spot)
        time = c.maturity if "maturity" in c.case and c.maturity < np.inf else 1
        return vol * np.sqrt(min(time, 1)), min(
            3 * vol * np.sqrt(time) + abs(drift) * time + 1, LARGEST_LOG / 8
        )
    pull, time = c.kappa if "kappa" in c.case else c.q - c.r, c.maturity if "maturity" in c.case else np.inf
    time = min(time, 3 / max(abs(pull), c.case.get("r", 0) and c.r, 1e-9) if time == np.inf else time)
    is_bent = -pull * time > _FLIGHT and not c.claim.startswith("american")  # whose chain needs a line
    flight = min(-pull * time, LARGEST_LOG / 2) if is_bent else 0
    time = -1 / pull if flight else time
    unit = c.sigma * np.sqrt(time * exprel(-2 * pull * time))
    return unit + abs(c.coefficients(c.spot)[0]) * time * exprel(-pull * time) / 8, flight


def process_of(c: Contract) -> Process:
    if c.model in ("cev", "jdcev"):  # with beta near 0, its origin is further away than a double reaches
        hazard, coupling = (c.hazard, c.coupling) if c.model == "jdcev" else (0, 0)
        sigma, at = c.anchor
        if c.spot > 0:  # the clip below must count from where the volatility is ordinary
            sigma, at = sigma * (c.spot / at) ** c.beta, c.spot
        marks = [mark for mark in (*kinks_of(c), c.lower, c.upper) if mark and 0 < mark < np.inf]
        top = min(max([60, *(30 + 2 * c.beta * np.log(mark / at) for mark in marks)]), 300)

        def of_log(y: Array) -> tuple[Array, Array, Array]:
            # Past the upper clip the process must cross all that is left of the cells in no time.
            half = sigma**2 * np.exp(np.clip(2 * c.beta * (y - np.log(at)), -100, top)) / 2
            default = hazard + 2 * coupling * half
            return half, c.r - c.q + default - half, c.r + default

        def jump(x: Array) -> Array:
            return hazard + 2 * coupling * of_log(np.log(x))[0]

        origin = "absorbing" if c.beta < 0 and not coupling else "natural"
        return Process(of_log, origin, 1e15, jump=jump if hazard or coupling else None)
    if c.model == "jacobi":

        def of_logit(y: Array) -> tuple[Array, Array, Array]:
            x, rest = expit(y), expit(-y)
            half = c.sigma**2 / (2 * x * rest)
            return half, c.kappa * (c.theta / x - (1 - c.theta) / rest) + half * (x - rest), 0 * y

        return Process(of_logit, "inward", 40, far="inward")
    if "right" in c.case:  # two regular ends, of which the right one reflects

        def of_share(y: Array) -> tuple[Array, Array, Array]:
            (drift, vol, rate), x, rest = c.coefficients(chart_of(c)[1](y)), expit(y), expit(-y)
            slope = (c.right - c.left) * x * rest
            return (vol / slope) ** 2 / 2, drift / slope + (vol / slope) ** 2 / 2 * (x - rest), rate

        return Process(of_share, "reflecting" if c.reflect == "both" else "absorbing", 40, far="reflecting")
    if is_on_the_line(c):
        level, (unit, flight) = chart_of(c)[1], _unit(c)

        def of_line(y: Array) -> tuple[Array, Array, Array]:
            drift, vol, rate = c.coefficients(level(y))
            slope, bend = (unit * np.cosh(y), np.tanh(y)) if flight else (unit, 0)
            half = (vol / slope) ** 2 / 2
            return half, drift / slope - half * bend, rate

        return Process(of_line, "natural", 17 + flight, longest=1 if flight else np.inf)
    origin = "inward" if c.model in ("cir", "wong", "besq") else "natural"
    if c.reflect == "left":
        return replace(
            in_logs(c.coefficients, "reflecting" if c.coefficients(0.0)[1] else "inward"), furthest=60
        )
    is_killed = c.model == "besq" and (c.origin == "killing" or c.dimension <= 0)
    return in_logs(c.coefficients, "absorbing" if is_killed or c.case.get("dividend") else origin)


def grids(process: Process, knots: Sequence[float], walls: Walls, time: float) -> Iterator[Array]:
    nodes = process.nodes(knots, walls, time)
    while len(nodes) < _MOST_CELLS:
        yield nodes
        nodes = halved(nodes)


def converging(refinements: Refinements) -> Refinements:
    """Until one is lost, or rounding keeps a later one from changing by half as much as the one before."""
    last, change = np.nan, np.nan
    for level, found in enumerate(refinements):
        before, change = change, np.nanmax([0, *abs(found - last) * (found > found.max() - _SLIGHT)])
        if np.isnan(found).any() or (level > 2 and change > before / 2 + _ROUNDING):
            return
        yield (last := found)


def kinks_of(c: Contract) -> list[float]:
    """The strike, and each number in the payoff's text."""
    written = re.findall(r"-?\d[\d.]*(?:e[+-]?\d+)?", c.case.get("payoff", ""))
    if "Max" in c.case.get("payoff", ""):
        written = written[:1]  # the others are no states
    steps = (c.lower, c.upper) if c.claim.startswith("step") else ()
    levels = [level for level in (c.kink, *map(float, written), *steps) if level is not None]
    with np.errstate(all="ignore"):
        return [x for x in levels + [0.0] * (c.model == "shadow-rate") if np.isfinite(chart_of(c)[0](x))]
