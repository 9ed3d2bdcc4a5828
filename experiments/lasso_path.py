"""The lasso path of the diabetes data, by LARS and by coordinate descent."""

import numpy as np
from harness import Experiment

import jaxlogreg as jl
from jaxlogreg.solvers import CoordinateDescent

lab = Experiment("lasso_path", __doc__)
data = jl.data.builtin("diabetes")
X, y = data.X - data.X.mean(axis=0), data.y - data.y.mean()
X /= np.linalg.norm(X, axis=0)

source = "Efron et al."
plain, lasso = jl.lars_path(X, y), jl.lars_path(X, y, lasso=True)
published = [3, 9, 4, 7, 2, 10, 5, 8, 6, 1]
lab.note("order of entry", " ".join(map(str, plain.order + 1)))
lab.compare("places in that order that differ", np.sum(plain.order + 1 != published), 0, source)
lab.compare("steps of the lasso variant", len(lasso.alphas) - 1, 12, source)
lab.compare("final ‖β‖₁", np.abs(plain.coefs[-1]).sum(), 3459.9776, "scikit-learn", 1e-3)

l1 = np.geomspace(lasso.alphas[0], 1e-3, 8 if lab.quick else 32)
problem = jl.glm(X, y, family="gaussian", intercept=False)
descent = jl.sweep(problem, [CoordinateDescent()], l1=l1, tol=1e-11).x
exact = np.array([np.interp(l1, lasso.alphas[::-1], column[::-1]) for column in lasso.coefs.T]).T
lab.compare(
    "coordinate descent's largest departure", np.abs(descent - exact).max(), 0, "LARS", 1e-5
)

for ax, path, title in zip(
    lab.axes(1, 2, sharey=True),
    [plain, lasso],
    ["LARS", "Lasso: LARS (lines), coordinate descent (dots)"],
    strict=True,
):
    size = np.abs(path.coefs).sum(axis=1)
    ax.plot(size, path.coefs, linewidth=1.2)
    ax.set(xlabel=r"$\|\beta\|_1$", title=title)
    height = -np.inf
    for value, name in sorted(zip(path.coefs[-1], data.features, strict=True)):
        height = max(value, height + 55)  # Keeps neighbouring names apart.
        ax.text(size[-1] + 40, height, name, va="center", size=7)
ax.plot(np.abs(descent).sum(axis=1), descent, "k.", markersize=3)
lab.finish()
