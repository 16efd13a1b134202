"""JSON Lines and TOML grids. Numbers keep the digits that were typed."""

import json
import math
import re
import tomllib
from collections.abc import Iterator
from itertools import count, product
from typing import Any

from specfin.cases.records import VERSION_KEY, Record, Typed, check_size, check_version, clean
from specfin.numbers.errors import InputError


class JsonLines:
    """One JSON object a line. A file that is one JSON array of objects, or one object, is read whole."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __iter__(self) -> Iterator[Record]:
        is_whole = re.match(r"\s*(\[|\{\s*\n)", self.text)
        for place, value in _documents(self.text) if is_whole else _lines(self.text):
            if isinstance(value, dict):
                check_version(version := value.pop(VERSION_KEY, None) or 1)
                if value or not isinstance(version, str):
                    yield Record(place, {key: as_cell(item) for key, item in value.items()})
            else:
                fault = value if isinstance(value, Exception) else "a case must be a JSON object"
                yield Record(place, {}, str(fault))


def _lines(text: str) -> Iterator[tuple[str, Any]]:
    for number, found in enumerate(re.finditer(r".*\n", text), 1):
        if (line := clean(found[0])) and not line.startswith(("#", "//", "```")):
            try:
                yield f"line {number}", DECODER.decode(line.removesuffix(","))
            except json.JSONDecodeError as error:
                yield f"line {number}", InputError(f"not JSON at column {error.colno}: {error.msg}")
            except (InputError, RecursionError) as error:
                yield f"line {number}", error


def _documents(text: str) -> Iterator[tuple[str, Any]]:
    position, numbers = 0, count(1)
    try:
        while start := re.compile(r"\S").search(text, position):
            value, position = DECODER.raw_decode(text, start.start())
            for case in value if isinstance(value, list) else [value]:
                yield f"case {next(numbers)}", case
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not JSON: {error.msg}") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if clean(key) in found:
            raise InputError(f"{clean(key)} is given twice")
        found[clean(key)] = value
    return found


DECODER = json.JSONDecoder(parse_float=Typed, parse_int=Typed, object_pairs_hook=_object, strict=False)


class Grid:
    """A TOML grid: lists are crossed, the last fastest. A table is a grid that inherits the keys above."""

    def __init__(self, text: str) -> None:
        check_size(len(text), "characters of TOML")
        text = re.sub(r"(?m)^```.*", "", text.replace("\xa0", " "))  # as pasted from a web page
        if re.search(r"""(?m)^[ \t]*+(?:[\w"' -]++\.){100}""", text):  # tomllib's memory goes as the square
            raise InputError("a key is nested too deeply")
        try:
            self.document = tomllib.loads(text, parse_float=_toml_float)
        except ValueError as error:
            raise InputError(f'not TOML: {error}; text, 1/12 and 5% need quotes, as in r = "5%"') from None
        check_version(self.document.pop(VERSION_KEY, 1))
        cases = cells = 0
        for grid in _grids(self.document, {}):
            check_size(len(grid), "columns")
            check_size(cases := cases + (size := math.prod(map(len, grid.values()))), "cases in a grid")
            check_size(cells := cells + size * len(grid), "cells")

    def __iter__(self) -> Iterator[Record]:
        cases = ((grid, cells) for grid in _grids(self.document, {}) for cells in product(*grid.values()))
        return (Record(f"case {n}", dict(zip(*case, strict=True))) for n, case in enumerate(cases, 1))


def _grids(table: dict[str, Any], inherited: dict[str, list[str]]) -> Iterator[dict[str, list[str]]]:
    grid, children = dict(inherited), []
    for key, value in table.items():
        if not (values := value if isinstance(value, list) else [value]):
            raise InputError(f'{key} is an empty list, which leaves no case: write "" for not given', key)
        if all(isinstance(item, dict) for item in values):
            children += values
        elif key.lower() == "dates" and len(values) > 1 and any(map(_is_one_time, values)):
            if not all(len(as_cell(item).split()) == 1 for item in values):
                raise InputError("dates must list the times of one case, or a schedule for each case", key)
            grid[clean(key)] = [" ".join(map(as_cell, values))]  # nobody means a case for each single date
        else:
            grid[clean(key)] = [as_cell(item) for item in values]
    for child in children:
        yield from _grids(child, grid)
    if grid and not children:
        yield grid


def _is_one_time(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"\d*(\.\d*[1-9]|/\d)\d*", value))


def _toml_float(text: str) -> str:
    text = text.replace("_", "").removeprefix("+")
    return text if text.endswith(("inf", "nan")) else Typed(text)


def as_cell(value: Any) -> str:
    if isinstance(value, Typed | bool | int | list | dict):
        return Typed(to_json(value))
    return "" if value is None else clean(str(value))


def to_json(value: Any) -> str:
    """JSON text in which typed values stand as they were read."""
    if isinstance(value, Typed):
        return value
    if isinstance(value, list):
        return f"[{', '.join(map(to_json, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{to_json(key)}: {to_json(item)}' for key, item in value.items())}}}"
    return json.dumps(value, ensure_ascii=False, default=str)
