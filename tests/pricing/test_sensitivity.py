"""Derivatives in a parameter."""

import math
import time
from dataclasses import replace

import mpmath
import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import current, precision, time_left
from specfin.numbers.loop import job
from specfin.pricing.greeks import parameters
from specfin.pricing.greeks.dynamics import Dynamics
from specfin.pricing.greeks.levels import Shells
from specfin.pricing.greeks.parameters import Differences
from specfin.pricing.greeks.sizes import NoBound
from specfin.pricing.greeks.smoothness import bend
from specfin.pricing.greeks.varied import Varied

GBM = sf.GBM(r="0.05", q="0.02", sigma="0.2")
CEV = sf.CEV(r="0.05", q="0.02", beta=-2, sigma="0.25", at=100)
CIR = sf.CIR(kappa="0.2", theta="0.07", sigma="0.1")
JACOBI = sf.Jacobi(kappa="0.5", theta="0.4", sigma=1)
VASICEK = sf.Vasicek(kappa=1, theta="0.05", sigma="0.02")
MARKET = sf.MinimalMarket(alpha=1, eta="0.05", r="0.04", time=1)
CALL = sf.Call(100, 1)


def black_scholes(r, q, sigma):
    d = (r - q) / sigma + sigma / 2
    return 100 * (mpmath.exp(-q) * mpmath.ncdf(d) - mpmath.exp(-r) * mpmath.ncdf(d - sigma))


def cir_bond(kappa, theta, sigma):
    """Cox, Ingersoll and Ross (1985), (23), for five years from a rate of 6%."""
    root = mpmath.sqrt(kappa**2 + 2 * sigma**2)
    below = (root + kappa) * mpmath.expm1(5 * root) + 2 * root
    level = (2 * root * mpmath.exp(5 * (kappa + root) / 2) / below) ** (2 * kappa * theta / sigma**2)
    return level * mpmath.exp(-2 * mpmath.expm1(5 * root) / below * 6 / 100)


def jacobi_square(kappa, theta, sigma):
    """The mean of x² after a year from 1/4, from the equations of the first two moments."""
    source, decay, gap = 2 * kappa * theta + sigma**2, 2 * kappa + sigma**2, 1 / mpmath.mpf(4) - theta
    settled = theta * -mpmath.expm1(-decay) / decay
    fading = gap * (mpmath.exp(-kappa) - mpmath.exp(-decay)) / (decay - kappa)
    return mpmath.exp(-decay) / 16 + source * (settled + fading)


def market_bond(alpha, eta, r, time):
    """The fair bond of Platen and Heath (2006), from an index of 24 to the date 10."""
    clock = alpha * (mpmath.exp(10 * eta) - mpmath.exp(eta * time)) / (4 * eta)
    return mpmath.exp(-r * (10 - time)) * -mpmath.expm1(-24 * mpmath.exp(-r * time) / (2 * clock))


def geometric_asian(r, q, sigma):
    """Kemna and Vorst (1990)."""
    return black_scholes(r, (r + q) / 2 + sigma**2 / 12, sigma / mpmath.sqrt(3))


def powers(r, q, sigma):
    return mpmath.polyroots([sigma**2 / 2, r - q - sigma**2 / 2, -r], extraprec=200)


def first_passage(r, q, sigma):
    """1 when a stock at 100 reaches 120."""
    return (mpmath.mpf(5) / 6) ** max(powers(r, q, sigma))


def first_exit(r, q, sigma):
    """1 when it reaches 80 or 120."""
    rows = [[(mpmath.mpf(level) / 100) ** power for power in powers(r, q, sigma)] for level in (80, 120)]
    return sum(mpmath.lu_solve(mpmath.matrix(rows), [1, 1]))


def derivative(formula, model, term):
    with mpmath.workdps(60):
        at = {name: mpmath.mpf(value.p) / value.q for name, value in model._terms().items()}
        return arb(mpmath.nstr(mpmath.diff(lambda p: formula(**at | {term: p}), at[term]), 45))


@pytest.mark.parametrize(
    "formula, model, claim, spot",
    [
        (black_scholes, GBM, CALL, 100),
        (geometric_asian, GBM, sf.AsianCall(100, 1, mean="geometric"), 100),
        (cir_bond, CIR, sf.Bond(5), "0.06"),
        (cir_bond, sf.CIR(kappa="0.2", theta="0.07", sigma="0.3"), sf.Bond(5), "0.06"),
        (cir_bond, CIR, sf.European("1", 5), "0.06"),
        (cir_bond, sf.CIR(kappa="0.2", theta="0.07", sigma="0.3"), sf.European("1", 5), "0.06"),
        pytest.param(jacobi_square, JACOBI, sf.European("x^2", 1), "1/4", marks=pytest.mark.slow),
        (market_bond, MARKET, sf.Bond(10), 24),
    ],
)
def test_against_a_formula_differentiated_by_mpmath(formula, model, claim, spot):
    for term in model._terms():
        found = sf.sensitivity(model, claim, spot, term)
        with job(45), precision(200):
            assert found.ball.contains(derivative(formula, model, term))
        assert (found.digits, found.certified, bool(found.reason)) == (30, True, False)


@pytest.mark.parametrize(
    "model, claim",
    [
        (CEV, sf.Put(100, 1)),
        (CEV, sf.Call(100, 1, 80, 130, rebate=2)),
        (CEV, sf.Portfolio([(1, sf.DigitalCall(100, 1)), (-2, sf.Call(100, 1, 90, knock="in"))])),
        (GBM, sf.LookbackPut(1, extreme=110)),
    ],
)
def test_a_faster_clock_is_a_longer_maturity(model, claim):
    """Scaling r, q and sigma² together scales time, whose derivative comes from the transform."""
    r, q, sigma = (sf.sensitivity(model, claim, 100, term, 15) for term in ("r", "q", "sigma"))
    total = r * float(model.r) + q * float(model.q) + sigma * float(model.sigma / 2)
    assert total.certified
    assert float(total) == pytest.approx(-float(sf.greeks(model, claim, 100, 15).theta), rel=1e-13)


@pytest.mark.parametrize(
    "model, claim, spot, term",
    [
        (CEV, sf.Put(100, 1), 100, "beta"),
        (sf.CEV(r="0.05", beta=0, sigma="0.2", at=100), sf.Put(90, 1, 70, 130), 100, "beta"),
        (GBM, sf.StepCall(100, 1, 2, lower=95), 100, "r"),
        (GBM, sf.AsianPut(100, 1), 100, "sigma"),
        (CIR, sf.Caplet("0.065", 1, "1/4"), "0.06", "kappa"),
        (sf.Diffusion("-x", "1 + x^2/10", "x^2"), sf.Bond(1, -1, 2), 0, "vol"),
        (sf.Diffusion("1/10", "1/2", "0.05", left=0), sf.Put(1, 1, upper=2), 1, "vol"),
        (sf.Diffusion("1/5", "1/2", 0, left=0, right=2, reflect="both"), sf.Call(1, 1), "1/2", "drift"),
        (replace(CEV, r="-0.01", q="0.1"), sf.PerpetualCall(100), 100, "q"),
        (JACOBI, sf.DigitalPut("0.3", 1, upper="0.7"), "0.4", "sigma"),
        pytest.param(
            VASICEK,
            sf.Caplet("0.05", 1, "1/4", upper="0.08", rebate="0.01"),
            "0.05",
            "kappa",
            marks=pytest.mark.slow,
        ),
        (CEV, sf.Bankruptcy(5), 100, "beta"),
        (sf.Diffusion("x/20", "x*(1 + 1/(1 + x))/5", 0, left=0), sf.Put(1, "1/4", upper=2), 1, "drift"),
        (replace(CEV, beta=1), CALL, 100, "sigma"),
        (
            sf.JumpToDefault(r="0.05", beta=-1, sigma="0.2", at=50, hazard="0.02", coupling=1),
            sf.Put(50, 1),
            50,
            "coupling",
        ),
        (CIR, sf.Rebate("inf", "0.03", "0.1"), "0.06", "sigma"),
        (CIR, sf.Rebate("inf", upper="0.1"), "0.06", "theta"),
        (CEV, sf.PerpetualCall(100), 100, "beta"),
        (sf.Bachelier(r="0.05", q="0.02", sigma=20), sf.PerpetualPut(100), 100, "sigma"),
        (CIR, sf.Bond(1, lower="0.04", tenor=1), "0.06", "theta"),
        (MARKET, sf.Put(25, 3, lower=15, rebate=1), 24, "r"),
        (MARKET, sf.DigitalPut(25, 3), 24, "eta"),
        (MARKET, sf.Rebate("inf", upper=30), 24, "r"),
        (GBM, sf.AmericanPut(100, 1, dates=2), 100, "sigma"),
        (GBM, sf.AmericanPut(100, "inf"), 100, "r"),
        pytest.param(
            sf.CashDividend(r="0.05", dividend=5, sigma="0.2"),
            sf.AmericanPut(100, "1/2", dates=2),
            100,
            "dividend",
            marks=pytest.mark.slow,
        ),
        (sf.CashDividend(r="0.05", dividend=5, sigma="0.5"), sf.Put(20, 2), 20, "dividend"),
        (
            sf.JumpToDefault(
                r="0.04", q="0.04", beta="1.3", sigma="0.05", at=1, hazard="0.01", coupling="0.3"
            ),
            sf.PerpetualCall(1),
            1,
            "coupling",
        ),
    ],
)
def test_against_a_plain_bump(model, claim, spot, term):
    found, varied, step = (
        sf.sensitivity(model, claim, spot, term, 8),
        Varied(model, term),
        sp.Rational(1, 10**5),
    )
    high, low = (sf.price(varied.at(varied.value + h), claim, spot, 15) for h in (step, -step))
    assert found.certified and float(found) == pytest.approx(float((high - low) / 2e-5), rel=1e-6)


def test_a_barrier_that_moves_across_the_spot_has_no_bound():
    """The price has a kink there, and the bound must grow as the spot nears it."""
    varied, claim = Varied(MARKET, "r"), sf.Bond(3, lower=20)
    with job(10):
        far, near = (
            bend(varied, [MARKET], claim, 20 * sp.exp(MARKET.r) + gap) for gap in (1, sp.Rational(1, 10**6))
        )
        assert near.radius < 1e-6 and near.size > 1e12 * far.size
        with pytest.raises(NoBound, match="across the spot"):
            bend(varied, [MARKET], claim, 20 * sp.exp(MARKET.r))


def test_a_spot_past_a_barrier_in_a_simple_rate_with_no_formula():
    varied, spot = Varied(sf.ThreeHalves(kappa=4, theta="0.06", sigma=1), "theta"), sp.Rational(1, 10)
    with job(10):
        found = bend(varied, [varied.model], sf.Caplet("0.05", 1, "1/4", upper="0.09", rebate=1), spot)
        assert found.size == 0 < found.radius
        with pytest.raises(NoBound, match="no formula"):
            bend(varied, [varied.model], sf.Caplet("0.05", 1, "1/4", upper="0.11"), spot)
        with pytest.raises(NoBound, match="no formula"):  # on dates, it is not yet hit
            bend(varied, [varied.model], sf.Caplet("0.05", 1, "1/4", upper="0.09", dates=2), spot)


@pytest.mark.parametrize("budget", [None, 600])
@pytest.mark.parametrize("falls_short", [False, True])
def test_an_estimate_stands_in_for_a_proof_out_of_reach(monkeypatch, budget, falls_short):
    deadlines, began = [], time.monotonic()

    def up_to_60_digits(model, claims, spots, digits, *rest, **options):
        deadlines.append(current().deadline)
        if len(deadlines) == 1:
            assert digits > 60 and time_left() <= (budget or 60) / 3
            if not falls_short:
                raise sf.PrecisionError("out of reach")
        return sf.prices(model, claims, spots, min(digits, 60), *rest, **options)

    claim = sf.AsianCall(100, 1, mean="geometric")
    monkeypatch.setattr(parameters, "prices", up_to_60_digits)
    found = sf.sensitivity(GBM, claim, 100, "sigma", budget=budget)
    assert (found.digits, found.certified) == (30, False) and "prices for a proof" in found.reason
    assert deadlines[0] < deadlines[-1] <= began + (budget or 60) + 1
    with job(45), precision(200):
        assert found.ball.contains(derivative(geometric_asian, GBM, "sigma"))


@pytest.fixture
def asked(monkeypatch):
    """The digits of each price that is made, and the seconds that it is given."""
    calls = []

    def noted(model, claims, spots, digits, *rest, **options):
        calls.append((digits, time_left()))
        return sf.prices(model, claims, spots, digits, *rest, **options)

    monkeypatch.setattr(parameters, "prices", noted)
    return calls


def test_a_small_derivative_is_priced_once(asked):
    """Nor is time kept back for an estimate, which would cost more."""
    assert 0 < sf.sensitivity(GBM, sf.DigitalCall(300, 1), 100, "sigma", budget=1000) < 1e-4
    assert len(asked) == 2 and asked[0][1] > 900


def test_a_large_parameter_is_priced_once(asked):
    model = sf.Bachelier(r=0, sigma=10**9)
    found = sf.sensitivity(model, sf.Call(0, 1), 0, "sigma")
    assert float(found) == pytest.approx((2 * math.pi) ** -0.5) and len(asked) == 2


@pytest.mark.parametrize("strike, most", [(1000, 3), (10**9, 40)])
def test_a_tiny_derivative_is_seen_in_the_first_price(asked, strike, most):
    """Two prices would need 780 digits for the second. More of them need fewer."""
    found = sf.sensitivity(GBM, sf.DigitalCall(strike, 1), 100, "sigma")

    def digital(r, q, sigma):
        return mpmath.exp(-r) * mpmath.ncdf((r - q - mpmath.log(strike / 100)) / sigma - sigma / 2)

    with job(45), precision(200):
        assert found.certified and found.ball.contains(derivative(digital, GBM, "sigma"))
    assert len(asked) <= most and max(asked)[0] < 160


@pytest.mark.parametrize(
    "model, claim, spot, term",
    [
        # With no drift in the logarithm, the chance of a hit is 1 on one side only.
        (sf.GBM(r=0, q="-0.02", sigma="0.2"), sf.Rebate("inf", lower=80), 100, "q"),
        # A call is worth the stock with no yield, and infinitely much with less.
        (sf.GBM(r="0.05", q=0, sigma="0.2"), sf.PerpetualCall(100), 100, "q"),
        # Past dimension 2 a path may never come down.
        (sf.SquaredBessel(2), sf.Rebate("inf", lower=1), 4, "dimension"),
        # Ruin starts at dimension 2, and its chance grows in proportion.
        (sf.Diffusion(2, "2*sqrt(x)", 0, left=0), sf.Bankruptcy(1), 1, "drift"),
        # The first eigenvalue is 1/2, where the value becomes infinite.
        (sf.Diffusion(0, 1, "-1/2"), sf.Rebate("inf", 0, "pi"), 1, "rate"),
    ],
)
def test_no_bound_where_the_price_is_not_smooth(model, claim, spot, term):
    varied, step = Varied(model, term), sp.Rational(1, 2**60)
    with job(10), pytest.raises(NoBound):
        bend(varied, [*(varied.at(varied.value + h) for h in (step, -step)), model], claim, sp.Rational(spot))


def test_a_dividend_from_0():
    """The stock less the dividend's worth is a forward, but for a chance of ruin that is flat at 0."""
    found = sf.sensitivity(
        sf.CashDividend(r="0.05", dividend=0, sigma="0.2"), sf.Forward(0, 1), 100, "dividend", 8
    )
    assert found.certified and float(found) == pytest.approx(math.expm1(-0.05) / 0.05, rel=1e-7)


def test_the_end_of_a_range():
    """With no coupling, default is a higher rate to a call."""
    model = sf.JumpToDefault(r="0.05", q="0.02", beta=-2, sigma="0.25", at=100, hazard=0, coupling=0)
    found = sf.sensitivity(model, CALL, 100, "hazard", 15)
    assert found.certified and found.value == sf.sensitivity(CEV, CALL, 100, "r", 15).value


def test_perpetuals():
    def merton(r, q, sigma):
        power = (
            sigma**2 / 2 - r + q - mpmath.sqrt((r - q - sigma**2 / 2) ** 2 + 2 * r * sigma**2)
        ) / sigma**2
        return 100 / (1 - power) * (1 - 1 / power) ** power

    found = sf.sensitivity(GBM, sf.PerpetualPut(100), 100, "sigma", 14)
    assert float(found) == pytest.approx(float(derivative(merton, GBM, "sigma")), rel=1e-13)
    assert found.certified and sf.sensitivity(GBM, sf.PerpetualCall(100), 100, "q", 5).certified
    level = sf.CEV(r="0.05", q="0.05", beta=-1, sigma="0.25", at=100)  # its solutions change their form
    assert "no maturity" in sf.sensitivity(level, sf.PerpetualCall(100), 100, "q", 5).reason


@pytest.mark.parametrize(
    "model, claim, spot, term",
    [(replace(CEV, q=0), sf.PerpetualCall(100), 100, "r"), (JACOBI, sf.Rebate("inf", "0.1"), "0.4", "kappa")],
)
def test_a_perpetual_claim_that_is_worth_the_same_in_every_model(model, claim, spot, term):
    found = sf.sensitivity(model, claim, spot, term)
    assert (found.value, found.radius, found.certified) == ("0", "0", True)


def test_options_that_are_bought_and_sold():
    """A caplet less its floorlet is a difference of two bonds."""
    swap = sf.Portfolio([(1, sf.Caplet("0.08", 1, "1/4")), (-1, sf.Floorlet("0.08", 1, "1/4"))])
    bonds = sf.Portfolio([(1, sf.Bond(1)), ("-1.02", sf.Bond("5/4"))])
    one, other = sf.sensitivity(CIR, [swap, bonds], "0.06", "sigma", 15)
    assert one.certified and one.value == other.value


def test_lists_zeros_and_tiny_values():
    claims = [sf.Bond(1), sf.Call(100, 1, lower=100), sf.Call(300, "1/365")]
    flat, dead, tiny = sf.sensitivity(GBM, claims, 100, "sigma", 5)
    assert (flat.value, flat.digits, dead.radius) == ("0", 0, "0")
    assert tiny.digits == 5 and tiny.value.endswith("e-2391")
    lost = sf.sensitivity(GBM, sf.Call(300, "1e-12"), 100, "sigma", 5)
    assert (lost.value, lost.certified) == ("0", True)


@pytest.mark.parametrize("term", ["vega", "delta", 3])
def test_a_term_that_is_no_parameter(term):
    with pytest.raises(sf.InputError) as caught:
        sf.sensitivity(CEV, CALL, 100, term)
    assert caught.value.term == "term"


@pytest.mark.error_term("sensitivity.remainder")
@pytest.mark.parametrize(
    "formula, model, claim, spot, term",
    [
        (black_scholes, GBM, CALL, 100, "sigma"),
        (geometric_asian, GBM, sf.AsianCall(100, 1, mean="geometric"), 100, "sigma"),
        (cir_bond, replace(CIR, sigma="0.3"), sf.European("1", 5), "0.06", "sigma"),
        (market_bond, MARKET, sf.Bond(10), 24, "r"),
        (first_passage, GBM, sf.Rebate("inf", upper=120), 100, "sigma"),
        (first_exit, GBM, sf.Rebate("inf", 80, 120), 100, "sigma"),
    ],
)
def test_a_long_step(monkeypatch, formula, model, claim, spot, term):
    monkeypatch.setattr(Differences, "_step", lambda self, rule: -20)
    with job(30), precision(150):
        (found,) = Differences(Varied(model, term), [(claim, sp.Rational(spot))], "auto")()
        assert found.ball.is_finite() and found.ball.contains(derivative(formula, model, term))


@pytest.mark.parametrize(
    "model, spot",
    [
        (GBM, 100),
        (CIR, "0.06"),
        (sf.Vasicek(kappa=1, theta="0.05", sigma="0.1"), "0.06"),
        (CEV, 100),
        (sf.ThreeHalves(kappa=1, theta="0.06", sigma=2), "0.06"),
    ],
)
def test_paths_seldom_reach_the_depth_of_a_level(model, spot):
    varied = Varied(model, "sigma")
    with job(10):
        dynamics = Dynamics(varied, [model])
        problem = sf.Bond(1).problem(model, sp.Rational(spot))
        tails = Shells(dynamics, dynamics.box(arb(2) ** -20), problem).tails
    for tail, depth, edge in tails:
        if tail.end != 0 or not model.family.left.absorbs:
            level = float(edge) * float((depth(2) * (-1 if tail.end == 0 else 1)).exp())
            assert sf.hitting_probability(model, spot, f"{level:.4g}", 1, digits=3) < math.exp(-2)


def test_paths_soon_stop_at_the_depth_of_a_level():
    """Lemma J12. The drift towards 0 is too weak for Lemma J3, and the killing rate too wild for Lemma J4."""
    model = sf.JumpToDefault(r="0.05", beta=-1, sigma="0.2", at=50, hazard="0.02", coupling="1/4")
    with job(10):
        dynamics = Dynamics(Varied(model, "sigma"), [model])
        problem = sf.Put(50, 1).problem(model, sp.Integer(50))
        tail, depth, edge = Shells(dynamics, dynamics.box(arb(2) ** -20), problem).tails[0]
        assert tail.repelling() is None and tail.absorbing(False) is None
    level = float(edge) * float((-depth(2)).exp())
    assert sf.price(model, sf.DigitalCall(0, "1/100"), f"{level:.4g}", digits=3) < math.exp(-2)


def test_a_tiny_greek_that_is_quick_to_find_is_not_0():
    """All that is left of a rebate's theta is the first mode between its barriers."""
    model = sf.GBM(r="0.05", sigma="0.2")
    early, late = (sf.greeks(model, sf.Rebate(t, 99, 101), 100, digits=12).theta for t in ("1/20", 1))
    level = 0.05 + 0.03**2 / 0.08 + 0.02 * (math.pi / math.log(101 / 99)) ** 2
    assert float((early.ball / late.ball).log()) == pytest.approx(0.95 * level, rel=1e-9)
