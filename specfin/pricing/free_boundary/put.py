"""A call or a put as one problem: to be paid -x, where x is the distance out of the money."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from flint import arb, arb_poly

from specfin.numbers import decide
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import log2
from specfin.numbers.substitution import substitute
from specfin.pricing.dated.expansion import UNIT, taylor
from specfin.symbolic.suprema import modulus
from specfin.symbolic.symbols import x

_REACHES = (64, 16, 4, 2)  # of a coefficient's series, in half widths
_SERIES_BITS, _LONGEST = 56, 96


@dataclass(frozen=True)
class Equation:
    """u_t = spread u_xx + (push + growth x) u_x - rate u."""

    spread: sp.Expr
    push: Exact
    growth: Exact
    rate: Exact

    @cached_property
    def degree(self) -> int | None:
        """Of the spread, if it is a polynomial."""
        return int(sp.degree(self.spread, x)) if self.spread.is_polynomial(x) else None

    @cached_property
    def floats(self) -> tuple[float, float, float]:
        return float(self.push), float(self.growth), float(self.rate)

    def spread_on(self, centre: arb, half: arb) -> arb_poly:
        """A polynomial in y that holds the spread at centre + half y, for y in [-1, 1]."""
        if self.degree is not None:
            return arb_poly(taylor(self.spread, centre, half, self.degree + 1))
        size, choices = log2(modulus(self.spread, centre, arb(0))), []
        for reach in _REACHES:
            if (bound := modulus(self.spread, centre, reach * half)).is_finite() and math.isfinite(size):
                choices.append(
                    (math.ceil((_SERIES_BITS + log2(bound) - size) / math.log2(reach)), reach, bound)
                )
        if not choices:
            return arb_poly([UNIT * arb.pos_inf()])
        length, reach, bound = min(choices)
        length = min(length, _LONGEST)
        tail = error_term("american.coefficient", 2 * bound / arb(reach) ** length)
        return arb_poly(taylor(self.spread, centre, half, length)) + tail


@dataclass(frozen=True)
class Chart:
    """From x = `edge` to the far end of a power volatility, a value is (S / S_edge)^power f(u).

    S is the stock, and u = -(S / S_edge)^exponent runs from -1 to 0. Unlike the value, f is analytic.
    """

    edge: float
    stock: Exact
    sign: int
    power: int
    exponent: Exact
    equation: Equation

    @property
    def slopes(self) -> tuple[Exact, Exact]:
        """The weights of f and f' in the slope in x, at the edge."""
        return self.sign * self.power / self.stock, -self.sign * self.exponent / self.stock


@dataclass(frozen=True)
class Put:
    """The state x lies between `ends`, and the stock is strike + sign x.

    `exponent` is -2 beta, where the volatility is a power and the drift is in proportion to the stock.
    """

    equation: Equation
    ends: tuple[Exact, Exact]
    time: Exact
    strike: Exact
    sign: int
    is_lognormal: bool = False
    exponent: Exact | None = None

    @cached_property
    def gain(self) -> tuple[Exact, Exact]:
        """The constant and the slope of h, the rate at which waiting loses against exercise."""
        return self.equation.push, self.equation.growth - self.equation.rate

    @cached_property
    def variance(self) -> Exact:
        """σ², of a lognormal stock."""
        return 2 * substitute(self.equation.spread, {x: 0}) / self.strike**2

    @cached_property
    def origins(self) -> tuple[Exact | None, Exact] | None:
        """The interval in the money where h > 0, or None. Its start is None at the state's end."""
        (constant, slope), low = self.gain, self.ends[0]
        if (way := decide.compare(slope, 0)) == 0:
            return (None, sp.S.Zero) if decide.less(0, constant) else None
        root = -constant / slope
        if way < 0:
            return (None, decide.least(root, sp.S.Zero)) if decide.less(low, root) else None
        return (root if decide.less(low, root) else None, sp.S.Zero) if decide.less(root, 0) else None

    @cached_property
    def near_end(self) -> int:
        """The end of a power volatility that is at a finite distance: -1 in the money, 1 out of it, or 0."""
        return 0 if self.exponent is None else -self.sign * decide.compare(self.exponent, 0)

    def stay(self, edge: float) -> arb:
        """The longest mean time that a put's stock spends below x = `edge` before it stops, with no drift."""
        point = sp.Rational(edge)
        return ball((self.strike + point) ** 2 / (self.equation.spread.xreplace({x: point}) * self.exponent))

    def gain_at(self, point: arb | arb_poly) -> arb | arb_poly:
        return ball(self.gain[0]) + ball(self.gain[1]) * point

    def chart(self, edge: float) -> Chart:
        assert self.exponent is not None
        point, m, power = sp.Rational(edge), self.exponent, int(self.sign < 0)
        stock, growth = self.strike + self.sign * point, self.equation.growth
        level = self.equation.spread.xreplace({x: point}) / stock**2
        equation = Equation(
            -level * m**2 * x,
            -level * m * (2 * power + m - 1),
            growth * m,
            self.equation.rate - growth * power,
        )
        return Chart(edge, stock, self.sign, power, m, equation)


@dataclass(frozen=True)
class Weight:
    """Lemma U1 measures errors against a weight: 1, or (S / K)^-power + floor under a lognormal law."""

    put: Put
    power: float = 0.0
    floor: float = 0.0

    def __call__(self, point: arb) -> arb:
        """It falls as x rises."""
        if not self.power:
            return arb(1)
        return (1 + point / ball(self.put.strike)) ** arb(-self.power) + self.floor

    @property
    def growth(self) -> arb:
        """At least 0, and at least the generator's value on the weight, over the weight."""
        equation, p = self.put.equation, arb(self.power)
        own = arb(0)
        if self.power:
            own = p * (p + 1) * ball(self.put.variance) / 2
            own -= p * ball(equation.growth)
        return (own.max(arb(0)) - ball(equation.rate)).max(arb(0)).upper()
