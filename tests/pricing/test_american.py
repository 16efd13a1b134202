"""Exercise at any time: other routes, the order of prices, and the digits that a caller gets."""

import io
import math
import pickle
import time

import pytest

import specfin as sf
from specfin.cases.flat import parse
from specfin.numbers.context import observing
from specfin.pricing.free_boundary.valuation import Valuation
from tests.enclosures import holds
from verification import quantlib
from verification.oracles.contract import Contract
from verification.oracles.rough import gap, rough_price

MODEL, PUT = sf.GBM(r="0.05", q="0.05", sigma="0.25"), sf.AmericanPut(100, 1)
slow = pytest.mark.slow


def flat(text):
    words = f"claim=american-put spot=100 strike=100 maturity=1 {text}".split()
    return dict(word.split("=") for word in words)


@pytest.mark.parametrize(
    "terms",
    [
        "r=0.05 sigma=0.2",
        pytest.param("claim=american-call r=0.06 q=0.04 sigma=0.3 spot=120", marks=slow),
        pytest.param("r=0.05 sigma=0.02 spot=100.2", marks=slow),
        pytest.param("r=0 q=-0.05 sigma=0.2", marks=slow),
        pytest.param("r=0.03 sigma=0.6 maturity=5", marks=slow),
        pytest.param("r=0.05 q=0.05 sigma=0.25 spot=300", marks=slow),
    ],
)
def test_against_quantlib(terms):
    case = flat(f"model=gbm {terms}")
    assert float(sf.evaluate(case, digits=6)) == pytest.approx(quantlib.american(Contract(case)), rel=2e-7)


@pytest.mark.parametrize(
    "terms",
    [
        pytest.param("model=cev r=0.05 beta=-1 sigma=0.3", marks=slow),
        "model=cev claim=american-call r=0.03 q=0.08 beta=-2 sigma=0.25",
        "model=gbm r=-0.01 q=-0.02 sigma=0.2 maturity=5 spot=70",
        pytest.param("model=cev r=0.08 beta=1 sigma=0.3", marks=slow),
        pytest.param("model=gbm claim=american-call r=-0.04 q=-0.01 sigma=0.1", marks=slow),
        pytest.param("model=cev r=0.1 beta=-4 sigma=0.25", marks=slow),
        pytest.param("model=cev r=0.02 q=0.02 beta=-1 sigma=0.4 maturity=5", marks=slow),
        pytest.param("model=bachelier r=0.05 sigma=20", marks=slow),
        pytest.param("model=cash-dividend claim=american-call r=0.02 dividend=5 sigma=0.2", marks=slow),
    ],
)
def test_against_a_markov_chain(terms):
    case = flat(terms)
    assert gap(rough_price(case), float(sf.evaluate(case, digits=4))) < 2e-4


@pytest.mark.parametrize(
    "terms",
    [
        "r=0.05 q=0.02 sigma=0.3",
        pytest.param("r=0.03 q=0.07 sigma=0.3 maturity=2", marks=slow),
        pytest.param("r=0.128 q=-0.045 sigma=0.07", marks=slow),
        pytest.param("r=0.11 sigma=0.04 maturity=0.6", marks=slow),
        pytest.param("r=0.05 q=0.055 sigma=0.2 maturity=10", marks=slow),
        pytest.param("claim=american-call r=-0.01 q=0.04 sigma=0.5 maturity=1/52", marks=slow),
    ],
)
def test_masses_against_slabs(terms, monkeypatch):
    case = parse(flat(f"model=gbm {terms}"))
    found = sf.greeks(case.model, case.claim, [100, 103])
    monkeypatch.setattr(Valuation, "_by_masses", lambda *_: None)
    for ours, theirs in zip(found, sf.greeks(case.model, case.claim, [100, 103], 2), strict=True):
        assert ours.price.digits >= 8 and ours.gamma.digits >= 5
        assert all(
            holds(b.ball, a.ball) for a, b in zip(vars(ours).values(), vars(theirs).values(), strict=True)
        )


def test_far_out_of_the_money_it_keeps_its_digits():
    """At 12 deviations, where little time is left once the strike is reached."""
    european, american = (sf.price(MODEL, claim, 2000, 8).ball for claim in (sf.Put(100, 1), PUT))
    assert european < american < european * 1.01 < 1e-30


def test_more_rights_are_worth_more():
    claims = sf.Put(100, 1), sf.AmericanPut(100, 1, dates=4), PUT, sf.AmericanPut(100, "inf")
    european, bermudan, american, perpetual = (sf.price(MODEL, claim, 100, 4).ball for claim in claims)
    assert european < bermudan < american < perpetual


def test_too_many_digits_fail_with_the_best_ball():
    with pytest.raises(sf.PrecisionError, match="proved here to about 11 digits") as failure:
        sf.price(MODEL, PUT, 100, digits=30)
    best = failure.value.best
    assert best.digits >= 11 and f"{best:.7f}" == "9.5694453"  # by a separate program


@pytest.fixture
def few_digits(monkeypatch):
    monkeypatch.setattr("specfin.pricing.free_boundary.valuation.FINEST", 4)
    monkeypatch.setattr("specfin.pricing.free_boundary.valuation.FINEST_MASSES", 4)


@pytest.mark.usefixtures("few_digits")
def test_with_no_digits_named_each_result_has_those_that_it_proves(tmp_path):
    exercised, held = sf.price(MODEL, PUT, [50, 100])
    assert exercised.digits == 30 and exercised.ball == 50
    assert 3 <= held.digits <= 5 and held.value == f"{9.5694453:.{held.digits - 1}f}"
    assert pickle.loads(pickle.dumps(held)) == held
    case = flat("model=gbm r=0.05 q=0.05 sigma=0.25")
    assert sf.evaluate(case).value == held.value
    (rows := tmp_path / "cases.csv").write_text(",".join(case) + "\n" + ",".join(case.values()) + "\n")
    assert sf.batch(rows, output := io.StringIO(), jobs=1).ok and f",{held.value}," in output.getvalue()
    with pytest.raises(sf.PrecisionError):
        sf.evaluate(case | {"digits": 30})


def test_greeks_against_differences_of_quantlib():
    case = flat("model=gbm claim=american-call r=0.02 q=0.06 sigma=0.25 spot=105")
    low, middle, high, early, late = (
        quantlib.american(Contract(case | change))
        for change in (
            {"spot": "104.9"},
            {},
            {"spot": "105.1"},
            {"maturity": "359/360"},
            {"maturity": "361/360"},
        )
    )
    found = sf.greeks(sf.GBM(r="0.02", q="0.06", sigma="0.25"), sf.AmericanCall(100, 1), 105, digits=4)
    expected = (high - low) / 0.2, (high - 2 * middle + low) / 0.01, 180 * (early - late)
    assert [float(each) for each in (found.delta, found.gamma, found.theta)] == pytest.approx(
        expected, rel=2e-5
    )


def test_a_spot_of_exercise_has_the_greeks_of_the_payoff():
    found = sf.greeks(MODEL, PUT, 50, digits=40)
    assert [each.ball for each in (found.price, found.delta, found.gamma, found.theta)] == [50, -1, 0, 0]


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (sf.GBM(r="0.05", sigma="0.2"), sf.AmericanCall),
        (sf.GBM(r="-0.02", q="-0.01", sigma="0.2"), sf.AmericanPut),
        (sf.CEV(r="0.05", beta=-1, sigma="0.2", at=100), sf.AmericanCall),
    ],
)
def test_where_exercise_never_pays_it_is_european(model, kind):
    assert (
        sf.price(model, kind(100, 1), 100, 40).value == sf.price(model, kind.european(100, 1), 100, 40).value
    )


def test_exact_cases():
    assert sf.price(sf.CEV(r="0.05", beta=-1, sigma="0.2", at=100), PUT, 0).ball == 100
    assert sf.price(MODEL, sf.AmericanCall(0, 1), 70).ball == 70
    assert sf.price(MODEL, sf.AmericanPut(100, 0), 70).ball == 30


@pytest.mark.parametrize(
    ("model", "claim", "reason"),
    [
        (sf.CIR(kappa=1, theta=100, sigma=1), PUT, "constant rate"),
        (sf.CEV(r="0.05", beta=1, sigma="0.2", at=100), sf.AmericanCall(100, 1), "true martingale"),
        (sf.CashDividend(r="0.02", dividend=5, sigma="0.2"), PUT, "only at the end"),
        (sf.CEV(r="-0.01", q="-0.03", beta=-1, sigma="0.2", at=100), PUT, "two boundaries"),
    ],
)
def test_refusals(model, claim, reason):
    with pytest.raises(sf.InputError, match=reason):
        sf.price(model, claim, 100)


@pytest.mark.parametrize(
    ("spots", "stall", "budget", "levels"),
    [([100], 3, 14, [4, 5, 6]), ([30, 100], 0, 3, [4, 5])],
    ids=["a stall in the first march", "a first spot that needs no more"],
)
def test_open_digits_go_as_far_as_the_budget_allows(monkeypatch, spots, stall, budget, levels):
    """On a clock that only marches move, each of which takes a second."""
    now, made, march = [0.0], [], Valuation._marched

    def marched(self, weight, tolerance):
        made.append(round(math.log10(self._size / tolerance)))
        now[0] += 1 + stall * (len(made) == 1)
        return march(self, weight, tolerance)

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(Valuation, "_marched", marched)
    monkeypatch.setattr("specfin.pricing.free_boundary.valuation.FINEST", 6)
    found = sf.price(sf.CEV(r="0.05", beta=-1, sigma="0.3", at=100), PUT, spots, budget=budget + 0.25)
    assert made == levels and found[-1].certified


def test_it_shows_progress_and_keeps_to_its_budget():
    stages = set()
    with (
        observing(lambda stage, done, total: stages.add(stage)),
        pytest.raises(sf.PrecisionError, match="budget"),
    ):
        sf.price(sf.CEV(r="0.05", beta=-1, sigma="0.3", at=100), PUT, 100, digits=8, budget="0.25")
    assert "exercise" in stages
