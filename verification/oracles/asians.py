"""An option on a continuous arithmetic mean, which in units of the stock is a claim on one diffusion."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from mpmath import mp

from verification.oracles import widder
from verification.oracles.averages import unlikely_asian
from verification.oracles.bromwich import FEW_NODES, Array, Inverter, LogTransform
from verification.oracles.cells import Process, resolvent, sides
from verification.oracles.contract import Contract, positive_part
from verification.oracles.states import Refinements, converging, grids, in_logs

_FREE = (None, None)
_STEEP = 100  # e-folds of the scale, past which a climb takes a sure time


@dataclass(frozen=True)
class _Claim:
    """It is exp(`unit`) times what it `pays` at `time`. `absorbed` is the transform of its value at 0."""

    process: Process
    start: float
    kink: float
    time: float
    pays: Callable[[Array], Array]
    unit: float
    absorbed: LogTransform | None = None

    def inverted(self, **limit: int) -> Refinements:
        inverse, here = Inverter(self.time, **limit), np.log(self.start)
        for nodes in grids(self.process, [here, np.log(self.kink)], _FREE, self.time):
            transform = resolvent(sides(self.process, nodes, here, _FREE), (self.absorbed, None), self.pays)
            yield np.array([self.unit + inverse(transform), -np.inf])

    def stepped(self) -> Refinements:
        here = np.log(self.start)
        claim = widder.Claim(self.process, here, self.time, [here, np.log(self.kink)], payoff=self.pays)
        return (np.array([self.unit + found, -np.inf]) for found in widder.log_values(claim))


def continuous_asian(c: Contract) -> Refinements:
    """The transform cancels where the price was far larger at an earlier time.

    Then the paths serve best if the variance is small, and the chain if it is large.
    """
    share, mu = (1 - c.weight) / (c.elapsed + c.maturity), c.r - c.q
    start = None if c.strike is None else (c.strike - share * c.elapsed * c.average) / c.spot
    if start is not None and start <= 0:
        earned = share * (-np.expm1(-mu * c.maturity) / mu if mu else c.maturity)
        forward = c.spot * np.exp(-c.q * c.maturity) * (c.weight + earned - start * np.exp(-mu * c.maturity))
        yield from [np.log([(c.claim == "asian-call") * forward, 0])] * 3
        return
    claim = _floating(c) if start is None else _fixed(c, share, start)
    others = [unlikely_asian(c)]
    if not claim.absorbed:
        nearer = claim if start is None else _climbed(c, share, claim)
        others.insert(int(c.sigma**2 * c.maturity < 1), nearer.stepped())
    for route in (converging(claim.inverted(most=FEW_NODES)), *others):
        yield from takewhile(lambda found: not np.isnan(found).any(), route)
    yield from claim.inverted()


def _fixed(c: Contract, share: float, start: float) -> _Claim:
    """As `collocation.asian_equation`. Once its Z has reached 0 the call is a forward."""
    mu, sign = c.r - c.q, 1 if c.claim == "asian-call" else -1
    process = in_logs(lambda z: (-share - mu * z, c.sigma * z, 0), "absorbing" if share else "natural")

    def forward(s: Array) -> Array:
        return np.log(c.weight * (s + mu) + share) - np.log(s) - np.log(s + mu)

    def pays(z: Array) -> Array:
        return positive_part(sign * (c.weight - z))

    unit, absorbed = np.log(c.spot) - c.q * c.maturity, forward if sign > 0 and share else None
    return _Claim(process, start, c.weight or start, c.maturity, pays, unit, absorbed)


def _climbed(c: Contract, share: float, put: _Claim) -> _Claim:
    """Next to 0, Z must first climb against its drift. The scale gives the chance, and the drift the time."""
    barrier, power = 2 * share / c.sigma**2, 2 * (c.r - c.q) / c.sigma**2
    level = barrier / (_STEEP + 4 * abs(power))
    if level <= put.start:
        return put
    taken = (level - put.start) / (share + (c.r - c.q + 2 * c.sigma**2) * (level + put.start) / 2)
    if 5 * taken > put.time:
        return put
    low, high = (mp.log(mp.gammainc(-1 - power, barrier / z)) for z in (put.start, level))
    return _Claim(
        put.process, level, c.weight or level, put.time - taken, put.pays, put.unit + float(low - high)
    )


def _floating(c: Contract) -> _Claim:
    """The average so far is the diffusion. A new one starts next to 0."""
    period, sign = c.elapsed + c.maturity, 1 if c.claim == "asian-call" else -1
    process = in_logs(lambda z: (1 / period - (c.r - c.q) * z, c.sigma * z, 0), "inward")
    start = c.elapsed * c.average / (period * c.spot) or 1e-8 * min(1, c.sigma**2 * c.maturity)
    unit = np.log((1 - c.weight) * c.spot) - c.q * c.maturity
    return _Claim(process, start, 1, c.maturity, lambda z: positive_part(sign * (1 - z)), unit)
