"""The trapezoid rule on a contour: transforms at its nodes, each as precise as its weight calls for."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import accumulate, repeat, takewhile
from operator import mul
from typing import cast

from flint import acb, acb_poly, arb, ctx

from specfin.inversion.contour.plan import Contour, Goal, saddle
from specfin.numbers.context import foresee_memory, precision, tick
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import LN2, escalate, excess_bits, log2
from specfin.numbers.many import Many
from specfin.solutions.domain import Domain, Systems
from specfin.solutions.stepped import SteppedSolutions
from specfin.taylor.batch import Batch, Demand, announced
from specfin.transforms.kernel import GreenKernel, Kernel
from specfin.transforms.kink import with_second_derivatives
from specfin.transforms.transform import Transform

_SPARE_BITS = 10
_LEAST_BITS = 40
_DEMANDS = 24
_LONGEST_RUN = 48
_RUN_MEMORY = 2 * 10**8  # nodes times bits²: the powers of a node grow with the bits in number and in length
_FEW_POINTS = 3
_COSTLY_STEPS = 16
_BLOCK = 8


class Rule:
    """A contour's nodes and weights, for some goals. Sums over the nodes want `bits` bits."""

    def __init__(self, goals: Sequence[Goal], contour: Contour) -> None:
        self.contour, self.plane = contour, goals[0].majorant.plane
        self.nodes = contour.nodes()
        self._shortest, self._longest = min(g.time for g in goals), max(g.time for g in goals)
        self._goals: dict[Transform, list[Goal]] = {}
        for goal in goals:
            self._goals.setdefault(goal.majorant.transform, []).append(goal)
        height = max(goal.excess(contour.centre) for goal in (goals[0], goals[-1])) / LN2
        usual = ctx.prec + ctx.prec // 6 + 16  # a bound may be far too high
        if height + _SPARE_BITS > usual + _LEAST_BITS:  # but its rise from its saddle point is cancelled
            rise = goals[-1].excess(contour.centre) - saddle(goals[-1].excess, self.plane)[1]
            usual = max(usual, ctx.prec + math.ceil(rise / LN2) + 2 * _SPARE_BITS)
        self.bits = math.ceil(max(_LEAST_BITS, min(height + _SPARE_BITS, usual)))
        self._is_capped = height + _SPARE_BITS > usual

    def walk(self) -> dict[Transform, tuple[acb, ...]]:
        """The goals' transforms at the nodes."""
        transforms, rows = list(self._goals), list[Sequence[acb]]()
        kernels = {kernel for transform in transforms for term in transform.terms for kernel in term.kernels}
        domains, quicker = (
            _stepped_domains(kernels),
            [with_second_derivatives(transform) for transform in transforms],
        )
        foresee_memory(len(self.nodes) * len(transforms) * (self.bits / 4 + 150))
        self.bits += max((getattr(kernel, "lost_bits", 0) for kernel in kernels), default=0)
        self._foresee_bits(transforms, {kernel.domain for kernel in kernels})
        bits, last, in_runs = self.bits, None, bool(domains)
        with announced(Batch(len(self.nodes), self.demands, _few_points(kernels) if domains else ())):
            while (n := len(rows)) < len(self.nodes):
                tick("contour", n, len(self.nodes))
                if in_runs:
                    run = self._run(n)
                    rows += self._together(transforms, domains, run, bits)
                    bits = max(_LEAST_BITS, bits - math.floor(self._spared(len(rows)) - self._spared(n)))
                    last = None
                    if len(rows) == n + len(run):
                        continue
                    in_runs = not rows  # the first guess at the precision may be low
                values, needed = self._alone(quicker, self.nodes[len(rows)], bits)
                rows.append(values)
                # What this node needed, carried on along its trend, is the guess for the next.
                trend = 0 if last is None else max(-64, min(needed - last, needed / 8))
                bits, last = max(_LEAST_BITS, math.ceil(needed + max(trend, trend / 2)) + _SPARE_BITS), needed
                self.bits = max(self.bits, math.ceil(needed) + _SPARE_BITS)
        return dict(zip(transforms, zip(*rows, strict=True), strict=True))

    @cached_property
    def demands(self) -> list[Demand]:
        spectral_bound, last = float(self.plane.spectral_bound), len(self.nodes) - 1
        chosen = dict.fromkeys(last * i // _DEMANDS for i in range(_DEMANDS + 1))
        return [
            Demand(1.001 * abs(complex(self.nodes[n]) ** 2 - spectral_bound), self._spared(n)) for n in chosen
        ]

    def weights(self, time: Exact) -> Many:
        """(2 step / π) k exp(k² time) at each node."""
        tick()
        with precision(self.bits + self._guard):
            k = Many(self.nodes)
            return Many(map(acb.exp, k * k * ball(time))) * k * (2 * self.contour.step / arb.pi())

    def sum(self, values: Sequence[acb], time: Exact) -> arb:
        """Re Σ weight · value, over as many nodes as there are values.

        The weights are a real Gaussian in n, times k and the powers of one phase.
        """
        tick()
        count, step = len(values), self.contour.step
        with precision(ctx.prec + self._guard + 2 * count.bit_length()):
            span = ball(time)
            ratio = (-2 * span * step * step).exp()
            gaussian = accumulate(accumulate(repeat(ratio, count - 1), mul), mul, initial=arb(1))
            terms = list(map(mul, map(mul, self.nodes, values), gaussian))
            phase = acb(0, 2 * span * self.contour.centre * step).exp()
            total = _power_sum(terms, phase) * (self.nodes[0] ** 2 * span).exp()
            return total.real * (2 * step) / arb.pi()

    @cached_property
    def _guard(self) -> int:
        return math.ceil(log2(self.nodes[-1] ** 2 * self._longest + 2))

    def _foresee_bits(self, transforms: list[Transform], domains: set[Domain]) -> None:
        """A guess that is too low wastes a mesh. The plan's own steps tell what the first node cancels."""
        if self._is_capped:
            with precision(self.plane.bits):
                systems = Systems(self.nodes[0] ** 2 - self.plane.spectral_bound)
                if not all(_has_long_mesh(domain, systems.s) for domain in domains):
                    return
                pairs = zip(transforms, self._allowed(self.nodes[0]), strict=True)
                needed = max(log2(transform.value(systems)) - allowed for transform, allowed in pairs)
            if -math.inf < needed < 4 * ctx.prec:
                self.bits = math.ceil(max(self.bits, needed + 3 * _SPARE_BITS))

    def _spared(self, n: int) -> float:
        """The weights fall as exp(-u² time), and so a node needs this many bits fewer than the first."""
        return n * (n + 1) * self.contour.step**2 * self._shortest / LN2

    def _alone(self, transforms: list[Transform], k: acb, bits: int) -> tuple[list[acb], float]:
        """The transforms at a node, and the precision that would just have met the goals."""

        def compute() -> tuple[list[acb], float, int]:
            with precision(ctx.prec + _LEAST_BITS):  # a solution's terms cancel, but their errors in s do not
                systems = Systems(k * k - self.plane.spectral_bound)
            values = [transform.value(systems) for transform in transforms]
            lacking = _lacking(values, self._allowed(k))
            return values, lacking if lacking < 4 * ctx.prec else math.inf, ctx.prec

        values, lacking, bits = escalate(compute, lambda found: found[1], bits)
        return values, max(0, bits + lacking)

    def _run(self, first: int) -> list[acb]:
        """The next of the nearly equal runs into which the nodes from the `first` fall."""
        rest, longest = len(self.nodes) - first, min(_LONGEST_RUN, 1 + _RUN_MEMORY // self.bits**2)
        return self.nodes[first : first + math.ceil(rest / math.ceil(rest / longest))]

    def _together(
        self, transforms: list[Transform], domains: list[Domain], run: list[acb], bits: int
    ) -> list[Sequence[acb]]:
        """The transforms at a run of nodes in one pass, up to the first node that misses a goal."""
        with precision(bits):
            k = Many(run)
            systems = Systems(k * k - self.plane.spectral_bound)
            for domain in domains:
                systems[domain] = cast(SteppedSolutions, domain.solutions).along(systems.s)
                if systems[domain] is None:
                    return []
            zeros = Many([0] * len(run))  # a transform without a term is a single 0
            rows = zip(*(zeros + transform.value(systems) for transform in transforms), strict=True)
            allowed = map(self._allowed, run)
            return list(takewhile(lambda row: _lacking(row, next(allowed)) <= 0, rows))

    def _allowed(self, k: acb) -> list[float]:
        """log2 of the error that each goal's transform may have at a node."""
        square = complex(k) ** 2
        weight = math.log2(abs(square)) / 2 + math.log2(self.contour.step * self.contour.count) + 1
        return [
            min([goal.tolerance - square.real * goal.time for goal in goals]) / LN2 - weight
            for goals in self._goals.values()
        ]


def _power_sum(terms: list[acb], base: acb) -> acb:
    """Σ terms[n] base^n, by Horner's rule in blocks: each of its steps may widen a ball by half a bit."""
    blocks = [acb_poly(terms[n : n + _BLOCK]) for n in range(0, len(terms), _BLOCK)]
    return sum((block(base) * base ** (n * _BLOCK) for n, block in enumerate(blocks)), acb(0))


def _lacking(values: Sequence[acb], allowed: list[float]) -> float:
    """The bits that the goals' values lack."""
    return max(excess_bits(value, error) for value, error in zip(values, allowed, strict=True))


def _stepped_domains(kernels: Collection[Kernel]) -> list[Domain]:
    """The kernels' domains, if Taylor steps can give them all at many nodes at once."""
    able = all(
        isinstance(k.domain.solutions, SteppedSolutions)
        if type(k) is GreenKernel
        else getattr(k, "is_carried", False)
        for k in kernels
    )
    return list({kernel.domain for kernel in kernels}) if able else []


def _has_long_mesh(domain: Domain, s: acb) -> bool:
    """Whether many steps are made already that serve at s."""
    flow = isinstance(domain.solutions, SteppedSolutions) and domain.solutions.taylor.ready(s)
    return bool(flow and len(flow.mesh.steps) > _COSTLY_STEPS)


def _few_points(kernels: Collection[Kernel]) -> set[Exact]:
    """Steps that end at these need no sums inside, and lose no bits on the way from a barrier."""
    if any(type(kernel) is not GreenKernel for kernel in kernels):
        return set()
    points = {point for k in kernels if isinstance(k, GreenKernel) for point in (k.x, k.y)}
    points -= {end for kernel in kernels for end in (kernel.domain.lower, kernel.domain.upper)}
    return points if len(points) <= _FEW_POINTS else set()
