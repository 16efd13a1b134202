"""What a model's ends mean for a price: their class, explosion, and the rate at absorption."""

from __future__ import annotations

import sympy as sp

from specfin.models.base import Model
from specfin.models.feller import REACHED, SIDES, Coefficients, feller_class, last_rate, written
from specfin.numbers import decide
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Exact
from specfin.symbolic.branches import between, joint_branches
from specfin.symbolic.ranges import singular_point
from specfin.symbolic.symbols import x

_SCANNED = 2**12  # how far towards an end the coefficients are searched for a fault


def end_class(model: Model, side: int, killing: bool = True) -> str | None:
    """The class of the left (-1) or right (+1) end, or None if none is proved.

    With `killing` it is the class of the equation G u = s u, and without it that of the paths.
    """
    coefficients = Coefficients.of(model)
    return feller_class(coefficients if killing else coefficients._replace(rate=sp.S.Zero), side)


def known_class(model: Model, side: int) -> str | None:
    """An end's kind, or the class that can be proved for an unclassed one."""
    kind = getattr(model.family, SIDES[side]).kind
    return end_class(model, side) if kind == "unclassed" else kind


def proved_class(model: Model, side: int, need: str) -> str:
    """The same, where what `need` names cannot do without it."""
    if (found := known_class(model, side)) is None:
        raise InputError(f"{need} needs the class of the {SIDES[side]} end, and none is proved", "model")
    return found


def may_absorb(model: Model, side: int) -> bool:
    """Whether an end is not proved to be out of reach, or to reflect."""
    return known_class(model, side) not in ("natural", "entrance", "reflecting")


def proved_stops(model: Model, need: str) -> list[Exact]:
    """The ends at which the state can come to stay, where it is proved that there is no other."""
    for side, name in SIDES.items():
        if decide.is_finite(getattr(model.family, name).point):
            proved_class(model, side, need)
    return model.capabilities.stops


def require_conservative(
    model: Model, lower: Exact | None, upper: Exact | None, killing: bool = False
) -> None:
    """Refuse a model that reaches infinity in a finite time, on a side that has no barrier.

    With `killing`, paths do not count if the rate discounts them to nothing on the way there.
    """
    family = model.family
    for side, barrier, end in ((-1, lower, family.left), (1, upper, family.right)):
        if barrier is None and decide.is_infinite(end.point) and end_class(model, side, False) in REACHED:
            if killing and end_class(model, side) == "natural":
                continue
            low, high = (
                family.left.point if lower is None else lower,
                family.right.point if upper is None else upper,
            )
            require_regular(model, low, high)  # the end may lie outside the state space that was meant
            raise InputError(
                f"the model explodes: it can reach {written(end.point)} in a finite time. "
                f"Give a barrier on that side, or a finite {SIDES[side]}",
                "model",
            )


def require_regular(model: Model, low: Exact, high: Exact) -> None:
    """Refuse coefficients that fail inside an interval. The cause is as a rule a missing `left`."""
    drift, vol, rate, *ends = Coefficients.of(model)
    inside = between(low, high)
    span = [short_of(point, inside, _SCANNED) if point in ends else point for point in (low, high)]
    for name, formula, fault in (
        ("vol", 1 / vol, "vanishes, or is singular or not real,"),
        ("drift", drift, "is singular or not real"),
        (model._killing_term, rate, "is singular or not real"),
    ):
        for start, stop, (piece,) in joint_branches(((name, formula),), *span):
            if (point := singular_point(piece, start, stop)) is not None:
                raise InputError(
                    f"{name} {fault} at or near x = {point}, inside the state space "
                    f"({', '.join(map(written, ends))}): give its ends as left and right, such as left=0",
                    "left",
                ) from None


def short_of(end: Exact, inside: Exact, ratio: int | sp.Expr) -> Exact:
    """A point that is so many times nearer to a finite end than `inside` is, or further towards infinity."""
    if decide.is_finite(end):
        return end + (inside - end) / ratio
    return decide.compare(end, 0) * (abs(inside) + 1) * ratio


def own_rates(model: Model) -> list[Exact]:
    """The killing rates of those ends at which it jumps, once they have absorbed the process."""
    return [end.rate for end in (model.family.left, model.family.right) if end.rate is not None]


def has_flat_rate(model: Model) -> bool:
    """Whether the rate is the same in every state, an end included."""
    return not (model.substitute(model.family.killing).has(x) or own_rates(model))


def rate_at_end(model: Model, side: int) -> Exact:
    """The killing rate of a process that an end has absorbed, which may be oo."""
    if (own := getattr(model.family, SIDES[side]).rate) is not None:
        return own
    if (found := last_rate(Coefficients.of(model), side)) is None or found == -sp.oo:
        name, end = model._killing_term, Coefficients.of(model).point(side)
        raise InputError(
            f"{name} must have a limit above -inf at {shorten(end)}, where the process stops", name
        )
    return found
