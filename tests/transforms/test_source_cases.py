"""Hard claims whose payoff is a source, each against a route that does not share its mechanism."""

import numpy
import pytest
from flint import acb
from mpmath import mp, mpf

import specfin as sf
from specfin.inversion.passage.mixture import PowerExpectation
from specfin.numbers.context import precision
from specfin.numbers.exact import exact
from specfin.pricing.reductions import localisation_plan
from specfin.solutions.domain import Domain, Systems
from specfin.symbolic.symbols import x
from specfin.transforms.sources import power_series, tail
from specfin.transforms.sources.affine import Factorial
from specfin.transforms.sources.moment import Moment
from specfin.transforms.sources.origin import Origin
from specfin.transforms.sources.span import Span
from specfin.transforms.sources.tail import Fading
from verification.oracles.collocation import pricing_equation
from verification.oracles.contract import Contract
from verification.oracles.rough import rough_price

STEEP = sf.MertonRate(a="0.12", b=20, sigma="0.25")


def slow(*arguments):
    return pytest.param(*arguments, marks=pytest.mark.slow)


def case(text, **changes):
    model, claim, *terms = text.split()
    return {"model": model, "claim": claim} | dict(term.split("=") for term in terms) | changes


def price(text, digits=30, method="auto", **changes):
    found = sf.evaluate(case(text, **changes), digits=digits, method=method, budget=600)
    assert found.certified
    return found.ball


@pytest.mark.parametrize(
    ("text", "digits"),
    [
        (
            "cir forward kappa=0.01 theta=0.0095 sigma=0.13 spot=0.025 "
            "strike=0.0250025 maturity=2 lower=2.2e-07",
            30,
        ),
        ("cir bond kappa=0.38 theta=0.1 sigma=0.2 spot=0.0011 maturity=0.0027 lower=0.00033", 30),
        (
            "cir forward kappa=0.41 theta=0.3 sigma=0.21 spot=0.0012 strike=0.000876 "
            "maturity=0.0027 lower=5.1e-05",
            30,
        ),
        (
            "cir caplet kappa=0.1 theta=0.1 sigma=0.26 spot=0.0019 tenor=0.25 "
            "strike=0.00139 maturity=0.0027 upper=0.0131",
            40,
        ),
        slow("cir call kappa=0.01 theta=0.3 sigma=0.15 spot=0.1 strike=0.1 maturity=0.031 upper=0.1043", 30),
        slow(
            "cir call kappa=5 theta=0.1 sigma=0.1 spot=0.001 strike=0.001 maturity=0.0027 lower=0.000794", 30
        ),
        slow(
            "cir put kappa=0.11 theta=0.0012 sigma=0.02 spot=0.001 strike=0.00209 "
            "maturity=0.018 lower=0.000921",
            30,
        ),
        slow("cir forward kappa=0.5 theta=0.01 sigma=0.1 spot=0.3 strike=0.176 maturity=3.8 upper=2.47", 110),
    ],
)
def test_in_and_out_add_up_to_the_chi_square_formula(text, digits):
    knocked_in, out = price(text, knock="in"), price(text, digits)
    vanilla = price(text, digits, "closed-form", lower=None, upper=None)
    with precision(500):
        assert (vanilla - out).overlaps(knocked_in) and (vanilla - out).rel_accuracy_bits() > 30


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "cir call kappa=0.2 theta=0.001 sigma=0.12 spot=0.11 strike=0.678 maturity=90 upper=36.2 knock=in",
        "cir european kappa=0.5 theta=0.12 sigma=0.2 spot=0.048 payoff=x>0.0808 "
        "maturity=100 upper=67.8 knock=in",
    ],
)
def test_a_far_knock_in_agrees_with_taylor_steps(text, monkeypatch):
    found = price(text)
    monkeypatch.setattr(Factorial, "applies", lambda model, curve: False)
    assert price(text, 10).overlaps(found)


@pytest.mark.slow
def test_a_knock_in_up_a_steep_drift_agrees_with_the_stated_moment(monkeypatch):
    text = "merton-rate bond a=0.12 b=20 sigma=0.25 spot=0.001 maturity=8.7 upper=1.59 knock=in"
    found = price(text)
    monkeypatch.setattr(power_series, "_STEEP_BITS", numpy.inf)
    assert price(text, 6).overlaps(found)


def test_a_scale_density_that_falls_to_the_origin_as_a_high_power():
    text = "merton-rate european a=-0.1 b=1 sigma=0.1 spot=0.05 payoff=sqrt(x) maturity=1 upper=0.1"
    assert float(price(text, 8)) == pytest.approx(float(rough_price(case(text))), rel=1e-6)


@pytest.mark.slow
def test_a_chance_far_up_a_steep_drift_agrees_with_the_series():
    text = "merton-rate european a=0.06 b=20 sigma=0.2 spot=0.3 payoff=x>0.271 maturity=100 lower=6.2e-10"
    assert price(text, method="laplace").overlaps(price(text, method="spectral"))


def test_a_remote_cap_is_worth_its_chance_of_being_hit():
    """The lower barrier ends every other path long before maturity."""
    terms = "a=0.1 b=20 sigma=0.29 spot=0.1 lower=0.09714 upper=5.8"
    found = price(f"merton-rate capped-call {terms} strike=0.03 maturity=100")
    with mp.workdps(60):
        nu, gamma = mpf("0.1") / mpf("0.29") ** 2 - 0.5, 40 / mpf("0.29") ** 2
        a, b = 1 / mpf(20), 1 + 2 * nu

        def solution(rate):
            z, low = gamma * mpf(rate), gamma * mpf("0.09714")
            return mp.hyp1f1(a, b, z) * mp.hyperu(a, b, low) - mp.hyperu(a, b, z) * mp.hyp1f1(a, b, low)

        assert abs(mpf("5.77") * solution("0.1") / solution("5.8") / mpf(found.mid()) - 1) < 1e-29


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "strike", "mesh"),
    [
        (
            "cev european r=0.1 q=0.079 sigma=1.5 spot=100 beta=3 maturity=0.44 upper=543",
            "187",
            [22, 32, 50, 187],
        ),
        (
            "cev european r=1e-06 sigma=0.076 spot=160 beta=3 maturity=3.8 upper=400",
            "172.3",
            [80, 100, 125, "172.3", 250],
        ),
    ],
)
def test_a_square_whose_degree_the_equation_raises(text, strike, mesh):
    found = price(text, payoff=f"Max({strike}-x,0)^2")
    with mp.workdps(20):
        contract = Contract(case(text, payoff=f"(x<{strike})*({strike}-x)**2"))
        assert abs(pricing_equation(contract, mesh) / mpf(found.mid()) - 1) < 1e-8


@pytest.mark.parametrize(
    "text",
    [
        slow(
            "cev european r=1e-06 sigma=0.076 spot=160 beta=3 payoff=Max(172.3-x,0)^2 maturity=3.8 lower=136"
        ),
        slow(
            "cev european r=0.04 q=0.039999 sigma=0.25 spot=35 beta=0.500001 "
            "payoff=Max(9.4-x,0)^2 maturity=0.5 upper=38.71"
        ),
    ],
)
def test_a_tail_agrees_with_a_payoff_cut_short(text):
    """The price cannot fall as far as the cut in time."""
    payoff, strike = case(text)["payoff"], case(text)["payoff"][4:].split("-")[0]
    knock, floor = ("in", "0.4") if "lower" in text else ("out", "0.15")
    cut = price(text, 12, payoff=f"{payoff}*Heaviside(x-{floor}*{strike})", knock=knock)
    assert cut.overlaps(price(text, knock=knock))


@pytest.mark.parametrize("node", [acb(2, 3), acb(-40, 0.5)])
@pytest.mark.parametrize("upper", [None, exact(2, "upper")])
def test_a_fading_span_holds_the_whole_one_where_its_rest_dominates(node, upper, monkeypatch):
    monkeypatch.setattr(tail, "_ROUGH_BITS", -4)
    arguments = Domain(STEEP, None, upper), 1 + x, exact("0.1", "inner"), exact(1, "outer")
    with precision(200):
        truth = Span(*arguments).value(Systems(node))
    with precision(80):
        fading = Fading(*arguments)
        rough = fading.value(Systems(node))
    ((_, spans),) = fading._tail._paths.values()
    assert spans[-1].outer < 0.5 and rough.contains(truth.mid()) and 0 < rough.rel_accuracy_bits() < 32


@pytest.mark.parametrize("node", [acb(2, 3), acb(-40, 0.5)])
def test_a_span_that_killing_fades_holds_the_whole_one_where_its_rest_dominates(node, monkeypatch):
    monkeypatch.setattr(tail, "_ROUGH_BITS", 0)
    arguments = Domain(sf.CIR("0.5", "0.1", 1)), 1 + x, exact(600, "inner"), exact(200, "outer")
    with precision(120):
        truth = Span(*arguments).value(Systems(node))
    with precision(80):
        fading = Fading(*arguments)
        rough = fading.value(Systems(node))
    ((_, spans),) = fading._tail._paths.values()
    assert spans[-1].outer > 550 and rough.contains(truth.mid()) and 0 < rough.rel_accuracy_bits() < 40


def test_an_integral_that_dies_far_from_the_origin_matches_the_series_there():
    arguments = Domain(sf.SquaredBessel(dimension=20)), x**2, exact(1000, "inner"), exact(0, "outer")
    by_tail, by_series, node = Origin(*arguments), Origin(*arguments), acb(20, 15) ** 2
    with precision(100):
        found = by_tail.value(Systems(node))
    with precision(2000):
        truth = by_series.value(Systems(node))
    assert by_tail._tail._paths and not by_series._tail._paths
    assert found.overlaps(truth) and min(found.rel_accuracy_bits(), truth.rel_accuracy_bits()) > 50


def test_a_knock_in_from_far_above_matches_the_factorial_series(monkeypatch):
    model, claim = sf.CIR("0.5", "0.1", 1), sf.Bond(100, upper=700, knock="in")
    monkeypatch.setattr("specfin.transforms.sources.affine._MOST_GROWTH", 1200)
    by_series = sf.price(model, claim, "0.001", digits=8)
    monkeypatch.setattr(Factorial, "applies", lambda model, curve: False)
    assert sf.price(model, claim, "0.001", digits=8).ball.overlaps(by_series.ball) and by_series.digits == 8


def test_integrals_past_a_steep_climb_match_the_series_there():
    domain, inner, node = Domain(STEEP), exact(1, "inner"), acb(2, 3)
    below, above = (
        kind(domain, 1 + x, inner, exact(end, "end", infinite=True))
        for kind, end in ((Origin, 0), (Moment, "inf"))
    )
    with precision(250):
        found = below.value(Systems(node)), above.value(Systems(node))
    assert below.series.reach < inner and above._is_steep
    with precision(2500):
        frames = Systems(node)
        pair = frames[above.series]
        truth = below.flux(frames, inner, *pair), above.whole(node) - above.flux(frames, inner, *pair)
    for one, other in zip(found, truth, strict=True):
        assert one.overlaps(other) and min(one.rel_accuracy_bits(), other.rel_accuracy_bits()) > 80


@pytest.mark.parametrize(("point", "rho"), [("1/2", "2"), ("3", "1/3"), ("3", "0.001")])
def test_a_rebate_lies_under_its_upper_bound(point, rho):
    numbers = [exact(number, "number") for number in ("1/2", 3, 1, point, "1/50", 5, rho)]
    paid = PowerExpectation(Domain(sf.SquaredBessel(dimension=0), *numbers[:2]), *numbers[2:])
    with precision(60):
        assert paid.upper_bound / 100 < paid().ball < paid.upper_bound


def test_a_cap_out_of_reach_pays_nothing():
    terms = "alpha=0.05 eta=0.3 r=0.23 spot=20 strike=19.9954 maturity=0.0027 lower=19.23"
    assert price(f"mmm capped-call {terms} upper=25.2").overlaps(price(f"mmm call {terms} upper=21"))


@pytest.mark.slow
def test_a_tiny_caplet_is_the_same_inside_a_region(monkeypatch):
    text = "cir caplet kappa=0.89 theta=0.08 sigma=0.02 spot=0.038 tenor=0.5 strike=0.037842 maturity=0.0027"
    found = price(text, lower="0.0379953", knock="in")
    monkeypatch.setattr(localisation_plan, "_MOST_FOLDS", 1e9)
    assert price(text, 6, lower="0.0379953", knock="in").overlaps(found)


def test_a_power_that_would_peel_to_a_triple_pole_is_integrated():
    model, terms = sf.SquaredBessel(dimension=-4), {"maturity": "0.19", "lower": "1.386", "knock": "in"}
    found = sf.price(model, sf.European(payoff="Max(2 - x, 0)^2", **terms), "1.4", 12)
    # The payoff is twice the integral of puts over their strikes.
    nodes, weights = numpy.polynomial.legendre.leggauss(12)
    total = 0
    for low, high in ((0, 1.386), (1.386, 2)):
        puts = [sf.Put(strike=(low + high + (high - low) * node) / 2, **terms) for node in nodes]
        total += (high - low) * weights.dot([float(p) for p in sf.prices(model, puts, "1.4", 12)])
    assert float(found) == pytest.approx(total, rel=1e-10)
