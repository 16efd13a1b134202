"""Transfer matrices between points, from steps that all values of s share."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cached_property

from flint import acb, arb, ctx

from specfin.numbers import decide
from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import log2, sharp
from specfin.taylor.batch import Demand, current_batch
from specfin.taylor.equation import Disc, Equation
from specfin.taylor.flow import Flow
from specfin.taylor.mesh import Mesh, first_disc

_KEPT_MESHES = 4
_LAVISH = 8  # a contour asks for at least so many bits more than it needs
_BATCH_BITS = 100  # with fewer, none would be left for its far nodes
_TINY_DISCS_FROM = 200  # bits
_REMOTE_BITS = 12  # of |s| over the free radius: a disc round 0 is then dear at any precision
_BITS_PER_TINY_DISC = 60  # a disc round 0 costs about as much as bits/60 tiny ones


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
        return _quickest(about_zero, size) or self._build(
            Disc.about(arb(0), max(log2(size), self._free_radius))
        )

    def at(self, s: arb | acb) -> Flow:
        return self.ready(s) or Flow(
            self._build_for_batch(s) or self._build_near(s) or self.prepare(3 * s), s
        )

    def ready(self, s: arb | acb) -> Flow | None:
        """The flow at s, if it needs no new steps."""
        mesh = _quickest(self._meshes, s)
        return None if mesh is None else Flow(mesh, s)

    def share(self, start: Exact, stop: Exact) -> float:
        """About that of the steps which lies between two points."""
        if not self._meshes:
            return 1
        mesh = self._meshes[0]
        return (mesh.index(stop) - mesh.index(start) + 1) / len(mesh.steps)

    def _build_for_batch(self, s: arb | acb) -> Mesh | None:
        """Steps for all the nodes of a contour. They are precise in a small disc only, and so are short."""
        batch = current_batch()
        if batch is None or not 0 < float(s.abs_upper()) <= batch.largest < math.inf:
            return None
        # On the way to a point inside a step some bits cancel, but none on the way to a knot.
        bits = ctx.prec - (_LAVISH + ctx.prec // 32 if batch.points else _LAVISH // 2)
        with precision(max(bits, _BATCH_BITS)):
            demands = batch.onward(float(s.abs_upper()))
            return self._build(first_disc(demands, ctx.prec), demands, batch.points)

    def _build_near(self, s: arb | acb) -> Mesh | None:
        """Steps for a tiny disc round a nearly real s, as in refining a root: their polynomials are short.

        Once the tiny discs have cost as much as one disc round 0, there are no more of them.
        """
        radius = max(log2(s), self._free_radius) - ctx.prec // 4
        is_dear = ctx.prec >= _TINY_DISCS_FROM or log2(s) > self._free_radius + _REMOTE_BITS
        if not (is_dear and log2(s - s.real.mid()) < radius - 2):
            return None
        self._tiny_work += ctx.prec**3
        if self._tiny_work > ctx.prec**4 / _BITS_PER_TINY_DISC:
            return None
        with precision(ctx.prec // 4 + 4):
            centre = (+s.real).mid()
        return self._build(Disc.about(centre, radius))

    def _build(self, disc: Disc, demands: Sequence[Demand] = (), knots: Collection[Exact] = ()) -> Mesh:
        bits = ctx.prec + 8 + ctx.prec // 32
        mesh = Mesh(
            self.equation, self.lower, self.upper, disc, bits, demands=demands, knots=knots, may_be_stiff=True
        )
        alike = [old for old in self._meshes if (old.disc.centre == 0) == (disc.centre == 0)]
        self._meshes = [mesh, *(old for old in self._meshes if old not in alike[_KEPT_MESHES - 1 :])]
        return mesh

    @cached_property
    def _free_radius(self) -> float:
        """About log2 of the |s| that adds a few e-folds to the whole interval, and so next to no work."""
        with precision(64):
            width = sharp(lambda: ball(self.upper - self.lower))
            vols = [
                acb(piece.value(piece.vol, acb((ball(start) * (4 - i) + ball(stop) * i) / 4)))
                for start, stop, piece in self.equation.pieces(self.lower, self.upper)
                for i in range(5)
            ]
            least = 2 * min(log2(2 * vol / width) for vol in vols)
        return least if math.isfinite(least) else 0

    def scale(self, start: Exact, end: Exact) -> arb:
        """exp(-int 2 drift / vol^2) from `start` to `end`: by Abel's formula, a ratio of Wronskians."""
        if decide.less(end, start):
            return 1 / self.scale(end, start)
        least = ctx.prec - ctx.prec // 512  # a batch's mesh may fall so far short
        precise = (mesh for mesh in self._meshes if mesh.bits >= least)
        mesh, ratio = min(precise, key=_work, default=None) or self.at(arb(0)).mesh, arb(1)
        for step in mesh.steps[mesh.index(start) : mesh.index(end) + 1]:
            tick()
            first, last = decide.greatest(start, step.left), decide.least(end, step.right)
            ratio *= step.at(last).wronskian / step.at(first).wronskian
        return ratio


def _quickest(meshes: list[Mesh], s: arb | acb) -> Mesh | None:
    serving = [mesh for mesh in meshes if mesh.serves(s)]
    return min(serving, key=_work) if serving else None


def _work(mesh: Mesh) -> int:
    return mesh.bits * len(mesh.steps)
