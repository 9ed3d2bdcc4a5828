"""Data sets: the one reader of users' files, the learnt preprocessing, and sets that need none."""

from jaxlogreg.data._builtin import builtin, synthetic
from jaxlogreg.data._dataset import Dataset, split, standardize
from jaxlogreg.data._encoder import Encoder
from jaxlogreg.data._read import read, read_split

__all__ = [
    "Dataset",
    "Encoder",
    "builtin",
    "read",
    "read_split",
    "split",
    "standardize",
    "synthetic",
]
