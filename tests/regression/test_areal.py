"""Lagged terms, SARAR, case weights and offsets, where R has no answer to compare with."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr
from benchmarks.regression_data import FORMULA, dense_weights, simulate
from tests.regression.test_likelihood import (
    arrays,
    fisher_information,
    jacobian,
    lag_moments,
    log_density,
)

COORDS = ("east", "north")
XY = {"coords": ("x", "y"), "neighbors": 4}


def test_sarar_of_two_responses_maximises_the_dense_likelihood_and_inverts_its_information():
    frame = simulate("lag", 60, np.random.default_rng(1))
    res = sr.fit(FORMULA, frame, coords=COORDS, spatial="sarar")
    x, y, _, w = arrays(frame)
    sigma = res.sigma.to_numpy()[[0, 0, 1], [0, 1, 1]]
    point = np.concatenate([res.params.to_numpy().T.ravel(), [res.spatial_params["lambda"]], sigma])

    def moments(values):
        stacked = values[:10].reshape(2, 5).T
        root = np.linalg.inv(np.eye(60) - values[10] * w)
        sigma = values[[11, 12, 12, 13]].reshape(2, 2)
        return lag_moments(x, w, stacked[:3], stacked[3:], sigma, root @ root.T)

    assert_allclose(res.llf, log_density(y, *moments(point)), rtol=1e-11)
    assert_allclose(jacobian(lambda v: log_density(y, *moments(v)), point), 0, atol=1e-3)
    covariance = np.linalg.inv(fisher_information(moments, point))
    assert_allclose(res.cov_params(), covariance[:10, :10], rtol=1e-4, atol=1e-8)
    assert_allclose(res.spatial_bse["lambda"] ** 2, covariance[10, 10], rtol=1e-4)


def test_sarar_takes_the_higher_of_two_peaks():
    rng = np.random.default_rng(3)
    sites = rng.uniform(size=(150, 2))
    w = dense_weights(sites)
    one = np.eye(150)
    x = np.column_stack([np.ones(150), rng.normal(size=150)])
    noise = np.linalg.solve(one - 0.85 * w, rng.normal(size=150))
    y = np.linalg.solve(one + 0.6 * w, x @ [1, 0.15] + noise)
    grid = np.linspace(-0.95, 0.95, 39)
    volumes = [np.linalg.slogdet(one - value * w)[1] for value in grid]

    def squares(rho, lam):
        white = (one - lam * w) @ np.column_stack([x, y - rho * w @ y])
        return np.linalg.lstsq(white[:, :2], white[:, 2], rcond=None)[1][0]

    fits = np.array([[squares(rho, lam) for lam in grid] for rho in grid])
    surface = np.add.outer(volumes, volumes) - 75 * np.log(2 * np.pi * np.e * fits / 150)
    profile = surface.max(axis=0)
    assert ((profile[1:-1] > profile[:-2]) & (profile[1:-1] > profile[2:])).sum() >= 2
    res = sr.fit("y ~ x", {"y": y, "x": x[:, 1]}, coords=sites, spatial="sarar")
    assert surface.max() <= res.llf < surface.max() + 0.5


def test_a_durbin_scenario_moves_the_means_by_the_impacts(frame):
    res = sr.fit("y1 + y2 ~ a + b + W(a) + s(east)", frame, coords=COORDS)
    raised = res.predict(frame.assign(a=frame["a"] + 1), kind="reduced")
    total = (raised - res.predict(kind="reduced")).mean()
    assert_allclose(total, res.impacts()["total"].xs("a", level="term"), rtol=1e-8)
    assert list(res.impacts().loc["y1"].index) == ["a", "b"]


@pytest.mark.parametrize("spatial", ["none", "sarar"])
def test_a_new_site_lags_the_terms_and_the_errors_of_the_training_sites(frame, spatial):
    old, new = frame[6:], frame[:6]
    res = sr.fit("y1 ~ a + W(a) + offset(b)", old, coords=COORDS, spatial=spatial)
    distances = np.linalg.norm(new[list(COORDS)].values[:, None] - old[list(COORDS)].values, axis=2)
    links = (distances <= np.sort(distances)[:, [5]]) / 6
    w = dense_weights(old[list(COORDS)].to_numpy())
    rho, lam = res.spatial_params.reindex(["rho", "lambda"], fill_value=0)

    def mean(rows, weights):
        x = np.column_stack([np.ones(len(rows)), rows["a"], weights @ old["a"]])
        return x @ res.params.iloc[:3] + rows["b"] + rho * weights @ old["y1"]

    assert_allclose(res.predict(new), mean(new, links) + lam * links @ (old["y1"] - mean(old, w)))


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_case_weights_equal_statsmodels(columbus, cov_type):
    formulas = pytest.importorskip("statsmodels.formula.api")
    peer = formulas.wls("crime ~ inc", columbus, weights=columbus["hoval"]).fit(cov_type=cov_type)
    for weights in ("hoval", columbus["hoval"].to_numpy(), columbus["hoval"][::-1]):
        ours = sr.fit("crime ~ inc", columbus, weights=weights, cov_type=cov_type)
        for member in ("params", "bse", "pvalues", "resid", "llf", "rsquared", "rsquared_adj"):
            assert_allclose(getattr(ours, member), getattr(peer, member), rtol=1e-9)
        theirs = peer.get_prediction(columbus, weights=columbus["hoval"].to_numpy())
        assert_allclose(ours.get_prediction().se_obs, theirs.se_obs, rtol=1e-9)


def test_the_scale_of_the_case_weights_changes_only_sigma(frame, spatial):
    weights = 1 + np.arange(len(frame)) % 3
    one, other = (
        sr.fit(FORMULA, frame, coords=COORDS, spatial=spatial, weights=scale * weights)
        for scale in (1, 1000)
    )
    assert_allclose(one.bse, other.bse, rtol=1e-4)
    assert_allclose(one.llf, other.llf, rtol=1e-7)
    assert_allclose(*(res.get_prediction().se_obs for res in (one, other)), rtol=1e-4)


@pytest.mark.parametrize("spatial", ["lag", "error"])
def test_hc1_under_a_spatial_model_covers_where_the_variances_differ(spatial):
    rng = np.random.default_rng(5)
    sites = rng.uniform(size=(100, 2))
    inverse = np.linalg.inv(np.eye(100) - 0.5 * dense_weights(sites))
    x = rng.normal(size=100)
    statistics, inflation = [], []
    for _ in range(40):
        noise = inverse @ (np.abs(x) * rng.normal(size=100))
        data = {"x": x, "y": (inverse @ x if spatial == "lag" else x) + noise}
        res = sr.fit("y ~ x", data, coords=sites, spatial=spatial, cov_type="HC1")
        misses = np.array([res.params["x"] - 1, res.spatial_params.iloc[0] - 0.5])
        statistics.append(misses / [res.bse["x"], res.spatial_bse.iloc[0]])
        inflation.append(res.bse["x"] ** 2 * (x @ x) / res.sigma.iloc[0, 0])
    assert ((np.abs(statistics) < 1.96).mean(axis=0) >= 0.85).all()
    assert_allclose(np.mean(inflation), 100 * (x**4).sum() / (x @ x) ** 2, rtol=0.25)
    assert any("cannot correct" in note for note in res.notes)


def test_the_note_after_a_lag_fit_rests_on_anselins_test():
    rng = np.random.default_rng(6)
    sites = rng.uniform(size=(300, 2))
    x = rng.normal(size=300)
    y = 3 * x + np.linalg.solve(np.eye(300) - 0.6 * dense_weights(sites), rng.normal(size=300))
    res = sr.fit("y ~ x", {"x": x, "y": y}, coords=sites)
    assert res.diagnostics().loc["lm_error_given_lag", "pvalue"] < 1e-4
    assert any("LM error given the lag" in note and "sarar" in note for note in res.notes)


def test_the_robust_tests_keep_their_size_beside_a_smooth_of_the_map():
    rng = np.random.default_rng(7)
    east, north = rng.uniform(0, 6, (2, 150))
    rejected = 0
    for _ in range(10):
        x, noise = rng.normal(size=(2, 150))
        data = {"e": east, "n": north, "x": x, "y": x / 3 + np.sin(east) + np.cos(north) + noise}
        res = sr.fit("y ~ x + s(e, n)", data, coords=("e", "n"), spatial="none")
        rejected += res.diagnostics()["pvalue"][["robust_lm_lag", "robust_lm_error"]] < 0.05
    assert rejected.max() <= 2


def test_under_reml_the_test_after_a_lag_is_the_ratio_against_sarar(columbus):
    lag, both = (
        sr.fit("crime ~ inc + hoval", columbus, spatial=name, reml=True, **XY)
        for name in ("lag", "sarar")
    )
    ratio = 2 * (both.glance()["reml_llf"] - lag.glance()["reml_llf"])
    assert_allclose(lag.diagnostics().loc["lm_error_given_lag", "statistic"], ratio, rtol=1e-4)


def test_lr_test_compares_nested_fits_and_refuses_others(columbus):
    def fit(formula="crime ~ inc", data=columbus, **options):
        return sr.fit(formula, data, **(XY | options))

    small, large = fit(), fit("crime ~ inc + hoval", spatial="sarar")
    for test in (small.lr_test(large), large.lr_test(small)):
        assert (test.statistic, test.df) == (pytest.approx(2 * (large.llf - small.llf)), 2)
    refusals = {
        "as many parameters": fit(spatial="error"),
        "does not span": fit("crime ~ hoval + open"),
        "does not hold": fit("crime ~ inc + hoval", spatial="error"),
        "weights differ": fit("crime ~ inc + hoval", neighbors=6),
        "same rows": fit("crime ~ inc + hoval", columbus[1:]),
    }
    for message, other in refusals.items():
        with pytest.raises(sr.SpatialRegError, match=message):
            small.lr_test(other)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("crime ~ inc", {"weights": np.arange(49.0)}, "must be positive.* row 0"),
        ("crime ~ inc", {"weights": -np.ones(49)}, "must be positive"),
        ("crime ~ inc", {"weights": "hovl"}, "hoval"),
        ("crime ~ inc", {"weights": np.ones((49, 49))}, "Spatial weights go in w="),
        ("crime ~ W(inc)", {}, "Pass coords= or w="),
        ("crime ~ inc", {"neighbours": 4}, "'neighbors'"),
        ("crime ~ inc", {"reml": "yes"}, "reml"),
    ],
)
def test_mistakes_are_named(columbus, formula, options, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit(formula, columbus, **options)


@pytest.mark.parametrize("spatial", ["lag", "error"])
def test_group_terms_that_absorb_the_weights_are_refused(spatial):
    rng = np.random.default_rng(0)
    groups = np.sort(rng.integers(8, size=90))
    data = {"y": rng.normal(size=90), "x": rng.normal(size=90), "g": groups}
    w = (groups[:, None] == groups) - np.eye(90)
    with pytest.raises(sr.SpatialRegError, match="absorb the weights"):
        sr.fit("y ~ x + C(g)", data, w=w, spatial=spatial)
    assert sr.fit("y ~ x", data, w=w, spatial=spatial).lr_test().pvalue > 0.01


def test_an_indefinite_conley_covariance_is_noted_exactly_when_it_is():
    sites = np.random.default_rng(3).uniform(0, 10, (60, 2))
    kernel = {"cutoff": 2.5, "kernel": "uniform"}
    outcomes = set()
    for seed in range(12):
        data = dict(zip("yabcde", np.random.default_rng(seed).normal(size=(6, 60)), strict=True))
        res = sr.fit(
            "y ~ .", data, coords=sites, spatial="none", cov_type="conley", cov_kwds=kernel
        )
        indefinite = np.linalg.eigvalsh(res.cov_params())[0] < 0
        assert any("negative variance" in note for note in res.notes) == indefinite
        outcomes.add(indefinite)
    assert outcomes == {True, False}


def test_the_variogram_averages_the_pairs_and_follows_the_fitted_curve():
    frame = simulate("matern", 300, np.random.default_rng(8))
    res = sr.fit("y1 ~ a + b", frame, coords=COORDS, spatial="matern")
    table = res.variogram()
    sites = frame[list(COORDS)].to_numpy()
    errors = (frame["y1"] - res.predict(kind="trend")).to_numpy()
    first, second = np.triu_indices(300, 1)
    distance = np.linalg.norm(sites[first] - sites[second], axis=1)
    nearest = np.argsort(distance)[: table["pairs"].iloc[0]]
    halves = (errors[first] - errors[second]) ** 2 / 2
    assert_allclose(table.iloc[0, :2], [distance[nearest].mean(), halves[nearest].mean()])
    assert_allclose(table["empirical"][:5], table["fitted"][:5], rtol=0.3)
