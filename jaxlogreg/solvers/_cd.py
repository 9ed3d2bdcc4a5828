"""Coordinate descent for the lasso and the elastic net."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxlogreg.problems._types import Scalar, Vector
from jaxlogreg.problems._validate import count, number
from jaxlogreg.solvers._batching import in_any_run
from jaxlogreg.solvers._coordinates import ByColumns, ByHessian, Quadratic
from jaxlogreg.solvers._line_search import Armijo
from jaxlogreg.solvers._newton import LONGEST_TRIAL, NewtonLike
from jaxlogreg.solvers._objective import Objective, soft_threshold
from jaxlogreg.solvers._solver import State, static


class _Cycles(NamedTuple):
    w: Vector  # The model's minimiser so far.
    product: Array
    everything: Array  # The next cycle visits the zeros too.
    done: Array
    made: Array
    visits: Scalar


class CoordinateDescent(NewtonLike):
    """Cyclic soft-thresholding inside a proximal Newton step, as in glmnet.

    An iteration minimises the loss's quadratic model plus the L1 term one coordinate at a time,
    `wⱼ ← soft(Hⱼⱼ wⱼ − gⱼ, l1) / Hⱼⱼ`, and backtracks towards that point. For least squares the
    model is the loss itself. Zeros are exact.

    Args:
        forcing: end the cycles once the model's residual is this fraction of the objective's.
        max_cycles: the most cycles over the coordinates in an iteration.
        max_dense: up to this many parameters it forms the Hessian. With more it reads the data a
            column at a time, and needs no `d × d` matrix.
        step_size: a fixed step, at most 1. Without one it backtracks.
        line_search: `armijo`, or that class.
    """

    name = "cd"
    needs = frozenset({"rows"})
    supports = frozenset({"l1", "bounds"})
    forcing: float = 0.01
    max_cycles: int = 1000
    max_dense: int = static(default=1000)

    def __post_init__(self) -> None:
        super().__post_init__()
        number("forcing", self.forcing, 0, 1)
        number("max_cycles", self.max_cycles, 1)
        count("max_dense", self.max_dense, least=0)
        if self.step_size is not None:
            number("step_size", self.step_size, 0, 1, "(]")
        elif not isinstance(self.line_search, Armijo):
            raise ValueError("cd cannot step beyond its model's minimum; use line_search='armijo'")

    def _direction(self, objective: Objective, state: State, memory: None) -> tuple[Vector, Any]:
        x, g = state.x, state.grad
        model = (ByHessian if x.size <= self.max_dense else ByColumns)(objective.problem, x)
        violations = jnp.abs(objective.subgradient(x, g))
        candidates = (x != 0) | (violations > 0)

        def one_cycle(at: _Cycles) -> _Cycles:
            chosen = candidates & (at.everything | (at.w != 0)) & ~at.done
            w, product, worst = _cycle(objective, model, state, chosen, at.w, at.product)
            settled = ~(worst > self.forcing * jnp.max(violations))
            done = (settled & at.everything) | (at.made + 1 >= self.max_cycles)
            visits = at.visits + jnp.sum(chosen, dtype=x.dtype)
            return _Cycles(w, product, settled, done, at.made + 1, visits)

        zero = jnp.zeros((), x.dtype)
        at = _Cycles(x, model.blank, jnp.bool_(True), ~state.running, jnp.int32(0), zero)
        at = lax.while_loop(lambda at: ~at.done, one_cycle, at)
        return at.w - x, model.setup_passes + at.visits * model.passes_a_visit


def _cycle(
    objective: Objective, model: Quadratic, state: State, chosen: Array, w: Vector, product: Array
) -> tuple[Vector, Array, Scalar]:
    """Minimise the model in each chosen coordinate in turn. Also give the largest violation met."""
    x, g, limits = state.x, state.grad, jnp.finfo(w.dtype)
    l1 = jnp.zeros_like(x) if objective.l1 is None else objective.l1
    # An empty column has no curvature, and far out none has. A larger one only shortens the move.
    curvatures = jnp.maximum(model.diagonal, jnp.abs(g) / LONGEST_TRIAL + limits.tiny**0.75)
    # The runs of a batch walk one list together, so that they share each column.
    anywhere = in_any_run(chosen)
    order = jnp.nonzero(anywhere, size=x.size)[0].astype(jnp.uint32)

    def visit(i: Array, carry: tuple[Vector, Array, Scalar]) -> tuple[Vector, Array, Scalar]:
        # Reading the array that it writes would make XLA copy it at every visit.
        after, product, worst = carry
        j = order[i]
        h, old = curvatures[j], w[j]
        slope = g[j] + model.entry(product, j, old - x[j])
        new = soft_threshold(h * old - slope, l1[j]) / h
        if objective.bounds is not None:
            new = jnp.clip(new, objective.bounds[0][j], objective.bounds[1][j])
        new = jnp.where(chosen[j], new, old)
        violation = h * (jnp.abs(new - old) - 4 * limits.eps * jnp.abs(old))
        return after.at[j].set(new), model.add(product, j, new - old), jnp.maximum(worst, violation)

    return lax.fori_loop(0, jnp.sum(anywhere), visit, (w, product, jnp.zeros((), x.dtype)))
