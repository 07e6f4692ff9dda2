"""Run the docs. A page's blocks run in order in one folder; one marked `file=NAME` is saved there."""

import re
import shlex
from pathlib import Path

import pytest
import typer

from fairwire.cli.main import app
from fairwire.experiments import run
from fairwire.fairness.rules import RULES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHORTER = ["--duration", "1.5s", "--no-report"]
FEWER_ROUNDS = ["--rounds", "40", "--no-report"]


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)(?: file=(\S+))?\n(.*?)^```", page.read_text())


def on_packets(line):
    """Studies and resumed folders of the docs are simulated."""
    return line.startswith("fairwire run") and not re.search(r"simulate|gains", line)


def shortening(line):
    """Return the flags that make an example's runs short."""
    if on_packets(line):
        return SHORTER
    if "--vary" in line:
        return FEWER_ROUNDS
    return []


def cases():
    for page in PAGES:
        code = "\n".join(body for kind, _, body in blocks(page) if kind in ("sh", "python"))
        if re.search(r"(?m)^(fairwire |from )", code):
            yield pytest.param(
                page, id=page.name, marks=[pytest.mark.packets] * any(map(on_packets, code.splitlines()))
            )


@pytest.mark.parametrize("page", list(cases()))
def test_examples(page, cli):
    names = {}
    for kind, file, body in blocks(page):
        if file:
            Path(file).write_text(body)
        elif kind == "python":
            exec(body, names)
        for line in body.splitlines() if kind == "sh" else ():
            if line.startswith("fairwire "):
                arguments = shlex.split(line, comments=True)[1:]
                cli(*arguments, *shortening(line))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_flag_is_documented():
    reference = (ROOT / "docs/commands.md").read_text()
    for name, command in typer.main.get_command(app).commands.items():
        assert f"fairwire {name}" in reference
        for flag in (
            flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")
        ):
            assert f"`{flag}" in reference, flag


def test_every_rule_and_every_column_is_documented():
    for name in RULES:
        assert f"`{name}`" in (ROOT / "docs/rules.md").read_text(), name
    reference = (ROOT / "docs/results.md").read_text()
    results = run("single-link", rule="dfo", backend="simulate", rounds=10, report=False)
    for table in "runs", "phases", "flows", "links", "paths", "groups", "guarantees":
        assert [name for name in getattr(results, table) if f"`{name}`" not in reference] == [], table
