"""The default law and the named ones, against dense linear algebra and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import spatialreg as sr
from spatialreg.gmrf import importance, residuals, separable, simulation, whitening


def noted(result, words):
    return any(words in note for note in result.notes)


def between(result, a, b):
    """Give the law's covariance between two tables of cells."""
    lags = a[["row", "col"]].to_numpy()[:, None] - b[["row", "col"]].to_numpy()
    reach = int(np.abs(lags).max())
    return result.covariance(reach).to_numpy()[lags[..., 0] + reach, lags[..., 1] + reach]


def gls(sigma, x, y):
    cov = np.linalg.inv(x.T @ np.linalg.solve(sigma, x))
    return cov @ x.T @ np.linalg.solve(sigma, y), cov


@pytest.fixture(scope="module")
def trial(draw, long):
    """Twelve varieties on 10 × 12 plots, of which three are lost, in ten blocks."""
    rng = np.random.default_rng(1)
    table = long(2 * draw((10, 12), seed=1) + 0.7 * rng.normal(size=(10, 12)))
    table["gen"] = np.concatenate([rng.permutation(12) for _ in range(10)])
    table["block"] = table["row"]
    table["z"] += 0.3 * table["gen"] + rng.normal(size=10)[table["block"]]
    return table.drop([5, 40, 41])


@pytest.fixture(scope="module")
def fitted(trial):
    return sr.fit("z ~ C(gen) + (1|block) + gmrf(row, col)", trial)


def dummies(column):
    return pd.get_dummies(column).to_numpy(float)


@pytest.mark.parametrize("smoothness", [0.2, 0.5, 1.7, 6.0])
@pytest.mark.parametrize("ranges", [(0.6, 0.4), (3.0, 11.0), (900.0, 400.0)])
def test_the_matern_mixture_is_the_bessel_formula(smoothness, ranges):
    lags = np.arange(1, 30)
    x = np.sqrt(2 * smoothness) * np.hypot(lags[:, None] / ranges[0], (lags - 1) / ranges[1])
    exact = 2 * (x / 2) ** smoothness * special.kv(smoothness, x) / special.gamma(smoothness)
    found = separable.matern(np.array(ranges), smoothness).table([lags, lags - 1])
    np.testing.assert_allclose(found, exact, atol=3e-6)


@pytest.mark.parametrize("random", [False, True])
def test_ar1_is_the_dense_reml_fit(trial, random):
    x = dummies(trial["gen"])
    y = trial["z"].to_numpy()
    down, across = (np.abs(np.subtract.outer(*[trial[c].to_numpy()] * 2)) for c in ("row", "col"))

    def covariance(p):
        field = np.exp(p[0]) * np.tanh(p[1]) ** down * np.tanh(p[2]) ** across
        return field + np.exp(p[3]) * np.eye(len(y)) + random * np.exp(p[4]) * (down == 0)

    def deviance(p):
        sigma = covariance(p)
        beta, cov = gls(sigma, x, y)
        logs = np.linalg.slogdet(sigma)[1] - np.linalg.slogdet(cov)[1]
        return logs + (y - x @ beta) @ np.linalg.solve(sigma, y - x @ beta)

    best = optimize.minimize(deviance, [1, 1, 1, 0, 0], method="BFGS", jac="3-point").x
    beta, cov = gls(covariance(best), x, y)
    result = sr.fit(f"z ~ C(gen) {'+ (1|block)' * random} + gmrf(row, col, law=ar1)", trial)
    means = result.means("gen")
    np.testing.assert_allclose(means["mean"], beta, atol=1e-4)
    np.testing.assert_allclose(means["std_error"], np.sqrt(cov.diagonal()), rtol=1e-4)
    pairs = [cov[i, i] + cov[j, j] - 2 * cov[i, j] for i in range(12) for j in range(i)]
    assert means.attrs["sed"] == pytest.approx(np.sqrt(pairs).mean(), rel=1e-4)
    expected = [1, *np.exp(best[[0, 3]]), *np.tanh(best[1:3])]
    np.testing.assert_allclose(result.law.loc["ar1"], expected, rtol=1e-3)
    if random:
        sd = result.random_effects["(1|block)"].attrs["sd"]
        assert sd == pytest.approx(np.exp(best[4] / 2), rel=1e-3)
    assert noted(result, "as known")


def test_kriging_is_universal_kriging_under_the_averaged_law(trial, fitted):
    new = pd.DataFrame(
        {"row": [0, 3, -2, 40], "col": [5, 4, 1, 3], "gen": 2, "block": [0, 3, 0, 99]}
    )
    both = pd.concat([trial, new])
    block = both["block"].to_numpy()
    sigma = between(fitted, both, both)
    sigma += fitted.random_effects["(1|block)"].attrs["sd"] ** 2 * (block[:, None] == block)
    n = len(trial)
    x = dummies(both["gen"])
    system = np.block([[sigma[:n, :n], x[:n]], [x[:n].T, np.zeros((12, 12))]])
    right = np.vstack([sigma[:n, n:], x[n:].T])
    weights = np.linalg.solve(system, right)
    frame = fitted.get_prediction(new).summary_frame()
    np.testing.assert_allclose(frame["mean"], trial["z"] @ weights[:n], atol=1e-8)
    variance = sigma.diagonal()[n:] - np.sum(weights * right, axis=0)
    np.testing.assert_allclose(frame["mean_se"] ** 2, variance, rtol=1e-8)

    inverse = np.linalg.inv(system)[:n, :n]
    errors = inverse @ trial["z"] / inverse.diagonal()
    assert fitted._held_out(False).scores["rmse"].item() == pytest.approx(np.mean(errors**2) ** 0.5)


def test_a_random_factor_has_shrunken_means_and_cullis_heritability(trial):
    result = sr.fit("z ~ (1|gen) + gmrf(row, col)", trial)
    variance = result.random_effects["(1|gen)"].attrs["sd"] ** 2
    z = dummies(trial["gen"])
    w = np.column_stack([np.ones(len(z)), z])
    precision = np.linalg.inv(between(result, trial, trial))
    errors = np.linalg.inv(w.T @ precision @ w + np.diag([0] + [1 / variance] * 12))
    effects = errors @ w.T @ precision @ trial["z"]
    means = result.means("gen")
    np.testing.assert_allclose(means["mean"], np.mean(trial["z"] - z @ effects[1:]) + effects[1:])
    pairs = [
        errors[i, i] + errors[j, j] - 2 * errors[i, j] for i in range(1, 13) for j in range(1, i)
    ]
    assert means.attrs["heritability"] == pytest.approx(1 - np.mean(pairs) / 2 / variance)
    assert "heritability" in str(result.summary()) and "Shrunken" in str(result.summary())


def test_row_order_axis_order_direction_and_units_change_nothing(trial, fitted):
    moved = trial.sample(frac=1, random_state=0).eval("row = -3 * row").eval("z = 1000 * z + 5e4")
    means = sr.fit("z ~ C(gen) + (1|block) + gmrf(col, row)", moved).means("gen")
    expected = fitted.means("gen")
    np.testing.assert_allclose((means["mean"] - 5e4) / 1000, expected["mean"], atol=1e-6)
    np.testing.assert_allclose(means["std_error"] / 1000, expected["std_error"], rtol=1e-6)


def test_a_trials_summary_report_and_saved_file(trial, fitted, tmp_path):
    text = str(fitted.summary())
    test = fitted.f_test(list(fitted.params.filter(like="gen").index))
    assert f"{test.fvalue:.3f}" in text and "C(gen)[" not in text and "highest 10 of 12" in text
    plain = sr.fit("z ~ C(gen)", trial).cov_params().to_numpy()[1:, 1:]
    plain = np.pad(plain, (1, 0))
    sed = np.mean(
        [(plain[i, i] + plain[j, j] - 2 * plain[i, j]) ** 0.5 for i in range(12) for j in range(i)]
    )
    fixed = sr.fit("z ~ C(gen) + gmrf(row, col)", trial)
    assert f"against {sed:.2f} without" in " ".join(str(fixed.summary()).split())
    loaded = sr.load(fitted.save(tmp_path / "fit.sreg"))
    assert str(loaded.summary()) == text
    np.testing.assert_array_equal(loaded.predict(), fitted.predict())
    page = loaded.report(tmp_path / "page.html").read_text("utf-8")
    assert "has the highest adjusted z" in page and "The fertility of the field" in page
    spread = loaded.bootstrap(30, seed=0).params.std()
    assert np.median(spread[1:12] / fitted.bse[1:12]) == pytest.approx(1, abs=0.25)


def test_blocks_are_not_taken_for_varieties(trial):
    assert "Field trial" not in str(sr.fit("z ~ C(block) + gmrf(row, col)", trial).summary())
    few = trial.assign(gen=trial["gen"] % 4)
    assert "means by gen" in str(sr.fit("z ~ C(block) + C(gen) + gmrf(row, col)", few).summary())


def test_the_fertility_map_recovers_the_field(draw, long):
    rng = np.random.default_rng(2)
    truth = draw((12, 12), lambda d: np.exp(-((d / 5) ** 2)), seed=2)
    table = long(truth, gen=rng.permutation(144) // 6)
    table["z"] += 3 * rng.normal(size=24)[table["gen"]] + 0.4 * rng.normal(size=144)
    result = sr.fit("z ~ C(gen) + gmrf(row, col)", table)
    assert np.std(result._analysis.fertility()[0] - truth) < 0.22


def test_several_trials_are_independent_fields_under_one_law(trial):
    second = trial[trial["col"] < 8].assign(site="b")
    second["z"] = second["z"].to_numpy()[::-1] + 40
    both = pd.concat([trial.assign(site="a"), second], ignore_index=True)
    result = sr.fit("z ~ C(gen) + site + gmrf(row, col, by=site)", both)
    site = (both["site"] == "b").to_numpy()
    sigma = between(result, both, both) * (site[:, None] == site)
    x = np.column_stack([dummies(both["gen"]), site - 0.5])
    beta = gls(sigma, x, both["z"])[0]
    np.testing.assert_allclose(
        result.means("gen")["mean"], beta[:12] + np.mean(both["z"] - x @ beta)
    )
    assert [p.title for p in result._panels()][1:3] == [f"The fertility of site {s}" for s in "ab"]
    assert not noted(result, "differ in level")
    assert noted(sr.fit("z ~ gmrf(row, col, by=site)", both), "differ in level")


def test_a_trial_too_large_for_the_exact_likelihood_has_the_exact_trend(trial, monkeypatch):
    monkeypatch.setattr(whitening, "EXACT_CELLS", 50)
    result = sr.fit("z ~ C(gen) + gmrf(row, col)", trial)
    sigma = between(result, trial, trial)
    x = dummies(trial["gen"])
    beta, cov = gls(sigma, x, trial["z"])
    # A mean is a'z, and its target is the variety's effect plus the plots' mean without the nugget.
    n = len(x)
    nugget = result._fit.law.nugget * np.eye(n)
    a = (np.eye(12) - x.mean(axis=0)) @ cov @ np.linalg.solve(sigma, x).T + 1 / n
    variance = np.diag((a - 1 / n) @ (sigma - nugget) @ (a - 1 / n).T + a @ nugget @ a.T)
    np.testing.assert_allclose(result.means("gen").iloc[:, :2].T, [a @ trial["z"], variance**0.5])
    left = trial["z"] - x @ beta
    assert left @ np.linalg.solve(sigma, left) == pytest.approx(len(x) - 12)


def test_importance_sampling_finds_the_mass_on_a_ridge():
    def likelihood(x):
        """It levels off in the first coordinate, and its crest bends."""
        rise = np.exp(-2 * (x[..., 0] + 1))
        return -4 * (rise - 0.4) ** 2 - 8 * (x[..., 1] - rise) ** 2

    def posterior(x):
        return likelihood(x) - (x**2).sum(axis=-1) / 2

    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 401)] * 2), axis=-1).reshape(-1, 2)
    mass = np.exp(posterior(grid)) * 0.025**2 / (2 * np.pi)
    mode = optimize.minimize(lambda x: -posterior(x), [0, 0]).x
    points, log_weights = importance.sample(importance.cover(posterior, mode, True), 48)
    weights = np.exp(log_weights + likelihood(points))
    assert weights.sum() == pytest.approx(mass.sum(), rel=0.1)
    assert weights @ np.exp(points[:, 0]) == pytest.approx(mass @ np.exp(grid[:, 0]), rel=0.15)


def test_vecchias_trend_is_near_the_exact_one_and_its_errors_are_exact(trial, monkeypatch):
    formula = "z ~ C(gen) + (1|block) + gmrf(row, col, law=ar1)"
    exact = sr.fit(formula, trial).means("gen")
    monkeypatch.setattr(whitening, "EXACT_CELLS", 50)
    monkeypatch.setattr(residuals, "EXACT_TREND_CELLS", 50)
    result = sr.fit(formula, trial)
    gap = result.means("gen")["mean"] - exact["mean"]
    assert 0 < gap.std() < 0.15 * exact.attrs["sed"]
    z = dummies(trial["block"])
    sigma = between(result, trial, trial) + z @ z.T * result._fit.variances
    best = np.sqrt(gls(sigma, dummies(trial["gen"]), trial["z"])[1].diagonal())
    ratio = result.means("gen")["std_error"] / best
    assert ratio.between(1 - 1e-9, 1.03).all()


@pytest.mark.parametrize(
    "keep", [lambda r, c: r % 3 != 1, lambda r, c: (r + c) % 2 == 0, lambda r, c: r < 2]
)
def test_gaps_that_leave_no_theta_are_still_filled(draw, keep, tmp_path):
    truth = draw((15, 16), lambda d: np.exp(-((d / 5) ** 2)), seed=3)
    seen = keep(*np.indices(truth.shape))
    result = sr.GMRF(np.where(seen, truth, np.nan)).fit()
    assert noted(result, "do not need θ") and result.m == 0
    near = ~seen & np.roll(seen, 1, axis=0)
    assert np.std((result.predict() - truth)[near]) < 0.15 * truth.std()
    assert "Kriging fills" in result._story().headline and "σ² " not in str(result.summary())[:600]
    with pytest.raises(sr.SpatialRegError, match="too small"):
        sr.GMRF(np.where(seen, truth, np.nan), m=1).fit()


def test_tiles_krige_almost_as_well_as_all_cells(draw, long):
    table = long(draw((30, 28), seed=5))
    hole = (table["row"].between(8, 20) & table["col"].between(5, 12)) | (table.index % 17 == 0)
    result = sr.fit("z ~ 0 + gmrf(row, col, law=ar1)", table[~hole])
    cross = between(result, table[~hole], table[hole])
    weights = np.linalg.solve(between(result, table[~hole], table[~hole]), cross)
    error = np.sqrt(result.covariance(0).to_numpy().item() - np.sum(weights * cross, axis=0))
    frame = result.get_prediction(table[hole]).summary_frame()
    assert np.mean(((frame["mean"] - table["z"][~hole] @ weights) / error) ** 2) < 0.01
    assert (frame["mean_se"] / error).between(1 - 1e-9, 1.01).all()
    assert len(result.get_prediction(table).plot().axes) == 4


def test_intervals_follow_the_local_roughness(draw):
    truth = draw((60, 60), lambda d: np.exp(-d), seed=6) * np.where(np.arange(60) < 30, 1, 5)
    gaps = np.random.default_rng(6).random(truth.shape) < 0.15
    result = sr.GMRF(np.where(gaps, np.nan, truth), law="ar1").fit()
    cells = pd.DataFrame(np.argwhere(gaps), columns=["row", "col"])
    frame = result.get_prediction(cells).summary_frame()
    held = np.abs(frame["mean"] - truth[gaps]) < 1.96 * frame["mean_se"]
    rough = cells["col"] >= 30
    assert 0.9 < held[rough].mean() < 0.99 and held[~rough].mean() > 0.9
    assert frame["mean_se"][rough].median() > 3 * frame["mean_se"][~rough].median()
    assert "errors follow" in result._story().lead[0] and len(result.plot("error").axes) == 2


def test_a_markov_field_with_negative_weights_gets_its_own_law():
    waves = 2 * np.cos(2 * np.pi * np.fft.fftfreq(64))
    density = 1 / (1 + 0.2 * waves[:, None] + 0.2 * waves)
    noise = np.fft.fft2(np.random.default_rng(0).normal(size=(64, 64)))
    result = sr.GMRF(np.fft.ifft2(noise * np.sqrt(density)).real[:36, :36], max_m=2).fit()
    assert result.law.index[0] == "markov" and result.law["weight"].sum() == pytest.approx(1)
    assert result.bse["Intercept"] == pytest.approx(np.sqrt(density[0, 0]) / 36, rel=0.2)


@pytest.mark.parametrize("dense", [2500, 10])
def test_simulations_have_the_averaged_law(trial, monkeypatch, dense):
    monkeypatch.setattr(simulation, "_DENSE_CELLS", dense)
    result = sr.fit("z ~ gmrf(row, col)", trial)
    drawn = result.simulate(500, seed=0) - result.params["Intercept"]
    white = np.linalg.solve(np.linalg.cholesky(between(result, trial, trial)), drawn.T)
    assert np.mean(white**2) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("shape", [(70,), (5, 6, 4)])
def test_one_and_three_axes(draw, shape):
    field = draw(shape, seed=1)
    field.flat[[3, 30]] = np.nan
    result = sr.GMRF(field).fit()
    gaps = np.isnan(field)
    table = result.covariance(70 if len(shape) == 1 else 5).to_numpy()
    table = table.reshape([round(table.size ** (1 / len(shape)))] * len(shape))
    seen = np.argwhere(~gaps)
    sigma, cross = (
        table[tuple((a[:, None] - seen + len(table) // 2).T)] for a in (seen, np.argwhere(gaps))
    )
    mean = gls(sigma, np.ones((len(seen), 1)), field[~gaps])[0]
    expected = mean + (field[~gaps] - mean) @ np.linalg.solve(sigma, cross)
    np.testing.assert_allclose(result.predict()[gaps], expected, atol=1e-8)


def test_a_large_raster_keeps_its_plain_mean(draw, monkeypatch):
    field = draw((20, 22), seed=7)
    monkeypatch.setattr(residuals, "HELD_CELLS", 100)
    result = sr.GMRF(field, law="ar1").fit()
    cells = pd.DataFrame(np.argwhere(field == field), columns=["row", "col"])
    assert result.params["Intercept"] == pytest.approx(field.mean())
    assert result.bse["Intercept"] ** 2 == pytest.approx(between(result, cells, cells).mean())


def test_an_xarray_means_what_its_metadata_say(draw, tmp_path):
    xr = pytest.importorskip("xarray")
    values = draw((9, 12), seed=8)
    values[2:4, 3] = np.nan
    plain = sr.GMRF(values, m=1).fit()
    coords = {"lat": np.arange(9.0), "lon": (np.arange(12.0) - 5) % 360}
    stored = xr.DataArray(np.nan_to_num(values, nan=-9999), coords, attrs={"_FillValue": -9999})
    stored = stored.sortby("lon").isel(lat=slice(None, None, -1)).expand_dims(band=[1])
    result = sr.GMRF(stored, m=1).fit()
    np.testing.assert_allclose(result.params, plain.params, atol=1e-7)
    filled = result.predict()
    assert filled.dims == stored.dims
    np.testing.assert_allclose(filled.sel(band=1, **coords), plain.predict(), atol=1e-7)
    loaded = sr.load(result.save(tmp_path / "fit.sreg"))
    np.testing.assert_allclose(loaded.predict(), filled[0])
    pd.testing.assert_series_equal(
        loaded.get_prediction().predicted_mean, filled[0].to_series(), check_names=False
    )
    with pytest.warns(sr.SpatialRegWarning, match="holds -9999 in 2 cells"):
        sr.GMRF(np.nan_to_num(values, nan=-9999))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("gmrf(row, col, law=ar2)", "Did you mean 'ar1'"),
        ("gmrf(row, col, law=ar1, torus=TRUE)", "does not wrap round"),
        ("(1|block) + gmrf(row, col, law=markov)", "needs a trend by GLS"),
    ],
)
def test_wrong_laws(trial, right, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit(f"z ~ {right}", trial)


def test_an_array_has_no_means_and_a_few_cells_no_law():
    field = np.random.default_rng(0).normal(size=(4, 4))
    with pytest.raises(sr.SpatialRegError, match="no factors"):
        sr.GMRF(field).fit().means("gen")
    with pytest.raises(sr.SpatialRegError, match="too small to fit: it takes 10"):
        sr.GMRF(field[:3, :3]).fit()


def test_theta_is_the_papers_on_the_residuals_of_the_trend(draw):
    field = draw((14, 14), seed=9)
    result = sr.GMRF(field).fit()
    papers = sr.GMRF(field - result.params["Intercept"], demean=False, law="markov").fit()
    pd.testing.assert_frame_equal(result.theta, papers.theta)
    pd.testing.assert_frame_equal(result.selection, papers.selection)
