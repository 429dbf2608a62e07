"""The indicators of random intercepts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from spatialreg import SpatialRegError, SpatialRegWarning
from spatialreg.formula import build_design
from spatialreg.terms import learn_terms

DATA = pd.DataFrame({"y": np.arange(24.0), "a": list("cab") * 8, "b": np.arange(24) // 12 + 9})


def learn(terms, data=DATA):
    return learn_terms(build_design(f"y ~ {terms}", data), {})


def test_nested_levels_are_sorted_whatever_the_rows_order():
    outer, inner = learn("(1|a/b)", DATA[::-1])
    assert list(outer.levels) == ["a", "b", "c"]
    assert list(inner.levels) == ["a:9", "a:10", "b:9", "b:10", "c:9", "c:10"]
    expected = pd.get_dummies(DATA.a + ":" + DATA.b.astype(str))[list(inner.levels)]
    assert_array_equal(inner.blocks()[0].columns.toarray(), expected[::-1])


def test_a_new_level_has_no_column_and_all_its_variance():
    new = learn("(1|b)")[0].new_columns(pd.DataFrame({"b": [10.0, 3, None]}))
    assert_array_equal(new.blocks[0].toarray(), [[0, 1], [0, 0], [0, 0]])
    assert_array_equal(new.outside[0], [0, 1, np.nan])


def test_numbers_that_became_text_are_not_new_levels_in_silence():
    with pytest.warns(SpatialRegWarning, match="another type"):
        learn("(1|b)")[0].new_columns(pd.DataFrame({"b": ["9", "10"]}))


@pytest.mark.parametrize("term", ["(1|g)", "(1|factor(g))"])
def test_levels_may_outnumber_the_columns_of_a_design(term):
    rows = np.arange(16_000)
    block = learn(term, {"y": rows, "g": rows // 2})[0].blocks()[0]
    assert (block.columns.shape, block.columns.nnz) == ((16_000, 8_000), 16_000)


@pytest.mark.parametrize(("term", "message"), [("I(b > 0)", "only the level"), ("z", "of its own")])
def test_one_level_or_one_a_row_is_refused(term, message):
    with pytest.raises(SpatialRegError, match=message):
        learn(f"(1|{term})", DATA.assign(z=DATA.y))
