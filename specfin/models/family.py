"""What a model states about itself, once and in sympy, and the compiled form that the engine runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import sympy as sp

from specfin.models.primitives import antiderivative
from specfin.numbers import decide
from specfin.numbers.errors import InputError, shorten, unknown
from specfin.numbers.exact import Exact, exact
from specfin.symbolic.branches import branch_slope, derivative
from specfin.symbolic.compiler import compile_staged
from specfin.symbolic.lines import as_line
from specfin.symbolic.symbols import INDEX, s, x

CLASSES = ("natural", "entrance", "exit", "regular")  # Feller's
_KINDS = ("natural", "entrance", "reflecting", "exit", "killing")
_FORMULAS = ("drift", "vol", "psi", "phi", "killing", "discount", "bottom", "continuum")
_DERIVED = ("scale", "coordinate", "wronskian")
_CONSTANTS = ("discount", "bottom", "continuum", "bound_states")
_MOST_TYPED_DIGITS = 10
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


@dataclass(frozen=True)
class End:
    """One end of the state space, with Feller's class for it; a regular end is killing or reflecting.

    `limit` is the limit there of the end's own solution (psi on the left, phi on the right): of its value
    at an entrance or reflecting end, of its derivative over the scale density at an exit or killing end.
    `inverse_scale` is the limit of one over the scale density at an entrance or reflecting end. Both are
    derived where they are left out.
    `euler` says that the kernel to this end has the form that `transforms.euler` bounds sharply.

    A model with no psi and phi states no class. Its end has the kind "unclassed" if it is infinite, or if
    no class could be proved. Such an end is no state, but the process may reach it or come in from it.
    """

    point: Any
    kind: Literal["natural", "entrance", "reflecting", "exit", "killing", "unclassed"] = "natural"
    limit: Any = None
    inverse_scale: Any = None
    euler: bool = False
    rate = None  # once absorbed, the process is killed at the limit of `killing`, unless this is a `Stop`

    def __post_init__(self) -> None:
        if self.kind not in (*_KINDS, "unclassed"):
            raise unknown("kind", self.kind, _KINDS)
        if self.is_open:  # what an end does not have is never read
            object.__setattr__(self, "limit", 1)
        if not self.admits_start:
            object.__setattr__(self, "inverse_scale", 0)
        for name in ("point", "limit", "inverse_scale"):
            if (given := getattr(self, name)) is not None or name == "point":
                object.__setattr__(self, name, _as_stated(given, name))
        for name, symbols in (("point", (x, s)), ("limit", (x,)), ("inverse_scale", (x, s))):
            if (given := getattr(self, name)) is not None and given.has(*symbols):
                raise InputError(f"an End's {name} must not depend on {' or '.join(map(str, symbols))}", name)

    def __reduce__(self) -> tuple[Any, ...]:
        return End, (self.point, self.kind, self.limit, self.inverse_scale, self.euler)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only the first release's pickles come this way. They hold 1 and 0 for what was left out."""
        unstated: dict[str, Any] = {
            name: None for name, default in (("limit", 1), ("inverse_scale", 0)) if state[name] == default
        }
        vars(self).update(vars(End(**state | unstated)))

    @property
    def is_open(self) -> bool:
        """Whether the end is no state, and has no condition of its own."""
        return self.kind in ("natural", "unclassed")

    @property
    def absorbs(self) -> bool:
        """Whether it is known to. `boundaries.may_absorb` is what shows that it does not."""
        return self.kind in ("exit", "killing")

    @property
    def admits_start(self) -> bool:
        return self.kind in ("entrance", "reflecting")

    def is_like(self, other: End) -> bool:
        """Whether the two are of one kind, given that the model is the same at both."""
        return self.kind == other.kind or (self.is_open and other.is_open)

    def makes_idle(self, barrier: Any) -> bool:
        """Whether a barrier is on this end, and stops no path that would have gone on."""
        return bool(barrier == self.point) and self.kind != "reflecting"


@dataclass(frozen=True)
class Stop(End):
    """An end that absorbs, and then kills at a `rate` of its own. That is never negative."""

    rate: Any = sp.S.Zero

    def __reduce__(self) -> tuple[Any, ...]:
        return Stop, (*super().__reduce__()[1], self.rate)


def point_between(low: Exact, high: Exact) -> Exact:
    """A simple point inside an interval that may be unbounded."""
    return next(filter(decide.is_finite, ((low + high) / 2, low + 1, high - 1, sp.S.Zero)))


def never_negative(expr: sp.Expr, left: End) -> bool:
    """Whether its form shows that a formula is not negative anywhere right of an end."""
    state = left.point + sp.Dummy(positive=True) if decide.is_finite(left.point) else x

    def is_plain(part: sp.Expr) -> bool:
        if isinstance(part, sp.Piecewise):
            return all(is_plain(piece) for piece, _ in part.args)
        if isinstance(part, sp.Heaviside) or decide.is_nonnegative(part):
            return True
        return bool(part.is_Add or part.is_Mul) and all(map(is_plain, part.args))

    return is_plain(expr.subs(x, state))


def positive_part(expr: sp.Expr) -> sp.Expr:
    return sp.Max(expr, 0)  # sympy proposes: `Model.substitute` settles it


def whole_numbers_below(expr: sp.Expr) -> sp.Expr:
    """How many of 0, 1, 2, ... lie below it."""
    return sp.ceiling(positive_part(expr))  # sympy proposes: `Model.substitute` settles it


def liouville(drift: sp.Expr, vol: sp.Expr, killing: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The pace dx/dy, the tilt and the potential of the normal form: docs/bounds/spectrum.md."""
    pace, tilt = vol / sp.sqrt(2), (drift / vol - branch_slope(vol) / 2) / sp.sqrt(2)
    return pace, tilt, tilt**2 + pace * branch_slope(tilt) + killing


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
            if self.psi is not None and getattr(self, name).kind not in _KINDS:
                raise unknown("kind", getattr(self, name).kind, _KINDS)
        if (self.psi is None) != (self.phi is None):
            raise InputError("state both psi and phi, or neither", "psi" if self.psi is None else "phi")
        for name in (*_FORMULAS, *_DERIVED, "bound_states"):
            if (expr := getattr(self, name)) is not None:
                object.__setattr__(self, name, _as_stated(expr, name))
        for symbol, names in (
            (x, _CONSTANTS),
            (s, (*_CONSTANTS, "drift", "vol", "killing", "scale", "coordinate")),
        ):
            for name in names:
                if (expr := getattr(self, name)) is not None and expr.has(symbol):
                    raise InputError(f"{name} must not depend on {symbol}", name)
        for name in ("eigenvalue", "moment"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise InputError(f"{name} must be a function that returns a sympy expression", name)
        if not isinstance(self.conditions, tuple | list):
            raise InputError("conditions must be a tuple of inequalities", "conditions")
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
        integrand = sp.expand(2 * self.drift / self.vol**2)
        return sp.exp(-antiderivative(integrand, self.left.point, self.right.point, "scale"))

    @cached_property
    def speed_density(self) -> sp.Expr:
        return 2 / (self.vol**2 * self.scale_density)

    @cached_property
    def liouville_coordinate(self) -> sp.Expr:
        if self.coordinate is not None:
            return self.coordinate
        return antiderivative(sp.sqrt(2) / self.vol, self.left.point, self.right.point, "coordinate")

    @cached_property
    def affine_drift(self) -> tuple[sp.Expr, sp.Expr] | None:
        """(b0, b1) if G maps 1 to 0 and x to b0 + b1 x."""
        return as_line(self.drift) if self.killing == 0 else None

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        stated = (self.drift, self.vol, self.psi, self.phi, self.killing, self.discount)
        symbols = set().union(*(expr.free_symbols for expr in stated if expr is not None))
        return tuple(sorted(symbols - {x, s}, key=str))

    @cached_property
    def outputs(self) -> tuple[Any, ...]:
        """psi, psi', phi, phi', the two ends' limits and the Wronskian."""
        psi, phi = self.psi, self.phi
        slopes = derivative(psi), derivative(phi)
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


def require_inside(family: Family, lower: Exact | None, upper: Exact | None) -> None:
    """Refuse a barrier that is on an end of the state space, or past one."""
    low, high = family.left.point, family.right.point
    for name, barrier in (("lower", lower), ("upper", upper)):
        if barrier is not None and not (decide.less(low, barrier) and decide.less(barrier, high)):
            between = f"{shorten(low)} and {shorten(high)}"
            raise InputError(f"{name} must lie strictly between {between}; leave it out for none", name)


def unsolved(drift: sp.Expr, vol: sp.Expr) -> dict[str, sp.Expr]:
    """The `scale` and the `coordinate` as integrals, which serve where the Taylor method does the work."""
    scale = sp.exp(-sp.Integral(2 * drift / vol**2, x))
    return {"scale": scale, "coordinate": sp.Integral(sp.sqrt(2) / vol, x)}


def symbols_of(family: Family) -> set[sp.Symbol]:
    """The parameters that any field holds."""
    found = [getattr(family, name) for name in (*_FORMULAS, *_DERIVED, "bound_states")]
    found += [
        part for end in (family.left, family.right) for part in (end.point, end.limit, end.inverse_scale)
    ]
    found += [*family.conditions, family.eigenvalue and stated_eigenvalue(family, INDEX)]
    return set().union(*(getattr(expr, "free_symbols", ()) for expr in found)) - {x, s, INDEX}


def stated_eigenvalue(family: Family, n: sp.Expr) -> sp.Expr:
    """With its short floats made exact."""
    try:
        formula = family.eigenvalue(INDEX)  # type: ignore[misc]
    except TypeError as error:
        raise InputError(
            f"eigenvalue must be a function of one sympy symbol: {error}", "eigenvalue"
        ) from error
    return _as_stated(formula, "eigenvalue").xreplace({INDEX: n})


class Verdict(NamedTuple):
    """A checked family, with what was left out derived. `fault` has an `InputError`'s arguments."""

    family: Family
    fault: tuple[str, str | None] | None = None
    doubts: tuple[str, ...] = ()
