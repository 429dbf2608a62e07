"""The notes, the summary and the report's text of a fit to visits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatialreg.covariance import words
from spatialreg.covariance.own.fitted import OwnFitted
from spatialreg.covariance.own.likelihood import STEPS
from spatialreg.covariance.own.search import PAIRS_PER_ENTRY
from spatialreg.errors import plural
from spatialreg.report.content import Story
from spatialreg.results.summary import Summary, likelihood_fact, number

_FEW_REPLICATES = 30
_FEW_PAIRS = 3 * PAIRS_PER_ENTRY
_SHORT_SPAN = 0.5
_NO_NOISE = 1e-6


def warnings(result: OwnFitted) -> list[str]:
    """List the notes that are also warnings."""
    visits = result.visits
    found = []
    if not result.fit.converged:
        found.append(f"The likelihood did not reach its maximum in {STEPS} steps. Set a smaller m.")
    if len(visits.times) == 1:
        found.append(
            "All the visits are at one time, so the fit has only a variance between replicates "
            "and one within them. Check the coordinate."
        )
    elif visits.pairs < _FEW_PAIRS and result.options.m is None:
        found.append(
            f"The replicates hold only {plural(visits.pairs, 'pair')} of visits, too few to learn "
            "how the covariance changes in time. It is taken as constant: each replicate has its "
            "own level, and nothing more."
        )
    return found


def remarks(result: OwnFitted) -> list[str]:
    """List the other notes."""
    return [*_on_visits(result), *_on_fit(result)]


def _on_visits(result: OwnFitted) -> list[str]:
    visits = result.visits
    found = []
    if lone := int((visits.counts == 1).sum()):
        found.append(
            f"{plural(lone, 'replicate')} with a single visit: kept, for the mean and the variance."
        )
    if visits.has_repeats:
        found.append(
            "Some replicates have several rows at one time. They count as repeated measurements, "
            "each with its own noise. If they are copies, remove them."
        )
    longest = visits.spans.max()
    if 0 < longest < _SHORT_SPAN * np.ptp(visits.times):
        found.append(
            f"No replicate spans more than {longest / np.ptp(visits.times):.0%} of the range of "
            "the times. Covariances at longer lags come only from the basis, and so do the "
            "components."
        )
    if len(visits.counts) < _FEW_REPLICATES:
        found.append(
            f"With only {len(visits.counts)} replicates, the variances are poorly known, and "
            "standard errors and bands tend to be too small."
        )
    return found


def _on_fit(result: OwnFitted) -> list[str]:
    fit = result.fit
    found = []
    if fit.last and len(result.visits.times) > 1 and result.visits.pairs >= _FEW_PAIRS:
        found.append(
            f"m = {result.m} is the largest candidate that the visits and the options allow. "
            "Finer detail in the curves counts as noise."
        )
    if fit.effect_variance:
        found.append(
            "Replicates seen at the same time share an effect of that time, of standard deviation "
            f"{number(np.sqrt(fit.effect_variance), 3)}. It is part of the mean, not of the "
            "covariance, and the candidates were compared without it."
        )
    if fit.noise < _NO_NOISE * result.variances.mean():
        found.append(
            "The noise is estimated as nil, so each curve passes through its visits. Unless the "
            "values are exact, the bands are too narrow: set a smaller m."
        )
    return found


def _visit_counts(result: OwnFitted) -> str:
    counts = result.visits.counts
    spread = f" to {counts.max():,}" * bool(np.ptp(counts))
    return f"{counts.min():,}{spread}"


def _mean_fact(result: OwnFitted) -> str:
    fit = result.fit
    if fit.mean_size > 1:
        smooth = f"a smooth curve of {fit.mean_size} functions"
        return smooth + ", and an effect of each time" * bool(fit.effect_variance)
    if not result.layout.terms:
        return "zero"
    return "its terms" + ", and an effect of each time" * bool(fit.effect_variance)


def summary(result: OwnFitted, notes: Sequence[str]) -> Summary:
    """Write the summary."""
    fit = result.fit
    name = result.layout.system.names[0]
    why = "as given" if result.options.times else "as few replicates share them"
    facts = [
        words.replicates_fact(result),
        ("Times", f"own, {why}: {len(result.visits.times):,} distinct ({name})"),
        ("Observations", f"{result.nobs:,}, {_visit_counts(result)} a replicate"),
        words.basis_fact(result),
        ("Noise variance", number(fit.noise)),
        ("Mean", _mean_fact(result)),
        likelihood_fact(result),
    ]
    averaged = fit.mean_size > 1 and bool(result.visits.timed.sum() == 1)
    title = "Mean" + ", with the intercept averaged over the times" * averaged
    footnote = (
        f"Variances of components are summed over a grid of {plural(len(fit.grid), 'time')}. "
        "Standard errors are from a sandwich, and take the basis and m as given."
    )
    tables = [
        *words.mean_tables(result, title),
        words.component_table(result, footnote),
    ]
    if len(set(fit.candidates.basis)) > 1:
        tables.append(words.basis_table(result))
    return Summary("Covariance function from visits", result.formula, facts, tables, notes)


def story(result: OwnFitted) -> Story:
    """Write the words of the report."""
    fit = result.fit
    layout = result.layout
    where = layout.system.names[0]
    share = result.shares.sum()
    unit = layout.by[0] if len(layout.by) == 1 else "replicate"
    lead = [
        f"From {result.nobs:,} visits of {fit.replicates:,} replicates, each at its own times, the "
        f"curves of {layout.response} are described by {words.functions_chosen(result)}.",
        *words.leading_patterns(result),
        f"Single values scatter about their curve with a standard deviation of "
        f"{number(np.sqrt(fit.noise), 3)}.",
    ]
    method = [
        "Each replicate's values are the mean, plus its own combination of the first m functions "
        "of a basis, plus independent noise. The combinations have a free covariance matrix, "
        "which is estimated with the mean by maximum Gaussian likelihood. With m = 2 this is the "
        "mixed model with a random intercept and slope.",
        "The number of functions minimises BIC, which counts the replicates and the parameters of "
        "a covariance of the fitted rank. A replicate's curve is its best linear prediction from "
        "its visits. The replicates are taken as independent, and the times of the visits as "
        "unrelated to values that were not seen.",
    ]
    headline = (
        f"Each {unit}'s own curve over {where} holds {share:.0%} of the variance of "
        f"{layout.response} about its mean"
    )
    return Story(headline, lead, method, [words.CITATION])
