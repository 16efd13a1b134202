"""Drop each error term in turn, and list the survivors: those whose loss no test notices.

`python -m verification.error_terms [PREFIX ...]` takes the terms whose names start so, or all of them.
It runs this module as a pytest plugin, which repeats each test marked `error_term(name)` without that term.
"""

from __future__ import annotations

import ast
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

from specfin.numbers import error_terms

ROOT = Path(__file__).parent.parent
_ENTRIES = ("error_term", "complex_error_term")


def named_terms() -> Iterator[tuple[str, str]]:
    """Each term's name, and where it enters a ball. A name that is no literal comes as its source text."""
    for path in sorted((ROOT / "specfin").rglob("*.py")):
        if "error_term(" not in (source := path.read_text("utf-8")) or path.samefile(error_terms.__file__):
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in _ENTRIES:
                name = getattr(node.args[0], "value", None)
                where = f"{path.relative_to(ROOT).as_posix()}:{node.lineno}"
                yield name if isinstance(name, str) else ast.unparse(node.args[0]), where


class Dropper:
    """Takes the place of pytest's loop over the tests."""

    def __init__(self, terms: dict[str, str]) -> None:
        self.terms = terms
        self.survivors = dict(terms)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        for name in self.terms:
            tests = [t for t in session.items if any(name in m.args for m in t.iter_markers("error_term"))]
            # A test that fails with the term in place has noticed nothing.
            if any(not _passes(test, {name}) and _passes(test, set()) for test in tests):
                del self.survivors[name]
            print(f"{'SURVIVES' if name in self.survivors else 'needed  '} {name}", flush=True)
        return True


def _passes(test: pytest.Item, dropped: set[str]) -> bool:
    """Each run has a process of its own, so that no cache holds a ball from another."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    try:
        error_terms.dropped.update(dropped)
        phases = test.ihook.pytest_runtest_setup, test.ihook.pytest_runtest_call
        for phase in phases:
            phase(item=test)
        os._exit(0)
    finally:
        os._exit(1)


def main(prefixes: list[str]) -> int:
    terms = {name: where for name, where in named_terms() if name.startswith(tuple(prefixes or [""]))}
    dropper = Dropper(terms)
    pytest.main([str(ROOT / "tests"), "-m", "error_term", "-qq", "-s"], plugins=[dropper])
    print(f"{len(terms)} error terms, {len(dropper.survivors)} survivors")
    for name, where in dropper.survivors.items():
        print(f"  {name}, in {where}")
    return int(bool(dropper.survivors) or not terms)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
