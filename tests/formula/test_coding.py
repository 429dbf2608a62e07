"""The matrices, against R's and formulaic's own."""

import itertools
import json
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spatialreg import SpatialRegError, SpatialRegWarning
from spatialreg.formula import build_design

R = json.loads(Path(__file__).with_name("r_reference.json").read_text())


@pytest.mark.parametrize("terms", R)
def test_matrices_equal_rs_in_training_and_on_new_rows(terms):
    i = np.arange(1, 13)
    old = {
        "x": i * 7 % 13 + i / 10,
        "z": np.sin(i),
        "g": list("bac") * 4,
        "h": list("uuuuuuvvvvvv"),
        "k": i // 5,
    }
    new = {
        "x": [0.5, 6, 14],
        "z": [0.1, -0.3, 2],
        "g": list("caa"),
        "h": list("vvv"),
        "k": [2, 0, 1],
    }
    design = build_design(f"y ~ {terms}", {**old, "y": i})
    ours, theirs = np.vstack([design.x, design.new_x(new)]), np.array(R[terms])
    assert ours.shape == theirs.shape
    if terms.startswith("ns"):  # Another basis of the same curves.
        ours = ours @ np.linalg.lstsq(ours[:12], theirs[:12], rcond=None)[0]
    assert_allclose(ours, theirs, atol=1e-10, rtol=1e-11)


@pytest.mark.parametrize(
    "terms",
    [
        "x + z",
        "C(g) * x",
        "g:h",
        "0 + g:h",
        "x:g + x:h",
        "g + g:h:x",
        "g * h * C(k)",
        "0 + x + C(k):g",
        "C(g, contr.sum) * h",
        "C(g, contr.diff) + C(k, contr.poly)",
        "C(g, contr.helmert) + C(k, contr.SAS)",
        "C(g, contr.treatment(base='b'))",
        "C(g, Treatment(reference='c'))",
        "C(g, levels=['c', 'a', 'b'])",
        "poly(x, 2):h + center(z)",
        "bs(x, df=6) + np.exp(z) + I(x ** 2)",
    ],
)
def test_names_and_values_equal_formulaics(data, terms):
    theirs = formulaic.model_matrix(terms, data.astype({"g": "category", "h": "category"}))
    design = build_design(f"y ~ {terms}", data)
    assert design.columns == tuple(theirs.columns)
    assert_allclose(design.x, theirs.to_numpy(dtype=float), atol=1e-12)


def test_terms_know_their_columns_parents_and_variables(data):
    design = build_design("y ~ z + select(log(x) * C(g) + z)", data)
    assert [(t.name, t.columns, t.candidate, t.parents, t.variables) for t in design.terms] == [
        ("z", (1,), False, (), ("z",)),
        ("log(x)", (2,), True, (), ("x",)),
        ("C(g)", (3, 4), True, (), ("g",)),
        ("log(x):C(g)", (5, 6), True, ("log(x)", "C(g)"), ("x", "g")),
    ]


@pytest.mark.parametrize("start", ["", "0 + "])
def test_keeping_terms_codes_them_as_a_fresh_fit_would(data, start):
    design = build_design(f"y + z ~ {start}select(g * h + poly(x, 2) + g:k)", data)
    names = [term.name for term in design.terms]
    for size in range(len(names) + 1):
        for chosen in itertools.combinations(names, size):
            kept = design.keep(chosen[::-1])
            fresh = build_design(kept.formula.text, data)
            assert kept.formula.method == "regression"
            assert (kept.columns, kept.terms) == (fresh.columns, fresh.terms)
            assert_allclose(kept.x, fresh.x, atol=1e-14)
            assert_allclose(kept.new_x(data[:3]), fresh.x[:3], atol=1e-14)


def test_keeping_terms_keeps_the_rows_and_needs_only_their_columns(data):
    data.loc[0, "z"] = np.nan
    with pytest.warns(SpatialRegWarning):
        design = build_design("y ~ select(scale(x) + z)", data)
    kept = design.keep(["scale(x)"])
    assert_array_equal(kept.x, design.x[:, :2])
    assert_array_equal(kept.new_x(data[["x"]])[1:], kept.x)
    with pytest.raises(SpatialRegError, match=r"Did you mean 'scale\(x\)'"):
        design.keep(["scale(z)"])


@pytest.mark.parametrize(
    "term", ["scale(x)", "I(x - mean(x))", "I((x - min(x)) / sd(x))", "cr(x, df=4)", "cc(x, df=4)"]
)
def test_transforms_remember_their_training(data, term):
    design = build_design(f"y ~ {term}", data)
    assert_allclose(design.new_x(data[5:6]), design.x[5:6], atol=1e-13)
    assert np.linalg.matrix_rank(design.x) == design.x.shape[1]


def test_polynomials_do_not_depend_on_units(data):
    moved = data.assign(x=data.x * 1e40 + 1e43)
    assert_allclose(*(build_design("y ~ poly(x, 6)", d).x for d in (data, moved)), atol=1e-9)


def test_custom_contrasts_come_from_the_context(data):
    matrix = np.array([[1.0], [0.0], [-1.0]])
    design = build_design("y ~ C(g, m)", data, context={"m": matrix})
    assert_array_equal(design.x[:, 1], data.g.map({"a": 1, "b": 0, "c": -1}))


def test_own_functions_and_values(data):
    def pair(x, by):
        return pd.DataFrame({"lo": x - by, "hi": x * x})

    context = {"pair": pair, "a": 2, "w": np.arange(60.0), "unused": 1, "x": 5}
    design = build_design("y ~ pair(x, by=a) + I(w * a)", data, context=context)
    assert design.columns == ("Intercept", "pair(x, by=a)[lo]", "pair(x, by=a)[hi]", "I(w * a)")
    assert_array_equal(design.x[:, 1:], np.c_[data.x - 2, data.x**2, 2 * context["w"]])
    assert set(design.context) == {"pair", "a"}
    with pytest.raises(SpatialRegError, match="no column 'w'"):
        design.new_x(data)


def test_a_function_that_mixes_rows_warns_at_prediction(data):
    design = build_design("y ~ f(x)", data, context={"f": lambda x: x - x.mean()})
    with pytest.warns(SpatialRegWarning, match="depends on the other rows"):
        design.new_x(data[:4])


def test_a_function_cannot_change_the_data(data):
    def double(x):
        x *= 2
        return x

    before = data.copy(deep=True)
    design = build_design("y ~ double(x)", data, context={"double": double})
    assert_array_equal(design.x[:, 1], 2 * before.x)
    pd.testing.assert_frame_equal(data, before)


def test_the_design_does_not_follow_later_changes_to_the_data(data):
    design = build_design("y ~ x", data)
    before = design.y[0, 0]
    data.loc[0, ["x", "y"]] = 99.0
    assert design.table.y[0] == design.y[0, 0] == before
    assert design.x[0, 1] != 99


def test_cut_names_its_intervals_as_r_does_and_keeps_the_training_breaks():
    data = {"y": np.arange(10.0), "x": np.arange(1.0, 11)}
    even = build_design("y ~ 0 + cut(x, 3)", data)
    assert [name[10:-1] for name in even.columns] == ["(0.991,4]", "(4,7]", "(7,10]"]
    assert_allclose(even.new_x({"x": [4.0, 4.1]}), np.eye(3)[:2])
    quarters = build_design("y ~ 0 + cut(x, quantile(x), include.lowest=TRUE)", data)
    assert quarters.columns[0].endswith("[[1,3.25]]")
    assert_allclose(quarters.new_x({"x": [1.0, 10]}), np.eye(4)[[0, 3]])
    scaled = build_design("y ~ 0 + I(x / IQR(x)) + I(x^2 / var(x))", data)
    assert_allclose(scaled.new_x({"x": [9.0]}), [[2, 81 * 6 / 55]])
