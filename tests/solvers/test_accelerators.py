"""What can be shown about accelerators without one: that each solver lowers, and to what."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxlogreg as jl
from jaxlogreg.solvers import Clock, CoordinateDescent, Objective, _arguments
from jaxlogreg.solvers._driver import start
from tests.solvers.cases import EVERY, X, Y, as_sparse

PROBLEM = jl.logistic(X.astype("float32"), Y, l2=0.1)
CASES = {name: (solver, PROBLEM) for name, solver in EVERY.items()}
CASES["cd by columns"] = (
    CoordinateDescent(max_dense=0),
    replace(as_sparse(PROBLEM), l1=PROBLEM.l2),
)


@pytest.mark.parametrize("name", CASES)
def test_lowers_for_cuda_and_tpu_without_callbacks_and_at_full_precision(name):
    solver, problem = CASES[name]
    fit = jax.jit(lambda problem: jl.minimize(problem, solver, trace=True, max_iter=5))
    with jax.enable_x64(False):
        text = jax.export.export(fit, platforms=["cuda", "tpu"])(problem).mlir_module()
    code = re.sub(r"(?m)^#loc.*$", "", text)
    assert "stablehlo.while" in code
    assert not re.search(r"callback|infeed|outfeed|stablehlo\.(send|recv)|f64>", code)
    products = re.findall(r"stablehlo\.dot_general.*", code)
    assert products
    assert [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line] == []


@pytest.mark.parametrize("name", CASES)
def test_a_float32_step_keeps_the_shapes_and_dtypes_of_its_state(name):
    solver, problem = CASES[name]
    objective, solver = Objective(problem), _arguments.in_dtype(solver, np.float32)
    stopping = _arguments.make_stopping(None, 0, 0, 10, np.float32)

    def before_and_after(solver, x):
        state = start(objective, solver, x, stopping).state
        new = solver.step(objective, state, Clock(np.int32(0), np.int32(0)))
        return [(s.x, s.loss, s.grad, s.aux) for s in (state, new)]

    states = jax.eval_shape(before_and_after, solver, np.zeros(5, np.float32))
    before, after = (jax.tree.map(lambda a: f"{a.dtype}{a.shape}", state) for state in states)
    assert before == after
    assert "float64" not in str(after)
