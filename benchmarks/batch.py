"""`specfin batch` on mixed double-barrier cases: two cores against one, start-up included."""

import csv
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, seconds

COLUMNS = [
    "model",
    "claim",
    "r",
    "q",
    "sigma",
    "beta",
    "spot",
    "strike",
    "maturity",
    "lower",
    "upper",
    "knock",
]


def mixed_cases(count: int) -> Iterator[dict[str, object]]:
    """Seeded GBM and CEV cases. Each has its own volatility, so no row shares work with another."""
    draw = random.Random(2003)
    for sigma in draw.sample(range(15_000, 45_000), count):
        beta = draw.choice(["", "-0.5", "-1", "-2", "-3", "-4", "0.5"])
        claim = draw.choice(["call", "call", "put", "put", "bond", "rebate", "capped-call"])
        yield {
            "model": "cev" if beta else "gbm",
            "claim": claim,
            "r": draw.choice(["0.02", "0.05", "0.1"]),
            "q": draw.choice(["0", "0.02", "0.04"]),
            "sigma": f"0.{sigma}",
            "beta": beta,
            "spot": draw.randint(95, 105),
            "strike": "" if claim in ("bond", "rebate") else draw.randrange(95, 110, 5),
            "maturity": draw.choice(["1/12", "1/4", "1/2", "1", "2"]),
            "lower": draw.randrange(70, 95, 5),
            "upper": draw.randrange(115, 145, 5),
            "knock": draw.choice(["out", "out", "out", "in"]) if claim in ("call", "put") else "",
        }


def rows(count: int = 1_000) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        cases = Path(folder, "cases.csv")
        with cases.open("w", newline="") as file:
            writer = csv.DictWriter(file, COLUMNS)
            writer.writeheader()
            writer.writerows(mixed_cases(count))

        def timed(jobs: int) -> tuple[float, str]:
            output = Path(folder, f"prices-{jobs}.csv")
            command = [sys.executable, "-m", "specfin", "batch", cases, "-o", output, "--jobs", str(jobs)]
            return seconds(
                lambda: subprocess.run(command, check=True, capture_output=True), 1
            ), output.read_text()

        (two, shared), (one, alone) = timed(2), timed(1)
    if shared != alone or shared.count(",true,") != count:
        raise RuntimeError("the two runs must certify the same prices")
    yield Row(
        f"{count:,} mixed double-barrier cases at 30 digits, two cores",
        two,
        "within 60 s, and 1.7 times as fast as one core",
        "one core",
        one,
    )
