"""optax's rules, against the loops that its own documentation gives."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from optax import contrib

import jaxlogreg as jl
from jaxlogreg.solvers import LBFGS, Optax, named_solver
from tests.solvers.cases import X, Y, run

PROBLEM = jl.logistic(X, Y, l2=0.1)
ARMIJO = optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(9, increase_factor=9))


def loss(x):
    z = X @ x[:4] + x[4]
    return jnp.mean(jnp.logaddexp(0, z) - Y * z) + 0.05 * x[:4] @ x[:4]


def by_hand(rule, n, x, loss=loss):
    """The last iterate and state of `n` full-batch steps, and the trials of their line searches."""

    def step(carry, _):
        x, state = carry
        value, g = jax.value_and_grad(loss)(x)
        change, state = rule.update(g, state, x, value=value, grad=g, value_fn=loss)
        trials = optax.tree.get(state, "num_linesearch_steps", 0)
        return (optax.apply_updates(x, change), state), trials

    rule = optax.with_extra_args_support(rule)
    return jax.jit(lambda: jax.lax.scan(step, (x, rule.init(x)), length=n))()


@pytest.mark.parametrize(
    ("name", "settings", "rule", "gradients"),
    [
        ("lbfgs", {"memory_size": 3}, optax.lbfgs(memory_size=3), 1),  # It reuses a trial's.
        (ARMIJO, {}, ARMIJO, 6),
        ("polyak_sgd", {"step_size": 4.0, "f_min": 0.6}, optax.polyak_sgd(4.0, f_min=0.6), 6),
        ("momo", {"step_size": 9.0}, contrib.momo(9.0), 6),
        ("contrib.cocob", {}, contrib.cocob(), 6),
    ],
    ids=["lbfgs", "backtracking", "polyak_sgd", "momo", "cocob"],
)
def test_a_rule_gets_the_loss_and_pays_for_its_trials(name, settings, rule, gradients):
    (x, _), trials = by_hand(rule, 6, jnp.zeros(5))
    result = run(PROBLEM, Optax(name, batch_size=60, **settings), tol=0, max_iter=6)
    assert_allclose(result.x, x, atol=1e-7)
    assert result.passes == 1 + gradients + trials.sum()


def test_a_schedule_free_rule_is_judged_at_its_evaluation_point():
    rule = contrib.schedule_free_sgd(0.5)
    (y, state), _ = by_hand(rule, 6, jnp.zeros(5))
    x = contrib.schedule_free_eval_params(state, y)
    assert abs(x - y).max() > 1e-3
    for solver in (
        named_solver("schedule-free-sgd", step_size=0.5, batch_size=60),
        Optax(optax.chain(optax.clip(9.0), rule), batch_size=60),
    ):
        result = run(PROBLEM, solver, tol=0, max_iter=6)
        assert_allclose(result.x, x, atol=1e-7)
        assert_allclose(result.loss, loss(x), atol=1e-7)


def _optimizers():
    for module in (optax, contrib):
        for name, factory in vars(module).items():
            home = getattr(factory, "__module__", "")
            if inspect.isfunction(factory) and ("alias" in home or "contrib" in home):
                parameters = inspect.signature(factory).parameters.values()
                needed = {p.name for p in parameters if p.default is p.empty} - {"kwargs"}
                rate = any("learning_rate" in p.name for p in parameters)
                if rate and needed <= {"learning_rate"} and not name.startswith("scale_by"):
                    yield name, {p.name: p.default for p in parameters if type(p.default) is float}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("name", "floats"), list(_optimizers()))
def test_every_optimizer_can_be_traced_with_its_floats_as_leaves(name, floats):
    floats = {key: value for key, value in floats.items() if not key.endswith("learning_rate")}
    solver = Optax(name, step_size=0.1, **floats, **({"key": 0} if name == "noisy_sgd" else {}))
    problem = PROBLEM.astype("float32")
    result = jax.eval_shape(lambda solver: jl.minimize(problem, solver), solver)
    assert (result.x.shape, result.x.dtype) == ((5,), np.float32)


def test_each_short_name_has_defaults():
    assert all(named_solver(name).label() == name for name in Optax.aliases)


def test_optaxs_lbfgs_is_told_from_ours():
    assert Optax("lbfgs").label() != LBFGS().label()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rule": "prodigi"}, "prodigy"),
        ({"rule": "sophia"}, "sophia needs a step_size"),
        ({"rule": "mechanize"}, "mechanize needs base_optimizer"),
        ({"rule": "momo", "betta": 0.5}, "momo setting.*beta"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(ValueError, match=message):
        Optax(**arguments)
