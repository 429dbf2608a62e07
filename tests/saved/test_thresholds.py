"""A saved fit keeps its numbers when a later release moves the thresholds of approximation."""

import json
import re
import sys

import pytest

import spatialreg as sr
from tests.saved.figures import assert_same, figures
from tests.saved.released import HERE, LARGE, QUICK

THRESHOLD = re.compile(
    r"_?(EXACT_SITES|DENSE_SITES|(FEWEST|MOST)_NEIGHBOURS|KRIGING_FACTOR|PROBE_VALUES"
    r"|FEWEST_PROBES|MOST_DISTANCES|NEGLIGIBLE_CORRELATION)"
)
pytestmark = pytest.mark.filterwarnings("ignore::spatialreg.SpatialRegWarning")


def move_thresholds(monkeypatch, factor):
    sr.load(HERE / "v1" / "regression.sreg")  # Imports every method.
    for module in [m for name, m in sys.modules.items() if name.startswith("spatialreg.")]:
        for name in filter(THRESHOLD.fullmatch, list(vars(module))):
            value = getattr(module, name)
            monkeypatch.setattr(module, name, type(value)(value * factor))


def assert_kept(path):
    expected = json.loads((path.parent / "figures.json").read_text())[path.stem]
    assert_same(sr.load(path), expected, 1e-9)


@pytest.mark.parametrize("name", [n for n in LARGE if not n.endswith(("array", "covariance"))])
def test_an_approximate_fit_does_not_become_exact(name, monkeypatch):
    move_thresholds(monkeypatch, 3)
    assert_kept(HERE / "v1" / f"{name}.sreg")


@pytest.mark.parametrize("name", ["regression-lag", "regression-matern", "selection-matern"])
def test_an_exact_fit_does_not_become_approximate(name, monkeypatch):
    move_thresholds(monkeypatch, 0.02)
    assert_kept(HERE / "v1" / f"{name}.sreg")


@pytest.mark.parametrize("name", ["matern-vecchia", "lag-probes"])
def test_a_new_file_records_its_thresholds(name, monkeypatch, tmp_path):
    file = QUICK[name]().save(tmp_path / "fit.sreg")
    expected = figures(sr.load(file))
    move_thresholds(monkeypatch, 3)
    assert_same(sr.load(file), expected, 1e-9)
    with pytest.raises(AssertionError):  # The thresholds do matter to a new fit.
        assert_same(QUICK[name](), expected, 1e-9)
