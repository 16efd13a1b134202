import pickle
from dataclasses import FrozenInstanceError, replace
from fractions import Fraction

import pytest
import sympy as sp
from flint import arb
from hypothesis import given
from hypothesis import strategies as st

import specfin as sf
from specfin.claims.problem import shared_domains
from specfin.inversion.inverter import inverter
from specfin.numbers.context import precision
from specfin.numbers.exact import ball, exact, rational
from specfin.pricing.evaluation import Approximation
from specfin.pricing.forms import Derivative, Transforms, greeks_of
from specfin.pricing.price import reduce
from specfin.pricing.reductions import localisation
from specfin.pricing.reductions.base import Aim
from specfin.pricing.reductions.interior import InteriorEstimate

GBM = sf.GBM(r="0.05", q="0.02", sigma="0.25")
CEV = sf.CEV(r="0.1", beta=-4, sigma="0.25", at=100)
CIR = sf.CIR(kappa="0.2", theta="0.07", sigma="0.1")
DIVIDEND = sf.CashDividend(r="0.05", dividend=5, sigma="0.2")
MARKET = sf.MinimalMarket(alpha=1, eta="0.05", r="0.04", time=2)
NAMES = ("price", "delta", "gamma", "theta")


def hundredths(low, high):
    return st.integers(low, high).map(lambda n: Fraction(n, 100))


def balls(found):
    return [getattr(found, name).ball for name in NAMES]


def an_instant_later(model, claim, spot, step):
    if isinstance(model, sf.MinimalMarket):
        return replace(model, time=model.time + step), claim
    if isinstance(claim, sf.AsianCall | sf.AsianPut):
        past = claim.elapsed or 0
        average = (past * (claim.average or 0) + step * spot) / (past + step)
        claim = replace(claim, elapsed=past + step, average=average)
    return model, replace(claim, maturity=claim.maturity - step) if hasattr(claim, "maturity") else claim


def matches_differences(model, claim, spot, method="auto"):
    """Steps of 1e-10 on prices of 36 digits leave at least 8 digits of each Greek."""
    spot, found = exact(spot, "spot"), sf.greeks(model, claim, spot, 12, method)
    step = (spot or sp.Rational(1, 100)) / 10**10
    centre = spot or step
    below, middle, above = (rational(sf.price(model, claim, centre + k * step, 36).ball) for k in (-1, 0, 1))
    value, instant = middle if spot else below, sp.Rational(1, 10**16)
    later = rational(sf.price(*an_instant_later(model, claim, spot, instant), spot, 36).ball)
    differences = (
        value,
        (above - below if spot else 4 * middle - 3 * below - above) / 2 / step,
        (above - 2 * middle + below) / step**2,
        (later - value) / instant,
    )
    for name, difference in zip(NAMES, differences, strict=True):
        result = getattr(found, name)
        noise = 1e-15 * abs(float(value) / float(spot or 1) ** 2) + 1e-19 * abs(float(value))
        assert result.certified and float(result) == pytest.approx(float(difference), rel=1e-8, abs=noise), (
            name
        )


@pytest.mark.parametrize("method", ["closed-form", "laplace"])
@given(hundredths(-5, 12), hundredths(-3, 8), hundredths(5, 80), st.integers(50, 200), hundredths(1, 900))
def test_black_scholes(method, r, q, sigma, strike, time):
    found = sf.greeks(sf.GBM(r=r, q=q, sigma=sigma), sf.Call(strike, time), 100, 30, method)
    with precision(400):
        r, q, sigma, time = (ball(exact(value, "value")) for value in (r, q, sigma, time))
        deviation = sigma * time.sqrt()
        d = ((100 / arb(strike)).log() + (r - q) * time) / deviation + deviation / 2
        delta, cash = (
            (-rate * time).exp() * (-z / arb(2).sqrt()).erfc() / 2 for rate, z in ((q, d), (r, d - deviation))
        )
        density = (-q * time - d * d / 2).exp() / (2 * arb.pi()).sqrt()
        theta = 100 * q * delta - r * strike * cash - 50 * density * sigma / time.sqrt()
        truths = 100 * delta - strike * cash, delta, density / (100 * deviation), theta
    for value, truth in zip(balls(found), truths, strict=True):
        assert value.overlaps(truth) and value.rel_accuracy_bits() > 100


@st.composite
def barrier_claims(draw):
    terms = {"maturity": draw(st.sampled_from(["1/4", 1, 4]))}
    terms |= {
        "lower": draw(st.none() | st.integers(70, 98)),
        "upper": draw(st.none() | st.integers(102, 140)),
    }
    kinds = [sf.Call, sf.Put, sf.Forward, sf.Bond] + [sf.Rebate] * bool(terms["lower"] or terms["upper"])
    kind = draw(st.sampled_from(kinds))
    if kind not in (sf.Bond, sf.Rebate):
        terms["strike"] = draw(st.integers(80, 125))
    if kind is not sf.Rebate and sf.Rebate in kinds:
        terms["knock"] = draw(st.sampled_from(["out", "in"]))
    return kind(**terms)


@given(hundredths(-5, 10), hundredths(0, 6), hundredths(15, 50), barrier_claims())
def test_images_match_differences_and_the_contour(r, q, sigma, claim):
    model = sf.GBM(r=r, q=q, sigma=sigma)
    matches_differences(model, claim, 100, "closed-form")
    formula, contour = (balls(sf.greeks(model, claim, 100, 20, name)) for name in ("closed-form", "laplace"))
    assert all(a.overlaps(b) for a, b in zip(formula, contour, strict=True))


@given(hundredths(0, 10), hundredths(0, 6), st.sampled_from([-4, -2, 1, 2]), barrier_claims())
def test_cev_matches_differences(r, q, beta, claim):
    matches_differences(sf.CEV(r=r, q=q, beta=beta, sigma="0.4", at=100), claim, 100)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("model", "claim", "spot", "method"),
    [
        (CEV, sf.Call(100, 1), 100, "closed-form"),
        (CEV, sf.Bankruptcy(5), 100, "laplace"),
        (CEV, sf.Call(100, 5, upper=120, knock="in"), 100, "spectral"),
        (CEV, sf.CappedCall(100, 1, 80, 120), 100, "spectral"),
        (sf.CEV(r="0.05", q="0.05", beta=1, sigma="0.4", at=100), sf.Forward(100, 2), 100, "closed-form"),
        (sf.SquaredBessel(1, "killing"), sf.Call(2, 1), 1, "closed-form"),
        (sf.SquaredBessel(3), sf.Put(2, 1), 0, "closed-form"),
        (sf.SquaredBessel(3), sf.Put(2, 1), 0, "laplace"),
        (sf.SquaredBessel(3), sf.Rebate(1, upper=2), 0, "spectral"),
        (DIVIDEND, sf.Put(100, 5), 100, "auto"),
        (CIR, sf.Call("0.06", 1), "0.06", "closed-form"),
        (CIR, sf.Bond(3), "0.06", "laplace"),
        (CIR, sf.Bond(3), "0.06", "spectral"),
        (CIR, sf.Call("0.03", 2, upper="0.1"), 0, "auto"),
        slow(
            CIR,
            sf.Caplet(strike="0.065", maturity=1, tenor="1/4", lower="0.02", upper="0.11"),
            "0.06",
            "auto",
        ),
        (sf.MertonRate("0.15", 2, "0.25"), sf.Bond(10), "0.03", "auto"),
        (sf.Diffusion("1 - x", "sqrt(1 + x^2)", "x/10"), sf.Call(1, 1, 0, 2), 1, "auto"),
        (GBM, sf.European("x > 100", 1), 100, "auto"),
        (GBM, sf.European("log(x)", 1), 100, "auto"),
        slow(sf.CEV(r="0.05", beta=-1, sigma="0.25", at=100), sf.European("sqrt(x)", 1), 100, "auto"),
        (sf.CEV(r="0.05", beta="-0.02", sigma="0.25", at=100), sf.Call(100, "1/365", lower=98), 100, "auto"),
        slow(
            sf.CEV(r="0.05", beta="-0.02", sigma="0.25", at=100), sf.Call(100, 1, 90, None, "in"), 100, "auto"
        ),
        (GBM, sf.AsianCall(100, 1), 100, "auto"),
        (GBM, sf.AsianPut(100, 2, weight="0.3"), 100, "auto"),
        (sf.GBM(r="0.01", q="0.2", sigma="0.3"), sf.AsianPut(2, 1, elapsed=1, average="2.1"), 2, "auto"),
        (GBM, sf.AsianCall(2, 1, elapsed=1, average=5), 2, "auto"),
        (MARKET, sf.Put(20, 10), 30, "auto"),
        (MARKET, sf.CappedCall(20, 10, 10, 50), 30, "auto"),
        (MARKET, sf.Rebate("inf", upper=50), 30, "auto"),
        (MARKET, sf.Call(20, "inf", lower=10), 30, "auto"),
        (CEV, sf.Rebate("inf", lower=80), 100, "auto"),
        (CIR, sf.Rebate("inf", upper="0.1"), 0, "auto"),
        (CEV, sf.PerpetualPut(100), 100, "auto"),
        (GBM, sf.PerpetualCall(100), 100, "auto"),
        (DIVIDEND, sf.PerpetualCall(120), 100, "auto"),
        (CIR, sf.PerpetualCall("0.06"), 0, "auto"),
    ],
    ids=lambda value: getattr(value, "name", str(value)),
)
def test_greeks_match_differences(model, claim, spot, method):
    matches_differences(model, claim, spot, method)


@pytest.mark.parametrize(
    ("model", "claim", "spot", "zeros"),
    [
        (GBM, sf.Forward(90, 1), 100, "gamma"),
        (CEV, sf.Forward(0, 1), 100, "gamma theta"),
        (CEV, sf.Bond(1), 100, "delta gamma"),
        (sf.GBM(r="0.05", q="0.05", sigma="0.2"), sf.Call(90, 1, lower=90), 100, "gamma"),
        (sf.GBM(r="0.02", sigma="0.2"), sf.Bond(1, 80, 125), 100, "delta"),
        (MARKET, sf.Forward(0, 10), 30, "gamma theta"),
        (sf.GBM(r="0.05", sigma="0.2"), sf.Rebate("inf", upper=120), 100, "gamma theta"),
        (GBM, sf.Rebate(1, upper=120), 120, "delta gamma theta"),
        (MARKET, sf.Rebate(10, upper=20), 30, "delta gamma theta"),
        (GBM, sf.Call(130, 1, upper=120), 100, "price delta gamma theta"),
        (GBM, sf.Put(110, 0, lower=90, knock="in"), 100, "price delta gamma theta"),
        (CEV, sf.Put(100, 1), 0, "delta gamma"),
    ],
)
@pytest.mark.parametrize("method", ["auto", "laplace"])
def test_structural_zeros_are_exact(model, claim, spot, zeros, method):
    found = sf.greeks(model, claim, spot, method=method, budget=10)
    assert [name for name in NAMES if getattr(found, name).ball.is_zero()] == zeros.split()


def test_a_symmetric_diffusion_has_no_delta():
    assert sf.greeks(sf.Diffusion("-x", 1, "x^2"), sf.Bond(1, -1, 1), 0, 10).delta.ball.is_zero()
    assert float(sf.greeks(sf.Diffusion("1/10 - x", 1), sf.Bond(1, -1, 1), 0, 10).delta) < 0


@pytest.mark.parametrize("model", [GBM, CEV])
def test_a_tiny_gamma_keeps_its_digits(model):
    claim = sf.Call(50, "1/250")
    formula, contour = (sf.greeks(model, claim, 100, 20, name).gamma for name in ("closed-form", "laplace"))
    assert 0 < formula.ball < 1e-40 and formula.ball.overlaps(contour.ball)


def test_a_knock_in_that_has_been_hit_is_the_vanilla():
    assert sf.greeks(GBM, sf.Call(100, 1, lower=100, knock="in"), 100) == sf.greeks(GBM, sf.Call(100, 1), 100)


def test_at_maturity():
    for claim, expected in (
        (sf.Call(90, 0), ["10.0", "1.00", "0", "-2.50"]),
        (sf.European("x^2", 0), ["1.00e+4", "200", "2.00", "-725"]),
    ):
        assert [str(getattr(sf.greeks(GBM, claim, 100, 3), name)) for name in NAMES] == expected
    with pytest.raises(sf.InputError, match="kink"):
        sf.greeks(GBM, sf.Call(100, 0), 100)


DEFAULTING = sf.JumpToDefault(r="0.05", beta=0, sigma="0.25", hazard="0.1", coupling=0)


@pytest.mark.parametrize(
    ("model", "claim", "theta"),
    [
        (GBM, sf.StepCall(90, 0, decay=3, lower=120), "27.5"),
        (GBM, sf.StepCall(90, 0, decay=3, upper=120), "-2.50"),
        (GBM, sf.AmericanPut(110, 0), "0"),
        (GBM, sf.AmericanCall(90, 0), "-2.50"),
        (GBM, sf.AmericanCall(10, 0), "0"),
        (DEFAULTING, sf.LookbackPut(0, strike=95, extreme=90), "-8.75"),
        (DEFAULTING, sf.LookbackCall(0, extreme=90), "-13.5"),
        (DEFAULTING, sf.LookbackCall(0, strike=90, extreme=110), "1.00"),
    ],
)
def test_theta_at_maturity_is_the_limit_of_theta(model, claim, theta):
    assert str(sf.greeks(model, claim, 100, 3).theta) == theta
    later = sf.price(model, replace(claim, maturity="1e-5"), 100, 8)
    slope = (float(sf.price(model, claim, 100)) - float(later)) * 1e5
    assert slope == pytest.approx(float(theta), abs=0.2)


def test_at_maturity_a_reflection_makes_a_slope_a_kink():
    """A reflected Brownian motion has the mean sqrt(2 t / pi), and its square the mean t."""
    model = sf.Diffusion(drift=0, vol=1, left=0, reflect="left")
    with pytest.raises(sf.InputError, match="at the end 0"):
        sf.greeks(model, sf.Forward(0, 0), 0)
    assert sf.greeks(model, sf.European("x^2", 0), 0).theta.ball == -1
    touching = sf.CIR(kappa="0.2", theta="0.07", sigma="0.3")
    assert str(sf.greeks(touching, sf.Forward(0, 0), 0, 2).theta) == "-0.014"


def test_on_the_threshold_the_option_is_exercised():
    found = sf.greeks(sf.GBM(r="0.08", sigma="0.2"), sf.PerpetualPut(100), 80)
    assert balls(found) == [20, -1, 0, 0] and found.price.threshold.ball == 80


def test_greeks_are_immutable_and_pickle():
    found = sf.greeks(GBM, sf.Put(100, 1), 100)
    assert pickle.loads(pickle.dumps(found)) == found and "gamma" in found._repr_html_()
    with pytest.raises(FrozenInstanceError):
        found.delta = found.gamma


def test_a_region_that_is_too_narrow_still_holds_the_truth(monkeypatch):
    model, claim = sf.CEV(r="0.05", beta="-0.02", sigma="0.25", at=100), sf.Call(100, "1/52")
    monkeypatch.setattr(localisation, "choose_region", lambda *_: (sp.Integer(75), sp.Integer(135)))
    with precision(200):
        forms = dict(enumerate(greeks_of(reduce(model, claim, sp.Integer(100)))))
        tried = Approximation(localisation, forms, Aim("laplace", derivatives=True)).attempt()
        found = [value.widened(error) for value, error in tried.values()]
    for rough, truth in zip(found, balls(sf.greeks(model, claim, 100, 60, "closed-form")), strict=True):
        assert rough.ball.contains(truth) and 0 < rough.ball.rel_accuracy_bits() < 80


@pytest.mark.parametrize("time", ["1/100", 1])
def test_an_interior_estimate_bounds_the_claim_that_pays_at_its_edges(time):
    model = sf.GBM(r=0, q="-0.3", sigma="0.25")
    problem = reduce(model, sf.Call(100, time), sp.Integer(100))
    estimate = InteriorEstimate(problem)
    worst = sf.greeks(model, sf.Rebate(time, *estimate.edges), 100, 5)
    for orders, value in (((0, 0), worst.price), ((1, 0), worst.delta), ((0, 1), worst.theta)):
        assert abs(value.ball) < estimate.gain(Derivative(problem, *orders)) < 1e15


@pytest.mark.parametrize("method", ["laplace", "spectral"])
def test_powers_of_s_are_bounded_at_low_precision(method):
    model, claim = sf.SquaredBessel(3), sf.Put(2, "1/2", upper=3)
    made = list(map(Transforms(shared_domains()).of, greeks_of(reduce(model, claim, sp.S.Zero))))
    assert any(term.power for term in made[2].terms)
    with precision(16):
        rough = inverter([(transform, claim.maturity) for transform in made], method)()
    for found, truth in zip(rough, balls(sf.greeks(model, claim, 0, 30)), strict=True):
        assert found.ball.is_finite() and found.ball.contains(truth)
