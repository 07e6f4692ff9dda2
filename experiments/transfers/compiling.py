"""Compile a loop with Numba, and keep the machine code for the next command.

Numba notices only changes to the file of the function that Python calls. After you change a compiled helper
or a constant in another file, such as `heap.py`, delete this folder's `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# An array of records. Compiled code reads a field as `table[row].field`, and Python as `table["field"]`.
# In compiled code `table[row]` is not a copy, so setting one of its fields changes the table.
Table = Any


def compiled(function: Function) -> Function:
    """Return the function as machine code. The function may not make arrays of its own.

    That is because Numba's runtime (`_nrt`) is switched off. With it, every call counts the references to
    its arrays, and that takes most of the time. Each function is also inlined in its compiled callers, so
    splitting a loop into small functions costs no time.
    """
    options = {"error_model": "numpy", "nogil": True, "_nrt": False, "forceinline": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # There is no folder to which the cache may be written.
        return numba.njit(**options)(function)


def record(**fields: type) -> np.dtype:
    """Return the type of a table's rows, given the name and the type of each field."""
    return np.dtype(list(fields.items()), align=True)
