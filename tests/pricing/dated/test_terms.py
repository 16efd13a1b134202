"""How dates and term structures are read, and what is refused."""

import pickle
import re

import pytest
from click.testing import CliRunner

import specfin as sf
from specfin import cli
from specfin.claims.dates import MOST_DATES

GBM = sf.GBM(r="0.05", sigma="0.2")
STOCK = {"r": "0.05", "q": "0.02", "sigma": "0.3", "spot": 100, "maturity": 1}


def cev(beta, sigma="0.4"):
    return sf.CEV(r="0.1", q="0.02", beta=beta, sigma=sigma, at=100)


@pytest.mark.parametrize(
    "given", ["1/4 1/2 1", "0.25, 0.5, 1", "1/4,1/2,1", '["1/4", 0.5, 1]', (0.25, "1/2", 1)]
)
def test_the_ways_to_list_dates(given):
    assert repr(sf.AmericanPut(1, 1, given)) == "AmericanPut(strike=1, maturity=1, dates=['1/4', '1/2', 1])"


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"dates": "1/2 1/4"}, "1/4 follows 1/2"),
        ({"dates": [0.5, "1/2"]}, "1/2 twice"),
        ({"dates": "1/2 3/2 2"}, "3/2, past the maturity"),
        ({"dates": [-1, 1]}, "before today"),
        ({"dates": 0}, "from 1 to"),
        ({"dates": MOST_DATES + 1}, "10,000"),
        ({"dates": range(10**12)}, "10,000"),
        ({"dates": "weekly"}, "dates"),
        ({"dates": 4, "lower": None}, "give lower or upper"),
        ({"dates": 4, "maturity": "inf"}, "finite maturity"),
        ({"sigma": "0.2 until 1/2"}, "pieces end at 1/2"),
        ({"sigma": "0.2 then 0.3"}, "sigma must read like"),
        ({"sigma": "0.2 until 1/2 then 0.3 until 1/4 then 0.1"}, "1/4 follows 1/2"),
        ({"dividends": "-1 at 1/2"}, "negative"),
        ({"dividends": "1 at 0"}, "not after today"),
        ({"dividends": "1 at 1/2", "model": "bachelier"}, "positive"),
        ({"sigma": "0.2 until 1/2 then 0.3", "claim": "asian-call", "lower": None}, "no such asian-call"),
    ],
)
def test_bad_input_is_named(terms, words):
    with pytest.raises(sf.InputError, match=re.escape(words)):
        sf.evaluate(STOCK | {"model": "gbm", "claim": "call", "strike": 100, "lower": 90} | terms)


def test_a_term_structure_is_a_value_that_only_prices_take():
    model = sf.TermStructure({"1/2": GBM, "inf": cev(-1)}, {"1/4": 2})
    assert pickle.loads(pickle.dumps(model)) == model == eval(repr(model), vars(sf).copy())
    with pytest.raises(sf.InputError, match="prices and Greeks only"):
        sf.eigenvalues(model, 1)


def test_files_and_the_command_line(tmp_path):
    terms = {"r": "0.05", "sigma": "0.2 until 1/2 then 0.3", "spot": "100", "strike": "100", "maturity": "1"}
    terms |= {"lower": "80", "upper": "130", "dates": "1/4 1/2 1", "dividends": "2 at 1/4, 2 at 3/4"}
    case = {"model": "gbm", "claim": "call"} | terms
    value = sf.evaluate(case, digits=4).value
    options = [word for name, text in terms.items() for word in (f"--{name}", text)]
    assert (
        CliRunner()
        .invoke(cli.specfin, ["price", "gbm", "call", "--digits", "4", *options])
        .output.startswith(value)
    )
    (tmp_path / "a.csv").write_text(",".join(case) + "\n" + ",".join(f'"{text}"' for text in case.values()))
    sf.batch(tmp_path / "a.csv", tmp_path / "b.csv", digits=4)
    assert value in (tmp_path / "b.csv").read_text()
    (tmp_path / "a.toml").write_text('model = "gbm"\nclaim = "american-put"\ndates = [0.5, "1/4 1"]')
    with pytest.raises(sf.InputError, match="times of one case"):
        sf.batch(tmp_path / "a.toml", tmp_path / "c.csv")


def test_pieces_that_stop_at_different_ends_are_refused():
    """A payment at an end is taken from one piece, which would pay the other end's amount there."""
    left, right = (sf.Diffusion(0, vol, left=0, right=2) for vol in ("1 - x/2", "x"))
    with pytest.raises(sf.InputError, match="different ends"):
        sf.price(sf.TermStructure({"1/2": left, 1: right}), sf.Forward(0, 1), 1, 6)


def test_an_option_on_a_bond_needs_one_model_until_the_bond_pays():
    first, second = (sf.Vasicek(kappa=kappa, theta="0.05", sigma="0.01") for kappa in (1, 2))
    swaption = sf.PayerSwaption("0.05", maturity=1, tenor="1/2", periods=4)
    priced = sf.price(sf.TermStructure({3: first, "inf": second}), swaption, "0.05")
    assert priced.value == sf.price(first, swaption, "0.05").value
    for pieces in ({2: first}, {2: first, "inf": second}):
        with pytest.raises(sf.InputError, match=r"pieces end|no such"):
            sf.price(sf.TermStructure(pieces), swaption, "0.05")


def test_a_stock_that_has_defaulted_cannot_start_again():
    risky = sf.JumpToDefault(r=0, beta=-1, sigma="0.4", at=1, hazard="0.5", coupling=1)
    with pytest.raises(sf.InputError, match="absorbs in some pieces"):
        sf.TermStructure({1: risky, "inf": sf.SquaredBessel(dimension=3)})


@pytest.mark.parametrize(
    "terms",
    [
        {"lower": 0, "dates": 2},
        {"lower": -1, "dates": 2},
        {"upper": 120, "dates": [0]},
        {"upper": 120, "dates": [0, 1]},
    ],
)
def test_a_knock_in_that_cannot_pay_is_exactly_0(terms):
    assert sf.price(GBM, sf.Put(100, 1, knock="in", **terms), 100).ball.is_zero()


@pytest.mark.parametrize("terms", [{"lower": 0, "dates": 1}, {"lower": 50, "dates": 1}])
def test_a_knock_in_on_the_last_date_pays_for_default(terms):
    model = sf.JumpToDefault(r=0, beta=0, sigma="0.05", at=100, hazard=1, coupling=0)
    found = sf.price(model, sf.Put(100, 1, knock="in", **terms), 100, 5)
    assert found.value == "63.212"  # 100 (1 - 1/e)
