"""A payoff with barriers and rebates, on ever finer cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat

import numpy as np

from verification.oracles import widder
from verification.oracles.bromwich import FEW_NODES, Array, Inverter, LogTransform
from verification.oracles.cells import Process, Side, log_sum, resolvent, sides, state
from verification.oracles.contract import positive_part
from verification.oracles.states import Refinements, Walls, converging, grids

_LONGEST = 1e12  # the time for which cells are laid out, if it is infinite


def _fading(amount: float, *rates: float) -> LogTransform | None:
    """amount / Π (s + rate)."""
    return (lambda s: np.log(amount) - sum(np.log(s + rate) for rate in rates)) if amount > 0 else None


def _log(level: float | None) -> float | None:
    return np.log(level) if level is not None and level > 0 else None


def _sure_hit(process: Process, nodes: Array, here: float, walls: Walls) -> float:
    """By the solution from the one wall outwards. Against a steep drift, the slopes at the spot underflow."""
    is_lower = walls[0] is not None
    side = sides(process, nodes, walls[not is_lower], (None, None))[is_lower]
    sweep, place = side.sweep(np.zeros(1)), np.searchsorted(side.direction * side.y, side.direction * here)
    return sweep.steps[:place].sum().real if sweep.exists[0] else np.nan


def barrier_claim(
    process: Process,
    spot: float,
    time: float,
    pays: Callable[[Array], Array],
    kinks: Sequence[float],
    barriers: Walls,
    knock: str,
    rebates: Sequence[float] = (0, 0),
    rate: float = 0,
    flows: bool = False,
    delayed: bool = False,
) -> Refinements:
    """`rate` discounts `delayed` rebates and what is paid after absorption. `flows` pay as time passes."""
    fade = rate if delayed else 0
    (lower, upper), here, free = barriers, np.log(spot), (None, None)
    walls, hit = (
        (_log(lower), _log(upper)),
        [lower is not None and spot <= lower, upper is not None and spot >= upper],
    )
    if any(hit):
        if knock == "out":
            yield from [np.log([rebates[int(hit[1])], 0]) - (fade and fade * time)] * 3
            return
        walls, knock = free, "out"
    knots = [here, *np.log(kinks), *(wall for wall in walls if wall is not None)]

    def payoff(sign: int) -> Callable[[Array], Array]:
        return lambda x: positive_part(sign * pays(x))

    def jumping(transform: LogTransform, both: Sequence[Side], paid: LogTransform | None) -> LogTransform:
        """With what is `paid` at a jump to the origin, which is a source."""
        if not (process.jump and paid):
            return transform
        source = resolvent(both, (None, None), process.jump)
        return lambda s: log_sum(np.array([transform(s), source(s) + paid(s)]))

    def valued(both: Sequence[Side], paid: Sequence[LogTransform | None], sign: int) -> LogTransform:
        if not flows:
            return resolvent(both, paid, payoff(sign))
        stream, ends = resolvent(both, (None, None), payoff(sign)), resolvent(both, paid, None)
        return lambda s: log_sum(np.array([stream(s) - np.log(s), *[ends(s)] * any(paid)]))

    def inverted(inverses: dict[int, Inverter], nodes: Array, sign: int, beside: float) -> float:
        stops = process.origin == "absorbing" or process.jump
        defaulted = _fading(payoff(sign)(np.float64(0)), rate) if stops and not flows else None
        absorbed = defaulted if process.origin == "absorbing" else None
        both = sides(process, nodes, here, walls)
        if knock == "in":
            onward = (None if wall is None else sides(process, nodes, wall, free) for wall in walls)
            paid = [w and jumping(valued(w, (absorbed, None), sign), w, defaulted) for w in onward]
            crossing = None if walls[0] is None else defaulted
            return inverses[sign](jumping(resolvent(both, paid, None), both, crossing), beside)
        ends = zip(walls, rebates, (absorbed, None), strict=True)
        paid = [own if wall is None else _fading(sign * amount, fade) for wall, amount, own in ends]
        if time == np.inf:  # only a rebate is drawn: its limit is s times its transform, at 0
            ones = [None if wall is None else np.zeros_like for wall in walls]
            found = jumping(resolvent(both, ones, None), both, ones[0])(np.zeros(1))[0].real
            if np.isfinite(found) or process.jump or None not in walls:
                return found
            return _sure_hit(process, nodes, here, walls)
        transform = valued(both, paid, sign)
        return inverses[sign](jumping(transform, both, defaulted if walls[0] is None else paid[0]), beside)

    def stepped(sign: int) -> Iterator[float]:
        due = (0 if flows else payoff(sign)(np.float64(0)), rate)
        claim = widder.Claim(process, here, time, knots, free, payoff(sign), (due, due), due, flows)
        if knock == "in":
            default = widder.UNPAID if walls[0] is None else due
            claim = widder.Claim(process, here, time, knots, walls, default=default, onward=claim)
        else:
            pairs = zip(walls, rebates, strict=True)
            ends = [due if wall is None else (max(sign * amount, 0), fade) for wall, amount in pairs]
            claim = replace(claim, walls=walls, ends=ends, default=ends[0])
        return widder.log_values(claim, lambda: latest[-sign])

    latest = {1: np.nan, -1: np.nan}

    def summed(**limit: int) -> Refinements:
        solve = partial(inverted, {sign: Inverter(time, **limit) for sign in (1, -1)})
        for nodes in grids(process, knots, free if knock == "in" else walls, min(time, _LONGEST)):
            gain = solve(nodes, 1, -np.inf)
            loss = solve(nodes, -1, gain) if np.any(pays(state(nodes)) < 0) else -np.inf
            if np.isnan(gain) and np.isfinite(loss):
                gain = solve(nodes, 1, loss)
            latest.update({1: gain, -1: loss})
            yield np.array([gain, loss])

    if time < np.inf:
        yield from converging(summed(most=FEW_NODES))
        losses = repeat(-np.inf) if latest[-1] == -np.inf else stepped(-1)
        # A coarse gain may be thousands of e-folds too high, so a loss is set beside the latest one.
        for latest[1] in stepped(1):
            if (loss := next(losses, None)) is None:
                break
            yield np.array([latest[1], loss])
    yield from summed()
