"""Tables written a row at a time, in which the user's text stays text."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TextIO

from specfin.cases.structured import to_json
from specfin.numbers.errors import InputError, unknown

Cells = Mapping[str, object]

_PLAIN_NUMBER = re.compile(r"[+-]?(?:[\d.,]+(?:e[+-]?\d+)?(?:/[\d.]+)?\s*%?)?", re.IGNORECASE)
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After the \\ that ends a row, these would be read as its options.
        "[": "{[}",
        "*": "{*}",
    }
)


class Writer:
    """Writes its header when it is made, then each row, then whatever closes the table."""

    def __init__(self, file: TextIO, columns: Sequence[str]) -> None:
        self.file, self.columns = file, columns
        self.start()

    def start(self) -> None:
        self.line(self.columns)

    def write(self, cells: Cells) -> None:
        self.line([text(cells.get(column)) for column in self.columns])

    def line(self, cells: Sequence[str]) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        pass


class Csv(Writer):
    def __init__(self, file: TextIO, columns: Sequence[str], delimiter: str = ",") -> None:
        self.writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        super().__init__(file, columns)

    def line(self, cells: Sequence[str]) -> None:
        self.writer.writerow([_inert(re.sub(r"\r\n?", "\n", cell)) for cell in cells])


class JsonLines(Writer):
    def start(self) -> None:
        pass

    def write(self, cells: Cells) -> None:
        print(to_json({column: cells[column] for column in self.columns if column in cells}), file=self.file)


class Markdown(Writer):
    def start(self) -> None:
        super().start()
        self.line(["---"] * len(self.columns))

    def line(self, cells: Sequence[str]) -> None:
        print(
            "|", " | ".join(_MARKDOWN.sub(r"\\\g<0>", one_line(cell)) for cell in cells), "|", file=self.file
        )


class Latex(Writer):
    def start(self) -> None:
        print(rf"\begin{{tabular}}{{{'l' * len(self.columns)}}}", r"\hline", sep="\n", file=self.file)
        super().start()
        print(r"\hline", file=self.file)

    def line(self, cells: Sequence[str]) -> None:
        print(" & ".join(one_line(cell).translate(_LATEX) for cell in cells), r"\\", file=self.file)

    def finish(self) -> None:
        print(r"\hline", r"\end{tabular}", sep="\n", file=self.file)


MakeWriter = Callable[[TextIO, Sequence[str]], Writer]

FORMATS: dict[str, MakeWriter] = {
    "csv": Csv,
    "tsv": partial(Csv, delimiter="\t"),
    "jsonl": JsonLines,
    "markdown": Markdown,
    "latex": Latex,
}
_EXTENSIONS = {"": "csv", "txt": "csv", "ndjson": "jsonl", "md": "markdown", "tex": "latex"}


def writer_for(format: str | None, path: Path | None) -> MakeWriter:
    """The format that is named, or else the one that the path's extension implies."""
    name = (format or (path.suffix[1:] if path else "")).lower()
    name = _EXTENSIONS.get(name, name)
    if name in FORMATS:
        return FORMATS[name]
    if format:
        raise unknown("format", format, FORMATS)
    raise InputError(f"cannot write .{name}: use .csv, .tsv, .jsonl, .md or .tex, or pass --format", "output")


def text(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def one_line(cell: str) -> str:
    """Text with no line break, and no control character for a terminal to obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", cell)


def _inert(cell: str) -> str:
    """A cell that no spreadsheet will run. A signed number needs no guard."""
    runs = unicodedata.normalize("NFKC", cell[:1]) in ("=", "+", "-", "@")
    return f"'{cell}" if runs and not _PLAIN_NUMBER.fullmatch(cell) else cell
