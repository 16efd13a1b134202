"""How the cost of the double-barrier call grows with the digits, and as its maturity shrinks."""

from collections.abc import Iterator
from functools import partial

import specfin as sf
from benchmarks.harness import Row, seconds

MODEL = sf.CEV(r="0.1", beta=-4, sigma="0.25", at=100)


def row(maturity: object, digits: int, method: str) -> Row:
    price = partial(sf.price, MODEL, sf.Call(100, maturity, 90, 120), 100, digits, method)
    job = f"CEV double-barrier call, T = {maturity}, {digits} digits, {method}"
    return Row(job, seconds(price, patience=0.7), "none", note=f"{price().terms} terms")


def rows() -> Iterator[Row]:
    for method in ("laplace", "spectral"):
        yield from (row("1/12", digits, method) for digits in (10, 30, 100))
        yield from (row(maturity, 30, method) for maturity in (10, 1, "1/52", "1/365"))
