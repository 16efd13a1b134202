"""The real part of a sum of solutions at many s, as one polynomial on each step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from flint import acb, acb_mat, arb, arb_poly

from specfin.numbers.context import tick
from specfin.numbers.exact import Exact
from specfin.spectral.taylor.mesh import Mesh
from specfin.spectral.taylor.series import UNIT
from specfin.spectral.taylor.solver import Flow


class Bundle:
    """The flows from `start` at some s, all in the disc of a mesh without a source."""

    def __init__(self, mesh: Mesh, nodes: Sequence[acb], start: Exact) -> None:
        self.mesh, self._start, self._flows = mesh, mesh.place(start), [Flow(mesh, s) for s in nodes]
        self._points = [(s - mesh.disc.centre) / mesh.disc.radius for s in nodes]
        self.locate, self._powers = cache(self._locate), cache(self._make_powers)

    def polynomial(self, index: int, data: Sequence[acb_mat]) -> tuple[arb_poly, arb_poly]:
        """In t, the value and the slope on a step of Re Σ u, for the columns (u, u') at `start`."""
        tick()
        series = self.mesh.steps[index].series
        centres = [flow.journey(self._start, index) * u for flow, u in zip(self._flows, data, strict=True)]
        entries = [entry for centre in centres for entry in centre.entries()]
        moments = (self._powers(series.degree) * acb_mat(len(data), 2, entries)).entries()
        total = series.combination([moment.real for moment in moments])
        error = UNIT * sum(map(abs, entries)) * series.slope_error
        return total + error / series.local.rate, total.derivative() + error

    def _locate(self, point: Exact) -> tuple[int, arb, arb]:
        """The step that holds a point, its t there, and dt/dx."""
        index = self.mesh.index(point)
        return index, *self.mesh.steps[index].coordinate(point)

    def _make_powers(self, count: int) -> acb_mat:
        rows = [[acb(1)] * len(self._points)]
        while len(rows) < count:
            rows.append([power * z for power, z in zip(rows[-1], self._points, strict=True)])
        return acb_mat(rows)


class Superposition:
    """Re Σ u, for one solution u at each s of a bundle. `data` holds their values and slopes at its start."""

    def __init__(self, bundle: Bundle, data: Sequence[tuple[acb, acb]]) -> None:
        self._bundle, self._data = bundle, [acb_mat(2, 1, pair) for pair in data]
        self._steps: dict[int, tuple[arb_poly, arb_poly]] = {}

    def __call__(self, point: Exact, order: int = 0) -> arb:
        index, t, stretch = self._bundle.locate(point)
        if index not in self._steps:
            self._steps[index] = self._bundle.polynomial(index, self._data)
        value, slope = self._steps[index]
        return slope(t) * stretch if order else value(t)
