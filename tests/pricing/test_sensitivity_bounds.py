"""The parts of a sensitivity's bound, each against a closed form that comes near to it."""

import math

import mpmath
import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.numbers.loop import job
from specfin.pricing.greeks import moduli
from specfin.pricing.greeks.dynamics import Dynamics, OnClock
from specfin.pricing.greeks.endless import of_index
from specfin.pricing.greeks.exercise import Gains
from specfin.pricing.greeks.levels import Shells
from specfin.pricing.greeks.sizes import inner_sizes
from specfin.pricing.greeks.smoothness import bend
from specfin.pricing.greeks.stencils import stencil
from specfin.pricing.greeks.varied import Varied
from specfin.symbolic.symbols import x

RUIN = sf.CashDividend(r="0.05", dividend=5, sigma="0.5")


@pytest.fixture(autouse=True)
def _working():
    with job(30), precision(200), mpmath.workdps(40):
        yield


def real(number):
    return mpmath.mpf(number.mid().str(40, radius=False) if isinstance(number, arb) else sp.N(number, 50))


def dynamics_of(model, term):
    return (OnClock if model.capabilities.time_change else Dynamics)(Varied(model, term), [model])


def shells_of(model, claim, spot):
    dynamics = dynamics_of(model, "sigma")
    return Shells(dynamics, dynamics.box(arb(2) ** -40), claim.problem(model, sp.Rational(spot)))


def bend_of(model, claim, spot, term, order):
    varied = Varied(model, term)
    models = [varied.at(varied.value + sp.Rational(n, 2**60)) for n in (1, -1, 0)]
    return bend(varied, models, claim, sp.Rational(spot), order)


@pytest.mark.parametrize("side", [0, 1, -1])
@pytest.mark.parametrize("order", [3, 5, 9, 33])
def test_a_power_attains_the_remainder_of_a_stencil(order, side):
    rule, h = stencil(order, side), arb(1) / 4
    values = {node: (node * h) ** order + (node * h + 1) ** (order - 1) for node in rule.weights}
    error = abs(rule.slope(values, h) - (order - 1))
    assert abs(error / rule.remainder(values, h, arb(math.factorial(order))) - 1) < 1e-9


@pytest.mark.parametrize("price, slope, size", [(abs, 1, 0), (lambda p: p * abs(p), 0, 2)])
def test_a_kink_attains_the_remainder_with_a_choice(price, slope, size):
    rule, h = stencil(2, 0), arb(1) / 4
    values = {node: price(node * h) for node in rule.weights}
    assert abs(rule.slope(values, h) - slope) == rule.remainder(values, h, arb(size))


def falls_to(level, r, dividend, sigma, spot):
    """The value of 1 when a cash dividend's stock falls to a level, or to 0: Lewis (1998)."""
    power = 2 * r / sigma**2

    def solution(point):
        z = 2 * dividend / (sigma**2 * point)
        return z**power * mpmath.hyp1f1(power, power + 2, -z) if point else 0

    return solution(spot) / (solution(level) if level else mpmath.gamma(power + 2))


def cev_ruin(sigma):
    """The same for dS = sigma dW / S at a rate of 5%, from 1. A held call with beta = 2 is its mirror."""
    z = mpmath.sqrt(mpmath.mpf("0.1")) / (2 * sigma)
    return 2 * (z / 2) ** 0.25 * mpmath.besselk(0.25, z) / mpmath.gamma(0.25)


@pytest.mark.parametrize(
    "formula, model, claim, spot, term, slack",
    [
        (
            lambda p: falls_to(60, mpmath.mpf("0.05"), 5, p, 100),
            RUIN,
            sf.Rebate("inf", lower=60),
            100,
            "sigma",
            1.001,
        ),
        (
            lambda p: 50 * falls_to(0, mpmath.mpf("0.05"), p, mpmath.mpf("0.5"), 100),
            RUIN,
            sf.PerpetualPut(50),
            100,
            "dividend",
            1.001,
        ),
        (
            lambda p: 100 - p * 20 * (1 - falls_to(0, mpmath.mpf("0.05"), p, mpmath.mpf("0.5"), 100)),
            RUIN,
            sf.PerpetualCall(200),
            100,
            "dividend",
            5,
        ),
        (
            lambda p: cev_ruin(p) / 10,
            sf.CEV(r="0.05", q="0.05", beta=-2, sigma=1, at=1),
            sf.PerpetualPut("0.1"),
            1,
            "sigma",
            1.001,
        ),
        (
            cev_ruin,
            sf.CEV(r="0.05", q="0.05", beta=2, sigma=1, at=1),
            sf.PerpetualCall(10),
            1,
            "sigma",
            1.001,
        ),
        (lambda p: 4 ** (1 - p / 2), sf.SquaredBessel(5), sf.Rebate("inf", lower=1), 4, "dimension", 1.001),
    ],
)
def test_with_no_maturity_a_modulus_is_about_the_price(formula, model, claim, spot, term, slack):
    """So Cauchy's bound has nothing else to spare. The derivative is the formula's too."""
    found, at = bend_of(model, claim, spot, term, 3), real(getattr(model, term))
    modulus = real(found.size * found.radius**found.order) / math.factorial(found.order)
    assert 1 - 1e-30 <= modulus / formula(at) < slack
    slope = sf.sensitivity(model, claim, spot, term, 20)
    assert slope.certified and abs(real(slope.ball) / mpmath.diff(formula, at) - 1) < 1e-19


@pytest.mark.parametrize("order", [3, 9])
@pytest.mark.parametrize(
    "formula, model, claim",
    [
        (lambda r: mpmath.exp(-400 * r), sf.GBM(r=-2, q=-2, sigma="0.01"), sf.Bond(400)),
        (lambda r: 10**300 * mpmath.exp(-r), sf.GBM(r="0.05", sigma="0.2"), sf.European("10^300", 1)),
        (lambda r: -(10**300) * mpmath.exp(-r), sf.GBM(r="0.05", sigma="0.2"), sf.Forward(10**300, 1)),
    ],
)
def test_what_is_paid_and_its_growth_are_in_the_sum_over_levels(formula, model, claim, order):
    """Each is far more than what Theorem J5 spares."""
    true = abs(mpmath.diff(formula, real(model.r), order))
    assert true < real(bend_of(model, claim, 100, "r", order).size) < true**2


def test_the_sizes_between_two_points():
    """With b/a = 2κ(θ - x)/σ² and k = x."""
    dynamics = dynamics_of(sf.Vasicek(kappa=2, theta=0, sigma="1/2"), "sigma")
    ((*_, stretch),) = dynamics.stretches(-sp.oo, sp.oo)
    sizes, deficit = inner_sizes(stretch, dynamics.box(arb(2) ** -40), -sp.S(101), -sp.S(100))
    for found, true in zip((*sizes, deficit), (1608, 6432, 4, 0, 101, 8, 101), strict=True):
        assert true <= found <= true * 1.01


def test_the_depth_of_a_level_is_about_as_likely_as_is_said():
    """Lemma J2, against the reflection principle. The drift of log S is 1/2, and the time is 4."""
    _, depth, _ = shells_of(sf.GBM(r=1, sigma=1), sf.Bond(4), 1).tails[-1]
    far = real(depth(400))
    chance = mpmath.ncdf((2 - far) / 2) + mpmath.exp(far) * mpmath.ncdf((-2 - far) / 2)
    assert -410 < mpmath.log(chance) < -400


def test_few_paths_come_back_against_a_dividend():
    """Lemma J4, against the scale function. It holds for all time, so the depth does not grow with it."""
    model = sf.CashDividend(r=0, dividend="1/1000", sigma=1)
    tail, depth, edge = shells_of(model, sf.Call(1, 10**6), 1).tails[0]
    start = real(edge) * mpmath.exp(-real(depth(16)))

    def scale(point):
        return point * mpmath.expint(2, 2 / (1000 * point))

    assert depth(16) < 12 and scale(start) / scale(mpmath.e * start) < math.exp(-16)


def test_the_frequencies_that_are_dropped_at_ruin():
    """Lemma J16, against the transform of the time that a fall to its edge takes: Lewis (1998)."""
    shells = shells_of(RUIN, sf.Put(100, 1), 100)
    ruin, r, variance = shells.ruin, mpmath.mpf("0.05"), mpmath.mpf("0.25")
    edge, width = real(ruin.edge), real(ruin.spread / ruin.pull)

    def solution(point, frequency):
        drift, z = r / variance - 0.5, 10 / (variance * point)
        root = mpmath.sqrt(drift**2 + 2 * (1 + r + 1j * frequency) / variance)
        return z ** (drift + root) * mpmath.hyp1f1(drift + root, 1 + 2 * root, -z, maxterms=10**5)

    top = real(ruin.frequency(8, arb(1), arb(0)).value)
    fallen = abs(solution(edge * mpmath.exp(width), top) / solution(edge, top))
    assert math.exp(-100) < top * fallen < math.exp(-8)


def test_an_asian_option_at_a_complex_volatility():
    """Lemma J6. The mean modulus of the stock at maturity is exp((r + (Im σ)²/2) T)."""
    dynamics = dynamics_of(sf.GBM(r=0, sigma=100), "sigma")
    law = moduli.lognormal(dynamics.formulas, dynamics.discount, "")
    found = moduli.of_average(law, sf.AsianCall(maturity=2), sp.S.One, dynamics.box(arb(4)))
    assert math.exp(16) + math.expm1(16) / 16 < found < 2.01 * math.exp(16)


def test_a_linear_stock_at_a_complex_volatility():
    """Lemma J18. From 0 the stock is all dividends, and from far up they hardly count."""
    dynamics = dynamics_of(sf.CashDividend(r=-1, dividend=3, sigma=100), "sigma")
    law = [*moduli.linear(*dynamics.formulas[:2]), dynamics.discount]
    for radius, spot, true in ((0, 0, 3 * math.expm1(2)), (4, 10**6, 10**6 * math.exp(16))):
        found = moduli.of_linear_stock(law, sp.S.Zero, 1, sp.S(2), sp.S(spot), dynamics.box(arb(radius)))
        assert true < found < 2.5 * true


def test_a_perpetual_option_under_a_lognormal_law():
    """Lemma J7. A put on a stock that is worth next to nothing is worth its strike, and so with a call."""
    model = sf.GBM(r="0.05", q="1e-9", sigma="0.2")
    for claim, spot in ((sf.PerpetualPut(1), "1/1000"), (sf.PerpetualCall("1/1000"), 1)):
        found = bend_of(model, claim, spot, "sigma", 2)
        assert 1 < found.size * found.radius**2 / 2 / sf.price(model, claim, spot, 5).ball < 1.01


def test_a_sign_is_proved_on_the_whole_state_space():
    """Lemma J14. Above 1 the first formula is negative too."""
    dynamics = dynamics_of(sf.GBM(r="0.05", sigma="0.2"), "sigma")
    found = [Gains(dynamics).are_losses((c - 4 * x) / (1 + x), dynamics.box(arb(0))) for c in (1, -1)]
    assert found == [False, True]


def test_a_rebate_in_the_minimal_market_model_at_a_complex_rate():
    """Lemma J17. The weight of the mixture is the integral of |s^(ρ - 1) exp(-s)/Γ(ρ)|."""
    model = sf.MinimalMarket(alpha=1, eta="0.01", r="0.2", time=0)
    dynamics = dynamics_of(model, "r")
    found = real(of_index(dynamics, sf.Rebate("inf", upper=2), sp.S.One, dynamics.box(arb(1) / 50)))
    weight = mpmath.gamma(16) / abs(mpmath.gamma(16 + 2j))
    assert 2 * weight < found < 2.1 * weight
