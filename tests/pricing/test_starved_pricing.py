"""Each error term of the pricing layer, with its truncation so coarse that the ball needs it."""

from types import SimpleNamespace

import mpmath as mp
import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.numbers.context import precision
from specfin.numbers.exact import ball
from specfin.pricing.closed_form import black_scholes, chi_square
from specfin.pricing.evaluation import Approximation
from specfin.pricing.forms import greeks_of, price_of
from specfin.pricing.price import reduce
from specfin.pricing.reductions import asian_far, asian_tail, localisation, localisation_bound, truncation
from specfin.pricing.reductions.base import Aim
from specfin.solutions.domain import Domain
from specfin.transforms.kernel import GreenKernel
from verification.oracles import densities, transforms
from verification.oracles.contract import Contract

SPOT = sp.Integer(100)
CEV = sf.CEV(r="0.1", beta=-1, sigma="0.25", at=100)
GBM = sf.GBM(r="0.05", sigma="0.5")
GBM_CASE = {"model": "gbm", "r": "0.05", "sigma": "0.5", "spot": 100, "maturity": 1}


def holds(found, truth):
    """The ball holds a value from mpmath, and says something."""
    return found.is_finite() and found.contains(arb(mp.nstr(truth, 15, strip_zeros=False)))


@pytest.mark.error_term("chi_square.series")
@pytest.mark.parametrize(("centre", "point"), [(3, 1), (40, 30), (3, 9), (30, 50)])
def test_a_chi_square_series_that_stops_early(centre, point, monkeypatch):
    """With one degree of freedom the law is a folded normal."""
    series = chi_square._lower_series if point < centre else chi_square._upper_series
    monkeypatch.setattr(chi_square, "ctx", SimpleNamespace(prec=2))
    with precision(200):
        found, u, v = series(arb(0.5), arb(centre), arb(point)), arb(centre).sqrt(), arb(point).sqrt()
        above = ((v - u).erfc() + (v + u).erfc()) / 2
        truth = 1 - above if point < centre else above
        assert found.contains(truth) and truth - found.mid() > found.rad() / 100


@pytest.mark.error_term("chi_square.gamma_point", "chi_square.gamma_shape")
@pytest.mark.parametrize(("shape", "point"), [(0.25, 0.5), (2, 3), (30, 45)])
@pytest.mark.parametrize(("blur", "slip"), [(0.01, 0), (0, 0.01)])
def test_a_gamma_tail_holds_every_argument_of_its_balls(shape, point, blur, slip):
    with precision(100):
        found = chi_square.gamma_tail(arb(shape, blur), arb(point, slip))
        for side in (-1, 1):
            assert found.contains(arb(point + side * slip).gamma_upper(shape + side * blur, regularized=1))
        assert found.rel_accuracy_bits() > 1


@pytest.mark.error_term("chi_square.hankel", "chi_square.recessive")
@pytest.mark.parametrize(("order", "z", "terms"), [(0, 20, 1), (3, 30, 2), (7.25, 60, 6), (0.5, 2, 3)])
def test_a_short_hankel_expansion(order, z, terms):
    """At the order 1/2 the expansion ends, and all that it misses is the recessive exponential."""
    with precision(100):
        later, rest = chi_square._hankel(arb(order), arb(z), terms)
        found = 1 + sum(later) + rest
        assert holds(found, mp.besseli(order, z) * mp.exp(-z) * mp.sqrt(2 * mp.pi * z)) and found.rad() < 0.1


@pytest.mark.error_term("images.tail")
@pytest.mark.parametrize("greeks", [False, True])
def test_too_few_images(greeks):
    terms = {"strike": 90, "lower": 70, "upper": 150}
    case = Contract(GBM_CASE | terms | {"claim": "call"})
    with precision(100):
        found = black_scholes._Images(reduce(GBM, sf.Call(maturity=1, **terms), SPOT), greeks).sum(-20)
    with mp.workdps(20):
        truth = densities.lognormal(case)
    assert holds(found[0], truth) and found[0].rad() < 1
    if greeks:
        exactly = sf.greeks(GBM, sf.Call(maturity=1, **terms), 100, 15, "laplace")
        others = exactly.delta, exactly.gamma, exactly.theta
        assert all(part.contains(other.ball) for part, other in zip(found[1:], others, strict=True))


def once(reduction, forms):
    """The balls of a single try by a reduction, however coarse."""
    found = Approximation(reduction, dict(enumerate(forms)), Aim("laplace", len(forms) > 1)).attempt()
    return [value.widened(error).ball for value, error in found.values()]


def asian(strike):
    """A call's problem, and its price over the multiplier by Geman and Yor's transform."""
    problem = reduce(GBM, sf.AsianCall(strike=strike, maturity=1), SPOT)
    with mp.workdps(25):
        call = transforms.geman_yor(Contract(GBM_CASE | {"claim": "asian-call", "strike": strike}))
        return problem, call * mp.exp(mp.mpf("0.05"))


@pytest.mark.error_term("asian.forward")
def test_an_asian_call_that_is_not_quite_a_forward(monkeypatch):
    problem, truth = asian(50)
    monkeypatch.setattr(Aim, "bits", 8)
    with precision(100):
        found = once(asian_far, [price_of(problem)])[0] / ball(problem.multiplier)
    assert holds(found, truth) and found.rad() < 1


@pytest.mark.error_term("asian.trapezoid", "asian.nodes_left_out")
@pytest.mark.parametrize(("depth", "nodes_depth"), [(6, 60), (50, 12)], ids=["long step", "few nodes"])
def test_an_asian_puts_tail_integral(depth, nodes_depth, monkeypatch):
    """The step, the nodes that are kept and their values each get a tolerance of their own."""
    nodes, integrand = asian_tail._Line.nodes, asian_tail._Line.integrand
    monkeypatch.setattr(asian_tail._Line, "nodes", lambda s, h, t: nodes(s, h, t + depth - nodes_depth))
    monkeypatch.setattr(asian_tail._Line, "integrand", lambda s, h, n, t: integrand(s, h, n, t + depth - 50))
    problem, call = asian(50)
    (piece,) = problem.payoff
    with precision(100):
        put = asian_tail.Put(problem.model.nu, problem.spot, piece.start, problem.time)
        found = asian_tail.Tail(put)(depth).ball * ball(piece.slope)
    with mp.workdps(25):
        truth = call - (100 * mp.expm1(mp.mpf("0.05")) / mp.mpf("0.05") - 50)
    assert holds(found, truth) and found.rad() < 100 * float(truth)


NARROW = sp.Integer(72), sp.Integer(135)
PUT = sf.Put(strike=100, maturity="1/4")


@pytest.mark.error_term("localisation.exit")
def test_a_price_in_a_narrow_region(monkeypatch):
    monkeypatch.setattr(localisation, "choose_region", lambda *_: NARROW)
    with precision(50):
        (found,) = once(localisation, [price_of(reduce(CEV, PUT, SPOT))])
    assert found.contains(sf.price(CEV, PUT, 100, 12, "closed-form").ball) and found.rad() < 100


@pytest.mark.error_term("localisation.exit")
def test_greeks_in_a_narrow_region(monkeypatch):
    monkeypatch.setattr(localisation, "choose_region", lambda *_: NARROW)
    problem, truth = reduce(CEV, PUT, SPOT), sf.greeks(CEV, PUT, 100, 12, "closed-form")
    with precision(50):
        for part, exactly in zip(once(localisation, greeks_of(problem)), vars(truth).values(), strict=True):
            assert part.is_finite() and part.contains(exactly.ball)


@pytest.mark.parametrize(("r", "edge"), [("0.3", 130), ("-0.3", 75), ("0", 130), ("0", 75)])
def test_the_brownian_bound_is_just_above_the_chance_to_leave(r, edge):
    """Under a drift towards the edge, the bound without that drift is too low."""
    model, region = sf.GBM(r=r, sigma="0.1"), (sp.Integer(75), sp.Integer(130))
    side = {"upper" if edge > 100 else "lower": edge}
    with precision(200):
        chance = 1 - sf.price(model, sf.Bond(maturity="0.1", **side), 100, 40).ball * (arb(r) / 10).exp()
    with precision(64):
        kernel = GreenKernel(Domain(model, *region), SPOT, sp.Integer(edge), 0, 1)
        assert chance < localisation_bound._brownian_chance(kernel, arb("0.1")) < 30 * chance


@pytest.fixture
def truncated(monkeypatch):
    """A hyperbola, cut off where a hundredth is at stake, and its price in the spot and the time left."""
    truncate = truncation.truncate
    monkeypatch.setattr(
        truncation, "truncate", lambda problem, _, *spots: truncate(problem, arb(0.01), *spots)
    )
    problem = reduce(GBM, sf.European(payoff="sqrt(x^2 + 10^4)", maturity=1), SPOT)
    assert truncation.is_needed(problem)

    def price(spot, time):
        """The trapezoid rule against the normal density."""
        normals = mp.arange(-12, 12, 0.25)
        ends = (spot * mp.exp(-0.075 * time + mp.sqrt(time) * z / 2) for z in normals)
        return mp.exp(-0.05 * time) * mp.fdot((mp.hypot(x, 100) for x in ends), map(mp.npdf, normals)) / 4

    return problem, price


@pytest.mark.error_term("truncation.payoff")
def test_a_payoff_that_is_cut_off_early(truncated):
    problem, price = truncated
    with precision(50):
        (found,) = once(truncation, [price_of(problem)])
    assert holds(found, price(100, 1)) and found.rad() < 0.1


@pytest.mark.error_term("truncation.payoff")
def test_the_greeks_of_a_payoff_that_is_cut_off_early(truncated):
    problem, price = truncated
    with precision(50):
        found = once(truncation, greeks_of(problem))
    for part, orders, sign in zip(found, ((0, 0), (1, 0), (2, 0), (0, 1)), (1, 1, 1, -1), strict=True):
        assert holds(part, sign * mp.diff(price, (100, 1), orders))


@pytest.mark.error_term("expansion.terms", "expansion.cutoff")
@pytest.mark.parametrize(("terms", "cutoff"), [(1, 4), (12, "3/32")])
def test_the_tail_of_a_short_series_under_a_low_cutoff(terms, cutoff):
    series = sf.expansion(GBM, sf.AsianCall(strike=100, maturity=1), 100, terms, 8, cutoff=cutoff)
    gap = abs(mp.mpf(series.partial_sum(terms)) - asian(100)[1] * mp.exp(-0.05))
    assert 1e-3 < gap < mp.mpf(series.tail(terms))
