"""How often the lattice method's 95% intervals for a trend and for kriging hold the truth.

Run ``python -m benchmarks.gmrf_trend [runs] [law] [first] [last]``, for those cases. Each run fits
``z ~ col + gmrf(row, col)`` to a window with no trend, and krigs a 5 × 5 hole in its middle.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import fft, special

import spatialreg as sr
from benchmarks import gmrf_fields as fields


def gaussian(correlation, side=16):
    """Give the sampler of a field whose correlation is a function of the two lags."""

    def draw(runs, rng):
        cells = np.indices((side, side)).reshape(2, -1, 1)
        values, vectors = np.linalg.eigh(correlation(*np.abs(cells - cells.swapaxes(1, 2))))
        noise = rng.standard_normal((runs, side * side))
        return (noise @ (vectors * np.sqrt(values.clip(0)) @ vectors.T)).reshape(runs, side, side)

    return draw


def isotropic(correlation, side=16):
    return gaussian(lambda down, across: correlation(np.hypot(down, across)), side)


def markov(down, across, side=16):
    """Give the sampler of a field with these weights on its four nearest neighbours."""
    waves = 2 * np.cos(2 * np.pi * fft.fftfreq(128))
    density = 1 / (1 - down * waves[:, None] - across * waves)
    return lambda runs, rng: [fields.on_torus(density, rng)[:side, :side] for _ in range(runs)]


def oblique(runs, rng, side=16):
    """An exponential field whose range is 8 along one diagonal, and 2 along the other."""
    down, across = np.ix_(*[fft.fftfreq(128) * 128] * 2)
    distance = np.hypot((down + across) / 8, (down - across) / 2) / np.sqrt(2)
    density = fft.fft2(np.exp(-distance)).real.clip(0)
    return [fields.on_torus(density, rng)[:side, :side] for _ in range(runs)]


def skewed(runs, rng):
    """A gamma transform of an exponential field, with skewness 1 and mean zero."""
    return special.gammaincinv(4, special.ndtr(isotropic(fields.exponential)(runs, rng))) - 4


SMOOTH = partial(fields.matern, kappa=1.5, r=6)
INSIDE = {
    "white noise": isotropic(lambda d: 1.0 * (d == 0)),
    "AR1 0.8 × 0.5, nugget": gaussian(lambda i, j: 0.8**i * 0.5**j + 0.5 * (i + j == 0)),
    "exponential, range 20": isotropic(partial(fields.exponential, r=20)),
    "Matérn 1.5, range 6": isotropic(SMOOTH),
    "Matérn 2.5, range 1": isotropic(partial(fields.matern, kappa=2.5, r=1)),
    "Matérn 1.5, range 6, 32 × 32": isotropic(SMOOTH, 32),
}
OUTSIDE = {
    "spherical, range 6": isotropic(partial(fields.spherical, r=6)),
    "Cauchy, range 2": isotropic(lambda d: 1 / np.sqrt(1 + (d / 2) ** 2) + 0.05 * (d == 0)),
    "two scales, 1 and 10": isotropic(lambda d: np.exp(-d) + np.exp(-((d / 10) ** 2))),
    "wave, nugget": isotropic(lambda d: fields.wave(d, 1.5) + 0.2 * (d == 0)),
    "oblique, ranges 8 and 2": oblique,
    "skewed exponential, range 3": skewed,
    "Markov, weights −0.2 and 0.25": markov(-0.2, 0.25),
}


def coverage(drawn, law):
    rows = []
    for field in drawn:
        row, col = np.indices(field.shape).reshape(2, -1)
        table = pd.DataFrame({"row": row, "col": col, "z": field.ravel()})
        hole = ((table[["row", "col"]] - len(field) // 2).abs() <= 2).all(axis=1)
        result = sr.fit(f"z ~ col + gmrf(row, col, law={law})", table[~hole])
        kriged = result.get_prediction(table[hole]).summary_frame()
        held = table["z"][hole].between(kriged["obs_ci_lower"], kriged["obs_ci_upper"])
        rows.append([*(result.pvalues[["Intercept", "col"]] > 0.05), held.mean()])
    return 100 * np.mean(rows, axis=0)


def main(runs="200", law="auto", first="0", last="99"):
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    print(f"Coverage in per cent over {runs} runs, law={law}: intercept, slope, kriging")
    for case, (name, draw) in list(enumerate((INSIDE | OUTSIDE).items()))[int(first) : int(last)]:
        found = coverage(draw(int(runs), np.random.default_rng([45, case])), law)
        print(f"{name:32}", *(f"{value:5.1f}" for value in found), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
