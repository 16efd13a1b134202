"""The report of `compare`: whole, inert, and replaced only if nobody has edited it."""

import os
from html.parser import HTMLParser
from pathlib import Path

import pytest

import specfin as sf
from specfin.cli import main
from tests.cases.test_compare import cases, compare

pytestmark = pytest.mark.usefixtures("in_a_folder")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes |= dict(attrs).keys()

    def handle_data(self, data):
        self.text += data


def test_the_report_is_whole_and_users_text_stays_text():
    title = "<b>pde</b> & <!-- é"
    cases(f"{title},<i>n,se", [10.5, 10, 0.001], [10.46, 20, 0.1], ["<u>x</u>", 40, 0.1])
    words = [
        "compare",
        "cases.csv",
        "--column",
        title,
        "--step",
        "<i>n",
        "--stderr",
        "se",
        "--report",
        "r.html",
    ]
    assert main([*words, "--tolerance", "1e-3", "-j", "1"]) == 1
    page = Page("r.html")
    assert (
        not {"b", "i", "u", "script", "link", "img"} & {*page.tags} and not {"src", "href"} & page.attributes
    )
    assert page.tags.count("svg") == 3 and page.tags.count("circle") == 6
    said = [title, "<u>x</u>", "Failed. Values past the tolerance: 1 of 2.", "0.001, or 4 standard errors"]
    said += [f"specfin {sf.__version__}", f"specfin compare cases.csv --column '{title}'", "4.73e-3"]
    assert [text for text in said if text not in page.text] == []


@pytest.mark.parametrize(
    ("price", "options", "verdict"),
    [(10.45, {"tolerance": 1}, "Passed."), (10.45, {}, "No verdict."), ("", {"tolerance": 1}, "Incomplete.")],
)
def test_only_a_whole_judged_run_has_passed(price, options, verdict):
    cases("a", [price])
    compare("a", report="r.html", **options)
    assert verdict in (text := Page("r.html").text) and "specfin.compare(source='cases.csv'" in text


def test_only_an_unedited_report_is_replaced():
    cases("a", [10.45])
    (report := Path("r.html")).touch()
    for _ in range(2):
        compare("a", report=report)
    report.write_text(edited := report.read_text().replace("</body>", "<p>Signed</p></body>"))
    with pytest.raises(sf.InputError, match="--force"):
        sf.compare("cases.csv", "a", "out.csv", report=report)
    assert report.read_text() == edited and sorted(os.listdir()) == ["cases.csv", "r.html"]
    compare("a", report=report, force=True)
    assert "Signed" not in report.read_text()


def test_the_example_finds_the_orders_of_quantlibs_engines():
    pytest.importorskip("QuantLib")
    from examples.grade_quantlib import grade

    summary = grade(Path())
    *grids, monte_carlo = summary.scores
    assert summary.ok and [score.order for score in grids] == pytest.approx([2] * 4, abs=0.1)
    assert abs(monte_carlo.mean_z) < 0.6 and 0.7 < monte_carlo.rms_z < 1.3
    assert "Passed." in Page("quantlib.html").text
