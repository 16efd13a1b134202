"""A model between two ends, and the choice of the source of its two solutions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp
from flint import acb, arb, fmpq

from specfin.models.base import Model, family_between
from specfin.models.family import End, Family, never_negative
from specfin.numbers import decide
from specfin.numbers.errors import InputError, unknown
from specfin.numbers.exact import Exact, rational, scalar
from specfin.solutions.base import Interval, Solutions
from specfin.solutions.ends import family_to_ends, start_at
from specfin.solutions.glued import GluedSolutions
from specfin.solutions.quickest import QuickestSolutions
from specfin.solutions.reflected import ReflectedSolutions
from specfin.solutions.started import EndSolutions
from specfin.solutions.stated import StatedSolutions
from specfin.solutions.stepped import SteppedSolutions
from specfin.symbolic.branches import has_breaks, least_value
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.growth import Unbounded
from specfin.symbolic.suprema import supremum_between
from specfin.symbolic.symbols import x

_ODD = sp.Rational(67, 128)

_REFLECTIONS = {"lower": ("lower",), "upper": ("upper",), "both": ("lower", "upper")}


class Domain:
    """A model's state space, cut at barriers. It lives for one call, and holds that call's caches.

    A barrier kills, unless `reflect` names it as "lower" or "upper". Only `bottom` then bounds the spectrum.
    """

    def __init__(
        self,
        model: Model,
        lower: Exact | None = None,
        upper: Exact | None = None,
        reflect: tuple[str, ...] = (),
    ) -> None:
        self.model, self.lower, self.upper, self._stated = model, lower, upper, model.family
        if lower is not None and upper is not None:
            self._stated = family_between(model, lower, upper)
        self.left, self.right, self.reflect = self._stated.left, self._stated.right, reflect
        if lower is not None:
            self.left = End(lower, "reflecting" if "lower" in reflect else "killing")
        if upper is not None:
            self.right = End(upper, "reflecting" if "upper" in reflect else "killing")
        self._functions: dict[Any, Callable[..., Any]] = {}

    @cached_property
    def family(self) -> Family:
        """The model's. Without formulas its `bottom` is proved for this domain, and may be -oo."""
        if self.reflect:
            return replace(self._stated, bottom=self._reflected_bottom())
        if self.has_formulas or None not in (self.lower, self.upper):
            return self._stated
        if self.is_solved(-1) and self.is_solved(1):
            return family_to_ends(self.model, self.lower, self.upper)
        return _above_least_rate(self.model, self.left.point, self.right.point)

    @property
    def has_formulas(self) -> bool:
        """Whether psi and phi are known as expressions."""
        return self._stated.psi is not None

    def is_solved(self, side: int) -> bool:
        """Whether the left (-1) or right (+1) solution has a barrier, a formula or a series to start from."""
        barrier = self.upper if side > 0 else self.lower
        return barrier is not None or self.has_formulas or start_at(self.model, side) is not None

    @property
    def reaches_ends(self) -> bool:
        """Whether the model is solved out to its own ends, whose classes can then be relied on."""
        return self.has_formulas or all(start_at(self.model, side) for side in (-1, 1))

    def has_inverse_scale(self, end: End) -> bool:
        """Whether one over the scale density has a limit other than 0, at an end that admits a start."""
        if self.has_formulas:
            return bool(end.admits_start and end.inverse_scale != 0)
        start = start_at(self.model, 1 if end is self.right else -1)
        return end.admits_start and (start is None or start.operator.tilt <= 0)

    @cached_property
    def solutions(self) -> Solutions:
        if self.reflect:
            return ReflectedSolutions(self, Domain(self.model, self.lower, self.upper).solutions)
        if glued := self.model.capabilities.glued:
            return GluedSolutions(self, Domain(glued.plain))
        return choose_source(self)(self)

    @cached_property
    def anchor(self) -> Exact:
        """A point at which the model's formulas are finite."""
        low, high = self.left.point, self.right.point
        candidates: tuple[Any, ...] = self.lower, self.upper, (low + high) / 2, low + 1, high - 1, sp.S.Zero
        if self.has_formulas and (has_breaks(self._stated.psi) or has_breaks(self._stated.phi)):
            # A break is apt to lie at a round number, and a piece's slope may be 0 times infinity there.
            candidates = low + _ODD * (high - low), low + _ODD, high - _ODD, _ODD
        return next(point for point in candidates if point is not None and decide.is_finite(point))

    def own_end(self, point: Exact) -> End | None:
        """The model's own end at `point`, if it has one there: never a barrier."""
        if self.lower is None and point == self.left.point:
            return self.left
        return self.right if self.upper is None and point == self.right.point else None

    def parameters(self) -> list[Any]:
        return [value if type(value) is fmpq else scalar(value) for value in self._values]

    @cached_property
    def _values(self) -> list[Any]:
        """Rational parameters serve at every precision."""
        return [scalar(value) if value.is_Rational else value for value in self.model.values().values()]

    @cached_property
    def affine_drift(self) -> tuple[Exact, Exact]:
        """The drift's intercept and slope, or zeros if it is not affine."""
        intercept, slope = map(self.model.substitute, self.family.affine_drift or (0, 0))
        return intercept, slope

    def evaluate(self, expr: Any, point: Exact = sp.S.Zero) -> arb:
        """A real expression of the family, at a point."""
        return self.evaluate_complex(expr, point).real

    def evaluate_complex(self, expr: Any, point: Exact) -> acb:
        function = self._functions.get(expr)
        if function is None:
            function = self._functions[expr] = compile_function(
                sp.sympify(expr), (x, *self._stated.parameters)
            )
        return acb(function(scalar(point), *self.parameters()))

    @property
    def least_rate(self) -> Exact:
        """A lower bound for the killing rate, which may be -oo."""
        return _above_least_rate(self.model, self.left.point, self.right.point).bottom

    def _reflected_bottom(self) -> Exact:
        """Reflection can lower the spectrum, but not below the least killing rate."""
        if self.lower is None or self.upper is None:
            return self.least_rate
        return least_value(self.model.substitute(self._stated.killing), self.lower, self.upper, "rate")


@lru_cache(maxsize=256)
def _above_least_rate(model: Model, low: Exact, high: Exact) -> Family:
    """No spectrum lies below the least killing rate, whatever the ends."""
    if not (rate := model.substitute(model.family.killing)).has(x):
        return replace(model.family, bottom=rate)
    if never_negative(rate, End(low)):
        return replace(model.family, bottom=0)
    try:
        return replace(model.family, bottom=-rational(supremum_between(-rate, low, high, 2**-10)))
    except Unbounded:
        return replace(model.family, bottom=-sp.oo)


def reflecting(reflect: str | None, lower: Any, upper: Any) -> tuple[str, ...]:
    """The barriers that a user's `reflect` names."""
    if reflect is None:
        return ()
    if not isinstance(reflect, str) or reflect not in _REFLECTIONS:
        raise unknown("reflect", reflect, _REFLECTIONS)
    for side, barrier in (("lower", lower), ("upper", upper)):
        if side in _REFLECTIONS[reflect] and barrier is None:
            raise InputError(f"reflect needs {side}, a barrier inside the state space", side)
    return _REFLECTIONS[reflect]


def choose_source(domain: Domain) -> Callable[[Interval], Solutions]:
    """Where the solutions come from. Between two barriers any of the three serves a model with formulas."""
    if not (domain.is_solved(-1) and domain.is_solved(1)):
        from specfin.solutions.shooting import Shooting  # start-up does not pay for it

        return Shooting
    if domain.lower is None or domain.upper is None:
        return StatedSolutions if domain.has_formulas else EndSolutions
    return QuickestSolutions if domain.has_formulas else SteppedSolutions


class Systems(dict[Any, Any]):
    """The fundamental systems of any number of domains at one s, and the kernels evaluated on them."""

    def __init__(self, s: acb) -> None:
        self.s = s

    def __missing__(self, key: Any) -> Any:
        value = self[key] = key.solutions.at(self.s) if isinstance(key, Domain) else key.value(self)
        return value
