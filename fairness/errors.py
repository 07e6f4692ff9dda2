"""The two ways fairwire says no."""

import difflib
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


def require(holds: Any, otherwise: str) -> None:
    """For the conditions that certify an optimum. `holds` is one truth value, or an array of them."""
    if not np.all(holds):
        raise RunError(otherwise)
