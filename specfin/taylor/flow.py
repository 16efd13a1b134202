"""The solutions along a mesh at one s, or at many together."""

from __future__ import annotations

import math
from typing import Any

from flint import acb, acb_mat, arb, ctx

from specfin.numbers.context import precision, tick
from specfin.numbers.exact import Exact
from specfin.numbers.many import Many
from specfin.taylor.mesh import Mesh, Place, Step
from specfin.taylor.samples import ManyPowers, Powers, Sample
from specfin.taylor.series import expected_degree

# Two rows, for values and slopes. With a source they have a third column, and (0, 0, 1) is understood below.
Matrix = list[list[Any]]

_GUARD_BITS = 12
_ROUNDED = 4  # a ball within this many bits of the working precision is as good as a point
_IDENTITIES = {2: acb_mat([[1, 0], [0, 1]]), 3: acb_mat([[1, 0, 0], [0, 1, 0], [0, 0, 1]])}


class Flow:
    """The transfer matrices at one s. For `Many` values of s, their entries are `Many` too."""

    def __init__(self, mesh: Mesh, s: arb | acb | Many) -> None:
        self.mesh, (centre, radius), bits = mesh, mesh.disc, ctx.prec
        if isinstance(s, Many):
            # The first node wants the most bits. A contour's disc is round 0, so nothing cancels in z.
            self.bits = bits + _guard(mesh, abs(s.items[0] - centre) / radius)
            with precision(self.bits):
                self.powers: Powers | ManyPowers = ManyPowers((s - centre) / radius, _coefficients(mesh))
        else:
            with precision(mesh.working_bits):
                z = ((s.real if s.imag.is_zero() else s) - centre) / radius
                self.powers = Powers(z, wide=s.rel_accuracy_bits() < bits - _ROUNDED)
            self.bits = bits + _guard(mesh, self.powers.size)
        self._rows: dict[tuple[Sample, int], list[Any]] = {}
        self._journeys: dict[tuple[Sample, int], Matrix] = {}
        self._vanishing: dict[tuple[bool, int], Matrix] = {}
        self._crosses, self._crossings = mesh.crosses and isinstance(s, Many), dict[bool, Matrix]()
        self._blocks: dict[tuple[int, int], Matrix] = {}

    def transfer(self, start: Exact, end: Exact) -> acb_mat:
        """At one s, the matrix that takes (u, u') at `start` to (u, u') at `end`, in either direction.

        With a source f it is 3 by 3 and acts on (u, u', 1). Its last column then holds P(end) and P'(end),
        where (s - G) P = f and P(start) = P'(start) = 0. With the speed density m = 2 / (vol^2 scale), any
        solution u of G u = s u has int f u m from `start` to `end` = ((P u' - P' u) / scale)(end).
        """
        first, last = self.mesh.place(start), self.mesh.place(end)
        if first is last:
            return _IDENTITIES[first.sample.size]
        rows = self.between(first, last)
        return acb_mat(rows if first.sample.size == 2 else [*rows, [0, 0, 1]])

    def between(self, first: Place, last: Place) -> Matrix:
        """The first two rows of that matrix, for `Many` values of s too."""
        with precision(self.bits):
            return times(self._fundamental_matrix(last.sample), self.journey(first, last.step))

    def vanishing(self, upwards: bool, end: Place, order: int) -> Any:
        """The value or slope at `end` of the solution that leaves the mesh's lower or upper end as (0, 1)."""
        first = 0 if upwards else len(self.mesh.steps) - 1
        step = self.mesh.steps[first]
        start, finish = step.ends if upwards else step.ends[::-1]
        if end.sample is start:
            return acb(order)
        with precision(self.bits):
            if self._crosses and end.sample is finish:
                return self._crossed(step, upwards)[order][0]
            column = self._vanishing.get((upwards, end.step))
            if column is None:
                if self._crosses and end.step != first:
                    first += 1 if upwards else -1
                    column = times(
                        self._inverse(self.mesh.steps[first].ends[not upwards]), self._crossed(step, upwards)
                    )
                else:
                    (u, v, *_), factor = self._row(start, 0), self._reciprocal(start)
                    column = [[v * -factor], [u * factor]]
                column = self._vanishing[upwards, end.step] = self._carried(column, first, end.step)
            u, v, *_ = self._row(end.sample, order)
            value = u * column[0][0] + v * column[1][0]
        return acb(value) if self.powers.real else value

    def _crossed(self, step: Step, upwards: bool) -> Matrix:
        if upwards not in self._crossings:
            assert isinstance(self.powers, ManyPowers)
            self._crossings[upwards] = [[entry] for entry in step.crossing(upwards).at(self.powers)]
        return self._crossings[upwards]

    def journey(self, start: Place, last: int) -> Matrix:
        """From a point to the centre of a step."""
        first, sample = start
        matrix = self._journeys.get((sample, last))
        if matrix is None:
            matrix = self._inverse(sample) if first == last else self.journey(start, first)
            matrix = self._journeys[sample, last] = self._carried(matrix, first, last)
        return matrix

    def _carried(self, matrix: Matrix, first: int, last: int) -> Matrix:
        """Columns at the centre of one step, carried to that of another."""
        while first != last:
            # The longest aligned block that fits: a product of n steps is then only log n deep.
            length = 1 << abs(last - first).bit_length() - 1
            length = min(length, first & -first or length)
            stop = first + length if last > first else first - length
            matrix, first = times(self._block(first, stop), matrix), stop
        return matrix

    def _block(self, first: int, last: int) -> Matrix:
        """From the centre of one step to the centre of another."""
        matrix = self._blocks.get((first, last))
        if matrix is None:
            if abs(last - first) == 1:
                tick()
                near, far = (
                    self.mesh.steps[first].ends[last > first],
                    self.mesh.steps[last].ends[last < first],
                )
                matrix = times(self._inverse(far), self._fundamental_matrix(near))
            else:
                middle = (first + last) // 2
                matrix = times(self._block(middle, last), self._block(first, middle))
            self._blocks[first, last] = matrix
        return matrix

    def _fundamental_matrix(self, sample: Sample) -> Matrix:
        """From the centre of a step to a point of it."""
        return [self._row(sample, 0), self._row(sample, 1)]

    def _inverse(self, sample: Sample) -> Matrix:
        (a, b, *p), (c, d, *q) = self._fundamental_matrix(sample)
        minus = -(plus := self._reciprocal(sample))
        rows = [[d * plus, b * minus], [c * minus, a * plus]]
        return [[u, v, -(u * p[0] + v * q[0])] for u, v in rows] if p else rows

    def _reciprocal(self, sample: Sample) -> Any:
        """One over the Wronskian."""
        if not sample.is_stiff:
            return sample.reciprocal
        (a, b, *_), (c, d, *_) = self._fundamental_matrix(sample)
        return 1 / (a * d - b * c)

    def _row(self, sample: Sample, order: int) -> list[Any]:
        row = self._rows.get((sample, order))
        if row is None:
            row = self._rows[sample, order] = sample.row(order, self.powers)
        return row


def _coefficients(mesh: Mesh) -> int:
    """About how many a node evaluates: eight polynomials for a step, or two longer ones to cross it."""
    return expected_degree(mesh.rate, mesh.bits) * max(8 * len(mesh.steps) - 11 * mesh.crosses, 3)


def _guard(mesh: Mesh, size: arb) -> int:
    """At |z| = size, a polynomial's terms may be exp(rate sqrt|z|) times its value."""
    return _GUARD_BITS + math.ceil(2 * mesh.rate * math.sqrt(float(size)))


def times(left: Matrix, right: Matrix) -> Matrix:
    (a, b, *p), (c, d, *q) = left
    columns = list(zip(*right, strict=True))
    rows = [[a * u + b * v for u, v in columns], [c * u + d * v for u, v in columns]]
    if p and len(columns) == 3:  # a single column is a solution without the source
        rows[0][2] += p[0]
        rows[1][2] += q[0]
    return rows
