import os

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import spatialreg as sr
from spatialreg import blocks
from spatialreg.blocks import accumulate, is_lazy, row_slices


def moments(block):
    return len(block), block.T @ block


def test_blocks_in_memory_and_delayed_give_the_whole_sum():
    dask = pytest.importorskip("dask")
    x = np.random.default_rng(0).normal(size=(101, 3))
    blocks = [x[rows] for rows in row_slices(101, 3, values=15)]
    delayed = [dask.delayed(block) for block in blocks]
    assert is_lazy(delayed[0]) and not is_lazy(x)
    for source in (blocks, delayed):
        count, gram = accumulate(moments, source)
        assert count == 101
        np.testing.assert_allclose(gram, x.T @ x)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 3),
        ({"OMP_NUM_THREADS": "2,1"}, 2),
        ({"OMP_NUM_THREADS": "64"}, 3),
        ({"OMP_NUM_THREADS": "3", "OPENBLAS_NUM_THREADS": "1"}, 1),
        ({"MKL_NUM_THREADS": "0", "OMP_NUM_THREADS": "many"}, 3),
    ],
)
def test_threads_follow_the_cores_and_the_usual_settings(settings, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    monkeypatch.setattr(os, "environ", settings)
    assert blocks.thread_count() == expected


def test_signatures_are_the_same_on_any_number_of_threads(monkeypatch):
    rng = np.random.default_rng(0)
    paths = [rng.normal(size=(steps, 4)) for steps in rng.integers(2, 200, 300)]
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(blocks, "thread_count", lambda threads=threads: threads)
        found.append(sr.signature(paths, 4))
    assert np.array_equal(*found)


def test_a_fit_gives_blas_its_threads_back():
    columbus = sr.datasets.load("columbus")
    sr.fit("crime ~ inc", columbus, coords=("x", "y"))
    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info()
        sr.fit("crime ~ inc", columbus, coords=("x", "y"))
        assert threadpool_info() == before
