"""A model's equation, inside the state space and at an end, and what it does to a line."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import sympy as sp
from flint import arb

from specfin.models.base import Model
from specfin.models.boundaries import Coefficients, has_flat_rate, rate_at_end
from specfin.models.family import End, never_negative
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball
from specfin.numbers.substitution import substitute
from specfin.symbolic.branches import joint_branches
from specfin.symbolic.growth import Unbounded
from specfin.symbolic.suprema import modulus, supremum
from specfin.symbolic.symbols import x


class Ratios(NamedTuple):
    """u'' = tilt u' + (loss + s inertia) u."""

    tilt: sp.Expr
    loss: sp.Expr
    inertia: sp.Expr

    @staticmethod
    def of(drift: sp.Expr, vol: sp.Expr, rate: sp.Expr) -> Ratios:
        return Ratios(-2 * drift / vol**2, 2 * rate / vol**2, 2 / vol**2)

    def are_analytic(self, centre: arb, reach: arb) -> bool:
        return all(modulus(ratio, centre, reach).is_finite() for ratio in self)


class Singularity(NamedTuple):
    """θ²u = tilt θu + (loss + s z inertia) u, where z is the distance from an end to the `power`.

    The distance from infinity is 1 / x.
    θ is z d/dz, and x stands for z in the formulas. The end's own solution starts with z^`exponent`.
    """

    ratios: Ratios
    power: Exact
    exponent: Exact
    tilt: Exact  # at the end

    @property
    def pull(self) -> Exact:
        """μ of Lemma B4, at the end. Only an end that stops the process is a way out of its cell."""
        way_out = self.tilt / 2 - sp.Rational(1, 4) if self.exponent != 0 else sp.S.Zero
        return decide.greatest(1 - self.tilt, way_out)


class Generator:
    """A model's coefficients, with the constant part of its rate kept apart as `level`."""

    def __init__(self, model: Model) -> None:
        self.model, self.defaults = model, model.capabilities.default is not None
        self.coefficients = Coefficients.of(model)
        self.level = model.substitute(model.family.discount)
        if has_flat_rate(model) and not self.defaults:
            self.level += self.coefficients.rate
            self.coefficients = self.coefficients._replace(rate=sp.S.Zero)
        # Then an amount that is due at a date is worth the same in every state.
        self.is_flat = self.defaults or self.coefficients.rate == 0
        self.singularity = lru_cache(2)(self._singularity)
        self.keeps_lines = lru_cache(2)(self._keeps_lines)

    @cached_property
    def scales(self) -> bool:
        """Whether the equation looks the same at every price."""
        drift, vol, rate = self.coefficients[:3]
        return not any(part.has(x) for part in (drift / x, vol / x, rate))

    @cached_property
    def only_kills(self) -> bool:
        """Whether the rate is never negative, but for `level`."""
        return never_negative(self.coefficients.rate, self.end(-1))

    @cached_property
    def drain(self) -> Exact:
        """The constant that flows out of the state, if there is no rate but `level`."""
        drift, _, rate = self.coefficients[:3]
        return -sp.expand_mul(drift).as_independent(x, as_Add=True)[0] if rate == 0 else sp.S.Zero

    @cached_property
    def is_ruined(self) -> bool:
        """Whether the drain takes a lognormal price to 0, as in Lemma B11."""
        left, is_lognormal = self.end(-1), not (self.coefficients.vol / x).has(x)
        is_stated = left.euler and left.absorbs and left.point == self.model.family.killing == 0
        return is_stated and is_lognormal and self.growth is not None

    @property
    def pivot(self) -> Exact:
        """The point from which the state's distance grows at the rate μ."""
        return self.drain / self.growth if self.growth else sp.S.Zero

    @cached_property
    def growth(self) -> Exact | None:
        """μ, if G x = μ x - `drain`."""
        found = sp.expand_mul((self.coefficients.drift + self.drain) / x - self.coefficients.rate)
        return None if found.has(x) else found

    @property
    def exponents(self) -> tuple[Exact, ...]:
        """The rates at which the terms of a `Line` grow with the time left, where they are constants."""
        return sp.S.Zero, -self.coefficients.rate, self.growth

    def _keeps_lines(self, side: int) -> bool:
        """Whether (x - `pivot`) exp(-μ t), discounted, is a true martingale on the way to an end."""
        end = self.end(side)
        if self.growth is None or (self.drain != 0 and decide.is_zero(self.growth)):
            return False
        if decide.is_finite(end.point):
            return end.point == self.drain == 0 and end.kind != "reflecting"
        drift, vol, _ = self.coefficients.outermost(side)
        inner = side * decide.greatest(sp.S.One, side * self.end(-side).point + 1)
        try:
            return all(supremum(f / x, inner, end.point).is_finite() for f in (drift, vol))
        except Unbounded:
            return False

    def end(self, side: int) -> End:
        return self.model.family.right if side > 0 else self.model.family.left

    def branches(self, low: Exact, high: Exact) -> list[tuple[Exact, Exact, Ratios]]:
        named = tuple(zip(("drift", "vol", self.model._killing_term), self.coefficients[:3], strict=True))
        return [(start, stop, Ratios.of(*parts)) for start, stop, parts in joint_branches(named, low, high)]

    def rate_at(self, side: int) -> Exact:
        """What is added to `level` for a process that has stopped at an end."""
        return sp.S.Zero if self.is_flat else rate_at_end(self.model, side)

    def is_regular(self, side: int) -> bool:
        """Whether the process reaches a finite end at which the coefficients are analytic."""
        end = self.end(side)
        if end.kind not in ("killing", "reflecting"):
            return False
        with precision(256):
            return Ratios.of(*self.coefficients.outermost(side)).are_analytic(ball(end.point), arb(2) ** -100)

    def _singularity(self, side: int) -> Singularity | None:
        """The end as a regular singular point, if it is one. sympy proposes the power, and balls confirm."""
        if (is_far := decide.is_infinite((end := self.end(side)).point)) and side < 0:
            return None
        distance, z = sp.Dummy(positive=True), sp.Dummy(positive=True)
        place = 1 / distance if is_far else end.point - side * distance
        drift, vol, rate = (f.subs(x, place) for f in self.coefficients.outermost(side))
        if is_far:  # Itô's formula for -1 / x
            drift, vol = drift * distance**2 - vol**2 * distance**3, vol * distance**2
        inertia = 2 * distance**2 / vol**2
        try:
            power = sp.cancel(inertia).leadterm(distance)[1]
        except (ValueError, NotImplementedError, sp.PoleError, sp.PolynomialError):
            return None
        if not (power.is_Rational and decide.less(0, power)):
            return None
        parts = (
            (1 + side * drift * inertia / distance) / power,
            rate * inertia / power**2,
            inertia / power**2 / z,
        )
        ratios = Ratios(*(sp.cancel(part.subs(distance, z ** (1 / power))).subs(z, x) for part in parts))
        with precision(256):
            if not ratios.are_analytic(arb(0), arb(2) ** -100):
                return None
        tilt, loss, weight = (substitute(ratio, {x: sp.S.Zero}) for ratio in ratios)
        if not (decide.less(0, weight) and decide.at_most(0, loss)):
            return None
        if decide.less(0, loss):
            return Singularity(ratios, power, (tilt + sp.sqrt(tilt**2 + 4 * loss)) / 2, tilt)
        exponent = sp.S.Zero if end.kind == "reflecting" else decide.greatest(tilt, sp.S.Zero)
        return Singularity(ratios, power, exponent, tilt)


generator_of = lru_cache(maxsize=64)(Generator)
