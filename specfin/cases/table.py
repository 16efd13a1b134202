"""A case file as rows: which columns are terms, which are the user's own, and what is wrong with a row."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from specfin.cases.decimals import Decimals
from specfin.cases.delimited import Delimited
from specfin.cases.encoding import detect
from specfin.cases.flat import WORD_TERMS, terms_for, vocabulary, word
from specfin.cases.records import Record, clean
from specfin.cases.structured import Grid, JsonLines
from specfin.cases.workbook import Workbook
from specfin.numbers.errors import InputError, shorten, unknown
from specfin.numbers.lookalikes import lookalikes

Reader = Delimited | JsonLines | Grid | Workbook

# Full-width forms and the minus sign. Unicode's own NFKC would go too far, and make 102 of 10².
_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}


@dataclass(frozen=True)
class Row:
    """One row: all its `cells`, those that make its `case`, and the `fault` that stops it being priced."""

    place: str
    cells: dict[str, str]
    case: dict[str, str]
    fault: InputError | None


class Table:
    """The rows of a case file. It is read once to learn its columns, and again for each iteration."""

    def __init__(
        self,
        reader: Reader,
        notes: list[str],
        stored: os.stat_result,
        decimal: str | None,
        keep: Iterable[str],
        prices: str | None,
    ) -> None:
        self.reader, self.notes, self.stored, self.decimals = reader, notes, stored, Decimals(decimal)
        self.keep = {clean(name).lower() for name in keep}
        self.terms = [term for term in vocabulary() if term not in self.keep]
        self.names = {title: self._name(title) for title in reader.columns}
        self.length = 0
        for record in reader:
            self.length += 1
            for title, cell in record.cells.items():
                if title not in self.names:
                    self.names[title] = self._name(title)
                if self._is_number(self.names[title]) or title.lower() == prices:
                    self.decimals.observe(cell)
        if not self.length:
            raise InputError("the file holds no cases")
        self.columns = list(dict.fromkeys(self.names.values()))
        self.own = [name for name in self.columns if name not in self.terms]
        self.suspects = {
            name: meant
            for name in self.own
            if name.lower() not in self.keep and (meant := lookalikes(name, self.terms))
        }

    def __iter__(self) -> Iterator[Row]:
        return map(self._row, self.reader)

    def column(self, name: str) -> str:
        """The column of that name, in any letter case."""
        matches = [column for column in self.columns if column.lower() == clean(name).lower()]
        if not matches:
            raise unknown("column", name, self.own or self.columns)
        return name if name in matches else matches[0]

    def is_stored_in(self, file: os.stat_result) -> bool:
        return os.path.samestat(file, self.stored)

    def locate(self, row: Row, message: str, column: str | None) -> str:
        """A message with the line and the column that it is about."""
        if column not in self.columns:
            return f"{row.place}: {message}"
        if isinstance(self.reader, JsonLines | Grid):
            return f"{row.place}, column {column}: {message}"
        number = 1 + [self.names.get(title) for title in self.reader.header.names].index(column)
        return f"{row.place}, column {number} ({column}): {message}"

    def _name(self, title: str) -> str:
        return title.lower() if title.lower() in self.terms else title

    def _is_number(self, name: str) -> bool:
        return name in self.terms and name not in WORD_TERMS  # a formula may be a bare number

    def _standard(self, term: str, cell: str) -> str:
        """A term's cell as plain text, in the spelling of a clean file."""
        if not cell.isascii():
            cell = cell.translate(_ASCII)
        return word(cell) if term in WORD_TERMS else str(self.decimals.standard(cell, term))

    def _row(self, record: Record) -> Row:
        cells: dict[str, str] = {}
        faults = [InputError(record.fault)] if record.fault else []
        for title, cell in record.cells.items():
            name = self.names[title]
            if name in cells:
                faults.append(InputError(f"{name} is given twice", name))
            if name in self.terms and title in record.cell_faults:
                faults.append(InputError(record.cell_faults[title], name))
            try:
                cells[name] = self._standard(name, cell) if name in self.terms else cell
            except InputError as error:
                cells[name] = str(cell)
                faults.append(error)
        case = {name: cell for name, cell in cells.items() if cell and name in self.terms}
        faults += self._misspelt(cells, case)
        return Row(record.place, cells, case, faults[0] if faults else None)

    def _misspelt(self, cells: dict[str, str], case: dict[str, str]) -> Iterator[InputError]:
        """A lookalike counts where it has a value, and the row could take the term but lacks it."""
        for name, meant in self.suspects.items():
            if cells.get(name) and (lacking := [t for t in meant if t not in case and t in terms_for(case)]):
                yield InputError(
                    f"{name!r} is not a term: did you mean {' or '.join(map(repr, lacking))}? "
                    f"If the column is your own, pass --keep {name!r}",
                    name,
                )


@contextmanager
def open_table(
    source: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    keep: Iterable[str] = (),
    prices: str | None = None,
) -> Iterator[Table]:
    """The table of a case file, or of standard input for `-`. `prices` is an own column of numbers."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source must be the path of a case file, not {shorten(source)}", "source")
    own = [keep] if isinstance(keep, str) or not isinstance(keep, Iterable) else list(keep)
    if not all(isinstance(name, str) for name in own):
        raise InputError(f"keep must be names of columns, not {shorten(keep)}", "keep")
    own += [] if prices is None else [prices]
    with ExitStack() as stack:
        path = Path(source)
        try:
            stored = os.fstat(0) if source == "-" else path.stat()
            if source == "-" or not path.is_file():  # a pipe can be read only once
                stream = sys.stdin.buffer if source == "-" else stack.enter_context(path.open("rb"))
                path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"cases{path.suffix}"
                with path.open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
            table = Table(
                *_reader(path, encoding, sheet), stored, decimal, own, prices and clean(prices).lower()
            )
        except OSError as error:
            raise InputError(f"cannot read {source}: {error.strerror}") from None
        except RecursionError:
            raise InputError(f"{source}: its values are nested too deeply") from None
        except InputError as error:
            raise InputError(f"{source}: {error}", error.term) from None
        yield table


def _reader(path: Path, encoding: str | None, sheet: str | None) -> tuple[Reader, list[str]]:
    """The content decides the format, since files are often saved under another extension."""
    with path.open("rb") as file:
        magic = file.read(4)
    if not magic:
        raise InputError("the file is empty")
    if magic == b"PK\x03\x04":
        return Workbook(path, sheet), []
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an xls or a password-protected workbook: save it as plain xlsx or CSV")
    if magic.startswith(b"\x1f\x8b"):
        raise InputError("the file is compressed: unpack it, or pipe it to specfin as -")
    source = detect(path, encoding)
    with source.open() as text:
        start = clean(text.read(4096))
    suffix = path.suffix.lower()
    is_json = suffix in (".jsonl", ".ndjson", ".json") or start.removeprefix("[").lstrip().startswith("{")
    kind = Grid if suffix == ".toml" else JsonLines if is_json else Delimited
    return kind(source), [source.note] if source.note else []
