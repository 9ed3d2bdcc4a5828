"""The proximal Newton step: the minimiser of a quadratic model plus the L1 term."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxlogreg.models._auto._setup import Gauge
from jaxlogreg.problems._types import Scalar, Vector
from jaxlogreg.solvers import Objective

_MOST_STEPS = 3000


class _Point(NamedTuple):
    x: Vector
    grad: Vector  # Of the model, which is linear in x: an extrapolated point needs no product.


class _Fista(NamedTuple):
    now: _Point
    ahead: _Point
    streak: Scalar  # Steps since the momentum was restarted.
    lipschitz: Scalar
    n_steps: Array


def lasso_step(
    objective: Objective, curvature: Any, x: Vector, grad: Vector, gauge: Gauge, target: Scalar
) -> Vector:
    """The step from `x` that brings the model's residual down to `target`.

    FISTA with restarts, scaled by the Hessian's diagonal. Unlike coordinate descent it takes one
    matrix product a step, which a batch of fits shares.
    """
    problem = objective.problem
    diagonal = curvature.diagonal + problem.l2
    diagonal = jnp.where(diagonal > 0, diagonal, 1)

    def step(s: _Fista) -> _Fista:
        rate = 1 / (s.lipschitz * diagonal)
        z = objective.prox(s.ahead.x - rate * s.ahead.grad, rate)
        new = _Point(z, grad + curvature.times(problem, z - x) + problem.l2 * (z - x))
        move = z - s.ahead.x
        seen, assumed = move @ (new.grad - s.ahead.grad), move @ (move / rate)
        safe = seen <= 1.01 * assumed
        keep = safe & (move @ (diagonal * (z - s.now.x)) >= 0)
        streak = jnp.where(keep, s.streak + 1, 0)
        weight = jnp.maximum(streak - 1, 0) / (streak + 2)
        now = _Point(*(jnp.where(safe, a, b) for a, b in zip(new, s.now, strict=True)))
        ahead = _Point(*(a + weight * (a - b) for a, b in zip(now, s.now, strict=True)))
        lipschitz = s.lipschitz * jnp.where(safe, 1, 1.2 * jnp.minimum(seen / assumed, 10))
        return _Fista(now, ahead, streak, lipschitz, s.n_steps + 1)

    def unfinished(s: _Fista) -> Array:
        return (gauge(objective.subgradient(*s.now)) > target) & (s.n_steps < _MOST_STEPS)

    first, one = _Point(x, grad), jnp.ones((), x.dtype)
    return lax.while_loop(unfinished, step, _Fista(first, first, one, one, jnp.int32(0))).now.x - x
