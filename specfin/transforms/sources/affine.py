"""The resolvent of powers times exponentials, where an equation's coefficients are affine in x.

It is a factorial series in s, which needs no special function. See docs/bounds/sources.md, Lemma S7.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp
from flint import acb, arb, arb_series, ctx

from specfin.models.base import Model
from specfin.models.family import Family
from specfin.numbers import decide
from specfin.numbers.context import foresee_memory, precision, tick
from specfin.numbers.error_terms import complex_error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import log2
from specfin.solutions.domain import Domain, Systems
from specfin.symbolic.lines import as_line
from specfin.symbolic.symbols import x
from specfin.transforms.sources.moment import exponential_terms
from specfin.transforms.sources.products import factor, products
from specfin.transforms.sources.span import NORM_BITS, Sharpener

_SLOWEST = 0.6  # the largest |eta|, by which the coefficients fall
_SHARES = (0.85, 0.6, 0.35, 0.15, 0.05, 0.01, 0.001)  # of the radius of convergence, for Cauchy's estimate
_MOST_TERMS_PER_BIT = 6
_MOST_GROWTH = 250  # bits: it comes from heavy killing, under which a few Taylor steps reach far enough
_HIGHEST_POWER = 12


@lru_cache(maxsize=64)
def _constants(family: Family) -> tuple[sp.Expr, ...] | None:
    """(v, b, gamma, rho), if G = v x d²/dx² + (b v - kappa x) d/dx - c x and the origin does not absorb."""
    if (drift := as_line(family.drift)) is None:
        return None
    v, level, kappa, c = family.vol**2 / (2 * x), drift[0], -drift[1], family.killing / x
    if not all(decide.is_positive(part) and not part.has(x) for part in (v, level, c)):
        return None
    if (family.left.point, family.right.point) != (0, sp.oo) or family.left.absorbs:
        return None
    gamma = sp.sqrt(kappa**2 + 4 * v * c)
    return v, level / v, gamma, 2 * c / (gamma + kappa)


@dataclass(frozen=True)
class Factorial:
    """P and P' at `point`, for the P with (s - G) P = curve that meets the conditions at both ends."""

    model: Model
    curve: sp.Expr
    point: Exact

    @staticmethod
    @lru_cache(maxsize=256)
    def applies(model: Model, curve: sp.Expr) -> bool:
        if _constants(model.family) is None or not (terms := exponential_terms(curve)):
            return False
        if not all(power.is_Integer and power <= _HIGHEST_POWER for _, power, _ in terms):
            return False
        with precision(NORM_BITS):
            return bool(_Mean(Factorial(model, curve, sp.S.One)).eta < _SLOWEST)

    def value(self, systems: Systems) -> tuple[acb, acb] | None:
        def size(found: Systems) -> arb:
            pair = found[_Sum(self)]
            return arb(0) if pair is None else abs(pair[0]) + abs(pair[1]) * ball(self.point)

        return self._sharpener(systems, size, ctx.prec)[_Sum(self)]

    def particular(self, s: acb, bits: int | None = None) -> tuple[acb, acb] | None:
        """The sum stops where its tail is below 2^-bits of the largest term. None if that is too far on."""
        if not self._known or self._known[0].bits < ctx.prec:
            with precision(ctx.prec + ctx.prec // 4 + 32):  # the next node may ask for more
                self._known[:] = [_Mean(self)]
        mean, small = self._known[0], arb(2) ** -(ctx.prec if bits is None else bits)
        (radius, most, steepest), a = mean.circle, (s + mean.bottom) / mean.gamma
        line = factor(a)

        def ratio(t: arb) -> arb:
            return 1 / (radius * line(t).abs_lower())

        weight, value, slope, largest = 1 / (a * mean.gamma), acb(0), acb(0), arb(0)
        n, check, longest = 0, 4, _MOST_TERMS_PER_BIT * (ctx.prec + mean.growth)
        while n < longest and mean.growth < _MOST_GROWTH and weight.is_finite():
            for level, rise in mean.coefficients(n, check):
                term, n = weight * level, n + 1
                value, slope, weight = value + term, slope + weight * rise, weight * n / (a + n)
                if n < 4 or n == check:
                    largest = largest.max(term.abs_upper())
            tick()
            size, check = weight.abs_upper() / radius**n, n + 4 + n // 8
            if (room := largest * small / (most * size)) > 1:
                if (tail := products(ratio, n + 1, 64 * room)).is_finite():
                    return (
                        value + complex_error_term("factorial.value", size * tail * most),
                        slope + complex_error_term("factorial.slope", size * tail * steepest),
                    )
                if room > 2**32 and abs(a) > ctx.prec:  # the terms rise again near n = |a|
                    break
                check = 2 * n
        return None

    @cached_property
    def _known(self) -> list[_Mean]:
        return []

    @cached_property
    def _sharpener(self) -> Sharpener:
        return Sharpener()


@dataclass(frozen=True)
class _Sum:
    """A series at the fundamental systems' own precision. Far from the origin its terms cancel."""

    series: Factorial

    def value(self, systems: Systems) -> tuple[acb, acb] | None:
        return self.series.particular(systems.s)


class _Mean:
    """exp(bottom t) E[discount curve(X_t)] and its slope at a point, in powers of y = 1 - exp(-gamma t)."""

    def __init__(self, series: Factorial) -> None:
        self.series, self.bits, self._rows = series, ctx.prec, list[tuple[arb, arb]]()
        self._measure()
        self.eta = max(eta.abs_upper() for *_, eta in self._terms)

    def _measure(self) -> None:
        series = self.series
        v, self.b, self.gamma, self.rho = map(
            Domain(series.model).evaluate, _constants(series.model.family) or ()
        )
        self.h, self.x, self.bottom = v / self.gamma, ball(series.point), self.b * v * self.rho
        self._terms = [
            (ball(c), int(power), ball(rate), (ball(rate) - self.rho) * self.h)
            for c, power, rate in exponential_terms(series.curve) or ()
        ]

    def _at(self, y: Any) -> tuple[Any, Any]:
        """The series at y = `arb_series([0, 1])`. At a number, majorants of it: docs/bounds/sources.md."""
        is_series, value, slope = isinstance(y, arb_series), 0, 0
        for c, power, rate, eta in self._terms:
            pull = eta * (1 + eta) / self.h
            if is_series:
                g, rest, fall, front = 1 + eta * y, 1 - y, -rate, self._front(eta) * c
            else:
                g, rest, fall, pull = 1 - abs(eta) * y, 1 + y, abs(rate), abs(pull)
                front = (pull * self.x * y / g - self.b * g.log()).exp() * abs(c)
            front *= (-rate * self.x).exp()
            for k in range(power + 1):
                tick()
                part = front * (math.comb(power, k) * (self.b + k).rising(power - k))
                for top, bottom in [(self.h * y, g)] * (power - k) + [(rest, g), (1, g)] * k:
                    part = part * top / bottom
                level = part * self.x**k
                value += level
                slope += level * y / g * pull + level * fall + part * (k * self.x ** max(k - 1, 0))
        return value, slope

    def _front(self, eta: arb) -> arb_series:
        """g^-b exp(x eta (1 + eta) y / (h g)) for g = 1 + eta y, by Laguerre's recurrence."""
        with precision(_unstable_bits()):
            terms, square, pull = [arb(0), arb(1)], eta * eta, self.x * eta * (1 + eta) / self.h
            for n in range(ctx.cap - 1):
                tick()
                shape = self.b + n
                term = (pull - eta * (shape + n)) * terms[-1] - square * (shape - 1) * terms[-2]
                terms.append(term / (n + 1))
        return arb_series([+term for term in terms[1:]])

    @cached_property
    def circle(self) -> tuple[arb, arb, arb]:
        """The radius that calls for the fewest terms, and bounds for the two functions there."""
        radii = [(share / self.eta.max(1e-9)).lower() for share in _SHARES]
        circles = [(radius, *self._at(radius)) for radius in radii if radius > 1.2]
        least = log2(self._at(arb(0))[0]) - self.bits
        return min(circles, key=lambda circle: (log2(circle[1]) - least) / log2(circle[0]))

    @cached_property
    def growth(self) -> float:
        """About the bits by which the coefficients rise before they fall."""
        return max(0, log2(self._at(arb(1))[0]) - log2(self._at(arb(0))[0]))

    def coefficients(self, start: int, stop: int) -> list[tuple[arb, arb]]:
        if len(self._rows) < stop:
            length = max(3 * stop // 2, 48)
            foresee_memory(length * (self.bits + length))
            with precision(self.bits + 32, cap=length):
                with precision(_unstable_bits()):
                    self._measure()
                parts = self._at(arb_series([0, 1]))
            self._rows = list(zip(*([*p.coeffs(), *[arb(0)] * length][:length] for p in parts), strict=True))
        return self._rows[start:stop]


def _unstable_bits() -> int:
    """The precision for Laguerre's recurrence, whose balls widen by up to 1 + √2 at each term."""
    return ctx.prec + 4 * ctx.cap // 3
