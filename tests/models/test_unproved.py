"""What is not proved of a typed-in formula, far out or at an end, is not taken for harmless."""

import pickle

import mpmath as mp
import pytest
import sympy as sp

import specfin as sf
from specfin.models.boundaries import known_class, may_absorb
from specfin.pricing.dated.schedule import Schedule
from specfin.pricing.dated.tail import tail_of
from specfin.symbolic.growth import TailRegion, Unbounded
from specfin.symbolic.symbols import x

STOCK = sf.GBM(r="0.05", sigma="0.2")
WAVY = "x * (2 + sin(log(x))) / 10"
DRAINED = sf.Diffusion("x/20 - 5", WAVY, "0.05", left=0)  # it reaches 0, which no test proves


@pytest.mark.parametrize(
    ("model", "side", "kind", "found", "may"),
    [
        (DRAINED, -1, "unclassed", None, True),
        (sf.Diffusion(0, "x^2", left=0), -1, "natural", "natural", False),
        (sf.Diffusion(0, "x^2", left=0), 1, "unclassed", "entrance", False),
        (sf.Diffusion("x^2", 1), 1, "unclassed", "exit", True),
        (sf.Diffusion(0, 1, left=0, reflect="left"), -1, "reflecting", "reflecting", False),
    ],
)
def test_an_end_is_called_natural_only_if_that_is_proved(model, side, kind, found, may):
    end = model.family.right if side > 0 else model.family.left
    assert (end.kind, known_class(model, side), may_absorb(model, side)) == (kind, found, may)
    assert pickle.loads(pickle.dumps(end)) == end


def test_a_model_with_solutions_must_class_its_ends():
    with pytest.raises(sf.InputError, match="kind"):
        sf.Family(drift=0, vol=1, psi=sp.exp(x), phi=sp.exp(-x), left=sf.End(0, "unclassed"))


@pytest.mark.parametrize(
    "claim", [sf.Bankruptcy(30), sf.European("x <= 0", 30), sf.Put(100, 30, lower=0, knock="in")]
)
def test_a_later_piece_of_a_term_structure_may_absorb(claim):
    with pytest.raises(sf.InputError, match="needs the class"):
        sf.price(sf.TermStructure({1: STOCK, 30: DRAINED}), claim, 90)


def test_a_simple_rate_may_reach_0_at_an_end_with_no_proved_class():
    floorlet = sf.Floorlet(strike="0.05", maturity=1, tenor=1, lower=0, knock="in")
    with pytest.raises(sf.InputError, match="needs the class"):
        sf.price(sf.Diffusion("-1/20", WAVY, "x", left=0), floorlet, "0.02")


def test_a_cut_pays_no_constant_to_paths_that_may_explode():
    def tail(drift):
        problem = sf.DigitalCall(1, 3, lower=0, dates=2).problem(
            sf.Diffusion(drift, 1), spot := sp.Integer(2)
        )
        return tail_of(Schedule(problem), 1, spot, 40)

    assert tail("x * (2 + sin(x)) / 10") is not None
    assert tail("x^2 * (2 + sin(x)) / 10") is None


def test_green_gives_only_proved_classes():
    assert sf.green(sf.Diffusion(0, "x^2", left=0)).boundaries == ("natural", "entrance")
    assert sf.green(sf.Diffusion("x^2", 1)).boundaries == ("entrance", "exit")
    assert sf.green(DRAINED, lower=1).boundaries == ("killing", "natural")
    with pytest.raises(sf.InputError, match="needs the class"):
        _ = sf.green(DRAINED).boundaries


def test_green_has_no_continuum_from_past_a_zero_of_the_vol():
    with pytest.raises(sf.InputError, match="vol vanishes"):
        _ = sf.green(sf.Diffusion(0, "x * (1 - x/1e5)", left=0)).continuum


@pytest.mark.parametrize("terms", [{}, {"lower": 50, "dates": 2}])
def test_a_cosine_of_a_root_that_is_not_real_far_out_is_not_bounded(terms):
    """Past 1e15 it is about cosh x, whose mean is infinite."""
    with pytest.raises(sf.InputError, match="too fast"):
        sf.price(STOCK, sf.European("cos(sqrt(1e30 - x^2))", 1, **terms), 100)


@pytest.mark.parametrize(
    "root", [sp.sqrt(10**6 - x), sp.sqrt(20 - sp.log(x)), sp.acos(2 - 10**6 / (x + 10**6))]
)
def test_envelopes_need_real_values(root):
    with pytest.raises(Unbounded):
        TailRegion(sp.Integer(100), sp.oo).envelope(sp.cos(3 * root))


@pytest.mark.parametrize(
    ("payoff", "paid"),
    [
        ("sqrt(log(x) - 1)", lambda y: mp.sqrt(mp.log(y) - 1)),
        ("1 / cosh(x/100)", lambda y: mp.sech(y / 100)),  # balls alone cannot keep cosh from 0 far out
    ],
)
def test_a_payoff_that_is_regular_far_out_is_priced(payoff, paid):
    found = sf.price(STOCK, sf.European(f"(x > 3) * {payoff}", 1), 100, 8)
    mean = mp.quad(lambda z: mp.npdf(z) * paid(100 * mp.exp(0.03 + 0.2 * z)), [-9, -3, 0, 3, 9])
    assert found.certified and float(found) == pytest.approx(float(mean * mp.exp(-0.05)), rel=1e-7)


@pytest.mark.parametrize("payoff", ["sqrt((x-90)^2 + (x-90)^4)", "((x-90)^2 + (x-90)^4)^(3/2)"])
def test_a_kink_that_an_envelope_bounds_is_refused_at_once(payoff):
    with pytest.raises(sf.InputError, match="near x = 90"):
        sf.European(payoff, 1).problem(STOCK, sp.Integer(100))


def test_limits_in_the_logarithm():
    sinking = sf.GBM(r=0, q="0.02", sigma="0.2")
    assert float(sf.price(sinking, sf.European("2 + exp(-log(x)^2)", "inf"), 100)) == 2


def test_a_mild_pole_at_0_fades_in_the_minimal_market():
    market = sf.MinimalMarket(alpha=1, eta="0.05", r="-0.01")
    assert float(sf.price(market, sf.European("x + log(x)", "inf"), 50)) == 50
    assert abs(float(sf.price(market, sf.European("log(x)", 600), 50, 3))) < 1e-7
