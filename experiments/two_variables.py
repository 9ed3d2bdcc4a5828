"""Newton's iterates and Nelder and Mead's simplices, over contours."""

import jax
import jax.numpy as jnp
import numpy as np
from harness import Experiment

import jaxlogreg as jl
from jaxlogreg.solvers import NelderMead, Newton

lab = Experiment("two_variables", __doc__)
left, right = lab.axes(1, 2)


def bowl(x):
    return x[0] ** 2 - x[0] * x[1] + x[1] ** 2 + jnp.exp(x[1])


def valley(x):
    return x[0] ** 2 + x[1] ** 2 + x[0] * jnp.sin(x[1]) + x[1] * jnp.sin(x[0])


def contours(ax, function, low, high, title):
    grid = np.array(np.meshgrid(*[np.linspace(low, high, 200)] * 2))
    heights = jax.jit(function)(grid)
    levels = np.unique(np.quantile(heights, np.linspace(0.04, 1, 16) ** 2))
    ax.contour(*grid, heights, levels, colors="#bbbbbb", linewidths=0.7)
    ax.set(xlabel="$x_1$", ylabel="$x_2$", title=title, aspect="equal")


newton = jl.minimize(bowl, Newton(step_size=1), x0=[5.0, 5.0], tol=1e-9, max_iter=20, trace="x")
path = np.asarray(newton.trace.x)
lab.compare("Newton's steps", newton.n_iter, 8, "Kang and Li")
for step, published in [(1, 3.95997682901276), (4, 0.578065776708607), (8, -0.432562755525002)]:
    lab.compare(f"x₂ after step {step}", path[step, 1], published, "Kang and Li", 1e-12)
contours(left, bowl, -1.5, 5.5, "Newton on $x_1^2 - x_1 x_2 + x_2^2 + e^{x_2}$")
left.plot(*path.T, "o-", markersize=4)

simplices = []


class Watched(NelderMead):
    def step(self, objective, state, clock):
        jax.debug.callback(lambda v: simplices.append(np.array(v)), state.aux.vertices)
        return super().step(objective, state, clock)


simplex = jl.minimize(valley, Watched(initial_step=0.3), x0=[3.0, 2.0])
jax.effects_barrier()
lab.compare("Nelder–Mead's least value", simplex.loss, 0, "exact", 1e-12)
# Along x₁ = −x₂ the function is quartic, so a loss near rounding still leaves this much play.
lab.compare("its distance from (0, 0)", np.linalg.norm(simplex.x), 0, "exact", 1e-3)
contours(right, valley, -2.5, 4.2, r"Nelder–Mead on $x_1^2 + x_2^2 + x_1 \sin x_2 + x_2 \sin x_1$")
for vertices in simplices:
    right.fill(*vertices.T, fill=False, edgecolor="C0", linewidth=0.9, zorder=3)
right.plot(*simplex.x, "*", color="C1", markersize=10, zorder=4)
lab.finish()
