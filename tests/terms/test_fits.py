"""Each penalised term through sr.fit, as a user meets it."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import spatialreg as sr
from spatialreg.likelihood import problem

pytestmark = pytest.mark.filterwarnings("ignore:.*extrapolates:spatialreg.SpatialRegWarning")

# Each term meets one dependence, and the path smooth meets them all.
CASES = [
    ("s(x)", "lag"),
    ("s(x, z)", "error"),
    ("(1|g)", "matern"),
    ("curve(traj)", "error"),
    *(("s(traj)", spatial) for spatial in ("none", "lag", "error", "matern")),
]
each_case = pytest.mark.parametrize(("term", "spatial"), CASES)


def sites(n, seed):
    """Two responses, and paths that are ragged, unevenly timed and gapped."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n, 4)), columns=["east", "north", "x", "z"])
    cells = []
    for steps in rng.integers(5, 9, n):
        values = rng.normal(size=(steps, 2)).cumsum(axis=0)
        values[rng.integers(steps), 1] = np.nan
        cells.append(pd.DataFrame(values, rng.uniform(0.7, 1, steps).cumsum(), ["a", "b"]))
    g = np.arange(n) % 9
    level = np.array([cell["a"].iloc[:5].mean() for cell in cells])
    mean = np.sin(6 * data.x) + np.cos(g) + level + np.sin(5 * data.east)
    noise = 0.4 * rng.normal(size=(2, n))
    paths = pd.Series(cells, dtype=object)
    return data.assign(g=g, traj=paths, y=mean + noise[0], v=noise[1] - mean / 2)


DATA = sites(70, 0)
NEW = sites(6, 1).set_axis(list("abcdef"))


def fit(term, spatial, data=DATA):
    return sr.fit(f"y + v ~ {term}", data, coords=("east", "north"), spatial=spatial)


fitted = cache(fit)


def in_other_units(data):
    paths = [(cell * [1e3, 1e-2] + 7).set_axis(cell.index * 24 + 5) for cell in data.traj]
    other = data.assign(x=1e4 * data.x - 3, z=data.z / 1e3, y=1e3 * data.y + 5)
    return other.assign(traj=pd.Series(paths, data.index, object))


@each_case
def test_row_order_and_units_change_nothing(term, spatial):
    res = fitted(term, spatial)
    other = fit(term, spatial, in_other_units(DATA).sample(frac=1, random_state=0))
    units = np.array([1e3, 1])
    expected = res.get_prediction(NEW)
    found = other.get_prediction(in_other_units(NEW))
    assert_allclose((found.predicted_mean - [5, 0]) / units, expected.predicted_mean, atol=2e-3)
    assert_allclose(found.se_obs / units, expected.se_obs, atol=2e-3)
    assert_allclose(other.penalized["edf"], res.penalized["edf"], atol=0.05)


@each_case
def test_a_saved_fit_gives_the_same_numbers_and_words(term, spatial, tmp_path):
    res = fitted(term, spatial)
    loaded = sr.load(res.save(tmp_path / "fit.sr"))
    assert_frame_equal(loaded.penalized, res.penalized)
    assert_frame_equal(loaded.effects(term), res.effects(term))
    assert_frame_equal(*(r.get_prediction(NEW).summary_frame() for r in (loaded, res)))
    assert str(loaded.summary()) == str(res.summary())


@each_case
def test_a_new_row_is_predicted_by_itself_and_a_gap_gives_nan(term, spatial):
    res = fitted(term, spatial)
    gappy = NEW.copy()
    gappy.loc["b", ["x", "g", "traj"]] = np.nan
    found = res.predict(gappy)
    assert found.loc["b"].isna().all()
    assert_allclose(found.loc[["e", "a"]], res.predict(NEW.loc[["e", "a"]]))


@pytest.mark.parametrize("term", ["s(x)", "(1|g)", "curve(traj)", "s(traj)"])
def test_a_fold_is_predicted_by_a_fit_that_never_saw_it(term):
    folds = np.arange(len(DATA)) % 2
    found = fitted(term, "none").cross_validate(folds).predictions
    expected = fit(term, "none", DATA[folds == 0]).predict(DATA[folds == 1])
    assert_allclose(found[folds == 1], expected, atol=1e-3)


@pytest.mark.parametrize("term", ["s(x)", "(1|g)", "s(traj)"])
def test_the_bootstrap_agrees_with_the_standard_error(term):
    res = sr.fit(f"y ~ z + {term}", DATA)
    assert res.bootstrap(40, seed=0).params["z"].std() == pytest.approx(res.bse["z"], rel=0.35)


@pytest.mark.parametrize("term", ["s(traj)", "curve(traj)", "sig(traj, m=2)"])
def test_an_effect_is_the_mean_change_in_the_prediction(term):
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(150, 24, 2))
    y = paths[:, 14:16, 1].sum(axis=1) + np.abs(paths[:, 0, 0]) + 0.3 * rng.normal(size=150)
    res = sr.fit(f"y ~ {term}", {"y": y, "traj": paths})
    row = res.effects(term).query("channel == 'x2' and start == 14").iloc[0]
    raised = paths.copy()
    raised[:, 14:16, 1] += row["rise"]
    change = res.predict({"traj": raised}) - res.predict({"traj": paths})
    assert row["estimate"] == pytest.approx(change.mean())
    if not term.startswith("sig"):
        assert row["estimate"] == pytest.approx(2 * row["rise"], rel=0.2)
        assert "x2 at times 14 to 15 matters most" in " ".join(str(res.summary()).split())


def test_a_new_level_is_predicted_at_zero_with_the_groups_variance():
    res = sr.fit("y ~ (1|g)", DATA)
    found = res.get_prediction({"g": [99]})
    variance = res.bse["Intercept"] ** 2 + res.penalized["sd"].iloc[0] ** 2 + np.ravel(res.sigma)
    assert_allclose(found.predicted_mean, res.params["Intercept"])
    assert_allclose(found.se_obs, np.sqrt(variance))


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("s(x)", r"As x grows from about 0\.[12]\d*, y falls by 1\.\d until about 0\.[78]"),
        ("(1|g)", r"Among the levels of g, y is lowest at [34] \([\d.]+ below the average level\)"),
        ("s(east, north)", "The surface of y is highest near east"),
    ],
)
def test_the_summary_says_what_a_term_found(term, words):
    others = {"s(x)", "(1|g)", "curve(traj)", term}
    res = sr.fit(f"y ~ {' + '.join(sorted(others))}", DATA)
    assert re.search(words, " ".join(str(res.summary()).split()))


def test_the_effects_plot_has_a_panel_for_each_smooth_and_channel():
    figure = sr.fit("y ~ s(x) + s(traj)", DATA).plot("effects")
    titles = [ax.get_title(side) for ax in figure.axes for side in ("left", "center")]
    assert [title for title in titles if title] == [f"Effect of {v} on y" for v in "xab"]


def test_sig_points_to_the_smooth_only_where_that_fits_better():
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(150, 24))
    noise = 0.3 * rng.normal(size=150)
    for mean, noted in ((paths[:, 9] - paths[:, 10], True), (paths.mean(axis=1), False)):
        res = sr.fit("y ~ sig(traj, max_m=3)", {"y": mean + noise, "traj": paths})
        assert any("s(traj)" in note for note in res.notes) == noted


def test_all_kinds_of_term_are_kept_beside_select():
    res = sr.fit("y ~ s(x) + (1|g) + s(traj) + select(z + north + sin(5 * east))", DATA)
    assert res.selected[0] == "sin(5 * east)"
    assert "z" not in res.selected
    assert {"s(x)", "(1|g)", "s(traj)"} <= set(res.refit.penalized.index)


def test_a_term_is_found_by_its_variable_and_a_vanished_one_is_zero():
    level = DATA.assign(y=DATA.y - DATA.groupby("g").y.transform("mean"))
    res = sr.fit("y ~ (1|g)", level)
    assert_frame_equal(res.effects("g"), res.effects("(1 | g)"))
    assert res.penalized.loc["(1|g)"].tolist() == [0, 0, 0, 0, 1]
    assert len(fitted("s(traj)", "none").effects("traj")) > 20


@pytest.mark.parametrize("spatial", ["none", "error"])
def test_a_group_that_is_a_fixed_factor_too_changes_nothing(spatial):
    options = {"coords": ("east", "north"), "spatial": spatial, "reml": True}
    res = sr.fit("y ~ C(g) + (1|g)", DATA, **options)
    assert_allclose(res.bse, sr.fit("y ~ C(g)", DATA, **options).bse, rtol=1e-5)
    assert any("already hold all that (1|g)" in note for note in res.notes)


def test_a_response_that_repeats_within_groups_is_refused():
    with pytest.raises(sr.SpatialRegError, match="'v' has one value in each level of g"):
        sr.fit("y + v ~ (1|g)", DATA.assign(v=DATA.g**2))


@pytest.mark.parametrize("beside", [0, 200])
def test_absorbing_many_levels_changes_no_number(beside, monkeypatch):
    formula = "y ~ x + (1|g) + (1|round(5 * east))"
    dense = sr.fit(formula, DATA)
    monkeypatch.setattr(problem, "ABSORBED_COLUMNS", 10)
    monkeypatch.setattr(problem, "_BESIDE_ABSORBED", beside)
    res = sr.fit(formula, DATA)
    assert_allclose(res.penalized, dense.penalized, rtol=1e-3)
    assert_allclose(res.get_prediction(NEW).se_obs, dense.get_prediction(NEW).se_obs, rtol=1e-4)


def test_a_kernel_that_interpolates_keeps_its_intervals_narrow():
    paths = np.random.default_rng(0).normal(size=(80, 3))
    res = sr.fit("y ~ s(traj)", {"y": np.cos(paths).sum(axis=1), "traj": paths})
    found = res.get_prediction({"traj": paths[:1] / 2})
    reach = found.summary_frame()["obs_ci_upper"] - found.predicted_mean
    assert res.penalized.loc["s(traj)", "edf"] > 78
    assert (reach / found.se_obs).item() < 2.1
    assert any("may hold some of the noise" in note for note in res.notes)


def test_the_search_settles_although_blocks_vanish_on_the_way():
    air = sr.datasets.load("air")
    res = sr.fit("no2 + o3 ~ s(traj)", air, coords=("lon", "lat"), spatial="matern")
    assert (res.penalized["edf"] == 0).any()
    assert not any("converge" in note for note in res.notes)


def test_a_path_term_that_vanishes_keeps_intervals_about_as_wide_as_least_squares():
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(200, 6))
    x = np.c_[np.ones(200), paths]
    noise = rng.normal(size=200)
    y = noise - x @ np.linalg.lstsq(x, noise, rcond=None)[0]
    res = sr.fit("y ~ curve(traj)", {"y": y, "traj": paths})
    assert res.penalized["edf"].item() == 0
    assert_allclose(
        res.effects("traj")["std_error"], (2 / 6) ** 0.25 * y.std() / 200**0.5, rtol=0.1
    )


def test_random_effects_are_by_response_and_level_whatever_the_groups_name():
    res = sr.fit("y + v ~ (1|estimate)", DATA.assign(estimate=DATA.g))
    table = res.random_effects["(1|estimate)"]
    assert table.index.names == ["response", "estimate"]
    assert table.loc[("v", 8), "estimate"] == res.effects("estimate")["estimate"].iloc[-1]
