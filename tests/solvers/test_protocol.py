"""A user's method, formula or line search runs as ours do, and a slip in one gets one line."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlogreg as jl
from jaxlogreg import Status
from jaxlogreg.solvers import (
    BFGS,
    GD,
    LBFGS,
    SGD,
    SOLVERS,
    Armijo,
    BasinHopping,
    Descent,
    LineSearch,
    Newton,
    Optax,
    QuasiNewton,
    Solver,
    methods,
)
from tests.solvers.cases import X, Y, run
from tests.solvers.test_textbook import PROBLEM, RIDGE, A, gradient, iterates

L = np.linalg.eigvalsh(A.T @ A / len(A))[-1] / 4 + 0.1


def hessian(x):
    p = 1 / (1 + np.exp(-A @ x))
    return A.T * (p * (1 - p)) @ A / len(A) + np.diag(RIDGE)


def bfgs(G, s, y):
    left = jnp.eye(len(s)) - jnp.outer(s, y) / (s @ y)
    return left @ G @ left.T + jnp.outer(s, s) / (s @ y)


def test_the_built_in_methods_import_public_names_only():
    for file in Path(methods.__file__).parent.glob("_[!_]*.py"):
        modules = set(re.findall(r"^(?:from|import) (jaxlogreg\S*)", file.read_text(), re.M))
        assert modules <= {"jaxlogreg.solvers.protocol"}, file.name


def test_a_formula_gets_our_search_and_our_charges():
    ours, theirs = iterates(BFGS(), n=8), iterates(QuasiNewton(update=bfgs), n=8)
    assert_allclose(theirs.x, ours.x, atol=1e-12)
    assert_array_equal(theirs.passes, ours.passes)


def test_a_direction_with_its_passes_is_newtons_method():
    class Mine(Descent):
        def direction(self, objective, state, memory):
            return -jnp.linalg.solve(objective.hessian(state.x), state.grad), state.x.size / 2

    ours, theirs = iterates(Newton(step_size=1), n=3), iterates(Mine(step_size=1), n=3)
    assert_allclose(theirs.x, ours.x, atol=1e-14)
    assert theirs.passes.tolist() == ours.passes.tolist() == [1, 4.5, 8, 11.5]


def test_a_line_search_of_ones_own():
    class Thirds(LineSearch):
        def propose(self, search, trial, decreased):
            return search._replace(t=trial.t / 3, accepted=decreased)

    ours, theirs = (iterates(GD(line_search=s), n=8) for s in (Armijo(shrink=1 / 3), Thirds()))
    assert ours.n_evals[-1] > 9
    assert_allclose(theirs.x, ours.x, atol=1e-14)
    assert_array_equal(theirs.n_evals, ours.n_evals)


@pytest.mark.parametrize(
    ("initial", "self_scaling"),
    [("scaled", False), ("smoothness", False), ("hessian", False), (0.3, False), (0.3, True)],
)
def test_first_estimates_and_self_scaling_follow_their_formulas(initial, self_scaling):
    x, firsts = np.zeros(5), {"scaled": 1, "smoothness": 1 / L, 0.3: 0.3}
    G = np.linalg.inv(hessian(x)) if initial == "hessian" else firsts[initial] * np.eye(5)
    trace = iterates(BFGS(initial=initial, self_scaling=self_scaling, step_size=1), n=4)
    for k, ours in enumerate(trace.x[1:]):
        s = -G @ gradient(x)
        x, y = x + s, gradient(x + s) - gradient(x)
        if self_scaling or (initial == "scaled" and k == 0):
            G = s @ y / (y @ G @ y) * G
        G = np.asarray(bfgs(G, s, y))
        assert_allclose(ours, x, atol=1e-10)
    assert trace.passes[0] == (3.5 if initial == "hessian" else 1)


@pytest.mark.parametrize("initial", ["hessian", 0.3])
def test_lbfgs_with_enough_memory_is_bfgs_from_the_same_estimate(initial):
    limited, full = (iterates(cls(initial=initial, step_size=1), n=4) for cls in (LBFGS, BFGS))
    assert_allclose(limited.x, full.x, atol=1e-12)


class Watched(Solver):
    """Half a pass of its own an iteration."""

    def step(self, objective, state, clock):
        return state.observe(objective, state.x - state.grad).spend(passes=0.5)


@pytest.mark.parametrize(("max_passes", "n_iter"), [(1, 0), (2, 2), (2.1, 3)])
def test_a_budget_ends_the_first_iteration_that_reaches_it(max_passes, n_iter):
    result = run(PROBLEM, Watched(), max_passes=float(max_passes))
    assert (result.status, result.n_iter) == (Status.MAX_PASSES, n_iter)
    assert (result.passes, result.n_evals) == (1 + n_iter / 2, 1 + n_iter)


def test_a_budget_lets_a_search_finish_its_iteration():
    result = run(lambda x: 2 * x @ x, GD(), x0=np.ones(1), max_passes=2.0, tol=0)
    assert (result.n_iter, result.passes, result.x[0]) == (1, 4, 0)


def test_settings_in_terms_of_l():
    def first_step(solver):
        return jl.minimize(PROBLEM, solver, max_iter=1).x

    largest_row = (A**2).sum(axis=1).max() / 4 + 0.1
    for text, step in {"1/L": 1 / L, "0.5 / L_max": 0.5 / largest_row, "3/n": 0.05}.items():
        assert_allclose(first_step(GD(step_size=text)), -step * gradient(np.zeros(5)), rtol=1e-9)
    traced = jax.jit(lambda p: jl.minimize(p, GD(step_size="1/L"), max_iter=1).x)(PROBLEM)
    assert_allclose(traced, -gradient(np.zeros(5)) / L, rtol=1e-9)


@pytest.mark.parametrize(
    "make", [SGD, lambda **k: Optax("adam", **k), lambda **k: BasinHopping(local=GD(**k))]
)
def test_any_solver_takes_them(make):
    found = jl.solvers.resolved(make(step_size="2/L"), {"L": lambda: 8.0})
    assert found == make(step_size=0.25)


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (PROBLEM, {"step_size": "1/l"}, "did you mean 'L'"),
        (PROBLEM, {"step_size": "0.1"}, "without quotes"),
        (PROBLEM, {"step_size": "1/L", "momentum": 2}, "momentum must be in"),
        (jl.glm(X, Y, family="poisson"), {"step_size": "1/L"}, "no bound is known"),
        (jnp.sum, {"step_size": "1/L"}, "a plain function has no L"),
    ],
)
def test_bad_settings_in_such_terms(problem, settings, message):
    with pytest.raises(ValueError, match=message):
        jl.minimize(problem, GD(**settings), x0=np.zeros(5))


def stepping(step, **members):
    return type("Mine", (Solver,), {"step": lambda self, o, s, c: step(o, s), **members})()


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (stepping(lambda o, s: s.x - s.grad), "Mine.step must return a State, not an array"),
        (stepping(lambda o, s: s._replace(x=s.x - s.grad)), "changes x without evaluating it"),
        (stepping(lambda o, s: s.move_to(o, s.x, aux=s.x)), "must keep the structure"),
        (stepping(lambda o, s: s.move_to(o, np.abs(s.x))), "jax.numpy in place of numpy"),
        (stepping(lambda o, s: s if s.loss > 0 else None), "jnp.where in place of if"),
        (QuasiNewton(update=lambda G, s, y: G @ y), r"must return a matrix of shape \(5, 5\)"),
        (QuasiNewton(update=lambda G, s, y: np.outer(s, y)), "jax.numpy in place of numpy"),
        (
            type("Mine", (Descent,), {"direction": lambda *_: 1.0})(),
            r"Mine.direction must return a vector of shape \(5,\)",
        ),
        (
            GD(line_search=type("Mine", (LineSearch,), {"propose": lambda *_: 1.0})()),
            "Mine.propose must return search._replace",
        ),
    ],
)
def test_a_slip_in_a_method_gets_one_line(solver, message):
    with pytest.raises(TypeError, match=message) as caught:
        jax.eval_shape(lambda: jl.minimize(PROBLEM, solver))
    assert "\n" not in str(caught.value)


def test_a_subclass_may_change_a_default_without_repeating_its_type():
    class Larger(SGD):
        batch_size = 7

    assert Larger().batch_size == 7
    assert jax.tree.leaves(Larger()) == jax.tree.leaves(SGD())
    assert SOLVERS["sgd"] is SGD


def test_a_changed_variable_is_seen_by_the_next_run():
    rate, rates = 0.1, np.ones(1)

    def scaled(g):
        return rate * rates[0] * solver.factor * g

    solver = stepping(lambda o, s: s.move_to(o, s.x - scaled(s.grad)), factor=1.0)
    for rate, rates[0], type(solver).factor in [(0.1, 1, 1), (1, 1, 1), (1, 2, 1), (1, 2, 3)]:
        x = jl.minimize(jnp.sum, solver, x0=np.zeros(1), max_iter=1).x
        assert x[0] == -rate * rates[0] * solver.factor


def test_a_misspelt_hook_is_refused():
    with pytest.raises(TypeError, match="did you mean update_memory"):
        type("Mine", (Descent,), {"update_memroy": lambda *_: None})
