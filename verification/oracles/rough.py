"""Any case of the sweep to a few digits, in doubles: `cells` in space, and `bromwich` in time."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from mpmath import mp, mpf

from verification.oracles import dated
from verification.oracles.asians import continuous_asian
from verification.oracles.averages import arithmetic_asian, geometric_asian
from verification.oracles.barriers import barrier_claim
from verification.oracles.bonds import bond_curves
from verification.oracles.bromwich import Array
from verification.oracles.cells import Process, state
from verification.oracles.contract import Contract
from verification.oracles.forwards import is_linear, linear_forward
from verification.oracles.levels import layers
from verification.oracles.market import minimal_market
from verification.oracles.states import Doubles, Refinements, chart_of, converging, kinks_of, process_of
from verification.oracles.stopping import perpetual_option

STEADY = 1e-4
_EDGE_MISS = 3  # times the steadiness: Gauss's rule is far better than its polynomial
_MOST_PANELS = 48
_MOST_SLACK = 100  # times the steadiness, for layers that add little
_SETTLING = 5  # times the steadiness, between extrapolations of which the later one changes next to nothing
_USUAL_LOG = 50
_CANCELLED = 1e-6
_NEAREST_KNOTS = 0.1
_FINENESS = 1, 2, 4, 8  # of the cells and steps behind bonds that have no formula
_GAIN = re.compile(r"(?<=\()(?:x ?- ?\(([\d.e-]+)\)|\(([\d.e-]+)\) ?- ?x)(?=[,)])")  # x - (k), or (k) - x
_NEAREST_ONE = 1e-11  # doubles blur a kink that is nearer


class AnyRate(Doubles):
    """A claim with a tenor, on a short rate whose bonds have no formula."""

    @cached_property
    def _curves(self) -> Callable[[Array], Array]:
        """In the state. Their cells must reach as far as the rate gets by the last bond's end."""
        periods = int(self.periods or 1)
        whole = Doubles(self.case | {"maturity": self.maturity + self.tenor * periods})
        place = chart_of(whole)[0]
        knots = [place(x) for x in (self.spot, *[0.0] * (self.model == "shadow-rate"))]
        if knots[1:] and abs(knots[0] - knots[1]) < _NEAREST_KNOTS:  # in so fine cells the rate rounds away
            del knots[0]
        curves = bond_curves(process_of(whole), knots, self.tenor, periods, int(self.fineness))
        return lambda x: curves(np.nan_to_num(place(x), nan=-np.inf))

    def bonds(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.moveaxis(self._curves(x), -1, 0)

    def underlying(self, x: Array) -> Array:
        return (1 / self.bonds(x)[0] - 1) / self.tenor

    def state(self, level: float | None) -> float | None:
        if level is None or (self.model == "shadow-rate" and level == self.lower <= 0):  # it is never reached
            return None
        return self.falling_zero(lambda x: level - self.underlying(x))


def gap(first: mpf, second: mpf) -> float:
    """Their relative distance. Past exp(±50) it is 50 times the relative distance of their logarithms."""
    if first == second:
        return 0.0
    if not first * second > 0:
        return np.inf
    return float(abs(mp.log(first / second)) / max(1, abs(mp.log(abs(first))) / _USUAL_LOG))


def settled(refinements: Refinements, steady: float, least: float = _CANCELLED) -> mpf | None:
    """The first extrapolation in the cells' width that is near the last one, or nearly so and near its value.

    Two coarse cells may agree by chance, so it takes three.
    None if the positive and negative parts cancel to less than the share `least`.
    """
    last = mp.nan
    with np.errstate(all="ignore"):
        for coarse, fine in pairwise(refinements):
            better = np.where(fine == coarse, fine, fine + (fine - coarse) / 3)
            if abs(better[0] - better[1]) < least:
                return None
            value, plain = ((mp.exp(gain) - mp.exp(loss)).real for gain, loss in (better, fine))
            allowed = steady * (_SETTLING if gap(value, plain) < steady else 1)
            if mp.isfinite(value) and gap(value, last) < allowed:
                return value
            last = value
    return None


def rough_price(case: Mapping[str, object], steady: float = STEADY) -> mpf | None:
    """None if it does not settle to `steady`."""
    has_formula = case.get("tenor") is None or case["model"] in ("cir", "vasicek")
    if not has_formula and "fineness" not in case:
        return on_finer_bonds(partial(rough_price, steady=steady), case, steady)
    c = (Doubles if has_formula else AnyRate)(case)
    if c.model == "jacobi" and _is_blurred(c):
        twin = _mirrored(c)
        return None if twin is None or _is_blurred(twin) else rough_price(twin.case, steady)
    if c.mean == "geometric":
        return geometric_asian(Contract(case))
    if c.claim.startswith("asian") and "dates" in case:
        return arithmetic_asian(c, steady / 100)
    if c.claim.startswith("lookback"):
        return _lookback(c, steady)
    if c.knock == "in" and c.rebate:
        return _sum(
            steady, (1, c.but(rebate=None)), (c.rebate, c.but(claim="bond", knock="out", rebate=None))
        )
    if is_linear(c) and not dated.is_dated(c):
        return _forward(c, steady)
    if c.claim.startswith("american") and "dates" in c.case:
        quick = dated.refinements(c, process_of, chart_of(c), kinks_of(c), dated.FEW_CELLS)
        if found := settled(quick, steady) or _between_europeans(c, steady):
            return found
    return settled(_route(c)(c), steady)


def on_finer_bonds(
    price: Callable[[dict], mpf | None], case: Mapping[str, object], steady: float
) -> mpf | None:
    """Finer cells keep the bonds' own error, which a price far in a tail multiplies."""
    last = None
    for fineness in _FINENESS:
        if (value := price({**case, "fineness": fineness})) is None:
            return None
        if last is not None and gap(value, last) < _SETTLING * steady:
            return value
        last = value
    return None


def _is_blurred(c: Contract) -> bool:
    marks = (*kinks_of(c), c.spot, c.lower, c.upper, c.extreme)
    return any(0 < 1 - mark < _NEAREST_ONE for mark in marks if mark is not None)


def _mirrored(c: Contract) -> Contract | None:
    """The same claim on 1 - x, which is a Jacobi process too."""
    if c.claim == "forward":
        return None

    def other(given: object) -> float | None:
        return None if given is None else float(1 - Fraction(str(given)))

    swapped = {"lower": "upper", "upper": "lower", "call": "put", "put": "call"}
    terms = {
        swapped.get(t, t): other(c.case[t]) for t in ("theta", "spot", "strike", "extreme", "lower", "upper")
    }
    claim = "-".join(swapped.get(word, word) for word in c.claim.split("-"))
    twin = c.but(**terms, claim=claim)
    if "payoff" not in c.case:
        return twin
    payoff, count = _GAIN.subn(lambda m: f"({other(m[1])}) - x" if m[1] else f"x - ({other(m[2])})", c.payoff)
    return twin.but(payoff=payoff) if count == len(re.findall(r"\bx\b", c.payoff)) else None


def _forward(c: Contract, steady: float) -> mpf | None:
    found = settled(_european(c), steady, 1e-3)
    is_inside = (c.lower is None or c.lower < c.spot) and (c.upper is None or c.spot < c.upper)
    if found is None and c.knock == "in":
        found = _sum(steady, (1, c.vanilla), (-is_inside, c.but(knock="out")))
    elif found is None and is_inside:
        found = settled(linear_forward(c), steady)
    return settled(_european(c), steady) if found is None else found


def _between_europeans(c: Contract, steady: float) -> mpf | None:
    """A Bermudan lies between the best of its dates' options and their sum, which meet far in a tail."""
    terms = {term: given for term, given in c.case.items() if term != "dates"}
    terms["claim"] = c.claim.removeprefix("american-")
    values = [rough_price(terms | {"maturity": date}, steady) for date in dated.dates_of(c) if date]
    if not values or None in values:
        return None
    return max(values) if gap(max(values), sum(values)) < 5 * STEADY else None


def _sum(steady: float, *legs: tuple[float, Contract]) -> mpf | None:
    """None too where the legs cancel so far that `steady` says too little."""
    values = [(weight, rough_price(leg.case, steady)) for weight, leg in legs if weight]
    if any(value is None for _, value in values):
        return None
    total = mp.fdot(values)
    return total if 30 * abs(total) >= sum(abs(weight * value) for weight, value in values) else None


def _lookback(c: Contract, steady: float) -> mpf | None:
    """What is locked in, and what the levels beyond add. Neither is negative."""
    sign, extreme = 1 if c.claim == "lookback-call" else -1, c.spot if c.extreme is None else c.extreme
    side = -sign if c.strike is None else sign
    start = extreme if c.strike is None else side * max(side * extreme, side * c.strike)
    if c.strike is None:
        locked = rough_price(c.but(claim=c.claim.removeprefix("lookback-"), strike=extreme).case, steady)
    else:
        locked = _sum(steady, (side * (start - c.strike), c.but(claim="bond", strike=None)))
    with np.errstate(all="ignore"):
        if locked is not None and not np.isfinite(chart_of(c)[0](start)):
            return locked
    if locked is not None:
        sure = float(mp.log(locked))
        added = converging(layers(c, start, side, sure))
        if (found := settled((np.logaddexp(own, [sure, -np.inf]) for own in added), steady)) is not None:
            return found
    return _by_panels(c, steady)


def _by_panels(c: Contract, steady: float, returning: bool = False) -> mpf | None:
    """What is locked in, and Gauss's rule over the levels for the price of a bond that each knocks in.

    With a floating strike these may cancel. Then a level pays only to paths `returning` past it.
    """
    sign, extreme = 1 if c.claim == "lookback-call" else -1, c.spot if c.extreme is None else c.extreme
    side, bond = -sign if c.strike is None else sign, c.but(claim="bond", strike=None)
    start = extreme if c.strike is None else side * max(side * extreme, side * c.strike)
    (chart, level), option = chart_of(c), c.claim.removeprefix("lookback-")

    def layer(place: float, slack: float) -> mpf:
        """Times the slope of the level."""
        paid = c.but(claim=f"digital-{option}", strike=level(place)) if returning else bond
        value = rough_price(
            paid.but(knock="in", **{"upper" if side > 0 else "lower": level(place)}).case, steady * slack
        )
        return mp.nan if value is None else value * (level(place + 1e-5) - level(place - 1e-5)) / 2e-5

    if returning:
        locked = rough_price(c.but(claim=option, strike=extreme).case, steady)
    elif c.strike is None:  # a forward near 0 would never settle by itself
        call, put = (rough_price(c.but(claim=name, strike=extreme).case, steady) for name in ("call", "put"))
        locked = None if call is None or put is None else side * (put - call)
    else:
        locked = _sum(steady, (side * (start - c.strike), bond))
    sure = max(locked or 0, 0)  # the layers need be steady only beside the whole price
    place, nudge, total = chart(start), 1e-7 * abs(c.spot) + 1e-12, mp.zero
    width = (chart(c.spot + nudge) - chart(c.spot)) / nudge * c.coefficients(c.spot)[1] * np.sqrt(c.maturity)
    width, (roots, weights) = min(width, 1), np.polynomial.legendre.leggauss(5)
    to_edge, height = np.linalg.solve(np.vander(roots).T, np.ones(5)), mp.zero
    for _ in range(_MOST_PANELS if np.isfinite(place) else 0):
        slack = float(np.clip((sure + total) / (10 * width * height), 1, _MOST_SLACK)) if height else 1
        *values, edge = (layer(place + side * width * (1 + root) / 2, slack) for root in (*roots, 1))
        panel = mp.fdot(weights, values) * width / 2
        if mp.isnan(panel + edge):
            return None
        # Under a strong pull the bonds fall off a cliff, which five nodes do not follow to the panel's edge.
        if abs(mp.fdot(to_edge, values) - edge) * width > _EDGE_MISS * steady * (sure + total + panel):
            width /= float(np.clip(mp.log(values[0] / values[2]) / 2, 2, 16)) if min(values) > 0 else 2
            continue
        total, height = total + panel, max(edge, values[-1])
        if values[-1] * width < (sure + total) * steady / 10:
            break
        place, width = place + side * width, width * (1.5 if 30 * values[-1] > values[0] else 1)
    else:
        if np.isfinite(place):
            return None
    if locked is not None and 30 * (locked + total) >= total:
        return locked + total
    return _by_panels(c, steady, returning=True) if c.strike is None and not returning else None


def _route(c: Contract) -> Callable[[Contract], Refinements]:
    if c.model == "mmm":
        return minimal_market
    if dated.is_dated(c):
        return lambda c: dated.refinements(c, process_of, chart_of(c), kinks_of(c))
    return {"asian": continuous_asian, "perpetual": perpetual_option}.get(
        c.claim.partition("-")[0], _european
    )


def _decaying(c: Contract, process: Process) -> Process:
    low, high = (
        side * np.inf if level is None else chart_of(c)[0](level)
        for side, level in ((-1, c.lower), (1, c.upper))
    )

    def coefficients(y: Array) -> tuple[Array, Array, Array]:
        half, drift, rate = process.at(y)
        return half, drift, rate + c.decay * ((y < low) | (y > high))

    return replace(process, coefficients=coefficients)


def _european(c: Contract) -> Refinements:
    lower, upper = c.state(c.lower), c.state(c.upper)
    process, rebates = process_of(c), [float(amount) for amount in c.rebates]
    rate = c.case.get("r", 0) and c.r
    claim = partial(barrier_claim, flows=c.claim == "stream")
    if c.claim == "bond" and c.knock == "in" and "r" in c.case:  # it is a rebate that is paid at maturity
        claim, rebates, c = partial(barrier_claim, delayed=True), [1, 1], c.but(claim="rebate", knock="out")
    if c.claim.startswith("step"):
        process, rate, lower, upper = _decaying(c, process), rate + c.decay * (lower is not None), None, None
    if c.model == "custom" and process.origin == "absorbing":
        rate = c.coefficients(c.left)[2]
    if chart_of(c)[0] is not np.log:  # it is priced as the logarithm of another state
        place, level = chart_of(c)
        spot, lower, upper, *kinks = (
            None if x is None else state(place(x)) for x in (c.spot, lower, upper, *kinks_of(c))
        )

        def pays(x: Array) -> Array:
            return c.pays(level(np.log(x)))

        return claim(process, spot, c.maturity, pays, kinks, (lower, upper), c.knock, rebates, rate)
    return claim(process, c.spot, c.maturity, c.pays, kinks_of(c), (lower, upper), c.knock, rebates, rate)
