"""Functions and starts on which a status or a derivative is easily untrue."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlogreg as jl


def test_a_complex_start_is_refused_traced_or_not():
    def solve(start):
        return jl.minimize(lambda z: jnp.abs(z - 1j).sum(), "gd", x0={"z": start})

    for call in (solve, jax.jit(solve)):
        with pytest.raises(TypeError, match="real numbers"):
            call(np.array([1 + 1j]))


def test_fista_lengthens_its_step_again_after_a_steep_wall():
    result = jl.minimize(lambda x: jnp.sum(x + 4 / x), "fista", x0=[900.0], bounds=(1e-12, None))
    assert result.converged
    assert result.x[0] == pytest.approx(2)


@pytest.mark.parametrize("name", ["trust-region", "newton-cg", "newton"])
def test_a_start_whose_hessian_is_infinite(name):
    result = jl.minimize(lambda x: jnp.sum(jnp.abs(x) ** 1.5 - 3 * x), name, x0=[0.0])
    assert result.converged
    assert result.x[0] == pytest.approx(4)


@pytest.mark.parametrize("name", ["powell", "nelder-mead"])
def test_a_wall_is_not_taken_for_a_minimum(name):
    result = jl.minimize(lambda x: jnp.where(x @ x > 4, jnp.inf, x.sum()), name, x0=[1.2, 0.5])
    assert not result.converged or result.loss == pytest.approx(-(8**0.5), abs=1e-4)


def test_the_coarsest_leaf_sets_the_precision():
    def loss(p):
        return jnp.sum((p["coarse"] - jnp.array([1 / 3, 2 / 7])) ** 2) + (p["fine"] - 2) ** 2

    result = jl.minimize(loss, "lbfgs", x0={"coarse": np.zeros(2, "f4"), "fine": 0.5})
    assert result.n_iter < 50
    assert_allclose([*result.x["coarse"], result.x["fine"]], [1 / 3, 2 / 7, 2], rtol=1e-6)


def test_one_leaf_may_be_unbounded():
    start, lower = {"free": 0.0, "held": 0.0}, {"free": None, "held": -1.0}
    result = jl.minimize(
        lambda p: (p["free"] + 3) ** 2 + (p["held"] + 3) ** 2,
        "lbfgs",
        x0=start,
        bounds=(lower, None),
    )
    assert_allclose([result.x["free"], result.x["held"]], [-3, -1])


@pytest.mark.parametrize("name", ["newton", "bfgs"])
def test_rounding_is_not_blamed_on_the_gradient(name):
    result = jl.minimize(lambda x: jnp.sum(jnp.exp(x) - 1 - x), name, x0=[1.0, -2.0], tol=0)
    assert result.status in (jl.Status.STALLED, jl.Status.CONVERGED)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [(jnp.cos, np.nan), (lambda u: u**4, np.nan), (lambda u: -jnp.cos(u), 1)],
    ids=["saddle", "flat", "minimum"],
)
def test_only_a_proper_minimum_has_a_derivative(shape, expected):
    def solution(a):
        return jl.minimize(lambda x: (x[0] - 1) ** 2 + shape(x[1] - a), "gd", x0=np.zeros(2)).x[1]

    assert_allclose(jax.jit(jax.grad(solution))(0.0), expected)


def test_a_plain_float32_function_is_lowered_at_full_precision():
    def solve(A):
        return jl.minimize(lambda x: jnp.sum(jnp.tanh(A @ x - 1) ** 2), "gd", x0=A[0]).x

    text = jax.jit(solve).lower(np.ones((3, 2), "f4")).as_text()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert len(products) >= 4
    assert all("HIGHEST, HIGHEST" in line for line in products)
