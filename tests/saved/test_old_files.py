import json
import zipfile
from pathlib import Path

import pytest

import spatialreg as sr
from spatialreg.storage.schema import RECORDS
from tests.saved.figures import assert_same
from tests.saved.make import numbers

HERE = Path(__file__).parent


@pytest.mark.filterwarnings("ignore:The trend of a lag model")
@pytest.mark.parametrize(
    "path", sorted(HERE.glob("v*/*.sreg")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_kept_file_opens_with_its_numbers(path):
    result = sr.load(path)
    # Among format 2's figures are likelihood ratios, which a loaded fit must search for again.
    tolerance = 1e-9 if path.parent.name == "v1" else 1e-6
    expected = json.loads((path.parent / "figures.json").read_text())[path.stem]
    assert_same(result, expected, tolerance)
    if path.parent.name == "v1" and not path.stem.startswith("large"):
        expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
        for name, values in numbers(result).items():
            assert values == pytest.approx(expected[name], rel=1e-6, abs=1e-9, nan_ok=True), name
    assert "Std. Error" in result.summary().as_text()


def test_every_record_stands_in_a_kept_file_of_this_format():
    manifests = b"".join(
        zipfile.Path(p, "manifest.json").read_bytes() for p in HERE.glob("v2/*.sreg")
    )
    assert [name for name in RECORDS if f'"{name}"'.encode() not in manifests] == []
