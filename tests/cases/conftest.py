"""Where a run reads and writes."""

import pytest


@pytest.fixture
def cases(tmp_path):
    return tmp_path / "cases.csv"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "prices.csv"


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
