"""Step options. `verification/` compares the lognormal ones with their transform, to 25 digits."""

import math
import pickle

import pytest

import specfin as sf
from specfin.pricing.reductions import by_coefficients
from verification.oracles.rough import rough_price

GBM = sf.GBM(r="0.05", sigma="0.6")
OPTION = {"strike": 100, "maturity": "1/2"}
CALL = sf.StepCall(**OPTION, decay="26.34", lower=95)


@pytest.fixture
def by_steps(monkeypatch):
    """From the model's coefficients, though it has solutions to glue."""
    monkeypatch.setattr(by_coefficients, "_are_layers_costly", lambda *given: True)


@pytest.fixture(params=["chosen", "steps"])
def either_route(request):
    if request.param == "steps":
        request.getfixturevalue("by_steps")


def test_an_independent_value(either_route):
    price = sf.price(GBM, pickle.loads(pickle.dumps(CALL)), 100, 19)
    assert (str(price), price.certified) == ("10.79407039048565024", True)


@pytest.mark.parametrize(
    "text",
    [
        "model=cev claim=step-put r=0.05 beta=-1 sigma=0.6 spot=100 strike=100 decay=1 lower=60",  # bankrupt
        "model=cev claim=step-put r=0.05 beta=-1 sigma=0.6 spot=100 strike=100 decay=1 upper=100",
        "model=cir claim=step-call kappa=0.2 theta=0.07 sigma=0.1 spot=0.06 strike=0.06 decay=2 lower=0.05",
        "model=bachelier claim=step-call r=0.05 sigma=20 spot=-5 strike=-10 decay=2 lower=-10 upper=20",
    ],
)
def test_other_models_agree_with_a_grid(text, either_route):
    case = dict(term.split("=") for term in text.split()) | {"maturity": 2}
    assert float(sf.evaluate(case, digits=8)) == pytest.approx(float(rough_price(case)), rel=3e-4)


def test_a_level_that_is_always_passed_only_discounts():
    always = sf.price(GBM, sf.StepPut(**OPTION, decay=2, upper=0), 100, 20)
    assert str(always) == str(sf.price(sf.GBM(r="2.05", q=2, sigma="0.6"), sf.Put(**OPTION), 100, 20))


def test_greeks_are_the_slopes_of_the_price(either_route):
    greeks, step = sf.greeks(GBM, CALL, 90, 12), 1e-4
    low, middle, high = sf.price(GBM, CALL, ["89.9999", 90, "90.0001"], 22)
    later = sf.price(GBM, sf.StepCall(100, "0.49999999", "26.34", 95), 90, 22)
    assert float(greeks.delta) == pytest.approx(float(high - low) / (2 * step), rel=1e-8)
    assert float(greeks.gamma) == pytest.approx(float(high + low - 2 * middle) / step**2, rel=1e-8)
    assert float(greeks.theta) == pytest.approx(float(later - middle) / 1e-8, rel=1e-6)
    assert "gamma has no value" in sf.greeks(GBM, CALL, 95, 5).gamma.reason


@pytest.mark.parametrize(
    ("terms", "term"),
    [
        ({"decay": -1, "lower": 9}, "decay"),
        ({"decay": 1}, "lower"),
        ({"decay": 1, "lower": 9, "upper": 8}, "lower"),
    ],
)
def test_terms_that_make_no_sense_are_named(terms, term):
    with pytest.raises(sf.InputError) as caught:
        sf.StepCall(**OPTION, **terms)
    assert caught.value.term == term


def test_models_without_them_say_so():
    defaulting = sf.JumpToDefault(r="0.05", beta=-1, sigma="0.3", at=100, hazard="0.02", coupling=1)
    for model in (defaulting, sf.MinimalMarket(alpha=1, eta="0.05", r="0.04")):
        with pytest.raises(sf.InputError, match="has no step-put"):
            sf.price(model, sf.StepPut(**OPTION, decay=1, lower=90), 100)


def test_an_elasticity_with_many_digits(either_route):
    """The volatility then holds a root of 400 that no typed formula may."""
    case = {"model": "cev", "r": 0.03, "sigma": 0.2, "beta": -0.7316497, "spot": 400, "claim": "step-put"}
    case |= {"strike": 399, "maturity": 1, "decay": 2, "lower": 350}
    assert float(sf.evaluate(case, digits=8)) == pytest.approx(float(rough_price(case)), rel=1e-5)


def _by_grid(text, digits=8):
    case = dict(term.split("=") for term in text.split())
    found = sf.evaluate(case, digits=digits)
    assert found.certified and float(found) == pytest.approx(float(rough_price(case)), rel=1e-3)


def test_heavy_decay_on_the_way_to_ruin(either_route):
    """A barrier in the zone of decay stands in for the drain."""
    model, option = sf.CashDividend(r="0.05", dividend=2, sigma="1.5"), {"strike": 43, "maturity": 2}
    step = sf.price(model, sf.StepPut(**option, decay=10**12, lower="2.7"), 100, 10)
    assert 0 < float(step) - float(sf.price(model, sf.Put(**option, lower="2.7"), 100, 10)) < 1e-4


def test_a_root_and_its_square_still_cancel(either_route):
    """Here they make an exponent at 0 of exactly 1."""
    model = "model=jdcev r=0 beta=-0.249999999 hazard=0 coupling=0.27 sigma=0.6 at=5000"
    _by_grid(f"{model} claim=step-call spot=10000 strike=10000 maturity=2 decay=3 lower=9000")


@pytest.mark.slow
def test_a_strike_deep_in_heavy_decay(either_route):
    """The price is about exp(-√(2 decay) times the way, in units of the volatility)."""
    option = {"strike": 130, "maturity": 1, "upper": 105}
    low, high = (sf.price(GBM, sf.StepCall(**option, decay=n**2 * 10**8), 100, 8).ball.log() for n in (1, 2))
    assert float(low - high) == pytest.approx(2**0.5 * 10**4 * math.log(130 / 105) / 0.6, abs=4)


def test_a_far_barrier_spares_the_steps_down_to_a_series():
    """The series at 0 converges only below 10⁻²⁰, and the decay lets no path get near."""
    claim, vols = sf.StepCall(1, 1, decay=10**5, lower="0.04", upper=2), ("x", "x + 10^-20")
    low, high = (sf.price(sf.Diffusion(drift="x / 20", vol=vol, left=0), claim, 1, 15) for vol in vols)
    assert high.certified and str(low) == str(high)
