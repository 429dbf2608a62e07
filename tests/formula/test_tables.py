"""Every kind of table gives the same frame."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from spatialreg import SpatialRegError
from spatialreg.data.paths import is_paths
from spatialreg.data.tables import as_table
from spatialreg.formula import build_design


def test_a_frame_is_returned_as_it_is(data):
    assert as_table(data) is data


def test_other_names_become_strings_without_a_change_to_the_original():
    frame = pd.DataFrame(np.arange(12.0).reshape(4, 3) ** 2)
    assert build_design("`0` ~ `1` + `2`", frame).columns == ("Intercept", "1", "2")
    assert list(frame.columns) == [0, 1, 2]


@pytest.mark.parametrize("kind", ["arrays", "lists", "series", "records", "polars", "arrow", "csv"])
def test_containers_give_the_same_design(data, kind, tmp_path):
    data.to_csv(tmp_path / "data.csv", index=False)
    other = {
        "arrays": lambda: {name: data[name].to_numpy() for name in data},
        "lists": lambda: data.to_dict("list"),
        "series": lambda: dict(data.items()),
        "records": lambda: data.to_records(index=False),
        "polars": lambda: pytest.importorskip("polars").DataFrame(data.to_dict("list")),
        "arrow": lambda: pytest.importorskip("pyarrow").table(data.to_dict("list")),
        "csv": lambda: tmp_path / "data.csv",
    }[kind]()
    design, expected = build_design("y ~ .", other), build_design("y ~ .", data)
    assert design.columns == expected.columns
    np.testing.assert_allclose(design.x, expected.x, rtol=1e-12)


def test_polars_nulls_and_enums():
    pl = pytest.importorskip("polars")
    levels = pl.Series(["lo", "hi", None], dtype=pl.Enum(["lo", "hi"]))
    frame = pl.DataFrame({"g": levels, "k": [1, None, 3], "b": [None, True, False]})
    table = as_table(frame)
    assert list(table.g.cat.categories) == ["lo", "hi"]
    assert_array_equal(table.isna(), np.eye(3)[::-1])
    with pytest.raises(SpatialRegError, match="collect"):
        as_table(frame.lazy())


def test_a_geodataframe_keeps_its_geometry_out_of_the_dot(data):
    gpd = pytest.importorskip("geopandas")
    frame = gpd.GeoDataFrame(data, geometry=gpd.points_from_xy(data.x, data.z), crs=4326)
    assert as_table(frame) is frame
    design = build_design("y ~ select(.)", frame)
    assert design.columns == build_design("y ~ .", data).columns
    assert "leaves out 'geometry'" in design.notes[0]


def test_a_mapping_may_hold_paths_and_masked_values():
    y = np.ma.masked_array([1, 2, 3], [False, True, False])
    ragged = [np.ones((steps, 2)) for steps in (2, 3, 4)]
    table = as_table({"y": y, "p": np.ones((3, 5, 2)), "q": ragged})
    assert is_paths(table.p) and is_paths(table.q)
    assert list(table.y.isna()) == [False, True, False]
    assert build_design("y ~ .", table.fillna({"y": 0})).columns == ("Intercept",)


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "More than one column is called 'a'"),
        ({1: [1], "1": [2]}, "More than one column is called '1'"),
        (pd.DataFrame({("a", "b"): [1]}), "several levels"),
        ({"a": [1, 2], "b": [1]}, "'a' has 2 rows and 'b' has 1"),
        ({"a": pd.Series([1, 2]), "b": pd.Series([1, 2], [1, 0])}, "different indexes"),
        ({"a": np.ones((2, 2, 2, 2))}, r"shape \(2, 2, 2, 2\)"),
        ({"a": 1}, "one int"),
        (np.ones((2, 2)), "not ndarray"),
        (None, "not NoneType"),
    ],
)
def test_unusable_tables_get_advice(table, advice):
    with pytest.raises(SpatialRegError, match=advice):
        as_table(table)
