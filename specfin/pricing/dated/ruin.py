"""What a constant drain takes from a lognormal price until it is ruined: Lemmas B11 and B12."""

from __future__ import annotations

from dataclasses import dataclass

from flint import acb, arb

from specfin.models.generator import Generator
from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact, ball, rational
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.symbols import s, x


@dataclass(frozen=True)
class Ruin:
    """From a `point`, for each unit of the generator's `drain`."""

    generator: Generator
    point: Exact

    def transform(self, node: acb) -> acb:
        """Of the drain's sum, with its growth, in the time left."""
        tick()
        model = self.generator.model
        family = model.family
        kernel = compile_function(model.substitute(family.phi * family.left.limit / family.wronskian), (x, s))
        ruined = acb(kernel(acb(ball(self.point)), node))
        return (1 - ruined) / (node * (node - ball(self.generator.growth)))

    def growth(self, top: arb, time: arb) -> tuple[arb, arb]:
        """At s = top + κ² / time, the logarithm of the ruin's kernel is at most this line in |κ|."""
        sigma, order = _shape(self.generator)
        factor = (arb.pi() / 2 + 1 / abs(_least(sigma, time) + order)) * arb(2).sqrt() / sigma
        return factor * (top + (sigma * order).abs_upper() ** 2 / 2).abs_upper().sqrt(), factor / time.sqrt()


def is_bounded(generator: Generator, time: Exact) -> bool:
    """Whether `Ruin.growth` holds for a step of this time."""
    sigma, order = _shape(generator)
    return bool(_least(sigma, ball(time)) > 1.125 * abs(order))


def doomed(generator: Generator, time: Exact, bits: int) -> Exact:
    """Lemma B12: a price below which the stock stays alive for this time with a chance of 2^-bits at most."""
    sigma, length = _shape(generator)[0], ball(time)
    room = 1 + ball(generator.growth).max(0) * length + sigma * (2 * bits * arb(2).log() * length).sqrt()
    with precision(16):
        return rational((ball(generator.drain) * length / room).lower())


def _shape(generator: Generator) -> tuple[arb, arb]:
    """σ and ν."""
    sigma = abs(ball(generator.coefficients.vol / x))
    return sigma, ball(generator.growth) / sigma**2 - 0.5


def _least(sigma: arb, time: arb) -> arb:
    """Of the real part of m."""
    return 1 / (sigma * (2 * time).sqrt())
