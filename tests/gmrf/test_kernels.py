"""The estimator, against the papers' formulas written slowly and against general solvers."""

import itertools
from functools import partial

import numpy as np
import pytest
from scipy import optimize, sparse, stats

import spatialreg as sr
from spatialreg.gmrf import banded, contrast, fields, nonnegative, penalty
from spatialreg.gmrf.neighbourhoods import build_neighbourhood

markov = partial(sr.GMRF, law="markov")


def orbits(result, torus_shape=None):
    """List the distinct offsets of each parameter, from the names in `params` alone."""
    isotropic, found = result.model.call.options["isotropic"], []
    for name in result.params.index[result.params.index.str.startswith("theta")]:
        h = np.array([int(i) for i in name[6:-1].split(",")])
        images = [h, -h]
        if isotropic:
            signs = itertools.product((1, -1), repeat=len(h))
            images = [np.multiply(p, s) for s in signs for p in itertools.permutations(h)]
        found.append({tuple(i if torus_shape is None else i % torus_shape) for i in images})
    return found


def regressors(field, groups, torus):
    """Give X[s] and the sums of its neighbours, at the cells that have them all."""
    padded = field if torus else np.pad(field, 10, constant_values=np.nan)
    axes = tuple(range(field.ndim))
    sums = [sum(np.roll(padded, np.negative(h), axes) for h in group) for group in groups]
    table = np.column_stack([padded.ravel(), *(s.ravel() for s in sums)])
    table = table[~np.isnan(table).any(axis=1)]
    return table[:, 0], table[:, 1:]


def waves(groups, sides):
    omega = 2 * np.pi * np.indices(sides).reshape(len(sides), -1).T / sides
    half = np.array(sides) // 2
    offsets = [(np.array(list(group)) + half) % sides - half for group in groups]
    return np.column_stack([np.cos(omega @ h.T).sum(axis=1) for h in offsets])


def general_solver(y, x, rows, bound=None):
    gram, moment = x.T @ x / len(y), x.T @ y / len(y)
    a, b = np.unique(rows.round(12), axis=0), 1.0
    if bound is not None:
        a, b = np.vstack([a, -a]), np.repeat([1.0, bound - 1], len(a))
    return optimize.minimize(
        lambda t: (t @ gram @ t - 2 * moment @ t, 2 * (gram @ t - moment)),
        np.zeros(len(moment)),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda t: b - a @ t, "jac": lambda t: -a},
        options={"ftol": 1e-15, "maxiter": 500},
    ).x


def test_wheat(wheat):
    result = sr.fit("yield ~ gmrf(row, col, m=1, law=markov)", wheat)
    found = [result.theta.loc[1, 0], result.theta.loc[0, 1], result.sigma2]
    np.testing.assert_allclose(found, [0.342902, 0.143177, 0.109686], atol=5e-7)
    assert result.params["theta[1,0]"] == result.theta.loc[-1, 0]
    assert result.theta.loc[0, 0] == result.theta.loc[1, 1] == 0
    assert result.glance().loc[0, "cells"] == 414


def test_the_sizes_of_the_neighbourhoods():
    hood = build_neighbourhood(20, (50, 50), False, False)
    assert [hood.within(m).sizes.sum() for m in range(5)] == [0, 4, 8, 12, 20]
    tied = build_neighbourhood(20, (50, 50), False, True)
    assert tied.dim == 21
    assert {(5, 0), (4, 3)} <= set(map(tuple, tied.leaders))
    assert build_neighbourhood(3, (9, 9, 9), False, False).sizes.sum() == 26
    assert build_neighbourhood(100, (4, 6), True, False).sizes.sum() == 23


@pytest.mark.parametrize(("m", "largest"), [(1, 2.0), (2, 4.0), (3, 5.0)])
def test_the_largest_eigenvalues_of_the_first_paper(m, largest):
    omega = 2 * np.pi * np.array(list(itertools.combinations_with_replacement(range(26), 2))) / 50
    rows = build_neighbourhood(m, (50, 50), True, True).waves(omega)
    corners = rows[np.isin(omega.round(9), [0, round(np.pi, 9)]).all(axis=1)]
    ones = np.ones(len(rows))
    found = max(1 - optimize.linprog(c, rows, ones, bounds=(None, None)).fun for c in corners)
    assert found == pytest.approx(largest, abs=0.05)


@pytest.mark.parametrize("isotropic", [False, True])
@pytest.mark.parametrize(
    ("shape", "m", "torus", "gaps"),
    [
        ((14, 17), 4, True, 0),
        ((4, 40), 3, True, 0),
        ((6, 6), 3, True, 0),
        ((90,), 3, True, 0),
        ((7, 8, 9), 2, True, 0),
        ((25, 22), 2, True, 0.04),
        ((60, 45), 4, False, 0),
        ((70, 50), 3, False, 0.02),
        ((300,), 4, False, 0.05),
        ((10, 11, 12), 2, False, 0.01),
    ],
)
def test_the_contrast_is_the_direct_sum(shape, m, torus, gaps, isotropic):
    rng = np.random.default_rng(1)
    field = np.where(rng.random(shape) < gaps, np.nan, rng.normal(size=shape))
    result = markov(field, m=m, torus=torus, isotropic=isotropic, demean=False).fit()
    y, x = regressors(field, orbits(result, shape if torus else None), torus)
    assert result.glance().loc[0, "cells"] == len(y)
    assert result.sigma2 == pytest.approx(np.mean((y - x @ result.params) ** 2), rel=1e-10)
    if not any("boundary" in note for note in result.notes):
        np.testing.assert_allclose(result.params, np.linalg.lstsq(x, y, rcond=None)[0], atol=1e-10)


@pytest.mark.parametrize("torus", [False, True])
def test_blocks_and_replicates_sum_to_the_whole(monkeypatch, torus):
    field, hood = (
        np.random.default_rng(2).normal(size=(3, 41, 37)),
        build_neighbourhood(4, (41, 37), torus, False),
    )
    whole = contrast.moments(field, 0.3, hood, torus, True)
    monkeypatch.setattr(fields, "_BLOCK_CELLS", 300)
    parts = contrast.moments(field, 0.3, hood, torus, False)
    for model in (hood, hood.within(1)):
        singles = [contrast.moments(one[None], 0.3, hood, torus, True).gram(model) for one in field]
        np.testing.assert_allclose(parts.gram(model), whole.gram(model), atol=1e-12)
        np.testing.assert_allclose(np.mean(singles, axis=0), whole.gram(model), atol=1e-12)


def gaussian(d):
    return np.exp(-((d / 2.5) ** 2)) + 0.01 * (d == 0)


@pytest.mark.parametrize(
    ("shape", "m", "isotropic", "bound"),
    [
        ((20, 20), 1, False, None),
        ((20, 24), 4, False, None),
        ((20, 20), 3, True, 2.1),
        ((132, 140), 3, True, None),
        ((17000,), 2, False, None),
        ((10, 10, 10), 2, False, None),
    ],
)
def test_on_a_torus_the_constrained_estimate_is_a_general_solvers(draw, shape, m, isotropic, bound):
    field = draw(shape, gaussian, torus=True)
    options = {"m": m, "isotropic": isotropic, "bound": bound}
    result = markov(field, torus=True, demean=False, **options).fit()
    groups = orbits(result, shape)
    rows, (y, x) = waves(groups, shape), regressors(field, groups, True)
    assert (rows @ np.linalg.lstsq(x, y, rcond=None)[0]).max() > 1 + 1e-4
    np.testing.assert_allclose(result.params, general_solver(y, x, rows, bound), atol=2e-6)
    assert -1e-13 <= 1 - (rows @ result.params).max() < 1e-9
    assert any("bound=2.1" in note for note in result.notes) == (bound is not None)


@pytest.mark.parametrize(("m", "isotropic"), [(1, False), (3, False), (6, True)])
def test_on_a_window_the_constraint_holds_at_every_frequency(draw, m, isotropic):
    field = draw((30, 30), gaussian, seed=3)
    result = markov(field, m=m, isotropic=isotropic, demean=False).fit()
    groups = orbits(result)
    y, x = regressors(field, groups, False)
    assert -1e-12 <= 1 - (waves(groups, (500, 500)) @ result.params).max() < 1e-4
    # A grid of constraints gives a contrast just below ours, and its shrunken solution one above.
    relaxed = general_solver(y, x, waves(groups, (96, 96)))
    valid = relaxed / max(1, (waves(groups, (480, 480)) @ relaxed).max())
    low, high = (np.mean((y - x @ theta) ** 2) for theta in (relaxed, valid))
    assert low - 1e-9 <= result.sigma2 <= high + 1e-7
    np.testing.assert_allclose(result.params, relaxed, atol=2e-3)
    assert any("boundary" in note for note in result.notes)
    assert (result.spectral_density().to_numpy() > 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_large_models_of_hard_fields_are_nowhere_negative(draw, seed):
    correlation = [gaussian, lambda d: np.sinc(d / 1.6) * np.exp(-d / 40)][seed % 2]
    field = draw((24, 24), correlation, seed)
    result = markov(field, m=8 + seed, isotropic=seed > 2).fit()
    lowest = (
        1
        - np.fft.rfft2(
            np.roll(
                np.pad(result.theta, (0, 1024 - len(result.theta))),
                -(len(result.theta) // 2),
                (0, 1),
            )
        ).real.max()
    )
    assert -1e-11 <= lowest < 1e-4
    assert not any("converge" in note for note in result.notes)


@pytest.mark.parametrize("shape", [(8, 30), (30, 8), (20, 60)])
def test_the_active_set_method_meets_the_conditions_of_a_minimum(shape):
    rng = np.random.default_rng(8)
    system, target = rng.normal(size=shape) + 1, rng.normal(size=shape[0]) + 1
    system = np.hstack([system, system + 1e-9 * rng.normal(size=shape)])
    weights = nonnegative.active_set(system, target)
    gain = (target - system @ weights) @ system
    assert weights.min() == 0 < weights.max()
    assert gain.max() < 1e-10 and np.abs(gain[weights > 0]).max() < 1e-10


def test_the_fit_is_the_same_without_scipys_nnls(draw, monkeypatch):
    field = draw((20, 20))
    expected = markov(field, m=7).fit()
    monkeypatch.setattr(nonnegative, "_SCIPY_CYCLES", True)
    assert any("boundary" in note for note in expected.notes)
    np.testing.assert_allclose(markov(field, m=7).fit().params, expected.params, atol=1e-6)


def test_breakpoints_match_a_scan_of_the_constant():
    rng = np.random.default_rng(4)
    dims = np.append(0, np.cumsum(rng.integers(1, 4, 15)))
    gamma = 2 - np.cumsum(rng.exponential(size=16)) / 50
    constants, path = penalty.breakpoints(gamma, dims, 100)
    for k, below, above in zip(constants, path, path[1:], strict=False):
        for factor, model in ((1 - 1e-9, below), (1 + 1e-9, above)):
            assert np.argmin(gamma + factor * k * dims / 100) == model
    assert (path[0], path[-1]) == (15, 0)


def test_tied_jumps_take_the_largest_constant():
    gamma = np.array([10.0, 7.0, 4.0, 2.5, 1.0])
    assert penalty.minimal_constant(gamma, np.arange(5), 1) == 3.0


@pytest.mark.parametrize(
    ("slope", "models", "rule", "constant"),
    [
        (2.5, 12, "jump", 5),
        (30, 12, "high jump", 4),
        (0.1, 12, "low jump", 4),
        (2.5, 4, "few candidates", 4),
    ],
)
def test_a_jump_far_from_its_theory_gives_way_to_the_plug_in(slope, models, rule, constant):
    dims = np.arange(models)
    found = penalty.calibrate(1 + slope * dims[::-1] / 1e6, dims, 10**6)
    assert found == (pytest.approx(constant, rel=1e-3), rule)


def test_candidates_share_the_largest_models_cells(draw):
    field = draw((30, 30), lambda d: np.exp(-d))
    table = markov(field, max_m=3, penalty=7.0, demean=False).fit().selection
    y, x = regressors(field, orbits(markov(field, m=3).fit()), False)
    errors = [y - x[:, :d] @ np.linalg.lstsq(x[:, :d], y, rcond=None)[0] for d in (2, 4, 6)]
    np.testing.assert_allclose(table["contrast"], np.mean(np.square([y, *errors]), axis=1))
    np.testing.assert_allclose(table["criterion"], table["contrast"] + 7 * table["dim"] / 26**2)
    assert table["selected"].tolist() == (table["criterion"] == table["criterion"].min()).tolist()


def test_a_large_field_reveals_its_true_neighbourhood():
    omega = 2 * np.pi * np.fft.fftfreq(150)
    a, b = np.meshgrid(omega, omega, indexing="ij")
    values = 1 - 0.5 * np.cos(a) - 0.2 * np.cos(b) + 0.16 * np.cos(a - b)
    noise = np.random.default_rng(5).normal(size=(150, 150))
    field = np.fft.ifft2(np.fft.fft2(noise) / np.sqrt(values)).real
    result = markov(field, torus=True, criterion="bic").fit()
    assert result.m == 2
    truth = [[0, 0.25, -0.08], [0.1, 0, 0.1], [-0.08, 0.25, 0]]
    np.testing.assert_allclose(result.theta, truth, atol=0.02)


@pytest.mark.parametrize("shape", [(8, 9), (4, 12), (60,), (4, 4, 5)])
def test_the_likelihood_is_the_dense_gaussian_one(draw, shape):
    field = draw(shape, lambda d: np.exp(-d), torus=True)
    result = markov(field, m=3 if len(shape) < 3 else 1, torus=True, criterion="aic").fit()
    cells = np.arange(field.size).reshape(shape)
    shifts = [
        sum(np.eye(field.size)[np.roll(cells, h, range(len(shape))).ravel()] for h in group)
        for group in orbits(result, shape)
    ]

    def llf(p):
        cov = p[0] * np.linalg.inv(np.eye(field.size) - np.tensordot(p[1:], shifts, 1))
        return stats.multivariate_normal.logpdf(field.ravel() - field.mean(), cov=cov)

    best = np.append(result.sigma2, result.params.iloc[1:])
    assert result.llf == pytest.approx(llf(best), rel=1e-10)
    assert result.aic == pytest.approx(-2 * result.llf + 2 * (len(best) + 1))
    assert result.selection["criterion"].item() == pytest.approx(result.aic)
    steps = 1e-5 * np.eye(len(best))
    np.testing.assert_allclose(
        [(llf(best + s) - llf(best - s)) / 2e-5 for s in steps], 0, atol=1e-3
    )
    hessian = [
        [
            llf(best + s + t) - llf(best + s - t) - llf(best - s + t) + llf(best - s - t)
            for s in steps
        ]
        for t in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / -4e-10)))
    np.testing.assert_allclose(result.bse.iloc[1:], errors[1:], rtol=1e-3)


def test_the_covariance_of_theta_is_proposition_4_4(draw):
    field = draw((30, 31), lambda d: np.exp(-d))
    result = markov(field, m=4, isotropic=True, demean=False).fit()
    y, x = regressors(field, orbits(result), False)
    inverse = np.linalg.inv(x.T @ x / len(y))
    expected = 2 * result.sigma2**2 * inverse @ np.diag([4, 4, 4, 8]) @ inverse / len(y)
    np.testing.assert_allclose(result.cov_params(), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("shape", "gaps", "options"),
    [
        ((22, 20), 0.04, {"m": 2}),
        ((22, 20), 0.02, {"m": 3, "isotropic": True}),
        ((4, 90), 0.01, {"m": 3, "torus": True}),
        ((4, 90), 0.0, {"m": 1}),
        ((300,), 0.1, {"m": 2}),
    ],
)
def test_beside_gaps_and_edges_w_is_the_dense_variance_of_the_score(
    draw, monkeypatch, shape, gaps, options
):
    monkeypatch.setattr(fields, "_BLOCK_CELLS", 100)
    field, torus = draw(shape, lambda d: np.exp(-1.5 * d)), "torus" in options
    field[np.random.default_rng(5).random(shape) < gaps] = np.nan
    result = markov(field, demean=False, **options).fit()
    assert not any("boundary" in note for note in result.notes)
    groups = orbits(result, shape if torus else None)
    _, x = regressors(field, groups, torus)
    # Regressing unit fields gives the matrices that take the field to X[s] and to each Z[s].
    units = np.eye(field.size).reshape(-1, *shape) + 0 * field
    own, sums = map(np.array, zip(*(regressors(u, groups, torus) for u in units), strict=True))
    cells, reach = np.indices(shape).reshape(len(shape), -1), max(shape)
    by_lag = result.covariance(reach).to_numpy().reshape([2 * reach + 1] * len(shape))
    sigma = by_lag[tuple(cells[:, :, None] - cells[:, None] + reach)]
    forms = [(own - sums @ result.params.to_numpy()) @ z for z in sums.T]
    forms = [(form + form.T) @ sigma for form in forms]
    score = np.array([[np.sum(a * b.T) / 2 for a in forms] for b in forms])
    inverse = np.linalg.inv(x.T @ x)
    np.testing.assert_allclose(result.cov_params(), inverse @ score @ inverse, rtol=1e-7)


@pytest.mark.parametrize("torus", [True, False])
def test_intervals_cover(torus):
    a, b = np.ix_(*[2 * np.pi * np.fft.fftfreq(30 if torus else 64)] * 2)
    root, rng, hits = np.sqrt(1 - 0.5 * np.cos(a) - 0.3 * np.cos(b)), np.random.default_rng(6), []
    for _ in range(400):
        field = np.fft.ifft2(np.fft.fft2(rng.normal(size=root.shape)) / root).real[:30, :30]
        ends = markov(field, m=1, torus=torus).fit().conf_int().to_numpy()
        hits.append((ends[:, 0] < [0, 0.25, 0.15]) & (ends[:, 1] > [0, 0.25, 0.15]))
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.03)


def test_the_banded_sweep_is_the_dense_inverse():
    line = sparse.diags([-1.0, 2.01, -1.0], [-1, 0, 1], (20, 20))
    matrix = sparse.block_diag([sparse.kronsum(line, line), line, sparse.eye(3)]).tocsr()
    right = np.random.default_rng(7).normal(size=(423, 2))
    solution, diagonal = banded.solve(banded.arrange(matrix), right, True)
    inverse = np.linalg.inv(matrix.toarray())
    np.testing.assert_allclose(solution, inverse @ right, atol=1e-11)
    np.testing.assert_allclose(diagonal, np.diag(inverse))


@pytest.mark.parametrize("shape", [(2, 70), (2, 30, 41), (1, 12, 11, 13)])
def test_a_windows_sums_follow_from_the_torus(shape):
    field = np.random.default_rng(0).normal(size=shape)
    neighbourhood = build_neighbourhood(5, shape[1:], False, False)
    direct = contrast.moments(field, 0.1, neighbourhood, False, True)
    found = contrast.window_moments(field, 0.1, neighbourhood)
    np.testing.assert_array_equal(found.counts, direct.counts)
    for ours, theirs in zip(found.products, direct.products, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
