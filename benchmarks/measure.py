"""Time and peak memory of one call, each in a process of its own."""

import gc
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

REPEATS = 5
PATIENCE = 10.0  # seconds, after which a call is not repeated
RELEASE = "63b7941"


@dataclass(frozen=True)
class Cost:
    """The best processor time in seconds, and the process's peak memory in bytes.

    `elapsed` is the best time by the clock, and `error` is that of a `Scored` call.
    """

    seconds: float
    peak: float
    elapsed: float | None = None
    error: float | None = None


@dataclass(frozen=True)
class Scored:
    """A call, and a function that gives the error of its result once the clock has stopped."""

    call: Callable
    error: Callable

    def __call__(self):
        return self.call()


class Missing(Exception):
    """A peer that is not installed."""


def peak_memory():
    """The most memory that this process has held, with its data and its libraries."""
    if sys.platform == "linux":  # getrusage would count the parent's peak too.
        with open("/proc/self/status") as status:
            return 1024 * next(int(line.split()[1]) for line in status if "VmHWM" in line)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _run(prepare, arguments):
    warnings.simplefilter("ignore")
    try:
        call = prepare(*arguments)
    except ImportError as error:
        raise Missing(f"{error.name} is not installed") from None
    if isinstance(call, Cost):
        return call
    times = []
    elapsed = []
    while len(times) < REPEATS and sum(times) < PATIENCE:
        result = None  # The last result must not count towards the peak.
        gc.collect()
        clock = time.perf_counter()
        start = time.process_time()
        result = call()
        times.append(time.process_time() - start)
        elapsed.append(time.perf_counter() - clock)
    peak = peak_memory()
    return Cost(
        min(times), peak, min(elapsed), call.error(result) if type(call) is Scored else None
    )


@contextmanager
def _first_release():
    """Let new processes import the package as it was first released."""
    parts = ["spatialreg", "templates", "datasets"]
    archive = subprocess.run(
        ["git", "archive", RELEASE, *parts], cwd=Path(__file__).parents[1], capture_output=True
    )
    if archive.returncode:
        raise Missing(f"git cannot find commit {RELEASE}")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        with mock.patch.object(sys, "path", [folder, *sys.path]):
            yield


def measure(prepare, *arguments, threads=1, released=False):
    """Run `prepare(*arguments)`, which makes the data and returns the call to time.

    One that runs another program times it itself, and returns a `Cost`.
    """
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    with (
        _first_release() if released else nullcontext(),
        mock.patch.dict(os.environ, dict.fromkeys(names, str(threads))),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(_run, prepare, arguments).result()
