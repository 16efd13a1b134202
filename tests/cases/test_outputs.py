"""What a run may replace, and what it must keep: files, columns and text."""

import csv
import hashlib
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import specfin as sf
from specfin.cases.executors import Inline
from specfin.cases.journal import _key
from specfin.cases.work import Request
from specfin.cli import main
from specfin.numbers.context import assume
from tests.cases.files import (
    BLACK_SCHOLES,
    CALL,
    HEAD,
    posix,
    read,
    write,
)

FIRST_RELEASE = Path(__file__).parents[1] / "data/runs_v1"  # written by it, and never edited
FIVE = "value,radius,certified,method,error"
FORMATS = ["csv", "tsv", "jsonl", "md", "tex"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("cases.csv", f"id,{HEAD}", f"a,{CALL}", "b,gbm,call,0.05,-1,100,100,1")


def text(name):
    return Path(name).read_text("utf-8")


def batch(source, output, **options):
    return sf.batch(source, output, **{"jobs": 1, "digits": 20} | options)


def assert_refused(name):
    before, files = Path(name).read_bytes(), sorted(os.listdir())
    with pytest.raises(sf.InputError, match="--force"):
        batch("cases.csv", name)
    assert (Path(name).read_bytes(), sorted(os.listdir())) == (before, files)


class Interrupted(Inline):
    def submit(self, fn, requests):
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("paper.tex", b"\\documentclass{article}\n"),
        ("table.tex", b"\\begin{tabular}{ll}\n\\hline\n\\end{tabular}\n"),
        ("pnl.csv", b"day,pnl\n1,2\n"),
        ("notes.md", b"no line break"),
        ("log.jsonl", b'{"a": 1}\n[1]\n'),
        ("binary.csv", b"\xff\x00\xfe"),
        ("template.csv", f"{HEAD},{FIVE}\n".encode()),
        ("mine.csv", f"{HEAD},{FIVE}\n{CALL},10.45,0.01,false,mc,0.003\n".encode()),
    ],
)
def test_a_users_file_is_replaced_only_by_force(name, content):
    Path(name).write_bytes(content)
    assert_refused(name)
    assert main(["batch", "cases.csv", "-o", name, "--force", "-j", "1", "--digits", "20"]) == 1
    assert BLACK_SCHOLES in text(name)


def test_neither_force_nor_an_old_journal_gives_up_too_much():
    with pytest.raises(sf.InputError, match="is the input"):
        batch("cases.csv", "cases.csv", force=True)
    with pytest.raises(KeyboardInterrupt):
        batch("cases.csv", "out.csv", executor=Interrupted())
    for content in ("my notes", "my notes\n"):
        Path("out.csv").write_text(content)
        assert_refused("out.csv")


@pytest.mark.parametrize("extension", FORMATS)
def test_an_output_is_replaced_until_it_is_extended(extension):
    name = f"out.{extension}"
    write(
        "odd.csv",
        f"{HEAD},my_note,pde",
        f'{CALL},"a | b & c, ""d""\n--- \\\\ {"x" * 140_000}",10',
        f"{CALL},,",
    )
    Path(name).touch()
    sf.compare("odd.csv", "pde", name, jobs=1)
    batch("odd.csv", name)
    batch("cases.csv", name)
    assert "my" not in text(name)
    ours = text(name)
    for changed in (ours + "checked by Ann\n", "My prices\n" + ours, ours.replace("true", "yes"), ours + "x"):
        Path(name).write_text(changed)
        assert_refused(name)


@given(st.lists(st.text("a1 \t\r\n,;|&\\\"'=-#_{}\0é\u2028"), min_size=2, max_size=2))
def test_an_output_is_known_whatever_its_text(tmp_path_factory, texts):
    folder, (title, note) = tmp_path_factory.mktemp("text"), texts
    case = dict(zip(HEAD.split(","), CALL.split(","), strict=True))
    source = write(folder / "a.jsonl", json.dumps({f"note{title}": note} | case), json.dumps(case), "[")
    for output in (folder / f"out.{extension}" for extension in FORMATS):
        assert batch(source, output) == batch(source, output)


@pytest.mark.parametrize("place", [1, 13])
def test_a_column_added_to_an_output_is_kept(place):
    batch("cases.csv", "out.csv")
    rows = list(csv.reader(io.StringIO(text("out.csv"))))
    with open("out.csv", "w", newline="") as file:
        csv.writer(file).writerows([*row[:place], "remark", *row[place:]] for row in rows)
    assert_refused("out.csv")


def test_a_column_dropped_from_the_input_is_no_edit_of_the_output():
    batch("cases.csv", "out.csv")
    os.utime("out.csv", (1e9, 1e9))
    assert batch(write("cases.csv", HEAD, CALL), "out.csv").ok


@pytest.mark.parametrize("name", [*(f"prices.{extension}" for extension in FORMATS), "grades.csv"])
def test_outputs_of_the_first_release_are_our_own(name):
    shutil.copy(FIRST_RELEASE / name, name)
    assert batch(FIRST_RELEASE / "cases.csv", name, digits=5).rows == 6
    assert BLACK_SCHOLES not in text(name)


def test_a_journal_of_the_first_release_resumes_only_what_is_still_read_alike():
    for name in ("stopped.csv", "stopped.csv.resume"):
        shutil.copy(FIRST_RELEASE / name, name)
    assert batch(FIRST_RELEASE / "cases.csv", "stopped.csv").resumed == 2
    call, _, date, formula, bad, last = read("stopped.csv")
    assert (call["value"], float(last["value"])) == (BLACK_SCHOLES, 7)
    assert not date["value"] and "maturity" in date["error"] and "sigma" in bad["error"]
    assert float(formula["value"]) == pytest.approx(1 / 1.05, rel=1e-15)


def test_a_stopped_run_leaves_a_finished_output_whole():
    batch("cases.csv", "out.csv")
    finished = text("out.csv")
    with pytest.raises(KeyboardInterrupt):
        batch("cases.csv", "out.csv", executor=Interrupted())
    assert (text("out.csv"), sorted(os.listdir())) == (finished, ["cases.csv", "out.csv", "out.csv.resume"])


@pytest.mark.parametrize("extension", FORMATS)
def test_a_first_run_that_was_stopped_at_once_runs_again(extension):
    with pytest.raises(KeyboardInterrupt):
        batch("cases.csv", f"out.{extension}", executor=Interrupted())
    assert batch("cases.csv", f"out.{extension}").rows == 2


def test_an_output_edited_during_the_run_is_kept():
    batch("cases.csv", "out.csv")
    with pytest.raises(sf.SpecfinError, match="changed during the run"):
        sf.compare("cases.csv", "id", "out.csv", jobs=1, each=lambda grade: write("out.csv", "mine"))
    assert text("out.csv") == "mine\n"


@posix
def test_a_replaced_output_keeps_its_link_and_its_mode():
    Path("real.csv").touch(0o600)
    Path("link.csv").symlink_to("real.csv")
    batch("cases.csv", "link.csv")
    assert BLACK_SCHOLES in text("real.csv") and os.stat("real.csv").st_mode & 0o777 == 0o600


@posix
@pytest.mark.parametrize(
    ("limit", "note"), [(9_000, ""), (200_000, "x" * 100_000)], ids=["journal", "output"]
)
def test_a_full_disk_loses_nothing_and_blames_no_journal(limit, note):
    resource = pytest.importorskip("resource")
    batch("cases.csv", "out.csv")
    finished, limits = text("out.csv"), resource.getrlimit(resource.RLIMIT_FSIZE)
    case = dict(zip(HEAD.split(","), CALL.split(","), strict=True)) | {"strike": "[1, 2, 3]", "note": note}
    write("grid.toml", *(f"{k} = {v if k == 'strike' else json.dumps(v)}" for k, v in case.items()))
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        with pytest.raises(sf.SpecfinError, match="cannot write .* run again to resume") as caught:
            batch("grid.toml", "out.csv")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "afresh" not in str(caught.value) and text("out.csv") == finished
    assert batch("grid.toml", "out.csv").resumed == (3 if note else 0)
    assert batch("cases.csv", "out.csv").rows == 2


@posix
def test_standard_input_may_share_a_terminal_with_the_output():
    screen, terminal = os.openpty()
    os.write(screen, f"{HEAD}\n{CALL}\n\x04\x04\x04".encode())
    command = [sys.executable, "-m", "specfin", "batch", "-"]
    done = subprocess.run(
        command,
        stdin=terminal,
        stdout=terminal,
        stderr=subprocess.PIPE,
        timeout=100,
        cwd=Path(__file__).parents[2],
    )
    assert done.returncode == 0, done.stderr
    assert b"10.45058357" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize("own", ["7,0.1,yes,PDE,0.003", "10.45,0.01,true,laplace,", ",,,,none"])
def test_a_users_five_columns_stay_whole(own):
    summary = batch(write("cases.csv", f"{HEAD},{FIVE}", f"{CALL},{own}"), "out.csv")
    (row,) = read("out.csv")
    assert [row[f"input_{name}"] for name in FIVE.split(",")] == own.split(",")
    assert row["value"] == BLACK_SCHOLES and "value (as input_value)" in summary.notes[0]


def test_earlier_results_give_way_unless_they_are_graded():
    batch(write("cases.csv", f"{HEAD},pde", f"{CALL},10.45", "gbm,call,0.05,-1,100,100,1,1"), "first.csv")
    write("first.csv", text("first.csv").replace("true", "TRUE") + f"{CALL},10.4")
    summary = sf.compare("first.csv", "pde", "second.csv", jobs=1)
    sf.compare("second.csv", "pde", "third.csv", jobs=1)
    assert text("second.csv") == text("third.csv") and "input_" not in text("third.csv")
    assert not any("radius" in note for note in summary.notes)
    sf.compare("first.csv", "value", "fourth.csv", jobs=1)
    row = read("fourth.csv")[0]
    assert [name for name in row if name.startswith("input_")] == ["input_value"]
    assert (row["input_value"], row["correct_digits"]) == (BLACK_SCHOLES, "19")


def test_text_loses_nothing_and_runs_nowhere():
    notes = ["'=x", "a;=1+1", "a\t=1", "x--y", "#2"]
    write("cases.csv", f"{HEAD},note", *(f'{CALL},"{note}"' for note in notes))
    for extension in FORMATS:
        batch("cases.csv", f"out.{extension}")
        assert "'=x" in text(f"out.{extension}")
    assert [row["note"] for row in read("out.csv")] == notes
    assert [json.loads(line)["note"] for line in text("out.jsonl").splitlines()] == notes
    assert all(f'"{note}"' in text(name) for note in notes[1:3] for name in ("out.csv", "out.tsv"))
    assert "x-{}-y" in text("out.tex")


def test_with_no_tolerance_nothing_has_passed_or_failed(capsys):
    write("cases.csv", f"{HEAD},pde", f"{CALL},999", f"{CALL},")
    summary = sf.compare("cases.csv", "pde", "out.csv", jobs=1)
    assert [row["passed"] for row in read("out.csv")] == ["", ""]
    assert (summary.worst[0].passed, summary.past_tolerance) == (None, 0)
    assert main(["compare", write("cases.csv", f"{HEAD},pde", f"{CALL},999"), "--column", "pde"]) == 0
    out, err = capsys.readouterr()
    assert "no tolerance" in err and "past the tolerance" not in out + err


def test_an_estimate_shows_its_reason_and_spares_its_neighbours(monkeypatch, capsys):
    problem = sf.Put.problem
    monkeypatch.setattr(sf.Put, "problem", lambda *terms: assume("a [guess]") or problem(*terms))
    write("cases.csv", f"{HEAD},pde", f"{CALL},1", f"{CALL.replace('call', 'put')},1")
    assert "estimated, first at line 3: a [guess]" in batch("cases.csv", "out.csv").notes
    assert [row["certified"] for row in read("out.csv")] == ["true", "false"]
    put = "price gbm put --r 0 --sigma 1 --spot 1 --strike 1 --maturity 1"
    for command in ("compare cases.csv --column pde -j 1", put, f"{put} --json"):
        assert main(command.split()) == 0 and "a [guess]" in capsys.readouterr().out


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize(("old", "new"), [("todo", "сверено"), ("105", "110")])
def test_an_output_with_an_edited_cell_is_kept(extension, old, new):
    write("cases.csv", f"{HEAD},note", f"{CALL},a\\b ~ 5%", "gbm,put,0.05,0.2,100,105,1,todo")
    name = f"out.{extension}"
    assert batch("cases.csv", name) == batch("cases.csv", name)
    Path(name).write_text(text(name).replace(old, new, 1), encoding="utf-8")
    assert_refused(name)


def test_an_output_of_another_input_or_reading_is_no_edit():
    write("a.csv", f"{HEAD},pde", f"{CALL},1")
    write("b.csv", f"{HEAD},pde", f"{CALL},2")
    write("c.csv", f"{HEAD},pde", "gbm,put,0.05,0.2,100,105,1,3")
    for source in ("a.csv", "b.csv", "c.csv", "a.csv"):
        assert sf.compare(source, "pde", "out.csv", jobs=1, digits=3).ok
    Path("d.csv").write_text(f"{HEAD},desk\n{CALL},Łódź\n", encoding="cp1250")
    batch("d.csv", "out.csv")
    batch("d.csv", "out.csv", encoding="cp1250")
    assert read("out.csv")[0]["desk"] == "Łódź"


def test_apostrophes_survive_pricing_an_output_again():
    notes = ["'=x", "=x", "''=x", "'=a,b", "=a,b", "'x"]
    batch(write("cases.csv", f"{HEAD},'=n,=m", *(f'{CALL},"{note}",' for note in notes)), "out.csv")
    batch("out.csv", "again.csv")
    batch("again.csv", "out.jsonl")
    rows = [json.loads(line) for line in text("out.jsonl").splitlines()]
    assert [(row["'=n"], row["=m"]) for row in rows] == [(note, "") for note in notes]


def test_five_columns_of_ones_own_do_not_cost_an_apostrophe():
    batch(write("cases.csv", f"{HEAD},note,{FIVE}", f"{CALL},'=x,7,0.1,true,PDE,0.003"), "out.jsonl")
    assert json.loads(text("out.jsonl"))["note"] == "'=x"


def test_a_journal_of_the_first_release_gives_no_price_for_a_formula():
    for case, is_kept in ({"claim": "call"}, True), ({"claim": "european", "payoff": "x > log(2)"}, False):
        stored = hashlib.sha256(json.dumps(["0.1.0", "auto", sorted(case.items())]).encode()).digest()
        assert (_key(Request(case, "auto", None, "0.2.0")) == stored) is is_kept
