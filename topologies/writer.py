"""A scenario as TOML that people can read and edit: one line for each entry."""

import json
import textwrap
from collections.abc import Iterable
from typing import Any

from .model import Scenario


def to_toml(scenario: Scenario, comments: Iterable[str] = ()) -> str:
    printable = ("".join(c if c.isprintable() else " " for c in comment) for comment in comments)
    lines = [f"# {line}" for comment in printable for line in textwrap.wrap(comment, 108)]
    data = {"version": scenario.version, **scenario.to_dict()}
    positions = data.pop("positions", {})
    for key, value in data.items():
        if isinstance(value, list):
            lines += [f"{key} = [", *(f"  {_value(entry)}," for entry in value), "]"]
        else:
            lines.append(f"{key} = {_value(value)}")
    if positions:
        lines += [
            "",
            "[positions]",
            *(f"{_value(node)} = {_value(place)}" for node, place in positions.items()),
        ]
    return "\n".join(lines) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        keys = sorted(value, key=lambda key: key != "name")
        return "{ " + ", ".join(f"{key} = {_value(value[key])}" for key in keys) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
