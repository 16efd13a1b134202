"""Correct digits, and what passes."""

import io

import pytest

import specfin as sf
from tests.cases.files import BLACK_SCHOLES, CALL, HEAD, read, write


def test_compare_counts_correct_digits_and_ranks_the_worst(cases, output):
    theirs = ["10.4505835", "10.45", "-3", BLACK_SCHOLES, "NaN", ""]
    write(cases, f"{HEAD},PDE", *(f"{CALL},{price}" for price in theirs))
    summary = sf.compare(cases, "pde", output, tolerance="1e-6", worst=2, digits=20)
    rows = read(output)
    assert [row["correct_digits"] for row in rows] == ["8", "4", "0", "19", "", ""]
    assert [row["passed"] for row in rows] == ["true", "false", "false", "true", "false", "false"]
    assert (rows[1]["absolute_error"], rows[1]["relative_error"]) == ("5.84e-4", "5.58e-5")
    assert [grade.place for grade in summary.worst] == ["line 4", "line 3"]
    assert (summary.past_tolerance, summary.failed) == (2, 2)
    assert summary.errors[0].startswith("line 6, column 8 (PDE)")


@pytest.mark.parametrize(
    ("upper", "theirs", "limits", "ok"),
    [
        ("", "10.45", {}, True),
        ("", "10.45", {"tolerance": "5.59e-5"}, True),
        ("", "10.45", {"tolerance": "5.58e-5"}, False),
        ("", "10.45", {"tolerance": "5.58e-5", "digits": 2}, False),
        ("", "10.45", {"tolerance": 0, "abs_tolerance": "0.001"}, True),
        ("", "10.45", {"abs_tolerance": "0.0005"}, False),
        ("99", "0.0", {"tolerance": 0}, True),
        ("99", "1e-17", {"tolerance": "1%"}, False),
        ("99", "1e-17", {"tolerance": "1%", "abs_tolerance": 1e-12}, True),
    ],
)
def test_compare_holds_prices_to_the_tolerance(cases, upper, theirs, limits, ok):
    assert (
        sf.compare(write(cases, f"{HEAD},upper,value", f"{CALL},{upper},{theirs}"), "value", **limits).ok
        == ok
    )


def test_compare_reads_decimal_commas_and_names_a_missing_column(cases):
    write(cases, f"{HEAD},mine".replace(",", ";"), f"{CALL},10.451".replace(",", ";").replace(".", ","))
    assert sf.compare(cases, "mine", io.StringIO()).worst[0].correct_digits == 4
    with pytest.raises(sf.InputError, match="did you mean 'mine'"):
        sf.compare(cases, "mien")
