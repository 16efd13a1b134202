"""The integral of a payoff down to a regular singular origin, by a Frobenius series."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count, zip_longest

import sympy as sp
from flint import acb, acb_series, arb, ctx

from specfin.models.base import Model
from specfin.numbers.context import precision, tick
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.spectral.green import Frames
from specfin.spectral.span import NORM_BITS, Integral, Span
from specfin.spectral.tail import square_norm_beyond
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

_MOST_HALVINGS = 200
_NEAREST = sp.S.Half**_MOST_HALVINGS


@lru_cache(maxsize=64)
def coefficients(model: Model) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """vol²/2, drift and killing at a model's parameters, if they are polynomials."""
    family = model.family
    stated = [sp.sympify(expr) for expr in (family.vol**2 / 2, family.drift, family.killing)]
    # sympy can take very long over a number to a ragged power.
    if not all(model.substitute(2 * p.exp).is_Integer for expr in stated for p in expr.atoms(sp.Pow)):
        return None
    spread, drift, killing = (sp.expand(model.substitute(expr)) for expr in stated)
    return (spread, drift, killing) if all(p.is_polynomial(x) for p in (spread, drift, killing)) else None


@dataclass(frozen=True)
class _Form:
    """x^shift (G - s) = spread x² d²/dx² + Σ drift[i] x^(i+1) d/dx - Σ killing[i] x^i - s x^shift."""

    shift: int
    spread: Exact
    drift: list[Exact]
    killing: list[Exact]


@lru_cache(maxsize=64)
def _form(model: Model) -> _Form | None:
    """Where the origin is natural with vol = σ x, or can be started from with vol = σ √x."""
    end = model.family.left
    if end.point != 0 or end.absorbs or (found := coefficients(model)) is None:
        return None
    shift = int(end.admits_start)
    spread, drift, killing = (sp.expand(p * x ** (shift - i)) for p, i in zip(found, (2, 1, 0), strict=True))
    if spread.has(x) or not drift.is_polynomial(x):
        return None
    return _Form(shift, spread, *(sp.Poly(p, x).all_coeffs()[::-1] for p in (drift, killing)))


def _factored(curve: sp.Expr) -> tuple[Exact, sp.Expr]:
    """(p, g) with curve = x^p g."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(curve))
    power = sp.Add(*(exponent for base, exponent in powers if base == x and not exponent.has(x)))
    return power, curve / x**power


def _largest(smooth: sp.Expr, radius: Exact) -> arb:
    """A bound on the disc of this radius round 0, which is finite only if `smooth` is analytic there."""
    side = arb(0, ball(radius).abs_upper())
    value = acb(compile_function(smooth, (x,), True)(acb(side, side)))
    return value.abs_upper() if value.is_finite() else arb.pos_inf()


@dataclass(frozen=True)
class Series:
    """P and P' at `reach`, for the P with (s - G) P = curve that is a power of x times a power series.

    docs/bounds/sources.md, Lemma 2. The curve over its power must be analytic four times as far out.
    """

    model: Model
    curve: sp.Expr
    reach: Exact

    @staticmethod
    def applies(model: Model, curve: sp.Expr) -> bool:
        power, smooth = _factored(curve)
        with precision(NORM_BITS):
            return bool(_form(model) and power > -1 and _largest(smooth, _NEAREST).is_finite())

    def value(self, frames: Frames) -> tuple[acb, acb]:
        return self.particular(frames.s)

    def particular(self, s: acb, bits: int | None = None) -> tuple[acb, acb]:
        """The sum stops where its tail is below 2^-bits of the largest term."""
        form, (first, reach, spread, lags, sources) = self._form, self._numbers()
        steps = [(drift, acb(killing)) for drift, killing in lags]
        steps[form.shift] = lags[form.shift][0], lags[form.shift][1] + s * reach**form.shift
        if not s.is_finite():
            return acb("nan"), acb("nan")
        (drift, killing), *later = steps
        drift -= spread
        # The weights of the induction |term n| <= size 2^-n: at most rate e + rest, over the divisor.
        rate = sum(2**i * abs(b) for i, (b, _) in enumerate(later, 1))
        rest = sum(2**i * (i * abs(b) + abs(c)) for i, (b, c) in enumerate(later, 1))
        small = arb(2) ** -(ctx.prec if bits is None else bits)

        terms, value, slope, largest = list[acb](), acb(0), acb(0), arb(0)
        for n in count():
            e, (source, source_size) = first + n, sources[min(n, len(sources) - 1)]
            if n % 8 == 0 and n >= len(later):
                tick()
                least = (spread * e - abs(drift)) * e - abs(killing)
                if e > 0 and least > 2 * (rate * e + rest):
                    size = forced = 2 * source_size / least
                    for i in range(1, len(later) + 1):
                        size = size.max(terms[-i].abs_upper() / 2**i)
                    # Past its last coefficient the source's bound stops falling, and so do the terms.
                    if not size > largest * small + (2 * forced if n >= len(sources) else 0):
                        break
            total = source
            for i, (b, c) in enumerate(later[:n], 1):
                total += (b * (e - i) - c) * terms[-i]
            terms.append(term := total / (killing - (spread * e + drift) * e))
            value, slope = value + term, slope + term * e
            if n % 2 == 0:
                largest = largest.max(term.abs_upper())
        error, front = acb(arb(0, 1), arb(0, 1)) * size.abs_upper(), reach**first
        return (value + 2 * error) * front, (slope + 2 * (e + 1) * error) * front / reach

    @cached_property
    def _form(self) -> _Form:
        form = _form(self.model)
        assert form is not None
        return form

    def _numbers(self) -> tuple[arb, arb, arb, list[tuple[arb, arb]], list[tuple[acb, arb]]]:
        """The first exponent, the reach, and the equation in x / reach."""
        if vars(self).get("_bits", 0) < ctx.prec:
            form, reach, (power, smooth) = self._form, ball(self.reach), _factored(self.curve)
            pairs = zip_longest(form.drift, form.killing, range(form.shift + 1), fillvalue=sp.S.Zero)
            lags = [(ball(b) * reach**i, ball(c) * reach**i) for i, (b, c, _) in enumerate(pairs)]
            numbers = ball(power + form.shift), reach, ball(form.spread), lags, _series(smooth, self.reach)
            vars(self).update(_bits=ctx.prec, _known=numbers)
        return vars(self)["_known"]


class Origin(Integral):
    """The flux of the series, after a span if the series does not converge quickly at `inner`."""

    @staticmethod
    def applies(model: Model, curve: sp.Expr) -> bool:
        return Series.applies(model, curve)

    def value(self, frames: Frames) -> acb:
        total = self.flux(frames, self.series.reach, *frames[self.series])
        return total if self._rest is None else total + self._rest.value(frames)

    @cached_property
    def square_norm(self) -> arb:
        edge = self.series.reach
        for _ in range(_MOST_HALVINGS):
            beyond = square_norm_beyond(self.domain.model, self.curve, edge, self.outer)
            if beyond.is_finite():
                return beyond + (0 if edge == self.inner else self._to(edge).square_norm)
            edge /= 2
        raise PrecisionError("the payoff's norm converges too slowly")

    @cached_property
    def series(self) -> Series:
        reach, smooth = self.inner, _factored(self.curve)[1]
        with precision(NORM_BITS):
            while not _largest(smooth, 4 * reach).is_finite():
                tick()
                reach /= 2
        return Series(self.domain.model, self.curve, reach)

    @cached_property
    def _rest(self) -> Span | None:
        return None if self.series.reach == self.inner else self._to(self.series.reach)

    def _to(self, edge: Exact) -> Span:
        return Span(self.domain, self.curve, self.inner, edge)


def _series(smooth: sp.Expr, reach: Exact) -> list[tuple[acb, arb]]:
    """Taylor coefficients f_n in x / reach, each with a d_n such that |f_(n+i)| <= d_n 2^-i for every i.

    The last entry serves for all later n.
    """
    polynomial = smooth.is_polynomial(x)
    if polynomial:
        length, bound = int(sp.degree(smooth, x)) + 1, arb(0)
    else:
        largest = _largest(smooth, 4 * reach)
        length = ctx.prec // 2 + 8 + max(0, int(min(float(largest.log().upper()), 1e5)))
        bound = largest * arb(4) ** -length
    with precision(ctx.prec, cap=max(length, 2)):
        found = compile_function(smooth, (x,), True)(acb_series([0, ball(reach)]))
    known = found.coeffs() if isinstance(found, acb_series) else [acb(found)]
    if isinstance(found, acb_series) and found.prec < length:
        raise PrecisionError("the payoff has no Taylor series at 0")
    rows = [(acb(arb(0, bound.abs_upper())), bound)]
    for coefficient in reversed([*known, *[acb(0)] * length][:length]):
        rows.append((coefficient, coefficient.abs_upper().max(2 * rows[-1][1])))
    return rows[::-1]
