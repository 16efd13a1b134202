"""`specfin price` in a fresh process, against the imports that it cannot do without."""

import subprocess
import sys
from collections.abc import Iterator

from benchmarks.harness import Row, seconds

DEMO = (
    "price cev call --r 0.1 --beta -4 --sigma 0.25 --spot 100 --strike 100 --maturity 1/12 "
    "--lower 90 --upper 120"
)


def rows() -> Iterator[Row]:
    def python(*arguments: str) -> float:
        return seconds(
            lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), 5, 6
        )

    yield Row(
        "specfin price, the demo's call at 30 digits, start-up included",
        python("-m", "specfin", *DEMO.split()),
        "about 1 s",
        "import sympy, flint",
        python("-c", "import sympy, flint"),
    )
