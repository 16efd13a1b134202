import pytest

from specfin.pricing.dated.lognormal import window


@pytest.fixture
def on_cells(monkeypatch):
    """A lognormal stock takes the recursion that other models do."""
    monkeypatch.setattr(window, "_is_lognormal", lambda schedule: False)


@pytest.fixture(params=["cosines", "cells"])
def either_route(request):
    if request.param == "cells":
        request.getfixturevalue("on_cells")
