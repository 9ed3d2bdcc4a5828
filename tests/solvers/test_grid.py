"""Every solver, on every kind of problem that it declares, against an independent optimum."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import statsmodels.api as sm
from jax import lax
from jaxtyping import TypeCheckError
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import jaxlogreg as jl
from jaxlogreg.problems import Family
from jaxlogreg.problems._families import find_family
from tests.solvers import cases
from tests.solvers.cases import (
    BY_THE_LOSS,
    EVERY,
    GLOBAL,
    NOISY,
    OFFSET,
    ONE_STEP_SIZE,
    WEIGHTS,
    X,
    Y,
    run,
)
from tests.solvers.strict import strictly

links = sm.families.links
MODELS = {
    ("binomial", "logit"): (Y, sm.families.Binomial()),
    ("binomial", "probit"): (Y, sm.families.Binomial(links.Probit())),
    ("binomial", "cloglog"): (Y, sm.families.Binomial(links.CLogLog())),
    ("poisson", "log"): (cases.COUNTS, sm.families.Poisson()),
    ("gaussian", "identity"): (cases.AMOUNTS, sm.families.Gaussian()),
}
every_solver = pytest.mark.parametrize("name", EVERY)


@jax.jit
@strictly()
def _fit_any_family(solver, index, problem, tol, max_iter, seed):
    """The family is chosen at run time, so that one program a solver serves them all."""

    def chosen(part):
        parts = [getattr(find_family(*key), part) for key in MODELS]
        branches = [lambda *args, f=f: f(*args) + jnp.zeros_like(args[0]) for f in parts]
        return lambda *args: lax.switch(index, branches, *args)

    family = Family("any", "any", *map(chosen, ["loss", "mean", "variance", "curvature"]))
    problem = replace(problem, family=family)
    return jl.minimize(problem, solver, tol=tol, max_iter=max_iter, seed=seed)


def fit(name, X=X, y=Y, *, index=0, tol=1e-8, max_iter=3000, seed=0, **options):
    options = {"weights": WEIGHTS, "offset": OFFSET} | options
    problem = jl.glm(X, y, family="gaussian", **options)
    solver, max_iter = jax.tree.map(float, EVERY[name].canonical()), budget(name, max_iter)
    if name == "polyak":
        least = _fit_any_family(jax.tree.map(float, EVERY["newton"]), index, problem, 1e-12, 99, 0)
        solver = replace(solver, least_loss=float(least.loss))
    return jax.device_get(_fit_any_family(solver, index, problem, float(tol), max_iter, seed))


def budget(name, max_iter):
    """A global search uses all that it is given."""
    return min(max_iter, 1000) if name in GLOBAL else max_iter


def padded(x, y, weights):
    """A few rows of one column in the shape of `X`, filled with rows of weight 0."""
    rest = len(X) - len(x)
    columns = np.zeros_like(X)
    columns[:, 0] = np.r_[x, np.full(rest, 1e6)]
    y, weights = np.r_[y, np.ones(rest)], np.r_[weights, np.zeros(rest)]
    return {"X": columns, "y": y, "weights": weights, "offset": 0 * OFFSET}


def test_the_grid_is_traced_strictly():
    objective, x = jl.solvers.Objective(jl.logistic(X, Y)), jnp.zeros(5)
    with strictly():
        with pytest.raises(TypeCheckError, match="subgradient"):
            objective.subgradient(x, x[:1])
        with pytest.raises(ValueError, match="rank"):
            x + x[None]
        with pytest.raises(ValueError, match="strict"):
            x + jnp.int32(1)


@every_solver
def test_each_family_matches_statsmodels(name):
    for index, (key, (y, family)) in enumerate(MODELS.items()):
        model = sm.GLM(y, np.c_[X, np.ones(len(X))], family, offset=OFFSET, freq_weights=WEIGHTS)
        result = fit(name, y=y, index=index)
        assert result.converged or name in [*NOISY, *BY_THE_LOSS], key
        expected = model.fit(tol=1e-13).params
        assert_allclose(result.x, expected, atol=2e-2 if name in NOISY else 1e-6, err_msg=str(key))


@every_solver
def test_ridge_matches_scikit_learn(name):
    peer = LogisticRegression(C=1 / (0.05 * WEIGHTS.sum()), solver="newton-cholesky", tol=1e-12)
    peer.fit(X, Y, sample_weight=WEIGHTS)
    result = fit(name, l2=0.05, offset=0 * OFFSET)
    assert_allclose(
        result.x, [*peer.coef_[0], *peer.intercept_], atol=1e-2 if name in NOISY else 1e-6
    )


@pytest.mark.device
@every_solver
def test_sparse_classes_in_float32_stop_at_the_precision(name):
    peer = LogisticRegression(C=1 / (0.05 * len(X)), solver="newton-cg", tol=1e-10)
    peer.fit(X[:, :2], cases.CLASSES)
    problem = jl.glm(X[:, :2].astype("float32"), cases.CLASSES, family="multinomial", l2=0.05)
    solver, optimum = EVERY[name], np.r_[peer.coef_.T.ravel(), peer.intercept_]
    if name == "polyak":
        solver = replace(solver, least_loss=float(problem.loss(optimum)))
    result = run(cases.as_sparse(problem), solver, tol=1e-10, max_iter=budget(name, 3000))
    assert result.x.dtype == result.loss.dtype == np.float32
    rough = name in [*NOISY, *BY_THE_LOSS] or not EVERY[name].derivatives
    assert_allclose(result.x.reshape(3, 3)[:2], peer.coef_.T, atol=1e-2 if rough else 1e-4)
    if name not in [*NOISY, *GLOBAL]:
        assert result.status == jl.Status.STALLED
        assert result.n_iter < (2000 if name == "nelder-mead" else 400)


@pytest.mark.parametrize(
    ("name", "l1", "low", "high"),
    [
        (name, l1, low, high)
        for name, solver in EVERY.items()
        for l1, low, high in [(0.03, -np.inf, np.inf), (0, -0.1, 0.4), (0.03, -0.1, 0.4)]
        if {"l1" if l1 else "bounds", "bounds" if low > -1 else "l1"} <= solver.supports
    ],
)
def test_l1_and_bounds_match_scipy(name, l1, low, high):
    def split_loss(v):  # With w = v⁺ − v⁻ the L1 term is linear.
        w = v[:4] - v[4:8]
        z = X @ w + v[8]
        return np.mean(np.logaddexp(0, z) - Y * z) + 0.005 * w @ w + l1 * v[:8].sum()

    box = [(0, high)] * 4 + [(0, -low)] * 4 + [(low, high)]
    v = scipy.optimize.minimize(split_loss, np.zeros(9), bounds=box, jac="3-point", tol=1e-15).x
    expected = np.r_[v[:4] - v[4:8], v[8]]
    problem, solver = jl.logistic(X, Y, l2=0.01), EVERY[name]
    if name == "basinhopping":
        solver = replace(solver, local="fista")
    if "l1" in solver.supports:
        problem = replace(problem, l1=jnp.asarray(l1, float))
    result = run(problem, solver, bounds=(low, high))
    assert result.converged != (name in GLOBAL)
    assert_allclose(result.x, expected, atol=1e-6)
    on_a_kink = np.isin(expected, [0, low, high])
    assert on_a_kink.any()
    assert name in GLOBAL or np.array_equal(result.x[on_a_kink], expected[on_a_kink])


@jax.jit
@strictly()
def _fit_grid(solvers, problem, penalties, seeds, tol, max_iter):
    def one(solver, l2, seed):
        return jl.minimize(replace(problem, l2=l2), solver, tol=tol, max_iter=max_iter, seed=seed)

    return jax.vmap(jax.vmap(one, (0, 0, None)), (None, None, 0))(solvers, penalties, seeds)


@every_solver
def test_batched_equals_single(name):
    problem = jl.logistic(X, Y, weights=WEIGHTS, offset=OFFSET)
    penalties, seeds = np.array([0.0, 0.1, 30.0]), np.array([0, 5])
    solver = jax.tree.map(float, EVERY[name].canonical())
    solvers = jax.tree.map(lambda number: np.full(3, number), solver)
    max_iter = 20 if name == "polyak" else 200  # Its long steps amplify rounding, ever faster.
    if name == "polyak":
        least = [fit("newton", l2=l2, tol=1e-12).loss for l2 in penalties]
        vars(solvers)["least_loss"] = np.array(least)
    batch = jax.device_get(_fit_grid(solvers, problem, penalties, seeds, 1e-3, max_iter))
    rounding = 1e-6 if name in ["powell", *BY_THE_LOSS] else 1e-10
    for i, j in np.ndindex(2, 3):
        single = fit(name, l2=penalties[j], seed=int(seeds[i]), tol=1e-3, max_iter=max_iter)
        assert (batch.status[i, j], batch.n_iter[i, j]) == (single.status, single.n_iter)
        assert_allclose(batch.x[i, j], single.x, atol=rounding)
    assert np.array_equal(batch.x[0], batch.x[1]) == (not solver.random) or name == "basinhopping"


@pytest.mark.parametrize("name", [name for name in EVERY if name not in (*ONE_STEP_SIZE, *NOISY)])
def test_a_huge_penalty_leaves_the_intercept_free(name):
    rows = padded(np.linspace(-1, 2, 10), [1] * 7 + [0] * 3, np.ones(10))
    for l2 in (1e8, 1e10, 1e14):
        intercept = fit(name, **rows, l2=l2).x[-1]
        assert intercept == pytest.approx(0.847298, abs=1e-6), "does it belong in ONE_STEP_SIZE?"


@pytest.mark.parametrize("name", ONE_STEP_SIZE)
def test_gd_says_that_a_huge_penalty_defeats_it(name):
    rows = padded(np.linspace(-1, 2, 10), [1] * 7 + [0] * 3, np.ones(10))
    assert not fit(name, **rows, l2=1e10).converged
    assert fit(name, **rows, l2=1e3, max_iter=10**5).x[-1] == pytest.approx(0.847298, abs=1e-3)


@pytest.mark.parametrize("name", [name for name in EVERY if name not in NOISY])
def test_uneven_weights_act_as_repeated_rows(name):
    result = fit(name, **padded([0, 0, 1, 1], [0, 1, 0, 1], [300, 1, 1, 3]), max_iter=10**5)
    assert result.converged or name in BY_THE_LOSS
    assert_allclose(result.x[[-1, 0]], [-5.703782, 6.802395], atol=1e-4)


@pytest.mark.parametrize("name", ["newton", "irls", "trust-region", "bfgs", "lbfgs", "cd"])
def test_a_logit_far_in_the_tail(name):
    rows = padded([0, 0, 0.002, 80, -1, -1], [0, 1, 0, 0, 0, 1], [40, 1, 40, 1, 4, 9])
    result = fit(name, **rows, tol=1e-10)
    assert_allclose(result.x[[-1, 0]], [-4.377909, -5.189194], atol=1e-6)
    assert 2 * 95 * result.loss == pytest.approx(26.814565, abs=1e-6)


@every_solver
def test_rows_of_weight_zero_change_nothing(name):
    weights = np.r_[WEIGHTS[:40], np.zeros(20)]
    expected = fit(name, weights=weights, max_iter=3)
    order = np.r_[40:50, 0:40, 50:60]
    wild = np.where(weights[:, None] > 0, X, 1e150)[order]
    result = fit(name, wild, Y[order], weights=weights[order], offset=OFFSET[order], max_iter=3)
    assert_allclose(result.x, expected.x, atol=1e-6)
    assert result.passes == pytest.approx(expected.passes, rel=0.2 if name == "powell" else 1e-12)


@pytest.mark.parametrize("name", [name for name in EVERY if EVERY[name].derivatives])
def test_the_result_describes_its_own_point(name):
    shares = WEIGHTS / WEIGHTS.sum()
    for max_iter in (0, 1, 2):
        result = fit(name, l2=0.01, tol=0, max_iter=max_iter)
        assert (result.status, result.n_iter) == (jl.Status.MAX_ITER, max_iter)
        z, w = X @ result.x[:4] + result.x[4] + OFFSET, np.r_[result.x[:4], 0]
        loss = shares @ (np.logaddexp(0, z) - Y * z) + 0.005 * w @ w
        grad = (shares * (1 / (1 + np.exp(-z)) - Y)) @ np.c_[X, np.ones(60)] + 0.01 * w
        assert_allclose([result.loss, result.grad_norm], [loss, abs(grad).max()], atol=1e-14)
