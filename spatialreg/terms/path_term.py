"""What the terms of a path share: new rows, the effects of windows, and their words."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from spatialreg.blocks import row_slices
from spatialreg.data.paths import Paths, as_paths
from spatialreg.data.tables import as_table
from spatialreg.errors import joined
from spatialreg.formula.plan import refuse_column
from spatialreg.report.content import Panel, number
from spatialreg.terms import plots, shapes
from spatialreg.terms.base import Block, Contrasts, NewColumns, PenalizedTerm
from spatialreg.terms.features import Features, Rows, squared_lengths
from spatialreg.terms.grid import Grid, representatives
from spatialreg.terms.paths import aligned, description, path_notes, unusable
from spatialreg.terms.training import Training

GRID_POINTS = 201
WINDOWS = 12
# An effect is a mean over at most so many rows, and over fewer if the channels are many.
_EFFECT_ROWS = 250
_FEWEST_EFFECT_ROWS = 25
_ALTERED_ROWS = 12_000
# A new row is far out if its features are this many times as long as any training row's.
_FAR = 2.0
# An effect below this share of its standard error is not worth naming.
_VANISHED = 0.1
_CHUNK_VALUES = 1 << 21
_SHOWN_PATHS = 40


class PathTerm(PenalizedTerm):
    """A term of one path column, made of the blocks that `_features` gives."""

    def __init__(self, training: Training) -> None:
        super().__init__(training)
        special = training.special
        self.column: str = special.columns[0] if special.columns else special.expressions[0].value
        self.paths = training.paths(self.column)
        self._timed = True
        self._grid_points = training.settings.setdefault("terms.grid_points", GRID_POINTS)
        self._grid: Grid | None = None

    @abstractmethod
    def _features(self, m: int | None) -> Sequence[Features]:
        """Give the blocks, each with its map from paths to columns."""

    def grid(self) -> Grid:
        """Give the grid of the training paths, which is learnt when it is first needed."""
        if self._grid is None:
            self._grid = Grid.learn(self.paths, self._grid_points)
        return self._grid

    def blocks(self, m: int | None = None) -> list[Block]:
        return [features.block for features in self._features(m)]

    def new_columns(self, table: pd.DataFrame, m: int | None = None) -> NewColumns:
        table = as_table(table)
        if self.column not in table.columns:
            refuse_column(self.column, table, "The new data have")
        paths = as_paths(table[self.column], self.column).flat()
        widths = [block.columns.shape[1] for block in self.blocks(m)]
        blocks = [np.full((len(table), width), np.nan) for width in widths]
        outside = [np.full(len(table), np.nan if width else 0.0) for width in widths]
        if any(widths) and len(paths.times):
            paths = aligned(paths, self.paths, self.column, self._timed)
            usable = np.flatnonzero(~unusable(paths))
            for chunk in row_slices(len(usable), sum(widths), _CHUNK_VALUES):
                at = usable[chunk]
                rows = Rows(paths.take(at), self.grid)
                for j, features in enumerate(self._features(m)):
                    blocks[j][at], outside[j][at] = features.columns(rows)
            self._check_reach(table.index, blocks, outside, m)
        return NewColumns(np.empty((len(table), 0)), list(blocks), outside)

    def _check_reach(
        self, index: pd.Index, blocks: list[np.ndarray], outside: list[np.ndarray], m: int | None
    ) -> None:
        far = np.zeros(len(index), dtype=bool)
        for trained, block, rest in zip(self.blocks(m), blocks, outside, strict=True):
            reach = squared_lengths(trained.columns).max()
            far |= squared_lengths(block) + rest > _FAR**2 * reach
        self._warn_far(index[far], "the paths lie far outside those that it was fitted to")

    def _sample(self, most: int) -> Paths:
        return self.paths.take(representatives(self.grid().curves(self.paths), most))

    def contrasts(self, m: int | None = None) -> Contrasts:
        """The mean change of the term when one channel rises by one SD within one window."""
        grid = self.grid()
        cells = [(c, window) for c in range(len(grid.varying)) for window in grid.windows(WINDOWS)]
        channels = np.array([c for c, _ in cells], dtype=int)
        frame = pd.DataFrame(
            {
                "channel": [self.paths.channels[c] for c in grid.varying[channels]],
                "start": grid.shown(grid.times[[window[0] for _, window in cells]]),
                "end": grid.shown(grid.times[[window[-1] for _, window in cells]]),
                "rise": grid.sd[channels],
            }
        )
        count = _ALTERED_ROWS // max(1, len(cells))
        before = Rows(self._sample(min(max(count, _FEWEST_EFFECT_ROWS), _EFFECT_ROWS)), self.grid)

        def after() -> Iterator[Rows]:
            return (Rows(grid.raised(before.paths, *cell), self.grid) for cell in cells)

        columns = NewColumns(np.empty((len(cells), 0)), [], [])
        for features in self._features(m):
            width = features.block.columns.shape[1]
            nothing = np.zeros((len(cells), width)), np.zeros(len(cells))
            change, rest = features.changes(before, after()) if width and cells else nothing
            columns.blocks.append(change)
            columns.outside.append(rest)
        return Contrasts(frame, columns)

    @property
    def in_words(self) -> str:
        return f"the paths in {self.column}"

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [("Paths", f"{self.column}: {description(self.paths)}")]

    def notes(self, m: int | None = None) -> list[str]:
        return path_notes(self.paths, self.column)

    def sentence(self, effects: pd.DataFrame) -> str:
        """Name each response's largest effect, from among the clear ones if there are any."""
        found = []
        unclear = {}
        for response, own in effects.groupby("response", sort=False):
            clear = own[shapes.clear(own)]
            among = clear if len(clear) else own
            best = among.iloc[among["estimate"].abs().argmax()]
            if len(clear):
                found.append(
                    f"For {response}, {self._place(best)} matters most: one SD more "
                    f"({number(best['rise'], 2)}) goes with {number(abs(best['estimate']), 2)} "
                    f"{'more' if best['estimate'] > 0 else 'less'} {response} (interval "
                    f"{number(best['conf_low'], 2)} to {number(best['conf_high'], 2)})."
                )
            elif abs(best["estimate"]) > _VANISHED * best["std_error"]:
                unclear[str(response)] = self._place(best)
        if unclear:
            first, *rest = (f"{response}, {place}" for response, place in unclear.items())
            others = "".join(f"; for {words}" for words in rest)
            found.append(
                f"For {first} seems to matter most{others}. But the data cannot single out a "
                f"window: every interval for {joined(list(unclear))} holds zero."
            )
        return " ".join(found) or f"No window of {self.column} shows an effect."

    def _channel_name(self, channel: str) -> str:
        """A lone channel without a name goes by the name of its column."""
        return self.column if not self.paths.named and len(self.paths.channels) == 1 else channel

    def _place(self, row: pd.Series) -> str:
        """Name a channel and a window."""
        channel = self._channel_name(row["channel"])
        grid = self.grid()
        resolution = np.diff(grid.times).min() / 10 if len(grid.times) > 1 else 0.0
        start = shapes.moment(row["start"], resolution)
        end = shapes.moment(row["end"], resolution)
        when = start if start == end else f"{start} to {end}"
        if grid.start is None:
            return f"{channel} at {when}{' days' * grid.dated} into the path"
        if grid.dated:
            return f"{channel} {'on' if start == end else 'from'} {when}"
        return f"{channel} at time{'s' * (start != end)} {when}"

    def panels(self, effects: pd.DataFrame) -> list[Panel]:
        grid = self.grid()
        names = [self._channel_name(self.paths.channels[c]) for c in grid.varying]
        effects = effects.assign(channel=effects["channel"].map(self._channel_name))
        values = grid.values(self._sample(_SHOWN_PATHS))
        times = grid.shown(grid.times)
        return [
            *plots.window_bands(effects, self.label, grid.axis),
            *plots.path_bundles(times, values, grid.mean, names, self.column, grid.axis),
        ]
