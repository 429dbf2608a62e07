"""Completion of whole curves from the sample covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spatialreg as sr
from benchmarks.covariance_completion import ridge_errors
from spatialreg.covariance import completion


@pytest.fixture(scope="module")
def temperatures():
    daily = sr.datasets.load("air_daily").pivot(index="station", columns="date", values="temp")
    return np.random.default_rng(0).permutation(daily.drop_duplicates().to_numpy()[:, ::3])


def test_without_a_penalty_the_interval_is_that_of_least_squares(curves, monkeypatch):
    monkeypatch.setattr(completion, "_PENALTIES", np.array([1e-13]))
    train = curves[1:]
    new = np.r_[curves[0, :5], np.full(11, np.nan)]
    frame = sr.Covariance(train).fit().get_prediction(new).summary_frame(0.1)
    x = np.c_[np.ones(79), train[:, :5]]
    x0 = np.r_[1, new[:5]]
    beta, squares = np.linalg.lstsq(x, train[:, 5:], rcond=None)[:2]
    leverage = x0 @ np.linalg.solve(x.T @ x, x0)
    reach = stats.t.ppf(0.95, 73) * np.sqrt(squares / 73 * (1 + leverage))
    assert_allclose(frame["mean"], np.r_[new[:5], x0 @ beta])
    assert_allclose(frame.obs_ci_upper - frame["mean"], np.r_[np.zeros(5), reach], rtol=1e-6)
    assert_allclose(frame.mean_se[5:], np.sqrt(squares / 73 * leverage), rtol=1e-6)


@pytest.mark.parametrize("count", [8, 30])
def test_the_score_is_the_error_of_leaving_each_replicate_out(curves, count):
    x = curves[:count]
    process = sr.Covariance(x).fit()._fitted.process
    given = process.observed()[:12]
    wanted = process.observed()[12:]
    target = process.kriging._fading(given, wanted, 0.01)
    ridge = process.kriging._ridge(process.kriging._moments(given, wanted), target)
    errors = []
    for row in range(count):
        rest = np.delete(x, row, axis=0)
        kernel = np.cov(rest.T, ddof=0)[:12] * (count - 1) / count + ridge.penalty * target
        new = x[row] - rest.mean(axis=0)
        errors.append(new[12:] - new[:12] @ np.linalg.solve(kernel[:, :12], kernel[:, 12:]))
    assert ridge.score == pytest.approx(np.sum(np.square(errors)) / count, rel=1e-7)


def test_completion_at_the_points_does_not_depend_on_m_or_the_units(curves):
    new = np.where(np.arange(16) % 3 == 0, np.nan, curves[:3])
    expected = sr.Covariance(curves[3:], m=16).fit().predict(new)
    assert_allclose(sr.Covariance(curves[3:], m=2).fit().predict(new), expected)
    other = sr.Covariance(1e-6 * curves[:2:-1], 50 * np.arange(16)).fit()
    assert_allclose(other.predict(1e-6 * new), 1e-6 * expected)


@pytest.mark.parametrize("count", [15, 40, 62, 150])
def test_real_curves_are_completed_as_well_as_by_a_tuned_ridge(temperatures, count):
    train = temperatures[:count]
    test = temperatures[150:]
    res = sr.Covariance(train, basis="cosine").fit()
    days = np.arange(train.shape[1])
    for hidden in (days > 60, days % 2 == 0):
        error = np.mean((res.predict(np.where(hidden, np.nan, test)) - test)[:, hidden] ** 2)
        assert error < 1.1**2 * ridge_errors(train, test, hidden)[0]


def test_few_rough_curves_are_completed_about_as_well_as_by_straight_lines():
    walks = np.random.default_rng(1).standard_normal((40, 200)).cumsum(axis=1)
    new = walks[20:].copy()
    new[:, 1:-1:2] = np.nan
    error = (sr.Covariance(walks[:20]).fit().predict(new) - walks[20:])[:, 1:-1:2].std()
    assert error < 1.1 * 0.5**0.5


def test_a_replicate_seen_only_at_new_places_is_completed(long):
    res = sr.fit("y ~ cov(t, by=unit)", long[long.t % 2 == 0])
    own = long[long.t < 15]
    found = res.get_prediction(own.assign(y=own.y.where(own.t % 2 == 1))).summary_frame()
    wanted = own.t % 2 == 0
    assert (found["mean"] - own.y)[wanted].std() < 0.55 * own.y.std()
    assert own.y.between(found.obs_ci_lower, found.obs_ci_upper)[wanted].mean() > 0.88


def test_a_point_that_never_varies_is_predicted_as_its_value(curves):
    curves[:, 0] = 0
    res = sr.Covariance(curves).fit()
    assert res.predict(np.r_[np.nan, curves[0, 1:]])[0] == pytest.approx(0, abs=1e-3)
    frame = res.get_prediction(np.r_[0, np.full(15, np.nan)]).summary_frame()
    assert_allclose(frame["mean"], curves.mean(axis=0))
    assert np.isfinite(frame).all(axis=None)


def test_the_held_out_score_is_near_what_the_true_covariance_allows():
    rng = np.random.default_rng(2)
    x = rng.standard_normal((200, 1)) * 3**0.5 + rng.standard_normal((200, 40))
    scores = sr.Covariance(x).fit()._held_out(False).scores.iloc[0]
    assert scores["rmse"] == pytest.approx((1 + 3 / 61) ** 0.5, rel=0.06)
    assert 0.92 < scores["coverage"] < 0.97
