"""Imports point down the layers that docs/architecture.md lists, and the engine names no model."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from specfin.models import MODELS

REPOSITORY = Path(__file__).parent.parent
FILES = {
    ".".join(path.relative_to(REPOSITORY).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(REPOSITORY.glob("specfin/**/*.py"))
}
TABLE = (REPOSITORY / "docs/architecture.md").read_text("utf-8").partition("| in `specfin/` |")[2]
LAYERS = re.findall(r"^\| `(\w+)/`", TABLE.partition("\n\n")[0], re.MULTILINE)  # from the top
ENGINE = ("spectral", "symbolic", "special", "numbers")
OUTSIDE = ("specfin", "specfin.__main__", "specfin._startup")


def source(module):
    return FILES[module].read_text("utf-8")


def layer_of(module):
    """What the package itself exports counts as the command line's, since it holds every other layer."""
    return "cli" if module in OUTSIDE else module.split(".")[1]


def within(*layers):
    return [module for module in FILES if module not in OUTSIDE and layer_of(module) in layers]


def imported(nodes):
    """The modules of specfin that these statements import."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                if node.module in FILES and name != "specfin.__version__":
                    yield name if name in FILES else node.module


def imported_by(module):
    return set(imported(ast.walk(ast.parse(source(module)))))


def test_the_manual_lists_every_layer():
    assert sorted(LAYERS) == sorted({layer_of(module) for module in FILES})


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = LAYERS[: LAYERS.index(layer)]
    assert not [
        (module, used) for module in within(layer) for used in imported_by(module) if layer_of(used) in above
    ]


def test_files_load_without_a_cycle():
    graph = {module: set(imported(ast.parse(source(module)).body)) for module in FILES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_the_engine_imports_no_model():
    used = {name for module in within(*ENGINE) for name in imported_by(module) if layer_of(name) == "models"}
    assert used == {"specfin.models.base", "specfin.models.family"}


def test_the_engine_names_no_model():
    classes = [model.__name__ for model in MODELS.values()]
    words = [*(name for name in MODELS if name != "custom"), "merton", "cox", "lognormal", "scholes"]
    names = re.compile(rf"\b({'|'.join(classes)})\b|(?i:(?<![a-z])({'|'.join(words)})(?![a-z]))")
    lines = ((module, line) for module in within(*ENGINE) for line in source(module).splitlines())
    assert not [(module, line) for module, line in lines if names.search(line) and ">>>" not in line]
