"""A scenario as TOML that people can read and edit: one line for each entry."""

import json
import textwrap
from collections.abc import Iterable
from typing import Any

from .model import Scenario

COMMENT_WIDTH = 108  # with "# " in front, a line has 110 characters


def to_toml(scenario: Scenario, comments: Iterable[str] = ()) -> str:
    """Return the text of the scenario's file, with the `comments` at its top."""
    return data_to_toml({"version": scenario.version, **scenario.to_dict()}, comments)


def data_to_toml(data: dict[str, Any], comments: Iterable[str]) -> str:
    """Return the same for a scenario's data, as `Scenario.to_dict` gives it."""
    lines = []
    for comment in comments:
        lines += _comment_lines(comment)

    data = dict(data)
    positions = data.pop("positions", {})
    for key, value in data.items():
        if isinstance(value, list):
            lines.append(f"{key} = [")
            for entry in value:
                lines.append(f"  {_format_value(entry)},")
            lines.append("]")
        else:
            lines.append(f"{key} = {_format_value(value)}")

    if positions:
        lines.append("")
        lines.append("[positions]")
        for node, position in positions.items():
            quoted_node = _format_value(node)
            lines.append(f"{quoted_node} = {_format_value(position)}")
    return "\n".join(lines) + "\n"


def _comment_lines(comment: str) -> list[str]:
    """Wrap a comment into lines of TOML, with a space for each character that cannot be printed."""
    characters = [character if character.isprintable() else " " for character in comment]
    lines = textwrap.wrap("".join(characters), COMMENT_WIDTH)
    return [f"# {line}" for line in lines]


def _format_value(value: Any) -> str:
    """Write a value as TOML, on one line."""
    if isinstance(value, dict):
        return _format_table(value)
    # JSON writes text, numbers and lists as TOML does, except that TOML also escapes the character DEL.
    text = json.dumps(value, ensure_ascii=False)
    return text.replace("\x7f", "\\u007f")


def _format_table(table: dict[str, Any]) -> str:
    """Write a table in braces, with its name first."""
    assignments: list[str] = []
    for key, value in table.items():
        assignment = f"{key} = {_format_value(value)}"
        if key == "name":
            assignments.insert(0, assignment)
        else:
            assignments.append(assignment)
    return "{ " + ", ".join(assignments) + " }"
