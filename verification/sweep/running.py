"""The command: its workers and its log."""

import argparse
import faulthandler
import json
import math
import os
import random
import sys
import time
import traceback
import warnings
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import closing, suppress
from pathlib import Path

from specfin.cases.executors import Processes
from specfin.cases.progress import progress
from specfin.numbers.context import tick
from verification.sweep.checks import CLOCK, examine
from verification.sweep.drawing import NoMatch, draw
from verification.sweep.kinds import BUDGETS, group, label
from verification.sweep.report import faults, report, shortfalls

_LARGE = 2**24
HUNG = 240  # seconds on an idle machine, after which a worker ends itself


def run(case, is_thorough):
    bytes(_LARGE)  # once glibc has freed so much, it keeps the oracle's arrays and need not map each afresh
    faulthandler.dump_traceback_later(HUNG * CLOCK.load, exit=True, file=sys.__stderr__)
    try:
        return examine(case, is_thorough)
    except Exception:
        return _crash(case, traceback.format_exc(limit=-3))
    finally:
        faulthandler.cancel_dump_traceback_later()


def _crash(case, message):
    return {
        "case": case,
        "outcome": "crash",
        "message": message,
        "violations": [],
        "seconds": {},
        "second": None,
    }


def records(tasks, workers, seconds):
    """Those done in time. Each worker is a pool, so one that dies takes only its own case down."""
    pools, running, end = [Processes(1) for _ in range(workers)], {}, time.monotonic() + seconds
    idle = list(pools)
    try:
        while (left := end - time.monotonic()) > 0:
            while idle and (task := next(tasks, None)):
                pool = idle.pop()
                running[pool.submit(run, task["case"], task["thorough"])] = pool, task
            if not running:
                return
            for future in wait(running, min(left, HUNG), FIRST_COMPLETED).done:
                (pool, task), error = running.pop(future), future.exception()
                idle.append(pool)
                yield task | (
                    _crash(task["case"], f"its worker hung or died: {error}") if error else future.result()
                )
    finally:
        for pool in pools:
            pool.shutdown()


def read(log):
    """The finished records. A line that a killed run left cut off is passed over."""
    lines = log.read_text().splitlines() if log.exists() else []
    found = (json.loads(line) for line in lines if line.endswith('"end": true}'))
    return {(r["seed"], group(r["case"]), r["index"]): r for r in found if "thorough" in r}


def planned(options):
    """The key of each case, with its task if it has been drawn. The two groups advance in step."""
    if options.rerun:
        failed = {key: r for key, r in read(options.rerun).items() if faults(r) or shortfalls(r)}
        own = {key: r for key, r in failed.items() if all(w in label(r["case"]) for w in options.match)}
        return {
            key: {term: r[term] for term in ("seed", "index", "case", "thorough")} for key, r in own.items()
        }
    counts = {kinds: getattr(options, kinds) for kinds in BUDGETS}
    keys = [(options.seed, kinds, index) for kinds, count in counts.items() for index in range(count)]
    return dict.fromkeys(sorted(keys, key=lambda key: (key[2] + 0.5) / counts[key[1]]))


def tasks_of(plan, options, undrawn):
    """A draw that fails is noted in `undrawn`, and does not end a long run."""
    for key, task in plan.items():
        is_thorough = random.Random(f"{key}/thorough").random() < options.thorough
        try:
            case = task["case"] if task else draw(*key, options.match)
        except NoMatch:
            raise
        except Exception:
            undrawn.append(f"{key[1]} case {key[2]} could not be drawn: {traceback.format_exc(limit=-3)}")
            continue
        yield task or {"seed": key[0], "index": key[2], "case": case, "thorough": is_thorough}


def main(arguments=None, description=None):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--first", type=int, default=4700, help="cases of the first release's kinds")
    parser.add_argument("--new", type=int, default=300, help="cases of all other kinds")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--log", type=Path, default=Path("build/sweep.jsonl"))
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--thorough", type=float, default=0.125, help="the share that gets every check")
    parser.add_argument(
        "--minutes", type=float, default=math.inf, help="then stop and report; 0 only reports"
    )
    parser.add_argument("--match", nargs="+", default=[], help="draw only this model, claim or kind")
    parser.add_argument(
        "--rerun", type=Path, help="draw nothing, and run the cases that fell short in this log"
    )
    options = parser.parse_args(arguments)
    warnings.filterwarnings("ignore", "A worker was restarted|another sigma")  # neither is a fault
    if options.rerun and (not options.rerun.exists() or options.rerun.resolve() == options.log.resolve()):
        parser.error("--rerun must be an earlier run's log, and --log another file")
    options.log.parent.mkdir(parents=True, exist_ok=True)
    plan, logged = planned(options), read(options.log)
    done = {key: logged[key] for key in plan if key in logged and logged[key]["match"] == options.match}
    tasks = tasks_of({key: task for key, task in plan.items() if key not in done}, options, undrawn := [])
    found = records(tasks, options.workers, 60 * options.minutes)
    try:
        with options.log.open("a") as log, closing(found), suppress(KeyboardInterrupt), progress("cases"):
            for record in found:
                done[record["seed"], group(record["case"]), record["index"]] = record
                print(
                    "\n" + json.dumps(record | {"match": options.match, "end": True}),
                    file=log,
                    end="",
                    flush=True,
                )
                tick("cases", len(done), len(plan))
    except NoMatch as error:
        parser.error(f"{error}: give 0 as their number")
    is_sound = report([record for _, record in sorted(done.items())]) or not plan
    if len(done) < len(plan):
        print(f"stopped with {len(plan) - len(done)} cases left")
    print(*undrawn, sep="\n", end="")
    return 0 if is_sound and not undrawn else 1
