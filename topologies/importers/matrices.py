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

from ..table import decimal_point, rows
from ..text import check_count, decode, read_bytes
from ..units import ungrouped
from .set_cover import is_set_cover, read_set_cover

MAX_SIDE = 10_000_000
MAX_UNPACKED = 2_000_000_000
Labels = list[str] | None
_NUMBER = re.compile(r"[-+]?(\d(?:[\d.,]|[ '’](?=\d{3}))*|\.\d+)(e[-+]?\d+)?|[-+]?(inf|nan)", re.IGNORECASE)


class Matrix(NamedTuple):
    entries: Any
    columns: Labels = None  # their names, where the file has them
    costs: Any = None  # from a file that is a covering problem


def read_matrix(path: Path, notes: list[str] | None = None, encoding: str | None = None) -> Matrix:
    data = read_bytes(path)
    try:
        if data.startswith((b"\x93NUMPY", b"PK\x03\x04")):
            return Matrix(_binary(data))
        text = decode(data, path, notes, encoding)
        if banner := re.search(r"(?i)%%matrixmarket", text):
            return Matrix(_matrix_market(text[banner.start() :]))
        if path.suffix.lower() == ".mtx":
            raise InputError("the line `%%MatrixMarket ...` is missing")
        if is_set_cover(text):
            entries, costs = read_set_cover(text)
            return Matrix(entries, costs=costs)
        return Matrix(*_table(text, [] if notes is None else notes))
    except (
        ValueError,
        OSError,
        KeyError,
        EOFError,
        OverflowError,
        MemoryError,
        RuntimeError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def read_vector(given: str, what: str, encoding: str | None = None) -> Any:
    """One number, numbers with commas between them, or a file with one row or column."""
    if os.path.exists(given):
        matrix = read_matrix(Path(given), encoding=encoding).entries
        if sum(side > 1 for side in matrix.shape) > 1:
            raise InputError(
                f"{given}: the {what} must be one row or one column, and this has shape {matrix.shape}"
            )
        values = (matrix.toarray() if sparse.issparse(matrix) else matrix).ravel()
    else:
        try:
            values = np.array([float(part) for part in given.split(",")])
        except ValueError:
            raise InputError(
                f"the {what} must be a file, or numbers such as 1,2.5,3; {given!r} is neither"
            ) from None
    return values[0] if len(values) == 1 else values


def _binary(data: bytes) -> Any:
    if data.startswith(b"\x93NUMPY"):
        return np.load(io.BytesIO(data))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise InputError("this is not a NumPy file; save a spreadsheet as CSV")
        check_count(sum(member.file_size for member in archive.infolist()), MAX_UNPACKED, "unpacked bytes")
    with np.load(io.BytesIO(data)) as arrays:
        if "format" in arrays:
            check_count(int(arrays["shape"].max()), MAX_SIDE, "rows or columns")
            return sparse.load_npz(io.BytesIO(data))
        if len(arrays) != 1:
            raise InputError(f"it holds {len(arrays)} arrays, and must hold one")
        return arrays[arrays.files[0]]


def _matrix_market(text: str) -> Any:
    from scipy.io import mminfo, mmread

    banner, *lines = (" ".join(line.split()) for line in text.strip().split("\n"))
    body = [line for line in lines if line and not line.startswith("%")]
    for line in body:  # SciPy reads "2,5" as 2
        if not re.fullmatch(r"[-+\d.eE ]+", line):
            raise InputError(f"the line {line[:60]!r} must hold only numbers, with decimal points")
    data = "\n".join(["%%MatrixMarket" + banner.lower().removeprefix("%%matrixmarket"), *body, ""]).encode()
    height, width, entries, *_ = mminfo(io.BytesIO(data))
    check_count(max(height, width), MAX_SIDE, "rows or columns")
    if entries > 2 * len(body):
        raise InputError(f"it promises {entries:,} entries and has {len(body) - 1:,}; is it cut short?")
    return mmread(io.BytesIO(data))


def _table(text: str, notes: list[str]) -> tuple[Any, Labels]:
    """Rows above the numbers are a title or the columns' names; a first column of text names the rows."""
    last = re.sub(r'"[^"]*"', "", next(line for line in reversed(text.split("\n")) if line.strip(" ,;\t|")))
    delimiter = next(
        (mark for mark in ";\t|," if mark in last.strip(" ")), " " if " " in last.strip() else ","
    )
    table = [(line, cells) for line, cells in rows(text, delimiter) if not cells[0].startswith("#")]
    filled = [k for _, cells in table for k, cell in enumerate(cells) if cell]
    if not filled:
        raise InputError("there are no numbers")
    left, right = min(filled), max(filled) + 1
    with_digits = [
        k for _, cells in table for k, cell in enumerate(cells) if cell[:1] in set("0123456789.-+")
    ]
    if len(table) > 2 and with_digits and (words := right - max(with_digits) - 1):
        notes.append(f"Columns of text at the right, not used: {words}.")
        right -= words
    table = [(line, cells[left:right]) for line, cells in table]
    named = not _NUMBER.fullmatch(table[-1][1][0]) and len(table[-1][1]) > 1
    first = _first_row([cells for _, cells in table], named)
    if first + 1 < len(table) and table[first][1] == ["", *map(str, range(len(table[first][1]) - 1))]:
        named, first = True, first + 1  # the index that pandas writes
    width, values = len(table[first][1]) - named, []
    commas = any("," in cell for _, cells in table[first:] for cell in cells[named:])
    for line, cells in table[first:]:
        if len(cells) - named != width:
            raise InputError(
                f"line {line} has {len(cells) - named} values, and line {table[first][0]} has {width}"
            )
        if named and cells[0].lower() in ("total", "totals", "sum"):
            raise InputError(f"line {line} seems to hold totals, and not a constraint; remove or rename it")
        values.append([_number(cell, line, delimiter, commas) for cell in cells[named:]])
    header = next(
        (cells[-width:] for _, cells in table[:first] if sum(map(bool, cells[-width:])) == width), None
    )
    return np.array(values), header


def _first_row(table: list[list[str]], named: bool) -> int:
    """Where the numbers begin. A row that may be faulty data is never taken for a title."""
    full, first = len(table[-1]), 0
    for k, cells in enumerate(table):
        filled = [cell for cell in cells[named:] if cell]
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
        title = cells[0] and not _NUMBER.fullmatch(cells[0]) and len(filled) + named < full
        if (
            not numbers
            or (numbers < len(filled) / 2 and not _NUMBER.fullmatch(cells[0]))
            or (title and not named)
        ):
            first = k + 1
        elif not title:
            break
    if first == len(table):
        raise InputError("there are no numbers")
    return first


def _number(cell: str, line: int, delimiter: str, commas: bool) -> float:
    text = ungrouped(decimal_point(cell, line, delimiter, commas))
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"line {line}: {cell!r} is ambiguous: the comma may mark decimals or thousands")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise InputError(
            f"line {line}: " + (f"{cell!r} is not a number" if cell else "a cell is empty; write 0")
        ) from None
