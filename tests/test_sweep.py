"""The sweep: what it draws, its second routes, and how it reports."""

import multiprocessing
import os
import time
from dataclasses import replace

import mpmath as mp
import pytest
from flint import arb

from specfin.cases.laws import LAWS
from specfin.claims.base import CLAIMS
from specfin.models import MODELS
from tests.test_rough_oracle import DEFAULTING, GAUSSIAN, MARKET, STOCK
from verification.comparisons import case
from verification.oracles.rough import gap, rough_price
from verification.sweep import asked, checks, running
from verification.sweep.arbitrage import broken_bounds
from verification.sweep.drawing import draw
from verification.sweep.kinds import group, kind
from verification.sweep.report import report

PERPETUAL = case(f"gbm {STOCK} perpetual-put strike=100")


def test_a_tiny_price_is_not_confirmed_by_being_tiny():
    tiny = mp.mpf("1e-20")
    assert min(gap(tiny, 0), gap(tiny, -tiny), gap(tiny, 1.01 * tiny), gap(tiny**9, 2 * tiny**9)) > 5e-3


@pytest.mark.parametrize(
    ("text", "route"),
    [
        (f"gbm {STOCK} call strike=100 maturity=1 lower=80 upper=130", "method"),
        (f"gbm {STOCK} perpetual-put strike=100", "oracle"),
        (f"gbm {STOCK} rebate maturity=inf upper=130", "oracle"),
        ("cash-dividend r=0.05 dividend=5 sigma=0.3 spot=100 bond maturity=1", "oracle"),
    ],
)
def test_methods_that_share_their_way_are_no_second_route(text, route):
    record = checks.examine(case(text), patience=60)
    assert record["second"] == route and report([record | {"index": 0}])


def test_an_oracle_that_differs_fails_the_sweep(monkeypatch, capsys):
    monkeypatch.setattr(checks, "rough_price", lambda *given: 1.002 * rough_price(*given))
    assert not report([checks.examine(PERPETUAL, patience=1) | {"index": 0}])
    assert "the oracle gives" in capsys.readouterr().out


def test_an_oracle_that_ran_out_of_time_gets_more_if_nothing_else_serves(monkeypatch):
    calls = []

    def hurried(*given):
        calls.append(given)
        if len(calls) == 1:
            raise TimeoutError
        return rough_price(*given)

    monkeypatch.setattr(checks, "rough_price", hurried)
    assert checks.examine(PERPETUAL, is_thorough=False)["second"] == "oracle"


def test_a_price_without_a_second_route_fails_the_sweep(monkeypatch, capsys):
    monkeypatch.setattr(checks, "rough_price", lambda *given: None)
    assert not report([checks.examine(PERPETUAL, patience=1) | {"index": 0}])
    assert "no second route: 1" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    [
        f"cev {STOCK} beta=-2 density point=90 maturity=1 upper=130 discounted=true",
        f"{DEFAULTING} survival maturity=2 lower=70 below=120",
        f"vasicek {GAUSSIAN} hitting-probability level=0.02 before=-0.03 maturity=2",
        f"vasicek {GAUSSIAN} eigenvalue n=2 lower=-0.1 upper=0.1",
        "jacobi kappa=0.5 theta=0.4 sigma=1 spot=0.3 green point=0.6 s=2",
        "cir kappa=0.2 theta=0.05 sigma=0.2 spot=0.04 hitting-moment n=2 lower=0.02 upper=0.07",
        "wong nu=5 spot=1 hitting-moment n=2 lower=0.952 upper=5.8e17 maturity=5",
        f"gbm {STOCK} density point=110 maturity=1 lower=90 upper=120 reflect=lower",
        f"gbm {STOCK} eigenvalue n=2 lower=90 upper=120 reflect=both",
        f"{MARKET} density point=40 maturity=5 lower=20 discounted=true",
        f"{MARKET} survival maturity=5 above=35 upper=50",
        f"{MARKET} hitting-density level=40 before=20 maturity=5",
        f"{MARKET} hitting-transform s=0.5 lower=20 upper=40 maturity=5",
        f"{DEFAULTING} hitting-density lower=80 upper=130 maturity=1",
        "vasicek kappa=0.15 theta=0.29 sigma=0.0035 spot=1e-9 hitting-density lower=9.999e-10 upper=0.000341"
        " maturity=8.7",
    ],
)
def test_a_law_meets_the_oracle(text):
    record = checks.examine(case(text), patience=0.1)
    assert record["second"] == "oracle" and report([record | {"index": 0}])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cir caplet strike=1", "first"),
        ("mmm call strike=1 lower=1 knock=in", "first"),
        ("gbm asian-put strike=1 weight=1", "first"),
        ("gbm asian-put", "new"),
        ("gbm call strike=1 lower=1 rebate=1", "new"),
        ("gbm call strike=1 lower=1 dates=2", "new"),
        ("merton-rate caplet strike=1", "new"),
        ("custom bond left=0", "new"),
        ("vasicek bond", "new"),
        ("gbm density point=1", "new"),
    ],
)
def test_the_first_kinds_are_told_from_the_new(text, expected):
    assert group(case(text)) == expected


CALL = case(f"gbm {STOCK} call strike=110 maturity=1 lower=80")
LEGS = [
    [1, {"claim": "put", "strike": 90, "maturity": 2}],
    [-2, {"claim": "bond", "maturity": 1, "upper": 120}],
]


@pytest.mark.parametrize(
    ("given", "route"),
    [
        *((CALL | {"greek": greek}, "differences") for greek in ("delta", "gamma", "theta", "d_q")),
        *(
            (case(f"gbm {STOCK} asian-put maturity=1 {terms} mean=geometric greek=theta"), "differences")
            for terms in ("elapsed=1 average=95", "elapsed=1 average=95 dates=4", "dates=4")
        ),
        (CALL | {"implied": "sigma"}, "prices"),
        (case(f"gbm {STOCK} call") | {"claim": "portfolio", "legs": LEGS}, "legs"),
    ],
)
def test_what_is_no_plain_price_has_a_second_route_that_can_fail(given, route, monkeypatch):
    record, value = checks.examine(given, is_thorough=False), asked.value
    assert record["second"] == route and not record["violations"]

    def mistaken(*terms):
        found = value(*terms)
        return replace(found, ball=found.ball * arb("1.000001"))

    monkeypatch.setattr(asked, "value", mistaken)
    assert checks.examine(given, is_thorough=False)["violations"]


@pytest.mark.slow
def test_every_model_claim_law_and_kind_is_drawn():
    assert {group(draw(1, "first", index)) for index in range(200)} == {"first"}
    cases = [draw(1, "new", index) for index in range(2000)]
    for are_laws, names in ((True, LAWS), (False, [*CLAIMS, "portfolio"])):
        own = [each for each in cases if (each["claim"] in LAWS) == are_laws]
        assert {each["model"] for each in own} == set(MODELS)
        assert {each["claim"] for each in own} == set(names)
    assert {"greek", "sensitivity", "implied", "call, reflected", "green, reflected"} < set(map(kind, cases))


def swept(log, *options):
    return running.main(["--log", str(log), "--workers", "1", "--new", "0", "--match", "gbm", *options])


def test_a_sweep_that_is_out_of_time_reports_what_it_has(tmp_path, capsys):
    assert swept(tmp_path / "log", "--first", "4") == 0
    whole = capsys.readouterr().out
    assert "first kinds, within 10 s" in whole and "new" not in whole and "stopped" not in whole
    assert swept(tmp_path / "log", "--first", "400", "--minutes", "0") == 0
    assert capsys.readouterr().out == whole + "stopped with 396 cases left\n"


@pytest.mark.skipif(multiprocessing.get_all_start_methods()[0] != "fork", reason="a worker must be patched")
@pytest.mark.parametrize("fail", [lambda: os._exit(1), lambda: time.sleep(600)])
def test_a_worker_that_dies_or_hangs_loses_one_case_which_can_be_rerun(fail, tmp_path, monkeypatch, capsys):
    lost, passed = draw(1, "first", 1, ["gbm"]), {"outcome": "certified", "violations": [], "seconds": {}}

    def examine(case, is_thorough):
        return fail() if case == lost else passed | {"second": "oracle"}

    with monkeypatch.context() as patch:
        patch.setattr(running, "examine", examine)
        patch.setattr(running, "HUNG", 0.3)
        assert swept(tmp_path / "log", "--first", "3") == 1
    assert "{'certified': 2, 'crash': 1}" in capsys.readouterr().out
    assert swept(tmp_path / "again", "--rerun", str(tmp_path / "log")) == 0
    assert [record["case"] for record in running.read(tmp_path / "again").values()] == [lost]


@pytest.mark.parametrize("claim", ["lookback-call", "asian-put"])
def test_a_floating_strike_has_bounds(claim):
    assert broken_bounds(case(f"gbm {STOCK} {claim} maturity=1"), arb(-1)) == ["below 0"]
