"""What every term does with raw paths: it reads them, fills their gaps and matches channels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialreg.data.paths import Paths
from spatialreg.errors import SpatialRegError, joined, listing, plural


def unusable(paths: Paths) -> np.ndarray:
    """Mark the paths that have a channel with no value at all."""
    empty = np.diff(paths.offsets) == 0
    if np.isnan(paths.values).any():
        seen = np.logical_or.reduceat(~np.isnan(paths.values), paths.offsets[:-1][~empty])
        empty[~empty] = ~seen.all(axis=1)
    return empty


def interpolated(paths: Paths) -> np.ndarray:
    """Fill each gap linearly in time. A gap at an end of a path takes the nearest value."""
    gaps = np.isnan(paths.values)
    if not gaps.any():
        return paths.values
    values = paths.values.copy()
    steps = np.arange(len(gaps))
    for channel in np.flatnonzero(gaps.any(axis=0)):
        holes = steps[gaps[:, channel]]
        seen = steps[~gaps[:, channel]]
        row = np.searchsorted(paths.offsets, holes, "right") - 1
        place = np.searchsorted(seen, holes)
        before = seen[np.maximum(place - 1, 0)]
        after = seen[np.minimum(place, len(seen) - 1)]
        before = np.where(before < paths.offsets[row], after, before)
        after = np.where(after >= paths.offsets[row + 1], before, after)
        span = paths.times[after] - paths.times[before]
        share = (paths.times[holes] - paths.times[before]) / np.where(span > 0, span, np.inf)
        start = values[before, channel]
        values[holes, channel] = start + share * (values[after, channel] - start)
    return values


def varying_channels(paths: Paths) -> np.ndarray:
    """Give the positions of the channels that are not constant."""
    spread = np.nanmax(paths.values, axis=0) - np.nanmin(paths.values, axis=0)
    return np.flatnonzero(spread > 1e-14 * np.abs(np.nanmean(paths.values, axis=0)))


def elapsed(paths: Paths) -> np.ndarray:
    """Give the time of each step since the start of its path. No path may be empty."""
    return paths.times - np.repeat(paths.times[paths.offsets[:-1]], np.diff(paths.offsets))


def aligned(paths: Paths, like: Paths, column: str, timed: bool) -> Paths:
    """Put the channels of new paths in the order of the training paths, which `like` stands for."""
    wanted = like.channels
    by_name = paths.named and like.named
    matches = set(wanted) <= set(paths.channels) if by_name else len(paths.channels) == len(wanted)
    if not matches:
        raise SpatialRegError(
            f"The new paths in {column!r} have the channels {listing(paths.channels)}. "
            f"Give them those of the fit: {listing(wanted)}."
        )
    if timed and paths.dated != like.dated:
        kinds = ("numbers", "dates")
        raise SpatialRegError(
            f"The times of the new paths in {column!r} are {kinds[paths.dated]}. "
            f"Give them as {kinds[like.dated]}, as in the fit."
        )
    if not by_name:
        return paths
    values = paths.values[:, [paths.channels.index(name) for name in wanted]]
    return replace(paths, values=values, channels=wanted)


def description(paths: Paths) -> str:
    """Say how long the paths are, and what they hold."""
    lengths = np.diff(paths.offsets)
    most = int(lengths.max())
    steps = ("" if lengths.min() == most else f"{lengths.min():,} to ") + plural(most, "step")
    named = paths.named and len(paths.channels) <= 8
    held = joined(paths.channels) if named else plural(len(paths.channels), "channel")
    return f"{steps} of {held}"


def looks_transposed(paths: Paths, column: str) -> str:
    """Say so if paths without channel names have more channels than steps."""
    steps = int(np.diff(paths.offsets).max())
    channels = len(paths.channels)
    if paths.named or channels <= steps:
        return ""
    return (
        f"The paths of {column!r} have {plural(channels, 'channel')} and at most "
        f"{plural(steps, 'step')}, so the two may be swapped: a path is steps × channels."
    )


def path_notes(paths: Paths, column: str) -> list[str]:
    """Tell of swapped axes, gaps and constant channels."""
    notes = [swapped] if (swapped := looks_transposed(paths, column)) else []
    if gaps := int(np.isnan(paths.values).sum()):
        notes.append(
            f"The paths of {column!r} have {plural(gaps, 'gap')}, interpolated linearly "
            "in time. A gap at the end of a path takes the nearest value."
        )
    constant = np.delete(np.array(paths.channels, object), varying_channels(paths))
    if len(constant):
        notes.append(f"Constant channels of {column!r} were left out: {listing(constant)}.")
    return notes
