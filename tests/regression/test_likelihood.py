"""The fits against the models' formulas, written out with dense Kronecker products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

import spatialreg as sr
from benchmarks.regression_data import FORMULA, R, dense_weights, signature_columns, simulate
from spatialreg.dependence import matern
from spatialreg.spatial import logdet, multiplier

COORDS = ("east", "north")
REAL_R = np.array([[0.5, 0.2], [0.1, -0.2]])


def arrays(frame):
    sites = frame[list(COORDS)].to_numpy()
    x = np.column_stack([np.ones(len(frame)), frame[["a", "b"]]])
    return x, frame[["y1", "y2"]].to_numpy(), sites, dense_weights(sites)


def lag_moments(x, w, b, r, sigma, k=None):
    """The mean and the covariance of the responses, one stacked under the other."""
    inverse = np.linalg.inv(np.eye(2 * len(x)) - np.kron(r.T, w))
    rows = np.eye(len(x)) if k is None else k
    return inverse @ (x @ b).T.ravel(), inverse @ np.kron(sigma, rows) @ inverse.T


def log_density(y, mean, cov):
    return stats.multivariate_normal.logpdf(y.T.ravel(), mean, cov)


def correlation(first, second, parameters):
    """Matérn's correlation by Bessel functions, without the nugget."""
    scale, nu, nugget = parameters[["range", "smoothness", "nugget"]]
    d = cdist(first, second) / scale
    if nu == np.inf:
        return (1 - nugget) * np.exp(-(d**2) / 2)
    u = np.maximum(np.sqrt(2 * nu) * d, 1e-30)
    return (1 - nugget) * 2 ** (1 - nu) / gamma(nu) * u**nu * kv(nu, u)


def unpack(values):
    stacked = values[:10].reshape(2, 5).T
    return stacked[:3], stacked[3:], values[[10, 11, 11, 12]].reshape(2, 2)


def jacobian(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in moves])


def fisher_information(moments, point):
    precision = np.linalg.inv(moments(point)[1])
    d_mean = jacobian(lambda v: moments(v)[0], point)
    d_cov = precision @ jacobian(lambda v: moments(v)[1], point)
    return d_mean @ precision @ d_mean.T + np.einsum("aij,bji->ab", d_cov, d_cov) / 2


@pytest.mark.parametrize("r", [3 * R - 0.9 * np.eye(2), REAL_R], ids=["complex", "real"])
def test_lag_fit_maximises_the_kronecker_likelihood_and_inverts_fishers_information(r):
    frame = simulate("lag", 70, np.random.default_rng(1), r=r)
    res, (x, y, _, w) = sr.fit(FORMULA, frame, coords=COORDS), arrays(frame)
    assert (
        np.iscomplex(np.linalg.eigvals(res.rho)).any() == np.iscomplex(np.linalg.eigvals(r)).any()
    )
    point = np.append(res.params.to_numpy().T, res.sigma.to_numpy()[[0, 0, 1], [0, 1, 1]])

    def moments(values):
        return lag_moments(x, w, *unpack(values))

    assert_allclose(res.llf, log_density(y, *moments(point)), rtol=1e-12)
    assert_allclose(jacobian(lambda v: log_density(y, *moments(v)), point), 0, atol=1e-5)
    information = fisher_information(moments, point)
    assert_allclose(res.cov_params(), np.linalg.inv(information)[:10, :10], rtol=1e-5, atol=1e-9)


def test_impacts_and_reduced_form_equal_the_dense_multiplier_with_the_delta_method():
    frame = simulate("lag", 60, np.random.default_rng(2))
    res, (x, _, _, w) = sr.fit(FORMULA, frame, coords=COORDS), arrays(frame)
    point, cov = res.params.to_numpy().T.ravel(), res.cov_params().to_numpy()

    def impacts(values):
        b, r, _ = unpack(np.append(values, [1, 0, 1]))
        blocks = np.linalg.inv(np.eye(120) - np.kron(r.T, w)).reshape(2, 60, 2, 60)
        direct, total = (
            np.einsum("jiki,tk->jt", blocks, b[1:]),
            np.einsum("jikl,tk->jt", blocks, b[1:]),
        )
        return np.array([direct, total - direct, total]).ravel() / 60

    def reduced(values):
        return lag_moments(x, w, *unpack(np.append(values, [1, 0, 1])))[0]

    predicted = res.get_prediction(kind="reduced")
    for function, value, error in [
        (impacts, res.impacts().iloc[:, :3], res.impacts().iloc[:, 3:]),
        (reduced, predicted.predicted_mean, predicted.se_mean),
    ]:
        slopes = jacobian(function, point)
        assert_allclose(value.to_numpy().T.ravel(), function(point), rtol=1e-9)
        assert_allclose(
            error.to_numpy().T.ravel() ** 2, np.diag(slopes.T @ cov @ slopes), rtol=1e-6
        )


@pytest.mark.parametrize("spatial", ["lag", "error", "matern", "none"])
@pytest.mark.parametrize("m", [2, 4], ids=["few columns", "more columns than rows"])
def test_signature_likelihood_is_the_marginal_density(spatial, m):
    frame = simulate(spatial, 60, np.random.default_rng(3), order=2)
    res = sr.fit(f"{FORMULA} + sig(traj, m={m})", frame, coords=COORDS, spatial=spatial)
    x, y, sites, w = arrays(frame)
    s, rows = signature_columns(np.stack(frame["traj"]), m), np.eye(60)
    if spatial == "error":
        root = np.linalg.inv(rows - res.spatial_params["lambda"] * w)
        rows = root @ root.T
    elif spatial == "matern":
        rows = correlation(sites, sites, res.spatial_params) + res.spatial_params["nugget"] * rows
    ridge = res.selection["ridge"].iloc[0]
    k, b = rows + s @ s.T / ridge, res.params.to_numpy()[:3]
    r = res.rho.to_numpy() if spatial == "lag" else np.zeros((2, 2))
    sigma = res.sigma.to_numpy() * (57 / 60 if spatial == "none" else 1)
    assert_allclose(res.llf, log_density(y, *lag_moments(x, w, b, r, sigma, k)), rtol=1e-9)
    z = y - w @ y @ r
    cov = np.linalg.inv(x.T @ np.linalg.solve(k, x))
    assert_allclose(b, cov @ x.T @ np.linalg.solve(k, z), rtol=1e-7)
    assert_allclose(res.signature_coefs, s.T @ np.linalg.solve(k, z - x @ b) / ridge, atol=1e-8)
    if spatial != "lag":
        assert_allclose(res.cov_params(), np.kron(res.sigma, cov), rtol=1e-6)


def test_the_ridge_maximises_the_restricted_evidence():
    frame = simulate("lag", 80, np.random.default_rng(4), order=2)
    res, (x, y, _, w) = sr.fit(FORMULA + " + sig(traj, m=2)", frame, coords=COORDS), arrays(frame)
    contrasts = linalg.null_space(x.T).T
    s = contrasts @ signature_columns(np.stack(frame["traj"]), 2)

    def evidence(values):
        r, k = values[:4].reshape(2, 2), np.eye(77) + s @ s.T / np.exp(values[4])
        z = contrasts @ (y - w @ y @ r)
        fit = 77 * np.linalg.slogdet(2 * np.pi * np.e * z.T @ np.linalg.solve(k, z) / 77)[1]
        volumes = np.linalg.slogdet(np.eye(160) - np.kron(r.T, w))[1], np.linalg.slogdet(k)[1]
        return volumes[0] - volumes[1] - fit / 2

    best = optimize.minimize(lambda v: -evidence(v), np.append(R, 1))
    assert_allclose(res.selection["ridge"], np.exp(best.x[4]), rtol=1e-3)
    assert_allclose(res.selection["criterion"], 2 * best.fun + 2, atol=1e-6)


@pytest.mark.parametrize("spatial", ["lag", "error"])
@pytest.mark.parametrize(
    "r", [R, REAL_R, np.diag([0.97, -1.4])], ids=["complex", "real", "extreme"]
)
def test_sparse_and_dense_paths_agree(spatial, r, monkeypatch):
    frame = simulate("lag", 300, np.random.default_rng(5), order=2, r=r)
    formulas = FORMULA, FORMULA + " + sig(traj, max_m=3)"
    dense = [sr.fit(formula, frame, coords=COORDS, spatial=spatial) for formula in formulas]
    monkeypatch.setattr(logdet, "DENSE_SITES", 0)
    monkeypatch.setattr(multiplier, "EXACT_SITES", 0)
    monkeypatch.setattr(multiplier, "PROBE_VALUES", 300 * 100)
    for formula, exact in zip(formulas, dense, strict=True):
        res = sr.fit(formula, frame, coords=COORDS, spatial=spatial)
        assert isinstance(res._setting.space.logdet, logdet.SparseLogDeterminant)
        assert_allclose(res.llf, exact.llf, atol=2e-3 if res.m else 1e-7)
        assert_allclose(res.params, exact.params, atol=2e-4 if res.m else 1e-6)
        assert_allclose(res.bse, exact.bse, rtol=3e-3)
        assert_allclose(res.impacts(), exact.impacts(), rtol=3e-3)
        assert_allclose(res.selection["criterion"], exact.selection["criterion"], atol=0.02)


def test_matern_equals_the_dense_likelihood_and_kriging():
    frame = simulate("matern", 66, np.random.default_rng(6))
    res = sr.fit(FORMULA, frame[:60], coords=COORDS, spatial="matern")
    x, y, sites, _ = arrays(frame)

    def covariance(parameters):
        return correlation(sites, sites, parameters) + parameters["nugget"] * np.eye(66)

    def profile(parameters):
        root = np.linalg.cholesky(covariance(parameters)[:60, :60])
        white_x, white_y = np.linalg.solve(root, x[:60]), np.linalg.solve(root, y[:60])
        errors = white_y - white_x @ np.linalg.lstsq(white_x, white_y, rcond=None)[0]
        fit = 30 * np.linalg.slogdet(2 * np.pi * np.e * errors.T @ errors / 60)[1]
        return -fit - 2 * np.log(np.diag(root)).sum()

    assert_allclose(res.llf, profile(res.spatial_params), rtol=1e-10)
    for factors in ([1.02, 1, 1], [0.98, 1, 1], [1, 1, 1.05], [1, 1, 0.95]):
        assert profile(res.spatial_params * factors) < res.llf
    c = covariance(res.spatial_params)
    bordered = np.block([[c[:60, :60], x[:60]], [x[:60].T, np.zeros((3, 3))]])
    target = np.vstack([c[:60, 60:], x[60:].T])
    weights = np.linalg.solve(bordered, target)
    found = res.get_prediction(frame[60:])
    assert_allclose(found.predicted_mean, weights[:60].T @ y[:60], rtol=1e-8)
    variance = 1 - (weights * target).sum(axis=0)
    assert_allclose(found.se_obs**2, np.outer(variance, np.diag(res.sigma)), rtol=1e-8)
    errors = y[:60] - x[:60] @ res.params.to_numpy()
    left_out = errors[0] - np.linalg.solve(c[1:60, 1:60], c[1:60, 0]) @ errors[1:]
    assert_allclose(res.resid.iloc[0], left_out, rtol=1e-8)


def test_vecchia_with_twenty_neighbours_is_close_to_exact(monkeypatch):
    frame = simulate("matern", 410, np.random.default_rng(7))
    exact = sr.fit(FORMULA, frame[:400], coords=COORDS, spatial="matern")
    monkeypatch.setattr(matern, "EXACT_SITES", 0)
    res, shuffled = (
        sr.fit(FORMULA, rows, coords=COORDS, spatial="matern")
        for rows in (frame[:400], frame[:400].sample(frac=1, random_state=0))
    )
    assert "Vecchia" in str(res.summary())
    assert_allclose(shuffled.llf, res.llf, rtol=1e-11)
    assert ((res.params - exact.params).abs() < 0.3 * exact.bse).all(axis=None)
    assert_allclose(res.predict(frame[400:]), exact.predict(frame[400:]), atol=0.05)
    assert_allclose(res.llf, exact.llf, atol=2)
