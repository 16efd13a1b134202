"""The whole of Lewis's Table I."""

from collections.abc import Iterator

import specfin as sf
from benchmarks.harness import Row, seconds
from paper_tables import lewis

DIGITS = 30


def rows() -> Iterator[Row]:
    cases = [case for source, case in lewis.cases() if source == "lewis-1"]
    yield Row(
        f"Lewis's Table I, all {len(cases)} calls, {DIGITS} digits",
        seconds(lambda: [sf.evaluate(case, DIGITS) for case in cases], repeats=1),
        "30 s",
    )
