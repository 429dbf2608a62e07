"""The Markov law: covariance, kriging, the trend and simulation, against dense linear algebra."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import spatialreg as sr
from spatialreg.gmrf import gridded, kriging

markov = partial(sr.GMRF, law="markov")


def short_range(d):
    return np.exp(-d / 1.2)


def scaled(result):
    terms = (~result.params.index.str.startswith("theta")).sum()
    return result.sigma2 * result.nobs / (result.nobs - terms)


def dense(result, a, b, sides=None):
    """Give the covariance between two lists of cells, from `theta`, `sigma2` and N / (N - p)."""
    axes = a.shape[1]
    sides = sides or [{1: 4096, 2: 256, 3: 64}[axes]] * axes
    theta = result.theta.stack() if axes == 2 else result.theta
    precision = np.zeros(sides)
    precision[tuple(theta.index.to_frame().to_numpy().T)] = -theta.to_numpy()
    precision[(0,) * axes] = 1
    covariance = np.fft.ifftn(scaled(result) / np.fft.fftn(precision).real).real
    return covariance[tuple(np.moveaxis((a[:, None] - b) % sides, 2, 0))]


def krige(result, seen, y, x, wanted, new_x, sides=None):
    """Simple kriging of the residuals, with the error of the least-squares trend."""
    sigma, cross = dense(result, seen, seen, sides), dense(result, wanted, seen, sides)
    weights, hat = np.linalg.solve(sigma, cross.T).T, np.linalg.pinv(x)
    total = weights + (new_x - weights @ x) @ hat
    variance = sigma[0, 0] - 2 * np.sum(total * cross, axis=1) + np.sum(total @ sigma * total, 1)
    return total @ y, np.sqrt(variance)


@pytest.fixture(scope="module")
def trial(draw, long):
    rng = np.random.default_rng(0)
    table = long(draw((18, 21), short_range), x=rng.normal(size=378))
    table["z"] += 2 * table["x"]
    table.loc[(rng.random(378) < 0.04) | ((table["row"] < 4) & (table["col"] < 5)), "z"] = np.nan
    return table


@pytest.mark.parametrize("torus", [False, True])
def test_kriging_and_the_trends_errors_are_the_dense_ones(trial, torus):
    result = sr.fit(f"z ~ x + gmrf(row, col, m=2, torus={torus}, law=markov)", trial)
    assert not any("boundary" in note for note in result.notes)
    sides, seen = (18, 21) if torus else None, trial.dropna()
    outside = pd.DataFrame({"row": [-1, 19, 5, -30, 90], "col": [3, 22, -2, 4, 5], "x": 1.5})
    new = pd.concat([trial[trial["z"].isna()], *([] if torus else [outside])])
    cells, x = seen[["row", "col"]].to_numpy(), np.c_[np.ones(len(seen)), seen["x"]]
    new_x = np.c_[np.ones(len(new)), new["x"]]
    mean, error = krige(result, cells, seen["z"], x, new[["row", "col"]].to_numpy(), new_x, sides)
    frame = result.get_prediction(new).summary_frame()
    np.testing.assert_allclose(frame["mean"], mean, atol=1e-4)
    np.testing.assert_allclose(frame["mean_se"], error, rtol=1e-4)
    hat = np.linalg.pinv(x)
    expected = hat @ dense(result, cells, cells, sides) @ hat.T
    np.testing.assert_allclose(result.cov_params().iloc[:2, :2], expected, rtol=1e-7)
    np.testing.assert_allclose(result.params.iloc[:2], hat @ seen["z"])


@pytest.mark.parametrize(
    ("shape", "torus"), [((200,), False), ((9, 8, 7), False), ((7, 7, 6), True)]
)
def test_kriging_on_one_and_three_axes(draw, shape, torus):
    field = draw(shape, lambda d: np.exp(-2 * d), seed=1)
    field.flat[[0, 1, 17, 100, 101, -1]] = np.nan
    result = markov(field, m=1, torus=torus).fit()
    gaps, y = np.isnan(field), field[~np.isnan(field)]
    ones, sides = np.ones((len(y), 1)), shape if torus else None
    mean, error = krige(result, np.argwhere(~gaps), y, ones, np.argwhere(gaps), ones[:6], sides)
    np.testing.assert_allclose(result.predict()[gaps], mean, atol=1e-4)
    np.testing.assert_allclose(result.get_prediction().se_mean[gaps.ravel()], error, rtol=1e-4)


def test_fitted_values_leave_each_cell_out(trial):
    result = sr.fit("z ~ x + gmrf(row, col, m=2, law=markov)", trial)
    seen = trial.dropna()
    cells = seen[["row", "col"]].to_numpy()
    precision = np.linalg.inv(dense(result, cells, cells))
    residual = seen["z"] - result.params["Intercept"] - result.params["x"] * seen["x"]
    exact = precision @ residual / np.diag(precision)
    np.testing.assert_allclose(result.resid, exact, atol=0.01)
    assert np.median(np.abs(result.resid - exact)) < 1e-8
    pd.testing.assert_series_equal(result.predict().loc[seen.index], result.fittedvalues)
    pd.testing.assert_series_equal(result.predict(trial.assign(z=0.0)), result.predict())


@pytest.mark.parametrize("torus", [False, True])
def test_tiles_change_no_prediction(draw, monkeypatch, torus):
    field = draw((50, 45), short_range, seed=2)
    field[np.random.default_rng(2).random(field.shape) < 0.05] = np.nan
    field[12:20, 10:22] = np.nan
    whole = markov(field, m=1, torus=torus).fit().get_prediction().summary_frame()
    monkeypatch.setitem(kriging._TILE, 2, 16)
    tiled = markov(field, m=1, torus=torus).fit()
    np.testing.assert_allclose(tiled.get_prediction().summary_frame(), whole, atol=1e-4)
    np.testing.assert_allclose(tiled.predict().ravel(), whole["mean"], atol=1e-4)


def test_covariance_variogram_and_spectrum(trial):
    result = sr.fit("z ~ x + gmrf(row, col, m=2, law=markov)", trial)
    lags = np.indices((7, 7)).reshape(2, -1).T - 3
    expected = dense(result, lags, np.zeros((1, 2), int)).reshape(7, 7)
    np.testing.assert_allclose(result.covariance(3), expected, atol=1e-10)
    on_torus = dense(result, lags[:1], lags[:1], (18, 21)).item()
    assert result.covariance(200).loc[200, 0] == pytest.approx(0, abs=1e-10)
    assert result.spectral_density().to_numpy().mean() == pytest.approx(on_torus)
    peak = scaled(result) / (1 - result.theta.to_numpy().sum())
    assert result.spectral_density().loc[0.0, 0.0] == pytest.approx(peak)

    field = (trial["z"] - result.params["x"] * trial["x"]).to_numpy().reshape(18, 21)
    differences = field[2:, :-1] - field[:-2, 1:]
    row = result.variogram(3).loc[(2, -1)]
    assert row["empirical"] == pytest.approx(np.nanmean(differences**2) / 2)
    assert row["pairs"] == np.isfinite(differences).sum()
    assert row["fitted"] == pytest.approx(expected[3, 3] - expected[5, 2])
    assert np.isfinite(result.variogram(100)).all(axis=None)


def test_on_the_boundary_the_law_expects_the_samples_variance(draw):
    field = draw((40, 40))
    result = markov(field, m=1).fit()
    assert result.theta.to_numpy().sum() == pytest.approx(1)
    assert any("ω = (0, 0)" in note for note in result.notes)
    assert "approximate" in result.summary().as_text()
    about_the_mean = result.covariance(0).loc[0, 0] - result.bse["Intercept"] ** 2
    assert about_the_mean == pytest.approx(field.var(), rel=0.02)
    assert np.isfinite(result.get_prediction({"row": [-2], "col": [3]}).summary_frame()).all(
        axis=None
    )


@pytest.mark.parametrize("torus", [False, True])
def test_simulations_have_the_fitted_law(trial, torus):
    result = sr.fit(f"z ~ x + gmrf(row, col, m=2, torus={torus}, law=markov)", trial)
    seen, drawn = trial.dropna(), result.simulate(600, seed=1)
    drawn = drawn - result.params["Intercept"] - result.params["x"] * seen["x"].to_numpy()
    cells = seen[["row", "col"]].to_numpy()
    sigma = dense(result, cells, cells, (18, 21) if torus else None)
    white = np.linalg.solve(np.linalg.cholesky(sigma), drawn.T)
    assert abs(white.mean()) < 0.01
    assert np.mean(white**2) == pytest.approx(1, abs=0.01)
    np.testing.assert_array_equal(result.simulate(2, seed=5), result.simulate(2, seed=5))


@pytest.mark.parametrize("torus", [False, True])
def test_the_error_of_the_mean_survives_tiling(draw, long, monkeypatch, torus):
    field = draw((150, 130), short_range)
    field[:70, :60] = field[np.random.default_rng(3).random(field.shape) < 0.1] = np.nan
    exact = sr.fit(f"z ~ gmrf(row, col, m=1, torus={torus}, law=markov)", long(field)).bse
    np.testing.assert_allclose(markov(field, m=1, torus=torus).fit().bse, exact, rtol=1e-9)
    monkeypatch.setattr(gridded, "_MOST_TILES", 64**2)
    np.testing.assert_allclose(markov(field, m=1, torus=torus).fit().bse, exact, rtol=0.01)


def smooth(d):
    return (1 + d / 2) * np.exp(-d / 2)


@pytest.mark.parametrize(("side", "missing"), [(25, 0), (50, 0.1)])
def test_the_law_of_a_smooth_field_has_its_long_range(draw, long, side, missing):
    cells = np.indices((side, side)).reshape(2, -1).T
    hat = (cells[:, 1] - cells[:, 1].mean()) / (len(cells) * cells[:, 1].var())
    truth = np.sqrt(hat @ smooth(np.linalg.norm(cells[:, None] - cells, axis=2)) @ hat)
    kept = np.random.default_rng(0).random(len(cells)) >= missing
    tables = [long(draw((side, side), smooth, seed))[kept] for seed in range(9)]
    results = [sr.fit("z ~ col + gmrf(row, col, max_m=8, law=markov)", table) for table in tables]
    assert 0.6 < np.median([result.bse["col"] for result in results]) / truth < 1.6
    at_five = [result.covariance(5).loc[0, 5] for result in results]
    assert np.median(at_five) == pytest.approx(smooth(5), abs=0.15)
    assert sum("reaches across" in "".join(result.notes) for result in results) > 4


def test_a_refitted_law_krigs_by_its_covariance_and_leaves_theta_the_inner_cells(draw, tmp_path):
    field = draw((22, 20), smooth, seed=1)
    field[9:12, 8:11] = np.nan
    result, gaps = markov(field, m=3, demean=False).fit(), np.isnan(field)
    assert any("refitted" in note for note in result.notes)
    covariance, seen = result.covariance(21).to_numpy(), np.argwhere(~gaps)
    sigma, cross = (
        covariance[tuple((a[:, None] - seen + 21).T)] for a in (seen, np.argwhere(gaps))
    )
    expected = field[~gaps] @ np.linalg.solve(sigma, cross)
    np.testing.assert_allclose(result.predict()[gaps], expected, atol=1e-3)
    assert result.fittedvalues[2, 2] == pytest.approx(np.sum(result.theta.values * field[:5, :5]))
    loaded = sr.load(result.save(tmp_path / "fit.sr"))
    np.testing.assert_array_equal(loaded.predict(), result.predict())


def test_a_large_trend_costs_its_degrees_of_freedom(long):
    rng = np.random.default_rng(0)
    table = long(rng.normal(size=(12, 12)), v=rng.permutation(144) // 3)
    result, plain = (
        sr.fit("z ~ C(v) + gmrf(row, col, m=0, law=markov)", table),
        sr.fit("z ~ C(v)", table),
    )
    np.testing.assert_allclose(result.bse, plain.bse)
    np.testing.assert_allclose(result.pvalues, plain.pvalues)
    within = (table["z"] - table.groupby("v")["z"].transform("mean")).pow(2).sum() / 96
    assert result.simulate(200, seed=0).var(axis=0).mean() == pytest.approx(within, rel=0.03)
    outside = result.get_prediction({"row": [20], "col": [0], "v": [0]})
    assert outside.se_obs.item() ** 2 == pytest.approx(within * (1 + 1 / 3))
    assert any("48 terms for 144 cells" in note for note in result.notes)
