"""The paper's procedure, against its formulas written out slowly."""

import itertools

import numpy as np
import pandas as pd
import pytest

import spatialreg as sr
from spatialreg.likelihood.least_squares import triangular
from spatialreg.selection import loss
from spatialreg.selection.options import EXPONENTS
from spatialreg.selection.tuning import LeaveOneOut


def xi(v1, v12, columns):
    """Equation (3), with the projector A_K and Π_K as the paper has them."""
    a = np.eye(len(v1))[list(columns)]
    projector = a.T @ np.linalg.inv(a @ v1 @ a.T) @ a
    difference = v12 - v1 @ projector @ v12
    return np.sqrt(np.trace(difference @ difference.T))


def covariances(kept, x, y):
    x, y = (v - kept @ np.linalg.lstsq(kept, v, rcond=None)[0] for v in (x, y))
    return x.T @ x / len(x), x.T @ y / len(x)


def steps(kept, x, y, groups, gamma, beta):
    """Equations (5) and (6): φ, the permutation τ, and ψ."""
    (v1, v12), n, p = covariances(kept, x, y), len(x), len(groups)
    phi = [
        xi(v1, v12, set(range(len(v1))) - set(groups[i])) + np.log(i + 2) ** -0.1 / n**gamma
        for i in range(p)
    ]
    tau = sorted(range(p), key=lambda i: -phi[i])
    psi = [
        xi(v1, v12, [c for j in tau[: i + 1] for c in groups[j]])
        + np.log(tau[i] + 2) ** 0.1 / n**beta
        for i in range(p)
    ]
    return np.array(phi), tau, np.array(psi)


def cross_validation(kept, x, y, groups, gamma, beta, m=None):
    """Section 5.2, with the predictor fitted on the other rows."""
    total = 0.0
    for row in range(len(x)):
        rest = np.arange(len(x)) != row
        _, tau, psi = steps(kept[rest], x[rest], y[rest], groups, gamma, beta)
        columns = [c for j in tau[: m or np.argmin(psi) + 1] for c in groups[j]]
        design = np.hstack([kept, x[:, columns]])
        fitted = design[row] @ np.linalg.lstsq(design[rest], y[rest], rcond=None)[0]
        total += ((y[row] - fitted) ** 2).sum()
    return total


@pytest.fixture
def small():
    """Effects of the size of the penalties, so that the exponents and single rows matter."""
    rng, n = np.random.default_rng(5), 24
    data = pd.DataFrame(0.15 * rng.normal(size=(n, 4)), columns=list("kabc"))
    data["g"] = np.resize(list("pqr"), n)
    data["y"] = 2 * data.a + data.k + rng.normal(0, 0.2, n)
    data["z"] = data.b + rng.normal(0, 0.2, n)
    kept = np.column_stack([np.ones(n), data.k])
    x = np.column_stack([data.a, data.g == "q", data.g == "r", data.b, data.c])
    return data, (kept, x, data[["y", "z"]].to_numpy(), [[0], [1, 2], [3], [4]])


@pytest.mark.parametrize("criterion", ["bic", "xi"])
def test_xi_is_the_papers_formula_on_the_data_as_given(table, criterion):
    names = list("abcde")
    formula = f"y + z ~ select(a + b + c + d + e, criterion={criterion})"
    res = sr.fit(formula, table, coords=("east", "north"), spatial="error")
    joint = np.cov(table[[*names, "y", "z"]].T, bias=True)
    v1, v12 = joint[:5, :5], joint[:5, 5:]
    without = [xi(v1, v12, set(range(5)) - {i}) for i in range(5)]
    np.testing.assert_allclose(res.ranking.loc[names, "xi"], without, rtol=1e-10)
    order = [names.index(name) for name in res.ranking.index]
    leading = [xi(v1, v12, order[:m]) for m in res.selection["m"]]
    np.testing.assert_allclose(res.selection["xi_left"], leading, rtol=1e-10, atol=1e-13)


def test_population_xi_is_zero_exactly_for_the_sets_that_hold_the_relevant(table):
    rng = np.random.default_rng(1)
    mixing = rng.normal(size=(5, 5))
    effects = rng.normal(size=(5, 2)) * np.array([1, 0, 1, 0, 1])[:, None]
    v1 = mixing @ mixing.T
    v12 = v1 @ effects
    joint = np.block([[v1, v12], [v12.T, effects.T @ v12 + np.eye(2)]])
    factor = np.linalg.cholesky(joint).T
    model = sr.Selection.from_formula("y + z ~ 0 + select(a + b + c + d + e)", table)
    for order in itertools.permutations(range(5)):
        found = loss.xi_of_leading(factor, model._candidates, np.array(order), 1)
        holds_all = [{0, 2, 4} <= set(order[:m]) for m in range(6)]
        assert list(found < 1e-12) == holds_all
        assert (found[~np.array(holds_all)] > 1e-3).all()
    alone = loss.xi_without_each(factor, model._candidates, 1)
    assert list(alone < 1e-12) == [False, True, False, True, False]


@pytest.mark.parametrize(("gamma", "beta"), [(0.05, 0.45), (0.4, 0.1)])
def test_fixed_exponents_follow_equations_5_and_6(small, gamma, beta):
    data, arrays = small
    options = f"criterion='xi', gamma={gamma}, beta={beta}"
    res = sr.fit(f"y + z ~ k + select(a + g + b + c, {options})", data)
    phi, tau, psi = steps(*arrays, gamma, beta)
    assert list(res.ranking.index) == ["agbc"[i] for i in tau]
    np.testing.assert_allclose(res.ranking["statistic"], phi[tau])
    np.testing.assert_allclose(res.selection["criterion"], psi)
    assert res.m == np.argmin(psi) + 1
    assert res.glance()[["gamma", "beta"]].to_numpy().tolist() == [[gamma, beta]]


@pytest.mark.parametrize("m", [None, 3])
def test_rank_one_updates_equal_a_selection_without_each_row(small, m):
    data, arrays = small
    formula = f"y + z ~ k + select(a + g + b + c, criterion='xi', m={m or 'auto'})"
    model = sr.Selection.from_formula(formula, data)
    x, y = model._setting.design.x, model._setting.design.y
    fast = LeaveOneOut(triangular(x, y), model._candidates, model._options, len(x)).errors(x, y)
    some = EXPONENTS[::4]
    slow = np.array([[cross_validation(*arrays, g, b, m) for b in some] for g in some])
    assert len(np.unique(slow.round(9))) == 9 or m
    np.testing.assert_allclose(fast.squares[::4, ::4], slow, rtol=1e-9)

    glance = model.fit().glance().iloc[0]
    tuned = cross_validation(*arrays, glance["gamma"], glance["beta"], m)
    assert tuned == pytest.approx(fast.squares.min())


def test_one_exponent_can_be_fixed_and_the_other_tuned(small):
    data, arrays = small
    res = sr.fit("y + z ~ k + select(a + g + b + c, criterion='xi', gamma=0.12)", data)
    glance = res.glance().iloc[0]
    errors = [cross_validation(*arrays, 0.12, beta) for beta in EXPONENTS]
    assert glance["gamma"] == 0.12
    assert errors[list(EXPONENTS).index(glance["beta"])] == pytest.approx(min(errors))


def test_the_order_of_rows_changes_nothing(small):
    formula = "y + z ~ k + select(a * b + g + c, criterion='xi')"
    first, second = (
        sr.fit(formula, d) for d in (small[0], small[0].sample(frac=1, random_state=1))
    )
    pd.testing.assert_frame_equal(first.ranking, second.ranking)
    pd.testing.assert_frame_equal(first.glance(), second.glance())


def test_the_only_row_of_a_level_is_not_left_out_and_a_note_says_so(table):
    table.loc[0, "g"] = "lone"
    res = sr.fit("y ~ select(a + g + b, criterion='xi')", table)
    assert np.isfinite(res.selection["criterion"]).all()
    assert any("could not leave out 1 row" in note for note in res.notes)
    assert any("depends on the units" in note for note in res.notes)


def test_units_that_would_overflow_are_refused(table):
    data = table.assign(a=table.a * 1e100, y=table.y * 1e100)
    with pytest.raises(sr.SpatialRegError, match="Change their units"):
        sr.fit("y ~ select(a + b, criterion='xi')", data)
