"""The minibatches, and the methods that step on them."""

import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.stats
from jax.extend.core import jaxprs_in_params
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import jaxlogreg as jl
from jaxlogreg.solvers import SAG, SAGA, SARAH, SGD, SPS, SVRG, Clock, Objective, Optax, Stochastic
from tests.solvers.cases import WEIGHTS, X, Y, as_sparse, run

A = np.c_[X, np.ones(len(X))]
RIDGE = np.array([0.1] * 4 + [0])
PROBLEM = jl.logistic(X, Y, l2=0.1)


def slopes(x):
    return expit(A @ x) - Y


def gradient(x, rows):
    """Of a batch of 7, in which -1 is an empty place."""
    rows = rows[rows >= 0]
    return (A[rows].T @ slopes(x)[rows] + len(rows) * RIDGE * x) / 7


def loss(x, rows):
    z = A[rows[rows >= 0]] @ x
    return np.sum(np.logaddexp(0, z) - Y[rows[rows >= 0]] * z + RIDGE @ x**2 / 2) / 7


def _drawn(solver, seeds, turn):
    """For each seed, the rows of each step of one iteration, with -1 for an absent one."""

    def note(carry, batch):
        i, table = carry
        return i + 1, table.at[i].set(jnp.where(batch.present, batch.rows, -1))

    def one(seed):
        steps = solver.steps_per_iter or -(-60 // solver.batch_size)
        blank = (0, jnp.full((steps, solver.batch_size), -1))
        clock = Clock(seed, jnp.int32(turn))
        return solver.over_batches(Objective(PROBLEM), clock, note, blank)[0][1]

    return np.asarray(jax.jit(jax.vmap(one))(np.asarray(seeds, np.int32)))


@pytest.fixture(scope="module")
def epochs():
    """The batches of 7 of seed 0, for two epochs."""
    return [_drawn(SGD(batch_size=7), [0], turn)[0] for turn in (0, 1)]


class MySGD(Stochastic):
    step_size: float = 0.3

    def step(self, objective, state, clock):
        def update(x, batch):
            return x - self.step_size * batch.grad(x)

        x, passes = self.over_batches(objective, clock, update, state.x)
        return state.observe(objective, x).spend(passes=passes)


def test_a_shuffled_epoch_visits_each_row_once_in_a_uniform_order():
    rows = _drawn(SGD(batch_size=7), range(3000), 0).reshape(3000, -1)
    assert (np.sort(rows) == np.r_[-1, -1, -1, 0:60]).all()
    for drawn in (rows[:, 0], (rows[:, 1] - rows[:, 0]) % 60 - 1):
        assert scipy.stats.chisquare(np.bincount(drawn)).pvalue > 1e-3


def test_short_iterations_carry_on_through_the_epochs():
    short = _drawn(SGD(batch_size=7, steps_per_iter=6), [4], 1)[0]
    first, second = (_drawn(SGD(batch_size=7), [4], turn)[0] for turn in (0, 1))
    assert (short == np.vstack([first[6:], second[:3]])).all()
    assert (first != second).any()


def test_sag_and_saga_follow_their_tables_when_a_row_is_drawn_twice():
    settings = {"step_size": 0.2, "batch_size": 20, "steps_per_iter": 8}
    batches = _drawn(SAG(**settings), [0], 0)[0]
    assert any(len(set(rows)) < 20 for rows in batches)
    for solver in (SAG(**settings), SAGA(**settings)):
        x, table = np.zeros(5), np.zeros(60)
        for rows in batches:
            unbiased = A.T @ table / 60 + A[rows].T @ (slopes(x) - table)[rows] / 20
            table[rows] = slopes(x)[rows]
            g = unbiased if solver.name == "saga" else A.T @ table / 60
            x = (x - 0.2 * g) / (1 + 0.2 * RIDGE)
        assert_allclose(run(PROBLEM, solver, max_iter=1).x, x, atol=1e-14)


def test_the_default_sgd_step_leaves_the_intercept_free_of_a_huge_penalty():
    for l2 in (1e8, 1e10, 1e30):
        result = run(jl.logistic(X[:10], [1] * 7 + [0] * 3, l2=l2), SGD())
        assert result.converged
        assert result.x[-1] == pytest.approx(0.847298, abs=1e-6)


def test_saga_finds_the_exact_zeros_of_colon_cancer(data_file):
    y, X = np.hsplit(np.loadtxt(data_file("colon-cancer.txt")), [1])

    def peer(l1, l2, solver):
        model = LogisticRegression(C=1 / (62 * (l1 + l2)), l1_ratio=l1 / (l1 + l2), solver=solver)
        model.set_params(fit_intercept=False, tol=1e-9, max_iter=10**4, random_state=0)
        return model.fit(X, y[:, 0]).coef_[0]

    expected = peer(0.05, 0.5, "saga")
    result = jl.minimize(jl.logistic(X, y, l1=0.05, l2=0.5, intercept=False), "saga", max_iter=1500)
    assert result.converged
    assert_allclose(result.x, expected, atol=1e-7)
    assert_array_equal(result.x == 0, expected == 0)

    # Without l2, SAGA needs tens of thousands of epochs from zeros. This start has no zero.
    expected = peer(0.05, 0, "liblinear")
    lasso, start = jl.logistic(X, y, l1=0.05, intercept=False), expected + 1e-4
    result = jl.minimize(lasso, "saga", x0=start, max_iter=500)
    assert lasso.loss(start) - lasso.loss(expected) > 1e-3
    assert result.loss == pytest.approx(float(lasso.loss(expected)), abs=1e-7)
    assert np.count_nonzero(result.x) <= np.count_nonzero(expected) + 1  # One is on the brink.


@pytest.mark.parametrize("size", [1, 7, 60])
def test_a_users_sgd_is_ours_and_is_charged_alike(size):
    problem = jl.logistic(X, Y, l2=0.1, weights=np.r_[np.zeros(15), WEIGHTS[15:]])
    mine, ours = (
        run(problem, cls(step_size=0.3, batch_size=size), max_iter=3, seed=5)
        for cls in (MySGD, SGD)
    )
    assert_allclose(mine.x, ours.x, atol=1e-14)
    assert (mine.passes, mine.n_evals) == (ours.passes, ours.n_evals) == (4, 4)


def test_a_batch_estimates_the_objective_with_its_penalty_on_any_kind_of_problem(epochs):
    def row_loss(x, row):
        return jnp.logaddexp(0, row[0] @ x) - row[1] * (row[0] @ x)

    def ridge(w):
        return 0.05 * w[:4] @ w[:4]

    @jax.jit
    def each_batch(problem):
        def note(carry, batch):
            i, table = carry
            return i + 1, table.at[i].set(jnp.append(batch.grad(x), batch.loss(x)))

        clock, blank = Clock(jnp.int32(0), jnp.int32(0)), (0, jnp.zeros((9, 6)))
        return SGD(batch_size=7).over_batches(Objective(problem), clock, note, blank)[0][1]

    x = np.linspace(-1, 1, 5)
    expected = [[*gradient(x, rows), loss(x, rows)] for rows in epochs[0]]
    own = jl.finite_sum(row_loss, (A, Y), penalty=ridge).flattened(x)
    for problem in (as_sparse(PROBLEM), jl.logistic(X, Y, penalty=ridge), own):
        assert_allclose(each_batch(problem), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("solver", "sparse"),
    [
        (SVRG(batch_size=10), False),
        (SAGA(batch_size=10), False),
        (SAGA(), False),
        (SGD(batch_size=10), True),
    ],
    ids=["svrg", "saga", "one row", "sparse rows of several chunks"],
)
def test_a_step_costs_its_own_rows_and_its_loop_has_a_known_length_on_a_gpu(solver, sparse):
    problem = jl.logistic(np.tile(X, (17, 10 if sparse else 1)), np.tile(Y, 17), l2=0.1)
    problem = as_sparse(problem) if sparse else problem
    fit = jax.jit(jax.vmap(lambda p, seed: jl.minimize(p, solver, seed=seed).x, (None, 0)))
    traced = fit.trace(problem, np.arange(3))
    module = traced.lower(lowering_platforms=("cuda",)).as_text()
    loops = re.findall(r"(?s)stablehlo\.while.*?cond \{(.*?)\} do", module)
    counted = r"(%\w+) = stablehlo.constant dense<(\d+)>.*\n.*compare +LT, %iterArg\w*, \1\b"
    lengths = [match and int(match[2]) for match in (re.search(counted, c) for c in loops)]
    assert lengths.count(None) == 1  # The driver's loop over the iterations.
    assert 1020 // solver.batch_size in lengths

    def inside(jaxpr, in_epoch):
        for eqn in jaxpr.eqns:
            is_epoch = eqn.params.get("length") == 1020 // solver.batch_size
            inner = list(jaxprs_in_params(eqn.params))
            for each in inner:
                yield from inside(each, in_epoch or is_epoch)
            if in_epoch and not inner:
                yield eqn

    steps = list(inside(traced.jaxpr.jaxpr, False))
    whole = {e.primitive.name for e in steps if any(v.aval.size >= 1020 for v in e.outvars)}
    assert len(steps) > 50
    assert whole <= {"scatter"}  # SAGA writes to its table in place.


def test_svrg_and_sarah_follow_their_papers(epochs):
    svrg = sarah = np.zeros(5)
    for batches in epochs:
        snapshot, full = svrg, A.T @ slopes(svrg) / 60 + RIDGE * svrg
        for rows in batches:
            svrg = svrg - 0.4 * (gradient(svrg, rows) - gradient(snapshot, rows) + full)
        v = A.T @ slopes(sarah) / 60 + RIDGE * sarah
        previous, sarah = sarah, sarah - 0.4 * v
        for rows in batches[1:]:
            v = gradient(sarah, rows) - gradient(previous, rows) + v
            previous, sarah = sarah, sarah - 0.4 * v
    for cls, expected in [(SVRG, svrg), (SARAH, sarah)]:
        result = run(PROBLEM, cls(step_size=0.4, batch_size=7), max_iter=2)
        assert_allclose(result.x, expected, atol=1e-14)
        assert result.passes == 1 + 2 * 3


def test_sps_takes_polyaks_step_up_to_its_cap(epochs):
    x, rates = np.zeros(5), []
    for rows in np.vstack(epochs):
        share = np.mean(rows >= 0)
        f, g = loss(x, rows) / share, gradient(x, rows) / share
        rates.append(np.clip((f - 0.66) / (0.7 * g @ g), 0, 1))
        x = x - share * rates[-1] * g
    assert {0, 1} < set(rates)
    solver = SPS(step_size=1, c=0.7, least_loss=0.66, batch_size=7)
    assert_allclose(run(PROBLEM, solver, max_iter=2).x, x, atol=1e-13)


def test_sps_converges_where_one_point_fits_every_row_even_past_batches_with_no_gradient():
    solver, empty = SPS(batch_size=7), np.arange(60) >= 10
    problem = jl.glm(X, X @ np.arange(4), family="gaussian", intercept=False)
    assert_allclose(run(problem, solver).x, np.arange(4), atol=1e-7)
    few = np.where(empty[:, None], 0, X)
    problem = jl.glm(few, few @ np.arange(4), family="gaussian", intercept=False)
    assert_allclose(run(problem, solver).x, np.arange(4), atol=1e-5)


@pytest.mark.parametrize("solver", [SAG(), SAGA(), SVRG()], ids=lambda solver: solver.name)
def test_an_own_penalty_counts_as_l2_does(solver):
    peer = LogisticRegression(C=1 / (0.1 * 60), solver="newton-cholesky", tol=1e-12).fit(X, Y)
    result = run(jl.logistic(X, Y, l2=0.04, penalty=lambda w: 0.03 * w @ w), solver)
    assert result.converged
    assert_allclose(result.x, [*peer.coef_[0], *peer.intercept_], atol=1e-6)


def test_single_rows_in_several_blocks_and_under_two_vmaps(monkeypatch):
    monkeypatch.setattr("jaxlogreg.solvers._epoch._BLOCK_ENTRIES", 100)
    rates, seeds = np.array([0.05, 0.2, 0.1]), np.array([0, 3])
    settings = {"batch_size": 1, "sampling": "replacement", "steps_per_iter": 50}

    def both(rate, seed):
        solvers = [cls(step_size=rate, **settings) for cls in (SGD, SAGA)]
        return [jl.minimize(problem, s, max_iter=1, seed=seed).x for s in solvers]

    problem = as_sparse(PROBLEM)
    found = np.array(jax.jit(jax.vmap(jax.vmap(both, (0, None)), (None, 0)))(rates, seeds))
    for i, rows in enumerate(_drawn(SGD(**settings), seeds, 0)[..., 0]):
        for j, rate in enumerate(rates):
            sgd, saga, table = np.zeros(5), np.zeros(5), np.zeros(60)
            for row in rows:
                sgd = sgd - rate * (A[row] * slopes(sgd)[row] + RIDGE * sgd)
                g = A.T @ table / 60 + A[row] * (slopes(saga) - table)[row]
                table[row] = slopes(saga)[row]
                saga = (saga - rate * g) / (1 + rate * RIDGE)
            assert_allclose(found[:, i, j], [sgd, saga], atol=1e-14)


@pytest.mark.parametrize(
    ("extra", "one_kernel"),
    [
        (lambda x, unused: 0 * x[0], True),
        (lambda x, unused: (unused * 0).astype(float), True),
        (lambda x, unused: jax.lax.cond(unused > 0, lambda: 0 * x[0], lambda: x[1]), True),
        (lambda x, unused: 0 * jnp.sort(x)[0], False),
        (lambda x, unused: 0 * jnp.sum(x[0] * jnp.arange(10**4)), False),
        (lambda x, unused: 0 * jax.random.normal(jax.random.key(unused)), False),
    ],
    ids=["plain", "unused argument", "branch", "sort", "long sum", "random"],
)
def test_any_update_runs_on_single_rows_and_a_simple_one_as_one_kernel(extra, one_kernel):
    def total(x, unused):
        def add(total, batch):
            return total + batch.loss(x) + extra(x + total, unused)

        clock = Clock(jnp.int32(0), jnp.int32(0))
        return MySGD(batch_size=1).over_batches(Objective(PROBLEM), clock, add, 0)[0]

    xs = np.linspace(-1, 1, 200).reshape(40, 5)
    compiled = jax.jit(jax.vmap(total, (0, None))).lower(xs, 3).compile()
    assert_allclose(compiled(xs, 3), [7 * loss(x, np.arange(60)) for x in xs], rtol=1e-13)
    if one_kernel:
        assert re.search(r"f64\[40\].* call\(.*xla_cpu_small_call", compiled.as_text())


def test_a_carry_that_changes_shape_is_refused_in_one_line():
    clock = Clock(jnp.int32(0), jnp.int32(0))
    with pytest.raises(
        TypeError, match=r"^update must .*\[5\], not \(array\[5\], array\[\]\)(\n|$)"
    ):
        MySGD().over_batches(Objective(PROBLEM), clock, lambda x, batch: (x, 0), np.zeros(5))


def _rests(count):
    return jnp.where((count < 3) | (count >= 60), 1.0, 0.0)


@pytest.mark.parametrize(
    "solver",
    [
        SGD(step_size=_rests),
        SGD(step_size=lambda count: _rests(count) + 1e-20),
        Optax("sgd", step_size=_rests),
        Optax(optax.sgd(_rests)),
    ],
    ids=["rest", "crawl", "by name", "inside a ready rule"],
)
def test_a_schedule_that_rests_is_no_stall(solver):
    result = run(PROBLEM, replace(solver, batch_size=60))
    assert result.converged
    assert result.n_iter > 60
