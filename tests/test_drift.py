"""Claims under a drift that dwarfs the noise, where plain ceilings and guesses are far off."""

import math

import pytest
import sympy as sp
from flint import acb, arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.numbers.loop import sharp
from specfin.pricing import laplace
from specfin.spectral import spectrum
from specfin.spectral.ceiling import BALLS, Plane
from specfin.spectral.green import Domain, Frames
from specfin.spectral.inversion.probe import lowest, steady_level
from specfin.spectral.payoff import leaving
from specfin.spectral.rational import Rational
from specfin.spectral.sources.piled import Piled
from specfin.spectral.sources.source import SourceKernel
from specfin.symbolic.symbols import x

R = sp.Rational
STEADY_GBM = sf.GBM(r="0.3", sigma="0.02")


def cir(kappa, theta, spot, **terms):
    return {"model": "cir", "kappa": kappa, "theta": theta, "sigma": "0.02", "spot": spot, **terms}


def merton(a, b, spot, **terms):
    return {"model": "merton-rate", "a": a, "b": b, "sigma": "0.05", "spot": spot, **terms}


@pytest.mark.parametrize("spot", [R(1), R(9, 10)])
@pytest.mark.parametrize("order", [0, 1])
def test_the_ceiling_of_a_piled_source_holds_and_is_lower(spot, order):
    domain = Domain(sf.GBM(r="0.3", sigma="0.05"), R(4, 5), R(2))
    kernel = SourceKernel(domain, spot, R(1), R(19, 10), sp.sqrt(x), order)
    with precision(Plane.bits):
        plane = Plane(spectrum.floor(domain, 1), 1)
        ceiling = kernel.ceiling(plane)
        assert isinstance(ceiling, Piled)
        for kappa, u in [(0.25, 0), (0.25, 2), (1, 1), (4, 0), (4, 6), (12, 3)]:
            k = acb(kappa, u)
            value = sharp(lambda k=k: kernel.value(Frames(k * k - plane.floor)), 8)
            level = ceiling.level(kappa, BALLS) + 3 * abs(k + plane.unit).log()
            assert 0 < level - abs(value).log() < 25


@pytest.mark.parametrize("upper", [R(5, 4), R(3, 2), R(2)])
def test_a_probe_finds_the_size_of_a_chance(upper):
    transform = leaving(Domain(STEADY_GBM, None, upper), upper, Rational.of(1, R(3, 10)), R(1))
    exact = sf.price(STEADY_GBM, sf.Rebate(maturity=1, upper=upper), 1, 5, "closed-form").ball
    size = lowest(transform, Plane(arb(0), 1), 1, 0.7).size
    assert abs(size - 0.3 - float(exact.log())) < 8


def test_a_steady_share_is_plain_only_where_its_pole_stands_out():
    def level(barrier, domain):
        return steady_level(leaving(domain, barrier, Rational.of(1, 0), R(1)), 1)

    assert abs(level(R(2), Domain(STEADY_GBM, R(1, 2), R(2)))) < 1e-3  # it is all but sure to be reached
    chance = (1 - 2 * 0.3 / 0.02**2) * math.log(2)
    assert level(R(1, 2), Domain(STEADY_GBM, R(1, 2), R(2))) == pytest.approx(-chance, rel=1e-3)


@pytest.mark.parametrize(
    "case",
    [
        merton(1, 1, "0.089", claim="call", strike="0.0890089", maturity="0.35"),
        pytest.param(
            merton(1, 1, "0.043", claim="call", strike="0.0302", maturity="0.5"), marks=pytest.mark.slow
        ),
        pytest.param(
            merton("0.65", "3.4", "0.028", claim="call", strike="0.02703", maturity=2), marks=pytest.mark.slow
        ),
        cir(5, "0.074", "0.0032", claim="capped-call", strike="0.00225", maturity=1, upper="0.00413"),
    ],
)
def test_a_window_under_a_drift_agrees_with_the_whole_line(case, monkeypatch):
    inside = sf.evaluate(case, method="laplace")
    monkeypatch.setattr(laplace, "worthwhile", lambda *_: [])
    whole = sf.evaluate(case, digits=12, method="laplace", budget=300)
    assert inside.certified and inside.terms < 120 and inside.ball.overlaps(whole.ball)


@pytest.mark.parametrize(
    "case",
    [
        cir("0.89", "0.11", "0.001", claim="bond", maturity=2, upper="0.0324"),
        pytest.param(
            cir(5, "0.13", "0.02", claim="bond", maturity=53, upper="0.02025"), marks=pytest.mark.slow
        ),
    ],
)
def test_survival_against_a_drift_agrees_with_the_series(case):
    contour = sf.evaluate(case, method="laplace")
    series = sf.evaluate(case, digits=10, method="spectral", budget=300)
    assert contour.certified and contour.ball < 1e-100 and contour.ball.overlaps(series.ball)


def test_a_knock_in_under_a_drift_is_the_vanilla_less_the_knock_out():
    vanilla = cir("0.87", "0.054", "0.1", claim="call", strike="0.09421", maturity="0.89")
    knocked_in, out = (sf.evaluate(vanilla | {"lower": "0.09511", "knock": knock}) for knock in ("in", "out"))
    with precision(200):
        assert (knocked_in.ball + out.ball).overlaps(sf.evaluate(vanilla, method="closed-form").ball)
