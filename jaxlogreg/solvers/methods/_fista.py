"""The accelerated proximal gradient method."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxlogreg.solvers.protocol import (
    MOST_TRIALS,
    Clock,
    Count,
    Flag,
    Number,
    Objective,
    Point,
    Scalar,
    Solver,
    State,
    contradicts,
    failure,
    require_number,
    select,
)


class _Momentum(NamedTuple):
    ahead: Point  # The extrapolated point `y`.
    known: Flag | bool  # Its loss and gradient have been evaluated.
    t: Number
    rate: Number  # The step size to try next.
    trials: Count
    suspect: Flag | bool  # In this search the loss has contradicted its gradient.


class FISTA(Solver):
    """Accelerated proximal gradient descent with restart.

    `x₊ = prox(y − η ∇f(y))` and `y₊ = x₊ + (t − 1) / t₊ · (x₊ − x)`, where
    `t₊ = (1 + √(1 + 4t²)) / 2`. The proximal map takes both penalties and the bounds. An iteration
    evaluates `y` and `x₊`. See Beck and Teboulle, "A fast iterative shrinkage-thresholding
    algorithm for linear inverse problems".

    Args:
        step_size: a fixed `η`. Without one it backtracks until the quadratic bound holds.
        grow: backtracking starts from the last step times this. With 1 the step never grows.
        restart: drop the momentum when it points uphill (O'Donoghue and Candès, 2015).
    """

    name = "fista"
    supports = frozenset({"l1", "bounds"})
    stall_window = (30, 2)
    step_size: Number | None = None
    grow: Number = 1.1
    restart: bool = True

    def __post_init__(self) -> None:
        require_number("grow", self.grow, least=1)
        if self.step_size is not None:
            require_number("step_size", self.step_size, above=0)

    def init(self, objective: Objective, state: State) -> State:
        rate = 1.0 if self.step_size is None else self.step_size
        return state._replace(aux=_Momentum(state.point, True, 1.0, rate, jnp.int32(0), False))

    def step(self, objective: Objective, state: State, clock: Clock) -> State:
        # A step is one evaluation, of `y` or of a trial from it, so no run waits for another's.
        aux = state.aux
        y = aux.ahead
        free = y.x - aux.rate * (y.grad - objective.l2 * y.x)
        x = jnp.where(aux.known, objective.prox(free, aux.rate, with_l2=True), y.x)
        new = Point(x, *objective.loss_and_grad(x))
        state = state.spend(evals=1)
        return select(
            aux.known, self._judge(objective, state, new), self._look_ahead(objective, state, new)
        )

    def _look_ahead(self, objective: Objective, state: State, new: Point) -> State:
        """Keep the evaluation of `y`, or restart if momentum has carried it into a wall."""
        usable = new.finite
        if self.step_size is None:
            usable &= ~_far_steeper(objective, state, new)
        ahead = select(usable, new, state.point)
        aux = state.aux._replace(ahead=ahead, known=True, t=jnp.where(usable, state.aux.t, 1))
        return state._replace(aux=aux, moved=False)

    def _judge(self, objective: Objective, state: State, new: Point) -> State:
        """Accept `new` if the quadratic bound holds there, and otherwise shorten the step."""
        if self.step_size is not None:
            return self._accept(objective, state, new, self.step_size)
        aux = state.aux
        bound = _test_bound(objective, aux, new)
        still = (new.x == aux.ahead.x).all()
        give_up = (aux.trials >= MOST_TRIALS) | (still & (aux.trials > 0))
        accepted = self._accept(objective, state, new, _grown(aux.rate, self.grow, still))
        retry = state._replace(
            aux=aux._replace(rate=bound.shorter, trials=aux.trials + 1, suspect=bound.suspect),
            moved=False,
            status=jnp.where(give_up, failure(bound.suspect | ~new.finite), state.status),
        )
        return select(bound.holds & ~give_up, accepted, retry)

    def _accept(self, objective: Objective, state: State, new: Point, rate: Number) -> State:
        aux, s = state.aux, new.x - state.x
        uphill = self.restart & ((aux.ahead.x - new.x) @ s > 0)
        t = jnp.where(uphill, 1, aux.t)
        next_t = (1 + jnp.sqrt(1 + 4 * t * t)) / 2
        ahead = new._replace(x=objective.project(new.x + (t - 1) / next_t * s))
        after = _Momentum(ahead, t == 1, next_t, rate, jnp.int32(0), False)
        return state.at(new)._replace(step_size=aux.rate, aux=after)


class _Bound(NamedTuple):
    holds: Flag
    shorter: Scalar  # The step size to try if it does not.
    suspect: Flag


def _test_bound(objective: Objective, aux: _Momentum, new: Point) -> _Bound:
    """Whether `f(y + s) ≤ f(y) + ∇f(y)ᵀs + ‖s‖² / 2η`, for the loss without its penalties."""
    y, s = aux.ahead, new.x - aux.ahead.x
    rise, noise = new.loss - y.loss - objective.l1_change(y.x, s), objective.rounding_error(*y)
    # Twice the loss's excess over its tangent, from slopes where rounding hides it.
    by_losses, by_slopes = 2 * (rise - y.grad @ s), (new.grad - y.grad) @ s
    hidden = jnp.abs(by_losses - by_slopes) <= 4 * noise
    excess = jnp.where(hidden, by_slopes, by_losses) - jnp.sum(objective.l2 * s * s)
    finite, longest = jnp.isfinite(by_losses + by_slopes), s @ s / excess
    suspect = (finite & contradicts(rise, new.grad @ s, noise)) | aux.suspect
    holds = finite & ((excess <= 0) | (aux.rate <= longest)) & ~(suspect & hidden)
    shorter = jnp.where(finite, jnp.clip(longest, aux.rate / 10, aux.rate / 2), aux.rate / 10)
    return _Bound(holds, shorter, suspect)


def _far_steeper(objective: Objective, state: State, new: Point) -> Flag:
    """Whether the way to `new` calls for a step so much shorter that it would hardly grow back."""
    s = new.x - state.x
    bend = jnp.max(jnp.abs(new.grad - state.grad - objective.l2 * s))
    return state.aux.rate * bend > 1e3 * jnp.max(jnp.abs(s))


def _grown(rate: Scalar, grow: Number, still: Flag) -> Scalar:
    """The next step size. One too short to change `x` is no sign of a minimum, and grows fast."""
    return jnp.minimum(rate * jnp.where(still, 1e3, grow), jnp.finfo(rate.dtype).max ** 0.5)
