import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import exceptions, linear_model
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import jaxlogreg as jl


def peer(**options):
    return linear_model.LogisticRegression(
        solver="saga", tol=1e-12, max_iter=10_000, random_state=0, **options
    )


def test_it_passes_scikit_learns_checks():
    results = check_estimator(jl.LogisticRegression(), on_skip=None, on_fail=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
    assert sum(r["status"] == "passed" for r in results) > 55


@pytest.mark.parametrize("target", ["binomial", "multinomial"])
@pytest.mark.parametrize(
    "options",
    [{}, {"C": np.inf}, {"C": 0.02, "l1_ratio": 0.5}, {"C": 0.02, "class_weight": {0: 3}}],
)
def test_it_equals_scikit_learns_estimator(data, target, options):
    y = getattr(data, target)
    ours = jl.LogisticRegression(**options).fit(data.X, y, sample_weight=data.weights)
    theirs = peer(**options).fit(data.X, y, sample_weight=data.weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6, strict=True)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6, strict=True)
    assert_allclose(ours.predict_log_proba(data.X), theirs.predict_log_proba(data.X), atol=1e-5)
    assert_array_equal(ours.predict(data.X), theirs.predict(data.X), strict=True)


@pytest.mark.parametrize(
    ("solver", "l1_ratio", "runs"),
    [("newton-cholesky", 0, "newton"), ("liblinear", 0, "trust-region"), ("liblinear", 1, "cd")],
)
def test_scikit_learns_solver_names_are_accepted(T, solver, l1_ratio, runs):
    ours = jl.LogisticRegression(C=5, solver=solver, l1_ratio=l1_ratio).fit(*T)
    assert ours.model_.solver == runs
    assert_allclose(ours.coef_, peer(C=5, l1_ratio=l1_ratio).fit(*T).coef_, atol=1e-6)


def test_alpha_is_the_inverse_of_C(T):
    assert_allclose(jl.LogisticRegression(alpha=0.2).fit(*T).coef_, peer(C=5).fit(*T).coef_, 1e-6)


@pytest.mark.parametrize(
    ("options", "l2", "l1"),
    [
        ({"penalty": None}, 0, 0),
        ({"penalty": "l2"}, 1 / 16, 0),
        ({"penalty": "l1"}, 0, 1 / 16),
        ({"penalty": "elasticnet", "l1_ratio": 0.25}, 3 / 64, 1 / 64),
    ],
)
def test_the_older_penalty_argument_is_understood(T, options, l2, l1):
    model = jl.LogisticRegression(C=2, **options).fit(*T).model_
    assert (model.l2, model.l1) == (l2, l1)


@pytest.mark.parametrize(
    "options",
    [
        {"C": 0},
        {"alpha": -1},
        {"alpha": 1, "C": 2},
        {"l1_ratio": 2},
        {"penalty": "l3"},
        {"penalty": "l2", "l1_ratio": 0.5},
        {"solver": "x"},
    ],
)
def test_bad_settings_are_named(T, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        jl.LogisticRegression(**options).fit(*T)


@pytest.mark.parametrize(
    ("target", "multiclass"),
    [("binomial", "multinomial"), ("multinomial", "multinomial"), ("multinomial", "ovr")],
)
def test_a_warm_start_resumes_the_last_fit(data, target, multiclass):
    estimator = jl.LogisticRegression(warm_start=True, multiclass=multiclass)
    X, y = data.X * [1, 10, 100] + 5, getattr(data, target)
    coef = estimator.fit(X, y).coef_
    assert estimator.n_iter_[0] > 2
    assert estimator.fit(X, y).n_iter_[0] <= 1
    assert_allclose(estimator.coef_, coef, atol=1e-8)


def test_it_works_in_a_pipeline_and_a_grid_search(data):
    frame = pd.DataFrame(data.X, columns=["a", "b", "c"])
    searches = [
        GridSearchCV(
            make_pipeline(StandardScaler().set_output(transform="pandas"), estimator),
            {"logisticregression__C": [0.001, 0.1, 10]},
            scoring="neg_log_loss",
            cv=2,
        ).fit(frame, data.binomial)
        for estimator in (jl.LogisticRegression(), peer())
    ]
    assert_allclose(*(search.cv_results_["mean_test_score"] for search in searches), 1e-6)
    assert searches[0].best_estimator_[-1].model_.features == ["a", "b", "c"]


def test_its_warnings_are_those_of_fit(T):
    with pytest.warns(jl.SeparationWarning):
        jl.LogisticRegression(C=np.inf).fit([[0], [1], [2], [3]], [0, 0, 1, 1])
    with pytest.warns(jl.ConvergenceWarning):
        jl.LogisticRegression(max_iter=1).fit(*T)
    with warnings.catch_warnings(action="ignore", category=exceptions.ConvergenceWarning):
        jl.LogisticRegression(max_iter=1).fit(*T)
