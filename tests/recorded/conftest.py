"""Compare results with those that were recorded, so that no change alters a user's numbers unnoticed.

These tests say that a number has changed, and not that it is right: the other tests do that. A failure names
the values that differ. If they are the ones that you meant to add or alter, record them anew:

    FAIRWIRE_RECORD=1 .venv/bin/pytest tests/recorded
"""

import json
import math
import os
import re
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
import pytest

TOLERANCE = {"rel": 1e-5, "abs": 1e-8}  # processors and libraries may round differently
RECORDED_DIGITS = 7
GIST_WORDS = 4
MOST_LISTED = 12  # of the differences, in a failure's message


def named_values(value, name=""):
    """Yield each number or string in a nest of dictionaries and lists, with a name such as `.run.loss`."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield from named_values(part, f"{name}.{key}")
    elif isinstance(value, list | tuple) or np.ndim(value):
        for position, part in enumerate(value):
            yield from named_values(part, f"{name}[{position}]")
    elif isinstance(value, str):
        for clause in value.split("; "):
            yield name, gist(clause)
    else:
        yield name, as_stored(value)


def as_stored(number):
    if number is None:
        return None
    if not math.isfinite(number):
        return str(float(number))
    rounded = float(f"{float(number):.{RECORDED_DIGITS}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e9 else rounded


def gist(text):
    """The first words and the numbers of a message, so that most of its wording is free to change."""
    words = text.split()
    numbers = re.findall(r"\d[\d,.]*%?", " ".join(words[GIST_WORDS:]))
    return " ".join([*words[:GIST_WORDS], *numbers])


def roughly(value):
    return pytest.approx(value, **TOLERANCE) if isinstance(value, int | float) else value


def differences(named, recorded):
    """Yield a line for each stretch of a case's values that is new, gone or changed."""
    names = [name for name, _ in named] or [""]
    values = [value for _, value in named]
    if len(values) == len(recorded):
        stretches = [(place, place + 1, place, place + 1) for place in range(len(values))]
    else:
        matcher = SequenceMatcher(a=recorded, b=values, autojunk=False)
        stretches = [bounds for _, *bounds in matcher.get_opcodes()]
    for old_start, old_end, start, end in stretches:
        old = recorded[old_start:old_end]
        new = values[start:end]
        if new != [roughly(value) for value in old]:
            name = names[min(start, len(names) - 1)]
            yield f"{name}: {new or 'nothing'} in place of {old or 'nothing'}"


@pytest.fixture
def as_recorded(request):
    """A function that holds a dictionary of named results against this test's file."""
    name = re.sub(r"\W+", "-", request.node.name.removeprefix("test_")).strip("-")
    path = Path(__file__).parent / "numbers" / f"{name}.jsonl"

    def compare(results):
        found = {case: list(named_values(result)) for case, result in results.items()}
        if os.environ.get("FAIRWIRE_RECORD"):
            record(found, path)
        assert path.exists(), "this test has no numbers yet; record them with FAIRWIRE_RECORD=1"
        recorded = dict(map(json.loads, path.read_text(encoding="utf-8").splitlines()))
        assert list(found) == list(recorded)
        lines = [
            f"case {case}, {line}" for case in found for line in differences(found[case], recorded[case])
        ]
        if lines:
            advice = f"{len(lines)} differences; if they are meant, record anew with FAIRWIRE_RECORD=1"
            pytest.fail("\n".join([advice, *lines[:MOST_LISTED]]), pytrace=False)

    return compare


def record(found, path):
    """Write a line for each case, with its values but not their names."""
    lines = []
    for case, named in found.items():
        values = [value for _, value in named]
        lines.append(json.dumps([case, values], ensure_ascii=False, separators=(",", ":")))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
