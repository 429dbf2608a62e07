"""Dask arrays with uneven blocks give the results of the arrays in memory."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import spatialreg as sr

da = pytest.importorskip("dask.array")

CHUNKS = ((31, 2, 47), (9, 40, 1, 20))

markov = partial(sr.GMRF, law="markov")


def smoothed(shape, width, seed=0):
    lengths = sum(w**2 for w in np.ix_(*(2 * np.pi * np.fft.fftfreq(n) for n in shape)))
    noise = np.random.default_rng(seed).normal(size=shape)
    return 10 + np.fft.ifftn(np.fft.fftn(noise) / (1 + width**2 * lengths)).real


def assert_same(lazy, eager):
    assert (lazy.m, lazy.nobs, lazy.notes) == (eager.m, eager.nobs, eager.notes)
    np.testing.assert_allclose(lazy.params, eager.params, atol=1e-8, rtol=0)
    np.testing.assert_allclose(lazy.bse, eager.bse, rtol=1e-8)
    pd.testing.assert_frame_equal(lazy.selection, eager.selection, rtol=1e-8, atol=0)


@pytest.mark.parametrize(
    ("width", "options"),
    [
        (0.7, {}),
        (0.7, {"torus": True}),
        (0.7, {"torus": True, "criterion": "bic", "max_m": 4}),
        (3.0, {"max_m": 6}),
    ],
)
def test_uneven_blocks(cluster, width, options):
    field = smoothed((80, 70), width)
    lazy = markov(da.from_array(field, CHUNKS), **options).fit()
    assert_same(lazy, markov(field, **options).fit())
    assert any("boundary" in note for note in lazy.notes) == (width > 1)


def test_masked_replicates_inside_xarray(cluster):
    xr = pytest.importorskip("xarray")
    field = smoothed((80, 70, 3), 0.6)
    mask = np.random.default_rng(1).random(field.shape) < 0.03
    blocks = da.ma.masked_array(da.from_array(field, (*CHUNKS, (2, 1))), mask)
    eager = markov(np.ma.array(field, mask=mask), replicate_axis=2).fit()
    lazy = markov(xr.DataArray(blocks, dims=["row", "col", "t"]), replicate_axis="t").fit()
    assert_same(lazy, eager)
    assert isinstance(lazy.resid.data, da.Array)
    np.testing.assert_allclose(lazy.resid, eager.resid, atol=1e-8)
    pd.testing.assert_frame_equal(lazy.variogram(4), eager.variogram(4), rtol=1e-8)


@pytest.mark.parametrize("torus", [False, True])
def test_predictions_stay_lazy(cluster, torus):
    field = smoothed((2200, 24), 0.6)
    field[np.random.default_rng(2).random(field.shape) < 0.01] = field[1020:1030, :6] = np.nan
    eager = markov(field, m=1, torus=torus).fit()
    lazy = markov(da.from_array(field, ((900, 1300), (5, 19))), m=1, torus=torus).fit()
    assert isinstance(lazy.predict(), da.Array)
    np.testing.assert_allclose(lazy.predict(), eager.predict(), atol=1e-8)
    cells = {"row": [1024, 5, -1], "col": [2, 5, 3]}
    frames = [result.get_prediction(cells).summary_frame() for result in (lazy, eager)]
    pd.testing.assert_frame_equal(*frames, rtol=1e-8)


def test_a_report_reads_a_sample_and_the_rest_refuses(cluster, tmp_path):
    field = da.from_array(smoothed((700, 600), 0.6).astype("float32"), (300, 250))
    result = markov(field, max_m=2).fit()
    assert "a part of 262,144 cells" in result.report(tmp_path / "page.html").read_text("utf-8")
    saving = lambda: result.save(tmp_path / "fit.sr")  # noqa: E731
    for member in (result.simulate, result.bootstrap, result.get_prediction, saving):
        with pytest.raises(sr.SpatialRegError, match="Dask"):
            member()
    with pytest.raises(sr.SpatialRegError, match="known sizes"):
        markov(field[field[:, 0] > 10])


def test_a_law_by_reml_reads_samples_and_fills_gaps_lazily(cluster):
    field = smoothed((1600, 42), 2.0)
    field[790:800, 10:20] = field[::50, ::7] = np.nan
    eager = sr.GMRF(field, m=1, law="ar1").fit()
    lazy = sr.GMRF(da.from_array(field, ((900, 700), (5, 37))), m=1, law="ar1").fit()
    np.testing.assert_allclose(lazy.params, eager.params, atol=1e-8)
    np.testing.assert_allclose(lazy.bse, eager.bse, rtol=1e-5)
    assert isinstance(lazy.predict(), da.Array)
    np.testing.assert_allclose(lazy.predict(), eager.predict(), atol=1e-6)
    cells = {"row": [795, 50, -1], "col": [12, 7, 3]}
    frames = [result.get_prediction(cells).summary_frame() for result in (lazy, eager)]
    pd.testing.assert_frame_equal(*frames, rtol=1e-5)
