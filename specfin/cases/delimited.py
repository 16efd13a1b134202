"""CSV and TSV, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from specfin.cases.encoding import TextFile
from specfin.cases.records import HEADER_ROWS, Header, Record, check_title, clean, find_header, no_header
from specfin.numbers.errors import InputError

DELIMITERS = ",;\t|"

# The apostrophe that keeps a spreadsheet from running a cell as a formula.
_GUARD = re.compile(r"^'(?=[=+\-@])")


class Delimited:
    """The records of a delimited file. The delimiter is the one that splits some line into most terms."""

    def __init__(self, source: TextFile) -> None:
        self.source = source
        with source.open() as file:
            top = list(islice(file, HEADER_ROWS))
        found = {mark: find_header(_split(line, mark) for line in top) for mark in DELIMITERS}
        self.delimiter = max(found, key=lambda mark: found[mark][0])
        terms, self.title_lines = found[self.delimiter]
        if not terms:
            raise no_header()
        check_title([line] for line in top[: self.title_lines])
        self.header = Header(*next(self._rows()))
        self.columns = list(self.header.record("", []).cells)
        widths = Counter(len(cells) for _, cells in self._cases())
        self.usual_width = min(widths, key=lambda width: (-widths[width], width), default=0)

    def __iter__(self) -> Iterator[Record]:
        for place, cells in self._cases():
            record = self.header.record(place, cells)
            record.fault = self._fault(cells)
            yield record

    def _cases(self) -> Iterator[tuple[str, list[str]]]:
        return (row for row in self._rows() if not self.header.skips(*row))

    def _rows(self) -> Iterator[tuple[str, list[str]]]:
        """The header and the rows below it, each with the line on which it starts."""
        with self.source.open() as file:
            lines = (line.removeprefix("\ufeff") for line in islice(file, self.title_lines, None))
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            line = self.title_lines + 1
            try:
                for cells in reader:
                    yield f"line {line}", [_GUARD.sub("", clean(cell)) for cell in cells]
                    line = self.title_lines + reader.line_num + 1
            except csv.Error as error:
                raise InputError(f"line {line}: {error}; is a quote left open?") from None

    def _fault(self, cells: list[str]) -> str:
        width = len(self.header.names)
        for number, cell in enumerate(cells, 1):
            if "\n" in cell and any(
                line.count(self.delimiter) >= width - 1 for line in cell.splitlines()[1:]
            ):
                return f"the quote in column {number} is left open, and takes in the rows below"
        # Spare empty cells are harmless on every row, but on one row they mean that its cells have shifted.
        if len(cells) > width and (any(cells[width:]) or len(cells) != self.usual_width):
            return (
                f"{len(cells)} cells under a header of {width}: "
                f"put quotes round a cell that holds {self.delimiter!r}"
            )
        return ""


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.removeprefix("\ufeff")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
