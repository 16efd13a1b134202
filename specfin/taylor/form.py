"""An equation in the variable that suits it, and on one step."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import sympy as sp
from flint import acb, acb_series, arb, arb_poly, ctx, fmpq, fmpq_poly

from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, rational, scalar
from specfin.numbers.loop import log2
from specfin.numbers.polynomials import compose, product
from specfin.numbers.substitution import substitute
from specfin.symbolic.elementary import power
from specfin.symbolic.functions import KummerM, KummerU, WhittakerM, WhittakerW
from specfin.symbolic.symbols import x
from specfin.taylor.equation import Disc, Equation
from specfin.taylor.powers import (
    are_rational,
    in_root,
    in_variable,
    is_constant,
    powers_to_try,
    sums_of_powers,
)
from specfin.taylor.series import UNIT, Local

_CAUCHY_RADII: tuple[int, ...] = (4, 8, 16, 64, 1024)  # in half-steps
_NEAR_RADII = (3,)  # for a series in s, whose cost grows only as its length
_TILES = 3
_SPECIAL = (sp.besseli, sp.besselj, sp.besselk, sp.bessely, KummerM, KummerU, WhittakerM, WhittakerW)
_WIDE = 4  # a ratio of the ends, from which the logarithm may give fewer steps
_ONE = fmpq(1)


class Form:
    """An equation in the variable y = x^power that gives it the shortest recurrence.

    Where `polynomials` is not None, it holds a, b, c and d of a u'' + b u' + c u = s d u, in y. So does
    `exact`, in rationals, if the power is whole. With `long_numbers` a whole power is preferred for that.
    """

    def __init__(self, equation: Equation, positive: bool, long_numbers: bool = False) -> None:
        self.equation = equation
        self.power, self.in_logarithms = _ONE, cache(self._logarithmic)
        self.polynomials: list[arb_poly] | None = None
        self.exact: list[fmpq_poly] | None = None
        if (sums := sums_of_powers(equation, positive)) is None:
            return
        exact = equation.source is None and are_rational(sums)
        powers = powers_to_try(*sums) if positive else [_ONE]
        for p in sorted(powers, key=lambda p: exact and long_numbers and p.q != 1):
            if lists := in_variable(p, *sums):
                self.power, self.polynomials = p, [arb_poly([arb(c) for c in terms]) for terms in lists]
                if exact and p.q == 1:
                    self.exact = [fmpq_poly(terms) for terms in lists]
                return

    def _logarithmic(self, is_far: bool) -> LogForm:
        """With numbers for the parameters, so that powers of x become exponentials, and cancel."""
        equation, values = self.equation, dict(self.equation.parameters)
        drift, vol, killing = (
            substitute(f, values) for f in (equation.drift, equation.vol, equation.killing)
        )
        source = None if equation.source is None else substitute(equation.source, values)
        return LogForm(Equation(drift, vol, killing, source=source), is_far)

    def variable(self, point: arb) -> arb:
        return point if self.power == 1 else point ** arb(self.power)

    def point(self, y: arb) -> arb:
        return self._argument(y)

    def _argument(self, y: Any) -> Any:
        """What stands for x in the equation's formulas."""
        if self.power == 1:
            return y
        if isinstance(y, acb_series):
            return power(y, 1 / self.power)
        return (y.log() * arb(1 / self.power)).exp()

    def _value(self, expr: sp.Expr, y: Any) -> Any:
        """If y is a high root, x winds round 0 near the real line, and its powers would meet their cut."""
        if 2 * abs(self.power) < 1 and (moved := in_root(expr, self.power)) is not None:
            return self.equation.value(moved, y)
        return self.equation.value(expr, self._argument(y))

    def slope(self, point: arb, y: arb) -> arb:
        """dy/dx."""
        return arb(1) if self.power == 1 else y * self.power / point

    def local(self, centre: arb, half: arb, disc: Disc, bits: int) -> Local | None:
        """The equation in t = (y - centre)/half and the disc's z. None if a singularity is too near."""
        equation, shift, radii = self.equation, None, _CAUCHY_RADII
        if self.polynomials is None:
            killing, (tilt, loss, inertia) = None, _ratios(equation)
            largest = disc.radius + abs(disc.centre)
            if is_constant(equation.killing):
                killing = acb(equation.value(equation.killing, None)).real
                largest += abs(killing)
                if disc.centre == 0:
                    shift, radii = killing / disc.radius, _NEAR_RADII + radii

            def expanded(expr: sp.Expr, scale: arb) -> arb_poly | None:
                return self._expansion(expr, centre, half, bits, -log2(scale), radii)

            if (d := expanded(inertia, half * half * largest)) is None or (b := expanded(tilt, half)) is None:
                return None
            if (c := expanded(loss, half * half) if killing is None else d * -killing) is None:
                return None
            parts = [arb_poly([1]), b, c, d]
        else:
            parts = [compose(p, arb_poly([centre, half])) for p in self.polynomials]
        a, b, c, d = _rescaled(parts, half, disc.centre, disc.radius)
        if not a[0].is_finite():
            return None
        local = Local(a, b, c, d, shift=shift)
        if equation.source is None:
            return local
        size = log2(acb(self._value(equation.source, acb(centre + half * UNIT))))
        source = self._expansion(equation.source, centre, half, bits, size, radii)
        return None if source is None else replace(local, f=product(source, d) * (1 / disc.radius))

    def exact_local(self, left: Exact, right: Exact, disc: Disc) -> tuple[fmpq_poly, ...]:
        """What `local` encloses for the step from `left` to `right`, if it is rational."""
        if self.exact is None or not (left.is_Rational and right.is_Rational):
            return ()
        start, end = (scalar(point) ** int(self.power.p) for point in (left, right))
        line = fmpq_poly([start + end, end - start]) / 2
        origin, radius = (scalar(rational(number)) for number in disc)
        return _rescaled([compose(p, line) for p in self.exact], line[1], origin, radius)

    def _bound(self, expr: sp.Expr, centre: arb, side: arb, tiles: int) -> arb:
        """Of the modulus on a square, in tiles² parts. It is finite only if `expr` is analytic there."""
        bound, strips = arb(0), [side * (2 * n + 1 - tiles + UNIT) / tiles for n in range(tiles)]
        for box in (acb(centre + across, up) for across in strips for up in strips):
            if self.power != 1 and not box.real > 0:
                return arb.pos_inf()
            if not (value := acb(self._value(expr, box))).is_finite():
                return arb.pos_inf()
            bound = max(bound, value.abs_upper())
        return bound

    def _expansion(
        self, expr: sp.Expr, centre: arb, half: arb, bits: int, size: float, radii: tuple[int, ...]
    ) -> arb_poly | None:
        """A Taylor polynomial in t, good to about 2^(size - bits). Its constant term holds the tail."""
        if is_constant(expr) and (level := acb(self.equation.value(expr, None))).imag.is_zero():
            return arb_poly([level.real])  # it must not shorten the steps near 0
        best = None
        for reach in radii:
            bound = self._bound(expr, centre, half * reach, 1)
            if best is None and not bound.is_finite():  # narrower balls exaggerate less
                bound = self._bound(expr, centre, half * reach, _TILES)
            if not bound.is_finite():
                break
            needed = 0.0 if bound.is_zero() else bits + log2(bound) - size
            length = max(needed, 0) / math.log2(reach) + 1
            if best is not None and length >= best[0]:
                break
            best = length, reach, bound.abs_upper()
        if best is None or not best[0] <= (bits + 64) / math.log2(radii[0]):
            return None
        length, reach, bound = math.ceil(best[0]), *best[1:]
        with precision(ctx.prec, cap=max(length, 2)):
            found = self._value(expr, acb_series([centre, half]))
        terms = found.coeffs()[:length] if isinstance(found, acb_series) else [acb(found)]
        if isinstance(found, acb_series) and found.prec < length:
            return None
        if not all(term.imag.contains(0) for term in terms):
            raise InputError(f"{shorten(expr)} is not real at x = {float(self.point(centre)):g}")
        tail = error_term("taylor.coefficient", bound / (reach ** (length - 1) * (reach - 1)))
        return arb_poly([term.real for term in terms]) + tail


class LogForm(Form):
    """An equation in y = log x, where a singular point at 0 no longer shortens the steps.

    If it `is_far` above 1, a fraction is written in 1/x: balls then see that it has no pole.
    """

    def __init__(self, equation: Equation, is_far: bool = False) -> None:
        super().__init__(_in_logarithms(equation, is_far), positive=False)
        self.exact = None

    def variable(self, point: arb) -> arb:
        return point.log()

    def point(self, y: arb) -> arb:
        return y.exp()

    def slope(self, point: arb, y: arb) -> arb:
        return 1 / point


def choose_form(equation: Equation, lower: Exact, upper: Exact, long_numbers: bool) -> Form:
    """The variable that should be the quickest, for an equation without kinks."""
    form = Form(equation, positive := decide.less(0, lower), long_numbers)
    if not positive:
        return form
    if form.polynomials is None:
        is_singular = not all(acb(equation.value(ratio, acb(0))).is_finite() for ratio in _ratios(equation))
        is_special = sp.Tuple(*_ratios(equation)).has(*_SPECIAL)  # their series are quick in x only
        return LogForm(equation) if is_singular and not is_special else form
    if not decide.less(_WIDE * lower, upper):
        return form
    in_logs = LogForm(equation)
    return form if in_logs.polynomials is None else in_logs


@lru_cache(maxsize=128)
def _in_logarithms(equation: Equation, is_far: bool) -> Equation:
    """By Itô's formula. x then stands for the logarithm."""

    def moved(expr: sp.Expr) -> sp.Expr:
        expr = expr.replace(_is_fraction, _by_leading_power) if is_far else expr
        return substitute(expr, {x: sp.exp(x)}).replace(
            sp.log, lambda z: sp.expand_log(sp.log(z), deep=False)
        )

    drift, vol = (
        moved(sp.Add(*(term / x for term in sp.Add.make_args(f)))) for f in (equation.drift, equation.vol)
    )
    source = None if equation.source is None else moved(equation.source)
    return replace(
        equation, drift=drift - vol**2 / 2, vol=vol, killing=moved(equation.killing), source=source
    )


def _is_fraction(expr: sp.Expr) -> bool:
    return bool(
        expr.is_Pow
        and expr.exp.is_Integer
        and expr.exp < 0
        and expr.base.is_Add
        and expr.base.is_polynomial(x)
    )


def _by_leading_power(fraction: sp.Pow) -> sp.Expr:
    leading = x ** sp.degree(fraction.base, x)
    return sp.Add(*(term / leading for term in fraction.base.args)) ** fraction.exp * leading**fraction.exp


def _rescaled(parts: list[Any], half: Any, origin: Any, radius: Any) -> tuple[Any, ...]:
    """From derivatives in y to those in t, and from s = origin + radius z to z, with a(0) = 1."""
    a, b, c, d = parts
    scale = 1 / a[0]
    square = half * half * scale
    return a * scale, b * (half * scale), (c - d * origin) * square, d * (square * radius)


@lru_cache(maxsize=128)
def _ratios(equation: Equation) -> tuple[sp.Expr, ...]:
    weight = 2 / equation.vol**2
    ratios = weight * equation.drift, -weight * equation.killing, weight
    if isinstance(equation.vol.as_independent(x)[1], sp.exp):  # balls would not see its powers cancel
        return tuple(sp.powsimp(sp.expand_mul(ratio)) for ratio in ratios)
    return ratios
