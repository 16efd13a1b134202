"""Lookbacks: the closed form against the sum over levels, and each of that sum's error terms."""

import mpmath as mp
import pytest
import sympy as sp
from flint import acb, acb_poly, arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.pricing.lookback.cut import Excursions
from specfin.pricing.lookback.kernel import LevelKernel, Levels
from specfin.pricing.reductions.far_cut import Paths
from specfin.solutions.domain import Domain
from specfin.special.legendre import Ellipse
from specfin.symbolic.symbols import x
from specfin.taylor import Equation
from specfin.taylor.form import Form
from specfin.taylor.near import Near
from specfin.taylor.panel import Panel, integral
from specfin.taylor.quotient import Quotient
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import BALLS, KPlane
from specfin.transforms.sources.piecewise_bound import PiecewiseMajorant
from specfin.transforms.storeys import Stairs
from tests.enclosures import holds, meets
from tests.pricing.test_contracts import close
from verification.oracles.rough import rough_price

GBM = sf.GBM(r="0.1", q="0.06", sigma="0.3")


def test_independent_values():
    assert close(sf.price(GBM, sf.LookbackCall("1/2", extreme=100), 120), "25.353355271810200214", 19)
    found = sf.price(sf.CEV(r="0.1", beta=-1, sigma="0.25", at=100), sf.LookbackPut("1/2"), 100, 20)
    assert found.certified and close(found, "11.262436090753387053", 19)


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (GBM, sf.LookbackCall(1, strike=130)),
        (sf.GBM(r="0.03", q="0.03", sigma="0.2"), sf.LookbackCall(2)),
    ],
)
def test_the_two_methods_agree_on_greeks(model, claim):
    formula, inverse = (sf.greeks(model, claim, 100, 8, method) for method in ("closed-form", "laplace"))
    assert all(meets(found.ball, getattr(inverse, name).ball) for name, found in vars(formula).items())


def test_the_formula_is_continuous_where_r_is_q():
    level, beside = (sf.GBM(r="0.03", q=q, sigma="0.2") for q in ("0.03", "0.03 + 1e-60"))
    assert sf.price(level, sf.LookbackPut(1), 100).value == sf.price(beside, sf.LookbackPut(1), 100).value


def test_a_tiny_volatility():
    """The fall from the maximum is then exponential, with the mean sigma² / 2r."""
    assert close(sf.price(sf.GBM(r="0.05", sigma="1e-15"), sf.LookbackPut(1), 100), "1e-27", 25)


def test_the_maximum_of_brownian_motion_and_its_greeks():
    found = sf.greeks(sf.Diffusion(drift=0, vol=1), sf.LookbackCall(1, strike=0), 0, 10)
    mean = mp.sqrt(2 / mp.pi)
    assert all(map(close, vars(found).values(), (mean, 1, mean, -mean / 2), [9] * 4))


@pytest.mark.slow
def test_greeks_under_a_rate_that_depends_on_the_state():
    model, claim = sf.Vasicek(kappa="0.3", theta="0.05", sigma="0.02"), sf.LookbackPut(1, extreme="0.04")
    found = sf.greeks(model, claim, "0.03", 8)
    low, middle, high = (v.ball for v in sf.price(model, claim, ["0.029999", "0.03", "0.030001"], 18))
    assert close(found.delta, float(high - low) / 2e-6, 7)
    assert close(found.gamma, float(high - 2 * middle + low) / 1e-12, 5)


def test_default_sets_the_minimum_to_zero():
    """Until a default at a constant rate, the stock is lognormal with that much more interest."""
    model = sf.JumpToDefault(r="0.05", beta=0, sigma="0.2", at=100, hazard="0.1", coupling=0)
    claim, lost = sf.LookbackPut(1, strike=90), 90 * (mp.exp(-0.05) - mp.exp(-0.15))
    found, alive = sf.greeks(model, claim, 100, 8), sf.greeks(sf.GBM(r="0.15", sigma="0.2"), claim, 100, 10)
    assert close(found.price, float(alive.price) + lost, 7)
    assert close(found.delta, alive.delta, 7) and close(found.gamma, alive.gamma, 7)


def test_bankruptcy_leaves_the_maximum():
    model = sf.CEV(r="0.05", beta=-1, sigma="0.2", at=100)
    assert close(sf.price(model, sf.LookbackPut(1, extreme=120), 0), 120 * mp.exp(-0.05), 14)


def test_a_list_shares_one_sum_over_the_levels(monkeypatch):
    """The levels start at the strike for two spots, and at the spot for two."""
    made, make = [], Quotient.__init__
    monkeypatch.setattr(Quotient, "__init__", lambda *arguments: made.append(make(*arguments)))
    for claim in (sf.LookbackCall(1, strike=100), sf.LookbackPut(1, strike=105)):
        found, exact = (sf.price(GBM, claim, [90, 100, 110, 120], 8, how) for how in ("laplace", "auto"))
        assert all(meets(a.ball, b.ball) for a, b in zip(found, exact, strict=True))
    assert len(made) == 2


def test_a_claim_that_is_due():
    assert [float(v) for v in sf.price(GBM, sf.LookbackCall(0, extreme=90), [90, 100])] == [0, 10]


@pytest.mark.parametrize(
    ("model", "claim", "words"),
    [
        (GBM, sf.LookbackPut(1, extreme=90), "extreme .* maximum"),
        (GBM, sf.LookbackPut(1, strike=100, extreme=110), "extreme .* minimum"),
        (GBM, sf.LookbackCall(1, strike=-1), "strike"),
        (sf.CEV(r="0.03", beta="1/2", sigma="0.3", at=100), sf.LookbackPut(1), "maximum has no mean"),
        (sf.MinimalMarket(alpha=1, eta="0.05", r="0.04"), sf.LookbackPut(1), "has no lookback-put"),
    ],
)
def test_refusals(model, claim, words):
    with pytest.raises(sf.InputError, match=words):
        sf.price(model, claim, 100)


@pytest.mark.parametrize("strike", [10**18, 10**80])
def test_a_near_level_beside_a_vast_sum_that_is_locked_in(strike):
    model = sf.Diffusion(drift="0.04*x", vol="0.3*x", rate="0.1", left=0)
    claim = sf.LookbackPut(1, strike=strike)
    assert sf.price(model, claim, 100, 3).ball.contains(sf.price(GBM, claim, 100, 99).ball)


def _integral(above, below, allowed):
    """Over -1 <= x <= 1, for a denominator near 4 + x."""
    panel = Panel(Form(Equation(sp.S.Zero, sp.S.One), False), arb(0), arb(1), 64)
    return integral(panel, above, below, acb_poly([0.25]), [Ellipse(12), Ellipse(2)], allowed)


@pytest.mark.error_term("quotient.rule")
def test_a_short_rule():
    found = _integral(Near(acb_poly([1]), arb(0)), Near(acb_poly([4, 1]), arb(0)), 0)
    assert holds(found, (acb(5) / 3).log()) and found.rad() < 1


@pytest.mark.error_term("quotient.solutions")
@pytest.mark.parametrize(("top", "bottom"), [(0.25, 0), (0, 0.25)])
def test_solutions_that_are_known_roughly(top, bottom):
    found = _integral(Near(acb_poly([1]), arb(top)), Near(acb_poly([4, 1]), arb(bottom)), -30)
    assert holds(found, (1 + top) * (acb(5 - bottom) / (3 - bottom)).log()) and found.rad() < 1


def test_a_denominator_with_a_zero_nearby():
    assert _integral(Near(acb_poly([1]), arb(0)), Near(acb_poly([4, 3.5]), arb(0)), -30) is None


@pytest.mark.error_term("quotient.tail")
def test_the_terms_that_are_left_out():
    short = Near(acb_poly([1] * 12 + [0.25]), arb(0)).shortened(0)
    assert short.polynomial.length() == 12 and 0.25 <= short.error < 1


def _reach(model, spot, side, bits):
    ends = model.family.left.point, model.family.right.point
    paths = Excursions(model, (spot := sp.S(spot),), sp.S.One, ends, side=side, level=spot, bonds=False)
    with precision(64):
        return paths.reach(bits)


def _hit(level, spot, barrier=None):
    """Brownian motion's chance to reach a level in a unit of time, before a barrier behind: two images."""
    chance = mp.erfc(abs(level - spot) / mp.sqrt(2))
    return chance if barrier is None else chance - mp.erfc(abs(level + spot - 2 * barrier) / mp.sqrt(2))


@pytest.mark.error_term("lookback.ahead")
def test_the_levels_that_are_left_out():
    found = _reach(sf.Diffusion(drift=0, vol=1, left="-1/8", reflect="left"), 0, 1, 4)
    assert found.region[0] == sp.Rational(-1, 8)
    assert mp.quad(lambda y: _hit(y, 0), [float(found.region[1]), mp.inf]) < float(found.error.rad()) < 100


@pytest.mark.error_term("lookback.behind")
def test_the_paths_that_are_left_out(monkeypatch):
    ahead = Excursions._ahead
    monkeypatch.setattr(Excursions, "_ahead", lambda self, nats, _: ahead(self, nats + 100, False))
    found = _reach(sf.Diffusion(drift=0, vol=1), 0, 1, 4)
    lost = mp.quad(lambda y: _hit(y, 0) - _hit(y, 0, float(found.region[0])), [0, 1, 10])
    assert lost < float(found.error.rad()) < 100


@pytest.mark.error_term("lookback.first")
def test_the_levels_that_count_as_hit(monkeypatch):
    ahead = Excursions._ahead
    monkeypatch.setattr(Excursions, "_ahead", lambda self, nats, _: ahead(self, nats + 100, False))
    model = sf.SquaredBessel(dimension=3)
    found = _reach(model, 0, 1, -4)
    missed = sf.price(model, sf.Bond(1, upper=found.start * 9 / 10), 0, 3).ball * float(found.start) / 10
    assert missed < found.error.rad()


def test_a_spot_at_which_the_drift_jumps():
    """The value is Gauss's rule over the prices of knock-in bonds."""
    model = sf.Diffusion("-sign(x)", "1 + (x > 0.5)", "x^2", left=-1, right=1, reflect="both")
    assert close(sf.price(model, sf.LookbackPut(1, strike=0), 0, 10), "0.54882804", 7)


@pytest.mark.parametrize(("start", "stop"), [(1, sp.Rational(1, 10**9)), (1, 10**9)])
def test_a_quotient_over_many_powers_of_ten(start, stop):
    """u = 1 / x, or x, solves this equation at s = 0, which is not one of Euler's."""
    power = 1 if stop > start else -1
    equation = Equation(sp.S.One if power > 0 else x**2, x, 1 / x if power > 0 else 1 - x)
    with precision(100):
        (found,) = Quotient(equation, [sp.S(start)], sp.S(stop))(acb(0), [acb(1), acb(power)])
        truth = acb(10**9).log() if power > 0 else (1 - acb(10) ** -18) / 2
        assert meets(found.real, truth.real) and found.rel_accuracy_bits() > 70


def test_a_level_too_remote_to_be_sought():
    model = sf.Diffusion(drift="0.05*x", vol="0.2*x", rate="0.05", left=0)
    found = sf.price(model, sf.LookbackCall(1, strike=10**30), 100)
    assert found.digits == 0 and found.ball.contains(0) and found.ball.rad() < arb(10) ** -5500


def test_a_remote_edge_is_bounded_without_steps():
    model, spot, edge = sf.Diffusion(drift=0, vol=1), sp.S.Zero, sp.Integer(100)
    paths = Paths(model, (spot,), sp.S.One, (-sp.oo, sp.oo))
    with precision(64):
        bound = paths._without_steps([GreenKernel(paths.domain((-edge, edge)), spot, edge, 0, 1)], arb(5000))
        assert 0 < (bound / (100 / arb(2).sqrt()).erfc()).log() < 30


def test_no_level_counts_beside_a_bond():
    model = sf.Vasicek(kappa=1, theta="0.05", sigma="0.01")
    found = sf.price(model, sf.LookbackCall(1, strike=1, extreme=2), "0.05")
    assert meets(found.ball, sf.price(model, sf.Bond(1), "0.05").ball)


def test_the_majorant_by_stretches_of_levels(monkeypatch):
    """The levels of a stock with much volatility span many powers of ten."""
    monkeypatch.setattr(LevelKernel, "by_cells", lambda *_: None)
    one, domain = sp.S.One, Domain(sf.GBM(r=0, sigma=2), None, sp.Integer(10) ** 40)
    with precision(80):
        plane = KPlane(arb(0), 4)
        bound = LevelKernel(Levels(domain, 1, [2 * one], False), 2 * one, one).majorant(plane)
        assert isinstance(bound, PiecewiseMajorant)
        for k in (acb(0.25), acb(1, 1), acb(3), acb(3, 9)):
            power = (1 + (1 + 2 * k * k).sqrt()) / 2  # of the rising solution
            value = (arb(10) ** (40 * (1 - power)) - 2 ** (1 - power)) / (1 - power)
            assert abs(value) < bound.level(float(k.real), BALLS).exp() * abs(k + plane.unit) ** 3


def test_a_long_bond_under_a_rate_that_falls_outwards():
    """V's flat part is narrowed, and the domain's own steps integrate the payoff."""
    model, time = sf.Diffusion(drift="-0.55*x", vol="0.1", rate="x"), sp.Integer(100)
    assert Paths(model, (sp.S.Zero,), time, (-sp.oo, sp.oo))._lyapunov.halves[0].wider < 0
    known = sf.price(sf.Vasicek(kappa="0.55", theta=0, sigma="0.1"), sf.Bond(time), 0)
    assert meets(sf.price(model, sf.Bond(time), 0).ball, known.ball)


@pytest.mark.slow
def test_a_default_rate_with_a_steep_pole():
    """Next to 0 the source is far below its own error, which must not spoil the other solutions."""
    terms = {"r": 0.1, "q": 0.03, "sigma": 1, "spot": 0.01, "beta": -3.6, "hazard": 0.015, "coupling": 1.2}
    case = {"model": "jdcev", "claim": "lookback-put", "maturity": 0.5, "strike": 0.0099295} | terms
    assert float(sf.evaluate(case, digits=8).value) == pytest.approx(rough_price(case), rel=1e-3)


def test_the_majorant_down_a_drain():
    """Against the transform of reaching each of some levels, from the model's own formula."""
    model, one = sf.CashDividend(r="0.1", dividend="1/4", sigma=1), sp.S.One
    domain = Domain(model, one / 2**100, None)
    with precision(80):
        plane = KPlane(arb(0), 1)
        bound = LevelKernel(Levels(domain, -1, [one], False), one, one).majorant(plane)
        assert isinstance(stairs := bound.products[0], Stairs)
        for kappa, u in ((0.25, 0), (0.25, 3), (1, 6), (1, 30), (4, 12)):
            size = bound.level(kappa, BALLS) + stairs.growth(kappa, u, arb(0.5), BALLS) + arb(u * u) / 2
            with precision(400):
                falling = Domain(model).solutions.at((k := acb(kappa, u)) ** 2).right
                mean = sum(abs(falling(one) / falling(one / 2**n)) / 2**n for n in range(1, 40))
            assert mean < size.exp() * abs(k + plane.unit) ** 3 and size < 200 + u * u / 2


@pytest.mark.slow
def test_a_minimum_where_ruin_is_likely():
    """The mean minimum is the integral of the chance to stay above a level."""
    model = sf.CashDividend(r=0, dividend="0.3", sigma="0.8")
    found = sf.price(model, sf.LookbackPut(1, strike=1), 1, 20)
    nodes = [arb.legendre_p_root(40, i, weight=True) for i in range(40)]
    chances = sf.hitting_probability(model, 1, [f"{(1 + float(t)) / 2:.17f}" for t, _ in nodes], 1, digits=14)
    mean = sum(weight * chance.ball / 2 for (_, weight), chance in zip(nodes, chances, strict=True))
    assert found.certified and abs(found.ball - mean) < 1e-9


def test_a_maximum_with_a_heavy_tail_has_a_last_level():
    """The chance to reach y is about y^-1.5: too much for a bound that multiplies V by the levels' length."""
    model, spot = sf.ThreeHalves(kappa="3.4", theta="0.05", sigma=4), sp.Rational(1, 10)
    paths = Excursions(model, (spot,), sp.S.One, (sp.S.Zero, sp.oo), side=1, level=spot, bonds=True)
    assert paths.reach(10).error.abs_upper() < 2**-4
