"""What tests, docstrings and the manual's pages share."""

import gc
import os
import signal
import sys

import pytest
import sympy

from specfin.pricing import plan

os.environ["MPLBACKEND"] = "Agg"
gc.disable()  # imports and collection make little garbage, and searching them for it is slow
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # as in a background job; tests of Ctrl-C would hang
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """In Markdown, the fence that closes an example ends its output."""
    for item in items:
        if item.path.suffix == ".md":
            for example in item.dtest.examples:
                example.want = example.want.partition("```")[0]
                example.exc_msg = example.exc_msg and example.exc_msg.partition("```")[0]


def pytest_collection_finish():
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()


@pytest.fixture(autouse=True)
def _leave_nothing_behind(request, monkeypatch):
    if request.node.path.suffix == ".md":
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        monkeypatch.setattr(plan, "RESTATING", [*plan.RESTATING])  # a page may register a reduction
    elif isinstance(request.node, pytest.DoctestItem):
        request.node.dtest.globs.setdefault("sp", sympy)  # a public class is found in `specfin`
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
