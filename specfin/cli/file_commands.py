"""The commands on a case file: batch and compare."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from specfin import cases
from specfin.cases import Grade, Summary
from specfin.cli.options import Options, Parser, add_json, add_precision, chosen
from specfin.cli.output import plural, print_columns, printable, progress, say

SHOWN_ERRORS = 20
SHOWN_DIGITS = 24

_PASSED_ON = ("digits", "method", "budget", "jobs", "format", "keep", "encoding", "decimal", "sheet")


def add_to(parser: Parser) -> None:
    command = parser.add_command(
        batch, "FILE [-o OUTPUT] [options]", "specfin batch cases.csv -o prices.csv --digits 50"
    )
    _add_file_options(command, "write here, and resume if stopped (default: standard output)")

    command = parser.add_command(
        compare, "FILE --column NAME [options]", "specfin compare cases.csv --column pde --tolerance 1e-6"
    )
    command.option("--column", required=True, metavar="NAME", help="the column of prices to grade")
    command.option("--tolerance", metavar="X", help="exit 1 if a relative error is larger")
    command.option("--abs-tolerance", metavar="X", help="pass a price whose absolute error is this small")
    command.option("--worst", default=5, metavar="N", help="how many of the worst rows to list (default: 5)")
    _add_file_options(command, "write each row with its grade here")


def batch(options: Options) -> bool:
    """Price a file of cases."""
    start = time.perf_counter()
    with _settings(options) as settings:
        summary = cases.batch(options.file, options.output or sys.stdout, **settings)
    _report(summary)
    counts = [f"{plural(summary.rows - summary.failed, 'row')} priced"]
    counts += [f"{summary.failed:,} failed"] * bool(summary.failed)
    counts += [f"{summary.resumed:,} resumed from the stopped run"] * bool(summary.resumed)
    say(f"{', '.join(counts)}; {time.perf_counter() - start:.1f} s")
    return summary.ok


def compare(options: Options) -> bool:
    """Grade another engine's prices against certified ones."""
    limits = chosen(options, ("tolerance", "abs_tolerance"))
    with _settings(options) as settings:
        as_data = options.output is None and "format" in settings
        summary = cases.compare(
            options.file,
            options.column,
            sys.stdout if as_data else options.output,
            worst=options.worst,
            each=None if as_data or options.output else _GradePrinter(),
            **limits,
            **settings,
        )
    if summary.worst and not as_data:
        print("worst rows" if options.output else "\nworst rows")
        print_columns([_GRADE_TITLES, *map(_grade_cells, summary.worst)])
    _report(summary)
    counts = [f"{plural(summary.rows - summary.failed, 'row')} graded"]
    counts += [f"{summary.past_tolerance:,} past the tolerance"] * bool(limits)
    counts += [f"{summary.failed:,} could not be graded"] * bool(summary.failed)
    say(", ".join(counts))
    return summary.ok


def _add_file_options(command: Parser, output_help: str) -> None:
    command.add_argument(
        "file", metavar="FILE", help="CSV, TSV, JSON Lines, xlsx or TOML; - for standard input"
    )
    command.option("-o", "--output", metavar="FILE", help=output_help)
    command.option("--format", help="csv, tsv, jsonl, markdown or latex (default: by the output's extension)")
    add_json(command, "JSON Lines: the same as --format jsonl")
    add_precision(command)
    command.option("-j", "--jobs", metavar="N", help="processes (default: one a core)")
    command.option("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's cluster")
    group = command.add_argument_group("reading the file")
    command.option(
        "--keep", group=group, action="append", metavar="NAME", help="this column is yours, not a term"
    )
    command.option(
        "--decimal", group=group, metavar="MARK", help="point or comma: settles numbers like 1,250"
    )
    command.option("--encoding", group=group, metavar="NAME", help="the code page, such as cp1251")
    command.option("--sheet", group=group, metavar="NAME", help="the sheet of a workbook")


@contextmanager
def _settings(options: Options) -> Iterator[dict[str, Any]]:
    """The arguments that `batch` and `compare` share, with the cluster connected and progress on show."""
    settings = chosen(options, _PASSED_ON) | ({"format": "jsonl"} if options.json else {})
    if options.output == "-":
        options.output = None
    with ExitStack() as stack:
        if options.scheduler is not None:
            from specfin.cases.executors import dask_executor

            settings["executor"], workers = stack.enter_context(dask_executor(options.scheduler))
            settings.setdefault("jobs", workers or None)
        # Rows that print to the terminal are their own progress.
        stack.enter_context(progress("rows", hidden=options.output is None and sys.stdout.isatty()))
        try:
            yield settings
        except KeyboardInterrupt as interrupt:
            if options.output is not None:
                interrupt.add_note("finished rows are kept: run the same command to resume")
            raise


def _report(summary: Summary) -> None:
    sys.stdout.flush()
    for note in summary.notes:
        say(f"note: {note}")
    for error in summary.errors[:SHOWN_ERRORS]:
        say(f"error: {error}")
    if summary.failed > SHOWN_ERRORS:
        say(f"and {summary.failed - SHOWN_ERRORS:,} more, each beside its row")


_GRADE_TITLES = ("row", "theirs", "specfin", "rel. error", "correct digits", "")
_GRADE_WIDTHS = (11, SHOWN_DIGITS, SHOWN_DIGITS, 10, 14, 0)


class _GradePrinter:
    """Prints grades as they come, so its widths are fixed."""

    def __init__(self) -> None:
        self.titles = [_GRADE_TITLES]

    def __call__(self, grade: Grade) -> None:
        for cells in (*self.titles, _grade_cells(grade)):
            print("  ".join(map(str.ljust, cells, _GRADE_WIDTHS)).rstrip())
        self.titles = []


def _grade_cells(grade: Grade) -> tuple[str, ...]:
    if grade.error is not None:
        return (
            grade.place,
            _abridged(grade.theirs),
            _abridged(grade.value or ""),
            "",
            "",
            printable(grade.error),
        )
    remarks = ["past the tolerance"] * (not grade.passed) + ["specfin's price is estimated"] * (
        not grade.certified
    )
    numbers = _abridged(grade.theirs), _abridged(str(grade.value)), str(grade.relative_error)
    return grade.place, *numbers, str(grade.correct_digits), "; ".join(remarks)


def _abridged(number: str) -> str:
    """The leading digits and the exponent."""
    if len(number) > SHOWN_DIGITS:
        exponent = "".join(number.lower().partition("e")[1:])[:10]
        number = f"{number[: SHOWN_DIGITS - len(exponent) - 3]}...{exponent}"
    return printable(number)
