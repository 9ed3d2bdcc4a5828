"""Differentiating a fit."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlogreg as jl
from jaxlogreg.solvers import GD, _implicit
from tests.solvers.cases import WEIGHTS, X, Y


def test_the_gradient_through_a_fit_matches_finite_differences():
    def score(l2, weights, X, max_iter=100):
        problem = jl.logistic(X, Y, l2=l2, weights=weights)
        result = jl.minimize(problem, "lbfgs", tol=1e-13, max_iter=max_iter)
        return jnp.sum(jnp.sin(result.x)) + result.loss

    evaluate = jax.jit(jax.value_and_grad(score, (0, 1, 2)))
    point = [np.array(0.05), WEIGHTS, X]
    for i, grad in enumerate(evaluate(*point, 100)[1]):
        step = 1e-6 * np.random.default_rng(i).normal(size=grad.shape)
        up, down = (
            evaluate(*point[:i], point[i] + s, *point[i + 1 :], 100)[0] for s in (step, -step)
        )
        assert float(np.sum(grad * step)) == pytest.approx(float(up - down) / 2, rel=1e-5)
    assert np.isnan(evaluate(*point, 1)[1][0])  # Far from the minimum there is no answer.


@pytest.mark.parametrize("most_dense", [2000, 0], ids=["inverse", "conjugate gradients"])
def test_first_and_second_derivatives_through_a_plain_function(monkeypatch, most_dense):
    monkeypatch.setattr(_implicit, "_MOST_DENSE_PARAMETERS", most_dense)

    def log(a):
        return jl.minimize(
            lambda x: jnp.sum(jnp.exp(x) - a * x), GD(step_size=0.3), x0=[0.0, 0.0], tol=1e-13
        ).x[0]

    assert_allclose(jax.jit(jax.value_and_grad(jax.grad(log)))(2.0), [1 / 2, -1 / 4], rtol=1e-10)


def test_a_fit_that_is_not_smooth_refuses():
    with pytest.raises(TypeError, match="only if it is smooth"):
        jax.jit(jax.grad(lambda l1: jl.minimize(jl.logistic(X, Y, l1=l1), "fista").x[0]))(0.1)
