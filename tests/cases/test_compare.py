"""Greeks in files, standard errors, orders of convergence and several columns."""

import csv
import io
import math
import os
from pathlib import Path
from statistics import NormalDist

import pandas as pd
import pytest

import specfin as sf
from specfin.cases import work
from specfin.cases.executors import Inline
from specfin.cli import main
from tests.cases.files import (
    CALL,
    HEAD,
    write,
)

N, D1, D2, BOND = NormalDist(), 0.35, 0.15, 100 * math.exp(-0.05)
PRICE = 100 * N.cdf(D1) - BOND * N.cdf(D2)
GREEKS = {
    "delta": N.cdf(D1),
    "gamma": N.pdf(D1) / 20,
    "theta": -10 * N.pdf(D1) - 0.05 * BOND * N.cdf(D2),
    "vega": 100 * N.pdf(D1),
    "rho": BOND * N.cdf(D2),
    "d_q": -100 * N.cdf(D1),
}


pytestmark = pytest.mark.usefixtures("in_a_folder")


def cases(titles, *rows):
    """The call on each row, with these further cells."""
    lines = [f"{HEAD},{titles}", *(",".join([CALL, *map(str, row)]) for row in rows)]
    write("cases.csv", *lines)


def compare(column, **options):
    summary = sf.compare("cases.csv", column, text := io.StringIO(), jobs=1, **options)
    return summary, list(csv.DictReader(io.StringIO(text.getvalue())))


def test_batch_the_command_and_a_frame_give_the_greeks_of_black_scholes(capsys):
    cases("id", ["a"])
    assert sf.batch("cases.csv", "out.csv", greeks=list(GREEKS), jobs=1).ok
    frame = sf.price_table(pd.read_csv("cases.csv"), greeks=",".join(GREEKS), jobs=1)
    flags = "--r 0.05 --sigma 0.2 --spot 100 --strike 100 --maturity 1 --greeks --greek vega,rho --greek d_q"
    assert main(["price", "gbm", "call", *flags.split()]) == 0
    printed = dict(line.split() for line in capsys.readouterr().out.splitlines()[:-1])
    for name, value in GREEKS.items():
        found = pd.read_csv("out.csv")[f"greek_{name}"][0], frame[f"greek_{name}"][0], printed[name]
        assert list(map(float, found)) == pytest.approx([value] * 3, rel=1e-13)
        assert float(frame[f"greek_{name}_radius"][0]) < 1e-27


def test_rows_on_one_model_share_their_greeks_and_a_bad_row_keeps_its_error(monkeypatch):
    sizes, values = [], work.greek_values
    monkeypatch.setattr(work, "greek_values", lambda *given: sizes.append(len(given[1])) or values(*given))
    rows = {"model": "gbm", "claim": "put", "r": 0.05, "sigma": 0.2, "maturity": 1, "digits": 12}
    frame = pd.DataFrame(rows | {"spot": [90, 100, 110], "strike": [95, 100, 100]})
    found = sf.price_table(frame, greeks="gamma,vega", jobs=1)
    assert sizes == [3, 3]
    for row in found.itertuples():
        terms = sf.GBM(r=0.05, sigma=0.2), sf.Put(row.strike, 1), row.spot
        assert float(row.value) == pytest.approx(float(sf.price(*terms)), rel=1e-11)
        assert float(row.greek_gamma) == pytest.approx(float(sf.greeks(*terms).gamma), rel=1e-11)
        assert float(row.greek_vega) == pytest.approx(float(sf.sensitivity(*terms, "sigma")), rel=1e-11)
    mixed = sf.price_table(frame.assign(spot=[90, -1, 110]), greeks="gamma,vega", jobs=1)
    assert list(mixed.certified) == [True, False, True] and mixed.greek_vega[2] == found.greek_vega[2]


def test_the_terms_delta_and_theta_are_not_the_greeks():
    Path("cases.csv").write_text(
        "model,claim,kappa,theta,sigma,spot,maturity\nvasicek,bond,0.5,0.04,0.01,0.03,2\n"
    )
    sf.batch("cases.csv", "out.csv", greeks="delta,theta,d_theta", jobs=1)
    assert sf.batch("out.csv", "again.csv", greeks="delta,theta,d_theta", jobs=1).ok
    assert Path("again.csv").read_text() == Path("out.csv").read_text()
    row, duration = pd.read_csv("out.csv").iloc[0], 2 * (1 - math.exp(-1))
    assert (row.theta, row.greek_delta) == (0.04, pytest.approx(-duration * row.value))
    assert row.greek_d_theta == pytest.approx((duration - 2) * row.value)
    assert "give it another title" in compare("theta")[0].errors[0]


def test_a_greek_that_fails_leaves_the_price_and_the_others():
    Path("cases.csv").write_text(
        "model,claim,kappa,theta,sigma,spot,maturity,pde\nvasicek,bond,0.5,0.04,0.01,0.03,2,0.93\n"
        "vasicek,survival,0.5,0.04,0.01,0.03,2,1\n"
    )
    summary, (bond, law) = compare("pde", greeks="rho,delta", tolerance="1%")
    assert summary.failed == 2 and bond["passed"] == law["passed"] == "true"
    assert bond["greek_delta"] and not bond["greek_rho"] and "no rho" in bond["error"]
    assert "has no Greeks" in law["error"]


def test_greeks_are_graded_and_another_convention_is_named():
    day = GREEKS["theta"] / 365
    cases("Delta,fd_gamma,theta", [GREEKS["delta"], GREEKS["gamma"], day])
    summary, (row,) = compare(["delta", "fd_gamma=gamma", "theta"], tolerance="1e-12")
    assert [row[f"{title}_passed"] for title in ("Delta", "fd_gamma", "theta")] == ["true", "true", "false"]
    assert [note for note in summary.notes if "theta looks quoted per day" in note]
    assert "'fd_gamma=gamma'" in " ".join(compare("fd_gamma", keep=["delta", "theta"])[0].notes)


def test_a_rough_reference_passes_nothing_that_it_cannot_judge(monkeypatch):
    monkeypatch.setattr(work, "_prices", lambda requests: [work.Outcome("10.45", "6e-4", True, digits=4)])
    cases("pde", [10.4501], [10.46])
    _, (near, far) = compare("pde", tolerance="1e-6")
    assert "too rough" in near["error"] and (near["passed"], far["passed"], far["error"]) == (
        "false",
        "false",
        "",
    )
    assert compare("pde", tolerance="1e-4")[1][0]["passed"] == "true"


def test_a_monte_carlo_price_passes_within_four_standard_errors():
    cases("mc,se", *([PRICE + z / 1000, 0.001] for z in (3.99, -3.99, 4.01, -4.01)))
    summary, rows = compare("mc", stderr="se", digits=2)
    assert [row["z_score"] for row in rows] == ["3.99", "-3.99", "4.01", "-4.01"]
    assert [row["passed"] for row in rows] == ["true", "true", "false", "false"]
    assert (summary.scores[0].mean_z, summary.scores[0].rms_z) == pytest.approx((0, 4), abs=0.01)
    assert [compare("mc", stderr="se", within=n)[0].past_tolerance for n in (3, "4.1")] == [4, 0]


def test_a_standard_error_that_is_no_size_is_the_error_of_its_row():
    cases("mc,se", *([10.45, se] for se in ("", "-0.1", "nan", "inf", "1%", '"1,250"', "0", "0.1")))
    summary, rows = compare("mc", stderr="se")
    assert all("column 9 (se)" in row["error"] for row in rows[:6]) and summary.failed == 6
    assert [(row["z_score"], row["passed"]) for row in rows[6:]] == [("'-inf", "false"), ("-0.01", "true")]


def test_standard_errors_excuse_only_their_own_engine():
    cases("pde,mc,se,mc_se", [10.5, 10.5, 0.1, 0.1])
    for stderr in ("se=mc", "mc_se"):
        summary, _ = compare(["pde", "mc"], stderr=stderr, tolerance="1e-4")
        assert [score.past_tolerance for score in summary.scores] == [1, 0]
    with pytest.raises(sf.InputError, match="say whose"):
        compare(["pde", "mc"], stderr="se")


@pytest.mark.parametrize(
    ("title", "steps"), [("h", [0.1, 0.05, 0.025]), ("N", [10, 20, 40]), ("dS", [4, 2, 1])]
)
def test_the_order_is_found_from_sizes_or_counts(title, steps):
    cases(f"{title},a,b", *([step, PRICE + 0.1 / 4**n, PRICE - 1e-4 * 2**n] for n, step in enumerate(steps)))
    summary, rows = compare(["a", "b"], step=title)
    assert [score.order for score in summary.scores] == pytest.approx([2, -1])
    assert [row["a_order"] for row in rows] == ["", "2.00", "2.00"]


def test_each_case_is_a_series_however_it_is_spelt_and_rounding_is_no_order():
    put = PRICE - 100 + BOND
    rows = [f"{CALL},10,{PRICE + 0.01:.6f}", f"{CALL.replace('call', 'put')},10,{put + 0.01:.6f}"]
    rows += [f"{CALL.replace('0.05', '5%')},100,{PRICE + 1e-4:.6f}", f"{CALL},1000,10.450584"]
    rows += [f"{CALL.replace('call', 'put')},100,{put + 1e-3:.6f}", f"{CALL},0,10"]
    Path("cases.csv").write_text("\n".join([f"{HEAD},n,pde", *rows]))
    summary, _ = compare("pde", step="n")
    assert summary.scores[0].orders == pytest.approx({"line 2": 2, "line 3": 1}, abs=0.01)
    assert "must be positive" in summary.errors[0] and "within rounding" in " ".join(summary.notes)


def test_each_reference_is_priced_once(monkeypatch):
    parsed = []
    monkeypatch.setattr(work, "parse", lambda case, parse=work.parse: parsed.append(case) or parse(case))
    cases("a,b", *[[10.45, "x"]] * 5)
    summary, rows = compare(["a", "b"])
    assert len(parsed) == 1 and [(s.graded, s.failed) for s in summary.scores] == [(5, 0), (0, 5)]
    assert rows[4]["a_correct_digits"] == "4" and "column 9 (b)" in rows[4]["error"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"step": "maturity"}, "maturity is a term"),
        ({"stderr": "a"}, "is graded"),
        ({"stderr": "sd"}, "unknown column"),
        ({"stderr": 3}, "stderr must be"),
        ({"within": 3}, "needs --stderr"),
        ({"stderr": "se", "within": -1}, "within must not"),
        ({"greeks": "vgea"}, "did you mean 'vega'"),
        ({"greeks": "beta"}, "did you mean 'd_beta'"),
        ({"report": "cases.csv"}, r"ends in \.html"),
        ({"report": "no/r.html"}, "no folder"),
    ],
)
def test_bad_options_are_refused_and_leave_no_file(options, words):
    cases("a,se", [10, 1])
    with pytest.raises(sf.InputError, match=words):
        sf.compare("cases.csv", "a", "out.csv", **options)
    assert os.listdir() == ["cases.csv"]


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "md", "tex", "xlsx"])
def test_an_output_with_greeks_and_several_grades_is_known_again(suffix):
    cases("my a,fd,se,n", [10.45, 0.6, 0.1, 5])
    wide = {
        "column": ["my a", "fd=delta"],
        "stderr": "se=fd",
        "step": "n",
        "output": f"out.{suffix}",
        "jobs": 1,
    }
    assert sf.compare("cases.csv", **wide).ok and sf.compare("cases.csv", **wide).ok
    assert sf.batch("cases.csv", f"out.{suffix}", jobs=1).ok


def test_an_output_with_a_column_put_among_the_results_is_kept():
    cases("a", [10.45])
    sf.batch("cases.csv", "out.csv", greeks=True, jobs=1)
    frame = pd.read_csv("out.csv", dtype=str)
    frame.insert(len(frame.columns) - 1, "greek_note", "checked")
    frame.to_csv("out.csv", index=False)
    with pytest.raises(sf.InputError, match="--force"):
        sf.batch("cases.csv", "out.csv", greeks=True)


def test_a_stopped_run_resumes_with_its_greeks_and_leaves_no_half_report():
    def stop(grade):
        raise KeyboardInterrupt

    cases("pde,d", [10.45, GREEKS["delta"]])
    options = {"report": "r.html", "executor": Inline(), "tolerance": "1e-3"}
    for column in ("pde", "d=delta"):
        with pytest.raises(KeyboardInterrupt):
            sf.compare("cases.csv", column, each=stop, **options)
        assert sorted(os.listdir()) == ["cases.csv", "r.html.resume"]
    summary = sf.compare("cases.csv", "d=delta", **options)
    assert summary.ok and summary.resumed == 1 and sorted(os.listdir()) == ["cases.csv", "r.html"]
