"""The numbers by which a fit is compared with one that an earlier release made."""

import json

import numpy as np
import pandas as pd
import pytest

import spatialreg as sr

MOST = 12
MEMBERS = (
    *("nobs", "m", "params", "bse", "pvalues", "fittedvalues", "resid", "llf", "aic", "bic"),
    *("rsquared", "sigma", "spatial_params", "spatial_bse", "signature_coefs", "sigma2"),
)

FIRST_TESTS = ["moran", "lm_lag", "lm_error", "robust_lm_lag", "robust_lm_error"]


def sample(values):
    """Take a few values, evenly spread, and the root mean square of them all."""
    flat = np.ravel(np.asarray(values, dtype=float))
    if len(flat) <= MOST:
        return flat.tolist()
    picked = flat[np.linspace(0, len(flat) - 1, MOST).astype(int)]
    return [*picked.tolist(), float(np.sqrt(np.mean(flat[np.isfinite(flat)] ** 2)))]


def new_rows(result):
    """Move some rows of the fit to places that it has not seen, or give None for an array."""
    call = result.model.call
    if call.table is None or call.options.get("w") is not None or "coordinates" in call.arrays:
        return None
    if call.options.get("panel"):
        last = call.table[call.table["day"] == call.table["day"].max()]
        return last.assign(day=last["day"] + pd.Timedelta(days=1), y=last["y"].where(last["a"] > 0))
    new = call.table.iloc[:: max(1, len(call.table) // 6)].copy()
    for name, step in {"east": 0.013, "lon": 0.11, "x": 0.3, "row": 2, "t": -0.004}.items():
        if name in new:
            new[name] = (new[name] + step).abs() if name == "t" else new[name] + step
    return new.set_axis([f"new{i}" for i in range(len(new))])


def _predictions(result):
    new = new_rows(result)
    targets = {"own": None} if result.nobs <= 400 or new is None else {}
    targets |= {} if new is None else {"new": new}
    found = {name: result.get_prediction(rows) for name, rows in targets.items()}
    if new is not None and hasattr(result, "impacts"):
        found |= {kind: result.get_prediction(new, kind=kind) for kind in ("trend", "reduced")}
    for name, prediction in found.items():
        yield f"{name}.mean", prediction.predicted_mean
        yield f"{name}.se_mean", prediction.se_mean
        yield f"{name}.se_obs", prediction.se_obs
        yield f"{name}.interval", prediction.summary_frame().iloc[:, -1]


TABLES = {
    "criterion": lambda result: result.selection["criterion"],
    "impacts": lambda result: result.impacts()[["direct", "indirect", "total"]],
    "impacts.se": lambda result: result.impacts()[["direct_se", "indirect_se", "total_se"]],
    "diagnostics": lambda result: result.diagnostics().query(
        "test in @TESTS", local_dict={"TESTS": FIRST_TESTS}
    )["statistic"],
    "lr_test": lambda result: result.lr_test().statistic,
    "covariance": lambda result: result.covariance(),
}


def figures(result, names=None):
    """Gather what a result offers: everything, or only the named figures."""
    getters = {name: lambda result, name=name: getattr(result, name) for name in MEMBERS} | TABLES
    found = {}
    for name, getter in getters.items():
        try:
            if names is None or name in names:
                found[name] = getter(result)
        except (AttributeError, sr.SpatialRegError):
            if names is not None:
                raise
    found |= dict(_predictions(result))
    return {name: sample(v) for name, v in found.items() if v is not None and np.size(v)}


def assert_same(result, expected, tolerance):
    """Compare each figure with the stored one, relative to the largest of its values."""
    found = figures(result, expected)
    for name, values in expected.items():
        size = pd.Series(values).replace([np.inf, -np.inf], np.nan).abs().fillna(0).max()
        slack = tolerance * (1 if name == "pvalues" else max(size, 1e-3))
        assert found[name] == pytest.approx(values, abs=slack, nan_ok=True), name


def write(path, entries):
    """Write figures, one fit a line, to a file that must not exist."""
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    with path.open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
