import numpy as np
import pytest
from scipy import sparse

from spatialreg.spatial import multiplier, neighbours


@pytest.mark.parametrize("links", ["nearest", "symmetric", "downstream"])
def test_the_reused_order_keeps_the_determinant_the_solution_and_the_fill(links, monkeypatch):
    monkeypatch.setattr(multiplier, "_MANY_SITES", 0)
    rng = np.random.default_rng(0)
    points = rng.random((300, 2))
    weights = neighbours.nearest(points, 5)
    if links != "nearest":
        weights = weights + weights.T if links == "symmetric" else sparse.triu(weights)
    weights = sparse.csr_array(weights / 15)
    factorise = multiplier.Factoriser(weights, neighbours.curve_order(points, points))
    values = rng.normal(size=(300, 2))
    fills = []
    for r in (0.9, -0.4, 0.3 + 0.2j):
        factors = factorise(r)
        dense = np.eye(300) - r * weights.toarray()
        assert np.exp(factors.log_determinant(np.ones(300))) == pytest.approx(np.linalg.det(dense))
        assert dense @ factors.solve(values + 0 * r) == pytest.approx(values)
        assert dense.T @ factors.solve(values + 0 * r, transposed=True) == pytest.approx(values)
        fills.append(factors.factors.nnz)
    assert len(set(fills)) == 1
