"""A model on a mesh: its panels, and how they join."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from operator import mul

from flint import arb

from specfin.numbers.exact import ball
from specfin.pricing.dated.end_panel import EndPanel
from specfin.pricing.dated.panel import Panel
from specfin.pricing.dated.ruin import Ruin
from specfin.pricing.dated.value import Cell


@dataclass(frozen=True)
class Operator:
    """A model on a mesh. Without its constant rate, `level`, its spectrum and all poles lie below `top` >= 0.

    `ends` has the cell at each singular end. Any other edge absorbs, unless it is in `reflecting`.
    """

    cells: list[Cell]
    panels: list[Panel]
    ends: dict[int, tuple[Cell, EndPanel]]
    reflecting: tuple[int, ...]
    level: arb
    unit: arb
    top: arb
    ruin: Ruin | None = None  # from the left edge, if a payment there needs it

    @cached_property
    def fluxes(self) -> list[tuple[arb, arb]]:
        """At each edge of each cell, du/dx times this is du/dt over the cell's own scale density."""
        pairs = zip(self.cells, self.panels, strict=True)
        return [(cell.half / panel.scale(-1), cell.half / panel.scale(1)) for cell, panel in pairs]

    @cached_property
    def measures(self) -> list[arb]:
        """What turns each panel's speed measure into one common measure."""
        return list(accumulate((a[1] / b[0] for a, b in pairwise(self.fluxes)), mul, initial=arb(1)))

    def end_measure(self, side: int) -> arb:
        """What turns the speed measure at a singular end into that of the panel beside it."""
        cell, panel = self.ends[side]
        return self.fluxes[-(side > 0)][side > 0] * panel.scale(1) * ball(cell.power) / abs(cell.half)

    def between(self, first: int, last: int) -> Operator:
        """With barriers in place of all but these cells."""
        kept = [side for side, is_kept in ((-1, first == 0), (1, last == len(self.cells) - 1)) if is_kept]
        return replace(
            self,
            cells=self.cells[first : last + 1],
            panels=self.panels[first : last + 1],
            ends={side: end for side, end in self.ends.items() if side in kept},
            reflecting=tuple(side for side in self.reflecting if side in kept),
        )
