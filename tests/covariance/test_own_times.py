"""The estimator for visits at each unit's own times."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import spatialreg as sr

FORMULA = "y ~ cov(t, by=id)"


def loadings(t):
    return np.column_stack([2 + 0 * t, 2**0.5 * np.cos(np.pi * t / 200)])


def draw(seed, units=150, each=4, days=201):
    """Visits on some of 201 days. The components have variances 4 and 1, and the noise 0.09."""
    rng = np.random.default_rng(seed)
    grid = np.linspace(0, 200, days)
    t = np.concatenate([rng.choice(grid, each, replace=False) for _ in range(units)])
    unit = np.repeat(np.arange(units), each)
    curve = 0.015 * t + (loadings(t) * rng.standard_normal((units, 2))[unit]).sum(axis=1)
    y = curve + rng.normal(0, 0.3, len(t))
    return pd.DataFrame({"id": unit, "t": t, "y": y, "curve": curve})


@pytest.fixture(scope="module")
def visits():
    return draw(0)


@pytest.fixture(scope="module")
def res(visits):
    return sr.fit(FORMULA, visits)


def test_two_functions_give_the_mixed_model_of_nlme():
    stored = json.loads(Path(__file__).with_name("lme_reference.json").read_text())
    data = pd.DataFrame({name: stored[name] for name in ("id", "t", "g", "x", "y")})
    res = sr.fit("y ~ t + g + x + cov(t, by=id, m=2)", data)
    assert res.llf == pytest.approx(stored["llf"][0], abs=1e-6)
    assert res.aic == pytest.approx(stored["aic"][0], abs=1e-6)
    assert_allclose(res.params[:4], stored["beta"], rtol=1e-5)
    assert_allclose(res.bse[:4], stored["errors"], rtol=1e-5)
    assert res.params["noise"] == pytest.approx(stored["noise"][0], rel=1e-5)
    z = np.array([[1, 1], [1, 5], [1, 9]])
    expected = z @ np.reshape(stored["psi"], (2, 2)) @ z.T
    assert_allclose(res.covariance(z[:, 1]), expected, rtol=1e-4)
    assert_allclose(res.fittedvalues, stored["fitted"], atol=1e-4)


def test_the_likelihood_and_the_curves_are_those_of_the_fitted_gaussian(res, visits):
    llf = 0
    for _, own in visits.groupby("id"):
        smooth = res.covariance(own.t).to_numpy()
        total = smooth + res.params["noise"] * np.eye(len(own))
        mean = res.mean[own.t].to_numpy()
        llf += multivariate_normal(mean, total).logpdf(own.y)
        expected = mean + smooth @ np.linalg.solve(total, own.y - mean)
        assert_allclose(res.fittedvalues[own.index], expected, atol=1e-8)
    assert res.llf == pytest.approx(llf, abs=0.01)


def test_four_visits_in_201_days_give_the_covariance():
    errors = []
    for seed in range(5):
        found = sr.fit(FORMULA, draw(seed)).covariance()
        truth = loadings(found.index.to_numpy()) @ loadings(found.index.to_numpy()).T
        errors.append(np.linalg.norm(found - truth) / np.linalg.norm(truth))
    assert np.mean(errors) < 0.2


@pytest.mark.parametrize("days", [26, 201])
def test_the_eigenvalues_do_not_depend_on_the_grid(days):
    res = sr.fit(FORMULA, draw(1, 600, 5, days))
    assert_allclose(res.params[["pc1", "pc2"]] / len(res.mean), [4, 1], rtol=0.2)
    assert res.params["noise"] == pytest.approx(0.09, rel=0.15)


def test_no_row_is_dropped_and_the_summary_names_the_estimator(visits, elnino):
    res = sr.fit(FORMULA, visits.assign(t=visits.t + np.linspace(0, 0.5, len(visits))))
    assert res.nobs == len(res.fittedvalues) == len(visits)
    assert "own, as few replicates share them" in res.summary().as_text()
    assert "noise" not in sr.fit("sst ~ cov(month, by=year)", elnino).params


def test_common_times_on_sparse_data_are_warned_of(visits):
    with pytest.warns(sr.SpatialRegWarning, match='far too small. times="own"'):
        sr.fit('y ~ cov(t, by=id, times="common")', draw(0, 100, 3, 30))


@pytest.mark.filterwarnings("ignore:Few replicates share")
def test_between_sparse_and_whole_the_better_predictor_is_taken():
    assert "noise" in sr.fit(FORMULA, draw(0, 150, 12, 50)).params
    daily = sr.datasets.load("air_daily")
    weather = daily[daily.date.dt.day % 15 == 0].sample(frac=0.35, random_state=0)
    assert "noise" not in sr.fit("temp ~ cov(date, by=station)", weather).params


def test_row_order_units_and_dates_change_nothing(res, visits):
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(visits.t, unit="D")
    other = visits.assign(t=dates, y=1e4 * visits.y + 7, id="p" + visits.id.astype(str))
    found = sr.fit(FORMULA, other.sample(frac=1, random_state=0))
    assert isinstance(found.mean.index, pd.DatetimeIndex)
    assert_allclose(found.covariance() / 1e8, res.covariance(), atol=1e-4)
    assert_allclose((found.fittedvalues.sort_index() - 7) / 1e4, res.fittedvalues, atol=1e-4)
    assert np.linalg.eigvalsh(res.covariance()).min() > -1e-9


def test_an_array_gives_the_fit_of_its_table(res, visits):
    wide = visits.pivot(index="id", columns="t", values="y")
    found = sr.Covariance(wide).fit()
    assert_allclose(found.params, res.params, rtol=1e-6)
    assert_allclose(found.fittedvalues.stack().dropna(), res.fittedvalues[_in_order(visits)])
    new = pd.DataFrame({"id": 3, "t": wide.columns})
    gaps = wide.loc[3].isna().to_numpy()
    assert_allclose(found.predict().loc[3][gaps], res.predict(new)[gaps])
    assert found.simulate(2, seed=0).shape == (2, *wide.shape)


def _in_order(visits):
    return visits.sort_values(["id", "t"]).index


def test_bands_of_new_units_cover_their_curves_and_values(res):
    new = draw(9, 1_000, 5).assign(id=lambda d: d.id + 1_000)
    hidden = np.arange(len(new)) % 5 >= 3
    frame = res.get_prediction(new.assign(y=new.y.mask(hidden))).summary_frame()
    assert frame["mean"][~hidden].equals(new.y[~hidden])
    assert 0.92 < new.y.between(frame.obs_ci_lower, frame.obs_ci_upper)[hidden].mean() < 0.97
    assert 0.9 < new.curve.between(frame.mean_ci_lower, frame.mean_ci_upper)[hidden].mean() < 0.98


def test_bands_allow_for_a_covariance_fitted_to_few_units():
    covered = []
    for seed in range(6):
        data = draw(seed, 330, 4)
        res = sr.fit("y ~ cov(t, by=id, m=7)", data[data.id < 30])
        new = data[(data.id >= 30) & data.t.between(*res.mean.index[[0, -1]])]
        hidden = ~new.id.duplicated()
        frame = res.get_prediction(new.assign(y=new.y.mask(hidden))).summary_frame()
        covered.append(new.y.between(frame.obs_ci_lower, frame.obs_ci_upper)[hidden].mean())
    assert 0.91 < np.mean(covered) < 0.98


def test_a_unit_of_the_fit_is_predicted_from_its_visits_and_a_stranger_gets_the_mean(res, visits):
    own = visits[visits.id == 5]
    assert_allclose(res.predict(own[["id", "t"]]), res.fittedvalues[own.index])
    assert_allclose(res.predict(own[["t"]].assign(id=-1)), res.mean[own.t])
    with pytest.warns(sr.SpatialRegWarning, match="beyond the times of the visits"):
        res.predict({"id": [5], "t": [400]})


def test_simulation_has_the_fitted_covariance(res, visits):
    draws = res.simulate(1_500, seed=0)[:, :4]
    t = visits.t[:4]
    assert_allclose(draws.mean(axis=0), res.mean[t], atol=0.2)
    assert_allclose(np.cov(draws.T), res.covariance(t) + res.params["noise"] * np.eye(4), atol=0.5)


def test_the_bootstrap_agrees_with_the_standard_errors(visits):
    res = sr.fit("y ~ t + cov(t, by=id, m=4)", visits)
    draws = res.bootstrap(50, seed=0).params
    names = ["t", "pc1", "pc2", "noise"]
    assert_allclose(draws.std()[names], res.bse[names], rtol=0.35)


def test_a_saved_fit_comes_back_whole(res, visits, tmp_path, monkeypatch):
    path = res.save(tmp_path / "visits.sreg")
    monkeypatch.setattr("spatialreg.covariance.model.have_own_times", lambda *_: False)
    again = sr.load(path)
    assert again.summary().as_text() == res.summary().as_text()
    new = visits[["id", "t"]].assign(t=visits.t * 0.99)
    assert again.get_prediction(new).summary_frame().equals(res.get_prediction(new).summary_frame())


def test_the_report_and_the_bands(res, visits, tmp_path):
    page = res.report(tmp_path / "visits.html").read_text(encoding="utf-8")
    assert "Fitted curves of some replicates" in page
    assert "5 folds of replicates" in page
    prediction = res.get_prediction({"id": [2] * 21, "t": np.arange(0, 201, 10)})
    (ax,) = (ax for ax in prediction.plot().axes if ax.lines)
    assert_allclose(ax.lines[0].get_ydata(), prediction.predicted_mean)
    assert len(ax.collections) == 2
    assert sorted(ax.lines[1].get_ydata()) == sorted(visits.y[visits.id == 2])


def test_an_effect_that_units_share_at_each_time_goes_to_the_mean():
    data = draw(2, 300, 5, 60)
    days = np.unique(data.t, return_inverse=True)[1]
    weather = np.random.default_rng(3).standard_normal(60)
    res = sr.fit(FORMULA, data.assign(y=data.y + weather[days]))
    assert res.params["noise"] == pytest.approx(0.09, rel=0.25)
    assert np.corrcoef(res.mean - 0.015 * res.mean.index, weather)[0, 1] > 0.98


def test_units_with_one_visit_are_kept(visits):
    data = visits[(visits.id >= 50) | ~visits.id.duplicated()]
    res = sr.fit(FORMULA, data)
    assert res.nobs == len(data)
    assert any("50 replicates with a single visit" in note for note in res.notes)


def test_visits_at_one_time_give_the_analysis_of_variance(visits):
    with pytest.warns(sr.SpatialRegWarning, match="at one time"):
        res = sr.fit('y ~ cov(t, by=id, times="own")', visits.assign(t=3.0))
    assert res.params["noise"] == pytest.approx(visits.groupby("id").y.var().mean(), rel=1e-5)


def test_too_few_pairs_give_a_level_for_each_unit(visits):
    with pytest.warns(sr.SpatialRegWarning, match="only 18 pairs"):
        assert sr.fit(FORMULA, visits[(visits.id < 3) | ~visits.id.duplicated()]).m == 1


@pytest.mark.parametrize(
    ("term", "change", "message"),
    [
        ("t, by=id", lambda d: d.drop_duplicates("id"), "No replicate was seen more than once"),
        ("t, by=id", lambda d: d.assign(t=3.0), 'only one point.*times="own"'),
        ("t, by=id, m=9", lambda d: d[d.id < 5], "only 30 pairs"),
        ("t, by=id, times=owm", None, "own"),
        ("t, curve, by=id, times=own", None, "one coordinate"),
    ],
)
def test_what_cannot_be_fitted_is_refused(visits, term, change, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit(f"y ~ cov({term})", change(visits) if change else visits)
