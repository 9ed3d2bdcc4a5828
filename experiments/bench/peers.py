"""Other libraries' fits, and the search for each one's best settings."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from bench import plain_jax
from bench.contest import Contender, timed

Peer = Callable[[Any, float], Any]  # From a matrix and a tolerance to parameters, intercept last.

TOLERANCES = 10.0 ** -np.arange(2, 13)
_MOST_DENSE_ENTRIES = 2**26
_TIGHT = 1e-9  # From here on, a tighter tolerance that does not help ends the search.
_HOPELESS = 4  # A setting that is this many times slower than the library's best is dropped.
_MOST_SECONDS = 20


def scikit_learn_solvers(names: list[str], y: np.ndarray, l2: float, l1: float) -> dict[str, Peer]:
    """LIBLINEAR penalises the intercept. A large scaling hides that, and a small one is quicker."""
    found = {name: scikit_learn(name, y, l2, l1) for name in names}
    for scaling in (10, 10_000) if l1 else (1, 30):
        fit = scikit_learn("liblinear", y, l2, l1, intercept_scaling=scaling)
        found[f"liblinear, intercept × {scaling}"] = fit
    return found


def scikit_learn(solver: str, y: np.ndarray, l2: float, l1: float, **settings: Any) -> Peer:
    from sklearn.linear_model import LogisticRegression

    settings |= {"C": 1 / (len(y) * (l2 + l1)), "l1_ratio": l1 / (l2 + l1), "max_iter": 500}

    def run(X: Any, tol: float) -> Any:
        model = LogisticRegression(solver=solver, tol=tol, **settings).fit(X, y)
        return np.append(model.coef_, model.intercept_)

    return run


def glum_model(tol: float, **settings: Any) -> Any:
    from glum import GeneralizedLinearRegressor

    return GeneralizedLinearRegressor(family="binomial", gradient_tol=tol, **settings)


def glum(y: np.ndarray, l2: float, l1: float) -> Peer:
    def run(X: Any, tol: float) -> Any:
        model = glum_model(tol, alpha=l2 + l1, l1_ratio=l1 / (l2 + l1)).fit(X, y)
        return np.append(model.coef_, model.intercept_)

    return run


def statsmodels(y: np.ndarray, l2: float) -> Peer:
    import statsmodels.api as sm

    def run(X: np.ndarray, tol: float) -> Any:
        model = sm.GLM(y, np.column_stack([X, np.ones(len(y))]), family=sm.families.Binomial())
        alpha = np.append(np.full(X.shape[1], l2), 0)
        return model.fit_regularized(alpha=alpha, L1_wt=0, cnvrg_tol=tol).params

    return run


def optimistix(y: np.ndarray, l2: float) -> Peer:
    return lambda X, tol: np.asarray(plain_jax.optimistix_bfgs(X, y, l2, tol))


def formats(X: Any, *, dense_only: bool = False) -> dict[str, Any]:
    """The forms in which a peer may get the matrix. Converting is not counted in its time."""
    forms = {"CSR": X, "CSC": X.tocsc()} if sparse.issparse(X) and not dense_only else {}
    if X.shape[0] * X.shape[1] <= _MOST_DENSE_ENTRIES:
        dense = X.toarray() if sparse.issparse(X) else X
        forms |= {"dense": dense, "dense by columns": np.asfortranarray(dense)}
    return forms


def at_its_best(
    library: str,
    peers: dict[str, Peer],
    forms: dict[str, Any],
    error: Callable[[Any], float],
    limit: float,
    tolerances: Any = TOLERANCES,
) -> Contender:
    """The quickest solver, input form and BLAS threading, at the loosest tolerance that suffices.

    If none reaches the limit, the most accurate attempt is entered, and is shown to have missed.
    """
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController()

    def call(peer: Peer, X: Any, tol: float, threads: int | None) -> Any:
        with warnings.catch_warnings(), pools.limit(limits=threads, user_api="blas"):
            warnings.simplefilter("ignore")
            return peer(X, tol)

    tried: list[tuple[float, float, str, Any]] = []  # The shortfall, seconds, name and call.
    for solver, peer in peers.items():
        best = min([seconds for short, seconds, *_ in tried if not short], default=np.inf)
        first, before = next(iter(forms.values())), np.inf
        for tol in tolerances:
            seconds, answer = timed(functools.partial(call, peer, first, tol, None))
            stuck = tol <= _TIGHT and not error(answer) < 0.9 * before
            before = error(answer)
            if before <= limit or stuck or seconds > min(_HOPELESS * best, _MOST_SECONDS):
                break
        if before > limit and best < np.inf:
            continue
        variants = [(form, threads) for form in forms for threads in (None, 1)]
        for form, threads in variants if error(answer) <= limit else variants[:1]:
            best = min([seconds for short, seconds, *_ in tried if not short], default=np.inf)
            if threads and seconds > _HOPELESS * best:
                continue
            run = functools.partial(call, peer, forms[form], tol, threads)
            seconds, answer = timed(run)
            seconds = min(seconds, timed(run)[0]) if seconds < 1 else seconds
            name = f"{library} {solver}".strip() + f" ({form}, tol {tol:g}"
            name += ", one BLAS thread)" if threads else ")"
            tried.append(
                (max(np.nan_to_num(error(answer), nan=np.inf) - limit, 0), seconds, name, run)
            )
    return Contender(*min(tried, key=lambda each: each[:2])[2:])
