"""The terms of each claim. Strikes and barriers are placed in standard deviations from the spot."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from specfin.models.base import Model, capabilities_of, local_vol
from specfin.models.capabilities import Lognormal
from specfin.models.custom import for_prices
from specfin.models.ranges import Chooser, Flat, Range, short
from specfin.numbers import decide
from specfin.numbers.exact import Exact, exact

MATURITY = Range((1, 0.5, 2), (0.25, 5), (0.0027, 100))
DEVIATIONS = Range((1, 0.5), (0.3, 2), (0.01, 10))
WEIGHT = Range((1, -1, 2), (-3, 3), (-1000, 1000))  # of a leg
NEAREST = 1e-4  # the least distance from the spot, as a share of it
_STRIDES = 24


@dataclass
class Market:
    """A model at a spot, over the time left to a claim."""

    pick: Chooser
    model: Model
    spot: float
    every_term: bool = field(default=True, kw_only=True)  # also those that a plain pricer lacks

    def __post_init__(self) -> None:
        self.life = self.pick(MATURITY)
        self.change = self.model.capabilities.time_change
        self.maturity = short(self.life + float(self.change.time if self.change else 0))
        family = (self.model.capabilities.without_killing() or self.model).family
        is_stock = family.left.point == 0 and not family.killing.free_symbols
        self.is_fenced = family.psi is None and not is_stock

    def level(self, side: int) -> float:
        """A point of the state space, above the spot or below it."""
        spot, family = self.spot, self.model.family
        move = self.pick(DEVIATIONS) * local_vol(self.model, exact(spot, "spot")) * math.sqrt(self.life)
        if self.pick.at_edge() and self.pick.at_edge():
            move = 0
        move = max(move, NEAREST * abs(spot), 0 if spot else NEAREST)
        low, high = float(family.left.point), float(family.right.point)
        if self.is_fenced:  # nothing is known of the coefficients far away
            low, move = (0 if spot > 0 else low), min(move, abs(spot) or 1)
        behind, ahead = (spot - low, high - spot)[::side]
        if 0 < ahead < math.inf:
            move = -ahead * math.expm1(-min(move / ahead, 30))
            move = min(move, ahead - 1e-14 * abs(spot + side * ahead))  # 15 figures must tell it from the end
        elif 0 < behind < math.inf:
            move = behind * math.expm1(min(move / behind, 150))
        level = self._within_reach(spot + side * move)
        move = abs(level - spot)
        room = min(move, ahead - move)
        return short(level, min(15, 2 + max(0, math.ceil(math.log10(max(abs(level), room) / room)))))

    def _within_reach(self, level: float) -> float:
        """`level`, or where the way to it passes the most deviations, each at the volatility of its place."""
        if self.is_fenced or self.spot <= 0 or level <= 0:
            return level
        ratio, left = (level / self.spot) ** (1 / _STRIDES), 1.05 * DEVIATIONS.full[1] * math.sqrt(self.life)
        for i in range(_STRIDES):
            here = self.spot * ratio**i
            vol = local_vol(self.model, exact(here * math.sqrt(ratio), "spot"))
            if abs(here * (ratio - 1)) > left * vol:
                return here + math.copysign(max(left * vol, NEAREST * here), ratio - 1)
            left -= abs(here * (ratio - 1)) / vol
        return level

    def strike(self) -> float:
        side = self.pick.one_of(0, 1, -1)
        return self.level(side) if side else self.spot

    def barriers(self, *needed: str, any_one: bool = False) -> Flat:
        layouts = [(), ("upper",), ("lower",), ("lower", "upper")][3 if self.is_fenced else any_one :]
        names = {*needed, *self.pick.one_of(*layouts)}
        # On another clock, a barrier grows with the savings account.
        growth = math.exp(float(self.change.r * self.change.time)) if self.change else 1
        sides = {"lower": -1, "upper": 1}
        return {name: short(self.level(side) / growth, 15) for name, side in sides.items() if name in names}

    def knocked(self) -> Flat:
        barriers = self.barriers()
        knocks_in = barriers and not self.is_fenced and self.pick.one_of(False, False, True)
        return {"maturity": self.maturity, **barriers, **({"knock": "in"} if knocks_in else {})}


def _struck(market: Market) -> Flat:
    return {"strike": market.strike(), **market.knocked()}


def _rebate(market: Market) -> Flat:
    endless = constant_rate(market.model) >= 0 and not market.is_fenced and market.pick.at_edge()
    return {"maturity": math.inf if endless else market.maturity, **market.barriers(any_one=True)}


def _capped(side: int, market: Market) -> Flat:
    name = "upper" if side > 0 else "lower"
    strike, barriers = market.strike(), market.barriers(name)
    if side * (strike - (cap := barriers[name])) >= 0:
        strike = (min if side > 0 else max)(market.spot, short(cap - side * abs(cap) / 10))
    return {"strike": strike, "maturity": market.maturity, **barriers}


def with_rebate(pick: Chooser, terms: Flat) -> Flat:
    """The same terms, now and then with a rebate if they have a barrier."""
    is_paid = terms.keys() & {"lower", "upper"} and pick.one_of(False, False, True)
    return terms | {"rebate": pick(Range((1, 0.5), (0.1, 5), (0.001, 100)))} if is_paid else terms


def _digital(market: Market) -> Flat:
    return with_rebate(market.pick, _struck(market))


def _stream(market: Market) -> Flat:
    return with_rebate(market.pick, _european(market))


def _lookback(sign: int, market: Market) -> Flat:
    """Where infinity is an entrance, the maximum may have no mean."""
    right = market.model.family.right
    side = market.pick.one_of(sign, -sign) if right.is_open or decide.is_finite(right.point) else -1
    terms = {"maturity": market.maturity, **({"strike": market.strike()} if side == sign else {})}
    return terms | ({"extreme": market.level(side)} if market.pick.one_of(False, True) else {})


def _step(market: Market) -> Flat:
    decay = market.pick(Range((5, 26), (0.5, 50), (0, 1e6)))
    levels = market.barriers(any_one=True)
    return {"strike": market.strike(), "maturity": market.maturity, "decay": decay, **levels}


def _caplet(market: Market) -> Flat:
    return {"tenor": market.pick.one_of(0.25, 0.5, 1), **_struck(market)}


def _on_bonds(name: str, market: Market) -> Flat:
    """A bond's strike is its price at a simple rate."""
    terms = with_rebate(market.pick, _caplet(market))
    if name.startswith("bond"):
        terms["strike"] = short(1 / max(1 + terms["tenor"] * terms["strike"], 0.5), 8)
    return terms | ({"periods": market.pick.one_of(2, 4, 10)} if name.endswith("swaption") else {})


def _european(market: Market) -> Flat:
    strike = market.strike()
    payoff = market.pick.one_of("Heaviside(x - {})", "Heaviside({} - x)", "Max({} - x, 0)^2")
    return {"payoff": payoff.format(f"({strike})"), **market.knocked()}


def _asian(market: Market) -> Flat:
    pick = market.pick
    terms: Flat = {"strike": market.strike(), "maturity": market.maturity}
    if pick.one_of(False, False, True):
        terms["weight"] = pick(Range((0.5, 0.25), (0.1, 0.9), (0, 1)))
    if pick.one_of(False, False, True):
        terms |= {"elapsed": pick(MATURITY), "average": market.strike()}
    if not market.every_term:
        return terms
    if pick.one_of(False, False, True):
        del terms["strike"]
    if not {"strike", "weight"} <= terms.keys() and pick.one_of(False, False, True):
        terms["mean"] = "geometric"
    if pick.one_of(False, False, True):
        terms["dates"] = pick.one_of(4, 2, 3)
    return terms


def _american(market: Market) -> Flat:
    """A Bermudan, or under a lognormal law one time in two, exercise at any time."""
    terms = {"strike": market.strike(), "maturity": market.maturity}
    is_open = isinstance(market.model.capabilities.law, Lognormal) and market.pick.one_of(False, True)
    return terms if is_open else terms | {"dates": market.pick.one_of(2, 4, 3)}


def _perpetual(market: Market) -> Flat:
    market.life = 1
    return {"strike": market.strike()}


_ON_BONDS = ("floorlet", "bond-call", "bond-put", "payer-swaption", "receiver-swaption")

CLAIM_TERMS: dict[str, Callable[[Market], Flat]] = {
    "call": _struck,
    "put": _struck,
    "forward": _struck,
    "bond": Market.knocked,
    "bankruptcy": Market.knocked,
    "rebate": _rebate,
    "capped-call": partial(_capped, 1),
    "capped-put": partial(_capped, -1),
    "digital-call": _digital,
    "digital-put": _digital,
    "stream": _stream,
    "lookback-call": partial(_lookback, 1),
    "lookback-put": partial(_lookback, -1),
    "step-call": _step,
    "step-put": _step,
    "caplet": _caplet,
    **{name: partial(_on_bonds, name) for name in _ON_BONDS},
    "european": _european,
    "asian-call": _asian,
    "asian-put": _asian,
    "american-call": _american,
    "american-put": _american,
    "perpetual-call": _perpetual,
    "perpetual-put": _perpetual,
}
# A model has these only if its capabilities list them.
_RESTRICTED = (
    "american-call",
    "american-put",
    "bankruptcy",
    "caplet",
    "asian-call",
    "asian-put",
    "perpetual-call",
    "perpetual-put",
)
# The capabilities with which a model lacks a claim.
_RULED_OUT = {"step-call": ("time_change",), "step-put": ("time_change", "default")}
_RULED_OUT |= dict.fromkeys(("stream", "lookback-call", "lookback-put"), ("time_change",))


def has_claim(kind: type[Model], claim: str) -> bool:
    able = capabilities_of(kind)
    if any(
        getattr(able, name) is not getattr(Model.Capabilities, name) for name in _RULED_OUT.get(claim, ())
    ):
        return False
    claim = "caplet" if claim in _ON_BONDS else claim
    return claim not in _RESTRICTED or claim in able.claims


def is_unfenced(claim: str) -> bool:
    """Whether it takes no barriers, so that the model must hold on all its state space."""
    return claim.startswith(("lookback", "step", "american", "perpetual"))


def allows_negative_rate(claim: str) -> bool:
    """Whether every draw has a price. With r < 0 or q < 0 a perpetual option's is often infinite."""
    return not claim.startswith("perpetual")


def constant_rate(model: Model) -> Exact:
    change = model.capabilities.time_change
    return change.r if change else model.substitute(for_prices(model).family.discount)
