"""Which rows each stochastic step sees. It depends on the clock alone, never on the iterate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxlogreg._core.types import Vector
from jaxlogreg.solvers._batching import only_if
from jaxlogreg.solvers._solver import Clock

SAMPLINGS = ("shuffle", "replacement")
EVEN = 16  # XLA vectorises a loop that it splits among threads only if the parts come out even.
_SHUFFLE_ROUNDS = 32  # Each round moves an index with probability ½, to a uniform place.


class Draws(NamedTuple):
    """The rows of an iteration's minibatches, as (steps, batch size), and which of them count.

    The shape follows from the settings and the number of rows, so the loop over the steps has a
    known length. Where rows of weight 0 shorten an epoch, its last steps have no row present.
    """

    rows: Array
    present: Array


def draw(weights: Vector, clock: Clock, size: int, sampling: str, n_steps: int | None) -> Draws:
    """The minibatches of an epoch, or of `n_steps` steps that carry on through the epochs."""
    # Rows of weight 0 are never drawn, so a run is the same as without them.
    n = jnp.count_nonzero(weights).astype(jnp.int32)
    full = jnp.minimum(size, n)
    per_epoch = -(-n // full)
    length = n_steps or -(-len(weights) // size)
    steps = jnp.arange(length + (-length % EVEN if size % EVEN else 0), dtype=jnp.int32)[:, None]
    slots, epoch = jnp.arange(size, dtype=jnp.int32)[None], jnp.int32(clock.turn)
    if n_steps:
        epoch, steps = jnp.divmod(epoch * n_steps + steps, per_epoch)
    place = steps * full + slots
    present = (steps < per_epoch) & (slots < full)
    if sampling == "shuffle":
        present &= place < n
        salt = _scramble(_scramble(clock.seed.astype(jnp.uint32)) + epoch.astype(jnp.uint32))
        drawn = _shuffled(jnp.minimum(place, n - 1), n, salt)[:length]
    else:
        drawn = jax.random.randint(clock.key, (length, size), 0, n, jnp.int32)

    def among_usable_rows() -> Array:
        return jnp.nonzero(weights > 0, size=len(weights))[0].astype(jnp.int32)[drawn]

    return Draws(only_if(n < len(weights), among_usable_rows, drawn), present[:length])


def _scramble(h: Array) -> Array:
    """MurmurHash3's 32-bit finaliser: each input bit flips each output bit half of the time."""
    h = (h ^ (h >> 16)) * jnp.uint32(0x85EBCA6B)
    h = (h ^ (h >> 13)) * jnp.uint32(0xC2B2AE35)
    return h ^ (h >> 16)


def _shuffled(index: Array, n: Array, salt: Array) -> Array:
    """Where the permutation of `range(n)` chosen by `salt` sends `index`.

    This is the swap-or-not shuffle of Hoang, Morris and Rogaway, "An enciphering scheme based on a
    card shuffle". It needs no sort, which on a CPU would cost more than the epoch it orders, and
    any part of it can be computed alone.
    """
    n = n.astype(jnp.uint32)

    def swap_or_not(i: Array, x: Array) -> Array:
        key = _scramble(salt + _scramble(i.astype(jnp.uint32) + 1))
        pivot = key % n
        partner = jnp.where(pivot >= x, pivot - x, pivot + n - x)
        return jnp.where(_scramble(jnp.maximum(x, partner) + _scramble(key)) % 2 == 1, partner, x)

    return lax.fori_loop(0, _SHUFFLE_ROUNDS, swap_or_not, index.astype(jnp.uint32)).astype(
        jnp.int32
    )
