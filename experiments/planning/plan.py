"""Turn a study into checked runs, before anything boots."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from fairwire.emulation import machine
from fairwire.emulation.messages import NetworkConfig
from fairwire.fairness import InputError
from fairwire.fairness.rules import CAN_SPLIT, Value, find_rule
from fairwire.topologies import Scenario
from fairwire.topologies.model import is_kernel
from fairwire.topologies.text import check_count, read_text
from fairwire.topologies.timeline import MOST_SUBFLOWS, PhaseOptimum, Timeline
from fairwire.topologies.units import format_time

from . import effort, lengths, remarks, sizing, slowing
from .job import Job, Task
from .loads import Loads, on_noisy_loads
from .study import MAX_RUNS, Study

MAX_ROWS = 5_000_000
SHORTEST_ASKED_ROUND = 0.002  # on the wire
STALL_SECONDS = 0.02  # on an ordinary machine, a longer silence of all processes is a stall


class Plan:
    def __init__(
        self,
        scenario: Scenario,
        study: Study,
        sources: dict[str, str] | None = None,
        may_dilate: bool = True,
        report: lengths.Report = lambda work, part_done: None,
    ) -> None:
        """`sources` holds the text of rule files, by name, where it is already known."""
        self._report = report
        report("routing the flows", None)
        routings = dict.fromkeys(study.routing or [scenario.routing])
        most_subflows = sizing.MAX_FLOWS if study.backend == "emulate" else MOST_SUBFLOWS
        self.timelines = [
            Timeline(scenario.with_routing(routing), study.seed, most_subflows) for routing in routings
        ]
        self.scenario, self.timeline = scenario, (timeline := self.timelines[0])
        self.study = study
        self.notes = remarks.fading_weights(timeline, study.alpha)
        self.emulated = study.backend == "emulate"
        files = [name for name in (*study.rule, *scenario.rule_names) if name.endswith(".py")]
        self.sources = sources or {name: read_text(Path(name)) for name in files}
        self._check_size()
        self.loads = Loads(asked=study.loads, free_rounds=not study.round_length)
        self._may_dilate = may_dilate
        self._fits: dict[object, dict[str, Any]] = {}
        self._lengths = lengths.Lengths(study, self.timelines, report)
        report("planning the runs", None)
        jobs = [self._lengths.timed(job) for job in list(self._jobs())]
        self.warnings = list(dict.fromkeys(text for job in jobs for text in lengths.long_wait(job)))
        self.notes += self.warnings + [text for job in jobs for text in lengths.too_short(job)]
        self.study = study.model_copy(update=_common_settings(jobs))
        tasks = self._tasks(jobs)
        self.tasks = [
            replace(task, number=number, repeat=repeat + 1, job=replace(task.job, seed=study.seed + repeat))
            for number, (repeat, task) in enumerate(product(range(study.repeat), tasks), 1)
        ]
        self._remark(max(jobs, key=lambda job: job.duration))
        self.notes = list(dict.fromkeys(self.notes))

    def boot(self, job: Job) -> NetworkConfig:
        """The network that a job runs on. Jobs that are slowed down alike have equal ones."""
        study = self.study
        patience = (5 + len(self.timeline.graph.nodes) / 20) * machine.slowness() ** 0.75
        fills_queues = self._has_tcp or any(link.queue for link in self.scenario.links)
        return NetworkConfig(
            timeline=self.timeline,
            scale=job.scale,
            dilation=job.dilation,
            datapath="userspace" if study.datapath == "auto" and not machine.is_root() else study.datapath,
            controller=study.controller,
            patience=patience + 3 * job.round_seconds * job.dilation,
            stall_seconds=STALL_SECONDS * machine.slowness(),
            at_ceiling=not fills_queues and effort.machine_load(job) > job.scale * job.dilation,
            tcp=self._has_tcp,
        )

    @functools.cached_property
    def _has_tcp(self) -> bool:
        return any(method.transport.congestion for task in self.tasks for method in task.job.methods)

    def _check_size(self) -> None:
        study = self.study
        sizes = [len(study.alpha), len(study.rule), len(self.timelines), study.repeat]
        check_count(math.prod([*sizes, *map(len, study.param.values())]), MAX_RUNS, "runs")
        for timeline in self.timelines:
            check_count(len(timeline.flow_subflows.owner) * len(timeline.phases), MAX_ROWS, "flows × phases")
            if self.emulated:
                sizing.check_size(timeline)

    def _fitted(self, job: Job) -> Job:
        """With its scale, dilation and length of a round, which depend on how its flows are sent."""
        kind = job.timeline, job.rule_name if is_kernel(job.rule_name) else "", job.declared
        if kind not in self._fits:
            slowed = self._slowed(job) if self.emulated else job
            stated = self.study.duration or self.scenario.duration or 0
            round_seconds = self.study.round_length or max(
                sizing.packet_round(timeline, slowed.dilation)
                if self.emulated
                else sizing.simulated_round(timeline, job.declared, stated)
                for timeline in self.timelines
            )
            if self.emulated and round_seconds * slowed.dilation < SHORTEST_ASKED_ROUND:
                raise InputError("on packets a round takes 2ms or more; a --dilation lets it stand for less")
            self._fits[kind] = {
                "scale": slowed.scale,
                "dilation": slowed.dilation,
                "round_seconds": round_seconds,
            }
        return self.loads.paced(replace(job, **self._fits[kind]))

    def _slowed(self, job: Job) -> Job:
        study = self.study
        if study.scale or study.dilation:
            job = replace(job, scale=study.scale or 1, dilation=study.dilation or 1)
        else:
            job = slowing.choose(job, study.duration or self.scenario.duration or 0, self._may_dilate)
        sizing.check_rates(job)
        self.notes += remarks.on_slowing(job)
        return job

    def _jobs(self) -> Iterator[Job]:
        """A parameter goes to the rules that have it."""
        study, seen, unused = self.study, set(), dict.fromkeys(self.study.param)
        choices = product(map(self._job_on, self.timelines), self._pairs(), product(*study.param.values()))
        for base, (name, alpha), values in choices:
            parameters: dict[str, Value] = dict(zip(study.param, values, strict=True))
            job = self.loads.choose(replace(base, rule_name=name, alpha=alpha, parameters=parameters))
            check_kernel(job, self.emulated)
            job = self._fitted(job)
            self.notes += on_noisy_loads(job)
            later_rules = (rule for _, rules in job.rule_changes for rule in rules)
            taken = {key for rule in (*job.rules, *later_rules) for key in rule.parameters}
            job = replace(job, parameters={key: value for key, value in parameters.items() if key in taken})
            unused = {key: None for key in unused if key not in taken}
            if (identity := (job.timeline, name, alpha, *job.parameters.items())) not in seen:
                seen.add(identity)
                yield job
        for key in unused:
            for rule in job.rules:  # let it say what it does have
                replace(rule, parameters={**rule.parameters, key: study.param[key][0]}).make()
            raise InputError(f"none of these rules has a parameter {key!r}")

    def _pairs(self) -> list[tuple[str, float]]:
        """Each rule with each α that it covers. If there is none, all stay, for the rule to refuse."""
        study = self.study
        kinds = {name: find_rule(name, self.sources.get(name)) for name in study.rule if not is_kernel(name)}
        pairs = list(product(study.rule, study.alpha))
        if all(flow.rule for flow in self.timeline.flows):
            return pairs
        skipped = [(name, alpha) for name, alpha in pairs if name in kinds and not kinds[name].covers(alpha)]
        if len(skipped) == len(pairs):
            return pairs
        self.notes += remarks.on_skipped(skipped)
        return [pair for pair in pairs if pair not in skipped]

    def _job_on(self, timeline: Timeline) -> Job:
        """All that does not depend on the rule."""
        return Job(
            timeline=timeline,
            rule_name="",
            alpha=1,
            duration=math.inf,
            round_seconds=sizing.SHORTEST_ROUND,  # until it is fitted
            declared=False,
            on_packets=self.emulated,
            sources=self.sources,
        )

    def _tasks(self, jobs: list[Job]) -> list[Task]:
        """Each with its optimum, which runs of one routing and α share."""
        tasks: list[Task] = []
        targets: dict[tuple[Timeline, float, float], list[PhaseOptimum]] = {}
        for job in jobs:
            timeline, alpha, ideal_seconds, alone_seconds = job.timeline, job.alpha, np.zeros(0), np.zeros(0)
            known = targets.setdefault((timeline, alpha, job.duration if timeline.finite.any() else 0), [])
            if timeline.finite.any():
                ideal, count = self._lengths.ideal(job, timeline, alpha), len(job.transfers.start)
                known += [ideal.target(*window) for window in job.windows[len(known) :]]
                ideal_seconds, alone_seconds = ideal.seconds[:count], ideal.alone[:count]
            for phase, _ in job.phases[len(known) :]:
                part_done = (len(tasks) + len(known) / len(job.phases)) / len(jobs)
                self._report("finding the optimum", part_done)
                known.append(timeline.target(phase, alpha))
            varied = {"routing": timeline.scenario.routing} if len(self.timelines) > 1 else {}
            tasks.append(
                Task(
                    number=0,
                    repeat=0,
                    job=job,
                    targets=known,
                    ideal_seconds=ideal_seconds,
                    alone_seconds=alone_seconds,
                    varied=varied,
                )
            )
        return tasks

    def _remark(self, longest: Job) -> None:
        study, links = self.study, self.scenario.links
        if missed := len(self.timeline.phases) - len(longest.phases):
            self.notes.append(
                f"The run ends at {format_time(longest.duration)}, before {missed} of the changes."
            )
        self.notes += remarks.on_routing(self.timeline) if len(self.timelines) == 1 else []
        for timeline in self.timelines:
            self.notes += remarks.on_transfers(timeline, study.alpha, longest.duration)
        if not self.emulated:
            self.notes += remarks.on_quick_transfers(self.timeline, longest)
        if not self.emulated and any(link.aqm for link in links):
            self.notes.append("The simulator has no `aqm`: its queues drop only when they are full.")
        if self.emulated:
            self.notes += sizing.remarks()
        if not self.emulated and not study.loads and any(link.delay for link in links):
            self.notes.append(
                "These loads are declared, so link delay does not slow the control loop. "
                "Packets measure their loads by default; to predict such a run, add --loads measured."
            )
        if any(map(is_kernel, (*study.rule, *self.scenario.rule_names))) and np.ptp(self.timeline.weights):
            self.notes.append("TCP knows nothing of the flows' weights, but the optimum has them.")


def _common_settings(jobs: list[Job]) -> dict[str, float | None]:
    """What was chosen to suit the machine, where all runs agree. A repeat of the sweep then does the same."""

    def common(values: set[float]) -> float | None:
        return values.pop() if len(values) == 1 else None

    # A stated length would slow rounds that went as fast as they could.
    free = any(job.free_round_seconds for job in jobs)
    settings = {"round_length": None if free else common({job.round_seconds for job in jobs})}
    if jobs[0].on_packets and len({(job.scale, job.dilation) for job in jobs}) == 1:
        settings |= {"scale": jobs[0].scale, "dilation": jobs[0].dilation if jobs[0].dilation != 1 else None}
    return settings


def check_kernel(job: Job, emulated: bool) -> None:
    """Whether the usual algorithms are loaded is for the machine that runs them to say."""
    for j in np.flatnonzero(job.timeline.splits).tolist():
        if is_kernel(name := job.rule_names[j]):
            raise InputError(
                f"rule {name} cannot split {job.timeline.label(j)} over several paths; {CAN_SPLIT}"
            )
    for name, method in dict(zip(job.rule_names, job.methods, strict=False)).items():
        if not (emulated or method.rule):
            raise InputError(f"rule {name} is the kernel's TCP, so it needs --backend emulate")
    for name in {method.transport.congestion for method in job.methods} - {""}:
        if not emulated:
            raise InputError('transport = "tcp" is the kernel\'s TCP, so it needs --backend emulate')
        if name not in machine.USUAL_TCPS and not machine.has_tcp(name):
            raise InputError(f"this kernel has no TCP called {name!r}; try tcp-cubic, tcp-bbr or tcp-reno")
