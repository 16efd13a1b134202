"""A particular solution from the origin, at one s. See docs/bounds/sources.md, Lemma S2.

It needs coefficients that are short sums of powers. It then spans thousands of e-folds, and serves a natural
origin, whose exponents move with s. A series for a whole disc of s does neither.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count

import sympy as sp
from flint import acb, acb_series, arb, ctx

from specfin.models.base import Model
from specfin.models.family import Family
from specfin.numbers import decide
from specfin.numbers.balls import disc, upper_modulus
from specfin.numbers.context import foresee_memory, precision, tick
from specfin.numbers.error_terms import complex_error_term, error_term
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import log2
from specfin.numbers.substitution import substitute
from specfin.solutions.domain import Domain, Systems
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x
from specfin.transforms.sources.products import factor, products
from specfin.transforms.sources.span import NORM_BITS

_POSITIVE = sp.Dummy("x", positive=True)
_NEAREST = sp.S.Half**200
_LONGEST_LAG = 32
_FOOTHILLS, _STEEP_BITS = 16, 128

Powers = dict[Exact, sp.Expr]  # the coefficient of each power of x, in a family's symbols


@dataclass(frozen=True)
class _Form:
    """x^shift G = spread x² d²/dx² + Σ drift[p] x^(p+1) d/dx - Σ killing[p] x^p, over powers p >= 0.

    `other` is the exponent, besides 0, of a solution at an origin that is not natural.
    """

    shift: Exact
    spread: sp.Expr
    drift: Powers
    killing: Powers
    other: Exact | None

    def step(self, smooth: sp.Expr) -> Exact | None:
        """The step between the exponents of P, if the recurrence is short."""
        powers = [self.shift, *self.drift, *self.killing, sp.Integer(smooth.has(x))]
        if not all(p.is_Rational for p in powers):
            return None
        step = sp.gcd(powers) or sp.S.One
        return step if max(powers) <= _LONGEST_LAG * step else None


@lru_cache(maxsize=64)
def _form(model: Model) -> _Form | None:
    family = model.family
    if family.left.point != 0:
        return None
    spread, drift, killing = (
        powers_of(model, f) for f in (sp.S.Half * family.vol**2, family.drift, family.killing)
    )
    if spread is None or drift is None or killing is None or len(spread) != 1:
        return None
    ((degree, leading),) = spread.items()
    shift = 2 - degree
    drift, killing = {p + shift - 1: c for p, c in drift.items()}, {p + shift: c for p, c in killing.items()}
    if not all(map(decide.is_nonnegative, (shift, *drift, *killing))):
        return None
    if (shift == 0) != family.left.is_open or (shift != 0 and sp.S.Zero in killing):
        return None
    other = 1 - model.substitute(drift.get(sp.S.Zero, 0) / leading) if shift != 0 else None
    return _Form(shift, leading, drift, killing, other)


def powers_of(model: Model, expr: sp.Expr) -> Powers | None:
    found: Powers = {}
    for coefficient, power in _monomials(sp.sympify(expr)):
        if coefficient.has(_POSITIVE) or power.has(_POSITIVE):
            return None
        power = model.substitute(power)
        found[power] = found.get(power, sp.S.Zero) + coefficient
    return found


@lru_cache(maxsize=128)
def _monomials(expr: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    terms = sp.Add.make_args(sp.expand(expr.xreplace({x: _POSITIVE})))
    return [_factored(term, _POSITIVE)[::-1] for term in terms if term != 0]


def _factored(curve: sp.Expr, variable: sp.Symbol = x) -> tuple[Exact, sp.Expr]:
    """(p, g) with curve = x^p g."""
    power, rest = sp.S.Zero, sp.S.One
    for part in sp.Mul.make_args(curve):
        base, exponent = part.as_base_exp()
        if base == variable and not exponent.has(variable):
            power += exponent
        else:
            rest *= part
    return power, rest


def _largest(smooth: sp.Expr, radius: Exact) -> arb:
    """A bound on the disc of this radius round 0, which is finite only if `smooth` is analytic there."""
    return upper_modulus(acb(compile_function(smooth, (x,), True)(disc(ball(radius)))))


def foothill(domain: Domain, point: Exact, most: float = _STEEP_BITS) -> Exact:
    """`point`, or one nearer to 0 if the way up to it climbs `most` bits against the drift or the killing.

    The series' terms grow by the e-folds of that climb, and its flux cancels by as many.
    """
    points, heights, height = [point], list[float](), _height(domain.family)
    with precision(NORM_BITS):
        while len(heights) < _FOOTHILLS or _is_levelling(*heights[-3:]):
            tick()
            heights.append(log2(domain.evaluate(height, points[-1])))
            points.append(points[-1] * sp.Rational(2, 3))
    climbs = [height - min(heights[n:]) for n, height in enumerate(heights)]
    if climbs[0] <= most:
        return point
    return next(y for y, climb in zip(points, climbs, strict=False) if climb <= _STEEP_BITS)


def _is_levelling(first: float, second: float, third: float) -> bool:
    """Whether heights still fall fast, but ever less so. A power of x would fall for ever."""
    return _STEEP_BITS / _FOOTHILLS < second - third < 0.99 * (first - second)


@lru_cache(maxsize=64)
def _height(family: Family) -> sp.Expr:
    """About the ratio of the rising solution to the falling one."""
    return family.scale_density * sp.exp(x * sp.sqrt(8 * family.killing) / family.vol)


@dataclass(frozen=True)
class PowerSeries:
    """P and P' at `reach`, for the P with (s - G) P = curve that is a sum of rising powers of x."""

    model: Model
    curve: sp.Expr
    reach: Exact

    @staticmethod
    def applies(model: Model, curve: sp.Expr) -> bool:
        form, (power, smooth) = _form(model), _factored(curve)
        if form is None or (step := form.step(smooth)) is None:
            return False
        with precision(NORM_BITS):
            if not _largest(smooth, _NEAREST).is_finite():
                return False
        if form.other is None:
            return True
        first = power + form.shift + int(substitute(smooth, {x: 0}) == 0)
        gap = (form.other - first) / step
        return bool(
            decide.is_positive(first) and (decide.is_negative(gap) or decide.is_integer(gap) is False)
        )

    @staticmethod
    def towards(model: Model, curve: sp.Expr, point: Exact) -> PowerSeries:
        """The series at `point`, or nearer to 0 if the curve is not analytic four times as far out."""
        with precision(NORM_BITS):
            while not _largest(_factored(curve)[1], 4 * point).is_finite():
                tick()
                point /= 2
        return PowerSeries(model, curve, point)

    def near(self, systems: Systems) -> tuple[Exact, acb, acb]:
        return self.reach, *systems[self]

    def value(self, systems: Systems) -> tuple[acb, acb]:
        return self.particular(systems.s)

    def particular(self, s: acb, bits: int | None = None) -> tuple[acb, acb]:
        """The sum stops where its tail is below 2^-bits of the largest term."""
        if not s.is_finite():
            return acb("nan"), acb("nan")
        given, small = self._numbers(), arb(2) ** -(ctx.prec if bits is None else bits)
        spread, step, sources = given.spread, given.step, given.sources
        lags = {
            i: (b, c + s * given.weight if i == given.node_lag else c) for i, (b, c) in given.lags.items()
        }
        drift, killing = lags.pop(0)
        drift, depth = drift - spread, max(lags, default=0)
        # The induction |term n| <= size ratio^n holds once the divisor is twice rate e + rest.
        ratio = given.ratio
        rate = sum(abs(b) / ratio**i for i, (b, _) in lags.items())
        rest = sum((i * step * abs(b) + abs(c)) / ratio**i for i, (b, c) in lags.items())

        terms, value, slope, largest = [acb(0)] * (depth + given.skipped), acb(0), acb(0), arb(0)
        retry = len(sources) if depth == 1 and sources[-1][1].is_zero() else math.inf
        for n in count(given.skipped):
            e, (source, source_size) = given.first + n * step, sources[min(n, len(sources) - 1)]
            if n % 8 == 0:
                tick()
                if n >= retry and e > step and (room := largest * small / terms[-1].abs_upper()) > 1:
                    tail = products(
                        given.ratio_of_terms(drift, killing, lags[1][0], lags[1][1], e), n, 64 * room
                    )
                    if tail.is_finite():
                        size, stretch = tail * terms[-1].abs_upper(), e - step
                        break
                    retry = 2 * n
                least = (spread * e - abs(drift)) * e - abs(killing)
                if e > 0 and least > 2 * (rate * e + rest):
                    size = forced = 2 * source_size / least
                    for i in range(1, depth + 1):
                        size = size.max(terms[-i].abs_upper() * ratio**i)
                    # Past its last coefficient the source's bound stops falling, and so do the terms.
                    if not size > largest * small + (2 * forced if n >= len(sources) else 0):
                        size, stretch = size / (1 - ratio), e + step * ratio / (1 - ratio)
                        break
            for i, (b, c) in lags.items():
                source = source + (b * (e - i * step) - c) * terms[-i]
            terms.append(term := source / (killing - (spread * e + drift) * e))
            value, slope, largest = value + term, slope + term * e, largest.max(term.abs_upper())
        value += complex_error_term("frobenius.value", size)
        slope += complex_error_term("frobenius.slope", size * stretch)
        front = given.reach**given.first
        return value * front, slope * front / given.reach

    @cached_property
    def _known(self) -> list[_Numbers]:
        return []

    def _numbers(self) -> _Numbers:
        if not self._known or self._known[0].bits < ctx.prec:
            self._known[:] = [_Numbers(self)]
        return self._known[0]


class _Numbers:
    """A series' equation in x / reach, as balls. Lags and `sources` count in steps of the exponent."""

    def __init__(self, series: PowerSeries) -> None:
        form, (power, smooth), evaluate = (
            _form(series.model),
            _factored(series.curve),
            Domain(series.model).evaluate,
        )
        assert form is not None
        step = form.step(smooth)
        assert step is not None
        self.bits, self.reach, self.spread = ctx.prec, ball(series.reach), evaluate(form.spread)
        self.first, self.step = ball(power + form.shift), ball(step)
        self.node_lag, self.weight = int(form.shift / step), self.reach ** ball(form.shift)
        self.lags = {
            int(p / step): tuple(
                evaluate(part.get(p, 0)) * self.reach ** ball(p) for part in (form.drift, form.killing)
            )
            for p in {sp.S.Zero, form.shift, *form.drift, *form.killing}
        }
        spacing = int(1 / step) if smooth.has(x) else 1
        self.skipped = spacing * int(substitute(smooth, {x: 0}) == 0)
        self.ratio = (arb(2) ** -(arb(1) / max(spacing, self.node_lag))).upper()
        self.sources = _sources(smooth, series.reach, spacing, self.ratio)

    def ratio_of_terms(self, drift: arb, killing: acb, b: arb, c: acb, e: arb) -> Callable[[arb], arb]:
        """With one lag and no source, a bound for |e_j t_j / e_(j-1) t_(j-1)| at 1/j, once e_j >= e."""
        spread, step = self.spread, self.step
        root = acb(drift * drift + 4 * spread * killing).sqrt()
        one, other = (factor((self.first + (drift + r) / (2 * spread)) / step) for r in (root, -root))
        size = e / (e - step) / (spread * step * step)

        def ratio(t: arb) -> arb:
            above = b * step + (b * (self.first - step) - c) * t
            return (size * t * above).abs_upper() / (one(t).abs_lower() * other(t).abs_lower())

        return ratio


def _sources(smooth: sp.Expr, reach: Exact, spacing: int, ratio: arb) -> list[tuple[acb, arb]]:
    """Taylor coefficients f_n in x / reach, each with a d_n such that |f_(n+i)| <= d_n ratio^i for every i.

    They stand `spacing` places apart, with zeros between. The last entry serves for all later n.
    """
    if smooth.is_polynomial(x):
        length, bound = int(sp.degree(smooth, x)) + 1, arb(0)
    else:
        largest = _largest(smooth, 4 * reach)
        length = ctx.prec // 2 + 8 + max(0, int(min(float(largest.log().upper()), 1e5)))
        bound = largest * arb(4) ** -length
    foresee_memory(length * (2 * ctx.prec + 300 * spacing))
    with precision(ctx.prec, cap=max(length, 2)):
        found = compile_function(smooth, (x,), True)(acb_series([0, ball(reach)]))
    if isinstance(found, acb_series) and found.prec < length:
        raise PrecisionError("the payoff has no Taylor series at 0")
    known = found.coeffs() if isinstance(found, acb_series) else [acb(found)]
    spaced = [acb(0)] * (length * spacing)
    spaced[::spacing] = [*known, *spaced][:length]
    rows = [(acb(error_term("frobenius.source", bound)), bound)]
    for coefficient in reversed(spaced):
        rows.append((coefficient, coefficient.abs_upper().max(rows[-1][1] / ratio)))
    return rows[::-1]
