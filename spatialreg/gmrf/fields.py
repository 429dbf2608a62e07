"""Passes over a field, by the same code in memory and on Dask.

A field is an array of replicates × spatial axes, with NaN in its missing cells.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialreg import progress
from spatialreg.blocks import accumulate, is_lazy
from spatialreg.gmrf.neighbourhoods import Shape

Field = Any
Block = tuple[np.ndarray, Shape]

_BLOCK_CELLS = 1 << 18


def region(field: Field, low: Sequence[int], high: Sequence[int], torus: bool) -> np.ndarray:
    """Copy a box into memory. Beyond the edge a window is missing and a torus wraps round."""
    part = field
    margins = [(0, 0)]
    for axis, (start, stop, n) in enumerate(zip(low, high, field.shape[1:], strict=True), 1):
        first, last = (min(max(i, 0), n) for i in (start, stop))
        wraps = torus and (start < 0 or stop > n)
        before = min(max(-start, 0), stop - start)
        margins.append((0, 0) if torus else (before, stop - start - before - (last - first)))
        index = np.arange(start, stop) % n if wraps else slice(first, last)
        part = part[(*[slice(None)] * axis, index)]
    return np.pad(np.asarray(part), margins, constant_values=np.nan)


def blocks(field: Field, halo: Shape, torus: bool, label: str = "") -> Iterable[Any]:
    """Cut a field into blocks with a halo, each with the position of its first inner cell."""
    if is_lazy(field):
        return _lazy_blocks(field, halo, torus)
    boxes = _boxes(field.shape, halo)
    return (
        (_with_halo(field, box, halo, torus), tuple(side.start for side in box))
        for box in (progress.track(boxes, label) if label and len(boxes) > 1 else boxes)
    )


def map_blocks(
    func: Callable[[Block], np.ndarray], field: Field, halo: Shape, torus: bool
) -> Field:
    """Compute a value for each cell from blocks with a halo. A Dask field gives a Dask array."""
    if not is_lazy(field):
        out = np.empty(field.shape)
        for box, block in zip(_boxes(field.shape, halo), blocks(field, halo, torus), strict=True):
            out[box] = func(block)
        return out

    haloed, chunks = _overlap(field, halo, torus)
    starts = _starts(chunks)

    def apply(values: np.ndarray, block_id: Shape = ()) -> np.ndarray:
        return func((values, tuple(s[i] for s, i in zip(starts, block_id, strict=True))))

    return haloed.map_blocks(apply, chunks=chunks, meta=np.empty((0,) * field.ndim))


def inner(values: np.ndarray, halo: Shape) -> np.ndarray:
    """Take the halo off a block."""
    sides = values.shape[-len(halo) :]
    box = [slice(r, n - r) for r, n in zip(halo, sides, strict=True)]
    return values[(*[slice(None)] * (values.ndim - len(halo)), *box)]


def at_most(sides: Shape, cells: float) -> Shape:
    """Shorten the longest sides, by powers of two down to 16, until there are few enough cells."""
    side = max(sides)
    while side > 16 and math.prod(min(n, side) for n in sides) > cells:
        side = 1 << (side - 1).bit_length() - 1
    return tuple(min(n, side) for n in sides)


def flat_steps(offsets: np.ndarray, shape: Shape) -> np.ndarray:
    """Turn offsets into steps through the flattened array."""
    axes = offsets.shape[1]
    return offsets @ np.array([math.prod(shape[i:][1:]) for i in range(-axes, 0)])


def _boxes(shape: Shape, halo: Shape) -> list[tuple[slice, ...]]:
    """Halve the replicates, and then the longest side, until blocks are of a size to be cached."""
    sides = list(shape)
    while math.prod(sides) > max(_BLOCK_CELLS, math.prod(8 * r for r in halo)):
        axis = 0 if sides[0] > 1 else int(np.argmax(sides))
        sides[axis] = -(-sides[axis] // 2)
    cuts = [
        [slice(i, min(i + side, n)) for i in range(0, n, side)]
        for side, n in zip(sides, shape, strict=True)
    ]
    return list(itertools.product(*cuts))


def _with_halo(field: Field, box: tuple[slice, ...], halo: Shape, torus: bool) -> np.ndarray:
    if not any(halo):
        return field[box]
    low = [side.start - r for side, r in zip(box[1:], halo, strict=True)]
    high = [side.stop + r for side, r in zip(box[1:], halo, strict=True)]
    return region(field[box[0]], low, high, torus)


def _starts(chunks: Sequence[Shape]) -> list[list[int]]:
    return [list(itertools.accumulate(sizes[:-1], initial=0)) for sizes in chunks]


def _overlap(field: Field, halo: Shape, torus: bool) -> tuple[Field, tuple[Shape, ...]]:
    """Give each Dask block its halo, and tell the sizes of the blocks without it."""
    from dask.array.overlap import overlap

    if not any(halo):
        return field, field.chunks
    depth = dict(enumerate((0, *halo)))
    edge = "periodic" if torus else np.nan
    haloed = overlap(field, depth, {axis: edge if r else "none" for axis, r in depth.items()})
    chunks = tuple(tuple(n - 2 * depth[a] for n in sizes) for a, sizes in enumerate(haloed.chunks))
    return haloed, chunks


def _lazy_blocks(field: Field, halo: Shape, torus: bool) -> Iterator[Any]:
    import dask

    haloed, chunks = _overlap(field, halo, torus)
    origins = itertools.product(*_starts(chunks))
    for part, origin in zip(haloed.to_delayed().ravel(), origins, strict=True):
        yield dask.delayed(_pair)(part, origin)


def _pair(values: np.ndarray, origin: Shape) -> Block:
    return values, origin


@dataclass(frozen=True)
class Survey:
    """The number of observed cells, and their sum and range."""

    count: int
    total: float
    low: float
    high: float


def survey(field: Field) -> Survey:
    """Make the first pass over a field."""
    return accumulate(_survey_block, blocks(field, (0,) * (field.ndim - 1), False), _join_surveys)


def _survey_block(block: Block) -> Survey:
    values = block[0]
    with np.errstate(over="ignore", invalid="ignore"):
        total = values.sum()
        if np.isnan(total):
            values = values[~np.isnan(values)]
            total = values.sum()
    low = values.min(initial=np.inf)
    high = values.max(initial=-np.inf)
    return Survey(values.size, float(total), float(low), float(high))


def _join_surveys(a: Survey, b: Survey) -> Survey:
    return Survey(a.count + b.count, a.total + b.total, min(a.low, b.low), max(a.high, b.high))


def observed_share(field: Field, tiles: Shape) -> np.ndarray:
    """Cut each axis into near-equal parts, and give the share of each tile that is observed."""
    grid = (field.shape[0], *tiles)
    shape = field.shape

    def count(block: Block) -> np.ndarray:
        values, origin = block
        seen = ~np.isnan(values)
        where = []
        for axis, (start, t, n) in enumerate(zip(origin, grid, shape, strict=True)):
            tile = (start + np.arange(values.shape[axis])) * t // n
            which, first = np.unique(tile, return_index=True)
            seen = np.add.reduceat(seen, first, axis=axis, dtype=np.int64)
            where.append(which)
        counts = np.zeros(grid, np.int64)
        counts[np.ix_(*where)] = seen
        return counts

    sizes = [np.bincount(np.arange(n) * t // n) for t, n in zip(grid, shape, strict=True)]
    return accumulate(count, blocks(field, (0,) * len(tiles), False)) / math.prod(np.ix_(*sizes))


def groups(keys: np.ndarray) -> list[np.ndarray]:
    """List the positions of each distinct row."""
    if not len(keys):
        return []
    order = np.lexsort(keys.T)
    return np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1)


def gather(field: Field, cells: np.ndarray) -> np.ndarray:
    """Read the cells at some flat positions. On Dask, only those values travel back."""
    if not is_lazy(field):
        return field[np.unravel_index(cells, field.shape)]
    distinct, which = np.unique(cells, return_inverse=True)
    places = np.array(np.unravel_index(distinct, field.shape))
    block = np.empty_like(places)
    for axis, starts in enumerate(_starts(field.chunks)):
        block[axis] = np.searchsorted(starts, places[axis], side="right") - 1
        places[axis] -= np.take(starts, block[axis])
    parts = field.to_delayed()
    members = groups(block.T)
    picked = [parts[tuple(block[:, rows[0]])][tuple(places[:, rows])] for rows in members]
    values = np.empty(len(distinct))
    for rows, found in zip(members, in_memory(picked), strict=True):
        values[rows] = found
    return values[which]


def in_memory(parts: Sequence[Any]) -> Sequence[np.ndarray]:
    """Compute small parts of a field, in one pass if it is lazy."""
    if not any(map(is_lazy, parts)):
        return parts

    import dask

    return dask.compute(*parts)


def in_blocks(field: Field, sides: np.ndarray) -> Field:
    """Rechunk a Dask field. The last block takes the remainder, so none is thinner than a halo."""
    shape = np.array(field.shape[1:])
    counts = np.maximum(shape // sides - 1, 0)
    chunks = [(*[s] * k, n - s * k) for s, k, n in np.c_[sides, counts, shape].tolist()]
    return field.rechunk(("auto", *chunks))
