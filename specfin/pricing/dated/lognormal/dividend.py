"""A function of cosines and lines, just before a cash dividend: Lemma B16."""

from __future__ import annotations

import math
from collections.abc import Sequence

from flint import acb_mat, arb, arb_poly, ctx

from specfin.numbers.context import foresee_memory, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.loop import LN2, log2
from specfin.pricing.dated.lognormal.cosines import START, STOP, Damping, Part, Series, Span, powers, shape
from specfin.special.legendre import Ellipse, gauss_node

_GRAIN = 4  # of the number of nodes, which are kept


class Drop:
    """exp(width t) falls by `amount`, but not below 1. What comes before it is this `step`."""

    def __init__(self, step: Damping, amount: arb, nats: float) -> None:
        self.step, self.width, self.amount, self.nats = step, step.width, amount, nats

    def __call__(self, parts: Sequence[Part], held: Series | None, span: Span) -> Series:
        """As `step`, from a function of the price after the dividend."""
        lowest = sum(((p.constant + p.slope) * _has_start(p.low, p.high) for p in parts), arb(0))
        lowest += held(START) * _has_start(*span) if held else 0
        moved = [Part(START, self._before(START), lowest, arb(0))]
        for low, high, constant, slope in parts:
            moved.append(Part(self._before(low), self._before(high), constant - slope * self.amount, slope))
        top = (self.width.exp() - self.amount).log() / self.width
        return self.step.of(
            moved, self._integrals(held, span[0].min(top), span[1].min(top)) if held else None
        )

    def _before(self, t: arb) -> arb:
        found = ((self.width * t).exp() + self.amount).log() / self.width
        return STOP if found >= 1 else found.min(1)

    def _integrals(self, held: Series, low: arb, high: arb) -> arb_poly:
        """Twice those against each cosine, in the variable after the dividend, where they are smooth."""
        count, centre, half = self.step.count, (low + high) / 2, (high - low) / 2
        strip = min(2 * self.nats / math.pi / math.hypot(held.length, count), 1.5 / float(self.width))
        ratio = strip / max(float(abs(half).upper()), strip / 8)
        ellipse = Ellipse(math.ceil(2**16 * (ratio + math.hypot(1, ratio))) / 2**16)
        height = (abs(half) * (ellipse.rho - 1 / arb(ellipse.rho)) / 2).upper()
        growth = (arb.pi() * height).exp() if 2 * height * self.width < arb.pi() else arb.pos_inf()
        sizes = arb_poly([abs(term) for term in held.terms])
        bound = 2 * abs(half) * sizes(growth)
        excess = log2(sizes(growth) * arb_poly(self.step.factors)(growth)) - log2(sizes(1))
        nodes = _GRAIN * math.ceil(self._nodes(ellipse, excess if math.isfinite(excess) else 0) / _GRAIN)
        rows, columns, downs, alongs = *shape(count), [], []
        foresee_memory(8 * nodes * columns * (64 + ctx.prec / 8))
        for index in range(nodes):
            tick()
            root, weight = gauss_node(nodes, index, ctx.prec)
            after = (self.width * (t := centre + half * root)).exp()
            down, along = powers((after + self.amount).log() / self.width, rows, columns)
            downs.append((down * (2 * half * weight * held(t) * after / (after + self.amount))).entries())
            alongs.append(along.entries())
        found, error = [], error_term("dates.dividend", ellipse.error(bound, nodes))
        for term in (acb_mat(downs).transpose() * acb_mat(alongs)).real.entries()[:count]:
            found.append(term + error)
            error *= growth
        return arb_poly(found)

    def _nodes(self, ellipse: Ellipse, excess: float) -> float:
        return ellipse.nodes_for(self.nats / LN2 + excess + 2 - math.log2(ellipse.rho - 1)) + 2


def _has_start(low: arb, high: arb) -> arb:
    """1 if an interval holds the points next to 0, and 0 if not."""
    if low > 0 or high.is_zero():
        return arb(0)
    return arb(1) if low.is_zero() and high > 0 else arb(0).union(1)
