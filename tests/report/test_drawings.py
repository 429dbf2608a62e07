import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from spatialreg.report.maps import value_map
from spatialreg.report.uncertainty import intervals
from spatialreg.report.words import in_words
from spatialreg.results.inference import Coefficients
from spatialreg.results.panels import coefficient_panels, column_scales, curve_panels, map_panels
from spatialreg.results.prediction import Prediction

GRID = np.stack(np.meshgrid(np.arange(5) * 0.1, np.arange(4) * 2.0), axis=-1).reshape(-1, 2)


@pytest.fixture
def ax():
    yield pyplot.subplots()[1]
    pyplot.close("all")


class Squares:
    degrees = False

    def rings(self, row):
        return [np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) + np.array([2.0 * row, 0])]


def test_polygons_take_their_rows_values(ax):
    value_map(ax, np.zeros((3, 2)), [5, 1, 3], "y", "xy", outlines=Squares())
    (drawn,) = ax.collections
    assert drawn.get_array().tolist() == [5, 1, 3]
    assert drawn.get_paths()[2].contains_point((4.5, 0.5))
    assert ax.dataLim.x1 == 5


def test_a_shuffled_grid_with_holes_is_a_surface_and_other_places_are_points(ax):
    rows = np.random.default_rng(0).permutation(20)[:17]
    value_map(ax, GRID[rows], rows, "y", "xy")
    expected = np.where(np.isin(np.arange(20), rows), np.arange(20), np.nan).reshape(4, 5)
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), expected)
    assert ax.images[0].get_extent() == pytest.approx([-0.05, 0.45, -1, 7])
    other = pyplot.subplots()[1]
    value_map(other, np.random.default_rng(0).random((20, 2)), np.arange(20), "y", "xy")
    assert not other.images


def test_an_unbounded_interval_runs_to_the_edge(ax):
    intervals(ax, ["a", "b"], [1, 2], [-3, 1], [4, np.inf], "y")
    first, second = ax.collections[0].get_segments()
    assert first[:, 0].tolist() == [-3, 4]
    assert second[1, 0] == ax.get_xlim()[1]


def test_estimates_are_drawn_by_standard_deviation_and_never_as_one_dot(ax):
    x = np.array([[1, 0, 0], [1, 10, 1], [1, 20, 1]])
    terms = ("Intercept", "a", "C(g)[T.b]")
    found = Coefficients(terms, ("y",), np.array([[9.0], [2], [3]]), np.eye(3))
    (panel,) = coefficient_panels(found, column_scales(x, terms))
    panel.draw(ax)
    assert ax.lines[-1].get_xdata().tolist() == [20, 3]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "g b"]
    assert coefficient_panels(found, {"a": 1}) == []


def test_a_prediction_draws_maps_curves_or_intervals(ax):
    def drawn(panels, **options):
        mean, error = np.arange(20.0)[:, None], np.ones((20, 1))
        prediction = Prediction(pd.RangeIndex(20), ["y"], mean, error, error, panels=panels)
        return prediction.plot(**options).axes[0]

    assert (
        drawn(lambda p: map_panels(p, GRID, "xy"), kind="error").images[0].get_array() == 1
    ).all()
    assert len(drawn(lambda p: curve_panels(p, GRID[:, 0], "t", GRID[:, 1])).lines) == 4
    corners = drawn(None, alpha=0.3173105).collections[0].get_paths()[0].vertices
    assert [corners[:, 1].min(), corners[:, 1].max()] == pytest.approx([-1, 20], abs=1e-6)


@pytest.mark.parametrize(
    ("column", "words", "plain"),
    [
        ("C(syear)[T.1998]", "syear 1998", "syear"),
        ("g[T.a:b]:scale(x)", "g a:b × x", "g × x"),
        ("poly(x, 2)[1]", "x, part 1", "x"),
        ("W(log(`net pay`))", "the neighbours' log(net pay)", "the neighbours' log(net pay)"),
        ("`a:b[1]`", "a:b[1]", "a:b[1]"),
    ],
)
def test_columns_in_words(column, words, plain):
    assert (in_words(column), in_words(column, levels=False)) == (words, plain)
