import json
import re
import zipfile
from pathlib import Path

import pytest

import spatialreg as sr
from spatialreg.results.saving import VERSION
from spatialreg.saved import CLASSES
from tests.saved.figures import assert_same
from tests.saved.make import CASES, numbers

HERE = Path(__file__).parent


def test_the_current_format_has_a_file_of_each_kind():
    assert {path.stem for path in HERE.glob(f"v{VERSION}/*.sreg")} >= set(CASES)


def test_the_current_files_hold_every_class_that_can_be_saved():
    held = set()
    for path in HERE.glob(f"v{VERSION}/*.sreg"):
        sr.load(path)  # Registers the classes of its method.
        with zipfile.ZipFile(path) as archive:
            manifest = archive.read("manifest.json").decode()
        held.update(re.findall(r'"(?:class|result)": ?"([^"]+)"', manifest))
    assert held == set(CLASSES)


@pytest.mark.filterwarnings("ignore:The trend of a lag model")
@pytest.mark.parametrize(
    "path", sorted(HERE.glob("v*/*.sreg")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_kept_file_opens_with_its_numbers(path):
    result = sr.load(path)
    assert_same(result, json.loads((path.parent / "figures.json").read_text())[path.stem], 1e-9)
    if path.parent.name == "v1" and not path.stem.startswith("large"):
        expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
        for name, values in numbers(result).items():
            assert values == pytest.approx(expected[name], rel=1e-6, abs=1e-9, nan_ok=True), name
    assert "Estimate" in result.summary().as_text()
