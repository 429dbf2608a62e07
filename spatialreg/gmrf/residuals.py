"""The least-squares residuals of a field, from which its law is learnt and its trend improved."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialreg import progress
from spatialreg.dependence.columns import Gram
from spatialreg.gmrf import fields, orientation, whitening
from spatialreg.gmrf.fields import Field
from spatialreg.gmrf.mixture import Mixture
from spatialreg.gmrf.sources import Source
from spatialreg.gmrf.whitening import Exact, Stationary, Vecchia
from spatialreg.likelihood.elimination import Elimination, Layout
from spatialreg.likelihood.mixed import Mixed, fit_mixed

# A lattice of more cells is never held whole, and if its trend is a constant, that is its mean.
HELD_CELLS = 1 << 16
# The terms of the partial likelihood. Those that share a pattern are cheap, so more are taken.
_SAMPLE = 2_500
_SHARED_SAMPLE = 10_000
_CELLS_A_COLUMN = 10
# The trend takes one factorisation, where the search for the law takes hundreds.
EXACT_TREND_CELLS = 3_000


def keeps_its_mean(source: Source) -> bool:
    """Tell whether the least-squares trend stands, whatever the law."""
    constant = source.terms == ("Intercept",) and math.prod(source.shape) > HELD_CELLS
    return not source.groups and (constant or not source.terms)


class Residuals:
    """A `field` less its `mean`, where the trend of coefficients `beta` has been taken out."""

    def __init__(self, source: Source, beta: np.ndarray, field: Field, mean: float) -> None:
        self.source = source
        self.beta = beta
        self._field = field
        self._mean = mean
        if math.prod(source.shape) <= HELD_CELLS:
            self._field = np.asarray(field)
            self.orientation = orientation.by_data(self._field - mean)
        else:
            self.orientation = orientation.by_length(source.shape[1:])

    def _seen(self, cells: np.ndarray) -> np.ndarray:
        if self.source.observed == math.prod(self.source.shape):
            return np.ones(len(cells), bool)
        return ~np.isnan(fields.gather(self._field, cells))

    @cached_property
    def _cells(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(np.asarray(self._field)))

    @cached_property
    def _whitener(self) -> tuple[Exact | Vecchia, np.ndarray | None]:
        """The likelihood's way to decorrelate, and its targets if they are a sample."""
        shape = self.source.shape
        share = self.source.observed / math.prod(shape)
        count = _SAMPLE + _SHARED_SAMPLE * share**whitening.NEIGHBOURS
        count = max(count, _CELLS_A_COLUMN * self.source.width)
        if self.source.observed > count:
            targets = whitening.sample(shape, self.orientation, count / share)
            targets = targets[self._seen(targets)]
            return Vecchia(targets, shape, self.orientation, self._seen, share), targets
        if whitening.is_small(self._cells, shape, whitening.EXACT_CELLS):
            return Exact(self._cells, shape), None
        return Vecchia(self._cells, shape, self.orientation, self._seen, share), None

    @property
    def likelihood_cells(self) -> int:
        """The number of cells whose conditional laws make up the likelihood."""
        targets = self._whitener[1]
        return self.source.observed if targets is None else len(targets)

    def _columns(self, cells: np.ndarray) -> np.ndarray:
        """Give the trend's basis, the groups' indicators and the residual, at some cells."""
        values = fields.gather(self._field, cells) - self._mean
        return np.column_stack([self.source.columns(cells), values])

    @cached_property
    def _sample(self) -> tuple[np.ndarray, Layout, float]:
        """The likelihood's columns in the engine's order, their layout, and the last's unit."""
        whitener, targets = self._whitener
        fixed = len(self.source.terms)
        basis, rest, values = np.split(self._columns(whitener.cells), [fixed, -1], axis=1)
        if targets is not None and fixed:
            # A sample may miss some levels of a factor.
            own = self.source.columns(targets)[:, :fixed]
            sizes, vectors = linalg.eigh(own.T @ own)
            if not (kept := sizes > 1e-9 * sizes[-1]).all():
                basis = basis @ vectors[:, kept]
        unit = float(np.sqrt(np.mean(values**2))) or 1.0
        layout = Layout(self.source.group_sizes, basis.shape[1])
        return np.hstack([rest, basis, values / unit]), layout, unit

    def _solve(self, white: np.ndarray, variances: np.ndarray) -> Mixed:
        ends = len(self.source.terms) + np.cumsum([0, *self.source.group_sizes])
        fixed, *blocks, values = np.split(white, ends, axis=1)
        return fit_mixed(fixed, blocks, values, ridges=1 / variances)

    def likelihood(self, law: Stationary, variances: np.ndarray) -> tuple[float, float]:
        """Give the restricted log-likelihood, up to a constant, and the best multiple of the law.

        `variances` are those of the random terms, in the units of the law. A law that rounding
        makes singular has the log-likelihood −∞.
        """
        columns, layout, unit = self._sample
        try:
            white, log_determinant = self._whitener[0].whiten(law, columns)
            swept = Elimination(Gram(rows=white), layout, 1 / variances)
        except np.linalg.LinAlgError:
            return -math.inf, math.nan
        count = len(white) - layout.fixed
        scale = swept.moments.item() / count
        if scale <= 0:
            return -math.inf, math.nan
        deviance = count * math.log(scale) + log_determinant + swept.log_prior + swept.log_fixed
        return -deviance / 2, scale * unit**2

    @cached_property
    def _exact(self) -> Exact | None:
        """The exact factors, where the trend can afford them and the likelihood cannot."""
        source = self.source
        if source.width < 2 or isinstance(self._whitener[0], Exact):
            return None
        small = whitening.is_small(self._cells, source.shape, EXACT_TREND_CELLS)
        return Exact(self._cells, source.shape) if small else None

    def exact_scale(self, law: Mixture, variances: np.ndarray) -> float:
        """Give the multiple of a law that the exact likelihood favours, where that is affordable.

        With many varieties, Vecchia's likelihood can make the law a tenth too small.
        """
        if self._exact is None:
            return 1.0
        white = self._exact.whiten(law, self._columns(self._cells))[0]
        return self._solve(white, variances).sigma.item()

    def _parts(self) -> Iterator[Vecchia]:
        whitener, targets = self._whitener
        if targets is None and isinstance(whitener, Vecchia):
            yield whitener
            return
        parts = whitening.in_parts(self._cells, self.source.shape, self.orientation, self._seen)
        yield from (part for _, part in progress.track(parts, "The trend"))

    def trend(self, law: Mixture, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the fixed and then the random effects by GLS, with their errors' covariance."""
        source = self.source
        if keeps_its_mean(source):
            return self.beta, source.trend_covariance(law)[0]
        whitener = self._exact or self._whitener[0]
        columns = self._columns(self._cells)
        if isinstance(whitener, Exact):
            fit = self._solve(whitener.whiten(law, columns)[0], variances)
            covariance = fit.root @ fit.root.T
        else:
            fit, covariance = self._approximate_trend(columns, law, variances)
        beta = source.from_basis(fit.coefficients[:, 0])
        beta[: len(self.beta)] += self.beta
        return beta, source.from_basis(source.from_basis(covariance).T)

    def _approximate_trend(
        self, columns: np.ndarray, law: Mixture, variances: np.ndarray
    ) -> tuple[Mixed, np.ndarray]:
        """Vecchia's precision Q gives good estimates, but its (X'QX)⁻¹ is too small.

        The estimates are linear in the field, so their true covariance is a sandwich round X'QΣQX.
        """
        source = self.source
        white = []
        weights = np.zeros((source.width, math.prod(source.shape)))
        for part in self._parts():
            matrix = part.matrix(law)[0]
            white.append(matrix @ columns[np.searchsorted(self._cells, part.cells)])
            weights[:, part.cells] += (matrix.T @ white[-1][:, :-1]).T
        fit = self._solve(np.concatenate(white), variances)
        ridges = np.repeat(1 / variances, source.group_sizes)
        middle = law.covariance_of_sums(weights.reshape(-1, *source.shape))
        middle += np.diag(np.append(np.zeros(len(source.terms)), ridges))
        inverse = fit.root @ fit.root.T
        return fit, inverse @ middle @ inverse
