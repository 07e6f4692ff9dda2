"""Run a study and store it."""

import contextlib
import shlex
from collections.abc import Generator
from pathlib import Path
from typing import Any

from fairwire.fairness import InputError, RunError
from fairwire.topologies import Scenario, load

from .backends import executors
from .backends.emulator import check_machine
from .planning.plan import Plan
from .planning.programs import refuse_commands
from .planning.study import Study, read_study
from .public import Results
from .results import resuming
from .results.metrics import Record
from .results.store import Store
from .watching import Watcher

LENGTH_SETTINGS = ("rounds", "duration")  # the two ways to give a run's length


def run(
    scenario: Scenario | str | Path,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    scheduler: str | None = None,
    report: bool = True,
    allow_commands: bool = False,
    **settings: Any,
) -> Results:
    """Run every combination, as `fairwire run` does. `settings` are the keys of a study file.

    Raises InputError before anything starts, and RunError if a run fails; finished runs stay stored.
    """
    if not isinstance(scenario, Scenario):
        source, from_file = read_study(str(scenario))
        settings = merge(from_file, settings)
        study = Study.from_dict(settings, "settings")
        first_routing = study.routing[0] if study.routing else None
        scenario = load(source, seed=study.seed, routing=first_routing)
    folder = Path(out) if out else None
    results = sweep(scenario, settings, folder, resume, scheduler, Watcher(), [], allow_commands)
    conclude(results, report)
    return results


def merge(from_file: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return the settings of a study file, overridden by those that the user gives.

    A setting that is given as None counts as not given.
    """
    given = {key: value for key, value in given.items() if value is not None}
    merged = dict(from_file)
    # A length that the user gives replaces the file's, in whichever way that is written.
    if any(key in given for key in LENGTH_SETTINGS):
        for key in LENGTH_SETTINGS:
            merged.pop(key, None)
    merged.update(given)

    # Parameters are overridden one by one.
    file_parameters = from_file.get("param", {})
    given_parameters = given.get("param", {})
    merged["param"] = file_parameters | given_parameters
    return merged


def sweep(
    scenario: Scenario | None,
    settings: dict[str, Any],
    out: Path | None,
    resume: bool,
    scheduler: str | None,
    watcher: Watcher,
    assumptions: list[str],
    allow_commands: bool,
) -> Results:
    """Plan the runs, and carry out and store those that `out` does not hold yet.

    With no scenario, resume what the manifest in `out` describes. With the address of a Dask `scheduler`,
    the runs go to its workers. `assumptions` are stored with the results.
    """
    plan = _plan(scenario, settings, out, resume, watcher)
    jobs = [task.job for task in plan.tasks]
    if allow_commands is not True:
        refuse_commands(jobs)
    if scheduler and plan.study.pcap:
        raise InputError("--pcap saves captures on this machine, so it cannot go with --scheduler")
    for note in plan.notes:
        watcher.note(note)
    if plan.emulated and not scheduler:
        check_machine(plan.network_config_for(jobs[0]), jobs)

    with contextlib.ExitStack() as stack:
        client = None
        if scheduler:
            client = stack.enter_context(executors.connect(scheduler))
        store = Store(out, plan, command(plan), assumptions, resume)
        stack.callback(store.close)
        for note in store.notes:
            watcher.note(note)
        records = _start_runs(plan, store, client, watcher)
        stack.callback(records.close)
        _store_records(records, store, watcher)
    return Results(store.folder)


def _plan(
    scenario: Scenario | None,
    settings: dict[str, Any],
    out: Path | None,
    resume: bool,
    watcher: Watcher,
) -> Plan:
    """Return the plan of a sweep. One that is resumed takes what the user leaves out from its folder."""
    sources = None
    if resume:
        if not out:
            raise InputError("--resume needs the folder to resume: add --out DIR")
        if not scenario:
            stored = Results(out)
            scenario = stored.scenario
            sources = resuming.rule_texts(stored)
            settings = merge(stored.manifest["study"], settings)
        elif (out / "manifest.json").exists():
            stored_study = Results(out).manifest["study"]
            fitted = {key: stored_study.get(key) for key in resuming.FITTED}
            settings = fitted | settings
    assert scenario
    study = Study.from_dict(settings, "settings")
    return Plan(scenario, study, sources, report=watcher.working)


def _start_runs(plan: Plan, store: Store, client: Any, watcher: Watcher) -> Generator[Record, None, None]:
    """Return a generator that carries out the runs that are not stored yet, and yields their records.

    They go to the cluster of the Dask `client` if there is one, and otherwise run on this machine.
    """
    tasks = [task for task in plan.tasks if task.number not in store.done]
    watcher.begin(plan, store.folder, len(tasks))
    if client:
        if not client.nthreads():
            watcher.note("The scheduler has no workers yet; waiting for one.")
        network_config_for = plan.network_config_for if plan.emulated else None
        return executors.on_cluster(tasks, client, network_config_for)
    if plan.emulated and tasks:
        captures = store.captures if plan.study.pcap else None
        return executors.on_packets(tasks, watcher.start, plan.network_config_for, captures)
    return executors.on_cores(tasks, watcher.start, watcher.working)


def _store_records(records: Generator[Record, None, None], store: Store, watcher: Watcher) -> None:
    """Store each run as it finishes. Write the tables at the end, even if the sweep is cut short."""
    try:
        for record in records:
            store.add(record)
            watcher.finish(record)
    except BaseException:
        # A failure to write the tables must not hide what stopped the sweep.
        with contextlib.suppress(RunError):
            store.write_tables()
        raise
    store.write_tables()


def conclude(results: Results, report: bool) -> None:
    """Write the report unless every run failed, and raise RunError for the first run that did fail."""
    runs = results.runs
    failed = runs[runs["status"] == "failed"]
    if report and len(failed) < len(runs):
        from .reporting.page import write_report  # matplotlib is slow to import

        write_report(results)
    if failed.empty:
        return
    first = next(failed.itertuples())
    folder = shlex.quote(str(results.folder))
    raise RunError(
        f"run {first.run} failed: {first.note}\nTo try what is left: fairwire run --resume --out {folder}"
    )


def command(plan: Plan) -> str:
    """Return the command that repeats a sweep, from within its folder."""
    settings = plan.study.to_dict()
    settings.pop("description", None)
    parameters = settings.pop("param", {})
    if "rule" in settings:
        settings["rule"] = [_rule_argument(plan, name) for name in settings["rule"]]

    words = ["fairwire", "run", "scenario.toml"]
    for key, values in parameters.items():
        listed = ",".join(values)
        words.append("--param")
        words.append(f"{key}={listed}")
    for key, value in settings.items():
        flag = "--" + key.replace("_", "-")
        words.append(flag)
        if isinstance(value, list):
            words.append(",".join(value))
        elif value is not True:  # a flag that is only switched on takes no value
            words.append(str(value))
    return shlex.join(words)


def _rule_argument(plan: Plan, name: str) -> str:
    """Return how to name a rule from any folder: a rule file needs its absolute path."""
    if name in plan.rule_texts:
        return str(Path(name).absolute())
    return name
