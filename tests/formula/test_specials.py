"""Penalised terms, offsets and lagged terms, as far as the formula knows them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spatialreg import SpatialRegError, SpatialRegWarning
from spatialreg.formula import build_design, parse


def test_penalised_terms_keep_their_order_behind_the_method():
    formula = parse("y ~ s(x, k=5) + (1 | a/b) + select(u + v) + curve(p) + s(x, z) + (1|c:d)")
    labels = ["s(x)", "(1|a)", "(1|a:b)", "curve(p)", "s(x, z)", "(1|c:d)"]
    assert [special.label for special in formula.penalized] == labels
    assert (formula.method, formula.specials[0].name) == ("selection", "select")
    kept = formula.with_terms([("u",)], intercept=True)
    assert kept.text == "y ~ u + s(x, k=5) + (1|a) + (1|a:b) + curve(p) + s(x, z) + (1|c:d)"
    assert parse("y ~ (1|block) + gmrf(row, col)").method == "gmrf"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ (1 + x|g)", "random slopes"),
        ("y ~ (0|g)", "random slopes"),
        ("y ~ x + 1|g", "parentheses of their own"),
        ("y ~ x:(1|g)", "cannot be taken away, interact"),
        ("y ~ select(x + (1|g))", "on their own"),
        ("y ~ (1|.)", "must name the columns"),
        ("y ~ (1|g/h) + (1|h:g)", "two terms"),
        ("y ~ s(x) + s(x, k=4)", "two terms"),
        ("y ~ s(x, x)", "twice"),
        ("y ~ s(x, 4)", "options by name"),
        ("y ~ s(x, z, k)", "at most 2"),
        ("y ~ s(x, by=g)", "no option 'by'"),
        ("y ~ s(y)", "both sides"),
        ("y ~ s(w)", "no column 'w'"),
        ("y ~ g * s(x)", "on its own"),
        ("y ~ te(x, z)", r"s\(x, z\)"),
        ("y ~ s(x) + gmrf(k, z)", r"s\(x\) cannot stand beside gmrf"),
        ("y ~ (1|g) + cov(x)", "cannot stand beside cov"),
        ("y ~ W(x) + gmrf(k, z)", "no weights"),
        ("y ~ x - offset(z)", "taken away"),
        ("y ~ offset(x, z)", "one variable"),
        ("y ~ offset(g)", "holds labels"),
        ("y ~ W(y)", "spatial='lag'"),
        ("y ~ W(x):z", r"W\(a:b\)"),
        ("y ~ (W(x) + z)^2", "cannot interact"),
        ("y ~ log(W(x))", r"W\(log\(x\)\)"),
        ("y ~ W(W(x))", "once"),
        ("y ~ W(x, z)", "one sum"),
        ("y ~ W(s(x))", "on its own"),
        ("y ~ x + pm-10", "`pm-10`"),
        ("y ~ select(x+pm-2.5)", "`pm-2.5`"),
        ("y ~ C(k, contr.sum(3))", "has 5 levels"),
        ("y ~ factor(g, labels=c('u', 'v'))", "one label for each"),
    ],
)
def test_what_has_no_meaning_is_refused(data, formula, message):
    with pytest.raises(SpatialRegError, match=message):
        build_design(formula, data)


@pytest.mark.parametrize("name", ["s", "W", "curve", "offset"])
def test_the_callers_function_and_a_bare_column_win(data, name):
    context = {name: lambda x, power: x**power}
    design = build_design(f"y ~ select({name}(x, 2):z + k)", data, context=context)
    assert_allclose(design.x[:, 2], data.x**2 * data.z)
    kept = design.keep([f"{name}(x, 2):z"])
    assert (kept.formula.penalized, kept.lagged, kept.offset) == ((), {}, None)
    late = build_design(parse(f"y ~ {name}(x)"), data, context={name: np.sqrt})
    assert_allclose(late.x[:, 1], np.sqrt(data.x))
    assert build_design(f"y ~ {name}", data.rename(columns={"x": name})).columns[1] == name


def test_offsets_add_up_and_share_the_mask(data):
    data.loc[3, "z"] = np.nan
    with pytest.warns(SpatialRegWarning, match="'z'"):
        design = build_design("y ~ . - g - h + offset(z) + offset(log(x))", data)
    expected = (data.z + np.log(data.x)).to_numpy()[:, None]
    assert design.columns == ("Intercept", "k")
    assert_allclose(design.offset, np.delete(expected, 3, axis=0))
    assert_allclose(design.keep([]).new_offset(data[["x", "z"]]), expected)
    assert_array_equal(design.y[:, 0], data.y.drop(3))
    with pytest.raises(SpatialRegError, match="new data have no column 'z'"):
        design.new_offset(data[["x"]])


@pytest.mark.parametrize(
    ("terms", "lagged"),
    [
        ("W(x) + z", ["x"]),
        ("x + z + W(x + z)", ["x", "z"]),
        ("x * h + W(.)", ["x", "h[T.v]", "x:h[T.v]"]),
        ("0 + g + W(g)", ["g[T.b]", "g[T.c]"]),
        ("x + log(x) + z + W(.) - W(z)", ["x", "log(x)"]),
        ("x + z + W(. - x)", ["z"]),
        ("x + s(z) + (1|g) + W(.)", ["x"]),
        ("W(. - g)", ["x", "z", "k", "h[T.v]"]),
        (". - g - h + W(.)", ["x", "z", "k"]),
        ("x + select(z + W(.))", ["x", "z"]),
    ],
)
def test_lagged_columns_come_last_and_hold_what_they_lag(data, terms, lagged):
    design = build_design(f"y ~ {terms}", data)
    last = range(len(design.columns) - len(lagged), len(design.columns))
    assert design.lagged == dict(zip(last, lagged, strict=True))
    assert design.columns[last[0] :] == tuple(f"W({name})" for name in lagged)
    plain = build_design("y ~ x * h + z + k + g + log(x)", data)
    expected = plain.x[:, [plain.columns.index(name) for name in lagged]]
    assert_array_equal(design.x[:, last], expected)
    assert_array_equal(design.new_x(data)[:, last], expected)


def test_a_lag_is_a_candidate_apart_from_its_variable(data):
    design = build_design("y ~ W(x) + select(. - g - h + W(z))", data)
    assert [term.name for term in design.terms if term.candidate] == ["x", "z", "k", "W(z)"]
    kept = design.keep(["W(z)", "k"])
    assert (kept.formula.text, kept.lagged) == ("y ~ k + W(z)", {2: "z"})
    assert_array_equal(kept.x, build_design(kept.formula.text, data).x)


def test_dates_as_text_are_noted(data):
    days = pd.date_range("2020-01-01", periods=3).strftime("%Y-%m-%d")
    data["day"] = days[np.arange(60) % 3]
    assert "holds dates as text" in build_design("y ~ day", data).notes[0]
    assert build_design("y ~ C(day)", data).notes == ()


def test_standardize_is_patsys(data):
    design = build_design("y ~ 0 + standardize(x) + standardize(z, center=False, ddof=1)", data)
    expected = np.c_[(data.x - data.x.mean()) / data.x.std(ddof=0), data.z / data.z.std()]
    assert_allclose(design.new_x(data[:4]), expected[:4])
