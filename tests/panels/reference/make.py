"""Remake spreg.json: ``python -m tests.panels.reference.make``. It needs spreg and libpysal."""

import contextlib
import io
import json
from pathlib import Path

import libpysal
import numpy as np
import spreg

SIDE = 6
PERIODS = 5


def queen(torus):
    """Weights on a square grid, which are symmetric only on a torus.

    Off the torus the rows sum to less than one: at one, Panel_RE_Error stops with an error.
    """
    apart = np.abs(np.subtract.outer(np.arange(SIDE), np.arange(SIDE)))
    line = (apart == 1) | (torus & (apart == SIDE - 1))
    links = np.kron(line + np.eye(SIDE), line + np.eye(SIDE)) - np.eye(SIDE**2)
    return links / (links.sum(axis=1, keepdims=True) + (not torus))


def case(torus):
    rng = np.random.default_rng(0)
    weights = queen(torus)
    x, noise = rng.normal(size=(2, len(weights), PERIODS))
    trend = 1 + x + rng.normal(size=(len(weights), 1))
    y = np.linalg.solve(np.eye(len(weights)) - 0.4 * weights, trend + noise)
    x = x.T.reshape(-1, 1).round(4)
    y = y.T.reshape(-1, 1).round(4)
    found = {"links": np.argwhere(weights).T.tolist(), "x": x.ravel().tolist()}
    found |= {"y": y.ravel().tolist(), "weights": weights[weights > 0].tolist()}
    for name in ("Panel_RE_Lag", "Panel_RE_Error", "Panel_FE_Lag"):
        with contextlib.redirect_stdout(io.StringIO()):
            fit = getattr(spreg, name)(y, x, libpysal.weights.full2W(weights))
        found[name] = dict(zip(fit.name_x, fit.betas.ravel().tolist(), strict=True))
        found[name]["sig2"] = float(np.ravel(fit.sig2)[0])
    return found


if __name__ == "__main__":
    cases = {"spreg": spreg.__version__, "torus": case(True), "grid": case(False)}
    Path(__file__).with_name("spreg.json").write_text(json.dumps(cases) + "\n")
