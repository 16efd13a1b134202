"""A short rate that is killed outside a span, with one contour for a range of times: Lemma O10."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise

import sympy as sp
from flint import acb, arb

from specfin.inversion.laplace.hyperbola import Hyperbola
from specfin.inversion.laplace.sector import Sector
from specfin.models.base import Model
from specfin.models.generator import generator_of
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, log2
from specfin.numbers.many import Many
from specfin.pricing.bonds.resolvents import Norms, Resolvents
from specfin.pricing.bonds.spans import Span
from specfin.pricing.reductions.far_edge import far_edge
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import x
from specfin.taylor.batch import Demand
from specfin.taylor.equation import Equation
from specfin.taylor.mesh import Mesh, first_disc

_SLOPE, _SHARE = 8, 0.5  # of the hyperbola: a wider one has fewer nodes, but its terms cancel more
_SPARE_FOLDS = 8
_RUNG = 1.6  # the ratio of two real nodes
_SAMPLES = 64
_ROUGH_BITS, _GUARD_BITS, _CUT_BITS = 48, 12, 6


class Uncut(PrecisionError):
    """An end is too near to be left out."""


def reach(model: Model, starts: Span, time: Exact, bits: float) -> Span:
    """A span that is left in this time with a discounted chance of about 2^-bits."""
    return reach_on(model, -1, starts[0], time, bits), reach_on(model, 1, starts[1], time, bits)


def reach_on(model: Model, side: int, start: Exact, time: Exact, bits: float) -> Exact:
    """Its edge on one side."""
    generator, nats = generator_of(model), (bits + _CUT_BITS) * LN2
    end = generator.end(side).point
    edge = far_edge(generator.coefficients, side, start, float(time), lambda point: nats, 4 * nats, end)
    if edge is None:
        raise Uncut("an end is too near to be left out")
    return edge.point


def spread(model: Model, span: Span, starts: Iterable[Exact], time: Exact) -> float:
    """About the e-folds by which an error at a start may pass that in the mean square. It only steers."""
    drift, vol = (compile_function(part, (x,)) for part in generator_of(model).coefficients[:2])
    with precision(64):
        low, high, end = *map(ball, span), model.family.left.point
        points = [low + (high - low) * j / _SAMPLES for j in range(_SAMPLES + 1)]
        if decide.is_finite(end):
            first, ratio = ball(span[0] - end), ball((span[1] - end) / (span[0] - end))
            points = [ball(end) + first * ratio ** (arb(j) / _SAMPLES) for j in range(_SAMPLES + 1)]
        scale, masses, lightest = 0.0, [], math.inf
        for a, b in pairwise(points):
            push, noise = (acb(f(acb(a + b) / 2)).real for f in (drift, vol))
            tilt = float(2 * push * (b - a) / noise**2)
            masses.append(scale + max(tilt, 0) + log2((b - a) / noise**2) * LN2)
            for start in map(ball, starts):
                if not (start < a or start > b):
                    here = scale + tilt * float((start - a) / (b - a))
                    lightest = min(lightest, here + log2(ball(time).sqrt() / noise) * LN2)
            scale += tilt
    return max(0.0, (max(masses) - lightest) / 2 + 2)


class Contour:
    """For the `times` from the first to the last, to about 2^-bits where the spread is so many `folds`.

    Its values have `spare` more bits, and its chances serve up to the time `longest`.
    """

    def __init__(
        self, model: Model, span: Span, times: Span, bits: int, folds: float, longest: Exact, spare: int = 0
    ) -> None:
        self.span, (first, last) = span, map(float, times)
        sector = Sector(1.001 / last, _SLOPE, arb(1 + _SLOPE**2).log(), first / 64)
        self.rule = Hyperbola.planned(sector, first, last, bits * LN2 + folds + _SPARE_FOLDS, [_SHARE])
        self.vertex, self.rise = arb(sector.vertex), math.ceil(self.rule.rise(last) / LN2)
        self.bits = bits + self.rise + spare + _GUARD_BITS + int(folds / 8)
        with precision(2 * self.bits + 64):
            self.nodes, turns = map(Many, zip(*self.rule.nodes(is_real=True), strict=True))
            self._turns = turns * (self.rule.step / arb.pi())
        top = float(self.nodes.items[0].real)
        demands = [
            Demand(float(abs(s)), max(0, ((top - float(s.real)) * first - folds / 2) / LN2))
            for s in self.nodes
        ]
        equation = Equation(*generator_of(model).coefficients[:3], source=sp.S.One)
        self.mesh = Mesh(equation, *span, first_disc(demands, self.bits), self.bits, demands=demands)
        self.resolvents = Resolvents(self.mesh, self.nodes, self.bits)
        rungs = range(math.ceil(math.log(demands[-1].size * float(longest), _RUNG)))
        ladder = [*(acb(demands[-1].size / _RUNG**j) for j in rungs), acb(self.vertex)]
        self.norms = Norms(Resolvents(self.mesh, Many(ladder), _ROUGH_BITS))

    def weights(self, factors: Iterable[acb]) -> Many:
        """The rule is the real part of the sum of these times the transform. A factor is exp(s t)."""
        return self._turns * Many(factors)

    def error(self, time: Exact) -> arb:
        """ε of Lemma O10."""
        return self.rule.error(ball(time)).abs_upper()

    @property
    def pace(self) -> arb:
        """What a derivative in time multiplies that error by."""
        return self.vertex + 1 / arb(self.rule.sector.rate)


def total(weights: Many, values: Many) -> arb:
    return sum(weights * values, acb(0)).real
