"""Each method computes what its definition says, step for step."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
import scipy.stats
from jax.tree_util import Partial
from numpy.testing import assert_allclose

import jaxlogreg as jl
from jaxlogreg.solvers import (
    BFGS,
    CG,
    FISTA,
    GD,
    IRLS,
    LBFGS,
    SGD,
    BasinHopping,
    NelderMead,
    Newton,
    Optax,
    Powell,
    TrustRegion,
)
from jaxlogreg.solvers._linear import newton_direction
from jaxlogreg.solvers.methods._broyden import broyden_update
from tests.solvers.cases import X, Y, rosenbrock, run

A = np.c_[X, np.ones(len(X))]
RIDGE = np.array([0.1] * 4 + [0])
PROBLEM = jl.logistic(X, Y, l2=0.1)


def slopes(x):
    return 1 / (1 + np.exp(-A @ x)) - Y


def gradient(x):
    return A.T @ slopes(x) / len(A) + RIDGE * x


def iterates(solver, problem=PROBLEM, n=5, **options):
    trace = run(problem, solver, tol=0, max_iter=n, trace="x", **options).trace
    assert np.isfinite(trace.x).all()  # Two traces of NaN would compare equal.
    return trace


def test_pure_newton_matches_kang_and_li():
    def f(x):
        return x[0] ** 2 - x[0] * x[1] + x[1] ** 2 + jnp.exp(x[1])

    result = run(f, Newton(step_size=1), x0=np.array([5.0, 5.0]), tol=1e-9, trace="x")
    published = [
        [1.97998841450638, 3.95997682901276],
        [0.289032888354303, 0.578065776708607],
        [-0.216281377762501, -0.432562755525002],
    ]
    assert result.n_iter == 8
    assert_allclose(result.trace.x[[1, 4, 8]], published, atol=1e-13)


def test_gd_on_a_line_takes_kang_and_lis_iterations():
    rng = np.random.default_rng(0)
    x = rng.normal(size=10_000)
    problem = jl.glm(x[:, None], 1 + 3 * x + rng.normal(size=x.size), family="gaussian")
    published = [(GD(line_search="exact"), 3), (GD(step_size=0.1), 67), (GD(step_size=0.01), 570)]
    for solver, n_iter in published:
        result = run(problem, solver, x0=np.array([-5.0, -4.0]), ftol=1e-5, tol=0)
        assert result.status == jl.Status.FTOL
        assert result.n_iter == pytest.approx(n_iter, rel=0.04)


@pytest.mark.parametrize(
    ("solver", "rule"),
    [
        (GD(step_size=0.3, momentum=0.8), optax.sgd(0.3, 0.8)),
        (GD(step_size=0.3, momentum=0.8, nesterov=True), optax.sgd(0.3, 0.8, nesterov=True)),
        (
            SGD(step_size=optax.linear_schedule(1, 0, 9), momentum=0.8, batch_size=99),
            optax.sgd(optax.linear_schedule(1, 0, 9), 0.8),
        ),
        (Optax("adam", step_size=0.1, b1=0.8, batch_size=99), optax.adam(0.1, b1=0.8)),
    ],
    ids=["heavy ball", "nesterov", "schedule", "adam"],
)
def test_full_batch_steps_match_optax(solver, rule):
    x, update = np.zeros(5), jax.jit(rule.update)
    state = rule.init(x)
    for ours in iterates(solver).x[1:]:
        change, state = update(gradient(x), state)
        x = x + np.asarray(change)
        assert_allclose(ours, x, atol=1e-6 if callable(solver.step_size) else 1e-13)


@pytest.mark.parametrize("mix", [0, 0.3, 1])
def test_broyden_mixes_the_inverses_and_meets_the_secant_equation(mix):
    G, s = A.T @ A / 60, A[0]
    y = np.diag([1.0, 2, 3, 4, 5]) @ s
    left = np.eye(5) - np.outer(s, y) / (s @ y)
    bfgs = left @ G @ left.T + np.outer(s, s) / (s @ y)
    dfp = np.linalg.inv(left.T @ np.linalg.inv(G) @ left + np.outer(y, y) / (s @ y))
    updated = broyden_update(G, s, y, mix)
    assert_allclose(updated, mix * dfp + (1 - mix) * bfgs, atol=1e-12)
    assert_allclose(updated @ y, s, atol=1e-12)


def test_unscaled_lbfgs_is_bfgs_and_its_steps_meet_the_wolfe_conditions():
    start = {"problem": Partial(rosenbrock), "x0": np.array([-1.2, 1]), "n": 15}
    trace = iterates(BFGS(), **start)
    assert_allclose(iterates(LBFGS(memory=15, initial_scaling=False), **start).x, trace.x, 1e-7)
    steps, grads = np.diff(trace.x, axis=0), scipy.optimize.rosen_der(trace.x.T).T
    before, after = np.sum(grads[:-1] * steps, 1), np.sum(grads[1:] * steps, 1)
    assert (np.diff(trace.loss) <= 1e-4 * before).all()
    assert (abs(after) <= -0.9 * before).all()


@pytest.mark.parametrize(
    "solver",
    [CG(line_search="exact"), CG(formula="fletcher-reeves", restart=True, line_search="exact")],
    ids=["polak-ribiere", "fletcher-reeves"],
)
def test_cg_ends_a_quadratic_in_as_many_steps_as_parameters(solver):
    trace = iterates(solver, jl.glm(X * [1, 2, 3, 4], Y, family="gaussian"))
    assert trace.grad_norm[4] > 1e-4
    assert trace.grad_norm[5] < 1e-9


def test_irls_is_newton_for_the_canonical_link_only():
    assert_allclose(iterates(IRLS(), n=3).x, iterates(Newton(), n=3).x, atol=1e-14)
    probit = jl.logistic(X, Y, link="probit")
    fisher, newton = (run(probit, s, tol=1e-11, trace="x") for s in (IRLS(), Newton()))
    assert abs(fisher.trace.x[2] - newton.trace.x[2]).max() > 1e-4
    assert_allclose(fisher.x, newton.x, atol=1e-9)

    z, normal = A @ fisher.trace.x[1], scipy.stats.norm
    root_weights = normal.pdf(z) / np.sqrt(normal.cdf(z) * normal.sf(z))
    working = z + (Y - normal.cdf(z)) / normal.pdf(z)
    regression = np.linalg.lstsq(root_weights[:, None] * A, root_weights * working)[0]
    assert_allclose(fisher.trace.x[2], regression, atol=1e-12)


def test_newtons_direction_for_regular_singular_and_indefinite_hessians_in_one_batch():
    dependent, units = np.c_[A[:, :4], A[:, 0] + 3 * A[:, 1]], np.array([1e8, 1, 1e-8, 1, 1])
    g, singular = dependent.T @ Y, dependent.T @ dependent
    hessians = [A.T @ A * np.outer(units, units), singular, np.diag([2.0, -4, 1, 1, 1])]
    expected = [
        np.linalg.solve(A.T @ A, g / units) / units,
        np.linalg.pinv(singular, hermitian=True, rtol=1e-12) @ g,
        g / [2, 4, 1, 1, 1],
    ]
    directions = jax.jit(jax.vmap(newton_direction, (0, None)))(np.array(hessians), g)
    assert_allclose(directions, -np.array(expected), rtol=1e-9)


def test_the_trust_region_bounds_each_step():
    trace = iterates(TrustRegion(radius=1e-3), n=3)
    assert_allclose(np.linalg.norm(np.diff(trace.x, axis=0), axis=1), [1e-3, 4e-3, 16e-3])


def test_fista_is_beck_and_teboulles_iteration():
    x = y = np.zeros(5)
    t = 1
    for ours in iterates(FISTA(step_size=2.0, restart=False), jl.logistic(X, Y, l1=0.02)).x[1:]:
        free = y - 2 * A.T @ slopes(y) / len(A)
        new = np.sign(free) * np.maximum(abs(free) - 2 * 0.02 * (RIDGE > 0), 0)
        next_t = (1 + np.sqrt(1 + 4 * t * t)) / 2
        x, y, t = new, new + (t - 1) / next_t * (new - x), next_t
        assert_allclose(ours, x, atol=1e-14)


@pytest.mark.parametrize("adaptive", [False, True])
def test_nelder_mead_makes_scipys_moves(adaptive):
    def f(x):  # The ripples bring on shrinking.
        return ((x - 0.3) ** 2 * np.array([1.0, 2, 3]) + jnp.sin(40 * x + np.arange(3.0))).sum()

    simplex = np.eye(4, 3, -1)
    options = {"initial_simplex": simplex, "maxiter": 40, "adaptive": adaptive, "xatol": 0}
    peer = scipy.optimize.minimize(f, simplex[0], method="Nelder-Mead", options=options)
    solver = NelderMead(initial_step=1.0, adaptive=adaptive)
    result = run(f, solver, x0=simplex[0], max_iter=40)
    assert_allclose(result.x, peer.x, atol=1e-12)
    assert result.n_evals == peer.nfev


@jax.custom_jvp
def _undifferentiable(x):
    return jnp.sum((x - 1) ** 2)


@_undifferentiable.defjvp
def _(primals, tangents):
    raise AssertionError("a derivative was taken")


@pytest.mark.parametrize("solver", [NelderMead(), Powell(), BasinHopping(local="powell")])
def test_no_derivative_is_even_traced(solver):
    result = jax.eval_shape(lambda x: jl.minimize(_undifferentiable, solver, x0=x), np.zeros(2))
    assert result.x.shape == (2,)
