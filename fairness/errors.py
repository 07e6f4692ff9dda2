"""The two errors that fairwire raises, and helpers that write their messages."""

import difflib
import traceback
from collections.abc import Iterable
from typing import Any

import numpy as np

MOST_CHOICES_LISTED = 20


class InputError(ValueError):
    """Bad input. The message names the entry and the cause; the command exits 2."""


class RunError(RuntimeError):
    """Good input, but the work could not be done; the command exits 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of an error message about an unknown `word`: the nearest choice, or a list of them."""
    known = sorted(choices)
    if not known:
        return "there are none"
    close_matches = difflib.get_close_matches(word, known, n=1)
    if close_matches:
        return f"did you mean {close_matches[0]!r}?"
    listed = ", ".join(known[:MOST_CHOICES_LISTED])
    if len(known) > MOST_CHOICES_LISTED:
        listed += ", ..."
    return f"choose from {listed}"


def located(error: BaseException, file: str) -> str:
    """Describe an error in a user's code, with the last line of `file` that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    line_numbers = [frame.lineno for frame in frames if frame.filename == file]
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename == file:
        line_numbers.append(error.lineno)
        cause = error.msg
    description = f"{type(error).__name__}: {cause}"
    if not line_numbers:
        return description
    return f"{file}, line {line_numbers[-1]}: {description}"


def require(holds: Any, otherwise: str) -> None:
    """Raise RunError unless a condition that certifies an optimum holds.

    `holds` is one truth value, or an array of them that must all be true.
    """
    if not np.all(holds):
        raise RunError(otherwise)
