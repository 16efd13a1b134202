"""A model with more killing, at a rate that is constant from level to level. See docs/bounds/layers.md.

On each layer the solutions are the plain model's own, at s + rate. They are glued by their values and slopes.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from functools import cache, cached_property, cmp_to_key, lru_cache
from typing import Any, NamedTuple, cast

import sympy as sp
from flint import acb

from specfin.models.base import Model
from specfin.models.boundaries import own_rates
from specfin.models.family import LEFT_LIMIT, RIGHT_LIMIT, Family
from specfin.numbers import decide
from specfin.numbers.exact import Exact, scalar
from specfin.solutions.base import Interval
from specfin.solutions.stated import StatedSolutions, StatedSystem
from specfin.symbolic.branches import branches, has_breaks
from specfin.symbolic.symbols import s, x


class Layer(NamedTuple):
    start: Exact
    stop: Exact
    rate: Exact


@dataclass(frozen=True, eq=False, kw_only=True)
class _Named(Family):
    """Its psi and phi are only names, for functions that `GluedSolutions` evaluates."""

    plain: Family

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return self.plain.parameters


class Glued(Model):
    """A `plain` model that states its solutions, killed also at `penalty`, a step function >= 0."""

    textual = ("plain", "penalty")

    plain: Model
    penalty: sp.Expr

    def regime(self) -> tuple[Any, ...]:
        return self.plain.family, self.penalty

    @property
    def layers(self) -> tuple[Layer, ...]:
        return _layers(self.plain.family, self.penalty)

    def _inner_symbols(self) -> dict[str, Any]:
        return {symbol.name: value for symbol, value in self.plain.values().items()}

    @staticmethod
    def state(*regime: Any) -> Family:
        plain, penalty = regime
        return _Named(
            plain=plain,
            drift=plain.drift,
            vol=plain.vol,
            killing=plain.killing + penalty,
            discount=plain.discount,
            left=replace(plain.left, euler=False),
            right=plain.right,
            psi=sp.Function("psi")(x, s),
            phi=sp.Function("phi")(x, s),
            bottom=plain.bottom,
            scale=plain.scale_density,
            coordinate=plain.liouville_coordinate,
        )

    class Capabilities(Model.Capabilities):
        @property
        def glued(self) -> Any:
            return self.model


def can_glue(model: Model, penalty: sp.Expr) -> bool:
    """Whether a model has solutions to glue, at some level inside its state space."""
    family = model.family
    if family.psi is None or has_breaks(sp.Tuple(family.psi, family.drift, family.vol)) or own_rates(model):
        return False
    return len(_layers(family, penalty)) > 1


@lru_cache(maxsize=64)
def _layers(family: Family, penalty: sp.Expr) -> tuple[Layer, ...]:
    return tuple(Layer(*each) for each in branches(penalty, family.left.point, family.right.point, "decay"))


class GluedSolutions(StatedSolutions):
    """The scale and the distances are those of the `plain` model's whole domain."""

    def __init__(self, domain: Interval, plain: Interval) -> None:
        super().__init__(plain)
        self.glued, self.layers = domain, cast(Glued, domain.model).layers
        key = cmp_to_key(decide.compare)
        levels = [key(layer.stop) for layer in self.layers[:-1]]
        # A level belongs to the layer from which a solution comes to it.
        self.place = cache(
            lambda point, side: (bisect_left if side < 0 else bisect_right)(levels, key(point))
        )

    def at(self, s: acb) -> _GluedSystem:
        plain = super().at
        systems = {rate: plain(s + scalar(rate)) for rate in {layer.rate for layer in self.layers}}
        return _GluedSystem(self, [cast(StatedSystem, systems[layer.rate]) for layer in self.layers])


class _GluedSystem(StatedSystem):
    """psi is the plain one on the first layer, and phi on the last. So the ends keep their limits."""

    def __init__(self, solutions: GluedSolutions, plain: list[StatedSystem]) -> None:
        self.domain, self._solutions, self._plain = solutions.glued, solutions, plain
        self._weights: dict[tuple[int, int], tuple[acb, acb]] = {}

    def psi(self, point: Exact, order: int = 0) -> acb:
        return self._carried(-1, point, order)

    def phi(self, point: Exact, order: int = 0) -> acb:
        return self._carried(1, point, order)

    @cached_property
    def stated_wronskian(self) -> acb:
        level = self._solutions.layers[0].stop
        cross = self.psi(level, 1) * self.phi(level) - self.psi(level) * self.phi(level, 1)
        return cross / self._solutions.scale(level)

    def _output(self, index: int, point: Exact) -> acb:
        return self._plain[{LEFT_LIMIT: 0, RIGHT_LIMIT: -1}[index]]._output(index, point)

    def _carried(self, side: int, point: Exact, order: int) -> acb:
        """The solution that comes from the end on that side."""
        plain = self._plain[place := self._solutions.place(point, side)]
        if place == (0 if side < 0 else len(self._plain) - 1):
            return (plain.psi if side < 0 else plain.phi)(point, order)
        if (side, place) not in self._weights:
            level = self._solutions.layers[place][side > 0]
            value, slope = (self._carried(side, level, n) for n in (0, 1))
            divisor = plain.stated_wronskian * self._solutions.scale(level)
            self._weights[side, place] = (
                (slope * plain.phi(level) - value * plain.phi(level, 1)) / divisor,
                (value * plain.psi(level, 1) - slope * plain.psi(level)) / divisor,
            )
        rising, falling = self._weights[side, place]
        return rising * plain.psi(point, order) + falling * plain.phi(point, order)
