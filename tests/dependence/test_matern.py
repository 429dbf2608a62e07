"""Matérn errors in every arrangement of the rows, against dense matrices."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, special
from scipy.spatial.distance import cdist

from spatialreg import blocks
from spatialreg.dependence import columns as columns_module
from spatialreg.dependence import matern, scoring, vecchia
from spatialreg.dependence.base import unfiltered
from spatialreg.dependence.columns import Columns
from spatialreg.dependence.models import MODELS
from spatialreg.dependence.smoothness import SMOOTHNESS
from spatialreg.likelihood import least_squares
from spatialreg.likelihood import problem as problem_module
from spatialreg.likelihood.problem import Likelihood
from spatialreg.spatial.coordinates import Coordinates
from spatialreg.spatial.panel import Panel, PanelSpace
from spatialreg.spatial.space import NewSites, Space
from spatialreg.terms.base import Block

THETA = {"range": 0.3, "smoothness": 1.5, "nugget": 0.25}


def correlation(distance, theta):
    """Matérn's formula, with its Bessel function."""
    nu = theta["smoothness"]
    if nu == np.inf:
        return np.exp(-(distance**2) / 2 / theta["range"] ** 2)
    u = np.sqrt(2 * nu) * np.maximum(distance, 1e-30) / theta["range"]
    return 2 ** (1 - nu) / special.gamma(nu) * u**nu * special.kv(nu, u)


def space_of(points, **settings):
    places = Coordinates(points, False, ("x", "y"), "columns")
    keys = np.random.default_rng(0).random((len(points), 1))
    return Space(places, None, 6, True, keys, settings=settings)


@dataclass
class Case:
    space: Space
    site: np.ndarray
    period: np.ndarray
    weights: np.ndarray | None

    def __post_init__(self):
        self.dependence = MODELS["matern"].on(self.space, self.weights)
        self.errors = self.dependence.errors
        self.size = self.space.size
        self.noise = np.ones(self.size)
        if self.weights is not None:
            self.noise = self.weights.mean() / self.weights

    def cross(self, theta, points, periods):
        distances, index = np.unique(cdist(points, self.space.points), return_inverse=True)
        field = correlation(distances, theta)[index].reshape(len(points), -1)
        return (1 - theta["nugget"]) * field * (periods[:, None] == self.period)

    def covariance(self, theta):
        field = self.cross(theta, self.space.points, self.period)
        return field + theta["nugget"] * np.diag(self.noise)

    def draw(self, rng, q=2):
        return np.linalg.cholesky(self.covariance(THETA)) @ rng.normal(size=(self.size, q))


def arrange(name):
    """Every approximation is forced on, but with so many neighbours that it is exact."""
    rng = np.random.default_rng(3)
    count = 18 if "panel" in name else 45
    points = rng.random((count, 2))
    if "pooled" in name:
        points = points[rng.integers(0, count // 2, count)]
    settings = {}
    if "pooled" in name or "vecchia" in name:
        settings = {"matern.exact_sites": 0, "matern.fewest_neighbours": count * 3 // 5}
    space = space_of(points, **settings)
    site = np.arange(count)
    period = np.zeros(count, int)
    if "panel" in name:
        period, site = np.indices((6, count)).reshape(2, -1)
        seen = (period < 3) | (rng.random(len(site)) < np.where(period == 5, 0.2, 0.8))
        rows = rng.permutation(np.flatnonzero(seen))
        site, period = site[rows], period[rows]
        space = PanelSpace(space, Panel(site, period, pd.RangeIndex(count), pd.RangeIndex(6)))
    weights = rng.integers(1, 9, space.size).astype(float) if "weighted" in name else None
    case = Case(space, site, period, weights)
    if "vecchia" in name:
        case.errors._factorise = lambda field: vecchia.Vecchia(field, count, count)
    return case


@pytest.fixture(
    params=[
        "plain",
        "weighted",
        "vecchia weighted",
        "pooled",
        "pooled vecchia weighted",
        "panel",
        "panel weighted",
        "panel vecchia",
        "panel pooled weighted",
    ]
)
def case(request):
    return arrange(request.param)


@pytest.mark.parametrize("smoothness", SMOOTHNESS)
def test_the_root_inverts_the_covariance(case, smoothness):
    theta = THETA | {"smoothness": smoothness}
    eye = np.eye(case.size)
    root = case.errors.whiten(theta, eye)
    assert root @ case.covariance(theta) @ root.T == pytest.approx(eye, abs=1e-10)
    assert case.errors.whiten_transposed(theta, eye) == pytest.approx(root.T, abs=1e-10)
    assert case.errors.colour(theta, root) == pytest.approx(eye, abs=1e-10)


@pytest.mark.parametrize("shape", ["small", "tall", "absorbed", "wide"])
def test_any_columns_give_their_cross_products(case, shape, monkeypatch):
    if shape == "tall":
        monkeypatch.setattr(columns_module, "_HELD_VALUES", 100)
    rng = np.random.default_rng(0)
    groups = [sparse.csr_array(np.eye(k)[rng.integers(0, k, case.size)]) for k in (7, 4)]
    parts = [groups[1], rng.normal(size=(case.size, 3))]
    columns = Columns(parts, groups[0] if shape == "absorbed" else None, shape == "wide")
    gram = case.errors._root(THETA).gram(columns)
    data = np.hstack([groups[0].toarray(), columns.stacked])
    expected = data.T @ np.linalg.solve(case.covariance(THETA), data)
    assert gram.matrix == pytest.approx(expected[7:, 7:], abs=1e-9)
    if shape == "absorbed":
        assert gram.absorbed.toarray() == pytest.approx(expected[:7, :7], abs=1e-9)
        assert gram.cross == pytest.approx(expected[:7, 7:], abs=1e-9)


def test_kriging_is_the_conditional_law(case):
    rng = np.random.default_rng(1)
    covariance = case.covariance(THETA)
    precision = np.linalg.inv(covariance)
    eye = np.eye(case.size)
    periods = rng.integers(0, case.period.max() + 1, 9)
    new = NewSites(rng.random((9, 2)), None, periods if case.period.any() else None)
    found = case.errors.kriging(THETA, new)
    cross = case.cross(THETA, new.points, periods)
    assert found.matrix @ eye == pytest.approx(cross @ precision, abs=1e-10)
    left = 1 - THETA["nugget"] - (cross @ precision * cross).sum(axis=1)
    assert found.variance - found.noise == pytest.approx(left)
    own = case.errors.kriging(THETA, None)
    weights = eye - precision / precision.diagonal()[:, None]
    assert own.matrix @ eye == pytest.approx(weights, abs=1e-10)
    assert own.take(np.array([4, 2])).matrix @ eye == pytest.approx(weights[[4, 2]], abs=1e-10)
    noise = own.noise if case.weights is None else own.noise / case.weights
    assert own.variance - own.noise + noise == pytest.approx(1 / precision.diagonal())


def dense_likelihood(covariance, x, y, restricted):
    n, p = x.shape
    precision = np.linalg.inv(covariance)
    normal = x.T @ precision @ x
    errors = y - x @ np.linalg.solve(normal, x.T @ precision @ y)
    count = n - restricted * p
    logs = np.linalg.slogdet(covariance)[1] + restricted * np.linalg.slogdet(normal)[1]
    sigma = errors.T @ precision @ errors / count
    q = y.shape[1]
    return -(q * logs + count * (q * np.log(2 * np.pi * np.e) + np.linalg.slogdet(sigma)[1])) / 2


def fit(dependence, x, y, penalised=(), restricted=True):
    ordinary = least_squares.solve(least_squares.triangular(x, y), x.shape[1])
    likelihood = Likelihood(x, y, y.shape[1], dependence, ordinary, restricted)
    problem = likelihood.problem([Block("z", z) for z in penalised])
    best = likelihood.best(problem, problem.score(restricted), None, True)
    return best, best.value + restricted * likelihood.basis_constant


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("plain", "ml"),
        ("weighted", "wide"),
        ("vecchia weighted", "reml"),
        ("pooled", "wide"),
        ("pooled vecchia weighted", "ml"),
        ("panel", "reml"),
        ("panel weighted", "absorbed"),
        ("panel vecchia", "absorbed"),
        ("panel pooled weighted", "reml"),
    ],
)
def test_the_search_ends_at_the_peak_of_the_dense_likelihood(name, kind, monkeypatch):
    case = arrange(name)
    if kind == "absorbed":
        monkeypatch.setattr(problem_module, "ABSORBED_COLUMNS", 0)
    rng = np.random.default_rng(2)
    x = np.column_stack([np.ones(case.size), rng.normal(size=case.size)])
    z = np.eye(9)[rng.integers(0, 9, case.size)]
    if kind == "wide":
        z = rng.normal(size=(case.size, case.size + 5)) / np.arange(1, case.size + 6)
    y = case.draw(rng) + z @ rng.normal(size=(z.shape[1], 2))
    restricted = kind != "ml"
    block = sparse.csr_array(z) if kind == "absorbed" else z
    best, value = fit(case.dependence, x, y, [block], restricted)

    def loss(point):
        theta = best.theta | {"range": np.exp(point[0]), "nugget": special.expit(point[1])}
        covariance = case.covariance(theta) + z @ z.T / np.exp(point[2])
        return -dense_likelihood(covariance, x, y, restricted)

    nugget = best.theta["nugget"]
    point = np.log([best.theta["range"], nugget / (1 - nugget), best.ridges[0]])
    assert best.converged
    assert value == pytest.approx(-loss(point), abs=1e-7)
    assert np.abs(optimize.approx_fprime(point, loss, 1e-6)).max() < 2e-3


@pytest.mark.parametrize("smoothness", SMOOTHNESS)
def test_row_scores_and_information_are_those_of_the_dense_likelihood(case, smoothness):
    theta = THETA | {"smoothness": smoothness}
    errors = case.draw(np.random.default_rng(4))
    precision = np.linalg.inv(case.covariance(theta))
    white = case.errors.whiten(theta, errors)
    sigma = white.T @ white / case.size
    moved = [theta | {name: theta[name] + 1e-7} for name in ("range", "nugget")]
    turns = [precision @ (case.covariance(t) - case.covariance(theta)) / 1e-7 for t in moved]
    stretch = matern._stretch(theta)
    kernel = matern._kernel(theta)
    standard = errors @ np.linalg.inv(np.linalg.cholesky(sigma)).T
    slopes = case.errors._factor(False).at(kernel, slopes=True).slopes(standard)
    rows = (2 * slopes.logs - slopes.products) / stretch
    gradient = [np.trace(standard.T @ t @ precision @ standard) / 2 - np.trace(t) for t in turns]
    assert rows.sum(axis=0) == pytest.approx(gradient, rel=1e-4, abs=1e-3)
    information = np.einsum("aij,bji->ab", turns, turns) / 2
    assert slopes.information / np.outer(stretch, stretch) == pytest.approx(information, rel=1e-4)


def test_the_squares_of_the_row_scores_estimate_the_information():
    case = arrange("panel weighted")
    white = np.random.default_rng(0).normal(size=(300, case.size, 2))
    scores = np.array([case.errors.row_scores(THETA, e, np.eye(2)).own for e in white])
    precision = np.linalg.inv(case.covariance(THETA))
    moved = [THETA | {name: THETA[name] + 1e-7} for name in ("range", "nugget")]
    turns = [precision @ (case.covariance(t) - case.covariance(THETA)) / 1e-7 for t in moved]
    turns = [t - np.trace(t) / case.size * np.eye(case.size) for t in turns]
    information = np.einsum("aij,bji->ab", turns, turns)
    assert np.einsum("ria,rib->ab", scores, scores) / 300 == pytest.approx(information, rel=0.08)


def test_a_sketched_gradient_leads_close_to_the_peak(monkeypatch):
    rng = np.random.default_rng(5)
    case = Case(space_of(rng.random((300, 2))), np.arange(300), np.zeros(300, int), None)
    x = np.ones((300, 1))
    z = rng.normal(size=(300, 80))
    y = case.draw(rng, 1) + z @ rng.normal(size=(80, 1)) / 10
    direct = fit(case.dependence, x, y, [z])[0]
    monkeypatch.setattr(scoring, "COSTLY_PRODUCTS", 0)
    sketched = fit(case.dependence, x, y, [z])[0]
    assert sketched.converged
    assert 0 < direct.value - sketched.value < 0.01
    assert sketched.theta == pytest.approx(direct.theta, rel=0.02)


def stations(jitter, rng):
    """Thirty stations of 25 rows each, and 100 places to predict."""
    places = rng.random((130, 2))
    root = np.linalg.cholesky(correlation(cdist(places, places), THETA) + 1e-9 * np.eye(130))
    field = root @ rng.normal(size=130)
    points = np.repeat(places[:30], 25, axis=0) + jitter * rng.normal(size=(750, 2))
    y = np.repeat(field[:30], 25) + rng.normal(size=750) / 2
    return points, y[:, None], places[30:]


@pytest.mark.parametrize("jitter", [0, 1e-4])
def test_repeats_do_not_fill_the_sets_of_neighbours(jitter):
    points, y, new = stations(jitter, np.random.default_rng(6))
    case = Case(space_of(points), np.arange(750), np.zeros(750, int), None)
    x = np.ones((750, 1))
    best, value = fit(case.dependence, x, y)
    covariance = case.covariance(best.theta)
    assert value == pytest.approx(dense_likelihood(covariance, x, y, True), abs=1e-8 + 2e3 * jitter)
    exact = case.cross(best.theta, new, np.zeros(100, int)) @ np.linalg.solve(covariance, y)
    kriged = case.errors.kriging(best.theta, NewSites(new)).matrix @ y
    assert kriged == pytest.approx(exact, abs=1e-8 + 100 * jitter)
    assert any("one place" in text for text in case.errors.cautions(best.theta)) == bool(jitter)


def test_pooled_rows_are_decorrelated_in_an_order_that_ignores_their_values():
    points, y, _ = stations(0, np.random.default_rng(6))
    space = replace(space_of(points), keys=y)
    white = MODELS["matern"].on(space).errors.whiten(THETA, y)
    assert abs(white.mean()) < 3 / np.sqrt(750)


def test_a_ridge_that_the_intercept_flattens_is_followed_to_its_end():
    rng = np.random.default_rng(1)
    points = rng.random((40, 2))
    case = Case(space_of(points), np.arange(40), np.zeros(40, int), None)
    best = fit(case.dependence, np.ones((40, 1)), 2 * points[:, :1] + rng.normal(size=(40, 1)))[0]
    assert best.converged
    assert "upper limit" in case.errors.cautions(best.theta)[0]


def test_tight_groups_with_a_field_inside_them_are_not_pooled():
    rng = np.random.default_rng(7)
    points = np.repeat(1000 * rng.random((20, 2)), 30, axis=0) + rng.random((600, 2))
    case = Case(space_of(points), np.arange(600), np.zeros(600, int), None)
    best = fit(case.dependence, np.ones((600, 1)), case.draw(rng, 1))[0]
    assert 0.2 < best.theta["range"] < 0.5
    assert case.errors.cautions(best.theta) == []


def test_a_fit_of_the_first_format_is_not_pooled():
    points = stations(0, np.random.default_rng(6))[0]
    errors = MODELS["matern"].on(space_of(points, **{"matern.pool_repeats": False})).errors
    assert errors.describe().endswith("Vecchia (20 neighbours)")


@pytest.mark.parametrize("panel", [False, True])
def test_a_pilot_sample_does_not_move_the_estimate(panel, monkeypatch):
    rng = np.random.default_rng(8)
    space = space_of(rng.random((60 if panel else 600, 2)))
    period = np.zeros(600, int)
    if panel:
        period, site = np.divmod(np.sort(rng.choice(720, 600, replace=False)), 60)
        space = PanelSpace(space, Panel(site, period, pd.RangeIndex(60), pd.RangeIndex(12)))
    case = Case(space, period, period, None)
    y = case.draw(rng)
    plain = fit(case.dependence, np.ones((600, 1)), y)[0]
    monkeypatch.setattr(scoring, "PILOT_ROWS", 190)
    monkeypatch.setattr("spatialreg.dependence.smoothness.PILOT_ROWS", 190)
    assert case.errors._factor(False).sample(190, y)[0].size < 300
    piloted = fit(case.dependence, np.ones((600, 1)), y)[0]
    assert piloted.theta == pytest.approx(plain.theta, rel=1e-4)


def test_a_score_without_sensitivities_is_searched_by_differences():
    case = arrange("panel")
    columns = Columns([case.draw(np.random.default_rng(9))])

    def score(gram):
        return matern.Optimum(unfiltered(gram.matrix, case.size).value, gram.matrix, case.size)

    found = case.errors.maximise(columns, 2, score, None, True)
    expected = fit(case.dependence, np.empty((case.size, 0)), columns.stacked)[0]
    assert found.theta == pytest.approx(expected.theta, rel=1e-3)


def test_threads_change_no_digit(monkeypatch):
    monkeypatch.setattr(vecchia, "_BLOCK_SETS", 100)
    rng = np.random.default_rng(10)
    points = rng.random((600, 2))
    y = np.sin(9 * points[:, :1]) + rng.normal(size=(600, 1))
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(blocks, "thread_count", lambda threads=threads: threads)
        best = fit(MODELS["matern"].on(space_of(points)), np.ones((600, 1)), y)[0]
        found.append((best.value, best.theta))
    assert found[0] == found[1]
