"""Predictions with their standard errors and intervals."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg.errors import SpatialRegError, plural
from spatialreg.report.content import Panel
from spatialreg.report.figures import chosen_figure
from spatialreg.results.inference import critical_value
from spatialreg.results.panels import Predicted, ranked_panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def per_row(values: Any, index: pd.Index, responses: Sequence[str]) -> Any:
    """Label rows × responses values; with one response they make a Series."""
    values = np.array(values, dtype=float).reshape(len(index), len(responses))
    if len(responses) == 1:
        return pd.Series(values[:, 0], index=index, name=responses[0])
    return pd.DataFrame(values, index=index, columns=list(responses))


class Prediction:
    """Predictions with their uncertainty: what ``get_prediction`` returns.

    `summary_frame` tabulates them with their intervals, and `plot` draws them.
    """

    def __init__(
        self,
        index: pd.Index,
        responses: Sequence[str],
        mean: np.ndarray,
        mean_se: np.ndarray | Callable[[], np.ndarray],
        obs_se: np.ndarray | Callable[[], np.ndarray],
        df: float | np.ndarray = math.inf,
        panels: Callable[[Predicted], list[Panel]] | None = None,
    ) -> None:
        """Hold means, rows × responses, and the standard errors of a mean and of an observation.

        Either standard error may be a function of no arguments, called only if it is needed.
        `df` is that of the t intervals: one number, or an array rows × 1 or rows × responses.
        `panels` makes the figures of one response.
        """
        self._index = index
        self._responses = tuple(responses)
        self._df = df
        self._mean = mean
        self._mean_se = mean_se
        self._obs_se = obs_se
        self._panels = panels

    def _labelled(self, values: Any) -> Any:
        return per_row(values() if callable(values) else values, self._index, self._responses)

    @cached_property
    def predicted_mean(self) -> Any:
        """The prediction of each row."""
        return self._labelled(self._mean)

    @cached_property
    def se_mean(self) -> Any:
        """The standard error of the predicted mean."""
        return self._labelled(self._mean_se)

    @cached_property
    def se_obs(self) -> Any:
        """The standard error of predicting a new observation."""
        return self._labelled(self._obs_se)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions and their 1 − alpha intervals.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower``, ``mean_ci_upper``, ``obs_ci_lower`` and
            ``obs_ci_upper``. With several responses, the response is the outer column level.
        """
        reach = critical_value(alpha, self._df)
        shape = (len(self._index), len(self._responses))
        mean, mean_se, obs_se = (
            values.to_numpy().reshape(shape)
            for values in (self.predicted_mean, self.se_mean, self.se_obs)
        )
        parts = {
            "mean": mean,
            "mean_se": mean_se,
            "mean_ci_lower": mean - reach * mean_se,
            "mean_ci_upper": mean + reach * mean_se,
            "obs_ci_lower": mean - reach * obs_se,
            "obs_ci_upper": mean + reach * obs_se,
        }
        columns: Any = list(parts)
        if len(self._responses) > 1:
            columns = pd.MultiIndex.from_product([self._responses, columns])
        values = np.stack(list(parts.values()), axis=2).reshape(len(mean), len(columns))
        return pd.DataFrame(values, index=self._index, columns=columns)

    def plot(self, kind: str | None = None, alpha: float = 0.05) -> Figure:
        """Draw the predictions: maps of them and of their errors, or curves with bands.

        Rows on a grid make a surface. Rows that have no place are drawn with their intervals.

        Parameters
        ----------
        kind : {"prediction", "error"}, optional
            Only the predictions, or only the maps of their standard errors.
        alpha : float
            Bands and intervals are for the mean, and cover 1 − alpha.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = self.summary_frame(alpha)
        panels = []
        for response in self._responses:
            own = frame[response] if len(self._responses) > 1 else frame
            if own["mean"].isna().all():
                raise SpatialRegError("No row has a prediction. Give rows with every term known.")
            predicted = Predicted(response, own, alpha)
            panels += (self._panels and self._panels(predicted)) or ranked_panels(predicted)
        return chosen_figure(panels, kind)

    def __repr__(self) -> str:
        return f"<Prediction of {plural(len(self._index), 'row')}: see summary_frame()>"
