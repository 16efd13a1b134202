"""Reading case files as people save them, and writing tables in which text stays text."""

import csv
import datetime
import io
import json
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import specfin as sf
from specfin.cases.table import open_table

VERSION_1 = Path(__file__).parents[1] / "data/cases_v1"
# From reference_prices.csv, to 20 digits but for the row that asks for 25.
PRICES = [
    "3.0153885455010440810",
    "2.995888281373172640068117",
    "0.029345525204836418727",
    "2.6300618456948223397",
]

CLEAN = """\
id,model,claim,r,sigma,spot,strike,maturity,upper,desk
1,gbm,call,0.05,0.25,100.5,100,1/12,1200,Zürich
2,gbm,put,-0.01,1.125,100.5,100,0.5,,Köln
"""
HEAD = "model,claim,r,sigma,spot,strike,maturity"
CALL = "gbm,call,0.05,0.2,100,100,1"


@pytest.fixture
def save(tmp_path):
    def save(content, name="cases.csv"):
        path = tmp_path / name
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def written(path, format="jsonl", **options):
    sf.batch(path, output := io.StringIO(), format=format, jobs=1, digits=20, **options)
    return output.getvalue()


def priced(path, **options):
    return [json.loads(line) for line in written(path, **options).splitlines()]


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row.split(",") if isinstance(row, str) else row)
    return book


@pytest.mark.parametrize("name", ["cases.csv", "cases.tsv", "cases.jsonl", "cases.xlsx"])
def test_version_1_files_open(name):
    rows = priced(VERSION_1 / name)
    assert [row["value"] for row in rows] == PRICES
    assert [row["desk"] for row in rows] == ["Zürich", "São Paulo, 2nd floor", "Köln", "London"]
    assert all(row["certified"] is True and row["error"] is None for row in rows)


def test_a_version_1_grid_opens_and_crosses_the_last_list_fastest():
    rows = priced(VERSION_1 / "grid.toml")
    grid = [(None, "1/12"), ("-4", "2"), ("-4", "0.25"), ("-0.5", "2"), ("-0.5", "0.25")]
    assert [(row.get("beta"), row["maturity"]) for row in rows] == grid
    assert [rows[n]["value"] for n in (0, 1, 4)] == [PRICES[0], PRICES[2], PRICES[3]]


@pytest.mark.parametrize("name", ["cases.csv", "cases.jsonl", "grid.toml"])
def test_a_later_version_is_refused(save, name):
    with pytest.raises(sf.InputError, match="version 2 .* upgrade"):
        priced(save((VERSION_1 / name).read_bytes().replace(b" 1", b" 2", 1), name))


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "typographic forms": CLEAN.replace("-", "\N{MINUS SIGN}")
    .replace("0.25", "０．２５")
    .replace("put", "ｐｕｔ"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "semicolons and points": "sep=;\n" + CLEAN.replace(",", ";"),
    "grouped digits": CLEAN.replace("1200", "1\N{NO-BREAK SPACE}200"),
    "spaces": CLEAN.replace(",", " , "),
    "capitals": CLEAN.replace("model,claim,r", "Model,CLAIM,R").replace("gbm", "GBM"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "title": 'Model, "barriers\nmodel,gbm\n\n' + CLEAN,
    "comment": CLEAN.replace("\n2,", "\n# puts, from here on\n2,"),
    "spare delimiters": CLEAN.replace("\n", ",,\n"),
    "header again": CLEAN.replace("\n2,", "\n\ufeff" + CLEAN.splitlines()[0] + "\n2,"),
}
SAVED["quoted decimal commas"] = "\n".join(
    ",".join(f'"{cell}"' for cell in line.split(";")) for line in SAVED["decimal commas"].splitlines()
)


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them_give_the_same_output(save, form):
    expected = written(save(CLEAN), "csv")
    assert expected.count(",true,") == 2
    assert written(save(SAVED[form]), "csv") == expected


def test_a_guessed_code_page_is_reported_and_can_be_stated(save):
    path = save(f"{HEAD},desk\n{CALL},Москва".encode("cp1251"))
    assert "--encoding" in sf.batch(path, io.StringIO()).notes[0]
    assert priced(path, encoding="cp1251")[0]["desk"] == "Москва"


@pytest.mark.parametrize(
    ("r", "spot", "decimal", "read"),
    [
        ("0,05", "1,250", None, "1.250"),
        ("0.05", "1.250", None, "1.250"),
        ("0,05", "1.250,5", None, "1250.5"),
        ("0.05", "1,250.5", None, "1250.5"),
        ("0.05", "1,250", "point", "1250"),
        ("0,05", "1.250", "comma", "1250"),
        ("1,000.5", "1,250", None, "1250"),
        ("1.000,5", "1.250", None, "1250"),
        ("0.05", "1,250", None, None),
        ("0,05", "1.250", None, None),
        ("0", "1,250", None, None),
    ],
)
def test_a_number_that_reads_two_ways_is_never_guessed(save, r, spot, decimal, read):
    (row,) = priced(save(f"{HEAD.replace(',', ';')}\ngbm;call;{r};1;{spot};1;1"), decimal=decimal)
    if read:
        assert (row["spot"], row["error"]) == (read, None)
    else:
        assert row["value"] is None
        assert row["error"].startswith("line 2, column 5 (spot)") and "--decimal" in row["error"]


@pytest.mark.parametrize(
    "column", ["uper", "Upper Barrier", "upperBarrier", "barrier", "lowre", "qq", "q (%)", "yield"]
)
def test_a_misspelt_term_is_not_passed_over(save, column):
    path = save(f"{HEAD},{column}\n{CALL},120\n{CALL},")
    bad, empty = priced(path)
    assert (
        bad["value"] is None
        and f"line 2, column 8 ({column})" in bad["error"]
        and "did you mean" in bad["error"]
    )
    assert priced(path, keep=[column])[0]["value"] == empty["value"] == "10.450583572185566782"


def test_one_misspelt_key_among_good_lines_is_caught(save):
    case = dict(zip(HEAD.split(","), CALL.split(","), strict=True))
    good, bad = priced(
        save(f"{json.dumps(case | {'upper': 120})}\n{json.dumps(case | {'uper': 120})}", "a.jsonl")
    )
    assert good["error"] is None and "line 2, column uper" in bad["error"]


def test_ordinary_columns_are_the_users_own_and_are_listed(save):
    own = [
        "id",
        "date",
        "notes",
        "trade",
        "book",
        "price",
        "expected",
        "created at",
        "run time",
        "name",
        "type",
    ]
    path = save(f"{HEAD},{','.join(own)}\n{CALL}{',x' * len(own)}")
    summary = sf.batch(path, io.StringIO())
    assert summary.ok and summary.notes[0].endswith(", ".join(own))


def test_formulas_survive_decimal_commas_and_a_round_trip(save):
    head = "model;claim;drift;vol;rate;spot;strike;maturity;lower;upper"
    output = written(save(f"{head}\ncustom;call;-x/-10;x/4;0,1;100;100;1/12;90;120"), "csv")
    assert ",'-x/-10," in output and priced(save(output))[0]["value"] == PRICES[0]


def test_keep_frees_the_name_of_a_term(save):
    path = save(f"{HEAD},beta\n{CALL},1.1")
    assert "not a term of gbm call" in priced(path)[0]["error"]
    assert priced(path, keep="beta")[0]["error"] is None


def test_shifted_cells_and_open_quotes_are_row_errors(save):
    rows = priced(
        save(f'{HEAD},upper,note\n{CALL},,\ngbm,call,0,05,0.2,100,100,1,,\n{CALL},,"open\n{CALL},,\n')
    )
    assert rows[0]["error"] is None
    assert "line 3: 10 cells under a header of 9" in rows[1]["error"]
    assert "line 4: the quote in column 9 is left open" in rows[2]["error"]


def test_json_lines_keep_digits_and_the_users_types(save):
    case = '{"model": "gbm", "claim": "bond", "r": 0.10000000000000000000001, "sigma": 1'
    case += ', "spot": 1, "maturity": 1'
    own = ', "id": 7, "tags": {"a": [1.10, true, null]}'
    lines = written(save(f'{case}{own}}}\n{{"model": }}\n[1]\n{case}, "r": 2}}', "a.jsonl")).splitlines()
    assert '"r": "0.10000000000000000000001"' in lines[0] and own in lines[0]
    errors = [json.loads(line)["error"] for line in lines]
    assert errors == [
        None,
        "line 2: not JSON at column 11: Expecting value",
        "line 3: a case must be a JSON object",
        "line 4: r is given twice",
    ]


def test_a_json_array_is_read_too(save):
    case = dict(zip(HEAD.split(","), CALL.split(","), strict=True))
    assert len(priced(save(json.dumps([case, case], indent=2), "a.json"))) == 2


def test_workbook_cells_that_would_be_misread(save):
    row = CALL.split(",")
    book = workbook(
        ["Title"], f"{HEAD},upper", [*row, 120], row, [*row, "=H3"], [*row[:-1], datetime.date(2026, 1, 12)]
    )
    book.active.merge_cells("H3:H4")
    first, merged, formula, date = priced(save(book, "a.xlsx"))
    assert merged == first and first["error"] is None
    assert "row 5, column 8 (upper): the cell is a formula with no saved value" in formula["error"]
    assert "row 6, column 7 (maturity): the cell is a date" in date["error"]


def test_the_sheet_is_found_or_asked_for(save):
    book = workbook(HEAD, CALL)
    book.create_sheet("notes", 0).append(["read me"])
    assert len(priced(save(book, "a.xlsx"))) == 1
    book.copy_worksheet(book["Sheet"]).append(CALL.split(","))
    with pytest.raises(sf.InputError, match="--sheet"):
        priced(save(book, "a.xlsx"))
    assert len(priced(save(book, "a.xlsx"), sheet="Sheet Copy")) == 2


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", "", "empty"),
        ("a.csv", HEAD, "no cases"),
        ("a.csv", CALL, "no header"),
        ("a.csv", f"{HEAD},Sigma\n{CALL},1", "line 1, column 8: sigma is given twice"),
        ("a.csv", f"{HEAD}\n{CALL}\n{HEAD},upper\n{CALL},120", "line 3: a second header"),
        ("a.csv", CLEAN.encode("utf-16")[:-1], "not utf-16"),
        ("a.xlsx", b"PK\x03\x04 cut short", "not a readable xlsx"),
        ("a.xls", b"\xd0\xcf\x11\xe0", "save it as"),
        ("a.toml", "maturity = 1/12", "line 1, column 13.*need quotes"),
        ("a.toml", "strike = []", "empty list"),
        ("a.toml", "".join(f"{term} = {list(range(40))}\n" for term in "abcd"), "2,560,000 cases"),
        ("a.toml", "a." * 20_000 + "a = 1", "nested too deeply"),
        ("a.toml", "a = 0x" + "f" * 9000, "limit"),
        ("a.json", "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:12],
)
def test_an_unreadable_file_says_why(save, name, content, words):
    with pytest.raises(sf.InputError, match=words):
        priced(save(content, name))


@given(st.sampled_from(sorted(VERSION_1.iterdir())), st.integers(0), st.integers(0, 9), st.binary(max_size=9))
def test_a_damaged_file_raises_nothing_but_input_error(tmp_path_factory, sample, start, cut, patch):
    content = sample.read_bytes()
    start %= len(content)
    path = tmp_path_factory.mktemp("damaged") / sample.name
    path.write_bytes(content[:start] + patch + content[start + cut :])
    try:
        with open_table(path) as table:
            assert len(list(table)) == table.length
    except sf.InputError as error:
        assert sample.name in str(error)


def test_csv_output_holds_no_live_formula_and_reads_back(save):
    notes = ["=1+1", "@SUM(A1)", "-2+3", "+cmd|x", "\t=A1", "-4", "-1/2", "a-b"]
    path = save(f"{HEAD},=note\n" + "".join(f'{CALL},"{note}"\n' for note in notes))
    output = written(path, "csv")
    column = [row[7] for row in csv.reader(io.StringIO(output))]
    assert column == ["'=note", "'=1+1", "'@SUM(A1)", "'-2+3", "'+cmd|x", "'=A1", "-4", "-1/2", "a-b"]
    assert written(save(output), "csv") == output


def test_markdown_and_latex_hold_no_markup(save):
    path = save(f'my_note,{HEAD}\n"[x] \\input{{a}} 5% | <b> & $\n_c_",{CALL}')
    markdown, latex = written(path, "markdown").splitlines(), written(path, "latex").splitlines()
    assert markdown[0].startswith("| my_note | model |") and markdown[1].count("---") == 13
    assert markdown[2].startswith(r"| \[x\] \\input{a} 5% \| \<b\> \& \$ \_c\_ | gbm |")
    assert latex[0] == r"\begin{tabular}{lllllllllllll}" and latex[-1] == r"\end{tabular}"
    assert latex[2].startswith(r"my\_note & model")
    assert latex[4].startswith(
        r"{[}x] \textbackslash{}input\{a\} 5\% \textbar{} \textless{}b\textgreater{} \& \$ \_c\_ & gbm"
    )


@pytest.mark.parametrize(
    ("dates", "cases"),
    [("[0.5, 1]", ["0.5 1"]), ('["1/4", "6M", 1]', ["1/4 6M 1"]), ("[2, 4]", ["2", "4"])],
)
def test_a_grid_crosses_counts_of_dates_and_not_their_times(dates, cases, tmp_path):
    terms = 'model = "gbm"\nclaim = "american-put"\nr = 0.05\nsigma = 0.2\nspot = 1\nstrike = 1\nmaturity = 1'
    (tmp_path / "a.toml").write_text(f"{terms}\ndates = {dates}")
    assert sf.batch(tmp_path / "a.toml", tmp_path / "a.jsonl", digits=3, jobs=1).ok
    assert [json.loads(line)["dates"] for line in (tmp_path / "a.jsonl").read_text().splitlines()] == cases
