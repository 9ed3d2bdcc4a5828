"""Coordinate descent's two ways of reading a problem."""

import jax
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import ElasticNet, LogisticRegression

import jaxlogreg as jl
from jaxlogreg.solvers import CoordinateDescent
from tests.solvers.cases import AMOUNTS, CLASSES, WEIGHTS, X, Y, as_sparse, run

WITH_EMPTY = np.c_[X, np.zeros(len(X))]
BY_COLUMNS = CoordinateDescent(max_dense=0)


@pytest.mark.parametrize("layout", ["dense", "sparse"])
def test_columns_give_the_elastic_net_for_several_classes(layout):
    peer = LogisticRegression(C=1 / (0.05 * WEIGHTS.sum()), l1_ratio=0.6, solver="saga", tol=1e-11)
    peer.set_params(max_iter=10**5, random_state=0).fit(WITH_EMPTY, CLASSES, sample_weight=WEIGHTS)
    problem = jl.glm(WITH_EMPTY, CLASSES, family="multinomial", l1=0.03, l2=0.02, weights=WEIGHTS)
    problem = problem if layout == "dense" else as_sparse(problem)
    result = run(problem, BY_COLUMNS, x0=np.ones(18))
    assert result.converged
    assert_allclose(result.x[:15], peer.coef_.T.ravel(), atol=1e-6)
    assert_array_equal(result.x[:15] == 0, peer.coef_.T.ravel() == 0)


@pytest.mark.parametrize("solver", [CoordinateDescent(), BY_COLUMNS], ids=["hessian", "columns"])
def test_a_batch_of_lassos_with_different_zeros(solver):
    def lasso(l1):
        problem = jl.glm(WITH_EMPTY, AMOUNTS, family="gaussian", l1=l1, intercept=False)
        return jl.minimize(problem, solver, x0=np.ones(5), tol=1e-12).x

    penalties = np.array([1e-3, 0.1, 0.3, 5])
    for l1, x in zip(penalties, jax.jit(jax.vmap(lasso))(penalties), strict=True):
        peer = ElasticNet(l1, l1_ratio=1, fit_intercept=False, tol=1e-14).fit(WITH_EMPTY, AMOUNTS)
        assert_allclose(x, peer.coef_, atol=1e-10)
        assert_array_equal(x == 0, peer.coef_ == 0)


@pytest.mark.parametrize("solver", [CoordinateDescent(), BY_COLUMNS], ids=["hessian", "columns"])
@pytest.mark.parametrize("shift", range(1998, 2003))  # Each rounds differently.
def test_columns_far_from_zero_cost_nothing(solver, shift):
    near, far = (run(jl.logistic(WITH_EMPTY + by, Y, l1=0.02), solver) for by in (0, shift))
    assert far.converged
    assert far.n_iter <= near.n_iter + 2
    assert_allclose(far.x[:-1], near.x[:-1], atol=1e-6)
    assert far.x[4] == 0


def test_two_hundred_thousand_sparse_columns():
    rng = np.random.default_rng(0)
    wide = scipy.sparse.random_array((500, 200_000), density=1e-4, rng=rng, format="csr")
    y = rng.random(500) < 0.5
    result = run(jl.logistic(wide, y, l1=3e-4), CoordinateDescent(), tol=1e-6)
    w, b = result.x[:-1], result.x[-1]
    slopes = wide.T @ (1 / (1 + np.exp(-wide @ w - b)) - y) / 500
    assert 100 < np.count_nonzero(w) <= 500
    assert_allclose(slopes[w != 0], -3e-4 * np.sign(w[w != 0]), atol=1e-6)
    assert abs(slopes).max() <= 3e-4 + 1e-6
