"""Imports run one way, and a name means one thing."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import sparsecov

PACKAGE = Path(sparsecov.__file__).parent
# From the bottom up. A part may import from itself and from the parts before it.
LAYERS = ["version", "runtime", "linalg", "problem", "screening", "certificate", "engines", "models", "readers"]
LAYERS += ["selection", "results", "report", "api", "__init__", "estimators", "cli", "__main__"]
# The nodes of each module, under its dotted name within the package.
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): [*ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    for path in PACKAGE.rglob("*.py")
}


def home_of(name):
    """The module that a dotted name from the package is, or is defined in."""
    parts = name.split(".")[1:]
    homes = [parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"]]
    return next(home for home in map(".".join, homes) if home in MODULES)


def imports_of(module):
    """Those inside functions, and those for the type checker, count too."""
    names = []
    for node in MODULES[module]:
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return {home_of(name) for name in names if name.split(".")[0] == "sparsecov"}


def layer_of(module):
    return LAYERS.index(module.split(".")[0])


def test_no_part_imports_from_one_above_it():
    pairs = [(module, imported) for module in MODULES for imported in imports_of(module)]
    assert [(module, imported) for module, imported in pairs if layer_of(imported) > layer_of(module)] == []


def test_no_imports_run_in_a_circle():
    # A circle raises CycleError, which lists it.
    order = TopologicalSorter({module: imports_of(module) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_no_class_name_means_two_things():
    homes = defaultdict(list)
    for module, nodes in MODULES.items():
        for node in nodes:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
