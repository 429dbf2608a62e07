"""The scores of all the rows, condensed into a few rows that give the same sandwich."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from spatialreg.dependence.autoregression import Autoregression
from spatialreg.dependence.base import RowScores
from spatialreg.dependence.error import AutoregressiveErrors
from spatialreg.dependence.lag import Lag
from spatialreg.likelihood import least_squares
from spatialreg.regression import sandwich
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.influence import RowInfluence
from spatialreg.spatial.space import Space

_RowMeans = tuple[np.ndarray, float]


class _PartOfSystem(Autoregression):
    """An autoregression on some periods, which is told the means over all of them."""

    def __init__(self, space: Space, means: _RowMeans) -> None:
        super().__init__(space)
        self._means = means

    def row_means(self, r: np.ndarray) -> _RowMeans:
        return self._means


def _autoregressions(fitted: Fitted) -> list[tuple[Any, np.ndarray]]:
    """The parts of the dependence that hold a `system`, each with its R."""
    dependence = fitted.dependence
    theta = fitted.fit.theta
    found: list[tuple[Any, np.ndarray]] = []
    if isinstance(dependence.filter, Lag):
        found.append((dependence.filter, theta["rho"]))
    if isinstance(dependence.errors, AutoregressiveErrors):
        found.append((dependence.errors, np.array([[theta["lambda"]]])))
    return found


def _stand_ins(periods: int) -> tuple[np.ndarray, np.ndarray]:
    """A few periods, and the weights that spread each period over them, few × all.

    Spreading keeps a site's sum, and its product with each of the sandwich's cosines.
    """
    functions = np.vstack([np.ones(periods), sandwich.slow_cosines(periods)])
    few = np.linspace(0, periods - 1, len(functions)).round().astype(int)
    return few, np.linalg.solve(functions[:, few], functions)


def _scores(means: list[_RowMeans], columns: np.ndarray, fitted: Fitted) -> np.ndarray:
    """For each row of a block: a one, what it adds to some coefficients, and its other scores."""
    setting = fitted.setting
    for (part, _), own in zip(_autoregressions(fitted), means, strict=True):
        part.system = _PartOfSystem(setting.space, own)
    rows = RowInfluence(setting, fitted.posterior, setting.design.y, fitted.fit.sigma)
    contrasts = np.zeros((len(columns), len(fitted.posterior.coefficients)))
    contrasts[np.arange(len(columns)), columns] = 1
    direct = rows.direct(contrasts)
    ones = np.ones((len(direct), 1))
    return np.hstack([ones, direct, rows.of_dependence.own, rows.of_dependence.shared])


def _factored(scores: Callable[[Fitted], np.ndarray], fitted: Fitted) -> np.ndarray:
    return least_squares.triangular(scores(fitted))


def _spread(
    scores: Callable[[Fitted], np.ndarray], sites: int, periods: int, fitted: Fitted
) -> np.ndarray:
    assert fitted.setting.robust is not None
    site, period = fitted.setting.robust.groups
    values = scores(fitted)
    entries = (site, np.arange(len(site)))
    shape = (sites, len(site))
    adders = (sparse.csr_array((w[period], entries), shape) for w in _stand_ins(periods)[1])
    return np.vstack([adder @ values for adder in adders])


def _group_ranges(fitted: Fitted) -> np.ndarray:
    """For each grouping and coefficient: the last group of its rows, and minus the first."""
    assert fitted.setting.robust is not None
    posterior = fitted.posterior
    ranges = np.full((2, 2, len(posterior.coefficients)), -np.inf)
    for block, place in zip(posterior.problem.blocks, posterior.slices, strict=True):
        if sparse.issparse(block.columns):
            entries = sparse.coo_array(block.columns)
            for (last, first), groups in zip(ranges, fitted.setting.robust.groups, strict=True):
                np.maximum.at(last[place], entries.col, groups[entries.row])
                np.maximum.at(first[place], entries.col, -groups[entries.row])
    return ranges


class CondensedRows:
    """A `RowSource` for a fit whose rows lie elsewhere.

    For HC1 the rows are those of a triangular factor. In a panel each site has one row in each of
    a few periods.
    """

    def __init__(self, fitted: Fitted) -> None:
        assert fitted.setting.robust is not None
        self._fitted = fitted
        self._counts = [len(labels) for labels in fitted.setting.robust.groups]
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self.groups: tuple[np.ndarray, ...] = ()
        if self._counts:
            sites, periods = self._counts
            few = _stand_ins(periods)[0]
            self.groups = (np.tile(np.arange(sites), len(few)), np.repeat(few, sites))

    @cached_property
    def _ranges(self) -> np.ndarray:
        return self._fitted.gather(_group_ranges, np.maximum)

    def levels_within(self, block: int) -> list[np.ndarray]:
        if not self.groups:
            return []
        ranges = self._ranges[:, :, self._fitted.posterior.slices[block]].astype(int)
        return [np.where((last == -first).all(), last, -1) for last, first in ranges]

    def _rows(self, columns: np.ndarray) -> np.ndarray:
        means = [part.system.row_means(r) for part, r in _autoregressions(self._fitted)]
        scores = partial(_scores, means, columns)
        if self.groups:
            sites, periods = self._counts
            return self._fitted.gather(partial(_spread, scores, sites, periods))
        return self._fitted.gather(partial(_factored, scores), least_squares.merge)

    def scores(self, contrasts: np.ndarray) -> tuple[np.ndarray, RowScores]:
        """One pass serves all the contrasts of the same coefficients, such as those of a smooth."""
        needed = np.flatnonzero(contrasts.any(axis=0))
        if self._last is None or not np.isin(needed, self._last[0]).all():
            self._last = needed, self._rows(needed)
        columns, rows = self._last
        q = len(self._fitted.responses)
        ones, direct, others = np.split(rows, [1, 1 + q * len(columns)], axis=1)
        direct = direct @ np.kron(np.eye(q), contrasts[:, columns].T)
        sums = others.sum(axis=0) if self.groups else ones[:, 0] @ others
        return direct, RowScores(*np.hsplit(others - ones * sums / self._fitted.nobs, 2))
