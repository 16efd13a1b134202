"""Run the benchmarks and print a Markdown table."""

import argparse
import importlib
from pathlib import Path

HELPERS = {"__main__", "baselines", "harness"}
TOPICS = sorted(path.stem for path in Path(__file__).parent.glob("*.py") if path.stem not in HELPERS)


def clock(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topic", nargs="*", help=f"by default all: {', '.join(TOPICS)}")
    topics = parser.parse_args().topic
    if unknown := set(topics) - set(TOPICS):
        parser.error(f"unknown topic {min(unknown)}: choose from {', '.join(TOPICS)}")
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
    main()
