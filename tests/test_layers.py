"""Imports point down the layers, and the engine names no model."""

import ast
import re
from pathlib import Path

import pytest

import specfin
from specfin.models import MODELS

ROOT = Path(specfin.__file__).parent
LAYERS = ["numbers", "special", "symbolic", "models", "spectral", "pricing", "identities", "plot", "cases"]
LAYERS = ["_startup", *LAYERS, "strategies", "cli"]
FILES = [path for path in sorted(ROOT.rglob("*.py")) if path.parent != ROOT or not path.stem.startswith("__")]


def layer_of(path):
    return path.relative_to(ROOT).parts[0].removesuffix(".py")


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_point_down(path):
    used = {name.split(".")[1] for name in imported(path) if name.startswith("specfin.")}
    assert not used & set(LAYERS[LAYERS.index(layer_of(path)) + 1 :])


def test_the_engine_names_no_model():
    names = re.compile("|".join(rf"\b{model.__name__}\b" for model in MODELS.values()))
    for path in (path for path in FILES if layer_of(path) == "spectral"):
        lines = path.read_text("utf-8").splitlines()
        assert not [line for line in lines if names.search(line) and ">>>" not in line], path
