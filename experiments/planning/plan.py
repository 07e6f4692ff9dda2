"""Turn a study into checked runs, before anything boots."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from fairwire.emulation import machine
from fairwire.emulation.messages import Boot
from fairwire.fairness import InputError
from fairwire.fairness.rules import CAN_SPLIT, find_rule
from fairwire.fairness.rules.paper import PaperRule
from fairwire.topologies import Scenario
from fairwire.topologies.model import is_kernel
from fairwire.topologies.text import check_count, read_text
from fairwire.topologies.timeline import Target, Timeline
from fairwire.topologies.units import format_alpha, format_time

from . import remarks, sizing
from .ideal import Ideal
from .job import Job, Task
from .study import MAX_RUNS, Study

DEFAULT_SECONDS, LONGEST_DEFAULT_SECONDS = 8.0, 60.0
PACKET_ROUNDS, SPLITTING_ROUNDS = (
    400,
    1000,
)  # by default on packets: with one path for each flow, and with more
DEFAULT_TRANSFERS = 200  # of a workload that has no end
SPARE_ROUNDS = 80  # after the last transfer should have ended
DEFAULT_ROUNDS = {"simulate": 200_000, "emulate": 9000}  # at most, unless the user asks for more
MAX_ROWS = 5_000_000


class Plan:
    def __init__(self, scenario: Scenario, study: Study, sources: dict[str, str] | None = None) -> None:
        """`sources` holds the text of rule files, by name, where it is already known."""
        routings = dict.fromkeys(study.routing or [scenario.routing])
        self.timelines = [Timeline(scenario.with_routing(routing), study.seed) for routing in routings]
        self.scenario, self.timeline = scenario, (timeline := self.timelines[0])
        self.notes = remarks.fading_weights(timeline, study.alpha)
        self.emulated = study.backend == "emulate"
        files = [name for name in (*study.rule, *scenario.rule_names) if name.endswith(".py")]
        self.sources = sources or {name: read_text(Path(name)) for name in files}
        sizes = [
            len(study.alpha),
            len(study.rule),
            len(routings),
            study.repeat,
            *map(len, study.param.values()),
        ]
        check_count(math.prod(sizes), MAX_RUNS, "runs")
        self.study = self._fitted(study)
        self._ideal = functools.cache(self._follow_ideal)
        tasks = self._tasks([self._timed(job) for job in list(self._jobs())])
        self.tasks = [
            replace(task, number=number, repeat=repeat + 1, job=replace(task.job, seed=study.seed + repeat))
            for number, (repeat, task) in enumerate(product(range(study.repeat), tasks), 1)
        ]
        self._remark(max((task.job for task in tasks), key=lambda job: job.duration))
        self.notes = list(dict.fromkeys(self.notes))

    def boot(self) -> Boot:
        study, patience = self.study, (5 + len(self.timeline.graph.nodes) / 20) * machine.slowness() ** 0.75
        patience += 3 * self.round_length
        return Boot(
            timeline=self.timeline,
            scale=study.scale or 1,
            datapath="userspace" if study.datapath == "auto" and not machine.is_root() else study.datapath,
            controller=study.controller,
            patience=patience,
            tcp=any(method.transport.congestion for task in self.tasks for method in task.job.methods),
        )

    def _fitted(self, study: Study) -> Study:
        """With the scale and the length of a round, which all runs share."""
        scale, stated = study.scale, study.duration or self.scenario.duration or 0
        for timeline in self.timelines:
            check_count(len(timeline.flow_lanes.owner) * len(timeline.phases), MAX_ROWS, "flows × phases")
            if self.emulated:
                sizing.check_size(timeline)
                scale = study.scale or max(scale or 0, sizing.choose_scale(timeline))
        for timeline in self.timelines if scale else ():
            sizing.check_rates(timeline, scale or 1)
        self.round_length = study.round_length or max(
            sizing.round_length(timeline, self.emulated, stated) for timeline in self.timelines
        )
        if self.emulated and self.round_length < 0.002:
            raise InputError("on packets a round takes 2ms or more")
        return study.model_copy(update={"scale": scale, "round_length": self.round_length})

    def _jobs(self) -> Iterator[Job]:
        """A parameter goes to the rules that have it."""
        study, seen, unused = self.study, set(), dict.fromkeys(self.study.param)
        for name in study.rule:
            if not is_kernel(name):
                find_rule(name, self.sources.get(name))  # even if every flow has a rule of its own
        choices = product(
            map(self._job_on, self.timelines), study.rule, study.alpha, product(*study.param.values())
        )
        for base, name, alpha, values in choices:
            job = replace(
                base, rule_name=name, alpha=alpha, parameters=dict(zip(study.param, values, strict=True))
            )
            taken = {key for rule in job.rules for key in rule.parameters}
            job = replace(
                job, parameters={key: value for key, value in job.parameters.items() if key in taken}
            )
            check_kernel(job, self.emulated)
            unused = {key: None for key in unused if key not in taken}
            if (identity := (job.timeline, name, alpha, *job.parameters.items())) not in seen:
                seen.add(identity)
                yield job
        for key in unused:
            for rule in job.rules:  # let it say what it does have
                replace(rule, parameters={**rule.parameters, key: study.param[key][0]}).make()
            raise InputError(f"none of these rules has a parameter {key!r}")

    def _job_on(self, timeline: Timeline) -> Job:
        """All that does not depend on the rule."""
        faulty = any(p.price_loss or p.price_delay or p.periods or not p.controller for p in timeline.phases)
        return Job(
            timeline=timeline,
            rule_name="",
            alpha=1,
            duration=math.inf,
            round_seconds=self.round_length,
            measured=self.emulated or faulty,
            sources=self.sources,
            scale=self.study.scale or 1,
            lag=sizing.feedback_delay(timeline, self.emulated) / self.round_length,
            pacing_seconds=sizing.pacing_period(timeline, self.round_length) if self.emulated else 0.0,
        )

    def _tasks(self, jobs: list[Job]) -> list[Task]:
        """Each with its optimum, which runs of one routing and α share."""
        tasks, targets = [], dict[tuple[Timeline, float], list[Target]]()
        for job in jobs:
            timeline, alpha, ideal_seconds, alone_seconds = job.timeline, job.alpha, np.zeros(0), np.zeros(0)
            known = targets.setdefault((timeline, alpha), [])
            if timeline.finite.any():
                ideal, count = self._ideal(timeline, alpha), len(job.transfers.start)
                known += [ideal.target(*window) for window in job.windows[len(known) :]]
                ideal_seconds, alone_seconds = ideal.seconds[:count], ideal.alone[:count]
            known += [timeline.target(phase, alpha) for phase, _ in job.phases[len(known) :]]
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

    def _follow_ideal(self, timeline: Timeline, alpha: float) -> Ideal:
        return Ideal(timeline, timeline.channels.until(self._stated_duration() or math.inf), alpha)

    def _stated_duration(self) -> float:
        """Of runs with transfers. 0 if they all come to an end, so that the runs can wait for them."""
        study, endless = self.study, self.timeline.channels.seconds_for(DEFAULT_TRANSFERS)
        endless = endless and min(endless, LONGEST_DEFAULT_SECONDS if self.emulated else math.inf)
        endless = endless and max(endless, self._least_duration())
        return study.duration or (study.rounds or 0) * self.round_length or self.scenario.duration or endless

    def _least_duration(self) -> float:
        """That the endless flows and the changes need."""
        last = self.timeline.phases[-1].start
        return last + DEFAULT_SECONDS * (not self.timeline.finite.all())

    def _until_transfers_end(self) -> float:
        """Under the optimum, and then as long again as the longest took, for rules that are slower."""
        ideals = [self._ideal(timeline, alpha) for timeline in self.timelines for alpha in self.study.alpha]
        ends = (ideal.transfers.start + 2 * np.nan_to_num(ideal.seconds) for ideal in ideals)
        last = max(end.max(initial=0) for end in ends) + SPARE_ROUNDS * self.round_length
        return max(math.ceil(last / self.round_length) * self.round_length, self._least_duration())

    def _timed(self, job: Job) -> Job:
        study, phases, step = self.study, self.timeline.phases, self.round_length
        rule = max((brief.make() for brief in job.rules), key=lambda rule: rule.rounds, default=None)
        splits = 1 if job.timeline.flow_lanes.are_single else SPLITTING_ROUNDS / PACKET_ROUNDS
        needed = min(rule.rounds if rule else 0, DEFAULT_ROUNDS[study.backend]) * step
        if self.timeline.finite.any():
            duration = self._stated_duration() or self._until_transfers_end()
        elif study.rounds or study.duration:
            duration = study.duration or (study.rounds or 0) * step
        elif len(phases) > 1:
            duration = self.scenario.duration or phases[-1].start + DEFAULT_SECONDS
        elif not self.emulated:
            duration = max(needed, self.scenario.duration or 0)
        elif isinstance(rule, PaperRule):
            duration = max(needed, self.scenario.duration or DEFAULT_SECONDS)
        else:
            duration = self.scenario.duration or max(
                DEFAULT_SECONDS, min(PACKET_ROUNDS * step * splits, LONGEST_DEFAULT_SECONDS)
            )
        flows = len(self.timeline.flows)
        only_late = self.timeline.finite.all() and not len(self.timeline.channels.until(duration).start)
        if only_late or not any(phase.active[:flows].any() for phase, _ in self.timeline.until(duration)):
            raise InputError(f"no flow sends within {format_time(duration)}; give a longer --duration")
        if duration < 2 * step:
            raise InputError(
                f"a duration of {format_time(duration)} is less than two rounds of {format_time(step)}"
            )
        if (
            isinstance(rule, PaperRule)
            and rule.rounds * (1 if rule.printed_constants else 0.25 if rule.recentres else 0.5)
            > duration / step + 1
        ):
            self.notes.append(
                f"With {rule.param.constants} constants, {rule.name} at α = {format_alpha(job.alpha)} "
                f"needs about {rule.rounds:,} rounds ({rule.rounds * step:,.0f} s), "
                f"and this run has {duration / step:,.0f}."
            )
        return replace(job, duration=float(f"{duration:.12g}"))

    def _remark(self, longest: Job) -> None:
        study, links = self.study, self.scenario.links
        if missed := len(self.timeline.phases) - len(longest.phases):
            self.notes.append(
                f"The run ends at {format_time(longest.duration)}, before {missed} of the changes."
            )
        self.notes += remarks.on_routing(self.timeline) if len(self.timelines) == 1 else []
        for timeline in self.timelines:
            self.notes += remarks.on_transfers(timeline, study.alpha, longest.duration)
        if not self.emulated and any(link.aqm for link in links):
            self.notes.append("The simulator has no `aqm`: its queues drop only when they are full.")
        if study.scale not in (None, 1):
            self.notes.append(
                f"Rates on the wire are the scenario's divided by {study.scale:g} (--scale sets this); "
                "results are in the scenario's units."
            )
        if self.emulated:
            self.notes += sizing.remarks(self.timeline, study.scale or 1, longest.transfers)
        if not self.emulated and any(link.delay for link in links):
            self.notes.append(
                "In the simulator, link delay does not slow the control loop; on packets it does."
            )
        if any(map(is_kernel, (*study.rule, *self.scenario.rule_names))) and np.ptp(self.timeline.weights):
            self.notes.append("TCP knows nothing of the flows' weights, but the optimum has them.")


def check_kernel(job: Job, emulated: bool) -> None:
    """Whether the usual algorithms are loaded is for the machine that runs them to say."""
    for j in np.flatnonzero(job.timeline.flow_lanes.size > 1).tolist():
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
