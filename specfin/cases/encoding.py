"""Which encoding a text file is in."""

from __future__ import annotations

import codecs
from pathlib import Path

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


def detect(path: Path, stated: str | None) -> tuple[str, str]:
    """An encoding that decodes the whole file, and a note for the user if it is a guess."""
    with path.open("rb") as file:
        start = file.read(4096)
    known = next((name for mark, name in _MARKS.items() if start.startswith(mark)), stated)
    if known is None and start.count(0) > len(start) // 4:
        known = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if known is not None:
        if line := _first_bad_line(path, known):
            raise InputError(f"line {line} is not {known} text: save the file again as UTF-8", "encoding")
        return known, ""
    if not (line := _first_bad_line(path, "utf-8")):
        return "utf-8", ""
    # Terms are ASCII in every code page, so a wrong guess can change the user's own text but no price.
    guess = "latin-1" if _first_bad_line(path, "cp1252") else "cp1252"
    return guess, (
        f"line {line} is not UTF-8, so the file was read as Western European ({guess}); "
        "if your own text looks wrong, name its code page, as in --encoding cp1251"
    )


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
