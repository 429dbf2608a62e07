"""Fit a raster that is larger than a cluster's memory, and again with a worker stopped midway.

Run ``python -m benchmarks.cluster``. It starts two worker processes on loopback, writes 1.2 GB of
tiles to a temporary folder, and needs 3 GB of memory for the fit that the others are held against.
"""

import logging
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster, SchedulerPlugin
from scipy import signal

import spatialreg as sr

TILE, TILES = 768, 16
WORKER_BYTES = 400_000_000
MAX_M = 5
# The raster is a product of two autoregressions, and so a Markov field with m = 2.
DOWN, ACROSS = 0.6, 0.4


def true_theta():
    a, b = DOWN / (1 + DOWN**2), ACROSS / (1 + ACROSS**2)
    return pd.Series(
        {"theta[1,0]": a, "theta[0,1]": b, "theta[1,1]": -a * b, "theta[1,-1]": -a * b}
    )


def write_tiles(folder):
    """Simulate the raster strip by strip, carrying the filter's state from each to the next."""
    rng, state = np.random.default_rng(9), np.zeros((1, TILE * TILES))
    for i in range(TILES):
        strip = signal.lfilter([1], [1, -ACROSS], rng.standard_normal((TILE, TILE * TILES)))
        strip, state = signal.lfilter([1], [1, -DOWN], strip, axis=0, zi=state)
        for j, tile in enumerate(np.hsplit(strip, TILES)):
            np.save(folder / f"{i}-{j}.npy", 15 + tile)


def open_tiles(folder):
    def read(block_id=None):
        return np.load(folder / "{}-{}.npy".format(*block_id))

    return da.map_blocks(read, chunks=((TILE,) * TILES,) * 2, meta=np.empty((0, 0)))


class TaskCount(SchedulerPlugin):
    """Count the tasks that have finished."""

    done = 0

    def transition(self, key, start, finish, *args, **kwargs):
        self.done += (start, finish) == ("processing", "memory")


def fit_on_cluster(fit, stop_after=None):
    """Call `fit` on two workers. One is closed after `stop_after` tasks, and its work is lost."""
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "memory_limit": WORKER_BYTES,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.ERROR,
    }
    with LocalCluster(**settings) as cluster, Client(cluster):
        tasks, finished = TaskCount(), threading.Event()
        cluster.scheduler.add_plugin(tasks, name="count")
        nannies = list(cluster.workers.values())
        pids = [nanny.pid for nanny in nannies]
        running, peaks = [psutil.Process(pid) for pid in pids], [0]

        def watch():
            while not finished.wait(0.02):
                peaks.extend(process.memory_info().rss for process in running)
                if stop_after and tasks.done >= stop_after and len(running) == 2:
                    running.pop()
                    cluster.sync(nannies[-1].close)

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            result, seconds = timed(fit)
        finally:
            finished.set()
            watcher.join()
        if [nanny.pid for nanny in nannies[: len(running)]] != pids[: len(running)]:
            raise RuntimeError("A worker outgrew its memory limit, and was restarted.")
        return result, {
            "seconds": round(seconds),
            "tasks": tasks.done,
            "workers at the end": len(cluster.scheduler.workers),
            "peak MB of a worker": round(max(peaks) / 1e6),
        }


def timed(fit):
    start = time.perf_counter()
    return fit(), time.perf_counter() - start


def fit_raster(raster):
    return sr.GMRF(raster, max_m=MAX_M, law="markov").fit()


def difference(result, reference):
    """Give the largest difference in the estimates, and relative one in errors and criteria."""
    return max(
        np.abs(result.params - reference.params).max(skipna=False),
        np.abs(result.bse / reference.bse - 1).max(),
        np.abs(result.selection["criterion"] / reference.selection["criterion"] - 1).max(),
    )


def main():
    with tempfile.TemporaryDirectory() as name:
        write_tiles(Path(name))
        raster = open_tiles(Path(name))
        print(f"Raster {raster.shape}, {raster.nbytes / 1e6:,.0f} MB")
        print(f"Workers 2 × {WORKER_BYTES / 1e6:.0f} MB", flush=True)
        fit = partial(fit_raster, raster)
        runs = {"two workers": fit_on_cluster(fit)}
        runs["one stopped midway"] = fit_on_cluster(fit, runs["two workers"][1]["tasks"] // 2)
        reference, seconds = timed(partial(fit_raster, raster.compute(scheduler="synchronous")))
    runs["in memory"] = reference, {"seconds": round(seconds)}
    gaps = {name: difference(result, reference) for name, (result, _) in runs.items()}
    rows = {
        name: figures | {"m": result.m, "difference": f"{gaps[name]:.1e}"}
        for name, (result, figures) in runs.items()
    }
    print(pd.DataFrame(rows).fillna("").to_string())
    columns = {"true": true_theta(), "estimate": reference.params, "error": reference.bse}
    print(pd.DataFrame(columns).dropna().round(5).to_string())
    if not all(gap < 1e-8 for gap in gaps.values()):
        raise SystemExit("The fits differ by more than 1e-8.")


if __name__ == "__main__":
    main()
