"""`green`, and the spectrum and the display of what it returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from specfin.formulas import asymptotics, cut, display, poles
from specfin.formulas.implicit import Eigenvalue, Real, described, entire, substituted, too_few
from specfin.formulas.pair import Pair, pair
from specfin.formulas.solved import LOWER, UPPER, Solved, Y
from specfin.models.base import Model, family_between
from specfin.models.custom import undiscounted
from specfin.models.family import End, Family, liouville
from specfin.numbers import decide
from specfin.numbers.errors import InputError, PrecisionError, shorten, unknown
from specfin.numbers.exact import Number, exact, whole
from specfin.numbers.loop import job
from specfin.numbers.text import written
from specfin.solutions.domain import Domain, reflecting
from specfin.spectrum.eigenvalues import eigenvalues_of
from specfin.spectrum.essential import threshold
from specfin.spectrum.indexed import MOST_EIGENVALUES
from specfin.spectrum.potential import normal_form
from specfin.symbolic.symbols import INDEX, s, x

_FORMS = ("kummer", "whittaker")
_RESERVED = ("x", "y", "s", "lamda", "xi")


def green(
    model: Model,
    lower: Number = None,
    upper: Number = None,
    *,
    form: str = "kummer",
    reflect: str | None = None,
    discounted: bool = True,
) -> Green:
    """A model's Green's function and all that goes with it, killed at the barriers, as sympy expressions.

    Parameters and barriers may be symbols. With `form="whittaker"` Kummer's functions become Whittaker's.
    `reflect` and `discounted` are as in `eigenvalues`.

    >>> import specfin as sf
    >>> g = sf.green(sf.Wong(nu=sp.Symbol("nu")))
    >>> g.potential, g.boundaries
    (nu**2/2 + (nu - 1)/(2*x) + 1/(8*x**2), ('entrance', 'natural'))
    >>> g = sf.green(sf.GBM(r="0.02", sigma="0.2"), lower=1, upper=sp.E)
    >>> g.eigenvalue(1), g.residue(1)
    (pi**2/50, sin(pi*log(x))*sin(pi*log(y))/25)
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be one of the model classes, not {shorten(model)}", "model")
    if form not in _FORMS:
        raise unknown("form", form, _FORMS)
    model = model if discounted else undiscounted(model)
    low, high = _barrier(model.family, lower, "lower"), _barrier(model.family, upper, "upper")
    if low is not None and high is not None:
        if decide.is_positive(high - low) is False:
            raise InputError(f"lower ({shorten(low)}) must be below upper ({shorten(high)})", "lower")
        if low.is_number and high.is_number and all(value.is_number for value in model.values().values()):
            family_between(model, low, high)
    for name, value in {**model.values(), "lower": low, "upper": high}.items():
        if taken := {str(symbol) for symbol in getattr(value, "free_symbols", ())} & set(_RESERVED):
            raise InputError(
                f"{name} holds the symbol {min(taken)}, which the formulas use: rename it", str(name)
            )
    return Green(model, low, high, form, reflecting(reflect, low, high))


def _barrier(family: Family, given: Number, name: str) -> sp.Expr | None:
    if given is None:
        return None
    point = given if getattr(given, "free_symbols", None) else exact(given, name, infinite=True)
    absent, end = (-sp.oo, family.left) if name == "lower" else (sp.oo, family.right)
    if point == absent or end.makes_idle(point):
        return None
    low, high = family.left.point, family.right.point
    if decide.is_infinite(point) or any(
        decide.is_finite(end) and decide.is_positive(side * (point - end)) is False
        for end, side in ((low, 1), (high, -1))
    ):
        raise InputError(f"{name} must lie strictly between {low} and {high}; leave it out for none", name)
    return point


@dataclass(frozen=True, repr=False)
class Green(Solved):
    """The formulas of a model between barriers, in the symbols `x`, `y`, `s`, `lam` and `xi`.

    G is the `generator`, `s` is the variable of the Laplace transform in time, and `lam` is -s.
    """

    @cached_property
    def eigenvalue_equation(self) -> sp.Eq:
        """The equation in `lam` whose roots, below any continuum, are the eigenvalues of -G."""
        return sp.Eq(
            self._shown(self._pair.determinant / self._pair.spurious).xreplace({s: -self.lam}),
            0,
            evaluate=False,
        )

    def eigenvalue(self, n: Any) -> sp.Expr:
        """The n-th eigenvalue, from n = 1. With no closed form it is a symbol that `evalf` evaluates."""
        n, family = self._index(n), self._family
        if self._is_free and family.eigenvalue is not None:
            return self._shown(family.eigenvalue(INDEX), n)
        if self._box is not None:
            return self._shown(self._box[0] + normal_form(family).potential, n)
        return Eigenvalue(n, *self._described)

    def residue(self, n: Any) -> sp.Expr:
        """The residue of `expr` at s = -eigenvalue(n): the normalised eigenfunction at x times that at y."""
        n = self._index(n)
        numerator = self._pair.psi * self._pair.phi.xreplace({x: Y})
        if self._is_free and (closed := poles.gamma_residue(self._family, numerator)) is not None:
            return self._shown(closed, n)
        if self._box is not None:
            return self._shown(self._box[1] * self._box[1].xreplace({x: Y}), n)
        residue = Pair(*(entire(self._styled(part)) for part in self._pair)).residue(Y)
        return Real(self._shown(residue).xreplace({s: -self.eigenvalue(n)}))

    def eigenvalue_asymptotics(self, n: Any) -> sp.Expr:
        """The leading terms of `eigenvalue(n)` for large n, from the phase of the normal form."""
        if self.continuum is not None:
            raise InputError("the eigenvalues end at a continuous spectrum, so they have no asymptotics")
        if not (level := self.eigenvalue(n)).has(Eigenvalue):
            return level
        return asymptotics.for_large(self._index(n), self._normal, self._ends)

    @cached_property
    def continuum(self) -> sp.Expr | None:
        """Where the continuous spectrum starts, or None if there is none."""
        self._require_own_ends()
        if not self._open_ends:
            return None
        if self._family.continuum is not None and (self._is_free or self._is_stated(self._open_ends[0])):
            return self._shown(self._family.continuum)
        if None in (levels := [threshold(self.model, end) for end in self._open_ends]):
            raise PrecisionError("Liouville's potential has no known limit at the open end")
        return decide.least(*levels)

    @cached_property
    def bound_states(self) -> sp.Expr | None:
        """How many eigenvalues there are. None if that depends on symbols, or one is being born."""
        family = self._family
        if self.continuum is None:
            return sp.oo
        is_stated = family.psi is not None and not self.reflect
        if is_stated and sp.expand(self.continuum - self._shown(family.bottom)) == 0:
            return sp.S.Zero
        if self._is_free and family.eigenvalue is not None:
            return self._shown(family.bound_states)
        if sp.Tuple(*self._described).free_symbols:
            return None
        with job(30):
            found = eigenvalues_of(Domain(self.model, self.lower, self.upper, self.reflect))
            number = sp.sympify(found.available)
        return number if found.horizon is None else None

    @property
    def spectrum(self) -> str:
        """Its kind: "discrete", "continuous", "mixed", or with symbols perhaps "continuous or mixed"."""
        if self.continuum is None:
            return "discrete"
        none = None if self.bound_states is None else decide.is_zero(self.bound_states)
        return "continuous or mixed" if none is None else "continuous" if none else "mixed"

    @cached_property
    def spectral_density(self) -> sp.Expr:
        """The jump of `expr` across the cut over 2πi, for `lam` above `continuum`; 0 if there is no cut.

        The transition density against the speed measure is its integral times exp(-lam t), plus the poles'.
        """
        if self.continuum is None:
            return sp.S.Zero
        if not all(map(self._is_stated, self._open_ends)):
            raise PrecisionError(
                "the spectral density has a formula only if each open end's continuum is known to start "
                "at the stated one"
            )
        family, density = self._family, None
        psi, phi, wronskian = self._pair.psi, self._pair.phi, self._pair.wronskian
        if len(self._open_ends) == 1 and not self.reflect:
            (end,) = self._open_ends
            closed = psi if end is family.right else phi
            density = cut.product_form(family, end, closed, wronskian, closed.xreplace({x: Y}))
        if density is None:
            density = cut.jump(family, psi * phi.xreplace({x: Y}) / wronskian)
        density = self._shown(density).xreplace({cut.WAVE_NUMBER: sp.sqrt(self.lam - self.continuum)})
        return Real(density) if density.has(sp.I) else density

    @property
    def where(self) -> tuple[sp.Eq, ...]:
        """`expr` as a paper prints it: one equation in named parts, and then the definition of each."""
        names = self._names
        low, high = sp.Min(self.x, self.y), sp.Max(self.x, self.y)  # sympy proposes: only for display
        whole = names.left(low) * names.right(high) / names.wronskian
        rows = [(display.named("G")(s, self.x, self.y), whole), *names.definitions, *self._solutions()]
        return tuple(sp.Eq(name, part, evaluate=False) for name, part in rows)

    def _solutions(self) -> list[display.Row]:
        """Those with no barrier, and their Wronskian. On one side of a break, that side's own serve."""
        if not Domain(self.model).has_formulas:
            return []
        model = self.model.capabilities.between(self.lower, self.upper) or self.model
        free, values = pair(model, None, None, ()), self.model.values()
        unit = model.family.scale_density / self._family.scale_density  # a constant
        wronskian = free.wronskian * sp.powsimp(unit).replace(sp.exp, lambda u: sp.exp(sp.expand(u)))
        stated = (display.PSI(s, self.x), free.psi), (display.PHI(s, self.x), free.phi)
        parts = [(name, self._styled(part.xreplace({x: self.x}))) for name, part in stated]
        taken = sp.Tuple(*self._described).free_symbols
        parts = display.abbreviated([*parts, (display.WRONSKIAN(s), wronskian)], self.x, taken)
        return [(name, substituted(part, values)) for name, part in parts]

    def __repr__(self) -> str:
        barriers = {"lower": self.lower, "upper": self.upper}
        terms = "".join(f", {name}={written(point)}" for name, point in barriers.items() if point is not None)
        terms += "".join(f", reflecting at {name}" for name in self.reflect)
        return f"<Green's function of {self.model!r}{terms}>"

    def _latex(self, printer: Any) -> str:
        """One aligned block."""
        facts = [
            (r"\mathcal{G} u", self.generator(sp.Function("u")(self.x))),
            (r"\mathfrak{s}(x)", self.scale),
            (r"\mathfrak{m}(x)", self.speed),
            ("Q(x)", self.potential),
        ]
        if self._is_unclassed or not (
            None not in (self.lower, self.upper) or Domain(self.model).reaches_ends
        ):
            return display.block([], facts, assuming=self.assumptions)
        main, *parts = (equation.args for equation in self.where)
        note = "{} and {} ends, {} spectrum".format(*self.boundaries, self.spectrum)
        return display.block([main], [*parts, *facts], note, self.assumptions)

    def _repr_latex_(self) -> str:
        return f"$${self._latex(None)}$$"

    @property
    def _names(self) -> display.Names:
        if Domain(self.model).has_formulas:
            return display.Names(self.lower, self.upper, self.reflect)
        return display.Names(None, None)

    @property
    def _normal(self) -> asymptotics.Normal:
        _, tilt, _ = liouville(self._family.drift, self._family.vol, self._family.killing)
        return asymptotics.Normal(
            self.x, self.xi, self.coordinate, self._shown(tilt), self.potential, self._potential_in_xi
        )

    @property
    def _is_free(self) -> bool:
        return self.lower is None and self.upper is None

    @property
    def _described(self) -> tuple[sp.Expr, ...]:
        return described(self.model, self.lower, self.upper, self.reflect)

    @property
    def _open_ends(self) -> list[End]:
        return [end for end in self._ends if threshold(self.model, end) != sp.oo]

    def _is_stated(self, end: End) -> bool:
        """Whether an open end's continuum starts where the family's does."""
        stated = self._family.continuum
        return stated is not None and bool(threshold(self.model, end) == self.model.substitute(stated))

    @cached_property
    def _box(self) -> tuple[sp.Expr, sp.Expr] | None:
        if self.lower is None or self.upper is None or self.reflect:
            return None
        if (form := normal_form(self._family)).powers is None or form.potential.has(x):
            return None
        return poles.box_mode(self._coordinate, self._speed, LOWER, UPPER)

    def _index(self, n: Any) -> sp.Expr:
        if not getattr(n, "free_symbols", None):
            n = sp.Integer(whole(n, "n", 1, MOST_EIGENVALUES))
        total = None if self._is_unclassed else self.bound_states
        if total is not None and (total == 0 or total is not sp.oo and decide.is_positive(n - total)):
            raise too_few(n, total)
        return n
