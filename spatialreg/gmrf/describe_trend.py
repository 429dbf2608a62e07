"""The words on the law and the trend, and a trial's findings."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialreg.errors import joined, plural
from spatialreg.gmrf import mixture, trial
from spatialreg.gmrf.analysis import Analysis
from spatialreg.gmrf.residuals import keeps_its_mean
from spatialreg.report.tables import p_phrase
from spatialreg.report.words import in_words
from spatialreg.results.inference import FTest, critical_value
from spatialreg.results.summary import Table, coefficient_tables, number

# A term of more columns has its test in the summary, and not its coefficients.
_MOST_COLUMNS = 8
_BEST_LEVELS = 10
_MOST_LISTED = 500
_HEADS = {"mean": "Mean", "std_error": "Std. Error", "conf_low": "2.5%", "conf_high": "97.5%"}
_GILMOUR = (
    "Gilmour, A. R., Cullis, B. R. and Verbyla, A. P. (1997). Accounting for natural and "
    "extraneous variation in the analysis of field experiments. JABES 2, 269–293."
)
_CULLIS = (
    "Cullis, B. R., Smith, A. B. and Coombes, N. E. (2006). On the design of early generation "
    "variety trials with correlated data. JABES 11, 381–393."
)


def _title(analysis: Analysis, family: str) -> str:
    product = " × ".join(["AR1"] * len(analysis.fit.axes))
    return {"ar1": product, "matern": "Matérn", "markov": "θ's Markov law"}[family]


def facts(analysis: Analysis) -> list[tuple[str, str]]:
    """Give the summary's lines on the law and the random terms."""
    if analysis.options.law == "markov":
        return []
    axes = [axis.name for axis in analysis.fit.axes]
    laws = mixture.parameters(analysis.fit.law, axes)
    shares = [f"{_title(analysis, str(f))} ({weight:.0%})" for f, weight in laws["weight"].items()]
    how = f"averaged over {joined(shares)}"
    if analysis.options.law != "auto":
        how = f"{_title(analysis, analysis.options.law)} with a nugget, by REML"
    lines = [("Law", how)]
    for family, row in laws.drop("markov", errors="ignore").iterrows():
        kind = "correlation" if family == "ar1" else "range"
        along = ", ".join(f"{number(row[f'{kind}[{axis}]'], 3)} along {axis}" for axis in axes)
        parts = [f"{kind} {along}"]
        names = [name for name in ("smoothness", "variance", "nugget") if pd.notna(row.get(name))]
        parts += [f"{name} {number(row[name], 3)}" for name in names]
        lines.append((_title(analysis, str(family)), "; ".join(parts)))
    for group, variance in zip(analysis.source.groups, analysis.fit.variances, strict=True):
        lines.append((group.label, f"{group.dimension():,} levels, SD {number(variance**0.5, 3)}"))
    return lines


def tables(analysis: Analysis, codes: bool) -> list[Table]:
    """Tabulate the trend: a trial's best levels, the factors' tests, and the other coefficients."""
    trend = analysis.trend
    terms = analysis.source.terms
    if trend is None or analysis.options.law == "markov":
        return coefficient_tables(analysis.coefficients, terms, "Trend", codes)
    wide = [term for term in trend.source.design.terms if len(term.columns) > _MOST_COLUMNS]
    hidden = {j for term in wide for j in term.columns}
    found = _test_table(trend.tests())
    if analysis.treatment:
        found.append(_ranked(analysis, _BEST_LEVELS))
        hidden |= set(analysis.treatment.columns)
        hidden |= {j for j, term in enumerate(terms) if term == "Intercept"}
    shown = [term for j, term in enumerate(terms) if j not in hidden]
    title = "Other terms of the trend" if hidden else "Trend"
    return [*found, *coefficient_tables(analysis.coefficients, shown, title, codes)]


def _test_table(tests: dict[str, FTest]) -> list[Table]:
    rows = [(test.df_num, test.df_denom, test.fvalue, test.pvalue) for test in tests.values()]
    frame = pd.DataFrame(rows, list(tests), ["df", "Residual df", "F value", "Pr(>F)"])
    return [Table("Tests of the terms", frame, {"F value": "statistic", "Pr(>F)": "p"})] * bool(
        rows
    )


def _ranked(analysis: Analysis, most: int) -> Table:
    assert analysis.trend and analysis.treatment
    name = analysis.treatment.name
    table = analysis.trend.means(name)
    frame = table.sort_values("mean", ascending=False, kind="stable")[:most].rename(columns=_HEADS)
    kind = "Adjusted" if analysis.treatment.term else "Shrunken"
    title = f"{kind} means by {name}"
    if most < len(table):
        title += f": the highest {most} of {len(table):,}"
    level = "The means are at the level of these plots."
    if analysis.trend.nugget is None:
        level = (
            "A mean's own error includes that of the field's level, which cancels in a difference."
        )
    footnote = f"{_precision(analysis, table)} {level}"
    return Table(title, frame, dict.fromkeys(frame.columns, "estimate"), footnote)


def all_means(analysis: Analysis) -> list[Table]:
    """Rank every level, where the summary has only the best."""
    assert analysis.treatment
    return [_ranked(analysis, _MOST_LISTED)] if analysis.treatment.levels > _BEST_LEVELS else []


def _precision(analysis: Analysis, table: pd.DataFrame) -> str:
    """Set the precision of a comparison beside that of the same terms with independent plots."""
    assert analysis.trend and analysis.treatment
    plain = trial.unadjusted(analysis.trend.source).means(analysis.treatment.name).attrs
    sed = table.attrs["sed"]
    opening = f"The mean standard error of a difference is {number(sed, 3)}"
    if "heritability" in plain:
        return (
            f"{opening}. The heritability is {table.attrs['heritability']:.2f}, against "
            f"{plain['heritability']:.2f} without the spatial adjustment."
        )
    ratio = (plain["sed"] / sed) ** 2
    gain = "so nothing is gained"
    if ratio > 1.05:
        gain = f"which would need {ratio:.1f} times as many plots to match it"
    return f"{opening}, against {number(plain['sed'], 3)} without the spatial adjustment, {gain}."


def findings(analysis: Analysis) -> tuple[str, list[str]]:
    """Write a trial's headline and opening sentences."""
    trend = analysis.trend
    treatment = analysis.treatment
    assert trend and treatment
    source = trend.source
    name = source.response
    factor = in_words(treatment.name, levels=False)
    table = trend.means(treatment.name)
    ranked = table["mean"].sort_values(ascending=False, kind="stable")
    least = critical_value(0.05, trend.df) * table.attrs["sed"]
    fields = f" in {source.shape[0]} fields" * (source.shape[0] > 1)
    opening = (
        f"The trial compares {treatment.levels:,} levels of {factor} on "
        f"{plural(source.observed, 'plot')}{fields}."
    )
    differ = table.attrs.get("heritability", 0) > 0.2
    if treatment.term:
        test = trend.tests()[treatment.term]
        differ = test.pvalue < 0.05
        opening += (
            f" Their mean {name} {'differs' if differ else 'does not clearly differ'} (F = "
            f"{number(test.fvalue, 3)} on {test.df_num} and {test.df_denom} degrees of freedom, "
            f"{p_phrase(test.pvalue)})."
        )
    best = [f"{level} ({number(mean)})" for level, mean in ranked.iloc[:3].items()]
    close = int(np.sum(ranked.iloc[1:] > ranked.iloc[0] - least))
    ranking = (
        f"Adjusted for the field's fertility, the highest are {joined(best)}, against "
        f"{number(ranked.mean())} for all. The least significant difference at 5% is about "
        f"{number(least, 3)}, and {close or 'none'} of the others "
        f"{'lie' if close > 1 else 'lies'} within that of the highest."
    )
    headline = f"No level of {factor} clearly stands out in {name}"
    if differ:
        headline = f"{factor} {ranked.index[0]} has the highest adjusted {name}"
        if str(ranked.index[0])[:1].isalpha():
            headline = f"{ranked.index[0]} has the highest adjusted {name}"
    return headline, [opening, ranking, _precision(analysis, table)]


def method(analysis: Analysis) -> list[str]:
    """Explain the law, the trend and the means."""
    law = analysis.options.law
    if law == "markov":
        return []
    how = (
        f"is {_title(analysis, law)} plus a nugget, which is noise of each cell's own, fitted by "
        "restricted maximum likelihood (REML) and then taken as known."
        if law != "auto"
        else f"is an average of {_title(analysis, 'ar1')} and anisotropic Matérn laws, each with a "
        "nugget, which is noise of each cell's own, and of the Markov law that the neighbours' "
        "weights imply. Laws are weighed by their restricted likelihood, so standard errors allow "
        "for not knowing the family and its parameters."
    )
    trend = "The trend is estimated by generalised least squares under that law."
    if keeps_its_mean(analysis.source):
        trend = "The trend is the mean of the observed cells." if analysis.source.terms else ""
    paragraphs = [f"The law, the covariance of the field about its trend, {how} {trend}".strip()]
    if analysis.treatment:
        paragraphs.append(
            "An adjusted mean averages the other factors with equal weights, and holds numbers at "
            "their means. Tests and intervals use the plots less the fixed terms as their degrees "
            "of freedom. The least significant difference holds for one comparison chosen in "
            "advance, and the highest of many means tends to be too high."
        )
    if analysis.gaps:
        paragraphs.append(
            "A missing cell is kriged under the law from the observed cells round it. Where "
            "roughness is uneven, its variance is scaled by the leave-one-out errors nearby. The "
            "scaling is calibrated by hiding observed cells under the data's own gaps, moved."
        )
    return paragraphs + list(dict.fromkeys(group.account for group in analysis.source.groups))


def citations(analysis: Analysis) -> list[str]:
    """List the works on which a trial's analysis rests."""
    found = [work for group in analysis.source.groups for work in group.literature]
    if analysis.treatment:
        found += [_GILMOUR, *[_CULLIS] * (analysis.treatment.term is None)]
    return list(dict.fromkeys(found))
