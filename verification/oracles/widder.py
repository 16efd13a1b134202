"""The last resort at a finite maturity: Post and Widder's inversion, which only adds positive numbers.

The powers of the resolvent at one real s are the moments of exp(-s t) times the price. A high moment forgets
that the price was far larger earlier, which any sum along a contour must cancel. The resolvent is that of a
birth-and-death chain, and each node has its own scale, so nothing underflows.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import comb, exp, inf, log1p
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgttrs
from scipy.special import exprel

from verification.oracles.bromwich import Array
from verification.oracles.cells import LARGEST_LOG, Process, halved, state

_FIRST_STEPS, _MANY_STEPS, _MOST_STEPS = 64, 1024, 2**17
_NEAR = 0.01, 0.1  # two chains this close are halved from then on; many steps cost more than many cells
_MOST_WORK, _MOST_LEVELS = 8e9, 8  # nodes times steps, and halvings
_FOLDS = 2  # e-folds to a cell of the first chain
_BLOCK = 16  # steps between changes of scale
_DEEPEST = 1e9  # e-folds below the spot's value, past which a node's own does not matter
_LEAST = 1e-280  # of its scale: a node that falls faster is about to be left, and counts for nothing
_FAST = 1e7  # times the variance at the knots
_SIDE = 5  # moments on each side of the middle one
_STEADY = 1e-6  # of the logarithm, or of 50
_NOTHING = 60

# An amount, and the rate at which it fades with the time left. With no rate it is paid only at maturity.
Payment = tuple[float, float | None]
UNPAID: Payment = (0, None)


@dataclass(frozen=True)
class Claim:
    """It pays nothing negative. Its `spot`, `knots`, `walls` and `point` are in the cells' coordinate.

    `ends` are paid on the walls, or on absorption where there is none, and `default` at a jump to the origin.
    With `flows` the payoff is paid as time passes. A `point` asks for the density there.
    """

    process: Process
    spot: float
    time: float
    knots: Sequence[float]
    walls: Sequence[float | None] = (None, None)
    payoff: Callable[[Array], Array] | None = None
    ends: Sequence[Payment] = (UNPAID, UNPAID)
    default: Payment = UNPAID
    flows: bool = False
    point: float | None = None
    onward: "Claim | None" = None  # what the walls knock in


class _Plan(NamedTuple):
    """The price is expected to go as exp(`growth` t), and only the nodes from `low` to `high` to count."""

    growth: float
    pace: float  # steps a year
    low: float
    high: float


def log_values(claim: Claim, beside: Callable[[], float] = lambda: -np.inf) -> Iterator[float]:
    """Romberg's extrapolations on ever finer cells, or none. What is nothing `beside` a value so far is 0."""
    steps, growth, last = _FIRST_STEPS, 0.0, np.nan
    row: list[float] = []
    while steps <= _MOST_STEPS and len(row) < _MOST_LEVELS:
        if not row:
            nodes, plan = _laid_out(claim, growth, steps / claim.time)
        if len(nodes) * steps > _MOST_WORK:
            return
        value, error, growth = _inverted(claim, nodes, plan)
        if max(value, last) + abs(value - last) < beside() - _NOTHING or value == -np.inf:
            yield from [-np.inf] * 9
            return
        size = max(abs(value), 50)
        if error < _STEADY * size and (row or abs(value - last) < size * _NEAR[steps > _MANY_STEPS]):
            row = [value, *row]
            for i in range(1, len(row)):
                row[i] = row[i - 1] + (row[i - 1] - row[i]) / (4**i - 1)
            if len(row) == 2:  # a first value by itself might be met by the same one from more steps
                yield last
            if len(row) > 1:
                yield row[-1]
            nodes = halved(nodes)
        else:
            steps, row = 2 * steps, []
        last = value


def _laid_out(claim: Claim, growth: float, pace: float) -> tuple[Array, _Plan]:
    """More nodes, so that a path crosses a cell in about a step, as far as one can get in all the steps."""
    y = claim.process.nodes(claim.knots, (claim.onward or claim).walls, claim.time, growth + pace)
    fine = halved(halved(y))
    a, b, k = claim.process.at((fine[1:] + fine[:-1]) / 2)
    square, slow, fast = (b / (2 * a)) ** 2, (k + growth) / a, (np.maximum(k + growth, 0) + pace) / a
    slow = np.maximum(slow, -square)
    folds = np.diff(fine) * (fast - slow) / (np.sqrt(square + fast) + np.sqrt(square + slow))
    reach, here = 2 * (pace + abs(growth)) * claim.time + _NOTHING, np.searchsorted(fine, claim.spot)
    total = np.r_[-np.cumsum(folds[:here][::-1])[::-1], 0, np.cumsum(folds[here:])]
    marks = np.arange(_FOLDS, min(reach, _MOST_STEPS * 8), _FOLDS)
    added = np.interp(np.r_[-marks[marks < -total[0]], marks[marks < total[-1]]], total, fine)
    return np.union1d(y, added), _Plan(growth, pace, *np.interp([-reach, reach], total, fine))


class _Chain:
    """The resolvent at growth + pace. Its cells are exact at `growth`, so few serve a strong drift."""

    def __init__(self, claim: Claim, y: Array, plan: _Plan) -> None:
        process, s = claim.process, plan.growth + plan.pace
        low, high = (y[i] if wall is None else wall for i, wall in zip((0, -1), claim.walls, strict=True))
        y = y[(low <= y) & (y <= high)]
        middle, h = (y[1:] + y[:-1]) / 2, np.diff(y)
        a, b, k = process.at(middle)
        m, is_near = b / (2 * a), (plan.low <= middle) & (middle <= plan.high)
        fitted = np.maximum(is_near * (k + plan.growth) / a, -m * m)
        d = np.sqrt(m * m + fitted)
        large = d + abs(m) + 1e-300
        plus, minus = (np.where(sign * m > 0, large, fitted / large) for sign in (1, -1))  # d ± m
        link = 1 / (h * exprel(-2 * d * h))
        up, down = np.log(link) - minus * h, np.log(link) - plus * h
        # A cell's time goes to its two nodes, and under a strong drift to the one upstream.
        tilt = np.copysign(np.maximum(2 * d * h, 1e-5), m)
        rest, share = ((1 / exprel(-own) - 1) / own for own in (-tilt, tilt))
        left, right = np.r_[0, rest * h / a], np.r_[share * h / a, 0]
        unfitted, echo = k + s - a * fitted, link * np.exp(-2 * d * h)
        first, second = unfitted * right[:-1], unfitted * left[1:]
        near, far = echo + plus + first, echo + minus + second  # a cell's part of the diagonal
        minor = fitted + first * (echo + minus) + second * (echo + plus) + first * second
        leaks = np.zeros(2)
        a, b, k = process.at(y)
        self.exits = np.full((2, len(y)), -np.inf)  # the logarithms of the flows out through each end
        is_held = [
            w is not None and i not in process.mirrors for i, w in zip((-1, 1), claim.walls, strict=True)
        ]
        for i, inward, end, times, leap in (
            (0, 1, process.origin, left, down),
            (-1, -1, process.far, right, up),
        ):
            if is_held[i]:
                self.exits[i, i + inward] = leap[i]
            elif claim.walls[i] is None and end == "inward":
                times[i] = 1 / (a[i] + inward * b[i])
                leaks[i] = times[i] * (k[i] + s)
            elif claim.walls[i] is None and end == "absorbing" and b[i] < 0:
                leaks[i], self.exits[i, i] = -b[i] / a[i], np.log(-b[i] / a[i])

        sources = [
            (flow + np.log(amount), rate) for flow, (amount, rate) in zip(self.exits, claim.ends, strict=True)
        ]
        if process.jump:
            jumps = process.jump(state(middle))
            flow = left * np.r_[0, jumps] + right * np.r_[jumps, 0]
            sources.append((np.log(flow * claim.default[0]), claim.default[1]))
        if claim.payoff:
            # On the long cells out of reach, or where it spends no time, a growing payoff would explode.
            knot = max(claim.knots)
            is_fast = (y > knot) & (a > min(_FAST * (np.interp(knot, y, a) + 1 / claim.time), _FAST**3))
            top = max(y[is_fast].min(initial=plan.high), knot + 1)
            back, forth = (np.clip(side * (share - 0.5) * h, 1e-10, 1) for side in (-1, 1))  # to the mean
            below, above = (
                _log_payoff(claim.payoff, np.minimum(y + shift, top))
                for shift in (-np.r_[0, back], np.r_[forth, 0])
            )
            paid = np.logaddexp(np.log(left) + below, np.log(right) + above)
            sources.append((paid, 0 if claim.flows else None))
        if claim.point is not None:
            sources.append((np.log((y == claim.point) / a), None))

        live, links = slice(is_held[0], len(y) - is_held[1]), slice(is_held[0], len(h) - is_held[1])
        self.y, self.exits, self.stay = y[live], self.exits[:, live], (left + right)[live] * plan.pace
        slopes = _slopes(
            far[0] if is_held[0] else leaks[0], *(own[live.start :] for own in (near, far, minor))
        )
        self.pivots = (slopes + np.r_[near[live.start :], leaks[1]])[: len(self.y)]
        self.up, self.down = up[links] - np.log(self.pivots[:-1]), down[links]
        sources = [(logs[live], rate) for logs, rate in sources if logs[live].max() > -np.inf]
        self.exists = self.pivots.min() > 0 and all(rate is None or s + rate > 0 for _, rate in sources)
        # Each source in the first step, and what a step multiplies it by.
        self.sources = [
            (logs, 0.0) if rate is None else (logs - np.log(s + rate), plan.pace / (s + rate))
            for logs, rate in sources
        ]
        self.scale = np.empty(0)

    def start(self, knocked: Array, spot: float) -> None:
        """The first step, in logarithms. It sets the scales."""
        logs = np.logaddexp.reduce([knocked, *(logs for logs, _ in self.sources)])
        pivots = np.log(self.pivots)
        logs = _running_sums(logs - pivots, self.down - pivots[1:])
        logs = _running_sums(logs[::-1], self.up[::-1])[::-1]
        self.scale = np.maximum(logs, np.interp(spot, self.y, logs) - _DEEPEST)

    def steps(self, done: int, knocked: Array, places: Array) -> Array:
        """The logarithms at some nodes after each next step. A row of `knocked` comes in by the ends."""
        rise, count = np.diff(self.scale), len(self.y)
        factors = -np.exp(self.up + rise), self.pivots, -np.exp(self.down - rise), np.zeros(count - 2)
        order, values = np.arange(1, count + 1, dtype=np.int32), np.ones(count)
        fading = [(np.exp(logs + done * np.log(by) - self.scale), by) for logs, by in self.sources if by]
        found = []
        for n, (first, last) in enumerate(knocked):
            source = self.stay * values
            for amounts, by in fading:
                source += amounts * by**n
            source[0] += first
            source[-1] += last
            values = dgttrs(*factors, order, source, trans="T", overwrite_b=True)[0]
            found.append(values[places])
        logs = self.scale[places] + np.log(np.maximum(found, _LEAST))
        self.scale += np.log(np.maximum(values, _LEAST))
        return logs


def _log_payoff(payoff: Callable[[Array], Array], y: Array) -> Array:
    """Past a double's range it goes on as the power that it is there."""
    before, last = np.log(payoff(state(LARGEST_LOG - np.array([1.0, 0]))))
    power = last - before if np.isfinite(last - before) else 0
    return np.log(payoff(state(y))) + power * np.maximum(y - LARGEST_LOG, 0)


def _slopes(first: float, near: Array, far: Array, minor: Array) -> Array:
    """u'/u of the solution from the left end. Gauss's elimination would cancel where the process is fast."""
    found = [last := float(first)]
    for p, q, determinant in zip(near.tolist(), far.tolist(), minor.tolist(), strict=True):
        found.append(last := (q * last + determinant) / (last + p or 1e-300))
    return np.array(found)


def _running_sums(logs: Array, links: Array) -> Array:
    """The logarithms of f[i] = exp(logs[i]) + exp(links[i - 1]) f[i - 1]."""
    found = [last := float(logs[0])]
    for own, link in zip(logs[1:].tolist(), links.tolist(), strict=True):
        last += link
        if own > -inf:
            last = max(last, own) + log1p(exp(-abs(last - own)))
        found.append(last)
    return np.array(found)


def _log_moments(claim: Claim, nodes: Array, plan: _Plan) -> Iterator[float]:
    """Of pace ** (n - 1) times the resolvent's nth power, for n from 1. None if the transform diverges."""
    chain, onward = _Chain(claim, nodes, plan), claim.onward and _Chain(claim.onward, nodes, plan)
    if not chain.exists or (onward and not onward.exists):
        return
    here, knocked = np.searchsorted(chain.y, claim.spot), np.full(len(chain.y), -np.inf)
    if onward:
        sides = [i for i in (0, -1) if claim.walls[i] is not None]
        places = np.searchsorted(nodes, [wall for wall in claim.walls if wall is not None])
        onward.start(np.full(len(nodes), -np.inf), claim.spot)
        knocked[sides] = chain.exits[sides, sides] + onward.scale[places]
    chain.start(knocked, claim.spot)
    yield chain.scale[here]
    done = 1
    while True:
        knocked = np.zeros((min(done, _BLOCK), 2))
        if onward:
            values = onward.steps(done, knocked, places)
            for i, logs in zip(sides, values.T, strict=True):
                knocked[:, i] = np.exp(chain.exits[i, i] + logs - chain.scale[i])
        yield from chain.steps(done, knocked, np.array([here]))[:, 0]
        done += len(knocked)


def _inverted(claim: Claim, nodes: Array, plan: _Plan) -> tuple[float, float, float]:
    """The value's logarithm, its error from the steps in time, and the rate at which it grows."""
    moments: list[float] = []
    middle, steps, s = 0, plan.pace * claim.time, plan.growth + plan.pace
    for count, found in enumerate(_log_moments(claim, nodes, plan)):
        if not np.isfinite(found):
            return found if count == 0 else np.nan, np.inf, plan.growth
        moments.append(found)
        # The ratio of two moments gives the time that they look at.
        if not middle and count and np.log(count) + found - moments[-2] >= np.log(steps):
            middle, stride = count, int(np.sqrt(count) / 2) + 1
        if middle and count >= middle + _SIDE * stride:
            break
        if not middle and count > 3 * steps:
            return np.nan, np.inf, s - plan.pace * np.exp(moments[-2] - found)
    else:  # s is left of the spectrum's edge
        return np.nan, np.inf, plan.growth / 2
    # The nth of these is the mean of price · exp(-growth t), over a Gamma(n) time in steps of time / middle.
    growth = s - middle / claim.time
    logs = np.array(moments) + np.arange(1, len(moments) + 1) * np.log(middle / steps) + np.log(plan.pace)
    value = logs[middle - 1] + growth * claim.time
    if middle <= _SIDE * stride:
        return value, np.inf, growth
    means = np.exp(logs[middle - 1 - _SIDE * stride :: stride][: 2 * _SIDE + 1] - logs[middle - 1])
    fine, coarse = (_unblurred(own, middle, stride) for own in (means, means[1:-1]))
    if not abs(fine - coarse) < fine / 10:
        return value, np.inf, growth
    return value + np.log(fine), abs(fine - coarse) / fine, growth


def _unblurred(means: Array, middle: int, stride: int) -> float:
    """The polynomial in time, at `middle`, that has these means over Gamma(middle + stride i) times.

    exp(t - t / z) has the means z ** n. So the weights' cumulants in n are middle, -middle, middle and so on.
    """
    moments = [1.0]
    for n in range(1, len(means)):
        terms = (comb(n - 1, r - 1) * moments[n - r] / (-stride) ** r for r in range(2, n + 1))
        moments.append(-middle * sum(terms))
    places = np.arange(len(means)) - len(means) // 2
    return np.linalg.solve(np.vander(places, increasing=True).T, moments) @ means
