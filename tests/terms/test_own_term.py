"""A term that the package does not have, added through the seam alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr
from spatialreg.formula.specials import SYNTAX
from spatialreg.terms import Block, NewColumns, PenalizedTerm, register
from spatialreg.terms.registry import LEARNERS


class Steps(PenalizedTerm):
    """A random level for each whole number that x rounds down to."""

    def __init__(self, training):
        super().__init__(training)
        self.nodes = training.special.expressions
        self.encoder = training.design.encoder
        x = training.scope.value(self.nodes[0])
        self.floors = np.unique(np.floor(x))
        self.block = Block(self.label, self.indicators(x))

    def indicators(self, x):
        return (np.floor(x)[:, None] == self.floors).astype(float)

    def blocks(self, m=None):
        return [self.block]

    def new_columns(self, table, m=None):
        used, scope = self.encoder.new_scope(table, self.nodes)
        columns = self.indicators(scope.value(self.nodes[0]))
        unseen = 1 - columns.sum(axis=1)
        return NewColumns(np.empty((len(columns), 0)), [columns], [unseen]).spread(used)

    def sentence(self, effects):
        return f"It has {len(effects)} steps."


@pytest.fixture
def steps():
    register("steps", Steps)
    yield
    del SYNTAX["steps"], LEARNERS["steps", False]


@pytest.mark.parametrize("spatial", ["none", "lag", "error", "matern"])
def test_a_new_term_gets_all_that_ours_have(steps, spatial, tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(0, 8, (70, 3)), columns=["east", "north", "x"])
    data["y"] = np.sin(2 * np.floor(data.x)) + 0.5 * rng.normal(size=70)
    options = {"coords": ("east", "north"), "spatial": spatial}
    own = sr.fit("y ~ steps(x)", data, **options)
    same = sr.fit("y ~ (1|floor(x))", data, **options)
    assert_allclose(own.penalized, same.penalized, rtol=1e-4)
    columns = ["estimate", "std_error"]
    assert_allclose(
        own.effects("steps(x)")[columns], same.effects("(1|floor(x))")[columns], atol=1e-5
    )
    new = pd.DataFrame({"east": 4.0, "north": 4.0, "x": [2.5, 11.0, np.nan]})
    loaded = sr.load(own.save(tmp_path / "own.sr"))
    expected = same.get_prediction(new).summary_frame()
    assert_allclose(loaded.get_prediction(new).summary_frame(), expected, atol=1e-5)
    assert "It has 8 steps." in " ".join(str(own.summary()).split())
