"""Imports point down the list in docs/architecture.md."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import spatialreg

PACKAGE = Path(spatialreg.__file__).parent
LAYERS = [
    {"cli", "__main__"},
    {"api", "datasets"},
    {"selection"},
    {"regression", "gmrf", "covariance"},
    {"results"},
    {"storage"},
    {"report"},
    {"formula"},
    {"spatial"},
    {"data"},
    {"blocks"},
    {"limits", "progress", "saved"},
    {"errors", "_version"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("part", sorted(DEPTH.keys() - {"cli", "__main__"}))
def test_imports_point_down(part):
    files = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/*.py")]
    names = [name for path in files for name in imported(path)]
    ours = {name[1] for name in names if name[0] == "spatialreg" and len(name) > 1} - {part}
    assert files
    assert {name for name in ours & DEPTH.keys() if DEPTH[name] <= DEPTH[part]} == set()
    assert part == "formula" or all(name[0] != "formulaic" for name in names)


def test_importing_the_package_loads_nothing_heavy():
    program = "import spatialreg, sys; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert not loaded & {"pandas", "matplotlib", "formulaic", "jinja2", "dask", "scipy"}
