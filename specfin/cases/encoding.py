"""Text files, in whatever encoding they were saved."""

from __future__ import annotations

import codecs
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from specfin.numbers.errors import InputError

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BLOCK = 1 << 16


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("specfin.western", _as_western)


@dataclass(frozen=True)
class TextFile:
    """A file and its encoding. If that is in part a guess, `note` tells the user."""

    path: Path
    encoding: str
    note: str = ""

    def open(self) -> TextIO:
        return self.path.open(encoding=self.encoding, errors="specfin.western")


def detect(path: Path, stated: str | None) -> TextFile:
    """A byte-order mark decides, then the user, then the content."""
    with path.open("rb") as file:
        start = file.read(4096)
    known = next((name for mark, name in _MARKS.items() if start.startswith(mark)), stated)
    if known is None and start.count(0) > len(start) // 4:
        known = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if known is not None:
        if line := _first_bad_line(path, known):
            raise InputError(f"line {line} is not {known} text: save the file again as UTF-8", "encoding")
        return TextFile(path, known)
    if not (line := _first_bad_line(path, "utf-8")):
        return TextFile(path, "utf-8")
    # Terms are ASCII in every code page, so a wrong guess can change the user's own text but no price.
    note = (
        f"line {line} is not UTF-8, so such text was read as Western European (cp1252); "
        "if your own text looks wrong, name its code page, as in --encoding cp1251"
    )
    return TextFile(path, "utf-8", note)


def _first_bad_line(path: Path, encoding: str) -> int:
    """The first line that does not decode, or 0."""
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}: try utf-8 or cp1252", "encoding") from None
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with path.open("rb") as file:
        try:
            while block := file.read(_BLOCK):
                line += decoder.decode(block).count("\n")
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            return line + error.object[: error.start].count(b"\n")
        except UnicodeError:
            return line
    return 0
