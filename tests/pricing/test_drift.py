"""Claims under a drift that dwarfs the noise, where plain majorants and guesses are far off."""

import math

import pytest
import sympy as sp
from flint import acb, arb
from mpmath import mp, mpf

import specfin as sf
from specfin.inversion.contour.probe import lowest, steady_level
from specfin.inversion.contour.residue import circle_from_axis
from specfin.numbers.context import precision
from specfin.numbers.loop import sharp
from specfin.pricing.reductions import in_out, localisation, localisation_plan
from specfin.solutions.domain import Domain, Systems
from specfin.spectrum import bottom
from specfin.spectrum.bottom import spectral_bound
from specfin.symbolic.symbols import x
from specfin.transforms import remote
from specfin.transforms.majorant import BALLS, KPlane
from specfin.transforms.payoff import leaving
from specfin.transforms.rational import Rational
from specfin.transforms.sources.piecewise_bound import PiecewiseMajorant
from specfin.transforms.sources.source import SourceKernel
from verification.oracles.rough import rough_price

R = sp.Rational
STEADY_GBM = sf.GBM(r="0.3", sigma="0.02")


def cir(kappa, theta, spot, **terms):
    return {"model": "cir", "kappa": kappa, "theta": theta, "sigma": "0.02", "spot": spot, **terms}


def merton(a, b, spot, **terms):
    return {"model": "merton-rate", "a": a, "b": b, "sigma": "0.05", "spot": spot, **terms}


@pytest.mark.parametrize("spot", [R(1), R(9, 10)])
@pytest.mark.parametrize("order", [0, 1])
def test_the_majorant_of_a_concentrated_source_holds_and_is_lower(spot, order):
    domain = Domain(sf.GBM(r="0.3", sigma="0.05"), R(4, 5), R(2))
    kernel = SourceKernel(domain, spot, R(1), R(19, 10), sp.sqrt(x), order)
    with precision(KPlane.bits):
        plane = KPlane(spectral_bound(domain, 1), 1)
        majorant = kernel.majorant(plane)
        assert isinstance(majorant, PiecewiseMajorant)
        for kappa, u in [(0.25, 0), (0.25, 2), (1, 1), (4, 0), (4, 6), (12, 3)]:
            k = acb(kappa, u)
            value = sharp(lambda k=k: kernel.value(Systems(k * k - plane.spectral_bound)), 8)
            level = majorant.level(kappa, BALLS) + 3 * abs(k + plane.unit).log()
            assert 0 < level - abs(value).log() < 25


@pytest.mark.parametrize("upper", [R(5, 4), R(3, 2), R(2)])
def test_a_probe_finds_the_size_of_a_chance(upper):
    transform = leaving(Domain(STEADY_GBM, None, upper), upper, Rational.of(1, R(3, 10)), R(1))
    exact = sf.price(STEADY_GBM, sf.Rebate(maturity=1, upper=upper), 1, 5, "closed-form").ball
    size = lowest(transform, KPlane(arb(0), 1), 1, 0.7).size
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
def test_a_region_under_a_drift_agrees_with_the_whole_line(case, monkeypatch):
    monkeypatch.setattr(localisation_plan, "_are_steps_dearer", lambda *_: False)  # or there may be no region
    inside = sf.evaluate(case, method="laplace")
    monkeypatch.setattr(localisation, "worthwhile", lambda *_: [])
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


def test_a_hitting_kernel_is_largest_at_the_left_of_a_circle():
    transform = leaving(Domain(STEADY_GBM, R(1, 2), R(2)), R(2), Rational.of(1, 0), R(1))
    with precision(KPlane.bits):
        radius = arb(4)
        majorant = circle_from_axis(transform, KPlane(arb(100), 1), R(0), radius)
        points = [radius * acb(j / 8).exp_pi_i() for j in range(9)]
        sizes = [abs(sharp(lambda s=s: transform.value(Systems(s.mid())), 8)) for s in points]
    assert all(size < majorant for size in sizes) and sizes[-1] > majorant / 2


def test_a_double_pole_where_the_solutions_are_dependent():
    case = {"model": "wong", "nu": -1, "spot": "1.8", "claim": "capped-call", "strike": "7.4", "maturity": 2}
    case |= {"lower": "0.45", "upper": "7.83"}
    equation = {"model": "custom", "drift": "1", "vol": "2*x", "nu": None}
    assert sf.evaluate(case, method="laplace").ball.overlaps(sf.evaluate(case | equation).ball)


@pytest.mark.slow
def test_a_cap_that_is_all_but_sure_to_be_reached_pays_its_perpetual_value():
    case = cir(5, "0.3", "0.044", lower="0.0398", upper="0.081")
    capped = sf.evaluate(case | {"claim": "capped-call", "strike": "0.044", "maturity": "1.1"})
    with mp.workdps(50):
        kappa, theta, sigma = 5, mpf("0.3"), mpf("0.02")
        gamma, b = mp.sqrt(kappa**2 + 2 * sigma**2), 2 * kappa * theta / sigma**2

        def psi(r):
            front = mp.exp((kappa - gamma) * r / sigma**2)
            return front * mp.hyp1f1(b * (gamma - kappa) / (2 * gamma), b, 2 * gamma * r / sigma**2)

        assert abs(mpf(capped) / (mpf("0.037") * psi(mpf("0.044")) / psi(mpf("0.081"))) - 1) < 1e-29


@pytest.mark.parametrize(("spot", "strike", "maturity"), [("2.8", "7.8e-10", 100), ("0.01", "8.3e-5", 23)])
def test_a_remote_put_after_a_long_time_is_that_of_the_stationary_law(spot, strike, maturity):
    put = sf.price(sf.Wong(nu=-12), sf.Put(strike, maturity), spot)
    with mp.workdps(80):  # 1 / 2X has the gamma law of shape -nu
        z = 1 / (2 * mpf(strike))
        truth = (mpf(strike) * mp.gammainc(12, z) - mp.gammainc(11, z) / 2) / mp.gamma(12)
        assert put.certified and put.terms < 100 and abs(mpf(put) / truth - 1) < 1e-29


@pytest.mark.parametrize(("spot", "start", "stop"), [(R(1, 10), R(9), sp.oo), (R(9), R(1, 20), R(1, 10))])
@pytest.mark.parametrize("order", [0, 1])
def test_the_factored_majorant_of_a_remote_payoff_holds(spot, start, stop, order):
    domain = Domain(sf.MertonRate(a="0.15", b=2, sigma="0.5"))
    kernel = SourceKernel(domain, spot, start, stop, x, order)
    with precision(KPlane.bits):
        plane = KPlane(spectral_bound(domain, 1), 1)
        factors = remote.factored(plane, kernel)
        for kappa, u in [(0.25, 0), (1, 1), (4, 0), (4, 3), (12, 3)]:
            k = acb(kappa, u)
            value = sharp(lambda k=k: kernel.value(Systems(k * k - plane.spectral_bound)), 8)
            level = sum(f.level(kappa, BALLS) + f.degree * abs(k + plane.unit).log() for f in factors)
            level += sum(p.growth(kappa, u, arb(1), BALLS) + u * u for f in factors for p in f.products)
            assert abs(value).log() < level
        assert level < abs(value).log() + 30  # the last line is the one near the saddle point


def test_a_call_far_up_against_the_drift_is_the_call_that_knocks_in_below_its_strike():
    call = merton("0.15", "1.6", "0.0067", sigma="1.5", claim="call", strike=342000, maturity="1.4")
    plain, knocked_in = sf.evaluate(call), sf.evaluate(call | {"upper": 341999, "knock": "in"})
    assert plain.certified and plain.digits == 30 and plain.terms < 120
    assert plain.ball.overlaps(knocked_in.ball)


def test_a_far_barrier_over_crowded_eigenvalues_needs_no_count(monkeypatch):
    monkeypatch.delattr(bottom, "count_below")  # there are 9,000 below the level that it would ask about
    model = sf.CEV(r="0.096", q="0.095999", sigma="0.5", at=16, beta=3)
    out, back = (sf.price(model, sf.Put(3, 100, upper=2370, knock=knock), 16) for knock in ("out", "in"))
    with precision(200):
        assert (out.ball + back.ball).overlaps(sf.price(model, sf.Put(3, 100), 16, method="closed-form").ball)


@pytest.mark.parametrize("barrier", [{"upper": "0.00145"}, {"lower": "0.001399", "upper": "0.0016"}])
def test_a_knock_in_that_the_drift_leaves_behind_goes_by_parity(barrier, monkeypatch):
    taken, split = [], in_out._with_formula
    monkeypatch.setattr(in_out, "_with_formula", lambda problem: taken.append(problem) or split(problem))
    model, claim = sf.CIR(5, "0.048", "0.06"), sf.Put("0.0015", "0.015", **barrier, knock="in")
    by_contour = sf.price(model, claim, "0.0014", digits=10, method="laplace")
    assert not taken
    chosen = sf.price(model, claim, "0.0014", digits=10)
    assert taken and chosen.certified and chosen.digits == 10 and chosen.value == by_contour.value


def test_a_long_way_along_the_drift_is_not_localised(monkeypatch):
    case = merton("0.71", "4.3", "0.001", claim="bond", maturity=3)
    with monkeypatch.context() as patch:
        patch.delattr(localisation, "localised")
        whole = sf.evaluate(case)
    monkeypatch.setattr(localisation_plan, "_are_steps_dearer", lambda *_: False)
    assert whole.certified and whole.ball.overlaps(sf.evaluate(case, digits=8).ball)


def test_a_put_with_a_vast_strike_that_the_drift_still_outruns():
    case = {"model": "wong", "nu": 20, "spot": 1, "claim": "put", "strike": 3.4e26, "maturity": 100}
    assert abs(mpf(sf.evaluate(case, digits=5)) / rough_price(case) - 1) < 1e-3
