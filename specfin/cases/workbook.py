"""Excel workbooks."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from specfin.cases.records import (
    HEADER_ROWS,
    Header,
    Record,
    Typed,
    check_title,
    clean,
    find_header,
    no_header,
)
from specfin.numbers.errors import InputError

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


class Workbook:
    """The records of the sheet that has cases. A formula cell gives the value that was saved with it."""

    def __init__(self, path: Path, sheet: str | None) -> None:
        self.path = path
        with self._open(values=True) as book:
            tops = {
                page.title: [[_text(value) for value in row] for row in islice(_rows(page), HEADER_ROWS)]
                for page in book.worksheets
                if page.title == sheet or (sheet is None and page.sheet_state == "visible")
            }
            if sheet is not None and not tops:
                raise InputError(f"no sheet {sheet!r}: choose from {', '.join(book.sheetnames)}", "sheet")
            titles = [title for title, top in tops.items() if find_header(top)[0]]
            if not titles:
                raise no_header()
            if len(titles) > 1:
                raise InputError(
                    f"the sheets {', '.join(titles)} all hold cases: choose with --sheet", "sheet"
                )
            self.sheet = titles[0]
            self.merged = _merged_down(book[self.sheet])
        top = tops[self.sheet]
        self.title_rows = find_header(top)[1]
        check_title(top[: self.title_rows])
        self.header = Header(f"row {self.title_rows + 1}", top[self.title_rows])
        self.columns = list(self.header.record("", []).cells)

    def __iter__(self) -> Iterator[Record]:
        with self._open(values=True) as saved, self._open(values=False) as typed:
            rows = enumerate(zip(_rows(saved[self.sheet]), _rows(typed[self.sheet]), strict=True), 1)
            carried: dict[int, tuple[int, Any]] = {}
            for number, (values, formulas) in islice(rows, self.title_rows + 1, None):
                # A cell that is merged down a column stands in each of its rows.
                row = dict(enumerate(values))
                carried |= {column: (last, row.get(column)) for column, last in self.merged.get(number, [])}
                row |= {column: value for column, (last, value) in carried.items() if number <= last}
                values = [row.get(column) for column in range(max(row, default=-1) + 1)]
                cells = [_text(value) for value in values]
                if not self.header.skips(f"row {number}", cells):
                    record = self.header.record(f"row {number}", cells)
                    for name, (value, formula) in zip(
                        self.header.names, zip_longest(values, formulas), strict=False
                    ):
                        if fault := _fault(value, formula):
                            record.cell_faults[name] = fault
                    yield record

    @contextmanager
    def _open(self, *, values: bool) -> Iterator[Any]:
        import openpyxl

        with self.path.open("rb") as file:
            try:
                with warnings.catch_warnings(action="ignore"):  # of styles that it would not save
                    book = openpyxl.load_workbook(file, read_only=True, data_only=values)
                yield book
            except InputError:
                raise
            except (
                zipfile.BadZipFile,
                zlib.error,
                LookupError,
                OSError,
                SyntaxError,
                TypeError,
                ValueError,
            ) as error:
                raise InputError(
                    f"not a readable xlsx workbook ({error}): save it again as xlsx or CSV"
                ) from None


def _rows(page: Any) -> Iterator[list[Any]]:
    page.reset_dimensions()  # some programs record a wrong size
    for row in page.iter_rows():
        # A formula whose value is the empty text has a type but no value.
        yield ["" if cell.value is None and cell.data_type == "str" else cell.value for cell in row]


def _merged_down(page: Any) -> dict[int, list[tuple[int, int]]]:
    """For each row at which merged cells start, their columns (from 0) and last rows."""
    from openpyxl.utils import range_boundaries

    ranges, tail = set(), b""
    with page._get_source() as source:  # openpyxl has no public way to them while it streams
        while block := source.read(1 << 16):
            ranges.update(_MERGED.findall(tail + block))
            tail = block[-64:]
    merged: dict[int, list[tuple[int, int]]] = {}
    for cells in ranges:
        column, first, _, last = range_boundaries(cells.decode())
        merged.setdefault(first, []).append((column - 1, last))
    return merged


def _text(value: Any) -> str:
    if isinstance(value, int | float):
        return Typed(repr(value).lower())
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else clean(str(value))


def _fault(value: Any, formula: Any) -> str:
    if value is None and formula:
        return "the cell is a formula with no saved value: open the workbook in a spreadsheet and save it"
    if isinstance(value, datetime.date):
        return "the cell is a date, as a spreadsheet makes of 1/12: give times in years, and type '1/12"
    return ""
