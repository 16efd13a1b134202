"""psi and phi at the discount rate, for a model that is given by its coefficients."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from specfin.models.base import Model
from specfin.models.boundaries import proved_class
from specfin.models.custom import typed_in
from specfin.models.family import End
from specfin.models.feller import SIDES
from specfin.numbers.decide import ascending
from specfin.numbers.errors import InputError
from specfin.numbers.exact import ball, rational
from specfin.pricing.perpetual.solution import Solution
from specfin.solutions.domain import Domain, Systems
from specfin.solutions.shooting import Shooting
from specfin.spectrum.shots import ShotDomain
from specfin.symbolic.branches import between
from specfin.transforms.longrun import exit_value


class SteppedSolution(Solution):
    """It is 1 at the point `inside`."""

    reach = 2**6

    def __init__(self, model: Model, side: int) -> None:
        super().__init__(model, side)
        self.near, self.far = (_classed(model, way) for way in (-side, side))
        domain = Domain(model)
        self._domain = domain if domain.reaches_ends else ShotDomain.like(domain)
        self._system = cache(lambda bits: self._domain.solutions.at(acb(ball(self.rate))))

    def __call__(self, point: Any) -> tuple[arb, arb]:
        if self._power is not None:
            return super().__call__(point)
        point = point if isinstance(point, sp.Expr) else rational(point)
        if point == self.far.point and self.far.kind in ("killing", "reflecting"):
            return self.far_ratio(), self._far_slope()
        return self._at(point, 0), self._at(point, 1)

    def at_near_end(self) -> arb:
        return self._at(self.near.point, 0)

    def far_ratio(self) -> arb:
        """The value at an end that is reached, from the transform of the time to get there."""
        near = self._last_stretch(reflects=False)
        start = between(*ascending((self.inside, self.far.point)))
        if not near.is_solved(self.side):
            return self._at(self.far.point, 0)
        # u is the mean of its values at the two exits from the stretch between `inside` and the end.
        systems = Systems(acb(ball(self.rate)))
        back, out = (exit_value(near, start, point, systems).real for point in (self.inside, self.far.point))
        return (self(start)[0] - back * self(self.inside)[0]) / out

    def _far_slope(self) -> arb:
        """At a regular end, from the Wronskian with the solution that leaves it flat.

        A system's own slope at an end that absorbs is taken over the scale density, and so does not serve.
        """
        if not (near := self._last_stretch(reflects=True)).is_solved(self.side):
            return arb.nan()
        solutions, (value, slope) = near.solutions, self(self.inside)
        system = solutions.at(acb(ball(self.rate)))
        flat = system.right if self.side > 0 else system.left
        cross = (slope * flat(self.inside) - value * flat(self.inside, 1)) / flat(self.far.point)
        return cross.real * solutions.scale(self.far.point) / solutions.scale(self.inside)

    def _last_stretch(self, reflects: bool) -> Domain:
        """From `inside` to the far end, which absorbs or reflects as asked."""
        rate, reflect = self.model.substitute(self.family.killing), SIDES[self.side] if reflects else None
        lower, upper = (self.inside, None)[:: self.side]
        return Domain(typed_in(self.model, rate=rate, reflect=reflect), lower, upper)

    def _at(self, point: sp.Expr, order: int) -> arb:
        solutions, system = self._domain.solutions, self._system(ctx.prec)
        if (
            point == self.far.point
            and isinstance(solutions, Shooting)
            and not solutions.arm_of(point).is_plain
        ):
            return arb.nan()  # no steps lead all the way into a singular end
        u = system.left if self.side > 0 else system.right
        return (u(point, order) / u(self.inside)).real


def _classed(model: Model, side: int) -> End:
    """The end with its class, on which the best policy depends."""
    end = getattr(model.family, SIDES[side])
    if end.kind != "unclassed":
        return end
    if (found := proved_class(model, side, "a perpetual option")) not in ("natural", "entrance"):
        raise InputError(
            f"a perpetual option cannot be priced with a {SIDES[side]} end that is {found}", "model"
        )
    return replace(end, kind=found, inverse_scale=0)  # which stands for a limit that is not known
