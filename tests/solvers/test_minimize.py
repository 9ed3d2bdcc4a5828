"""The driver: statuses, traces, arguments, and what compiles."""

import dataclasses
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.tree_util import Partial
from numpy.testing import assert_allclose, assert_array_equal

import jaxlogreg as jl
from jaxlogreg import Status, solvers
from jaxlogreg.solvers import GD, LBFGS, BasinHopping, Solver, _minimize
from jaxlogreg.solvers._batching import only_if
from jaxlogreg.solvers._registry import SOLVERS, named_solver, solver_table
from tests.solvers.cases import X, Y, run

PROBLEM = jl.logistic(X, Y, l2=0.1)


def _bowl(x):
    return x @ x / 2


def descend(step_size, **options):
    """Each step multiplies `x` by `1 - step_size`."""
    return run(
        _bowl, GD(step_size=step_size), x0=np.ones(1), **{"ftol": 0.0, "xtol": 0.0} | options
    )


@pytest.mark.parametrize(
    ("step_size", "options", "status", "n_iter"),
    [
        (0.5, {"tol": 2**-10}, Status.CONVERGED, 10),
        (0.5, {"tol": 2**-10, "max_iter": 10}, Status.CONVERGED, 10),
        (0.5, {"tol": 1}, Status.CONVERGED, 0),
        (0.5, {"max_iter": 9}, Status.MAX_ITER, 9),
        (0.5, {"ftol": 0.01}, Status.FTOL, 4),
        (0.5, {"xtol": 0.01}, Status.XTOL, 7),
        (3.0, {"max_iter": 20}, Status.DIVERGED, 20),
        (3.0, {}, Status.DIVERGED, 511),
    ],
)
def test_statuses(step_size, options, status, n_iter):
    result = descend(step_size, **options)
    assert (result.status, result.n_iter) == (status, n_iter)
    assert result.converged == (status == Status.CONVERGED)
    assert result.x[0] == (1 - step_size) ** n_iter
    assert result.loss == result.x[0] ** 2 / 2


def test_the_trace_begins_at_the_start_and_is_padded():
    trace = descend(0.5, tol=0.25, max_iter=4, trace="x").trace
    assert_array_equal(trace.x[:, 0], [1, 0.5, 0.25, np.nan, np.nan])
    assert_array_equal(trace.loss, trace.x[:, 0] ** 2 / 2)
    assert_array_equal(trace.grad_norm, trace.x[:, 0])
    assert_array_equal(trace.step_size, [0, 0.5, 0.5, np.nan, np.nan])
    assert_array_equal(trace.n_evals, [1, 2, 3, np.nan, np.nan])


def test_rejected_trials_count_towards_the_iterate_that_they_lead_to():
    result = run(lambda x: 4 * _bowl(x), GD(), x0=np.ones(1), max_iter=1, trace=True)
    assert result.trace.n_evals.tolist() == [1, 4]  # It tries 1, 1/2 and 1/4.


def test_a_diverging_run_spoils_no_other_in_its_batch():
    def one(step_size):
        return jl.minimize(_bowl, GD(step_size=step_size), x0=[1.0], tol=2**-10)

    batch = jax.jit(jax.vmap(one))(np.array([1e100, 0.5]))
    assert batch.status.tolist() == [Status.DIVERGED, Status.CONVERGED]
    assert batch.x.tolist() == [[-1e100], [2**-10]]


def test_a_random_start_is_normal_about_x0_and_set_by_the_seed():
    def start(seed):
        options = {"x0": np.full(2000, 5.0), "init_scale": 2, "max_iter": 0}
        return jl.minimize(_bowl, GD(step_size=1), seed=seed, **options).x

    first, again, other = np.asarray(jax.jit(jax.vmap(start))(np.array([1, 1, 2])))
    assert_array_equal(first, again)
    assert_allclose(
        [first.mean(), first.std(), np.corrcoef(first, other)[0, 1]], [5, 2, 0], atol=0.1
    )


@pytest.fixture
def compiles(monkeypatch):
    """A list that grows each time that a whole run is traced."""
    traced, solve = [], _minimize.solve
    monkeypatch.setattr(_minimize, "solve", lambda *args: traced.append(1) or solve(*args))
    return traced


def test_new_numbers_compile_nothing(compiles):
    def problem(rows, l2):
        return jl.logistic(X[rows, :3], Y[rows], l2=l2)

    first = jl.minimize(problem(slice(23), 1), "bfgs")
    assert first.status is Status.CONVERGED
    jl.minimize(problem(slice(1, 24), 0.0), solvers.DFP(), tol=1e-3, max_iter=7, seed=3)
    jl.minimize(problem(slice(23), np.float32(2)), solvers.Broyden(mix=1), x0=[1, 2, 3, 4], xtol=1)
    assert len(compiles) == 1


def test_a_function_sees_new_closed_over_data_without_compiling(compiles):
    target = np.arange(3.0)

    def loss(x):
        return jnp.sum((x - target) ** 2)

    for step_size in (0.5, 0.25):
        target = target + 1
        assert_allclose(jl.minimize(loss, GD(step_size=step_size), x0=[0, 0, 0]).x, target, 1e-8)
    assert len(compiles) == 1


def test_a_solver_from_outside_runs_like_ours():
    class Halving(Solver):
        rate: float = 1.0

        def init(self, objective, state):
            return state._replace(aux=self.rate)

        def step(self, objective, state, clock):
            return state.move_to(objective, state.x - state.aux * state.grad, aux=state.aux / 2)

    result = run(_bowl, Halving(rate=0.5), x0=np.ones(1, "float32"), max_iter=2)
    assert (result.x[0], result.n_evals, result.x.dtype) == (0.5 * 0.75, 3, np.float32)


def test_work_that_no_run_of_a_nested_batch_needs_stays_a_branch():
    root = jax.vmap(jax.vmap(lambda x: only_if(x > 0, lambda: jnp.sqrt(x), x)))
    x = np.array([[-1.0, 4], [-2, -3]])
    assert "cond[" in str(jax.make_jaxpr(root)(x))
    assert jax.jit(root)(x).tolist() == [[-1, 2], [-2, -3]]


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("Nelder-Mead", "nelder-mead"),
        ("nm", "nelder-mead"),
        ("L-BFGS-B", "lbfgs"),
        ("ncg", "newton-cg"),
        ("NewtonCG", "newton-cg"),
        ("trust-ncg", "trust-region"),
        ("newton-cholesky", "newton"),
        ("fisher", "irls"),
        ("fisher_scoring", "irls"),
        ("elastic_net", "cd"),
        ("Adam", "adam"),
    ],
)
def test_other_libraries_names(name, meant):
    assert named_solver(name).label() == meant


def test_the_table_lists_each_exported_solver_with_working_defaults():
    table = solver_table()
    assert [row["name"] for row in table] == list(SOLVERS)
    for row in table:
        assert getattr(solvers, row["class"].__name__) is row["class"]
        solver = named_solver(row["name"], **row["settings"])
        assert solver == row["class"]() == dataclasses.replace(solver)
        assert row["description"].endswith(".")


LASSO = jl.logistic(X, Y, l1=0.1)
WIDE = replace(PROBLEM, X=jl.logistic(scipy.sparse.eye(60, 10**6), Y).X)


@pytest.mark.parametrize(
    ("problem", "solver", "options", "message"),
    [
        (LASSO, "bfgs", {}, "bfgs cannot handle an L1 penalty; these can: saga, cd, fista"),
        (LASSO, BasinHopping(), {}, "lbfgs cannot handle an L1"),
        (_bowl, "saga", {"x0": [0.0]}, "saga needs the rows.*lbfgs"),
        (PROBLEM, "newton", {"bounds": (0, 1)}, "cannot handle bounds; these can: lbfgs"),
        (WIDE, "bfgs", {}, "dense matrix.*use one of gd, lbfgs"),
        (WIDE, "powell", {}, "dense matrix"),
        (PROBLEM, "lbgfs", {}, "did you mean 'lbfgs'"),
        (PROBLEM, "liblinear", {}, "trust-region for l2, or cd for l1"),
        (PROBLEM, LBFGS, {}, r"write LBFGS\(\)"),
        (PROBLEM, "gd", {"x0": [0.0]}, r"expected \(5,\)"),
        (PROBLEM, "gd", {"x0": [np.nan] * 5}, "x0 must be finite"),
        (PROBLEM, "gd", {"tol": -1}, "tol must be in"),
        (PROBLEM, "gd", {"init_scale": -1}, "init_scale must be in"),
        (PROBLEM, "gd", {"max_iter": 1.5}, "max_iter must be a whole"),
        (PROBLEM, "gd", {"trace": "all"}, "trace must be"),
        (PROBLEM, "lbfgs", {"bounds": (1, 0)}, "at most the upper"),
        (_bowl, "lbfgs", {"x0": [0, 0], "bounds": [(0, 1), (2, 3)]}, "not a pair for each"),
        (_bowl, "lbfgs", {"x0": [0, 0], "bounds": ((0, 1), (2, 3))}, "not a pair for each"),
        (_bowl, "gd", {}, "x0 is needed"),
        (Partial(jnp.sin), "gd", {"x0": [0.0]}, "one real number"),
    ],
)
def test_a_mismatch_is_refused_before_anything_compiles(
    compiles, problem, solver, options, message
):
    with pytest.raises((ValueError, TypeError), match=message):
        jl.minimize(problem, solver, **options)
    assert not compiles


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("gd", {"step_size": 0}, "step_size must be in"),
        ("gd", {"stepsize": 1}, "did you mean 'step_size'"),
        ("gd", {"step_size": 1, "line_search": "wolfe"}, "not both"),
        ("broyden", {"mix": 1.5}, "mix must be in"),
        ("lbfgs", {"memory": 0}, "memory must be"),
        ("sgd", {"sampling": "shufle"}, "did you mean 'shuffle'"),
        ("adam", {"beta1": 0.5}, "unknown adam setting 'beta1'"),
        ("cg", {"formula": "polak-ribier"}, "did you mean 'polak-ribiere'"),
        ("cd", {"line_search": "wolfe"}, "armijo"),
        ("basinhopping", {"local": "newten"}, "did you mean 'newton'"),
    ],
)
def test_bad_settings_are_named(name, settings, message):
    with pytest.raises(ValueError, match=message):
        named_solver(name, **settings)


@pytest.mark.parametrize("solver", [solvers.LBFGS(memory=10**9), solvers.Swarm(population=10**9)])
@pytest.mark.parametrize("call", [jl.minimize, jl.sweep])
def test_a_state_beyond_memory_is_refused_before_it_is_made(call, solver):
    wide = jl.logistic(np.tile(X, 500), Y)
    with pytest.raises(ValueError, match=rf"state of {type(solver).__name__} needs \d+\.\d TB"):
        call(wide, solver)
