"""The table that the draft Pricing Real Options under the CEV Diffusion left out, on its section 4.1's grid.

The columns' `beta` is the draft's, which is 2 (1 + specfin's).
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache, partial
from itertools import product

from flint import arb

import specfin as sf
from paper_tables.table import DIGITS, Case, Row, Table, certified, settings

CLAIMS = ("call", "put")
COLUMNS = [f"beta={beta}" for beta in (3, 2, 1, 0, -2, -4, -6)]
MARKETS = list(product(("0.2", "0.4"), ("0.05", "0.06", "0.08"), ("80", "90", "100", "110", "120")))
KEYS = ("sigma", "q", "K", "quantity")
ROWS = [
    dict(zip(KEYS, (*market, quantity), strict=True)) | dict.fromkeys(COLUMNS, "")
    for market, quantity in product(MARKETS, ("value", "threshold"))
]


def option(claim: str, sigma: str, q: str, strike: str, column: str) -> Case:
    beta = Fraction(settings(column)["beta"]) / 2 - 1
    model = {"model": "cev", "r": "0.06", "q": q, "beta": str(beta), "sigma": sigma, "spot": 100}
    return {**model, "claim": f"perpetual-{claim}", "strike": strike}


@cache
def _priced(*terms: str) -> sf.Result:
    return sf.evaluate(option(*terms), DIGITS)


def value_or_threshold(claim: str, row: Row, column: str) -> arb:
    result = _priced(claim, row["sigma"], row["q"], row["K"], column)
    return certified(result if row["quantity"] == "value" else result.threshold)


TABLES = tuple(
    Table(
        f"real-options-{claim}s",
        f"Real options: perpetual {claim}s at r = 0.06 and V = 100, by the draft's beta",
        KEYS,
        partial(value_or_threshold, claim),
        blank=ROWS,
    )
    for claim in CLAIMS
)


def cases() -> Iterator[tuple[str, Case]]:
    for claim, market, column in product(CLAIMS, MARKETS, COLUMNS):
        yield f"real-options-{claim}s", option(claim, *market, column)
