"""The integral of a payoff out to an end: a span, and a bound for the rest."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from itertools import pairwise

import sympy as sp
from flint import acb, arb, ctx

from specfin.models.base import Model
from specfin.models.family import Family
from specfin.numbers import decide
from specfin.numbers.balls import imaginary
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import complex_error_term
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball, rational, scalar
from specfin.numbers.loop import log2
from specfin.numbers.substitution import substitute
from specfin.solutions.domain import Domain, Systems
from specfin.solutions.ends import free_distance, start_at
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.growth import TailRegion, Unbounded, remote
from specfin.symbolic.symbols import x
from specfin.taylor.batch import current_batch
from specfin.transforms.majorant import KPlane
from specfin.transforms.sources.span import NORM_BITS, Integral, Span

_NEAR_POINT, _MOST_POINTS = -8, 300
_LEAP = 1.45  # the most by which a truncation point lengthens the way
_ROUGH_BITS = 40  # enough for a value that only steers
_FADED = 1.5  # e-folds for each bit: twice what a tail needs
_KILLED = 3  # the same along the drift, where a tail needs more values of u


def square_norm_beyond(domain: Domain, curve: sp.Expr, edge: Exact, end: Exact) -> arb:
    """An upper bound of ∫ curve² dm from `edge` out to `end`, or infinity."""
    model, side = domain.model, decide.compare(end, edge)
    found = _by_density(model, curve, edge, end) if domain.has_formulas else arb.pos_inf()
    if found.is_finite() or (start := start_at(model, side)) is None:
        return found
    with precision(NORM_BITS), suppress(Unbounded):
        if decide.equal(reach := free_distance(model, side, edge), side * (end - edge)):
            power, size = start.envelope(curve, reach, start.operator.least_power / 2)
            if (mass := start.operator.mass(2 * power, reach)).is_finite():
                return (size * size * mass / domain.solutions.scale(edge)).abs_upper()
    return found


def _by_density(model: Model, curve: sp.Expr, edge: Exact, end: Exact) -> arb:
    with precision(NORM_BITS):
        density = model.family.speed_density
        with suppress(Unbounded):
            return TailRegion(edge, end, model.values()).integral(curve**2 * density)
        with suppress(Unbounded):
            if decide.is_finite(end) and _vanishes(curve, end):  # an envelope cannot see that terms cancel
                far = TailRegion(edge, end, model.values())
                return far.span(curve.diff(x)).abs_upper() ** 2 * far.integral((x - end) ** 2 * density)
        return arb.pos_inf()


@lru_cache(maxsize=256)
def _vanishes(curve: sp.Expr, point: Exact) -> bool:
    """A finite ball shows that substitution has not met 0 times a pole."""
    is_finite = acb(compile_function(curve, (x,))(scalar(point))).is_finite()
    return bool(is_finite and decide.is_zero(substitute(curve, {x: point})))


@lru_cache(maxsize=256)
def square_integrable(model: Model, curve: sp.Expr, end: Exact, side: int) -> bool:
    """Whether `curve` is proved square-integrable near an end."""
    if Domain(model).has_formulas and _by_density(model, curve, remote(end, side), end).is_finite():
        return True
    if (start := start_at(model, side)) is None:
        return False
    limit = start.operator.least_power / 2
    return (power := start.power_of(curve, limit)) is not None and decide.less(limit, power)


def truncation_point(domain: Domain, inner: Exact, end: Exact, n: float) -> Exact:
    """The n-th of some short numbers that lead from `inner` out to `end`, ever faster."""
    if decide.is_finite(end):
        halvings = 1 + n / 2 + (n / 32) ** 3 if n >= 0 else 2 ** (n / 2)
        with precision(10 + max(0, int(-n / 2))):
            return end + rational(ball(inner - end) * arb(2) ** -halvings)
    with precision(NORM_BITS):
        vol = domain.evaluate(domain.family.vol, inner).abs_upper()
        stride = (vol if vol > 0 else arb(1)) * arb(2) ** (n / 2 - 5 + (max(n, 0) / 48) ** 4)
        bits = 8 + max(0, int(log2(abs(ball(inner)) / stride + 1)))
    with precision(bits + 2):
        return rational(ball(inner) + (stride if end == sp.oo else -stride))


class Tail(Integral):
    """docs/bounds/sources.md, Lemma S3. The edge moves out until what lies beyond it cannot matter."""

    def value(self, systems: Systems) -> acb:
        if (bits := self.accuracy(systems)) <= 0:
            return acb("nan")
        # A value that only steers is far from the contour, and must not push the nodes' edge out.
        is_single = current_batch() is None
        is_rough = is_single and ctx.prec <= KPlane.bits
        u, (last, spans) = self.solution(systems), self._paths.get((is_single, is_rough), (self._first, []))
        size = (abs(u(self.inner)) + abs(u(self.inner, 1)) * self._stride) * self._mass
        wanted = (size * arb(2) ** -(min(bits, _ROUGH_BITS) if is_rough else bits)).mid()
        if not wanted.is_finite():  # the slope has lost all its bits, though the value has not
            return acb("nan")
        for n in self._climb(last):
            span, beyond, potential = self._truncation(n)
            if not beyond.is_finite():
                continue
            sharp = self.sharpened(systems, span.outer, bits)
            square = arb(0) if span.outer == self.outer else self._square_beyond(sharp, span.outer, potential)
            if square is None:
                return acb("nan")
            error = (square * beyond).abs_upper().sqrt().upper()
            if wanted < error < arb.pos_inf() and not self.domain.own_end(self.outer):
                error = self._by_stretches(systems, n, bits, wanted)
            if error <= wanted or span.outer == self.outer:
                if not spans or span.outer != spans[-1].outer:
                    spans.append(replace(span, inner=spans[-1].outer) if spans else span)
                self._paths[is_single, is_rough] = n, spans
                return spans[-1].across(sharp, spans, bits) + complex_error_term("source.beyond_edge", error)
        raise PrecisionError("the payoff's integral against the solution converges too slowly")

    def _by_stretches(self, systems: Systems, first: float, bits: int, wanted: arb) -> arb:
        """The same bound on one stretch after another, for m that rises as u falls. It may be infinite."""
        total = arb(0)
        for n, following in pairwise(self._climb(first)):
            span, beyond, potential = self._truncation(n)
            if span.outer == self.outer:
                return total
            square = self._square_beyond(self.sharpened(systems, span.outer, bits), span.outer, potential)
            if square is None:
                break
            if (whole := (total + (square * beyond).abs_upper().sqrt()).upper()) <= wanted:
                return whole
            total = (total + (square * self._norm_between(n, following)).abs_upper().sqrt()).upper()
            if not total <= wanted:
                break
        return arb.pos_inf()

    @cached_property
    def _norm_between(self) -> Callable[[float, float], arb]:
        def square_norm(n: float, following: float) -> arb:
            inner, outer = self._edge(n), self._edge(following)
            return arb(0) if inner == outer else Span(self.domain, self.curve, inner, outer).square_norm

        return cache(square_norm)

    def starts_within(self, distance: float) -> bool:
        """Whether the bound for the rest is finite within about a Liouville distance of `inner`."""
        for n in range(0, _MOST_POINTS, 2):
            span, beyond, _ = self._truncation(n)
            if beyond.is_finite() or self._way(span.outer) > distance:
                return bool(beyond.is_finite() and (n == 0 or self._way(span.outer) < 2 * distance))
        return False

    @cached_property
    def square_norm(self) -> arb:
        for n in range(0, _MOST_POINTS, 2):
            span, beyond, _ = self._truncation(n)
            if beyond.is_finite() and beyond <= 256 * span.square_norm:
                return span.square_norm + beyond
        raise PrecisionError("the payoff's norm converges too slowly")

    @cached_property
    def _paths(self) -> dict[tuple[bool, bool], tuple[float, list[Span]]]:
        """The last truncation point reached and the spans that lead there, for each kind of value."""
        return {}

    @cached_property
    def _end(self) -> Exact:
        """The end of the state space on the side of `outer`."""
        family = self.domain.model.family
        return (family.right if self.side > 0 else family.left).point

    @cached_property
    def _first(self) -> float:
        """A truncation point so near that the drift has few e-folds up to it."""
        n = _NEAR_POINT if decide.is_finite(self._end) else 0
        with precision(NORM_BITS):
            tilt = self.domain.evaluate(_tilt(self.domain.family), self.inner)
            folds = log2(tilt * ball(self._edge(n) - self.inner))
        return n - 2 * math.ceil(max(0, folds - 3))

    def _edge(self, n: float) -> Exact:
        edge = truncation_point(self.domain, self.inner, self._end, n)
        return (decide.least if self.side > 0 else decide.greatest)(self.outer, edge)

    def _climb(self, n: float) -> Iterator[float]:
        """Truncation points from n on, with more between them where the Liouville distance would leap."""
        while n < _MOST_POINTS:
            tick()
            yield n
            rise, most = 2.0, _LEAP * self._way(self._edge(n)) + 4 * self._way(self._edge(self._first))
            while rise > 1 / 16 and self._way(self._edge(n + rise)) > most:
                rise /= 2
            n += rise

    def _way(self, edge: Exact) -> arb:
        with precision(NORM_BITS):
            return self.domain.solutions.distance(*(self.inner, edge)[:: self.side])

    @cached_property
    def _stride(self) -> arb:
        with precision(NORM_BITS):
            return abs(ball(self._edge(self._first) - self.inner))

    @cached_property
    def _truncations(self) -> dict[float, tuple[Span, arb, arb]]:
        return {}

    @cached_property
    def _mass(self) -> arb:
        """About ∫ |curve| dm up to the first point. It sets the scale of the error, and is no bound."""
        span = self._truncation(self._first)[0]
        with precision(NORM_BITS):
            density = self.domain.evaluate(self.domain.family.speed_density, self.inner)
            return (span.square_norm * density * self._stride).sqrt().mid() / 256

    def _truncation(self, n: float) -> tuple[Span, arb, arb]:
        """The span to an edge; and beyond it, the payoff's square norm and the least Liouville potential."""
        if n not in self._truncations:
            model, edge, potential = self.domain.model, self._edge(n), arb.neg_inf()
            if self.domain.own_end(self.outer):
                beyond = square_norm_beyond(self.domain, self.curve, edge, self.outer)
            else:
                beyond = arb(0) if edge == self.outer else replace(self._whole, inner=edge).square_norm
            with precision(NORM_BITS), suppress(Unbounded):
                if decide.is_infinite(self.outer) and not _may_jump(model.family):
                    far = TailRegion(edge, self.outer, model.values())
                    far.span(model.family.vol / x)  # the lemma needs vol = O(x)
                    potential = far.least(_potential(model.family))
            self._truncations[n] = replace(self._whole, outer=edge), beyond, potential
        return self._truncations[n]

    @property
    def _whole(self) -> Span:
        return Span(self.domain, self.curve, self.inner, self.outer)

    def _square_beyond(self, systems: Systems, edge: Exact, potential: arb) -> arb | None:
        """An upper bound of ∫ |u|² dm beyond an edge, or None if u there calls for more precision."""
        u, s, family = self.solution(systems), systems.s, self.domain.family
        value, slope = u(edge), u(edge, 1)
        if not value.is_finite() or not slope.is_finite() or value.contains(0):
            return None
        slope += value * self.domain.evaluate(_tilt(family), edge)
        flow = -self.side * value.conjugate() * slope / self.domain.solutions.scale(edge)
        bound = arb.pos_inf() if s.imag.contains(0) else (imaginary(flow) / s.imag).abs_upper()
        if potential + s.real > 0:
            bound = min(bound, (flow.real / (potential + s.real)).abs_upper())
        return bound


class Fading(Span):
    """A span that is taken as a tail where the integrand dies away long before its outer end."""

    def by_own_steps(self, systems: Systems) -> acb:
        if not self.domain.has_formulas or systems.s.imag.contains(0) or self.taylor.ready(systems.s):
            return super().by_own_steps(systems)
        fades = self.fades(systems.s) or self._is_killed(systems)
        return self._tail.value(systems) if fades else super().by_own_steps(systems)

    def fades(self, s: acb) -> bool:
        distance, climb = self._decay
        return bool(distance * s.sqrt().real + climb > _FADED * ctx.prec)

    def _is_killed(self, systems: Systems) -> bool:
        """Whether killing makes u m die away even along the drift."""
        if self.domain.family.killing == 0 or not self._decay[1] < 0:
            return False
        u = self.solution(systems)
        near, far = (log2(abs(u(point)) + abs(u(point, 1))) for point in (self.inner, self.outer))
        return bool((near - far) * math.log(2) + 2 * self._decay[1] > _KILLED * ctx.prec)

    @cached_property
    def _decay(self) -> tuple[arb, arb]:
        """The Liouville distance, and the e-folds by which the drift holds the process back at least."""
        with precision(NORM_BITS):
            solutions = self.domain.solutions
            climb = log2(solutions.scale(self.outer) / solutions.scale(self.inner)) * math.log(2)
            return solutions.distance(*(self.inner, self.outer)[:: self.side]), arb(climb / 2)

    @cached_property
    def _tail(self) -> Tail:
        return Tail(self.domain, self.curve, self.inner, self.outer)


@lru_cache(maxsize=64)
def _tilt(family: Family) -> sp.Expr:
    return family.drift / family.vol**2


def _may_jump(family: Family) -> bool:
    """Whether the tilt may jump, which would put a point mass in the potential."""
    return bool(_tilt(family).has(sp.Piecewise) or _potential(family).has(sp.DiracDelta))


@lru_cache(maxsize=64)
def _potential(family: Family) -> sp.Expr:
    tilt = _tilt(family)
    return sp.expand(
        family.killing + sp.S.Half * family.vol**2 * (sp.diff(tilt, x) + tilt**2), power_exp=False
    )
