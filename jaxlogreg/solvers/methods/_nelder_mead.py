"""Nelder and Mead's simplex method."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxlogreg.solvers.protocol import (
    Clock,
    Count,
    Flag,
    Matrix,
    Number,
    Objective,
    Scalar,
    State,
    Status,
    Vector,
    select,
)

from ._derivative_free import DerivativeFree, finest, loss_or_inf, scale, size

# What the next evaluation is for. A step makes one, so no run of a batch waits for another's.
_REFLECT, _EXPAND, _OUTSIDE, _INSIDE = range(4)


class _Simplex(NamedTuple):
    vertices: Matrix
    losses: Float[Array, " vertices"]
    unknown: Bool[Array, " vertices"]  # Vertices yet to be evaluated, which come before any move.
    move: Count
    reflected: Scalar  # The loss at this iteration's reflection.
    began: Scalar  # The least loss when the simplex was built.


class NelderMead(DerivativeFree):
    """Nelder and Mead's simplex method, which takes no derivative.

    It moves the worst vertex through the centre of the others: reflect 1, expand 2, contract ½,
    and failing those shrink all by ½. Its size is the larger of the simplex's diameter and the
    spread of its losses. A simplex can collapse far from a minimum, so once small it is built
    anew, and the run converges when a whole new simplex has gained no more than `tol`. A subclass
    finds the simplex in `state.aux.vertices`.

    Args:
        initial_step: a new simplex's edges, relative to `max(1, |xⱼ|)`.
        adaptive: for `d` parameters expand `1 + 2/d`, contract `¾ − 1/2d` and shrink `1 − 1/d`,
            which helps beyond a few parameters (Gao and Han, "Implementing the Nelder-Mead simplex
            algorithm with adaptive parameters").
    """

    name = "nelder-mead"
    aliases = ("nm",)
    adaptive: bool = False

    def init(self, objective: Objective, state: State) -> State:
        return state._replace(aux=self._build(state.x, state.loss))

    def _build(self, x: Vector, loss: Scalar) -> _Simplex:
        edges = jnp.vstack([jnp.zeros_like(x), jnp.diag(self.initial_step * scale(x))])
        losses, unknown = jnp.full(x.size + 1, loss), jnp.arange(x.size + 1) > 0
        return _Simplex(x[None] + edges, losses, unknown, jnp.int32(_REFLECT), loss, loss)

    def residual(self, objective: Objective, state: State) -> Scalar:
        simplex = state.aux
        return size(state, simplex.vertices - state.x[None], jnp.max(simplex.losses) - state.loss)

    def step(self, objective: Objective, state: State, clock: Clock) -> State:
        simplex, d = state.aux, state.x.size
        n = max(d, 2) if self.adaptive else 2
        expand, contract, shrink = 1 + 2 / n, 0.75 - 0.5 / n, 1 - 1 / n

        filling = simplex.unknown.any()
        i = jnp.where(filling, jnp.argmax(simplex.unknown), _worst(simplex.losses))
        vertex, others = simplex.vertices[i], jnp.arange(d + 1) != i
        edges = jnp.where(others[:, None], simplex.vertices - vertex[None], 0)
        to_centre = jnp.sum(edges, axis=0) / d
        reach = jnp.array([1, expand, contract, -contract], vertex.dtype)[simplex.move]
        point = jnp.where(filling, vertex, vertex + (1 + reach) * to_centre)
        loss = loss_or_inf(objective, point)

        keep, move = _decide(simplex, loss, i)
        keep, move = keep | filling, jnp.where(filling, _REFLECT, move)
        no_better = ~filling & (simplex.move == _EXPAND) & (loss >= simplex.reflected)
        point, loss = select(no_better, (vertex + 2 * to_centre, simplex.reflected), (point, loss))
        replaced = keep & ~others
        simplex = simplex._replace(
            vertices=jnp.where(replaced[:, None], point, simplex.vertices),
            losses=jnp.where(replaced, loss, simplex.losses),
            unknown=simplex.unknown & others,
            move=move,
            reflected=loss,
        )
        simplex = select(~keep & (move == _REFLECT), _shrunk(simplex, shrink), simplex)
        return self._conclude(objective, state.spend(evals=1), simplex)

    def _conclude(self, objective: Objective, state: State, simplex: _Simplex) -> State:
        """Once no move or vertex is pending, end the iteration, and rebuild a small simplex."""
        whole = (simplex.move == _REFLECT) & ~simplex.unknown.any()
        best = jnp.argmin(simplex.losses)
        x = jnp.where(whole, simplex.vertices[best], state.x)
        loss = jnp.where(whole, simplex.losses[best], state.loss)
        step_size = jnp.max(jnp.abs(simplex.vertices - x[None]))
        state = state._replace(x=x, loss=loss, aux=simplex, moved=whole, step_size=step_size)
        small = whole & (self.residual(objective, state) <= finest(state))
        gained = size(state, jnp.zeros_like(x), simplex.began - loss) > finest(state)
        return state._replace(
            aux=select(small & gained, self._build(x, loss), simplex),
            status=jnp.where(small & ~gained, Status.STALLED, state.status),
        )


def _worst(losses: Vector) -> Count:
    """The last of the highest, so that among equals it is not also the best."""
    return len(losses) - 1 - jnp.argmax(losses[::-1])


def _decide(simplex: _Simplex, loss: Scalar, worst: Count) -> tuple[Flag, Count]:
    """Whether a point with this loss replaces the worst vertex, and the move to try next."""
    losses, move = simplex.losses, simplex.move
    second_worst = jnp.max(jnp.where(jnp.arange(len(losses)) == worst, -jnp.inf, losses))
    contraction = jnp.where(loss < losses[worst], _OUTSIDE, _INSIDE)
    reflection = jnp.where(loss < second_worst, _REFLECT, contraction)
    reflection = jnp.where(loss < jnp.min(losses), _EXPAND, reflection)
    kept = [reflection == _REFLECT, True, loss <= simplex.reflected, loss < losses[worst]]
    keep = jnp.array(kept)[move]
    return keep, jnp.where(move == _REFLECT, reflection, _REFLECT).astype(move.dtype)


def _shrunk(simplex: _Simplex, factor: Number) -> _Simplex:
    best = jnp.argmin(simplex.losses)
    centre = simplex.vertices[best][None]
    vertices = centre + factor * (simplex.vertices - centre)
    return simplex._replace(vertices=vertices, unknown=jnp.arange(len(vertices)) != best)
