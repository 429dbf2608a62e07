"""Gaps cut from three real rasters that Matplotlib ships, and filled again.

Run ``python -m benchmarks.gmrf_rasters``. The peer is ``spatial="matern"`` on the same cells. A
cell's roughness is the mean squared Laplacian of the whole raster in the 7 × 7 cells round it.
"""

import time
import warnings

import numpy as np
import pandas as pd
from matplotlib import cbook
from scipy import ndimage

import spatialreg as sr


def rasters():
    elevation = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    scan = np.frombuffer(cbook.get_sample_data("s1045.ima.gz").read(), ">u2").reshape(256, 256)
    return {
        "elevation": elevation[120:220, 150:270],
        "coast": cbook.get_sample_data("topobathy.npz")["topo"],
        "MRI slice": scan[60:160, 70:180],
    }


def gaps(shape, rng):
    row = np.indices(shape)[0]
    clouds = ndimage.gaussian_filter(rng.normal(size=shape), 3)
    return {
        "10% scattered": rng.random(shape) < 0.1,
        "patches, 20%": clouds > np.quantile(clouds, 0.8),
        "every third row": row % 3 == 1,
        "75% scattered": rng.random(shape) < 0.75,
    }


def fill(truth, hidden):
    row, col = np.indices(truth.shape).reshape(2, -1)
    table = pd.DataFrame({"row": row, "col": col, "z": truth.ravel()})
    new = table[hidden.ravel()]
    start = time.process_time()
    ours = sr.GMRF(np.where(hidden, np.nan, truth)).fit().get_prediction(new).summary_frame()
    middle = time.process_time()
    peer = sr.fit("z ~ 1", table[~hidden.ravel()], coords=("row", "col"), spatial="matern")
    theirs = peer.get_prediction(new).summary_frame()
    seconds = middle - start, time.process_time() - middle
    roughness = ndimage.uniform_filter(ndimage.laplace(truth) ** 2, 7)[hidden]
    rough = roughness > np.quantile(roughness, 2 / 3)
    errors = [np.sqrt(np.mean((one["mean"] - new["z"]) ** 2)) for one in (ours, theirs)]
    held = [100 * new["z"].between(f["obs_ci_lower"], f["obs_ci_upper"]) for f in (ours, theirs)]
    return (
        f"RMSE {errors[0]:.4g}, {errors[0] / errors[1]:.3f} of Matérn; covers {held[0].mean():.1f}"
        f", roughest third {held[0][rough].mean():.1f} (Matérn {held[1][rough].mean():.1f}); "
        f"{seconds[0]:.1f} s (Matérn {seconds[1]:.1f})"
    )


def main():
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    rng = np.random.default_rng(15)
    for name, truth in rasters().items():
        for pattern, hidden in gaps(truth.shape, rng).items():
            print(f"{name}, {pattern}: {fill(truth.astype(float), hidden)}", flush=True)


if __name__ == "__main__":
    main()
