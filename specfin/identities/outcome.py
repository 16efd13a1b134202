"""What `check` returns, and how a verdict is shown."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import Any, Literal

from specfin.numbers.result import Result

_COLOURS = {"refuted": "#c62828", "undecided": "#b26a00", "does not apply": "#757575"}


@dataclass(frozen=True, repr=False)
class Check:
    """The `verdict` on an identity, and the `reason` for it. It is true if proved, or if it holds.

    `point` is where it was refuted or left undecided, and `lhs` and `rhs` are the sides there. `residual`
    bounds |lhs - rhs| over the size of the terms: at that point, or else at the worst of the `samples` points
    that held. `certified` is false if a side's error was only estimated.
    """

    verdict: Literal["proved", "holds", "refuted", "undecided"]
    reason: str
    digits: int
    certified: bool = True
    samples: int = 0
    residual: float | None = None
    lhs: Result | None = None
    rhs: Result | None = None
    _names: tuple[Any, ...] = ()
    _point: tuple[Any, ...] | None = None
    _skipped: tuple[tuple[Any, ...], ...] = ()

    @property
    def ok(self) -> bool:
        return self.verdict in ("proved", "holds")

    @property
    def point(self) -> dict[Any, Any] | None:
        return None if self._point is None else dict(zip(self._names, self._point, strict=True))

    @property
    def skipped(self) -> list[dict[Any, Any]]:
        """The singular points, where a side has no value."""
        return [dict(zip(self._names, point, strict=True)) for point in self._skipped]

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return f"{headline(self.verdict, self.certified)}: {self.reason}"

    def __repr__(self) -> str:
        return f"<Check {self}>"

    def _repr_html_(self) -> str:
        return f"{in_colour(self.verdict, self.certified)}: {html.escape(self.reason)}"


def headline(verdict: str, certified: bool) -> str:
    return verdict if certified else f"{verdict} (estimated)"


def in_colour(verdict: str, certified: bool) -> str:
    return f"<b style='color:{_COLOURS.get(verdict, '#2e7d32')}'>{headline(verdict, certified)}</b>"
