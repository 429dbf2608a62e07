"""What must hold for every method, whatever the form of the data and the text of the formula."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spatialreg as sr

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg.SpatialRegWarning")

COORDS = {"coords": ("r", "c")}
CALLS = {
    "regression": ("y + z ~ a + g", COORDS),
    "selection": ("y + z ~ select(a + b + g)", COORDS),
    "gmrf": ("y ~ a + gmrf(r, c)", {}),
    "covariance": ("y ~ a + cov(c, by=r)", {}),
}
methods = pytest.mark.parametrize("method", CALLS)


def table():
    """A 12 × 10 lattice whose rows are also curves, with two gaps."""
    rng = np.random.default_rng(0)
    r, c = np.divmod(np.arange(120), 10)
    a, b, noise = rng.normal(size=(3, 120))
    y = a + rng.normal(size=12)[r] * np.cos(c / 4) + noise / 2
    y[[17, 64]] = np.nan
    columns = {"r": r, "c": c, "a": a, "b": b, "y": y, "z": b + rng.normal(size=120)}
    return pd.DataFrame(columns | {"g": rng.choice(["u", "v", "w"], 120)})


def fit(method, data):
    formula, options = CALLS[method]
    return sr.fit(formula, data, **options)


def convert(frame, form, folder):
    if form == "polars":
        return pytest.importorskip("polars").from_pandas(frame)
    if form == "geopandas":
        geopandas = pytest.importorskip("geopandas")
        return geopandas.GeoDataFrame(frame, geometry=geopandas.points_from_xy(frame.r, frame.c))
    if form == "mapping":
        return frame.to_dict("list")
    if form == "categorical":
        return frame.astype({"g": "category"})
    if form == "file":
        frame.to_csv(folder / "data.csv", index=False, sep=";", decimal=",", encoding="utf-16")
        return folder / "data.csv"
    return frame.convert_dtypes(dtype_backend=form)


@methods
def test_every_form_of_table_gives_one_fit(method, tmp_path):
    res = fit(method, table())
    forms = "polars", "geopandas", "mapping", "categorical", "file", "numpy_nullable", "pyarrow"
    for form in forms:
        other = fit(method, convert(table(), form, tmp_path))
        assert_allclose(other.params, res.params, rtol=1e-6, err_msg=form)


@methods
@settings(max_examples=3)
@given(seed=st.integers(0, 1000), unit=st.sampled_from([1e-6, 1e3, 1e6]))
def test_row_order_and_units_change_nothing(method, seed, unit):
    res, data = fit(method, table()), table().sample(frac=1, random_state=seed)
    data = data.assign(y=unit * data.y, a=data.a + 1e6, r=data.r / 10 + 7, c=data.c / 10)
    other = fit(method, data)
    assert other.m == res.m
    assert list(other.resid.index) == [i for i in data.index if i in res.resid.index]
    moved, plain = (pd.DataFrame(r.resid).sort_index().iloc[:, 0] for r in (other, res))
    assert_allclose(moved / unit, plain, atol=1e-4)


@methods
def test_the_data_are_not_changed_and_later_changes_do_not_reach_the_fit(method):
    data = table().set_axis(np.arange(120) // 3)
    before = copy.deepcopy(data)
    res = fit(method, data)
    pd.testing.assert_frame_equal(data, before)
    data.iloc[:, 2:6] = 0.0
    again = fit(method, before)
    assert str(res.summary()) == str(again.summary())
    assert_allclose(res.predict(), again.predict())


@methods
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(y=3.0), "y"),
        (lambda d: d.assign(y=np.nan), "y"),
        (lambda d: d.assign(y=d.y.fillna(np.inf)), "y.*17"),
        (lambda d: d.assign(a=["<0.5", *d.a[1:]]), "<0.5"),
        (lambda d: d.rename(columns={"a": "A"}), "'A'"),
        (lambda d: d[:0], "rows"),
        (lambda d: d[:2], r"\w"),
        (lambda d: 7, "data"),
    ],
    ids=["constant", "empty", "infinite", "stray", "misspelt", "no rows", "two rows", "no table"],
)
def test_unusable_data_are_refused_with_the_cause(method, change, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        fit(method, change(table()))


VALUES = st.sampled_from(["auto", "0", "1", "2", "-1", "1.5", "1e9", "TRUE", "NULL", "'x'", "a"])
TERMS = st.sampled_from(["a", "b", "g", "r", "y", "a:g", "poly(b, 2)", "log(a)", ".", "0", "traj"])
SPECIALS = {
    "sig(traj": ["m", "max_m", "ridge", "time", "basepoint", "criterion"],
    "select(a + b": ["criterion", "gamma", "beta", "m"],
    "gmrf(r, c": ["m", "max_m", "isotropic", "torus", "criterion", "penalty", "bound", "by"],
    "cov(c, by=r": ["m", "max_m", "basis", "shrink", "theta"],
}


@st.composite
def formulas(draw):
    special = draw(st.sampled_from(list(SPECIALS)))
    options = draw(st.dictionaries(st.sampled_from(SPECIALS[special]), VALUES, max_size=2))
    special += "".join(f", {name}={value}" for name, value in options.items()) + ")"
    response = draw(st.sampled_from(["y", "y", "z", "y + z", "g", "I(y > 0)"]))
    return f"{response} ~ " + " + ".join([special, *draw(st.lists(TERMS, max_size=2))])


@settings(max_examples=200)
@given(formulas())
def test_any_formula_gives_a_whole_summary_or_our_error(formula):
    data = table().assign(traj=list(np.random.default_rng(1).normal(size=(120, 5, 1))))
    try:
        res = sr.fit(formula, data)
    except sr.SpatialRegError as error:
        assert str(error).endswith((".", "?"))
    else:
        text = str(res.summary())
        assert not re.search(r"\bnan\b", text, re.I)
        assert np.isfinite(res.bse.to_numpy()).all(), res.notes
