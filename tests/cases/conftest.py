"""Where a run reads and writes."""

import pytest


@pytest.fixture
def cases(tmp_path):
    return tmp_path / "cases.csv"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "prices.csv"
