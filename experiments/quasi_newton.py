"""The Broyden mix under tight and loose line searches, and L-BFGS's memory, as scaling worsens."""

import numpy as np
from harness import Experiment
from sklearn.linear_model import LogisticRegression

import jaxlogreg as jl
from jaxlogreg.solvers import LBFGS, Broyden, Wolfe

lab = Experiment("quasi_newton", __doc__)
raw = jl.data.builtin("breast_cancer")
scaled = (raw.X - raw.X.mean(axis=0)) / raw.X.std(axis=0)
mixes = [0, 0.5, 1] if lab.quick else [0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 1]
memories = [10] if lab.quick else [1, 2, 5, 10, 20, 50]
searches = {"tight, c2 = 0.01": 0.01, "middling, c2 = 0.4": 0.4, "loose, c2 = 0.9": 0.9}
stopping = {"tol": 1e-6, "max_iter": 20_000}
*by_mix, by_memory = lab.axes(1, 3)


def draw(ax, x, table, name):
    (line,) = ax.plot(x, table.n_evals, "o-", markersize=4, label=name)
    missed = ~table.converged.to_numpy()
    ax.plot(np.array(x)[missed], table.n_evals[missed], "x", markersize=10, color=line.get_color())
    counts = [
        f"{n}{'' if ok else '+'}" for n, ok in zip(table.n_evals, table.converged, strict=True)
    ]
    return " ".join(counts)


lab.note("evaluations (+ if not converged) by mix", " ".join(map(str, mixes)))
lab.note("and by memory", " ".join(map(str, memories)))
for ax, (name, X) in zip(by_mix, [("standardised", scaled), ("raw", raw.X)], strict=True):
    problem = jl.logistic(X, raw.y, l2=1e-3)
    solvers = [Broyden(mix=m, line_search=Wolfe(c2=c2)) for c2 in searches.values() for m in mixes]
    table = jl.sweep(problem, solvers, **stopping).table
    for search, c2 in searches.items():
        lab.note(f"{name}, {search}", draw(ax, mixes, table[table.c2 == c2], search))
    ax.set(xlabel="mix: 0 is BFGS, 1 is DFP", title=f"Breast cancer, {name} columns")
    limited = jl.sweep(problem, [LBFGS(memory=m) for m in memories], **stopping).table
    lab.note(f"{name}, L-BFGS", draw(by_memory, memories, limited, name))
    peer = LogisticRegression(C=1e3 / len(X), solver="newton-cholesky", tol=1e-12).fit(X, raw.y)
    least = problem.loss(np.append(peer.coef_, peer.intercept_))
    lab.compare(f"{name}: BFGS's least objective", table.loss[0], least, "scikit-learn", 1e-7)
by_memory.set(xscale="log", xlabel="memory", title="L-BFGS")
for ax in (*by_mix, by_memory):
    ax.set(yscale="log", ylabel="evaluations to 1e-6 (× if not reached)")
    ax.legend(frameon=False)
lab.finish()
