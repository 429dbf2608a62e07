"""Today's code gives the numbers of the first release."""

import json

import pytest

from tests.saved.figures import assert_same
from tests.saved.released import HERE, QUICK

EXPECTED = json.loads((HERE / "released.json").read_text())
# Curves are now completed from the sample covariance, as docs/upgrading.md says.
EXPECTED["cov-gaps"] = {k: v for k, v in EXPECTED["cov-gaps"].items() if not k.startswith("own.")}
# Beside a sig term, the first release's tests for a lag were biased: see docs/upgrading.md.
for case in EXPECTED:
    if "sig" in case:
        EXPECTED[case].pop("diagnostics", None)
# A fit is as exact as its search. The first release's error fits move by 2e-7 between BLAS kernels.
TOLERANCES = {"matern": 1e-3, "error": 1e-6, "": 1e-9}


@pytest.mark.filterwarnings("ignore::spatialreg.SpatialRegWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_fit_gives_the_released_numbers(name):
    tolerance = next(value for model, value in TOLERANCES.items() if model in name)
    assert_same(QUICK[name](), EXPECTED[name], tolerance)
