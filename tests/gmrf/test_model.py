"""The model as users meet it: their data, their mistakes, and the members of the result.

These use the Markov law, which is the quickest. `test_mixture` has the default one.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import spatialreg as sr

FORMULA = "yield ~ gmrf(row, col, law=markov)"

markov = partial(sr.GMRF, law="markov")


def assert_same(a, b, scale=1.0):
    assert a.m == b.m
    thetas = a.params.index.str.startswith("theta")
    np.testing.assert_allclose(a.params[thetas], b.params[thetas], atol=1e-7)
    np.testing.assert_allclose(a.bse * np.where(thetas, 1, scale), b.bse, rtol=1e-6)
    assert a.sigma2 * scale**2 == pytest.approx(b.sigma2, rel=1e-7)


def noted(result, words):
    return any(words in note for note in result.notes)


def test_row_order_labels_and_the_callers_data(wheat):
    shuffled = wheat.sample(frac=1, random_state=0).set_axis(["a", "b"] * 250)
    before, plain = shuffled.copy(), sr.fit(FORMULA, wheat)
    result = sr.fit(FORMULA, shuffled)
    assert_same(plain, result)
    assert result.resid.index.equals(shuffled.index)
    np.testing.assert_allclose(result.fittedvalues, plain.predict(shuffled))
    pd.testing.assert_frame_equal(shuffled, before)


@pytest.mark.parametrize(
    "change",
    [
        lambda i: i * 0.1,
        lambda i: i * 1000 + 5e6,
        lambda i: (i / 3).round(2),
        lambda i: np.where(np.arange(500) % 2, i * 0.1, i / 10),
        lambda i: np.where(np.arange(500) % 2, i * 0.1 + 45, (i * 0.1 + 45).astype("float32")),
        lambda i: i.astype("Int64"),
        lambda i: i.astype("category"),
        lambda i: pd.to_datetime("2024-01-01") + pd.to_timedelta(7 * i, "D"),
        lambda i: [f"{2000 + k // 12}-{k % 12 + 1:02}-01" for k in i],
    ],
)
def test_coordinates_in_any_units(wheat, change):
    moved = wheat.assign(row=change(wheat["row"]))
    plain, result = sr.fit(FORMULA, wheat), sr.fit(FORMULA, moved)
    assert_same(plain, result)
    np.testing.assert_allclose(result.predict(moved[40:60]), plain.fittedvalues[40:60])


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-9, 0), (1, 1e6), (1e80, 0)])
def test_the_response_in_any_units(wheat, scale, shift):
    moved = wheat.assign(**{"yield": wheat["yield"] * scale + shift})
    assert_same(sr.fit(FORMULA, wheat), sr.fit(FORMULA, moved), scale)


def test_absent_rows_nan_and_masks_are_the_same_gaps(draw, long):
    field = draw((30, 26), lambda d: np.exp(-d))
    row, col = np.indices(field.shape)
    outside = (row + col < 9) | (col == 13) | ((row == 20) & (col == 5))
    holed = np.where(outside, np.nan, field)
    result = markov(holed).fit()
    assert noted(result, f"{outside.sum()} of the lattice's 780 cells are missing")
    assert_same(result, markov(np.ma.array(np.where(outside, -999, field), mask=outside)).fit())
    assert_same(result, sr.fit("z ~ gmrf(row, col, law=markov)", long(holed).dropna()))
    table = sr.fit("z ~ gmrf(row, col, law=markov)", long(holed))
    assert_same(result, table)
    np.testing.assert_allclose(result.predict().ravel(), table.predict(), atol=1e-9)
    np.testing.assert_array_equal(np.isnan(result.resid), outside)
    assert result.nobs == len(table.resid) == (~outside).sum()
    with pytest.raises(sr.SpatialRegError, match="missing in 'z'"):
        sr.fit("z ~ gmrf(row, col, law=markov)", long(holed), missing="raise")


def test_a_missing_predictor_or_coordinate_drops_its_row(wheat):
    table = wheat.assign(x=np.sin(np.arange(500.0)), row=wheat["row"].astype(float))
    table.loc[7, "x"] = table.loc[90, "row"] = np.nan
    with pytest.warns(sr.SpatialRegWarning, match="2 rows"):
        result = sr.fit("yield ~ x + gmrf(row, col, law=markov)", table)
    assert result.nobs == 498
    assert np.flatnonzero(result.get_prediction().se_obs.isna()).tolist() == [7, 90]


def test_replicates(draw, long):
    stack = np.stack([draw((12, 14), lambda d: np.exp(-d), seed) for seed in range(4)])
    stack[2, 5, 5] = np.nan
    table = pd.concat([long(one, year=f"y{i}") for i, one in enumerate(stack)], ignore_index=True)
    result = sr.fit("z ~ gmrf(row, col, by=year, law=markov)", table)
    last = markov(np.moveaxis(stack, 0, 2), replicate_axis=-1).fit()
    assert_same(result, last)
    np.testing.assert_allclose(np.moveaxis(last.predict(), 2, 0).ravel(), result.predict())
    np.testing.assert_allclose(last.get_prediction().predicted_mean, last.predict().ravel())
    gap = result.predict({"row": [5], "col": [5], "year": ["y2"]})
    assert last.predict({"row": [5], "col": [5], "replicate": [2]}).item() == pytest.approx(
        gap.item()
    )
    assert last.simulate(3, seed=0).shape == (3, 12, 14, 4)
    with pytest.raises(sr.SpatialRegError, match="'year' has the level 'y9'"):
        result.predict({"row": [5], "col": [5], "year": ["y9"]})

    table.loc[table["year"] == "y0", "z"] = np.nan
    result = sr.fit("z ~ gmrf(row, col, by=year, law=markov)", table)
    np.testing.assert_allclose(result.predict()[:168], result.params["Intercept"])


def test_xarray_keeps_its_labels(draw, tmp_path):
    xr = pytest.importorskip("xarray")
    values = np.stack([draw((15, 16), lambda d: np.exp(-d), seed) for seed in range(2)])
    coords = {"time": ["a", "b"], "lat": 50 - 0.25 * np.arange(15), "lon": 0.25 * np.arange(16)}
    field = xr.DataArray(values, coords, name="sst")
    result = markov(field, replicate_axis="time", m=1).fit()
    assert_same(result, markov(values, replicate_axis=0, m=1).fit())
    assert (result.theta.index.name, result.theta.columns.name) == ("lat", "lon")
    cell = {"replicate": [1], "lat": [49.5], "lon": [1.0]}
    expected = result.fittedvalues.sel(time="b", lat=49.5, lon=1.0).item()
    for one in (result, sr.load(result.save(tmp_path / "fit.sr"))):
        assert one.predict(cell).item() == pytest.approx(expected)
    with pytest.raises(sr.SpatialRegError, match="'lon' is not evenly spaced"):
        markov(field[0].drop_sel(lon=1.0))
    with pytest.raises(sr.SpatialRegError, match="Pick one variable"):
        markov(field.to_dataset())


def test_later_changes_to_the_callers_array_do_not_reach_the_result(draw):
    field = draw((20, 20))
    expected, result = markov(field, m=1).fit().resid, markov(field, m=1).fit()
    field[:] = 0
    np.testing.assert_array_equal(result.resid, expected)


@pytest.mark.parametrize(
    "surface",
    [
        lambda r, c: np.sin(r / 7) * np.cos(c / 9),
        lambda r, c: np.exp(-((r - 20) ** 2 + (c - 15) ** 2) / 150),
        lambda r, c: 2.0 * r - c,
        lambda r, c: (-1.0) ** (r + c),
    ],
)
def test_a_very_smooth_surface(surface):
    truth = surface(*np.indices((40, 40)))
    field = truth.copy()
    field[20, 20] = np.nan
    result = markov(field, max_m=8).fit()
    assert noted(result, "very smooth") and not noted(result, "converge")
    assert np.isfinite(result.tidy().iloc[:, 2:]).all(axis=None)
    frame = result.get_prediction({"row": [20], "col": [20]}).summary_frame()
    assert abs(frame["mean"].item() - truth[20, 20]) < 0.002 * truth.std()
    assert 0 < frame["mean_se"].item() < 0.01 * truth.std()
    assert np.nanstd(result.resid) < 0.05 * truth.std()


def test_a_small_trial_with_a_dozen_missing_plots(wheat):
    trial = wheat[(wheat["row"] <= 18) & (wheat["col"] <= 11)].copy()
    lost = trial.sample(12, random_state=1)
    trial.loc[lost.index, "yield"] = np.nan
    result = sr.fit(FORMULA, trial)
    assert 1 <= result.m <= 3
    assert noted(result, "12 of the") and noted(result, "max_m was lowered")
    assert noted(result, "plug-in")
    errors = result.predict(lost) - lost["yield"]
    assert np.mean(errors**2) < np.mean((trial["yield"].mean() - lost["yield"]) ** 2)


def test_a_tenth_of_the_cells_missing(draw):
    truth = draw((100, 100), seed=4)
    gaps = np.random.default_rng(4).random(truth.shape) < 0.1
    result = markov(np.where(gaps, np.nan, truth)).fit()
    assert noted(result, "max_m was lowered")
    frame = result.get_prediction().summary_frame()[gaps.ravel()]
    scores = (frame["mean"] - truth[gaps]) / frame["mean_se"]
    assert np.mean(np.abs(scores) < 1.96) == pytest.approx(0.95, abs=0.025)
    assert np.var(frame["mean"] - truth[gaps]) < 0.3


def test_a_large_field_that_gains_from_every_model_takes_the_plug_in(draw):
    def spherical(d):
        return np.where(d < 3, 1 - d / 2 + d**3 / 54, 0)

    results = [markov(draw((200, 200), spherical, s), isotropic=True).fit() for s in range(5)]
    assert all(result.m > 10 for result in results)
    assert any(noted(result, "far above") for result in results)


def test_a_close_choice_is_noted(wheat):
    assert noted(sr.fit(FORMULA, wheat), "m = 3, 4 would do almost as well as m = 2")
    assert not noted(sr.fit("yield ~ gmrf(row, col, max_m=1, law=markov)", wheat), "close")


def test_rounding_does_not_steer_the_constrained_contrasts(draw):
    field = draw((60, 50), lambda d: (1 + d / 2) * np.exp(-d / 2))
    jitter = 1 + 1e-15 * np.random.default_rng(0).normal(size=field.shape)
    first, second = (markov(values).fit().selection for values in (field, field * jitter))
    pd.testing.assert_frame_equal(first, second, rtol=1e-9, atol=0)


@pytest.mark.parametrize("seed", range(6))
def test_a_theta_that_the_upper_bound_holds_on_the_boundary_gets_a_law(draw, seed):
    field = draw((13, 11), lambda d: np.exp(-d / 50), seed)
    result = markov(field, m=1, bound=2).fit()
    assert noted(result, "boundary") == (np.abs(result.theta.to_numpy()).sum() > 1 - 1e-9)
    # The mean of this field has a true standard error of 0.94.
    assert 0.1 < result.bse["Intercept"] < 1


def test_a_law_that_misses_the_variance_is_noted(draw):
    field = draw((30, 30), lambda d: np.exp(-d))
    field[1] = np.nan
    assert not noted(markov(field, m=1).fit(), "far from the data's")
    # The first row is cut off from the rest, so it adds to the variance and not to the contrast.
    field[0] *= 20
    assert noted(markov(field, m=1).fit(), "far from the data's")


def test_independent_cells(tmp_path):
    field = np.random.default_rng(0).normal(size=(15, 15))
    field[3, 3] = np.nan
    result = markov(field, m=0).fit()
    assert result.sigma2 == pytest.approx(np.nanvar(field))
    assert result.bse.item() == pytest.approx(np.nanstd(field, ddof=1) / np.sqrt(224))
    np.testing.assert_allclose(result.predict(), np.nanmean(field))
    assert result.theta.shape == (1, 1)
    bare = markov(field, max_m=0, demean=False).fit()
    assert bare.params.empty and "independent" in bare.summary().as_text()
    assert bare.report(tmp_path / "page.html").exists()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("row, col, m=-1", "whole number"),
        ("row, col, m=1.5", "whole number"),
        ("row, col, m=19", "m=17 at most|too small for m=19"),
        ("row, col, max_m=1e9", "limit is 100"),
        ("row, col, m=3, max_m=2", "above max_m"),
        ("row, col, m=1, penalty=2", "serves to choose"),
        ("row, col, penalty=-1", "penalty must"),
        ("row, col, bound=1", "bound must"),
        ("row, col, criterion=aic", "only on a torus"),
        ("row, col, criterion=aic, torus=TRUE, bound=3", "does not go with"),
        ("row, col, criterion=slop", "Did you mean 'slope'"),
        ("row, col, isotropc=TRUE", "Did you mean 'isotropic'"),
        ("row, col, torus=2", "True or False"),
        ("row, row", "different coordinates|twice"),
        ("row", "by="),
    ],
)
def test_wrong_options(wheat, term, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit(f"yield ~ gmrf({term}, law=markov)", wheat)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: pd.concat([t, t[:3]], ignore_index=True), "Rows 0 and 500.*by="),
        (lambda t: t.assign(row=np.random.default_rng(0).random(500)), "matern"),
        (lambda t: t.assign(row=t.index * 37 % 991, col=t.index * 91 % 997), "scattered.*matern"),
        (lambda t: t.assign(row=t["row"] ** 1.1), "'row' are not evenly spaced"),
        (lambda t: t.assign(row=t["row"].where(t.index > 0, 10**12)), "stray value in 'row'"),
        (lambda t: t.assign(row=t["row"].where(t.index > 0, 10**7)), "limit is 100,000,000"),
        (lambda t: t.assign(row=np.where(t.index > 0, t["row"], np.inf)), "'row'"),
        (lambda t: t.assign(row="r" + t["row"].astype(str)), "'row'"),
        (lambda t: t[t["row"] == 1], "'row' has one value"),
        (lambda t: t[t["row"] <= 2], "too small to fit"),
        (lambda t: t[(t["row"] <= 5) & (t["col"] <= 5)], "too small to fit: only 9"),
        (lambda t: t[(t["row"] + t["col"]) % 2 == 0], "too small to fit: only 0"),
        (lambda t: t.assign(**{"yield": 3.0}), "constant"),
        (lambda t: t.assign(**{"yield": t["yield"] * 1e200}), "units"),
    ],
)
def test_wrong_tables(wheat, change, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit(FORMULA, change(wheat))


def test_wrong_trends_and_new_data(wheat):
    table = wheat.assign(copy=2 * wheat["yield"], twice=2 * wheat["row"])
    with pytest.raises(sr.SpatialRegError, match="exactly"):
        sr.fit("yield ~ copy + gmrf(row, col, law=markov)", table)
    with pytest.raises(sr.SpatialRegError, match="collinear"):
        sr.fit("yield ~ row + twice + gmrf(row, col, law=markov)", table)
    with pytest.raises(sr.SpatialRegError, match="needs every cell"):
        sr.fit("yield ~ gmrf(row, col, torus=TRUE, criterion=bic, law=markov)", wheat.drop(30))
    result = sr.fit("yield ~ gmrf(row, col, m=1, law=markov)", wheat)
    with pytest.raises(sr.SpatialRegError, match="'row' holds 2.5, which is not on the lattice"):
        result.predict({"row": [2.5], "col": [1]})
    with pytest.raises(sr.SpatialRegError, match="no column 'col'"):
        result.predict({"row": [2]})
    with pytest.raises(sr.SpatialRegError, match="max_lag"):
        result.covariance(10**6)
    with pytest.raises(sr.SpatialRegError, match="no likelihood"):
        _ = result.aic
    assert result.predict(wheat[:0]).empty


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        (np.ones((9, 9)), {}, "constant"),
        (np.full((9, 9), np.nan), {}, "no observed cell"),
        (np.diag([np.inf] * 9), {}, "infinite"),
        (np.eye(9) * 1j, {}, "real numbers"),
        ([[1, 2], [3]], {}, "rectangular"),
        ("field.csv", {}, "real numbers"),
        (None, {}, "spatial axes"),
        (np.zeros((3, 3, 3, 3)), {}, "replicate_axis"),
        (np.arange(50.0)[None], {}, "length one"),
        (np.eye(9), {"replicate_axis": 2}, "beyond"),
        (np.eye(9), {"tours": True}, "Did you mean 'torus'"),
        (np.eye(4), {}, "too small to fit"),
        (pd.DataFrame({"row": [1, 2], "z": [3, 4]}), {}, "sr.fit"),
        (np.broadcast_to(0.0, (10**5, 10**5)), {}, "Dask"),
        (np.arange(27000.0).reshape(30, 30, 30), {"max_m": 100}, "neighbours of a cell"),
    ],
)
def test_wrong_arrays(field, options, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        markov(field, **options).fit()


def test_the_bootstrap_repeats_the_selection(wheat):
    result = sr.fit("yield ~ col + gmrf(row, col, max_m=3, law=markov)", wheat.drop([40, 41]))
    boot = result.bootstrap(40, seed=0)
    assert boot.frequencies.index.tolist() == [0, 1, 2, 3]
    assert boot.frequencies.sum() == pytest.approx(1) and boot.frequencies.max() < 1
    np.testing.assert_allclose(boot.params.std()[:2], result.bse[:2], rtol=0.35)
    pd.testing.assert_frame_equal(result.bootstrap(3, seed=0).params, boot.params[:3])


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((150,), {}),
        ((16, 18), {"torus": True, "criterion": "aic"}),
        ((9, 9, 9), {"isotropic": True}),
    ],
)
def test_an_array_fit_is_saved_drawn_and_resampled(draw, tmp_path, shape, options):
    result = markov(draw(shape), max_m=2, **options).fit()
    loaded = sr.load(result.save(tmp_path / "fit.sr"))
    assert loaded.summary().as_text() == result.summary().as_text()
    np.testing.assert_array_equal(loaded.predict(), result.predict())
    assert loaded.bootstrap(2, seed=0).params.shape == (2, len(result.params))
    assert loaded.report(tmp_path / "page.html").read_text("utf-8").count("alt=") >= 4


@pytest.mark.parametrize(("side", "max_m"), [(9, None), (10, None), (11, None), (20, 60)])
def test_a_small_isotropic_torus_does_not_interpolate_noise(side, max_m):
    field = np.random.default_rng(0).normal(size=(side, side))
    result = markov(field, torus=True, isotropic=True, max_m=max_m).fit()
    assert result.sigma2 > 0.7 * field.var() and noted(result, "max_m was lowered")
    assert side < 20 or 20 in result.selection["m"].tolist()


def test_a_blank_edge_row_is_part_of_the_torus(draw, long):
    field = draw((16, 16), lambda d: np.exp(-d), torus=True)
    field[0] = np.nan
    result = sr.fit("z ~ gmrf(row, col, torus=TRUE, law=markov)", long(field))
    assert_same(result, markov(field, torus=True).fit())
    assert noted(result, "16 of the lattice's 256 cells")
    with pytest.raises(sr.SpatialRegError, match="lacks 16"):
        sr.fit("z ~ gmrf(row, col, torus=TRUE, criterion=aic, law=markov)", long(field))


def test_predictions_of_an_xarray_are_labelled_by_its_coordinates(draw, tmp_path):
    xr = pytest.importorskip("xarray")
    coords = {"t": pd.date_range("2020-01-01", periods=14, freq="MS"), "lat": np.arange(11, -1, -1)}
    result = markov(xr.DataArray(draw((14, 12)), coords), m=1).fit()
    expected = result.predict().to_series()
    for one in (result, sr.load(result.save(tmp_path / "fit.sr"))):
        means = one.get_prediction().predicted_mean
        assert means.index.tolist() == expected.index.tolist()
        np.testing.assert_allclose(means, expected)
        np.testing.assert_allclose(one.predict(means.index.to_frame()), expected)


def test_dates_and_numbers_do_not_stand_for_each_other(draw):
    table = pd.DataFrame({"t": pd.date_range("2001-01-01", periods=60), "z": draw((60,))})
    with pytest.raises(sr.SpatialRegError, match="'t' held dates"):
        sr.fit("z ~ gmrf(t, law=markov)", table).predict({"t": [2001]})
    with pytest.raises(sr.SpatialRegError, match="'t' held numbers"):
        sr.fit("z ~ gmrf(t, law=markov)", table.assign(t=range(60))).predict({"t": ["2001-01-05"]})


def test_a_grid_across_the_date_line_stays_whole(draw, long):
    field = draw((15, 20), lambda d: np.exp(-d))
    lon = (np.arange(170, 190) + 180) % 360 - 180
    plain = markov(field).fit()
    result = sr.fit("z ~ gmrf(row, lon, law=markov)", long(field, lon=np.tile(lon, 15)))
    assert_same(plain, result)
    assert not noted(result, "missing")
    expected = plain.predict({"row": [3] * 3, "col": [12, 12, 20]})
    cells = {"row": [3] * 3, "lon": [-178, 182, -170]}
    np.testing.assert_allclose(result.predict(cells), expected)
    xr = pytest.importorskip("xarray")
    labelled = markov(xr.DataArray(field, {"row": range(15), "lon": lon})).fit()
    np.testing.assert_allclose(labelled.predict(cells), expected)


def test_a_global_grid_keeps_its_columns(draw, long):
    table = long(draw((12, 37), lambda d: np.exp(-d))).eval("lon = 10 * col - 180")
    assert "12 × 37 window" in str(sr.fit("z ~ gmrf(row, lon, m=1, law=markov)", table).summary())
    table = table[~table["col"].isin([8, 9, 36])]
    assert "12 × 36 torus" in str(
        sr.fit("z ~ gmrf(row, lon, m=1, torus=TRUE, law=markov)", table).summary()
    )
