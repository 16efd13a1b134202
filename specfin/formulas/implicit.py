"""Sympy stand-ins for what has no closed form. Each evaluates to any precision through the engine."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp
from flint import acb, acb_series, arb, ctx

from specfin.formulas.standin import ByEvalf, at_rationals, derivative, kept, referred, slope_in
from specfin.models.base import Model, require_statement
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.errors import InputError
from specfin.numbers.exact import MAX_DIGITS, Exact, rational, whole
from specfin.numbers.loop import bits_for, job, log2
from specfin.numbers.result import BITS_PER_DIGIT
from specfin.solutions.domain import Domain
from specfin.spectrum.eigenvalues import eigenvalues_of
from specfin.spectrum.indexed import MOST_EIGENVALUES, Eigenvalues
from specfin.spectrum.null import settles
from specfin.spectrum.shots import ShotDomain
from specfin.symbolic.elementary import NAN, is_whole
from specfin.symbolic.floats import evaluate
from specfin.symbolic.symbols import s, x
from specfin.symbolic.values import exactly
from specfin.symbolic.wrapper import Wrapper, bracketed, raised


class Blueprint(sp.AtomicExpr):
    """A model inside an expression. Its parameters stand beside it, where they can be substituted."""

    __slots__ = ("model", "reflect")
    is_number = is_commutative = is_real = True  # so that sympy leaves it alone

    def __new__(cls, model: Model, reflect: tuple[str, ...] = ()) -> Blueprint:
        self = super().__new__(cls)
        self.model, self.reflect = model, reflect
        return self

    def __getnewargs__(self) -> tuple[Model, tuple[str, ...]]:
        return self.model, self.reflect

    def _hashable_content(self) -> tuple[str, ...]:
        return repr(self.model), *self.reflect

    def _sympystr(self, printer: Any) -> str:
        return type(self.model).__name__


def described(model: Model, lower: Any, upper: Any, reflect: tuple[str, ...]) -> tuple[sp.Expr, ...]:
    """The arguments from which a stand-in rebuilds its domain."""
    barriers = -sp.oo if lower is None else lower, sp.oo if upper is None else upper
    return Blueprint(model, reflect), *barriers, *model.values().values()


@lru_cache(maxsize=8)
def _shot(*described: Any) -> ShotDomain:
    """Kept, since sympy asks for one value many times over."""
    return ShotDomain.like(_domain(*described))


def _domain(blueprint: Blueprint, *numbers: sp.Expr) -> Domain:
    lower, upper, *values = map(exactly, numbers)
    model = blueprint.model.at_values(dict(zip(blueprint.model.values(), values, strict=True)))
    lower, upper = (None if decide.is_infinite(barrier) else barrier for barrier in (lower, upper))
    return Domain(model, lower, upper, blueprint.reflect)


@lru_cache(maxsize=8)
def _spectrum(*described: Any) -> Eigenvalues:
    return eigenvalues_of(_domain(*described))


@contextmanager
def spectrum_of(*described: Any) -> Iterator[Eigenvalues]:
    """The terms of a series share one search. One that was cut short is not kept."""
    try:
        require_statement((spectrum := _spectrum(*described)).domain.model)
        yield spectrum
    except BaseException:
        _spectrum.cache_clear()
        raise


def _level(spectrum: Eigenvalues, n: int, bits: int) -> arb:
    """The n-th eigenvalue to so many bits, or a small ball round 0."""
    if not spectrum.has(n):
        raise too_few(n, spectrum.available)
    spectrum.extend(n)
    rough = spectrum.balls[n - 1]
    if n == 1 and rough.contains(0) and settles(spectrum.domain):
        return arb(0)
    if rough.contains(0) and (rough := spectrum.sharpen(n - 1, -4 * bits)).contains(0):
        return rough
    return spectrum.sharpen(n - 1, log2(rough.abs_lower()) - bits)


class Eigenvalue(ByEvalf, sp.Function):
    """The n-th eigenvalue. The arguments are n and those of `described`."""

    is_real = is_costly = True
    has_cut = False

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return self.args[0], *referred(sp.Tuple(*self.args[1:]))

    @staticmethod
    def kernel(n: Any, key: Any, *values: Any) -> acb:
        described = at_rationals(*kept(key), values)
        if described is None or not (is_whole(n) and 1 <= n <= MOST_EIGENVALUES):
            return NAN
        with spectrum_of(*described) as spectrum:
            return acb(_level(spectrum, int(n), ctx.prec))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return slope_in(self, argindex) if argindex > 2 else super().fdiff(argindex)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        # Sympy asks at many precisions, so round them up and share the answers.
        return sp.Float(
            _eigenvalue(self.args, 40 << int(prec / BITS_PER_DIGIT / 38).bit_length()), precision=prec
        )

    def _sympystr(self, printer: Any) -> str:
        return f"lamda_{printer._print(self.args[0])}"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return raised(rf"\lambda_{{{printer._print(self.args[0])}}}", exp)


@lru_cache(maxsize=64)
def _eigenvalue(args: tuple[sp.Expr, ...], digits: int) -> Exact:
    with job(min(digits, MAX_DIGITS)), spectrum_of(*args[1:]) as spectrum:
        level = _level(spectrum, whole(args[0], "n", 1, MOST_EIGENVALUES), bits_for(digits))
        return sp.S.Zero if level.contains(0) else rational(level)


def too_few(n: Any, total: Any) -> InputError:
    return InputError(f"there is no eigenvalue {n}: the number below the continuum is {total}", "n")


class Solution(ByEvalf, sp.Function):
    """psi or phi of a model that states neither, from the Taylor method.

    The arguments are x, s, the side, the orders in x and in s, and `described`. The side is 1 for psi,
    -1 for phi, and 0 for their Wronskian.
    """

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        point, node, side, order, s_order, *rest = self.args
        if argindex == 2:
            return Solution(point, node, side, order, s_order + 1, *rest)
        if argindex != 1:
            return slope_in(self, argindex)
        if order == 0:
            return Solution(point, node, side, 1, s_order, *rest)
        family, t = rest[0].model.family, sp.Dummy()
        values = {x: point, **dict(zip(family.parameters, rest[3:], strict=True))}
        drift, vol, rate = (
            sp.sympify(c).xreplace(values) for c in (family.drift, family.vol, family.killing)
        )
        value, slope = (Solution(point, t, side, i, 0, *rest) for i in (0, 1))
        return (2 * ((t + rate) * value - drift * slope) / vol**2).diff((t, s_order)).xreplace({t: node})

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        point, node, side, order, s_order, *rest = self.args
        domain, point, count = _domain(*rest), exactly(point), int(s_order)
        if decide.less(point, domain.left.point) or decide.less(domain.right.point, point):
            return None
        own = domain.left if side > 0 else domain.right
        if side and point == own.point and own.kind == ("reflecting" if order else "killing"):
            return sp.S.Zero if order == 0 or domain.own_end(point) is None else None
        if domain.reflect or None in (domain.lower, domain.upper):
            domain = _shot(*rest)

        def value(at: Any) -> acb:
            system = domain.solutions.at(acb(at))
            if not side:
                return system.wronskian
            return (system.left if side > 0 else system.right)(point, int(order))

        def derivative(at: Any) -> acb:
            """A central difference, whose step is small enough for the working precision."""
            step = arb(2) ** -(ctx.prec // (count + 2) + 4)
            weights = [(-1) ** i * int(sp.binomial(count, i)) for i in range(count + 1)]
            return sum(w * value(at + (count / 2 - i) * step) for i, w in enumerate(weights)) / step**count

        with precision(64):
            return evaluate(derivative if count else value, [node], prec)

    def _name(self, names: tuple[str, str], printer: Any) -> tuple[str, str]:
        point, node, side, order, s_order = self.args[:5]
        if not side:
            return f"w|{'s' * s_order}", printer._print(node)
        name = names[0 if side > 0 else 1]
        return f"{name}|{'x' * order}{'s' * s_order}", f"{printer._print(point)}, {printer._print(node)}"

    def _sympystr(self, printer: Any) -> str:
        name, args = self._name(("psi", "phi"), printer)
        return f"{name.rstrip('|').replace('|', '_')}({args})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name, args = self._name((r"\psi", r"\phi"), printer)
        return raised(name.replace("|", "_{") + "}", exp) + bracketed(args)


class ReciprocalGamma(sp.Function):
    """1 / Γ(a), differentiated n times. Unlike sympy's form of it, it has a value at the poles of Γ."""

    nargs = 2
    has_cut = False

    @staticmethod
    def kernel(a: Any, n: Any) -> acb:
        with precision(ctx.prec, int(n) + 1):
            return acb_series([a, 1]).rgamma()[int(n)] * math.factorial(int(n))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return ReciprocalGamma(self.args[0], self.args[1] + 1)

    @staticmethod
    def _imp_(a: Any, n: Any) -> Any:
        return mpmath.diff(mpmath.rgamma, a, int(n))

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        with precision(64), mpmath.workprec(prec + 20):
            return sp.Expr._from_mpmath(self._imp_(self.args[0]._to_mpmath(2 * prec), self.args[1]), prec)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = r"(1/\Gamma){}\left({}\right)".format("'" * self.args[1], printer._print(self.args[0]))
        return bracketed(text, exp) if exp else text


def entire(expr: sp.Expr) -> sp.Expr:
    """`expr` with each 1 / Γ that moves with s as a `ReciprocalGamma`."""

    def is_reciprocal(part: sp.Basic) -> bool:
        return part.is_Pow and part.exp == -1 and isinstance(part.base, sp.gamma) and part.has(s)

    return expr.replace(is_reciprocal, lambda part: ReciprocalGamma(part.base.args[0], 0))


class Real(ByEvalf, sp.Function):
    """An expression that is real though its parts are not, so that `evalf` leaves no imaginary dust."""

    nargs = 1
    is_real, has_cut = True, False

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return self.args[0], *sp.ordered(self.free_symbols)

    @staticmethod
    def kernel(value: Any, *symbols: Any) -> acb:
        """Off the real line it is continued, as quadrature needs."""
        return acb(acb(value).real) if all(acb(z).imag.is_zero() for z in symbols) else value

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return Real(derivative(self.args[0], symbol))

    @classmethod
    def eval(cls, expr: sp.Expr) -> sp.Expr | None:
        return expr if expr.is_Number else None

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        digits = int(prec / BITS_PER_DIGIT) + 3
        return sp.re(self.args[0].evalf(digits, maxn=2000))  # sympy proposes: a float, as the user asked

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return bracketed(printer._print(self.args[0]), exp)


class Held(Wrapper):
    """A number that sympy would take for ever to raise to, or to take the factorial of."""

    nargs = 1
    is_real = True
    _sympystr = Wrapper._code  # type: ignore[assignment]
    _latex = Real._latex


_LARGEST = 2000


def substituted(expr: Any, values: dict[Any, Any]) -> sp.Expr:
    """`expr.xreplace(values)`, but with no exact power or factorial of millions of digits."""
    expr = sp.sympify(expr)
    if expr in values or not expr.args:
        return values.get(expr, expr)
    args = [substituted(arg, values) for arg in expr.args]
    if expr.is_Pow or isinstance(expr, sp.gamma | sp.factorial):
        last = args[-1]
        if (
            last.is_Rational
            and max(abs(last.p), last.q) > _LARGEST
            and not (expr.is_Pow and args[0].is_Symbol)
        ):
            args[-1] = Held(last)
    return expr.func(*args)
