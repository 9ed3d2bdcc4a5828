"""Autodiff as a witness: a loss's derivatives at many points, from one trace."""

from collections.abc import Callable, Hashable
from contextlib import suppress

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jaxlogreg._core.types import PyTree

Columns = np.ndarray | None
_COLUMNS_AT_ONCE = 32  # Each column of a Hessian costs autodiff a copy of the loss's temporaries.


class Autodiff:
    """The gradient as a column, or the Hessian times columns. It is NaN where JAX has none."""

    def __init__(self, loss: Callable[[Array], PyTree], order: int) -> None:
        self._order = order
        self._gradient = gradient = _Replayed(jax.grad(lambda x: jnp.reshape(loss(x), ())))
        # Forward mode cannot pass a `custom_vjp`.
        self._product_at = _Replayed(lambda x: jax.vjp(gradient, x)[1])
        self._one = _Replayed(lambda product, v: product(v)[0])
        self._many = _Replayed(jax.vmap(lambda product, v: product(v)[0], (None, 0)))

    def __call__(self, x: np.ndarray, columns: Columns) -> np.ndarray:
        with suppress(Exception):  # Python's `if` may lead to a branch that JAX cannot trace.
            if self._order == 1:
                return np.asarray(self._gradient(jax.device_put(x)))[:, None]
            product = self._product_at(jax.device_put(x))
            vs = np.eye(len(x)) if columns is None else columns.T
            if len(vs) <= _COLUMNS_AT_ONCE:  # So few are done sooner than a batch compiles.
                return np.stack([self._one(product, jax.device_put(v)) for v in vs], axis=1)
            batches = np.split(vs, range(_COLUMNS_AT_ONCE, len(vs), _COLUMNS_AT_ONCE))
            return np.concatenate([self._many(product, batch) for batch in batches]).T
        return np.array(np.nan)


class _Replayed:
    """A function that is traced once for each shape, and then run one operation at a time.

    `jit` would rewrite the arithmetic, and with it the overflows that the checker looks for. What
    cannot be traced without its values, such as a loss with Python's `if`, is called as it is.
    """

    def __init__(self, function: Callable[..., PyTree]) -> None:
        self._function = function
        self._programs: dict[Hashable, Callable[..., PyTree]] = {}
        self._traceable = True

    def __call__(self, *arguments: PyTree) -> PyTree:
        leaves, tree = jax.tree.flatten(arguments)
        key = tree, *map(jax.typeof, leaves)
        if self._traceable and key not in self._programs:
            try:
                jaxpr, shapes = jax.make_jaxpr(self._function, return_shape=True)(*arguments)
            except Exception:
                self._traceable = False
            else:
                run, result = jaxpr_as_fun(jaxpr), jax.tree.structure(shapes)
                self._programs[key] = lambda *leaves: jax.tree.unflatten(result, run(*leaves))
        return self._programs[key](*leaves) if self._traceable else self._function(*arguments)
