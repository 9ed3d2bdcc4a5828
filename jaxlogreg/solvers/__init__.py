"""Optimisation methods, and the pieces for writing one's own."""

from jaxlogreg.solvers._broyden import BFGS, DFP, Broyden
from jaxlogreg.solvers._cd import CoordinateDescent
from jaxlogreg.solvers._fista import FISTA
from jaxlogreg.solvers._gd import GD
from jaxlogreg.solvers._lbfgs import LBFGS
from jaxlogreg.solvers._line_search import Armijo, Exact, Wolfe
from jaxlogreg.solvers._minimize import minimize
from jaxlogreg.solvers._newton import IRLS, Newton
from jaxlogreg.solvers._objective import Objective
from jaxlogreg.solvers._result import Result, Trace
from jaxlogreg.solvers._sgd import SGD, Optax
from jaxlogreg.solvers._solver import Clock, Solver, State, Status, static

__all__ = [
    "BFGS",
    "DFP",
    "FISTA",
    "GD",
    "IRLS",
    "LBFGS",
    "SGD",
    "Armijo",
    "Broyden",
    "Clock",
    "CoordinateDescent",
    "Exact",
    "Newton",
    "Objective",
    "Optax",
    "Result",
    "Solver",
    "State",
    "Status",
    "Trace",
    "Wolfe",
    "minimize",
    "static",
]
