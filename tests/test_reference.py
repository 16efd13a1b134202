"""Prices from a separate mpmath program, which kept a value where two working precisions agreed."""

import csv
from pathlib import Path

import pytest

import specfin as sf

with (Path(__file__).parent / "data" / "reference_prices.csv").open() as file:
    ROWS = list(csv.DictReader(file))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}-{row['claim']}")
@pytest.mark.parametrize("method", ["auto", "laplace"])
def test_reference_prices(row, method):
    case = {term: value for term, value in row.items() if term not in ("digits", "expected")}
    if method == "laplace" and row["claim"].startswith("perpetual"):
        method = "closed-form"
    found = sf.evaluate(case, digits=row["digits"], method=method)
    assert found.certified and found.value == row["expected"]
