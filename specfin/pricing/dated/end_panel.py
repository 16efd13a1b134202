"""The one solution on the cell at a singular end: Lemmas B1, B4 and B10."""

from __future__ import annotations

from flint import arb, arb_poly, ctx

from specfin.models.generator import Singularity
from specfin.numbers import decide
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.polynomials import norm
from specfin.pricing.dated.expansion import expansion
from specfin.pricing.dated.panel import Panel
from specfin.pricing.dated.value import Segment


class EndPanel(Panel):
    """The solution that meets the condition at a singular end, in z from 0 to 1."""

    start = arb(0)

    def __init__(self, singularity: Singularity, width: arb, unit: arb, count: int) -> None:
        self.count = self.order = count
        self._pull, self._is_heavy = singularity.pull, decide.at_most(1, singularity.tilt)
        self.exponent, self.singular_tilt = singularity.exponent, singularity.tilt
        self.offset, size = ball(2 * self.exponent - self.singular_tilt), width ** ball(singularity.power)
        loss, inertia = (expansion(ratio, arb(0), size, ctx.prec) for ratio in singularity.ratios[1:])
        tilt = expansion(singularity.ratios.tilt - singularity.tilt, arb(0), size, ctx.prec)
        tilt, loss = (own._replace(terms=[arb(0), *own.terms[1:]]) for own in (tilt, loss))
        self._solve(tilt, loss, inertia * size, unit)

    def _integrated(self, tilt: list[arb]) -> arb_poly:
        return arb_poly(tilt[1:]).integral()

    def _base(self, tilt: list[arb], loss: list[arb]) -> list[arb]:
        u, power = [arb(1)], ball(self.exponent)
        for j in range(1, self.order):
            total = sum((tilt[j - i] * (power + i) + loss[j - i]) * u[i] for i in range(j))
            u.append(total / (j * (j + self.offset)))
        return u

    def _firsts(self, outer: arb_poly) -> list[arb_poly]:
        return [arb_poly([1])]

    def _inner_integral(self, series: arb_poly) -> arb_poly:
        return arb_poly([c / (j + 1 + self.offset) for j, c in enumerate(series.coeffs())])

    def _reaches(self) -> tuple[int, int, int]:
        return self.order, self.order, self.order - 1

    def mass(self, power: Exact) -> arb:
        return self.heaviest / ball(1 + power - self.singular_tilt)

    def weight(self, segment: Segment) -> arb:
        """The norm in L² of a segment. Where the cell's measure is infinite, Lemma B10's, less its growth."""
        terms = [(power, norm(polynomial)) for power, polynomial in segment.terms.items()]
        if not self._is_heavy:
            return sum((size * self.mass(2 * power).sqrt() for power, size in terms), arb(0))
        lightest = (self.speed[0] - self._tails[2][1]) / self.tilt.exp()
        moment = sum((size * self.mass(self.exponent + power) for power, size in terms), arb(0))
        return 2 * moment * ((self.offset + 1) / lightest).sqrt()

    def growth(self, top: arb, time: arb) -> tuple[arb, arb]:
        """Lemma B10: at s = top + κ² / time, `weight` grows by the exponential of this line in |κ|."""
        if not self._is_heavy:
            return arb(0), arb(0)
        factor = (self.offset + 3) * (self.tilt / 2).exp()
        steady = ball(self.exponent) * self.tilt + self.loss + top * self.inertia
        return factor * steady.sqrt(), factor * (self.inertia / time).sqrt()

    def staying(self, time: arb) -> arb:
        """Lemma B4: a bound for the chance that the process stays in the cell so long."""
        if not (pull := ball(self._pull) - self.tilt) > 0:
            return arb(1)
        return error_term(
            "dates.staying", (1 - time * pull / (arb(1).exp() * self.inertia)).exp()
        ).abs_upper()
