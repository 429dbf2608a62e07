"""Ranking by partial tests and cutting by BIC, for many estimates of one full model at once.

With the kept columns partialled out, the triangular factor of the candidates and the responses is

    ⎡A  C⎤
    ⎣0  E⎦,

and the rule sees the responses only through the effects Z = C E⁻¹. Under the model, their entries
are independent with variance 1 / df. The coefficients are B = A⁻¹ Z E, so the rows of A⁻¹ for some
columns span the directions of Z that those columns add to all the others.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from spatialreg.blocks import row_slices
from spatialreg.selection import wilks
from spatialreg.selection.candidates import Candidates
from spatialreg.selection.full import FullModel
from spatialreg.selection.loss import rearranged
from spatialreg.selection.options import Options

# A Cholesky factor magnifies rounding in the criterion by the rows, the variance inflation factors
# and the strength of the effects. Up to this product it is right to 1e-4.
_MOST_INFLATION = 1e12
_BLOCK_VALUES = 1 << 17
_HUGE = 1e200


class Rule:
    """The choice as a function of the effects, which come as cases × columns × responses.

    Attributes
    ----------
    columns : ndarray
        The candidates' columns of the design, one term after another.
    terms : ndarray
        The candidate of each of those columns.
    effects : ndarray
        The observed effects, columns × responses.
    """

    def __init__(self, full: FullModel, candidates: Candidates, options: Options) -> None:
        self._candidates = candidates
        self._options = options
        self._rows = full.rows
        self._df = full.rows - candidates.width
        self._widths = candidates.widths
        self._starts = np.cumsum(self._widths) - self._widths
        self.columns = np.concatenate(candidates.columns)
        self.terms = np.repeat(np.arange(len(candidates)), self._widths)

        kept = len(candidates.kept)
        size = len(self.columns)
        factor = rearranged(full.factor, np.append(candidates.kept, self.columns))[kept:, kept:]
        self._head = factor[:size, :size]
        self._residual = factor[size:, size:]
        self._q = len(self._residual)
        self._penalty = self._q * np.log(full.rows)
        self._metric = solve_triangular(self._residual, np.eye(self._q))
        self.effects = factor[:size, size:] @ self._metric

        root = solve_triangular(self._head, np.eye(size))
        lengths = np.hypot.reduce(root, axis=1)
        self._root = root / lengths[:, None]
        inflation = ((self._head * lengths) ** 2).sum() * (1 + (self.effects**2).sum())
        self._well_conditioned = inflation * full.rows < _MOST_INFLATION
        self._sandwiches = [
            (self._design_effects(sandwich.matrix), self._by_term(sandwich.df))
            for sandwich in full.sandwiches
        ]

    def as_effects(self, coefficients: np.ndarray) -> np.ndarray:
        """Turn changes in all the coefficients, … × columns × responses, into those of Z."""
        return self._head @ coefficients[..., self.columns, :] @ self._metric

    def tests(self, effects: np.ndarray) -> wilks.Tests:
        """Test each candidate given all the other terms, but for the interactions that contain it.

        Given those too, the test of a main effect would depend on the origin of other variables.
        """
        scores = self._added.T @ effects
        tests = wilks.rao(self._own_loss(scores), self._widths, self._q, self._df)
        for robust in self._robust_tests(self._added, scores):
            tests = tests.weaker(robust)
        return tests

    def criterion(self, effects: np.ndarray, order: np.ndarray) -> np.ndarray:
        """n log|Σ̂_K| + q |K| log n for the first m candidates of each ranking, none to all.

        Each term gains what it adds to the terms before it, or less if a sandwich says so.
        """
        columns = self._strongest_first(order)[:, ::-1]
        directions = np.linalg.qr(self._root[columns].transpose(0, 2, 1))[0]
        scores = directions.transpose(0, 2, 1) @ effects
        gains = self._gains(scores, order)
        back = np.argsort(columns, axis=1)
        directions = np.take_along_axis(directions, back[:, None, :], axis=2)
        scores = np.take_along_axis(scores, back[:, :, None], axis=1)
        for robust in self._robust_tests(directions, scores):
            deviance = wilks.chi_squared(robust.log_p, self._q * self._widths)
            gains = np.minimum(gains, np.take_along_axis(deviance, order, axis=1))
        return self._penalised(gains, order)

    def selects(self, effects: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Tell for each case whether its term in `terms` is selected."""
        selected = np.empty(len(effects), dtype=bool)
        values = (len(self.columns) * self._q) ** 2
        if not self._sandwiches and self._well_conditioned:
            values = len(self.columns) * self._q**2 + self._usual_depth**2
        for cases in row_slices(len(effects), values, _BLOCK_VALUES):
            order = self._candidates.rank(self._evidence(effects[cases]))
            place = np.argmax(order == terms[cases, None], axis=1)
            selected[cases] = place < self._size(effects[cases], order)
        return selected

    def _evidence(self, effects: np.ndarray) -> np.ndarray:
        """Anything that ranks as the tests do. Terms of one width need no p-values."""
        if self._sandwiches or np.ptp(self._widths):
            return -self.tests(effects).log_p
        return self._own_loss(self._added.T @ effects)

    def _size(self, effects: np.ndarray, order: np.ndarray) -> np.ndarray | int:
        """The number of terms that each ranking keeps."""
        if self._options.m is not None:
            return self._options.m
        if self._sandwiches or not self._well_conditioned:
            return self._options.cut(self.criterion(effects, order))
        return self._quick_size(effects, order, self._usual_depth)

    def _quick_size(self, effects: np.ndarray, order: np.ndarray, depth: int) -> np.ndarray:
        """Cut from the first `depth` columns of each ranking, and look deeper only if need be.

        A cut cannot win if its penalty alone exceeds the least criterion so far. The scores of the
        leading columns are the border of a Cholesky factor.
        """
        size = len(self.columns)
        depth = min(depth, size)
        columns = self._strongest_first(order)[:, :depth]
        places = np.pad(columns, ((0, 0), (0, self._q)))
        bordered = self._gram.take(places[:, :, None] * size + places[:, None, :])
        cross = np.take_along_axis(self._unit_columns.T @ effects, columns[:, :, None], axis=1)
        bordered[:, depth:, :depth] = cross.transpose(0, 2, 1)
        bordered[:, depth:, depth:] = _HUGE * np.eye(self._q)
        scores = np.linalg.cholesky(bordered)[:, depth:, :depth].transpose(0, 2, 1)
        explained = np.cumsum(wilks.products(np.pad(scores, ((0, 0), (1, 0), (0, 0)))), axis=-1)
        total = (effects.transpose(0, 2, 1) @ effects).transpose(1, 2, 0)[..., None]
        excess = self._rows * wilks.wilks_loss(total - explained)
        excess += self._penalty * np.arange(depth + 1)
        ends = np.pad(np.cumsum(self._widths[order], axis=1), ((0, 0), (1, 0)))
        excess = np.where(ends <= depth, np.take_along_axis(excess, ends.clip(0, depth), 1), np.inf)
        sizes = self._options.cut(excess)
        open_ended = excess[np.arange(len(sizes)), sizes] > self._penalty * (depth + 1)
        if depth < size and open_ended.any():
            deeper = depth + depth // 2 + 1
            sizes[open_ended] = self._quick_size(effects[open_ended], order[open_ended], deeper)
        return sizes

    @cached_property
    def _usual_depth(self) -> int:
        """The columns that settle the cut of the observed effects, and one to spare."""
        effects = self.effects[None]
        criterion = self.criterion(effects, self._candidates.rank(self._evidence(effects)))[0]
        return len(self.columns) + 1 - int((criterion[-1] - criterion.min()) / self._penalty)

    @cached_property
    def _unit_columns(self) -> np.ndarray:
        return self._head / np.hypot.reduce(self._head, axis=0)

    @cached_property
    def _gram(self) -> np.ndarray:
        return self._unit_columns.T @ self._unit_columns

    @cached_property
    def _added(self) -> np.ndarray:
        """Orthonormal directions of Z for each candidate's test, in the place of its columns."""
        place = np.zeros(self._candidates.width, dtype=int)
        place[self.columns] = np.arange(len(self.columns))
        added = self._root.T.copy()
        for own, higher in zip(self._candidates.columns, self._candidates.higher, strict=True):
            # A kept interaction is partialled out already, and its main effects stay in any case.
            rows = place[np.append(higher[np.isin(higher, self.columns)], own)]
            if len(rows) > 1:
                added[:, place[own]] = np.linalg.qr(self._root[rows].T)[0][:, -len(own) :]
        return added

    def _own_loss(self, scores: np.ndarray) -> np.ndarray:
        products = wilks.products(scores)
        if len(self._starts) < len(self.columns):
            products = np.add.reduceat(products, self._starts, axis=-1)
        return wilks.wilks_loss(products)

    def _strongest_first(self, order: np.ndarray) -> np.ndarray:
        """Turn rankings of the terms into rankings of their columns."""
        if len(self._starts) == len(self.columns):
            return order
        return np.argsort(np.argsort(order, axis=1)[:, self.terms], axis=1, kind="stable")

    def _gains(self, scores: np.ndarray, order: np.ndarray) -> np.ndarray:
        """The fall in n log|Σ̂| as each term of a ranking enters. The scores run weakest first."""
        loss = wilks.wilks_loss(np.cumsum(wilks.products(scores), axis=-1))
        ends = np.cumsum(self._widths[order[:, ::-1]], axis=1) - 1
        steps = np.diff(np.take_along_axis(loss, ends, axis=1), axis=1, prepend=0)
        return self._rows * steps[:, ::-1]

    def _penalised(self, gains: np.ndarray, order: np.ndarray) -> np.ndarray:
        n = self._rows
        penalty = self._penalty
        log_determinant = 2 * np.log(np.abs(self._residual.diagonal()) / np.sqrt(n)).sum()
        criterion = np.zeros((len(order), order.shape[1] + 1))
        criterion[:, :-1] = np.cumsum((gains - penalty * self._widths[order])[:, ::-1], 1)[:, ::-1]
        return criterion + (n * log_determinant + penalty * len(self.columns))

    def _design_effects(self, covariance: np.ndarray) -> np.ndarray:
        """A sandwich as the covariance of Z times df, responses × responses × columns × columns."""
        p = self._candidates.width
        blocks = covariance.reshape(self._q, p, self._q, p).transpose(0, 2, 1, 3)
        blocks = self._head @ blocks[:, :, self.columns][..., self.columns] @ self._head.T
        metric = self._metric
        return self._df * np.einsum("ra,rsij,sb->abij", metric, blocks, metric, optimize=True)

    def _by_term(self, df: np.ndarray) -> np.ndarray:
        """Average the degrees of freedom over each term's coefficients."""
        each = np.minimum(df[self.columns], self._df).mean(axis=1)
        return np.add.reduceat(each, self._starts) / self._widths

    def _robust_tests(self, directions: np.ndarray, scores: np.ndarray) -> Iterator[wilks.Tests]:
        """Test each candidate's scores, which lie along these directions, by each sandwich."""
        directions = directions[..., None, None, :, :]
        for design_effects, df in self._sandwiches:
            rotated = np.swapaxes(directions, -1, -2) @ design_effects @ directions
            within = (rotated**2).sum(axis=(-4, -3)) * (self.terms[:, None] == self.terms)
            by_column = [
                self._df * (scores**2).sum(axis=-1),
                np.einsum("...rrii->...i", rotated),
                within.sum(axis=-1),
            ]
            wald, trace, squares = (np.add.reduceat(v, self._starts, axis=-1) for v in by_column)
            yield wilks.rao_scott(wald, trace, squares, df)
