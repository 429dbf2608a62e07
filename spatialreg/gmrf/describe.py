"""The words of the summary and the report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spatialreg.errors import joined, plural
from spatialreg.gmrf import describe_trend, diagnostics, notes
from spatialreg.gmrf.analysis import Analysis
from spatialreg.gmrf.local_kriging import LocalKriging
from spatialreg.report.content import Story, Summary
from spatialreg.report.words import in_words
from spatialreg.results.summary import Table, coefficient_tables, number

_CITATIONS = (
    "Verzelen, N. (2009). Adaptive estimation of stationary Gaussian fields. INRIA RR-6797.",
    "Verzelen, N. (2009). Data-driven neighborhood selection of a Gaussian field. INRIA RR-6798.",
)
_RULES = {
    "jump": "the slope heuristic",
    "penalty": "a fixed penalty",
    "aic": "AIC",
    "bic": "BIC",
}


def _lattice(analysis: Analysis) -> str:
    count, *sides = analysis.source.shape
    text = (
        f"{' × '.join(f'{n:,}' for n in sides)} {'torus' if analysis.fit.law.torus else 'window'}"
    )
    return text if count == 1 else f"{text} with {plural(count, 'replicate')}"


def _choice(analysis: Analysis) -> str:
    compared = analysis.fit.estimate.candidates
    if analysis.options.m is not None:
        return "as given"
    if not analysis.fit.estimate.available:
        return "since too few cells have whole neighbourhoods"
    rule = _RULES.get(compared.rule, "the plug-in penalty")
    return f"chosen from 0 to {compared.m[-1]} by {rule}"


def _neighbours(analysis: Analysis) -> str:
    neighbourhood = analysis.fit.estimate.neighbourhood
    if not neighbourhood.dim:
        return "none: the cells are independent" if analysis.options.law == "markov" else "none"
    tied = "isotropic " if analysis.options.isotropic else ""
    cells = plural(int(neighbourhood.sizes.sum()), "cell")
    return (
        f"{cells} within distance {neighbourhood.radius:.3g}, "
        f"{plural(neighbourhood.dim, tied + 'parameter')}"
    )


def _own_notes(analysis: Analysis) -> list[str]:
    """Leave out the notes on θ, where the reader has come for the trend or the gaps."""
    aside = set(notes.on_theta(analysis.source, analysis.options, analysis.fit.estimate))
    return [note for note in analysis.fit.notes if note not in aside]


def summary(analysis: Analysis, formula: str | None, more: Sequence[tuple[str, str]]) -> Summary:
    """Lay out the printed summary. `more` holds the facts of a fit by likelihood."""
    found = analysis.fit.estimate
    source = analysis.source
    lattice = f"{_lattice(analysis)} ({', '.join(axis.name for axis in source.axes)})"
    order = f"m = {found.neighbourhood.m}, {_choice(analysis)}"
    if analysis.treatment:
        facts = [("Lattice", lattice), ("Plots", f"{source.observed:,} observed")]
        facts += [*describe_trend.facts(analysis), ("Order", f"{order}; see theta")]
        title = "Field trial, by generalised least squares"
        tables = describe_trend.tables(analysis, codes=True)
        return Summary(title, formula, facts, tables, _own_notes(analysis))
    whole = f", {found.cells:,} with a whole neighbourhood" * found.available
    facts = [
        ("Lattice", lattice),
        ("Cells", f"{source.observed:,} observed{whole}"),
        *describe_trend.facts(analysis),
        ("Order", order),
        ("Neighbours", _neighbours(analysis)),
        ("Variance", f"{number(found.variance)} in the data, about the trend"),
    ]
    if found.available:
        facts += [("σ²", f"{number(found.sigma2)}, the variance given the neighbours"), *more]
    if found.llf is None and found.available and found.candidates.rule != "fixed":
        facts.append(("Penalty", f"K·d/N with K = {number(found.candidates.constant)}"))
    thetas = analysis.coefficients.terms[len(source.terms) :]
    rough = " (approximate standard errors)" if len(found.zeros) or found.capped else ""
    tables = [
        *describe_trend.tables(analysis, codes=not thetas),
        *coefficient_tables(analysis.coefficients, thetas, f"Weights of the neighbours{rough}"),
    ]
    method = "conditional least squares" if found.llf is None else "maximum likelihood"
    title = f"Gaussian Markov random field, by {method}"
    if analysis.options.law != "markov":
        title = "Gaussian field on a lattice"
    return Summary(title, formula, facts, tables, analysis.fit.notes)


def _strongest(analysis: Analysis) -> str:
    found = analysis.fit.estimate
    strongest = int(np.argmax(np.abs(found.theta)))
    offset = found.neighbourhood.leaders[strongest]
    weight = number(found.theta[strongest], 3)
    moves = [(axis.name, h) for axis, h in zip(analysis.fit.axes, offset, strict=True) if h]
    where = " and ".join(f"{name} differs by {h}" for name, h in moves)
    if analysis.options.isotropic:
        where = f"distance is {np.linalg.norm(offset):.3g}"
    return f"The largest weight, {weight}, goes to the neighbours whose {where}."


def _outermost(analysis: Analysis) -> str:
    """Say so if the last ring of neighbours adds nothing that can be told from chance."""
    neighbourhood = analysis.fit.estimate.neighbourhood
    first = len(analysis.source.terms) + neighbourhood.within(neighbourhood.m - 1).dim
    ring = analysis.coefficients.p_value[first:]
    if (ring < 0.05).any():
        return ""
    return f" No weight at distance {neighbourhood.radius:.3g} differs from zero at the 5% level."


def _lead(analysis: Analysis) -> list[str]:
    found = analysis.fit.estimate
    source = analysis.source
    m = found.neighbourhood.m
    cells = plural(source.observed, "cell")
    name = "values" if source.response == "field" else source.response
    lead = [f"The data hold {name} in {cells} of a {_lattice(analysis)}."]
    order = f"m = {m}, {_choice(analysis)}"
    if analysis.gaps:
        assert isinstance(analysis.predictor, LocalKriging)
        errors = analysis.filled.errors
        lead[0] += f" The other {analysis.gaps:,} are filled by kriging"
        if not np.isnan(errors).all():
            low, middle, high = (number(x, 3) for x in np.nanquantile(errors, [0.05, 0.5, 0.95]))
            lead[0] += (
                f", with a median standard error of {middle} ({low} to {high} in nine of ten)"
            )
        lead[0] += "."
        if analysis.predictor.scaling is not None:
            lead[0] += " The field is rougher in some parts than in others, and the errors follow."
    if m:
        share = max(0, 1 - found.sigma2 / found.variance)
        part = "over 99%" if share >= 0.995 else f"{share:.0%}"
        lead.append(
            f"An observed cell is predicted from its {found.neighbourhood.sizes.sum()} nearest "
            f"neighbours ({order}). They account for {part} "
            "of the variance about the trend, and leave a root mean square error of "
            f"{number(found.sigma2**0.5, 3)}. {_strongest(analysis)}{_outermost(analysis)}"
        )
    elif analysis.options.law == "markov":
        lead[0] += f" The model treats the cells as independent ({order})."
    elif found.available:
        lead.append(f"No neighbour is used to predict an observed cell ({order}).")
    p_values = dict(zip(source.terms, analysis.coefficients.p_value[:, 0], strict=False))
    if p_values.keys() - {"Intercept"}:
        clear = [in_words(term) for term, p in p_values.items() if p < 0.05 and term != "Intercept"]
        shown = [*clear[:6], *[f"{len(clear) - 6} more"] * (len(clear) > 6)]
        lead.append(
            "Allowing for the field's dependence, the terms of the trend that differ from zero at "
            f"the 5% level are: {joined(shown) if shown else 'none'}."
        )
    return lead


def _method(analysis: Analysis) -> list[str]:
    model = (
        f"The trend is removed{' by least squares' * (analysis.options.law == 'markov')}. "
        "What is left is modelled as X[s] = Σ θ[h] X[s + h] "
        "+ ε[s], where h runs over the offsets within the m-th smallest distance, θ[h] = θ[−h], "
        "and ε[s] has variance σ² and is independent of the other cells."
    )
    if analysis.fit.estimate.llf is not None:
        return [
            model,
            "Each neighbourhood is fitted by exact maximum likelihood on the torus, and the "
            "standard errors come from the Fisher information. They take m as given.",
        ]
    return [
        model,
        "θ minimises the mean squared error of that prediction, the contrast, under the constraint "
        "that 1 − Σ θ[h] cos(h·ω) is nowhere negative. The candidates are compared on the same N "
        "cells, with a penalty K·d/N on their d parameters. The slope heuristic sets K to twice "
        "the value at which the chosen dimension drops most; where that jump is not to be "
        "trusted, K is 4σ².",
        "The standard errors of θ allow for the dependence between a cell and its neighbours, and "
        "take m as given. Those of the trend allow for the fitted covariance.",
    ]


def _residual_table(analysis: Analysis) -> list[Table]:
    offsets, observed, model = diagnostics.residual_correlations(analysis.sample, analysis.local)
    index = pd.Index([f"({', '.join(map(str, offset))})" for offset in offsets], name="Offset")
    frame = pd.DataFrame({"Observed": observed, "Model": model}, index)
    footnote = (
        "Under the model the correlation is −θ[h], and zero outside the neighbourhood. A clear "
        "difference there points to a larger m."
    )
    formats = dict.fromkeys(frame.columns, "statistic")
    table = Table("Correlation of the residuals", frame, formats=formats, footnote=footnote)
    return [table] if len(frame) else []


def story(analysis: Analysis) -> Story:
    """Write the report's opening sentences, its account of the method and its diagnostics."""
    method = describe_trend.method(analysis)
    citations = describe_trend.citations(analysis)
    if analysis.treatment:
        headline, lead = describe_trend.findings(analysis)
        tables = describe_trend.all_means(analysis)
        return Story(headline, lead, method, citations, tables, _own_notes(analysis))
    found = analysis.fit.estimate
    name = analysis.fit.response
    neighbours = found.neighbourhood.sizes.sum()
    headline = f"Each cell's {name} follows its {neighbours} nearest neighbours"
    cautions = None
    if analysis.gaps:
        whose = "the field" if name == "field" else name
        headline = f"Kriging fills {plural(analysis.gaps, 'missing cell')} of {whose}"
        cautions = [note for note in _own_notes(analysis) if not note.endswith(" missing.")]
    elif not neighbours:
        headline = f"The cells of {name} are modelled as independent"
        if analysis.options.law != "markov":
            headline = f"The trend and the covariance of {name}"
    if not found.available:
        return Story(headline, _lead(analysis), method, citations, cautions=cautions)
    method += _method(analysis)
    tables = _residual_table(analysis)
    return Story(headline, _lead(analysis), method, (*citations, *_CITATIONS), tables, cautions)
