"""The Gaussian, 3/2, Jacobi and defaulting models, against independent values and against other routes."""

import csv
import pickle
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import mpmath as mp
import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.pricing.closed_form import tilted
from specfin.pricing.perpetual import lifetime
from specfin.special import weber_gauss

with (Path(__file__).parents[1] / "data" / "reference_models.csv").open() as file:
    ROWS = list(csv.DictReader(file))

VASICEK = sf.Vasicek(kappa="0.3", theta="0.05", sigma="0.02")
BACHELIER = sf.Bachelier(r="0.05", q="0.02", sigma=20)
THREE_HALVES = sf.ThreeHalves(kappa=4, theta="0.06", sigma="1.2")
JACOBI = sf.Jacobi(kappa="0.5", theta="0.2", sigma="0.7")
DEFAULTING = sf.JumpToDefault(r="0.05", q="0.02", beta=-1, sigma="0.3", at=50, hazard="0.02", coupling="0.6")
GREEKS = ("price", "delta", "gamma", "theta")


def near(first, second, digits=10):
    return float(first) == pytest.approx(float(second), rel=10.0**-digits, abs=0)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["model"])
def test_reference_prices(row):
    found = sf.evaluate({term: value for term, value in row.items() if term != "expected"})
    assert found.certified and found.value == row["expected"]


@pytest.mark.parametrize(
    ("model", "claim", "spot"),
    [
        (VASICEK, sf.Caplet(strike="-0.005", maturity=1, tenor="1/2"), "-0.01"),
        (BACHELIER, sf.European(payoff="max(-5 - x, 0)^3", maturity=1), -10),
        (replace(BACHELIER, q="0.05"), sf.Call(strike=400, maturity=1), 100),
        (THREE_HALVES, sf.Put(strike="0.04", maturity=2), "0.05"),
        (DEFAULTING, sf.European(payoff="(x > 40) * (x < 70) * sqrt(x)", maturity=1), 50),
        (replace(DEFAULTING, beta="1/2", q="0.07"), sf.Put(strike=60, maturity=1), 50),
    ],
)
def test_a_closed_form_and_its_greeks_are_the_contours(model, claim, spot):
    formula, contour = (sf.greeks(model, claim, spot, 10, method) for method in ("closed-form", "laplace"))
    assert [getattr(formula, name).value for name in GREEKS] == [
        getattr(contour, name).value for name in GREEKS
    ]


def test_a_payoff_out_to_a_natural_end_has_an_integral_over_the_continuum():
    model, put = replace(DEFAULTING, beta="1/2", q="0.07"), sf.Put(strike=60, maturity=1)
    formula, integral = (sf.price(model, put, 50, 10, method) for method in ("closed-form", "spectral"))
    assert integral.certified and integral.value == formula.value


@pytest.mark.parametrize(
    ("model", "spot", "point"), [(VASICEK, 0, "-0.01"), (THREE_HALVES, "0.05", "0.07"), (DEFAULTING, 50, 40)]
)
@pytest.mark.parametrize("discounted", [False, True])
def test_a_closed_density_is_the_inverted_one(model, spot, point, discounted):
    formula, contour = (
        sf.transition_density(model, spot, point, 1, discounted=discounted, digits=15, method=method).value
        for method in ("closed-form", "laplace")
    )
    assert formula == contour


def test_black_karasinskis_law_is_lognormal():
    model = sf.BlackKarasinski(kappa="0.2", theta="0.05", sigma="0.25")
    mean, deviation = mp.log(0.05) + mp.log(0.6) * mp.exp(-0.4), 0.25 * mp.sqrt(-mp.expm1(-0.8) / 0.4)
    density = sf.transition_density(model, "0.03", "0.04", 2, digits=12)
    assert near(density, mp.npdf(mp.log(0.04), mean, deviation) / 0.04)


def test_jacobis_law_settles_to_a_beta_law():
    c, d = 0.2 / 0.49, 0.8 / 0.49
    assert near(
        sf.transition_density(JACOBI, 1, "0.3", 80, digits=12),
        0.3 ** (c - 1) * 0.7 ** (d - 1) / mp.beta(c, d),
    )


@pytest.mark.parametrize("model", [BACHELIER, DEFAULTING], ids=repr)
def test_a_forward_on_a_stock_with_no_yield_has_exact_greeks(model):
    found = sf.greeks(replace(model, q=0), sf.Forward(strike=0, maturity=2), 50, 5)
    assert [getattr(found, name).value for name in GREEKS] == ["50.000", "1.0000", "0", "0"]


def test_with_no_default_rate_it_is_cev():
    safe, plain = (
        replace(DEFAULTING, hazard=0, coupling=0),
        sf.CEV(r="0.05", q="0.02", beta=-1, sigma="0.3", at=50),
    )
    for claim in (
        sf.Put(strike=50, maturity=3, upper=70),
        sf.Bankruptcy(maturity="1/100"),
        sf.PerpetualPut(50),
    ):
        assert sf.price(safe, claim, 50, 12).value == sf.price(plain, claim, 50, 12).value
    assert sf.hitting_probability(safe, 50, 0, 3).value == sf.hitting_probability(plain, 50, 0, 3).value


def test_a_constant_default_rate_is_an_exponential_time():
    model, rate = replace(DEFAULTING, beta=0), 0.02 + 0.6 * 0.09
    assert near(sf.survival_probability(model, 50, 2), mp.exp(-2 * rate))
    assert near(sf.hitting_density(model, 50, 0, 2), rate * mp.exp(-2 * rate))
    assert near(sf.hitting_mean(model, 50, 0), 1 / rate)
    paid = sf.price(model, sf.Rebate(maturity=2, lower=0), 50, 12)
    assert near(paid, rate / (rate + 0.05) * -mp.expm1(-2 * (rate + 0.05)))


def test_default_is_bankruptcy_and_a_hit_of_every_lower_level():
    def price(kind, **terms):
        return float(sf.price(DEFAULTING, kind(maturity=2, **terms), 50, 12))

    alive, bond = float(sf.survival_probability(DEFAULTING, 50, 2)), mp.exp(-0.1)
    assert near(price(sf.Bond), bond) and near(price(sf.Bond, lower=0), bond * alive)
    assert near(price(sf.Bankruptcy), bond * (1 - alive)) and near(
        price(sf.Bond, lower=0, knock="in"), bond * (1 - alive)
    )
    assert near(sf.price_parts(DEFAULTING, sf.Put(strike=50, maturity=2), 50)[0], 50 * bond * (1 - alive))
    assert near(sf.yield_curve(DEFAULTING, [2], 50)[0], 0.05)
    inside = sf.survival_probability(DEFAULTING, 50, 2, lower=40, upper=60, digits=12)
    assert near(float(inside) + float(sf.hitting_probability(DEFAULTING, 50, (40, 60), 2, digits=12)), 1)
    assert sf.hitting_mean(DEFAULTING, 50, 60).value == "inf"


@pytest.mark.parametrize(
    "claim", [sf.Rebate(maturity=1, lower=40, upper=70), sf.Put(strike=55, maturity=1, upper=70)], ids=repr
)
def test_greeks_with_a_payment_at_default_are_differences_of_prices(claim):
    step = sp.Rational(1, 10**5)

    def price(i, j):
        return mp.mpf(sf.price(DEFAULTING, replace(claim, maturity=1 + j * step), 50 + i * step, 20).value)

    found = sf.greeks(DEFAULTING, claim, 50, 8)
    with mp.workdps(30):
        down, here, up = (price(i, 0) for i in (-1, 0, 1))
        assert near(found.delta, (up - down) * 50_000, 6) and near(
            found.gamma, (up - 2 * here + down) * 10**10, 6
        )
        assert near(found.theta, (price(0, -1) - price(0, 1)) * 50_000, 6)


@pytest.mark.parametrize(("beta", "q"), [(-1, "0.02"), ("-1/2", "0.1"), ("1/2", "0.07")])
def test_the_mean_time_to_default_is_the_integral_of_survival(beta, q):
    model = replace(DEFAULTING, beta=beta, q=q, hazard="0.02")

    def alive(time):
        return float(sf.survival_probability(model, 50, float(time), digits=10))

    nodes, weights = zip(*mp.calculus.quadrature.GaussLegendre(mp.mp).calc_nodes(3, 53), strict=True)
    edges = [0, 3, 12, 50, 200, 1000]
    spans = ((a + b, b - a) for a, b in zip(edges, edges[1:], strict=False))
    total = sum(
        w * width / 2 * alive((both + width * t) / 2)
        for both, width in spans
        for t, w in zip(nodes, weights, strict=True)
    )
    assert near(sf.hitting_mean(model, 50, 0, digits=8), total, 5)


@pytest.mark.parametrize(
    ("make", "term"),
    [
        (lambda: replace(JACOBI, theta=1), "theta"),
        (lambda: replace(DEFAULTING, coupling=-1), "coupling"),
        (lambda: replace(DEFAULTING, delta=1), "sigma"),
        (lambda: sf.price(DEFAULTING, sf.Put(strike=1, maturity=1), 0), "spot"),
        (lambda: sf.price(replace(DEFAULTING, r="-0.01"), sf.PerpetualPut(50), 50), "r"),
        (lambda: sf.price(VASICEK, sf.Bankruptcy(maturity=1), 0), "claim"),
        (lambda: sf.hitting_power(DEFAULTING, 50, 40, 1), "level"),
    ],
)
def test_bad_input_names_its_term(make, term):
    with pytest.raises(sf.InputError) as caught:
        make()
    assert caught.value.term == term


def test_a_model_that_has_priced_can_be_pickled():
    sf.price(DEFAULTING, sf.Put(strike=50, maturity=1), 50, 5)
    assert pickle.loads(pickle.dumps(DEFAULTING)) == DEFAULTING


@pytest.mark.error_term("tilted.above", "tilted.below")
@pytest.mark.parametrize(("series", "point"), [(tilted._above, 12), (tilted._below, 9)])
def test_a_truncated_moment_that_stops_early(series, point, monkeypatch):
    a, p, centre = 2.5, -0.75, 7
    low, high = (point, mp.inf) if series is tilted._above else (0, point)
    truth = mp.quad(
        lambda y: (
            y**p
            * mp.exp(-centre - y)
            * (y / centre) ** ((a - 1) / 2)
            * mp.besseli(a - 1, 2 * mp.sqrt(centre * y))
        ),
        [low, high],
    )
    monkeypatch.setattr(tilted, "ctx", SimpleNamespace(prec=2))
    with precision(100):
        first = arb(a + p).gamma() / arb(a).gamma() * arb(-centre).exp()
        found = series(arb(a), arb(p), arb(centre), first, arb(point))
        assert found.contains(arb(float(truth))) and found.rel_accuracy_bits() > 1


@pytest.mark.error_term("lifetime.tail")
def test_a_barnes_integral_that_stops_early(monkeypatch):
    """Γ(v) Γ(1 - v) z^v gives z / (1 + z)."""
    exactly = lifetime.integral
    monkeypatch.setattr(lifetime, "integral", lambda *args, **limits: exactly(*args))
    with precision(100):
        found = lifetime._barnes([(sp.S.Zero, 1), (sp.S.One, -1)], [], arb(1), sp.S.Half, 2)
        assert found.contains(0.5) and found.rel_accuracy_bits() > 10


SHADOW = sf.ShadowRate(kappa="0.1", theta="0.04", sigma="0.02")


def test_the_shadow_rates_joined_solutions_give_the_taylor_methods_price():
    claim = sf.Put(strike="0.02", maturity=30, upper="0.06")
    series, contour = (sf.price(SHADOW, claim, "-0.01", 8, method) for method in ("spectral", "laplace"))
    assert series.value == contour.value


def test_a_long_yield_with_no_formula_is_the_limit_of_forward_rates():
    near_end, far_end, limit = map(float, sf.yield_curve(SHADOW, [300, 301, "inf"], 0, 12))
    assert near(301 * far_end - 300 * near_end, limit, 8)


@pytest.mark.parametrize(("kind", "side"), [(sf.PerpetualCall, 1), (sf.PerpetualPut, -1)])
def test_a_perpetual_option_under_a_kinked_rate_is_the_best_rebate(kind, side):
    option = sf.price(SHADOW, kind("0.03"), "0.03", 10)

    def waiting_for(level):
        rebate = sf.Rebate(maturity="inf", **{"upper" if side > 0 else "lower": level})
        return side * (level - 0.03) * float(sf.price(SHADOW, rebate, "0.03", 12))

    below, best, above = (waiting_for(round(float(option.threshold) + gap, 9)) for gap in (-1e-3, 0, 1e-3))
    assert near(option, best, 8) and max(below, above) < best


BUBBLE = sf.JumpToDefault(r="0.05", q="0.01", beta="0.5", sigma="0.2", at=100, hazard="0.02", coupling=1)


@pytest.mark.parametrize("barrier", [{"lower": 90}, {"upper": 120}, {"lower": 90, "dates": 2}])
def test_a_defaulting_bubbles_knock_in_and_knock_out_make_the_formula(barrier):
    claims = sf.Call(100, 1), sf.Call(100, 1, **barrier), sf.Call(100, 1, knock="in", **barrier)
    whole, out, knocked_in = (sf.greeks(BUBBLE, claim, 100, 12) for claim in claims)
    assert whole.price.method == "closed-form"
    for name in GREEKS:
        assert near(getattr(whole, name), float(getattr(out, name)) + float(getattr(knocked_in, name)), 9)


def test_a_defaulting_bubbles_forward_with_a_rebate_is_that_under_a_remote_barrier():
    found = sf.price(BUBBLE, sf.Forward(100, 1, lower=90, rebate=2), 100, 12)
    assert found.certified
    assert near(found, sf.price(BUBBLE, sf.Forward(100, 1, lower=90, upper=10**5, rebate=2), 100, 12))


@pytest.mark.parametrize(
    ("terms", "claim", "expected"),
    [
        (
            (0, 0, "1/2", "0.8", "0.03", "1/4"),
            sf.DigitalCall(1, "1/2", lower="0.7", knock="in"),
            0.0677717122017,
        ),
        (
            ("-0.02", "0.03", 2, "0.4", "0.03", 1),
            sf.Forward("0.9", 2, lower="0.7", rebate="0.3"),
            0.273447895807,
        ),
        (("0.05", "0.03", "1/4", "0.8", 0, 1), sf.Put("0.9", 2, upper="1.5"), 0.256274571010),
        (("0.05", 0, "1/2", "0.4", 0, 1), sf.Call(1, 2, upper="1.5", knock="in"), 0.393473478375),
    ],
)
def test_a_defaulting_bubbles_barriers_against_collocation(terms, claim, expected):
    """The values are from Chebyshev collocation of the pricing equation in log S, on Talbot's contour."""
    names = "r", "q", "beta", "sigma", "hazard", "coupling"
    found = sf.price(sf.JumpToDefault(**dict(zip(names, terms, strict=True)), at=1), claim, 1, 11)
    assert found.certified and near(found, expected, 9)


def test_jacobi_at_a_short_maturity_needs_no_gauss_function(monkeypatch):
    """The second moment solves a linear equation, since the generator keeps polynomials."""
    monkeypatch.setattr(weber_gauss, "_by_transformation", lambda *_: pytest.fail("2F1 is evaluated"))
    found = sf.price(sf.Jacobi(kappa=10, theta="0.035", sigma="0.3"), sf.European("x^2", "0.01"), "0.3", 20)
    with mp.workdps(30):
        pull, noise = mp.mpf("0.35"), mp.mpf("0.09")
        generator = mp.matrix([[0, 0, 0], [pull, -10, 0], [0, 2 * pull + noise, -20 - noise]])
        moments = mp.expm(generator / 100) * mp.matrix([1, "0.3", "0.09"])
        assert found.certified and abs(mp.mpf(found.value) - moments[2]) < 1e-21
