"""Signatures of piecewise-linear paths.

A step with increment D takes the signature S to S ⊗ exp(D) (Chen's identity), so level k grows by

    ΔS_k = Σ_{j<k} S_j ⊗ D^⊗(k−j) / (k−j)!

The levels up to m − 2 are kept at every step, as running sums. The two largest are needed only at
the end, where the sum over steps is a matrix product. Working arrays are words × paths × steps.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from spatialreg import limits
from spatialreg.blocks import is_lazy, threaded_map
from spatialreg.data.cells import as_floats
from spatialreg.data.path import Path
from spatialreg.data.paths import as_paths
from spatialreg.errors import SpatialRegError, check_integer, plural

_BLOCK_VALUES = 1 << 17  # The largest working array of a block: it fits the cache.
_PIECE_VALUES = 1 << 21  # A path that needs more is cut in pieces.


def signature(paths: Any, m: int) -> Any:
    """Compute the signatures of piecewise-linear paths, up to order `m`.

    The paths are taken as they are. ``sig()`` in a formula also standardises them, and adds time
    and a base point.

    Parameters
    ----------
    paths : array, list of arrays, or path column
        An array of rows × steps × channels, or paths of steps × channels with any lengths.
        A Dask array is mapped lazily. One array of steps × channels gives one signature.
    m : int
        The order: the length of the longest word.

    Returns
    -------
    ndarray
        Rows × (d + d² + ... + dᵐ) for d channels. The terms come by level, then in
        lexicographic order, without the leading 1.

    Raises
    ------
    SpatialRegError
        If a path is missing or has a gap, or the terms are too many.

    Examples
    --------
    >>> signature([[0, 0], [1, 0], [1, 1]], 2)
    array([1. , 1. , 0.5, 1. , 0. , 0.5])
    """
    m = check_integer("m", m)
    if is_lazy(paths):
        return _lazy_signature(getattr(paths, "data", paths), m)
    if _is_one_path(paths):
        return signature([paths], m)[0]
    if getattr(paths, "ndim", 0) >= 3:
        return _array_signature(paths, m)
    flat = as_paths(paths).flat()
    _check_complete(flat.values, flat.offsets)
    return signature_flat(flat.values, flat.offsets, m)


def term_count(channels: int, m: int) -> int:
    """Count the words of length 1 to m: d + d² + ... + dᵐ."""
    return sum(int(channels) ** level for level in range(1, m + 1))


def check_size(rows: int, steps: int, channels: int, m: int) -> None:
    """Refuse a signature that is too large to compute."""
    limits.check("signature levels", m, limits.SIGNATURE_ORDER, "Choose a lower order m.")
    advice = f"Order {m} on {plural(channels, 'channel')} needs a lower m or fewer channels."
    if channels > steps:
        advice += (
            f" The paths have only {plural(steps, 'step')}: if steps and channels are swapped, "
            "transpose each path to steps × channels."
        )
    terms = term_count(channels, m)
    limits.check("signature terms", terms, limits.SIGNATURE_TERMS, advice)
    limits.check("signature values (rows × terms)", rows * terms, limits.ARRAY_VALUES, advice)


def signature_flat(values: np.ndarray, offsets: np.ndarray, m: int) -> np.ndarray:
    """Compute rows × terms from a flat buffer of steps × channels. A row with no steps is NaN."""
    lengths = np.diff(offsets)
    channels = values.shape[1]
    check_size(len(lengths), int(lengths.max(initial=0)), channels, m)
    out = np.empty((len(lengths), term_count(channels, m)))
    out[lengths == 0] = np.nan
    out[lengths == 1] = 0.0
    if not out.size:
        return out
    width = channels ** max(m - 2, min(m - 1, 2), 1)

    def fill(rows: np.ndarray) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            increments = _increments(values, offsets[rows], lengths[rows])
            levels = _in_pieces(increments, m, max(16, _PIECE_VALUES // width))
        if not np.isfinite(levels[-1]).all() and np.isfinite(increments).all():
            raise SpatialRegError(
                f"The signature of order {m} overflows. Rescale the paths to smaller units."
            )
        out[rows] = np.concatenate(levels, axis=1)

    threaded_map(fill, _blocks(lengths, width))
    return out


def _blocks(lengths: np.ndarray, width: int) -> Iterator[np.ndarray]:
    """Group the rows that have an increment, longest first, so that a block wastes little."""
    order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths > 1)]
    start = 0
    while start < len(order):
        size = max(1, _BLOCK_VALUES // (width * int(lengths[order[start]])))
        yield order[start : start + size]
        start += size


def _increments(values: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return channels × paths × steps. A short path rests at its end, which adds nothing."""
    rows = len(starts)
    longest = int(lengths[0])
    if lengths[-1] == longest and starts[-1] - starts[0] == (rows - 1) * longest:
        points = values[starts[0] : starts[0] + rows * longest].reshape(rows, longest, -1)
    else:
        steps = np.minimum(np.arange(longest), lengths[:, None] - 1)
        points = values.take(starts[:, None] + steps, axis=0)
    points = points.transpose(2, 0, 1)
    return np.subtract(points[..., 1:], points[..., :-1], order="C", dtype=float)


def _in_pieces(increments: np.ndarray, m: int, steps: int) -> list[np.ndarray]:
    levels = _levels(increments[..., :steps], m)
    for start in range(steps, increments.shape[-1], steps):
        levels = _chen(levels, _levels(increments[..., start : start + steps], m))
    return levels


def _chen(first: list[np.ndarray], second: list[np.ndarray]) -> list[np.ndarray]:
    """Join two paths: S_k = Σ_j A_j ⊗ B_{k−j}. Each level is paths × words."""
    joined = [a + b for a, b in zip(first, second, strict=True)]
    for k, level in enumerate(joined):
        for j in range(k):
            level += (first[j][:, :, None] * second[k - 1 - j][:, None, :]).reshape(level.shape)
    return joined


def _levels(d: np.ndarray, m: int) -> list[np.ndarray]:
    """Compute the levels 1 to m of a block, each as paths × words.

    With ΔS_{m−1} = G ⊗ D, and R the displacement that remains after a step,

        S_{m−1} = Σ_t G ⊗ D,     S_m = Σ_t H ⊗ (D ⊗ D / 2) + G ⊗ (D ⊗ R).
    """
    if m == 1:
        return [d.sum(axis=-1).T]
    before, end = _running_sum(d)
    if m == 2:
        return [end.T, _contract(before + d / 2, d)]
    remaining = end[..., None] - before - d
    parts = {k: d / k for k in range(2, m + 1)}
    running = [before]
    ends = [end.T]
    for k in range(2, m - 1):
        before, end = _running_sum(_outer(_horner(running, parts, k), d))
        running.append(before)
        ends.append(end.T)
    g = _horner(running, parts, m - 1)
    h = _horner(running, parts, m)
    top = _contract(h, _outer(d, parts[2])) + _contract(g, _outer(d, remaining))
    return [*ends, _contract(g, d), top]


def _horner(running: list[np.ndarray], parts: dict[int, np.ndarray], k: int) -> np.ndarray:
    """Evaluate ((D/k + S₁) ⊗ D/(k−1) + S₂) ⊗ ... as far as the running levels go."""
    total = running[0] + parts[k]
    for j, level in enumerate(running[1:], start=1):
        total = _outer(total, parts[k - j])
        total += level
    return total


def _running_sum(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of the changes before each step, and after the last."""
    before = np.empty(changes.shape)
    before[..., 0] = 0.0
    np.cumsum(changes[..., :-1], axis=-1, out=before[..., 1:])
    return before, before[..., -1] + changes[..., -1]


def _outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a ⊗ b at every step."""
    return (a[:, None] * b[None]).reshape(-1, *a.shape[1:])


def _contract(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σ_t a ⊗ b, as paths × words."""
    return (a.transpose(1, 0, 2) @ b.transpose(1, 2, 0)).reshape(a.shape[1], -1)


def _is_one_path(paths: Any) -> bool:
    if isinstance(paths, list | tuple) and paths and isinstance(paths[0], list | tuple):
        return len(paths[0]) > 0 and np.isscalar(paths[0][0])
    return isinstance(paths, Path) or getattr(paths, "ndim", 0) == 2


def _array_signature(paths: Any, m: int, first_row: int = 0) -> np.ndarray:
    *batch, steps, channels = paths.shape
    rows = int(np.prod(batch))
    check_size(rows, steps, channels, m)
    array = np.asanyarray(paths)
    if array.dtype.kind not in "biuf":
        raise SpatialRegError(f"The paths must hold real numbers, not {array.dtype}.")
    values = as_floats(array).reshape(rows * steps, channels)
    offsets = np.arange(rows + 1) * steps
    _check_complete(values, offsets, first_row)
    return signature_flat(values, offsets, m).reshape(*batch, term_count(channels, m))


def _lazy_signature(paths: Any, m: int) -> Any:
    if getattr(paths, "ndim", 0) != 3 or np.isnan(paths.shape[1:]).any():
        raise SpatialRegError("Lazy paths must be a Dask array of rows × steps × channels.")
    check_size(1, paths.shape[1], paths.shape[2], m)
    whole = paths.rechunk({1: -1, 2: -1})
    chunks = (whole.chunks[0], (term_count(paths.shape[2], m),))
    return whole.map_blocks(_block_signature, m, drop_axis=2, chunks=chunks, meta=np.empty((0, 0)))


def _block_signature(block: np.ndarray, m: int, block_info: Any = None) -> np.ndarray:
    """Serve one Dask block. Rows are counted within it if those before it are not known."""
    start = block_info[0]["array-location"][0][0]
    return _array_signature(block, m, 0 if np.isnan(start) else int(start))


def _check_complete(values: np.ndarray, offsets: np.ndarray, first_row: int = 0) -> None:
    empty = np.flatnonzero(np.diff(offsets) == 0)
    if empty.size:
        raise SpatialRegError(f"The path in row {empty[0]} is missing or empty. Drop that row.")
    if not np.isfinite(values).all():
        step = np.argmin(np.isfinite(values).all(axis=1))
        row = np.searchsorted(offsets, step, side="right") - 1
        raise SpatialRegError(
            f"The path in row {first_row + row} has a missing or infinite value at step "
            f"{step - offsets[row]}. Fill the gap, or use sig() in a formula, which interpolates "
            "gaps."
        )
