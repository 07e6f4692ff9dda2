"""Matrices and vectors from files: Matrix Market, CSV, OR-Library, NumPy and SciPy."""

import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairwire.fairness.errors import InputError, suggest

from ..headings import parse_heading
from ..text import check_count, decode, read_bytes
from .matrix_table import read_matrix_table
from .set_cover import is_set_cover, read_set_cover

MAX_SIDE = 10_000_000  # rows or columns
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_SHOWN_LENGTH = 60  # characters of a faulty line that an error shows
RIGHT_HAND_SIDE_NAMES = (
    "rhs",
    "capacity",
    "capacities",
    "limit",
    "bound",
    "budget",
    "available",
    "supply",
    "requirement",
    "required",
)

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
    rows: list[str] | None = None  # their names
    right_hand_side: Any = None  # from a column such as `capacity`


def read_matrix(path: Path, notes: list[str] | None = None, encoding: str | None = None) -> Matrix:
    """Read a matrix in whichever format its file has, and add what is assumed to `notes`."""
    if notes is None:
        notes = []
    data = read_bytes(path)
    try:
        return _split_off_right_hand_side(_parse_matrix(data, path, notes, encoding), notes)
    except _READ_ERRORS as error:
        message = str(error)
        if not message.startswith(str(path)):
            message = f"{path}: {message}"
        raise InputError(message) from None


def read_vector(
    given: str,
    what: str,
    encoding: str | None = None,
    names: list[str] | None = None,
    notes: list[str] | None = None,
) -> Any:
    """Read one number, numbers with commas between them, or a file with one row or column.

    `what` names the vector in errors. If the file names its values, they are put in the order of `names`.
    A single number is returned as a scalar.
    """
    if os.path.exists(given):
        values, own_names = _vector_from_file(given, what, encoding)
        if own_names and len(values) > 1:
            values = values[_order_by_names(own_names, names or [], given, [] if notes is None else notes)]
    else:
        values = _vector_from_text(given, what)
    if len(values) == 1:
        return values[0]
    return values


def _vector_from_file(path: str, what: str, encoding: str | None) -> tuple[Any, list[str] | None]:
    """Read a matrix that has only one row or one column. Return its values, and their names if it has any."""
    file = read_matrix(Path(path), encoding=encoding)
    matrix = file.entries
    long_sides = [side for side in matrix.shape if side > 1]
    if len(long_sides) > 1 or file.right_hand_side is not None:
        raise InputError(
            f"{path}: the {what} must be one row or one column, and this has shape {matrix.shape}"
        )
    if sparse.issparse(matrix):
        matrix = matrix.toarray()
    is_one_row = matrix.shape[:1] == (1,)
    return matrix.ravel(), file.columns if is_one_row else file.rows


def _order_by_names(own_names: list[str], names: list[str], path: str, notes: list[str]) -> list[int]:
    """Return where each of the matrix's `names` is among a vector's own, in any letter case."""
    own_keys = [name.casefold() for name in own_names]
    wanted_keys = [name.casefold() for name in names]
    as_written = list(range(len(own_names)))
    if own_keys == wanted_keys:
        return as_written
    if set(own_keys).isdisjoint(wanted_keys):
        notes.append(f"No name in {path} is one of the matrix's, so its values are taken in their order.")
        return as_written

    positions = {key: position for position, key in enumerate(own_keys)}
    for name in names:
        if name.casefold() not in positions:
            raise InputError(f"{path}: there is no value for {name!r}; {suggest(name, own_names)}")
    if sorted(own_keys) != sorted(set(wanted_keys)) or len(own_keys) != len(wanted_keys):
        raise InputError(f"{path}: it must name exactly what the matrix names, each once")
    return [positions[key] for key in wanted_keys]


def _split_off_right_hand_side(matrix: Matrix, notes: list[str]) -> Matrix:
    """Take a column with a name such as `capacity` out of the variables, and make it the right-hand side."""
    names = matrix.columns or []
    found = [name for name in names if parse_heading(name).name in RIGHT_HAND_SIDE_NAMES]
    if len(names) < 2 or not found:
        return matrix
    if len(found) > 1:
        raise InputError(f"the columns {' and '.join(found)} each look like the right-hand side; rename one")
    column = names.index(found[0])
    notes.append(f"The column {found[0]!r} is the right-hand side, and not a variable.")
    return matrix._replace(
        entries=np.delete(matrix.entries, column, axis=1),
        columns=names[:column] + names[column + 1 :],
        right_hand_side=matrix.entries[:, column],
    )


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
    table = read_matrix_table(text, notes)
    return Matrix(table.values, columns=table.columns, rows=table.rows)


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
