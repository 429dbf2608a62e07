"""The terms of the mean, fitted within the EM algorithm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr
from benchmarks.covariance_gaps import dropouts
from spatialreg.covariance import estimate, gaps


@pytest.mark.parametrize("mean", ["g", "0 + g", "C(g) * t"])
def test_dropping_out_on_seen_values_does_not_bias_the_terms(mean):
    table = dropouts(4000, np.random.default_rng(0))
    assert table.z[table.g == 1].mean() < -0.12
    res = sr.fit(f"z ~ {mean} + cov(t, by=unit)", table)
    assert (res.params / res.bse).drop(res.components.columns[:5]).abs().max() < 3
    assert res.mean.abs().max() < 0.07
    assert not any("not known" in note for note in res.notes)


def test_terms_and_errors_equal_the_estimating_equations_written_slowly(monkeypatch):
    kept = []

    def spy(*arguments):
        kept.append(gaps.expectation_maximisation(*arguments))
        return kept[0]

    monkeypatch.setattr(estimate, "expectation_maximisation", spy)
    monkeypatch.setattr(gaps, "_TOLERANCE", 1e-9)
    table = dropouts(60, np.random.default_rng(1), 6)
    res = sr.fit("z ~ g + g:t + cov(t, by=unit)", table)
    sigma, t = kept[0].imputer.covariance, np.arange(6)
    parts = []
    for _, own in table.groupby("unit"):
        g, o = own.g.iloc[0], own.t.to_numpy()
        x = np.c_[np.eye(6), np.full(6, g), g * t]
        parts.append((x.T @ sigma[:, o] @ np.linalg.inv(sigma[o][:, o]), x[o], own.z.to_numpy()))
    bread = np.linalg.inv(sum(w @ x for w, x, _ in parts))
    beta = bread @ sum(w @ z for w, _, z in parts)
    report = np.vstack([np.r_[np.full(6, 1 / 6), 0, 0], np.eye(8)[6:]])
    pulls = np.array([report @ bread @ w @ (z - x @ beta) for w, x, z in parts])
    assert_allclose(res.params[:3], report @ beta, atol=1e-7)
    assert_allclose(res.bse[:3], np.sqrt((pulls**2).sum(axis=0) * 60 / 59), rtol=1e-6)
    assert_allclose(res.mean, beta[:6] + (beta[6] + beta[7] * t) / 2, atol=1e-7)


def test_every_output_uses_the_refitted_terms(tmp_path):
    table = dropouts(200, np.random.default_rng(2))
    res = sr.fit("z ~ g + cov(t, by=unit)", table)
    moved = sr.fit("z ~ g + cov(t, by=unit)", table.assign(z=table.z + 5 * table.g)[::-1])
    assert moved.params["g"] == pytest.approx(res.params["g"] + 5)
    assert_allclose(moved.resid[::-1], res.resid, atol=1e-7)
    new = table[table.unit < 2].groupby("unit").head(1).drop(columns="z")
    assert res.predict(new).diff().iloc[1] == pytest.approx(res.params["g"])
    res.save(tmp_path / "fit.sr")
    assert_allclose(sr.load(tmp_path / "fit.sr").fittedvalues, res.fittedvalues)
    assert not res.bootstrap(3, seed=0).failed


def test_a_term_that_is_not_known_in_the_gaps_is_named():
    rng = np.random.default_rng(3)
    table = dropouts(300, rng).assign(wind=lambda d: rng.standard_normal(len(d)))
    res = sr.fit("z ~ g + wind + cov(t, by=unit)", table.assign(z=table.z + 2 * table.wind))
    assert any("values of 'wind' in the gaps are not known" in note for note in res.notes)
    assert abs(res.params["wind"] - 2) < 3 * res.bse["wind"] < 0.1
