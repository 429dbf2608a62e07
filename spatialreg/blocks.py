"""Sums over blocks of data, by the same code in memory and on a Dask scheduler."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial, reduce
from typing import Any, TypeVar

import numpy as np

from spatialreg import progress

T = TypeVar("T")

_BLOCK_VALUES = 1 << 18
_FAN_IN = 8
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Python runs one thread at a time between array operations, so more than this only queue.
_MOST_THREADS = 4
_REUSED_BYTES = 30 << 20


def is_lazy(value: Any) -> bool:
    """Tell whether a value is a Dask collection, without importing Dask."""
    graph = getattr(type(value), "__dask_graph__", None)
    return graph is not None and value.__dask_graph__() is not None


def row_slices(rows: int, width: int, values: int = _BLOCK_VALUES) -> Iterator[slice]:
    """Cut `rows` rows of `width` numbers into blocks of about `values` numbers."""
    step = max(1, values // max(1, width))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def thread_count() -> int:
    """The cores that this process may use, or the least that a usual thread setting allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    settings = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_SETTINGS)
    allowed = [int(text) for text in settings if text.isdecimal() and int(text)]
    return min(cores or 1, _MOST_THREADS, *allowed)


def threaded_map(func: Callable[[Any], T], blocks: Iterable[Any]) -> list[T]:
    """Apply `func` to each block, on several threads. Their number does not change the result."""
    # Once glibc has freed one large array, it reuses the memory of smaller ones. Until then it
    # hands each block's arrays back to the system, which can double the time.
    np.empty(_REUSED_BYTES, np.uint8)
    blocks = list(blocks)
    threads = min(thread_count(), len(blocks))
    if threads <= 1:
        return [func(block) for block in blocks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(func, blocks))


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (Only a library that is loaded can be found.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def serial_blas(wanted: bool) -> AbstractContextManager[Any]:
    """Keep BLAS to one thread, for a run of small products.

    NumPy and SciPy each bring a pool of threads that wait by spinning. Where calls alternate
    between the two, the pools take each other's cores, and the work is several times as slow.
    """
    return _blas().limit(limits=1) if wanted else nullcontext()


def add(first: Any, second: Any) -> Any:
    """Add two numbers or arrays, or two tuples or dataclasses of them. None stays None."""
    if first is None:
        return None
    if isinstance(first, tuple):
        return tuple(add(a, b) for a, b in zip(first, second, strict=True))
    if dataclasses.is_dataclass(first) and not isinstance(first, type):
        names = [field.name for field in dataclasses.fields(first)]
        sums = {name: add(getattr(first, name), getattr(second, name)) for name in names}
        return dataclasses.replace(first, **sums)
    return first + second


def _combine_found(combine: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    return combine(first, second)


def accumulate(
    func: Callable[[Any], T | None], blocks: Iterable[Any], combine: Callable[[T, T], T] = add
) -> T:
    """Apply `func` to each block, and combine what it returns, in the blocks' order.

    Blocks that are Dask `Delayed` objects are processed on the active scheduler and combined
    there as a tree, so that only the total travels back. A block that gives None adds nothing.
    """
    found: Any = partial(_combine_found, combine)
    rest = iter(blocks)
    first = next(rest)
    if not is_lazy(first):
        total: Any = reduce(found, map(func, rest), func(first))
        return total

    import dask

    parts = leaves = [dask.delayed(func)(block) for block in (first, *rest)]
    while len(parts) > 1:
        groups = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
        parts = [dask.delayed(reduce)(found, group) for group in groups]
    return progress.compute(parts[0], leaves, "A pass over the data")
