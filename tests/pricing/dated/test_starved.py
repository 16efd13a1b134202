"""Each error term of the backward recursion, with its truncation so coarse that the ball needs it."""

from dataclasses import replace

import pytest
import sympy as sp
from flint import acb, arb, arb_poly

import specfin as sf
from specfin.cases.flat import parse
from specfin.numbers.context import precision
from specfin.numbers.exact import exact
from specfin.pricing.dated import cuts, recursion, rule
from specfin.pricing.dated.exercise import exercised
from specfin.pricing.dated.expansion import expansion
from specfin.pricing.dated.mesh import Mesher
from specfin.pricing.dated.recursion import Recursion
from specfin.pricing.dated.region import Region
from specfin.pricing.dated.schedule import Schedule
from specfin.pricing.dated.sweep import Edge, _marched
from specfin.pricing.dated.valuation import Valuation
from specfin.pricing.dated.value import ZERO, Cell, ValueFunction, flattened, lowered, of_payoff
from specfin.pricing.forms import Derivative
from specfin.pricing.price import stated
from specfin.symbolic.symbols import x
from specfin.transforms.payoff import Piece
from tests.enclosures import holds

ONE, NONE = sp.S.One, (arb(0), arb(0))
GBM = sf.GBM(r="0.05", sigma="0.3")
pytestmark = pytest.mark.usefixtures("on_cells")


def starved(model, spot, order=0):
    """A put's derivative from one try at 60 bits, and its true value."""
    problem = sf.AmericanPut(100, 1, dates=1).problem(model, exact(spot, "spot"))
    with precision(60):
        found = Valuation(problem).asked(problem.spot, Derivative(problem, order))().ball
    truth = sf.greeks(model, sf.Put(100, 1), spot, 40)
    return found, (truth.price, truth.delta)[order].ball


@pytest.mark.error_term("dates.coefficients")
def test_a_short_series_of_a_coefficient():
    found = expansion(1 / (4 - x), arb(0), arb(1), 3)
    assert abs(arb(1) / 3 - sum(found.terms)) < found.tail < 1


@pytest.mark.error_term("dates.payoff", "dates.carried")
def test_a_short_series_of_a_payoff():
    value = of_payoff((Piece(curve=sp.exp(x)),), [Cell(-ONE, ONE)], NONE, 4)
    assert holds(value.over(ONE, ONE), arb(1).exp())


@pytest.mark.error_term("dates.flattened")
def test_a_cell_at_an_end_that_is_not_flat():
    cells = [Cell(ZERO, ONE, -1)]
    assert holds(flattened(of_payoff((Piece(slope=ONE),), cells, NONE, 4), cells).over(ONE, ONE), arb(1))


@pytest.mark.error_term("dates.coalesced")
def test_cells_that_are_taken_for_a_constant():
    line = of_payoff((Piece(constant=8 * ONE, slope=ONE),), [Cell(ZERO, ONE), Cell(ONE, 2 * ONE)], NONE, 4)
    assert holds(lowered(line, ONE, [(-ONE, ZERO, arb_poly())], 1).over(2 * ONE, 2 * ONE), arb(9))


@pytest.mark.error_term("dates.exercise")
def test_exercise_with_a_wide_tolerance():
    cell = Cell(-ONE, ONE)
    held, paid = (
        ValueFunction([cell], [cell.whole({ZERO: arb_poly(p)})], NONE, arb(0)) for p in ([3], [2, 2])
    )
    assert holds(exercised(held, paid, arb(2)).over(ONE, ONE), arb(4))


@pytest.mark.error_term("dates.inner_edge", "dates.outer_edge", "dates.far_nodes")
@pytest.mark.parametrize("shape", [(0.6, 0.25, 14), (7, 0.4, 16), (3, 0.15, 4)])
def test_a_coarse_rule(shape, monkeypatch):
    monkeypatch.setattr(rule, "shape", lambda nats, growth: shape)
    with precision(200):
        coarse = rule.Rule(0, arb(0))
        total = sum(
            w * node / (node * node + 1) for w, node in zip(coarse.weights, coarse.nodes, strict=True)
        )
        assert abs(total.real - arb(-1).exp()) < coarse.error < arb.pos_inf()


@pytest.mark.error_term("dates.solution", "dates.slope")
def test_a_march_from_a_blurred_slope():
    """u'' = 0 on two cells, from u = 1 with a slope of 1/2 or 0.51."""
    edges = [Edge([acb(1)], [acb(0)], [acb(t)], [acb(1)]) for t in (-1, 1)]
    values, slopes, _ = _marched(
        [acb(1)], [acb(arb("0.5 +/- 0.011"))], [(edges, arb(1), (arb(1), arb(1)))] * 2
    )
    assert holds(values[1][0], acb("2.53") / acb("1.51")) and holds(slopes[1][0], acb("0.51") / acb("2.53"))


def brownian():
    """A lattice for a year of Brownian motion, and its one stretch."""
    schedule = Schedule(sf.AmericanPut(0, 1, dates=1).problem(sf.Bachelier(r=0, sigma=1), ZERO))
    return Recursion(Region(schedule, ZERO, ZERO), 40).lattice, schedule.stretches[0]


@pytest.mark.error_term("dates.taylor")
def test_polynomials_that_are_too_short(monkeypatch):
    monkeypatch.setattr(Mesher, "count", 4)
    monkeypatch.setattr(Mesher, "_widest", lambda *given: -1.0)
    with precision(100):
        lattice, stretch = brownian()
        step = lattice.step(stretch.generator, stretch.time)
        assert holds(step._bounds.edges[-1].first[0], acb(step.operator.cells[0].half * arb(2).sqrt()).cosh())


@pytest.mark.error_term("dates.rounding")
def test_a_step_from_a_blurred_value():
    with precision(100):
        lattice, stretch = brownian()
        cells = lattice.cells(stretch.generator)
        value = ValueFunction(cells, [cell.constant(arb("1 +/- 2e-6")) for cell in cells], NONE, arb(0))
        assert holds(lattice.earlier(value, stretch, NONE).value.over(ZERO, ZERO), arb("1.000001"))


@pytest.mark.error_term("dates.shortened")
def test_a_polynomial_that_is_cut_too_short():
    """Under Brownian motion the first solution at s is cosh(sqrt(2 s) x)."""
    with precision(100):
        lattice, stretch = brownian()
        operator = lattice.operator(stretch.generator)
        panel, half = operator.panels[1], operator.cells[1].half
        panel._uses = 100
        amplitudes = [operator.unit**-n for n in range(panel.count)] + [arb(0)] * panel.count
        polynomial, radius = panel.combined(amplitudes, arb("0.01"))
        assert polynomial.length() <= 8 and 0 < (half * arb(2).sqrt()).cosh() - polynomial(1) < radius.upper()


@pytest.mark.error_term("dates.staying")
def test_a_cell_at_an_end_that_is_too_wide(monkeypatch):
    monkeypatch.setattr(Mesher, "end_width", lambda *given: sp.Integer(16))
    assert holds(*starved(sf.CEV(r=0, beta="-1/2", sigma="1", at=100), 1))


@pytest.mark.error_term("dates.cuts", "dates.derivatives")
@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("is_steady", [True, False])
def test_cuts_that_are_too_near(order, is_steady, monkeypatch):
    reach = Region.reach
    monkeypatch.setattr(recursion, "both_cuts", lambda *given: [None, None])
    monkeypatch.setattr(Region, "reach", lambda *given: reach(*given[:-1], 4))
    if not is_steady:  # one model under two names
        twin, start = sf.CEV(r="0.05", beta=0, sigma="0.3"), Valuation.__init__
        pieces = (ONE / 2, GBM), (ONE, twin)
        monkeypatch.setattr(Valuation, "__init__", lambda self, p: start(self, replace(p, pieces=pieces)))
    assert holds(*starved(GBM, 100, order))


@pytest.mark.error_term("dates.lingering")
def test_ruin_that_is_taken_for_sure_too_soon(monkeypatch):
    """The barrier is out of reach, so this is a plain put."""
    model, spot = sf.CashDividend(r=0, dividend=2, sigma="0.3"), 9 * ONE / 10
    monkeypatch.setattr(cuts, "_DOOMED_BITS", -24)
    problem = stated(model, sf.Put(1, "1/2", upper=10, dates=2), spot)
    with precision(32):
        found = Valuation(problem).asked(spot, Derivative(problem))().ball
    assert holds(found, sf.price(model, sf.Put(1, "1/2"), spot, 12).ball) and found.rad() < 10


STOCK = {"model": "gbm", "r": "0.05", "q": "0.08", "sigma": "0.3", "spot": 100, "maturity": 1}
DOWN = {"lower": 90, "dates": 2}
RISKY = {"model": "jdcev", "beta": 0, "hazard": "0.1", "coupling": 1}


@pytest.mark.error_term("dates.cuts")
@pytest.mark.parametrize(
    ("terms", "tails"),
    [
        ({"claim": "bond", "lower": 99, "upper": 120, "dates": 2}, 2),
        (
            {
                "claim": "call",
                "strike": 90,
                "lower": 80,
                "rebate": 3,
                "dates": "1/4 1/2",
                "r": "0 until 1/2 then 0.1",
            },
            2,
        ),
        ({"claim": "american-put", "strike": 110, "dates": 3}, 2),
        ({"claim": "american-call", "strike": 90, "dates": 2, "q": "-0.1", "dividends": "9 at 1/2"}, 2),
        ({"claim": "put", "strike": 100, "dividends": "40 at 1/2"}, 2),
        (RISKY | {"claim": "american-put", "strike": 100, "dates": 2}, 2),
        (RISKY | {"claim": "call", "strike": 100, "upper": 130, "rebate": 2, "dates": 2}, 2),
        ({"model": "cash-dividend", "q": None, "dividend": 2, "claim": "call", "strike": 99} | DOWN, 2),
        ({"claim": "european", "payoff": "sqrt(x)"} | DOWN, 1),
    ],
)
def test_cuts_that_pay_a_line(terms, tails, monkeypatch):
    """Against cuts that pay nothing: at the usual distance, and so near that the ball needs their error."""
    case = parse(STOCK | terms)
    problem, found = stated(case.model, case.claim, 100 * ONE), []
    for bits in (None, 26, 8):
        made = []

        def placed(region, _, bits=bits, made=made):
            made += cuts.both_cuts(region, bits) if bits else [None, None]
            return made

        monkeypatch.setattr(recursion, "both_cuts", placed)
        with precision(34):
            found.append(Valuation(problem).asked(problem.spot, Derivative(problem))().ball)
    plain, usual, near = found
    assert sum(cut.tail is not None for cut in made) == tails
    assert plain.overlaps(usual) and max(plain.rad(), usual.rad()) < 1e-4
    assert holds(near, plain) and near.rad() < 4
