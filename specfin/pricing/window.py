"""Far barriers that change a price by less than its last digit.

Special functions cost more the further the spot lies from their singular point, in standard deviations: a
short maturity, a low volatility, an elasticity near 0. Between two barriers the Taylor method costs the same
wherever they lie. docs/bounds/window.md proves what the barriers change.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import sympy as sp
from flint import acb, arb

from specfin.models.family import Family
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import escalate, shortfall
from specfin.pricing.problem import Domains, Problem
from specfin.spectral.green import Domain, Frames
from specfin.spectral.inversion.vertical import is_swept
from specfin.spectral.kernel import GreenKernel
from specfin.spectral.payoff import Piece
from specfin.spectral.transform import Transform
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.functions import KummerM
from specfin.symbolic.growth import Outskirts, Unbounded
from specfin.symbolic.symbols import s, x

Window = tuple[Exact, Exact]

_STEPS = 12
_WIDEST = 1e4  # in log X: an edge further out would be an exact number of unwieldy length
# A window pays once a hypergeometric series has this many terms for each bit of the answer.
_TERMS_PER_BIT = 4


def is_worthwhile(problem: Problem, bits: int) -> bool:
    """Whether the problem's own functions are costly or a point is remote, and a window is provable."""
    family = problem.model.family
    if family.psi is None or family.left.point != 0 or problem.spot == 0 or not _series(family):
        return False
    if is_swept(Domain(problem.model, problem.lower, problem.upper)):  # it has contours of its own
        return False
    if _growth(family) is None and any(piece.slope != 0 for piece in problem.payoff):
        return False
    return any(_costly_sides(problem, bits)) and all(_height(problem, p).is_finite() for p in problem.payoff)


def _costly_sides(problem: Problem, bits: int) -> tuple[bool, bool]:
    """Whether an edge below the spot, and one above it, would shut out something costly."""
    domain, time, spot = Domain(problem.model), float(problem.time), problem.spot
    node, parameters = acb(0, bits / time), domain.parameters()
    functions = [compile_function(part, (x, s, *domain.family.parameters)) for part in _series(domain.family)]

    def is_costly(point: Exact) -> bool:
        a, b, z = (abs(complex(acb(function(ball(point), node, *parameters)))) for function in functions)
        # The terms of 1F1(a; b; z) peak where n (b + n) = z (a + n), and U has to pass n = b.
        if not max(z - b + math.hypot(z - b, 2 * math.sqrt(a * z)), b) <= _TERMS_PER_BIT * bits:
            return True
        return point != spot and domain.solutions.distance(spot, point) > 3 * math.sqrt(bits * time)

    if is_costly(spot):
        return True, True
    points = {problem.lower, problem.upper, *(end for p in problem.payoff for end in (p.start, p.stop))}
    costly = [point for point in points - {spot} if _is_inner(point) and is_costly(point)]
    return any(point < spot for point in costly), any(point > spot for point in costly)


def choose_window(problems: Sequence[Problem], bits: int, more: int = 0) -> Window | None:
    """For problems that differ in payments only: one that is left with a chance of 2^-bits of each price.

    `more` bits widen it. On a side where the process can reach an end, that end is the window's edge.
    """
    first = problems[0]
    with precision(53):
        rates, spot, time = _log_rates(Domain(first.model)), _log(first.spot), float(first.time)
        way = max(_way(problem, rates) for problem in problems)
        deviations = math.sqrt(2 * math.log(2) * (bits + more + 8) + 1.15 * way * way)
        wanted = map(any, zip(*(_costly_sides(problem, bits) for problem in problems), strict=True))
        edges = [
            _furthest(rates, spot, time, side * deviations) if fenced else side * math.inf
            for side, fenced in zip((-1, 1), wanted, strict=True)
        ]
    if not all(problem.payoff or any(problem.rebates) for problem in problems):
        edges[0] = -math.inf  # only absorption pays
    whole, window = [sp.S.Zero, sp.oo], []
    for i, (side, edge, barrier) in enumerate(zip((-1, 1), edges, (first.lower, first.upper), strict=True)):
        if barrier is not None and not first.knock_in:
            whole[i] = barrier  # nothing happens beyond a barrier that knocks out
        gains = 0 < abs(edge - spot) < _WIDEST and (
            not _is_inner(whole[i]) or side * (_log(whole[i]) - spot) > 1.1 * abs(edge - spot)
        )
        point = _tidy(edge, spot) if gains else whole[i]
        # Floats placed it, so check that it is on its own side of the spot, and inside the state space.
        is_placed = side * (point - first.spot) > 0 and point < first.model.family.right.point
        window.append(point if is_placed else whole[i])
    if window[0] == 0 and first.upper is None and first.model.family.left.euler:
        return None  # an upper edge would cost the end its sharp ceiling
    return None if window == whole else (window[0], window[1])


def windowed_transform(problem: Problem, window: Window, domains: Domains, order: int = 0) -> Transform:
    """The problem's transform when leaving the window cancels the claim."""
    low, high = _barriers(window)
    hit = [point is not None and window[0] <= point <= window[1] for point in (problem.lower, problem.upper)]
    rebates = tuple(amount if kept else sp.S.Zero for amount, kept in zip(problem.rebates, hit, strict=True))
    inside = replace(problem, lower=low, upper=high, knock_in=False, rebates=rebates)
    if not problem.knock_in:
        return inside.transform(domains, order)
    before = domains(problem.model, problem.lower if hit[0] else low, problem.upper if hit[1] else high)
    total = Transform()
    for point, sign, kept in zip((problem.lower, problem.upper), (1, -1), hit, strict=True):
        if kept and point not in window:
            onward = replace(inside, spot=point).transform(domains)
            total += onward.after(GreenKernel(before, problem.spot, point, order, 1)) * sign
    return total


def window_errors(problems: Sequence[Problem], window: Window, domains: Domains, bits: int) -> list[arb]:
    """What the window changes in price / multiplier: the chance of leaving it times the stake then."""
    first = problems[0]
    domain = domains(first.model, *_barriers(window))
    with precision(64):
        chances = {
            edge: _chance(GreenKernel(domain, first.spot, edge, 0, 1), first.time, bits)
            for edge, barrier in zip(window, (first.lower, first.upper), strict=True)
            if _is_inner(edge) and (first.knock_in or edge != barrier)
        }
        errors = (
            sum((chance * _stake(p, edge) for edge, chance in chances.items()), arb(0)) for p in problems
        )
        return [error.abs_upper() for error in errors]


def _is_inner(point: Exact | None) -> bool:
    return point is not None and point.is_positive and point.is_finite


def _barriers(window: Window) -> tuple[Exact | None, Exact | None]:
    low, high = (edge if _is_inner(edge) else None for edge in window)
    return low, high


def _log(point: Exact) -> float:
    return float(ball(point).log())


def _chance(exit_through: GreenKernel, maturity: Exact, bits: int) -> arb:
    """Chernoff's bound exp(c time) E[exp(-c tau)], at the best of a few c."""
    time = ball(maturity)

    def bound(rate: float) -> arb:
        c = arb(rate) / time
        value = escalate(lambda: exit_through.value(Frames(acb(c.mid()))), lambda v: shortfall(v, 2), 64)
        return (abs(value) * (c.mid() * time).exp()).abs_upper()

    rate = 0.7 * bits
    best = bound(rate)
    # For a Brownian motion the best bound is exp(-rate), and this near it no other rate gains much.
    if 0 < -float(best.log()) - rate < 4 * math.sqrt(rate):
        return best
    for factor in (2, 0.5):
        while 1 < rate * factor < 2**12 * bits and (found := bound(rate * factor)) < best / 16:
            best, rate = found, rate * factor
    return best


def _stake(problem: Problem, point: Exact) -> arb:
    """A ceiling for the claim's value over its multiplier at `point`, at any time up to maturity."""
    time = ball(problem.time)
    stake = abs(ball(problem.absorbed)) + sum(_height(problem, piece) for piece in problem.payoff)
    stake += sum(abs(ball(amount)) for amount in problem.rebates) * (ball(problem.rate).max(0) * time).exp()
    if slope := sum(abs(piece.slope) for piece in problem.payoff):
        level, rate = (ball(problem.model.substitute(c)).max(0) for c in _growth(problem.model.family) or ())
        stake += ball(slope) * (ball(point) + level * time) * (rate * time).exp()
    return stake


def _height(problem: Problem, piece: Piece) -> arb:
    """A ceiling for |constant + curve| on a piece: not finite if none is found."""
    height, curve = abs(ball(piece.constant)), problem.model.substitute(piece.curve)
    if curve == 0:
        return height
    stop = piece.stop if piece.stop.is_finite else 2 * max(piece.start, problem.spot)
    near = abs(acb(compile_function(curve, (x,))(acb(ball(piece.start).union(ball(stop))))))
    try:
        return height + near + (0 if stop == piece.stop else abs(Outskirts(stop, sp.oo).span(curve)))
    except Unbounded:
        return arb.pos_inf()


@lru_cache(maxsize=64)
def _growth(family: Family) -> tuple[sp.Expr, sp.Expr] | None:
    """(b0, b1) if the drift is at most b0 + b1 x."""
    drift = sp.sympify(family.drift)
    if not drift.is_polynomial(x):
        return None
    level, rate = drift.subs(x, 0), drift.diff(x).subs(x, 0)
    excess = sp.expand(drift - level - rate * x).subs(x, sp.Dummy(positive=True))
    return (level, rate) if excess.is_nonpositive else None


@lru_cache(maxsize=64)
def _series(family: Family) -> tuple[sp.Expr, ...]:
    """(a, b, z) of the series behind psi and phi, if there is one and the killing rate is not negative."""
    if not sp.sympify(family.killing).subs(x, sp.Dummy(positive=True)).is_nonnegative:
        return ()
    for function in sp.Tuple(family.psi, family.phi).atoms(KummerM, sp.besseli):
        if isinstance(function, KummerM):
            return function.args
        order, z = function.args  # Hankel's expansion is short once z passes order²
        return sp.S.Zero, sp.S.Zero, 1 / (1 / z + 1 / (1 + order**2)) / 2
    return ()


_Rates = Callable[[float], tuple[float, float]]


def _log_rates(domain: Domain) -> _Rates:
    """The drift and the volatility of log X, at a value of log X."""
    family, parameters = domain.family, domain.parameters()
    functions = [compile_function(part / x, (x, *family.parameters)) for part in (family.drift, family.vol)]

    def rates(log: float) -> tuple[float, float]:
        drift, vol = (float(acb(f(acb(log).exp(), *parameters)).real) for f in functions)
        return drift - vol * vol / 2, vol

    return rates


def _way(problem: Problem, rates: _Rates) -> float:
    """Roughly how many standard deviations the process must travel for anything to be paid."""

    def between(start: Exact, stop: Exact) -> float:
        return 0 if start == stop else _deviations(rates, _log(start), _log(stop), float(problem.time))

    def to_payoff(start: Exact) -> list[float]:
        return [between(start, min(max(start, piece.start), piece.stop)) for piece in problem.payoff]

    barriers = zip((problem.lower, problem.upper), problem.rebates, strict=True)
    ways = [] if problem.knock_in else to_payoff(problem.spot)
    for barrier, rebate in barriers:
        if barrier is not None and (problem.knock_in or rebate != 0):
            ways.append(
                between(problem.spot, barrier)
                + (min(to_payoff(barrier), default=0) if problem.knock_in else 0)
            )
    return min(ways, default=0)


def _deviations(rates: _Rates, start: float, stop: float, time: float) -> float:
    """Roughly how many standard deviations lie between two points, counting a climb against the drift."""
    width, length, climb = (stop - start) / _STEPS, 0.0, 0.0
    for i in range(_STEPS):
        drift, vol = rates(start + (i + 0.5) * width)
        length += abs(width) / max(vol, 1e-100)
        climb += 2 * max(-drift * width, 0) / max(vol * vol, 1e-200)
    return math.hypot(length / math.sqrt(time), math.sqrt(2 * climb))


def _furthest(rates: _Rates, start: float, time: float, deviations: float) -> float:
    """How far log X gets when the noise pushes it steadily by so many deviations: infinite if it runs off.

    A drift against the push does not slow it, but the climb against that drift is as unlikely in itself.
    """
    side, push, height = math.copysign(1, deviations), abs(deviations) / math.sqrt(time), 0.75 * deviations**2

    def pace(log: float) -> tuple[float, float]:
        """The speed, and the steepness of the climb."""
        drift, vol = rates(log)
        return max(side * drift, 0) + vol * push, 2 * max(-side * drift, 0) / max(vol * vol, 1e-300)

    here, elapsed, climbed = start, 0.0, 0.0
    first = speed = pace(here)[0]
    stride = min(speed * time / _STEPS, 1)
    for _ in range(20 * _STEPS):
        middle, climb = pace(here + side * stride / 2)
        if not (0.8 * speed < middle < 1.25 * speed and climb * stride < height / 4):
            stride /= 2
            continue
        share = min(1, (time - elapsed) * middle / stride)
        here, climbed = here + side * stride * share, climbed + climb * stride * share
        if share < 1 or climbed >= height:
            return here
        if middle > 1000 * first:
            break
        elapsed, speed = elapsed + stride / middle, middle * middle / speed
        stride = min(1.5 * stride, speed * time / 4)
    return side * math.inf


def _tidy(edge: float, spot: float) -> Exact:
    """A short rational at about exp(edge)."""
    place = math.floor((edge + math.log(min(abs(edge - spot), 1) / 200)) / math.log(2))
    return round(math.exp(edge - place * math.log(2))) * sp.Integer(2) ** place
