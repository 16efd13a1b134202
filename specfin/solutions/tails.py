"""Where u'/u of an end's own solution lies at a cut, from the coefficients beyond it alone.

The state is t, which runs to infinity at the end. See docs/bounds/shooting.md.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import sympy as sp
from flint import acb, arb

from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.sizes import is_expandable
from specfin.symbolic.growth import Envelope, TailRegion, Unbounded, t
from specfin.symbolic.limits import limit
from specfin.symbolic.rewrites import QUOTIENTS
from specfin.symbolic.symbols import x
from specfin.taylor import Equation

_BOUND_BITS = 128
_TAYLOR_TERMS = 3
_REMOTE = sp.Integer(2) ** 64
_SLOW_DECAY = sp.Rational(1, 4)
_ANY_DECAY = sp.Integer(4)  # stands in for a decay that is faster than every exponential in τ
_SMOOTH = (sp.sin, sp.cos, sp.sinh, sp.cosh, sp.exp, sp.log, sp.atan, sp.erf, sp.asinh, sp.Pow)
_z = sp.Dummy("z", real=True)


class Slopes(NamedTuple):
    """Those within `radius` of `slope`; or with no radius, `slope` + `direction` w for Re w >= 0.

    If u tends to a limit that is not 0, its logarithm changes by `drift` at most on the way.
    """

    slope: acb
    radius: arb | None = None
    direction: acb = acb(-1)
    drift: arb | None = None


class Tail:
    """a u'' + b u' - killing u = s u in t, for an equation without breaks at x = `place`(t)."""

    def __init__(self, equation: Equation, place: sp.Expr, reflects: bool) -> None:
        self._formulas = tuple(
            sp.expand_log(f.xreplace({x: place})) for f in (equation.vol, equation.drift, equation.killing)
        )
        vol, drift, self.killing = self._formulas
        half, pace = vol**2 / 2, place.diff(t)
        self.a, self.b = half / pace**2, drift / pace - half * pace.diff(t) / pace**3
        self.reflects, self._is_linear = reflects, not pace.has(t)

    def slopes(self, cut: Exact, s: acb) -> Slopes | None:
        """Of du/dt over u at t = `cut`. For a real s, u then has no zero beyond the cut."""
        if not (decide.is_positive(cut) and is_regular(self._formulas, cut)):
            return None
        for gauge in (self._gauge, s.is_zero() and self._gauge_at_zero):
            if gauge and (found := gauge.slopes(cut, s)) is not None:
                return found
        for slope, level in () if self.reflects else self._supersolutions:  # Lemma W2
            # The rate alone has nothing to cancel, and over one denominator may be bounded far worse.
            forms = (_tamed(level), level) if slope == 0 else (_tamed(level),)
            if any(_least(form, cut) + s.real >= 0 for form in forms):
                return Slopes(acb(_at_cut(slope, cut)))
        if not s.imag.contains(0):  # Lemma W1
            return Slopes(acb(0), direction=acb(0, -1 if s.imag > 0 else 1))
        return None

    @property
    def has_limit(self) -> bool:
        """Whether the end's own solution is proved to tend to a limit other than 0."""
        return self._gauge is not None and self._gauge.is_level and self._gauge.bounds(_REMOTE) is not None

    @property
    def settles_slowly(self) -> bool:
        """Whether the coefficients near their limits as a small power of t."""
        bounds = self._gauge and self._gauge.bounds(_REMOTE)
        return bool(bounds and decide.less(bounds[0], _SLOW_DECAY))

    @cached_property
    def oscillates(self) -> bool:
        """Whether the solutions at s = 0 are proved to have infinitely many zeros. Lemma W4."""
        found = limit(t**2 * self._supersolutions[1][1] / self.a, t, sp.oo)
        return found is not None and bool(found == -sp.oo or decide.is_negative(found))

    @cached_property
    def _supersolutions(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """u'/u and -G u / u: for Liouville's normal form, for that in log t, and for the constants."""
        a, b = self.a, self.b
        slopes = (a.diff(t) / 4 - b / 2) / a, 1 / (2 * t) - b / (2 * a), sp.S.Zero
        return [(g, self.killing - a * (g.diff(t) + g**2) - b * g) for g in slopes]

    @cached_property
    def _gauge(self) -> _Gauge | None:
        return self._gauged(t) or (self._gauged(sp.S.One) if self._is_linear else None)

    @cached_property
    def _gauge_at_zero(self) -> _Gauge | None:
        """There the weight of s may grow as it likes."""
        return self._gauged(t, has_s=False)

    def _gauged(self, stretch: sp.Expr, has_s: bool = True) -> _Gauge | None:
        """In τ = log t or τ = t, if the coefficients have limits there."""
        weight, limits = stretch**2 / self.a, []
        parts = weight * int(has_s), weight * self.killing, stretch * self.b / self.a - stretch.diff(t)
        for part in parts:
            if (found := limit(part, t, sp.oo)) is None or not decide.is_finite(found):
                return None
            limits.append(found)
        return _Gauge(stretch, parts, limits, self.reflects)


class _Gauge:
    """u'' + β u' = (c + s w) u in τ, where dt/dτ = `stretch`, and w, c and β have limits. Lemma W3."""

    def __init__(self, stretch: sp.Expr, parts: tuple[sp.Expr, ...], limits: list[Exact], reflects: bool):
        self.stretch, self.limits, self.reflects = stretch, limits, reflects
        self._rests = [part - end for part, end in zip(parts, limits, strict=True)]
        self.bounds = cache(self._bounds)
        weight, rate, tilt = limits
        self._square = sp.expand(tilt**2 + 4 * rate)
        is_flat = stretch == t and bool(decide.is_zero(weight) and decide.is_zero(rate))
        self._is_free = bool(decide.is_zero(weight))  # s does not change the exponents
        self._sign = decide.sign(self._square)
        self.is_level = is_flat and bool(reflects or decide.is_nonpositive(tilt))

    def slopes(self, cut: Exact, s: acb) -> Slopes | None:
        with precision(_BOUND_BITS):
            bounds = self.bounds(cut)
        if bounds is None or (self.reflects and not self.is_level):
            return None
        decay, (weight, rate, tilt) = bounds
        square = acb(0 if self._sign == 0 else ball(self._square))
        square += 0 if self._is_free else 4 * s * ball(self.limits[0])
        if square.imag.contains(0) and not square.real >= 0:
            return None
        gap = acb(-ball(self.limits[2])) if self.is_level else square.sqrt()
        root = acb(0) if self.is_level else -(gap + ball(self.limits[2])) / 2
        margin, force = ball(decay) + gap.real - tilt, abs(s) * weight + rate + abs(root) * tilt
        if not (margin > 0 and 4 * force < margin * margin):
            return None
        stretch, radius = _at_cut(self.stretch, cut), error_term("tail.riccati", 2 * force / margin).rad()
        drift = radius / ball(decay) if self.is_level and decay != 0 else None
        return Slopes(root / stretch, radius / stretch, drift=drift)

    def _bounds(self, cut: Exact) -> tuple[Exact, list[arb]] | None:
        """δ, and the multiples of exp(-δ (τ - τ(cut))) that bound how far each part is from its limit."""
        power = sp.S.Zero if self.stretch == t else sp.S.One  # τ's place in an envelope's shape
        try:
            region = _Region(cut, sp.oo)
            found = [region.envelope(_tamed(rest)) for rest in self._rests]
            live = [part for part in found if not part.factor.is_zero()]
            if any(region.trend(part.shape) >= 0 for part in live):
                return None
            # Where the root is 0, β is no force, and need not decay as fast as the others.
            forces = [p for p in found[: 2 if self.is_level else 3] if not p.factor.is_zero()]
            decay = decide.least(_ANY_DECAY, *(region.decay(part, power) for part in forces))
            rise = Envelope(arb(1), {power: decay})
            size = region.at_edge(sp.exp(-region.exponent(rise.shape)))
            bounds = [
                arb(0) if part.factor.is_zero() else region.largest(part * rise) * size
                for part in found[: 2 if self.is_level else 3]
            ]
            if self.is_level:
                bounds.append(region.largest(found[2]))
            return decay, bounds
        except Unbounded:
            return None


class _Share(sp.Function):
    """An unknown function of t with values from 0 to 1: the place of Lagrange's remainder."""

    is_real = True


class _Region(TailRegion):
    def largest(self, found: Envelope) -> arb:
        return self._span(found).abs_upper()

    def decay(self, found: Envelope, power: Exact) -> Exact:
        """The rate, in log t or in t, at which an envelope falls."""
        terms = self._terms(found.shape)
        top = decide.greatest(*terms)
        if top != power:
            return _ANY_DECAY if decide.less(power, top) else sp.S.Zero
        return -terms[top] * (1 if len(terms) == 1 else sp.Rational(7, 8))

    def _function(self, expr: sp.Expr) -> Envelope:
        return Envelope(arb(0).union(arb(1)), {}) if isinstance(expr, _Share) else super()._function(expr)


def _at_cut(expr: sp.Expr, cut: Exact) -> arb:
    try:
        return TailRegion(cut, sp.oo).at_edge(expr)
    except Unbounded:
        return arb.nan()


@lru_cache(maxsize=4096)
def is_regular(formulas: tuple[sp.Expr, ...], cut: Exact) -> bool:
    """Whether 1 / vol, the drift and the rate are proved finite from the cut on."""

    def is_finite(expr: sp.Expr) -> bool:
        for form in (lambda f: f, _tamed):
            with suppress(Unbounded):
                if _Region(cut, sp.oo).envelope(form(expr)).factor.is_finite():
                    return True
        return False

    with precision(_BOUND_BITS):
        return all(map(is_finite, (1 / formulas[0], *formulas[1:])))


@lru_cache(maxsize=4096)
def _least(level: sp.Expr, cut: Exact) -> arb:
    """A number that `level` stays above from the cut on: exactly 0 if it falls towards 0."""
    with precision(_BOUND_BITS):
        try:
            found = (region := _Region(cut, sp.oo)).envelope(level)
            if found.factor > 0 and region.trend(found.shape) < 0:
                return arb(0)
            return region.least(level)
        except Unbounded:
            return arb.neg_inf()


@lru_cache(maxsize=256)
def _tamed(expr: sp.Expr) -> sp.Expr:
    """The same function, with the terms that cancel as t grows taken out, as envelopes cannot do that."""
    for function, quotient in QUOTIENTS.items():
        expr = expr.replace(function, quotient)
    if is_expandable(expr) and not (wide := sp.expand(expr)).has(t):
        return wide
    expr = expr.replace(lambda part: isinstance(part, _SMOOTH) and part.has(t), _by_taylor)
    for function in (sp.sinh, sp.cosh):
        expr = expr.replace(function, lambda z, f=function: f(z).rewrite(sp.exp) if z.has(t) else f(z))
    over, under = sp.together(expr).as_numer_denom()
    factors = (factor.as_base_exp() for factor in sp.Mul.make_args(under))
    return _expanded(over) / sp.Mul(*(_expanded(base) ** power for base, power in factors))


def _expanded(expr: sp.Expr) -> sp.Expr:
    return sp.expand(expr, power_base=False, log=False) if is_expandable(expr) else expr


def _by_taylor(part: sp.Expr) -> sp.Expr:
    """A function of a sum that settles, as a polynomial and Lagrange's remainder. Any centre is valid."""
    argument, *others = part.args
    if part.is_Pow and (part.exp.is_Integer or part.exp.has(t) or not argument.is_Add):
        return part
    centre, step = _expanded(argument).as_independent(t, as_Add=True)
    powers = [term.as_coeff_exponent(t) for term in sp.Add.make_args(step)]
    if not all(not c.has(t) and decide.is_negative(p) for c, p in powers):
        return part
    if isinstance(part, sp.log | sp.Pow) and not decide.is_positive(centre):
        return part
    function, total = part.func(_z, *others), sp.S.Zero
    for n in range(_TAYLOR_TERMS):
        total += function.xreplace({_z: centre}) * step**n
        function = function.diff(_z) / (n + 1)
    return total + function.xreplace({_z: centre + _Share(t, sp.Dummy()) * step}) * step**_TAYLOR_TERMS
