"""The cosine series of a lognormal stock, against the recursion on cells, and each of its error terms."""

import mpmath as mp
import pytest
import sympy as sp
from flint import arb

import specfin as sf
from specfin.cases.flat import parse
from specfin.numbers.context import precision
from specfin.pricing import levels
from specfin.pricing.dated import valuation
from specfin.pricing.dated.lognormal import recursion, window
from specfin.pricing.dated.lognormal.cosines import START, STOP, Damping, Part, Series
from specfin.pricing.dated.lognormal.dividend import Drop
from specfin.pricing.dated.lognormal.recursion import Lognormal
from specfin.pricing.dated.lognormal.window import window_of
from specfin.pricing.dated.schedule import Schedule
from specfin.pricing.price import stated
from tests.enclosures import holds

STOCK = {"model": "gbm", "r": "0.05", "q": "0.02", "sigma": "0.3", "spot": 100, "maturity": 1}
SPOT = sp.Integer(100)
PUT = {"claim": "american-put", "strike": 105, "dates": 3}


def schedule_of(terms):
    case = parse(STOCK | terms)
    return Schedule(stated(case.model, case.claim, SPOT))


@pytest.mark.parametrize(
    "terms",
    [
        PUT | {"r": "-0.02 until 1/2 then 0.1", "q": 0, "dates": "0 1/4 3/4 1"},
        PUT | {"r": 0, "q": 0, "dates": 2},
        {"claim": "american-call", "strike": 90, "dates": 2, "q": "0.1"},
        pytest.param(PUT | {"sigma": "0.2 until 0.4 then 0.5"}, marks=pytest.mark.slow),
        {"claim": "call", "strike": 95, "lower": 90, "upper": 130, "rebate": 2, "dates": "1/4 1/2"},
        {"claim": "digital-put", "strike": 100, "upper": 110, "rebate": "-1", "dates": 2},
        {"claim": "american-call", "strike": 90, "dates": "1/2 1", "dividends": "3 at 1/2, 2 at 1"},
        pytest.param(
            {"claim": "put", "strike": 99, "lower": 80, "rebate": 1, "dates": 2, "dividends": "3 at 1/4"},
            marks=pytest.mark.slow,
        ),
        {"claim": "forward", "strike": 100, "lower": 105, "dates": 2},
    ],
    ids=lambda terms: terms["claim"],
)
def test_cells_give_the_same_price_and_greeks(terms, monkeypatch):
    case, found = parse(STOCK | terms), []
    for route in (window_of, lambda *given: None):
        monkeypatch.setattr(valuation, "window_of", route)
        found.append(sf.greeks(case.model, case.claim, [97, 103], 4))
    assert found[0][0].price.terms != found[1][0].price.terms
    for one, other in zip(*found, strict=True):
        for a, b in zip(vars(one).values(), vars(other).values(), strict=True):
            assert a.certified and a.digits == 4 and a.ball.overlaps(b.ball)


@pytest.mark.parametrize(
    "terms",
    [
        PUT | {"q": "-0.01"},
        PUT | {"dividends": "40 at 1/2"},
        PUT | {"model": "jdcev", "beta": 0, "hazard": "0.1", "coupling": 0},
        {"claim": "european", "payoff": "sqrt(x)", "lower": 90, "dates": 2},
        {"claim": "call", "strike": 100, "lower": 90, "r": "0 until 1/2 then 0.1"},
    ],
)
def test_what_is_left_to_the_cells(terms):
    assert window_of(schedule_of(terms), [SPOT], 40) is None


@mp.workdps(40)
def test_a_drift_that_swamps_the_noise():
    """The stock all but surely falls, and the best date is where the put's value on that path is greatest."""
    found = sf.price(sf.GBM(r="0.1", q="0.3", sigma="1e-30"), sf.AmericanPut(100, 10, dates=10), 100, 30)
    best = max(100 * (mp.exp(-n / mp.mpf(10)) - mp.exp(-3 * n / mp.mpf(10))) for n in range(1, 11))
    assert found.certified and abs(mp.mpf(found.value) - best) < 1e-27


@pytest.mark.parametrize(
    "terms",
    [
        pytest.param(PUT | {"dates": "0 1/2 1", "dividends": "1 at 3/4"}, marks=pytest.mark.slow),
        {"claim": "american-call", "strike": 90, "dates": 3, "q": "0.1 until 1/2 then 0"},
    ],
)
def test_cells_give_the_same_levels(terms, monkeypatch):
    case, found = parse(STOCK | terms), []
    for route in (window_of, lambda *given: None):
        monkeypatch.setattr(levels, "window_of", route)
        found.append(list(map(str, sf.exercise_levels(case.model, case.claim, 3).values())))
    assert found[0] == found[1] and found[0][0] != "None"


def starved(terms, bits):
    own = window_of(schedule := schedule_of(terms), [SPOT], bits)
    with precision(own.precision):
        return Lognormal(schedule, own).values([SPOT], True)[SPOT]


def truth(order):
    found = sf.greeks(sf.GBM(r="0.05", q="0.02", sigma="0.3"), sf.Put(105, 1), 100)
    return (found.price, found.delta, found.gamma)[order].ball


@pytest.mark.error_term("dates.series_rest", "dates.series", "dates.series_slope")
def test_too_few_terms(monkeypatch):
    monkeypatch.setattr(Damping, "size", staticmethod(lambda *given: 20))
    found = starved(PUT | {"dates": 1}, 40)
    assert all(holds(value, truth(order)) for order, value in enumerate(found)) and found[0].rad() < 2


@pytest.mark.error_term("dates.reflected")
def test_edges_that_are_too_near(monkeypatch):
    edge = window._edge
    monkeypatch.setattr(window, "_edge", lambda *given: edge(*given[:4], 5, 0))
    found = starved(PUT | {"dates": 1}, 60)
    assert all(holds(value, truth(order)) for order, value in enumerate(found)) and found[0].rad() < 8


@pytest.mark.error_term("dates.disorder")
def test_a_level_that_is_far_out(monkeypatch):
    sharp = sf.evaluate(STOCK | PUT).ball
    monkeypatch.setattr(recursion, "_MOST_TRIES", 2)
    found = starved(PUT, 40)[0]
    assert holds(found, sharp) and found.is_finite()


@pytest.mark.error_term("dates.dividend")
def test_a_dividend_from_few_nodes(monkeypatch):
    put = {"claim": "put", "strike": 100, "dividends": "2 at 1/2"}
    sharp = sf.evaluate(STOCK | put, digits=15).ball
    monkeypatch.setattr(Drop, "_nodes", lambda *given: 56)
    found = starved(put, 50)[0]
    assert holds(found, sharp) and found.rad() < 1


@pytest.mark.error_term("dates.series_rounding")
def test_a_blurred_term():
    series = Series([arb(1), arb("2 +/- 0.11")])
    assert abs(series(START) - arb("3.1")) < series.rounding < 0.2


def test_roundings_of_opposite_signs_do_not_cancel():
    last = arb(2) ** -29
    terms = [1 + last, arb(-8), *[last / 2] * 8]
    with precision(30):
        series = Series(terms)
    with precision(100):
        exact = sum(term * (-1) ** k for k, term in enumerate(terms))
        assert last < abs(series(STOP) - exact) < series.rounding


def test_a_step_from_a_half_line_is_a_normal_law():
    with precision(120):
        half, step = arb(0.5), Damping(arb(40), arb(1), 70)
        found = step([Part(START, half, arb(1), arb(0))], None, (START, STOP))(half + arb(1) / 40)
        assert abs(found - (1 / arb(2).sqrt()).erfc() / 2) < 1e-29
