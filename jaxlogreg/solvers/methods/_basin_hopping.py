"""Basin hopping: a random walk over local minima."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxlogreg.solvers.protocol import (
    Clock,
    Count,
    Flag,
    Number,
    Objective,
    Scalar,
    Solver,
    State,
    Status,
    Stopping,
    Vector,
    as_solver,
    require_number,
    select,
    solve,
)


class _Walk(NamedTuple):
    x: Vector  # The minimum that the walk stands on. The state's `x` is the best one.
    loss: Scalar
    residual: Scalar  # Of the best one.
    status: Count | Status  # How the local run to the best one ended.
    descents: Scalar
    fruitless: Scalar  # Hops since the best loss fell.


class BasinHopping(Solver):
    """Hop at random, descend with a local solver, and keep the best minimum.

    The walk moves to a higher minimum with probability `exp(−rise / temperature)`. The first
    iteration descends from the start, and each later one is a hop. Converged says that the best
    point is a local minimum within `tol`, not that it is the global one. See Wales and Doye,
    "Global optimization by basin-hopping and the lowest energy structures of Lennard-Jones clusters
    containing up to 110 atoms".

    Args:
        local: a solver or its name. What it needs and supports holds for the whole.
        hops: how many to make.
        step_size: a hop is uniform within this distance in each entry.
        temperature: about the difference in loss between nearby minima. With 0 it never climbs.
        patience: also stop after this many hops in a row without a better minimum.
        local_max_iter: the most iterations of each descent.
    """

    name = "basinhopping"
    supports = frozenset({"l1", "bounds"})
    random = True
    can_stall = False
    local: Solver | str = "lbfgs"
    hops: int | Scalar = 100
    step_size: Number = 0.5
    temperature: Number = 1.0
    patience: int | Scalar | None = None
    local_max_iter: int | Scalar = 1000

    def __post_init__(self) -> None:
        object.__setattr__(self, "local", as_solver(self.local))
        require_number("hops", self.hops, least=0)
        require_number("step_size", self.step_size, above=0)
        require_number("temperature", self.temperature, least=0)
        require_number("local_max_iter", self.local_max_iter, least=1, most=2**30)
        if self.patience is not None:
            require_number("patience", self.patience, least=1)

    def innermost(self) -> Solver:
        return as_solver(self.local).innermost()

    def init(self, objective: Objective, state: State) -> State:
        residual = objective.residual(state.x, state.grad)
        if not self.innermost().derivatives:
            residual = jnp.full_like(residual, jnp.inf)
        none, status = jnp.zeros_like(residual), jnp.int32(Status.MAX_ITER)
        return state._replace(aux=_Walk(state.x, state.loss, residual, status, none, none))

    def residual(self, objective: Objective, state: State) -> Scalar:
        return state.aux.residual

    def exploring(self, state: State) -> Flag:
        return state.running

    def step(self, objective: Objective, state: State, clock: Clock) -> State:
        walk = state.aux
        draws = jax.random.uniform(clock.key, (state.x.size + 2,), state.x.dtype)
        first = walk.descents == 0
        hop = jnp.where(first, 0, self.step_size * (2 * draws[2:] - 1))
        most = jnp.where(state.running, self.local_max_iter, 0).astype(jnp.int32)
        seed = (draws[0] * 2**30).astype(jnp.int32)
        stopping = Stopping(state.tol, 0, 0, most)
        run, _ = solve(objective, as_solver(self.local), walk.x + hop, stopping, seed)
        found = run.state

        usable = found.status != Status.DIVERGED
        accept = usable & (found.loss - walk.loss <= -self.temperature * jnp.log1p(-draws[1]))
        gain, noise = state.loss - found.loss, objective.rounding_error(*state.point)
        lower = jnp.where(jnp.abs(gain) <= noise, run.grad_norm < walk.residual, gain > 0)
        better = first | usable & lower
        walk = select(accept, walk._replace(x=found.x, loss=found.loss), walk)
        walk = select(better, walk._replace(residual=run.grad_norm, status=found.status), walk)
        fruitless = jnp.where(first | usable & (gain > noise + state.tol), 0, walk.fruitless + 1)
        walk = walk._replace(descents=walk.descents + 1, fruitless=fruitless)
        over = walk.descents > self.hops
        if self.patience is not None:
            over |= walk.fruitless >= self.patience
        state = state.at(select(better, found.point, state.point))
        status = jnp.where(over, walk.status, state.status)
        state = state._replace(aux=walk, step_size=self.step_size, status=status)
        return state.spend(evals=found.n_evals, passes=found.passes)
