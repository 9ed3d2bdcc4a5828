"""Checks of a user's arrays and numbers. Traced values have only their shapes checked."""

import math
import numbers
import sys
from typing import Any

import jax
import numpy as np


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def is_sparse(X: Any) -> bool:
    # Nothing can be a SciPy matrix before SciPy is imported, and importing it is slow.
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(X)


def numeric(name: str, value: Any, dtype: Any = None) -> Any:
    """`value` as a NumPy array of real numbers, or itself if traced."""
    if is_traced(value):
        if np.iscomplexobj(value):
            raise TypeError(f"{name} must hold real numbers, not {value.dtype}")
        return value if dtype is None else value.astype(dtype)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; drop or fill them first")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf" and array.dtype != jax.numpy.bfloat16:
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if dtype is None:
        return array
    with np.errstate(over="ignore"):  # An overflow is reported as an infinite entry.
        return array.astype(dtype, copy=False)


def require(
    name: str, values: Any, valid: Any, rule: str, axes: tuple[str, ...] = ("row", "column")
) -> None:
    """Name the first entry of `values` that is not `valid`."""
    if not is_traced(valid) and not np.all(valid):
        where = np.unravel_index(np.argmin(valid), np.shape(valid))
        place = ", ".join(f"{axis} {i}" for axis, i in zip(axes, where, strict=False))
        raise ValueError(f"{name} must {rule}, but {place or 'it'} is {values[where]}")


def require_finite(name: str, values: Any) -> None:
    if is_sparse(values):
        if not np.isfinite(values.data).all():
            entries = values.tocoo()
            i = np.argmin(np.isfinite(entries.data))
            place = f"row {entries.row[i]}, column {entries.col[i]}"
            raise ValueError(f"{name} must be finite, but {place} is {entries.data[i]}")
    elif not is_traced(values):
        require(name, values, np.isfinite(values), f"be finite in {values.dtype}")


def matrix(X: Any) -> Any:
    """`X` as a two-dimensional array or a SciPy CSR matrix, with at least one row."""
    X = X if is_sparse(X) else numeric("X", X)
    if X.ndim != 2:
        hint = "; for one column use X.reshape(-1, 1)" if X.ndim == 1 else ""
        raise ValueError(f"X must have two dimensions, not shape {X.shape}{hint}")
    if X.shape[0] == 0:
        raise ValueError("X has no rows")
    if not is_sparse(X):
        return X
    X = X.tocsr()
    numeric("X", X.data)
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def per_row(name: str, value: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    """`value` as finite numbers of the given shape. A single column counts as a vector."""
    array = numeric(name, value, dtype)
    if array.shape == (*shape, 1):
        array = array[..., 0]
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but X's rows call for {shape}")
    require_finite(name, array)
    return array


def row_weights(weights: Any, n_rows: int, dtype: Any) -> Any:
    """Weights that are non-negative and not all zero; ones by default."""
    if weights is None:
        return np.ones(n_rows, dtype)
    weights = per_row("weights", weights, (n_rows,), dtype)
    require("weights", weights, weights >= 0, "not be negative")
    if not is_traced(weights) and not weights.any():
        raise ValueError("weights are all zero")
    return weights


def require_number(
    name: str,
    value: object,
    *,
    least: float | None = None,
    most: float | None = None,
    above: float = -math.inf,
    below: float = math.inf,
) -> None:
    """Require one number within the bounds. It must be finite unless `least` or `most` is not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | np.ndarray | jax.Array):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if np.ndim(value) != 0:  # type: ignore[arg-type]
        raise TypeError(f"{name} must be one number, not an array of shape {np.shape(value)}")  # type: ignore[arg-type]
    if is_traced(value):
        return
    x = float(value)
    if not (
        (x > above if least is None else x >= least) and (x < below if most is None else x <= most)
    ):
        low = f"({above:g}" if least is None else f"[{least:g}"
        high = f"{below:g})" if most is None else f"{most:g}]"
        raise ValueError(f"{name} must be in {low}, {high}, not {x:g}")


def require_count(name: str, value: Any, least: int = 1, most: int = 2**31 - 1) -> None:
    """Require a whole number from `least` to `most`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value) != 0:
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most or int(value) != value:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value}")
