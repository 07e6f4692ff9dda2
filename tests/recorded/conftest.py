"""Compare results with those that were recorded, so that no change alters a user's numbers unnoticed.

These tests say that a number has changed, and not that it is right: the other tests do that. After a change
that is meant to alter numbers or columns, record them anew, and read the diff of the .jsonl files:

    FAIRWIRE_RECORD=1 .venv/bin/pytest tests/recorded
"""

import json
import math
import os
import re
from pathlib import Path

import numpy as np
import pytest

TOLERANCE = {"rel": 1e-5, "abs": 1e-8}  # processors and libraries may round differently
RECORDED_DIGITS = 7
GIST_WORDS = 4


def flattened(value):
    """A flat list of numbers and strings."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple) or np.ndim(value):
        return [leaf for part in value for leaf in flattened(part)]
    if value is None:
        return [None]
    if isinstance(value, str):
        return [gist(clause) for clause in value.split("; ")]
    if not math.isfinite(value):
        return [str(float(value))]
    rounded = float(f"{float(value):.{RECORDED_DIGITS}g}")
    return [int(rounded) if rounded.is_integer() and abs(rounded) < 1e9 else rounded]


def gist(text):
    """The first words and the numbers of a message, so that most of its wording is free to change."""
    words = text.split()
    numbers = re.findall(r"\d[\d,.]*%?", " ".join(words[GIST_WORDS:]))
    return " ".join([*words[:GIST_WORDS], *numbers])


def roughly(value):
    return pytest.approx(value, **TOLERANCE) if isinstance(value, int | float) else value


@pytest.fixture
def as_recorded(request):
    """A function that holds a dictionary of named results against this test's file."""
    name = re.sub(r"\W+", "-", request.node.name.removeprefix("test_")).strip("-")
    path = Path(__file__).parent / "numbers" / f"{name}.jsonl"

    def compare(results):
        found = {case: flattened(result) for case, result in results.items()}
        if os.environ.get("FAIRWIRE_RECORD"):
            lines = [json.dumps(item, ensure_ascii=False, separators=(",", ":")) for item in found.items()]
            path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        recorded = dict(map(json.loads, path.read_text(encoding="utf-8").splitlines()))
        assert list(found) == list(recorded)
        for case, values in found.items():
            advice = f"case {case} differs; if that is meant, record anew with FAIRWIRE_RECORD=1"
            assert values == [roughly(value) for value in recorded[case]], advice

    return compare
