"""Rebuild the benchmark file: the papers' cases, to 100 certified digits."""

import argparse
import csv
import sys
import tempfile
from pathlib import Path

import specfin as sf
from paper_tables import PAPERS

DIGITS = 100
FILE = Path(__file__).parent / "benchmark_v1.csv"


def rows() -> list[dict[str, str]]:
    """Each case once, with the first table that has it as its `source`."""
    sources: dict[frozenset[tuple[str, str]], dict[str, str]] = {}
    for paper in PAPERS:
        for source, case in paper.cases():
            terms = {term: str(given) for term, given in case.items()}
            first = {"source": source, "model": terms["model"], "claim": terms["claim"]}
            sources.setdefault(frozenset(terms.items()), first | terms)
    return list(sources.values())


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m paper_tables.benchmark", description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=FILE)
    parser.add_argument("--jobs", type=int, help="processes; by default one a core")
    options, cases = parser.parse_args(), rows()
    with tempfile.TemporaryDirectory() as folder:
        listed, priced = Path(folder, "cases.csv"), Path(folder, "prices.csv")
        with listed.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(term for case in cases for term in case)))
            writer.writeheader()
            writer.writerows(cases)
        summary = sf.batch(listed, priced, digits=DIGITS, jobs=options.jobs)
        if not summary.ok:
            print(*summary.errors, sep="\n", file=sys.stderr)
            return 1
        options.output.write_text(priced.read_text(encoding="utf-8"), encoding="utf-8")
    print(f"wrote {summary.rows} cases to {options.output}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
