"""Gradient descent."""

import jax.numpy as jnp

from jaxlogreg.solvers.protocol import (
    Descent,
    Move,
    Number,
    Objective,
    Scalar,
    State,
    Trial,
    Vector,
    require_number,
)


class GD(Descent):
    """Gradient descent, `x ← x − η v` with `v ← momentum · v + g`.

    Args:
        step_size: a fixed `η`. Without one it searches, starting from twice the last step.
        line_search: `armijo` (the default), `wolfe`, `exact`, or one of their classes.
        momentum: Polyak's heavy ball. A search falls back on `−g` when `−v` points uphill.
        nesterov: step along `g + momentum · v` instead, which is Nesterov's method seen at its
            look-ahead points (Sutskever, Martens, Dahl and Hinton, "On the importance of
            initialization and momentum in deep learning").
    """

    name = "gd"
    momentum: Number = 0.0
    nesterov: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("momentum", self.momentum, least=0, below=1)

    def default_search(self) -> str:
        return "armijo"

    def init_memory(self, objective: Objective, state: State) -> Vector:
        return jnp.zeros_like(state.x)

    def direction(self, objective: Objective, state: State, memory: Vector) -> Vector:
        v = self.momentum * memory + state.grad
        return -(state.grad + self.momentum * v if self.nesterov else v)

    def update_memory(self, objective: Objective, memory: Vector, move: Move) -> Vector:
        v = self.momentum * memory + move.grad
        return v if self.step_size is not None else jnp.where(v @ move.grad > 0, v, move.grad)

    def first_trial(self, d: Vector, slope: Scalar, last: Trial) -> Number:
        return jnp.where(last.t == 0, 1, 2 * last.t)
