"""Objectives: a family's loss on a design matrix, plus penalties."""

from jaxlogreg.problems._build import glm, logistic
from jaxlogreg.problems._families import Family
from jaxlogreg.problems._problem import Problem
from jaxlogreg.problems._shard import shard_rows

__all__ = ["Family", "Problem", "glm", "logistic", "shard_rows"]
