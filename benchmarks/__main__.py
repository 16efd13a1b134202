"""Run the benchmarks and print a Markdown table: `python -m benchmarks [topic ...]`."""

import importlib
import sys
from pathlib import Path

HELPERS = {"__main__", "baselines", "harness"}
TOPICS = sorted(path.stem for path in Path(__file__).parent.glob("*.py") if path.stem not in HELPERS)


def clock(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def main(topics):
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"unknown topic {min(unknown)}: choose from {', '.join(TOPICS)}")
    print("| job | specfin | baseline | ratio | target | note |\n|---|---|---|---|---|---|")
    for topic in topics or TOPICS:
        for row in importlib.import_module(f"benchmarks.{topic}").rows():
            baseline = ratio = ""
            if row.baseline_seconds is not None:
                baseline = f"{row.baseline}: {clock(row.baseline_seconds)}"
                times = row.baseline_seconds / row.seconds
                ratio = f"{times:,.0f}" if times >= 100 else f"{times:.2g}" if times < 1 else f"{times:.1f}"
            cells = row.job, clock(row.seconds), baseline, ratio, row.target, row.note
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
