"""Curved payoffs down to an absorbing origin at which they are not square-integrable."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from flint import acb, arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.numbers.loop import sharp
from specfin.solutions.domain import Domain, Systems
from specfin.spectrum.bottom import spectral_bound
from specfin.symbolic.symbols import x
from specfin.transforms.majorant import BALLS, KPlane
from specfin.transforms.sources.drain import DrainKernel, brink

R = sp.Rational
FIVE = sf.CashDividend(r="0.05", dividend=5, sigma="0.2")
THREE = sf.CashDividend(r="0.04", dividend=3, sigma="0.3")
CEV = sf.CEV(r="0.05", beta="-0.1", sigma="0.3", at=100)


def price(model, payoff, maturity, spot=100, digits=30, method="auto", **terms):
    found = sf.price(model, sf.European(payoff=payoff, maturity=maturity, **terms), spot, digits, method)
    assert found.certified
    return found


def by_digitals(model, curve, maturity, edges):
    """E f(X) = f(0) + ∫ f'(K) P(X > K) dK, by Gauss's rule in the root of K. It needs no curved payoff."""
    roots, weights = np.polynomial.legendre.leggauss(16)
    slope, bond = sp.lambdify(x, curve.diff(x)), float(sp.exp(-model.r * maturity))
    low, high = np.sqrt(edges[:-1])[:, None], np.sqrt(edges[1:])[:, None]
    nodes, widths = ((low + high + (high - low) * roots) / 2).ravel(), ((high - low) / 2 * weights).ravel()
    digitals = [sf.European(payoff=x > R(float(y * y)), maturity=maturity) for y in nodes]
    chances = np.array([float(value) for value in sf.prices(model, digitals, 100, 13)])
    return float(curve.subs(x, 0)) * bond + np.sum(widths * 2 * nodes * slope(nodes**2) * chances)


# The values are those of `by_digitals`.
ORDINARY = [
    (FIVE, sp.exp(-x / 100), 5, 0.321397925278997),
    (THREE, 1 / (1 + x), 2, 0.010809478982922),
    (THREE, sp.sqrt(x), 2, 9.106191722041295),
]


@pytest.mark.parametrize(("model", "curve", "maturity", "value"), ORDINARY)
def test_ordinary_payoffs_under_a_cash_dividend(model, curve, maturity, value):
    assert float(price(model, curve, maturity)) == pytest.approx(value, rel=1e-11, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "curve", "maturity", "value"), ORDINARY)
def test_their_values_from_a_strip_of_digitals(model, curve, maturity, value):
    edges = np.array([0, 4, 16, 50, 150, 500, 3000.0])
    assert by_digitals(model, curve, maturity, edges) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(("spot", "terms"), [(100, {}), (8, {}), (100, {"upper": 150, "knock": "in"})])
def test_a_disguised_square_has_the_price_that_its_poles_give(spot, terms):
    disguised = price(FIVE, "(x^3 + x^2) / (x + 1) * (x < 200)", 4, spot, **terms)
    assert disguised.ball.overlaps(price(FIVE, "x^2 * (x < 200)", 4, spot, **terms).ball)


@pytest.mark.parametrize(("model", "spot"), [(FIVE, 20), (sf.SquaredBessel(dimension=-4), 3)])
def test_quadrature_serves_a_payoff_that_has_no_series(model, spot):
    disguised = price(model, "sqrt(x) * (2 * x)^(x / 9) / x^(x / 9)", 4, spot, 10, upper=30)
    assert disguised.ball.overlaps(price(model, "sqrt(x) * 2^(x / 9)", 4, spot, 10, upper=30).ball)


def test_a_squared_bessel_process_against_its_density():
    """It is that of dimension 4 - δ, from the point to the spot."""

    def density(y):
        return (y / 10) ** -2.75 * mp.exp(-(10 + y) / 2) * mp.besseli(5.5, mp.sqrt(10 * y)) / 2

    with mp.workdps(35):
        expected = mp.quad(lambda t: 2 * t * t * density(t * t), [0, 2, 4, 8, 20])
        assert mp.almosteq(mp.mpf(price(sf.SquaredBessel(dimension=-9), "sqrt(x)", 1, 10)), expected, 1e-29)


@pytest.mark.parametrize(("model", "payoff"), [(FIVE, "exp(-x / 100)"), (CEV, "x^0.3")])
def test_the_series_meets_the_contour(model, payoff):
    series, contour = (price(model, payoff, 30, 100, 8, name, upper=150) for name in ("spectral", "laplace"))
    assert series.ball.overlaps(contour.ball)


def test_the_integral_over_the_continuum_meets_the_contour():
    model, payoff = sf.SquaredBessel(dimension=-3), "sqrt(x) * (x < 5)"
    integral, contour = (price(model, payoff, 1, 3, 8, name) for name in ("spectral", "laplace"))
    assert integral.ball.overlaps(contour.ball)


def test_a_short_maturity_has_a_series_too():
    series, contour = (
        price(FIVE, "exp(-x / 100)", "1/4", 100, 6, name, upper=150) for name in ("spectral", "laplace")
    )
    assert series.ball.overlaps(contour.ball)


def test_delta_is_the_slope_of_the_price():
    claim, step = sf.European(payoff="exp(-x / 100)", maturity=5), R(1, 10**4)
    down, up = (sf.price(FIVE, claim, 100 + side * step, 18).ball for side in (-1, 1))
    with precision(100):
        assert float(sf.greeks(FIVE, claim, 100, 12).delta) == pytest.approx(
            float(up - down) * 5000, rel=1e-10
        )


@pytest.mark.parametrize(
    ("model", "curve", "spot", "upper"),
    [
        (FIVE, sp.exp(-x / 100), 100, None),
        (THREE, sp.sqrt(x), 2, R(5)),
        (sf.CashDividend(r=0, dividend=5, sigma=1), sp.cos(x), 10, None),
        (sf.SquaredBessel(dimension=-4), x, 3, None),
        pytest.param(CEV, x ** R(3, 10), 100, None, marks=pytest.mark.slow),
    ],
)
def test_the_majorant_lies_above_the_kernel(model, curve, spot, upper):
    domain = Domain(model, None, upper)
    kernel = DrainKernel(domain, R(spot), brink(model, curve, -1, R(spot)), curve)
    with precision(80):
        plane = KPlane(spectral_bound(domain, 4.0), 4.0)
        majorant = kernel.majorant(plane)
        for kappa, u in [(0.05, 0.01), (0.05, 1), (0.5, 0.5), (0.5, 3), (2, 6), (4, 0.5)]:
            k, rate = acb(kappa, u), arb(1.5)
            value = sharp(lambda k=k: kernel.value(Systems(k * k - plane.spectral_bound)), 8)
            (end,) = majorant.products
            log = majorant.level(kappa, BALLS) + end.growth(kappa, u, rate, BALLS) + rate * u * u
            assert abs(value) < log.exp() * abs(k + plane.unit) ** 3


def test_a_singular_payoff_next_to_the_origin_is_refused():
    with pytest.raises(sf.InputError, match="singular|not finite|no real value") as caught:
        price(FIVE, "1 / (3 * x - 1)", 5)
    assert caught.value.term == "payoff"
