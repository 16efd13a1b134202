"""A diffusion whose coefficients are constant on each cell of log x, solved exactly in the transform.

On a cell the equation a u'' + b u' - (k + s) u = -payoff has exponential solutions, and a continued fraction
joins the cells. So a strong drift or a large s needs no finer cells. The error goes as their width squared.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from verification.oracles.bromwich import Array, LogTransform

_RANGE = 30  # an end stands where the logarithm of the process's speed has changed by this
_NEAREST_END = 16  # but no nearer to the knots than this, in log x
_CELLS = 2  # for each unit of `_crowding`
LARGEST_LOG = 300  # past ± this, coefficients and the payoff's line are taken to stay as they are
_THIN = 0.01  # a cell over which so little changes is left to Simpson's rule
_WALL = 1e100  # -u'/u on a barrier

Coefficients = Callable[[Array], tuple[Array, Array, Array]]


@dataclass(frozen=True)
class Process:
    """log x, with its half variance a, drift b and discount rate k. They can be evaluated out to `furthest`.

    The `origin` is "natural", "absorbing", "reflecting", or "inward" if the drift of x is positive there and
    its volatility 0. The `far` end is any of these in 1 / x, but "absorbing". `jump` is the part of k that is
    a rate of jumping to the origin. `mirrors` are the barriers that reflect, as -1 and 1.
    """

    coefficients: Coefficients
    origin: str
    furthest: float = 1e5
    far: str = "natural"
    jump: Callable[[Array], Array] | None = None
    mirrors: tuple[int, ...] = ()
    longest: float = np.inf  # about, of a cell, where the payoff is no line in exp(y)

    def at(self, y: Array) -> tuple[Array, Array, Array]:
        a, b, k, _ = np.broadcast_arrays(*self.coefficients(y), y)
        return a, b, k

    def nodes(
        self, knots: Sequence[float], walls: Sequence[float | None], time: float, s: float | None = None
    ) -> Array:
        """Cells from wall to wall, or end to end. They are finest at the knots, where they resolve `s`."""
        marks = np.unique([*knots, *(wall for wall in walls if wall is not None)])
        low, high = (
            self._end(marks, side, time) if w is None else w for side, w in zip((-1, 1), walls, strict=True)
        )
        marks = marks[(low <= marks) & (marks <= high)]
        a, b, k = self.at(marks)
        leap = abs(self.at(marks + 1e-12)[2] - self.at(marks - 1e-12)[2])  # of the rate, which makes a layer
        leap = leap if s is None else leap + np.maximum(k + s, 0)
        widths = 1 / (abs(b) / a + 4 / np.sqrt(a * time) + np.sqrt(leap / a))
        widths = np.maximum(widths, 1e-12 * abs(marks))  # doubles must tell the nodes apart
        found = [[low]]
        for start, stop in pairwise(np.unique([low, *marks, high])):
            steps = np.geomspace(min(*widths, stop - start) / 100, (stop - start) / 2, 600)
            y = np.unique([start, *(start + steps), *(stop - steps[:-1]), stop])
            middle = (y[1:] + y[:-1]) / 2
            near = np.max(1 / (widths + abs(middle[:, None] - marks)), axis=1) + 1 / self.longest
            total = np.cumsum([0, *(near * np.diff(y) + self._crowding(y, time))])
            found.append(np.interp(np.linspace(0, total[-1], 3 + int(_CELLS * total[-1])), total, y)[1:])
        return np.concatenate(found)

    def _crowding(self, y: Array, time: float) -> Array:
        """How much the coefficients change from each point to the next."""
        a, b, k = self.at(y)
        turn = abs(np.diff(b))
        spread = np.sqrt(a[1:] * (turn / np.diff(y) + 1 / time) + b[1:] ** 2 + a[1:] ** 2)
        discount = np.minimum(abs(np.diff(k)) / (abs(k[1:]) + 1 / time), 1)  # a jump lies on a node
        return np.max([abs(np.diff(np.log(a + 1e-9 * abs(b)))), turn / spread, discount], axis=0)

    def _end(self, marks: Array, side: int, time: float) -> float:
        y = marks[-1 if side > 0 else 0] + side * np.geomspace(_NEAREST_END, self.furthest, 1000)
        (a, b, k), (near_a, near_b, near_k) = self.at(y), self.at(marks)
        speed, usual = a + abs(b), near_a + abs(near_b)
        fast = np.log((speed + abs(k)) / (max(usual + abs(near_k)) + 1 / time)) > _RANGE
        # A slow end must be out of reach too, however long the time is.
        remote = fast | (np.log(min(*usual, np.exp(_RANGE / 2) / time) / speed) > _RANGE)
        return y[np.argmax(remote) if remote.any() else -1]


class Sweep(NamedTuple):
    """The solution φ that meets an end's condition, on the nodes from the spot out to that end.

    `fall` is -φ'/φ, outwards. `steps` are log φ's, and `gains` those of log(φ / scale density).
    """

    fall: Array
    steps: Array
    gains: Array
    exists: Array  # at a real s: whether φ is positive


@dataclass(frozen=True)
class Side:
    """The nodes `y` from the spot outwards. A `wall` is a barrier, and otherwise the process's own end."""

    process: Process
    y: Array
    wall: bool

    @cached_property
    def direction(self) -> float:
        return np.sign(self.y[-1] - self.y[0])

    @cached_property
    def cells(self) -> tuple[Array, Array, Array]:
        a, b, k = self.process.at((self.y[1:, None] + self.y[:-1, None]) / 2)
        return a, self.direction * b, k

    @property
    def end(self) -> str:
        if self.wall:
            return "reflecting" if self.direction in self.process.mirrors else "wall"
        return self.process.origin if self.direction < 0 else self.process.far

    def sweep(self, s: Array) -> Sweep:
        (a, b, k), h = self.cells, abs(np.diff(self.y))[:, None]
        m, rate = -b / (2 * a), (k + s) * (1 / a)
        d, above, below = _roots(m, rate)
        echo, lost = _exponentials(-2 * d * h)
        echo += 1e-250  # or a constant solution would be 0 / 0
        whole = 1 + echo
        tau, rest = -lost / (d * whole), 2 * echo / whole
        # 1 ± m tau, without cancellation.
        larger, smaller = 1 + abs(m) * tau, (np.where(m > 0, below, above) + abs(m) * rest) / d
        plus, minus = np.where(m >= 0, larger, smaller), np.where(m > 0, smaller, larger)
        fall = _continued(minus, rate * tau, tau, plus, self._last_fall(s))
        divisor = fall[1:] * tau + plus
        shared = -_log(divisor * whole * 0.5)
        exists = np.all((divisor.real > 0) & (abs(d.imag) * h < np.pi / 2), axis=0) & (fall[-1].imag == 0)
        return Sweep(fall, np.where(fall[:-1] == 0, 0, shared - below * h), shared - above * h, exists)

    def _last_fall(self, s: Array) -> Array:
        (a,), (b,), (k,) = self.process.at(self.y[-1:])
        m = -self.direction * b / (2 * a)
        if self.end == "inward":  # the equation itself, without its second derivative in x
            return (k + s) / (a - self.direction * b)
        if self.end == "natural":  # the last coefficients hold for ever
            return _roots(m, (k + s) / a)[2]
        return np.full(len(s), {"wall": _WALL, "absorbing": max(-2 * m, 0), "reflecting": 0}[self.end])

    def gathered(
        self, s: Array, paid: LogTransform | None, payoff: Callable[[Array], Array] | None
    ) -> tuple[Array, Array]:
        """-φ'/φ at the spot, and the log of the source there of the payoff and of what the end has `paid`."""
        fall, _, gains, exists = self.sweep(s)
        weight = np.cumsum(np.vstack([np.zeros((1, len(s))), gains]), axis=0)
        logs, last = [np.full((1, len(s)), -np.inf)], weight[-1:] + np.log(fall[-1])
        if paid:
            logs.append(last + paid(s))
        if payoff:
            paying, size, mass = self._masses(s, fall, gains, payoff)
            logs.append(weight[paying] + size + _log(mass))
            if self.end in ("natural", "inward") and (far := payoff(state(self.y[-1]))) > 0:
                beyond = fall[-1] * far / (self.process.at(self.y[-1:])[2] + s)
                exists &= beyond.real > 0
                logs.append(weight[-1:] + np.log(beyond))
        total = log_sum(np.vstack(logs))
        return fall[0], np.where(exists | np.iscomplexobj(s), total, np.nan)

    def sources(self, s: Array, sweep: Sweep) -> tuple[Array, Array]:
        """At each node, the sources from this side of a payoff of 1, and of 1 that is paid at ruin."""
        fall, _, gains, _ = sweep
        gains = np.minimum(gains.real, LARGEST_LOG) + 1j * gains.imag

        def gathered(payoff: Callable[[Array], Array] | None, last: Array) -> Array:
            own = np.zeros_like(gains)
            if payoff:
                paying, size, mass = self._masses(s, fall, gains, payoff)
                own[paying] = mass * np.exp(size)
            return _continued(np.exp(gains), own, 0 * own, 1 + 0 * own, last)

        beyond = fall[-1] / (self.process.at(self.y[-1:])[2] + s) * (self.end in ("natural", "inward"))
        jump = self.process.jump
        ruined = fall[-1] * (self.end == "absorbing") + (beyond * jump(state(self.y[-1])) if jump else 0)
        return gathered(np.ones_like, beyond), gathered(jump, ruined) if jump or ruined.any() else 0 * fall

    def _masses(
        self, s: Array, fall: Array, gains: Array, payoff: Callable[[Array], Array]
    ) -> tuple[Array, Array, Array]:
        """The cells that pay, and the payoff's integral over each as exp(size) mass, by Green's identity."""
        (a, b, k), y = self.cells, self.y[:, None]
        low, high = np.minimum(y[1:], y[:-1]), np.maximum(y[1:], y[:-1])
        inset = 1e-5 * np.minimum(high - low, 1)  # a jump lies on a node
        low, high = state(np.minimum(low + inset, LARGEST_LOG - 1)), state(high - inset)
        slope = np.where(high > low, (payoff(high) - payoff(low)) / (high - low), 0)
        level = payoff(low) - slope * low
        if payoff is self.process.jump:  # as it is in k
            level, slope = payoff(state((y[1:] + y[:-1]) / 2)), 0 * slope
        (i,) = np.nonzero((level != 0)[:, 0] | (slope != 0)[:, 0])
        near, far, steps, rate = fall[i], fall[i + 1], gains[i], k[i] + s
        sizes = np.log(abs(level[i])), np.log(abs(slope[i])) + y[i]
        size, mass = np.maximum(*sizes), np.zeros_like(near)
        if level.any():
            of_one = (near - far * np.exp(steps)) / rate
            mass += np.where(level[i], np.sign(level[i]) * np.exp(sizes[0] - size) * of_one, 0)
        if slope.any():
            flow = near + self.direction - (far + self.direction) * np.exp(steps + y[i + 1] - y[i])
            of_x = flow / (rate - (a[i] + self.direction * b[i]))
            mass += np.where(slope[i], np.sign(slope[i]) * np.exp(sizes[1] - size) * of_x, 0)
        h = abs(y[i + 1] - y[i])
        tilt, bend = b[i] * h / a[i], rate * (h * h / a[i])
        if (is_thin := (abs(tilt) + h < _THIN) & (abs(bend) < _THIN**2)).any():  # the identity cancels
            outer = np.exp(steps)
            middle = (1 + outer) * (1 - bend / 8) / 2 - tilt * (outer - 1) / 8
            places = y[i], y[i] + self.direction * h / 2, y[i + 1]
            paid = [(level[i] + slope[i] * state(place)) * np.exp(-size) * h / a[i] for place in places]
            mass = np.where(is_thin, (paid[0] + 4 * paid[1] * middle + paid[2] * outer) / 6, mass)
        return i, size, mass


def state(y: Array) -> Array:
    return np.exp(np.clip(y, -LARGEST_LOG, LARGEST_LOG))


def sides(process: Process, nodes: Array, spot: float, walls: Sequence[float | None]) -> list[Side]:
    low, high = (
        default if wall is None else wall for wall, default in zip(walls, (-np.inf, np.inf), strict=True)
    )
    parts = nodes[(low <= nodes) & (nodes <= spot)][::-1], nodes[(spot <= nodes) & (nodes <= high)]
    return [Side(process, y, wall is not None) for y, wall in zip(parts, walls, strict=True)]


def resolvent(
    both: Sequence[Side], paid: Sequence[LogTransform | None], payoff: Callable[[Array], Array] | None
) -> LogTransform:
    """The transform of the price of a payoff that is not negative, and of what is `paid` at the two ends."""

    def transform(s: Array) -> Array:
        pairs = zip(both, paid, strict=True)
        falls, sources = zip(*(side.gathered(s, end, payoff) for side, end in pairs), strict=True)
        wronskian = sum(falls)
        found = log_sum(np.array(sources)) - np.log(wronskian)
        return np.where((wronskian.real > 0) | np.iscomplexobj(s), found, np.nan)

    return transform


def log_sum(logs: Array) -> Array:
    """The logarithm of the sum of each column's exponentials."""
    top = np.maximum(logs.real.max(axis=0), -1e300)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def halved(nodes: Array) -> Array:
    return np.unique(np.concatenate([nodes, (nodes[1:] + nodes[:-1]) / 2]))


def _log(z: Array) -> Array:
    """Ten times as quick as numpy's complex logarithm."""
    found = np.empty(z.shape, complex)
    found.real, found.imag = np.log(abs(z)), np.arctan2(z.imag, z.real)
    return found


def _exponentials(z: Array) -> tuple[Array, Array]:
    """exp and expm1, from one tangent. Numpy's complex ones take several times as long."""
    size, tangent = np.exp(z.real), np.tan(z.imag / 2)
    whole, less = np.empty(z.shape, complex), np.empty(z.shape, complex)
    whole.imag = less.imag = sine = 2 * size * tangent / (1 + tangent * tangent)
    whole.real, less.real = size - sine * tangent, np.expm1(z.real) - sine * tangent
    return whole, less


def _continued(a: Array, b: Array, c: Array, d: Array, last: Array) -> Array:
    """The rows of f[i] = (a[i] f[i + 1] + b[i]) / (c[i] f[i + 1] + d[i]). Many are joined in pairs first."""
    found, paired = np.empty((len(a) + 1, len(last)), complex), len(a) // 2 * 2 * (len(a) > 24)
    found[-1] = last
    for i in range(len(a) - 1, paired - 1, -1):
        found[i] = last = (last * a[i] + b[i]) / (last * c[i] + d[i])
    if paired:
        (a, e), (b, f), (c, g), (d, h) = ((part[:paired:2], part[1:paired:2]) for part in (a, b, c, d))
        joined = a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
        scale = 1 / (abs(joined[0]) + abs(joined[3]))
        a, b, c, d = (part * scale for part in joined)
        found[: paired + 1 : 2] = even = _continued(a, b, c, d + 1e-250, last)
        found[1:paired:2] = (even[1:] * e + f) / (even[1:] * g + h)
    return found


def _roots(m: Array, rate: Array) -> tuple[Array, Array, Array]:
    """d = √(m² + rate), d + m and d - m, without cancellation."""
    d = np.sqrt(m * m + rate + (1e-280 + 0j))
    small = rate / (large := d + abs(m))
    return d, np.where(m > 0, large, small), np.where(m > 0, small, large)
