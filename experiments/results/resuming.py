"""Take up a folder of results where it was left, which may have been by an earlier release."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fairwire.fairness import InputError
from fairwire.topologies import Scenario
from fairwire.topologies.text import read_text

from ..planning.plan import Plan
from ..planning.study import Study
from .reading import StoredResults

FITTED = ("scale", "dilation", "round_length")  # chosen to suit the machine, and so kept as they were
LOOKS = ("description", "positions")  # these change no result, and a release may reword them


@dataclass(frozen=True)
class Resumed:
    manifest: dict[str, Any]
    done: set[int]  # the runs that need not be done again
    notes: list[str]


def rule_texts(stored: StoredResults) -> dict[str, str]:
    """The rule files as they were stored. One that has failed is read again, as it may have been mended."""
    texts = dict(stored.manifest.get("rule_files") or {})
    for name in _failed_files(stored):
        path = Path(stored.manifest.get("rule_paths", {}).get(name, name))
        if path.is_file():
            texts[name] = read_text(path)
    return texts


def resume(stored: StoredResults, plan: Plan) -> Resumed:
    """Raises InputError if the plan is not that of the folder."""
    finished = stored.runs[stored.runs["status"] != "failed"]
    begun_with = Study.from_dict(stored.manifest["study"], str(stored.folder / "manifest.json"))
    old_texts = stored.manifest.get("rule_files") or {}
    changed = [name for name, text in old_texts.items() if plan.sources.get(name, text) != text]
    differences = {
        "scenario": _essence(stored.scenario) != _essence(plan.scenario),
        "study": _essence(begun_with) != _essence(plan.study, without=begun_with),
        "rule file": not set(changed) <= set(_failed_files(stored)),
    }
    for what, differs in differences.items():
        if differs:
            raise InputError(f"{stored.folder} was begun with another {what}; it cannot resume")
    manifest = stored.manifest | {"rule_files": plan.sources}
    notes = []
    for name in changed:
        runs = _runs_of(stored, name, failed=False)
        if runs:
            earlier = {"name": name, "text": old_texts[name], "runs": runs}
            manifest["earlier_rule_files"] = [*manifest.get("earlier_rule_files", []), earlier]
            notes.append(
                f"{name} has changed. These runs are kept from its earlier text: {', '.join(map(str, runs))}."
            )
    manifest["notes"] = [*manifest.get("notes", []), *notes]
    return Resumed(manifest, set(finished["run"]), notes)


def _essence(entry: Scenario | Study, without: Study | None = None) -> dict[str, Any]:
    """What decides the results. It leaves out what was not fitted to the machine in `without`."""
    unfitted = [key for key in FITTED if without and getattr(without, key) is None]
    return {key: value for key, value in entry.to_dict().items() if key not in (*LOOKS, *unfitted)}


def _failed_files(stored: StoredResults) -> list[str]:
    return [name for name in stored.manifest.get("rule_files") or {} if _runs_of(stored, name, failed=True)]


def _runs_of(stored: StoredResults, name: str, failed: bool) -> list[int]:
    """The runs, failed or else finished, in which some flow had this rule."""
    runs = stored.runs[(stored.runs["status"] == "failed") == failed]
    in_every_run = name in stored.scenario.rule_names
    return [int(number) for number in runs["run"][(runs["rule"] == name) | in_every_run]]
