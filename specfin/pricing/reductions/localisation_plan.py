"""Whether localisation pays, and to which region. Floats decide; balls then bound the change."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import sympy as sp
from flint import acb

from specfin.claims.problem import Problem, Setting, nearest
from specfin.inversion.contour.vertical import is_swept
from specfin.numbers.context import precision
from specfin.numbers.decide import compare, greatest, least, less
from specfin.numbers.exact import Exact, ball
from specfin.pricing.reductions.localisation_bound import Region, is_inner, is_provable, is_within
from specfin.solutions.domain import Domain
from specfin.solutions.lengths import argument_sizes, series_of
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x
from specfin.transforms.sources.affine import Factorial

_STEPS = 12
_WIDEST = 1e4  # in log X: an edge further out would be an exact number of unwieldy length
# Localisation pays once a hypergeometric series has this many terms for each bit of the answer.
_TERMS_PER_BIT = 4
_VAST = 100  # times as many
# Under a drift of more e-folds than the first, Taylor steps cost as much for each as so many terms do.
_STRONG_DRIFT, _TERMS_PER_FOLD = 150, 3
# With more e-folds at a tiny price's saddle point, Taylor steps take longer than steepest descent.
_MOST_FOLDS = 5000

_Rates = Callable[[float], tuple[float, float]]


def is_worthwhile(problem: Problem, bits: int) -> bool:
    """Whether the problem's own functions are costly or a point is remote, and localisation is provable."""
    return _is_costly(problem, bits) and is_provable(problem)


def worthwhile(problems: Sequence[Problem], bits: int) -> list[int]:
    """The places of those that are. Spots between two that agree go with them."""
    alike: dict[tuple[Setting, object], dict[Exact, Problem]] = {}
    for problem in problems:
        alike.setdefault((problem.setting, problem.payoff), {})[problem.spot] = problem
    cheap: set[object] = set()

    def is_costly(problem: Problem) -> bool:
        """What is cheap stays so at later times, and between the same points."""
        points = sorted(_points(problem), key=float)
        if not problem.model.family.left.euler:  # near such an end, an inner point may cost the most
            del points[1:-1]
        outline = problem.model, problem.lower, problem.upper, problem.spot, *points
        if outline not in cheap and not _is_costly(problem, bits):
            cheap.add(outline)
        return outline not in cheap

    costly: dict[object, bool] = {}
    for key, by_spot in sorted(alike.items(), key=lambda item: float(item[0][0].time)):
        outer = {is_costly(by_spot[spot]) for spot in {least(*by_spot), greatest(*by_spot)}}
        for spot, problem in by_spot.items():
            costly[key, spot] = True in outer if len(outer) == 1 else is_costly(problem)
    return [i for i, p in enumerate(problems) if costly[(p.setting, p.payoff), p.spot] and is_provable(p)]


def is_vast(problem: Problem, bits: int) -> bool:
    """Whether the model's series at the spot is so long that even a rough localisation would pay."""
    if problem.model.family.left.point != 0 or problem.spot == 0 or not series_of(problem.model.family):
        return False
    return _terms(problem, bits)[problem.spot] > _VAST * _TERMS_PER_BIT * bits


def _is_costly(problem: Problem, bits: int) -> bool:
    family = problem.model.family
    if not Domain(problem.model).has_formulas:
        return False
    if family.left.point != 0 or problem.spot == 0 or not series_of(family):
        return False
    if is_swept(Domain(problem.model, problem.lower, problem.upper)):  # it has contours of its own
        return False
    return any(_costly_sides(problem, bits))


def _points(problem: Problem) -> set[Exact]:
    """The spot, the barriers and the strikes."""
    points = {problem.lower, problem.upper, *(end for p in problem.payoff for end in (p.start, p.stop))}
    return {problem.spot, *filter(is_inner, points)}


def _terms(problem: Problem, bits: int) -> dict[Exact, float]:
    """How long the model's series is at each of the problem's points."""
    domain, node = Domain(problem.model), acb(0, bits / float(problem.time))

    def length(point: Exact) -> float:
        a, b, z = argument_sizes(domain, point, node)
        # The terms of 1F1(a; b; z) peak where n (b + n) = z (a + n), and U has to pass n = b.
        peak = z - b + math.hypot(z - b, 2 * math.sqrt(a * z))
        return math.inf if math.isnan(peak) else max(peak, b)

    def is_asymptotic(point: Exact) -> bool:
        """Whether a point is so near an Euler end that the series in 1 / z is short, and needs no steps."""
        if not (domain.family.left.euler and all(p.curve.is_polynomial() for p in problem.payoff)):
            return False
        a, b, z = argument_sizes(domain, point, node)
        return z > 100 * bits + (a + b) * (a + b)

    return {
        point: length(point)
        for point in _points(problem)
        if point == problem.spot or not is_asymptotic(point)
    }


def _costly_sides(problem: Problem, bits: int) -> tuple[bool, bool]:
    """Whether an edge below the spot, and one above it, would shut out something costly."""
    terms, spot, most = _terms(problem, bits), problem.spot, _TERMS_PER_BIT * bits
    if terms.pop(spot) > most:
        return True, True
    distance, far = Domain(problem.model).solutions.distance, 3 * math.sqrt(bits * float(problem.time))
    costly = [point for point, length in terms.items() if length > most or distance(spot, point) > far]
    return any(less(point, spot) for point in costly), any(less(spot, point) for point in costly)


def choose_region(
    problems: Sequence[Problem], bits: int, more: int = 0, closed: bool = False
) -> Region | None:
    """For problems that differ in payments only: one that is left with a chance of 2^-bits of each price.

    `more` bits widen it. On a side where the process can reach an end, that end is the region's edge.
    A `closed` region has an edge on each side where it can, and any other only where that shuts out a cost.
    """
    first = problems[0]
    with precision(53):
        rates, spot, time = _log_rates(Domain(first.model)), _log(first.spot), float(first.time)
        way = max(_way(problem, rates) for problem in problems)
        deviations = math.sqrt(2 * math.log(2) * (bits + more + 8) + 1.15 * way * way)
        # A curve takes steps anyway, so a later round keeps the edges that a shorter series would give up.
        judged = bits // 2 if any(q.curve != 0 for p in problems for q in p.payoff) else bits
        sides = (_costly_sides(problem, some) for problem in problems for some in {bits, judged})
        below, above = map(any, zip(*sides, strict=True))
        # A curve's series at 0 is slow beside steps, which an upper edge brings anyway.
        below |= above and any(
            q.start == 0 and not q.curve.is_polynomial(x) for p in problems for q in p.payoff
        )
        edges = [
            _furthest(rates, spot, time, side * deviations) if fenced or closed else side * math.inf
            for side, fenced in ((-1, below), (1, above))
        ]
    if not all(problem.payoff or any(problem.rebates) for problem in problems):
        edges[0] = -math.inf  # only absorption pays, and an upper edge can only stand in for a barrier
        if first.upper is None or _log(first.upper) < edges[1]:
            return None
    whole, region = [sp.S.Zero, sp.oo], []
    for i, (side, edge, barrier) in enumerate(zip((-1, 1), edges, (first.lower, first.upper), strict=True)):
        if barrier is not None and not first.knock_in:
            whole[i] = barrier  # nothing happens beyond a barrier that knocks out
        gains = 0 < abs(edge - spot) < _WIDEST and (
            not is_inner(whole[i]) or side * (_log(whole[i]) - spot) > 1.1 * abs(edge - spot)
        )
        point = _tidy(edge, spot) if gains else whole[i]
        # Floats placed it, so check that it is on its own side of the spot, and inside the state space.
        is_placed = compare(point, first.spot) == side and less(point, first.model.family.right.point)
        region.append(point if is_placed else whole[i])
    if region[0] == 0 and first.upper is None and first.model.family.left.euler:
        return None  # an upper edge would cost the end its sharp bound
    if region == whole or (not closed and _is_idle(problems, region)):
        return None
    with precision(53):
        if all(map(is_inner, region)):
            width = float(Domain(first.model).solutions.distance(*region))
            if width * way / math.sqrt(2 * time) > _MOST_FOLDS:
                return None
        folds = sum(_folds(rates, spot, _log(edge)) for edge in region if is_inner(edge))
        if _are_steps_dearer(first, bits, more, folds):
            return None
    return region[0], region[1]


def _are_steps_dearer(problem: Problem, bits: int, more: int, folds: float) -> bool:
    """Whether steps through so many e-folds of the drift cost more than the model's own series.

    A first region is given up only for twice the gain, and only if its payoff too is integrated by steps.
    Any gain will do for a knock-in from below with a factorial series: it needs no steps, and is quick.
    """
    if not more and (problem.model.family.affine_drift is not None or not problem.payoff):
        return False
    curves = [piece.constant + piece.slope * x + piece.curve for piece in problem.payoff]
    is_quick = problem.knock_in and problem.lower is None
    if not (more or (is_quick and all(Factorial.applies(problem.model, curve) for curve in curves))):
        folds /= 2
    return folds > _STRONG_DRIFT and max(_terms(problem, bits).values()) < _TERMS_PER_FOLD * folds


def _is_idle(problems: Sequence[Problem], region: list[Exact]) -> bool:
    """Whether a region with an open side holds every barrier and strike: it needs the same functions then."""
    marks = [mark for p in problems for q in p.payoff for mark in (q.start, q.stop)]
    inner = filter(is_inner, (problems[0].lower, problems[0].upper, *marks))
    return not all(map(is_inner, region)) and all(is_within(mark, region) for mark in inner)


def _log(point: Exact) -> float:
    return float(ball(point).log())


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
        return [between(start, nearest(piece, start)) for piece in problem.payoff]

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


def _folds(rates: _Rates, start: float, stop: float) -> float:
    """Roughly by how many e-folds the drift changes the scale density between two points."""
    width = (stop - start) / _STEPS
    pairs = (rates(start + (i + 0.5) * width) for i in range(_STEPS))
    return sum(2 * abs(drift * width) / max(vol * vol, 1e-200) for drift, vol in pairs)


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
