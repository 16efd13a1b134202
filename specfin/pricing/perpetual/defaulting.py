"""Perpetual options on a stock that can jump to default. The proof is in docs/bounds/stopping.md."""

from __future__ import annotations

from typing import cast

import sympy as sp
from flint import arb

from specfin.claims.perpetual import Exercise
from specfin.models.base import Model
from specfin.models.capabilities import Default, TiltedChiSquare
from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.exact import ball
from specfin.numbers.loop import Unprovable, sharp
from specfin.pricing.perpetual.lifetime import Lifetime
from specfin.pricing.perpetual.solution import Solution
from specfin.pricing.perpetual.threshold import Threshold

_TURN_BITS = 200


class DefaultingCall:
    """Lemma P4. Waiting earns h = K (`rho` + `coupling` v²) - `q` x, where v = vol (x / at)^beta."""

    def __init__(self, call: Exercise, psi: Solution) -> None:
        law = cast(TiltedChiSquare, call.model.capabilities.law)
        self.strike, self.psi, self.law = call.strike, psi, law.base
        self.margin = psi.rate + call.model.substitute(call.model.family.bottom)
        self.q = psi.rate - Default.of(call.model).growth
        self.rho = self.law.growth + self.q
        self.coupling = ((self.law.dimension - 2) * decide.absolute(self.law.beta) - 1) / 2
        self.is_bubble = decide.less(0, self.law.beta)

    def is_the_stock(self) -> bool:
        return decide.equal(self.q, 0) and (not self.is_bubble or decide.at_most(0, self.rho))

    def is_infinite(self) -> bool:
        if not self.is_bubble:
            return decide.less(self.q, 0)
        # With no strike, the paths that sink towards 0 still pay, and a negative yield grows on them.
        sinks = self.strike == 0 and decide.less(self.q, 0) and decide.less(self.law.growth, 0)
        return sinks or decide.at_most(self.margin, 0)

    def at_infinity(self) -> arb:
        """Of the payoff over psi at infinity, for beta > 0."""
        law, weight, c = self.law, arb(1), ball(self.coupling)
        if decide.equal(law.growth, 0):  # the limit of phi x^2c, by DLMF 10.30.1
            order, root = ball(law.dimension / 2 - 1), ball(self.rho / 2).sqrt() / ball(law.vol * law.beta)
            weight = root**order * ball(law.at) ** (c + 0.5) * (1 + order).rgamma()
        return (1 + 2 * c) * weight / self.psi.wronskian()

    def pays_at_last(self) -> bool:
        """Whether h is positive far out. If not, it changes sign at most once past the strike."""
        if not self.is_bubble:
            return False
        law, side = self.law, self._trend()
        if decide.at_most(self.q, 0) or (self.strike != 0 and side > 0):
            return True
        if decide.less(self.rho, 0) and decide.less(2 * law.beta, 1):
            with precision(2 * _TURN_BITS):
                if not (self._gain(ball(self.strike)) > 0 or self._gain(self._extreme()) < 0):
                    raise Unprovable("waiting loses on two ranges of the price, and one range is the limit")
        return side == 0 and decide.at_most(0, self.rho)

    def last_loss(self) -> arb | None:
        """For an h that pays at last, a ball round the point past which it does. None if it always does."""
        if decide.at_most(self.q, 0) and (self.strike == 0 or decide.at_most(0, self.rho)):
            return None
        if self._trend() == 0:  # h is K rho
            return None
        with precision(2 * _TURN_BITS):
            low = high = self._extreme()
            if self._gain(low) > 0:
                return None
            while not self._gain(high) > 0:
                tick()
                high = (2 * high * (high / low)).upper()
            while (span := low.union(high)).rel_accuracy_bits() < _TURN_BITS:
                tick()
                gain = self._gain(middle := (low * high).sqrt().mid())
                if gain.contains(0):  # a root that is hit exactly: the next try lies elsewhere
                    gain = self._gain(middle := ((low + 2 * high) / 3).mid())
                if gain.contains(0):
                    break
                low, high = (low, middle) if gain > 0 else (middle, high)
            return span

    def _trend(self) -> int:
        """Whether the coupled part of h outgrows q x."""
        law = self.law
        return decide.compare(2 * law.beta, 1) or decide.compare(
            self.strike * self.coupling * law.vol**2, self.q * law.at
        )

    def _gain(self, point: arb) -> arb:
        return ball(self.strike * self.rho) + self._coupled(point) - ball(self.q) * point

    def _coupled(self, point: arb) -> arb:
        law = self.law
        return ball(self.strike * self.coupling * law.vol**2) * (point / ball(law.at)) ** ball(2 * law.beta)

    def _extreme(self) -> arb:
        """The point, from the strike on, past which h is monotone."""
        strike, power = ball(self.strike), 2 * self.law.beta
        if decide.at_most(self.q, 0) or decide.equal(power, 1):
            return strike
        ratio = ball(self.q / power) * strike / self._coupled(strike)
        return strike * (ratio ** ball(1 / (power - 1))).max(1)


def require_sure_fall(model: Model) -> None:
    """Refuse a stock that may neither default nor fall towards 0."""
    law, growth = model.capabilities.law, Default.of(model).growth
    if not (isinstance(law, TiltedChiSquare) and decide.less(law.base.beta, 0)):
        return
    if decide.less(0, growth) and decide.equal(law.base.growth, growth):  # there is no constant hazard
        raise Unprovable("with r = 0 and q < 0, a perpetual put needs a positive hazard")


class DefaultingPut:
    """For r > 0: the strike at default, and a multiple of phi for the right to exercise before that."""

    def __init__(self, put: Exercise, phi: Solution) -> None:
        self.strike, self.interest, self.phi = put.strike, put.strike * phi.rate, phi
        self.lifetime = Lifetime(put.model)
        # Above this point waiting pays, or the put does not.
        self.turn = self.interest / decide.greatest(phi.rate, phi.rate - Default.of(put.model).growth)
        self._threshold = Threshold(phi, self.turn, sp.S.Zero, self._held_beyond_the_turn)

    def is_exercised(self) -> bool:
        """Whether that is best at some price above 0."""
        slope = self.lifetime.slope_at_origin
        return not slope().is_finite() or sharp(lambda: ball(self.interest) * slope() - 1, 2) > 0

    def at_default(self, point: arb, greeks: bool) -> list[arb]:
        """What the strike is worth if it is paid at default, and on request its delta and gamma."""
        jet = [self.lifetime(point)]
        if greeks:
            jet.append(self.lifetime(point, 1))
            jet.append(self.phi.curvature(point, jet[0], jet[1], source=1))
        value, *slopes = (-ball(self.interest) * part for part in jet)
        return [ball(self.strike) + value, *slopes]

    def peak(self) -> tuple[arb, arb, arb]:
        """Points just before and just past the threshold, and the multiple of phi."""
        before, after = (probe.point for probe in self._threshold.bracket())
        level = before.union(after)
        return before, after, (ball(self.interest) * self.lifetime(level) - level) / self.phi(level)[0]

    def _held_beyond_the_turn(self, point: arb) -> list[arb]:
        value, *slopes = self.at_default(point, greeks=True)
        return [value - ball(self.strike - self.turn), *slopes]
