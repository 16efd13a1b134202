"""Bounds at complex parameters, for claims with a formula. See docs/bounds/sensitivities.md."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import acb, arb

from specfin.models.base import Model
from specfin.numbers.exact import Exact, ball
from specfin.pricing.greeks.dynamics import in_symbols
from specfin.pricing.greeks.sizes import Box, NoBound, TooWide, on_box
from specfin.symbolic.symbols import x


def lognormal(coefficients: Sequence[sp.Expr], discount: sp.Expr, refusal: str) -> list[sp.Expr]:
    """The growth, the volatility and the rate."""
    drift, vol, killing = coefficients
    parts = [drift / x, vol / x, killing + discount]
    if any(part.has(x) for part in parts):
        raise NoBound(refusal)
    return parts


def of_average(law: Sequence[sp.Expr], claim: Any, spot: Exact, box: Box) -> arb:
    """Lemma J6: the mean modulus of what an Asian option may pay, discounted."""
    growth, vol, rate = (on_box(part, box) for part in law)
    time, known = ball(claim.maturity), ball((claim.strike or 0) + (claim.average or sp.S.Zero))
    stock = 2 * ball(spot) * ((growth.abs_upper() + vol.imag.abs_upper() ** 2 / 2) * time).exp()
    return (rate.abs_upper() * time).exp() * (known + stock)


def linear(drift: sp.Expr, vol: sp.Expr) -> list[sp.Expr] | None:
    """g, D and σ, if dx = (g x - D) dt + σ x dW."""
    growth = drift.diff(x)
    parts = [growth, sp.expand(growth * x - drift), vol / x]
    return None if any(part.has(x) for part in parts) else parts


def of_linear_stock(
    law: Sequence[sp.Expr], strike: Exact, count: int, time: Exact, spot: Exact, box: Box
) -> arb:
    """Lemma J18: the mean modulus of a strike, and of `count` stocks that run on past 0, discounted."""
    growth, dividend, vol, rate = law
    rise = on_box(growth - rate, box).real.upper() + on_box(vol, box).imag.abs_upper() ** 2 / 2
    bond = ((-on_box(rate, box).real.lower()).max(0) * ball(time)).exp()
    stock = (ball(spot) + on_box(dividend * time, box).abs_upper()) * bond.max((rise * ball(time)).exp())
    return bond * ball(strike) + count * stock


def of_perpetual(law: Sequence[sp.Expr], side: int, strike: Exact, spot: Exact, box: Box) -> arb:
    """Lemma J7: the value of waiting for any threshold, above the spot if `side` is 1."""
    growth, vol, rate = law
    drift = growth - vol**2 / 2
    power = on_box((side * sp.sqrt(drift**2 + 2 * rate * vol**2) - drift) / vol**2, box)
    is_finite = on_box(rate, box).real > 0 or (side > 0 and on_box(rate - growth, box).real > 0)
    if not (is_finite and side * power.real > (side > 0)):
        raise TooWide("no bound is proved for a perpetual put with no interest, or a call with no yield")
    return ball(strike + spot)


def of_bond(kind: type[Model], time: Exact, spot: Exact, box: Box) -> arb:
    """An affine bond, from its formula."""
    bond = affine_bond(kind, time)
    return by_name(sp.exp(bond.level - bond.duration * spot), box).abs_upper()


@lru_cache(maxsize=64)
def affine_bond(kind: Any, time: Exact) -> Any:
    return in_symbols(kind).capabilities.bond(time)


def by_name(formula: sp.Expr, box: Box) -> acb:
    """As `on_box`, for a formula from `in_symbols`."""
    values = {symbol.name: value for symbol, value in box.items()}
    return on_box(formula, {symbol: values[symbol.name] for symbol in formula.free_symbols})
