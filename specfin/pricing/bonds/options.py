"""An option on bonds that have no formula: the choice of its route."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from operator import sub
from typing import cast

import sympy as sp
from flint import arb

from specfin.claims.coupons import OnCoupons
from specfin.claims.dates import Dated
from specfin.models.base import Model
from specfin.models.boundaries import may_absorb, own_rates
from specfin.models.family import never_negative, positive_part
from specfin.models.generator import generator_of
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import GUARD_BITS, Enclosure, shortfall
from specfin.pricing.bonds.carried import Carried, horizon_of
from specfin.pricing.bonds.contour import Uncut
from specfin.pricing.bonds.horizon import FEW_BITS, Barriers, corridors, profile
from specfin.pricing.bonds.outlook import Outlook
from specfin.pricing.bonds.sandwich import by_plain_claims
from specfin.pricing.bonds.small_noise import along_drift
from specfin.pricing.bonds.spans import hull, is_inside
from specfin.pricing.bonds.wronskians import DoubleSum
from specfin.pricing.dated.lattice import Outcome
from specfin.pricing.dated.recursion import working_bits
from specfin.pricing.dated.region import Border, Region
from specfin.pricing.dated.schedule import Schedule
from specfin.pricing.dated.step import SIDES
from specfin.pricing.dated.valuation import Valuation, by_cells
from specfin.pricing.forms import coefficients
from specfin.symbolic.branches import has_breaks
from specfin.symbolic.symbols import x

Found = dict[Exact, list[arb]]

_NIL = [arb(0)] * 4
_SPARE_BITS, _SUM_BITS = 2, 6
_GAMMA_BITS = 20  # its terms cancel
_ROUGH_BITS, _USUAL_DEPTH = (80, 200), 16
_STEEP, _USUAL_BITS = (90, 250), 120  # spreads in e-folds, at so many bits
_REMOTE = 16  # a drift of so many deviations
_DEEPER = 3.7  # four such steps reach the depth at which a ball round 0 is an answer


class BondOption(Valuation):
    """One option from each of the `spots`. Its barriers are simple rates, and its maturity is positive."""

    def __init__(self, option: OnCoupons) -> None:
        super().__init__(Dated.of(option))
        self.option, self._outlook, self._depths = option, cache(Outlook), dict[Outlook, int | None]()
        self._searches, self._idle_bits, self._bounded_at = 0, 0, 0

    def value(self, spot: Exact, place: int) -> Enclosure:
        found = super().value(spot, place)
        if place == 2 and not found.ball.is_finite():
            coefficients(self.option.model, spot)  # it says so if there is no gamma
        return found

    def _solve(self, bits: int, spots: Sequence[Exact], has_greeks: bool) -> tuple[Found, int]:
        if _is_orderly(self.option.model):
            with suppress(Uncut):
                return self._by_levels(bits, spots, has_greeks), 0
        return self._by_states(bits, spots, has_greeks)

    def _by_levels(self, bits: int, spots: Sequence[Exact], has_greeks: bool) -> Found:
        """After a mere bound the precision loop asks for more bits, which go to a wider search instead."""
        if self._bounded_at:
            self._searches, self._idle_bits = self._searches + 1, self._idle_bits + bits - self._bounded_at
        option, aim, self._bounded_at = self.option, bits - self._idle_bits, 0
        groups, found = dict[OnCoupons, list[Exact]](), {}
        with precision(working_bits(aim)):
            for spot in spots:
                if not self._outlook(option).is_hit(spot):
                    groups.setdefault(option, []).append(spot)
                elif option.knock_in:
                    groups.setdefault(cast(OnCoupons, option.vanilla), []).append(spot)
                else:
                    found[spot] = [ball(option.rebates[0]), *_NIL[1:]]
            for own, starts in groups.items():
                outlook = self._outlook(own)
                if (values := self._by_sums(outlook, starts, aim, has_greeks)) is None:
                    prices = self._prices(outlook, starts, aim)
                    values = {spot: [price] for spot, price in zip(starts, prices, strict=True)}
                found |= values
        return found

    def _by_sums(self, outlook: Outlook, spots: Sequence[Exact], bits: int, has_greeks: bool) -> Found | None:
        """Their error is absolute, so rough ones first find the barriers, and how small the price is."""
        wanted = bits - GUARD_BITS + _SUM_BITS
        if outlook not in self._depths:
            self._depths[outlook] = None
            hoped = wanted + _USUAL_DEPTH  # at few bits, one sum costs hardly more than a rough one
            for aim in (hoped if FEW_BITS < hoped <= 2 * FEW_BITS else FEW_BITS, *_ROUGH_BITS):
                if outlook.is_worthless or (aim > wanted and not outlook.is_paid(spots, aim)):
                    break
                if _is_steep(sums := DoubleSum(outlook, spots, aim), aim - FEW_BITS) and not has_greeks:
                    break
                found = sums.values()
                if (missing := max(shortfall(price, aim) for (price,) in found.values())) < aim:
                    self._depths[outlook] = max(math.ceil(missing), 0)
                    if aim - missing >= wanted and not has_greeks:
                        return found
                    break
        if outlook.is_worthless:
            return dict.fromkeys(spots, _NIL)
        if (depth := self._depths[outlook]) is None and not has_greeks:
            return None
        sums = DoubleSum(outlook, spots, wanted + (depth or 0) + _GAMMA_BITS * has_greeks, has_greeks)
        return sums.values() if has_greeks or not _is_steep(sums, depth or 0) else None

    def _prices(self, outlook: Outlook, spots: Sequence[Exact], bits: int) -> list[arb]:
        if (bound := outlook.bound(spots, round(bits * _DEEPER**self._searches))) is not None:
            self._bounded_at = bits + self._idle_bits
            return [bound] * len(spots)
        is_remote = len(spots) == 1 and _is_remote(outlook, spots[0])
        price = outlook.by_drift(spots[0], self.aim(bits, False)) if is_remote else None
        if price is not None and not price.contains(0):
            return [price]
        return by_plain_claims(outlook, spots, bits - GUARD_BITS + _SPARE_BITS)

    def _by_states(self, bits: int, spots: Sequence[Exact], has_greeks: bool) -> tuple[Found, int]:
        option, aim = self.option, self.aim(bits, has_greeks)
        with precision(working_bits(aim)):
            borders = horizon_of(option, spots).borders(aim)
            within = [border.point for border in borders]
            if _rises(option.model):  # then each barrier can be met on its own side only
                within[0] = decide.least(*spots) if option.lower is None else within[0]
                within[1] = decide.greatest(*spots) if option.upper is None else within[1]
            groups = corridors(
                option.model, option.coupons.tenor, (option.lower, option.upper), spots, within
            )

        def between(barriers: Barriers, starts: Sequence[Exact]) -> tuple[Found, int]:
            if _is_never_exercised(option, barriers, borders):
                return dict.fromkeys(starts, _NIL), 0
            alive = replace(self.problem, lower=barriers[0], upper=barriers[1], knock_in=False)
            recursion = partial(_Recursion, partial(Carried, option, borders))
            return by_cells(recursion, Schedule(alive, has_greeks), bits, starts, has_greeks)

        found, terms = {spot: [ball(option.rebates[0]), *_NIL[1:]] for spot in spots}, 0
        if option.knock_in:
            found, terms = between((None, None), spots)
        for barriers, starts in groups.items():
            if option.knock_in and _is_never_hit(option, barriers, borders):
                found |= dict.fromkeys(starts, _NIL)
                continue
            out, terms = between(barriers, starts)
            for spot, values in out.items():
                found[spot] = list(map(sub, found[spot], values)) if option.knock_in else values
        return found, terms


class _Recursion:
    """What `by_cells` asks of a `Recursion`. The barriers of the region's problem are states."""

    def __init__(self, carried: Callable[..., Carried], region: Region, bits: int, has_greeks: bool) -> None:
        self._barriers = region.barriers
        states = tuple(point for point in region.barriers if point is not None)
        for state in states:  # once, and for the nodes' terms, which cancel
            state.enclosure(bits * 8 // 5 + 32)
        own = self._carried = carried(region.starts, states, bits, has_greeks)
        low, high = own.lattice.borders
        if decide.less(region.starts[0], low.point) or decide.less(high.point, region.starts[1]):
            raise PrecisionError("the spot is too near to where the rate is cut off")
        self.lattice, self.precision = own.fenced(region.barriers), own.precision
        self.stretches = own.horizon.schedule.stretches

    def today(self) -> Outcome:
        return self._carried.today(self._barriers, self._carried.option.rebates[0])

    def cut_error(self) -> arb:
        return self._carried.cut_error


def _rises(model: Model) -> bool:
    """Lemma O5: whether the rate is seen not to fall as the state rises, so that no bond rises."""
    if own_rates(model):  # it jumps at that end
        return False
    rate = model.substitute(model.family.killing)
    return rate == positive_part(x) or (
        not has_breaks(rate) and never_negative(rate.diff(x), model.family.left)
    )


def _is_orderly(model: Model) -> bool:
    """Whether Lemma O6 applies."""
    family, generator = model.family, generator_of(model)
    is_open = all(generator.end(side).is_open and not may_absorb(model, side) for side in SIDES)
    if not is_open or generator.singularity(-1):
        return False
    is_positive = family.discount == 0 and never_negative(model.substitute(family.killing), family.left)
    return family.right.point == sp.oo and is_positive and _rises(model)


def _is_steep(sums: DoubleSum, depth: int) -> bool:
    """Whether plain claims should be quicker, for a strong drift or a price of about 2^-depth.

    They are far quicker where the bonds can be carried along the drift.
    """
    outlook, option = sums.outlook, sums.option
    folds = (sums.spread + depth / 3) / max(1, (sums.bits - depth) / _USUAL_BITS)
    if not _STEEP[0] < folds < _STEEP[1]:
        return folds > _STEEP[0]
    centres = {outlook.forward(spot).centre for spot in hull(sums.spots)}
    spans = ((c / 2, 2 * c) if outlook.ends[0] == 0 else outlook.strike.around(c) for c in centres)
    return all(along_drift(option.model, option.coupons, span, sums.bits) for span in spans)


def _is_remote(outlook: Outlook, spot: Exact) -> bool:
    """Whether the drift takes the rate far from the spot, in deviations."""
    forward = outlook.forward(spot)
    return not is_inside(
        spot, (forward.beside(forward.centre, -_REMOTE), forward.beside(forward.centre, _REMOTE))
    )


def _is_never_hit(option: OnCoupons, barriers: Barriers, borders: tuple[Border, Border]) -> bool:
    pairs = zip((option.lower, option.upper), borders, strict=True)
    is_searched = all(rate is None or not border.is_cut for rate, border in pairs)
    return barriers == (None, None) and is_searched and _rises(option.model)


def _is_never_exercised(option: OnCoupons, barriers: Barriers, borders: tuple[Border, Border]) -> bool:
    """Whether it is out of the money even at the barrier or the end that suits it best."""
    coupons, best = option.coupons, option.sign < 0
    edge = None if borders[best].is_cut else borders[best].point
    if (barrier := barriers[best]) is not None:
        edge = barrier.outer
    if edge is None or option.rebates[0] != 0 or decide.less(coupons.coupon, 0) or coupons.sure_sign:
        return False
    if not _rises(option.model):
        return False
    with precision(working_bits(FEW_BITS)):
        return bool(option.sign * profile(option.model, coupons, [edge], FEW_BITS).over(edge, edge) < 0)
