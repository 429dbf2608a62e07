"""Models side by side."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, Protocol

import pandas as pd

from spatialreg.errors import NotAvailableError, SpatialRegError, joined, listing, warn
from spatialreg.report.content import HeldOut
from spatialreg.report.tables import aligned
from spatialreg.results.summary import STAR_CODES, Summary, Table, number, stars

_LIKELIHOOD = {"llf": "Log-likelihood", "aic": "AIC", "bic": "BIC"}
# Room for three stars, so that the digits of a column line up.
_MARK = 3
_MOST_REPORTED_TERMS = 12


class Compared(Protocol):
    """All that a comparison knows of a result, but for the likelihood that it may have."""

    _likelihood_kind: str
    nobs: int
    m: int
    selection: pd.DataFrame
    notes: tuple[str, ...]

    def tidy(self) -> pd.DataFrame: ...

    def summary(self) -> Summary: ...

    def _rows(self) -> Hashable: ...


def _named(results: Sequence[Any], names: Any) -> dict[str, Compared]:
    if len(results) == 1 and isinstance(results[0], Mapping) and names is None:
        names = list(results[0])
        results = list(results[0].values())
    elif len(results) == 1 and isinstance(results[0], list | tuple):
        results = results[0]
    strangers = [type(result).__name__ for result in results if not hasattr(result, "_rows")]
    if strangers or not results:
        raise SpatialRegError(
            "compare() takes results of spatialreg.fit, as in compare(a, b), but was given "
            f"{strangers[0] if strangers else 'none'}."
        )
    if names is None:
        names = [f"({position + 1})" for position in range(len(results))]
    labels = [str(name) for name in names] if pd.api.types.is_list_like(names) else []
    if len(labels) != len(results) or len(set(labels)) != len(labels):
        raise SpatialRegError(f"names must list {len(results)} different names, not {names!r}.")
    return dict(zip(labels, results, strict=True))


def _table(title: str, frame: pd.DataFrame, footnote: str = "") -> Table:
    return Table(title, frame, dict.fromkeys(frame.columns, "right"), footnote)


def _estimates(tidy: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Set each estimate above its standard error, one column a model."""
    terms = list(dict.fromkeys(term for frame in tidy.values() for term in frame["term"]))
    figures = [frame[["estimate", "std_error"]].to_numpy().ravel() for frame in tidy.values()]
    kin = [value for values in figures for value in values]
    columns = {}
    for name, frame in tidy.items():
        written = frame.assign(
            estimate=aligned(list(frame["estimate"]), kin),
            std_error=aligned(list(frame["std_error"]), kin),
        )
        pairs = {
            row.term: (
                f"{row.estimate}{stars(row.p_value):<{_MARK}}",
                f"({row.std_error}{')':<{_MARK}}",
            )
            for row in written.itertuples()
        }
        columns[name] = [cell for term in terms for cell in pairs.get(term, ("", ""))]
    return pd.DataFrame(columns, index=[label for term in terms for label in (term, "")])


def _estimate_tables(models: Mapping[str, Compared], most: int | None = None) -> list[Table]:
    """Make one table; or, if a model has several responses, one for each response."""
    tidy = {name: result.tidy() for name, result in models.items()}
    terms = list(dict.fromkeys(term for frame in tidy.values() for term in frame["term"]))
    # Of too many terms, those that are not levels of a factor come first.
    shown = sorted(terms, key=lambda term: term.endswith("]"))[:most]
    tidy = {name: frame[frame["term"].isin(shown)] for name, frame in tidy.items()}
    groups = {"Coefficients": tidy}
    if any(frame["response"].nunique() > 1 for frame in tidy.values()):
        groups = {}
        for name, frame in tidy.items():
            for response, rows in frame.groupby("response", sort=False):
                groups.setdefault(f"Coefficients for {response}", {})[name] = rows
    frames = {title: _estimates(group) for title, group in groups.items()}
    legend = f"Standard errors are in brackets. {STAR_CODES}"
    if any(frame["std_error"].isna().any() for frame in tidy.values()):
        legend = f"NA: this term has no standard error. {legend}"
    if len(shown) < len(terms):
        legend = f"{len(shown)} of {len(terms):,} terms are shown. {legend}"
    last = list(frames)[-1]
    return [
        _table(t, frame, legend if t == last else "") for t, frame in frames.items() if len(frame)
    ]


def _likelihood(result: Compared) -> dict[str, str]:
    try:
        return {label: number(getattr(result, member)) for member, label in _LIKELIHOOD.items()}
    except NotAvailableError:
        return {}


def _choice(result: Compared) -> str:
    """Write m. An ordinary regression has no order."""
    return "" if result.m == 0 and len(result.selection) < 2 else str(result.m)


def _comparable(models: Mapping[str, Compared]) -> tuple[list[str], str]:
    """Name the largest set of models whose likelihoods compare, and say why others do not."""
    bases = {
        name: (result._rows(), result._likelihood_kind)
        for name, result in models.items()
        if _likelihood(result)
    }
    groups = [
        [name for name in bases if bases[name] == basis] for basis in dict.fromkeys(bases.values())
    ]
    if len(groups) < 2:
        return list(bases), ""
    largest = max(groups, key=len)
    shown = largest if len(largest) > 1 else []
    outcome = f"are shown only for {listing(shown)}" if shown else "are left out"
    verdict = f"so the log-likelihood, AIC and BIC cannot be compared, and {outcome}."
    if len({rows for rows, _ in bases.values()}) > 1:
        sides = " against ".join(listing(names) for names in groups)
        return shown, (
            f"The likelihoods rest on different rows or responses ({sides}), {verdict} Fit every "
            "model to the same rows and response."
        )
    sides = "; ".join(f"{listing(names)}: {bases[names[0]][1]}" for names in groups)
    return shown, f"The likelihoods are of different kinds ({sides}), {verdict}"


def _fit_table(
    models: Mapping[str, Compared],
    comparable: Sequence[str],
    further: Mapping[str, Mapping[str, str]],
) -> Table:
    columns = {
        name: {
            "Observations": number(result.nobs),
            "m": _choice(result),
            **(_likelihood(result) if name in comparable else {}),
            **further.get(name, {}),
        }
        for name, result in models.items()
    }
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    rows = [label for label in labels if any(column.get(label) for column in columns.values())]
    cells = {name: [column.get(row, "") for row in rows] for name, column in columns.items()}
    return _table("Fit", pd.DataFrame(cells, index=rows))


def _related(models: Mapping[str, Compared]) -> bool:
    """Tell whether any two models share a response or a term."""
    names = [set(result.tidy()[["response", "term"]].stack()) for result in models.values()]
    return any((a & b) - {"Intercept"} for a, b in combinations(names, 2))


def overview(results: Sequence[Compared], scores: Sequence[HeldOut | None]) -> Summary | None:
    """Make the tables that open a report of several fits, unless they have nothing in common."""
    models = _named(results, None)
    if not _related(models):
        return None
    comparable, mismatch = _comparable(models)
    scored = {name: score for name, score in zip(models, scores, strict=True) if score}
    further = {
        name: {
            f"Held-out R-squared of {response}": f"{value:.3f}"
            for response, value in score.scores["rsquared"].items()
        }
        for name, score in scored.items()
    }
    folds: dict[str, list[str]] = {}
    for name, score in scored.items():
        folds.setdefault(score.folds, []).append(name)
    held = " ".join(f"Held out for {joined(names)}: {words}." for words, names in folds.items())
    fit = replace(_fit_table(models, comparable, further), footnote=held)
    tables = [fit, *_estimate_tables(models, _MOST_REPORTED_TERMS)]
    return Summary("Comparison of models", None, [], tables, [mismatch] if mismatch else [])


def compare(*results: Any, names: Sequence[str] | None = None) -> Summary:
    """Set models side by side.

    Parameters
    ----------
    *results : results
        The fits. One list of them, or one mapping from names to them, serves too.
    names : sequence of str, optional
        The heads of the columns. The default is (1), (2), ...

    Returns
    -------
    Summary
        It prints as text and renders in notebooks, and has ``as_text``, ``as_html`` and
        ``as_latex``.

    Warns
    -----
    SpatialRegWarning
        If the likelihoods rest on different rows or responses, or are of different kinds. Those
        that do not compare are left out.

    Examples
    --------
    >>> columbus = sr.datasets.load("columbus")
    >>> plain = sr.fit("crime ~ inc + hoval", columbus)
    >>> lag = sr.fit("crime ~ inc + hoval", columbus, coords=("x", "y"))
    >>> "AIC" in sr.compare(plain, lag, names=["OLS", "Lag"]).as_text()
    True
    """
    models = _named(results, names)
    facts = []
    notes = []
    comparable, mismatch = _comparable(models)
    if mismatch:
        warn(mismatch)
        notes.append(mismatch)
    owners: dict[str, list[str]] = {}
    for name, result in models.items():
        summary = result.summary()
        facts.append((name, "; ".join(filter(None, [summary.formula, summary.title]))))
        for note in result.notes:
            owners.setdefault(note, []).append(name)
    notes += [f"{', '.join(named)}: {note}" for note, named in owners.items()]
    tables = [*_estimate_tables(models), _fit_table(models, comparable, {})]
    return Summary("Comparison of models", None, facts, tables, notes)
