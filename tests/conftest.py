import gc
import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)
pytest.register_assert_rewrite("tests.sweeps.cases")
gc.set_threshold(50_000, 20, 100)  # Tracing makes many objects, which each collection would visit.
MAPPINGS, MOST_MAPPINGS = Path("/proc/self/maps"), 40_000

# Optimising a program costs far more than it saves on small data. Subprocesses inherit the flags.
# With JAXLOGREG_TEST_OPTIMISED=1 programs are compiled as for a user.
if not os.environ.get("JAXLOGREG_TEST_OPTIMISED") and "level=0" not in os.getenv("XLA_FLAGS", ""):
    flags = [os.getenv("XLA_FLAGS", ""), "--xla_backend_optimization_level=0"]
    flags += ["--xla_llvm_disable_expensive_passes", "--xla_cpu_parallel_codegen_split_count=1"]
    flags += ["--xla_disable_hlo_passes=while-loop-invariant-code-motion,simplify-while-loops"]
    flags += ["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11))
    os.environ["XLA_FLAGS"] = " ".join(flags).strip()
    jax.config.update("jax_traceback_in_locations_limit", 0)
os.environ["JAXLOGREG_NO_CACHE"] = "1"  # Tests leave the user's cache alone.
os.environ["JAXLOGREG_LIBSVM_URL"] = ""  # No test or example can download from the real site.


def pytest_runtest_logreport(report):
    """Each compiled program holds memory mappings, and XLA crashes at Linux's limit of 65,530."""
    may_have_compiled = report.duration > 0.5 and MAPPINGS.exists()
    if may_have_compiled and MAPPINGS.read_bytes().count(b"\n") > MOST_MAPPINGS:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def data_file():
    """The path of a real data set under JAXLOGREG_DATA. Skips the test where it is absent."""

    def find(name):
        path = Path(os.environ.get("JAXLOGREG_DATA", "data")) / name
        if not path.exists():
            pytest.skip(f"{name} is not under JAXLOGREG_DATA")
        return path.resolve()

    return find
