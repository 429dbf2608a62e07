"""A regression in a saved file."""

from __future__ import annotations

from spatialreg.storage.records import Content, Record

RECORDS = (
    Record(
        "regression.fit",
        ("estimate", "cov", "df", "sigma", "llf", "theta", "theta_cov", "choices", "converged"),
    ),
    Record("regression.choice", ("best", "candidates", "statistic")),
    Record("regression.candidate", ("m", "ridge", "evidence", "criterion")),
)


def from_format_1(content: Content) -> None:
    """Record the thresholds of the first release. A selection's refit passes through here too."""
    content.settings |= {
        "matern.exact_sites": 500,
        "matern.fewest_neighbours": 20,
        "matern.kriging_factor": 3,
        "matern.pool_repeats": False,
        "logdet.dense_sites": 400,
        "multiplier.exact_sites": 1_000,
        "multiplier.probe_values": 1_000_000,
        "multiplier.fewest_probes": 16,
    }
