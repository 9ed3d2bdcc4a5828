"""A family's loss and its derivatives for each row, from NumPy arrays to NumPy arrays.

Rows go through in blocks of one size, so each function compiles once, whatever their number.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlogreg.problems import Family

_BLOCK_ENTRIES = 4096


def _by_blocks(of_row: Callable[..., Any]) -> Callable[..., np.ndarray]:
    @functools.partial(jax.jit, static_argnums=0)
    def of_block(family: Family, *block: Any) -> Any:
        return jax.vmap(functools.partial(of_row, family))(*block)

    @functools.wraps(of_row)
    def of_rows(family: Family, *arrays: np.ndarray) -> np.ndarray:
        n, *rest = arrays[0].shape
        size = max(1, _BLOCK_ENTRIES // int(np.prod(rest)))
        padding = np.zeros((-n % size if n else size, *rest))
        blocks = [np.concatenate([a, padding]).reshape(-1, size, *rest) for a in arrays]
        with jax.enable_x64(True):
            parts = [of_block(family, *block) for block in zip(*blocks, strict=True)]
        return np.concatenate(parts)[:n]

    return of_rows


@_by_blocks
def means(family: Family, z: Any) -> Any:
    return family.mean(z)


@_by_blocks
def losses(family: Family, z: Any, y: Any) -> Any:
    return family.loss(z, y)


@_by_blocks
def slopes(family: Family, z: Any, y: Any) -> Any:
    return jax.grad(family.loss)(z, y)


@_by_blocks
def curvatures(family: Family, z: Any, y: Any) -> Any:
    return jax.hessian(family.loss)(z, y)


@_by_blocks
def log_probabilities(family: Family, z: Any) -> Any:
    """Of each class, from the loss, so that a probability near 0 keeps its digits."""
    targets = jnp.eye(len(z)) if z.ndim else jnp.arange(2.0)
    return -jax.vmap(family.loss, (None, 0))(z, targets)
