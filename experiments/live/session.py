"""Plan a run with no end: the scenario as it is at its start, and the rules that a user may switch to."""

import functools
from dataclasses import replace
from typing import Any

from fairwire.emulation import machine
from fairwire.emulation.messages import NetworkConfig, RunConfig, Session
from fairwire.fairness import InputError
from fairwire.fairness.rules import RULES
from fairwire.topologies import Scenario
from fairwire.topologies.controls import Controls, State
from fairwire.topologies.model import KERNEL_PREFIX

from ..backends.emulator import check_machine
from ..planning.configuring import run_config_for
from ..planning.job import Job
from ..planning.loads import Loads
from ..planning.plan import Plan, check_kernel
from ..planning.study import Study

FOR_EVER_SECONDS = 1e7


class Endless:
    def __init__(self, scenario: Scenario, settings: dict[str, Any]) -> None:
        self.plan = plan = Plan(
            _without_transfers(scenario), Study.from_dict(settings, "settings"), may_dilate=False
        )
        self.timeline, self.notes = plan.timeline, [note for note in plan.notes if note not in plan.warnings]
        if len(plan.tasks) > 1:
            self.notes.append("This is one run, so each --param has its first value.")
        if plan.scenario != scenario:
            self.notes.append("Here flows with a `size` never finish, and workloads are left out.")
        if len(self.timeline.phases) > 1:
            self.notes.append("The scenario is held as it is at its start; its later changes do not happen.")
        if plan.tasks[0].job.scale != 1:
            self.notes.append("The kernel's TCP and your own traffic are not exact under a scale.")
        self.timeline.hold_start()
        self.first = replace(plan.tasks[0].job, duration=FOR_EVER_SECONDS, open_end=None)
        kernel = [
            KERNEL_PREFIX + name for name in machine.USUAL_TCPS if plan.emulated and machine.has_tcp(name)
        ]
        self.job = functools.partial(_job, self.first, plan.loads)
        self.controls = Controls(
            self.timeline, tuple(dict.fromkeys([self.first.rule_name, *RULES, *kernel])), self.job
        )
        # Nothing is dead or late here, or there would be no way to undo it.
        start = self.timeline.change(self.timeline.phases[0], dead=frozenset(), controller=True)
        self.state = State(rule=self.first.rule_name, alpha=self.first.alpha, phase=start)

    def on_packets(self, shell: bool) -> tuple[NetworkConfig, Session]:
        boot = replace(self.plan.boot(self.first), interactive=shell, tcp=True)
        check_machine(boot, [self.first])
        return boot, Session(self.controls, self.state, functools.partial(_script, self.job, shell))


def _without_transfers(scenario: Scenario) -> Scenario:
    if not (scenario.flows or scenario.arrivals):
        raise InputError(
            "this scenario has only workloads, and a run with no end needs flows; use `fairwire run`"
        )
    flows = tuple(flow.model_copy(update={"size": None}) for flow in scenario.flows)
    return scenario.model_copy(update={"flows": flows, "workloads": ()})


def _job(first: Job, loads: Loads, rule: str, alpha: float) -> Job:
    """Raises InputError if the rule cannot do it. `--param` holds for the rule that the run began with."""
    job = replace(
        first, rule_name=rule, alpha=alpha, parameters=first.parameters if rule == first.rule_name else {}
    )
    job = loads.paced(loads.choose(job))
    check_kernel(job, job.on_packets)
    return job


def _script(job: "functools.partial[Job]", any_traffic: bool, rule: str, alpha: float) -> RunConfig:
    return run_config_for(job(rule, alpha), any_traffic)
