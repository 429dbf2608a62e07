"""A column keeps its type and meaning through Excel, Arrow, Parquet, polars and Dask."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import spatialreg as sr
from spatialreg.cli.outputs import frame_text
from spatialreg.data.tables import as_table

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")
pytestmark = pytest.mark.filterwarnings("error::spatialreg.SpatialRegWarning")
LEVELS = ["low", "mid", "high"]
TABLE = pd.DataFrame(
    {
        "dose": pd.Categorical(["mid", "low", "high"], LEVELS, ordered=True),
        "when": pd.date_range("2024-03-30 23:30", periods=3, tz="Europe/Rome", unit="us"),
        "key": pd.array([2**60 + 1, None, 2**60 + 2], "Int64"),
        "x": [1.5, np.nan, 3.0],
    }
)


def arrow():
    return pa.Table.from_pandas(TABLE).replace_schema_metadata()


def polars():
    return pl.from_pandas(TABLE.astype({"dose": str})).cast({"dose": pl.Enum(LEVELS)})


def parquet(folder):
    pytest.importorskip("pyarrow.parquet").write_table(arrow(), folder / "a")
    return folder / "a"


def dask_parquet(folder):
    pytest.importorskip("dask.dataframe").from_pandas(TABLE, 1).to_parquet(folder)
    return folder / "part.0.parquet"


HOLDERS = {
    "Arrow": lambda _: arrow(),
    "Arrow batch": lambda _: arrow().to_batches()[0],
    "Arrow columns": lambda _: dict(zip(TABLE, arrow().columns, strict=True)),
    "Arrow dictionary": lambda _: TABLE.assign(dose=pd.arrays.ArrowExtensionArray(arrow()["dose"])),
    "polars": lambda _: polars(),
    "polars columns": lambda _: polars().to_dict(),
    "polars in 128 bits": lambda _: polars().cast({"key": pl.Int128}),
    "Parquet": parquet,
    "Parquet from Dask": dask_parquet,
    "big-endian": lambda _: TABLE.astype({"x": ">f8"}),
    "big-endian columns": lambda _: {**TABLE, "x": TABLE["x"].to_numpy(">f8")},
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_any_holder_gives_what_pandas_holds(holder, tmp_path):
    assert_frame_equal(as_table(HOLDERS[holder](tmp_path)), TABLE, check_exact=True)


def test_a_numbered_factor_stays_one_in_parquet(tmp_path):
    pd.DataFrame({"block": pd.Categorical([3, 1, 2])}).to_parquet(tmp_path / "a")
    assert sr.read(tmp_path / "a")["block"].dtype == "category"


def test_columns_of_strange_types_do_not_stop_a_fit():
    columns = {"y": [1.0, 3, 2, 5], "x": [1.0, 2, 3, 4]}
    long_keys = pl.Series("key", [2**100 + k for k in range(4)], pl.Int128)
    found = as_table(pl.DataFrame(columns).with_columns(long_keys, nothing=None))
    assert found["key"].nunique() == 4
    union = pa.UnionArray.from_sparse(pa.array([0] * 4, pa.int8()), [pa.array(range(4))])
    with pytest.warns(sr.SpatialRegWarning, match="type of 'odd'"):
        assert sr.fit("y ~ x", pa.table({**columns, "odd": union})).params["x"] == pytest.approx(
            1.1
        )


def test_excel_keeps_its_errors_and_large_numbers_and_hides_its_hidden_sheets(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for sheet in (book.active, book.create_sheet("lists")):
        for row in [["x", "big", "n"], [1.5, 1.2e19, 1.0], ["#DIV/0!", 3e15, 2], [2, 8e19, "#N/A"]]:
            sheet.append(row)
    sheet.sheet_state = "veryHidden"
    book.save(tmp_path / "a")
    with pytest.warns(sr.SpatialRegWarning, match="'#DIV/0!' on line 3"):
        table = sr.read(tmp_path / "a")
    assert table["big"].tolist() == [1.2e19, 3e15, 8e19]
    assert table["n"].isna().tolist() == [False, False, True]


def test_our_own_csv_reads_back(tmp_path):
    table = pd.DataFrame({"-x": [1.5, -2.0], "=name": ["@a", "=b+1"], "+ y": [1, 2]})
    (tmp_path / "a").write_text(frame_text(table, "csv"))
    assert_frame_equal(sr.read(tmp_path / "a"), table)


@pytest.mark.parametrize("sep", [",", " ", "|"])
@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp932", "東京 大阪 札幌 名古屋 福岡 横浜 京都 神戸 仙台 広島"),
        ("cp1253", "Αθήνα Πάτρα Λάρισα Βόλος Χανιά Θεσσαλονίκη Ηράκλειο Ιωάννινα Καβάλα Ρόδος"),
        ("cp1251", "Москва Казань Самара Новосибирск Екатеринбург Омск Пермь Воронеж"),
    ],
)
def test_a_code_page_is_judged_by_the_words_among_many_numbers(tmp_path, page, names, sep):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 6)), columns=list("abcdef"))
    table["town"] = (names.split() * 25)[:200]
    table.to_csv(tmp_path / "a", index=False, encoding=page, sep=sep)
    with pytest.warns(sr.SpatialRegWarning, match=page):
        assert sr.read(tmp_path / "a")["town"].equals(table["town"])
