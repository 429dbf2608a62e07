"""The engine against a restricted likelihood that is written out with dense matrices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import spatialreg as sr
from benchmarks.regression_data import dense_weights, simulate
from tests.regression.test_likelihood import correlation, jacobian

COORDS = ("east", "north")
FORMULA = "y1 + y2 ~ a + b + offset(z) + (1|g) + (1|h)"
N = 70


def make(spatial):
    rng = np.random.default_rng(21)
    frame = simulate("lag" if spatial == "sarar" else spatial, N, rng)
    frame = frame.assign(g=np.arange(N) % 9, h=rng.integers(6, size=N), z=rng.normal(size=N))
    effects = rng.normal(size=(9, 2))[frame["g"]] + rng.normal(size=(6, 2))[frame["h"]]
    frame[["y1", "y2"]] += 0.7 * effects + frame[["z"]].to_numpy()
    return frame.assign(size=1 + np.arange(N) % 3)


class Dense:
    """The model in the log variances of g and h, and then the continuous spatial parameters."""

    def __init__(self, frame, res, weights):
        self.spatial = res.spatial_params.to_dict()
        self.x = np.column_stack([np.ones(N), frame[["a", "b"]]])
        self.y = frame[["y1", "y2"]].to_numpy()
        self.offset = frame[["z"]].to_numpy()
        self.sites = frame[list(COORDS)].to_numpy()
        self.w = dense_weights(self.sites)
        self.spectrum = np.linalg.eigvals(self.w)
        self.groups = [pd.get_dummies(frame[name]).to_numpy(float) for name in "gh"]
        self.noise = np.diag(1 / frame["size"].to_numpy() if weights else np.ones(N))
        self.free = res.spatial_params.index.drop("smoothness", errors="ignore")
        deviations = res.penalized["sd"].xs("y1", level="response") / res.sigma.iloc[0, 0] ** 0.5
        self.point = np.append(2 * np.log(deviations), res.spatial_params[self.free])

    def parts(self, point):
        spatial = self.spatial | dict(zip(self.free, point[2:], strict=True))
        rows = self.noise
        if "lambda" in spatial:
            root = np.linalg.inv(np.eye(N) - spatial["lambda"] * self.w)
            rows = root @ rows @ root.T
        elif "range" in spatial:
            rows = spatial["nugget"] * rows + correlation(
                self.sites, self.sites, pd.Series(spatial)
            )
        k = rows + sum(np.exp(v) * z @ z.T for v, z in zip(point[:2], self.groups, strict=True))
        r = point[2:6].reshape(2, 2).T if len(point) >= 6 else np.zeros((2, 2))
        unscaled = np.linalg.inv(self.x.T @ np.linalg.solve(k, self.x))
        z = self.y - self.w @ self.y @ r - self.offset
        b = unscaled @ self.x.T @ np.linalg.solve(k, z)
        errors = z - self.x @ b
        return k, r, unscaled, b, errors.T @ np.linalg.solve(k, errors)

    def likelihood(self, point, restricted=True):
        k, r, unscaled, _, squares = self.parts(point)
        count = N - 3 * restricted
        value = np.log(np.abs(1 - np.outer(np.linalg.eigvals(r), self.spectrum))).sum()
        value += restricted * np.linalg.slogdet(unscaled)[1] - np.linalg.slogdet(k)[1]
        return value - count / 2 * np.linalg.slogdet(2 * np.pi * np.e * squares / count)[1]

    def hessian(self, point):
        return jacobian(lambda at: jacobian(self.likelihood, at, 2e-4), point, 2e-4)


CASES = [(name, None) for name in ("none", "lag", "error", "sarar", "matern")]
CASES += [("none", "size"), ("sarar", "size")]


@pytest.mark.parametrize(("spatial", "weights"), CASES)
def test_the_fit_is_the_peak_of_the_dense_restricted_likelihood(spatial, weights):
    frame = make(spatial)
    res = sr.fit(FORMULA, frame, coords=COORDS, spatial=spatial, weights=weights)
    dense = Dense(frame, res, weights)
    point = dense.point
    assert_allclose(res.glance()["reml_llf"], dense.likelihood(point), rtol=1e-9)
    covariance = np.linalg.inv(-dense.hessian(point))
    gradient = jacobian(dense.likelihood, point)
    assert gradient @ covariance @ gradient < 1e-4
    _, _, unscaled, b, squares = dense.parts(point)
    assert_allclose(res.params.iloc[:3], b, rtol=1e-7)
    assert_allclose(res.sigma, squares / (N - 3), rtol=1e-7)
    assert_allclose(res.spatial_bse[dense.free], np.diag(covariance)[2:] ** 0.5, rtol=0.02)
    if spatial in ("lag", "sarar"):
        return
    assert_allclose(res.cov_params(), np.kron(res.sigma, unscaled), rtol=1e-7)

    def log_variances(at):
        _, _, unscaled, _, squares = dense.parts(at)
        return np.log(np.outer(np.diag(unscaled), np.diag(squares))).ravel()

    slopes = jacobian(log_variances, point)
    satterthwaite = 2 / (2 / (N - 3) + np.diag(slopes.T @ covariance @ slopes))
    assert_allclose(res._coefficients().df.ravel(), np.maximum(satterthwaite, 1), rtol=0.03)


@pytest.mark.parametrize("spatial", ["none", "error"])
def test_llf_of_a_restricted_fit_is_the_peak_of_the_full_likelihood(spatial):
    frame = make(spatial)
    res = sr.fit(FORMULA, frame, coords=COORDS, spatial=spatial)
    full = sr.fit(FORMULA, frame, coords=COORDS, spatial=spatial, reml=False)
    dense = Dense(frame, res, None)
    peak = optimize.minimize(lambda at: -dense.likelihood(at, restricted=False), dense.point)
    assert_allclose([res.llf, full.llf], -peak.fun, atol=1e-6)
    assert "REML" in str(res.summary())
    assert "REML" not in str(full.summary())
    assert res.aic == pytest.approx(2 * (6 + len(dense.point)) + 2 * peak.fun)


@pytest.mark.parametrize(
    ("formula", "options", "restricted"),
    [
        ("y1 ~ a + C(g)", {}, False),
        ("y1 ~ a + b + C(g)", {}, True),
        ("y1 ~ a + b + C(g)", {"spatial": "none"}, False),
        ("y1 ~ a + b + C(g)", {"reml": False}, False),
        ("y1 ~ s(a)", {}, True),
        ("y1 ~ a", {"reml": True}, True),
    ],
)
def test_the_default_likelihood_follows_its_rule(formula, options, restricted):
    res = sr.fit(formula, make("lag"), coords=COORDS, **options)
    assert ("reml_llf" in res.glance()) == restricted
    assert ("t value" in str(res.summary())) == (restricted or "spatial" in options)
