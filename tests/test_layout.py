"""Imports point down the list in docs/architecture.md, and no files form a circle."""

import ast
import functools
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import spatialreg

PACKAGE = Path(spatialreg.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli"},
    {"api", "datasets"},
    {"selection"},
    {"regression", "gmrf", "covariance"},
    {"likelihood"},
    {"results"},
    {"terms"},
    {"storage"},
    {"formula", "report"},
    {"dependence"},
    {"spatial"},
    {"data"},
    {"blocks"},
    {"limits", "options", "progress", "saved"},
    {"errors", "_version"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


@functools.cache
def imported(module):
    """List what a file imports anywhere: also in functions, and for type annotations."""
    names = []
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            names += [name if name in FILES else node.module for name in members]
    return set(names)


def part_of(module):
    return module.partition(".")[2].partition(".")[0]


def test_every_part_has_its_layer():
    assert {part_of(module) for module in FILES} - {""} <= DEPTH.keys()


@pytest.mark.parametrize("part", sorted(DEPTH))
def test_imports_point_down(part):
    upward = {
        (module, name)
        for module in FILES
        if part_of(module) == part
        for name in imported(module) & FILES.keys()
        if part_of(name) != part and DEPTH.get(part_of(name), -1) <= DEPTH[part]
        if (part, name) != ("cli", "spatialreg")
    }
    assert upward == set()


@pytest.mark.parametrize("part", sorted(DEPTH))
def test_no_files_import_each_other_in_a_circle(part):
    own = {module for module in FILES if part_of(module) == part}
    graph = {module: imported(module) & own for module in own}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == own


def test_only_the_formula_folder_touches_formulaic():
    users = {m for m in FILES if any(name.startswith("formulaic") for name in imported(m))}
    assert {part_of(module) for module in users} == {"formula"}


def test_importing_the_package_loads_nothing_heavy():
    program = "import spatialreg, sys; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert not loaded & {"pandas", "matplotlib", "formulaic", "jinja2", "dask", "scipy"}
