"""What a model states about itself, once and in sympy, and the compiled form that the engine runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import sympy as sp

from specfin.numbers.errors import InputError, unknown
from specfin.numbers.exact import exact
from specfin.symbolic.branches import between, has_breaks, has_periodic_breaks
from specfin.symbolic.compiler import compile_staged
from specfin.symbolic.lines import as_line
from specfin.symbolic.symbols import s, x

_KINDS = ("natural", "entrance", "reflecting", "exit", "killing")
_FORMULAS = ("drift", "vol", "psi", "phi", "killing", "discount", "bottom", "continuum")
_DERIVED = ("scale", "coordinate", "wronskian")
_CONSTANTS = ("discount", "bottom", "continuum")
_MOST_TYPED_DIGITS = 10
_JUMPS = (sp.sign, sp.Heaviside)
# Places in `Family.outputs`. A solution's slope follows its value.
PSI, PHI, LEFT_LIMIT, RIGHT_LIMIT, WRONSKIAN = 0, 2, 4, 5, 6


def _as_stated(given: Any, name: str) -> sp.Expr:
    """An exact expression, in which any symbol named x or s is the engine's, whatever it assumes."""
    expr = given if isinstance(given, sp.Expr | float) else exact(given, name, infinite=True)
    if (expr := sp.sympify(expr)).is_Rational:
        return expr
    own = {symbol: {"x": x, "s": s}.get(symbol.name, symbol) for symbol in expr.free_symbols}
    for number in expr.atoms(sp.Float):
        # A long float is a rounded 1/3 or √2, with which the solutions would solve another equation.
        own[number] = exact(number, name)
        if own[number] != exact(f"{float(number):.{_MOST_TYPED_DIGITS}g}", name):
            raise InputError(f"{name} holds the rounded number {number}: use sympy's Rational and sqrt", name)
    return expr.xreplace(own)


def _across_breaks(expr: sp.Expr) -> sp.Expr:
    """The real part of an antiderivative. Its logarithms and its joining constants may be complex."""

    def real_log(argument: sp.Expr) -> sp.Expr:
        return sp.log(argument if argument.has(sp.I) else abs(argument))

    def real(piece: sp.Expr) -> sp.Expr:
        constant, rest = sp.expand_mul(piece).as_independent(x, as_Add=True)
        reals = {symbol: sp.Dummy(real=True) for symbol in constant.free_symbols if not symbol.is_real}
        constant = sp.re(constant.xreplace(reals)).xreplace({new: old for old, new in reals.items()})
        return constant + rest.replace(sp.log, real_log)

    # sympy integrates a Piecewise across its breaks, and not so every other way to write one.
    expr = expr.replace(lambda e: isinstance(e, _JUMPS) and e.has(x), lambda e: e.rewrite(sp.Piecewise))
    found = sp.piecewise_fold(sp.integrate(expr, x, conds="none"))
    if isinstance(found, sp.Piecewise):
        return sp.Piecewise(*((real(piece), condition) for piece, condition in found.args))
    return real(found)


@dataclass(frozen=True)
class End:
    """One end of the state space, with Feller's class for it; a regular end is killing or reflecting.

    `limit` is the limit there of the end's own solution (psi on the left, phi on the right): of its value
    at an entrance or reflecting end, of its derivative over the scale density at an exit or killing end.
    `inverse_scale` is the limit of one over the scale density at an entrance or reflecting end.
    `euler` says that the kernel to this end has the form that `spectral.euler` bounds sharply.
    """

    point: Any
    kind: Literal["natural", "entrance", "reflecting", "exit", "killing"] = "natural"
    limit: Any = 1
    inverse_scale: Any = 0
    euler: bool = False

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise unknown("kind", self.kind, _KINDS)
        for name in ("point", "limit", "inverse_scale"):
            object.__setattr__(self, name, _as_stated(getattr(self, name), name))

    @property
    def absorbs(self) -> bool:
        return self.kind in ("exit", "killing")

    @property
    def admits_start(self) -> bool:
        return self.kind in ("entrance", "reflecting")

    def makes_idle(self, barrier: Any) -> bool:
        """Whether a barrier is on this end, and stops no path that would have gone on."""
        return bool(barrier == self.point) and self.kind != "reflecting"


def never_negative(expr: sp.Expr, left: End) -> bool:
    """Whether sympy can see that a formula is not negative anywhere right of an end."""
    state = left.point + sp.Dummy(positive=True) if left.point.is_finite else x
    return bool(expr.subs(x, state).is_nonnegative)


@dataclass(frozen=True, eq=False, kw_only=True)
class Family:
    """The operator G u = vol²/2 u'' + drift u' - killing u, and the solutions of G u = s u.

    Expressions are in `x`, `s`, and symbols named as the model's parameters. `psi` meets the left end's
    condition and `phi` the right end's; both are analytic in s off the real axis and right of the spectrum.
    `discount` is a constant rate that prices include and G leaves out. No point of the spectrum of -G lies
    below `bottom`, and the continuous spectrum, if there is one, starts at `continuum`.
    Where the eigenvalues without barriers are known, `eigenvalue(n)` is the one with n below it, and
    `bound_states` is how many there are. `conditions` are the inequalities that define the regime.
    `moment(p, q)`, which makes payoffs quicker, is ∫ x^p exp(-q x) phi dm over x > 0.

    The rest is derived where it is not given: `scale` is the scale density, `coordinate` the Liouville
    coordinate ∫ √2 / vol dx, and `wronskian` is (psi' phi - psi phi') / scale.
    """

    drift: Any
    vol: Any
    psi: Any = None
    phi: Any = None
    left: End = End(-sp.oo)
    right: End = End(sp.oo)
    killing: Any = 0
    discount: Any = 0
    bottom: Any = None
    continuum: Any = None
    eigenvalue: Callable[[Any], Any] | None = None
    bound_states: Any = sp.oo
    moment: Callable[[Any, Any], Any] | None = None
    scale: Any = None
    coordinate: Any = None
    wronskian: Any = None
    conditions: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        for name in ("left", "right"):
            if not isinstance(getattr(self, name), End):
                raise InputError(f"{name} must be an End, such as End(0, 'exit')", name)
        if (self.psi is None) != (self.phi is None):
            raise InputError("state both psi and phi, or neither", "psi" if self.psi is None else "phi")
        for name in (*_FORMULAS, *_DERIVED):
            if (expr := getattr(self, name)) is not None:
                object.__setattr__(self, name, _as_stated(expr, name))
        for symbol, names in ((x, _CONSTANTS), (s, (*_CONSTANTS, "drift", "vol", "killing", "scale"))):
            for name in names:
                if (expr := getattr(self, name)) is not None and expr.has(symbol):
                    raise InputError(f"{name} must not depend on {symbol}", name)
        if self.bottom is None:
            object.__setattr__(self, "bottom", self._evident_bottom())

    def _evident_bottom(self) -> sp.Expr:
        """The spectrum lies above the least killing rate. Every bound rests on this: it is never guessed."""
        if not self.killing.has(x):
            return self.killing
        if not never_negative(self.killing, self.left):
            raise InputError(
                f"the killing rate {self.killing} may be negative, so the model must state bottom: "
                "a number that no point of its spectrum lies below",
                "bottom",
            )
        return sp.S.Zero

    @cached_property
    def scale_density(self) -> sp.Expr:
        if self.scale is not None:
            return self.scale
        return sp.exp(-self._integral(sp.expand(2 * self.drift / self.vol**2), "scale"))

    @cached_property
    def speed_density(self) -> sp.Expr:
        return 2 / (self.vol**2 * self.scale_density)

    @cached_property
    def liouville_coordinate(self) -> sp.Expr:
        if self.coordinate is not None:
            return self.coordinate
        return self._integral(sp.sqrt(2) / self.vol, "coordinate")

    def _integral(self, expr: sp.Expr, name: str) -> sp.Expr:
        """An antiderivative with real logarithms: sympy's own has log(x - 1) also where x is below 1."""
        if has_periodic_breaks(expr):  # sympy would integrate over one period of them only
            raise InputError(f"{name} cannot be derived across periodic breaks: state it", name)
        if has_breaks(expr):
            return _across_breaks(expr)
        inside = between(self.left.point, self.right.point)

        def real_log(argument: sp.Expr) -> sp.Expr:
            sample = argument.subs(x, inside)
            if sample.is_positive or not argument.has(x) or argument.has(sp.I):
                return sp.log(argument)
            return sp.log(-argument if sample.is_negative else abs(argument))

        return sp.integrate(expr, x, conds="none").replace(sp.log, real_log)

    @cached_property
    def affine_drift(self) -> tuple[sp.Expr, sp.Expr] | None:
        """(b0, b1) if G maps 1 to 0 and x to b0 + b1 x."""
        return as_line(self.drift) if self.killing == 0 else None

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        stated = (self.drift, self.vol, self.psi, self.phi, self.killing, self.discount, self.bottom)
        symbols = set().union(*(expr.free_symbols for expr in stated if expr is not None))
        return tuple(sorted(symbols - {x, s}, key=str))

    @cached_property
    def outputs(self) -> tuple[Any, ...]:
        """psi, psi', phi, phi', the two ends' limits and the Wronskian."""
        psi, phi = self.psi, self.phi
        slopes = sp.diff(psi, x), sp.diff(phi, x)
        for name, slope in zip(("psi", "phi"), slopes, strict=True):
            if slope.has(sp.DiracDelta):
                raise InputError(
                    f"{name} holds sign or Heaviside, which has no slope at its step: use Piecewise",
                    name,
                )
        wronskian = self.wronskian
        if wronskian is None:
            wronskian = (slopes[0] * phi - psi * slopes[1]) / self.scale_density
        return psi, slopes[0], phi, slopes[1], self.left.limit, self.right.limit, wronskian

    @cached_property
    def program(self) -> Callable[..., Any]:
        """The `outputs`, compiled for a grid of (x, s)."""
        return compile_staged(self.outputs, self.parameters, x, s)
