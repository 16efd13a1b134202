"""The last level that counts, a barrier far behind, and what they change: docs/bounds/lookbacks.md, X3."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import sympy as sp
from flint import acb, arb

from specfin.models.feller import Coefficients
from specfin.models.lyapunov import Lyapunov
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, log2, sharp
from specfin.pricing.reductions.far_cut import BOUND_BITS, NoCut, Paths, inside
from specfin.pricing.reductions.far_edge import Edge, far_edge
from specfin.pricing.reductions.localisation_bound import Region
from specfin.solutions.domain import Domain, Systems
from specfin.symbolic.symbols import x
from specfin.transforms.exit_bound import reaching

_GROWING = (1 + x**2) ** sp.Rational(9, 16)
_RECIPROCAL_INTEGRAL = 18  # at most, over the whole line
_LEAST_NATS = 8  # that an edge is sought for, however large an error would do
_FURTHEST = 1024  # e-folds of levels, at the least: a century at a volatility of 2 needs them
_NEAR = 3.0  # in e-folds of the distance: an end that serves as it is gets a barrier only as near as this


class Reach(NamedTuple):
    """The first level, the region whose edge is the last, and a ball round 0 for what they change."""

    start: Exact
    region: Region
    error: arb


@dataclass(frozen=True, kw_only=True)
class Excursions(Paths):
    """The paths that count for the levels from `level` on, on one `side`. With `bonds`, a hit pays a bond.

    With `by_parity`, the model's own bond stands in for the levels that are left out before a finite end.
    """

    side: int
    level: Exact
    bonds: bool
    by_parity: bool = False

    def reach(self, bits: float, relative: bool = False) -> Reach:
        """One with an error of about 2^-bits: if `relative`, times the chance to reach the first level."""
        try:
            return self._reach(bits * LN2, relative)
        except NoCut as failure:
            if (error := failure.args[0]).term == "payoff":
                extreme = "maximum" if self.side > 0 else "minimum"
                cause = f"under this model the {extreme} has no mean, or none that can be bounded"
                error = InputError(f"the value is infinite or unknown: {cause}", "claim")
            raise error from None

    def _reach(self, nats: float, relative: bool) -> Reach:
        side, end = self.side, self.limits[self.side > 0]
        ahead = self._ahead(nats, relative)
        nats += self.smallness * relative
        with precision(BOUND_BITS):
            span = abs(ball((end if decide.is_finite(end) else ahead.point) - self.level))
            weight = 4 * span + (tail := self._tail(ahead.point))
            last = 4 * span * self._share_of_bond(ahead.point) * int(self.bonds) + tail
            last = 2 * abs(ball(end - ahead.point)) if self._tapers else last
        behind = self._behind(max(_LEAST_NATS, nats + max(0, log2(weight) * LN2)))
        low, high = (behind.point if behind else self.limits[side < 0], ahead.point)[::side]
        domain = self.domain((low, high))
        with precision(BOUND_BITS):
            errors = self._errors(domain, {side: ahead} | ({-side: behind} if behind else {}))
            error = error_term("lookback.ahead", errors[side] * last)
            if behind:
                error += error_term("lookback.behind", errors[-side] * weight)
            start = self.level
            if start == self.limits[side < 0]:
                count = math.ceil(max(1, nats / LN2 + log2(span)))
                start = self._soon_passed(domain, ahead.point, count)
                error += error_term("lookback.first", ball(start - self.level) * arb(2) ** -count)
        return Reach(start, (low, high), error)

    def _soon_passed(self, domain: Domain, last: Exact, count: int) -> Exact:
        """From an end, a level that is more likely than not to be hit in each of `count` periods."""
        if decide.less(domain.least_rate, 0):
            raise InputError(f"spot must not be {self.level} where the rate can be negative", "spot")
        level, rate = last, ball(count / self.time)
        while True:
            level = (level + self.level) / 2
            lower, upper = (None, level)[:: self.side]
            passage = reaching(Domain(self.model, lower, upper), self.level, level, self.side > 0)
            if sharp(lambda: passage(Systems(acb(rate))).real, 8) > 0.69:  # noqa: B023
                return level

    @cached_property
    def _plain(self) -> Paths:
        """Those of a bond."""
        return Paths(self.model, self.spots, self.time, self.limits)

    @cached_property
    def _outgrown(self) -> sp.Expr:
        """A formula that outgrows what a hit pays, by a factor whose reciprocal is integrable."""
        if not self.bonds:
            return _GROWING
        half = self._plain._lyapunov.halves[self.side > 0]
        return _GROWING * sp.exp(half.last * half.zones[-1][2])

    @cached_property
    def _inner(self) -> Exact | None:
        """Where `_outgrown` starts to hold, if it does not everywhere."""
        is_zoned = self.bonds and not decide.is_finite(self.limits[self.side > 0])
        return self._plain._lyapunov.halves[self.side > 0].zones[-1][0] if is_zoned else None

    @property
    def _paid_inside(self) -> arb:
        """The most that a hit pays before that point, apart from its growth in time."""
        return self._plain._lyapunov.halves[self.side > 0].exponent(self._inner).exp()

    @cached_property
    def _lyapunov(self) -> Lyapunov:
        if decide.is_finite(self.limits[self.side > 0]):
            return self._plain._lyapunov
        return replace(self._plain, paid=(frozenset(), frozenset({self._outgrown}))[:: self.side])._lyapunov

    def _share_of_bond(self, point: Exact | arb) -> arb:
        """V₀ over V. The levels before an edge pay no more than a bond does."""
        with precision(BOUND_BITS):
            return self._plain._lyapunov.weight(self.side, point) / self._lyapunov.weight(self.side, point)

    def _tail(self, edge: Exact) -> arb:
        """The most that all levels past the edge are worth, where the Lyapunov function is 1."""
        if decide.is_finite(end := self.limits[self.side > 0]):
            return arb(0)
        inner = (
            self._inner
            if self._inner is not None and decide.compare(self._inner, edge) == self.side
            else edge
        )
        height = self._lyapunov.height(self._outgrown, *(inner, end)[:: self.side])
        if inner != edge:
            height = height.max(
                self._lyapunov.height(_GROWING, *(edge, inner)[:: self.side]) * self._paid_inside
            )
        growth = (
            max(arb(0), *(half.growth for half in self._plain._lyapunov.halves)) if self.bonds else arb(0)
        )
        return 2 * _RECIPROCAL_INTEGRAL * height * (growth * ball(self.time)).exp()

    @property
    def _tapers(self) -> bool:
        """Whether the levels that are left count ever less, as the edge nears a finite end."""
        return decide.is_finite(self.limits[self.side > 0]) and (self.by_parity or not self.bonds)

    def _ahead(self, nats: float, relative: bool) -> Edge:
        side, end, start = self.side, self.limits[self.side > 0], self._outermost(self.side)
        if relative and self.first is not None:
            start, nats = (start, nats + self.smallness) if self.way else (self.first, nats)

        def needed(point: arb) -> float:
            far = arb(2 * _RECIPROCAL_INTEGRAL)
            if self._inner is not None and side * (ball(self._inner) - point) > 0:
                far *= self._paid_inside
            if self.bonds:
                far += 4 * abs(point - ball(self.level)) * self._share_of_bond(point)
            weight = ball(end) - point if self._tapers else far
            return nats + log2(weight) * LN2 + self._height(side, point)

        nats += max(0, _LEAST_NATS - needed(ball(start)))
        if (edge := self._search(side, start, needed, 16 * abs(nats) + _FURTHEST)) is None:
            raise PrecisionError("the levels that count reach too far")
        return edge

    def _behind(self, nats: float) -> Edge | None:
        """None where the end itself serves. For bonds it must absorb, or have a finite speed measure."""
        side, whole = -self.side, Domain(self.model)
        end = whole.right if side > 0 else whole.left
        serves = whole.is_solved(side) and (not self.bonds or end.admits_start or end.absorbs)
        start = self._outermost(side)
        furthest = _NEAR if serves and not (self.bonds and end.absorbs) else 16 * nats  # Lemma X8 is dear
        edge = None
        if start != end.point:
            if serves and not whole.has_formulas:
                furthest = max(furthest, self._stepped(side, start) + 1)
            edge = self._search(side, start, lambda point: nats + self._height(side, point), furthest)
        if not (edge or serves):
            message = f"a lookback cannot be priced under this model: its end at {end.point} is too near"
            raise InputError(message, "claim")
        return edge

    def _height(self, side: int, point: arb) -> float:
        with precision(BOUND_BITS):
            return max(0, log2(self._lyapunov.weight(side, point)) * LN2)

    def _search(
        self, side: int, start: Exact, needed: Callable[[arb], float], furthest: float
    ) -> Edge | None:
        limit, start = self.limits[side > 0], inside(start, self.limits)
        return far_edge(Coefficients.of(self.model), side, start, float(self.time), needed, furthest, limit)
