"""The two ways fairwire says no."""

import difflib
import traceback
from collections.abc import Iterable
from typing import Any

import numpy as np


class InputError(ValueError):
    """Bad input. The message names the entry and the cause; the command exits 2."""


class RunError(RuntimeError):
    """Good input, but the work could not be done; the command exits 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message about an unknown `word`."""
    known = sorted(choices)
    close = difflib.get_close_matches(word, known, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(known[:20])}{', ...' * (len(known) > 20)}" if known else "there are none"


def located(error: BaseException, file: str) -> str:
    """An error of a user's code, with the last line of `file` that led to it."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename == file:
        lines.append(error.lineno)
        cause = error.msg
    place = f"{file}, line {lines[-1]}: " if lines else ""
    return f"{place}{type(error).__name__}: {cause}"


def require(holds: Any, otherwise: str) -> None:
    """For the conditions that certify an optimum. `holds` is one truth value, or an array of them."""
    if not np.all(holds):
        raise RunError(otherwise)
