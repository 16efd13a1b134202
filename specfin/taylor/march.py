"""A growing solution from step to step, as polynomials in t. See docs/bounds/lookbacks.md, Lemma X1."""

from __future__ import annotations

import cmath
import math
from functools import lru_cache
from itertools import accumulate, repeat
from operator import mul
from typing import NamedTuple

from flint import acb, acb_mat, acb_poly, arb, arb_mat, arb_poly, ctx

from specfin.numbers.balls import disc
from specfin.numbers.context import precision, tick
from specfin.numbers.error_terms import error_term
from specfin.numbers.loop import log2
from specfin.taylor.batch import current_batch
from specfin.taylor.mesh import Step, first_disc
from specfin.taylor.near import Near
from specfin.taylor.panel import Panel
from specfin.taylor.series import BOUND_BITS, UNIT, Expansion

_BLOCK = 12  # powers of t
_SPARE_BITS, _FINEST_BITS = 12, 32
_LEAST_BITS = 96  # of a table: with fewer, none would be left outside its disc


class Basis(NamedTuple):
    """A step's solutions at one z: a column of coefficients each, and the errors of its values and slopes."""

    terms: acb_mat
    errors: list[arb]  # of each one's values
    error: acb  # of any value or slope

    def near(self, weights: list[acb]) -> Near:
        polynomial = acb_poly((self.terms * acb_mat(len(weights), 1, weights)).entries())
        return Near(polynomial, sum(map(mul, map(abs, weights), self.errors), arb(0)).abs_upper())

    def ends(self, side: int) -> list[list[acb]]:
        """Values and slopes at t = -side, and then at t = side."""
        errors = acb_mat(4, count := self.terms.ncols(), [self.error] * (4 * count))
        return (_at_ends(side, self.terms.nrows()) * self.terms + errors).tolist()


@lru_cache(maxsize=128)
def _at_ends(side: int, size: int) -> acb_mat:
    return acb_mat([[n**k * t ** (n + k) for n in range(size)] for t in (-side, side) for k in (0, 1)])


class Table:
    """A step's coefficients in blocks of powers of t, so that a z pays for no more than it needs."""

    def __init__(self, series: Expansion, side: int) -> None:
        table, self.columns, self.side, self.source_size = (
            series.table,
            series.columns,
            side,
            series.source_size,
        )
        self.base, self._unit = series.base, acb(arb((1, -series.point)))
        self._growth, self._error = series.growth, series.slope_error
        rows, count, self._blocks = table.tolist(), self.columns, list[acb_mat]()
        firsts = range(0, len(rows), _BLOCK)
        for first in firsts:  # t^n comes with no power of z beyond the (n // 2)th
            width = count * (first + _BLOCK) // 2
            some = [row[n:width:count] for row in rows[first : first + _BLOCK] for n in range(count)]
            self._blocks.append(acb_mat(arb_mat(some)))
        with precision(BOUND_BITS):
            later = arb_mat([[n * (n >= first + _BLOCK) for n in range(len(rows))] for first in firsts])
            sums = (later * (table * (UNIT * self._unit.real))).tolist()
            columns = [[arb_poly(row[n::count]) for n in range(count)] for row in sums]
            self._tails = [[sum(each, arb_poly()), *each] for each in columns]  # in all slopes, and in each
        # The Wronskian does not depend on s, and at s = 0 the least cancels.
        (a, b, *_), (c, d, *_), (e, f, *_), (g, h, *_) = self.at(acb(0), -series.point).ends(side)
        self.reciprocal = 1 / (a * d - b * c).real
        self.determinant = (e * h - f * g).real * self.reciprocal

    def error(self, size: arb) -> arb:
        """That of the whole table at |z| = size."""
        if size <= 1:
            return self._error
        with precision(BOUND_BITS):
            return self._error * self._growth.at(size.max(1))

    def at(self, z: acb, allowed: float) -> Basis:
        """The terms that are left out come to no more than 2^allowed in a slope, and less in a value."""
        base, terms, powers = self.base(z), list[acb](), [self._unit]
        size, rests = base.abs_upper(), list[float]()
        for tails in self._tails:
            rests.append(log2(tails[0](size)))
            if not rests[-1] > allowed:
                break
        rounding = max(rests[-1], allowed - _FINEST_BITS) - _SPARE_BITS  # it is lost in what is left out
        for block, height in zip(self._blocks, [math.inf, *rests[:-1]], strict=False):
            powers += accumulate(repeat(base, block.ncols() - len(powers)), mul, initial=powers.pop())
            with precision(math.ceil(min(ctx.prec, height - rounding))):
                terms += (block * acb_mat(len(powers), 1, powers)).entries()
        kept, own = len(terms) // self.columns, self.error(z.abs_upper())
        left = [error_term("march.terms", tail(size)).abs_upper() for tail in tails[1:]]
        errors = [tail / kept + own for tail in left]  # in a slope, t^n weighs n >= kept times as much
        return Basis(acb_mat(kept, self.columns, terms), errors, disc(sum(left, own)))


class Passage:
    """Across a step, the solution u that enters with the value 1 and some `slope` in t.

    With a source, v enters with the value 0 and the slope `lead`. `left` is then its value at the exit, and
    `lead` becomes the slope there of v less the multiple of u that cancels this.
    """

    def __init__(self, table: Table, basis: Basis, slope: acb, lead: acb) -> None:
        (a, b, *p), (c, d, *q), (e, f, *r), (g, h, *t) = basis.ends(table.side)
        self._basis, over = basis, table.reciprocal

        def start(value: acb | int, rise: acb) -> list[acb]:
            return [(d * value - b * rise) * over, (a * rise - c * value) * over]

        self._rising = start(1, slope)
        self.growth = self._rising[0] * e + self._rising[1] * f
        # The slopes enter once each, so that balls see their errors fade.
        across, fade = (a * f - b * e) * over, table.determinant / self.growth
        self.slope, self.lead, self.left = ((a * h - b * g) * over - fade) / across, acb(0), acb(0)
        if p:
            size, (i, j) = table.source_size, start(-p[0], -q[0])
            value, rise = (i * e + j * f + r[0]) * size, (i * g + j * h + t[0]) * size
            self.left, self.lead = value + lead * across, rise - value * self.slope + lead * fade
            self._paid = [i * size - b * lead * over, j * size + a * lead * over, acb(size)]
            self._rising.append(acb(0))

    def rising(self) -> Near:
        return self._basis.near(self._rising)

    def paid(self, entry: acb) -> Near:
        """v + entry u."""
        return self._basis.near([v + entry * u for v, u in zip(self._paid, self._rising, strict=True)])


class Stride:
    """A step in the direction of the march. Its table is made for the first node that needs it."""

    def __init__(self, step: Step, side: int) -> None:
        self._step, self._side, mesh = step, side, step.mesh
        self.entry, last = (step.left, step.right)[::side]
        self.panel = Panel(step.form, step.centre, step.half, mesh.working_bits)
        self.into, self.out = (step.coordinate(point)[1] for point in (self.entry, last))  # dt/dx
        self._bits, self._disc = 0, mesh.disc
        with precision(mesh.working_bits):
            local = step.local(mesh.disc, BOUND_BITS)
        assert local is not None
        self._tilt, self._loss = side * float(local.b[0]) / 2, float(local.c[0])
        self._inertia = local.d[0] / mesh.disc.radius

    def folds(self, s: acb) -> tuple[float, float]:
        """About the e-folds in a half-step: of the growing solution, and of the quicker one."""
        root = cmath.sqrt(self._tilt**2 - self._loss + complex(s * self._inertia))
        return abs(root - self._tilt), max(abs(root - self._tilt), abs(root + self._tilt))

    def cross(self, s: acb, bits: int, slope: acb, lead: acb) -> Passage:
        """To about so many bits after the point, from slopes in x."""
        tick()
        size = s.abs_upper() / self._disc.radius
        if bits > self._bits or not (size <= 1 or log2(self._table.error(size)) <= -bits):
            self._expand(float(s.abs_upper()), max(_LEAST_BITS, bits + _SPARE_BITS))
        basis = self._table.at(s / self._disc.radius, -bits)
        return Passage(self._table, basis, slope / self.into, lead / self.into)

    def _expand(self, size: float, bits: int) -> None:
        """The far nodes of a contour need few bits, and so may lie outside the disc."""
        mesh, batch = self._step.mesh, current_batch()
        wanted = first_disc(batch.onward(size), bits) if batch and 0 < size <= batch.largest else mesh.disc
        with precision(mesh.working_bits):
            self._table = Table(self._step.expand(wanted, bits), self._side)
        self._bits, self._disc = bits, wanted
