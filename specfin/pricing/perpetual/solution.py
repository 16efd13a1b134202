"""psi and phi at the discount rate: the value of waiting for a level above, or below."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb, ctx

from specfin.models.base import Model, is_built_in
from specfin.models.family import LEFT_LIMIT, PHI, PSI, RIGHT_LIMIT, WRONSKIAN, Family, point_between
from specfin.numbers.context import precision
from specfin.numbers.decide import compare, is_finite
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact, ball, scalar
from specfin.pricing.forms import coefficients
from specfin.solutions.domain import Domain
from specfin.spectrum import ends
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x

if TYPE_CHECKING:
    from specfin.models.statement.steady import Steady

_PROBE_BITS = 512


class Solution:
    """The positive solution u of G u = r u that rises towards the `far` end: psi for `side` 1, phi for -1."""

    reach = 2**12  # in e-folds of the state: how far out it is still cheap

    def __init__(self, model: Model, side: int) -> None:
        self.model, self.family, self.side = model, model.family, side
        self.near, self.far = (self.family.left, self.family.right)[::side]
        self.rate = model.substitute(self.family.discount)
        self._values = list(model.values().values())
        # Without discounting the stated solutions may be degenerate, and the scale function serves instead.
        self.undiscounted = self.rate == 0 and self.family.killing == 0
        self._power = self._scale_power() if self.undiscounted else None
        self.inside = point_between(self.family.left.point, self.family.right.point)
        self._first, self._bits = PSI if side > 0 else PHI, 0
        self._units: dict[int, acb] = {}

    def __call__(self, point: Any) -> tuple[arb, arb]:
        """u and u' at a ball or an exact point."""
        point = scalar(point) if isinstance(point, sp.Expr) else acb(point)
        if self._power is not None:
            base, power = acb(point).real, ball(self._power)
            return base**power, power * base ** (power - 1)
        value, slope = map(self._normal, self._jet(point))
        return value, slope

    def curvature(self, point: Any, value: arb, slope: arb, source: int = 0) -> arb:
        """The second derivative of any solution of (r - G) u = `source`, from its value and slope."""
        if isinstance(point, sp.Expr):
            coefficients(self.model, point)  # which refuses a point where one of them jumps
        point = scalar(point) if isinstance(point, sp.Expr) else acb(point)
        parameters = [scalar(number) for number in self._values]
        rate, drift, spread = (acb(f(point, *parameters)).real for f in _coefficients(self.family))
        return (rate * value - drift * slope - source) / spread

    def at_near_end(self) -> arb:
        """The limit of u at a near end from which the process can start."""
        if self._steady:
            with self._in_the_limit():
                return self._normal(_compiled(self._steady.at_near_end())(0))
        return self._normal(self._outputs(self.inside, LEFT_LIMIT if self.side > 0 else RIGHT_LIMIT)[0])

    def jet_at_end(self, end: Exact) -> list[arb]:
        """u, u' and u'' at an end from which the process can start."""
        value = self.at_near_end() if end == self.near.point else self(end)[0]
        killing, drift, spread = coefficients(self.model, end)
        rate = killing + self.rate
        if end != self.near.point or spread != 0:
            slope = arb(0) if end == self.near.point else self(end)[1]
            per_value, per_slope = rate / spread, -drift / spread
        else:  # where the volatility vanishes, the equation gives u', and its own derivative gives u''
            rate_slope, drift_slope, spread_slope = coefficients(self.model, end, 1)
            slope = value * ball(rate / drift)
            per_value, per_slope = (
                part / (drift + spread_slope) for part in (rate_slope, rate - drift_slope)
            )
        if not (is_finite(per_value) and is_finite(per_slope)):
            raise InputError(f"this model has no Greeks at the end {end} of its state space", "spot")
        return [value, slope, value * ball(per_value) + slope * ball(per_slope)]

    def wronskian(self) -> arb:
        return self._normal(self._outputs(self.inside, WRONSKIAN)[0])

    def far_ratio(self) -> arb:
        """The Wronskian over the far end's stated limit.

        That is the limit of u at an absorbing end, and of |u'| over the scale density at any other.
        """
        if self._steady:
            with self._in_the_limit():
                return abs(self._normal(_compiled(self._steady.at_far_end(self.far.absorbs))(0)))
        wronskian, limit = self._outputs(self.inside, WRONSKIAN, RIGHT_LIMIT if self.side > 0 else LEFT_LIMIT)
        return abs(self._normal(wronskian / limit))

    def is_flat(self) -> bool:
        """Whether nothing is discounted, and every level on this side is reached for sure."""
        domain = Domain(self.model)
        return self.undiscounted and not ends.attracts(domain, (domain.left, domain.right)[self.side < 0])

    def _scale_power(self) -> Exact | None:
        """p with u = x^p, if the scale density is a power of x on the half-line."""
        if (self.family.left.point, self.family.right.point) != (0, sp.oo):
            return None
        elasticity = self.model.substitute(_scale_elasticity(self.family))
        if elasticity.has(x):
            return None
        escapes = compare(elasticity, -1) == self.side and self.near.kind != "reflecting"
        return elasticity + 1 if escapes else sp.S.Zero

    def _jet(self, point: Any) -> list[Any]:
        if self._steady:
            return [_compiled(self._steady.formula, order)(point) for order in (0, 1)]
        return self._outputs(point, self._first, self._first + 1)

    def _normal(self, value: Any) -> arb:
        """A user's solution may be any multiple of the positive one, even a complex one."""
        if is_built_in(type(self.model)) or self._power is not None:
            return acb(value).real
        if ctx.prec not in self._units:
            self._units[ctx.prec] = acb(self._jet(scalar(self.inside))[0])
        return (acb(value) / self._units[ctx.prec]).real

    @cached_property
    def _steady(self) -> Steady | None:
        """The limit that stands in for a user's solution, if the formulas degenerate at the rate."""
        if is_built_in(type(self.model)):
            return None
        with precision(_PROBE_BITS):
            # `far_ratio` reads the other solution too.
            needed = (self._first,) if self.far.kind in ("natural", "reflecting") else (PSI, PHI)
            if all(u.is_finite() and not u.contains(0) for u in self._outputs(self.inside, *needed)):
                return None
        from specfin.models.statement.steady import Steady  # built-in models never load it

        with self._in_the_limit():
            return Steady(self.model, self.side, self.rate)

    @contextmanager
    def _in_the_limit(self) -> Iterator[None]:
        from specfin.symbolic.leading.parameters import Unconfirmed

        try:
            yield
        except Unconfirmed:
            raise InputError(
                f"psi or phi is 0 or infinite at s = {shorten(self.rate)}, the discount rate, and no limit "
                "was found: state a multiple of it that is neither",
                "psi" if self.side > 0 else "phi",
            ) from None

    def _outputs(self, point: Any, *indices: int) -> list[acb]:
        if self._bits != ctx.prec:
            at_point, at_node, functions = self.family.program(*map(scalar, self._values))
            self._bits, self._program = ctx.prec, (at_point, at_node(scalar(self.rate)), functions)
        at_point, node, functions = self._program
        place = at_point(scalar(point) if isinstance(point, sp.Expr) else point)
        return [acb(functions[i](place, node)) for i in indices]


@cache
def _compiled(formula: sp.Expr, order: int = 0) -> Callable[..., Any]:
    return compile_function(formula.diff(x, order), (x,))


@cache
def _coefficients(family: Family) -> list[Any]:
    """The whole discount rate, the drift and half the variance."""
    parts = sp.Tuple(family.killing + family.discount, family.drift, family.vol**2 / 2)
    return [compile_function(expr, (x, *family.parameters)) for expr in parts]


@cache
def _scale_elasticity(family: Family) -> sp.Expr:
    return -2 * x * family.drift / family.vol**2
