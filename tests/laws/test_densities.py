"""Densities and Green's functions, against routes that share nothing with them."""

import mpmath as mp
import pytest
from hypothesis import given
from hypothesis import strategies as st

import specfin as sf
from tests.laws.test_passage import (
    BROWNIAN,
    CASH,
    CIR,
    GBM,
    MERTON,
    Drifting,
    agrees,
    q,
)


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(30):
        yield


@given(
    dimension=st.fractions(-3, 6, max_denominator=4),
    killing=st.booleans(),
    spot=st.sampled_from([0, "0.3", 2]),
    time=st.sampled_from(["0.05", 1, 30]),
)
def test_squared_bessel_densities_are_the_inverted_green_function(dimension, killing, spot, time):
    model = sf.SquaredBessel(dimension=dimension, origin="killing" if killing and dimension < 2 else None)
    closed, inverted = (
        sf.transition_density(model, spot, 1, time, method=m) for m in ("closed-form", "laplace")
    )
    assert closed.ball.overlaps(inverted.ball)


@pytest.mark.parametrize("beta", [-2, "-1/4", 0, 1])
@pytest.mark.parametrize("r", ["-0.03", 0, "0.1"])
def test_cev_densities(beta, r):
    model = sf.CEV(r=r, beta=beta, sigma="0.3", at=90)
    closed, inverted = (
        sf.transition_density(model, 100, 80, 2, method=m) for m in ("closed-form", "laplace")
    )
    assert closed.ball.overlaps(inverted.ball)


def test_the_true_law_of_short_rates():
    c = q("0.4") / (q("0.01") * -mp.expm1(q("-0.4")))
    u, v, order = c * q("0.06") * mp.exp(q("-0.4")), c * q("0.1"), q("1.8")
    chi_square = c * mp.exp(-u - v) * (v / u) ** (order / 2) * mp.besseli(order, 2 * mp.sqrt(u * v))
    assert agrees(sf.transition_density(CIR, "0.06", "0.1", 2), chi_square)
    plain = sf.Diffusion(drift="0.15 * x - 2 * x^2", vol="x / 4")
    terms = {"lower": "0.001", "upper": 2, "digits": 12}  # too far to be hit
    expected = sf.survival_probability(plain, "0.03", 1, below="0.04", **terms)
    assert agrees(sf.survival_probability(MERTON, "0.03", 1, below="0.04"), mp.mpf(expected), 11)


def test_stationary_densities():
    def gamma(shape, rate, y):
        return rate**shape * y ** (shape - 1) * mp.exp(-rate * y) / mp.gamma(shape)

    assert agrees(sf.transition_density(CIR, "0.06", "0.1", "inf"), gamma(q("2.8"), 40, q("0.1")))
    assert agrees(sf.transition_density(MERTON, "0.06", "0.1", "inf"), gamma(q("3.8"), 64, q("0.1")))
    assert agrees(
        sf.transition_density(Drifting(mu=-1), 1, 2, "inf", lower=0, reflect="lower"), 2 * mp.exp(-4)
    )
    assert agrees(sf.transition_density(BROWNIAN, 0, 1, "inf", lower=-1, upper=2, reflect="both"), 1 / q(3))
    assert sf.transition_density(GBM, 100, 100, "inf").ball.is_zero()


@pytest.mark.parametrize(
    ("reflect", "low", "high"), [(None, -1, -1), ("lower", 1, -1), ("upper", -1, 1), ("both", 1, 1)]
)
@pytest.mark.parametrize(("spot", "time"), [("0.25", "0.01"), (0, 1), (1, 5)])
def test_barriers_by_the_method_of_images(reflect, low, high, spot, time):
    def image(n):
        shifted, mirrored = (mp.npdf(q("0.6"), 2 * n + c, mp.sqrt(q(time))) for c in (q(spot), -q(spot)))
        return (low * high) ** n * (shifted + low * mirrored)

    with mp.workdps(60):
        expected = mp.chop(sum(image(n) for n in range(-30, 31)), q("1e-50"))
    for model in (BROWNIAN, Drifting(mu=0)):
        assert agrees(
            sf.transition_density(model, spot, "0.6", time, lower=0, upper=1, reflect=reflect), expected
        )


def test_green_functions():
    model, root = Drifting(mu=0), mp.sqrt(mp.mpc(2, 4))
    found = sf.green_function(model, 1, 2, "1+2j", lower=0, reflect="lower")
    assert abs(mp.mpc(mp.mpmathify(found)) - (mp.exp(-root) + mp.exp(-3 * root)) / root) < 1e-25
    assert agrees(sf.green_function(model, 1, 2, 2, lower=0), (mp.exp(-2) - mp.exp(-6)) / 2)
    assert agrees(sf.green_function(model, 1, 2, 0, lower=0), 2)
    assert agrees(sf.green_function(BROWNIAN, 1, 2, 0, lower=0, upper=5), q(6) / 5)
    assert agrees(sf.green_function(BROWNIAN, 1, 2, 0, lower=0, upper=5, reflect="lower"), 6)
    assert agrees(sf.green_function(BROWNIAN, 1, 2, 0, lower=0, upper=5, reflect="upper"), 2)
    paper = 2 * mp.besseli(1, mp.sqrt(2)) * mp.besselk(1, 2) / mp.sqrt(2)
    assert agrees(sf.green_function(sf.SquaredBessel(dimension=4), 1, 2, 1, speed=True), paper)
    assert sf.green_function(GBM, 100, 90, 0, discounted=True) == sf.green_function(GBM, 100, 90, "0.05")


@pytest.mark.parametrize(
    ("model", "terms"),
    [(CASH, {}), (GBM, {}), (sf.Wong(nu=-2), {"lower": 50}), (CASH, {"upper": 120, "reflect": "upper"})],
)
@pytest.mark.parametrize("point", [90, 110])
def test_the_green_function_at_zero_is_its_limit(model, terms, point):
    at_zero, nearby = (sf.green_function(model, 100, point, rate, **terms) for rate in (0, "1e-28"))
    assert agrees(at_zero, mp.mpf(nearby))


def test_the_joint_law_of_the_state_and_no_hit():
    found = sf.survival_probability(Drifting(mu=0), 1, 4, lower=0, above=2, below=3)
    assert agrees(found, mp.ncdf(1) - mp.ncdf(0.5) - mp.ncdf(2) + mp.ncdf(1.5))
    tiny = sf.survival_probability(BROWNIAN, 0, 400, lower=-1, upper=1)
    assert agrees(tiny, 4 / mp.pi * mp.exp(-50 * mp.pi**2))
