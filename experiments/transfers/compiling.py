"""Compile a loop with Numba, and keep the machine code for the next command.

Numba notices only changes to the file of the function that Python calls. After you change a compiled helper
in another file, such as `heap.py`, delete this folder's `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
# An array of records. Compiled code reads a field as `table[i].field`, and Python as `table["field"]`.
Table = Any


def compiled(function: Function) -> Function:
    """The function as machine code. It may not make arrays of its own.

    Without Numba's runtime (`_nrt`), no call counts references to its arrays, which took most of the time.
    """
    options = {"error_model": "numpy", "nogil": True, "_nrt": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder may be written to
        return numba.njit(**options)(function)


def record(**fields: type) -> np.dtype:
    """The type of a table's rows."""
    return np.dtype(list(fields.items()), align=True)
