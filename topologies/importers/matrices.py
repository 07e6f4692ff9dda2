"""Matrices and vectors from files: Matrix Market, CSV, OR-Library, NumPy and SciPy."""

import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairwire.fairness import InputError

from ..text import check_count, decode, read_bytes
from .matrix_table import read_matrix_table
from .set_cover import is_set_cover, read_set_cover

MAX_SIDE = 10_000_000  # rows or columns
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_SHOWN_LENGTH = 60  # characters of a faulty line that an error shows

# The first bytes of a .npy file, and of a zip archive such as a .npz file.
NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK\x03\x04"

# What the readers here and those of NumPy and SciPy raise for a faulty file.
_READ_ERRORS = (
    ValueError,
    OSError,
    KeyError,
    EOFError,
    OverflowError,
    MemoryError,
    RuntimeError,
    zipfile.BadZipFile,
)

# The start of "%%MatrixMarket matrix coordinate real general", in any letter case.
_MATRIX_MARKET_BANNER = re.compile(r"(?i)%%matrixmarket")
# A line of numbers with decimal points: "1 2 -2.5e3".
_LINE_OF_NUMBERS = re.compile(r"[-+\d.eE ]+")


class Matrix(NamedTuple):
    """A matrix, dense or sparse, and what else its file says."""

    entries: Any
    columns: list[str] | None = None  # their names, where the file has them
    costs: Any = None  # from a file that is a covering problem


def read_matrix(path: Path, notes: list[str] | None = None, encoding: str | None = None) -> Matrix:
    """Read a matrix in whichever format its file has, and add what is assumed to `notes`."""
    if notes is None:
        notes = []
    data = read_bytes(path)
    try:
        return _parse_matrix(data, path, notes, encoding)
    except _READ_ERRORS as error:
        message = str(error)
        if not message.startswith(str(path)):
            message = f"{path}: {message}"
        raise InputError(message) from None


def read_vector(given: str, what: str, encoding: str | None = None) -> Any:
    """Read one number, numbers with commas between them, or a file with one row or column.

    `what` names the vector in errors. A single number is returned as a scalar.
    """
    if os.path.exists(given):
        values = _vector_from_file(given, what, encoding)
    else:
        values = _vector_from_text(given, what)
    if len(values) == 1:
        return values[0]
    return values


def _vector_from_file(path: str, what: str, encoding: str | None) -> Any:
    """Read a matrix that has only one row or one column, and flatten it."""
    matrix = read_matrix(Path(path), encoding=encoding).entries
    long_sides = [side for side in matrix.shape if side > 1]
    if len(long_sides) > 1:
        raise InputError(
            f"{path}: the {what} must be one row or one column, and this has shape {matrix.shape}"
        )
    if sparse.issparse(matrix):
        matrix = matrix.toarray()
    return matrix.ravel()


def _vector_from_text(text: str, what: str) -> Any:
    """Read numbers with commas between them."""
    try:
        return np.array([float(part) for part in text.split(",")])
    except ValueError:
        raise InputError(
            f"the {what} must be a file, or numbers such as 1,2.5,3; {text!r} is neither"
        ) from None


def _parse_matrix(data: bytes, path: Path, notes: list[str], encoding: str | None) -> Matrix:
    """Tell the format from a file's content, and read it."""
    if data.startswith(NPY_MAGIC):
        return Matrix(np.load(io.BytesIO(data)))
    if data.startswith(ZIP_MAGIC):
        return Matrix(_read_npz(data))

    text = decode(data, path, notes, encoding)
    banner = _MATRIX_MARKET_BANNER.search(text)
    if banner:
        return Matrix(_read_matrix_market(text[banner.start() :]))
    if path.suffix.lower() == ".mtx":
        raise InputError("the line `%%MatrixMarket ...` is missing")
    if is_set_cover(text):
        entries, costs = read_set_cover(text)
        return Matrix(entries, costs=costs)
    values, column_names = read_matrix_table(text, notes)
    return Matrix(values, columns=column_names)


def _read_npz(data: bytes) -> Any:
    """Read an archive that holds one of SciPy's sparse matrices, or a single NumPy array."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise InputError("this is not a NumPy file; save a spreadsheet as CSV")
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        check_count(unpacked_bytes, MAX_UNPACKED_BYTES, "unpacked bytes")
    with np.load(io.BytesIO(data)) as arrays:
        is_sparse = "format" in arrays
        if is_sparse:
            longest_side = int(arrays["shape"].max())
            check_count(longest_side, MAX_SIDE, "rows or columns")
            return sparse.load_npz(io.BytesIO(data))
        if len(arrays) != 1:
            raise InputError(f"it holds {len(arrays)} arrays, and must hold one")
        return arrays[arrays.files[0]]


def _read_matrix_market(text: str) -> Any:
    """Check a text that begins with its Matrix Market banner, and give a tidy copy to SciPy's reader."""
    from scipy.io import mminfo, mmread

    lines = [" ".join(line.split()) for line in text.strip().split("\n")]
    kind_of_matrix = lines[0].lower().removeprefix("%%matrixmarket")
    body = [line for line in lines[1:] if line and not line.startswith("%")]
    for line in body:
        if not _LINE_OF_NUMBERS.fullmatch(line):  # SciPy reads "2,5" as 2
            shown = line[:MAX_SHOWN_LENGTH]
            raise InputError(f"the line {shown!r} must hold only numbers, with decimal points")
    tidy_lines = [f"%%MatrixMarket{kind_of_matrix}", *body]
    data = ("\n".join(tidy_lines) + "\n").encode()

    height, width, promised_entries = mminfo(io.BytesIO(data))[:3]
    check_count(max(height, width), MAX_SIDE, "rows or columns")
    if promised_entries > 2 * len(body):  # a symmetric matrix lists only about half of its entries
        entries = len(body) - 1  # the first line gives the sizes
        raise InputError(f"it promises {promised_entries:,} entries and has {entries:,}; is it cut short?")
    return mmread(io.BytesIO(data))
