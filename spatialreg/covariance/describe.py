"""The notes, the summary and the report's text of a fit at common points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatialreg.covariance import words
from spatialreg.covariance.common import CommonFitted
from spatialreg.covariance.coordinates import named
from spatialreg.covariance.times import are_sparse
from spatialreg.covariance.words import TITLES
from spatialreg.errors import listing, plural
from spatialreg.report.content import Story
from spatialreg.results.summary import Summary, number

_FEW_REPLICATES = 20
_FAR_MORE_POINTS = 5
_FLAT = 0.02
_OWN_TIMES = (
    ' times="own" is made for that case. For data in memory it is the default, unless common times'
    " predict held-out values better."
)


def warnings(result: CommonFitted) -> list[str]:
    """List the notes that are also warnings."""
    fit = result.fit
    layout = result.layout
    found = []
    if not fit.kept.all():
        labels = layout.system.labels(layout.coordinates[~fit.kept])
        found.append(
            f"Dropped {plural(len(labels), 'point')} with fewer than two values: {named(labels)}."
        )
    if empty := layout.curves.values.shape[0] - fit.replicates:
        found.append(f"Dropped {plural(empty, 'replicate')} without any value.")
    if fit.replicates == 2 and result.options.demean:
        found.append(
            "Two replicates mirror each other about their mean, so they tell nothing of the "
            "noise: the penalty and the variances' standard errors mean nothing. Add replicates."
        )
    if are_sparse(np.full(fit.replicates, fit.observations / fit.replicates), len(fit.q)):
        found.append(
            "Few replicates share each pair of points, so the covariances may be far too small."
            + _OWN_TIMES * (len(layout.system.names) == 1)
        )
    if fit.gaps is not None and not fit.gaps.converged:
        found.append(
            f"The EM algorithm for the gaps did not converge in {fit.gaps.rounds} rounds. Leave "
            "out the points or replicates that have the fewest values."
        )
    return found


def remarks(result: CommonFitted) -> list[str]:
    """List the other notes."""
    return [*_on_gaps(result), *_on_choice(result), *_on_replicates(result)]


def _on_gaps(result: CommonFitted) -> list[str]:
    fit = result.fit
    found = []
    cells = fit.replicates * len(fit.q)
    if fit.gaps is not None and (missing := cells - fit.observations):
        found.append(
            f"Missing values: {missing:,} of {cells:,} ({missing / cells:.1%}). The mean and the "
            "sample covariance come from a regularised EM algorithm, which keeps the estimate "
            "positive semidefinite and takes the gaps as missing at random. The penalty and the "
            "standard errors are enlarged for them."
        )
    if unknown := result.layout.unknown:
        found.append(
            f"The values of {listing(unknown)} in the gaps are not known. So the terms of the mean "
            "need more than missing at random: they may be biased if the gaps depend on the "
            "response, even on its observed values."
        )
    if fit.gaps is not None and fit.gaps.unpaired:
        found.append(
            f"No replicate has both points of {plural(fit.gaps.unpaired, 'pair')}. Their "
            "covariances come only from the other points and the basis, and may be far too large "
            "or too small."
        )
    return found


def _on_choice(result: CommonFitted) -> list[str]:
    fit = result.fit
    options = result.options
    found = []
    n, dim = fit.q.shape
    title = TITLES[result.basis]
    table = result.selection
    last = options.m is None and result.m == table.m[table.basis == result.basis].max()
    if dim == n and not options.shrink:
        found.append(
            f"The basis spans all {n:,} points, so the estimate there is the sample covariance."
        )
    elif last and result.basis in fit.stopped:
        found.append(
            f"m = {result.m} is the largest candidate: more {title} functions would swing between "
            "these points. Set max_m to go further, if you need the covariance only at the points."
        )
    elif last and dim < n:
        remedy = "Give more functions" if options.functions else "Raise max_m"
        found.append(f"m = {result.m} is the largest candidate. {remedy} to see if more do better.")
    if dim < result.m:
        found.append(
            f"The {result.m} functions have rank {dim} at the points. Those that repeat earlier "
            "ones there are left out, and their rows of psi are zero."
        )
    if not fit.stable:
        found.append(
            "The basis is ill-conditioned at these points. The estimate holds at the points, but "
            "may be far off between them."
        )
    if (left := 1 - result.shares.sum()) > 0.2 and not options.shrink:
        found.append(
            f"{left:.0%} of the variance lies outside the basis, so the fitted variances are too "
            "small by as much. shrink=True keeps it, and gives a covariance of full rank."
        )
    return found


def _on_replicates(result: CommonFitted) -> list[str]:
    fit = result.fit
    found = []
    if len(fit.q) > _FAR_MORE_POINTS * fit.replicates:
        found.append(
            f"There are far more points ({len(fit.q):,}) than replicates ({fit.replicates:,}). "
            "The method was not made for that case."
        )
    if fit.replicates < _FEW_REPLICATES:
        found.append(
            f"With only {fit.replicates} replicates, fourth moments are poorly known: the penalty "
            "and the standard errors tend to be too small."
        )
    elif (serial := _serial_correlation(result)) > max(0.2, 3 / np.sqrt(fit.replicates)):
        found.append(
            f"Successive replicates, in the order of {listing(result.layout.by)}, are correlated "
            f"({serial:.2f} on pc1). The method takes them as independent, so the penalty, the "
            "standard errors and the bootstrap intervals are too small."
        )
    return found


def _serial_correlation(result: CommonFitted) -> float:
    layout = result.layout
    vectors = result.spectrum[1]
    if not layout.by:
        return 0.0
    scores = np.nan_to_num(layout.curves.values - result.fit.mean) @ vectors[:, 0]
    scores -= scores.mean()
    return float(scores[1:] @ scores[:-1] / max(scores @ scores, 1e-300))


def summary(result: CommonFitted, notes: Sequence[str]) -> Summary:
    """Write the summary."""
    fit = result.fit
    layout = result.layout
    options = result.options
    facts = [
        words.replicates_fact(result),
        ("Points", f"{len(fit.q):,} ({', '.join(layout.system.names)})"),
        ("Observations", f"{result.nobs:,}"),
        words.basis_fact(result),
        ("Variance in the basis", f"{min(result.shares.sum(), 1):.1%}"),
        (
            "Mean",
            "estimated at each point"
            if options.demean
            else "zero" + ", but for the terms" * bool(layout.terms),
        ),
    ]
    if options.shrink:
        weight = fit.candidates.weight[fit.chosen]
        facts.append(("Shrinkage", f"w = {weight:.3f}, s = {number(fit.outside)}"))
    averaged = options.demean and len(layout.terms) == 1
    title = f"Mean{' over the points' * averaged} (errors clustered by replicate)"
    footnote = "Standard errors are from fourth moments, and take the basis and m as given."
    tables = [
        *words.mean_tables(result, title),
        words.component_table(result, footnote),
        words.basis_table(result),
    ]
    heading = "Covariance function by model selection"
    return Summary(heading, result.formula, facts, tables, notes)


def story(result: CommonFitted, notes: Sequence[str]) -> Story:
    """Write the words of the report."""
    fit = result.fit
    layout = result.layout
    options = result.options
    where = ", ".join(layout.system.names)
    lead = [
        f"From {fit.replicates:,} replicates at {len(fit.q):,} points, the covariance of "
        f"{layout.response} is described by {words.functions_chosen(result)}.",
        *words.leading_patterns(result),
    ]
    method = [
        "The sample covariance S of the N replicates is projected on the first m functions of a "
        "basis, which gives ΠSΠ. This is a covariance function at any pair of places, and assumes "
        "neither stationarity nor normality. The replicates are taken as independent.",
        "The basis and m minimise the contrast ‖S − ΠSΠ‖², which falls as m grows, plus a penalty: "
        f"{1 + options.theta:g} times the sampling variance of ΠSΠ, from fourth moments.",
    ]
    if options.shrink:
        method.append(
            "Beyond the paper, the estimate is shrunk towards equal variances inside the basis, "
            "and the variance outside it is spread evenly, which gives it full rank."
        )
    headline = (
        f"{words.functions(result)} hold{'s' * (result.m == 1)} "
        f"{min(result.shares.sum(), 1):.1%} of the variance of {layout.response} over {where}"
    )
    return Story(headline, lead, method, [words.CITATION], cautions=[*notes, *_on_ties(result)])


def _on_ties(result: CommonFitted) -> list[str]:
    """Tell when much larger or smaller candidates of the chosen basis are nearly as good."""
    own = result.selection[lambda table: table.basis == result.basis]
    near = own.m[own.criterion <= (1 + _FLAT) * own.criterion.min()]
    if near.max() < 2 * near.min():
        return []
    return [
        f"The criterion is flat: it is within {_FLAT:.0%} of its least at m = {near.min()} and at "
        f"m = {near.max()}. Other data from the same process may choose another m."
    ]
