"""The words of a selection: its summary, and the story that opens its report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from spatialreg.errors import joined, plural
from spatialreg.regression import describe as regression
from spatialreg.regression import methods
from spatialreg.regression import story as words
from spatialreg.regression.analysis import Analysis
from spatialreg.regression.notes import LEVEL
from spatialreg.report.content import Story
from spatialreg.report.tables import p_phrase
from spatialreg.report.words import in_words
from spatialreg.results.summary import Summary, coefficient_tables, number
from spatialreg.selection import tables
from spatialreg.selection.findings import Findings, named
from spatialreg.selection.notes import CLOSE

_BY_TESTS = (
    "Each candidate is ranked by the p-value of Wilks's test that it adds nothing, for any "
    "response, to the other terms. The ranking is cut where n log|Σ| + q k log n is least, for n "
    "rows, q responses, k selected columns and the residual covariance Σ."
)
_BY_XI = (
    "The loss ξ of a set of terms is the size of the covariance between all the candidates and the "
    "residuals that the set leaves. Each candidate is ranked by ξ without it, and the ranking is "
    "cut where ξ of the leading terms is least. Penalties of order n^−γ and n^−β, which vary with "
    "a term's position in the formula, are added in the two steps."
)
_DECORRELATED = (
    " Both steps work on data that were decorrelated by the spatial model with all the "
    "candidates, so that a smooth pattern shared by chance does not pass for an effect."
)
_BY_SCALE = (
    " The variance of the residuals is also measured at each spatial scale, and a term gets no "
    "more credit than a test against the scales at which it varies."
)
_BY_SANDWICH = " A term gets no more credit than its test with the robust standard errors."
_WHOLE = (
    " A factor or a spline moves whole, and an interaction keeps its main effects. The regression "
    "is then fitted anew on the selected terms."
)
_SELECTIVE = (
    "The intervals that allow for the selection are for the coefficients of the model with all the "
    "candidates. Each estimate is moved along the line that holds fixed whatever is independent of "
    "it, and the selection is made again. Its t distribution is truncated to the part of that line "
    "on which the term is selected, and inverted. The dependence is taken as known."
)
_SCHWARZ = (
    "Schwarz, G. (1978). Estimating the dimension of a model. Annals of Statistics 6, 461–464."
)
_LEE = (
    "Lee, J. D., Sun, D. L., Sun, Y. and Taylor, J. E. (2016). Exact post-selection inference, "
    "with application to the lasso. Annals of Statistics 44, 907–927."
)
_MOST_EFFECTS = 3
_EVIDENCE = ((CLOSE, "hardly any"), (6.0, "modest"), (np.inf, "strong"))


def summary(
    formula: str | None,
    findings: Findings,
    refit: Analysis,
    intervals: pd.DataFrame | None,
    notes: Sequence[str],
) -> Summary:
    """The printed account. `intervals` are those of ``selective()``, where it applies."""
    chosen = f"{findings.m} of {len(findings.candidates):,}"
    facts = [("Selected", f"{chosen}: {', '.join(findings.selected)}" if findings.m else chosen)]
    if kept := _kept(findings, refit):
        facts.append(("Always kept", ", ".join(kept)))
    facts += [("Criterion", _criterion(findings, refit)), *regression.facts(refit)]
    found = [] if intervals is None else tables.selective(intervals)
    of_refit = coefficient_tables(refit.coefficients)
    found += [tables.ranking(findings), *map(tables.of_refit, of_refit)]
    found += regression.term_tables(refit)
    on_terms = [f"{label}: {sentence}" for label, sentence in words.findings(refit)]
    return Summary("Variable selection", formula, facts, found, [*on_terms, *notes])


def _kept(findings: Findings, refit: Analysis) -> list[str]:
    return [*findings.candidates.outside, *(term.label for term in refit.setting.terms)]


def _criterion(findings: Findings, refit: Analysis) -> str:
    options = findings.options
    exponents = findings.choice.exponents
    if exponents is None:
        guards = ["the errors at each spatial scale"] if options.criterion == "robust" else []
        guards += ["the robust standard errors"] if options.heeds(refit.setting.robust) else []
        text = "BIC, on decorrelated data" if refit.dependence.spatial else "BIC"
        text += f", checked against {joined(guards)}" if guards else ""
    else:
        text = f"xi, with gamma = {exponents.gamma:g} and beta = {exponents.beta:g}"
        if exponents.error is not None:
            text += f" (tuned; leave-one-out squared error {number(exponents.error)})"
    return text if options.m is None else f"{text}; m = {options.m} was given"


def story(findings: Findings, refit: Analysis, intervals: pd.DataFrame | None) -> Story:
    """The report's opening sentences, its account of the method, and its further tables."""
    responses = joined(refit.responses)
    headline = f"No term was selected for {responses}"
    if findings.m:
        headline = f"Selected for {responses}: {named(findings.selected)}"
    lead = [" ".join(_choice_sentences(findings, refit))]
    if intervals is not None:
        lead += _selective_sentences(intervals, sizes=not refit.spills_over)
    if intervals is None or refit.spills_over:
        effects = " ".join(words.effect_sentences(refit))
        lead += [f"These figures of the refit ignore the selection. {effects}"] if effects else []
    gap, change = findings.runner_up()
    if change:
        strength = next(word for bound, word in _EVIDENCE if gap < bound)
        lead.append(
            f"The next best model is the one {change}. Its BIC is {gap:.1f} higher, which is "
            f"{strength} evidence against it."
        )
    lead += [*words.term_sentences(refit), *words.dependence_sentences(refit)]

    method = [_account(findings, refit)]
    citations = [_SCHWARZ] if findings.options.by_tests else []
    if intervals is not None and len(intervals):
        method.append(_SELECTIVE)
        citations.append(_LEE)
    paragraphs, literature = methods.account(refit)
    further = [
        tables.of_refit(table) if table.title == "Impacts" else table
        for table in regression.further_tables(refit)
    ]
    return Story(headline, lead, [*method, *paragraphs], [*citations, *literature], further)


def _choice_sentences(findings: Findings, refit: Analysis) -> Iterator[str]:
    how = "The data selected" if findings.options.m is None else "As asked, the fit keeps"
    if findings.m:
        offered = plural(len(findings.candidates), "candidate")
        yield f"{how} {findings.m} of {offered}: {named(findings.selected)}."
        if findings.dropped:
            yield f"That leaves out {named(findings.dropped)}."
    else:
        yield f"{how} none of the candidates: {named(findings.dropped)}."
    if kept := _kept(findings, refit):
        yield f"Every model also had {named(kept)}."


def _selective_sentences(intervals: pd.DataFrame, sizes: bool) -> Iterator[str]:
    """Name the clearest effects. Where they spill over, a coefficient's size would mislead."""
    for response, rows in intervals.groupby("response", sort=False):
        clear = int((rows["p_value"] < LEVEL).sum())
        effects = []
        for row in rows.nsmallest(min(max(clear, 1), _MOST_EFFECTS), "p_value").itertuples():
            ends = f"{number(row.conf_low, 3)} to {number(row.conf_high, 3)}"
            size = f"{number(row.estimate, 3)}, 95% interval {ends}"
            effects.append(f"{in_words(row.term)} ({size if sizes else p_phrase(row.p_value)})")
        finding = {
            0: "no effect on {} differs from zero at the 5% level. The nearest is that",
            1: "the clearest effect on {} is that",
        }.get(clear, "the clearest effects on {} are those")
        yield f"Allowing for the selection, {finding.format(response)} of {joined(effects)}."


def _account(findings: Findings, refit: Analysis) -> str:
    options = findings.options
    if not options.by_tests:
        return _BY_XI + _WHOLE
    text = _BY_TESTS + (_DECORRELATED if refit.dependence.spatial else "")
    text += _BY_SCALE if options.criterion == "robust" else ""
    text += _BY_SANDWICH if options.heeds(refit.setting.robust) else ""
    return text + _WHOLE
