import copy
import errno
import json
import os
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxlogreg as jl
from jaxlogreg.problems._families import find_family


def assert_same(model, original, X):
    for name in ("coef", "intercept", "std_err", "classes"):
        assert_array_equal(getattr(model, name), getattr(original, name), strict=True)
    assert_array_equal(model.predict(X), original.predict(X), strict=True)
    assert (repr(model), model.features) == (repr(original), original.features)
    for robust in (False, True):
        ours, theirs = model.summary(robust=robust), original.summary(robust=robust)
        pd.testing.assert_frame_equal(ours.table, theirs.table, check_exact=True)
        assert str(ours) == str(theirs)


def reopened(model, folder):
    model.save(folder / "model.json")
    return jl.load_model(folder / "model.json")


@pytest.mark.parametrize(
    ("target", "options"),
    [
        ("binomial", {}),
        ("binomial", {"link": "cloglog"}),
        ("binomial", {"intercept": False}),
        ("binomial", {"l2": 0.1}),
        ("multinomial", {}),
        ("multinomial", {"l2": 0.1}),
        ("multinomial", {"multiclass": "ovr"}),
        ("poisson", {"family": "poisson"}),
        ("gaussian", {"family": "gaussian"}),
    ],
)
def test_a_saved_model_opens_whole(data, tmp_path, target, options):
    model = jl.fit(data.X, getattr(data, target), **options)
    assert_same(reopened(model, tmp_path), model, data.X)


@pytest.mark.parametrize(
    "labels", [("nö", "<sí>"), ("0", "1"), (False, True), (1.0, 2.0), (-1, 2**60)]
)
def test_labels_and_the_encoder_survive(T, tmp_path, labels):
    frame = pd.DataFrame({"=1+1": np.where(T[0][:, 0], "b", "a")})
    model = jl.fit(frame, [labels[i] for i in T[1]])
    assert_same(reopened(model, tmp_path), model, frame)


def test_warnings_survive_as_notes(tmp_path):
    with pytest.warns(jl.SeparationWarning):
        model = jl.fit([[0], [0], [1], [1]], [0, 1, 1, 1])
    summary = reopened(model, tmp_path).summary()
    assert summary.notes[0].startswith("Quasi-complete separation")
    assert summary.table.note.tolist() == ["separated", ""]


def test_a_pickle_or_copy_is_whole_and_holds_no_rows(data):
    model = jl.fit(data.X, data.binomial)
    pickled = pickle.dumps(model)
    assert len(pickled) < data.X.nbytes / 2
    assert_same(pickle.loads(pickled), model, data.X)
    assert_same(copy.deepcopy(model), model, data.X)


def test_a_failed_save_keeps_the_old_file(T, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "model.json").write_text("old")
    model = jl.fit(*T)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        model.save(tmp_path / "model.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_family_with_code_of_its_own_is_not_saved_as_another(T, tmp_path):
    model = replace(jl.fit(*T), _family=replace(find_family("binomial"), mean=lambda z: z))
    with pytest.raises(ValueError, match="cannot be saved"):
        model.save(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2.*upgrade"),
        ({"format": "other"}, "not a jaxlogreg model"),
        ({"coef": [[1.0, 2.0]]}, "damaged"),
        ({"coef": []}, "damaged"),
        ({"coef": [[float("nan")]]}, "damaged.*coef"),
        ({"coef": [["1"]]}, "damaged.*coef"),
        ({"intercept": []}, "damaged.*intercept"),
        ({"classes": []}, "damaged.*classes"),
        ({"classes": [0, 1, 2]}, "damaged"),
        ({"family": "poisson", "link": "log", "classes": []}, "damaged.*classes"),
        ({"features": ["a", "b"]}, "damaged.*features"),
        ({"link": "cauchit"}, "damaged.*link"),
        ({"status": "fine"}, "damaged.*status"),
        ({"encoder": {}}, "damaged"),
    ],
)
def test_a_changed_file_is_refused(T, tmp_path, change, message):
    path = tmp_path / "model.json"
    jl.fit(*T).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        jl.load_model(path)


def test_a_cut_or_foreign_file_is_refused(T, tmp_path):
    path = tmp_path / "model.json"
    jl.fit(*T).save(path)
    whole = path.read_bytes()
    for content in [
        *(whole[:end] for end in range(0, len(whole) - 1, 37)),
        pickle.dumps({}),
        b"[]",
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"not a jaxlogreg model|damaged"):
            jl.load_model(path)
