"""Bonds as sums of resolvents, and the state at which coupons are worth their price."""

from __future__ import annotations

from bisect import bisect_left
from functools import cache
from typing import NamedTuple

from flint import acb, acb_mat, arb

from specfin.claims.coupons import Coupons
from specfin.numbers.context import tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.many import Many
from specfin.pricing.bonds.contour import Contour, total
from specfin.pricing.bonds.resolvents import Sweep
from specfin.pricing.bonds.spans import Span, is_inside

_MOST_STEPS, _WIDENINGS = 60, 6


class Reading(NamedTuple):
    """The coupons' value at a state, and about its slope."""

    point: Exact
    value: arb
    slope: arb


class Curve:
    """For coupons whose dates the contour serves. Each value is within `error` of the true one."""

    def __init__(self, contour: Contour) -> None:
        self.contour, self._sweep = contour, Sweep(contour.resolvents, contour.span, source=1)
        self._size = contour.norms.of_one(contour.span)
        self.weights, self._error, self.read = cache(self._weights), cache(self._rule), cache(self._read)

    def _weights(self, coupons: Coupons) -> Many:
        def factor(s: acb) -> acb:
            first, last = ((s * ball(n * coupons.tenor)).exp() for n in (1, coupons.periods))
            return ball(coupons.coupon) * (first - last) / (1 - first) + ball(coupons.last) * last

        return self.contour.weights(map(factor, self.contour.nodes))

    def _rule(self, coupons: Coupons) -> arb:
        errors = (abs(ball(amount)) * self.contour.error(time) for amount, time in coupons.flows if time)
        return self._size * sum(errors, arb(0))

    def at(self, point: Exact) -> tuple[Many, Many]:
        """Each resolvent of 1, and its slope."""
        return self._sweep.at(point)

    def mean_error(self, coupons: Coupons, origin: Exact) -> arb:
        """The norm of the rule's error, with a scale density of 1 at the `origin`."""
        return self._error(coupons) / self.contour.vertex * self.contour.norms.scale(origin).sqrt()

    def _read(self, coupons: Coupons, point: Exact) -> Reading:
        """Inside the contour's span."""
        contour, weights = self.contour, self.weights(coupons)
        value, slope = (total(weights, own) for own in self._sweep.at(point))
        cuts = sum(contour.norms.chances(contour.span, point, ball(coupons.periods * coupons.tenor)))
        error = self._error(coupons) * contour.norms.of_green(contour.span, point)[0]
        error = error_term("bonds.curve", error + cuts * ball(coupons.most))
        return Reading(point, value - ball(coupons.price) + error, slope.mid())

    def near_zero(self, coupons: Coupons, span: Span) -> list[Reading]:
        """At the edges of a span and, if the value falls through 0 there, close by on both sides."""
        low, high = ends = [self.read(coupons, point) for point in span]
        if low.value < 0 or high.value > 0 or not (low.value.mid() + high.value.mid()).is_finite():
            return ends
        if low.value.mid() <= 0 or high.value.mid() >= 0:
            root = low if low.value.mid() <= 0 else high
        else:
            stations = self.contour.resolvents.stations(span)
            place = bisect_left(stations, True, key=lambda p: self.read(coupons, p).value.mid() < 0)
            root = self._newton(coupons, *(self.read(coupons, p) for p in stations[place - 1 : place + 1]))
        for side in (-1, 1) if root.slope < 0 else ():
            for widening in range(_WIDENINGS):
                gap = 2 * 8**widening * abs(root.value / root.slope).upper()
                if not (gap.is_finite() and is_inside(point := root.point + side * rational(gap), span)):
                    break
                ends.append(self.read(coupons, point))
                if side * ends[-1].value < 0:
                    break
        return ends

    def _newton(self, coupons: Coupons, low: Reading, high: Reading) -> Reading:
        best = min(low, high, key=lambda own: abs(own.value.mid()))
        for _ in range(_MOST_STEPS):
            tick()
            if best.value.contains(0) or not best.value.is_finite():
                break
            point = best.point - rational(best.value / best.slope) if best.slope < 0 else best.point
            if not is_inside(point, (low.point, high.point)):
                point = (low.point + high.point) / 2
            best = self.read(coupons, point)
            low, high = (best, high) if best.value.mid() > 0 else (low, best)
        return best


class Particular:
    """Lemma O11: p, at other nodes s. (s - G) p is the sum for the coupons' value, less the `source`."""

    def __init__(self, curve: Curve, coupons: Coupons, sign: int, nodes: Many) -> None:
        own, self._curve = curve.contour.nodes, curve
        self._weights = curve.weights(coupons) * (arb(sign) / 2)
        poles = [*own, *map(acb.conjugate, own)]
        self._cauchy, self.at = acb_mat([(1 / (s - Many(poles))).items for s in nodes]), cache(self._at)
        self.source = -sign * ball(coupons.price) - self._summed(self._weights)

    def _at(self, point: Exact) -> tuple[Many, Many]:
        """Its value and its slope."""
        value, slope = (self._summed(self._weights * own) for own in self._curve.at(point))
        return value, slope

    def _summed(self, terms: Many) -> Many:
        column = [*terms, *map(acb.conjugate, terms)]
        return Many((self._cauchy * acb_mat(len(column), 1, column)).entries())
