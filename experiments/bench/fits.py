"""`fit` and `fit_many` against scikit-learn, glum, statsmodels and optimistix."""

import functools
from typing import Any

import numpy as np

import jaxlogreg as jl
from bench import peers
from bench.contest import Contender, contest
from bench.workloads import correlated, gradient, load, objective, steepest, text_like

# Found with scikit-learn at l2 = 1/n, and for a9a also at l1 = 1e-3.
_LEAST = {
    "a9a": 0.32334917326075,
    "w8a": 0.05107364810864,
    "spambase": 0.21164891933857,
    "madelon": 0.51506990190594,
    "a9a l1": 0.346898352436,
}
_SUBOPTIMALITY = 1e-8


def _data(name: str) -> tuple[Any, np.ndarray]:
    made = {
        "sparse": lambda: text_like(200_000, 50_000, 50),
        "dense": lambda: correlated(50_000, 200),
    }
    return made[name]() if name in made else load(name)


def one_fit(name: str, repeats: int, l1: float = 0) -> None:
    X, y = _data(name)
    l2, wide = 0 if l1 else 1 / len(y), X.shape[1] > 10_000
    reached: list[Any] = []

    def ours(tol: float | None = None) -> Any:
        model = jl.fit(X, y, l2=l2, l1=l1, tol=tol)
        return np.append(model.coef, model.intercept)

    us = Contender("jl.fit (default tol)", ours).warm_up(lambda x: reached.append(x) or 0)
    least = _LEAST.get(name + " l1" * bool(l1))
    if least is None:
        best = peers.scikit_learn("newton-cg", y, l2, l1)(X, 1e-11)
        assert abs(gradient(X, y, best, l2)).max() < 1e-9
        least = objective(X, y, best, l2)

    def error(x: Any) -> float:
        return objective(X, y, x, l2, l1) / least - 1

    us.error = error(reached[0])
    solvers = ["newton-cg", "lbfgs", "sag"] if wide else ["newton-cholesky", "lbfgs", "newton-cg"]
    libraries = {"scikit-learn": peers.scikit_learn_solvers(["saga"] if l1 else solvers, y, l2, l1)}
    if not wide:
        libraries["glum"] = {"": peers.glum(y, l2, l1)}
    if name in ("a9a", "spambase") and not l1:
        libraries["statsmodels"] = {"": peers.statsmodels(y, l2)}
        libraries["optimistix"] = {"BFGS": peers.optimistix(y, l2)}
    # Like the peers, we also run at the loosest tolerance that suffices.
    tol = next(tol for tol in peers.TOLERANCES if error(ours(tol)) <= _SUBOPTIMALITY)
    contenders = [us, Contender(f"jl.fit (tol {tol:g})", functools.partial(ours, tol))]
    for library, fits in libraries.items():
        forms = peers.formats(X, dense_only=library in ("statsmodels", "optimistix"))
        contenders.append(peers.at_its_best(library, fits, forms, error, _SUBOPTIMALITY))
    size = f"{X.shape[0]:,} × {X.shape[1]:,}" + (
        f", {X.nnz / len(y):.0f} entries a row" if wide else ""
    )
    title = f"one fit to {name} ({size}), " + (f"l1 = {l1:g}" if l1 else "l2 = 1/n")
    contest(title, contenders, error, _SUBOPTIMALITY, repeats, "relative suboptimality")


def _stacked(fits: Any) -> np.ndarray:
    return np.column_stack([fits.coef, fits.intercept])


def path(name: str, repeats: int) -> None:
    X, y = _data(name)
    l2s = np.logspace(-1, -5, 64)
    error = functools.partial(steepest, X, y, l2=l2s)
    us = Contender("jl.fit_many", lambda: _stacked(jl.fit_many(X, y, l2=l2s, tol=1e-6)))
    us.warm_up(error)

    def glum(X: Any, tol: float) -> Any:
        model = peers.glum_model(tol, alpha=l2s, alpha_search=True, l1_ratio=0).fit(X, y)
        return np.column_stack([model.coef_path_, model.intercept_path_])

    them = peers.at_its_best("glum", {"warm-started path": glum}, peers.formats(X), error, 1e-6)
    contest(f"{name}, a path of 64 values of l2", [us, them], error, 1e-6, repeats)


def bootstrap(name: str, repeats: int) -> None:
    X, y = _data(name)
    n, rng = len(y), np.random.default_rng(0)
    weights = np.array(
        [np.bincount(rng.integers(n, size=n), minlength=n) for _ in range(256)], float
    )

    def error(xs: Any) -> float:
        return steepest(X, y, xs, 1e-4, weights[: len(xs)])

    def ours() -> Any:
        return _stacked(jl.fit_many(X, y, l2=1e-4, weights=weights, tol=1e-6))

    us, count = Contender("jl.fit_many", ours).warm_up(error), len(weights)

    def glum(X: Any, tol: float) -> Any:
        pilot = peers.glum_model(tol, alpha=1e-4, l1_ratio=0).fit(X, y)
        start = np.append(pilot.intercept_, pilot.coef_)
        model = peers.glum_model(tol, alpha=1e-4, l1_ratio=0, start_params=start)
        fitted = (model.fit(X, y, sample_weight=row) for row in weights[:count])
        return np.array([np.append(each.coef_, each.intercept_) for each in fitted])

    # glum's tolerance is chosen on all resamples, and its other settings on a few.
    forms = peers.formats(X)
    tol = next(tol for tol in peers.TOLERANCES[1:] if error(glum(forms["CSC"], tol)) <= 1e-6)
    count = 12
    them = peers.at_its_best("glum", {"warm-started": glum}, forms, error, 1e-6, [tol])
    count = len(weights)
    contest(f"{name}, 256 bootstrap fits, l2 = 1e-4", [us, them], error, 1e-6, repeats)


CASES = {
    "path": functools.partial(path, "a9a"),
    "bootstrap": functools.partial(bootstrap, "a9a"),
    **{name: functools.partial(one_fit, name) for name in ("a9a", "spambase", "madelon", "w8a")},
    "l1": functools.partial(one_fit, "a9a", l1=1e-3),
    "sparse": functools.partial(one_fit, "sparse"),
    "dense": functools.partial(one_fit, "dense"),
    "dense-path": functools.partial(path, "spambase"),
}
