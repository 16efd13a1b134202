"""What every reader of a case file yields, whatever the file's format."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from specfin.cases.flat import vocabulary
from specfin.numbers.errors import InputError

FORMAT_VERSION = 1
VERSION_KEY = "specfin_cases"
HEADER_ROWS = 100
HEADER_TERMS = 3  # a title may mention fewer

_VERSION_LINE = re.compile(rf"{VERSION_KEY}\W+(\w+)", re.IGNORECASE)


class Typed(str):
    """The JSON text of a value that the file typed as other than text, so that no locale applies to it."""


@dataclass
class Record:
    """One row as its file has it.

    `fault` spoils the whole row, and `cell_faults` spoil it only if their column is a term.
    """

    place: str
    cells: dict[str, str]
    fault: str = ""
    cell_faults: dict[str, str] = field(default_factory=dict)


def clean(text: str) -> str:
    """Text without the spaces round it, visible or not."""
    return text.strip().strip("\ufeff\u200b\u200e\u200f\u2060\x1a").strip()


def check_version(version: object) -> None:
    if str(version).removesuffix(".0") not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"the file is in version {version} of the case format, and this specfin reads up to version "
            f"{FORMAT_VERSION}: upgrade specfin",
            VERSION_KEY,
        )


def find_header(rows: Iterable[Sequence[str]]) -> tuple[int, int]:
    """How many terms the header names, or 0 if there is none, and its index."""
    terms = set(vocabulary())
    counts = [len(terms.intersection(clean(cell).lower() for cell in row)) for row in rows]
    return next(((count, index) for index, count in enumerate(counts) if count >= HEADER_TERMS), (0, 0))


def check_title(rows: Iterable[Sequence[str]]) -> None:
    """The rows above the header are free text, but may state the format's version."""
    for row in rows:
        if found := _VERSION_LINE.search(" ".join(row)):
            check_version(found[1])


def no_header() -> InputError:
    return InputError(
        f"no header in the first {HEADER_ROWS} rows: one row must name the terms (model, claim, spot, ...)"
    )


class Header:
    """The column names of a sheet of cells."""

    def __init__(self, place: str, cells: Sequence[str]) -> None:
        self.cells = [clean(cell) for cell in cells]
        self.names: list[str] = []
        self.terms = set(vocabulary())
        for number, cell in enumerate(self.cells, 1):
            if cell.lower() in self.terms and cell.lower() in map(str.lower, self.names):
                raise InputError(f"{place}, column {number}: {cell.lower()} is given twice", cell.lower())
            self.names.append(
                f"{cell} (column {number})" if cell in self.names else cell or f"column {number}"
            )

    def skips(self, place: str, cells: Sequence[str]) -> bool:
        """Whether a row is empty, a comment or the header over again."""
        filled = {number: cell.lower() for number, cell in enumerate(cells) if cell}
        if not filled:
            return True
        if cells[0].startswith(("#", "```")):
            # A comment may hold commas, and a case may have "#12" in a column of the user's own.
            named = {name.lower(): cell for name, cell in zip(self.names, cells, strict=False)}
            if self.names[0].lower() in self.terms or not (named.get("model") and named.get("spot")):
                return True
        if len(self.terms.intersection(filled.values())) < HEADER_TERMS:
            return False
        if filled != {number: cell.lower() for number, cell in enumerate(self.cells) if cell}:
            raise InputError(f"{place}: a second header, unlike the first: give each table its own file")
        return True

    def record(self, place: str, cells: Sequence[str]) -> Record:
        """A row under this header. A column with no name appears only where it has a value."""
        padded = [*cells, *[""] * (len(self.names) - len(cells))]
        columns = zip(self.names, self.cells, padded, strict=False)
        return Record(place, {name: cell for name, title, cell in columns if title or cell})
