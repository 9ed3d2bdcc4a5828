"""Files written by released versions still open. Never rewrite them; add a folder for a new format.

They hold fits to eight rows: at x = 0 one positive of four, and at x = 1 three of four.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxlogreg as jl
from jaxlogreg.cli.main import main

V1 = Path(__file__).with_name("v1")
OPTIMUM = [2 * np.log(3), -np.log(3)]


def test_a_version_1_model():
    model = jl.load_model(V1 / "model.json")
    assert [*model.coef, model.intercept] == pytest.approx(OPTIMUM)
    assert model.std_err == pytest.approx([1.632993, 1.154701], abs=1e-6)
    assert model.summary().statistics["deviance"] == pytest.approx(8.997362)
    rows = pd.DataFrame({"group": ["treated", "control"]})
    assert model.predict_proba(rows)[:, 1] == pytest.approx([0.75, 0.25])
    assert model.predict(rows).tolist() == ["yes", "no"]


def test_a_version_1_sweep():
    runs = jl.load_runs(V1 / "sweep")
    table = pd.read_csv(V1 / "sweep" / "runs.csv")
    pd.testing.assert_frame_equal(runs.table[table.columns].dropna(axis=1), table.dropna(axis=1))
    assert runs.table.solver.tolist() == ["bfgs"] * 4 + ["sgd"] * 4
    assert runs[0].converged
    assert runs[0].x == pytest.approx(OPTIMUM)
    assert runs[-1].trace.loss[[0, -1]] == pytest.approx([np.log(2), runs[-1].loss])


def test_a_version_1_sweep_is_reported_and_resumed_without_new_runs(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "v1")
    pieces = sorted((folder / "sweep" / "traces").iterdir())
    for command in (["report"], ["sweep", str(folder / "sweep.toml"), "--out"]):
        result = CliRunner().invoke(main, [*command, str(folder / "sweep")])
        assert result.exit_code == 0, result.output
    assert sorted((folder / "sweep" / "traces").iterdir()) == pieces
