"""``sig(traj)``: the standardised signature of a path, up to an order that the data may choose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.data.signature import check_size, term_count
from spatialreg.errors import SpatialRegError, plural
from spatialreg.formula import parse
from spatialreg.formula.syntax import quote
from spatialreg.terms.base import Block, PenalizedTerm
from spatialreg.terms.embedding import Embedding, StandardSignatures
from spatialreg.terms.features import LinearFeatures, Rows, compress
from spatialreg.terms.path_smooth import PathSmooth
from spatialreg.terms.path_term import PathTerm
from spatialreg.terms.paths import looks_transposed
from spatialreg.terms.registry import register
from spatialreg.terms.signature_options import read_options
from spatialreg.terms.training import Training

DEFAULT_TERMS = 1_500
DEFAULT_ORDER = 6


class SignatureTerm(PathTerm):
    """A term with the standardised columns up to its top order. Each order is one block."""

    wants_reml = False
    account = (
        "A sig term describes each path by its signature: the iterated integrals of its "
        "standardised channels, up to an order m. Their coefficients are shrunk by a ridge, as "
        "Gaussian random effects. By default the order and the ridge maximise the restricted "
        "likelihood with those coefficients integrated out, less one unit for tuning the ridge."
    )
    literature = (
        "Fermanian, A. (2022). Functional linear regression with truncated signatures. Journal of "
        "Multivariate Analysis 192, 105031.",
    )

    def __init__(self, training: Training) -> None:
        super().__init__(training)
        self._training = training
        self.options = read_options(training)
        self.criterion = self.options.criterion
        self.chosen_by_data = self.options.m is None
        self._timed = bool(self.options.time)
        embedding = Embedding.learn(self.paths, self.options.time, self.options.basepoint)
        self.top = self._top_order(embedding)
        self.candidates = range(0 if self.chosen_by_data else self.top, self.top + 1)
        self._signatures, self._columns = StandardSignatures.learn(embedding, self.paths, self.top)
        if self.top and not self._columns.shape[1]:
            raise SpatialRegError(
                f"Every row has the same signature in {self.label}, so the term cannot "
                "explain anything. Check the paths, or remove the term."
            )
        self._by_order: dict[int, LinearFeatures] = {}

    def _top_order(self, embedding: Embedding) -> int:
        top = self.options.max_m if self.chosen_by_data else self.options.m
        if top is None:
            if swapped := looks_transposed(self.paths, self.column):
                raise SpatialRegError(f"{swapped} If they are as meant, give m or max_m.")
            settings = self._training.settings
            top = embedding.highest_order(
                settings.setdefault("signature.default_order", DEFAULT_ORDER),
                settings.setdefault("signature.default_terms", DEFAULT_TERMS),
            )
        rows = len(self.paths)
        steps = int(np.diff(self.paths.offsets).max())
        channels = len(embedding.letters)
        check_size(rows, steps, channels, top)
        advice = (
            f"That is order {top} on {plural(channels, 'channel')} and {plural(steps, 'step')}. "
            "Lower m or max_m, or transpose the paths if their steps and channels are swapped."
        )
        few_rows = rows <= limits.DESIGN_COLUMNS
        most = limits.SIGNATURE_FIT_TERMS if few_rows else limits.DESIGN_COLUMNS
        limits.check(f"terms in {self.label}", term_count(channels, top), most, advice)
        return top

    def _order(self, m: int | None) -> int:
        return self.top if m is None else m

    def _features(self, m: int | None) -> Sequence[LinearFeatures]:
        m = self._order(m)
        if m not in self._by_order:
            columns = self._columns[:, : self.dimension(m)]
            wide = columns.shape[1] > len(columns)
            scores, rotation = compress(columns) if wide else (columns, None)
            block = Block(self.label, scores, self.options.ridge)
            self._by_order[m] = LinearFeatures(block, partial(self._compute, m), rotation)
        return [self._by_order[m]]

    def _compute(self, m: int, rows: Rows) -> np.ndarray:
        return self._signatures.columns(rows.paths, m)

    def dimension(self, m: int | None = None) -> int:
        """Count the columns up to order m that are not constant, before any compression."""
        return self._signatures.width(self._order(m))

    def coefficients(self, values: np.ndarray, m: int | None = None) -> pd.DataFrame:
        """Turn the coefficients back from any compression, to those of the standardised columns."""
        rotation = self._features(m)[0].rotation
        words = [f"{self.label}[{word}]" for word in self._signatures.words(self._order(m))]
        return pd.DataFrame(values if rotation is None else rotation @ values, index=words)

    @property
    def _smooth_label(self) -> str:
        return f"s({quote(self.column)})"

    def alternative(self) -> PenalizedTerm | None:
        """Give the smooth of the same paths, unless the formula has it or the curves are alike."""
        labels = [special.label for special in self._training.design.formula.penalized]
        if self._smooth_label in labels or not len(self.grid().varying):
            return None
        special = parse(f"y ~ {self._smooth_label}").penalized[0]
        return PathSmooth(replace(self._training, special=special, settings={}))

    def notes(self, m: int | None = None) -> list[str]:
        notes = super().notes(m)
        if self.chosen_by_data and self.top and m == 0:
            notes.append(
                f"Order 0 was chosen for {self.label}: no order of the paths improves the fit."
            )
        elif self.chosen_by_data and self.top and m == self.top:
            notes.append(
                f"The order of {self.label}, {self.top}, is the largest that was tried. "
                "Raise max_m to try a higher one, and compare by cross_validate(): a higher order "
                "can fit better and yet predict worse."
            )
        return notes

    def sentence(self, effects: pd.DataFrame) -> str:
        if not effects["estimate"].any():
            return ""
        return (
            f"{super().sentence(effects)} A signature spans few shapes in time, so the intervals "
            f"of its effects are too narrow: {self._smooth_label} gives sound ones."
        )


register("sig", SignatureTerm, paths=True)
