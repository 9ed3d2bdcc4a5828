"""IRLS on a9a: against gradient steps, from far starts, and with a singular Hessian."""

import numpy as np
from harness import Experiment
from scipy.linalg import null_space
from sklearn.linear_model import LogisticRegression

import jaxlogreg as jl
from jaxlogreg.solvers import GD, IRLS

lab = Experiment("a9a_irls", __doc__)
data = jl.data.read(lab.file("a9a"))
rows = slice(1500 if lab.quick else None)
X, y = data.X[rows], data.y[rows] > 0
problem = jl.logistic(X, y, l2=1 / len(y))
speed, starts, singular = lab.axes(1, 3)


def scikit_learn(C):
    peer = LogisticRegression(C=C, solver="newton-cg", tol=1e-11, max_iter=1000).fit(X, y)
    return np.append(peer.coef_, peer.intercept_)


least = float(problem.loss(scikit_learn(1)))
for name, solver in [
    ("GD, step 0.1", GD(step_size=0.1)),
    ("GD, step 1", GD(step_size=1)),
    ("IRLS", IRLS()),
]:
    run = jl.minimize(problem, solver, trace=True)
    speed.loglog(
        run.trace.passes, np.maximum(np.asarray(run.trace.loss) - least, 1e-16), label=name
    )
    lab.note(f"{name}: above the least", f"{run.loss - least:.1e} after {run.n_iter} iterations")
lab.compare("IRLS: least objective", run.loss, least, "scikit-learn", 1e-11)
speed.set(xlabel="passes over the data", ylabel="objective above the least", title="l2 = 1/n")

scales, seeds = [0.01, 0.03, 0.1, 0.3, 1, 3, 10], range(1 if lab.quick else 4)
for name, solver in [("with step halving", IRLS()), ("full steps", IRLS(step_size=1))]:
    shares = [
        np.mean(
            [
                jl.minimize(problem, solver, init_scale=s, seed=i, max_iter=60).converged
                for i in seeds
            ]
        )
        for s in scales
    ]
    starts.semilogx(scales, shares, "o-" if "halving" in name else "s--", label=name)
    reached = [s for s, share in zip(scales, shares, strict=True) if share == 1]
    lab.note(f"IRLS {name}: safe up to scale", f"{max(reached):g}")
starts.set(xlabel="scale of the random start", ylabel="share converged", title="From far starts")

# Without a penalty the one-hot groups make the Hessian singular.
unpenalised = jl.logistic(X, y)
columns = np.column_stack([X.toarray(), np.ones(len(y))])
null = null_space(columns.T @ columns, rcond=1e-12)
run = jl.minimize(unpenalised, IRLS(), tol=1e-10)
if not lab.quick:
    lab.compare("rank of the 124 columns", 124 - null.shape[1], 108, "known")
lab.compare(
    "no penalty: least loss", run.loss, unpenalised.loss(scikit_learn(np.inf)), "scikit-learn", 1e-8
)
lab.compare(
    "no penalty: part in the null space", np.linalg.norm(run.x @ null), 0, "least norm", 1e-5
)
l2 = np.logspace(-2, -9, 8)
fits = [jl.minimize(jl.logistic(X, y, l2=each), IRLS(), tol=1e-10) for each in l2]
singular.loglog(l2, [unpenalised.loss(fit.x) - run.loss for fit in fits], "o-")
title = "Singular Hessian: L2 against the least-norm step"
singular.set(xlabel="l2", ylabel="training loss that the penalty adds", title=title)
speed.legend(frameon=False)
starts.legend(frameon=False)
lab.finish()
