"""What commands print: results on standard output, and messages and progress on standard error."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from specfin.numbers.context import observing
from specfin.numbers.result import Result

QUIET_SECONDS = 0.5
REDRAW_SECONDS = 0.1


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def printable(text: str) -> str:
    """One line. Text from a file may hold control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, default=result_fields))


def result_fields(result: Result) -> dict[str, Any]:
    return {"value": result.value, "radius": result.radius, "certified": result.certified}


def print_columns(rows: Sequence[Sequence[str]], indent: str = "") -> None:
    """Aligned columns that never wrap or cut a number."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(indent + "  ".join(map(str.ljust, row, widths)).rstrip())


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@contextmanager
def progress(only: str | None = None, *, hidden: bool = False) -> Iterator[None]:
    """Show the work inside, or `only` one stage of it, as a bar: on a terminal, once it has taken a while."""
    if hidden or not sys.stderr.isatty():
        yield
        return
    bar = _Bar(only)
    try:
        with observing(bar.update):
            yield
    finally:
        bar.close()


class _Bar:
    """It has no thread of its own, so worker processes can be forked while it shows."""

    def __init__(self, only: str | None) -> None:
        self.only, self.due = only, time.monotonic() + QUIET_SECONDS
        self.display: Any = None

    def update(self, stage: str, done: int, total: int) -> None:
        if self.only not in (None, stage) or time.monotonic() < self.due:
            return
        if self.display is None:
            self._open()
        self.display.update(self.task, description=stage, completed=done, total=total or None, refresh=True)
        self.due = time.monotonic() + REDRAW_SECONDS

    def close(self) -> None:
        if self.display is not None:
            self.display.stop()

    def _open(self) -> None:
        from rich import progress as bars
        from rich.console import Console

        # One stage has one rate, so only then can the time left be told.
        clock = [bars.TimeRemainingColumn()] if self.only else []
        self.display = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            *clock,
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self.task = self.display.add_task("")
        self.display.start()
