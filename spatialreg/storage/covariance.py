"""A covariance function in a saved file."""

from __future__ import annotations

from spatialreg.storage.records import Content, Record

RECORDS = (
    Record(
        "covariance.fit",
        (
            *("kept", "replicates", "observations", "mean", "trend", "variances", "q"),
            *("transform", "projected", "outside", "noise_weight", "candidates", "chosen"),
            *("stable", "stopped", "estimate", "cov", "sampled", "sample", "gaps"),
        ),
    ),
    Record("covariance.candidates", ("basis", "m", "dim", "contrast", "penalty", "weight")),
    Record("covariance.gaps", ("rounds", "converged", "unpaired")),
)


def from_format_1(content: Content) -> None:
    """Record the least degrees of freedom that the first release gave a prediction."""
    content.settings |= {"covariance.least_df": 2.0}
