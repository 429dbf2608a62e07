"""A regression in a saved file."""

from __future__ import annotations

from typing import Any

import numpy as np

from spatialreg.storage.records import Content, Record

RECORDS = (
    Record(
        "regression.fit",
        ("estimate", "cov", "df", "sigma", "llf", "theta", "theta_cov", "choices", "converged"),
        defaults={"reml": False, "ridges": (), "theta_sandwich": None},
    ),
    Record("regression.choice", ("best", "candidates", "statistic")),
    Record("regression.candidate", ("m", "ridge", "evidence", "criterion")),
)


def _named(theta: list[float], lag: bool) -> dict[str, Any]:
    """Format 1 holds R by columns, or λ, or the range, the nugget and the smoothness."""
    if len(theta) == 3:
        return {"range": theta[0], "smoothness": theta[2], "nugget": theta[1]}
    if not theta:
        return {}
    q = round(len(theta) ** 0.5)
    return {"rho": np.reshape(theta, (q, q)).T} if lag else {"lambda": theta[0]}


def from_format_1(content: Content) -> None:
    """Name the parameters of the dependence, and record how the first release computed.

    A selection's refit passes through here too.
    """
    options = content.options
    lag = options["spatial"] == "lag" or (not options["spatial"] and content.result == "regression")
    for fit in content.records("regression.fit"):
        fit.fields["theta"] = _named(fit.fields["theta"].tolist(), lag)
    options |= {"panel": None, "weights": None, "reml": False}
    if options["cov_type"] == "nonrobust":
        options["cov_type"] = None
    content.settings |= {
        "matern.exact_sites": 500,
        "matern.fewest_neighbours": 20,
        "matern.kriging_factor": 3,
        "matern.pool_repeats": False,
        "diagnostics.centred": False,
        "logdet.dense_sites": 400,
        "multiplier.exact_sites": 1_000,
        "multiplier.probe_values": 1_000_000,
        "multiplier.fewest_probes": 16,
    }
