from functools import partial
from itertools import permutations

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn import metrics as sk

from jaxlogreg import metrics

SCALARS = {
    "accuracy": (metrics.accuracy, lambda y, z, **w: sk.accuracy_score(y, z > 0, **w)),
    "precision": (metrics.precision, lambda y, z, **w: sk.precision_score(y, z > 0, **w)),
    "recall": (metrics.recall, lambda y, z, **w: sk.recall_score(y, z > 0, **w)),
    "f1": (metrics.f1, lambda y, z, **w: sk.f1_score(y, z > 0, **w)),
    "f2": (
        partial(metrics.f_beta, beta=2),
        lambda y, z, **w: sk.fbeta_score(y, z > 0, beta=2, **w),
    ),
    "log_loss": (metrics.log_loss, lambda y, z, **w: sk.log_loss(y, expit(z), **w)),
    "roc_auc": (metrics.roc_auc, sk.roc_auc_score),
    "average_precision": (metrics.average_precision, sk.average_precision_score),
}


def sample(seed, n=60):
    """Labels, scores with many ties, and whole weights of which some are 0."""
    rng = np.random.default_rng(seed)
    y = rng.integers(0, 2, n)
    return y, np.round(y - 0.5 + rng.normal(size=n), 1), rng.integers(0, 4, n)


def every_scalar(y, z, w=None):
    return [
        *(ours(y, z, w) for ours, _ in SCALARS.values()),
        metrics.average_precision(y, z, w, interpolated=True),
        metrics.break_even(y, z, w),
        *metrics.confusion(y, z, w),
        metrics.majority_rate(y, w),
    ]


@pytest.mark.parametrize("name", SCALARS)
@pytest.mark.parametrize("weighted", [False, True])
def test_scalars_equal_scikit_learns(name, weighted):
    ours, theirs = SCALARS[name]
    for seed in range(5):
        y, z, w = sample(seed)
        w = w / 3 if weighted else None
        assert ours(y, z, w) == pytest.approx(theirs(y, z, sample_weight=w), rel=1e-12)


def test_curves_and_counts_equal_scikit_learns():
    y, z, w = sample(0)
    roc = sk.roc_curve(y, z, sample_weight=w, drop_intermediate=False)
    pr = sk.precision_recall_curve(y[w > 0], z[w > 0], sample_weight=w[w > 0])
    ours = (*metrics.roc_curve(y, z, w), *metrics.pr_curve(y, z, w))
    for mine, theirs in zip(ours, (*roc, *pr), strict=True):
        assert_allclose(mine, theirs)
    counts = sk.confusion_matrix(y, z > 0, sample_weight=w).ravel()
    assert_allclose(metrics.confusion(y, z, w), counts)


def test_values_worked_by_hand():
    y, z = [1, 0, 0, 1, 1], [5, 4, 3, 2, 1]
    assert metrics.average_precision(y, z) == pytest.approx((1 + 2 / 4 + 3 / 5) / 3)
    assert metrics.average_precision(y, z, interpolated=True) == pytest.approx((1 + 6 / 5) / 3)
    assert metrics.break_even(y, z) == pytest.approx(1 / 3)
    assert metrics.break_even(y, [0] * 5) == pytest.approx(3 / 5)
    assert metrics.majority_rate(y, [1, 4, 3, 1, 1]) == 0.7
    assert metrics.precision(y, [-1] * 5) == 0
    assert metrics.log_loss([0, 1], [820, -820]) == 820


def test_ties_move_together_in_any_order():
    for rows in permutations([(0, 0.5), (1, 0.9), (1, 0.5)]):
        assert metrics.roc_auc(*zip(*rows, strict=True)) == 0.75


def test_float64_scores_keep_their_precision_without_x64():
    y, z = np.array([1, 0, 0]), np.array([1 + 1e-10, 1, 1])
    with jax.enable_x64(False):
        assert metrics.roc_auc(y, z) == metrics.roc_auc(y, z - 1) == 1
        assert_allclose(jax.vmap(partial(metrics.roc_auc, y, z))(np.ones((2, 3))), 1)


def test_weights_are_repeats_and_a_row_of_weight_zero_is_absent():
    y, z, w = sample(1)
    expected = every_scalar(np.repeat(y, w), np.repeat(z, w))
    spoilt = np.where(w == 0, np.nan, y), np.where(w == 0, np.nan, z)
    assert_allclose(every_scalar(y, z, w), expected)
    assert_allclose(every_scalar(*spoilt, w), expected)


def test_proportions_with_counts_are_grouped_rows():
    grouped = every_scalar([0.25, 0.75], [-1, 1], [4, 4])
    assert_allclose(grouped, every_scalar([0, 0, 0, 1, 0, 1, 1, 1], np.repeat([-1, 1], 4)))


def test_every_form_of_label_gives_the_same():
    y, z, _ = sample(2)
    for labels in (2 * y - 1, y == 1, list(y), y[:, None], pd.Series(y), y.astype(np.uint8)):
        assert every_scalar(labels, z) == every_scalar(y, z)


def test_traced_scalars_equal_concrete_ones_and_bad_lanes_are_nan():
    y, z, w = (np.stack(each) for each in zip(*map(sample, range(4)), strict=True))
    z[3], w[3, 0] = np.where(np.arange(60) == 0, np.nan, z[3]), 1
    traced = np.transpose(jax.jit(jax.vmap(every_scalar))(y, z, w))
    assert_allclose(traced[:3], [every_scalar(y[i], z[i], w[i]) for i in range(3)])
    assert np.isnan(traced[3, :-1]).all()


def test_concrete_input_compiles_nothing(caplog):
    with jax.log_compiles():
        assert all(type(value) is float for value in every_scalar(*sample(0, n=37)))
    assert not caplog.records


@pytest.mark.parametrize("metric", [metrics.accuracy, metrics.f1, metrics.log_loss])
def test_probabilities_are_never_silently_read_as_predictors(metric):
    y, z, _ = sample(3)
    assert metric(y, expit(z), kind="probability") == pytest.approx(metric(y, z))
    with pytest.raises(ValueError, match="kind='probability'"):
        metric(y, expit(z))
    with pytest.raises(ValueError, match="not probabilities"):
        metric(y, z, kind="probability")
    assert np.isnan(jax.jit(partial(metric, y))(expit(z)))


def test_hard_predictions_thresholds_and_the_start_need_no_kind():
    y, z, _ = sample(4)
    for hard in (z > 0, (z > 0).astype(int), np.where(z > 0, 1, -1)):
        assert metrics.accuracy(y, hard) == metrics.accuracy(y, z)
    assert metrics.f1(y, expit(z), threshold=0.3) == pytest.approx(sk.f1_score(y, expit(z) > 0.3))
    assert metrics.log_loss(y, 0 * z) == pytest.approx(np.log(2))
    assert metrics.accuracy([1, 1], [0.1, 0.2], kind="predictor") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [0, 1]), "y must be 0/1.*row 1 is 2"),
        (([-1, 0, 1], [0, 1, 2]), "y must be 0/1"),
        (([0.2, 0.9], [0, 1]), "y must be 0/1"),
        (([0, 1], [0, np.nan]), "scores must be finite, but row 1"),
        (([0, 1], [0, 1, 2]), "scores has 3 rows, but y has 2"),
        (([0, 1], np.eye(2)), "positive class's column"),
        (([0, 1], [0, 1], [1, -1]), "weights must be finite and not negative"),
        (([0, 1], [0, 1], [0, 0]), "all zero"),
        (([0, 1], [0, 1], [0, 1]), "only one class"),
        (([], []), "no rows"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        metrics.roc_auc(*arguments)


def test_curves_refuse_to_be_traced():
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(partial(metrics.roc_curve, [0, 1]))(np.zeros(2))


def test_predicted_labels_are_not_taken_for_predictors():
    with pytest.raises(ValueError, match="predicted == label"):
        metrics.accuracy([0, 0, 1, 1], [1, 1, 2, 2])
    assert metrics.accuracy([0, 0, 1, 1], [1, 1, 2, 2], kind="predictor") == 0.5
    assert metrics.accuracy([0, 1, 1, 1], [1, 1, 1, 1]) == 0.75
