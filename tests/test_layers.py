"""Imports run one way."""

import ast
from pathlib import Path

import sparsecov

PACKAGE = Path(sparsecov.__file__).parent
# From the bottom up. A part may import from itself and from the parts before it.
LAYERS = ["version", "runtime", "linalg", "problem", "screening", "certificate", "engines", "models", "readers"]
LAYERS += ["selection", "results", "report", "api", "__init__", "estimators", "cli", "__main__"]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for root, *rest in (name.split(".") for name in names):
            if root == "sparsecov":
                yield rest[0] if rest and rest[0] in LAYERS else "__init__"


def test_no_part_imports_from_one_above_it():
    upwards = [
        (str(path.relative_to(PACKAGE)), part)
        for path in PACKAGE.rglob("*.py")
        for part in imported_parts(path)
        if LAYERS.index(part) > LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
    ]
    assert upwards == []
