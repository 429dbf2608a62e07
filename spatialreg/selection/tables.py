"""The tables of a selection's summary."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from spatialreg.results.summary import Table, stars
from spatialreg.selection.findings import Findings

_MOST_RANKED = 30
_SELECTIVE = {
    "estimate": "Estimate",
    "std_error": "Std. Error",
    "conf_low": "2.5 %",
    "conf_high": "97.5 %",
    "p_value": "p-value",
}
_SELECTIVE_FOOTNOTE = (
    "The estimates are those of the model with all the candidates. Each interval and p-value is "
    "conditional on its term being selected, so an interval need not be centred on its estimate."
)


def selective(rows: pd.DataFrame) -> list[Table]:
    """Lay out ``selective()``, one table a response."""
    formats = dict.fromkeys(_SELECTIVE.values(), "estimate") | {"p-value": "p", "": "text"}
    found = []
    for response, own in rows.groupby("response", sort=False):
        frame = own.set_index("term")[list(_SELECTIVE)].rename(columns=_SELECTIVE)
        frame[""] = [stars(p) for p in own["p_value"]]
        whose = f" for {response}" if len(own) < len(rows) else ""
        title = f"Coefficients{whose}, allowing for the selection"
        found.append(Table(title, frame.rename_axis(None), formats))
    if found:
        found[-1] = replace(found[-1], footnote=_SELECTIVE_FOOTNOTE)
    return found


def of_refit(table: Table) -> Table:
    """Label a table of the refit's estimates."""
    return replace(table, title=f"{table.title} in the refit, ignoring the selection")


def ranking(findings: Findings) -> Table:
    """The best candidates, with the criterion of the model that ends at each."""
    ranked = findings.ranking().rename_axis(None)
    criterion = findings.choice.criterion
    frame = ranked[["columns", "xi"]].set_axis(["Columns", "xi without"], axis=1)
    footnote = "xi without: the loss from dropping the term, in the data's units. "
    if findings.options.by_tests:
        frame["F value"] = ranked["statistic"]
        frame["Pr(>F)"] = ranked["p_value"]
        frame["BIC gap"] = criterion[1:] - criterion[findings.m]
        footnote += (
            "F tests it given the other terms. BIC gap: the BIC of the model that ends at this "
            "term, less that of the selected model."
        )
    else:
        frame["Penalised"] = ranked["statistic"]
        frame["Criterion"] = criterion[1:]
        footnote += "Criterion: the penalised loss of the model that ends at this term."
    if findings.m:
        frame["Selected"] = ranked["selected"]
    if any(findings.candidates.parents):
        footnote += " Main effects stand before their interactions."
    shown = max(_MOST_RANKED, findings.m + 5)
    if len(frame) > shown:
        footnote += f" The best {shown} of {len(frame):,} are shown; ranking holds them all."
    formats = {"F value": "statistic", "Pr(>F)": "p", "BIC gap": "statistic"}
    return Table("Ranking", frame[:shown], formats, footnote)
