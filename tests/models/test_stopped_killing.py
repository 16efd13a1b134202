"""A stated `killing` stops once the process is absorbed, and a `Diffusion`'s rate goes on."""

import pickle

import mpmath as mp
import pytest
import sympy as sp

import specfin as sf
from specfin.models.custom import typed_in
from tests.pricing.test_own_ends import DIGITS, agree


class Killed(sf.Model):
    """Brownian motion that 0 absorbs, and that is killed at the rate 1/2 until then."""

    @staticmethod
    def state():
        x, s = sp.symbols("x s")
        k = sp.sqrt(2 * s + 1)
        solutions = {"psi": sp.sinh(k * x), "phi": sp.exp(-k * x)}
        return sf.Family(drift=0, vol=1, killing=sp.S.Half, left=sf.End(0, "killing"), **solutions)


class KilledWithNoFormulas(sf.Model):
    @staticmethod
    def state():
        return sf.Family(drift=0, vol=1, killing=sp.S.Half, left=sf.End(0, "killing"))


def stopped_by(time):
    """E[exp(-τ/2); τ <= time] from 1/2, by the density of the hitting time."""
    return mp.quad(lambda t: mp.exp(-t / 2 - 1 / (8 * t)) / mp.sqrt(8 * mp.pi * t**3), [0, 0.1, time])


def alive_put():
    def density(y):
        return mp.npdf(y, 0.5) - mp.npdf(y, -0.5)

    return mp.exp(-0.5) * mp.quad(lambda y: (1 - y) * density(y), [0, 1])


@pytest.mark.parametrize("model", [Killed(), KilledWithNoFormulas()], ids=repr)
def test_a_stated_killing_rate_stops_at_an_end(model):
    agree(sf.price(model, sf.Put(1, 1), "1/2", DIGITS), alive_put() + stopped_by(1))
    assert sf.price(model, sf.Put(1, 1), 0, DIGITS).ball == 1
    bond = mp.exp(-0.5) * mp.erf(8**-0.5) + stopped_by(1)
    agree(sf.yield_curve(model, [1], "1/2", DIGITS)[0], -mp.log(bond))


def test_a_stopped_killing_rate_holds_on_dates_and_in_a_formula():
    far = sf.Put(1, 1, upper=12, dates=2)
    assert float(sf.price(Killed(), far, "1/2", 8)) == pytest.approx(float(alive_put() + stopped_by(1)))
    formula = sf.formula(Killed(), sf.Bond(1))
    at = formula.transform.subs({formula.x: sp.S.Half, formula.s: 4})  # k is 3
    assert float(at) == pytest.approx(float((1 - mp.exp(-1.5)) / 4.5 + mp.exp(-1.5) / 4))


def test_what_would_run_a_stopped_killing_rate_on_is_refused():
    with pytest.raises(sf.InputError):
        sf.price(Killed(), sf.Bond("inf"), "1/2", 5)


@pytest.mark.parametrize("discount", [0, -sp.S.One / 4])
def test_a_penalty_goes_on_where_the_killing_has_stopped(discount):
    """Out of reach of its level, a step option pays the penalty always or never."""
    model = brownian(sf.End(0, "killing"), sp.S.Half, discount)
    put = (alive_put() + stopped_by(1)) * mp.exp(-float(discount))
    never, always = (sf.StepPut(1, 1, 2, **{level: 12}) for level in ("upper", "lower"))
    assert float(sf.price(model, never, "1/2", 10)) == pytest.approx(float(put), rel=1e-9)
    assert float(sf.price(model, always, "1/2", 10)) == pytest.approx(float(put * mp.exp(-2)), rel=1e-9)


def test_the_coefficients_alone_keep_a_killing_that_stops():
    agree(sf.price(typed_in(Killed()), sf.Put(1, 1), "1/2", DIGITS), alive_put() + stopped_by(1))
    assert pickle.loads(pickle.dumps(end := Killed().family.left)) == end


def test_the_rate_of_a_diffusion_goes_on_at_an_end():
    found = sf.price(sf.Diffusion(0, 1, "1/2", left=0), sf.Put(1, 1), "1/2", DIGITS)
    agree(found, alive_put() + mp.exp(-0.5) * mp.erfc(8**-0.5))


def brownian(left=None, killing=0, discount=0):
    class Brownian(sf.Model):
        @staticmethod
        def state():
            x, s = sp.symbols("x s")
            k = sp.sqrt(2 * s + 2 * killing)
            ends = {"left": left, "psi": sp.sinh(k * x)} if left else {"psi": sp.exp(k * x)}
            return sf.Family(drift=0, vol=1, killing=killing, discount=discount, phi=sp.exp(-k * x), **ends)

    return Brownian()


def test_a_put_may_wait_for_ever_once_only_a_negative_rate_is_left():
    model = brownian(sf.End(0, "killing"), killing=sp.S.Half, discount=-sp.Rational(3, 8))
    with pytest.raises(sf.InputError, match="infinite"):
        sf.price(model, sf.PerpetualPut("1/2"), 2)
    # With k = 1/2, the call is (y - 1) sinh(k x) / sinh(k y) at its best y.
    best = mp.findroot(lambda y: y - 1 - 2 * mp.tanh(y / 2), 3)
    agree(sf.price(model, sf.PerpetualCall(1), 1, DIGITS), (best - 1) * mp.sinh(0.5) / mp.sinh(best / 2))


def test_a_threshold_of_exactly_zero():
    """At the rate 1/2 it lies 1 below the strike."""
    put = sf.price(brownian(discount=sp.S.Half), sf.PerpetualPut(1), 2, DIGITS)
    agree(put, mp.exp(-2))
    assert put.threshold.ball.contains(0)


@pytest.mark.parametrize(("discount", "strike"), [(0, "0.7"), (-sp.Rational(1, 4), 1)])
def test_a_bond_is_dearest_where_its_killing_has_stopped(discount, strike):
    """So neither option is worthless, as it would be if the rate rose with the state and stayed positive."""

    class Rising(sf.Model):
        @staticmethod
        def state():
            ends = {"left": sf.End(0, "killing"), "right": sf.End(2, "killing")}
            return sf.Family(drift=0, vol=1, killing=sp.S.Half + sp.Symbol("x"), discount=discount, **ends)

    claims = sf.BondCall(strike, 1, 1), sf.BondPut(strike, 1, 1), sf.Bond(2), sf.Bond(1)
    call, put, long, short = map(float, sf.prices(Rising(), claims, "1/2", 8))
    assert call > 0 and put > 0 and call - put == pytest.approx(long - float(strike) * short)
