"""Sums and integrals over a spectrum. `enclose` adds up their terms, and the engine bounds the error."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq

from specfin.claims.problem import Problem
from specfin.formulary.legs import at_values
from specfin.formulary.stationary import Stationary
from specfin.formulary.vouched import Vouched
from specfin.formulas.implicit import described, spectrum_of
from specfin.formulas.standin import ByEvalf, at_rationals, digits_of, kept, referred
from specfin.identities.calculus import calculus
from specfin.identities.infinite.totals import OutOfReach
from specfin.inversion.cut.continuum import Continuum
from specfin.inversion.inverter import inverter
from specfin.inversion.series.residues import Residues
from specfin.inversion.series.series import check_length
from specfin.numbers import decide
from specfin.numbers.balls import interval
from specfin.numbers.context import precision, tick
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, escalate, job, log2, refine, shortfall
from specfin.solutions.domain import Domain, Systems
from specfin.spectrum.essential import continuum
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.elementary import NAN
from specfin.symbolic.values import exactly
from specfin.transforms.transform import Transform

_QUIET_TERMS = 8  # so many negligible ones in a row end a sum that is only estimated
_MOST_LOST_BITS = 20_000
_UNLIKE = "its terms disagree with the transform at these values: give them to `formula`"


class _Evaluated(ByEvalf):
    """What the sum and the integral share. With a `Vouched` body and its own limits, one is `proved`."""

    is_number, is_costly = False, True  # or sympy would evaluate it whenever it wonders about a sign
    plain: Any
    proved: Any
    function: sp.Expr
    limits: Any
    free_symbols: Any

    def __new__(cls, function: sp.Expr, *limits: Any, **options: Any) -> Any:
        if len(limits) != 1 or not isinstance(limits[0], tuple | sp.Tuple) or len(limits[0]) != 3:
            return (sp.Sum if issubclass(cls, sp.Sum) else sp.Integral)(function, *limits, **options)
        function, limit = sp.sympify(function), sp.Tuple(*limits[0])
        is_proved = isinstance(function, Vouched) and _is_over(function, limit[0])
        is_proved = is_proved and cls._spans(function, *limit[1:])
        # Sympy's own constructor would fold a Piecewise out of an inner integral.
        self = sp.Expr.__new__(cls.proved if is_proved else cls.plain, function, limit)
        self.is_commutative = True
        return self

    @staticmethod
    def _spans(function: sp.Expr, *ends: Any) -> bool:
        raise NotImplementedError

    def _estimate(self, term: Callable[[Any], acb]) -> acb:
        raise NotImplementedError

    def doit(self, **hints: Any) -> Any:
        """Sympy would search for a closed form for ever."""
        return self if self.limits[0][-1] == sp.oo else super().doit(**hints)  # type: ignore[misc]

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        expr, digits = exactly(self), digits_of(prec)
        with job(digits):
            if hasattr(expr, "kernel"):
                try:
                    return sp.sympify(refine(lambda: _narrowed(expr.enclosed()), digits))
                except OutOfReach:
                    pass
                except PrecisionError as error:
                    if "no proved bound" not in str(error):
                        raise
            body = compile_function(expr.function, (expr.limits[0][0],), table=calculus)
            return sp.sympify(refine(lambda: _narrowed(expr._estimate(partial(_sharp, body))), digits))


class _Proved:
    has_cut = False
    function: Any
    limits: Any

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return referred(self)

    @staticmethod
    def kernel(key: Any, *values: Any) -> acb:
        expr, symbols = kept(key)
        return expr.enclosed(symbols, values)

    def enclosed(self, symbols: Sequence[sp.Symbol] = (), values: Sequence[Any] = ()) -> acb:
        body = self.function
        if (numbers := at_rationals(sp.Tuple(*body.values.values()), symbols, values)) is None:
            return NAN
        problem = at_values(body.args[0].problem, dict(zip(body.values, numbers, strict=True)))
        inputs = self.limits[0][0], *symbols
        problem.model.require_numbers()
        if problem.model.regime() != body.args[0].problem.model.regime():
            raise OutOfReach("these values break the formula's assumptions: give them to `formula`")
        domain = Domain(problem.model, problem.lower, problem.upper)
        is_inside = decide.less(domain.left.point, problem.spot) and decide.less(
            problem.spot, domain.right.point
        )
        if not (is_inside or ((end := domain.own_end(problem.spot)) and end.admits_start)):
            return NAN
        parts = (compile_function(part, inputs, table=calculus) for part in (body.term, *body.roots))
        return acb(
            self._against(problem, *(lambda point, part=part: acb(part(point, *values)) for part in parts))
        )

    def _against(self, problem: Problem, *parts: Callable[[Any], acb]) -> arb:
        raise NotImplementedError


class SpectralSum(_Evaluated, sp.Sum):
    """A `Sum` whose terms fall off at least geometrically, which `evalf` and `lambdify` add up."""

    @staticmethod
    def _spans(function: sp.Expr, *ends: Any) -> bool:
        return ends[0].is_Integer and ends[0] >= 1 and ends[1] == sp.oo

    def _estimate(self, term: Callable[[Any], acb]) -> acb:
        _, start, stop = self.limits[0]
        total, largest, quiet = acb(0), -math.inf, 0
        for n in count(int(start)):
            tick()
            if n > stop or (quiet == _QUIET_TERMS and stop == sp.oo):
                break
            total += (value := term(fmpq(n)))
            quiet = quiet + 1 if log2(value) < largest - ctx.prec or not value.is_finite() else 0
            largest = max(largest, log2(value))
        return total


class _ProvedSum(_Proved, SpectralSum):
    def _against(self, problem: Problem, *parts: Callable[[Any], acb]) -> arb:
        (term,), start, time = parts, int(self.limits[0][1]), problem.time
        with spectrum_of(*described(problem.model, problem.lower, problem.upper, ())) as spectrum:
            check_length(spectrum.domain, float(time), digits_of(ctx.prec))
            transform = problem.transform(lambda *_: spectrum.domain)
            residues = Residues(spectrum, [transform], float(time), float(time))
            last, envelope = max(residues.needed(), start + 1), residues.envelope
            tolerance = (
                envelope.guess(transform) - ctx.prec - float(envelope.spectral_bound * ball(time)) / LN2
            )
            for n in (start, last, last + 1):
                (weight,) = residues.weights(n - 1)
                level = spectrum.sharpen(n - 1, -ctx.prec - log2(ball(time)))
                expected = weight * (-level * ball(time)).exp()
                if not _within(partial(term, fmpq(n)), log2(expected.rad()))[0].overlaps(acb(expected)):
                    raise OutOfReach(_UNLIKE)
            total, bits, each = arb(0), ctx.prec, tolerance - math.log2(last)
            for n in range(start, last + 1):
                tick("series", n, last)
                value, used = _within(partial(term, fmpq(n)), each, bits)
                if not (value := value.real).is_finite():
                    return value
                bits = max(
                    64, used - math.floor(min(each - log2(value.rad()), 16)) + 8
                )  # later terms need fewer
                with precision(max(ctx.prec, math.ceil(log2(value) - tolerance) if value != 0 else 0) + 32):
                    total += value
            return total + residues.left_out(transform, last, time)


class SpectralIntegral(_Evaluated, sp.Integral):
    """An `Integral` of what falls off as a Gaussian."""

    @staticmethod
    def _spans(function: sp.Expr, *ends: Any) -> bool:
        return ends == (-sp.oo if function.args[0].formulas[1:] else 0, sp.oo)

    def _estimate(self, term: Callable[[Any], acb]) -> acb:
        _, start, stop = self.limits[0]
        if start == -sp.oo:
            half = self.func(sp.S.One, (_, 0, stop))._estimate
            return half(term) + self.func(sp.S.One, (_, 0, sp.oo))._estimate(lambda k: term(-k))
        bits, largest = ctx.prec, mpmath.mp.zero

        def value(k: Any) -> Any:
            nonlocal largest
            found = term(acb(k)).mid()
            largest = max(largest, abs(number := mpmath.mpc(found.real, found.imag)))
            return number

        def panel(low: Any, high: Any, depth: int = 0) -> Any:
            method = "tanh-sinh" if low == 0 else "gauss-legendre"
            found, error = mpmath.quad(value, [low, high], method=method, error=True, maxdegree=5)
            if error < largest * (high - low) * 2 ** (16 - bits) or depth == 6:
                return found
            return panel(low, (low + high) / 2, depth + 1) + panel((low + high) / 2, high, depth + 1)

        with mpmath.workprec(bits):
            low, end, total = mpmath.mpf(start), mpmath.inf if stop == sp.oo else mpmath.mpf(stop), 0
            while low < end:
                total += panel(low, high := min(end, 2 * low + 1))
                if all(abs(value(high * (1 + i / 64))) < largest * 2**-bits for i in range(3)):
                    break
                low = high
            return acb(total) + interval(arb(largest * high) * arb(2) ** (16 - bits))


class _ProvedIntegral(_Proved, SpectralIntegral):
    def _against(self, problem: Problem, *parts: Callable[[Any], acb]) -> arb:
        time, domain = problem.time, Domain(problem.model, problem.lower, problem.upper)
        transform, start = problem.transform(lambda *_: domain), continuum(domain)
        if start is None:
            raise OutOfReach(_UNLIKE)
        if len(parts) == 2:
            return self._round_the_cut(transform, time, start, *parts)
        if not (stationary := Stationary(problem)).is_clear:
            raise OutOfReach("at these values a pole lies on the continuum: give them to `formula`")
        shown = _Shown(transform, parts[0], time, start)
        engine = Continuum([(shown, time)])
        for share in (2, 16):  # the engine's path leaves the cut near its start
            shown.value(Systems(acb(-ball(start) - arb(engine.keyhole / share) ** 2)))
        (total,), (modes,) = engine(), engine.residues.bound_states()
        on_cut = compile_function(stationary.stationary(on_cut=True), (), table=calculus)
        return total.ball - modes.value(time) - acb(on_cut()).real

    @staticmethod
    def _round_the_cut(transform: Transform, time: Exact, start: Exact, term: Any, root: Any) -> arb:
        """By Cauchy's theorem the engine's own contour will do, once the integrand is seen to be the same."""
        for k in (fmpq(sign * 3**power, 10) for power in range(6) for sign in (1, -1)):
            k = (acb(k) / ball(time).sqrt()).mid()
            node = root(k) ** 2 - ball(start)
            value = _sharp(lambda k: transform.value(Systems(root(k) ** 2 - ball(start))), k)
            if not _sharp(term, k).overlaps(value * root(k) * (node * ball(time)).exp() / arb.pi()):
                raise OutOfReach(_UNLIKE)
        return inverter([(transform, time)])()[0].ball


class _Shown(Transform):
    """A transform whose jump across the cut is read from the integrand that is shown."""

    def __init__(
        self, transform: Transform, density: Callable[[Any], acb], time: Exact, start: Exact
    ) -> None:
        super().__init__(transform.terms, transform.poles)
        self._density, self._time, self._start = density, time, start

    def value(self, systems: Systems) -> acb:
        own, square = super().value(systems), -systems.s.real - ball(self._start)
        if not (systems.s.imag.is_zero() and square > 0):
            return own
        k = square.sqrt()
        jump = -arb.pi() / (2 * k) * (-systems.s.real * ball(self._time)).exp() * self._density(acb(k)).real
        if not jump.overlaps(own.imag):
            raise OutOfReach(_UNLIKE)
        return acb(own.real, jump)


SpectralSum.plain, SpectralSum.proved = SpectralSum, _ProvedSum
SpectralIntegral.plain, SpectralIntegral.proved = SpectralIntegral, _ProvedIntegral


def _is_over(body: Vouched, variable: sp.Symbol) -> bool:
    """Whether the variable stands in its own place, and in no other."""
    return body.args[1] == variable and not sp.Tuple(*body.args[2:]).has(variable)


def _within(compute: Callable[[], acb], tolerance: float, start: int = 0) -> tuple[acb, int]:
    """A value with a radius of 2^`tolerance`, or a pole's, and the precision that it took."""
    bits = ctx.prec

    def lacks(found: tuple[acb, int]) -> float:
        if not (value := found[0]).is_finite():
            return 0 if ctx.prec > 8 * max(bits, start) else math.inf
        return (
            0
            if ctx.prec > bits + _MOST_LOST_BITS
            else min(log2(value.rad()) - tolerance, shortfall(value, 4 * bits))
        )

    return escalate(lambda: (compute(), ctx.prec), lacks, start or bits + 16)


def _sharp(body: Callable[[Any], Any], point: Any) -> acb:
    bits = ctx.prec
    return escalate(
        lambda: acb(body(point)), lambda v: 0 if ctx.prec > 8 * bits else shortfall(v, bits), bits + 32
    )


def _narrowed(value: acb) -> arb | acb:
    if not value.is_finite():
        raise InputError("this sum or integral has no value here: the spot may be past a barrier", "spot")
    return value.real if value.imag.contains(0) else value
