"""Least angle regression."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.datasets import load_diabetes

import jaxlogreg as jl

X, Y = load_diabetes(return_X_y=True)
Y = Y - Y.mean()


def test_diabetes_as_published():
    path = jl.lars_path(X, Y)
    assert (path.order + 1).tolist() == [3, 9, 4, 7, 2, 10, 5, 8, 6, 1]
    assert abs(path.coefs[-1]).sum() == pytest.approx(3459.9776, abs=1e-4)
    assert len(jl.lars_path(X, Y, lasso=True).alphas) == 1 + 12


@pytest.mark.parametrize("method", ["lar", "lasso"])
def test_diabetes_matches_scikit_learn(method):
    alphas, _, coefs = linear_model.lars_path(X, Y, method=method)
    path = jl.lars_path(scipy.sparse.csr_array(X), Y, lasso=method == "lasso")
    assert_allclose(path.alphas, alphas, atol=1e-10)
    assert_allclose(path.coefs, coefs.T, atol=1e-7)


@pytest.mark.parametrize("shape", [(30, 10), (10, 30)])
@pytest.mark.parametrize("kind", ["normal", "tied"])
def test_the_lasso_is_optimal_all_along_its_path(shape, kind):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=shape), rng.normal(size=shape[0])
        if kind == "tied":
            X, y = (X > 0).astype(float), np.sign(y)
        X[:, 1], X[:, 2], X[:, 3] = -X[:, 0], 0, (X[:, 4] + X[:, 5]) / 2
        path = jl.lars_path(X, y, lasso=True)
        assert path.alphas[-1] == 0
        assert (np.diff(path.alphas) < 0).all()
        alphas, coefs = ((a[1:] + a[:-1]) / 2 for a in path[:2])
        correlations = (y - coefs @ X.T) @ X / len(X) / alphas[:, None]
        assert (abs(correlations) <= 1 + 1e-7).all(), seed
        active = abs(coefs) > 1e-12
        assert_allclose(correlations[active], np.sign(coefs[active]), atol=1e-7)


def test_a_target_of_zeros_has_one_knot():
    path = jl.lars_path(X, 0 * Y)
    assert (path.alphas.tolist(), path.coefs.tolist(), path.order.size) == ([0], [[0] * 10], 0)


def test_bad_data_is_named():
    with pytest.raises(ValueError, match="y has shape"):
        jl.lars_path(X, Y[1:])
    with pytest.raises(ValueError, match="X must be finite"):
        jl.lars_path([[np.nan]], [1])
