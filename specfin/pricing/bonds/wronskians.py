"""An option on bonds as a double sum over two contours, with its Greeks: Lemmas O10 to O12.

Each term of the bond solves the model's equation, so Green's identity integrates it against the Green's
function. Only values and slopes at the exercise level and the barriers are needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial
from operator import add, sub

from flint import acb, arb

from specfin.claims.problem import Problem
from specfin.models.generator import Ratios, generator_of
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.many import Many
from specfin.pricing.bonds.contour import Contour, reach_on, spread, total
from specfin.pricing.bonds.curve import Curve, Particular
from specfin.pricing.bonds.level import Level
from specfin.pricing.bonds.outlook import Outlook
from specfin.pricing.bonds.resolvents import Sweep
from specfin.pricing.bonds.spans import Span, clipped, common, hull, is_inside
from specfin.pricing.dated.step import SIDES
from specfin.pricing.forms import Derivative, NoGamma, coefficients
from specfin.pricing.reductions.interior import InteriorEstimate
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

_MARGIN_BITS = 18  # of the bonds at a cut
_INNER_BITS = 24  # that a point inside a step may lose
_BARRIER_BITS = 8  # a barrier's state is less sure than the bond that fixes it
_GREEK_BITS = 48  # about what Lemma G1 loses


class DoubleSum:
    """To about 2^-bits, from `spots` that have hit no barrier. The outlook's levels narrow on the way."""

    def __init__(self, outlook: Outlook, spots: Sequence[Exact], bits: int, has_greeks: bool = False) -> None:
        self.outlook, self.option, self.spots, self.bits = outlook, outlook.option, spots, bits
        self.has_greeks, option, coupons = has_greeks, self.option, self.option.coupons
        self.term = max(coupons.periods, 1) * coupons.tenor
        self._cut_bits = bits + _GREEK_BITS * has_greeks
        model, starts = option.model, hull(spots)
        wide = outlook.ends if option.knock_in else outlook.corridor(1)
        inner, outer, self._cuts = [], [], []
        for side, start, barrier in zip(SIDES, starts, wide, strict=True):
            edge = reach_on(model, side, start, option.time, self._cut_bits)
            self._cuts.append(is_cut := decide.compare(barrier, edge) == side)
            inner.append(edge if is_cut else barrier)
            points = [reach_on(model, side, inner[-1], self.term, _MARGIN_BITS if is_cut else self._cut_bits)]
            if is_cut:
                points.append(reach_on(model, side, start, option.time + self.term, self._cut_bits))
            outer.append(hull(points)[side > 0])
        self.span, self._outer = (inner[0], inner[1]), (outer[0], outer[1])  # the option's, and the bonds'
        self._spreads = (
            spread(model, self.span, starts, option.time),
            spread(model, self._outer, starts, decide.least(option.time, coupons.tenor)),
        )
        self.spread = max(self._spreads)

    def values(self) -> dict[Exact, list[arb]]:
        """Each price and, with Greeks, its delta, its gamma and its derivative in the time left."""
        option, outlook, (inner, outer) = self.option, self.outlook, self._spreads
        model, time, extra = option.model, option.time, _GREEK_BITS * self.has_greeks
        self._contour = contour = Contour(
            model, self.span, (time, time), self.bits + extra // 4, inner, time, _INNER_BITS
        )
        bits = self.bits + (_BARRIER_BITS + extra if outlook.barriers else extra // 4)
        spare = max(0, contour.rise + self.bits - bits)
        times = option.coupons.tenor, self.term
        bonds = Contour(model, self._outer, times, bits, outer, time + self.term, spare)
        with precision(max(contour.resolvents.bits, bonds.resolvents.bits)):
            self._curve, self._sweep = Curve(bonds), cache(self._solved)
            self._exits = cache(partial(Sweep, contour.resolvents, paid=1))
            self._weights = contour.weights((s * ball(time)).exp() for s in contour.nodes)
            has_strike = option.coupons.periods and not outlook.sure_sign
            for level in (*outlook.barriers.values(), *[outlook.strike] * bool(has_strike)):
                level.narrow(self._curve, self.span)
            return {spot: self._at(spot) for spot in self.spots}

    def _at(self, spot: Exact) -> list[arb]:
        """The price lies between two. The derivatives are taken from one of them."""
        outlook, narrow = self.outlook, self._within(self.outlook.corridor(-1))
        if not is_inside(spot, narrow):
            return [arb.nan()] * (4 if self.has_greeks else 1)
        ways = [
            list(map(add, self._paid(spot, self._within(one)), self._rebate(spot, self._within(two))))
            for one, two in outlook.extremes()
        ]
        found = [ways[0][0].union(ways[1][0]), *ways[0][1:]]
        if self.option.knock_in:
            found = list(map(sub, self._paid(spot, self.span), found))
        price = found[0] + error_term("bonds.outside", self._lost(spot) * (1 + self.option.knock_in))
        return [price, *self._greeks(spot, narrow, price, found[1:])] if self.has_greeks else [price]

    def _within(self, span: Span) -> Span:
        return clipped(span[0], self.span), clipped(span[1], self.span)

    def _paid(self, spot: Exact, corridor: Span) -> list[arb]:
        """The payoff's price between two barriers, with its slope and its derivative in the time left."""
        contour, coupons = self._contour, self.option.coupons
        sweep, found = self._sweep(corridor), [arb(0)] * 3
        if sweep is not None:
            value, slope = sweep.at(spot)
            if coupons.periods and sweep.is_fed(spot):
                value, slope = (a + b for a, b in zip((value, slope), self._particular.at(spot), strict=True))
            found = self._inverted(value, slope)
        sizes = contour.norms.of_green(corridor, spot)
        size = ball(coupons.most) * contour.norms.of_one(corridor) + self._inherited
        made = contour.error(self.option.time) * size
        errors = [(made + self._inherited * contour.vertex) * own for own in sizes[:2]]
        errors.append((made * contour.pace + self._inherited * contour.vertex**2) * sizes[0])
        return [value + error_term("bonds.payoff", error) for value, error in zip(found, errors, strict=True)]

    def _rebate(self, spot: Exact, corridor: Span) -> list[arb]:
        """The same for the rebate, which is paid at a cut too."""
        contour, rebate = self._contour, ball(self.outlook.rebate)
        if rebate.is_zero():
            return [rebate] * 3
        found = self._inverted(*(own / contour.nodes for own in self._exits(corridor).at(spot)))
        green, slope, steepest = contour.norms.of_green(corridor, spot)
        size, made = contour.norms.of_one(corridor), contour.error(self.option.time)
        errors = [
            made * (own * size + lift / contour.vertex) for own, lift in ((green, 1), (slope, steepest))
        ]
        errors.append(errors[0] * contour.pace)
        return [rebate * (v + error_term("bonds.rebate", e)) for v, e in zip(found, errors, strict=True)]

    def _inverted(self, value: Many, slope: Many) -> list[arb]:
        return [total(self._weights, own) for own in (value, slope, value * self._contour.nodes)]

    def _solved(self, corridor: Span) -> Sweep | None:
        """The transform of the payoff's price, if there is a state that pays."""
        outlook, sign = self.outlook, self.option.sign
        if outlook.sure_sign:
            fed = corridor if outlook.sure_sign == sign else None
        else:
            low, high = self._sliver
            level = next((p for p in corridor if decide.at_most(low, p) and decide.at_most(p, high)), low)
            fed = common(corridor, (self.span[0], level) if sign > 0 else (level, self.span[1]))
        if fed is None:
            return None
        resolvents = self._contour.resolvents
        if not self.option.coupons.periods:
            return Sweep(resolvents, corridor, 0, -sign * ball(self.option.coupons.price), fed)
        taken = {point: self._particular.at(point) for point in fed}
        return Sweep(resolvents, corridor, 0, self._particular.source, fed, taken)

    @cached_property
    def _particular(self) -> Particular:
        return Particular(self._curve, self.option.coupons, self.option.sign, self._contour.nodes)

    @cached_property
    def _sliver(self) -> Span:
        """It holds the exercise level, and any barrier that cannot be told from that."""
        levels: list[Level] = [self.outlook.strike]
        levels += [
            own for own in self.outlook.barriers.values() if own.meets((levels[0].low, levels[0].high))
        ]
        return self._within(hull(point for level in levels for point in (level.low, level.high)))

    @cached_property
    def _inherited(self) -> arb:
        """The norm of the payoff's error, from the bonds' rule and from the sliver."""
        coupons, curve, norms = self.option.coupons, self._curve, self._contour.norms
        error = curve.mean_error(coupons, self.span[0])
        if not self.outlook.sure_sign and decide.less(*self._sliver):
            error += sum(abs(curve.read(coupons, p).value) for p in self._sliver) * norms.of_one(self._sliver)
        return error.abs_upper()

    def _lost(self, point: Exact) -> arb:
        """The most that the two pairs of cuts change the price from a point, at any maturity up to this."""
        option, bonds, time = self.option, self._curve.contour, ball(self.option.time)
        chances = self._contour.norms.chances(self.span, point, time)
        own = sum((chance for chance, is_cut in zip(chances, self._cuts, strict=True) if is_cut), arb(0))
        later = bonds.norms.chances(bonds.span, point, time + ball(self.term))
        for place, edge in enumerate(self.span):
            later[place] = later[place].min(bonds.norms.chances(bonds.span, edge, ball(self.term))[place])
        most = ball(option.coupons.most)
        return own * (most + 2 * abs(ball(self.outlook.rebate))) + sum(later) * most

    def _greeks(self, spot: Exact, narrow: Span, price: arb, found: list[arb]) -> list[arb]:
        """Lemma O12, and the pricing equation."""
        option, contour, time = self.option, self._contour, ball(self.option.time)
        local = Problem(model=option.model, spot=spot, time=option.time, lower=narrow[0], upper=narrow[1])
        estimate = InteriorEstimate(local)
        lost = sum(map(self._lost, estimate.edges)) * (1 + option.knock_in)
        late = sum(
            contour.norms.chances(narrow, edge, time)[side > 0] * self._delay(side)
            for side, edge in zip(SIDES, estimate.edges, strict=True)
        )
        green, steep, _ = contour.norms.of_green(narrow, spot)
        size = contour.norms.of_one(estimate.edges) * contour.vertex
        parts = (Derivative(local, 1), steep), (Derivative(local, 0, 1), green * contour.vertex)
        delta, later = (
            value
            + error_term("bonds.derivatives", lost * size * own + (2 * lost + late) * estimate.gain(key))
            for value, (key, own) in zip(found, parts, strict=True)
        )
        try:
            killing, drift, variance = map(ball, coefficients(option.model, spot))
        except NoGamma:
            return [delta, arb.nan(), later]
        return [delta, (later + killing * price - drift * delta) / variance, later]

    def _delay(self, side: int) -> arb:
        """Lemma O12: the mean over time of the gap between the claim and its rebate, at a narrow barrier."""
        contour, option = self._contour, self.option
        narrow, wide = (self._within(self.outlook.corridor(way)) for way in (-1, 1))
        near, far = narrow[side > 0], wide[side > 0]
        tilt = compile_function(Ratios.of(*generator_of(option.model).coefficients[:3]).tilt, (x,))
        width, time = abs(ball(near - far)), contour.vertex * ball(option.time)
        distance = width * (width * abs(acb(tilt(acb(ball(near).union(ball(far))))))).exp()
        most = ball(option.coupons.most + decide.absolute(self.outlook.rebate))
        return most * distance * contour.norms.of_fall(wide, side) * time.exp() / time
