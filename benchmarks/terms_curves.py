"""Path terms on real curves, beside scikit-learn: python -m benchmarks.terms_curves [set ...]"""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import spatialreg as sr
from benchmarks.terms_data import SETS

TERMS = ("s(traj)", "curve(traj)", "sig(traj)")


def peers(rows):
    """Ridge tunes itself by leave-one-out. The trees have the usual settings for regression."""
    leaf = int(np.clip(rows // 20, 2, 20))
    forest = {"max_features": 1 / 3, "min_samples_leaf": 2}
    return {
        "ridge": make_pipeline(StandardScaler(), RidgeCV(np.logspace(-6, 6, 49))),
        "forest": RandomForestRegressor(random_state=0, **forest),
        "boosting": HistGradientBoostingRegressor(min_samples_leaf=leaf, random_state=0),
    }


def peer_scores(curves, features):
    """The held-out R² of each peer, which fits each response by itself."""
    split = PredefinedSplit(curves.folds)
    scores = {}
    for name, model in peers(len(features)).items():
        errors = curves.y.apply(lambda y, m=model: y - cross_val_predict(m, features, y, cv=split))
        scores[name] = 1 - (errors**2).mean() / curves.y.var(ddof=0)
    return scores


def our_scores(curves, term, **options):
    formula = f"{' + '.join(curves.y)} ~ {term}"
    res = sr.fit(formula, curves.frame, progress=False, **options)
    return res.cross_validate(curves.folds).scores


def on_curves(curves):
    """Every method has the curves and nothing else."""
    ours = {term: our_scores(curves, term) for term in TERMS}
    scores = {term: found["rsquared"] for term, found in ours.items()}
    scores |= peer_scores(curves, curves.paths.reshape(len(curves.paths), -1))
    return pd.DataFrame(scores).assign(coverage=ours["s(traj)"]["coverage"])


def with_places(curves):
    """The peers have the coordinates too, and our models a dependence."""
    scores = {}
    for spatial in ("matern", "lag", "error"):
        found = our_scores(curves, "s(traj)", coords=tuple(curves.places), spatial=spatial)
        scores[spatial] = found["rsquared"]
        scores[f"{spatial} coverage"] = found["coverage"]
    features = np.hstack([curves.paths.reshape(len(curves.paths), -1), curves.places])
    return pd.DataFrame(scores | peer_scores(curves, features))


def main():
    sets = {load.__name__: load for load in SETS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(sets), help=", ".join(sets))
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    tables = {}
    for name in parser.parse_args().sets:
        curves = sets[name]()
        tables[name] = on_curves(curves)
        print(name, tables[name].round(3).to_string(), sep="\n", flush=True)
        if curves.places is not None:
            print(f"{name}, with places", with_places(curves).round(3).to_string(), sep="\n")
    means = pd.concat(tables).groupby(level=0).mean().mean()
    print("Mean over the sets", means.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
