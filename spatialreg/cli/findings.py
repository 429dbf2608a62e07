"""The tables that flags add to a summary. Each is one member of the result."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import pandas as pd

from spatialreg.cli.flags import UsageError, need
from spatialreg.errors import SpatialRegError, check_integer, check_number, plural
from spatialreg.report.tables import Table, number

_REGRESSIONS = ("regression", "selection")
# The methods that have each member.
_METHODS = {
    "impacts": _REGRESSIONS,
    "diagnostics": _REGRESSIONS,
    "selective": ("selection",),
    "effects": _REGRESSIONS,
    "random_effects": (*_REGRESSIONS, "gmrf"),
    "means": (*_REGRESSIONS, "gmrf"),
    "cross_validate": _REGRESSIONS,
    "bootstrap": (*_REGRESSIONS, "gmrf", "covariance"),
}
_IN_WORDS = {
    "regression": "a regression",
    "selection": "select()",
    "gmrf": "gmrf()",
    "covariance": "cov()",
}
_FORMATS = {"pvalue": "p", "p_value": "p", "statistic": "statistic", "df": "df"}


@dataclass(frozen=True)
class Finding:
    """A table with its labels as columns. `member` and `subject` are its keys in JSON."""

    member: str
    subject: str | None
    title: str
    frame: pd.DataFrame
    footnote: str = ""

    def table(self) -> Table:
        labels = [name for name, column in self.frame.items() if column.dtype.kind not in "fb"]
        frame = self.frame.astype(dict.fromkeys(labels, object))
        return Table(
            self.title, frame.set_index(labels) if labels else frame, _FORMATS, self.footnote
        )


def check_flags(arguments: Namespace, method: str) -> None:
    """Refuse, before any work, a table that the method does not have."""
    check_number("--alpha", arguments.alpha, 0, 1)
    need(arguments, ("seed",), "bootstrap", "cross_validate")
    if arguments.bootstrap is not None:
        check_integer("--bootstrap", arguments.bootstrap, 1)
    for member, methods in _METHODS.items():
        if getattr(arguments, member) and method not in methods:
            others = " or ".join(_IN_WORDS[name] for name in methods)
            raise UsageError(
                f"--{member.replace('_', '-')} is for {others}, and not for {_IN_WORDS[method]}. "
                "Leave it out."
            )
    asked = [getattr(arguments, member) for member in _METHODS]
    count = sum(len(value) if isinstance(value, list) else bool(value) for value in asked)
    if arguments.format == "csv" and count > 1:
        raise UsageError("A CSV file holds one table. Ask for one, or use --format json.")


def findings(result: Any, arguments: Namespace) -> Iterator[Finding]:
    """Compute the tables that were asked for."""
    alpha = arguments.alpha
    seed = arguments.seed or 0
    cover = f"{100 * (1 - alpha):.10g}% intervals"
    if arguments.selective:
        title = f"Selected terms, with {cover} that allow for the selection"
        yield Finding("selective", None, title, result.selective(alpha))
    for found in _of_one_model(_refit(result), arguments, cover):
        caution = "" if _refit(result) is result else "This table ignores the selection."
        yield replace(found, footnote=f"{found.footnote} {caution}".strip())
    if arguments.cross_validate:
        yield _held_out(result, arguments.cross_validate, seed)
    if arguments.bootstrap is not None:
        refits = result.bootstrap(arguments.bootstrap, seed)
        frame = refits.conf_int(alpha).set_axis(["conf_low", "conf_high"], axis=1)
        frame.insert(0, "std_error", refits.params.std())
        title = f"Bootstrap of {plural(len(refits.params), 'refit')}, with {cover}"
        yield Finding("bootstrap", None, title, _flat(frame, "term"))


def _refit(result: Any) -> Any:
    """Give the regression on the terms that a selection chose, or any other result itself."""
    return getattr(result, "refit", result)


def _of_one_model(result: Any, arguments: Namespace, cover: str) -> Iterator[Finding]:
    if arguments.impacts:
        yield Finding("impacts", None, "Impacts", _flat(result.impacts(), "term"))
    if arguments.diagnostics:
        yield Finding("diagnostics", None, "Diagnostics", _flat(result.diagnostics(), "test"))
    for term in arguments.effects or ():
        effects = _flat(result.effects(term, arguments.alpha), "level")
        yield Finding("effects", term, f"Effects of {term}, with {cover}", effects)
    if arguments.random_effects:
        yield Finding("random_effects", None, "Random effects", _levels(result.random_effects))
    for factor in arguments.means or ():
        means = result.means(factor, arguments.alpha)
        title = f"Adjusted means of {factor}, with {cover}"
        yield Finding("means", factor, title, _flat(means, factor), _on_means(means.attrs))


def lr_tests(results: Mapping[str, Any]) -> Finding:
    """Test each fit against the one before it, as R's anova does."""
    rows = []
    for (first, smaller), (second, larger) in pairwise(results.items()):
        if not hasattr(_refit(larger), "lr_test"):
            raise SpatialRegError(f"--lr-test is for regressions, and {second!r} is none.")
        test = _refit(larger).lr_test(_refit(smaller))
        rows.append((second, first, test.statistic, float(test.df), test.pvalue))
    frame = pd.DataFrame(rows, columns=["model", "against", "statistic", "df", "pvalue"])
    return Finding("lr_test", None, "Likelihood-ratio tests", frame)


def _flat(frame: pd.DataFrame, label: str) -> pd.DataFrame:
    """Turn the labels of the rows into columns, the last of them `label` if it has no name."""
    index = frame.index
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return frame
    defaults = ["response", label][-index.nlevels :]
    names = [name or default for name, default in zip(index.names, defaults, strict=False)]
    return frame.rename_axis(names if index.nlevels <= 2 else index.names).reset_index()


def _levels(effects: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    if not effects:
        raise SpatialRegError("--random-effects needs a term such as (1|group) in the formula.")
    frames = {term: frame.set_axis(frame.index.to_flat_index()) for term, frame in effects.items()}
    return pd.concat(frames).rename_axis(["term", "level"]).reset_index()


def _on_means(figures: Mapping[Any, Any]) -> str:
    labels = {"sed": "Mean standard error of a difference", "heritability": "Heritability"}
    known = {key: figures[key] for key in labels if isinstance(figures.get(key), float)}
    return " ".join(f"{labels[key]}: {number(value)}." for key, value in known.items())


def _held_out(result: Any, by: str, seed: int) -> Finding:
    found = result.cross_validate(seed=seed, **({} if by == "blocks" else {"by": by}))
    folds = plural(found.folds.nunique(), "spatial block" if by == "blocks" else "fold")
    title = f"Cross-validation in {folds}" + ("" if by == "blocks" else f", by {by}")
    return Finding("cross_validate", None, title, _flat(found.scores, "response"))
