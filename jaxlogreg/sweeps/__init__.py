"""Many runs at once: grouping, batched execution, results and their storage."""

from jaxlogreg.sweeps._plan import Plan as Plan
from jaxlogreg.sweeps._plan import make_plan as make_plan
from jaxlogreg.sweeps._runs import Runs, load_runs
from jaxlogreg.sweeps._sweep import run_plans as run_plans
from jaxlogreg.sweeps._sweep import sweep

__all__ = ["Runs", "load_runs", "sweep"]
