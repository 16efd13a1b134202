"""Far barriers for tiny values, and steps over many powers of ten."""

import mpmath as mp
import pytest
import sympy as sp
from flint import acb, arb, ctx

import specfin as sf
from specfin.numbers.context import precision
from specfin.numbers.loop import sharp
from specfin.pricing.lookback import reduction
from specfin.pricing.reductions.far_cut import Paths
from specfin.symbolic.symbols import x
from specfin.taylor import Equation, Taylor
from tests.enclosures import meets
from tests.pricing.test_contracts import close

BROWNIAN = sf.Diffusion(drift=0, vol=1)


def _cut(first, bits):
    with precision(64):
        return Paths(BROWNIAN, (sp.S.Zero,), sp.S.One, (-sp.oo, first + sp.S(1) / 4), first=sp.S(first)).cut(
            bits
        )


@pytest.mark.error_term("far_ends.return")
def test_the_paths_that_come_back_from_behind():
    """By reflection they are those of a start at twice the edge."""
    cut = _cut(6, 2)
    edge = float(cut.region[0])
    assert cut.region[1] == 6 + sp.S(1) / 4 and mp.erfc((6 - 2 * edge) / mp.sqrt(2)) < float(cut.error) < 1e-7


def test_the_edge_behind_does_not_recede_as_the_value_shrinks():
    assert _cut(40, 100).region[0] == _cut(10, 100).region[0]


def test_a_tiny_option_and_a_tiny_lookback():
    """The maximum's overshoot is twice the call."""
    with mp.workdps(40):
        call = mp.npdf(30) - 30 * mp.ncdf(-30)
        assert close(sf.price(BROWNIAN, sf.Call(30, 1), 0, 10), call, 9)
        assert close(sf.price(BROWNIAN, sf.LookbackCall(1, strike=30), 0, 10), 2 * call, 9)


@pytest.mark.slow
@pytest.mark.parametrize("claim", [sf.StepCall(1000, 1, decay=1, lower=0), sf.LookbackCall(1, strike=1000)])
def test_a_value_beyond_the_search_for_digits(claim):
    found = sf.price(BROWNIAN, claim, 0, 5)
    assert found.certified and found.digits == 0 and found.ball.contains(arb(-500_010).exp())
    assert abs(found.ball) < arb(10) ** -1000


def test_an_overshoot_that_is_lost_beside_what_is_locked_in():
    assert sf.price(BROWNIAN, sf.LookbackPut(1, extreme=100), 0).value == "100." + "0" * 27


def test_both_forms_of_a_minimum_under_a_short_rate(monkeypatch):
    model, claim = sf.CIR(kappa=1, theta="0.05", sigma="0.05"), sf.LookbackPut("1/2", strike="0.045")
    plain = sf.price(model, claim, "0.05", 8)
    monkeypatch.setattr(reduction._Values, "by_parity", True)
    assert meets(plain.ball, sf.price(model, claim, "0.05", 8).ball)


def test_a_maximum_next_to_an_end_mirrors_a_minimum():
    up, down = (sf.Jacobi(kappa=1, theta=theta, sigma=1) for theta in ("0.7", "0.3"))
    highest = sf.price(up, sf.LookbackCall(1, strike="0.8"), "0.6", 6)
    assert meets(highest.ball, sf.price(down, sf.LookbackPut(1, strike="0.2"), "0.4", 6).ball)


def test_steps_in_the_logarithm_where_the_range_is_wide():
    """cosh(2 sqrt(s x)) solves this equation."""
    start, stop = sp.Rational(1, 10**30), sp.S.One
    with precision(100):
        flow, root = Taylor(Equation(sp.S.Half, sp.sqrt(2 * x)), start, stop).at(acb(1)), arb(10) ** -15
        matrix = flow.transfer(start, stop)
        found = matrix[0, 0] * (2 * root).cosh() + matrix[0, 1] * (2 * root).sinh() / root
        assert meets(found.real, arb(2).cosh()) and found.rel_accuracy_bits() > 70
    assert len(flow.mesh.steps) < 30


def test_a_long_wait_under_mean_reversion_does_not_push_the_edge_out():
    model = sf.ThreeHalves(kappa=50, theta="0.1", sigma="1.2")
    paid = frozenset(), frozenset({x})
    with precision(64):
        paths = Paths(model, (sp.Rational(1, 1000),), sp.S(100), (sp.S.Zero, sp.oo), paid)
        assert paths._lyapunov.weight(1, sp.S.One) < 10**9


@pytest.mark.parametrize("barrier", [{"upper": 20}, {"lower": -20}])
def test_a_tiny_rebate(barrier):
    """By reflection, the chance of a touch is twice that of ending beyond."""
    with mp.workdps(40):
        assert close(sf.price(BROWNIAN, sf.Rebate(1, **barrier), 0, 10), 2 * mp.ncdf(-20), 9)


def test_a_rebate_beyond_the_search_for_digits():
    found = sf.price(BROWNIAN, sf.Rebate(1, lower=-300), 0, 3)
    assert found.certified and found.digits == 0 and found.ball.contains(0) and found.ball.rad() < 1e-10


def test_a_spectrum_that_starts_high_under_a_potential_in_logarithms():
    """The logarithm of the rate is Vasicek's process, whose potential is a parabola."""
    rate = sf.BlackKarasinski(kappa="0.2", theta="0.01", sigma="0.05")
    found = sf.hitting_density(rate, "0.1", "0.09", 100, digits=10)
    logarithm = sf.Vasicek(kappa="0.2", theta="log(1/100)", sigma="0.05")
    assert found.terms < 40 and found.ball < arb("1e-1000")
    assert meets(found.ball, sf.hitting_density(logarithm, "log(1/10)", "log(9/100)", 100, digits=10).ball)


def test_a_spectrum_that_starts_high_between_a_models_own_ends():
    """After so long, the first cosine is all that is left."""
    model = sf.Diffusion(drift=0, vol=1, left=0, right=1, reflect="left")
    found = sf.price(model, sf.DigitalPut("1/2", 500), "1/3", 10)
    with precision(64):
        first = 4 / arb.pi() * (arb(3) / 8).sqrt() * (-(arb.pi() ** 2) * 500 / 8).exp()
    assert found.terms < 80 and meets(found.ball, first)


def test_far_barriers_foresee_the_discount(monkeypatch):
    cuts, cut = [], Paths.cut
    monkeypatch.setattr(Paths, "cut", lambda paths, bits: cuts.append(bits) or cut(paths, bits))
    found = sf.price(sf.Diffusion(drift="3/10 - x", vol="1/10", rate="x"), sf.Bond(100), "0.1", 8)
    assert meets(
        found.ball, sf.price(sf.Vasicek(kappa=1, theta="0.3", sigma="0.1"), sf.Bond(100), "0.1", 8).ball
    )
    assert len(cuts) == 1


def test_blind_rounds_do_not_inflate_the_last_one():
    rounds = []

    def compute():
        rounds.append(ctx.prec)
        return arb(1) / 3 + arb(2) ** -450 - arb(1) / 3

    sharp(compute, 100)
    assert rounds[:3] == [120, 240, 480] and rounds[3] < 600
