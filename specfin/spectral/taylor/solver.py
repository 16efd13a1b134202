"""Transfer matrices between points, from steps that all values of s share."""

from __future__ import annotations

import math
from functools import cached_property

from flint import acb, acb_mat, arb, ctx

from specfin.numbers.context import precision, tick
from specfin.numbers.errors import PrecisionError
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import log2, sharp
from specfin.spectral.frames.batch import current_batch
from specfin.spectral.taylor.equation import Disc, Equation
from specfin.spectral.taylor.mesh import Mesh, Place
from specfin.spectral.taylor.samples import Powers, Sample

_KEPT_MESHES = 4
_ROUNDED = 4  # a ball within this many bits of the working precision is as good as a point
_LAVISH = 8  # a contour asks for at least so many bits more than it needs
_BATCH_BITS = 100  # with fewer, none would be left for its far nodes
_TINY_DISCS_FROM = 200  # bits
_BITS_PER_TINY_DISC = 60  # a disc round 0 costs about as much as bits/60 tiny ones
_IDENTITIES = {2: acb_mat([[1, 0], [0, 1]]), 3: acb_mat([[1, 0, 0], [0, 1, 0], [0, 0, 1]])}


class Taylor:
    """The solutions of an `Equation` on [lower, upper], for any complex s, at the working precision.

    The work that does not depend on s is kept, and done again only for a larger |s| or more bits.

    >>> import sympy as sp
    >>> zero, one = sp.Integer(0), sp.Integer(1)
    >>> taylor = Taylor(Equation(drift=zero, vol=sp.sqrt(2), source=one), zero, one)
    >>> matrix = taylor.at(acb(-1)).transfer(zero, one)  # cos 1, sin 1 and cos 1 - 1
    >>> [matrix[0, column].real.str(6, radius=False) for column in range(3)]
    ['0.540302', '0.841471', '-0.459698']
    """

    def __init__(self, equation: Equation, lower: Exact, upper: Exact) -> None:
        self.equation, self.lower, self.upper = equation, lower, upper
        self._meshes: list[Mesh] = []
        self._tiny_work = 0

    def prepare(self, largest: arb | acb) -> Mesh:
        """Steps for every |s| up to |largest|."""
        size = largest.abs_upper()
        about_zero = [mesh for mesh in self._meshes if mesh.disc.centre == 0]
        return _quickest(about_zero, size) or self._build(arb(0), max(log2(size), self._free_radius))

    def at(self, s: arb | acb) -> Flow:
        return self.ready(s) or Flow(
            self._build_for_batch(s) or self._build_near(s) or self.prepare(3 * s), s
        )

    def ready(self, s: arb | acb) -> Flow | None:
        """The flow at s, if it needs no new steps."""
        mesh = _quickest(self._meshes, s)
        return None if mesh is None else Flow(mesh, s)

    def _build_for_batch(self, s: arb | acb) -> Mesh | None:
        """Steps for all the nodes of a contour. They are precise in a small disc only, and so are short."""
        batch = current_batch()
        if batch is None or not s.abs_upper() <= batch.precise:
            return None
        radius = max(log2(batch.precise), self._free_radius)
        with precision(max(ctx.prec - _LAVISH, _BATCH_BITS)):
            return self._build(arb(0), radius, reach=2 ** max(0, log2(batch.largest) - radius))

    def _build_near(self, s: arb | acb) -> Mesh | None:
        """Steps for a tiny disc round a nearly real s, as in refining a root: their polynomials are short.

        Once the tiny discs have cost as much as one disc round 0, there are no more of them.
        """
        radius = max(log2(s), self._free_radius) - ctx.prec // 4
        if ctx.prec < _TINY_DISCS_FROM or not log2(s - s.real.mid()) < radius - 2:
            return None
        self._tiny_work += ctx.prec**3
        if self._tiny_work > ctx.prec**4 / _BITS_PER_TINY_DISC:
            return None
        with precision(ctx.prec // 4 + 4):
            centre = (+s.real).mid()
        return self._build(centre, radius)

    def _build(self, centre: arb, log_radius: float, reach: float = 1) -> Mesh:
        if not math.isfinite(log_radius + reach):
            raise PrecisionError("the solutions were asked for at an s that is not finite")
        disc = Disc.about(centre, log_radius)
        mesh = Mesh(self.equation, self.lower, self.upper, disc, ctx.prec + 8 + ctx.prec // 32, reach=reach)
        alike = [old for old in self._meshes if (old.disc.centre == 0) == (centre == 0)]
        self._meshes = [mesh, *(old for old in self._meshes if old not in alike[_KEPT_MESHES - 1 :])]
        return mesh

    @cached_property
    def _free_radius(self) -> float:
        """About log2 of the |s| that adds a few e-folds to the whole interval, and so next to no work."""
        with precision(64):
            start, width = ball(self.lower), sharp(lambda: ball(self.upper - self.lower))
            vols = [acb(self.equation.value(self.equation.vol, acb(start + width * i / 4))) for i in range(5)]
            least = 2 * min(log2(2 * vol / width) for vol in vols)
        return least if math.isfinite(least) else 0

    def scale(self, start: Exact, end: Exact) -> arb:
        """exp(-int 2 drift / vol^2) from `start` to `end`: by Abel's formula, a ratio of Wronskians."""
        if end < start:
            return 1 / self.scale(end, start)
        precise = (mesh for mesh in self._meshes if mesh.bits >= ctx.prec)
        mesh, ratio = min(precise, key=_work, default=None) or self.at(arb(0)).mesh, arb(1)
        for step in mesh.steps[mesh.index(start) : mesh.index(end) + 1]:
            tick()
            ratio *= step.at(min(end, step.right)).wronskian / step.at(max(start, step.left)).wronskian
        return ratio


def _quickest(meshes: list[Mesh], s: arb | acb) -> Mesh | None:
    serving = (mesh for mesh in meshes if mesh.serves(s))
    return min(serving, key=_work, default=None)


def _work(mesh: Mesh) -> int:
    return mesh.bits * len(mesh.steps)


class Flow:
    """The transfer matrices at one s."""

    def __init__(self, mesh: Mesh, s: arb | acb) -> None:
        self.mesh = mesh
        if not mesh.serves(s):
            raise PrecisionError("s is outside the disc that the steps were made for")
        with precision(mesh.working_bits):
            z = ((s.real if s.imag.is_zero() else s) - mesh.disc.centre) / mesh.disc.radius
        self._powers = Powers(z, wide=s.rel_accuracy_bits() < ctx.prec - _ROUNDED)
        # A polynomial's terms may be exp(rate sqrt|z|) times its value.
        self.bits = ctx.prec + 16 + math.ceil(2 * mesh.rate * math.sqrt(float(self._powers.size)))
        self._frames: dict[Sample, acb_mat] = {}
        self._journeys: dict[tuple[Sample, int], acb_mat] = {}
        self._blocks: dict[tuple[int, int], acb_mat] = {}

    def transfer(self, start: Exact, end: Exact) -> acb_mat:
        """The matrix that takes (u, u') at `start` to (u, u') at `end`, in either direction.

        With a source f it is 3 by 3 and acts on (u, u', 1). Its last column then holds P(end) and P'(end),
        where (s - G) P = f and P(start) = P'(start) = 0. With the speed density m = 2 / (vol^2 scale), any
        solution u of G u = s u has int f u m from `start` to `end` = ((P u' - P' u) / scale)(end).
        """
        first, last = self.mesh.place(start), self.mesh.place(end)
        if first is last:
            return _IDENTITIES[first.sample.size]
        with precision(self.bits):
            return self._frame(last.sample) * self.journey(first, last.step)

    def journey(self, start: Place, last: int) -> acb_mat:
        """From a point to the centre of a step."""
        first, sample = start
        matrix = self._journeys.get((sample, last))
        if matrix is None:
            matrix = sample.inverse(self._frame(sample)) if first == last else self.journey(start, first)
            while first != last:
                # The longest aligned block that fits: a product of n steps is then only log n deep.
                length = 1 << abs(last - first).bit_length() - 1
                length = min(length, first & -first or length)
                stop = first + length if last > first else first - length
                matrix, first = self._block(first, stop) * matrix, stop
            self._journeys[sample, last] = matrix
        return matrix

    def _frame(self, sample: Sample) -> acb_mat:
        """From the centre of a step to a point of it."""
        matrix = self._frames.get(sample)
        if matrix is None:
            matrix = self._frames[sample] = sample.matrix(self._powers)
        return matrix

    def _block(self, first: int, last: int) -> acb_mat:
        """From the centre of one step to the centre of another."""
        matrix = self._blocks.get((first, last))
        if matrix is None:
            if abs(last - first) == 1:
                tick()
                near, far = (
                    self.mesh.steps[first].ends[last > first],
                    self.mesh.steps[last].ends[last < first],
                )
                matrix = far.inverse(self._frame(far)) * self._frame(near)
            else:
                middle = (first + last) // 2
                matrix = self._block(middle, last) * self._block(first, middle)
            self._blocks[first, last] = matrix
        return matrix
