"""The time budget for sympy."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import mpmath
import pytest
import sympy as sp
from flint import ctx

from specfin.numbers.budget import TooSlow, within

x, y, t = sp.symbols("x y t")


def hopeless():
    return sp.expand((x + y + t + 1) ** 40)


def silent():
    """It fills a polynomial without making a call."""
    return sp.Poly(x**30_000_000 + 1, x)


@pytest.mark.parametrize("work", [hopeless, silent])
@pytest.mark.parametrize("seconds", [0, 0.05])
def test_it_stops_the_work_on_any_thread_and_leaves_no_trace(seconds, work):
    before = sys.gettrace(), mpmath.mp.prec, ctx.prec
    with pytest.raises(TooSlow):
        within(seconds, work)
    with ThreadPoolExecutor(1) as pool, pytest.raises(TooSlow):
        pool.submit(within, seconds, work).result()
    assert (sys.gettrace(), mpmath.mp.prec, ctx.prec) == before


def test_an_outer_budget_outlasts_an_inner_one():
    def after_an_inner_one():
        with suppress(TooSlow):
            within(0.1, hopeless)
        hopeless()

    with pytest.raises(TooSlow):
        within(0.05, after_an_inner_one)
