"""The reference grid of adjusted means, against predictions on the full crossing."""

import itertools

import numpy as np
import pandas as pd
import pytest

import spatialreg as sr
from spatialreg.formula import build_design
from spatialreg.results import means
from spatialreg.terms import learn_terms


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    columns = {"a": rng.choice(list("pqr"), 90), "b": rng.choice(4, 90, p=[0.4, 0.2, 0.2, 0.2])}
    return pd.DataFrame(columns | {"x": rng.lognormal(size=90), "y": rng.normal(size=90)})


@pytest.mark.parametrize("right", ["a * C(b) + log(x)", "0 + a:x + C(b)", "C(a, Sum) * poly(x, 2)"])
def test_the_grid_is_the_mean_of_the_full_crossing(table, right):
    design = build_design(f"y ~ {right}", table)
    crossing = pd.DataFrame(itertools.product("pqr", range(4)), columns=["a", "b"])
    expected = design.new_x(crossing.assign(x=table["x"].mean())).reshape(3, 4, -1).mean(axis=1)
    grid = means.reference_grid(design, "a")
    assert grid.levels.tolist() == list("pqr") and grid.levels.name == "a"
    np.testing.assert_allclose(grid.x, expected, atol=1e-12)


def test_a_random_factor_is_found_by_its_name(table):
    design = build_design("y ~ x + (1|b)", table)
    terms = learn_terms(design, {})
    grid = means.reference_grid(design, "b", terms)
    assert grid.group is terms[0]
    np.testing.assert_allclose(grid.x, [[1, table["x"].mean()]] * 4)
    found = means.tabulate(grid, np.zeros(4), 0.5 * np.eye(4) + 3, variance=2.0)
    assert found.attrs == pytest.approx({"sed": 1.0, "heritability": 0.75})


@pytest.mark.parametrize(
    ("right", "factor", "message"),
    [
        ("a + b", "b", r"write C\(b\)"),
        ("C(a)", "aa", "no factor 'aa'"),
        ("x", "a", "It has none"),
        ("C(b) + b:x", "b", "shares a column"),
    ],
)
def test_what_has_no_means(table, right, factor, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        means.reference_grid(build_design(f"y ~ {right}", table), factor)
