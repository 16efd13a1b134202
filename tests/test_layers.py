"""The manual lists the layers that import-linter enforces, and the engine names no model."""

import ast
import re
import tomllib
from collections import Counter
from pathlib import Path

import pytest

from specfin.models import MODELS, Model

ROOT = Path(__file__).parent.parent
CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]["contracts"]
LAYERS = CONTRACTS[0]["layers"]
ENGINE = [layer for layer in LAYERS[LAYERS.index("formulas") :] if layer != "models"]


def test_the_manual_lists_the_layers_in_order():
    table = (ROOT / "docs/architecture.md").read_text("utf-8").partition("| in `specfin/` |")[2]
    assert re.findall(r"^\| `(\w+)/`", table.partition("\n\n")[0], re.MULTILINE) == LAYERS


def test_the_engine_names_no_model():
    classes = [model.__name__ for model in MODELS.values()]
    words = [*(name for name in MODELS if name != "custom"), "merton", "cox", "lognormal", "scholes"]
    names = re.compile(rf"\b({'|'.join(classes)})\b|(?i:(?<![a-z])({'|'.join(words)})(?![a-z]))")
    files = [path for layer in ENGINE for path in (ROOT / "specfin" / layer).rglob("*.py")]
    lines = [(path.name, line) for path in files for line in path.read_text("utf-8").splitlines()]
    lines = [(name, line) for name, line in lines if ">>>" not in line and "sp.jacobi" not in line]
    assert lines and not [(name, line) for name, line in lines if names.search(line)]


CLASSES = {kind.__name__ for kind in Model.__subclasses__() if kind.__module__.startswith("specfin")}


def identity_tests(source):
    """Each (how, which) by which some code asks which model it has, by its class or by its flat name."""
    if {*CLASSES, *MODELS}.isdisjoint(re.findall(r"\w+", source) + re.findall(r"[\w-]+", source)):
        return
    for node in ast.walk(ast.parse(source)):
        how = getattr(getattr(node, "func", None), "id", type(node).__name__)
        if how in ("isinstance", "issubclass", "is_stated_by", "Compare", "MatchValue", "MatchClass", "Dict"):
            for part in (leaf for key in getattr(node, "keys", [node]) if key for leaf in ast.walk(key)):
                word = (
                    getattr(part, "id", None) or getattr(part, "attr", None) or getattr(part, "value", None)
                )
                if isinstance(word, str) and word in {*CLASSES, *MODELS}:
                    yield how, word


@pytest.mark.parametrize(
    "source",
    [
        "isinstance(m, sf.CIR | GBM)",
        "type(m) is Wong",
        "m.name in ('cev', 'gbm')",
        "type(m).__name__ == 'CEV'",
        "match m.name:\n case 'mmm': pass",
        "match m:\n case CIR(): pass",
        "{'besq': 1}[m.name]",
    ],
)
def test_a_test_of_which_model_it_is_is_seen(source):
    assert list(identity_tests(source))


def test_nothing_outside_the_models_asks_which_model_it_has():
    paths = {path.relative_to(ROOT / "specfin").as_posix(): path for path in (ROOT / "specfin").rglob("*.py")}
    found = {
        (name, *test)
        for name, path in paths.items()
        if not name.startswith("models/")
        for test in identity_tests(path.read_text("utf-8").replace("sp.jacobi", "polynomial"))
    }
    assert not found


def test_no_folder_of_code_holds_more_than_30_files():
    folders = Counter(path.parent for top in ("specfin", "tests") for path in (ROOT / top).rglob("*.py"))
    assert not {folder: count for folder, count in folders.items() if count > 30}


STATES = {"x", "Dummy", "state", "place", "mirror"}  # symbolic states, beside the symbols that a file makes


def numbers_put_for_x(source):
    """Each `.subs(x, value)` or `.subs({x: value})` whose value is not 0, and names no symbolic state."""
    made = re.findall(r"^(.*?) = .*sp\.(?:Dummy|Symbol|symbols)\(", source, re.MULTILINE)
    states = STATES | set(re.findall(r"\w+", " ".join(made)))
    for node in ast.walk(ast.parse(source)):
        if getattr(getattr(node, "func", None), "attr", None) == "subs":
            first = node.args[0]
            pairs = zip(first.keys, first.values, strict=True) if isinstance(first, ast.Dict) else [node.args]
            for old, *new in (map(ast.unparse, pair) for pair in pairs):
                names = set(re.findall(r"\w+", "".join(new)))
                if old.split(".")[-1] == "x" and new != ["0"] and not names & states:
                    yield ast.unparse(node)


def test_a_number_put_for_x_is_seen():
    found = numbers_put_for_x("f.subs(x, p.spot), f.subs({s: 1, g.x: 2}), f.subs(x, 0), f.subs(x, 2 * x)")
    assert list(found) == ["f.subs(x, p.spot)", "f.subs({s: 1, g.x: 2})"]


def test_no_proof_rests_on_a_number_that_sympy_put_for_x():
    """It misjudges the constants that this makes: use `substitute`. Formulas for show prove nothing."""
    paths = [p for p in (ROOT / "specfin").rglob("*.py") if p.parent.name not in ("formulas", "formulary")]
    sources = {path: source for path in paths if ".subs(" in (source := path.read_text("utf-8"))}
    assert sources and not [(p.name, call) for p in sources for call in numbers_put_for_x(sources[p])]
