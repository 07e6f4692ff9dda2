"""Check the matrices and vectors that a user gives, and turn them into arrays of floats.

Messages count rows and columns from 1.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .errors import InputError
from .paths import Array


def checked_matrix(A: Any) -> sparse.csc_array:
    """Return A as a sparse matrix whose entries are finite and positive, and that has no empty column."""
    matrix = _as_sparse(A)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    _refuse_bad_entries(matrix)
    entries_in_column = np.diff(matrix.indptr)
    empty_columns = np.flatnonzero(entries_in_column == 0)
    if empty_columns.size:
        column = empty_columns[0] + 1
        raise InputError(f"column {column} of the matrix is empty: it is in no constraint; remove it")
    return matrix


def checked_vector(
    name: str,
    values: ArrayLike,
    length: int,
    each: str,
    may_be_infinite: bool = False,
) -> Array:
    """Return `values` as `length` positive numbers. A single number stands for all of them.

    In messages, `name` is the argument, and `each` is what one value belongs to, such as "row".
    """
    try:
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if vector.ndim == 0:
        vector = np.full(length, vector)
    if vector.size != length or length not in vector.shape:
        raise InputError(f"{name} has {vector.size} values, but the matrix has {length} {each}s")
    vector = vector.ravel()
    valid = vector > 0
    if not may_be_infinite:
        valid &= np.isfinite(vector)
    if not valid.all():
        position = np.flatnonzero(~valid)[0]
        value = vector[position]
        raise InputError(f"{name}: the value for {each} {position + 1} is {value:g}, not a positive number")
    return vector


def _as_sparse(A: Any) -> sparse.csc_array:
    """Convert a dense or sparse table of real numbers."""
    try:
        table = A if sparse.issparse(A) else np.asarray(A)
        if table.ndim != 2 or 0 in table.shape:
            raise ValueError(f"its shape is {table.shape}")
        if table.dtype.kind == "c":
            raise ValueError("it has complex entries")
        return sparse.csc_array(table.astype(float))
    except (TypeError, ValueError) as error:
        raise InputError(f"the matrix must be a table of numbers with rows and columns: {error}") from None


def _refuse_bad_entries(matrix: sparse.csc_array) -> None:
    """Raise InputError for the first entry that is negative or not finite."""
    entries = matrix.data
    is_bad = ~np.isfinite(entries) | (entries < 0)
    if not is_bad.any():
        return
    position = np.flatnonzero(is_bad)[0]
    row = matrix.indices[position] + 1
    column = np.searchsorted(matrix.indptr, position, side="right")
    raise InputError(
        f"the matrix has {entries[position]:g} at row {row}, column {column}; "
        "entries must be finite and not negative"
    )
