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
        {"scatter": None, "examples": None},
    ),
    Record("covariance.scatter", ("values", "is_root")),
    Record("covariance.candidates", ("basis", "m", "dim", "contrast", "penalty", "weight")),
    Record("covariance.gaps", ("rounds", "converged", "unpaired")),
    Record(
        "covariance.own_fit",
        (
            *("replicates", "observations", "axis", "grid", "candidates", "chosen", "root"),
            *("noise", "mean_size", "coefficients", "coefficient_root", "effects"),
            *("effect_errors", "effect_variance", "estimate", "cov", "llf", "parameters", "df"),
            *("inflation", "converged", "last"),
        ),
    ),
)


def from_format_1(content: Content) -> None:
    """Record that the first release took all times as common."""
    content.settings |= {"covariance.times": "common"}
