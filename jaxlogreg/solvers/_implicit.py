"""Derivatives of a solution with respect to its problem, by the implicit function theorem.

At a minimum `∇f(x, θ) = 0`, so `H dx = −∂∇f/∂θ dθ`, whichever solver found `x`.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlogreg.problems._dense import full_precision
from jaxlogreg.problems._types import Scalar, Vector
from jaxlogreg.solvers._linear import newton_inverse
from jaxlogreg.solvers._objective import Objective

_MOST_DENSE_PARAMETERS = 2000  # Beyond this, conjugate gradients on Hessian-vector products.


@jax.custom_jvp
def as_solution(
    objective: Objective, x: Vector, loss: Scalar, stationary: Array
) -> tuple[Vector, Scalar]:
    """Return `x` and `loss` unchanged, with the derivatives of a minimiser and a minimum."""
    return x, loss


@as_solution.defjvp
def _(primals: Any, tangents: Any) -> Any:
    objective, x, loss, stationary = primals
    if objective.l1 is not None or objective.bounds is not None:
        raise TypeError("a fit can be differentiated only if it is smooth: no l1 and no bounds")
    with full_precision():
        _, (d_loss, d_grad) = jax.jvp(lambda o: o.loss_and_grad(x), (objective,), (tangents[0],))
        if x.size <= _MOST_DENSE_PARAMETERS:
            dx = -newton_inverse(objective.hessian(x)) @ d_grad
        else:
            tol = float(jnp.finfo(x.dtype).eps) ** 0.75
            dx = -jax.scipy.sparse.linalg.cg(objective.hvp_at(x), d_grad, tol=tol)[0]
    # Away from a minimum the theorem says nothing, and NaN is better than a plausible number.
    valid = jnp.where(stationary, 1, jnp.nan).astype(x.dtype)
    return as_solution(objective, x, loss, stationary), (valid * dx, valid * d_loss)
