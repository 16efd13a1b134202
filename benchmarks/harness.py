"""What the benchmarks share: a clock, and a row of the report."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One job: specfin's time, a baseline's time from the same run, and the target in words."""

    job: str
    seconds: float
    target: str
    baseline: str = ""
    baseline_seconds: float | None = None
    note: str = ""


def seconds(work: Callable[[], object], repeats: int = 50, patience: float = 2.0) -> float:
    """The least wall time of up to `repeats` runs. It stops repeating after `patience` seconds."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < patience:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
