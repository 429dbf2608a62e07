"""Weights from polygons, files and labelled objects land on the right rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import spatialreg as sr
from spatialreg.spatial.coordinates import read_coordinates
from spatialreg.spatial.weights import resolve_new_weights, resolve_weights

gpd = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
libpysal = pytest.importorskip("libpysal")
pytestmark = pytest.mark.filterwarnings("error::spatialreg.SpatialRegWarning")


@pytest.fixture(scope="module")
def tracts():
    return sr.datasets.load("columbus", geometry=True)


def resolve(w, table, located=True):
    coordinates = read_coordinates(table, None, None) if located else None
    return resolve_weights(w, table.index, coordinates, None, table)


def dense(w, table, located=True):
    return resolve(w, table, located).matrix.toarray()


def write_gal(path, links, ids, header):
    entries = [
        f"{i} {int(row.sum())}\n{' '.join(map(str, ids[row > 0]))}"
        for i, row in zip(ids, links, strict=True)
    ]
    path.write_text("\n".join([header, *entries]) + "\n")
    return path


@pytest.mark.parametrize(("rule", "links"), [("queen", 236), ("rook", 200)])
def test_contiguity_is_that_of_libpysal(tracts, rule, links):
    peer = getattr(libpysal.weights, rule.title()).from_dataframe(tracts, use_index=False)
    assert_array_equal(dense(rule, tracts), peer.sparse.toarray())
    assert peer.sparse.nnz == links


def test_rounding_and_the_date_line_part_no_neighbours():
    x, y = (axis.ravel() for axis in np.meshgrid(0.1 * np.arange(9), 0.1 * np.arange(7)))
    cells = gpd.GeoDataFrame(geometry=shapely.box(x - 0.05, y - 0.05, x + 0.05, y + 0.05))
    steps = np.rint(10 * np.hypot(x - x[:, None], y - y[:, None]) * 10)
    assert_array_equal(dense("rook", cells), steps == 10)
    assert_array_equal(dense("queen", cells), (steps == 10) | (steps == 14))
    west = np.arange(-180, 180, 60)
    belt = gpd.GeoDataFrame(geometry=shapely.box(west, 0, west + 60, 10), crs=4326)
    assert dense("rook", belt).sum(axis=1).tolist() == [2] * 6


def test_a_border_needs_no_shared_corner():
    bricks = gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 2, 1), shapely.box(1, 1, 3, 2)])
    assert dense("rook", bricks).sum() == 2


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), "invalid in row 3.*make_valid"),
        (shapely.Polygon(), "empty.*row 3"),
        (shapely.Point(0, 0), "not a polygon in row 3"),
    ],
)
def test_contiguity_needs_sound_polygons(tracts, shape, message):
    spoilt = tracts.copy()
    spoilt.loc[3, "geometry"] = shape
    with pytest.raises(sr.SpatialRegError, match=message):
        resolve_weights("queen", spoilt.index, None, spoilt.geometry)


def test_new_polygons_find_their_neighbours_among_the_fits(tracts):
    whole = dense("queen", tracts)
    sites = read_coordinates(tracts[5:], None, None)
    used = np.arange(44) != 7
    new = read_coordinates(tracts[:9], None, None)
    found = resolve_new_weights("queen", tracts.index[:9], tracts.index[5:], used, new, sites)
    assert_array_equal(found.toarray(), whole[:9, 5:][:, used])


@pytest.mark.parametrize("swapped", [2, 49])
def test_the_map_tells_positions_from_labels(tracts, swapped):
    order = np.arange(49)
    order[[0, 48]] = [48, 0]
    table = tracts.iloc[order] if swapped == 2 else tracts.sample(frac=1, random_state=0)
    right = dense("queen", table)
    for source, word in [(table, "by position,"), (tracts, "by label,")]:
        found = resolve(libpysal.weights.Queen.from_dataframe(source, use_index=False), table)
        assert_array_equal(found.matrix.toarray(), right)
        assert word in found.notes[0]


def test_without_a_telling_map_the_labels_stand_with_a_warning(tracts):
    table = tracts.sample(frac=1, random_state=0)
    groups = np.random.default_rng(0).integers(5, size=49)
    w = pd.DataFrame((groups == groups[:, None]) - np.eye(49))
    for located in (True, False):
        with pytest.warns(sr.SpatialRegWarning, match="positions.*w.sparse.*sort_index"):
            assert_array_equal(dense(w, table, located), w.loc[table.index, table.index])


def test_the_fits_own_weights_serve_a_prediction_after_a_drop(tracts):
    table = tracts.sample(frac=1, random_state=0)
    w = libpysal.graph.Graph.build_contiguity(table.reset_index(drop=True))
    own = resolve(w, table).matrix
    used = np.arange(49) != 3
    found = resolve_new_weights(w, table.index, table.index, used, own=own)
    assert_array_equal(found.toarray(), dense("rook", table)[:, used])


def test_gal_ids_are_found_in_a_column_the_index_or_the_positions(tracts, tmp_path):
    links = dense("queen", tracts)
    ids = np.arange(1, 50)
    table = tracts.sample(frac=1, random_state=0)
    keyed = write_gal(tmp_path / "a.gal", links, ids, "0 49 columbus POLYID")
    bare = write_gal(tmp_path / "b.GAL", links, ids, "49")
    assert_array_equal(dense(keyed, table), dense("queen", table))
    assert_array_equal(dense(str(bare), table.set_index("polyid")), dense("queen", table))
    assert_array_equal(dense(bare, tracts), links)
    with pytest.warns(sr.SpatialRegWarning, match="positions of the rows, from 1"):
        assert_array_equal(dense(bare, tracts, located=False), links)
    with pytest.raises(sr.SpatialRegError, match="only in the data: 0; only in the file: '49'"):
        resolve(bare, table)
    with pytest.raises(sr.SpatialRegError, match="column 'polyid'.*49 sites and the data 48"):
        resolve(keyed, table[1:])


def test_gwt_values_are_weights_unless_they_are_distances(tracts, tmp_path):
    links = dense("queen", tracts)
    links[4] = links[:, 4] = 0
    centres = read_coordinates(tracts, None, None).values
    rows, columns = np.nonzero(links)
    lengths = np.linalg.norm(centres[rows] - centres[columns], axis=1)
    for values, right in [(lengths, 1), (1 / lengths, 1 / lengths)]:
        lines = [f"{i + 1} {j + 1} {v}" for i, j, v in zip(rows, columns, values, strict=True)]
        (tmp_path / "a.gwt").write_text("\n".join(["0 49 columbus polyid", *lines]))
        links[rows, columns] = right
        assert_array_equal(dense(tmp_path / "a.gwt", tracts), links)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gal", "", "first line"),
        ("a.gal", "2\n0 1\n1\n1 2\n0", "entry for '1'"),
        ("a.gal", "3\n0 1\n1\n1 1\n0", "promises 3 sites"),
        ("a.gal", "2\n0 1\n7\n1 1\n0", "'7' are neighbours"),
        ("a.gal", "2\n0 2\n1 1\n1 1\n0", "twice"),
        ("a.gal", "99999999999\n", "Too many sites"),
        ("a.gwt", "2\n0 1 near", "Line 2"),
        ("a.gwt", "2\n0 1 -1", "negative"),
        ("queens", "", "Did you mean|Choose from"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(sr.SpatialRegError, match=message):
        resolve_weights(tmp_path / name, pd.RangeIndex(2))


def test_labelled_and_masked_arrays_of_weights(tracts):
    xr = pytest.importorskip("xarray")
    links = dense("queen", tracts)
    ids = tracts.polyid.to_numpy()
    labelled = xr.DataArray(links, {"origin": ids, "target": ids})
    assert_array_equal(dense(labelled, tracts.set_index("polyid")[::-1]), links[::-1, ::-1])
    assert_array_equal(dense(labelled, tracts), links)
    assert_array_equal(dense(np.ma.masked_array(np.ones_like(links), links == 0), tracts), links)


def test_distances_given_as_weights_are_warned_of(tracts):
    distances = np.hypot(*(np.subtract.outer(*[tracts[c].to_numpy()] * 2) for c in "xy"))
    with pytest.warns(sr.SpatialRegWarning, match="grow with the distance"):
        assert resolve(distances, tracts).notes
    links = dense("queen", tracts)
    assert not resolve(links / links.sum(axis=1)[:, None], tracts).notes


def test_a_file_of_links_does_not_serve_rows_in_another_order(tracts, tmp_path):
    own = resolve("queen", tracts).matrix
    gal = write_gal(tmp_path / "a.gal", own.toarray(), tracts.polyid.to_numpy(), "0 49 a polyid")
    fit = (tracts.index, tracts.index, np.ones(49, bool), None, None, own)
    assert_array_equal(resolve_new_weights(gal, *fit, tracts).toarray(), own.toarray())
    with pytest.raises(sr.SpatialRegError, match="in their order"):
        resolve_new_weights(gal, *fit, tracts[::-1].reset_index(drop=True))


@pytest.mark.parametrize("ending", ["\r", "\r\n"])
def test_any_line_ending_gives_the_same_links(tmp_path, ending):
    (tmp_path / "a.gwt").write_bytes(ending.join(["0 2 a id", "7 9 0.5", "9 7 2"]).encode())
    links = dense(tmp_path / "a.gwt", pd.DataFrame({"id": [9, 7]}), located=False)
    assert links.tolist() == [[0, 2], [0.5, 0]]
