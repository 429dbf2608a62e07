"""Every public name has help at the prompt, and the examples in it run."""

import doctest
import functools
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatialreg as sr

PACKAGE = Path(sr.__file__).parent
# What the members of a result return.
RETURNED = ("Prediction", "Summary", "Test", "FTest", "TTest", "Bootstrap", "CrossValidation")
ENTRY_POINTS = (
    *("fit", "load", "read", "nest", "windows", "signature", "compare", "report"),
    *("Regression", "Selection", "GMRF", "Covariance"),
)


@functools.cache
def modules_with(pattern):
    paths = [p for p in sorted(PACKAGE.rglob("*.py")) if re.search(pattern, p.read_text("utf-8"))]
    parts = (path.relative_to(PACKAGE.parent).with_suffix("").parts for path in paths)
    return [".".join(names).removesuffix(".__init__") for names in parts]


def public(name):
    if name in RETURNED:
        (home,) = modules_with(rf"\nclass {name}\b")
        return getattr(importlib.import_module(home), name)
    return inspect.unwrap(getattr(sr, name))


@pytest.mark.parametrize("name", sorted({*sr.__all__, *RETURNED} - {"__version__"}))
def test_a_public_name_and_its_members_have_docstrings(name):
    owner = public(name)
    assert owner.__doc__ and not owner.__doc__.startswith(f"{name}(")
    kinds = (property, functools.cached_property)
    members = inspect.getmembers(owner, lambda m: inspect.isroutine(m) or isinstance(m, kinds))
    assert [key for key, member in members if key[0] != "_" and not inspect.getdoc(member)] == []


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_an_entry_point_explains_its_options_and_has_an_example(name):
    text = inspect.getdoc(public(name))
    options = inspect.signature(public(name)).parameters.values()
    named = [o.name for o in options if o.kind != o.VAR_KEYWORD and o.name != "setting"]
    assert [option for option in named if not re.search(rf"\b{option}\b", text)] == []
    assert ">>>" in text


def test_the_help_of_fit_lists_the_special_terms():
    terms = ("sig(", "select(", "gmrf(", "cov(", "s(", "curve(", "W(", "offset(", "(1|")
    assert [term for term in terms if f"`{term}" not in sr.fit.__doc__] == []


def test_the_reference_lists_every_public_name():
    page = (PACKAGE.parent / "docs" / "reference.md").read_text(encoding="utf-8")
    listed = {path.rpartition(".")[2] for path in re.findall(r"^::: (.*)", page, re.M)}
    assert listed >= {*sr.__all__, *RETURNED} - {"__version__"}


@pytest.mark.filterwarnings("ignore::spatialreg.SpatialRegWarning")
@pytest.mark.parametrize("module", modules_with(">>> "))
def test_examples_print_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(
        importlib.import_module(module),
        extraglobs={"sr": sr, "np": np, "pd": pd},
        optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS,
    )
    assert outcome.attempted
    assert not outcome.failed
