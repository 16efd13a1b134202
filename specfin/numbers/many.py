"""Many balls that pass through a formula together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import repeat
from operator import add, mul, neg, sub, truediv
from typing import Any


def _pointwise(operation: Callable[[Any, Any], Any]) -> tuple[Callable[..., Many], Callable[..., Many]]:
    """The methods for an operator with `Many` on its left, and on its right."""

    def left(self: Many, other: Any) -> Many:
        return Many(map(operation, self.items, other.items if type(other) is Many else repeat(other)))

    def right(self: Many, other: Any) -> Many:
        return Many(map(operation, repeat(other), self.items))

    return left, right


class Many:
    """Numbers under pointwise arithmetic. The interpreter reads a formula once for all of them.

    >>> list(1 / (Many([1, 3]) * Many([3, 5]) + 1))
    [0.25, 0.0625]
    """

    __slots__ = ("items",)

    def __init__(self, items: Iterable[Any]) -> None:
        self.items = list(items)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.items)

    def __neg__(self) -> Many:
        return Many(map(neg, self.items))

    __add__, __radd__ = _pointwise(add)
    __sub__, __rsub__ = _pointwise(sub)
    __mul__, __rmul__ = _pointwise(mul)
    __truediv__, __rtruediv__ = _pointwise(truediv)
