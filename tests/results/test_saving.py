import io
import json
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import spatialreg as sr
from tests.saved import make

OPEN_ELSEWHERE = """
import json, pathlib, sys, warnings
import numpy as np
import spatialreg as sr
warnings.simplefilter("error", sr.SpatialRegWarning)
results = {path.stem: sr.load(path) for path in pathlib.Path().glob("*.sreg")}
sr.report(results["gmrf-array"], "report.html")
json.dump({k: [str(r.summary()), np.ravel(r.predict()).tolist()] for k, r in results.items()},
          sys.stdout)
"""


@pytest.fixture
def file(tmp_path):
    return make.fitted("regression").save(tmp_path / "fit.sreg")


def rewrite(file, name, change):
    with zipfile.ZipFile(file) as archive:
        entries = {entry: archive.read(entry) for entry in archive.namelist()}
    entries[name] = change(entries[name])
    with zipfile.ZipFile(file, "w") as archive:
        for entry, content in entries.items():
            archive.writestr(entry, content)


def edit(file, **changes):
    rewrite(file, "manifest.json", lambda text: json.dumps(json.loads(text) | changes))


def test_every_kind_of_result_works_in_a_new_process(tmp_path):
    results = {name: make.fitted(name) for name in make.CASES}
    for name, result in results.items():
        result.save(tmp_path / f"{name}.sreg")
    command = [sys.executable, "-c", OPEN_ELSEWHERE]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    for name, result in results.items():
        assert seen[name][0] == str(result.summary())
        np.testing.assert_allclose(seen[name][1], np.ravel(result.predict()), rtol=1e-9)
    assert "<img" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_untidy_data_keep_their_labels_and_notes_without_a_second_warning(tmp_path):
    data = make.sites().drop(columns="traj").convert_dtypes()
    data.index = pd.MultiIndex.from_arrays(
        [["p", "q"] * 30, pd.to_datetime(["2020-01-01"] * 60).tz_localize("Asia/Tokyo")]
    )
    data.iloc[3, data.columns.get_loc("a")] = pd.NA
    with pytest.warns(sr.SpatialRegWarning):
        res = sr.fit("y ~ a + g", data, coords=make.XY)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sr.SpatialRegWarning)
        back = sr.load(res.save(tmp_path / "fit.sreg"))
    assert back.notes == res.notes
    pd.testing.assert_series_equal(back.resid, res.resid)


def test_a_geodataframe_and_labelled_weights_are_saved(tmp_path):
    pytest.importorskip("geopandas")
    libpysal = pytest.importorskip("libpysal")
    data = make.sites().drop(columns="traj")
    labelled = pd.DataFrame(make.ring(), data.index, data.index).iloc[::-1]
    for res in (
        sr.fit("y ~ a", make.places()),
        sr.fit("y ~ a", data, w=labelled),
        sr.fit("y ~ a", data, w=libpysal.weights.full2W(make.ring(), list(data.index))),
    ):
        back = sr.load(res.save(tmp_path / "fit.sreg"))
        assert str(back.summary()) == str(res.summary())
        pd.testing.assert_series_equal(back.predict(), res.predict())


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ bend(a) + I(b * k)", make.sites),
        ("y ~ select(bend(a) + I(b * k))", make.sites),
        ("y ~ bend(row * k) + gmrf(row, col, m=1)", make.lattice),
        ("y ~ bend(t * k) + cov(t, by=unit, m=2)", make.long_curves),
    ],
)
def test_the_users_function_is_asked_for_and_recognised(formula, data, tmp_path):
    res = sr.fit(formula, data(), context={"bend": np.sqrt, "k": 2.5, "unused": len})
    file = res.save(tmp_path / "fit.sreg")
    with pytest.raises(sr.SpatialRegError, match=r"context=\{'bend': \.\.\.\}"):
        sr.load(file)
    for other in (np.square, None):
        with pytest.raises(sr.SpatialRegError, match="the same 'bend'"):
            sr.load(file, context={"bend": other})
    back = sr.load(file, context={"bend": lambda x: x**0.5})
    np.testing.assert_allclose(back.predict(data()[:5]), res.predict(data()[:5]))


def test_later_changes_to_the_callers_frame_do_not_reach_the_file(tmp_path):
    data = make.sites()
    res = sr.fit("y ~ a", data, coords=make.XY)
    before = res.predict()
    data.loc[:, ["y", "a", "east"]] *= 3
    pd.testing.assert_series_equal(sr.load(res.save(tmp_path / "fit.sreg")).predict(), before)


def test_the_file_holds_only_json_and_plain_arrays(file):
    with zipfile.ZipFile(file) as archive:
        manifest, *arrays = archive.namelist()
        assert json.loads(archive.read(manifest))["version"] == 2
        assert all(np.load(io.BytesIO(archive.read(name))).dtype != object for name in arrays)


def test_a_damaged_file_is_refused_or_unharmed(file):
    content, expected = file.read_bytes(), str(sr.load(file).summary())
    for cut in (0, 3, len(content) // 2, len(content) - 1):
        file.write_bytes(content[:cut])
        with pytest.raises(sr.SpatialRegError, match="damaged"):
            sr.load(file)
    for position in range(0, len(content), len(content) // 60):
        changed = bytearray(content)
        changed[position] ^= 0x55
        file.write_bytes(changed)
        try:
            assert str(sr.load(file).summary()) == expected
        except sr.SpatialRegError as error:
            assert "damaged" in str(error)


def test_a_newer_file_asks_for_an_upgrade(file):
    edit(file, version=3, written_by="9.0")
    with pytest.raises(sr.SpatialRegError, match=r"newer spatialreg \(9.0.*Upgrade"):
        sr.load(file)


@pytest.mark.parametrize(
    "changes",
    [
        {"result": "collections.Counter"},
        {"result": "test"},
        {"fit": {"type": "record", "class": "collections.Counter", "fields": {}}},
        {"fit": None},
        {"table": "sites.csv"},
        {"formula": "y ~ print(a)"},
        {"format": "other"},
    ],
)
def test_only_our_own_content_is_built(file, changes):
    edit(file, **changes)
    with pytest.raises(sr.SpatialRegError, match="damaged"):
        sr.load(file)


def test_a_pickled_array_is_refused(file):
    pickled = io.BytesIO()
    np.lib.format.write_array(pickled, np.array([{}], dtype=object), version=(2, 0))
    rewrite(file, "arrays/0.npy", lambda _: pickled.getvalue())
    with pytest.raises(sr.SpatialRegError, match="array 0"):
        sr.load(file)


def test_a_failed_save_leaves_the_old_file(file):
    before = file.read_bytes()
    data = make.sites().set_axis([object() for _ in range(60)])
    with pytest.raises(sr.SpatialRegError, match="Cannot save 'the index'"):
        sr.fit("y ~ a", data).save(file)
    assert file.read_bytes() == before
    assert list(file.parent.iterdir()) == [file]
    with pytest.raises(sr.SpatialRegError, match="no file"):
        sr.load(file.parent / "absent.sreg")
