"""What commands print: results on standard output, and messages and progress on standard error."""

from __future__ import annotations

import json
import os
import sys
import threading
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
        if only is None:
            bar.update("working", 0, 0)
        with observing(bar.update):
            yield
    finally:
        bar.close()


class _Bar:
    """Drawn by a thread, since one step of the work may be long.

    The thread starts with the first report, which in a batch comes after the workers are forked.
    """

    def __init__(self, only: str | None) -> None:
        self.only, self.process = only, os.getpid()
        self.state = only or "", 0, 0
        self.closed = threading.Event()
        self.thread = threading.Thread(target=self._draw, daemon=True)

    def update(self, stage: str, done: int, total: int) -> None:
        if self.only in (None, stage):
            self.state = stage, done, total
        if self.thread.ident is None and os.getpid() == self.process:
            self.thread.start()

    def close(self) -> None:
        self.closed.set()
        if self.thread.is_alive():
            self.thread.join()

    def _draw(self) -> None:
        if self.closed.wait(QUIET_SECONDS):
            return
        from rich import progress as bars
        from rich.console import Console

        columns = [bars.TextColumn("{task.description}"), bars.BarColumn(), bars.MofNCompleteColumn()]
        # One stage has one rate, so only then can the time left be told.
        clock = bars.TimeRemainingColumn() if self.only else bars.TimeElapsedColumn()
        settings: dict[str, Any] = {"auto_refresh": False, "redirect_stdout": False, "redirect_stderr": False}
        with bars.Progress(
            *columns, clock, console=Console(stderr=True), transient=True, **settings
        ) as display:
            task = display.add_task("", total=None, visible=False)
            while not self.closed.wait(REDRAW_SECONDS):
                stage, done, total = self.state
                display.update(task, description=stage, completed=done, total=total or None, visible=True)
                display.refresh()
