"""Prediction, cross-validation and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr
from benchmarks.regression_data import FORMULA, dense_weights, simulate
from spatialreg.dependence import matern

COORDS = ("east", "north")
SIG = FORMULA + " + sig(traj, max_m=3)"


@pytest.mark.filterwarnings("ignore:The trend of a lag model")
@pytest.mark.parametrize("kind", ["conditional", "trend", "reduced"])
def test_a_site_is_predicted_alike_alone_and_in_a_batch(frame, spatial, kind, monkeypatch):
    monkeypatch.setattr(matern, "EXACT_SITES", 0)
    res = sr.fit(SIG, frame[6:], coords=COORDS, spatial=spatial)
    new = frame[:6].drop(columns=["y1", "y2"])
    batch = res.get_prediction(new, kind=kind).summary_frame()
    alone = [res.get_prediction(new[i : i + 1], kind=kind).summary_frame() for i in range(6)]
    assert_allclose(pd.concat(alone), batch, rtol=1e-9)
    assert np.isfinite(batch).all(axis=None)


@pytest.mark.parametrize("spatial", ["lag", "error"])
def test_new_sites_take_their_neighbours_from_the_training_sites(frame, spatial):
    old, new = frame[6:], frame[:6]
    sites = old[list(COORDS)].to_numpy(), new[list(COORDS)].to_numpy()
    w = dense_weights(sites[0], new=sites[1])
    res = sr.fit(FORMULA, old, coords=COORDS, spatial=spatial)
    trend = frame.assign(one=1)[["one", "a", "b"]].to_numpy() @ res.params.to_numpy()[:3]
    y = old[["y1", "y2"]].to_numpy()
    if spatial == "lag":
        expected = trend[:6] + w @ y @ res.rho.to_numpy()
    else:
        expected = trend[:6] + res.spatial_params["lambda"] * w @ (y - trend[6:])
    by_array = sr.fit(FORMULA, old, coords=sites[0], spatial=spatial)
    by_weights = sr.fit(FORMULA, old, w=dense_weights(sites[0]), spatial=spatial)
    assert_allclose(res.predict(new, kind="trend"), trend[:6])
    assert_allclose(res.predict(new), expected)
    assert_allclose(by_array.predict(new, coords=sites[1]), expected)
    assert_allclose(by_weights.predict(new, w=w), expected, rtol=1e-6)
    for other, remedy in ((by_array, "coords="), (by_weights, "w=")):
        with pytest.raises(sr.SpatialRegError, match=remedy):
            other.predict(new)


def test_the_training_rows_predict_as_their_fitted_values(frame, spatial):
    res = sr.fit(SIG, frame, coords=COORDS, spatial=spatial)
    assert_allclose(res.predict(), res.fittedvalues, atol=1e-10)
    assert_allclose(res.predict(frame[::-3]), res.fittedvalues[::-3], atol=1e-10)


def test_a_gap_in_new_data_gives_nan_in_that_row_alone(frame):
    res = sr.fit(SIG, frame[5:], coords=COORDS)
    new = frame[:5].assign(traj=[None, *frame["traj"][1:5]], y1=np.nan)
    new.loc[1, "a"] = new.loc[2, "east"] = np.nan
    found = res.predict(new)
    assert found[:3].isna().all(axis=None)
    assert_allclose(found[3:], res.predict(frame[3:5]))


def test_cross_validation_equals_fits_that_never_saw_the_fold(frame, spatial):
    folds = np.arange(90) % 3
    found = sr.fit(SIG, frame, coords=COORDS, spatial=spatial).cross_validate(folds)
    blind = sr.fit(SIG, frame[folds != 1], coords=COORDS, spatial=spatial)
    expected = blind.predict(frame[folds == 1].drop(columns=["y1", "y2"]))
    assert_allclose(found.predictions[folds == 1], expected, rtol=1e-9)
    errors = frame["y2"] - found.predictions["y2"]
    rsquared = 1 - (errors**2).mean() / frame["y2"].var(ddof=0)
    assert_allclose(found.scores.loc["y2", "rsquared"], rsquared)


def test_cross_validation_with_own_weights_ignores_the_held_out_responses(frame):
    w, folds = dense_weights(frame[list(COORDS)].to_numpy()), np.arange(90) % 5
    changed = frame.assign(y1=frame["y1"] + 100 * (folds == 0))
    found = [sr.fit(FORMULA, data, w=w).cross_validate(folds) for data in (frame, changed)]
    assert_allclose(found[0].predictions[folds == 0], found[1].predictions[folds == 0])


@pytest.mark.parametrize("k", [1, 6])
@pytest.mark.parametrize("standardize", [True, False])
def test_blocks_that_cut_own_weights_do_not_depend_on_the_origin(frame, k, standardize):
    w = dense_weights(frame[list(COORDS)].to_numpy(), k) > 0
    fits = [sr.fit(f"{y} ~ a", frame, w=w, standardize=standardize) for y in ("y1", "I(y1 + 1000)")]
    found = [res.cross_validate(3).predictions for res in fits]
    assert_allclose(found[1] - 1000, found[0], atol=1e-5)


def test_a_change_at_every_site_has_the_total_impact(frame):
    w = dense_weights(frame[list(COORDS)].to_numpy())
    for fit, new in (({"w": w}, {"w": w}), ({"coords": COORDS}, {})):
        res = sr.fit("y1 ~ a + b", frame, **fit)
        changed = res.predict(frame.assign(a=frame["a"] + 1), kind="reduced", **new)
        change = (changed - res.predict(kind="reduced")).mean()
        assert_allclose(change, res.impacts().loc["a", "total"])


def test_lag_predictions_that_lack_the_lag_warn(frame):
    res = sr.fit(FORMULA, frame, coords=COORDS)
    with pytest.warns(sr.SpatialRegWarning, match="no neighbour to row 0"):
        res.predict(frame[:1], w=np.zeros((1, 90)))
    with pytest.warns(sr.SpatialRegWarning, match="Y − W Y R"):
        res.get_prediction(kind="trend").summary_frame()


def test_spatial_blocks_are_compact_and_ignore_row_order(frame):
    fits = [sr.fit(FORMULA, rows, coords=COORDS) for rows in (frame, frame[::-1])]
    folds = [res.cross_validate(5).folds for res in fits]
    assert folds[0].equals(folds[1].sort_index())
    assert frame.groupby(folds[0])["east"].var().mean() < frame["east"].var() / 2
    for wrong in (1, 91, [0, 1], np.zeros(90), [[0, 1], [2]], frame[["a"]]):
        with pytest.raises(sr.SpatialRegError, match="fold"):
            fits[0].cross_validate(wrong)


def test_intervals_for_new_observations_cover(spatial):
    frame = simulate(spatial, 200, np.random.default_rng(8))
    res = sr.fit(FORMULA, frame, coords=COORDS, spatial=spatial)
    assert 0.91 < res.cross_validate(np.arange(200) % 5).scores["coverage"].mean() < 0.985


def test_simulated_responses_have_the_reduced_forms_mean_and_variance(frame, spatial):
    res = sr.fit(FORMULA, frame, coords=COORDS, spatial=spatial)
    draws, reduced = res.simulate(2000, seed=1), res.get_prediction(kind="reduced")
    variance = (reduced.se_obs**2 - reduced.se_mean**2).mean().to_numpy()
    assert_allclose(draws.mean(axis=0), reduced.predicted_mean, atol=0.1 * variance.max() ** 0.5)
    assert_allclose(draws.var(axis=0).mean(axis=0), variance, rtol=0.05)


def test_the_bootstrap_spread_is_near_the_standard_errors(frame, spatial):
    res = sr.fit("y1 ~ a + b", frame, coords=COORDS, spatial=spatial)
    assert_allclose(
        res.bootstrap(60, seed=0).params.std()[["a", "b"]], res.bse[["a", "b"]], rtol=0.3
    )
