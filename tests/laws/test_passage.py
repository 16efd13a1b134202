"""Hitting times, against routes that share nothing with them."""

import mpmath as mp
import pytest
import sympy as sp
from flint import arb, ctx

import specfin as sf
from specfin.inversion.contour.plan import Contour
from specfin.inversion.passage.mixture import Mixture, PowerExpectation
from specfin.numbers.context import precision
from specfin.solutions.domain import Domain
from specfin.symbolic.symbols import s, x

GBM = sf.GBM(r="0.05", sigma="0.2")
CASH = sf.CashDividend(r="0.05", dividend=5, sigma="0.2")
CIR = sf.CIR(kappa="0.2", theta="0.07", sigma="0.1")
ROUGH_CIR = sf.CIR(kappa="0.2", theta="0.07", sigma="0.3")
MERTON = sf.MertonRate(a="0.15", b=2, sigma="0.25")
BROWNIAN = sf.Diffusion(drift=0, vol=1, rate="x^2")


class Drifting(sf.Model):
    """A user's own model: Brownian motion with drift, killed at a constant `rate` where it is not 0."""

    mu: object
    rate: object = 0

    def regime(self):
        return (self.rate,)

    @staticmethod
    def state(rate):
        mu = sp.Symbol("mu", real=True)
        root, edge = sp.sqrt(mu**2 + 2 * (s + rate)), mu**2 / 2 + rate
        psi, phi = sp.exp((root - mu) * x), sp.exp((-root - mu) * x)
        return sf.Family(drift=mu, vol=sp.S.One, killing=rate, psi=psi, phi=phi, bottom=edge, continuum=edge)


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(30):
        yield


def agrees(result, expected, digits=22):
    return result.certified and abs(mp.mpf(result) - expected) <= abs(expected) * mp.mpf(10) ** -digits


def q(text):
    return mp.mpf(text)


def passage_density(t, gap, mu, sigma=1):
    """Brownian motion with drift, to a level `gap` above it."""
    return (
        abs(gap) / (sigma * mp.sqrt(2 * mp.pi * t**3)) * mp.exp(-((gap - mu * t) ** 2) / (2 * sigma**2 * t))
    )


@pytest.mark.parametrize("level", [80, 130])
def test_proposition_2_for_a_lognormal_stock(level):
    def density(t):
        return passage_density(t, mp.log(q(level) / 100), q("0.03"), q("0.2"))

    def expectation(weight, time):
        return mp.quad(
            lambda t: weight(t) * density(t), [0, 0.1, 0.5, 2] + [10, 100, 1000, time] * (time > 2)
        )

    assert agrees(sf.hitting_density(GBM, 100, level, 2), density(q(2)))
    for time in (2, mp.inf):
        assert agrees(sf.hitting_probability(GBM, 100, level, time), expectation(lambda t: 1, time))
        for rate in ("0.3", "-0.005"):
            expected = expectation(lambda t, rate=rate: mp.exp(-q(rate) * t), time)
            assert agrees(sf.hitting_transform(GBM, 100, level, rate, time), expected)
        found = sf.hitting_power(GBM, 100, level, "1.5", time, gamma=2, lam=3)
        assert agrees(found, expectation(lambda t: (2 + 3 * t) ** -1.5, time))


def test_a_users_model():
    assert agrees(sf.hitting_density(Drifting(mu=-1), -1, 1, 3), passage_density(q(3), 2, -1))
    assert agrees(sf.hitting_probability(Drifting(mu=-1), -1, 1), mp.exp(-4))
    assert agrees(sf.hitting_mean(Drifting(mu=-1), 1, -2), 3)
    assert str(sf.hitting_probability(Drifting(mu=0), 0, 5, digits=3)) == "1.00"
    assert str(sf.hitting_mean(Drifting(mu=0), 0, 5)) == "inf"
    assert agrees(sf.transition_density(Drifting(mu=2), 0, 1, 1), mp.npdf(1, 2, 1))


def test_a_users_model_with_killing_has_a_law_without_it():
    killed = Drifting(mu=0, rate=1)
    assert agrees(sf.transition_density(killed, 0, 1, 1, discounted=True), mp.npdf(1) / mp.e)
    assert agrees(sf.hitting_mean(killed, 0, (-1, 2)), 2)
    assert agrees(sf.transition_density(killed, 0, 1, 1), mp.npdf(1))


def test_proposition_4():
    root = mp.sqrt(6)
    up = mp.sinh(root) / mp.sinh(3 * root)
    down = mp.sinh(2 * root) / mp.sinh(3 * root)
    assert agrees(sf.hitting_transform(BROWNIAN, 0, 2, 3, before=-1), up)
    assert agrees(sf.hitting_transform(BROWNIAN, 0, -1, 3, before=2), down)
    assert agrees(sf.hitting_transform(BROWNIAN, 0, (-1, 2), 3), up + down)
    assert sf.hitting_transform(GBM, 100, 120, 1, before=110).ball.is_zero()
    assert sf.hitting_transform(GBM, 100, 110, 1, before=120) == sf.hitting_transform(GBM, 100, 110, 1)


def test_a_complex_transform():
    found = mp.mpmathify(sf.hitting_transform(Drifting(mu=0), 0, 1, "1+2j"))
    assert abs(found - mp.exp(-mp.sqrt(mp.mpc(2, 4)))) < 1e-25


def test_a_transform_left_of_zero_ends_at_the_spectrum():
    assert agrees(sf.hitting_transform(BROWNIAN, 0, (-1, 1), "-9/8"), 1 / mp.cos(1.5))
    assert agrees(sf.hitting_transform(Drifting(mu=1), 0, 1, "-1/2"), mp.e)  # the very edge
    for model, level, rate in ((BROWNIAN, (-1, 1), "-1.24"), (Drifting(mu=1), 1, "-0.51")):
        with pytest.raises(sf.InputError, match="infinite"):
            sf.hitting_transform(model, 0, level, rate)


def test_lewis_ultimate_absorption():
    assert agrees(sf.hitting_probability(CASH, 100, 0), mp.gammainc(1.5, 0, 2.5, regularized=True))
    assert agrees(sf.survival_probability(CASH, 100, "inf"), mp.gammainc(1.5, 2.5, regularized=True))
    for r in ("0.01", "0.02"):  # below and on the edge
        model = sf.CashDividend(r=r, dividend=5, sigma="0.2")
        assert sf.hitting_probability(model, 100, 0).ball == 1
        assert sf.survival_probability(model, 100, "inf").ball.is_zero()


def test_lewis_put_in_two_parts():
    ruined, alive = sf.price_parts(CASH, sf.Put(strike=100, maturity=20), 100)
    assert agrees(ruined, 100 * q("0.1136259268857126638494654357760601"))
    assert agrees(alive, q("19.56657608807640294965834421650399") - mp.mpf(ruined))
    assert agrees(sf.hitting_probability(CASH, 100, 0, 20), mp.mpf(ruined) * mp.e / 100)


def test_means_by_scale_and_speed():
    def square_root(sigma):
        b, c = q("0.028") / q(sigma) ** 2, q("0.4") / q(sigma) ** 2
        return lambda y, *span: (
            2 / q(sigma) ** 2 * (c * y) ** -b * mp.exp(c * y) * mp.gammainc(b, *(c * p for p in span))
        )

    slope = square_root("0.1")
    assert agrees(
        sf.hitting_mean(CIR, "0.06", "0.1"), mp.quad(lambda y: slope(y, 0, y), [q("0.06"), q("0.1")])
    )
    rough = square_root("0.3")
    expected = mp.quad(lambda v: rough(v**9, v**9, mp.inf) * 9 * v**8, [0, mp.root(q("0.06"), 9)])
    assert agrees(sf.hitting_mean(ROUGH_CIR, "0.06", 0), expected, 18)
    assert agrees(sf.hitting_mean(GBM, 100, 120), mp.log(q("1.2")) / q("0.03"))
    assert agrees(sf.hitting_mean(sf.SquaredBessel(dimension=-2), 5, 1), 2)
    assert agrees(sf.hitting_mean(sf.SquaredBessel(dimension=3), 0, 6), 2)
    assert agrees(sf.hitting_mean(sf.CEV(r=0, beta="-1/4", delta=1), 4, 0), 16)


@pytest.mark.parametrize(
    ("model", "spot", "level"),
    [
        (GBM, 100, 80),
        (sf.GBM(r="0.02", sigma="0.2"), 100, 120),
        (CASH, 100, 120),
        (CIR, "0.06", 0),
        (sf.SquaredBessel(dimension=0), 1, 0),
        (sf.SquaredBessel(dimension=1), 1, 0),
        (sf.Wong(nu=0), 2, 1),
    ],
)
def test_infinite_means(model, spot, level):
    assert float(sf.hitting_mean(model, spot, level)) == float("inf")


@pytest.mark.parametrize("dimension", [-1, 0, "1/2"])
@pytest.mark.parametrize("function", [sf.hitting_probability, sf.hitting_density])
def test_the_time_to_the_origin(dimension, function):
    model = sf.SquaredBessel(dimension=dimension)
    closed, inverted = (function(model, 2, 0, 3, method=m) for m in ("closed-form", "laplace"))
    assert closed.ball.overlaps(inverted.ball)


@pytest.mark.parametrize(
    ("level", "before", "time"), [(120, None, 1), (70, None, "1/50"), ((80, 125), None, 1), (85, 130, 2)]
)
@pytest.mark.parametrize("s", [None, 0, "0.7", "-3"])
def test_lognormal_hits_by_images_are_the_inverted_transform(level, before, time, s):
    model, terms = sf.GBM(r="0.03", q="0.08", sigma="0.3"), (time,) if s is None else (s, time)
    function = sf.hitting_density if s is None else sf.hitting_transform
    closed, inverted = (
        function(model, 100, level, *terms, before=before, digits=15, method=m)
        for m in ("closed-form", "laplace")
    )
    assert closed.certified and closed.value == inverted.value


@pytest.mark.parametrize(
    ("function", "arguments", "terms"),
    [
        (sf.transition_density, (CASH, 100, 70, 5), {}),
        (sf.transition_density, (sf.Wong(nu=-3), 0, 1, 1), {}),
        (sf.transition_density, (sf.Wong(nu=3), 0, "0.5", 1), {"upper": 1}),
        (sf.transition_density, (CIR, "0.06", "0.1", 2), {"discounted": True}),
        (sf.hitting_probability, (CASH, 100, 0, 20), {}),
        (sf.hitting_density, (ROUGH_CIR, "0.06", 0, 2), {}),
        (sf.survival_probability, (MERTON, "0.06", 2), {"upper": "0.1"}),
    ],
)
def test_the_methods_overlap(function, arguments, terms):
    first, second = (function(*arguments, **terms, digits=15, method=m) for m in ("laplace", "spectral"))
    assert first.ball.overlaps(second.ball)


def test_what_is_certain_is_exact():
    assert sf.hitting_probability(GBM, 100, 100, 0).ball == 1
    assert sf.hitting_probability(GBM, 100, 120, 0).ball == 0
    assert sf.hitting_probability(GBM, 100, 0).ball == 0
    assert sf.hitting_probability(CASH, 0, 50).ball == 0
    assert sf.hitting_mean(GBM, 100, 100).ball == 0
    assert sf.survival_probability(CIR, "0.06", 3).ball == 1
    assert sf.survival_probability(CASH, 0, 0).ball == 0
    assert sf.survival_probability(GBM, 100, 1, lower=100).ball == 0
    assert sf.transition_density(GBM, 100, 130, 1, upper=120).ball == 0


@pytest.mark.parametrize(
    ("call", "term"),
    [
        (lambda: sf.hitting_probability(GBM, 100, -1), "level"),
        (lambda: sf.hitting_probability(GBM, 100, (1, 2, 3)), "level"),
        (lambda: sf.hitting_probability(GBM, 100, 120, before=120), "before"),
        (lambda: sf.hitting_probability(GBM, -1, 120), "spot"),
        (lambda: sf.hitting_probability(GBM, 100, 120, -1), "time"),
        (lambda: sf.hitting_probability("gbm", 100, 120), "model"),
        (lambda: sf.hitting_density(CASH, 100, 120, 1, method="closed-form"), "method"),
        (lambda: sf.hitting_density(GBM, 100, 100, 1), "level"),
        (lambda: sf.hitting_power(GBM, 100, 120, -1), "rho"),
        (lambda: sf.hitting_power(GBM, 100, 120, 1, gamma=0), "gamma"),
        (lambda: sf.transition_density(GBM, 100, 100, 0), "time"),
        (lambda: sf.transition_density(GBM, 100, 100, 1, reflect="lower"), "lower"),
        (lambda: sf.transition_density(GBM, 100, 100, 1, lower=90, reflect="lowr"), "reflect"),
        (lambda: sf.transition_density(GBM, 80, 100, 1, lower=90, reflect="lower"), "spot"),
        (lambda: sf.green_function(CIR, "0.06", "0.07", 0), "s"),
        (lambda: sf.survival_probability(GBM, 100, 1, lower=120, upper=90), "lower"),
        (lambda: sf.survival_probability(GBM, 100, 1, above=120, below=90), "above"),
        (lambda: sf.SquaredBessel(dimension=2, origin="killing"), "origin"),
    ],
)
def test_bad_input_names_its_term(call, term):
    with pytest.raises(sf.InputError) as caught:
        call()
    assert caught.value.term == term


@pytest.mark.parametrize("rho", ["1/20", "4/5", 40])
@pytest.mark.parametrize("time", [3, sp.oo])
@pytest.mark.parametrize("order", [0, 1])
def test_a_coarse_mixture_still_holds_the_truth(rho, time, order):
    domain = Domain(sf.SquaredBessel(dimension=0), sp.Integer(2))
    task = PowerExpectation(
        domain, sp.Integer(3), sp.Integer(2), sp.sympify(time), sp.S.One, sp.S(rho), order
    )
    with precision(80):
        truth, mixture = task().ball, Mixture(task.rho, 8)
        coarse = (task.perpetual(mixture) if time == sp.oo else task.truncated(mixture)).ball
        assert coarse.contains(truth) and 2 < coarse.rel_accuracy_bits() < 16


@pytest.mark.parametrize(("step", "count"), [(0.25, 60), (0.125, 12)])
def test_a_coarse_contour_still_holds_the_truth(step, count):
    domain = Domain(sf.SquaredBessel(dimension=0), sp.Integer(2))
    task = PowerExpectation(domain, sp.Integer(3), sp.Integer(2), sp.Integer(3), sp.S.One, sp.S.Half)
    with precision(100):
        truth = task().ball
        coarse = task.truncated(Mixture(task.rho, ctx.prec - 20), Contour(0.25, 0.75, 1.5, step, count)).ball
        assert coarse.contains(truth) and coarse.rad() < 10
        assert abs(coarse.mid() - truth) > arb("1e-12")


@pytest.mark.parametrize("rate", [1, 10])
def test_two_polynomials_bracket_the_small_atoms(rate):
    with precision(200):
        mixture = Mixture(sp.Rational(4, 5), 40)
        values = [1 / (1 + rate * mixture.node(j)) for j in range(-9, 20)]
        found = mixture.mean_below(values, arb(1))
        small = [mixture.node(j) for j in range(-10, -400, -1)]
        truth = sum(u**mixture.rho / (1 + rate * u) for u in small) / sum(u**mixture.rho for u in small)
        assert found.contains(truth) and 2 < found.rel_accuracy_bits() < 50
