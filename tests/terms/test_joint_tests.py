"""Tests of many coefficients at once, against Kenward and Roger's formula written out."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import spatialreg as sr


def test_a_joint_test_has_kenward_and_rogers_covariance():
    rng = np.random.default_rng(0)
    sites = rng.random((60, 2))
    distance = cdist(sites, sites)
    w = ((distance > 0) & (distance <= np.sort(distance)[:, [6]])) / 6
    data = pd.DataFrame({"label": np.arange(60) % 12, "g": np.arange(60) // 7})
    errors = np.linalg.solve(np.eye(60) - 0.6 * w, rng.normal(size=60))
    data["y"] = errors + rng.normal(size=9)[data.g]
    res = sr.fit("y ~ C(label) + (1|g)", data, w=w, spatial="error")

    x = np.c_[np.ones(60), np.eye(12)[data.label][:, 1:]]
    z = np.eye(9)[data.g]
    spread = np.linalg.inv(np.eye(60) - res.spatial_params["lambda"] * w)
    c = spread @ spread.T
    v = np.linalg.inv(res.sigma.iloc[0, 0] * c + res.penalized["sd"].iloc[0] ** 2 * z @ z.T)
    slopes = [c, z @ z.T, spread @ w @ c + c @ w.T @ spread.T]
    phi = np.linalg.inv(x.T @ v @ x)
    rest = v - v @ x @ phi @ x.T @ v
    inverse = np.linalg.inv([[np.trace(rest @ a @ rest @ b) / 2 for a in slopes] for b in slopes])
    p = [-x.T @ v @ a @ v @ x for a in slopes]
    total = sum(
        inverse[i, j] * (x.T @ v @ slopes[i] @ v @ slopes[j] @ v @ x - p[i] @ phi @ p[j])
        for i in range(3)
        for j in range(3)
    )
    adjusted = (phi + 2 * phi @ total @ phi)[1:, 1:]

    estimate = res.params.iloc[1:]
    expected = estimate @ np.linalg.solve(adjusted, estimate) / 11
    assert res.f_test(list(estimate.index)).fvalue == pytest.approx(expected, rel=1e-4)
    assert expected < 0.99 * estimate @ np.linalg.solve(phi[1:, 1:], estimate) / 11
    assert res.f_test(estimate.index[0]).fvalue == pytest.approx(res.tvalues.iloc[1] ** 2)


@pytest.mark.parametrize("spatial", ["lag", "error", "sarar", "matern"])
def test_many_random_labels_are_not_found_to_differ(spatial, tmp_path):
    plots = sr.datasets.load("wheat").query("row <= 12 and col <= 15")
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(3):
        layout = plots.assign(label=rng.permutation(180) % 60)
        res = sr.fit("yield ~ C(label)", layout, coords=("row", "col"), spatial=spatial)
        labels = list(res.params.index[1:60])
        pvalues.append(res.wald_test(labels).pvalue)
    assert np.median(pvalues) > 0.05
    loaded = sr.load(res.save(tmp_path / "fit.sr"))
    assert loaded.wald_test(labels).pvalue == pytest.approx(pvalues[-1])
