import json

import numpy as np
import pytest

from jaxlogreg.report import _timing
from jaxlogreg.report._measurements import Measurements
from jaxlogreg.solvers import Result, Status

KEY = "a|l2=0.1|l1=0"


def test_records_come_back_only_for_the_same_data(tmp_path):
    measured = Measurements(tmp_path, {"a": {"data_hash": "1"}})
    record = {"loss": np.float64(0.1), "grad_norm": np.inf, "x": np.array([1 / 3, np.nan])}
    record["separated"] = False
    measured.put("references", KEY, record=record)
    measured.save()
    stored = Measurements(tmp_path, {"a": {"data_hash": "1"}}).get("references", KEY)
    assert stored == {"loss": 0.1, "grad_norm": None, "x": [1 / 3, None], "separated": False}
    assert Measurements(tmp_path, {"a": {"data_hash": "2"}}).get("references", KEY) is None


@pytest.mark.parametrize(
    "content", [b'{"format": 1, "prob', b"\xff\x00", b"[]", json.dumps({"format": 2}).encode()]
)
def test_a_damaged_or_newer_file_counts_as_absent(tmp_path, content):
    (tmp_path / "measurements.json").write_bytes(content)
    assert Measurements(tmp_path, {"a": {}}).get("references", KEY) is None


@pytest.fixture
def solver(monkeypatch):
    """On a staged clock: 50 s to compile, then 0.1 s an iteration, converging at the 64th."""
    clock = [0.0]
    monkeypatch.setattr(_timing, "perf_counter", lambda: clock[0])

    def run(limit):
        n_iter = min(limit, 64)
        clock[0] += 0.001 + 0.1 * n_iter + (0 if clock[0] else 50)
        status = Status.CONVERGED if n_iter == 64 else Status.MAX_ITER
        return Result(None, 2.0**-n_iter, 0, n_iter, 0, 0, status)

    run.clock = clock
    return run


def test_each_point_is_a_call_of_its_own_without_compilation(solver):
    assert _timing.compile_all([solver]) == [pytest.approx(50.001)]
    timing = _timing.time_alone(solver, 64, 1000, budget=100)
    assert timing["finished"] and timing["converged"] and timing["n_iter"][-1] == 64
    np.testing.assert_allclose(timing["seconds"], 0.001 + 0.1 * np.array(timing["n_iter"]))


@pytest.mark.parametrize(("budget", "finished"), [(3, False), (9, True)])
def test_timing_keeps_to_its_budget_and_favours_the_end(solver, budget, finished):
    _timing.compile_all([solver])
    timing = _timing.time_alone(solver, 64, 1000, budget)
    assert timing["finished"] == timing["converged"] == finished
    assert solver.clock[0] - 50 <= budget
