"""Each experiment, at a reduced size, agrees with its published or independent numbers."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

FOLDER = Path(__file__).parents[1] / "experiments"
SCRIPTS = [path for path in sorted(FOLDER.glob("*.py")) if "= Experiment(" in path.read_text()]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_experiment(script, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick", "--out", str(tmp_path)])
    try:
        with plt.rc_context():
            runpy.run_path(str(script), run_name="__main__")
    except SystemExit as ending:
        if ending.code != sys.modules["harness"].NO_DATA:
            raise
        pytest.skip("its data is not under JAXLOGREG_DATA")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
    assert f'"{script.stem}"' in (FOLDER / "run_all.py").read_text()
