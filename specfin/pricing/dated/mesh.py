"""The cells of a recursion. Floats size them, so a poor choice costs time and never a digit."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial, reduce
from itertools import pairwise

import sympy as sp
from flint import arb

from specfin.models.generator import Generator, Ratios, Singularity
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.errors import PrecisionError, shorten
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, log2
from specfin.numbers.sizes import is_expandable
from specfin.pricing.dated.expansion import taylor
from specfin.pricing.dated.rule import WINDOW, shape
from specfin.symbolic.suprema import modulus
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Payoff

MOST_CELLS = 1500
_PROBED = 12  # terms of a series, from which its radius is guessed
_LONGEST_PROBED = 40
_USUAL_GROWTH = 4.0
_LENIENCE = 0.04  # Cauchy's estimate overstates a term by about this power of e, for each degree
_STEEPEST = 4.0
_KEPT_NATS = 12
_RINGS = range(-6, 24)  # in quarters of an e-fold


@dataclass(frozen=True)
class Mesher:
    """For an error of 2^-`bits` in each step, given the shortest step that each generator takes."""

    shortest: Mapping[Generator, float]
    payoff: Payoff
    bits: int
    spread: float = 0.0
    growth: float = 0.0  # of the logarithm of a payment's transform, for each unit of |κ|

    @property
    def count(self) -> int:
        """Half the number of terms of a polynomial."""
        return (self.bits + int(self.spread) // 6) * 2 // 7 + 6  # a wide contour's terms cancel

    def knots(self, low: Exact, high: Exact, breaks: Iterable[Exact]) -> list[Exact]:
        """From `low` to `high`, through the breaks of the claim and of the coefficients."""
        own = (start for g in self.shortest for start, _, _ in g.branches(low, high))
        inside = (p for p in (*breaks, *own) if decide.less(low, p) and decide.less(p, high))
        knots = [low]
        for start, stop in pairwise(decide.ascending(decide.distinct([low, *inside, high]))):
            ratios = [(g.branches(start, stop)[0][2], time) for g, time in self.shortest.items()]
            curves = self._curves(start, stop)
            formulas = [*curves, *(formula for own, _ in ratios for formula in own)]
            widest = partial(self._widest, ratios, curves)
            # Cells of one ratio then share their panel.
            scales = all(g.scales for g in self.shortest) and decide.less(0, start)
            share = None
            while knots[-1] != stop:
                tick()
                width = share * knots[-1] if share else _width(knots[-1], stop, widest, formulas, scales)
                if scales and not any(curve.has(x) for curve in curves):
                    share = share or width / start
                knots.append(stop if decide.at_most(stop, knots[-1] + width) else knots[-1] + width)
                if len(knots) > MOST_CELLS:
                    raise PrecisionError(
                        f"the recursion would need over {MOST_CELLS:,} cells: its shortest step in time, "
                        f"{min(self.shortest.values()):.2g}, is too short for the range of the state"
                    )
        return knots

    def end_width(self, ends: Mapping[Generator, Singularity], end: Exact, side: int, most: Exact) -> Exact:
        """So short that the process soon leaves the cell, and that its few terms suffice."""
        with precision(128):
            width = log2(ball(most))
            for g, own in ends.items():
                tilt, _, inertia = (taylor(ratio, arb(0), arb(1), 2) for ratio in own.ratios)
                pull = ball(own.pull) / 2
                size = log2(self.shortest[g] * WINDOW * pull / (math.e * (self.bits * LN2 + 40) * inertia[0]))
                reach = min(_radius(ratio, arb(0), arb(2) ** math.floor(size)) for ratio in own.ratios)
                size = min(
                    size, size + reach - 1 - self.bits / self.count, log2(pull / 2 / (tilt[1] + 1e-300))
                )
                width = min(width, size / float(own.power))
            curves = [] if end == sp.oo else self._curves(*sorted((end, end - side * most), key=float))
            for curve in curves:
                reach = _radius(curve, ball(end), arb(2) ** math.floor(width))
                width = min(width, width + reach - 1 - self.bits / self.count / 2)
        if not math.isfinite(width):
            raise PrecisionError(f"the payoff has no power series at the end {shorten(end)}")
        return sp.Integer(2) ** math.floor(width)

    @cached_property
    def _singular_ends(self) -> list[arb]:
        ends = {g.end(side).point for g in self.shortest for side in (-1, 1) if not g.is_regular(side)}
        return [ball(end) for end in ends if decide.is_finite(end)]

    def _curves(self, start: Exact, stop: Exact) -> list[sp.Expr]:
        return [p.curve for p in self.payoff if decide.less(p.start, stop) and decide.less(start, p.stop)]

    def _widest(self, ratios: Sequence[tuple[Ratios, float]], curves: list[sp.Expr], point: arb) -> float:
        """log2 of the half-width at which the last Taylor term, times a node's weight, is small enough."""
        order, nats, found = 2 * self.count, self.bits * LN2 + 4 + min(self.spread / 12, 16), []
        a, _, last = shape(nats + 20 + self.spread, _USUAL_GROWTH)
        nodes = [complex(a, last * j / 6) for j in range(1, 5)]
        nodes[0] = complex(a, min(last / 6, math.sqrt(max(0, order / 2 - a * a))))  # the heaviest
        furthest = complex(*shape(nats + 20 + self.spread, _USUAL_GROWTH + self.growth)[::2])
        steepest = _STEEPEST * min(1 + self.spread / 256, 2)  # as `count` rises
        for own, time in ratios:
            if not ((inertia := taylor(own.inertia, point, arb(1), 1)[0]) > 0 and inertia.is_finite()):
                return -math.inf
            unit = (time / inertia).sqrt()
            lengths = {formula: _length(formula) for formula in (*own, *curves)}
            series = [
                taylor(formula, point, unit, lengths[formula] or _PROBED) for formula in (*own, *curves)
            ]
            endless = (terms for terms, f in zip(series, (*own, *curves), strict=True) if not lengths[f])
            if (radius := min(map(_radius_of, endless), default=math.inf)) == -math.inf:
                return radius
            if radius < math.inf:  # the first terms of a high power hide its branch point
                radius = min([radius, *(log2((point - end) / unit) for end in self._singular_ends)])
            near, factors = 2.0 ** min(500, -radius), (unit, unit**2, 1 / inertia)
            pairs = zip(series, factors, strict=False)
            sizes = [[min(abs(float(c * f)), 1e300) for c in terms] for terms, f in pairs]
            start = -math.log(max(c ** (1 / (j + 2)) for terms in sizes for j, c in enumerate(terms)))
            limits = [math.log(0.4 / (near + 1e-300)), _gentle(sizes[0], start, steepest)]
            middles = cache(partial(_middle, sizes, start))
            for node in nodes:
                size = min(_by_poles(sizes, node, near, order), _by_growth(middles, node, start, order))
                size -= ((node * node).real + nats) / order
                # A solution grows across the cell, and multiplies the error of another.
                limits.append(size - min(2 * a * math.exp(size), 5 * a) / order)
            if self.growth:  # the rule then reaches further, and the solutions must keep some digits there
                limits.append(_by_poles(sizes, furthest, near, order) - _KEPT_NATS / order)
            found.append(min(limits) / LN2 + log2(unit))
        return min(found)

    def spread_of(self, knots: Sequence[Exact]) -> float:
        """Half the range of the logarithm of the speed measure, which the contour has to make up for."""
        found = 0.0
        for generator, time in self.shortest.items():
            branches, scale, masses, lightest = generator.branches(knots[0], knots[-1]), 0.0, [], math.inf
            for low, high in pairwise(knots):
                own = next(own for _, stop, own in branches if decide.less(low, stop))
                centre, width = ball(low + high) / 2, ball(high - low)
                tilt, inertia = (taylor(f, centre, arb(1), 1)[0] * width for f in (own.tilt, own.inertia))
                masses.append(log2(inertia) * LN2 - scale - float(tilt) / 2)
                lightest = min(lightest, masses[-1] + max(0.0, log2(time / inertia / width) * LN2))
                scale += float(tilt)
            found = max(found, (max(masses) - lightest) / 2)
        return found


@lru_cache(maxsize=64)
def _length(formula: sp.Expr) -> int | None:
    """Of a short polynomial, whose first terms would suggest a pole."""
    degree = sp.degree(formula, x) if formula.is_polynomial(x) and is_expandable(formula) else math.inf
    return int(max(degree, 0)) + 1 if degree < _LONGEST_PROBED else None


def _by_poles(sizes: list[list[float]], node: complex, near: float, order: int) -> float:
    """The logarithm of the half-width at which a solution's last term is 1, with a pole at 1 / near."""
    push = sizes[0][0] / 2
    wave = push + cmath.sqrt(node * node + push * push + sizes[1][0])
    return -sum(math.log(abs(wave + j * near) / (j + 1)) for j in range(order)) / order


def _middle(sizes: list[list[float]], start: float, j: int) -> list[float]:
    """The sizes of the ratios in the middle of a ring round the centre."""
    inner = math.exp(start + (j - 1) / 4) if j > _RINGS[0] else 0
    return [_at(terms, (inner + math.exp(start + j / 4)) / 2) for terms in sizes]


def _by_growth(middles: Callable[[int], list[float]], node: complex, start: float, order: int) -> float:
    """The same by Cauchy's estimate, for coefficients that grow away from the centre."""
    best, growth, reach = -math.inf, 0.0, 0.0
    for j in _RINGS:
        size, (tilt, loss, inertia) = start + j / 4, middles(j)
        wave = tilt / 2 + math.sqrt(tilt * tilt / 4 + loss + abs(node * node) * inertia)
        growth, reach = growth + wave * (math.exp(size) - reach), math.exp(size)
        if size - growth / order < best:
            break
        best = size - growth / order
    return best + _LENIENCE


def _gentle(tilt: list[float], start: float, steepest: float) -> float:
    """The logarithm of a half-width over which the speed density keeps to a moderate range."""
    sizes = (start + j / 8 for j in range(24, -80, -1))
    return next((s for s in sizes if math.exp(s) * _at(tilt, 2 * math.exp(s)) < steepest), start - 10)


def _at(terms: list[float], reach: float) -> float:
    return reduce(lambda total, term: total * reach + term, reversed(terms))


def _width(
    start: Exact, stop: Exact, widest: Callable[[arb], float], formulas: list[sp.Expr], scales: bool
) -> Exact:
    """Of the cell from `start`: one that suits its centre, and on whose double the formulas are analytic."""
    edge, room = ball(start), log2(ball(stop - start))
    size = min(widest(edge) + 1, room + 1)
    size = size if math.isfinite(size) else room
    for _ in range(200):
        width = _rounded(size - log2(edge)) * start if scales else _rounded(size)
        half = ball(decide.least(width, stop - start)) / 2
        wanted = widest(edge + half) + 1
        if wanted > log2(2 * half) - 0.03 and all(
            modulus(f, edge + half, 2 * half).is_finite() for f in formulas if f.has(x)
        ):
            return width
        size = max(size - 1, wanted) if wanted < size - 0.03 else size - 0.5
    raise PrecisionError(f"the coefficients or the payoff are singular at or near x = {float(edge):g}")


def _rounded(size: float) -> Exact:
    """A number of five bits, just under 2^size."""
    grain = math.floor(size) - 4
    return math.floor(2 ** (size - grain)) * sp.Integer(2) ** grain


def _radius(formula: sp.Expr, point: arb, unit: arb) -> float:
    """log2 of a guess at the radius of convergence, in this unit."""
    return _radius_of(taylor(formula, point, unit, _PROBED))


def _radius_of(terms: list[arb]) -> float:
    sizes = [log2(term) for term in terms]
    if math.inf in sizes:
        return -math.inf
    early, late = max(sizes[4:8]), max(sizes[8:])
    if early == -math.inf or late == -math.inf:
        return math.inf
    return (early - late) / (sizes.index(late, 8) - sizes.index(early, 4))
