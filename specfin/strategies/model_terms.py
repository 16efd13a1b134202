"""The parameters and the spot of each model, and the claims that it has."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from hypothesis import strategies as st

from specfin.strategies.ranges import Range, groups, near, short

Terms = dict[str, Any]

RATE = Range((0.05, 0.1, 0.02), (0.01, 0.12), (-0.05, 0.3), special=(0,))
YIELD = Range((0, 0.02), (0, 0.08), (-0.05, 0.3))
VOLATILITY = Range((0.2, 0.25, 0.5), (0.15, 0.6), (0.05, 1.5))
PRICE = Range((100, 1), (10, 200), (0.01, 10_000))
# Kummer's b is a whole number where beta is ±1/2, ±1/4, ±1/8 or ±1/10.
BETA = Range((-1, -2, -0.5, 1), (-4, -0.25), (-8, 3), special=(0, -0.5, -0.25, 0.5, 0.25, -0.125, -0.1))
SHORT_RATE = Range((0.05, 0.1), (0.02, 0.12), (0.001, 0.3))


class Chooser:
    """Draws terms, from mild or full ranges."""

    def __init__(self, draw: st.DrawFn, mild: bool) -> None:
        self.draw, self.mild = draw, mild

    def __call__(self, span: Range) -> float:
        return self.one_of(*self.one_of(*groups(span, self.mild)))

    def one_of(self, *options: Any) -> Any:
        return self.draw(st.sampled_from(options))

    def at_edge(self) -> bool:
        """Now and then, unless the ranges are mild."""
        return not self.mild and self.one_of(False, False, False, True)

    def near(self, centre: float) -> float:
        return self.one_of(*near(centre))


def _gbm(pick: Chooser) -> Terms:
    r = pick(RATE)
    q = pick.near(r) if pick.at_edge() else pick(YIELD)
    return {"r": r, "q": q, "sigma": pick(VOLATILITY), "spot": pick(PRICE)}


def _cev(pick: Chooser) -> Terms:
    return _gbm(pick) | {"beta": pick(BETA)}


def _cash_dividend(pick: Chooser) -> Terms:
    spot, payout = pick(PRICE), pick(Range((0.05, 0.02), (0.01, 0.08), (0, 0.3), special=(0,)))
    return {"r": pick(RATE), "dividend": short(spot * payout), "sigma": pick(VOLATILITY), "spot": spot}


def _cir(pick: Chooser) -> Terms:
    kappa, theta = pick(Range((0.2, 0.5, 1), (0.1, 1), (0.01, 5))), pick(SHORT_RATE)
    sigma = pick(Range((0.1, 0.2), (0.06, 0.25), (0.02, 1)))
    if pick.at_edge():  # a whole 2 kappa theta / sigma², where 1 is Feller's condition
        kappa, sigma = pick.one_of(0.2, 0.5, 1), pick.one_of(0.1, 0.2)
        theta = short(pick.near(pick.one_of(1, 2, 3)) * sigma**2 / (2 * kappa), 14)
    return {"kappa": kappa, "theta": theta, "sigma": sigma, "spot": pick(SHORT_RATE)}


def _merton_rate(pick: Chooser) -> Terms:
    a, b = pick(Range((0.15, 0.1), (0.05, 0.3), (-0.05, 1))), pick(Range((2, 1), (1, 4), (0.2, 20)))
    return {"a": a, "b": b, "sigma": pick(VOLATILITY), "spot": pick(SHORT_RATE)}


def _wong(pick: Chooser) -> Terms:
    nu = pick(Range((1, 3, -1), (-3, 4), (-12, 20), special=(0, -1, -2, -4)))
    return {"nu": nu, "spot": pick(Range((1, 0.5), (0.2, 3), (0.01, 100)))}


def _besq(pick: Chooser) -> Terms:
    dimension = pick(Range((3, 4, 1), (0.5, 6), (-4, 20), special=(0, 2, 4)))
    origin = {"origin": pick.one_of("reflecting", "killing")} if 0 < dimension < 2 else {}
    return {"dimension": dimension, **origin, "spot": pick(Range((1, 4), (1, 20), (0.01, 1000)))}


def _mmm(pick: Chooser) -> Terms:
    alpha, eta = pick(Range((1, 2), (0.5, 2), (0.05, 10))), pick(Range((0.05, 0.1), (0.03, 0.1), (0.01, 0.3)))
    time, r = pick(Range((0, 1), (0, 2), (0, 30))), pick(RATE)
    spot = short(alpha * math.exp((eta + r) * time) / pick(VOLATILITY) ** 2, 2)
    return {"alpha": alpha, "eta": eta, "r": r, "time": time, "spot": spot}


def _custom(pick: Chooser) -> Terms:
    """Coefficients that are analytic for every positive x."""
    mu, sigma, r = pick(RATE), pick(VOLATILITY), pick(RATE)
    drift = pick.one_of("{}*x", "{}*(1 - x)", "{}*sin(x)").format(f"({mu})")
    vol = pick.one_of("{}*x", "{}", "{}*sqrt(x)", "{}*sqrt(1 + x^2)").format(sigma)
    rate = pick.one_of("{}", "{}*x", "{}/(1 + x^2)").format(f"({r})")
    return {"drift": drift, "vol": vol, "rate": rate, "spot": pick(Range((1, 2), (0.5, 3), (0.2, 5)))}


MODEL_TERMS: dict[str, Callable[[Chooser], Terms]] = {
    "gbm": _gbm,
    "cev": _cev,
    "cash-dividend": _cash_dividend,
    "cir": _cir,
    "merton-rate": _merton_rate,
    "wong": _wong,
    "besq": _besq,
    "mmm": _mmm,
    "custom": _custom,
}

_STOCKS = ("gbm", "cev", "cash-dividend")
# Every model has the claims that are not listed.
_ONLY_ON = {
    "bankruptcy": (*_STOCKS, "besq"),
    "asian-call": ("gbm",),
    "asian-put": ("gbm",),
    "perpetual-call": _STOCKS,
    "perpetual-put": _STOCKS,
    "caplet": ("cir",),
}


def has_claim(model: str, claim: str) -> bool:
    return model in _ONLY_ON.get(claim, (model,))


def allows_negative_rate(claim: str) -> bool:
    """Whether every draw has a price. With r < 0 or q < 0 a perpetual option's is often infinite."""
    return not claim.startswith("perpetual")
