import dataclasses
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import spatialreg as sr
from spatialreg.saved import CLASSES, NAMES
from spatialreg.storage import schema
from spatialreg.storage.records import Content, Record, Stored
from tests.saved import make

V1 = Path(__file__).parents[1] / "saved" / "v1"


def manifest(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("manifest.json"))


def test_each_saved_class_has_a_record_of_just_its_fields():
    sr.load(V1 / "regression.sreg")  # Imports every method.
    assert set(CLASSES) == {*schema.RECORDS, *schema.RESULTS}
    for name, record in schema.RECORDS.items():
        fields = [field.name for field in dataclasses.fields(CLASSES[name]) if field.init]
        assert sorted(record.layout().values()) == sorted(fields), name


def test_every_older_format_has_a_step_for_every_result():
    steps = {version: set(found) for version, found in schema.MIGRATIONS.items()}
    assert steps == {version: set(schema.RESULTS) for version in range(1, schema.VERSION)}


@dataclasses.dataclass
class Renamed:
    """A later release's version of the record "covariance.gaps"."""

    iterations: int
    converged: bool
    unpaired: int
    tolerance: float = 1e-9


@pytest.fixture
def renamed(monkeypatch):
    sr.load(V1 / "regression.sreg")
    monkeypatch.setitem(CLASSES, "covariance.gaps", Renamed)
    monkeypatch.setitem(NAMES, Renamed, "covariance.gaps")
    fields = ("rounds", "converged", "unpaired")
    record = Record("covariance.gaps", fields, {"tolerance": 0.5}, {"rounds": "iterations"})
    monkeypatch.setitem(schema.RECORDS, record.name, record)


def content(fit):
    return Content("covariance", None, None, {}, {}, {}, {}, fit)


def test_a_file_outlives_a_renamed_and_an_added_field(renamed):
    old = {"rounds": 7, "converged": True, "unpaired": 0}
    restored = schema.restore(content({"a": (Stored("covariance.gaps", old),)}), schema.VERSION)
    assert restored.fit == {"a": (Renamed(7, True, 0, tolerance=0.5),)}
    assert schema.to_stored(restored.fit["a"][0]).fields == old | {"tolerance": 0.5}


@pytest.mark.parametrize("fields", [{"converged": True}, {"iterations": 1, "rounds": 1}])
def test_a_record_with_other_fields_is_refused(renamed, fields):
    with pytest.raises(ValueError, match="differs in"):
        schema.restore(content(Stored("covariance.gaps", fields)), schema.VERSION)


def test_a_field_that_the_schema_lacks_is_not_lost_silently(renamed, monkeypatch):
    monkeypatch.setitem(schema.RECORDS, "covariance.gaps", Record("covariance.gaps", ("unpaired",)))
    with pytest.raises(TypeError, match="iterations"):
        schema.to_stored(Renamed(1, True, 0))


def test_a_migration_can_restructure_a_record_and_add_to_the_call(renamed, monkeypatch):
    def step(content):
        content.options["times"] = "common"
        for record in content.records("counts"):
            rounds, unpaired = record.fields["both"]
            record.name = "covariance.gaps"
            record.fields = {"rounds": rounds, "converged": True, "unpaired": unpaired}

    monkeypatch.setitem(schema.MIGRATIONS[1], "covariance", step)
    restored = schema.restore(content([Stored("counts", {"both": np.array([3, 4])})]), 1)
    assert restored.fit == [Renamed(3, True, 4, 0.5)]
    assert restored.options == {"times": "common"}


@pytest.mark.parametrize("name", make.CASES)
def test_an_old_file_saved_again_keeps_its_settings_and_numbers(name, tmp_path):
    old = sr.load(V1 / f"{name}.sreg")
    new = sr.load(old.save(tmp_path / "fit.sreg"))
    assert manifest(V1 / f"{name}.sreg")["version"] == 1
    assert manifest(tmp_path / "fit.sreg")["version"] == schema.VERSION
    assert new.model.call.settings == old.model.call.settings
    assert str(new.summary()) == str(old.summary())
    np.testing.assert_array_equal(new.predict(), old.predict())


def test_an_old_regression_gets_the_released_thresholds():
    settings = sr.load(V1 / "selection-matern.sreg").model.call.settings
    assert settings["matern.exact_sites"] == 500
    assert settings["logdet.dense_sites"] == 400
