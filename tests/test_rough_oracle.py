"""The rough oracle, against certified prices and by its own routes."""

import mpmath as mp
import numpy as np
import pytest

import specfin as sf
from verification.comparisons import case
from verification.oracles import laws, rough, widder
from verification.oracles.averages import unlikely_asian
from verification.oracles.bromwich import Inverter
from verification.oracles.rough import gap, rough_price, settled
from verification.oracles.states import Doubles
from verification.oracles.tails import by_density
from verification.sweep import checks

STOCK = "r=0.05 q=0.02 sigma=0.3 spot=100"
MARKET = "mmm alpha=1 eta=0.05 r=0.04 time=2 spot=30"
DEFAULTING = f"jdcev {STOCK} beta=-1 hazard=0.02 coupling=0.6"
GAUSSIAN = "kappa=0.3 theta=0.05 sigma=0.02 spot=-0.01"
BROWNIAN = "custom drift=(1-x)/3 vol=1 rate=0.04 spot=1"


@pytest.mark.parametrize(
    "text",
    [
        f"gbm {STOCK} call strike=1e9 maturity=1",
        f"gbm {STOCK} bond maturity=50 lower=99 upper=101",
        f"gbm {STOCK} call strike=130 maturity=1 upper=120",
        f"gbm {STOCK} asian-call strike=110 maturity=1 weight=0.3",
        f"gbm {STOCK} asian-put strike=90 maturity=1 elapsed=1 average=95",
        f"cev {STOCK} beta=-3 forward strike=100 maturity=2 upper=130 knock=in",
        f"cev {STOCK} beta=1 european payoff=Max(90-x,0)^2 maturity=1 lower=50",
        f"gbm {STOCK} step-put strike=100 maturity=10 decay=1e6 lower=60",
        f"cev {STOCK} beta=-2 at=130 put strike=100 maturity=1",
        "jdcev r=0.05 beta=-1 delta=20 spot=90 hazard=0.02 coupling=0.6 put strike=100 maturity=1",
        f"{DEFAULTING} beta=1 coupling=1 step-call strike=100 maturity=1/8 decay=5 lower=90",
        f"cev {STOCK} beta=-1 rebate maturity=inf upper=130",
        f"cev {STOCK} beta=-1/4 r=-0.01 q=0 perpetual-call strike=90",
        "cash-dividend r=0.05 dividend=5 sigma=0.3 spot=100 bankruptcy maturity=20 upper=150",
        "cash-dividend r=0.05 dividend=2 sigma=0.3 spot=100 perpetual-put strike=120",
        "cash-dividend r=0.1 dividend=15 sigma=0.5 spot=100 bond maturity=100 lower=1e-11",
        "merton-rate a=-0.05 b=2.1 sigma=1.5 spot=0.082 rebate maturity=2.8 upper=6.52e9",
        "merton-rate a=0.74 b=17 sigma=0.7 spot=0.064 call strike=0.07 maturity=100 upper=9.4e21",
        "cir kappa=0.2 theta=0.05 sigma=0.2 spot=0.04 caplet strike=0.05 maturity=3 tenor=1/4",
        "merton-rate a=0.15 b=2 sigma=0.25 spot=0.03 bond maturity=5",
        "wong nu=20 spot=1.2 forward strike=1.2 maturity=100 lower=1.1e-13",
        "wong nu=2 spot=1 call strike=1 maturity=100",
        "besq dimension=1 origin=killing spot=1 put strike=2 maturity=1",
        f"vasicek {GAUSSIAN} caplet strike=-0.005 maturity=2 tenor=1/2",
        f"vasicek {GAUSSIAN} payer-swaption strike=0.02 maturity=2 tenor=1/2 periods=4 upper=0.05",
        f"shadow-rate {GAUSSIAN} bond-call strike=0.99 maturity=1 tenor=1",
        "shadow-rate kappa=0.15 theta=-0.1 sigma=0.076 spot=0.3 bond-call tenor=1 strike=0.74682599"
        " maturity=0.0027 lower=0.2961",
        "shadow-rate kappa=5 theta=-0.002 sigma=0.002 spot=-1e-09 caplet tenor=0.5 strike=0.0005"
        " maturity=0.5",
        "black-karasinski kappa=0.2 theta=0.05 sigma=0.25 spot=0.03 floorlet strike=0.03 maturity=1 tenor=1",
        f"gbm {STOCK} asian-call maturity=1",
        "gbm r=0.05 sigma=0.8 spot=1 asian-put strike=1e-4 maturity=10 weight=0.3",
        "gbm r=0.05 sigma=0.05 spot=100 asian-call maturity=0.01 elapsed=0.1 average=103",
        f"gbm {STOCK} asian-put maturity=1 elapsed=1 average=95 weight=0.3",
        f"gbm {STOCK} asian-put maturity=1 elapsed=1 average=95 mean=geometric",
        f"shadow-rate {GAUSSIAN} put strike=0.01 maturity=2 upper=0.03",
        "three-halves kappa=4 theta=0.06 sigma=1.2 spot=0.05 call strike=0.06 maturity=3",
        "jacobi kappa=0.5 theta=0.4 sigma=1 spot=0.3 call strike=0.6 maturity=1 lower=0.1 knock=in",
        "bachelier r=0.05 q=0.02 sigma=20 spot=-10 european payoff=Max((-5)-x,0)^2 maturity=1",
        "bachelier r=0.05 q=0.02 sigma=20 spot=-10 perpetual-put strike=-20",
        "custom drift=-x/50 vol=0.5*sqrt(1+x^2) rate=0.01 spot=0.2 bond maturity=2 upper=1 knock=in",
        "cev r=0.0001 q=0.02 sigma=0.99 spot=1 beta=3 digital-call strike=1200000 maturity=2 lower=0.28",
        "bachelier r=0.3 q=-0.05 sigma=1.5 spot=1 digital-call strike=1.15 maturity=100 lower=0.85 upper=151",
        "bachelier r=0.3 q=-0.05 sigma=1.5 spot=1 put strike=1.15 maturity=100 upper=1.2",
        f"{DEFAULTING} put strike=105 maturity=1 upper=130",
        f"{DEFAULTING} put strike=105 maturity=1 upper=130 knock=in",
        f"{DEFAULTING} put strike=105 maturity=1 lower=80 upper=130 knock=in",
        f"{DEFAULTING} rebate maturity=2 lower=80",
        f"{DEFAULTING} rebate maturity=2 lower=80 upper=130 coupling=0",
        f"{DEFAULTING} rebate maturity=inf lower=80 upper=130",
        f"{DEFAULTING} bankruptcy maturity=3 beta=1/2 upper=130",
        f"{DEFAULTING} perpetual-call strike=100",
        f"{DEFAULTING} perpetual-put strike=100",
        f"{DEFAULTING} perpetual-put strike=100 q=0.2",
        f"{DEFAULTING} perpetual-put strike=130 beta=-1/2 q=0.08",
        f"{DEFAULTING} rebate maturity=inf lower=80",
        f"{MARKET} capped-call strike=25 maturity=7 lower=20 upper=50",
        f"{MARKET} rebate maturity=inf upper=50",
        f"{MARKET} put strike=35 maturity=7 lower=20 upper=50 rebate=2",
        f"{MARKET} digital-call strike=35 maturity=7 upper=50 knock=in rebate=2",
        f"{DEFAULTING} capped-put strike=100 maturity=1 lower=80 upper=130 rebate=2",
        f"{DEFAULTING} digital-put strike=105 maturity=1 lower=80 knock=in rebate=2",
        f"{DEFAULTING} stream payoff=Heaviside(90-x) maturity=2 upper=130",
        f"{DEFAULTING} stream payoff=Heaviside(x-(90)) maturity=2 lower=80 rebate=1",
        f"cev {STOCK} beta=-2 stream payoff=Max(90-x,0)^2 maturity=3 upper=130 knock=in",
        "wong nu=0.0001 spot=0.01 stream payoff=Heaviside(0.01-x) maturity=3.2",
        "wong nu=1 spot=0.01 stream payoff=Heaviside(x-0.01) maturity=0.1",
        f"vasicek {GAUSSIAN} stream payoff=Heaviside(x-(0.01)) maturity=2",
        pytest.param(f"{DEFAULTING} lookback-call maturity=1 extreme=90", marks=pytest.mark.slow),
        pytest.param(
            "cir kappa=0.43 theta=0.001 sigma=0.2 spot=0.1 lookback-call maturity=13", marks=pytest.mark.slow
        ),
        "bachelier r=0.14 q=0.139999999 sigma=0.18 spot=1 lookback-put maturity=0.25",
        pytest.param(f"{DEFAULTING} lookback-put maturity=1", marks=pytest.mark.slow),
        pytest.param(f"vasicek {GAUSSIAN} lookback-put maturity=2 strike=-0.02", marks=pytest.mark.slow),
        pytest.param(
            "custom drift=0.3*(1-x) vol=0.05*sqrt(1+x^2) rate=-0.01/(1+x^2) spot=5 lookback-call maturity=43",
            marks=pytest.mark.slow,
        ),
        "jdcev r=0 q=0.02 sigma=0.25 spot=100 beta=-7.5 hazard=0.05 coupling=1 digital-put strike=100.083"
        " maturity=0.11 upper=102.9 knock=in",
        "cev r=0 spot=12 beta=-2 sigma=1.5 step-put strike=12 maturity=1 decay=1e6 lower=11.75 upper=80.9",
        "cash-dividend r=0.082 dividend=1.189 sigma=0.2 spot=29 put strike=36 maturity=2 upper=33.8 dates=2",
        f"gbm {STOCK} put strike=90 maturity=1 lower=90 dates=2",
        f"{DEFAULTING} put strike=105 maturity=1 lower=80 upper=130 knock=in dates=2",
        "vasicek kappa=0.3 theta=0.05 sigma=0.02 spot=-1e-6 lookback-put maturity=0.1 strike=-0.002",
        f"gbm {STOCK} digital-call strike=90 maturity=1 lower=90 upper=120 dates=2 rebate=1",
        f"{BROWNIAN} left=0 reflect=left stream payoff=Max(2-x,0)^2 maturity=1 upper=1.5 knock=in",
        f"{BROWNIAN} left=0.5 right=2 reflect=both call strike=1.2 maturity=1",
        f"{BROWNIAN} left=0.5 right=2 reflect=right put strike=1.2 maturity=1",
        "custom drift=0.01-x vol=sqrt(x)/4 rate=x left=0 reflect=left spot=0.05 put strike=0.01 maturity=1",
        "cev r=0.031 q=0.3 spot=10000 beta=-5.6 delta=9.29e21 perpetual-call strike=11600",
        "cev r=0.013 q=-0.05 sigma=0.22 spot=48 beta=3 perpetual-call strike=433",
        "cev r=1e-6 q=-0.05 sigma=0.84 spot=3800 beta=2.8 perpetual-call strike=3800",
        "merton-rate a=-0.05 b=20 sigma=0.5 spot=0.3 forward strike=0.3 maturity=1.6 lower=0.29736 "
        "upper=0.30003",
        "wong nu=-0.6 spot=2.4 rebate maturity=inf lower=2.2e-13",
        "besq dimension=2 spot=1 rebate maturity=inf lower=0.861",
        "gbm r=0 q=-0.125 sigma=0.5 spot=100 rebate maturity=inf lower=80 upper=130",
        "gbm r=-0.05 sigma=0.1 spot=10000 asian-put strike=10000 maturity=0.0027 elapsed=0.031 average=10032",
        "mmm alpha=0.59 eta=0.3 r=0.02 time=0.8 spot=3 put strike=3 maturity=100.8",
        "mmm alpha=0.24 eta=0.16 r=0 time=24 spot=4500 put strike=5220 maturity=124 upper=6060 knock=in",
        "custom drift=sin(x)/10 vol=sqrt(1+x^2)/2 rate=x/10 spot=1 rebate maturity=1 lower=1/2 upper=2",
    ],
)
def test_the_oracle_has_four_digits(text):
    assert gap(mp.mpf(sf.evaluate(case(text), digits=6).ball.mid()), rough_price(case(text))) < 1e-4


@pytest.mark.parametrize(
    "text",
    [
        "vasicek kappa=0.63 theta=0.3 sigma=0.002 spot=-0.1 digital-put strike=-0.1 maturity=2",
        f"vasicek {GAUSSIAN} survival above=0 maturity=2",
        "shadow-rate kappa=0.98 theta=0.03 sigma=0.002 spot=0.3 density point=0.300152 maturity=1",
        "cir kappa=2 theta=0.2 sigma=0.05 spot=0.01 put strike=0.02 maturity=1",
        "cir kappa=2 theta=0.2 sigma=0.05 spot=0.01 density point=0.02 maturity=1",
    ],
)
def test_a_short_rate_far_out_in_a_tail(text):
    assert gap(mp.mpf(sf.evaluate(case(text), digits=8).ball.mid()), by_density(case(text))) < 1e-6


@pytest.mark.parametrize(
    ("text", "certified"),
    [
        ("wong nu=6 spot=0.01 put strike=0.225 maturity=4.2 lower=0.00017 knock=in", "2.830749e-1305"),
        ("merton-rate a=1 b=1 sigma=0.05 spot=0.05 put strike=0.04826 maturity=2", "5.942586e-169"),
        (
            "vasicek kappa=0.01 theta=0.19 sigma=0.1 spot=0.05 digital-put strike=0.0569 maturity=48"
            " lower=-6.9",
            "7.741311e53",
        ),
        (
            "cir kappa=5 theta=0.1 sigma=0.02 spot=0.13 caplet tenor=1 strike=0.129946 maturity=0.57"
            " lower=0.0855 upper=0.1321",
            "2.659017e-388",
        ),
        (
            "cash-dividend r=0.11 dividend=11 sigma=0.05 spot=100 forward strike=100 maturity=0.5",
            "1.686279e-3066",
        ),
        (
            "jacobi kappa=10 theta=0.3 sigma=0.5 spot=0.99 stream payoff=Heaviside(x-(0.99999999999999))"
            " maturity=0.5 lower=0.694 upper=0.99828 knock=in",
            "3.320849e-677",
        ),
        (
            "black-karasinski kappa=0.19 theta=0.001 sigma=0.15 spot=0.021 lookback-call maturity=100",
            "4.0804e-4",
        ),
    ],
)
def test_the_oracle_has_what_cancels_or_is_out_of_range(text, certified):
    assert gap(mp.mpf(certified), rough_price(case(text))) < 1e-4


@pytest.mark.parametrize(
    "text",
    [
        f"{DEFAULTING} put strike=105 maturity=1 lower=80 upper=130 knock=in",
        f"{DEFAULTING} capped-put strike=100 maturity=1 lower=80 upper=130 rebate=2",
        f"cev {STOCK} beta=-2 stream payoff=Max(90-x,0)^2 maturity=3 upper=130 knock=in",
        f"cev {STOCK} beta=-2 forward strike=90 maturity=3",
        "jacobi kappa=0.5 theta=0.4 sigma=1 spot=0.3 call strike=0.6 maturity=1",
        "wong nu=20 spot=1.2 forward strike=1.2 maturity=1",
    ],
)
def test_the_last_resort_meets_the_fourier_sum(text, monkeypatch):
    summed = rough_price(case(text))
    monkeypatch.setattr(Inverter, "__call__", lambda *given: float("nan"))
    assert gap(summed, rough_price(case(text))) < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("claim", ["lookback-put", "lookback-put strike=90", "lookback-call strike=110"])
def test_panels_over_the_levels_meet_their_one_transform(claim, monkeypatch):
    given = case(f"{DEFAULTING} {claim} maturity=1")
    together = rough_price(given)
    monkeypatch.setattr(rough, "layers", lambda *given: iter(()))
    assert gap(together, rough_price(given)) < 3e-4


def test_two_grids_that_agree_by_chance_are_not_believed():
    def grids(*values):
        return (np.array([np.log(value), -np.inf]) for value in values)

    assert settled(grids(1.2, 1.2, 1.1), 1e-4) is None
    assert abs(settled(grids(1.2, 1.2, 1.016, 1.004, 1.001), 1e-4) - 1) < 1e-4


@pytest.mark.parametrize(
    "text",
    [
        "shadow-rate kappa=2 theta=-0.05 sigma=0.01 spot=0.03 call strike=0.04 maturity=1",
        "black-karasinski kappa=2 theta=0.01 sigma=0.2 spot=0.05 bond-put tenor=0.5 strike=0.98 maturity=1",
    ],
)
def test_the_bridges_of_a_rate_meet_the_cells(text):
    assert gap(by_density(case(text)), rough_price(case(text))) < 1e-4


def test_bridges_whose_discount_varies_give_nothing():
    given = case("black-karasinski kappa=0.1 theta=0.2 sigma=0.5 spot=0.2 put strike=0.2 maturity=10")
    assert by_density(given) is None


def test_a_last_resort_that_has_not_settled_gives_nothing(monkeypatch):
    monkeypatch.setattr(widder, "_MOST_STEPS", 256)
    assert rough_price(case("merton-rate a=1 b=1 sigma=0.05 spot=0.05 put strike=0.04826 maturity=2")) is None


@pytest.mark.parametrize(
    "text",
    [
        "cev r=0 spot=1 beta=-1 sigma=0.24 forward strike=1 maturity=100 upper=26",
        "cev r=0.1 q=0.100000001 spot=1 beta=0.5 sigma=0.07 forward strike=1 maturity=1 lower=0.999"
        " upper=1.03 knock=in",
        "cev r=0 spot=1 beta=1 sigma=0.2 forward strike=1 maturity=1",
    ],
)
def test_a_forward_whose_call_and_put_cancel(text):
    assert gap(mp.mpf(sf.evaluate(case(text), digits=6).ball.mid()), rough_price(case(text))) < 1e-4


def test_a_price_that_fades_on_an_exponential_clock():
    given = case(f"{MARKET} eta=0.3 time=0 call strike=30 maturity=100 lower=1 upper=35")
    assert gap(mp.mpf(sf.evaluate(given).ball.mid()), rough_price(given)) < 1e-4


@pytest.mark.parametrize("claim", ["asian-call strike=130", "asian-put strike=70", "asian-call", "asian-put"])
def test_an_asian_by_its_paths_meets_the_cells(claim):
    given = case(f"gbm {STOCK} {claim} maturity=1/2 elapsed=1/4 average=95 weight=0.3")
    assert gap(settled(unlikely_asian(Doubles(given)), 1e-4), rough_price(given)) < 2e-4


def test_an_asian_put_with_a_tiny_strike():
    given = case("gbm r=0.02 q=0.036 sigma=1.4 spot=0.01 asian-put strike=9.4e-16 maturity=100")
    # The mean's left tail is exp(-2 S / (σ² K T)), but for powers.
    assert abs(mp.log(rough_price(given)) + 0.02 / (1.4**2 * 9.4e-14)) < 200


@pytest.mark.parametrize("claim", ["lookback-call", "step-put strike=0.1 decay=1", "stream payoff=x"])
def test_the_density_prices_nothing_that_depends_on_the_path(claim):
    assert by_density(case(f"vasicek {GAUSSIAN} {claim} maturity=1")) is None


@pytest.mark.parametrize("law", ["density point=90", "survival above=90", "hitting-density"])
def test_the_chain_gives_a_law_whose_sum_cancels(law, monkeypatch):
    given = case(f"{DEFAULTING} {law} lower=80 upper=130 maturity=1")
    monkeypatch.setattr(laws, "_log_value", lambda *given, **named: float("nan"))
    assert gap(mp.mpf(sf.evaluate(given, digits=6).ball.mid()), laws.rough_law(given)) < 1e-4


@pytest.mark.parametrize(
    "case",
    [
        {"model": "wong", "nu": -1.8, "spot": 100, "claim": "eigenvalue", "n": 1}
        | {"lower": 0.018, "upper": 8930000, "reflect": "lower"},
        {"model": "vasicek", "kappa": 0.2, "theta": 0.3, "sigma": 0.002, "spot": -0.08}
        | {"claim": "floorlet", "tenor": 1, "strike": -0.079948, "maturity": 0.0027},
        {"model": "vasicek", "kappa": 5, "theta": 0.05, "sigma": 0.002, "spot": 0.04}
        | {"claim": "density", "point": 0.2, "maturity": 1},
        {"model": "bachelier", "r": 0.3, "q": 0, "sigma": 0.0016, "spot": 0.01}
        | {"claim": "perpetual-call", "strike": 0.01},
    ],
)
def test_a_value_from_far_out_meets_the_oracle(case):
    record = checks.examine(case, is_thorough=False)
    assert record["outcome"] == "certified" and record["oracle"] and not record["violations"]
