"""What a contour says of its nodes before it asks for them, so that shared work is done once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from flint import arb


@dataclass(frozen=True, eq=False)
class Batch:
    """`count` values of s, with |s| <= `largest`. Past |s| = `precise` they want ever fewer bits.

    It is a hint: it changes what a value costs, and never what its ball holds.
    """

    count: int
    largest: arb
    precise: arb


_current: ContextVar[Batch | None] = ContextVar("batch", default=None)
current_batch = _current.get


@contextmanager
def announced(batch: Batch) -> Iterator[None]:
    token = _current.set(batch)
    try:
        yield
    finally:
        _current.reset(token)
