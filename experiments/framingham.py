"""Framingham heart disease by single-row SGD, over 1,000 seeds in one batch."""

import jax
import numpy as np
import pandas as pd
from harness import Experiment

import jaxlogreg as jl
from jaxlogreg import metrics
from jaxlogreg.solvers import SGD

lab = Experiment("framingham", __doc__)
table = pd.read_csv(lab.file("framingham_heart_disease.csv"))
labels = table.pop("TenYearCHD").to_numpy()
# As in the textbook, which scales with all rows before it splits them.
scaled = ["age", *table.loc[:, "totChol":"glucose"]]
table[scaled] = (table[scaled] - table[scaled].mean()) / table[scaled].std()
table["cigsPerDay"] = np.log1p(table.cigsPerDay)
X, X_test = np.split(table.to_numpy(), [3000])
y, y_test = np.split(labels, [3000])


def scores(z):
    return metrics.accuracy(y_test, z, kind="predictor"), metrics.roc_auc(y_test, z)


@jax.jit
def textbook_runs(problem, starts, seeds):
    solver = SGD(step_size=0.01, batch_size=1, steps_per_iter=1, sampling="replacement")

    def one(x0, seed):
        run = jl.minimize(problem, solver, x0=x0, seed=seed, ftol=1e-6, max_iter=1000)
        return *scores(X_test @ run.x[:-1] + run.x[-1]), run.n_iter

    return jax.vmap(one)(starts, seeds)


n_seeds = 32 if lab.quick else 1000
starts = np.random.default_rng(0).uniform(-1, 0, (n_seeds, X.shape[1] + 1))
accuracy, auc, steps = jax.device_get(textbook_runs(jl.logistic(X, y), starts, np.arange(n_seeds)))
best = jl.fit(X, y)
best_accuracy, best_auc = scores(best.predictor(X_test))
majority = metrics.majority_rate(y_test)

lab.compare("maximum likelihood: training loss", best.loss, 0.373954642, "statsmodels", 1e-9)
lab.compare("maximum likelihood: test accuracy", best_accuracy, 0.838415, "statsmodels", 1e-6)
lab.compare("maximum likelihood: test AUC", best_auc, 0.744361, "statsmodels", 1e-6)
lab.compare("always predicting 0", majority, 0.836890, "Kang and Li's SGD", 1e-6)
# Theirs is one run, so it need only be a likely one: here, the score that most seeds share.
values, counts = np.unique(accuracy, return_counts=True)
if not lab.quick:
    lab.compare("SGD: commonest accuracy", values[counts.argmax()], 0.836890, "Kang and Li", 1e-6)
    lab.note("seeds with that accuracy", f"{counts.max() / n_seeds:.1%}")
for name, values in [("accuracy", accuracy), ("AUC", auc), ("steps", steps)]:
    text = ", ".join(f"{q:.4g}" for q in np.percentile(values, [5, 50, 95]))
    lab.note(f"SGD: {name} at 5%, 50% and 95% of seeds", text)
lab.note("seeds that beat always predicting 0", f"{np.mean(accuracy > majority + 1e-9):.1%}")

left, right = lab.axes(1, 2)
left.hist(
    accuracy, (np.arange(round(accuracy.min() * 656), round(accuracy.max() * 656) + 2) - 0.5) / 656
)
right.hist(auc, 40)
left.axvline(majority, color="k", linestyle=":", label="always predicting 0")
for ax, value, name in [(left, best_accuracy, "accuracy"), (right, best_auc, "AUC")]:
    ax.axvline(value, color="C1", label="maximum likelihood")
    ax.set(xlabel=f"test {name}", ylabel="seeds", ylim=(0, 1.12 * ax.get_ylim()[1]))
    ax.legend(frameon=False, loc="upper left")
lab.finish()
