"""Trust-region Newton-CG."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxlogreg.solvers.protocol import (
    MOST_TRIALS,
    Clock,
    Count,
    Flag,
    Number,
    Objective,
    Scalar,
    Solver,
    State,
    contradicts,
    failure,
    require_number,
    select,
)

from ._newton_cg import truncated_cg

# Ratios of actual to predicted decrease: to accept a step, to keep the radius, to widen it.
_ACCEPT, _FAIR, _GOOD = 1e-4, 0.25, 0.75


class _Region(NamedTuple):
    radius: Scalar
    rejections: Count
    suspect: Flag | bool  # Since the last accepted step, the loss has contradicted its gradient.


class TrustRegion(Solver):
    """Trust-region Newton-CG, the method of LIBLINEAR.

    Conjugate gradients minimise the quadratic model within a radius, which follows the ratio of
    the actual to the predicted decrease. A rejected step is no iteration. The trace's `step_size`
    is the length of the step. See Lin, Weng and Keerthi, "Trust region Newton method for
    large-scale logistic regression".

    Args:
        radius: the first radius; by default `‖g‖`.
        forcing: the relative residual at which conjugate gradients stop.
        max_cg: the most Hessian-vector products for a step.
    """

    name = "trust-region"
    aliases = ("trust-ncg",)
    derivatives = 2
    radius: Number | None = None
    forcing: Number = 0.1
    max_cg: int | Scalar = 500

    def __post_init__(self) -> None:
        if self.radius is not None:
            require_number("radius", self.radius, above=0)
        require_number("forcing", self.forcing, above=0, below=1)
        require_number("max_cg", self.max_cg, least=1)

    def init(self, objective: Objective, state: State) -> State:
        radius = jnp.linalg.norm(state.grad) if self.radius is None else self.radius
        felt = jnp.finfo(state.x.dtype).eps ** 0.5 * jnp.linalg.norm(state.x)
        return state._replace(aux=_Region(jnp.maximum(radius, felt), jnp.int32(0), False))

    def step(self, objective: Objective, state: State, clock: Clock) -> State:
        x, g, (radius, rejections, suspect) = state.x, state.grad, state.aux
        solved = truncated_cg(objective, state, self.forcing, self.max_cg, radius)
        s, length = solved.s, jnp.linalg.norm(solved.s)
        state = state.spend(passes=solved.products)
        tried = state.move_to(objective, x + s, step_size=length)

        finite = tried.point.finite
        rise, noise = tried.loss - state.loss, objective.rounding_error(x, state.loss, g)
        suspect |= finite & contradicts(rise, tried.grad @ s, noise)
        # Where rounding hides the change in the loss, the trapezoid rule on slopes gives it.
        by_slopes = jnp.where(suspect, 0, (g + tried.grad) @ s / 2)
        rise = jnp.where(finite, jnp.where(jnp.abs(rise) <= noise, by_slopes, rise), jnp.inf)
        ratio = rise / ((g - solved.r) @ s / 2)
        still = (tried.x == x).all()
        accepted = finite & (rise < 0) & (ratio > _ACCEPT) & ~still

        region = _Region(
            _next_radius(radius, length, jnp.where(accepted, ratio, 0), g @ s, rise),
            jnp.where(accepted, 0, rejections + 1),
            ~accepted & (suspect | ~finite & (rejections >= MOST_TRIALS)),
        )
        give_up = still | (region.rejections > MOST_TRIALS)
        status = jnp.where(give_up, failure(region.suspect), state.status)
        new = select(accepted, tried, state.spend(evals=1))
        return new._replace(aux=region, moved=accepted, status=status)


def _next_radius(
    radius: Scalar, length: Scalar, ratio: Scalar, slope: Scalar, rise: Scalar
) -> Scalar:
    """The distance to the least of a parabola along the step, within limits set by `ratio`."""
    reach = length * jnp.where(rise > slope, -slope / (2 * (rise - slope)), 4)
    shortest = jnp.where(ratio >= _GOOD, radius, jnp.where(ratio > 0, radius, length) / 4)
    longest = radius * jnp.where(ratio >= _FAIR, 4, 0.5)
    return jnp.minimum(jnp.fmax(reach, shortest), jnp.where(ratio > 0, longest, length / 2))
