"""A variable selection in a saved file. Its refit is a regression's record."""

from __future__ import annotations

from spatialreg.storage import regression
from spatialreg.storage.records import Content, Record

RECORDS = (
    Record("selection.fit", ("choice", "refit"), {"full": None}),
    Record(
        "selection.choice",
        (
            *("order", "m", "xi", "statistic", "leading_xi", "criterion"),
            *("log_p", "exponents", "converged"),
        ),
    ),
    Record("selection.exponents", ("gamma", "beta", "error", "rows")),
    Record("selection.full", ("factor", "rows", "sandwiches", "stated")),
    Record("selection.covariance", ("matrix", "df")),
)


def from_format_1(content: Content) -> None:
    """Migrate the refit, and record how closely the first release decorrelated."""
    regression.from_format_1(content)
    content.settings |= {
        "selection.exact_sites": 2_000,
        "selection.most_neighbours": 60,
        "selection.most_distances": 30_000_000,
    }
