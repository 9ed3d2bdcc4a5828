"""Objectives: a family's loss on a design matrix or a user's on any rows, plus penalties."""

from jaxlogreg.problems._arguments import floating as floating
from jaxlogreg.problems._build import build as build
from jaxlogreg.problems._build import class_proportions as class_proportions
from jaxlogreg.problems._build import glm, logistic
from jaxlogreg.problems._families import FAMILIES as FAMILIES
from jaxlogreg.problems._families import Family
from jaxlogreg.problems._families import find_family as find_family
from jaxlogreg.problems._finite_sum import FiniteSum, finite_sum
from jaxlogreg.problems._finite_sum import FlatSum as FlatSum
from jaxlogreg.problems._problem import Problem
from jaxlogreg.problems._row_problem import RowProblem as RowProblem
from jaxlogreg.problems._shard import ShardedProblem as ShardedProblem
from jaxlogreg.problems._shard import shard_rows
from jaxlogreg.problems._traced import Traced as Traced
from jaxlogreg.problems._traced import printed as printed
from jaxlogreg.problems.matrices import Dense as Dense
from jaxlogreg.problems.matrices import Sparse as Sparse
from jaxlogreg.problems.matrices import block_rows as block_rows
from jaxlogreg.problems.matrices import cpu_width as cpu_width
from jaxlogreg.problems.matrices import dense_here as dense_here
from jaxlogreg.problems.matrices import from_scipy as from_scipy
from jaxlogreg.problems.matrices import lay_out as lay_out
from jaxlogreg.problems.matrices import require_columns_fit as require_columns_fit

__all__ = ["Family", "FiniteSum", "Problem", "finite_sum", "glm", "logistic", "shard_rows"]
