"""The columns of s(x) and s(x, z), against the splines written out in full."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator, make_smoothing_spline

from spatialreg import SpatialRegError, SpatialRegWarning
from spatialreg.formula import build_design
from spatialreg.formula.lazy import build_lazy_design
from spatialreg.terms import learn_terms


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.gamma(3, size=n)
    z = rng.normal(size=n)
    return pd.DataFrame(
        {
            "y": np.sin(x) + z**2 + rng.normal(size=n),
            "x": x,
            "z": z,
            "g": rng.integers(0, 12, n),
            "lon": rng.uniform(170, 200, n),
            "lat": rng.uniform(40, 70, n),
        }
    )


def learn(term, data):
    return learn_terms(build_design(f"y ~ {term}", data), {})[-1]


def prior(term, data):
    """The covariance of the term at some rows, which is free of the choice of basis."""
    columns = term.new_columns(data).blocks[0]
    columns = columns.toarray() if hasattr(columns, "toarray") else columns
    return columns @ columns.T


def penalised_fit(term, y, ridge):
    x = np.column_stack([np.ones(len(y)), term.free, term.blocks()[0].columns])
    penalty = np.r_[np.zeros(1 + term.free.shape[1]), np.full(term.dimension(), ridge)]
    return x @ np.linalg.solve(x.T @ x + np.diag(penalty), x.T @ y)


def implied_ridge(term, y, fitted):
    """Solve Zᵀ(y − f) = κ γ for κ."""
    z = term.blocks()[0].columns
    gamma = np.linalg.lstsq(z, fitted, rcond=None)[0]
    return gamma @ z.T @ (y - fitted) / (gamma @ gamma)


def test_with_all_its_knots_a_curve_is_the_smoothing_spline():
    data = table(25).sort_values("x")
    y = data.y.to_numpy()
    expected = make_smoothing_spline(data.x, y, lam=0.3)(data.x)
    term = learn("s(x, k=25)", data)
    assert_allclose(penalised_fit(term, y, implied_ridge(term, y, expected)), expected, atol=1e-6)


def test_with_all_its_knots_a_surface_is_the_thin_plate_spline():
    data = table(30)
    y = data.y.to_numpy()
    points = (data[["x", "z"]] / data[["x", "z"]].std()).to_numpy()
    expected = RBFInterpolator(points, y, smoothing=0.5)(points)
    term = learn("s(x, z)", data)
    assert_allclose(penalised_fit(term, y, implied_ridge(term, y, expected)), expected, atol=1e-6)


@pytest.mark.parametrize("n", [80, 1200])
@pytest.mark.parametrize("text", ["s(x)", "s(x, bs='cc')", "s(x, z)"])
def test_row_order_and_units_change_nothing(text, n):
    data = table(n)
    other = data.assign(x=1e6 - 1e3 * data.x, z=data.z / 7e5)
    term = learn(text, data)
    assert_allclose(prior(learn(text, other[::-1]), other[:20]), prior(term, data[:20]), atol=1e-6)
    columns = term.blocks()[0].columns
    assert_allclose(np.c_[columns, term.free].mean(axis=0), 0, atol=1e-9)
    assert (columns**2).sum(axis=1).mean() == pytest.approx(1)


def test_a_square_lattice_keeps_its_symmetry():
    rows, cols = np.indices((9, 9)).reshape(2, -1)
    data = pd.DataFrame({"y": np.arange(81.0), "x": rows, "z": cols})
    for k in (11, 12):
        term = learn(f"s(x, z, k={k})", data)
        assert_allclose(prior(term, data.assign(x=cols, z=rows)), prior(term, data), atol=1e-8)


@pytest.mark.parametrize("n", [300, 6000])
def test_blocks_of_rows_learn_what_the_whole_does(n):
    dd = pytest.importorskip("dask.dataframe")
    data = table(n).sort_values("x").reset_index(drop=True)
    formula = "y ~ s(x) + s(z, bs='cc') + (1|g)"
    lazy = learn_terms(build_lazy_design(formula, dd.from_pandas(data, 4)), {})
    for whole, blocked in zip(learn_terms(build_design(formula, data), {}), lazy, strict=True):
        blocked = pickle.loads(pickle.dumps(blocked))
        assert_allclose(prior(blocked, data[::97]), prior(whole, data[::97]), atol=1e-9)
        assert_allclose(blocked.new_columns(data).free, whole.free, atol=1e-10)


def test_a_cycle_closes_after_its_period():
    data = table(120).assign(x=np.arange(120) % 12 + 1)
    assert "period=12" in learn("s(x, bs='cc')", data).notes()[0]
    term = learn("s(x, bs='cc', period=12)", data)
    columns = term.new_columns(pd.DataFrame({"x": [1, 13, -11, 12]})).blocks[0]
    assert_allclose(columns[1:3], columns[[0, 0]], atol=1e-10)
    assert np.abs(columns[3] - columns[0]).max() > 0.1
    assert term.notes() == []
    assert term.free.shape == (120, 0)


@pytest.mark.parametrize("size", [1, 1e-4])
def test_longitudes_wrap_and_may_come_second(size):
    data = table(90)
    data = data.assign(lon=180 + size * (data.lon - 185), lat=50 + size * (data.lat - 50))
    wrapped = data.assign(lon=(data.lon + 180) % 360 - 180)
    term = learn("s(lat, lon)", wrapped)
    assert_allclose(prior(term, data), prior(learn("s(lon, lat)", data), data), atol=1e-6)
    assert np.ptp(term.contrasts().frame["lon"]) < 31 * size
    with pytest.warns(SpatialRegWarning, match="extrapolates in row 0"):
        term.new_columns(pd.DataFrame({"lon": [0.0], "lat": [-50.0]}))


def test_dates_and_expressions():
    data = table(60).assign(day=pd.date_range("2020-01-01", periods=60), days=np.arange(60))
    dated = learn("s(day)", data)
    assert_allclose(prior(dated, data), prior(learn("s(days)", data), data), atol=1e-8)
    assert list(dated.contrasts().frame["day"].iloc[[0, -1]]) == list(data.day.iloc[[0, -1]])
    logged = data.assign(x=np.log(data.x))
    assert_allclose(prior(learn("s(log(x))", data), data), prior(learn("s(x)", logged), logged))
    scaled = learn("s(scale(x))", data)
    assert_allclose(scaled.new_columns(data[:3]).free, scaled.free[:3])


def test_new_rows_with_gaps_or_far_away():
    term = learn("s(x)", table(60))
    with pytest.warns(SpatialRegWarning, match=r"s\(x\) extrapolates in rows 'c', 'd', 'e' "):
        new = term.new_columns(pd.DataFrame({"x": [2, None, 30, 40, 50]}, list("abcde")))
    assert list(np.isnan(new.outside[0])) == [False, True, False, False, False]
    assert_allclose(np.diff(new.blocks[0][2:], 2, axis=0), 0, atol=1e-8)


def test_a_straight_line_is_not_held_twice():
    data = table(60)
    assert learn("x + s(x)", data).free.shape == (60, 0)
    surface = learn("s(x) + s(x, z)", data)
    assert surface.free_names == ["s(x, z)[linear z]"]
    assert "departure" in surface.notes()[0]


def test_few_distinct_values_lower_k():
    term = learn("s(x)", table(60).assign(x=np.arange(60) % 4))
    assert (term.dimension(), term.notes()) == (2, ["s(x) has only 4 distinct points, so k is 4."])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s(I(x > 2))", "only 2 distinct"),
        ("s(I(0 * x))", "constant"),
        ("s(x, I(2 * x))", "one line"),
        ("s(C(g))", r"write \(1\|C\(g\)\)"),
        ("s(x, k=2)", "at least 3"),
        ("s(x, k=1e6)", "limit"),
        ("s(x, bs='ad')", "not known"),
        ("s(g, bs='re')", r"write \(1\|g\)"),
        ("s(x, z, bs='cc')", "one variable"),
        ("s(x, period=3)", "cyclic"),
        ("s(log(z))", "not finite"),
    ],
)
def test_what_cannot_be_smoothed_is_refused(text, message):
    with pytest.raises(SpatialRegError, match=message):
        learn(text, table(40))
