import datetime as dt
import decimal
import io
import json
import uuid

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from spatialreg import SpatialRegError
from spatialreg.data.paths import as_paths
from spatialreg.storage.encoding import Decoder, Encoder


def round_trip(value, context=None):
    encoder = Encoder(context or {})
    text = json.dumps(encoder.encode(value, "value"), allow_nan=False)

    def array(number):
        file = io.BytesIO()
        np.save(file, encoder.arrays[number], allow_pickle=False)
        return np.load(io.BytesIO(file.getvalue()), allow_pickle=False)

    return Decoder(array, context or {}).decode(json.loads(text))


DAYS = pd.to_datetime(["2020-03-28 12:00", None, "2020-03-30 12:00"])
COLUMNS = {
    "float32": np.array([1.5, np.nan, np.inf], "float32"),
    "int": [1, 2, 2**62 + 1],
    "bool": [True, False, True],
    "text": ["a", None, "θ\0"],
    "objects": pd.Series(["a", 7, (1, "b")], dtype=object),
    "object text": pd.Series(["a", "b", "c"], dtype=object),
    "string": pd.array(["007", None, "7"], "string"),
    "Int64": pd.array([2**62 + 1, None, 3], "Int64"),
    "UInt8": pd.array([1, None, 3], "UInt8"),
    "Float64": pd.array([0.5, None, 3], "Float64"),
    "boolean": pd.array([True, None, False], "boolean"),
    "ordered": pd.Categorical(["lo", None, "hi"], ["lo", "unused", "hi"], ordered=True),
    "cut": pd.cut([1, 5, 9], [0, 4, 10]),
    "naive": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "utc": DAYS.tz_localize("UTC"),
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=-3.5))),
    "spans": DAYS - DAYS[0],
    "periods": DAYS.to_period("M"),
    "dates": [dt.date(2020, 1, 2), dt.date(1, 1, 1), dt.date(2020, 1, 3)],
    "cells": [decimal.Decimal("1.10"), uuid.UUID(int=5), b"\xff"],
    "stamps": pd.Series([DAYS[0], DAYS[2].tz_localize("Asia/Tokyo"), dt.time(3)], dtype=object),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_and_an_index_come_back_the_same(name):
    frame = pd.DataFrame({name: COLUMNS[name]})
    pd.testing.assert_frame_equal(round_trip(frame), frame, check_exact=True)
    indexed = frame.assign(x=1.0).set_index(name)
    pd.testing.assert_frame_equal(round_trip(indexed), indexed, check_exact=True)


def test_arrow_columns_come_back():
    pa = pytest.importorskip("pyarrow")
    arrays = {
        "int": pa.array([2**62 + 1, None, 3]),
        "float": pa.array([0.5, None, 3]),
        "bool": pa.array([True, None, False]),
        "date": pa.array([dt.date(2020, 1, 2), None, dt.date(2020, 1, 3)]),
        "zoned": pa.array(DAYS.tz_localize("Europe/Paris")),
    }
    frame = pd.DataFrame({k: pd.arrays.ArrowExtensionArray(v) for k, v in arrays.items()})
    pd.testing.assert_frame_equal(round_trip(frame), frame, check_exact=True)
    words = pa.array(["b", None, "a"])
    for array in (words, words.dictionary_encode()):
        back = round_trip(pd.Series(pd.arrays.ArrowExtensionArray(array)))
        assert list(back.dropna()) == ["b", "a"]
        assert list(back.isna()) == [False, True, False]


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_tuples([("a", 1), ("a", 1), ("b", None)], names=["site", None]),
        pd.Index([4, 4, 1], name=("a", 1)),
        pd.RangeIndex(9, 0, -3),
        pd.date_range("2020-01-01", periods=3),
    ],
)
def test_repeated_and_nested_labels_come_back(index):
    frame = pd.DataFrame(np.arange(9.0).reshape(3, 3), index=index, columns=["a", "a", 5])
    pd.testing.assert_frame_equal(round_trip(frame), frame, check_index_type=True)
    pd.testing.assert_frame_equal(round_trip(frame.iloc[:, :0]), frame.iloc[:, :0])


def test_paths_keep_their_times_channels_and_gaps():
    cell = pd.DataFrame({"u": [1.0, np.nan], "v": [3.0, 4.0]}, index=DAYS.dropna())
    frame = pd.DataFrame({"traj": as_paths([cell, None, cell[:1]])})
    back = round_trip(frame)["traj"]
    assert list(back.isna()) == [False, True, False]
    assert back[0] == frame["traj"][0]
    assert back[2] == frame["traj"][2]


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.csr_array])
def test_sparse_weights_come_back(kind):
    weights = kind(np.array([[0, 2.0, 0], [1, 0, 0.5]]))
    back = round_trip(weights)
    assert type(back) is kind
    np.testing.assert_array_equal(back.toarray(), weights.toarray())


def test_sparse_indices_outside_the_matrix_are_refused():
    weights = sparse.csr_array(np.eye(3))
    weights.indices[1] = 10**6
    with pytest.raises(ValueError, match="indices|index"):
        round_trip(weights)


def test_plain_values_keep_their_types():
    value = {("a", 1): [0.1, -np.inf, 10**30, None, (True, "type")], "type": {2j}, 3: range(4)}
    assert round_trip(value) == value
    assert round_trip(np.float64(0.1)) == 0.1
    assert round_trip(np.datetime64("2020-01-02")) == np.datetime64("2020-01-02")
    masked = round_trip(np.ma.masked_less([1.0, 3.0], 2))
    assert masked.tolist() == [None, 3.0]


def test_a_function_is_kept_as_its_name_in_the_context():
    encoder = Encoder({"mine": len})
    encoder.encode({"basis": len, "other": abs}, "options")
    assert encoder.needs == ["mine", "other"]


def test_a_cell_with_no_stored_form_is_named():
    with pytest.raises(SpatialRegError, match="'odd'.*object"):
        round_trip(pd.DataFrame({"odd": [object()]}))
