"""Claims on the short-rate models, and their yields."""

import csv
from pathlib import Path

import pytest
from flint import arb
from hypothesis import given
from hypothesis import strategies as st

import specfin as sf
from specfin.numbers.context import precision

CIR = sf.CIR(kappa="0.2", theta="0.07", sigma="0.1")
with (Path(__file__).parents[1] / "data" / "reference_prices.csv").open() as file:
    ROWS = [row for row in csv.DictReader(file) if row["model"] in ("cir", "merton-rate")]


def merton(sigma, a="0.15"):
    return sf.MertonRate(a=a, b=2, sigma=sigma)


def agree(first, *others):
    """Whether one price overlaps the sum of some others."""
    with precision(300):
        return first.certified and first.ball.overlaps(sum(other.ball for other in others))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}-{row['claim']}-{row['sigma']}")
def test_reference_prices(row):
    case = dict(row)
    expected = case.pop("expected")
    result = sf.evaluate(case)
    assert result.certified and str(result) == expected


def test_davydov_and_linetsky_table_6():
    times = ["1/2", 1, 3, 5, 10]
    bonds = [sf.Bond(maturity=time, lower="2%", upper="11%", tenor="1/4") for time in times]
    knocked = [float(price) for price in sf.prices(CIR, bonds, "6%", digits=8)]
    assert knocked == pytest.approx([0.9579, 0.8608, 0.4883, 0.2745, 0.0652], abs=5e-5)
    vanilla = [float(price) for price in sf.prices(CIR, [sf.Bond(maturity=time) for time in times], "6%")]
    assert vanilla == pytest.approx([0.9702, 0.9410, 0.8306, 0.7320, 0.5334], abs=5e-5)
    yields = [float(value) for value in sf.yield_curve(CIR, times, "6%")]
    assert yields == pytest.approx([0.0605, 0.0608, 0.0619, 0.0624, 0.0628], abs=5e-5)


@pytest.mark.parametrize(
    ("sigma", "prices", "yields"),
    [
        (
            "0.25",
            [0.9692, 0.9369, 0.8694, 0.8351, 0.6688, 0.4090, 0.2456, 0.006658, 0],
            [3.133, 3.262, 3.498, 3.605, 4.023, 4.470, 4.680, 5.012, 5.156],
        ),
        (
            "0.75",
            [0.9694, 0.9391, 0.8850, 0.8621, 0.7818, 0.7058, 0.6714, 0.6213, 0.6156],
            [3.106, 3.144, 3.056, 2.967, 2.462, 1.742, 1.328, 0.476, 0],
        ),
    ],
)
def test_lewis_table_4(sigma, prices, yields):
    times = [1, 2, 4, 5, 10, 20, 30, 100, "inf"]
    found = sf.prices(merton(sigma), [sf.Bond(maturity=time) for time in times], "3%", digits=8)
    # Two printed prices were rounded twice: 0.9390498 stands as 0.9391, and 0.8849495 as 0.8850.
    assert [float(price) for price in found] == pytest.approx(prices, abs=5.1e-5)
    curve = sf.yield_curve(merton(sigma), times, "3%", digits=8)
    assert [100 * float(value) for value in curve] == pytest.approx(yields, abs=5e-4)


@pytest.mark.parametrize(
    ("a", "long_yield"),
    [("1/2", 5 / 32), ("1/4", 1 / 32), ("3/16", 1 / 128), ("1/8", 0), ("1/16", 0), ("-1/2", 0)],
)
def test_the_long_run_in_each_regime_and_on_its_edges(a, long_yield):
    """With sigma = 1/2 the bound state is born at a = 1/4, and the equilibrium ends at a = 1/8."""
    model = merton("1/2", a)
    distant, limit = sf.yield_curve(model, [20000, "inf"], "3%", digits=6, method="laplace")
    assert float(limit) == long_yield and float(distant) == pytest.approx(long_yield, abs=5e-4)
    late, perpetual = sf.prices(model, [sf.Bond(maturity=10**6), sf.Bond(maturity="inf")], "3%", 6, "laplace")
    if a == "1/8":  # the price falls only as one over the root of the maturity
        assert perpetual.ball.is_zero() and 0 < float(late) < 0.01
    else:
        assert float(perpetual) == pytest.approx(float(late), rel=1e-6, abs=1e-300)


@pytest.mark.parametrize(
    "claim",
    [
        lambda time: sf.Bond(maturity=time, upper="10%"),
        lambda time: sf.Bond(maturity=time, lower="1%", knock="in"),
        lambda time: sf.Put(strike="5%", maturity=time),
    ],
)
def test_other_long_prices_without_an_equilibrium(claim):
    late, perpetual = sf.prices(merton("0.75"), [claim(3000), claim("inf")], "3%", 12, "laplace")
    assert str(late) == str(perpetual)


@pytest.mark.parametrize(
    "model",
    [CIR, sf.CIR(kappa="0.2", theta="0.05", sigma="0.1"), sf.CIR(kappa="0.2", theta="0.05", sigma="0.4")],
    ids=["usual", "integer", "reflecting"],
)
@pytest.mark.parametrize("spot", ["6%", 0])
def test_the_transform_matches_the_closed_form(model, spot):
    claims = [
        sf.Bond(maturity=2),
        sf.Call(strike="5%", maturity=2),
        sf.Put(strike="5%", maturity=2),
        sf.Forward(strike="9%", maturity=2, tenor="1/2"),
        sf.Caplet(strike="5%", maturity=2, tenor="1/2"),
        sf.Caplet(strike="-1%", maturity=2, tenor="1/2"),
    ]
    if spot == 0:
        claims = claims[1], claims[4]
    by_contour, by_formula = (sf.prices(model, claims, spot, 20, name) for name in ("laplace", "closed-form"))
    assert all(map(agree, by_contour, by_formula))


@pytest.mark.slow
@given(
    st.sampled_from([sf.Call, sf.Put, sf.Forward]),
    st.tuples(st.integers(1, 20), st.integers(1, 12), st.integers(1, 10), st.integers(1, 15)),
    st.sampled_from(["1/12", "1", "25"]),
)
def test_the_two_routes_overlap_on_random_cir_claims(claim, numbers, time):
    kappa, theta, sigma, spot = numbers
    model = sf.CIR(kappa=f"{kappa}/10", theta=f"{theta}%", sigma=f"{sigma}/20")
    terms = claim(strike="4.5%", maturity=time)
    assert agree(*(sf.price(model, terms, f"{spot}%", 12, name) for name in ("laplace", "closed-form")))


@pytest.mark.parametrize("model", [CIR, merton("0.25"), merton("0.75")], ids=repr)
@pytest.mark.parametrize("barriers", [{"lower": "2%"}, {"upper": "9%"}, {"lower": "2%", "upper": "9%"}])
def test_knock_in_and_knock_out_add_up(model, barriers):
    for claim, terms in ((sf.Bond, {}), (sf.Call, {"strike": "5%"}), (sf.Put, {"strike": "5%"})):
        claims = [claim(maturity=3, **terms, **barriers, knock=knock) for knock in ("out", "in")]
        assert agree(*sf.prices(model, [claim(maturity=3, **terms), *claims], "4%", 12, "laplace"))


def test_the_resolvent_gives_the_bond_from_zero():
    assert len({str(sf.price(CIR, sf.Bond(1), 0, 20, method)) for method in ("laplace", "closed-form")}) == 1


def test_a_brownian_rate_has_a_yield_of_minus_a_sixth():
    assert str(sf.yield_curve(sf.Diffusion(drift=0, vol=1, rate="x"), [1], 0, digits=6)[0]) == "-0.166667"


def test_a_knock_out_from_zero_is_the_limit_of_those_from_nearby():
    claim = sf.Put(strike="5%", maturity=2, upper="8%")
    assert str(sf.price(CIR, claim, 0, digits=12)) == str(sf.price(CIR, claim, "1e-16", digits=12))


@pytest.mark.parametrize("kind", [sf.Put, sf.CappedCall])
def test_the_greeks_of_a_knock_out_from_zero_are_limits_too(kind):
    claim = kind(strike="5%" if kind is sf.Put else 0, maturity=2, upper="8%")
    assert str(sf.greeks(CIR, claim, 0, digits=8)) == str(sf.greeks(CIR, claim, "1e-16", digits=8))


def test_rebates_and_caps_match_the_model_typed_in():
    typed = sf.Diffusion(drift="0.2 * (0.07 - x)", vol="0.1 * sqrt(x)", rate="x")
    barriers = {"maturity": 2, "lower": "2%", "upper": "9%"}
    for claim in (sf.Rebate(**barriers), sf.CappedCall(strike="5%", **barriers)):
        assert agree(sf.price(typed, claim, "6%", 15), sf.price(CIR, claim, "6%", 15))


def test_a_tenor_turns_strikes_and_barriers_into_simple_rates():
    quarter = sf.price(CIR, sf.Bond(maturity="1/4"), "6%")
    now = sf.price(CIR, sf.Call(strike="5%", maturity=0, tenor="1/4"), "6%")
    caplet = sf.price(CIR, sf.Caplet(strike="5%", maturity=0, tenor="1/4"), "6%")
    with precision(200):
        assert now.ball.overlaps(4 * (1 / quarter.ball - 1) - arb(1) / 20)
        assert caplet.ball.overlaps(now.ball * quarter.ball / 4)
    # The three-month rate is above 0.17% even at a short rate of 0.
    unreachable = {"maturity": 1, "lower": "0.1%", "tenor": "1/4"}
    assert agree(sf.price(CIR, sf.Bond(**unreachable), "6%"), sf.price(CIR, sf.Bond(maturity=1), "6%"))
    assert sf.price(CIR, sf.Bond(**unreachable, knock="in"), "6%").ball.is_zero()
    assert sf.price(CIR, sf.Bond(maturity=1, upper="0.1%", tenor="1/4"), "6%").ball.is_zero()


def test_yields_at_the_short_end_and_on_a_constant_rate():
    now, soon = sf.yield_curve(CIR, [0, "1e-12"], "6%", digits=15)
    assert (str(now), str(soon)) == ("0.0600000000000000", "0.0600000000000010")
    flat = sf.yield_curve(sf.GBM(r="5%", sigma=1), [0, 1, "inf"], 100, digits=3)
    assert [str(value) for value in flat] == ["0.0500"] * 3


@pytest.mark.parametrize(
    ("attempt", "term"),
    [
        (lambda: sf.price(CIR, sf.Bond(maturity=1), "-1%"), "spot"),
        (lambda: sf.price(merton(1), sf.Bond(maturity=1), 0), "spot"),
        (lambda: sf.Caplet(strike=1, maturity=1), "tenor"),
        (lambda: sf.Bond(maturity=1, tenor=0), "tenor"),
        (lambda: sf.price(merton(1), sf.Bond(maturity=1, tenor=1), 1), "tenor"),
        (lambda: sf.price(sf.Wong(nu=1), sf.Caplet(strike=1, maturity=1, tenor=1), 1), "claim"),
        (lambda: sf.yield_curve(CIR, 1, "6%"), "maturities"),
        (lambda: sf.yield_curve(CIR, [-1], "6%"), "maturity"),
    ],
)
def test_bad_input_names_its_term(attempt, term):
    with pytest.raises(sf.InputError) as caught:
        attempt()
    assert caught.value.term == term


@pytest.mark.parametrize("barrier", [{"lower": "inf"}, {"upper": "-inf"}])
def test_every_simple_rate_is_past_a_barrier_at_the_far_infinity(barrier):
    model, terms = sf.CIR(kappa=1, theta="0.05", sigma="0.1"), {"strike": "0.05", "maturity": 1, "tenor": 1}
    claims = (
        sf.Caplet(**terms),
        sf.Caplet(**terms, **barrier, knock="in"),
        sf.Caplet(**terms, **barrier, rebate=2),
    )
    plain, knocked_in, knocked_out = sf.prices(model, claims, "0.05", 8)
    assert knocked_in.value == plain.value and float(knocked_out) == 2
    vega, same = (sf.sensitivity(model, claim, "0.05", "sigma", 5) for claim in claims[:2])
    assert same.certified and same.value == vega.value
    other = sf.BlackKarasinski(kappa=1, theta="0.05", sigma="0.2")
    assert float(sf.price(other, claims[2], "0.05")) == 2
