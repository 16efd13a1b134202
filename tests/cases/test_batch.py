"""Batch runs: bad rows and options, shared work, and what a run may spend."""

import os
import tracemalloc
from concurrent.futures import Future

import pytest
from flint import arb

import specfin as sf
from specfin.cases import flat, scheduler, work
from specfin.cases.executors import Inline
from specfin.numbers.context import time_left
from tests.cases.files import BLACK_SCHOLES, CALL, HEAD, Counting, read, spots, write


def test_bad_rows_get_their_place_and_the_others_go_on(cases, output):
    write(
        cases, "A title", HEAD, CALL, "", "gbm,call,0.05,-1,100,100,1", "gbm,call,0.05,0.2,100,100,-1", CALL
    )
    summary = sf.batch(cases, output, digits=20)
    rows = read(output)
    assert list(rows[0]) == [*HEAD.split(","), "value", "radius", "certified", "method", "error"]
    assert [row["value"] for row in rows] == [BLACK_SCHOLES, "", "", BLACK_SCHOLES]
    assert [row["certified"] for row in rows] == ["true", "false", "false", "true"]
    assert rows[1]["error"].startswith("line 5, column 4 (sigma): sigma")
    assert rows[2]["error"].startswith("line 6, column 7 (maturity): maturity")
    assert (summary.ok, summary.rows, summary.errors) == (False, 4, (rows[1]["error"], rows[2]["error"]))
    assert sorted(path.name for path in output.parent.iterdir()) == ["cases.csv", "prices.csv"]


def test_a_row_out_of_budget_keeps_its_best_ball(cases, output, monkeypatch):
    def price(*case, budget, **options):
        raise sf.PrecisionError(f"{budget} s ran out", sf.Result(arb("10.4506 +/- 1e-4"), 4, True, "laplace"))

    monkeypatch.setattr(flat, "price", price)
    assert not sf.batch(write(cases, HEAD, CALL), output, budget=3).ok
    (row,) = read(output)
    assert (row["value"], row["method"], row["error"]) == ("10.45", "laplace", "line 2: 3 s ran out")
    assert 7e-4 <= float(row["radius"]) < 1e-3


def test_the_users_columns_survive_a_clash_and_may_choose_the_method(cases, output):
    sf.batch(
        write(cases, f"{HEAD},value,method", f"{CALL},7,Laplace", f"{CALL},8,PDE"),
        output,
        method="closed-form",
    )
    kept = [(row["input_value"], row["input_method"], row["method"]) for row in read(output)]
    assert kept == [("7", "Laplace", "laplace"), ("8", "PDE", "closed-form")]


@pytest.mark.parametrize(("at", "sizes"), [("100", [20]), ("", [1] * 20)])
def test_a_line_of_spots_is_one_task_unless_the_model_moves_with_them(cases, output, at, sizes):
    head = "model,claim,r,beta,sigma,at,spot,maturity,lower,upper"
    write(cases, head, *(f"cev,bond,0.05,-2,0.2,{at},{spot},1,80,130" for spot in range(90, 110)))
    sf.batch(cases, output, executor=(executor := Counting()), digits=8)
    assert executor.sizes == sizes
    for row in read(output)[::9]:
        assert row["value"] == sf.evaluate({term: row[term] for term in head.split(",")}, 8).value


def test_rows_with_one_model_share_a_task_and_a_failure_stays_in_its_row(cases, output, monkeypatch):
    def prices(model, claims, *rest, **options):
        shared.append(len(claims))
        return sf.prices(model, claims, *rest, **options)

    shared = []
    monkeypatch.setattr(flat, "prices", prices)
    rows = [f"gbm,call,0.05,0.2,{spot},{strike},1," for strike in (90, 100, 110) for spot in (100, 101)]
    write(cases, f"{HEAD},digits", *rows, f"{CALL},12")
    sf.batch(cases, output, executor=(executor := Counting()), digits=20)
    assert (executor.sizes, shared) == ([6, 1], [6])
    terms = [*HEAD.split(","), "digits"]
    assert all(row["value"] == sf.evaluate({t: row[t] for t in terms}, 20).value for row in read(output))

    # A negative strike is refused only once it meets the model, so the shared call fails.
    sf.batch(write(cases, HEAD, "gbm,call,0.05,0.2,100,-1,1", CALL), output, jobs=1)
    assert shared[-1] == 2
    assert [bool(row["error"]) for row in read(output)] == [True, False]


def test_a_slow_row_does_not_spend_its_budget_twice(cases, output, monkeypatch):
    def problem(claim, *terms):
        granted.append(time_left())
        raise sf.PrecisionError("too slow")

    granted = []
    monkeypatch.setattr(sf.Put, "problem", problem)
    sf.batch(write(cases, HEAD, CALL, CALL.replace("call", "put"), CALL), output, jobs=1, budget=1000)
    assert [row["error"] for row in read(output)] == ["", "line 3: too slow", ""]
    assert max(granted) > 900 and sum(granted) <= 1250


def test_memory_does_not_grow_with_the_rows(cases, output, monkeypatch):
    class Free(Inline):
        def submit(self, fn, requests):
            (future := Future()).set_result([work.Outcome("1", "0")] * len(requests))
            return future

    def peak(count):
        spots(cases, count)
        tracemalloc.start()
        sf.batch(cases, output, executor=Free())
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    monkeypatch.setattr(scheduler, "WINDOW", 50)
    small = peak(300)
    assert peak(3000) < 1.5 * small


def test_no_input_is_overwritten(cases, tmp_path):
    content = write(cases, HEAD, CALL).read_text()
    os.link(cases, tmp_path / "link.csv")
    other = write(tmp_path / "other.csv", HEAD, CALL)
    for target in (cases, tmp_path / "link.csv", other):
        with pytest.raises(sf.InputError, match="input"):
            sf.batch(cases, target)
    with cases.open("a") as stream, pytest.raises(sf.InputError, match="input"):
        sf.batch(cases, stream)
    write(tmp_path / "new.csv.resume", "someone's file")
    with pytest.raises(sf.SpecfinError, match="journal"):
        sf.batch(cases, tmp_path / "new.csv")
    assert cases.read_text() == other.read_text() == content


@pytest.mark.parametrize(
    "options",
    [{"digits": 0}, {"method": "fast"}, {"budget": -1}, {"jobs": 0}, {"format": "pdf"}, {"executor": 2}],
)
def test_a_bad_option_is_refused_before_anything_is_written(cases, output, options):
    with pytest.raises(sf.InputError) as caught:
        sf.batch(write(cases, HEAD, CALL), output, **options)
    assert [caught.value.term] == list(options) and list(output.parent.iterdir()) == [cases]
