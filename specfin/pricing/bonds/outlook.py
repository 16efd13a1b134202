"""The states in which an option on bonds is paid, where no bond rises with the state: Lemmas O5 and O6."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import sympy as sp
from flint import arb

from specfin.claims.coupons import Coupons, OnCoupons
from specfin.numbers import decide
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2
from specfin.pricing.bonds.contour import reach
from specfin.pricing.bonds.forward import Forward
from specfin.pricing.bonds.level import Level
from specfin.pricing.bonds.small_noise import surely_exercised
from specfin.pricing.bonds.spans import Span, clipped, common, hull, is_inside
from specfin.pricing.dated.reaching import reaching
from specfin.pricing.dated.step import SIDES

_MARGIN = 1.6  # a tube is wider than the normal law's reach


class Outlook:
    """For a rate that is never negative and reaches no end. Its levels narrow as bonds are computed."""

    def __init__(self, option: OnCoupons) -> None:
        self.option, model, coupons = option, option.model, option.coupons
        self.ends, self.rebate = (model.family.left.point, model.family.right.point), option.rebates[0]
        self.barriers = {
            side: Level(model, Coupons(sp.S.One, 1 + coupons.tenor * rate, coupons.tenor))
            for side, rate in zip(SIDES, (option.lower, option.upper), strict=True)
            if rate is not None
        }
        self.sure_sign = coupons.sure_sign or -int(decide.at_most(coupons.last, coupons.price))
        self.strike = Level(model, coupons)

    def is_hit(self, spot: Exact) -> bool:
        return any(level.sign(spot) != side for side, level in self.barriers.items())

    @property
    def is_worthless(self) -> bool:
        return self.support() is None and self.rebate == 0

    def is_paid(self, spots: Sequence[Exact], bits: int) -> bool:
        """Whether it may be, on paths that have a chance of about 2^-bits or more."""
        met = self.met(spots, cone := self.cone(spots, bits))
        if met and self.rebate != 0:
            return True
        return bool(met or not self.option.knock_in) and self.is_exercised(spots, cone)

    def bound(self, spots: Sequence[Exact], bits: int) -> arb | None:
        """A ball round 0, if only paths with a chance of about 2^-bits are paid. No barrier has been hit."""
        if self.is_paid(spots, bits):
            return None
        if self.is_worthless:
            return arb(0)
        option, pairs = self.option, zip(hull(spots), self.cone(spots, bits), strict=True)
        chance = sum(reaching(option.model, start, edge, option.time) for start, edge in pairs)
        return error_term("bonds.unpaid", chance * ball(option.coupons.most + decide.absolute(self.rebate)))

    def by_drift(self, spot: Exact, bits: int) -> arb | None:
        """The price, if the drift carries nearly all paths past the strike, and clear of the barriers."""
        option, forward, exercised = self.option, self.forward(spot), self.ends
        if option.knock_in or not option.coupons.periods or self.sure_sign == -option.sign:
            return None
        if not self.sure_sign:
            edge = forward.beside(forward.centre, option.sign * _MARGIN * math.sqrt(2 * LN2 * (bits + 20)))
            if not is_inside(edge, self.cone([spot], 4 * bits)) or self.strike.sign(edge) != option.sign:
                return None
            exercised = (
                (self.ends[0], self.strike.low) if option.sign > 0 else (self.strike.high, self.ends[1])
            )
        if self.met([spot], hull([*self.cone([spot], 2 * bits), *self.strike.around(spot)])):
            return None
        return surely_exercised(option, spot, self.corridor(-1), exercised, bits)

    def cone(self, starts: Iterable[Exact], bits: int) -> Span:
        """About as far as paths go by the maturity, but for a chance of 2^-bits."""
        return reach(self.option.model, hull(starts), self.option.time, bits)

    def forward(self, spot: Exact) -> Forward:
        return Forward.of(self.option.model, spot, float(self.option.time))

    def corridor(self, way: int) -> Span:
        """The narrowest (`way` -1) or the widest that the barriers may leave."""
        low, high = (
            self.barriers[side].edge(side * way) if side in self.barriers else self.ends[side > 0]
            for side in SIDES
        )
        return low, high

    def extremes(self) -> list[tuple[Span, Span]]:
        """Corridors for the payoff and for the rebate, which give the least and the greatest price."""
        narrow, wide = self.corridor(-1), self.corridor(1)
        rebated = (wide, narrow) if decide.less(0, self.rebate) else (narrow, wide)
        return list(zip((narrow, wide), rebated, strict=True))

    def support(self) -> Span | None:
        """All the states in which the option may be exercised."""
        sign, span = self.option.sign, self.ends if self.option.knock_in else self.corridor(1)
        if self.sure_sign:
            return span if self.sure_sign == sign else None
        return common(span, (self.ends[0], self.strike.high) if sign > 0 else (self.strike.low, self.ends[1]))

    def met(self, spots: Sequence[Exact], cone: Span) -> list[Level]:
        """The barriers that may lie in a cone."""
        for level in self.barriers.values():
            level.locate(spots[0], cone)
        return [level for level in self.barriers.values() if level.meets(cone)]

    def is_exercised(self, spots: Sequence[Exact], cone: Span) -> bool:
        """The search starts where the rate is likely to be, since bonds are costly far from there."""
        if (span := common(self.support(), cone)) and not self.sure_sign:
            centre = clipped(self.forward(spots[0]).centre, span)
            if self.strike.sign(centre) != self.option.sign:
                self.strike.locate(centre, span)
        return common(self.support(), cone) is not None
