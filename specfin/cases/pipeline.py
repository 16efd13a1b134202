"""From a table, through the workers and the journal, to an output file."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

from specfin.cases.executors import Inline, Processes, cores
from specfin.cases.flat import word
from specfin.cases.journal import journal_path, open_journal
from specfin.cases.scheduler import Scheduler
from specfin.cases.table import Row, Table, open_table
from specfin.cases.work import Outcome, Request
from specfin.cases.writers import Cells, writer_for
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Number, whole
from specfin.numbers.loop import job
from specfin.pricing import methods

RESULT_COLUMNS = ("value", "radius", "certified", "method", "error")
MAX_JOBS = 4_096


@dataclass(frozen=True)
class Run:
    """The rows of a table with their outcomes, in order, and the way to write each one out."""

    outcomes: Iterator[tuple[Row, Outcome]]
    write: Callable[[Row, Outcome, Cells], None]
    scheduler: Scheduler


@contextmanager
def running(
    table: Table,
    output: str | os.PathLike[str] | TextIO | None,
    *,
    extra_columns: Sequence[str] = (),
    format: str | None,
    digits: Number,
    method: str,
    budget: Number | None,
    jobs: Number | None,
    executor: Executor | None,
    least_digits: int = 0,
) -> Iterator[Run]:
    """Check the options, open the output and its journal, and start the workers."""
    with job(digits, budget) as digits:
        methods.check_method(method)
    workers = min(cores() if jobs is None else whole(jobs, "jobs", 1, MAX_JOBS), table.length)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures.Executor", "executor")
    path = Path(output) if isinstance(output, str | os.PathLike) else None
    if path is None and output is not None and not _takes_text(output):
        raise InputError(f"output must be a path or a text stream, not {shorten(output)}", "output")
    if path is not None and path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder, so name a file in it", "output")
    make_writer = writer_for(format, path)
    added = [*RESULT_COLUMNS[:-1], *extra_columns, RESULT_COLUMNS[-1]]
    titles = _titles(table, added, keep_results=bool(extra_columns))
    chooser = None if _is_output(table) else next((c for c in table.own if c.lower() == "method"), None)

    def request(row: Row) -> Request:
        own_digits, own_method = row.case.get("digits", str(digits)), word(row.cells.get(chooser or "", ""))
        if own_digits.isdecimal() and len(own_digits) < 6 and 0 < int(own_digits) < least_digits:
            own_digits = str(least_digits)
        return Request(
            {**row.case, "digits": own_digits}, own_method if own_method in methods.NAMES else method, budget
        )

    with ExitStack() as stack:
        journal, file = None, output
        if path is not None:
            _protect_inputs(table, path)
            if path.is_file() or not path.exists():  # not a device or a pipe
                journal = stack.enter_context(open_journal(path))
            file = stack.enter_context(_writing(path))
        elif output is not None:
            _protect_from_stream(table, output)
        writer = file and make_writer(file, [*titles.values(), *added])  # type: ignore[arg-type]
        if executor is None:
            executor = stack.enter_context(Inline() if workers == 1 else Processes(workers))
        scheduler = Scheduler(executor, workers, journal, table.length)
        priced = stack.enter_context(closing(scheduler.run((row, request(row)) for row in table)))

        def write(row: Row, outcome: Outcome, extra: Cells) -> None:
            if writer:
                cells = {titles[name]: cell for name, cell in row.cells.items() if name in titles}
                writer.write(cells | {name: getattr(outcome, name) for name in RESULT_COLUMNS} | dict(extra))
                writer.file.flush()

        yield Run(((row, _located(table, row, outcome)) for row, outcome in priced), write, scheduler)
        if writer:
            writer.finish()


def _takes_text(stream: object) -> bool:
    return hasattr(stream, "write") and not isinstance(stream, io.RawIOBase | io.BufferedIOBase)


def _located(table: Table, row: Row, outcome: Outcome) -> Outcome:
    if outcome.error is None:
        return outcome
    return replace(outcome, error=table.locate(row, outcome.error, outcome.term))


def _is_output(table: Table) -> bool:
    return set(RESULT_COLUMNS) <= set(table.columns)


def _titles(table: Table, added: Sequence[str], *, keep_results: bool) -> dict[str, str]:
    """Each input column's title in the output. The results of an earlier run give way to the new ones."""
    stale = RESULT_COLUMNS if _is_output(table) and not keep_results else ()
    titles: dict[str, str] = {}
    for name in table.columns:
        title = name
        while title.lower() in added or (title != name and title in (*table.columns, *titles.values())):
            title = f"input_{title}"
        if name not in stale:
            titles[name] = title
    return titles


def _protect_inputs(table: Table, output: Path) -> None:
    if not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}", "output")
    for path in (output, journal_path(output)):
        if path.exists() and table.is_stored_in(path.stat()):
            raise InputError(
                f"{path} is the input, which is never overwritten: choose another output", "output"
            )
    if output.is_file() and not journal_path(output).exists() and _holds_unpriced_cases(output):
        raise InputError(
            f"{output} holds cases and no prices, so it is an input: choose another output", "output"
        )


def _holds_unpriced_cases(path: Path) -> bool:
    with suppress(InputError), open_table(path) as table:
        return {"model", "claim"} <= set(table.columns) and not _is_output(table)
    return False


def _protect_from_stream(table: Table, stream: object) -> None:
    with suppress(AttributeError, OSError):  # not every stream is a file
        if table.is_stored_in(os.fstat(stream.fileno())):  # type: ignore[attr-defined]
            raise InputError("the output goes to the input file: choose another output", "output")


@contextmanager
def _writing(path: Path) -> Iterator[TextIO]:
    try:
        file = path.open("w", encoding="utf-8", errors="backslashreplace", newline="")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}", "output") from None
    with file:
        yield file
