"""Objectives: a family's loss on a design matrix, plus penalties."""

from jaxlogreg.problems._build import glm, logistic
from jaxlogreg.problems._families import Family
from jaxlogreg.problems._problem import Problem

__all__ = ["Family", "Problem", "glm", "logistic"]
