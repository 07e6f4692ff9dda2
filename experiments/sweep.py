"""Run a study and store it."""

import contextlib
import shlex
from pathlib import Path
from typing import Any

from fairwire.fairness import InputError, RunError
from fairwire.topologies import Scenario, load

from .backends import executors
from .backends.emulator import check_machine
from .planning.plan import Plan
from .planning.study import Study, read_study
from .public import Results
from .results import resuming
from .results.store import Store
from .watching import Watcher


def run(
    scenario: Scenario | str | Path,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    scheduler: str | None = None,
    report: bool = True,
    **settings: Any,
) -> Results:
    """Run every combination, as `fairwire run` does. `settings` are the keys of a study file.

    Raises InputError before anything starts, and RunError if a run fails; finished runs stay stored.
    """
    if not isinstance(scenario, Scenario):
        source, from_file = read_study(str(scenario))
        settings = merge(from_file, settings)
        study = Study.from_dict(settings, "settings")
        scenario = load(source, seed=study.seed, routing=study.routing[0] if study.routing else None)
    results = sweep(scenario, settings, Path(out) if out else None, resume, scheduler, Watcher(), [])
    conclude(results, report)
    return results


def merge(from_file: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """What the user gives overrides the study file."""
    given = {key: value for key, value in given.items() if value is not None}
    if given.keys() & {"rounds", "duration"}:
        from_file = {key: value for key, value in from_file.items() if key not in ("rounds", "duration")}
    return from_file | given | {"param": from_file.get("param", {}) | given.get("param", {})}


def sweep(
    scenario: Scenario | None,
    settings: dict[str, Any],
    out: Path | None,
    resume: bool,
    scheduler: str | None,
    watcher: Watcher,
    assumptions: list[str],
) -> Results:
    """With no scenario, resume what the manifest in `out` describes."""
    if resume and not out:
        raise InputError("--resume needs the folder to resume: add --out DIR")
    sources = None
    if resume and out and (not scenario or (out / "manifest.json").exists()):
        stored = Results(out)
        if scenario:
            settings = {key: stored.manifest["study"].get(key) for key in resuming.FITTED} | settings
        else:
            scenario, sources = stored.scenario, resuming.rule_texts(stored)
            settings = merge(stored.manifest["study"], settings)
    assert scenario
    plan = Plan(scenario, Study.from_dict(settings, "settings"), sources, report=watcher.working)
    boot = plan.boot if plan.emulated else None
    if scheduler and plan.study.pcap:
        raise InputError("--pcap saves captures on this machine, so it cannot go with --scheduler")
    for note in plan.notes:
        watcher.note(note)
    if boot and not scheduler:
        check_machine(boot(plan.tasks[0].job), [task.job for task in plan.tasks])
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(executors.connect(scheduler)) if scheduler else None
        store = stack.enter_context(contextlib.closing(Store(out, plan, command(plan), assumptions, resume)))
        for note in store.notes:
            watcher.note(note)
        tasks = [task for task in plan.tasks if task.number not in store.done]
        watcher.begin(plan, store.folder, len(tasks))
        if client:
            if not client.nthreads():
                watcher.note("The scheduler has no workers yet; waiting for one.")
            records = executors.on_cluster(tasks, client, boot)
        elif boot and tasks:
            records = executors.on_packets(
                tasks, watcher.start, boot, store.captures if plan.study.pcap else None
            )
        else:
            records = executors.on_cores(tasks, watcher.start, watcher.working)
        try:
            for record in stack.enter_context(contextlib.closing(records)):
                store.add(record)
                watcher.finish(record)
        except BaseException:
            with contextlib.suppress(RunError):
                store.write_tables()
            raise
        store.write_tables()
    return Results(store.folder)


def conclude(results: Results, report: bool) -> None:
    """Write the report, and raise if a run failed."""
    failed = results.runs[results.runs["status"] == "failed"]
    if report and len(failed) < len(results.runs):
        from .reporting.page import write_report

        write_report(results)
    for row in failed.itertuples():
        folder = shlex.quote(str(results.folder))
        raise RunError(
            f"run {row.run} failed: {row.note}\nTo try what is left: fairwire run --resume --out {folder}"
        )


def command(plan: Plan) -> str:
    """The command that repeats a sweep, from within its folder."""
    words, settings = ["fairwire", "run", "scenario.toml"], plan.study.to_dict()
    settings.pop("description", None)
    for key, values in settings.pop("param", {}).items():
        words += ["--param", f"{key}={','.join(values)}"]
    if "rule" in settings:
        settings["rule"] = [
            str(Path(name).absolute()) if name in plan.sources else name for name in settings["rule"]
        ]
    for key, value in settings.items():
        words.append(f"--{key.replace('_', '-')}")
        words += [] if value is True else [",".join(value) if isinstance(value, list) else str(value)]
    return shlex.join(words)
