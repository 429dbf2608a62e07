"""Formulas and columns as users really have them."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spatialreg import SpatialRegError, SpatialRegWarning
from spatialreg.formula import build_design, parse

pytestmark = pytest.mark.filterwarnings("error")


def dropping(*args, **options):
    with pytest.warns(SpatialRegWarning) as caught:
        design = build_design(*args, **options)
    assert [str(warning.message) for warning in caught] == list(design.notes)
    assert len(design.notes) == 1
    return design


def test_one_mask_serves_responses_terms_special_columns_and_coordinates(data):
    data.loc[1, "y"] = data.loc[2, "x"] = data.loc[3, "z"] = np.nan
    data.loc[4, "g"] = data.loc[5, "h"] = None
    design = dropping("y ~ x + cov(z, by=g)", data, also={"coords": np.arange(60) == 7})
    assert list(np.flatnonzero(~design.used)) == [1, 2, 3, 4, 7]
    assert_array_equal(np.c_[design.y, design.x[:, 1]], data.drop([1, 2, 3, 4, 7])[["y", "x"]])
    assert design.notes[0].startswith("5 rows of 60 were dropped")
    assert design.table.shape == (60, 4)


def test_missing_raise_names_columns_and_rows(data):
    data.loc[[2, 9], "x"] = np.nan
    with pytest.raises(SpatialRegError, match=r"'x' \(2\), in rows 2, 9"):
        build_design("y ~ x", data, missing="raise")
    with pytest.raises(SpatialRegError, match="No row is complete.*'x'"):
        build_design("y ~ x", data.assign(x=None))
    with pytest.raises(SpatialRegError, match="no rows"):
        build_design("y ~ x", data[:0])


def test_a_missing_response_can_be_a_gap(data):
    data.loc[[1, 2], "y"] = data.loc[2, "x"] = np.nan
    with pytest.warns(SpatialRegWarning, match="missing in rows 1, 2"):
        design = build_design("y ~ x", data, gaps=True)
    assert (design.used.sum(), design.notes) == (58, ())
    data.loc[3, "x"] = np.nan
    with pytest.warns(SpatialRegWarning, match="1 row of 60 was.*missing in rows 1, 2"):
        assert build_design("y ~ x", data, gaps=True).notes[0].startswith("1 row of 60 was")
    with pytest.raises(SpatialRegError, match="'y'"):
        build_design("y ~ z", data, gaps=True, missing="raise")


@pytest.mark.parametrize("name", ["scale", "center"])
def test_scaling_loses_only_the_row_with_the_gap(data, name):
    data.loc[3, "x"] = np.nan
    x = data.x.dropna()
    expected = (x - x.mean()) / (x.std() if name == "scale" else 1)
    assert_allclose(dropping(f"y ~ {name}(x)", data).x[:, 1], expected)


def test_repeated_labels_are_restored(data):
    data.loc[1, "x"] = np.nan
    data.index = ["s", "t"] * 30
    design = dropping("y ~ x * g", data)
    assert list(design.index) == ["s", *["s", "t"] * 29]
    assert_array_equal(design.x[:, 1], np.delete(data.x.to_numpy(), 1))


@pytest.mark.parametrize(("term", "column", "level"), [("g", "g", "q"), ("C(k)", "k", 9)])
def test_a_new_level_is_named(data, term, column, level):
    with pytest.raises(SpatialRegError, match=rf"{column}\)? has the level {level!r} in row 0"):
        build_design(f"y ~ {term}", data).new_x(data[:1].assign(**{column: level}))


@pytest.mark.parametrize("term", ["I(k^2)", "I(k**2)", "{k^2}"])
def test_a_caret_is_a_power(data, term):
    assert list(build_design(f"y ~ {term}", data).x[:5, 1]) == [1, 4, 9, 16, 25]


def test_integers_do_not_overflow(data):
    small = data.assign(k=(data.k * 20).astype("int8"))
    assert list(build_design("y ~ I(k * k)", small).x[:5, 1]) == [400, 1600, 3600, 6400, 10000]


@pytest.mark.parametrize(
    "name",
    ["yield", "PM2.5", "C", "sig", "cov", "log", "class", "T", "pi", "np.pi", "höhe", "वर्षा"],
)
def test_names_that_python_would_refuse_or_confuse(data, name):
    design = build_design(f"log({name}) ~ {name} + C(g)", data.rename(columns={"x": name}))
    assert design.columns[:3] == ("Intercept", name, "C(g)[T.b]")
    assert_allclose(design.y[:, 0], np.log(data.x))


@pytest.mark.parametrize("name", ["1", "0", "a b", "Intercept", "a:b", "TRUE", ".", "a`b\\", "y~"])
def test_awkward_names_work_through_the_dot_and_keep(data, name):
    table = data[["y", "x"]].rename(columns={"x": name})
    design = build_design("y ~ select(.)", table)
    again = build_design(design.keep([design.terms[0].name]).formula.text, table)
    assert again.columns == design.columns
    assert len(set(again.columns)) == 2
    assert_array_equal(again.x, np.c_[np.ones(60), data.x])


def test_a_column_may_be_named_like_a_term(data):
    design = build_design("y ~ `log(x)` + log(x) + Q('z')", data.assign(**{"log(x)": data.k}))
    assert design.columns == ("Intercept", "`log(x)`", "log(x)", "z")


@pytest.mark.parametrize(
    "formula",
    ["y ~ log(x)", "log(x) ~ z", "y ~ g:log(x)", "y ~ scale(log(x))", "y ~ I(log(x - 0.5) > 0)"],
)
def test_a_value_that_is_not_finite_names_term_and_rows(data, formula):
    data.loc[[4, 8], "x"] = 0
    with pytest.raises(SpatialRegError, match=r"log\(x.* is not finite .* in rows 4, 8\."):
        build_design(formula, data)


def test_infinity_in_a_column_is_refused_and_a_guarded_logarithm_is_not(data):
    data.loc[4, "x"] = -np.inf
    with pytest.raises(SpatialRegError, match=r"x is not finite \(-inf\) in row 4"):
        build_design("y ~ x", data)
    assert build_design("y ~ ifelse(x > 0, log(x), 0)", data).x[4, 1] == 0


@pytest.mark.parametrize("formula", ["y ~ z-x", "y ~ k + log(z-x)", "y ~ select(z-x + k)"])
def test_a_bare_name_with_a_sign_suggests_backticks(data, formula):
    data["z-x"] = data.x + 1
    with pytest.raises(SpatialRegError, match="backticks.*`z-x`"):
        build_design(formula, data)
    assert (
        "z-x"
        in build_design(formula.replace("z-x", "`z-x`"), data).columns[-1 - ("sel" in formula)]
    )


def test_taking_away_an_absent_term_is_noted(data):
    assert "I(a - b)" in build_design("y ~ z - x", data).notes[0]


@pytest.mark.parametrize(
    ("formula", "nearest"),
    [
        ("y ~ heigt", "height"),
        ("y ~ gmrf(k, Height)", "height"),
        ("y ~ x - hieght", "height"),
        ("y ~ sqr(x)", "sqrt"),
        ("y ~ selct(x + k)", "select"),
        ("y ~ bs(x, degre=2)", "degree"),
        ("y ~ C(g, 'contr.summ')", "contr.sum"),
        ("y ~ relevel(g, 'bb')", "b"),
    ],
)
def test_a_misspelling_gets_the_nearest_name(data, formula, nearest):
    with pytest.raises(SpatialRegError, match=f"Did you mean '{nearest}'"):
        build_design(formula, data.rename(columns={"z": "height"}))


def test_a_misspelt_option_gets_the_nearest():
    with pytest.raises(SpatialRegError, match="Did you mean 'basis'"):
        parse("y ~ cov(t, bassis=haar)").specials[0].options(["m", "basis"], {})


def test_gaps_in_new_data_give_nan_in_their_rows(data):
    design = build_design("log(x) + y ~ scale(z) + g", data)
    new = data[:4].copy()
    new.loc[1, "z"] = new.loc[3, "x"] = np.nan
    new.loc[2, "g"] = None
    x, y = design.new_x(new), design.new_y(new.drop(columns="y"))
    assert np.isnan(x[1:3]).all()
    assert_allclose(x[[0, 3]], design.x[[0, 3]])
    assert_allclose(y, np.c_[np.log(new.x), np.full(4, np.nan)])
    assert design.new_x(new[:0]).shape == (0, 4)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow", "object"])
def test_nullable_arrow_and_object_types_give_the_plain_design(data, backend):
    pytest.importorskip("pyarrow")
    data["flag"] = data.z > 0
    typed = (
        data.astype(object) if backend == "object" else data.convert_dtypes(dtype_backend=backend)
    )
    for row, name in enumerate(["y", "x", "k", "g", "flag"]):
        typed.loc[row, name] = pd.NA
    formula = "y ~ x + log(k) + C(k) + g + flag"
    plain, design = build_design(formula, data[5:]), dropping(formula, typed)
    assert design.columns == plain.columns
    assert design.columns[-1] == "flag[T.True]"
    assert_array_equal(np.c_[design.y, design.x], np.c_[plain.y, plain.x])
    assert_array_equal(plain.new_x(typed)[5:], plain.x)


def test_rarer_arrow_types(data):
    pa = pytest.importorskip("pyarrow")
    columns = {
        "x": pa.array([np.nan, *data.x[1:]]),
        "g": pa.array(data.g.astype("category")),
        "k": pa.array([Decimal(int(k)) for k in data.k]),
        "day": pa.array([datetime.date(1970, 1, 1 + k) for k in data.k]),
    }
    typed = data.assign(**{n: pd.arrays.ArrowExtensionArray(c) for n, c in columns.items()})
    design = dropping("y ~ x + g + k + I(day - 0)", typed)
    assert_array_equal(design.x, np.c_[build_design("y ~ x + g + k", data).x, data.k][1:])


def test_categoricals_keep_their_order_and_lose_empty_levels(data):
    data["g"] = pd.Categorical(data.g, ["never", "c", "b", "a"])
    assert build_design("y ~ g", data).columns == ("Intercept", "g[T.b]", "g[T.a]")
    data.loc[data.g == "c", "y"] = np.nan
    design = dropping("y ~ g", data)
    assert design.columns == ("Intercept", "g[T.a]")
    assert_array_equal(design.new_x({"g": pd.Categorical(["a", "b"])})[:, 1], [1, 0])
    with pytest.raises(SpatialRegError, match="g is constant.*'a'"):
        build_design("y ~ g", data[data.g == "a"])


def test_a_gap_does_not_rename_integer_levels(data):
    data["k"] = data.k.where(data.index > 0)
    assert dropping("y ~ factor(k)", data).columns[1] == "factor(k)[T.2]"


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_dates_count_days(data, unit):
    days = pd.to_datetime(data.k + 18261, unit="D").astype(f"datetime64[{unit}]")
    data = data.assign(day=days, utc=days.dt.tz_localize("UTC"), span=days - days[0])
    design = build_design("y ~ day + utc + span + I(day >= '2020-01-03') + C(day)", data)
    assert_array_equal(
        design.x[:, 1:5], np.c_[data.k + 18261, data.k + 18261, data.k - 1, data.k > 2]
    )
    assert design.columns[5] == "C(day)[T.2020-01-02]"
    assert design.notes[0] == "'day' is counted in days since 1970-01-01."
    assert_array_equal(design.new_x(data[:2]), design.x[:2])


@pytest.mark.parametrize("dtype", [object, str, "string"])
@pytest.mark.parametrize(
    "formula", ["y ~ x", "x ~ y", "y ~ log(x)", "y ~ select(.)", "y ~ I(x > 1)"]
)
def test_a_stray_text_cell_is_named(data, formula, dtype):
    data["x"] = data.x.astype(object)
    data.loc[17, "x"] = "<0.5"
    with pytest.raises(SpatialRegError, match=r"'x' is mostly numbers.*'<0.5' in row 17"):
        build_design(formula, data.astype({"x": dtype}))


def test_numbers_as_text_are_never_a_silent_factor(data):
    censored = data.x.astype(str).where(data.index < 10, "<0.5")
    with pytest.raises(SpatialRegError, match="mostly numbers"):
        build_design("y ~ x", data.assign(x=censored))
    with pytest.raises(SpatialRegError, match="numbers as text"):
        build_design("y ~ x", data.astype({"x": str}))
    codes = data.astype({"k": str})
    assert "taken as a factor" in build_design("y ~ k", codes).notes[0]
    assert_array_equal(build_design("y ~ as.numeric(k)", codes).x[:, 1], data.k)
    assert len(build_design("y ~ C(k)", codes.replace("5", "5+")).columns) == 5


def test_the_dot_leaves_out_what_is_not_a_candidate(data):
    data["traj"] = [np.zeros((3, 2))] * 60
    design = build_design("log(x) ~ C(k) + select(.)", data, exclude=["z"])
    assert [term.name for term in design.terms if term.candidate] == ["y", "g", "h"]
    assert "leaves out 'traj'" in design.notes[0]
    assert build_design("y ~ . - g - h + sig(traj)", data).columns == ("Intercept", "x", "z", "k")
    with pytest.raises(SpatialRegError, match=r"write sig\(traj\)"):
        build_design("y ~ traj", data)


def test_an_identifier_under_the_dot_says_how_to_leave_it_out(data):
    data["name"] = [f"site {i}" if i else None for i in range(60)]
    with pytest.raises(SpatialRegError, match=r"select\(\. - name\)"):
        build_design("y ~ select(.)", data)
    for formula in ("y ~ select(. - name)", "y ~ select(.) - name"):
        design = build_design(formula, data)
        assert design.used.all()
        assert build_design(formula, design.table).columns == design.columns
