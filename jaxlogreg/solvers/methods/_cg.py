"""Nonlinear conjugate gradients."""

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
    Wolfe,
    unknown_name,
)

_FORMULAS = ("polak-ribiere", "fletcher-reeves")
_MOST_OVERLAP = 0.2  # Of successive gradients, which are orthogonal on a quadratic.
_Last = tuple[Vector, Vector]  # The last direction and gradient.


class CG(Descent):
    """Nonlinear conjugate gradients: step along `d₊ = −g₊ + β d`.

    Args:
        formula: `polak-ribiere`, `β = max(0, g₊ᵀ(g₊ − g) / gᵀg)`, or `fletcher-reeves`,
            `β = g₊ᵀg₊ / gᵀg`.
        restart: set `β = 0` whenever `|g₊ᵀg| ≥ 0.2 g₊ᵀg₊` (Powell, "Restart procedures for the
            conjugate gradient method").
        step_size: a fixed step. Without one it searches.
        line_search: by default strong Wolfe with `c2=0.1`.
    """

    name = "cg"
    stall_window = (30, 2)
    formula: str = "polak-ribiere"
    restart: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.formula not in _FORMULAS:
            raise ValueError(unknown_name("formula", self.formula, _FORMULAS))

    def default_search(self) -> Wolfe:
        return Wolfe(c2=0.1)

    def init_memory(self, objective: Objective, state: State) -> _Last:
        return jnp.zeros_like(state.x), jnp.zeros_like(state.x)

    def direction(self, objective: Objective, state: State, memory: _Last) -> Vector:
        g, (last_d, last_g) = state.grad, memory
        gain = jnp.maximum(g @ (g - last_g), 0) if self.formula == "polak-ribiere" else g @ g
        beta = jnp.where(last_g @ last_g > 0, gain / (last_g @ last_g), 0)
        if self.restart:
            beta = jnp.where(jnp.abs(g @ last_g) >= _MOST_OVERLAP * (g @ g), 0, beta)
        return beta * last_d - g

    def update_memory(self, objective: Objective, memory: _Last, move: Move) -> _Last:
        return move.direction, move.grad

    def first_trial(self, d: Vector, slope: Scalar, last: Trial) -> Number:
        """The step with the same first-order decrease as the last."""
        alike = last.t * last.slope / slope
        return jnp.where(last.t == 0, super().first_trial(d, slope, last), alike)
