"""Check specfin against its identities in every regime, against independent oracles, and against QuantLib."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec

import specfin as sf
from verification import comparisons
from verification.judge import DIGITS, judge
from verification.regimes import REGIMES

PARTS = ("oracles", "quantlib", "catalogue")

Line = tuple[bool, str]  # whether it passed, and what to print


def compared(listed: Iterable[comparisons.Comparison], match: str) -> Iterator[Line]:
    for comparison in listed:
        if match in comparison.label:
            found = judge(comparison)
            digits = f"{found.shared:2} digits of {comparison.digits:2} needed"
            line = f"{comparison.witness:19}  {digits}  {found.value:37}  {comparison.label}"
            yield not found.fault, f"{line}\n      {found.fault}".rstrip()


def catalogue(match: str) -> Iterator[Line]:
    for model, where in REGIMES:
        if match in f"{model.name} {model!r}":
            report = sf.verify(model, DIGITS, **where)
            counts = Counter(row.verdict for row in report.rows)
            tally = "  ".join(f"{counts[name]:2} {name}" for name in ("proved", "holds", "does not apply"))
            faults = (
                f"\n      {row.name} is {row.verdict}: {row.reason}" for row in report.rows if not row.ok
            )
            yield report.ok, f"{tally}  {model!r}{''.join(faults)}"


def lines(part: str, match: str) -> Iterator[Line]:
    if part == "catalogue":
        return catalogue(match)
    return compared(comparisons.by_oracles() if part == "oracles" else comparisons.by_quantlib(), match)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m verification", description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="by default all three")
    parser.add_argument(
        "--match", default="", metavar="TEXT", help="only the cases whose label has this text"
    )
    options = parser.parse_args(arguments)
    outcomes: Counter[bool] = Counter()
    for part in [options.part] if options.part else PARTS:
        print(f"\n{part}")
        if part == "quantlib" and not find_spec("QuantLib"):
            print("skipped, as QuantLib is missing: pip install '.[quantlib]'")
            continue
        for passed, line in lines(part, options.match):
            outcomes[passed] += 1
            print("ok   " if passed else "FAIL ", line, flush=True)
    print(f"\n{outcomes[True]} passed, {outcomes[False]} failed" if outcomes else "\nnothing was checked")
    return int(outcomes[False] > 0 or not outcomes)


if __name__ == "__main__":
    sys.exit(main())
