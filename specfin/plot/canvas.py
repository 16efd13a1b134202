"""What all figures share: their axes, their grids of inputs, and the accuracy that a picture needs."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any, TypeAlias

from flint import arb

from specfin.models.base import Model
from specfin.numbers import decide
from specfin.numbers.errors import InputError, optional, shorten
from specfin.numbers.exact import Exact, Number, exact
from specfin.numbers.loop import GUARD_BITS, bits_for, escalate, log2
from specfin.numbers.text import written
from specfin.symbolic.symbols import x

Axes: TypeAlias = Any  # matplotlib's, which is imported only to draw

DIGITS = 4
MOST_POINTS = 10_000
_TITLE_WIDTH = 76  # characters


def require_matplotlib(ax: Axes) -> Any:
    """pyplot, and a check of `ax`. Figures ask for it before they start their work."""
    pyplot = optional("matplotlib.pyplot", "plot", "specfin.plot needs matplotlib")
    if not (ax is None or isinstance(ax, pyplot.Axes)):
        raise InputError(f"ax must be one matplotlib Axes, not {shorten(ax)}", "ax")
    return pyplot


def axes(ax: Axes, title: list[str], xlabel: str, ylabel: str, projection: str | None = None) -> Axes:
    """`ax`, or the axes of a new figure, with labels and the lines of a title.

    A user's own title stays. Axes that are drawn into twice keep the lines that both titles have.
    """
    if ax is None:
        figure = require_matplotlib(ax).figure(figsize=(6.4, 4.8 if projection else 4), layout="constrained")
        ax = figure.add_subplot(projection=projection)
        if projection is None:
            ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    lines = [textwrap.shorten(line, _TITLE_WIDTH, placeholder=" …") for line in title]
    if not ax.get_title():
        ax.set_title("\n".join(lines), fontsize="medium")
    elif ax.get_title() == ax.title.get_label():
        ax.title.set_text("\n".join(line for line in lines if line in ax.get_title().split("\n")) or lines[0])
    else:
        return ax
    ax.title.set_label(ax.get_title())  # by which it is known as ours
    return ax


def short(value: Any) -> str:
    """A term as one would type it: 0.05 or 1/12."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(short, value))}]"
    if not getattr(value, "is_number", False):
        return written(value)
    is_fraction = value.is_Rational and value.q < 1000 and 10**9 % value.q != 0
    return str(value) if is_fraction else f"{float(value):g}"


def terms(thing: Any) -> dict[str, Any]:
    """The terms of a model or a claim that are not at their defaults."""
    given = ((field, getattr(thing, field.name)) for field in fields(thing))
    return {field.name: value for field, value in given if value is not None and value != field.default}


def listing(**given: Any) -> list[str]:
    return [f"{name} {short(value)}" for name, value in given.items() if value is not None]


def caption(name: str, **given: Any) -> str:
    """A line of a title, such as `Call: strike 100, maturity 1`."""
    return ": ".join(filter(None, [name, ", ".join(listing(**given))]))


def described(thing: Any, **changed: Any) -> str:
    return caption(type(thing).__name__, **terms(thing) | changed)


def barriers(lower: Number, upper: Number, reflect: str | None) -> dict[str, Any]:
    """A user's barriers, as the terms of a caption."""
    given = {"lower": lower, "upper": upper}
    levels = {side: exact(level, side, infinite=True) for side, level in given.items() if level is not None}
    return levels | {"reflect": reflect}


def legend(ax: Axes, **options: Any) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, **options)
    return ax


def listed(given: Any, name: str) -> list[Any]:
    """One thing or many, as a list."""
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        return [given]
    found = [item for item, _ in zip(given, range(MOST_POINTS + 1), strict=False)]
    if not 0 < len(found) <= MOST_POINTS:
        raise InputError(f"{name} must have from 1 to {MOST_POINTS:,} entries", name)
    return found


def grid(given: Iterable[Number], name: str, *, without: Iterable[Any] = ()) -> list[Exact]:
    """The ascending points of an axis. It leaves out those in `without`, so it may start at an end."""
    points = decide.ascending({exact(point, name) for point in listed(given, name)} - set(without))
    if len(points) < 2:
        raise InputError(f"{name} must be a list of two numbers or more, not {shorten(given)}", name)
    return points


def ends(model: Model, only_open: bool = False) -> list[Any]:
    """The ends of the state space: both, or those that are no states."""
    return [end.point for end in (model.family.left, model.family.right) if end.is_open or not only_open]


def is_short_rate(model: Model) -> bool:
    return model.family.killing == x


def floats(numbers: Iterable[Any]) -> list[float]:
    return [float(number) for number in numbers]


def curve(compute: Callable[[], list[arb]]) -> list[float]:
    """Values that are proved to `DIGITS` digits of the largest. `compute` aims at the working precision."""
    bits = bits_for(DIGITS)

    def lacks(values: list[arb]) -> float:
        if not all(value.is_finite() for value in values):
            return math.inf
        if all(value.is_exact() for value in values):
            return 0
        if all(value.contains(0) for value in values):
            return math.inf
        return max(log2(value.rad()) for value in values) - max(map(log2, values)) + bits

    return floats(escalate(compute, lacks, bits + GUARD_BITS))
