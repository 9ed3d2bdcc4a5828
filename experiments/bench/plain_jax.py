"""What a JAX user would write without this package, with the data as arguments of `jit`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import lax


def loss(x: Any, X: Any, y: Any, l2: Any) -> Any:
    z = X @ x[:-1] + x[-1]
    return jnp.mean(jax.nn.softplus(z) - y * z) + l2 / 2 * x[:-1] @ x[:-1]


@functools.partial(jax.jit, static_argnums=(5, 6))
def sgd(X: Any, y: Any, l2: Any, step: Any, seed: Any, batch: int, epochs: int) -> Any:
    def one_step(x: Any, rows: Any) -> tuple[Any, None]:
        return x - step * jax.grad(loss)(x, X[rows], y[rows], l2), None

    def one_epoch(x: Any, key: Any) -> tuple[Any, None]:
        order = jax.random.permutation(key, len(y))[: len(y) // batch * batch]
        return lax.scan(one_step, x, order.reshape(-1, batch))[0], None

    keys = jax.random.split(jax.random.key(seed), epochs)
    return lax.scan(one_epoch, jnp.zeros(X.shape[1] + 1), keys)[0]


@functools.partial(jax.jit, static_argnums=(5, 6))
def flat_sgd(X: Any, y: Any, l2: Any, steps: Any, seeds: Any, batch: int, epochs: int) -> Any:
    return jax.vmap(lambda step, seed: sgd(X, y, l2, step, seed, batch, epochs))(steps, seeds)


@jax.jit
def optax_lbfgs(X: Any, y: Any, l2: Any, tol: Any) -> Any:
    f, rule = functools.partial(loss, X=X, y=y, l2=l2), optax.lbfgs()
    value_and_grad = optax.value_and_grad_from_state(f)

    def step(carry: Any) -> Any:
        x, state = carry
        value, grad = value_and_grad(x, state=state)
        change, state = rule.update(grad, state, x, value=value, grad=grad, value_fn=f)
        return x + change, state

    def going(carry: Any) -> Any:
        count, grad = (optax.tree.get(carry[1], name) for name in ("count", "grad"))
        return (count == 0) | ((count < 1000) & (jnp.abs(grad).max() > tol))

    x = jnp.zeros(X.shape[1] + 1)
    return lax.while_loop(going, step, (x, rule.init(x)))[0]


def optimistix_bfgs(X: Any, y: Any, l2: float, tol: float) -> Any:
    import optimistix

    solver, x = (
        optimistix.BFGS(rtol=jnp.asarray(tol), atol=jnp.asarray(tol)),
        jnp.zeros(X.shape[1] + 1),
    )
    data = jax.device_put((X, y, l2))
    return optimistix.minimise(_packed_loss, solver, x, data, max_steps=2000, throw=False).value


def _packed_loss(x: Any, data: Any) -> Any:
    return loss(x, *data)
