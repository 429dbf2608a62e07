"""From raw paths to standardised signatures: gaps, scales, time and the origin."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from spatialreg.data.paths import Paths
from spatialreg.data.signature import signature_flat, term_count
from spatialreg.terms.paths import elapsed, interpolated, varying_channels

_CONSTANT = 1e-8


@dataclass(frozen=True)
class Embedding:
    """The training state that turns raw paths into those whose signature is taken.

    `time` is "elapsed", "clock", or None for no time channel.
    """

    time: str | None
    basepoint: bool
    letters: tuple[str, ...]
    varying: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    origin: float
    duration: float

    @classmethod
    def learn(cls, paths: Paths, time: str | None = "elapsed", basepoint: bool = True) -> Embedding:
        centre = np.nanmean(paths.values, axis=0)
        scale = np.nanstd(paths.values, axis=0)
        varying = varying_channels(paths)
        first = paths.times[paths.offsets[:-1]]
        last = paths.times[paths.offsets[1:] - 1]
        duration = last.max() - first.min() if time == "clock" else (last - first).max()
        channels = tuple(paths.channels[i] for i in varying)
        clock = "time" if "time" not in channels else "(time)"
        letters = (clock, *channels) if time else channels
        return cls(time, basepoint, letters, varying, centre, scale, first.min(), duration or 1.0)

    def signature(self, paths: Paths, m: int) -> np.ndarray:
        """Standardise the channels, put time first and the origin before, and take order m."""
        if not self.letters:
            return np.empty((len(paths), 0))
        timed = bool(self.time)
        keep = self.varying
        points = np.empty((len(paths.times), len(self.letters)))
        points[:, timed:] = (interpolated(paths)[:, keep] - self.centre[keep]) / self.scale[keep]
        if timed:
            times = paths.times - self.origin if self.time == "clock" else elapsed(paths)
            points[:, 0] = times / self.duration
        if not self.basepoint:
            return signature_flat(points, paths.offsets, m)
        based = np.insert(points, paths.offsets[:-1], 0.0, axis=0)
        return signature_flat(based, paths.offsets + np.arange(len(paths.offsets)), m)

    def highest_order(self, most_order: int, most_terms: int) -> int:
        """Find the highest order, of at least 1, within two limits."""
        orders = range(most_order, 1, -1)
        return next((m for m in orders if term_count(len(self.letters), m) <= most_terms), 1)


@dataclass(frozen=True)
class StandardSignatures:
    """The entries of the signature that vary among the training rows, with their scales there."""

    embedding: Embedding
    kept: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def learn(
        cls, embedding: Embedding, paths: Paths, m: int
    ) -> tuple[StandardSignatures, np.ndarray]:
        """Learn the scales up to order m, and give the standardised columns of these paths too."""
        columns = embedding.signature(paths, m)
        centre = columns.mean(axis=0)
        columns -= centre
        scale = np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(columns))
        kept = np.flatnonzero(scale > _CONSTANT * np.maximum(1, np.abs(centre)))
        columns = columns.take(kept, axis=1)
        columns /= scale[kept]
        return cls(embedding, kept, centre, scale), columns

    def width(self, m: int) -> int:
        """Count the columns up to order m."""
        return int(np.searchsorted(self.kept, term_count(len(self.embedding.letters), m)))

    def columns(self, paths: Paths, m: int) -> np.ndarray:
        """Compute the standardised columns up to order m."""
        kept = self.kept[: self.width(m)]
        return (self.embedding.signature(paths, m)[:, kept] - self.centre[kept]) / self.scale[kept]

    def words(self, m: int) -> list[str]:
        """Name the columns up to order m, as in ``time,temp``."""
        letters = self.embedding.letters
        every = [",".join(word) for k in range(1, m + 1) for word in product(letters, repeat=k)]
        return [every[i] for i in self.kept[: self.width(m)]]
