"""The words of a selection: its notes, its summary, and the story that opens its report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spatialreg.errors import joined, listing, plural
from spatialreg.regression import describe as regression
from spatialreg.regression import methods
from spatialreg.regression import story as words
from spatialreg.report.content import Story
from spatialreg.results.summary import Summary, Table, number

if TYPE_CHECKING:
    from spatialreg.selection.results import SelectionResult

NOT_CONVERGED = (
    "The fit with all the candidates did not converge, so the data may be poorly decorrelated and "
    "the selection wrong. Try fewer candidates, or another model of dependence."
)
_IGNORES_SELECTION = (
    "The standard errors, p-values and intervals of the coefficients ignore the selection, so they "
    "overstate the evidence. bootstrap() repeats it, and tells how often each term is selected."
)
_NOTHING = "No candidate was selected: none improves the fit enough to pay its penalty."
_ABSORBED = (
    " That does not show that they have no effect. A candidate that varies smoothly is hard to "
    "tell from the spatial term, which then accounts for it, and for the R-squared."
)
_XI_DEPENDS = (
    'criterion="xi" depends on the units of the columns and on the order of the terms, and it '
    'always selects at least one. The default, criterion="bic", does none of this.'
)
_ACCOUNTS = {
    "bic": (
        "Each candidate is ranked by the p-value of Wilks's test that it adds nothing, for any "
        "response, to the other terms. The ranking is cut where n log|Σ| + q k log n is least, "
        "for n rows, q responses, k selected columns and the residual covariance Σ."
    ),
    "xi": (
        "The loss ξ of a set of terms is the size of the covariance between all the candidates and "
        "the residuals that the set leaves. Each candidate is ranked by ξ without it, and the "
        "ranking is cut where ξ of the leading terms is least. Penalties of order n^−γ and n^−β, "
        "which vary with a term's position in the formula, are added in the two steps."
    ),
}
_DECORRELATED = (
    " Both steps work on data that were decorrelated by the spatial model with all the "
    "candidates, so that a smooth pattern shared by chance does not pass for an effect."
)
_WHOLE = (
    " A factor or a spline moves whole, and an interaction keeps its main effects. The regression "
    "is then fitted anew on the selected terms."
)
_SCHWARZ = (
    "Schwarz, G. (1978). Estimating the dimension of a model. Annals of Statistics 6, 461–464."
)
_MOST_NAMED = 8
_MOST_RANKED = 30
# A gap in BIC is about twice the logarithm of the odds between two models.
_CLOSE = 2.0
_EVIDENCE = ((_CLOSE, "hardly any"), (6.0, "modest"), (np.inf, "strong"))


def _named(names: list[str]) -> str:
    rest = [f"{len(names) - _MOST_NAMED:,} more"] if len(names) > _MOST_NAMED else []
    return joined([*names[:_MOST_NAMED], *rest])


def notes(result: SelectionResult) -> list[str]:
    """What a careful reader must know, beyond the notes of the refit."""
    candidates, options, choice = result._candidates, result._options, result._choice
    found = [] if choice.converged else [NOT_CONVERGED]
    if candidates.required.any():
        found.append(
            "An interaction outside select() keeps its main effects, so these could not be "
            f"dropped: {listing(result._names(np.flatnonzero(candidates.required)))}."
        )
    if options.m is None and result.m == 0:
        found.append(_NOTHING if result.refit._setting.dependence.name == "none" else _NOTHING + _ABSORBED)
    elif options.m is None and options.least < result.m == len(candidates):
        found.append("Every candidate was selected.")
    found += _bic_notes(result) if options.criterion == "bic" else _xi_notes(result)
    if result.model._setting.robust is not None:
        found.append(
            "cov_type changes only the standard errors of the refit. The selection takes the rows "
            "as independent, with equal variances."
        )
    return [*found, _IGNORES_SELECTION] if result.m or candidates.outside else found


def _bic_notes(result: SelectionResult) -> list[str]:
    found, width, n = [], result._candidates.width, result.nobs
    if 2 * width > n:
        found.append(
            f"The full model has {plural(width, 'column')} for only {plural(n, 'row')}. The "
            "ranking is then noisy, and BIC tends to select too many terms."
        )
    gap, change = _runner_up(result)
    if gap < _CLOSE:
        found.append(f"The choice is close: BIC is only {gap:.2f} higher {change}.")
    return found


def _runner_up(result: SelectionResult) -> tuple[float, str]:
    """How far the second-best cut lies behind a choice by BIC, and the terms that differ."""
    others, options = result.selection.query("not selected"), result._options
    if options.criterion != "bic" or options.m is not None or others.empty:
        return np.inf, ""
    criterion, m = result._choice.criterion, int(others["m"][others["criterion"].idxmin()])
    terms = _named(result._names(result._choice.order[min(m, result.m) : max(m, result.m)]))
    return criterion[m] - criterion[result.m], f"{'with' if m > result.m else 'without'} {terms}"


def _xi_notes(result: SelectionResult) -> list[str]:
    found, exponents = [_XI_DEPENDS], result._choice.exponents
    if exponents is not None and 0 < exponents.rows < result.nobs:
        found.append(
            f"Tuning could not leave out {plural(result.nobs - exponents.rows, 'row')}, as the "
            "terms are collinear without such a row. The only row of a level is one."
        )
    return found


def _criterion(result: SelectionResult) -> str:
    options, exponents = result._options, result._choice.exponents
    if exponents is None:
        text = "BIC" if result.refit._setting.dependence.name == "none" else "BIC, on decorrelated data"
    else:
        text = f"xi, with gamma = {exponents.gamma:g} and beta = {exponents.beta:g}"
        if exponents.error is not None:
            text += f" (tuned; leave-one-out squared error {number(exponents.error)})"
    return text if options.m is None else f"{text}; m = {options.m} was given"


def _ranking(result: SelectionResult) -> Table:
    ranking, criterion = result.ranking.rename_axis(None), result._choice.criterion
    frame = ranking[["columns", "xi"]].set_axis(["Columns", "xi without"], axis=1)
    footnote = "xi without: the loss from dropping the term, in the data's units. "
    if result._options.criterion == "xi":
        frame["Penalised"], frame["Criterion"] = ranking["statistic"], criterion[1:]
        footnote += "Criterion: the penalised loss of the model that ends at this term."
    else:
        frame["F value"], frame["Pr(>F)"] = ranking["statistic"], ranking["p_value"]
        frame["BIC gap"] = criterion[1:] - criterion[result.m]
        footnote += (
            "F tests it given the other terms. BIC gap: the BIC of the model that ends at this "
            "term, less that of the selected model."
        )
    if result.m:
        frame["Selected"] = ranking["selected"]
    if any(result._candidates.parents):
        footnote += " Main effects stand before their interactions."
    shown = max(_MOST_RANKED, result.m + 5)
    if len(frame) > shown:
        footnote += f" The best {shown} of {len(frame):,} are shown; ranking holds them all."
    formats = {"F value": "statistic", "Pr(>F)": "p", "BIC gap": "statistic"}
    return Table("Ranking", frame[:shown], formats, footnote)


def summary(result: SelectionResult) -> Summary:
    """The printed account."""
    candidates, refit = result._candidates, result.refit
    chosen = f"{result.m} of {len(candidates):,}"
    facts = [("Selected", f"{chosen}: {', '.join(result.selected)}" if result.m else chosen)]
    if candidates.outside:
        facts.append(("Always kept", ", ".join(candidates.outside)))
    facts += [("Criterion", _criterion(result)), *regression.facts(refit._fitted)]
    tables = [_ranking(result), *regression.summary_tables(refit._fitted)]
    return Summary("Variable selection", result.model.call.formula, facts, tables, result.notes)


def story(result: SelectionResult) -> Story:
    """The report's opening sentences, its account of the method, and its further tables."""
    refit, criterion = result.refit, result._options.criterion
    responses = joined(list(refit._setting.design.responses))
    count, dropped = len(result._candidates), result._names(result._choice.order[result.m :])
    how = "The data selected" if result._options.m is None else "As asked, the fit keeps"
    if result.m:
        headline = f"Selected for {responses}: {_named(result.selected)}"
        lead = [f"{how} {result.m} of {plural(count, 'candidate')}: {_named(result.selected)}."]
        lead += [f"That leaves out {_named(dropped)}."] if dropped else []
    else:
        headline = f"No term was selected for {responses}"
        lead = [f"{how} none of the candidates: {_named(dropped)}."]
    if result._candidates.outside:
        lead.append(f"Every model also had {_named(list(result._candidates.outside))}.")
    lead = [" ".join(lead)]
    gap, change = _runner_up(result)
    if change:
        strength = next(word for bound, word in _EVIDENCE if gap < bound)
        lead.append(
            f"The next best model is the one {change}. Its BIC is {gap:.1f} higher, which is "
            f"{strength} evidence against it."
        )
    lead += [*words.dependence_sentences(refit._fitted), *words.effect_sentences(refit._fitted)]
    paragraphs, citations = methods.account(refit._fitted)
    decorrelated = _DECORRELATED if criterion == "bic" and refit._setting.dependence.name != "none" else ""
    method = [_ACCOUNTS[criterion] + decorrelated + _WHOLE, *paragraphs]
    citations = [_SCHWARZ, *citations] if criterion == "bic" else citations
    return Story(headline, lead, method, citations, regression.further_tables(refit._fitted))
