"""Missing values in the fit, and the completion of partly observed replicates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr
from benchmarks import covariance_coverage as coverage
from spatialreg.covariance import gaps


def test_filling_equals_gaussian_conditioning_row_by_row():
    rng = np.random.default_rng(0)
    sigma = np.cov(rng.standard_normal((7, 20)))
    x = rng.standard_normal((40, 7))
    x[rng.random(x.shape) < np.linspace(0, 0.9, 40)[:, None]] = np.nan
    x = x[~np.isnan(x).all(axis=1)]
    slow, slow_errors, errors = x.copy(), np.zeros((7, 7)), np.zeros((7, 7))
    for row in slow:
        u, o = np.isnan(row), ~np.isnan(row)
        weights = sigma[u][:, o] @ np.linalg.inv(sigma[o][:, o])
        row[u] = weights @ row[o]
        slow_errors[np.ix_(u, u)] += sigma[u][:, u] - weights @ sigma[o][:, u]
    assert_allclose(gaps.Imputer(sigma, np.linalg.inv(sigma)).fill(x, errors), slow, atol=1e-12)
    assert_allclose(errors, slow_errors, atol=1e-10)


@pytest.mark.parametrize("share", [0.2, 0.7])
def test_gaps_do_not_bias_the_estimate(share):
    rng, t = np.random.default_rng(1), np.arange(8)
    sigma = np.exp(-np.abs(t[:, None] - t) / 3)
    x = coverage.draw(sigma, 3000, False, rng)
    whole = sr.Covariance(x, m=8).fit()
    x[:, 1:][rng.random((3000, 7)) < share] = np.nan
    res = sr.Covariance(x, m=8).fit()
    assert np.abs(res.covariance() - sigma).max(axis=None) < 0.15
    assert abs(res.params["pc1"] - np.linalg.eigvalsh(sigma)[-1]) < 3 * res.bse["pc1"]
    assert res.bse["pc1"] > whole.bse["pc1"]
    assert res.selection.penalty[0] > whole.selection.penalty[0]
    assert any("EM algorithm" in note for note in res.notes)


def test_gaps_that_depend_on_seen_values_do_not_bias_the_mean():
    x = coverage.draw(np.array([[1, 0.8], [0.8, 1]]), 4000, False, np.random.default_rng(2))
    x[x[:, 0] > 0.3, 1] = np.nan
    res = sr.Covariance(x, m=2).fit()
    assert np.nanmean(x[:, 1]) < -0.4
    assert abs(res.mean[1]) < 0.06
    assert abs(res.params["Intercept"]) < 0.06
    assert res.covariance().iloc[0, 1] == pytest.approx(0.8, abs=0.06)


def test_absent_rows_blank_rows_and_masks_are_the_same_gaps(curves, long, recwarn):
    hole = np.random.default_rng(3).random(curves.shape) < 0.1
    blank = long.assign(y=long.y.mask(hole.ravel()))
    with pytest.warns(sr.SpatialRegWarning, match="response is missing"):
        res = sr.fit("y ~ cov(t, by=unit)", blank)
    for other in (
        sr.fit("y ~ cov(t, by=unit)", blank.dropna()),
        sr.Covariance(np.ma.array(curves, mask=hole)).fit(),
    ):
        assert_allclose(other.covariance(), res.covariance(), rtol=1e-8)
        assert_allclose(other.params, res.params, rtol=1e-8)
        assert_allclose(other.bse, res.bse, rtol=1e-8)
    assert not recwarn
    assert res.nobs == len(res.resid) == (~hole).sum()
    assert_allclose(res.predict(), other.predict().ravel())
    assert res.predict()[~hole.ravel()].equals(long.y[~hole.ravel()])
    with pytest.raises(sr.SpatialRegError, match="missing in 'y'"):
        sr.fit("y ~ cov(t, by=unit)", blank, missing="raise")


def test_a_fit_that_did_not_converge_says_so(curves, monkeypatch):
    monkeypatch.setattr(gaps, "ROUNDS", 2)
    curves[::2, 3] = curves[1::2, 4] = np.nan
    with pytest.warns(sr.SpatialRegWarning, match="did not converge"):
        res = sr.Covariance(curves).fit()
    assert "did not converge" in res.notes[0]
    assert any("both points of 1 pair" in note for note in res.notes)


def test_empty_points_and_replicates_are_dropped_aloud(curves):
    clean = sr.Covariance(np.delete(curves[1:], 5, axis=1), np.delete(np.arange(16), 5)).fit()
    curves[0], curves[:, 5] = np.nan, np.nan
    with pytest.warns(sr.SpatialRegWarning, match="Dropped 1 (point|replicate)"):
        res = sr.Covariance(curves).fit()
    assert_allclose(res.covariance(), clean.covariance())
    assert_allclose(res.bse, clean.bse)
    assert np.isnan(res.fittedvalues[:, 5]).all()
    assert np.isfinite(res.predict()).all()


def test_wide_curves_start_where_the_algorithm_stops(monkeypatch):
    rng = np.random.default_rng(3)
    x = rng.standard_normal((12, 120)).cumsum(axis=1)
    x[rng.random(x.shape) < 0.1] = np.nan
    monkeypatch.setattr(gaps, "is_wide", lambda *_: True)
    fast = sr.Covariance(x, basis="cosine", m=120).fit()
    monkeypatch.setattr(gaps, "is_wide", lambda *_: False)
    monkeypatch.setattr(gaps, "_TOLERANCE", 1e-7)
    slow = sr.Covariance(x, basis="cosine", m=120).fit()
    assert fast._fit.gaps.rounds < 5 < 50 < slow._fit.gaps.rounds
    change = np.linalg.norm(fast.covariance() - slow.covariance())
    assert change < 2e-3 * np.linalg.norm(slow.covariance())
    assert_allclose(fast.mean, slow.mean, atol=0.05)


@pytest.mark.parametrize("name", ["Example 2", "smooth + noise", "Brownian"])
def test_intervals_cover(name):
    process = next(rest for label, *rest in coverage.processes() if label == name)
    rng = np.random.default_rng(4)
    found = np.mean([coverage.one_run(*process, rng)[:2] for _ in range(15)], axis=0)
    assert ((found >= 0.90) & (found <= 0.98)).all()


def test_intervals_cover_at_new_places(sites):
    held = sites.lon.isin(sites.lon.sort_values().unique()[3:-3:5])
    res = sr.fit("y ~ cov(lon, lat, by=day)", sites[~held])
    frame = res.get_prediction(sites.assign(y=sites.y.mask(held))).summary_frame()[held]
    assert sites.y[held].between(frame.obs_ci_lower, frame.obs_ci_upper).mean() > 0.88
    assert (frame["mean"] - sites.y[held]).std() < 0.4 * sites.y.std()


def test_new_rows_keep_their_labels_order_and_gaps(long):
    res = sr.fit("y ~ cov(t, by=unit)", long)
    new = pd.DataFrame(
        {
            "unit": ["a", "b", "a", "a", None, "a"],
            "t": [3, 3, 2, np.nan, 1, 2.5],
            "y": [np.nan, np.nan, 15, np.nan, np.nan, np.nan],
        },
        index=list("uuvwxy"),
    )
    found = res.predict(new)
    assert found.index.equals(new.index)
    assert found.isna().tolist() == [False, False, False, True, True, False]
    assert found.iloc[0] > res.mean[3] + 2
    assert found.iloc[1:3].tolist() == pytest.approx([res.mean[3], 15])
    assert res.predict(new.drop(columns="y")).iloc[0] == pytest.approx(res.mean[3])
    assert res.predict(new.iloc[:0]).empty
    with pytest.raises(sr.SpatialRegError, match="no column 'unit'"):
        res.predict(new.drop(columns="unit"))
    with pytest.raises(sr.SpatialRegError, match="no coordinate 't'"):
        res.predict(new.drop(columns="t"))


def test_intervals_from_few_replicates_are_not_too_wide():
    process = next(rest for label, *rest in coverage.processes() if label.endswith("N = 15"))
    rng = np.random.default_rng(5)
    assert 0.90 <= np.mean([coverage.one_run(*process, rng)[0] for _ in range(20)]) <= 0.97


def test_extrapolation_reaches_the_plain_limit_in_fewer_rounds(monkeypatch, capsys):
    rng = np.random.default_rng(7)
    x = rng.standard_normal((20, 100)).cumsum(axis=1)
    x[rng.random(x.shape) < 0.1] = np.nan
    fast = sr.Covariance(x, m=8, progress=True).fit()
    assert "Filling gaps" in capsys.readouterr().err
    leap = gaps._extrapolate
    monkeypatch.setattr(gaps, "_extrapolate", lambda *arguments: leap(*arguments[:3], 1))
    plain = sr.Covariance(x, m=8).fit()
    assert 1.5 * fast._fit.gaps.rounds < plain._fit.gaps.rounds
    assert_allclose(fast.params[1:], plain.params[1:], rtol=0.005)


def test_the_note_on_unpaired_points_promises_no_direction():
    x = np.random.default_rng(8).standard_normal((40, 2))
    x[::2, 0] = x[1::2, 1] = np.nan
    with pytest.warns(sr.SpatialRegWarning, match="Few replicates share each pair"):
        res = sr.Covariance(x, m=1, times="common").fit()
    assert res.correlation().iloc[0, 1] == pytest.approx(1)
    assert any("far too large or too small" in note for note in res.notes)


def test_new_curves_are_matched_by_their_labels(elnino):
    frame = elnino.pivot(index="year", columns="month", values="sst")
    new = frame.iloc[0].where(frame.columns < 7)
    for res in (sr.Covariance(frame).fit(), sr.Covariance(frame.to_numpy(), frame.columns).fit()):
        expected = pd.Series(res.predict(new.to_numpy()), frame.columns, name=new.name)
        for other in (new, new[::-1], new.dropna()):
            pd.testing.assert_series_equal(res.predict(other), expected)
            assert_allclose(res.get_prediction(other).summary_frame()["mean"], expected)
    with pytest.warns(sr.SpatialRegWarning, match="matched by position"):
        assert_allclose(res.predict(new.rename(str)), expected)
    with pytest.raises(sr.SpatialRegError, match="not among those of the fit"):
        sr.Covariance(frame).fit().predict(new.reset_index(drop=True))


def test_new_xarray_curves_are_matched_by_their_labels(curves):
    xarray = pytest.importorskip("xarray")
    line = xarray.DataArray(curves, {"depth": np.arange(16) * 2.0}, ["cast", "depth"])
    maps = xarray.DataArray(curves.reshape(80, 4, 4), dims=["day", "y", "x"])
    for cube in (line, maps.stack(point=["y", "x"])):
        res, new = sr.Covariance(cube).fit(), cube[:2].copy()
        new[:, 9:] = np.nan
        expected = new.copy(data=res.predict(new.to_numpy()))
        for other in (new, new[:, ::-1], new[:, :9], new.T):
            xarray.testing.assert_allclose(res.predict(other), expected)
        xarray.testing.assert_allclose(res.predict(new[0, ::-1]), expected[0])
    swapped = new.unstack().stack(point=["x", "y"])
    assert_allclose(res.predict(swapped), expected)


def test_a_misspelt_response_in_new_data_gets_a_warning(elnino, recwarn):
    res, new = sr.fit("sst ~ cov(month, by=year)", elnino), elnino[:12]
    with pytest.warns(sr.SpatialRegWarning, match="no column 'sst'.*Did you mean 'SST'"):
        res.predict(new.rename(columns={"sst": "SST"}))
    res.predict(new.rename(columns={"sst": "remark"}))
    res.predict(new.assign(SST=1))
    assert not recwarn
