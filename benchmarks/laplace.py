"""The method `laplace`: the double-barrier call, the Asian call, and many claims on one model."""

import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import specfin as sf
from benchmarks import baselines
from benchmarks.harness import Row, in_turns, seconds

CEV = sf.CEV(r="0.1", beta=-4, sigma="0.25", at=100)
STRIKES = [91 + Fraction(i, 4) for i in range(100)]
MATURITIES = [Fraction(1, 12) + Fraction(23 * i, 12 * 99) for i in range(100)]
ONE_MONTH = Fraction(1, 12)


def double_barrier_calls(digits: int, strikes=(100,), maturities=(ONE_MONTH,)) -> list[sf.Result]:
    claims = [sf.Call(strike, maturity, 90, 120) for strike in strikes for maturity in maturities]
    return sf.prices(CEV, claims, 100, digits, "laplace")


def asian_call(digits: int, sigma: str = "0.5") -> sf.Result:
    return sf.price(sf.GBM(r="0.05", sigma=sigma), sf.AsianCall(2, 1), 2, digits, "laplace")


def rows() -> Iterator[Row]:
    call, stock, tuned = "CEV double-barrier call", "stock mpmath", "tuned mpmath"
    for digits, over_stock, over_tuned in ((30, 50, 1), (100, 100, 3), (300, None, 1)):
        job, work = f"{call}, {digits} digits", partial(double_barrier_calls, digits)
        if over_stock:
            ours, baseline = in_turns(work, partial(baselines.stock_double_barrier_call, digits))
            yield Row(job, ours, f"{over_stock} times the baseline", stock, baseline)
        ours, baseline = in_turns(work, partial(baselines.tuned_double_barrier_call, digits), patience=10)
        yield Row(
            job, ours, "no slower" if over_tuned == 1 else f"{over_tuned} times the baseline", tuned, baseline
        )

    for digits in (100, 300):
        works = partial(asian_call, digits), partial(baselines.stock_asian_call, digits)
        ours, baseline = in_turns(*works, patience=10)
        yield Row(f"Asian call, case 5, {digits} digits", ours, "10 times the baseline", stock, baseline)
    yield Row("Asian call, sigma 0.05, 30 digits", seconds(partial(asian_call, 30, "0.05")), "3 s")

    work = partial(double_barrier_calls, 30)
    for name, terms in (("strikes", STRIKES), ("maturities", MATURITIES)):
        one, many = in_turns(work, partial(work, **{name: terms}))
        yield Row(
            f"{call}, 100 {name}, 30 digits", many, "at most 10 times the baseline's time", "one price", one
        )

    for digits, target in ((300, "500 MB"), (1000, "2 minutes and 2 GB")):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            took, megabytes = fresh.submit(_time_and_memory, digits).result()
        yield Row(f"{call}, {digits:,} digits, in a new process", took, target, note=f"{megabytes:.0f} MB")


def _time_and_memory(digits: int) -> tuple[float, float]:
    took = seconds(partial(double_barrier_calls, digits), repeats=1)
    if (status := Path("/proc/self/status")).exists():  # Linux counts the parent's peak in getrusage
        return took, int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return took, peak / (2**20 if sys.platform == "darwin" else 2**10)
