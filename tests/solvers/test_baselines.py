"""The baselines compute what their papers say, and do what they are known for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from jax.tree_util import Partial
from numpy.linalg import norm
from numpy.testing import assert_allclose

import jaxlogreg as jl
from jaxlogreg.solvers import SR1, AdaptiveGD, CubicNewton, Polyak, RegularizedNewton
from jaxlogreg.solvers.methods._cubic_newton import _cubic_minimum
from tests.solvers.cases import EVERY, GLOBAL, Y, run
from tests.solvers.test_protocol import hessian
from tests.solvers.test_textbook import PROBLEM, RIDGE, A, gradient, iterates


def loss(x):
    return np.mean(np.logaddexp(0, A @ x) - Y * (A @ x)) + RIDGE @ x**2 / 2


@pytest.mark.parametrize(("cap", "capped"), [(2.0, True), (3.0, False)])
def test_polyaks_step_and_its_limit(cap, capped):
    x, least = np.zeros(5), scipy.optimize.minimize(loss, np.zeros(5)).fun
    for ours in iterates(Polyak(least_loss=least, step_size=cap)).x[1:]:
        g = gradient(x)
        step = (loss(x) - least) / (g @ g)
        x = x - min(cap, step) * g
        assert (step > cap) == capped
        assert_allclose(ours, x, atol=1e-12)


def test_polyak_stops_at_a_least_loss_that_is_too_high():
    result = run(PROBLEM, Polyak(least_loss=0.9, step_size=6.0))
    assert (result.status, result.n_iter) == (jl.Status.STALLED, 0)


def test_adaptive_gd():
    x, step, theta = np.zeros(5), 0.01, np.inf
    for ours in iterates(AdaptiveGD(step_size=0.01), n=8).x[1:]:
        s = -step * gradient(x)
        x, y = x + s, gradient(x + s) - gradient(x)
        following = min(np.sqrt(1 + theta) * step, norm(s) / (2 * norm(y)))
        step, theta = following, following / step
        assert_allclose(ours, x, atol=1e-12)


def test_sr1_is_scipys():
    x, peer = np.zeros(5), scipy.optimize.SR1(init_scale=1.0)
    peer.initialize(5, "inv_hess")
    for ours in iterates(SR1(step_size=1)).x[1:]:
        s = -peer.dot(gradient(x))
        peer.update(s, gradient(x + s) - gradient(x))
        x = x + s
        assert_allclose(ours, x, atol=1e-11)


def test_regularised_newton():
    x, trace = np.zeros(5), iterates(RegularizedNewton(M=2.0, adaptive=False), n=4)
    for ours in trace.x[1:]:
        g = gradient(x)
        x = x - np.linalg.solve(hessian(x) + np.sqrt(2 * norm(g)) * np.eye(5), g)
        assert_allclose(ours, x, atol=1e-13)
    assert np.diff(trace.passes).tolist() == [3.5] * 4


@pytest.mark.parametrize("name", ["regularized-newton", "cubic-newton"])
def test_they_converge_from_where_pure_newton_does_not(name):
    hyperbola, start = Partial(_hyperbola), np.array([30.0, -8.0])
    assert run(hyperbola, jl.solvers.Newton(step_size=1), x0=start).status == jl.Status.DIVERGED
    assert_allclose(run(hyperbola, EVERY[name], x0=start).x, 0, atol=1e-8)


def _hyperbola(x):
    return jnp.sum(jnp.sqrt(1 + x**2))


def test_the_cubic_step_is_the_models_global_minimum():
    """It is so exactly if `(H + σI) s = −g` with `σ = M‖s‖/2` and `H + σI` is semidefinite."""
    rng = np.random.default_rng(0)
    values, g = np.sort(rng.normal(size=(200, 4)), axis=1), rng.normal(size=(200, 4))
    g[:60, 0], g[:20], M = 0, 0, 10 ** rng.uniform(-3, 3, 200)
    s = np.asarray(jax.jit(jax.vmap(_cubic_minimum))(values, g, M))
    shift = M * norm(s, axis=1) / 2
    assert (values[:, 0] + shift > -1e-8).all()
    residual = (values + shift[:, None]) * s + g
    assert (norm(residual, axis=1) <= 1e-8 * (1 + norm(s, axis=1))).all()


@pytest.mark.parametrize("start", [(0.0, 0.0), (1.0, 0.0)])
def test_cubic_newton_leaves_a_saddle_that_holds_newton(start):
    saddle = Partial(_saddle)
    assert_allclose(run(saddle, EVERY["newton"], x0=np.array(start)).x, 0, atol=1e-8)
    for solver in (CubicNewton(), CubicNewton(M=20.0, adaptive=False)):
        result = run(saddle, solver, x0=np.array(start))
        assert result.converged
        assert_allclose(abs(result.x), [0, 1], atol=1e-8)


def _saddle(x):
    return x[0] ** 2 - x[1] ** 2 + x[1] ** 4 / 2


def _rastrigin(x):
    return jnp.sum(x**2 + 10 * (1 - jnp.cos(2 * jnp.pi * x)))


@pytest.mark.parametrize("name", GLOBAL)
def test_a_global_search_finds_the_deepest_of_a_hundred_minima_and_claims_nothing(name):
    def search(seed):
        options = {"x0": np.array([4.0, -3.0]), "bounds": (-5.12, 5.12), "trace": True}
        return jl.minimize(_rastrigin, EVERY[name], seed=seed, max_iter=600, **options)

    results = jax.device_get(jax.jit(jax.vmap(search))(np.arange(8)))
    assert_allclose(results.x, 0, atol=1e-3)
    assert (results.status == jl.Status.MAX_ITER).all()
    assert (np.diff(results.trace.loss) <= 0).all()
    assert (results.passes == 1 + 600 * (20 if name == "annealing" else 40)).all()
