"""A penalty for a9a by 10-fold cross-validation, then ROC and PR curves on a9a.t."""

import numpy as np
from harness import Experiment
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

import jaxlogreg as jl
from jaxlogreg import metrics

lab = Experiment("a9a_penalty", __doc__)
train = jl.data.read(lab.file("a9a"))
test = jl.data.read(lab.file("a9a.t"), like=train.encoder)
X, y = train.X, train.y

cv = jl.cross_validate(
    X, y, l2=np.logspace(-2, -6, 3 if lab.quick else 17), folds=2 if lab.quick else 10
)
lab.note("best l2, and within one standard error", f"{cv.l2[cv.best]:.2g}, {cv.l2[cv.one_se]:.2g}")
out = cv.fold == 0
peer = LogisticRegression(C=1 / (cv.model.l2 * np.sum(~out)), solver="newton-cholesky", tol=1e-10)
expected = log_loss(y[out], peer.fit(X[~out], y[~out]).predict_proba(X[out]))
lab.compare("its loss on the first fold", cv.losses[0, cv.best], expected, "scikit-learn", 1e-6)


def scores(model):
    z = model.predictor(test.X)
    accuracy = metrics.accuracy(test.y, z, kind="predictor")
    return accuracy, metrics.roc_auc(test.y, z), metrics.average_precision(test.y, z)


rows = zip(
    ["accuracy", "AUC", "AP"],
    scores(jl.fit(X, y, l2=1 / len(y))),
    [0.849764, 0.902217, 0.745747],
    strict=True,
)
for name, ours, theirs in rows:
    lab.compare(f"l2 = 1/n: test {name}", ours, theirs, "scikit-learn", 1e-6)
lab.note("chosen l2: test accuracy, AUC, AP", ", ".join(f"{s:.6f}" for s in scores(cv.model)))
lab.note("majority-class rate", f"{metrics.majority_rate(test.y):.6f}")

curve, roc, pr = lab.axes(1, 3)
curve.errorbar(cv.l2, cv.mean, cv.std_err, marker="o", markersize=3, elinewidth=0.8)
curve.axvline(cv.l2[cv.best], color="C1", label="best")
curve.axvline(cv.l2[cv.one_se], color="C1", linestyle=":", label="one standard error")
curve.set(xscale="log", xlabel="l2", ylabel="held-out loss", title=f"{len(cv.losses)} folds")
curve.legend(frameon=False)
z = cv.model.predictor(test.X)
roc.plot(*metrics.roc_curve(test.y, z)[:2])
roc.plot([0, 1], [0, 1], "k:")
roc.set(xlabel="false positive rate", ylabel="true positive rate", title="ROC on a9a.t")
precision, recall, _ = metrics.pr_curve(test.y, z)
pr.plot(recall, precision)
pr.axhline(np.mean(test.y > 0), color="k", linestyle=":")
pr.set(xlabel="recall", ylabel="precision", ylim=(0, 1.02), title="Precision and recall on a9a.t")
lab.finish()
