"""The printed summary of a regression, and the further tables of its report."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from spatialreg.regression import methods, tables
from spatialreg.regression.analysis import Analysis
from spatialreg.regression.impacts import KINDS
from spatialreg.report.tables import p_phrase
from spatialreg.results.summary import (
    Summary,
    Table,
    coefficient_tables,
    likelihood_fact,
    number,
    p_value,
    stars,
)
from spatialreg.spatial.panel import panel_of


def facts(fitted: Analysis) -> list[tuple[str, str]]:
    """The lines at the head of the summary."""
    setting = fitted.setting
    fit = fitted.fit
    responses = fitted.responses

    def each(values: np.ndarray) -> str:
        named = (f"{name} {number(value)}" for name, value in zip(responses, values, strict=True))
        return ", ".join(named) if len(responses) > 1 else number(values[0])

    lines = [("Observations", f"{fitted.nobs:,}")]
    if panel := panel_of(setting.space):
        lines.append(("Panel", panel.describe()))
    lines.append(("Dependence", methods.dependence(fitted)))
    if setting.uses_weights:
        lines.append(("Weights", setting.space.describe_weights()))
    if setting.case_weights is not None:
        name = setting.call.options["weights"]
        lines.append(("Case weights", name if isinstance(name, str) else "your own"))
    lines += dict.fromkeys(fact for term in setting.terms for fact in term.facts)
    if setting.robust is not None:
        lines.append(("Standard errors", setting.robust.describe(setting.space.unit)))
    if fit.reml:
        lines.append(("Log-likelihood", f"{fit.llf:.2f} (restricted, REML)"))
    else:
        lines.append(likelihood_fact(fitted))
    lines.append(("R-squared", each(fitted.rsquared)))
    deviations = np.sqrt(np.diag(fit.sigma))
    spread = each(deviations)
    if len(responses) == 2:
        spread += f" (correlation {fit.sigma[0, 1] / deviations.prod():.3f})"
    if setting.case_weights is not None:
        spread += ", at a case weight of 1"
    lines.append(("Error SD", spread))
    if fitted.dependence.spatial and not setting.crowded:
        test = fitted.spatial_test
        figures = f"{test.statistic:.2f} on {test.df} df, {p_phrase(test.pvalue)}"
        lines.append(("Spatial LR test", figures))
    return lines


def summary_tables(fitted: Analysis) -> list[Table]:
    """The coefficients, the penalised terms and the parameters of the errors."""
    return [*coefficient_tables(fitted.coefficients), *term_tables(fitted)]


def term_tables(fitted: Analysis) -> list[Table]:
    """The tables that follow the coefficients."""
    found = []
    if fitted.fit.choices:
        found.append(_signature_table(fitted))
    if fitted.fit.ridges:
        found.append(_penalised_table(fitted))
    errors = fitted.dependence.errors
    if errors.names:
        frame = tables.spatial_parameters(fitted).loc[list(errors.names)]
        formats = dict.fromkeys(frame.columns, "right")
        found.append(Table("Spatial parameters", frame.map(number), formats, errors.footnote()))
    return found


def _signature_table(fitted: Analysis) -> Table:
    rows = {}
    parts = [part for part in fitted.parts if part.choice is not None]
    for part in parts:
        statistic, p = fitted.effects.tests[part.term.label]
        rows[part.term.label] = {
            "Order": part.m,
            "Columns": part.term.dimension(part.m),
            "edf": fitted.effects.edf(part),
            "Ridge": part.blocks[0].ridge if part.blocks else np.inf,
            "LR stat": statistic,
            "p-value": p,
            "": stars(p),
        }
    footnote = "edf: effective degrees of freedom, for each response."
    if any(part.term.chosen_by_data for part in parts):
        footnote += " The p-value ignores that the data chose the order."
    frame = pd.DataFrame.from_dict(rows, orient="index")
    return Table("Signature terms", frame, {"p-value": "p", "": "text"}, footnote)


def _penalised_table(fitted: Analysis) -> Table:
    ordered = {part.term.label for part in fitted.parts if part.choice is not None}
    labels = {part.term.label for part in fitted.parts}
    rows = []
    names = []
    for label, own in fitted.effects.table.groupby("term", sort=False):
        if label in ordered:
            continue
        first = own.iloc[0]
        whole = label in labels
        names.append(label if whole else "- " + label.rpartition(": ")[2])
        test = [f"{first['statistic']:.2f}", p_value(first["pvalue"]), stars(first["pvalue"])]
        share = f"{max(own['share'].mean(), 0):.0%}"
        rows.append([f"{first['edf']:.1f}", *own["sd"], share, *(test if whole else [""] * 3)])
    several = len(fitted.responses) > 1
    deviations = [f"SD {name}" for name in fitted.responses] if several else ["SD"]
    frame = pd.DataFrame(rows, names, ["edf", *deviations, "Share", "LR stat", "p-value", ""])
    formats = dict.fromkeys(["edf", "Share", "LR stat", "p-value"], "right") | {"": "text"}
    footnote = (
        "edf: effective degrees of freedom. SD: that of the term's random part. Share: of the "
        "variance of the fitted trend. The test is against leaving the term out."
    )
    return Table("Penalised terms", frame, formats, footnote)


def summary(fitted: Analysis, notes: Sequence[str], findings: Iterable[tuple[str, str]]) -> Summary:
    """The printed account. `findings` say in a sentence what each penalised term found."""
    model = fitted.dependence.model
    title = model.title
    if fitted.setting.design.lagged:
        title = model.durbin_title or f"{title}, with lagged terms"
    elif fitted.fit.ridges and not fitted.dependence.spatial:
        title = "Regression with penalised terms"
    formula = fitted.setting.design.formula.text
    found = [f"{label}: {sentence}" for label, sentence in findings]
    return Summary(title, formula, facts(fitted), summary_tables(fitted), [*found, *notes])


def further_tables(fitted: Analysis) -> list[Table]:
    """The impacts and the diagnostics, where the model has them."""
    found = []
    if fitted.spills_over and len(fitted.impacts):
        order = [kind + end for kind in KINDS for end in ("", "_se")]
        heads = [head for kind in KINDS for head in (kind.capitalize(), f"SE {kind}")]
        footnote = "Mean effects of a unit change: at the site itself, at the others, and in all."
        found.append(Table("Impacts", fitted.impacts[order].set_axis(heads, axis=1), {}, footnote))
    tests = fitted.residual_tests
    if len(tests):
        space = fitted.setting.space
        footnote = "The statistic of a correlation is z."
        if space.located:
            footnote = f"Weights: {space.describe_weights()}. {footnote}"
        if fitted.dependence.spatial:
            footnote += " After a spatial fit, Moran's test errs towards finding nothing."
        formats = {"Statistic": "statistic", "p-value": "p"}
        frame = tests[["statistic", "pvalue"]].set_axis(list(formats), axis=1)
        frame.index = [f"{row.response}: {row.words}" for row in tests.itertuples()]
        found.append(Table("What is left in the residuals", frame, formats, footnote))
    return found
