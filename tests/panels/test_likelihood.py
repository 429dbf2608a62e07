"""The estimates of panels, against spreg and against dense likelihoods."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import spatialreg as sr
from benchmarks.panels_data import KEYS, nearest, simulate
from tests.panels import dense
from tests.panels.dense import OPTIONS, RESPONSES

SPREG = json.loads((Path(__file__).parent / "reference" / "spreg.json").read_text())


def profile(y, x, covariance, restricted=False):
    """The log-likelihood of y with covariance Σ ⊗ `covariance`, at the best B and Σ; and those."""
    precision = np.linalg.inv(covariance)
    information = x.T @ precision @ x
    b = np.linalg.solve(information, x.T @ precision @ y)
    count = len(y) - restricted * x.shape[1]
    sigma = (y - x @ b).T @ precision @ (y - x @ b) / count
    logs = np.linalg.slogdet(covariance)[1] + restricted * np.linalg.slogdet(information)[1]
    value = count * np.linalg.slogdet(2 * np.pi * np.e * sigma)[1] + y.shape[1] * logs
    return -value / 2, b, sigma


def stored(case, formula, spatial):
    found = SPREG[case]
    frame = pd.DataFrame({"x": found["x"], "y": found["y"]})
    frame["period"], frame["site"] = np.divmod(frame.index, 36)
    links = np.zeros((36, 36))
    links[tuple(found["links"])] = found["weights"]
    options = {"w": links, "standardize": False, "panel": KEYS["panel"], "reml": False}
    return sr.fit(formula, frame, spatial=spatial, **options), frame, links


@pytest.mark.parametrize("case", ["torus", "grid"])
def test_lag_fits_equal_spreg(case):
    result = stored(case, "y ~ x + (1|site)", "lag")[0]
    peer = SPREG[case]["Panel_RE_Lag"]
    assert_allclose(result.params, [peer["CONSTANT"], peer["var_1"], peer["W_dep_var"]], atol=1e-4)
    assert_allclose(result.sigma, peer["sig2"], atol=1e-4)
    result = stored(case, "y ~ x + C(site)", "lag")[0]
    peer = SPREG[case]["Panel_FE_Lag"]
    assert_allclose(result.params[["x", "W(y)"]], [peer["var_1"], peer["W_dep_var"]], atol=1e-4)
    assert_allclose(result.sigma, peer["sig2"], atol=1e-4)


def test_error_fit_equals_spreg_on_symmetric_weights():
    result = stored("torus", "y ~ x + (1|site)", "error")[0]
    peer = SPREG["torus"]["Panel_RE_Error"]
    found = [*result.params, *result.spatial_params, result.penalized["sd"].iloc[0] ** 2]
    assert_allclose([*found, result.sigma.iloc[0, 0]], list(peer.values()), atol=1e-4)


def test_error_fit_beats_spreg_in_the_dense_likelihood_on_other_weights():
    result, frame, weights = stored("grid", "y ~ x + (1|site)", "error")
    peer = SPREG["grid"]["Panel_RE_Error"]
    x = np.column_stack([np.ones(len(frame)), frame["x"]])

    def loss(point):
        system = np.eye(36) - point[0] * weights
        covariance = np.kron(np.eye(5), np.linalg.inv(system.T @ system))
        covariance += point[1] * dense.same(frame, frame, "site")
        return -profile(frame[["y"]].to_numpy(), x, covariance)[0]

    theirs = [peer["lambda"], peer["sig2_u"] / peer["sig2"]]
    best = optimize.minimize(loss, theirs, tol=1e-8)
    assert_allclose(result.spatial_params["lambda"], best.x[0], atol=1e-5)
    assert_allclose(result.llf, -best.fun, atol=1e-7)
    assert result.llf > -loss(theirs) + 1e-4


@pytest.mark.parametrize(("reml", "sized"), [(False, False), (True, True)])
def test_unbalanced_fit_of_two_responses_is_the_peak_of_the_dense_likelihood(
    frame, spatial, reml, sized
):
    options = OPTIONS | {"spatial": spatial, "reml": reml, "weights": "size" if sized else None}
    result = sr.fit("y1 + y2 ~ x + W(x) + offset(z) + (1|site)", frame, **options)
    weights = dense.weights(frame)
    y = frame[RESPONSES].to_numpy()
    x = np.column_stack([np.ones(len(y)), frame["x"], weights @ frame["x"]])
    sizes = (frame["size"], frame["size"].mean()) if sized else ()

    def likelihood(theta):
        r = dense.lag_matrix(theta)
        covariance = dense.error_covariance(frame, theta, *sizes)
        covariance += theta["site"] * dense.same(frame, frame, "site")
        filtered = y - weights @ y @ r - frame[["z"]].to_numpy()
        value, b, sigma = profile(filtered, x, covariance, reml)
        return value + np.linalg.slogdet(np.eye(y.size) - np.kron(r.T, weights))[1], b, sigma

    theta = dict(result.spatial_params) | dense.group_variances(result)
    value, b, sigma = likelihood(theta)
    assert_allclose(result.glance()["reml_llf" if reml else "llf"], value, rtol=1e-10)
    assert_allclose(result.params.iloc[:3], b, atol=1e-8)
    assert_allclose(result.sigma, sigma, rtol=1e-8)
    for name in theta.keys() - {"smoothness"}:
        for step in (-2e-3, 2e-3):
            move = step * (theta[name] if name in ("site", "range") else 1)
            assert likelihood(theta | {name: theta[name] + move})[0] < value + 1e-6, name


@pytest.mark.parametrize("effects", ["C(site)", "C(period)", "C(site) + C(period)"])
def test_restricted_lag_fit_with_fixed_effects_is_that_of_lee_and_yus_transformation(effects):
    frame = simulate(20, 4, np.random.default_rng(0)).sort_values(["period", "site"])
    result = sr.fit(f"y ~ x + {effects}", frame, **KEYS)
    weights = np.kron(np.eye(4), nearest(dense.places(frame)[:20], 6))
    over_time, over_sites = (
        linalg.null_space(np.ones((1, size))) if name in effects else np.eye(size)
        for name, size in (("site", 4), ("period", 20))
    )
    contrasts = np.kron(over_time, over_sites)
    y, x = (contrasts.T @ frame[[name]].to_numpy() for name in "yx")
    weights = contrasts.T @ weights @ contrasts

    def loss(rho):
        system = np.eye(len(y)) - rho * weights
        return -profile(system @ y, x, np.eye(len(y)), True)[0] - np.linalg.slogdet(system)[1]

    best = optimize.minimize_scalar(loss, bounds=(-1, 0.99), options={"xatol": 1e-9})
    assert_allclose(result.rho, best.x, atol=1e-6)


def test_a_period_with_one_site_and_its_own_effect_leaves_rho_alone():
    frame = simulate(20, 4, np.random.default_rng(0))
    longer = pd.concat([frame, frame[:1].assign(period=9)], ignore_index=True)
    first, second = (sr.fit("y ~ x + C(period)", data, **KEYS).rho for data in (frame, longer))
    assert_allclose(second, first, atol=1e-6)


def test_impacts_equal_those_of_the_dense_multiplier(frame):
    result = sr.fit("y1 ~ x + W(x) + (1|site)", frame, **OPTIONS)
    weights = dense.weights(frame)
    unit = np.eye(len(frame))
    b = result.params
    effects = np.linalg.solve(unit - result.rho * weights, b["x"] * unit + b["W(x)"] * weights)
    expected = np.array([np.trace(effects), effects.sum()]) / len(frame)
    assert_allclose(result.impacts().loc["x", ["direct", "total"]], expected)


def test_labelled_weights_are_those_of_the_sites_present(frame):
    sites = frame.groupby("site")[["east", "north"]].first()
    links = pd.DataFrame(nearest(sites.to_numpy(), 6), sites.index, sites.index)
    shuffled = links.sample(frac=1, random_state=0).T.sample(frac=1, random_state=1).T
    result = sr.fit("y1 ~ x", frame, w=shuffled, panel=KEYS["panel"], reml=False)
    by_row = links.loc[frame["site"], frame["site"]].to_numpy() * dense.same(frame, frame, "period")
    assert_allclose(result.params, sr.fit("y1 ~ x", frame, w=by_row).params, atol=1e-7)


def test_shuffling_the_map_takes_the_spatial_finding_away():
    frame = simulate(40, 10, np.random.default_rng(0), common=0)
    assert sr.fit("y ~ x + (1|site)", frame, **KEYS).pvalues["W(y)"] < 0.01
    moved = np.random.default_rng(1).permutation(40)[frame["site"]] * 10
    frame[["east", "north"]] = dense.places(frame)[moved]
    assert sr.fit("y ~ x + (1|site)", frame, **KEYS).pvalues["W(y)"] > 0.05
