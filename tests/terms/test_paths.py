"""The blocks of the path terms, against their definitions written out row by row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

from spatialreg import SpatialRegError, SpatialRegWarning
from spatialreg.formula import build_design
from spatialreg.terms import learn_terms, unusable_rows


def walks(n, steps=10, channels=2, seed=0):
    return np.random.default_rng(seed).normal(size=(n, steps, channels)).cumsum(axis=1)


def ragged(n, seed=0):
    rng = np.random.default_rng(seed)
    cells = []
    for steps in rng.integers(3, 12, n):
        values = rng.normal(size=(steps, 2)).cumsum(axis=0)
        values[rng.integers(steps), 0] = np.nan
        cells.append(pd.DataFrame(values, rng.uniform(0.2, 1, steps).cumsum(), ["a", "b"]))
    return cells


def table(paths):
    return pd.DataFrame({"y": np.arange(len(paths)), "p": pd.Series(list(paths), dtype=object)})


def learn(term, paths, **settings):
    settings = {f"path_smooth.{key}": value for key, value in settings.items()}
    return learn_terms(build_design(f"y ~ {term}", table(paths)), settings)[0]


def standard(paths, like):
    return (paths - like.mean(axis=0)) / (like - like.mean(axis=0)).std(axis=(0, 1))


def test_ragged_curves_are_interpolated_and_at_the_mean_past_their_end():
    cells = ragged(30)
    term = learn("curve(p)", cells)
    times = term.grid().times
    values = np.empty((30, len(times), 2))
    for i, cell in enumerate(cells):
        for c, name in enumerate("ab"):
            seen = cell[name].dropna()
            values[i, :, c] = np.interp(times + cell.index[0], seen.index, seen)
        values[i, times > np.ptp(cell.index) + 1e-9] = np.nan
    values -= np.nanmean(values, axis=0)
    curves = np.nan_to_num(values / np.nanstd(values, axis=(0, 1))).reshape(30, -1)
    columns = term.blocks()[0].columns
    assert_allclose(columns @ columns.T, curves @ curves.T / (curves**2).sum(1).mean(), atol=1e-9)


def test_long_paths_are_averaged_and_not_sampled():
    level = np.random.default_rng(0).normal(size=(8, 1, 1))
    paths = 1000 + level + level[::-1] * (-1.0) ** np.arange(1601)[:, None]
    term = learn("curve(p)", paths)
    assert_allclose(term.grid().values(term.paths), np.broadcast_to(1000 + level, (8, 201, 1)))


@pytest.mark.parametrize("landmarks", [500, 12])
def test_kernels_and_what_they_leave_out(landmarks):
    old = walks(40)
    new = walks(5, seed=1)
    term = learn("s(p)", old, landmarks=landmarks)
    found = term.new_columns(table(new))
    curves = standard(np.vstack([old, new]), old)
    steps = np.diff(curves, axis=1)
    kernels = {
        2: (curves, lambda r: np.exp(-r)),
        3: (steps / steps[:40].std(axis=0), lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)),
    }
    for j, (vectors, correlation) in kernels.items():
        if landmarks < 40:
            assert term.blocks()[j].columns.shape == (40, 12)
            excess = term.new_columns(table(old)).outside[j]
            assert excess.mean() > 0.1
            assert (excess == 0).mean() > 0.25
            continue
        vectors = vectors.reshape(45, -1)
        k = correlation(cdist(vectors, vectors) / np.median(pdist(vectors[:40])))
        centring = np.eye(45) - (np.arange(45) < 40) / 40
        k = centring @ k @ centring.T
        columns = np.vstack([term.blocks()[j].columns, found.blocks[j]])
        ours = columns @ columns[:40].T
        assert_allclose(ours, k[:, :40] / np.diag(k)[:40].mean(), atol=1e-8)
        whole = (found.blocks[j] ** 2).sum(axis=1) + found.outside[j]
        assert_allclose(whole, np.diag(k)[40:] / np.diag(k)[:40].mean())


@pytest.mark.parametrize("term", ["s(p)", "curve(p)", "sig(p, m=2)"])
def test_row_order_and_units_change_nothing(term):
    cells = ragged(70)
    other = [(cell * [1e4, -1e-3] + 5).set_axis(cell.index * 60 + 9) for cell in cells]
    first = learn(term, cells, landmarks=20)
    second = learn(term, other[::-1], landmarks=20)
    again = first.new_columns(table([cell[["b", "a"]] for cell in cells]))
    for a, b, new in zip(first.blocks(), second.blocks(), again.blocks, strict=True):
        assert_allclose(a.columns @ a.columns.T, (b.columns @ b.columns.T)[::-1, ::-1], atol=1e-6)
        assert_allclose(new, a.columns, atol=1e-8)


@pytest.mark.parametrize("text", ["s(p)", "sig(p, m=3)"])
def test_an_effect_is_the_mean_change_when_a_window_rises(text):
    paths = walks(30, steps=24)
    term = learn(text, paths)
    contrasts = term.contrasts()
    row = contrasts.frame.iloc[14]
    assert (row["channel"], row["start"], row["end"]) == ("x2", 4, 5)
    assert row["rise"] == pytest.approx((paths - paths.mean(axis=0))[:, :, 1].std())
    raised = paths.copy()
    raised[:, 4:6, 1] += row["rise"]
    after = term.new_columns(table(raised))
    for block, new, change in zip(
        term.blocks(), after.blocks, contrasts.columns.blocks, strict=True
    ):
        assert_allclose(change[14], (new - block.columns).mean(axis=0), atol=1e-8)


def test_windows_are_dates_if_the_paths_start_together():
    days = pd.date_range("2023-03-01", periods=24)
    frame = learn("curve(p)", [pd.DataFrame(w, days) for w in walks(9, 24)]).contrasts().frame
    assert list(frame.loc[1, ["start", "end"]]) == list(days[2:4])


@pytest.mark.parametrize("text", ["s(p)", "curve(p)", "sig(p, m=2)"])
def test_new_paths_that_are_missing_or_far_out(text):
    paths = walks(40)
    term = learn(text, paths)
    blind = paths[2] * [1, np.nan]
    with pytest.warns(SpatialRegWarning, match="extrapolates in row 3 of"):
        new = term.new_columns(table([paths[0], None, blind, 20 * paths[1]]))
    for block, outside in zip(new.blocks, new.outside, strict=True):
        assert list(np.isnan(outside)) == list(np.isnan(block[:, 0])) == [False, True, True, False]
    with pytest.raises(SpatialRegError, match="channels"):
        term.new_columns(table(walks(2, channels=3)))
    design = build_design(f"y ~ {text}", table(paths))
    assert list(unusable_rows(design.formula, table([paths[0], blind]))["p"]) == [False, True]


def test_degenerate_paths():
    assert len(learn("s(p)", walks(20, steps=1, channels=1)).blocks()) == 3
    with pytest.raises(SpatialRegError, match="same values"):
        learn("s(p)", np.repeat(walks(1), 9, axis=0))
    with pytest.raises(SpatialRegError, match="takes none"):
        learn("s(p, k=5)", walks(9))


@pytest.mark.parametrize(("steps", "sizes"), [(1, [1]), (14, [1] * 14), (50, [2] + [4] * 12)])
def test_windows_are_equal_but_for_the_first(steps, sizes):
    frame = learn("curve(p)", walks(9, steps, channels=1)).contrasts().frame
    assert list(frame["end"] - frame["start"] + 1) == sizes
