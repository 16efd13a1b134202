"""The two jobs on a case file: price it, or grade another engine's prices in it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TextIO

from specfin.cases.grading import Grade, Tolerance
from specfin.numbers.errors import InputError, shorten
from specfin.numbers.exact import Number, whole

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from specfin.cases.table import Table

MAX_ERRORS = 100
GRADE_COLUMNS = ("correct_digits", "absolute_error", "relative_error", "passed")


@dataclass(frozen=True)
class Summary:
    """How a run went. `failed` rows have an error, and `errors` holds the first 100 of their messages.

    `resumed` rows came from a stopped run. `notes` say how the file was read. After `compare`,
    `past_tolerance` counts the prices that are too far off, and `worst` holds the furthest, worst first.
    """

    rows: int
    failed: int
    resumed: int
    errors: tuple[str, ...]
    notes: tuple[str, ...]
    past_tolerance: int = 0
    worst: tuple[Grade, ...] = ()

    @property
    def ok(self) -> bool:
        return not (self.failed or self.past_tolerance)


def batch(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str] | TextIO,
    *,
    digits: Number = 30,
    method: str = "auto",
    budget: Number | None = None,
    executor: Executor | None = None,
    jobs: int | None = None,
    format: str | None = None,
    keep: Iterable[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Summary:
    """Price each row of the case file `source`, and write it with its price to `output`, a path or a stream.

    Rows go to `executor`, any `concurrent.futures.Executor`, or else to `jobs` processes, one a core by
    default. `budget` is for each row. A bad row gets a message and stops nothing. If a run to a path is
    stopped, the same call resumes it. `keep` names columns that are yours although they look like terms.

    >>> import io, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cases = pathlib.Path(folder, "cases.csv")
    ...     _ = cases.write_text("model,claim,r,sigma,spot,strike,maturity\\ngbm,call,5%,20%,100,100,1")
    ...     summary = batch(cases, prices := io.StringIO(), digits=10)
    >>> summary.ok, prices.getvalue().splitlines()[1].split(",")[7]
    (True, '10.45058357')
    """
    # Imported here: processes, sqlite and the readers would slow every start.
    from specfin.cases.pipeline import running
    from specfin.cases.table import open_table

    if output is None:
        raise InputError("output must be a path or a text stream, or the prices would be lost", "output")
    errors = _Errors()
    with (
        open_table(source, encoding=encoding, decimal=decimal, sheet=sheet, keep=keep) as table,
        running(
            table,
            output,
            format=format,
            digits=digits,
            method=method,
            budget=budget,
            jobs=jobs,
            executor=executor,
        ) as run,
    ):
        for row, outcome in run.outcomes:
            errors.add(outcome.error)
            run.write(row, outcome, {})
    return Summary(table.length, errors.count, run.scheduler.resumed, tuple(errors.first), _notes(table))


def compare(
    source: str | os.PathLike[str],
    column: str,
    output: str | os.PathLike[str] | TextIO | None = None,
    *,
    tolerance: Number | None = None,
    abs_tolerance: Number | None = None,
    worst: int = 5,
    each: Callable[[Grade], object] | None = None,
    digits: Number = 30,
    method: str = "auto",
    budget: Number | None = None,
    executor: Executor | None = None,
    jobs: int | None = None,
    format: str | None = None,
    keep: Iterable[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Summary:
    """Grade the prices in `column` of a case file against specfin's. Other options are those of `batch`.

    A price passes if it is within the relative `tolerance` or within `abs_tolerance`. Each row's grade goes
    to `each` and to `output`, if they are given.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cases = pathlib.Path(folder, "cases.csv")
    ...     _ = cases.write_text("model,claim,r,sigma,spot,strike,maturity,pde\\n"
    ...                          "gbm,call,5%,20%,100,100,1,10.45")
    ...     summary = compare(cases, "pde", tolerance="1e-6")
    >>> summary.ok, summary.worst[0].correct_digits
    (False, 4)
    """
    from specfin.cases.pipeline import running
    from specfin.cases.table import open_table

    limits, count = Tolerance.of(tolerance, abs_tolerance), whole(worst, "worst", 0, 10_000)
    errors, past = _Errors(), 0
    furthest: list[Grade] = []
    if not isinstance(column, str):
        raise InputError(f"column must be the name of a column, not {shorten(column)}", "column")
    if not (each is None or callable(each)):
        raise InputError(f"each must be a function of a grade, not {shorten(each)}", "each")
    with open_table(
        source, encoding=encoding, decimal=decimal, sheet=sheet, keep=keep, prices=column
    ) as table:
        column = table.column(column)
        with running(
            table,
            output,
            extra_columns=GRADE_COLUMNS,
            least_digits=limits.digits_needed,
            format=format,
            digits=digits,
            method=method,
            budget=budget,
            jobs=jobs,
            executor=executor,
        ) as run:
            for row, outcome in run.outcomes:
                grade = Grade(row.place, str(row.cells.get(column, "")), outcome.value, error=outcome.error)
                if outcome.error is None:
                    try:
                        theirs = table.decimals.standard(row.cells.get(column, ""), column)
                        grade = limits.grade(grade, theirs, outcome, column)
                        furthest = sorted([*furthest, grade], key=Grade.distance, reverse=True)[:count]
                        past += not grade.passed
                    except InputError as error:
                        grade = Grade(
                            row.place, grade.theirs, grade.value, error=table.locate(row, str(error), column)
                        )
                errors.add(grade.error)
                run.write(row, outcome, {name: getattr(grade, name) for name in (*GRADE_COLUMNS, "error")})
                if each is not None:
                    each(grade)
    resumed, notes = run.scheduler.resumed, _notes(table)
    return Summary(table.length, errors.count, resumed, tuple(errors.first), notes, past, tuple(furthest))


class _Errors:
    def __init__(self) -> None:
        self.count = 0
        self.first: list[str] = []

    def add(self, message: str | None) -> None:
        if message is not None:
            self.count += 1
            if self.count <= MAX_ERRORS:
                self.first.append(message)


def _notes(table: Table) -> tuple[str, ...]:
    own = [name for name in table.own if name.lower() not in table.keep]
    return (*table.notes, *[f"not terms, so left as your own columns: {', '.join(own)}"] * bool(own))
