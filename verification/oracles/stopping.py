"""Perpetual options on the cells."""

from dataclasses import replace

import numpy as np

from verification.oracles import chain
from verification.oracles.bromwich import Array
from verification.oracles.cells import Process, Side, halved, sides, state
from verification.oracles.contract import Contract, positive_part
from verification.oracles.states import Refinements, chart_of, grids, is_on_the_line, process_of

_DROWNED = 1e8


def perpetual_option(c: Contract) -> Refinements:
    """The best of the rules that stop at one node, or on leaving the span between two."""
    process, (chart, level), free = process_of(c), chart_of(c), (None, None)
    here, strike, on_the_line = chart(c.spot), chart(c.strike), is_on_the_line(c)
    unit, side = (here, 1) if c.claim == "perpetual-call" else (strike, -1)
    if side > 0 and not on_the_line:  # in units of the stock it is bounded, and discounted at the yield
        own = process

        def of_log(y: Array) -> tuple[Array, Array, Array]:
            a, b, _ = own.at(y)
            return a, b + 2 * a, c.dividend / state(y) if c.model == "cash-dividend" else c.q

        process = replace(own, coefficients=of_log)
    for nodes in grids(process, [here, strike], free, 1.0):
        nodes = halved(halved(halved(nodes)))  # the best node's error is too uneven to extrapolate
        (_, right), (left, _) = (sides(process, nodes, end, free) for end in nodes[[0, -1]])
        place = int(np.searchsorted(nodes, here))
        falling, rising = _solution(right, place), _solution(left, len(nodes) - 1 - place)[::-1]
        paid = unit + np.log(-np.expm1(-positive_part(side * (nodes - strike))))
        if on_the_line:
            paid = np.log(positive_part(side * (level(nodes) - c.strike)))
            last = -(side > 0)
            paid[last] = max(paid[last], _further(c, side * level(nodes[last]), side * c.strike))
        elif side > 0:
            paid[-1] = np.fmax(paid[-1], unit + _to_infinity(process, nodes, rising))
        if process.jump and side < 0:  # the strike is paid at default, and exercise only brings it forward
            interest = c.strike * c.r * chain.annuity(process, nodes)
            early = np.log(positive_part(interest - level(nodes))) - falling
            best = np.max(early[: place + 1])
            yield np.array([np.logaddexp(best, np.log(c.strike - interest[place])), -np.inf])
            continue
        down, up = (paid - falling)[:place], (paid - rising)[place + 1 :]
        best = np.max([paid[place], *down, *up])
        down, up, ratio = np.exp(down - best), np.exp(up - best), np.exp(-abs(rising - falling))
        low, high, span = ratio[:place], ratio[place + 1 :], 1.0
        if max(low[0], high[-1]) < 0.999:  # the two solutions differ
            i = 0
            for _ in range(4):
                j = np.argmax(_between(down[i], low[i], up, high))
                i = np.argmax(values := _between(down, low, up[j], high[j]))
            span = max(span, values[i])
        yield np.array([best + np.log(span), -np.inf])


def _further(c: Contract, start: float, strike: float) -> float:
    """The logarithm of what waiting earns from the last node, where the drift has drowned the noise."""
    if not (0 <= c.q < c.r and start > 0 and c.q * start < c.r * strike):
        return -np.inf
    if c.q == 0:
        return np.log(start)
    best = c.r * strike / c.q
    return np.log(best - strike) + c.r / (c.r - c.q) * np.log(start / best)


def _to_infinity(process: Process, nodes: Array, rising: Array) -> float:
    """The logarithm of what the share earns past the last node, where the noise has drowned the yield."""
    (a,), (b,), (k,) = np.broadcast_arrays(*process.at(nodes[-1:]))
    if not min(a, b) > _DROWNED * max(abs(k), 1):
        return -np.inf
    return -np.log1p(-np.expm1(rising[-2] - rising[-1]) / np.expm1(b / a * (nodes[-1] - nodes[-2])))


def _solution(side: Side, place: int) -> Array:
    """log φ at the rate itself, over its value at a node."""
    steps = side.sweep(np.zeros(1)).steps[:, 0].real
    return np.concatenate([-np.cumsum(steps[:place][::-1])[::-1], [0], np.cumsum(steps[place:])])


def _between(down: Array, low: Array, up: Array, high: Array) -> Array:
    """From each level's value by itself, and the ratio there of the smaller solution to the larger."""
    return np.nan_to_num((down * (1 - high) + up * (1 - low)) / (1 - low * high), posinf=0)
