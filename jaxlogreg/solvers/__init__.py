"""Optimisation methods, and the pieces for writing one's own."""

from jaxlogreg.solvers._basin_hopping import BasinHopping
from jaxlogreg.solvers._broyden import BFGS, DFP, Broyden
from jaxlogreg.solvers._cd import CoordinateDescent
from jaxlogreg.solvers._cg import CG
from jaxlogreg.solvers._fista import FISTA
from jaxlogreg.solvers._gd import GD
from jaxlogreg.solvers._lars import lars_path
from jaxlogreg.solvers._lbfgs import LBFGS
from jaxlogreg.solvers._line_search import Armijo, Exact, Wolfe
from jaxlogreg.solvers._minimize import minimize
from jaxlogreg.solvers._nelder_mead import NelderMead
from jaxlogreg.solvers._newton import IRLS, Newton
from jaxlogreg.solvers._newton_cg import NewtonCG
from jaxlogreg.solvers._objective import Objective
from jaxlogreg.solvers._powell import Powell
from jaxlogreg.solvers._result import Result, Trace
from jaxlogreg.solvers._sag import SAG, SAGA
from jaxlogreg.solvers._sgd import SGD, Optax
from jaxlogreg.solvers._solver import Clock, Solver, State, Status, static
from jaxlogreg.solvers._trust_region import TrustRegion

__all__ = [
    "BFGS",
    "CG",
    "DFP",
    "FISTA",
    "GD",
    "IRLS",
    "LBFGS",
    "SAG",
    "SAGA",
    "SGD",
    "Armijo",
    "BasinHopping",
    "Broyden",
    "Clock",
    "CoordinateDescent",
    "Exact",
    "NelderMead",
    "Newton",
    "NewtonCG",
    "Objective",
    "Optax",
    "Powell",
    "Result",
    "Solver",
    "State",
    "Status",
    "Trace",
    "TrustRegion",
    "Wolfe",
    "lars_path",
    "minimize",
    "static",
]
