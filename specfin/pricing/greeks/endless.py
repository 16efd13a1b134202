"""Bounds for claims with no maturity. See Lemmas J13, J14 and J17 in docs/bounds/sensitivities.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb, arb

from specfin.models.base import Model, is_built_in
from specfin.numbers.exact import Exact, ball
from specfin.pricing.greeks.dynamics import Dynamics, OnClock
from specfin.pricing.greeks.moduli import by_name
from specfin.pricing.greeks.sizes import Box, NoBound, Sizes, TooWide, inner_sizes, on_box
from specfin.symbolic.symbols import s, x

ENDLESS = "no bound is proved for this claim with no maturity"
# In bits below the parameter. A box lies between the nearby models, so that one formula holds on it.
NARROW = (80, 120)


def of_corridor(dynamics: Dynamics, low: Exact, high: Exact, box: Box, radius: arb, order: int) -> arb:
    """Lemma J13: a derivative of what is paid on leaving an interval, whenever that is."""
    parts = [inner_sizes(stretch, box, start, stop) for start, stop, stretch in dynamics.stretches(low, high)]
    sizes = Sizes(*map(sum, zip(*(sizes for sizes, _ in parts), strict=True)))
    life = ball(high - low) ** 2 * sizes.slowness * sizes.pull.exp()
    deficit = sum(deficit for _, deficit in parts) + (-on_box(dynamics.discount, box).real.lower()).max(0)
    if not 4 * deficit * life < 1:
        raise TooWide(ENDLESS)
    steepness = 1 / radius + 8 * (sizes.pull_slope + sizes.spread_slope + life * sizes.rate_slope)
    return math.factorial(order) * 32 * (1 + life * sizes.rate) * steepness**order


def is_undiscounted(dynamics: Dynamics, models: Sequence[Model]) -> bool:
    """Whether 1 at a level is worth the chance of getting there, with ends of the same classes throughout."""
    is_free = dynamics.formulas[2] == dynamics.discount == 0 and is_built_in(type(models[0]))
    return is_free and len({model.regime() for model in models}) == 1


def of_chance(dynamics: Dynamics, spot: Exact, level: Exact, side: int, box: Box) -> arb:
    """Lemma J14: that chance, less 1 if the level is sure to be reached."""
    if dynamics.sides[side < 0][0].admits_start:
        return arb(0)
    drift, vol, _ = dynamics.formulas
    power = sp.expand(1 - 2 * x * drift / vol**2)
    if power.has(x) or dynamics.ends != (0, sp.oo):
        raise NoBound(ENDLESS)
    if (rise := side * on_box(power, box).real) < 0:
        return arb(0)
    if not rise > 0:
        raise TooWide(ENDLESS)
    return on_box((spot / level) ** power, box).abs_upper()


def of_index(dynamics: OnClock, claim: Any, spot: Exact, box: Box) -> arb:
    """Lemma J17: a rebate in the minimal market model."""
    change, low = dynamics.change, ball(claim.lower or sp.S.Zero)
    high = arb.pos_inf() if claim.upper is None else ball(claim.upper)
    root = (start := on_box(spot / change.savings(change.time), box)).sqrt()
    if start.real < low or start.real > high:
        return arb(0)
    if not (root.real > 0 and root.real**2 > low and abs(start) < high):
        raise TooWide(ENDLESS)
    size = 1 + abs(root) / root.real
    if (power := on_box(change.r / change.eta, box)).is_zero():
        return size
    life = on_box(change.clock_rate(change.time) / change.eta, box)
    if not (power.real > 0 and life.real > 0):
        raise TooWide(ENDLESS)
    # |Γ(Re ρ)/Γ(ρ)|² is a product of 1 + (Im ρ)²/(Re ρ + n)².
    spin = power.imag.abs_upper()
    folds = spin**2 * (1 / power.real**2 + 1 / power.real) / 2
    turn = life.imag.abs_upper() / life.real
    return (size * (folds + spin * turn + power.real * turn**2 / 2).exp()).upper()


class Waiting:
    """Lemma J14: the value of waiting for a level, which is above the spot if `side` is 1."""

    def __init__(self, dynamics: Dynamics, models: Sequence[Model], spot: Exact, side: int) -> None:
        self.dynamics, self.model, self.spot, self.side = dynamics, models[-1], spot, side
        stated = {(f.psi, f.phi, f.bottom) for f in (model.family for model in models)}
        is_known = is_built_in(type(self.model)) and len(stated) == 1 and None not in next(iter(stated))
        if not (is_known and dynamics.holds(spot)) or (side < 0 and self.model.capabilities.default):
            raise NoBound(ENDLESS)
        psi, phi, self.bottom = stated.pop()
        self.solution = (psi if side > 0 else phi).xreplace({s: dynamics.discount})

    def _at(self, formula: sp.Expr, box: Box, point: arb) -> acb:
        return by_name(formula, {**box, x: acb(point)})

    def discounted(self, level: arb, box: Box) -> arb:
        """The modulus of the value of 1, paid at any level in a ball."""
        ratio = self._at(self.solution, box, ball(self.spot)) / self._at(self.solution, box, level)
        if not (ratio.is_finite() and self._is_finite(box)):
            raise TooWide(ENDLESS)
        return ratio.abs_upper()

    def _is_finite(self, box: Box) -> bool:
        return bool(by_name(self.bottom + self.dynamics.discount, box).real > 0)
