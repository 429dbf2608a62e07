"""The words of the summary and the report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg.errors import plural
from spatialreg.gmrf import diagnostics
from spatialreg.report.content import Story, Summary
from spatialreg.results.summary import Table, coefficient_tables, likelihood_fact, number

if TYPE_CHECKING:
    from spatialreg.gmrf.results import GMRFResult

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


def _lattice(result: GMRFResult) -> str:
    count, *sides = result._source.shape
    text = f"{' × '.join(f'{n:,}' for n in sides)} {'torus' if result._law.torus else 'window'}"
    return text if count == 1 else f"{text} with {plural(count, 'replicate')}"


def _choice(result: GMRFResult) -> str:
    compared = result._estimate.candidates
    if result.model._options.m is not None:
        return "as given"
    rule = _RULES.get(compared.rule, "the plug-in penalty")
    return f"chosen from 0 to {compared.m[-1]} by {rule}"


def _neighbours(result: GMRFResult) -> str:
    neighbourhood = result._estimate.neighbourhood
    if not neighbourhood.dim:
        return "none: the cells are independent"
    tied = "isotropic " if result.model._options.isotropic else ""
    cells = plural(int(neighbourhood.sizes.sum()), "cell")
    return (
        f"{cells} within distance {neighbourhood.radius:.3g}, "
        f"{plural(neighbourhood.dim, tied + 'parameter')}"
    )


def summary(result: GMRFResult) -> Summary:
    """Lay out the printed summary."""
    found = result._estimate
    source = result._source
    method = "conditional least squares" if found.llf is None else "maximum likelihood"
    facts = [
        ("Lattice", f"{_lattice(result)} ({', '.join(axis.name for axis in source.axes)})"),
        ("Cells", f"{result.nobs:,} observed, {found.cells:,} with a whole neighbourhood"),
        ("Order", f"m = {result.m}, {_choice(result)}"),
        ("Neighbours", _neighbours(result)),
        ("Variance", f"{number(found.variance)} in the data, about the trend"),
        ("σ²", f"{number(found.sigma2)}, the variance given the neighbours"),
    ]
    if found.llf is not None:
        facts.append(likelihood_fact(result))
    elif found.candidates.rule != "fixed":
        facts.append(("Penalty", f"K·d/N with K = {number(found.candidates.constant)}"))
    thetas = result._coefficients().terms[len(source.terms) :]
    rough = " (approximate standard errors)" if len(found.zeros) or found.capped else ""
    tables = [
        *coefficient_tables(result, source.terms, "Trend", codes=not thetas),
        *coefficient_tables(result, thetas, f"Weights of the neighbours{rough}"),
    ]
    title = f"Gaussian Markov random field, by {method}"
    return Summary(title, result.model.call.formula, facts, tables, result.notes)


def _strongest(result: GMRFResult) -> str:
    found = result._estimate
    strongest = int(np.argmax(np.abs(found.theta)))
    offset = found.neighbourhood.leaders[strongest]
    weight = number(found.theta[strongest], 3)
    moves = [(axis.name, h) for axis, h in zip(result._fit.axes, offset, strict=True) if h]
    where = " and ".join(f"{name} differs by {h}" for name, h in moves)
    if result.model._options.isotropic:
        where = f"distance is {np.linalg.norm(offset):.3g}"
    return f"The largest weight, {weight}, goes to the neighbours whose {where}."


def _outermost(result: GMRFResult) -> str:
    """Say so if the last ring of neighbours adds nothing that can be told from chance."""
    neighbourhood = result._estimate.neighbourhood
    ring = result.pvalues.iloc[
        len(result._fit.beta) + neighbourhood.within(neighbourhood.m - 1).dim :
    ]
    if (ring < 0.05).any():
        return ""
    return f" No weight at distance {neighbourhood.radius:.3g} differs from zero at the 5% level."


def _lead(result: GMRFResult) -> list[str]:
    found = result._estimate
    source = result._source
    name = result._fit.response
    opening = f"The data hold {name} in {plural(result.nobs, 'cell')} of a {_lattice(result)}."
    order = f"m = {result.m}, {_choice(result)}"
    if not result.m:
        lead = [f"{opening} The model treats the cells as independent ({order})."]
    else:
        share = max(0, 1 - found.sigma2 / found.variance)
        error = number(found.sigma2**0.5, 3)
        lead = [
            f"{opening} Each cell is predicted from its {found.neighbourhood.sizes.sum()} nearest "
            f"neighbours ({order}).",
            f"They account for {share:.0%} of the variance about the trend, and leave a root mean "
            f"square error of {error}. {_strongest(result)}{_outermost(result)}",
        ]
    terms = [term for term in source.terms if term != "Intercept"]
    if terms:
        clear = [term for term in terms if result.pvalues[term] < 0.05]
        shown = ", ".join(clear[:6]) + (f" and {len(clear) - 6} more" if len(clear) > 6 else "")
        lead.append(
            "Allowing for this dependence, the terms of the trend that differ from zero at the 5% "
            f"level are: {shown or 'none'}."
        )
    return lead


def _method(result: GMRFResult) -> list[str]:
    model = (
        "The trend is removed by least squares. What is left is modelled as X[s] = Σ θ[h] X[s + h] "
        "+ ε[s], where h runs over the offsets within the m-th smallest distance, θ[h] = θ[−h], "
        "and ε[s] has variance σ² and is independent of the other cells."
    )
    if result._estimate.llf is not None:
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
        "those of the trend for the fitted covariance. Both take m as given.",
    ]


def _residual_table(result: GMRFResult) -> list[Table]:
    offsets, observed, model = diagnostics.residual_correlations(result._sample, result._local)
    index = pd.Index([f"({', '.join(map(str, offset))})" for offset in offsets], name="Offset")
    frame = pd.DataFrame({"Observed": observed, "Model": model}, index)
    footnote = (
        "Under the model the correlation is −θ[h], and zero outside the neighbourhood. A clear "
        "difference there points to a larger m."
    )
    formats = dict.fromkeys(frame.columns, "statistic")
    table = Table("Correlation of the residuals", frame, formats=formats, footnote=footnote)
    return [table] if len(frame) else []


def story(result: GMRFResult) -> Story:
    """Write the report's opening sentences, its account of the method and its diagnostics."""
    name = result._fit.response
    neighbours = result._estimate.neighbourhood.sizes.sum()
    headline = f"Each cell's {name} follows its {neighbours} nearest neighbours"
    if not neighbours:
        headline = f"The cells of {name} are modelled as independent"
    return Story(headline, _lead(result), _method(result), _CITATIONS, _residual_table(result))
