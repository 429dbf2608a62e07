"""What the penalised terms found: their sizes and tests, their effects, and adjusted means."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
import pandas as pd

from spatialreg.blocks import row_slices
from spatialreg.dependence.columns import Columns, as_dense
from spatialreg.errors import NotAvailableError, SpatialRegError, suggest
from spatialreg.formula import Special, parse, variables
from spatialreg.likelihood.posterior import Regressors
from spatialreg.regression.estimation import Part, ridges_of
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.significance import term_test
from spatialreg.regression.targets import term_regressors
from spatialreg.results import means
from spatialreg.results.inference import critical_value, least_df
from spatialreg.results.means import Grid
from spatialreg.terms import NewColumns

_CONTRASTS_AT_ONCE = 24
# A block with fewer degrees of freedom than this has a variance at its bound, which stands for 0.
_VANISHED = 1e-6
# A term with more degrees of freedom than this has a variance well above its standard error.
_FAINT = 50


class Effects:
    """The tables of a fit's penalised terms."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._estimates: dict[str, pd.DataFrame] = {}

    @cached_property
    def tests(self) -> dict[str, tuple[float, float]]:
        """Each term's statistic and p-value."""
        return {part.term.label: term_test(self._fitted, part) for part in self._fitted.parts}

    def edf(self, part: Part) -> float:
        """A term's effective degrees of freedom, with its free columns."""
        edf = self._fitted.posterior.edf[part.numbers]
        return float(edf[edf > _VANISHED].sum() + part.term.free.shape[1])

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows of ``penalized``, by term and response."""
        fitted = self._fitted
        rows = {}
        for part in fitted.parts:
            label = part.term.label
            edf = fitted.posterior.edf[part.numbers]
            present = edf > _VANISHED
            priors = present * self._sizes[0][part.numbers]
            shares = present[:, None] * self._sizes[1][part.numbers]
            free = np.isin(fitted.setting.columns, part.term.free_names)
            share = shares.sum(axis=0) + self._sizes[2][free].sum(axis=0)
            rows[label] = self._row(self.edf(part), priors.sum(), share, self.tests[label])
            for j, block in enumerate(part.blocks if len(part.blocks) > 1 else ()):
                row = self._row(edf[j] * present[j], priors[j], shares[j], (np.nan, np.nan))
                rows[f"{label}: {block.name}"] = row
        index = pd.MultiIndex.from_product(
            [list(rows), fitted.responses], names=["term", "response"]
        )
        columns = ["edf", "sd", "share", "statistic", "pvalue"]
        return pd.DataFrame(np.reshape(list(rows.values()), (-1, 5)), index, columns)

    @cached_property
    def _sizes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The variance that each block gives a row, over the errors'; and the shares of the trend.

        A share, of a block or of a fixed column, is its covariance with the whole trend over the
        variance of that, so shares add up.
        """
        fitted = self._fitted
        posterior = fitted.posterior
        sums = fitted.gather(partial(_trend_sums, posterior.trend.mean(axis=0)))
        squares, totals, products, trend, trend_squares = sums
        mean = trend / fitted.nobs
        spread = np.maximum(trend_squares - trend * mean, 1e-300)
        shares = (products - totals * mean) * posterior.coefficients / spread
        of_blocks = np.array([shares[block].sum(axis=0) for block in posterior.slices])
        priors = squares / fitted.nobs / posterior.ridges
        return priors, of_blocks.reshape(len(priors), len(mean)), shares[posterior.fixed]

    def _row(
        self, edf: float, prior: float, share: np.ndarray, test: tuple[float, float]
    ) -> np.ndarray:
        deviation = np.sqrt(prior * np.diag(self._fitted.fit.sigma))
        return np.column_stack(np.broadcast_arrays(edf, deviation, share, *test))

    def find(self, term: str) -> Part:
        """Find a penalised term by its label, however it is spaced, or by its variable."""
        parts = {part.term.label: part for part in self._fitted.parts}
        if not parts:
            raise NotAvailableError(
                "effects() is for penalised terms such as s(x), s(traj) or (1|g), and this model "
                "has none. For ordinary terms see tidy() and impacts()."
            )
        if isinstance(term, str) and term not in parts:
            specials = self._fitted.setting.design.formula.penalized
            matches = [s.label for s in specials if _variables(s) == [term]] or _labels(term)
            term = matches[0] if len(matches) == 1 else term
        if not isinstance(term, str) or term not in parts:
            raise SpatialRegError(
                f"The model has no penalised term {term!r}. {suggest(term, parts)}"
            )
        return parts[term]

    def _regressors(self, part: Part, columns: NewColumns) -> tuple[Regressors, np.ndarray]:
        fitted = self._fitted
        x = np.zeros((len(columns.free), len(fitted.setting.design.columns)))
        only = [columns if other is part else None for other in fitted.parts]
        return term_regressors(fitted.posterior, fitted.parts, x, only)

    def of(self, part: Part, alpha: float = 0.05) -> pd.DataFrame:
        """The rows of ``effects(term)``."""
        label = part.term.label
        if label not in self._estimates:
            self._estimates[label] = self._estimate(part)
        frame = self._estimates[label]
        reach = critical_value(alpha, self._fitted.df) * frame["std_error"]
        return frame.assign(conf_low=frame["estimate"] - reach, conf_high=frame["estimate"] + reach)

    def _estimate(self, part: Part) -> pd.DataFrame:
        fitted = self._fitted
        contrasts = part.term.contrasts(part.m)
        rows, outside = self._regressors(part, contrasts.columns)
        variance = fitted.predictor("trend").estimation_variance(rows)
        if fitted.setting.robust is not None and part.term.levels is None:
            variance = np.maximum(variance, self._robust_variance(rows))
        outside = outside + self._undetectable(part, contrasts.columns)
        variance += np.outer(outside, np.diag(fitted.fit.sigma))
        estimate = rows.times(fitted.posterior.coefficients)
        frames = [
            contrasts.frame.assign(
                response=name, estimate=estimate[:, j], std_error=np.sqrt(variance[:, j])
            )
            for j, name in enumerate(fitted.responses)
        ]
        frame = pd.concat(frames, ignore_index=True)
        return frame[["response", *frame.columns.drop("response")]]

    def _undetectable(self, part: Part, contrasts: NewColumns) -> np.ndarray | float:
        """What contrasts gain in variance if a faint term's is raised to its standard error.

        Near zero, the variance of a block Z has the standard error √(2/q) / ‖ZᵀZ‖. Without this
        floor, a term that vanishes would have intervals of no width. Groups stay as in lme4.
        """
        term = part.term
        if part.choice or term.free_names or term.levels is not None or self.edf(part) > _FAINT:
            return 0.0
        fitted = self._fitted
        norms = np.array([_gram_norm(as_dense(block.columns)) for block in part.blocks])
        errors = np.sqrt(2 / len(fitted.responses)) / (fitted.nobs * norms)
        lacking = max(0.0, 1 - (1 / ridges_of([part]) / errors).sum())
        priors = [
            (as_dense(columns) ** 2).sum(axis=1) + outside
            for columns, outside in zip(contrasts.blocks, contrasts.outside, strict=True)
        ]
        return lacking * errors @ np.array(priors) / len(errors)

    def _robust_variance(self, rows: Regressors) -> np.ndarray:
        q = len(self._fitted.responses)
        variance = np.empty((len(rows), q))
        for block in row_slices(len(rows), 1, _CONTRASTS_AT_ONCE):
            contrasts = np.hstack([as_dense(part) for part in rows.take(block).parts])
            cov = self._fitted.influence.covariance(contrasts)[0]
            variance[block] = cov.diagonal()[: q * len(contrasts)].reshape(q, -1).T
        return variance

    def random(self) -> dict[str, pd.DataFrame]:
        """Each group term's levels, with their estimates and standard errors."""
        tables = {}
        for part in self._fitted.parts:
            if part.term.levels is not None:
                keys = ["response"] * (len(self._fitted.responses) > 1)
                frame = self.of(part).set_index([*keys, "level"])[["estimate", "std_error"]]
                tables[part.term.label] = frame.rename_axis([*keys, part.term.levels.name])
        return tables

    def means(self, factor: str, alpha: float) -> pd.DataFrame:
        """The rows of ``means(factor)``."""
        fitted = self._fitted
        setting = fitted.setting
        if fitted.dependence.filter.active or setting.design.lagged:
            raise NotAvailableError(
                "Under a spatial lag, a level's mean depends on the levels of the neighbours. See "
                'impacts(), or fit with spatial="error" or "matern" and without W().'
            )
        grid = means.reference_grid(setting.design, factor, setting.terms)
        columns = [
            part.term.contrasts().columns
            if part.term is grid.group
            else _averaged(part, len(grid.x))
            for part in fitted.parts
        ]
        rows = term_regressors(fitted.posterior, fitted.parts, grid.x, columns)[0]
        offset = setting.design.new_offset(grid.typical)
        estimate = rows.times(fitted.posterior.coefficients) + (0 if offset is None else offset)
        tables = [
            self._means_table(grid, rows, estimate[:, j], j, alpha)
            for j in range(estimate.shape[1])
        ]
        if len(tables) == 1:
            return tables[0]
        joined = pd.concat(tables, keys=fitted.responses, names=["response"])
        by_response = dict(zip(fitted.responses, tables, strict=True))
        joined.attrs = {k: {r: t.attrs[k] for r, t in by_response.items()} for k in tables[0].attrs}
        return joined

    def _means_table(
        self, grid: Grid, rows: Regressors, estimate: np.ndarray, j: int, alpha: float
    ) -> pd.DataFrame:
        fitted = self._fitted
        sigma = fitted.fit.sigma[j, j]
        contrasts = np.hstack([as_dense(part) for part in rows.parts])
        cov = sigma * contrasts @ fitted.posterior.solve(contrasts.T)
        if grid.group is not None:
            ridge = next(p.blocks[0].ridge for p in fitted.parts if p.term is grid.group)
            return means.tabulate(grid, estimate, cov, fitted.df, alpha, sigma / ridge)
        fixed = np.kron(np.eye(len(fitted.responses))[j], rows.parts[-1])
        df = np.array([least_df(fitted.all_coefficients, row[None]) for row in fixed])
        if fitted.setting.robust is not None:
            own = slice(j * len(contrasts), (j + 1) * len(contrasts))
            cov = self._fitted.influence.covariance(contrasts)[0][own, own]
        return means.tabulate(grid, estimate, cov, df, alpha)


def _averaged(part: Part, count: int) -> NewColumns | None:
    """A term's mean over the rows, `count` times. Random intercepts have a mean of zero."""
    if part.term.levels is not None:
        return None
    parts = [part.term.free, *(block.columns for block in part.blocks)]
    free, *blocks = (np.tile(columns.mean(axis=0), (count, 1)) for columns in parts)
    return NewColumns(free, list(blocks), [])


def _trend_sums(origin: np.ndarray, fitted: Fitted) -> tuple[np.ndarray, ...]:
    """Sum each block's squares; each regressor, and it times the trend; the trend, and its square.

    The trend is measured from `origin`, which lies near its mean.
    """
    posterior = fitted.posterior
    trend = posterior.trend - origin
    blocks = (block.columns for block in posterior.problem.blocks)
    squares = [np.linalg.norm(b if isinstance(b, np.ndarray) else b.data) ** 2 for b in blocks]
    columns = Columns(posterior.regressors.parts)
    totals = columns.inner(np.ones((len(trend), 1)))
    products = columns.inner(trend)
    return np.array(squares), totals, products, trend.sum(axis=0), (trend**2).sum(axis=0)


def _gram_norm(columns: np.ndarray) -> float:
    """‖ZᵀZ‖ for one row."""
    return float(np.linalg.norm(columns.T @ columns) / len(columns))


def _variables(special: Special) -> list[str]:
    return [*special.columns, *map(variables.label, special.expressions)]


def _labels(text: str) -> list[str]:
    try:
        return [special.label for special in parse(f"y ~ {text}").penalized]
    except SpatialRegError:
        return []
