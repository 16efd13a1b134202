"""The bottom of a glued model's spectrum, from those of its layers. See docs/bounds/layers.md."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from flint import acb, arb, ctx

from specfin.numbers.exact import Exact, ball
from specfin.numbers.loop import escalate
from specfin.solutions.domain import Domain
from specfin.solutions.glued import Glued


def fenced_bottom(model: Glued, slack: float, bounds: Sequence[Callable[[Domain], arb]]) -> arb:
    """A lower bound for the spectrum with a barrier at each level.

    Each of `bounds` gives one for a plain domain, and is tried if those before lose more than `slack`.
    """
    plain = Domain(model.plain)
    floor, layers = (
        plain.evaluate(plain.family.bottom),
        sorted(model.layers, key=lambda layer: float(layer.rate)),
    )
    least = (floor + ball(layers[-1].rate)).lower()  # the glued spectrum starts no higher
    for start, stop, rate in layers:
        lower, upper = (None if plain.own_end(point) else point for point in (start, stop))
        found = floor + ball(rate)
        for bound in bounds:
            if not found > least - slack:
                found = bound(Domain(model.plain, lower, upper)) + ball(rate)
        least = min(least, found.lower())
    return least


def is_clear(model: Glued, level: Exact) -> bool:
    """Whether it is proved that no spectrum lies below a level, which is below that of each layer."""
    levels, most = [layer.stop for layer in model.layers[:-1]], 8 * ctx.prec

    def margins() -> list[arb]:
        system = Domain(model).solutions.at(acb(-ball(level)))
        rising, falling = (u(levels[-1], 1) / u(levels[-1]) for u in (system.left, system.right))
        signs = [(system.left(point) / system.left(levels[0])).real for point in levels[1:]]
        return [(rising - falling).real, *signs]

    def lacks(found: list[arb]) -> float:
        is_open = not all(margin > 0 for margin in found) and not any(margin < 0 for margin in found)
        return math.inf if is_open and ctx.prec < most else 0

    return all(margin > 0 for margin in escalate(margins, lacks, ctx.prec))
