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


def in_turns(*works: Callable[[], object], rounds: int = 20, patience: float = 25.0) -> list[float]:
    """`seconds` for each work, in short turns: a shared machine's slow spells then fall on all alike."""
    start, found = time.perf_counter(), []
    while len(found) < rounds and time.perf_counter() - start < patience:
        found.append([seconds(work, patience=0.25) for work in works])
    return [min(times) for times in zip(*found, strict=True)]
