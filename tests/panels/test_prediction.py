"""Gaps, new sites and new periods, against conditioning in dense covariance matrices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr
from benchmarks.panels_data import KEYS, nearest
from tests.panels import dense
from tests.panels.dense import OPTIONS, RESPONSES

FORMULA = "y1 + y2 ~ x + W(x) + offset(z) + (1|site) + (1|period)"


def trend(result, rows, lagged_x):
    b = result.params.to_numpy()
    total = b[0] + np.outer(rows["x"], b[1]) + np.outer(lagged_x, b[2]) + rows[["z"]].to_numpy()
    for term, table in result.random_effects.items():
        total += table["estimate"].unstack(0).reindex(rows[term[3:-1]]).fillna(0).to_numpy()
    return total


def variances(prediction):
    """The variances of the mean, and what an observation adds."""
    of_mean = prediction.se_mean.to_numpy() ** 2
    return of_mean, prediction.se_obs.to_numpy() ** 2 - of_mean


def test_gaps_and_new_sites_draw_on_the_other_sites_of_their_period(frame, rest, spatial):
    result = sr.fit(FORMULA, frame, **OPTIONS, spatial=spatial)
    new = rest.query("period < 7")
    theta = dict(result.spatial_params)
    r = dense.lag_matrix(theta)
    y = frame[RESPONSES].to_numpy()
    among = dense.weights(frame)
    to = dense.weights(frame, new)
    errors = y - among @ y @ r - trend(result, frame, among @ frame["x"])
    kriging = theta.get("lambda", 0) * to
    if spatial == "matern":
        kriging = dense.field(new, frame, theta) @ np.linalg.inv(
            dense.error_covariance(frame, theta)
        )
    expected = trend(result, new, to @ frame["x"]) + to @ y @ r + kriging @ errors
    assert_allclose(result.predict(new), expected, atol=1e-8)
    blanked = pd.concat([frame, new.assign(y1=np.nan)])
    assert_allclose(result.predict(blanked).loc[new.index], expected, atol=1e-8)
    assert_allclose(result.predict(blanked).loc[frame.index], result.fittedvalues, atol=1e-8)


@pytest.mark.parametrize("sized", [False, True])
def test_variance_of_a_gap_is_that_of_universal_kriging(frame, rest, sized):
    options = OPTIONS | {"spatial": "matern", "weights": "size" if sized else None}
    result = sr.fit("y1 + y2 ~ x + (1|site)", frame, **options, cov_type="nonrobust")
    every = pd.concat([frame, rest])
    sizes = (every["size"], frame["size"].mean()) if sized else ()
    covariance = dense.error_covariance(every, dict(result.spatial_params), *sizes)
    covariance += dense.group_variances(result)["site"] * dense.same(every, every, "site")
    x = np.column_stack([np.ones(len(every)), every["x"]])
    n = len(frame)
    system = np.block([[covariance[:n, :n], x[:n]], [x[:n].T, np.zeros((2, 2))]])
    right = np.vstack([covariance[:n, n:], x[n:].T])
    kriging = np.linalg.solve(system, right)
    left = covariance.diagonal()[n:] - (kriging * right).sum(axis=0)
    found = result.get_prediction(rest.drop(columns=RESPONSES))
    assert_allclose(found.predicted_mean, kriging[:n].T @ frame[RESPONSES], atol=1e-8)
    assert_allclose(found.se_obs**2, np.outer(left, np.diag(result.sigma)), rtol=1e-7)


@pytest.mark.parametrize(
    ("spatial", "sized"), [("lag", False), ("error", False), ("sarar", True), ("matern", True)]
)
def test_new_periods_follow_the_reduced_form_given_what_is_filled_in(frame, rest, spatial, sized):
    options = OPTIONS | {"spatial": spatial, "weights": "size" if sized else None}
    result = sr.fit(FORMULA, frame, **options)
    new = rest.query("period >= 7").iloc[3:].copy()
    theta = dict(result.spatial_params)
    weights = dense.weights(new)
    multiplier = np.linalg.inv(np.eye(2 * len(new)) - np.kron(weights, dense.lag_matrix(theta).T))
    mean = multiplier @ trend(result, new, weights @ new["x"]).ravel()
    groups = dense.group_variances(result)
    levels = groups["period"] * dense.same(new, new, "period")
    levels += groups["site"] * np.diag(new["site"] == "s17")
    sizes = (new["size"], frame["size"].mean()) if sized else ()
    noise, levels = (
        multiplier @ np.kron(part, result.sigma) @ multiplier.T
        for part in (dense.error_covariance(new, theta, *sizes), levels)
    )
    forecast = result.get_prediction(new.drop(columns=RESPONSES))
    of_mean, of_noise = variances(forecast)
    assert_allclose(forecast.predicted_mean.to_numpy().ravel(), mean, atol=1e-8)
    assert_allclose(of_noise.ravel(), noise.diagonal(), rtol=1e-7)
    estimation = of_mean.ravel() - levels.diagonal()
    assert (estimation > 0).all()
    assert_allclose(result.predict(new, kind="reduced"), forecast.predicted_mean, atol=1e-8)

    new.loc[new.index[::2], "y1"] = np.nan
    new.loc[new.index[:20], "y2"] = np.nan
    y = new[RESPONSES].to_numpy().ravel()
    covariance = noise + levels
    expected = []
    for i in range(len(y)):
        given = ~np.isnan(y) & (np.arange(len(y)) // 2 != i // 2)
        gain = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, i])
        left = covariance[i, i] - gain @ covariance[given, i]
        expected.append([mean[i] + gain @ (y - mean)[given], left + estimation[i]])
    found = result.get_prediction(new)
    found = [found.predicted_mean.to_numpy().ravel(), found.se_obs.to_numpy().ravel() ** 2]
    assert_allclose(np.transpose(found), expected, atol=1e-7)


def test_a_test_set_whose_responses_would_inform_it_gets_a_warning(frame, rest):
    result = sr.fit("y1 ~ x", frame, **OPTIONS)
    new = rest.query("period >= 7").copy()
    new.loc[new.index[:3], "y1"] = np.nan
    with pytest.warns(sr.SpatialRegWarning, match="92% of their responses.*For a forecast"):
        result.predict(new)


def test_labelled_weights_predict_as_the_coordinates_that_gave_them(frame, rest):
    every = pd.concat([frame, rest])
    sites = every.groupby("site")[["east", "north"]].first()
    links = pd.DataFrame(nearest(sites.to_numpy(), 8), sites.index, sites.index)[::-1]
    result = sr.fit("y1 ~ x", frame, w=links.drop(index="s17", columns="s17"), panel=KEYS["panel"])
    with pytest.raises(sr.SpatialRegError, match="do not cover site 's17'"):
        result.predict(rest)
    found = result.predict(rest.drop(columns="y1"), w=links)

    def by_row(first, second):
        matrix = links.loc[first["site"], second["site"]] * dense.same(first, second, "period")
        return matrix.div(matrix.sum(axis=1), axis=0).to_numpy()

    means = result.params["Intercept"] + result.params["x"] * rest["x"]
    gaps = rest.query("period < 7")
    later = rest.drop(gaps.index)
    lags = by_row(gaps, frame) @ frame["y1"]
    assert_allclose(found[gaps.index], means[gaps.index] + result.rho * lags)
    system = np.eye(len(later)) - result.rho * by_row(later, later)
    assert_allclose(found[later.index], np.linalg.solve(system, means[later.index]))


def test_known_sites_need_no_coordinates(frame, rest):
    result = sr.fit("y1 ~ x + (1|site)", frame, **OPTIONS)
    new = rest.query("site != 's17'")[["site", "period", "x", "east", "north"]]
    assert_allclose(result.predict(new[["site", "period", "x"]]), result.predict(new))


def test_new_rows_that_would_be_misplaced_are_refused_or_warned_of(frame, rest):
    dates = pd.to_datetime(frame["period"], unit="D")
    frame["period"] = dates
    result = sr.fit("y1 ~ x", frame, **OPTIONS)
    for message, new in {
        "one is text": frame.assign(period="Monday"),
        "one is a number": rest,
        "a date with a time zone": frame.assign(period=dates.dt.tz_localize("UTC")),
        "are not those of the fit": frame.assign(east=0.5),
        "The new data lack 'site'": frame.drop(columns="site"),
    }.items():
        with pytest.raises(sr.SpatialRegError, match=message):
            result.predict(new)
    few = frame.drop_duplicates("site")[:4].assign(period=pd.Timestamp("1971"), y1=np.nan)
    with pytest.warns(sr.SpatialRegWarning, match="about 4 sites"):
        result.predict(few)
    with pytest.warns(sr.SpatialRegWarning, match="no neighbour"):
        result.predict(few[:1])


@pytest.mark.parametrize("spatial", ["lag", "matern"])
def test_row_order_and_saving_change_nothing(frame, rest, spatial, tmp_path):
    result = sr.fit(FORMULA, frame, **OPTIONS, spatial=spatial)
    other = sr.fit(FORMULA, frame.sort_index(), **OPTIONS, spatial=spatial)
    result.save(tmp_path / "panel.sreg")
    loaded = sr.load(tmp_path / "panel.sreg")
    new = rest.assign(y1=np.nan)
    expected = result.get_prediction(new).summary_frame()
    assert str(loaded.summary()) == str(result.summary())
    for again in (other, loaded):
        assert_allclose(again.params, result.params, atol=1e-5)
        assert_allclose(again.bse, result.bse, rtol=1e-4)
        assert_allclose(again.diagnostics(), result.diagnostics(), atol=1e-4, rtol=1e-4)
        assert_allclose(again.get_prediction(new[::-1]).summary_frame()[::-1], expected, atol=1e-4)
    assert_allclose(
        other.bootstrap(2, seed=1).params, result.bootstrap(2, seed=1).params, atol=1e-3
    )
