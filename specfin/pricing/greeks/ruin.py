"""An end at 0 into which the drift carries the paths. See Lemma J16 in docs/bounds/sensitivities.md."""

from __future__ import annotations

from typing import NamedTuple

from flint import arb

from specfin.numbers import decide
from specfin.numbers.exact import Exact, ball, rational
from specfin.pricing.greeks.moduli import linear
from specfin.pricing.greeks.sizes import Box, Growth, Stretch, on_box
from specfin.symbolic.symbols import x


class Ruin(NamedTuple):
    """The states below an `edge`, for dx = (g x - D) dt + v x dW.

    In log x, `pull` is the lemma's m and `spread` holds its A. `slope` is θ.
    """

    edge: Exact
    pull: arb
    spread: arb
    slope: arb
    rate: arb
    rate_slope: arb

    def frequency(self, level: int, time: arb, penalty: arb) -> Growth:
        """Where the Bromwich integral of a level is cut off."""
        spread, rate = self.spread, self.rate + penalty
        lowest = 2 * rate + 1 / time + 27 * spread.upper() * (self.pull / spread.lower()) ** 2
        count = level + 1 + (lowest * time).log1p()
        return lowest * Growth.concave(count, count + 1) ** 2

    def steepness(self, level: int, time: arb, penalty: arb) -> Growth:
        """One over the radius within which that integral is analytic."""
        top = self.frequency(level, time, penalty) + 2 * (self.rate + penalty + 1 / time)
        return (
            2 * time * (self.slope * (17 * top + 26 * self.pull**2 / self.spread.lower()) + self.rate_slope)
        )


def ruin(stretch: Stretch, box: Box, inner: Exact) -> Ruin | None:
    """None for other coefficients. The stretch is the whole state space, and no break lies below `inner`."""
    law, rate = linear(stretch.drift, stretch.vol), stretch.killing + stretch.discount
    if law is None or rate.has(x):
        return None
    growth, dividend, vol = law
    formulas = vol**2 / 2, growth - vol**2 / 2, dividend, rate
    values = [on_box(formula, box) for formula in formulas]
    slopes = [on_box(formula.diff(stretch.free), box).abs_upper() for formula in formulas]
    spread, push = values[0].real, values[2].real
    if not (all(each.is_finite() for each in (*values, *slopes)) and spread > 0 and push > 3 * push.rad()):
        return None
    drift = values[1].abs_upper()
    edge = decide.least(inner / 2, rational(push.lower() / (2 * drift).max(8 * spread.upper())) * 7 / 8)
    pull = (drift + push.upper() / ball(edge)).upper()
    slope = slopes[0] / spread.lower() + slopes[1] / pull + slopes[2] / push.lower()
    return Ruin(edge, pull, spread, slope, values[3].abs_upper(), slopes[3])
