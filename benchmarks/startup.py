"""`specfin price` in a fresh process, against the imports that it cannot do without."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, in_turns

DEMO = (
    "price cev call --r 0.1 --beta -4 --sigma 0.25 --spot 100 --strike 100 --maturity 1/12 "
    "--lower 90 --upper 120"
)


def python(*arguments: str) -> None:
    # An installed package has its bytecode, as sympy does. Under this variable a clone never gets any.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)


def rows() -> Iterator[Row]:
    ours, imports = in_turns(
        partial(python, "-m", "specfin", *DEMO.split()),
        partial(python, "-c", "import sympy, flint"),
        rounds=8,
    )
    job = "specfin price, the demo's call at 30 digits, start-up included"
    yield Row(job, ours, "about 1 s", "import sympy, flint", imports)
