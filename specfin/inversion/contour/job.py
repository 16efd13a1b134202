"""One inverse on a parabola: its tolerance, its poles and its error. See docs/bounds/contour.md."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from flint import arb, ctx

from specfin.inversion.contour.lines import TransformMajorant
from specfin.inversion.contour.plan import WIDEST_STRIP, Contour, Goal, saddle
from specfin.inversion.contour.probe import lowest
from specfin.inversion.contour.residue import PrincipalPart, principal_part
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.error_terms import error_term
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, log2
from specfin.special.trapezoid import edge_weight, pole_weight
from specfin.transforms.majorant import BALLS, FLOATS
from specfin.transforms.product import NEAREST

# Where the logarithm of a bound is further from 0 than this, it is not trusted as a guess.
_USUAL_SIZE = 25

PrincipalParts = dict[Exact, PrincipalPart]


@dataclass
class Job:
    """One inverse in the making. `tolerance` is a logarithm, and leaves out the factor exp(-λ₀ time)."""

    majorant: TransformMajorant
    time: Exact
    tolerance: float = -math.inf
    poles: PrincipalParts = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.span = float(self.time)

    @property
    def goal(self) -> Goal:
        return Goal(self.majorant, self.span, self.tolerance)

    def aim(self, enough: float) -> None:
        """Set the tolerance: the working precision times a guess at the answer's size."""
        majorant = self.majorant
        middle, least = saddle(
            lambda kappa: majorant.line(kappa, self.span, FLOATS), majorant.plane, majorant.edge
        )
        if math.isnan(least):
            raise OverflowError("the bound of the transform is out of range")
        transform, plane, drop = majorant.transform, majorant.plane, (ctx.prec - 6) * LN2
        allowed = enough * LN2 + float(plane.spectral_bound) * self.span
        is_doubtful = abs(least) > _USUAL_SIZE and least > allowed and not plane.is_euler
        if is_doubtful:
            middle, size, _ = lowest(transform, plane, self.span, middle, majorant.edge)
        size = min(least - 3, size if is_doubtful else majorant.guess())
        self.tolerance = max(size - drop, allowed)
        steady = sum(self.shares(middle), arb(0))
        if not steady.contains(0):
            held = log2(steady) * LN2 - 2
            if is_doubtful and held < size + 3:  # the integral may cancel the poles' share
                pole = decide.greatest(*self._poles_beyond(middle))
                last = math.sqrt(float(ball(pole) + plane.spectral_bound))
                size = held = min(
                    max(size, held), lowest(transform, plane, self.span, last + plane.unit, last).size
                )
            self.tolerance = max(max(size, held) - drop, allowed)

    def rule_error(self, contour: Contour) -> arb:
        """A ball for the two edges of the strip and the nodes left out, apart from exp(-λ₀ time)."""
        majorant, centre = self.majorant, contour.centre
        with precision(majorant.plane.bits):
            time = ball(self.time)
            closing = self._closing(contour.left, max(contour.right, contour.count * contour.step / 3))
            left = edge_weight(arb(centre) - contour.left, contour.step) + closing
            right = edge_weight(arb(contour.right) - centre, contour.step)
            beyond = majorant.tail(centre, (contour.count + 0.5) * contour.step, contour.step, time, BALLS)
            return (
                error_term("contour.left_edge", self._on_line(contour.left) * left)
                + error_term("contour.right_edge", self._on_line(contour.right) * right)
                + error_term("contour.far_nodes", beyond.exp())
            )

    def line_error(self, kappa: float) -> arb:
        """A ball for the whole integral along a line, likewise."""
        with precision(self.majorant.plane.bits):
            return error_term("contour.whole_line", self._on_line(kappa) * (1 + self._closing(kappa)))

    def shares(self, kappa: float, contour: Contour | None = None) -> list[arb]:
        """What the poles right of a line add, to that line's integral or to a contour's sum, likewise."""
        return [self._pole_part(pole, contour) for pole in self._poles_beyond(kappa)]

    def clears_poles(self, kappa: float) -> bool:
        """Whether every pole is seen to lie left of a line."""
        with precision(self.majorant.plane.bits):
            edge = arb(kappa) ** 2 - self.majorant.plane.spectral_bound
            return all(ball(pole) < edge for pole in self.majorant.poles)

    def _on_line(self, kappa: float) -> arb:
        return self.majorant.line(kappa, ball(self.time), BALLS).exp()

    def _closing(self, left: float, reach: float = 0) -> arb:
        """The path that closes the strip where an end factor's bound stops, relative to the left edge."""
        if not self.majorant.has_end:
            return arb(0)
        if left < NEAREST * self.majorant.plane.unit or reach > WIDEST_STRIP * left:
            return arb.pos_inf()
        return (-ball(self.time) * arb(4 * WIDEST_STRIP * left) ** 2 / 4).exp()

    def _poles_beyond(self, kappa: float) -> list[Exact]:
        """The poles right of a line. One that a ball cannot tell from the line makes its bound infinite."""
        with precision(self.majorant.plane.bits):
            edge = arb(kappa) ** 2 - self.majorant.plane.spectral_bound
            return [pole for pole in self.majorant.poles if ball(pole) > edge]

    def _pole_part(self, pole: Exact, contour: Contour | None) -> arb:
        """The residue of exp(k² time) F at a pole, times the weight that the trapezoid rule leaves it."""
        plane = self.majorant.plane
        exponent = float(ball(pole) + plane.spectral_bound) * self.span
        if pole not in self.poles:
            self.poles[pole] = principal_part(self.majorant, pole, (self.tolerance - exponent) / LN2 - 3)
        simple, double, triple = self.poles[pole]
        size = (log2(abs(simple) + abs(double) + abs(triple)) * LN2 + exponent - self.tolerance) / LN2
        with precision(math.ceil(min(max(size, ctx.prec), 4 * ctx.prec) + math.log2(2 + exponent)) + 16):
            square, time = ball(pole) + plane.spectral_bound, ball(self.time)
            weight, rate, bend = (square * time).exp(), time, arb(0)  # and two derivatives of its logarithm
            if contour is not None and square < arb(contour.right) ** 2:
                frequency = arb.pi() / contour.step / square.sqrt()
                fermi = pole_weight(square.sqrt() - contour.centre, contour.step)
                weight, rate = weight * fermi, rate + (1 - fermi) * frequency
                bend = (fermi - 1) * frequency * (fermi * frequency + 1 / (2 * square))
            return weight * (simple + double * rate + triple * (rate * rate + bend) / 2)

    def restored(self, value: arb) -> arb:
        """A value times the factor that was left out."""
        plane = self.majorant.plane
        with precision(ctx.prec + math.ceil(log2(abs(plane.spectral_bound) * self.span + 1))):
            factor = (-plane.spectral_bound * ball(self.time)).exp()
        return value * factor
