"""The resolvent of an analytic piece of a payoff, as a kernel. See docs/bounds/sources.md."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from flint import acb, arb

from specfin.numbers.exact import Exact
from specfin.numbers.loop import escalate, shortfall
from specfin.spectral.ceiling import Ceiling, Plane
from specfin.spectral.green import Domain, Frames
from specfin.spectral.product import EndProduct
from specfin.spectral.sources.moment import Moment
from specfin.spectral.sources.origin import Origin
from specfin.spectral.sources.span import Integral, Span
from specfin.spectral.sources.tail import Tail, square_integrable

_FIRST_BITS = 32


def reaches(domain: Domain, curve: sp.Expr, end: Exact) -> bool:
    """Whether a source kernel can integrate `curve` all the way to an end of the model's own."""
    return square_integrable(domain.model, curve, end, 1 if end == domain.right.point else -1)


@dataclass(frozen=True)
class SourceKernel:
    """The `order`-th derivative in x of ∫ G_s(x, y) curve(y) m(dy) from `start` to `stop`.

    `curve` is analytic there, and `reaches` each end of the state space that it touches.
    """

    domain: Domain
    x: Exact
    start: Exact
    stop: Exact
    curve: sp.Expr
    order: int = 0

    @cached_property
    def nearest(self) -> Exact:
        return min(max(self.x, self.start), self.stop)

    @cached_property
    def integrals(self) -> list[Integral]:
        """The parts below and above x."""
        integrals: list[Integral] = []
        for outer in (self.start, self.stop):
            if outer != self.nearest:
                integrals.append(self._kind(outer)(self.domain, self.curve, self.nearest, outer))
        return integrals

    def value(self, frames: Frames) -> acb:
        return self._value(frames, self.x, self.order)

    def ceiling(self, plane: Plane) -> Ceiling:
        """docs/bounds/sources.md, Lemma 1."""
        point, order, product = self.x, self.order, None
        if self.domain.own_end(point):
            product = plane.shared(EndProduct, self.domain, point, self.nearest)
            point, order = product.point, 0
        size = sum((integral.square_norm for integral in self.integrals), arb(0)).sqrt().upper()

        def measure() -> tuple[arb, arb]:
            centre = abs(self._value(plane.reference(), point, order))
            return centre, plane.norm(self.domain, point, order) * size / arb(plane.unit) ** 2

        def lacks(found: tuple[arb, arb]) -> float:
            return shortfall(found[0] + found[1] / plane.time, 6)

        centre, norms = escalate(measure, lacks, _FIRST_BITS)
        ends = sorted((point, self.nearest))
        distance = arb(0) if point == self.nearest else self.domain.solutions.distance(*ends)
        return Ceiling(plane, centre, norms, distance, product)

    def _value(self, frames: Frames, point: Exact, order: int) -> acb:
        frame, total = frames[self.domain], acb(0)
        match self.integrals:
            case [Origin() as below, Moment() as above] if below.series == above.series:
                # The fluxes of the series add up to the series itself, and phi is not needed.
                moment = above.whole(frames.s)
                return frames[above.series][order] + frame.left(point, order) * moment / frame.wronskian
        for integral in self.integrals:
            total += (frame.left if integral.side > 0 else frame.right)(point, order) * frames[integral]
        return total / frame.wronskian

    def _kind(self, outer: Exact) -> type[Integral]:
        if not self.domain.own_end(outer):
            return Span
        kind = Origin if outer == 0 else Moment if outer == sp.oo else None
        return kind if kind and kind.applies(self.domain.model, self.curve) else Tail
