"""Stochastic average gradients, which remember each row's last slope."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxlogreg.problems._types import Scalar, Vector
from jaxlogreg.problems._validate import number
from jaxlogreg.solvers._minibatches import Minibatch, Stochastic
from jaxlogreg.solvers._objective import Objective
from jaxlogreg.solvers._solver import Clock, State, static


class _Memory(NamedTuple):
    slopes: Array  # Each row's `ℓ′` when last drawn, times its weight in a minibatch.
    rate: Scalar


class _Averaged(Stochastic):
    """Keep `ḡ`, the mean of the rows' remembered gradients. The penalties act by their prox."""

    step_size: float | None = None
    batch_size: int = static(default=1)
    sampling: str = "replacement"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step_size is not None:
            number("step_size", self.step_size, ends="()")

    def _default_step(self, smoothness: Scalar) -> Scalar:
        raise NotImplementedError

    def _estimate(
        self, old_mean: Vector, new_mean: Vector, batch: Minibatch, news: Array
    ) -> Vector:
        """The gradient to step along. `news` is the batch's slopes less the remembered ones."""
        raise NotImplementedError

    def init(self, objective: Objective, state: State) -> State:
        problem = objective.problem
        given = self.step_size
        rate = self._default_step(self._smoothness(problem)) if given is None else given
        return state._replace(aux=_Memory(jnp.zeros_like(problem.y), jnp.asarray(rate)))

    def step(self, objective: Objective, state: State, clock: Clock) -> State:
        problem, (slopes, rate) = objective.problem, state.aux
        n = jnp.count_nonzero(problem.weights).astype(problem.dtype)
        fraction = jnp.minimum(self.batch_size, n) / n

        def on_batch(carry: tuple[Vector, Vector, Array], batch: Minibatch) -> tuple:
            x, mean, slopes = carry
            rows = jnp.where(batch.present, batch.rows, problem.n_rows)
            remembered = slopes.at[rows].get(mode="fill", fill_value=0)
            news = batch.problem._weighted_rows(x)[1] - remembered
            once = (news.T * _first_occurrences(rows)).T
            new_mean = mean + fraction * batch.problem._backward(once)
            x = x - rate * self._estimate(mean, new_mean, batch, news)
            x = objective.prox(x, batch.share * rate, with_l2=True)
            return x, new_mean, slopes.at[rows].add(once, mode="drop")

        mean = fraction * problem._backward(slopes)  # Afresh, so that rounding cannot build up.
        (x, _, slopes), passes = self._over_batches(
            problem, clock, on_batch, (state.x, mean, slopes)
        )
        return state.move_to(
            objective, x, aux=_Memory(slopes, rate), step_size=rate, passes=state.passes + passes
        )


def _first_occurrences(rows: Array) -> Array:
    """True at one place for each distinct row, since a row drawn twice is remembered once."""
    if len(rows) == 1:
        return jnp.ones(1, bool)
    order = jnp.argsort(rows)
    return jnp.zeros(len(rows), bool).at[order].set(jnp.diff(rows[order], prepend=-1) != 0)


class SAG(_Averaged):
    """Stochastic average gradient: refresh a row's gradient, then step along the mean of all.

    It stores one number a row (and class), and converges linearly with a constant step (Schmidt,
    Le Roux and Bach, 2017).

    Args:
        step_size: by default `1 / L`, with `L` the smoothness of a minibatch's weighted loss.
        batch_size, steps_per_iter: as in `SGD`.
        sampling: `replacement`, or `shuffle`, which needs a much shorter step.
    """

    name = "sag"

    def _default_step(self, smoothness: Scalar) -> Scalar:
        return 1 / smoothness

    def _estimate(
        self, old_mean: Vector, new_mean: Vector, batch: Minibatch, news: Array
    ) -> Vector:
        return batch.share * new_mean


class SAGA(_Averaged):
    """SAG made unbiased: step along `gᵢ − gᵢ(remembered) + ḡ`, then apply the proximal map.

    It stores one number a row (and class), and gives exact zeros with an L1 penalty (Defazio, Bach
    and Lacoste-Julien, 2014).

    Args:
        step_size: by default `1 / 3L`, with `L` the smoothness of a minibatch's weighted loss.
        batch_size, sampling, steps_per_iter: as in `SGD`.
    """

    name = "saga"
    supports = frozenset({"l1", "bounds"})

    def _default_step(self, smoothness: Scalar) -> Scalar:
        return 1 / (3 * smoothness)

    def _estimate(
        self, old_mean: Vector, new_mean: Vector, batch: Minibatch, news: Array
    ) -> Vector:
        return batch.share * old_mean + batch.problem._backward(news)
