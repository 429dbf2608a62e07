"""Refits on resampled data, each of which makes its own choice."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import progress
from spatialreg.errors import NotAvailableError, SpatialRegError, check_number, plural, warn
from spatialreg.report.content import Summary
from spatialreg.report.tables import Table
from spatialreg.results.inference import Coefficients

_HOPELESS_FAILURES = 20


@dataclass(frozen=True, eq=False)
class Draw:
    """One refit: estimates aligned with the fit's (0 for a term not chosen), and its choices."""

    estimate: np.ndarray
    chosen: tuple[Hashable, ...] = ()


class Bootstrap:
    """The refits of a bootstrap.

    Attributes
    ----------
    params : DataFrame
        One row a refit, and one column a term. A term that a refit did not choose is 0 there.
    frequencies : Series
        The share of the refits that chose each m, or each term.
    failed : int
        The number of refits that failed and are left out.
    notes : tuple of str
        What a careful reader must know.
    """

    def __init__(
        self,
        fitted: Coefficients,
        draws: Sequence[Draw],
        choices: Sequence[Hashable],
        failures: Sequence[str],
        had_choice: bool,
    ) -> None:
        self._fitted = fitted
        self._had_choice = had_choice
        shape = fitted.estimate.shape
        values = np.array([np.reshape(draw.estimate, shape).T.ravel() for draw in draws])
        self.params = pd.DataFrame(values, columns=fitted.labels())
        self.frequencies = _frequencies(draws, choices)
        self.failed = len(failures)
        self.notes = (_failure_note(failures, len(draws) + len(failures)),) if failures else ()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the 1 − alpha percentile intervals, in columns 0 and 1."""
        tail = check_number("alpha", alpha, 0, 1) / 2
        ends = np.quantile(self.params.to_numpy(), [tail, 1 - tail], axis=0)
        return pd.DataFrame(ends.T, index=self.params.columns)

    def summary(self) -> Summary:
        """Tabulate the intervals and how often each choice was made."""
        figures = self.conf_int().set_axis(["2.5%", "97.5%"], axis=1)
        figures.insert(0, "Std. Error", self.params.std().to_numpy())
        figures.insert(0, "Estimate", self._fitted.estimate.T.ravel())
        tables = [Table("Percentile intervals", figures, dict.fromkeys(figures, "estimate"))]
        if self._had_choice:
            labels = self.frequencies.index
            labels = labels.set_names([*[""] * (labels.nlevels - 1), "Choice"])
            shares = pd.DataFrame({"Share of refits": self.frequencies.to_numpy()})
            shares = shares.map("{:.1%}".format).set_axis(labels)
            tables.append(Table("How often each was chosen", shares, {"Share of refits": "right"}))
        title = f"Bootstrap of {plural(len(self.params), 'refit')}"
        return Summary(title, None, [], tables, self.notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _frequencies(draws: Sequence[Draw], choices: Sequence[Hashable]) -> pd.Series:
    counts = Counter(label for draw in draws for label in set(draw.chosen))
    others: list[Any] = list(counts.keys() - set(choices))
    try:
        others.sort()
    except TypeError:
        others.sort(key=str)
    labels = [*dict.fromkeys(choices), *others]
    shares = [counts[label] / len(draws) for label in labels]
    return pd.Series(shares, index=pd.Index(labels), name="frequency", dtype=float)


def _failure_note(failures: Sequence[str], total: int) -> str:
    return (
        f"{len(failures):,} of {plural(total, 'refit')} failed; the intervals and frequencies "
        f"rest on the others. The most common cause: {Counter(failures).most_common(1)[0][0]}"
    )


def _attempt(resample: Callable[[np.random.Generator], Draw], seed: int) -> Draw | str:
    """Make one quiet refit, or say why it failed."""
    with warnings.catch_warnings(), progress.showing(False):
        warnings.simplefilter("ignore")
        try:
            draw = resample(np.random.default_rng(seed))
        except NotAvailableError:
            raise
        except (SpatialRegError, np.linalg.LinAlgError) as error:
            return str(error)
    return draw if np.isfinite(draw.estimate).all() else "An estimate was not finite."


def refit(
    resample: Callable[[np.random.Generator], Draw],
    count: int,
    rng: np.random.Generator,
    show: bool | None,
) -> tuple[list[Draw], list[str]]:
    """Make `count` refits, each from a seed of its own, and give them with the failures' causes."""
    draws: list[Draw] = []
    failures: list[str] = []
    for _ in progress.track(range(count), "Bootstrap", show=show):
        outcome = _attempt(resample, int(rng.integers(2**63)))
        if isinstance(outcome, Draw):
            draws.append(outcome)
        else:
            failures.append(outcome)
        if not draws and len(failures) == min(count, _HOPELESS_FAILURES):
            raise SpatialRegError(
                f"The bootstrap stopped: {plural(len(failures), 'refit')} failed and none "
                f"succeeded. The cause: {failures[0]}"
            )
    if failures:
        warn(_failure_note(failures, count))
    return draws, failures
