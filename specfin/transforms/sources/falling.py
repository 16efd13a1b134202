"""A polynomial's integral down a steep quadratic drift, by a series in 1/x.

Taylor steps would cross each e-fold of the drift. The series diverges, but its least term falls with them.
See docs/bounds/sources.md, Lemma S9.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, lru_cache
from itertools import count

import sympy as sp
from flint import acb, arb, ctx

from specfin.models.base import Model
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import complex_error_term
from specfin.numbers.exact import Exact, ball
from specfin.solutions.domain import Domain, Systems
from specfin.symbolic.symbols import x
from specfin.taylor.batch import current_batch
from specfin.transforms.sources.power_series import powers_of
from specfin.transforms.sources.tail import Fading

_LEAST_FOLDS = 300  # that the series must spare the steps
_MOST_GROWTH = 16  # e-folds by which its terms may rise, and its fluxes cancel
_SPARE_BITS = 64


@lru_cache(maxsize=64)
def _constants(model: Model) -> tuple[Exact, ...] | None:
    """(v, a, b, k), if G = v x² d²/dx² + (a x - b x²) d/dx - k x with b > 0 and k >= 0."""
    family = model.family
    spread, drift, killing = (powers_of(model, f) for f in (family.vol**2 / 2, family.drift, family.killing))
    if spread is None or drift is None or killing is None or family.left.point != 0:
        return None
    if set(spread) != {2} or not set(drift) <= {1, 2} or not set(killing) <= {1}:
        return None
    parts = spread.get(2), drift.get(1, 0), -drift.get(2, 0), killing.get(1, 0)
    v, a, b, k = (model.substitute(sp.sympify(part)) for part in parts)
    return (v, a, b, k) if decide.is_positive(b) and decide.is_nonnegative(k) else None


def span_of(domain: Domain, curve: sp.Expr, inner: Exact, outer: Exact) -> Fading:
    """The integral between two inner points."""
    if domain.has_formulas and curve.is_polynomial(x) and (found := _constants(domain.model)):
        v, _, b, _ = found
        if ball(b * (inner - outer) / v) > _LEAST_FOLDS:
            return Falling(domain, curve, inner, outer)
    return Fading(domain, curve, inner, outer)


class Falling(Fading):
    """The series from `inner` down to a cut, and steps from there on."""

    def by_own_steps(self, systems: Systems) -> acb:
        cut = self._cut(systems.s)
        if cut is None or not (upper := self.by_series(systems, cut)).is_finite():
            return super().by_own_steps(systems)
        return upper if cut == self.outer else upper + self._rest(cut).value(systems)

    def by_series(self, systems: Systems, cut: Exact) -> acb:
        """The integral from `cut` up to `inner`. The sum stops at about its least term, if not before."""
        small, ends = arb(2) ** -(ctx.prec + 2 * _MOST_GROWTH), (cut, self.inner)
        with precision(ctx.prec + _SPARE_BITS):
            points = list(map(ball, ends))
            logs, sums, largest = [p.log() for p in points], [[acb(0), acb(0)] for _ in ends], arb(0)
            reach, most = abs(logs[0]).max(abs(logs[1])), float(self._folds * points[0])
            for e, plain, logarithmic, left in self._terms(systems.s):
                for point, log, pair in zip(points, logs, sums, strict=True):
                    term, power = plain + logarithmic * log, point**e
                    pair[0] += term * power
                    pair[1] += (term * e + logarithmic) * power / point
                rest = ((abs(left[0]) + abs(left[1]) * reach) * points[0] ** e).abs_upper()
                largest = largest.max(rest)
                if e <= 0 and (rest <= small * largest or -e > most):
                    break
        low, high = (self.flux(systems, end, *pair) for end, pair in zip(ends, sums, strict=True))
        return high - low + complex_error_term("falling.rest", rest * self._mass(systems, cut))

    def _terms(self, s: acb) -> Iterator[tuple[int, acb, acb, tuple[acb, acb]]]:
        """(e, c, d) for each term (c + d log x) x^e of P, and the same two for what is left of the source."""
        v, a, b, k = map(ball, self._constants)
        given = self._coefficients
        plain, logarithmic = acb(ball(given[-1])), acb(0)
        for e in count(len(given) - 2, -1):
            if e % 16 == 0:
                tick()
            if e == self._resonant:
                c, d = acb(0), plain / b
            else:
                d = logarithmic / (b * e + k)
                c = (plain - b * d) / (b * e + k)
            pull = (v * (e - 1) + a) * e - s
            plain = pull * c + (v * (2 * e - 1) + a) * d + (ball(given[e]) if e >= 0 else 0)
            logarithmic = pull * d
            yield e, c, d, (plain, logarithmic)

    def _mass(self, systems: Systems, cut: Exact) -> arb:
        """An upper bound of ∫ |u| dm from `cut` up to `inner`, or infinity."""
        v, a, b, _ = map(ball, self._constants)
        low, u, real = ball(cut), self.solution(systems), systems.s.real
        rate = (2 * (-real).max(0) / b + low).upper()
        room = real + b * rate - v * (rate / low) ** 2 - (a - 2 * v).max(0) * rate / low
        if not room > 0:
            return arb.pos_inf()

        def edge(point: Exact) -> arb:
            size = abs(u(point, 1)) + abs(u(point)) * rate / ball(point) ** 2
            return (rate / low - rate / ball(point)).exp() * size / self.domain.solutions.scale(point)

        return (edge(cut) + edge(self.inner)) / room

    def _cut(self, s: acb) -> Exact | None:
        """About the lowest point from which the series serves. One that has its steps already is kept."""
        v, a, b, _ = map(float, self._constants)
        size = batch.largest if (batch := current_batch()) else float(s.abs_upper())
        least = max(1.5 * ctx.prec * v + 4 * math.sqrt(size * v) + 2 * abs(a), size / _MOST_GROWTH) / b
        if not float(self.inner) - max(least, float(self.outer)) > _LEAST_FOLDS * v / b:
            return None
        if not any(least <= float(cut) < 2 * least for cut in self._cuts):
            grain = sp.Integer(2) ** math.floor(math.log2(least) - 3)
            self._cuts.append(math.ceil(1.2 * least / float(grain)) * grain)
        cut = decide.greatest(self.outer, min(cut for cut in self._cuts if least <= float(cut)))
        return cut if decide.less(cut, self.inner) else None

    @cached_property
    def _cuts(self) -> list[Exact]:
        return []

    @cached_property
    def _rest(self) -> Callable[[Exact], Fading]:
        return cache(lambda cut: Fading(self.domain, self.curve, cut, self.outer))

    @cached_property
    def _constants(self) -> tuple[Exact, ...]:
        return _constants(self.domain.model) or ()

    @property
    def _folds(self) -> arb:
        """Those of the drift, for each unit of x."""
        return ball(self._constants[2]) / ball(self._constants[0])

    @cached_property
    def _coefficients(self) -> list[Exact]:
        return sp.Poly(self.domain.model.substitute(self.curve), x).all_coeffs()[::-1]

    @cached_property
    def _resonant(self) -> int | None:
        """The power of x that the drift and the killing together leave alone, if it is whole."""
        *_, b, k = self._constants
        return -decide.floor(k / b) if decide.is_integer(k / b) else None
