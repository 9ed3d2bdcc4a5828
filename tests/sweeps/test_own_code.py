"""A user's loss, penalty or method in a sweep, and how a folder tells whether it is the same."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlogreg as jl
from jaxlogreg.solvers import Descent, QuasiNewton, Solver
from jaxlogreg.sweeps import _origins
from tests.sweeps.cases import assert_all_close, assert_identical, plain, problem, rows, stochastic

DATA, TEST = rows(), rows(40, seed=1)
START = {"w": np.zeros(3), "b": 0.0}


def row_loss(params, row):
    z = row[0] @ params["w"] + params["b"]
    return jnp.logaddexp(0, z) - row[1] * z


def own_sweep(loss=row_loss, data=DATA, **options):
    options = {"seeds": 2, "max_iter": 4, "record": "test_loss", "test": TEST, **options}
    return jl.sweep(jl.finite_sum(loss, data), stochastic(0.1, 0.5), x0=START, **options)


def test_a_finite_sum_runs_as_the_problem_that_it_spells_out(tmp_path, computed):
    ours = own_sweep(out=tmp_path)
    options = {"seeds": 2, "max_iter": 4, "record": "test_loss", "test": TEST}
    theirs = jl.sweep(problem(l2=0), stochastic(0.1, 0.5), **options)
    assert_allclose(np.c_[ours.x["w"], ours.x["b"]], theirs.x, atol=1e-13)
    assert_allclose(ours.history, theirs.history, atol=1e-13)
    assert_allclose(ours.table.test_loss, theirs.table.test_loss, atol=1e-13)
    computed.clear()
    assert_identical(own_sweep(out=tmp_path), ours)
    assert not computed
    for other in ({"loss": lambda *both: 2 * row_loss(*both)}, {"data": rows(seed=2)}):
        with pytest.raises(ValueError, match="other data"):
            own_sweep(out=tmp_path, **other)


def test_a_finite_sums_l2_is_swept():
    runs = own_sweep(l2=[0.5, "1/n"])
    single = jl.minimize(
        jl.finite_sum(row_loss, DATA, l2="1/n"), *stochastic(0.5), x0=START, seed=1, max_iter=4
    )
    assert_allclose(runs[-1].x["w"], single.x["w"], atol=1e-13)
    with pytest.raises(ValueError, match="l2 to a finite sum"):
        own_sweep(l1=0.1)
    with pytest.raises(ValueError, match="test_accuracy needs a model of classes"):
        own_sweep(record="test_accuracy")


def test_a_penalty_is_part_of_the_problem_and_not_of_the_test_loss(tmp_path):
    def penalised(c):
        return problem(penalty=lambda w: c * jnp.sum(w**2 / (1 + w**2)))

    runs = jl.sweep(penalised(0.1), plain(1), max_iter=3, test=penalised(0.1), out=tmp_path)
    assert runs.table.test_loss[0] == pytest.approx(problem(l2=0).loss(runs.x[0]))
    assert runs.table.loss[0] == pytest.approx(penalised(0.1).loss(runs.x[0]))
    with pytest.raises(ValueError, match="other data"):
        jl.sweep(penalised(0.2), plain(1), max_iter=3, test=penalised(0.1), out=tmp_path)


def edited(rule):
    class Mine(Solver):
        rate: float = 1.0

        def step(self, objective, state, clock):
            return state.move_to(objective, rule(state.x, self.rate * state.grad))

    return [Mine(rate=rate) for rate in (0.5, 2.0)]


def test_an_edited_method_is_run_again_and_its_earlier_runs_are_marked(tmp_path):
    first = jl.sweep(problem(), edited(lambda x, g: x - g), max_iter=3, out=tmp_path)
    second = jl.sweep(problem(), edited(lambda x, g: x - g / 2), max_iter=3, out=tmp_path)
    both = jl.load_runs(tmp_path)
    assert not second.origins.reused.any()
    assert_all_close(both, [*second, *first], tol=0)
    assert both.table.setting[2:].tolist() == [f"Mine(rate={r}) (earlier)" for r in (0.5, 2)]
    assert jl.Study.load(tmp_path).runs.table.equals(second.table)


def test_after_an_upgrade_one_run_tells_whether_a_method_is_the_same(
    tmp_path, monkeypatch, computed
):
    def n_computed(rule):
        computed.clear()
        jl.sweep(problem(), edited(rule), l2=[0.1, 0.01], max_iter=3, out=tmp_path)
        return len(computed)

    def upgrade(version):
        monkeypatch.setitem(_origins._versions(), "jax", version)

    assert n_computed(lambda x, g: x - g) == 4
    upgrade("1")  # Under which the same code traces to other operations.
    assert [n_computed(lambda x, g: x + -g) for _ in range(2)] == [1, 0]
    assert len(jl.load_runs(tmp_path)) == 4
    upgrade(jax.__version__)
    assert n_computed(lambda x, g: x - g) == 0
    upgrade("1")
    assert n_computed(lambda x, g: x - jnp.clip(g, -9, 9)) == 4  # An edit, however harmless.
    upgrade("2")
    assert n_computed(lambda x, g: x - g / 2) == 1 + 4


def test_what_jax_has_cached_does_not_pass_for_an_edit(tmp_path, computed):
    halve = jax.jit(lambda g: g / 2)
    earlier = jax.jit(lambda g: halve(g))  # Its trace keeps the one of `halve` that it saw.

    def quarter(g):
        return halve(earlier(g))

    def n_computed():
        computed.clear()
        record = {"size": lambda objective, state: quarter(state.grad)[0]}
        solvers = edited(lambda x, g: x - quarter(g))
        jl.sweep(problem(), solvers, max_iter=3, record=record, out=tmp_path)
        return len(computed)

    assert n_computed() == 2
    halve.clear_cache()
    assert n_computed() == 0
    halve = jax.jit(lambda g: g * 2)  # An edit that only an inner program shows.
    assert n_computed() == 2


def test_numpys_random_numbers_are_refused():
    class Frozen(Solver):
        random = True

        def step(self, objective, state, clock):
            return state.move_to(objective, state.x + np.random.default_rng().normal(size=4))

    with pytest.raises(ValueError, match=r"use jax\.random with clock\.key"):
        jl.sweep(problem(), Frozen(), seeds=2)


def test_a_study_says_when_a_method_is_not_what_it_seems(tmp_path):
    class Uphill(Descent):
        def direction(self, objective, state, memory):
            return state.grad

    class Free(Solver):
        def step(self, objective, state, clock):
            return state.observe(objective, state.x - state.grad)

    def broken(G, s, y):
        return G * jnp.nan

    def halving(G, s, y):
        return G / 2

    solvers = [Uphill(), QuasiNewton(update=broken), QuasiNewton(update=halving), Free()]
    jl.sweep(problem(), solvers, max_iter=4, out=tmp_path)
    study = jl.Study.load(tmp_path)
    assert_allclose(study.runs.table.n_safeguarded, [4, 4, 0, np.nan])
    said = repr(study)
    assert "100% of the iterations of Uphill" in said
    assert "100% of the iterations of broken" in said
    assert "iterations of halving" not in said
    assert "The iterations of Free cost no passes" in said
