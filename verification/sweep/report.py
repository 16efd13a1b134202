"""The cases that fell short, and the totals."""

import statistics
from collections import Counter, defaultdict

from verification.sweep.kinds import BUDGETS, group, is_any_time, kind

UNASKED = ("infinite", "ill-posed")  # these have no answer, and are left out


def faults(record):
    """Why a case fails the sweep."""
    found = record["violations"] + ["no second route"] * ("value" in record and not record["second"])
    is_wrong = record["outcome"] not in ("certified", "estimated", "PrecisionError", *UNASKED)
    return found + [f"{record['outcome']}: {record['message']}" for _ in range(is_wrong)]


def shortfalls(record):
    """Why it does not count as certified in time, if that is no fault."""
    if record["outcome"] in ("estimated", "PrecisionError"):
        return [f"{record['outcome']}: {record.get('message', '')}"]
    return [f"took {_seconds(record)} s"] * (record["outcome"] == "certified" and not _is_in_time(record))


def _seconds(record):
    return record["seconds"].get("auto", 0)


def _is_in_time(record):
    return record["outcome"] == "certified" and _seconds(record) <= BUDGETS[group(record["case"])]


def _table(title, records, label):
    rows = defaultdict(list)
    for record in records:
        if record["outcome"] not in UNASKED:
            rows[label(record["case"])].append(record)
    print(f"\n{title:40} cases  in time    share  estimated   late  second route   median     most")
    for name, own in sorted(rows.items()):
        in_time, seconds = sum(map(_is_in_time, own)), list(map(_seconds, own))
        estimated = sum(record["outcome"] == "estimated" for record in own)
        print(
            f"{name:40} {len(own):5} {in_time:8} {in_time / len(own):8.2%} {estimated:10} "
            f"{_count(own, 'late'):6} {_count(own, 'second'):13} "
            f"{statistics.median(seconds):8.3f} {max(seconds):8.1f}"
        )


def _count(records, key):
    return sum(bool(record.get(key)) for record in records)


def report(records):
    """Print it all, and return whether nothing was wrong."""
    for record in records:
        if lines := faults(record) + shortfalls(record):
            print(f"{group(record['case'])} case {record['index']}: {record['case']}", *lines, sep="\n  ")
    _table("by model", records, lambda case: f"{group(case)}: {case['model']}")
    _table("by claim or law", records, lambda case: f"{group(case)}: {kind(case)}")
    _table("in all", records, lambda case: f"{group(case)} kinds, within {BUDGETS[group(case)]} s")
    for kinds in BUDGETS:
        if own := [record for record in records if group(record["case"]) == kinds]:
            _totals(kinds, own)
    print(f"\nno second route: {sum('value' in record and not record['second'] for record in records)}")
    print(f"cases that fail the sweep: {(wrong := sum(bool(faults(record)) for record in records))}")
    return bool(records) and not wrong


def _totals(kinds, records):
    routes = Counter(record["second"] for record in records if record["second"])
    again = sum(record.get("oracle") == 2 for record in records)
    print(f"\n{len(records)} cases of the {kinds} kinds: {dict(Counter(r['outcome'] for r in records))}")
    if own := sorted(r["digits"] for r in records if "digits" in r and is_any_time(r["case"])):
        print(f"  digits with exercise at any time: {dict(Counter(own))}")
    print(f"  a ball round 0, with no digit: {sum(record.get('digits') == 0 for record in records)}")
    print(f"  checked by a second route: {routes.total()}, {dict(routes)}")
    print(f"  checked by the oracle: {_count(records, 'oracle')}, of which {again} on finer cells too")
    print(f"  checked by another method at all digits: {sum(len(r['seconds']) > 1 for r in records)}")
    print(f"  checked at fewer and more digits: {_count(records, 'nested')}")
    print(f"  checked against no-arbitrage bounds: {_count(records, 'bounded')}")
    if raced := [record for record in records if record.get("raced")]:
        near_best = sum(_seconds(record) <= 1.5 * min(record["seconds"].values()) for record in raced)
        print(f"  auto within 1.5 times the fastest method: {near_best / len(raced):.1%} of {len(raced)}")
    auto, whole = (statistics.mean(map(part, records)) for part in (_seconds, lambda r: r.get("cpu", 0)))
    print(f"  CPU seconds a case: {auto:.3f} in auto, and {whole - auto:.3f} in checks")
