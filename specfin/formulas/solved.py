"""A model's equation between barriers, and its solutions, in the user's symbols."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from specfin.formulas import display
from specfin.formulas.implicit import substituted
from specfin.formulas.pair import Pair, anchor, integral, inverse, pair
from specfin.models.base import Model
from specfin.models.boundaries import SIDES, proved_class
from specfin.models.family import End, Family
from specfin.numbers import decide
from specfin.numbers.errors import InputError, PrecisionError
from specfin.numbers.substitution import build, substitute
from specfin.solutions.domain import Domain
from specfin.solutions.unbroken import UNPROVED, is_unbroken
from specfin.spectrum.potential import normal_form
from specfin.symbolic.symbols import INDEX, s, x

Y, LOWER, UPPER = sp.symbols("y lower upper", cls=sp.Dummy, real=True)


@dataclass(frozen=True, repr=False)
class Solved:
    """What `Green` knows without the spectrum. It works in the family's symbols, until `_shown`."""

    model: Model
    lower: sp.Expr | None
    upper: sp.Expr | None
    form: str
    reflect: tuple[str, ...] = ()

    s = s
    lam = sp.Symbol("lamda", real=True)
    xi = sp.Symbol("xi", real=True)

    @property
    def x(self) -> sp.Symbol:
        """The state. It is a positive symbol where the domain is positive."""
        start = sp.sympify(self._family.left.point if self.lower is None else self.lower)
        return (
            sp.Symbol("x", positive=True)
            if decide.is_nonnegative(start) or self._family.left.point == 0
            else x
        )

    @property
    def y(self) -> sp.Symbol:
        return sp.Symbol("y", **self.x.assumptions0)

    @cached_property
    def assumptions(self) -> tuple[sp.Expr, ...]:
        """The inequalities on symbolic parameters and barriers under which the formulas hold."""
        family, values = self._family, self.model.values()
        points = [
            family.left.point,
            *(p for p in (self.lower, self.upper) if p is not None),
            family.right.point,
        ]
        found = [build(sp.Gt, values[symbol], 0) for symbol in values if decide.is_positive(symbol)]
        found += [substitute(sp.sympify(condition), values) for condition in family.conditions]
        found += [
            build(sp.Gt, b, a) for a, b in zip(points, points[1:], strict=False) if sp.oo not in (-a, b)
        ]
        return tuple(dict.fromkeys(fact for fact in found if fact not in (True, False)))

    def generator(self, u: Any) -> sp.Expr:
        """G u = vol²/2 u'' + drift u' - rate u. It leaves out `discount`."""
        drift, vol, rate = map(self._shown, (self._family.drift, self._family.vol, self._family.killing))
        u = sp.sympify(u, strict=True)
        return vol**2 / 2 * u.diff(self.x, 2) + drift * u.diff(self.x) - rate * u

    @property
    def discount(self) -> sp.Expr:
        """The constant rate that prices include and G leaves out."""
        return self._shown(self._family.discount)

    @cached_property
    def scale(self) -> sp.Expr:
        """The scale density."""
        return self._shown(self._scale)

    @cached_property
    def speed(self) -> sp.Expr:
        """The speed density, 2 / (vol² scale)."""
        return self._shown(self._speed)

    @property
    def boundaries(self) -> tuple[str, str]:
        """Feller's class of each end: natural, entrance, exit, or for a regular one killing or reflecting."""
        self._require_own_ends()
        low, high = (
            proved_class(self.model, side, "boundaries") if end.is_open else end.kind
            for side, end in zip(SIDES, self._ends, strict=True)
        )
        return low, high

    def _require_own_ends(self) -> None:
        """Refuse where what is seen at the model's ends may say nothing of this domain's."""
        if self._is_unclassed:
            raise InputError("the class of an end depends on the symbols: give numbers, or barriers", "model")
        span = sp.Tuple(*(end.point for end in self._ends))
        is_open = None in (self.lower, self.upper) and not Domain(self.model).has_formulas
        # A barrier that is a symbol is taken to lie past any fault.
        if is_open and not span.free_symbols and not is_unbroken(self.model, *span):
            raise PrecisionError(UNPROVED)

    @cached_property
    def psi(self) -> sp.Expr:
        """The solution of G u = s u that meets the condition at the lower end."""
        return self._shown(self._pair.psi)

    @cached_property
    def phi(self) -> sp.Expr:
        """The solution of G u = s u that meets the condition at the upper end."""
        return self._shown(self._pair.phi)

    @cached_property
    def wronskian(self) -> sp.Expr:
        """(psi' phi - psi phi') / scale, which does not depend on x."""
        return self._shown(self._pair.wronskian)

    @cached_property
    def expr(self) -> sp.Expr:
        """The Green's function against the speed measure: Davydov and Linetsky (2003), (20)."""
        ordered = self.psi * self.phi.xreplace({self.x: self.y}) / self.wronskian
        swapped = ordered.xreplace({self.x: self.y, self.y: self.x})
        return sp.Piecewise((ordered, self.x <= self.y), (swapped, True))

    @cached_property
    def coordinate(self) -> sp.Expr:
        """Liouville's coordinate, the integral of √2 / vol."""
        return self._shown(self._coordinate)

    @cached_property
    def potential(self) -> sp.Expr:
        """The potential of the normal form, as a function of x."""
        return self._shown(display.tidy(normal_form(self._family).potential))

    @cached_property
    def normal_form(self) -> sp.Eq:
        """-G u = lam u as Schrödinger's equation in `xi`, for w = u sqrt(speed / coordinate')."""
        w = sp.Function("w")(self.xi)
        return sp.Eq(-w.diff(self.xi, 2) + self._potential_in_xi * w, self.lam * w, evaluate=False)

    @cached_property
    def _potential_in_xi(self) -> sp.Expr:
        state = inverse(self._coordinate.xreplace({x: self.x}), self.x, self.xi)
        state = sp.Function("x")(self.xi) if state is None else state
        potential = normal_form(self._family).potential
        # Forced, sympy takes every base for positive. That holds for the state itself, if it has a root.
        roots = (p for p in potential.atoms(sp.Pow) if p.base.has(x) and not p.exp.is_Integer)
        force, parts = all(p.base == x for p in roots), sp.Add.make_args(potential.xreplace({x: state}))
        terms = (sp.powsimp(sp.powdenest(part, force=True)) if force else part for part in parts)
        return self._shown(display.tidy(sp.Add(*terms), self.xi))

    @property
    def _family(self) -> Family:
        return self.model.family

    @property
    def _barriers(self) -> tuple[Any, Any]:
        return None if self.lower is None else LOWER, None if self.upper is None else UPPER

    @property
    def _is_unclassed(self) -> bool:
        """Whether an end of the model's own counts, and symbols in its coefficients leave its class open."""
        return None in (self.lower, self.upper) and bool(self.model._inner_symbols())

    @property
    def _ends(self) -> list[End]:
        sides = ("lower", self.lower, self._family.left), ("upper", self.upper, self._family.right)
        return [
            end if barrier is None else End(barrier, "reflecting" if name in self.reflect else "killing")
            for name, barrier, end in sides
        ]

    @cached_property
    def _pair(self) -> Pair:
        return pair(self.model, *self._barriers, self.reflect)

    @cached_property
    def _scale(self) -> sp.Expr:
        family = self._family
        if not Domain(self.model).has_formulas:
            tilt, start = 2 * family.drift / family.vol**2, anchor(self.model, *self._barriers)
            return sp.exp(-integral(tilt, None if tilt.subs(x, start).has(sp.zoo, sp.nan) else start))
        return family.scale_density

    @property
    def _speed(self) -> sp.Expr:
        return 2 / (self._family.vol**2 * self._scale)

    @cached_property
    def _coordinate(self) -> sp.Expr:
        family = self._family
        return (
            integral(sp.sqrt(2) / family.vol, self._barriers[0])
            if not Domain(self.model).has_formulas
            else family.liouville_coordinate
        )

    def _styled(self, expr: sp.Expr) -> sp.Expr:
        return display.in_whittaker_form(expr) if self.form == "whittaker" else expr

    def _shown(self, expr: Any, n: Any = 1) -> sp.Expr:
        """An expression of the family in the user's symbols and numbers."""
        expr = self._styled(sp.sympify(expr).xreplace({x: self.x, Y: self.y}))
        values = {**self.model.values(), LOWER: self.lower, UPPER: self.upper, INDEX: n - 1}
        return substituted(expr, values)
