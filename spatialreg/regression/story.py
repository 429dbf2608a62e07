"""The words that open a regression's report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from spatialreg.errors import SpatialRegError, joined, plural
from spatialreg.regression import methods, notes, tables
from spatialreg.regression.analysis import Analysis
from spatialreg.regression.describe import further_tables
from spatialreg.regression.estimation import Part
from spatialreg.regression.notes import LEVEL
from spatialreg.report.content import Story
from spatialreg.report.tables import number, p_phrase
from spatialreg.report.words import in_words
from spatialreg.results.inference import critical_value, two_sided_p, wald

_MOST_EFFECTS = 3


def story(fitted: Analysis, cautions: Sequence[str]) -> Story:
    """The report's opening sentences, its account of the method, and its further tables."""
    shares = joined(["over 99%" if r >= 0.995 else f"{r:.0%}" for r in fitted.rsquared])
    given = ", given the other sites' responses," if fitted.dependence.spatial else ""
    lead = [
        *term_sentences(fitted),
        *dependence_sentences(fitted),
        *effect_sentences(fitted),
        f"On the {plural(fitted.nobs, 'row')} that it was fitted to, the model{given} accounts "
        f"for {shares} of the variation in {joined(fitted.responses)}.",
    ]
    paragraphs, citations = methods.account(fitted)
    cautions = [*cautions, *notes.cautions(fitted)]
    return Story(_headline(fitted), lead, paragraphs, citations, further_tables(fitted), cautions)


def _depends(fitted: Analysis) -> bool:
    modelled = fitted.dependence.spatial and not fitted.setting.crowded
    return modelled and _dependence_p(fitted) < LEVEL and not fitted.common_shocks


def _dependence_p(fitted: Analysis) -> float:
    """The likelihood ratio takes periods as independent, so a panel's robust t must agree."""
    p = fitted.spatial_test.pvalue
    if fitted.setting.sites.panel is None or not fitted.dependence.uses_weights:
        return p
    table = tables.spatial_parameters(fitted)
    ratios = (table["Estimate"] / table["Std. Error"]).to_numpy()
    each = two_sided_p(ratios, float(np.median(fitted.fit.df)))
    return float(np.fmax(p, np.minimum(len(each) * each.min(), 1)))


def _term_p_values(fitted: Analysis) -> dict[str, float]:
    """Test each ordinary term as a whole, so that a factor of many levels gets one chance."""
    found = fitted.coefficients
    rows, q = found.estimate.shape
    names = [in_words(name, levels=False) for name in fitted.setting.design.columns]
    p_values = {}
    for name in dict.fromkeys(names[fitted.setting.design.intercept :]):
        own = np.flatnonzero([other == name for other in names])
        least = np.nan_to_num(found.p_value[own], nan=1.0).min()
        p_values[name] = least
        if len(own) > 1 and least < LEVEL:
            entries = np.add.outer(rows * np.arange(q), own).ravel()
            matrix = np.eye(rows * q)[entries]
            try:
                p_values[name] = wald(found, matrix, np.zeros(len(matrix)), name).pvalue
            except SpatialRegError:
                p_values[name] = least * len(entries)
    return p_values


def _headline(fitted: Analysis) -> str:
    """Name what the responses go with, at the 5% level."""
    p_values = _term_p_values(fitted)
    names = [name for name in sorted(p_values, key=p_values.__getitem__) if p_values[name] < LEVEL]
    if len(names) > _MOST_EFFECTS:
        names[_MOST_EFFECTS - 1 :] = ["other terms"]
    clear = [p.term.in_words for p in fitted.parts if fitted.effects.tests[p.term.label][1] < LEVEL]
    names = [*dict.fromkeys([*clear, *names]), *["nearby sites"] * _depends(fitted)]
    responses = joined(fitted.responses)
    if not names:
        return f"No term is clearly related to {responses}"
    return f"{responses} {'varies' if len(fitted.responses) == 1 else 'vary'} with {joined(names)}"


def _order_sentence(fitted: Analysis, part: Part, p: float) -> str:
    term = part.term
    how = f"The order is {part.m}"
    if term.chosen_by_data:
        how = f"The data chose order {part.m}, from 0 to {term.candidates[-1]},"
    if not part.blocks:
        return f"{how} for {term.label}, so the paths do not enter the model."
    verdict = "The paths matter" if p < LEVEL else "There is little sign that the paths matter"
    return (
        f"{how} for {term.label}: {plural(term.dimension(part.m), 'signature column')}, shrunk to "
        f"{fitted.effects.edf(part):.1f} effective degrees of freedom. {verdict} ({p_phrase(p)})."
    )


def findings(fitted: Analysis) -> Iterator[tuple[str, str]]:
    """Say what each penalised term found, if its test is clear."""
    for part in fitted.parts:
        clear = part.blocks and fitted.effects.tests[part.term.label][1] < LEVEL
        if clear and (sentence := part.term.sentence(fitted.effects.of(part))):
            yield part.term.label, sentence


def term_sentences(fitted: Analysis) -> Iterator[str]:
    """Say whether each penalised term matters, and how."""
    found = dict(findings(fitted))
    for part in fitted.parts:
        p = fitted.effects.tests[part.term.label][1]
        if part.choice is not None:
            yield _order_sentence(fitted, part, p)
        elif p >= LEVEL:
            yield f"There is little sign of an effect of {part.term.in_words} ({p_phrase(p)})."
        if part.term.label in found:
            yield found[part.term.label]
    if found and fitted.dependence.filter.active:
        yield "Those are effects at the site itself, before they pass to the neighbours."


def dependence_sentences(fitted: Analysis) -> list[str]:
    """Say whether nearby sites depend on each other, and how."""
    if not fitted.dependence.spatial or fitted.setting.crowded:
        return []
    p = _dependence_p(fitted)
    if p >= LEVEL:
        return [f"Given the terms, there is little sign of spatial dependence ({p_phrase(p)})."]
    if fitted.common_shocks:
        return ["The sites move together, but shocks to all of them may be the whole reason."]
    values = tables.spatial_parameters(fitted)["Estimate"]
    units = fitted.dependence.errors.units()
    shown = ", ".join(f"{k} = {number(value, 3)}{units.get(k, '')}" for k, value in values.items())
    detail = "" if len(values) > 3 else f"{shown}; "
    return [f"Given the terms, nearby sites depend on each other ({detail}{p_phrase(p)})."]


def effect_rows(fitted: Analysis) -> list[pd.DataFrame]:
    """For each response, the effect of each regressor: its total impact, if it spills over."""
    design = fitted.setting.design
    found = fitted.coefficients
    own = slice(design.intercept, len(design.columns))
    frames = []
    for j, response in enumerate(fitted.responses):
        df = found.each_df[own, j]
        columns = {"estimate": found.estimate[own, j], "error": found.std_error[own, j]}
        frame = pd.DataFrame(columns, design.columns[own])
        if fitted.spills_over and len(frame):
            impacts = fitted.impacts.loc[response] if len(fitted.responses) > 1 else fitted.impacts
            frame = impacts.rename(columns={"total": "estimate", "total_se": "error"})
            df = df.min()
        frame = frame.assign(critical=critical_value(LEVEL, df))
        reach = frame["critical"] * frame["error"]
        p = two_sided_p((frame["estimate"] / frame["error"]).to_numpy(), df)
        frames.append(
            frame.assign(low=frame["estimate"] - reach, high=frame["estimate"] + reach, p=p)
        )
    return frames


def _direct_only(response: str, rows: pd.DataFrame) -> Iterator[str]:
    """Name the terms that clearly act at their own site, although their total impact is unclear."""
    clarity = (rows["direct"] / rows["direct_se"]).abs()
    clear = clarity[(clarity > rows["critical"]) & (rows["p"] >= LEVEL)].nlargest(_MOST_EFFECTS)
    named = [f"{in_words(term)} ({number(rows.loc[term, 'direct'], 3)})" for term in clear.index]
    if named:
        yield f"At a site itself, {response} moves with {joined(named)}, but the total is unclear."


def effect_sentences(fitted: Analysis) -> Iterator[str]:
    """Name the clearest effects on each response."""
    noun = "total impact" if fitted.spills_over else "effect"
    any_clear = False
    # The fixed effects of a panel's sites and periods are no findings.
    keys = fitted.setting.call.options["panel"] or ()
    for response, rows in zip(fitted.responses, effect_rows(fitted), strict=True):
        rows = rows.loc[[in_words(name, levels=False) not in keys for name in rows.index]]
        effects = [
            f"{in_words(row.Index)} ({number(row.estimate, 3)}, 95% interval "
            f"{number(row.low, 3)} to {number(row.high, 3)})"
            for row in rows[rows["p"] < LEVEL].sort_values("p").head(_MOST_EFFECTS).itertuples()
        ]
        any_clear |= bool(effects)
        if effects:
            start = "{} on {} is that" if len(effects) == 1 else "{}s on {} are those"
            yield f"The clearest {start.format(noun, response)} of {joined(effects)}."
        elif len(rows):
            whose = "ordinary term's " if fitted.penalised else ""
            yield f"No {whose}{noun} on {response} differs from zero at the 5% level."
        if "direct" in rows:
            yield from _direct_only(response, rows)
    if any_clear and fitted.spills_over:
        yield (
            "A total impact is the mean change in a response when a term rises by one unit at "
            "every site, with all that passes between neighbours."
        )
