"""The default criterion: against other routes to its numbers, and in simulations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special
from scipy.spatial.distance import cdist
from statsmodels.multivariate.manova import MANOVA

import spatialreg as sr
from benchmarks import selection_data
from spatialreg.selection.wilks import log_beta_tail

XY = ("east", "north")


def bic(x, y, selected_columns):
    errors = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    n, q = y.shape
    return n * np.linalg.slogdet(errors.T @ errors / n)[1] + q * selected_columns * np.log(n)


def test_one_response_gives_the_type_two_analysis_of_variance(table):
    terms = "a + b * c + g * d + h"
    res = sr.fit(f"z ~ select({terms})", table)
    expected = sm.stats.anova_lm(smf.ols(f"z ~ {terms}", table).fit(), typ=2)
    expected = expected.loc[res.ranking.index]
    np.testing.assert_allclose(res.ranking["statistic"], expected["F"], rtol=1e-8)
    np.testing.assert_allclose(res.ranking["p_value"], expected["PR(>F)"], rtol=1e-7)
    np.testing.assert_array_equal(res.ranking["columns"], expected["df"])


@pytest.mark.parametrize("responses", ["y + z", "y + z + e"])
def test_several_responses_give_wilks_test(table, responses):
    res = sr.fit(f"{responses} ~ d + select(a + b + g + h)", table)
    tests = MANOVA.from_formula(f"{responses} ~ d + a + b + g + h", table).mv_test()
    for term, row in res.ranking.iterrows():
        wilks = tests.results[term]["stat"].loc["Wilks' lambda"]
        assert row["statistic"] == pytest.approx(wilks["F Value"])
        assert row["p_value"] == pytest.approx(wilks["Pr > F"], rel=1e-6, abs=0)
    assert res.ranking["log_p"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("a", "b", "log_x"), [(5e5, 1.5, -1e-3), (5e5, 400, -3e-3), (60, 0.5, -40), (300, 12.5, -2)]
)
def test_log_p_values_in_the_far_tail_equal_the_integral(a, b, log_x):
    def log_density(u):
        return a * u + (b - 1) * np.log(-np.expm1(u))

    area = integrate.quad(lambda s: np.exp(log_density(log_x - s / a) - log_density(log_x)), 0, 200)
    expected = np.log(area[0] / a) + log_density(log_x) - special.betaln(a, b)
    assert expected < np.log(1e-200)
    assert log_beta_tail(*np.array([[a], [b], [log_x]]))[0] == pytest.approx(expected, rel=1e-9)


def test_overwhelming_effects_do_not_tie():
    x = np.random.default_rng(0).normal(size=(3000, 4))
    data = pd.DataFrame(x, columns=list("abce")).eval("y = 10 * a + 1e6 * b + 1e3 * c + e")
    res = sr.fit("y ~ select(a + b + c)", data)
    assert (res.ranking["p_value"] == 0).all()
    assert res.selected == ["b", "c", "a"]


def decorrelated(spatial, table, w, x, y):
    """The data under the full model's dependence, by dense algebra."""
    full = sr.fit("y + z ~ e + a + b + d + g", table, coords=XY, w=w, spatial=spatial)
    if spatial == "lag":
        return x, y - w @ y @ full.rho.to_numpy()
    white = np.eye(len(x))
    if spatial == "error":
        white -= full.spatial_params["lambda"] * w
    elif spatial == "matern":
        scale, nu, nugget = full.spatial_params
        apart = cdist(table[list(XY)], table[list(XY)]) / scale
        shape = np.exp(-(apart**2) / 2)
        if nu < np.inf:
            u = np.sqrt(2 * nu) * apart + 1e-12
            shape = 2 ** (1 - nu) / special.gamma(nu) * u**nu * special.kv(nu, u)
        white = np.linalg.inv(np.linalg.cholesky((1 - nugget) * shape + nugget * white))
    return white @ x, white @ y


@pytest.mark.parametrize("spatial", ["none", "error", "lag", "matern"])
def test_the_criterion_is_bic_on_the_decorrelated_data(table, spatial):
    w = np.exp(-(cdist(table[list(XY)], table[list(XY)]) ** 2)) - np.eye(len(table))
    w /= w.sum(axis=1, keepdims=True)
    res = sr.fit("y + z ~ e + select(a + b + d + g)", table, coords=XY, w=w, spatial=spatial)
    x = np.column_stack([np.ones(len(w)), table[list("eabd")], table.g == "q", table.g == "r"])
    x, y = decorrelated(spatial, table, w, x, table[["y", "z"]].to_numpy())
    places = {"a": [2], "b": [3], "d": [4], "g": [5, 6]}
    for row in res.selection.itertuples():
        columns = [c for term in res.ranking.index[: row.m] for c in places[term]]
        assert row.criterion == pytest.approx(bic(x[:, [0, 1, *columns]], y, len(columns)))
        assert row.dim == 2 + len(columns)
    assert res.selected == ["a", "g"]


TERMS = ["a", "b", "c", "d", "g", "h", "b:c", "a:g"]
NUMBERS = ["a", "b", "c", "d", "e", "y", "z"]


@pytest.mark.parametrize("spatial", ["none", "error", "lag", "matern"])
def test_units_and_orders_change_nothing(table, spatial):
    def fit(terms, responses, data):
        formula = f"{responses} ~ e + select({' + '.join(terms)})"
        return sr.fit(formula, data, coords=XY, spatial=spatial)

    before = table.copy()
    first = fit(TERMS, "y + z", table)
    pd.testing.assert_frame_equal(table, before)

    @settings(max_examples=4 if spatial == "matern" else 8)
    @given(st.permutations(TERMS), st.integers(0, 2**32))
    def check(terms, seed):
        rng = np.random.default_rng(seed)
        data = table.sample(frac=1, random_state=rng)
        scales = rng.choice([-1, 1], 7) * 10.0 ** rng.integers(-6, 7, 7)
        data[NUMBERS] = (data[NUMBERS] + rng.choice([0, 1e3], 7)) * scales
        data[list(XY)] *= 1000
        data["g"] = data["g"].map(dict(zip("pqr", rng.permutation(list("pqr")), strict=True)))
        second = fit(terms, "z + y", data)
        assert list(second.ranking.index) == list(first.ranking.index)
        assert second.selected == first.selected
        np.testing.assert_allclose(second.ranking["log_p"], first.ranking["log_p"], rtol=1e-3)

    check()


def recoveries(side, size, runs, **options):
    hits = 0
    for run in range(runs):
        data, relevant = selection_data.three_responses(side, size, np.random.default_rng(run))
        res = sr.fit("y0 + y1 + y2 ~ select(.)", data, coords=selection_data.XY, **options)
        hits += set(res.selected) == relevant
    return hits / runs


def test_exact_recovery_rises_with_the_grid():
    assert recoveries(6, 0.3, 10) <= 0.6
    assert recoveries(16, 0.3, 10) >= 0.9


def test_nothing_is_selected_from_dependent_noise_which_fools_plain_bic():
    assert recoveries(12, 0, 30) >= 0.8
    assert recoveries(12, 0, 10, spatial="none") <= 0.2


def test_many_sites_are_decorrelated_more_closely_than_in_the_search(table, monkeypatch):
    monkeypatch.setattr("spatialreg.dependence.matern.EXACT_SITES", 0)
    x = np.column_stack([np.ones(len(table)), table["e"]])
    exact = bic(*decorrelated("matern", table, None, x, table[["y", "z"]].to_numpy()), 0)

    def error(**settings):
        for name, value in settings.items():
            monkeypatch.setattr(f"spatialreg.dependence.matern.CLOSER_{name}", value)
        res = sr.fit("y + z ~ e + select(a + b + d + g)", table, coords=XY)
        assert "Vecchia (20 neighbours)" in str(res.summary())
        assert res.bootstrap(1, 0).frequencies["a"] == 1
        return abs(res.selection["criterion"][0] - exact)

    assert error() < 1e-6 < error(EXACT_SITES=0) < error(DISTANCES=0) / 2
