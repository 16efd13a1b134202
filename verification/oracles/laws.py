"""A law of the sweep to a few digits, in doubles, on the same cells as a price."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import factorial

import numpy as np
from mpmath import mp, mpf
from scipy.integrate import simpson
from scipy.linalg import eigh_tridiagonal
from scipy.special import exprel

from verification.oracles import widder
from verification.oracles.bromwich import Array, Inverter, LogTransform
from verification.oracles.cells import Process, log_sum, resolvent, sides
from verification.oracles.market import discounted_hit, market_clock
from verification.oracles.rough import STEADY, settled
from verification.oracles.states import Doubles, Refinements, Walls, chart_of, converging, grids, process_of

_TURNS = 16
_STEEP = 10_000  # e-folds
_FADING = ("density", "survival", "hitting-density")  # these may have been far larger earlier


def rough_law(case: Mapping[str, object], steady: float = STEADY) -> mpf | None:
    """None if it does not settle."""
    if case["claim"] not in ("density", "green") or case["model"] == "mmm":
        return _forwards(case, steady)
    # Over the speed density a kernel is symmetric, and the way out of a steep tail is the easier one.
    held = {"at": case["spot"]} if "beta" in case and not case.keys() & {"at", "delta"} else {}
    swapped = dict(case) | held | {"spot": case["point"], "point": case["spot"]}
    if not -np.inf < (rise := _speed_rise(Doubles(case))) < -_STEEP:
        return _forwards(case, steady)
    return (found := _forwards(swapped, steady)) and found * mp.exp(rise)


def _speed_rise(c: Doubles) -> float:
    """The logarithm of the speed density at the point, over that at the spot."""
    with np.errstate(all="ignore"):
        places = np.linspace(chart_of(c)[0](c.spot), chart_of(c)[0](c.point), 20_001)
        half, drift, _ = np.broadcast_arrays(*process_of(c).at(places), places)[:3]
        slopes = _slope(c, c.spot) / _slope(c, c.point)
        return simpson(drift / half, x=places) + np.log(half[0] / half[-1] * slopes)


def _forwards(case: Mapping[str, object], steady: float) -> mpf | None:
    c = Doubles(dict.fromkeys(("level", "before", "point", "above", "below", "maturity")) | dict(case))
    if c.model == "mmm":
        return _minimal_market(c, case, steady)
    lower, upper = _barriers(c) if c.claim.startswith("hitting") else (c.lower, c.upper)
    time = c.maturity or (1 / c.s if "s" in case else 1)
    c = Doubles(c.case | {"maturity": time})
    if c.point is not None and not (-np.inf if lower is None else lower) < c.point < (
        np.inf if upper is None else upper
    ):
        return mp.zero
    place, process = chart_of(c)[0], _undiscounted(c)
    walls = [None if level is None else place(level) for level in (lower, upper)]
    knots = [place(level) for level in (c.spot, c.point, c.above, c.below) if level is not None]
    knots += [place(0.0)] if c.model == "shadow-rate" else []
    if c.claim in ("density", "green", "eigenvalue"):
        process = replace(
            process, mirrors={"lower": (-1,), "upper": (1,), "both": (-1, 1)}.get(c.reflect, ())
        )
    inverted = partial(_log_value, c, case, process, walls=walls, inverse=Inverter(time))

    def refinements() -> Refinements:
        cells = (np.array([inverted(nodes), -np.inf]) for nodes in grids(process, knots, walls, time))
        if c.claim in _FADING:
            yield from converging(cells)
            yield from _stepped(c, process, knots, walls)
        yield from cells

    return settled(refinements(), steady)


def _minimal_market(c: Doubles, case: Mapping[str, object], steady: float) -> mpf | None:
    """Over the savings account it is the process of dimension 4, on a clock. So are its levels."""
    (start, pace, clock), growth = market_clock(c), np.exp(c.r * c.maturity)
    terms = {
        term: case[term] for term in ("claim", "level", "before", "lower", "upper", "reflect") if term in case
    }
    terms |= {term: getattr(c, term) / growth for term in ("point", "above", "below") if term in case}
    if c.claim == "hitting-transform":
        pairs = [(c.level, c.before)] if "level" in case else [(c.lower, c.upper), (c.upper, c.lower)]
        with np.errstate(all="ignore"):
            hits = [discounted_hit(start, *pair, clock, pace, c.s / c.eta) for pair in pairs]
        return sum(map(mp.exp, hits))
    found, factor = (
        rough_law({"model": "besq", "dimension": 4, "spot": start, "maturity": clock, **terms}, steady),
        1,
    )
    if c.claim == "density":
        factor = (c.spot / c.point if case.get("discounted") else 1) / growth
    elif c.claim == "hitting-density":
        factor = c.eta * (clock + 1 / pace)
    return None if found is None else factor * found


def _barriers(c: Doubles) -> tuple[float | None, float | None]:
    levels = [level for level in (c.level, c.before, c.lower, c.upper) if level is not None]
    return next((x for x in levels if x < c.spot), None), next((x for x in levels if x > c.spot), None)


def _undiscounted(c: Doubles) -> Process:
    """Default still kills. An eigenvalue leaves out only a stock's r."""
    process, constant = process_of(c), c.r if "r" in c.case else 0

    def coefficients(y: Array) -> tuple[Array, Array, Array]:
        half, drift, rate = process.at(y)
        return half, drift, rate - constant if "r" in c.case or c.claim == "eigenvalue" else 0 * rate

    return process if c.case.get("discounted") else replace(process, coefficients=coefficients)


def _log_value(
    c: Doubles, case: Mapping[str, object], process: Process, nodes: Array, walls: Walls, inverse: Inverter
) -> float:
    place = chart_of(c)[0]
    if c.claim == "eigenvalue":
        return np.log(complex(_eigenvalue(process, nodes, int(c.n))))  # a negative rate may make it negative
    if c.claim in ("density", "green"):
        kernel = _green(process, nodes, place(c.spot), place(c.point), walls)
        found = kernel(np.array([c.s]))[0].real if c.claim == "green" else inverse(kernel)
        return found - np.log(_slope(c, c.point))
    both = sides(process, nodes, place(c.spot), walls)
    if c.claim == "survival":
        return inverse(resolvent(both, (None, None), _surviving(c)))
    counted = _counted(c, walls)
    ways = [resolvent(both, [np.zeros_like if counts else None for counts in counted], None)]
    if process.jump and counted[0]:  # a default passes the lower level
        ways.append(resolvent(both, (None, None), process.jump))

    def hit(s: Array) -> Array:
        return log_sum(np.array([way(s) for way in ways]))

    if c.claim == "hitting-density":
        if np.isnan(found := inverse(hit)) and all(counted) and not c.case.get("discounted"):
            # Beside a level the transform is nearly 1, so take the survival's rate of fall.
            alive = resolvent(both, (None, None), np.ones_like)
            return Inverter(inverse.time)(lambda s: alive(s) + np.log(-s))
        return found
    if c.claim == "hitting-moment":
        return _log_moment(hit, int(c.n), inverse if "maturity" in case else None)
    rate = c.s if c.claim == "hitting-transform" else 0
    return inverse(lambda s: hit(s + rate) - np.log(s))


def _surviving(c: Doubles) -> Callable[[Array], Array]:
    ends = ((c.above, -np.inf), (c.below, np.inf))
    low, high = (far if x is None else np.exp(chart_of(c)[0](x)) for x, far in ends)
    return lambda x: 1.0 * (low < x) * (x < high)


def _counted(c: Doubles, walls: Walls) -> list[bool]:
    return [wall is not None and (c.before is None or wall != chart_of(c)[0](c.before)) for wall in walls]


def _slope(c: Doubles, point: float) -> float:
    """Of the state in the cells' coordinate, at a point."""
    place, level = chart_of(c)
    return (level(place(point) + 1e-6) - level(place(point) - 1e-6)) / 2e-6


def _stepped(c: Doubles, process: Process, knots: list[float], walls: Walls) -> Refinements:
    place = chart_of(c)[0]
    claim, unit = widder.Claim(process, place(c.spot), c.maturity, knots, walls), 0.0
    if c.claim == "survival":
        claim = replace(claim, payoff=_surviving(c))
    elif c.claim == "density":
        claim, unit = replace(claim, point=place(c.point)), np.log(_slope(c, c.point))
    else:
        ends = [(counts, None) for counts in _counted(c, walls)]
        claim = replace(claim, ends=ends, default=ends[0])
    return (np.array([found - unit, -np.inf]) for found in widder.log_values(claim))


def _green(process: Process, nodes: Array, spot: float, point: float, walls: Walls) -> LogTransform:
    """The solution that runs from the point through the spot, over the jump of the slope at the point."""
    both = sides(process, nodes, point, walls)
    towards = both[int(spot > point)]
    steps = np.searchsorted(towards.direction * towards.y, towards.direction * spot)

    def transform(s: Array) -> Array:
        sweeps = [side.sweep(s) for side in both]
        jump = sum(sweep.fall[0] for sweep in sweeps) * process.at(np.array([point]))[0]
        found = sweeps[int(spot > point)].steps[:steps].sum(axis=0) - np.log(jump)
        exists = sweeps[0].exists & sweeps[1].exists & (jump.real > 0)
        return np.where(exists | np.iscomplexobj(s), found, np.nan)

    return transform


def _log_moment(hit: LogTransform, n: int, inverse: Inverter | None) -> float:
    """The transform of tⁿ times the density is (-d/ds)ⁿ of the density's. Cauchy's integral gives that."""
    radii, turns = np.geomspace(1e-60, 1e20, 60), np.exp(2j * np.pi * (np.arange(_TURNS) + 0.5) / _TURNS)
    for _ in range(2):  # how far left of 0 the transform exists, and has grown by less than a half
        rises = hit(np.r_[0, -radii]).real
        last = np.argmin(rises[1:] - rises[0] < 0.4)
        reach, radii = radii[last - 1] * (last > 0), np.geomspace(radii[last - 1], radii[last], 12)

    def derivative(s: Array, radius: Array) -> Array:
        steps = radius * turns[:, None]
        logs = hit((s - steps).ravel()).reshape(_TURNS, -1)
        return log_sum(logs - n * np.log(steps)) + np.log(factorial(n) / _TURNS)

    if inverse is None:
        return derivative(np.zeros(1), reach / 3)[0].real
    most = 2 / inverse.time
    return inverse(lambda s: derivative(s, np.maximum(reach / 3, np.minimum(s.real / 4, most))) - np.log(s))


def _eigenvalue(process: Process, nodes: Array, n: int) -> float:
    """Of the birth-and-death chain between two walls, made symmetric."""
    if len(nodes) < n + 2:
        return np.nan
    (a, b, _), h = process.at((nodes[1:] + nodes[:-1]) / 2), np.diff(nodes)
    half, _, rate = process.at(nodes)
    pace = 2 * half / (np.r_[h, 0] + np.r_[0, h])
    up, down = pace * np.r_[1 / (h * exprel(-b * h / a)), 0], pace * np.r_[0, 1 / (h * exprel(b * h / a))]
    live = slice(-1 not in process.mirrors, len(nodes) - (1 not in process.mirrors))
    up, down, rate = up[live], down[live], rate[live]
    levels = eigh_tridiagonal(
        up + down + rate, np.sqrt(up[:-1] * down[1:]), True, "i", (n - 1, n - 1), tol=1e-14
    )
    blur = 1e-10 * max(up + down)
    return (
        _small_eigenvalue(up, down, rate, n, 2 * blur) if levels[0] < blur and min(rate) >= 0 else levels[0]
    )


def _small_eigenvalue(up: Array, down: Array, rate: Array, n: int, high: float) -> float:
    """By counting negative pivots, each kept as its excess over `up`, which does not cancel."""
    low = 1e-300
    for _ in range(5):
        trials, share, counts = np.geomspace(low, high, 64), 1.0, np.zeros(64)
        for rise, fall, loss in zip(up, down, rate, strict=True):
            excess = loss - trials + fall * share
            share, counts = excess / (rise + excess), counts + (rise + excess < 0)
        if not (place := np.argmax(counts >= n)):
            return np.nan if counts[0] < n else 0.0
        low, high = trials[place - 1], trials[place]
    return high
