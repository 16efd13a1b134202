"""Powers of x where the drift outruns the noise, by a series in the variance.

Taylor steps would cross each e-fold of the drift. The series diverges, but its least term falls with them.
See docs/bounds/sources.md, Lemma S10.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp
from flint import arb

from specfin.models.capabilities import Elasticity
from specfin.numbers import decide
from specfin.numbers.context import tick
from specfin.numbers.exact import Exact, ball
from specfin.numbers.sealed import Opaque
from specfin.numbers.substitution import build
from specfin.solutions.domain import Domain
from specfin.transforms.rational import Rational
from specfin.transforms.sources.source import boundary_terms
from specfin.transforms.transform import Term, Transform


def folds(law: Elasticity, point: Exact) -> arb:
    """The drift's e-folds from the end where the noise rules, out to a point."""
    return abs(ball((law.r - law.q) / (law.beta * law.vol**2))) * ball(point / law.at) ** ball(-2 * law.beta)


@dataclass(frozen=True)
class Outflow:
    """`size` x^`power` from `start` to `stop`, by so many `terms`. The drift leads away from the noise."""

    law: Elasticity
    start: Exact
    stop: Exact
    size: Exact
    power: Exact
    terms: int = 0

    def shortest(self, time: Exact, tolerance: arb, most: int) -> tuple[int, arb] | None:
        """The terms that meet a tolerance, and a bound for what they leave at any time up to `time`."""
        law, near = self.law, self.stop if decide.less(0, self.law.beta) else self.start
        variance, span = ball(self._variance(near)), ball(time)
        bound = abs(ball(self.size)) * ball(near) ** ball(self.power)
        for n in range(most + 1):
            tick()
            exponent = self._exponent(n)
            if bound.is_zero() or (bound < tolerance and decide.less(0, exponent * law.beta)):
                return n, bound.abs_upper()
            rate = ball((law.r - law.q) * exponent)
            stay = span * (rate.max(0) * span).exp() if rate.contains(0) else (rate * span).expm1() / rate
            bound *= abs(ball(exponent * (exponent - 1) / 2)) * variance * stay
        return None

    def resolvent(self, domain: Domain, spot: Exact, order: int) -> Transform:
        """Green's identity for the particular solution that the terms add up to."""
        boundary = boundary_terms(domain, self.start, self.stop, spot, order)
        return Transform(Term(self._sum(point, n) * sign, kernels) for point, n, sign, kernels in boundary)

    def _sum(self, point: Exact, order: int) -> Rational:
        """That solution at a point, or its slope."""
        weight, variance = self.size * build(sp.Pow, point, self.power - order), self._variance(point)
        parts, poles = [], tuple[Exact, ...]()
        for exponent in map(self._exponent, range(self.terms)):
            poles += ((self.law.r - self.law.q) * exponent,)
            parts.append((weight * exponent**order, poles))
            weight *= variance * (exponent * (exponent - 1) / 2)
        return Rational(parts)

    def _exponent(self, n: int) -> Exact:
        return self.power + 2 * n * self.law.beta

    def _variance(self, point: Exact) -> Exact:
        """It is sealed, or sympy would work at each of its powers."""
        root = build(sp.Pow, point / self.law.at, 2 * self.law.beta)
        return self.law.vol**2 * (root if root.is_Rational else Opaque(root))
