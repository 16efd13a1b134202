"""Claims with dates, and parameters that change with time: a Markov chain, from date to date."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from verification.oracles.bromwich import Array
from verification.oracles.cells import LARGEST_LOG, Process, halved
from verification.oracles.chain import Chain
from verification.oracles.contract import Contract
from verification.oracles.states import Walls

FEW_CELLS, _MOST_CELLS = 3000, 30_000
_LEAST, _MOST = 1e-290, 1e100  # past these the values underflow, or the state is cut off

_Walk = Iterator[tuple[Array, float]]


def is_dated(c: Contract) -> bool:
    return (
        c.claim.startswith("american")
        or "asian" not in c.claim
        and ("dates" in c.case or "dividends" in c.case or bool(_changing(c)))
    )


def _changing(c: Contract) -> dict[str, list[str]]:
    return {term: str(text).split()[::2] for term, text in c.case.items() if " until " in str(text)}


def _at(c: Contract, time: float) -> Contract:
    """With the parameters that hold at a time."""
    words = _changing(c).items()
    return c.but(**{term: own[2 * sum(c.number(end) < time for end in own[1::2])] for term, own in words})


def dates_of(c: Contract) -> list[float]:
    if (given := str(c.case.get("dates", ""))).isdigit():
        return [c.maturity * (n / int(given)) for n in range(1, int(given) + 1)]
    return [c.number(word) for word in given.split()]


def _within_reach(process: Process, marks: Sequence[float], step: float, horizon: float) -> Array:
    """On long cells far up, the chain would make a payoff that grows as the state explode."""
    nodes = process.nodes(marks, (None, None), step)
    a, b, _ = process.at(np.array(marks))
    top = min(
        nodes[-1],
        max(marks) + np.clip(max((b + 2 * a) * horizon + 10 * np.sqrt(a * horizon)), 16, LARGEST_LOG),
    )
    nodes = np.append(nodes[nodes < top], top)
    while (is_long := (np.diff(nodes) > 1) & (nodes[:-1] >= min(marks))).any():
        nodes = np.unique([*nodes, *((nodes[1:] + nodes[:-1]) / 2)[is_long]])
    return nodes


def refinements(
    c: Contract,
    process_of: Callable[[Contract], Process],
    chart: tuple[Callable[[Any], Any], Callable[[Any], Any]],
    kinks: Sequence[float],
    most: int = _MOST_CELLS,
) -> Iterator[Array]:
    """The logarithms of the price's positive and negative parts, on ever finer cells."""
    (place, level), dates, is_early = chart, dates_of(c), c.claim.startswith("american")
    paid = [item.split(" at ") for item in str(c.case.get("dividends", "")).split(", ") if item]
    dividends = {c.number(time): c.number(amount) for amount, time in paid}
    changes = [c.number(end) for own in _changing(c).values() for end in own[1::2]]
    horizon = dates[-1] if is_early and dates else c.maturity
    times = sorted({0, horizon, *(time for time in (*dates, *dividends, *changes) if time < horizon)})
    barriers = [None if b is None else place(c.state(b)) for b in (c.lower, c.upper)]
    marks = [place(c.spot), *map(place, kinks), *(b for b in barriers if b is not None)]
    payer = c.but(claim=c.claim.removeprefix("american-"))

    def walk(nodes: Array, walls: Walls, steps: int, onward: _Walk | None = None) -> _Walk:
        """The values at maturity and after each step back, and what is `due` at a price of 0.

        The barriers pay their rebates, or else knock in the values that walk `onward`.
        """
        low, high = (far if w is None else w for w, far in zip(walls, (-np.inf, np.inf), strict=True))
        is_live = (low <= nodes) & (nodes <= high) | bool(dates)
        inside, held = nodes[is_live], (None, None) if dates else walls
        x, weights = level(inside), Chain(process_of(_at(c, horizon)), inside, held, 1.0)
        share = weights.left / (weights.left + weights.right)  # of each node's time, on its left
        rebates = np.array(c.rebates, float)
        beside = inside + np.array([[-1e-10], [1e-10]])
        paid, owed = np.array([payer.pays(level(y)) for y in beside]), payer.pays(np.float64(0))
        pays, due = (0 * paid, 0 * owed) if onward else (paid, owed)
        for side, wall, amount in zip((-1, 1), walls, rebates, strict=True):
            if wall is not None and horizon in dates:  # a barrier on a kink cuts each side by itself
                pays = np.where(side * (beside - wall) > 0, paid if onward else amount, pays)
        yield (values := share * pays[0] + (1 - share) * pays[1]), due
        free, owed = next(onward) if onward else (values, rebates[0])
        for start, stop in reversed(list(pairwise(times))):
            if stop in dates and is_early:
                values, due = np.maximum(values, payer.pays(x)), max(due, payer.pays(np.float64(0)))
            elif stop in dates:
                for side, wall, amount in zip((-1, 1), walls, rebates, strict=True):
                    if wall is not None:
                        part = (share if side < 0 else 1 - share) * (stop < horizon)
                        hit = np.where(inside == wall, part, side * (inside - wall) > 0)
                        values = (1 - hit) * values + hit * (free if onward else amount)
                        due = owed if side < 0 else due
            due = due if held[0] is None else owed
            if stop in dividends:
                after, values = x - dividends[stop], np.interp(x - dividends[stop], x, values, left=due)
                if onward and held[0] is not None:
                    values = np.where(after < x[0], np.interp(after, level(nodes), free, left=owed), values)
            process = process_of(own := _at(c, stop))
            count = steps * max(8, round(len(nodes) * (stop - start) / horizon / (3 if dates else 1)))
            step = (stop - start) / count
            chain = Chain(process, inside, held, step, (x, own.coefficients(x)[0]))
            jump, fading = (
                step * process.jump(x) if process.jump else 0,
                1 + step * (own.case.get("r", 0) and own.r),
            )
            for _ in range(count):
                if onward:
                    free, owed = next(onward)
                    rebates = free[is_live][[0, -1]]
                due = due / fading if held[0] is None else owed
                values = chain.advanced(values + jump * due, due, rebates)
                if is_early and not dates:
                    values, due = np.maximum(values, payer.pays(x)), max(due, payer.pays(np.float64(0)))
                yield values, due
        yield np.interp([place(c.spot)], inside, values), due

    def price(nodes: Array, steps: int) -> float:
        onward = walk(nodes, (None, None), steps) if c.knock == "in" else None
        return deque(walk(nodes, barriers, steps, onward), 1)[0][0][0]

    nodes = _within_reach(process_of(_at(c, horizon)), marks, min(np.diff(times)), horizon)
    while len(nodes) < most:
        found = (8 * price(nodes, 4) - 6 * price(nodes, 2) + price(nodes, 1)) / 3
        if found and not _LEAST < abs(found) < _MOST:
            return
        yield np.log([max(found, 0), max(-found, 0)])
        nodes = halved(nodes)
