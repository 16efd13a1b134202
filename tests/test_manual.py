"""The manual's links, lists and shell examples. pytest runs its Python examples as doctests."""

import re
import shlex
from pathlib import Path

import pytest

import specfin as sf
from specfin import strategies
from specfin.claims.base import CLAIMS
from specfin.cli import main
from specfin.models import MODELS

ROOT = Path(__file__).parent.parent
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
FOLDERS = ("specfin", "tests", "verification", "paper_tables", "benchmarks", "examples")
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def read(page):
    return page.read_text(encoding="utf-8")


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, *languages):
    return [body for language, body in FENCED.findall(read(page)) if language in languages]


def links(page):
    """The file and the heading that each relative link points to."""
    prose = FENCED.sub("", read(page))
    for path, heading in re.findall(r"\]\(([\w./-]*)(?:#([^)\s]+))?\)", prose):
        if heading or re.search(r"/|\.[a-z]|LICENSE", path):  # not mathematics, as in E[f](x)
            yield (page.parent / path).resolve() if path else page, heading


def headings(page):
    titles = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=name)
def test_links_lead_somewhere(page):
    dead = [(to, part) for to, part in links(page) if not to.exists() or (part and part not in headings(to))]
    assert not dead


def test_files_that_pages_and_comments_name_exist():
    sources = [path for folder in FOLDERS for path in sorted((ROOT / folder).rglob("*.py"))]
    files = [f"/{name(path)}" for path in (*sources, *PAGES)]
    named = [(page, file) for page in PAGES for file in re.findall(r"`([\w/]+\.py)`", read(page))]
    named += [(path, page) for path in sources for page in re.findall(r"docs/[\w/-]+\.md", read(path))]
    assert not [(name(at), file) for at, file in named if not any(f.endswith(f"/{file}") for f in files)]


def test_every_page_is_in_an_index():
    for page in PAGES[1:] + NOTEBOOKS:
        own = page.with_name("README.md")
        index = own if own.exists() and own != page else README
        assert page.resolve() in dict(links(index)), f"{name(index)} lacks {name(page)}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_no_python_example_escapes_doctest(page):
    assert not blocks(page, "python", "py")
    assert all(block.startswith(">>> ") for block in blocks(page, "pycon"))


def test_the_tables_have_each_public_name_once():
    page = read(DOCS / "api.md")
    rows = re.findall(r"^\| (?:name|class) \|.*\n((?:\|.*\n)+)", page + read(DOCS / "models/README.md"), re.M)
    first_cells = " ".join(re.findall(r"^\| [^|]*", "".join(rows), re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)", first_cells)) == sorted(sf.__all__)
    for module in (sf.special, sf.plot, strategies):
        assert set(module.__all__) <= set(re.findall(r"`(\w+)[`(]", page))


def test_the_vocabulary_has_every_model_and_claim():
    assert {*MODELS, *CLAIMS} <= set(re.findall(r"`([\w-]+)`", read(DOCS / "models/README.md")))


def commands():
    for page in PAGES:
        for block in blocks(page, "sh", "console"):
            for line in re.findall(r"^(?:\$ )?specfin (.*)", block.replace("\\\n", ""), re.MULTILINE):
                words = shlex.split(line, comments=True)
                marks = [pytest.mark.slow] * (words[0] == "verify" and "--only" not in words)
                yield pytest.param(page, words, id=f"{name(page)}: {' '.join(words[:3])}", marks=marks)


@pytest.mark.parametrize(("page", "words"), list(commands()))
def test_shell_examples_succeed(page, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("cases.csv").write_text((blocks(page, "csv") or blocks(README, "csv"))[0], encoding="utf-8")
    assert main(words) == 0
    assert capsys.readouterr().out or Path(words[words.index("-o") + 1]).stat().st_size
