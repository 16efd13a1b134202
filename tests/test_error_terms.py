"""Every error enters a ball by name, and each name has a test. `make error-terms` runs them."""

import ast
from collections import Counter

from verification.error_terms import ROOT, named_terms

# They define the ways in, or restore a stored ball.
MAY_SET_A_RADIUS = {"numbers/balls.py", "numbers/error_terms.py", "numbers/result.py"}


def test_each_term_has_a_name_of_its_own_that_a_test_gives():
    names = Counter(name for name, _ in named_terms())
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert names and not [name for name, uses in names.items() if uses > 1 or f'"{name}"' not in tests]


def test_no_radius_is_set_by_hand():
    found = {
        path.relative_to(ROOT / "specfin").as_posix()
        for path in (ROOT / "specfin").rglob("*.py")
        if "arb(" in (source := path.read_text("utf-8"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "arb"
        and len(node.args) + len(node.keywords) > 1
    }
    assert found == MAY_SET_A_RADIUS
