"""Turn a study into checked runs, before anything boots."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from fairwire.emulation import machine
from fairwire.emulation.messages import Boot
from fairwire.fairness import InputError
from fairwire.fairness.rules import find_rule
from fairwire.fairness.rules.paper import PaperRule
from fairwire.topologies import Scenario
from fairwire.topologies.text import check_count, read_text
from fairwire.topologies.timeline import Timeline
from fairwire.topologies.units import format_alpha, format_time

from . import sizing
from .job import Job, Task
from .study import MAX_RUNS, Study

DEFAULT_SECONDS = 8.0
DEFAULT_ROUNDS = {"simulate": 200_000, "emulate": 9000}  # at most, unless the user asks for more
MAX_ROWS = 5_000_000


def fading_weights(timeline: Timeline, alphas: tuple[float, ...]) -> list[str]:
    if math.inf in alphas and timeline.scenario.weighting == "plain" and np.ptp(timeline.weights):
        return ['Plain weights have no effect at α = ∞; for weighted max-min, set weighting = "share".']
    return []


class Plan:
    def __init__(self, scenario: Scenario, study: Study, sources: dict[str, str] | None = None) -> None:
        """`sources` holds the text of rule files, by name, where it is already known."""
        self.scenario, self.timeline = scenario, (timeline := Timeline(scenario))
        self.notes = fading_weights(timeline, study.alpha)
        self.emulated = study.backend == "emulate"
        files = [name for name in study.rule if name.endswith(".py")]
        self.sources = sources or {name: read_text(Path(name)) for name in files}
        sizes = [len(study.alpha), len(study.rule), study.repeat, *map(len, study.param.values())]
        check_count(math.prod(sizes), MAX_RUNS, "runs")
        check_count(len(timeline.flows) * len(timeline.phases), MAX_ROWS, "flows × phases")
        if self.emulated:
            sizing.check_size(timeline)
            study = study.model_copy(update={"scale": study.scale or sizing.choose_scale(timeline)})
            sizing.check_rates(timeline, study.scale or 1)
        self.round_length = study.round_length or sizing.round_length(timeline, self.emulated)
        if self.emulated and self.round_length < 0.002:
            raise InputError("on packets a round takes 2ms or more")
        self.study = study.model_copy(update={"round_length": self.round_length})
        jobs = [self._timed(job) for job in self._jobs()]
        longest = max(jobs, key=lambda job: job.duration)
        alphas = {job.alpha for job in jobs}
        targets = {a: [timeline.target(phase, a) for phase, _ in longest.phases] for a in alphas}
        self.tasks = [
            Task(
                number=number,
                repeat=repeat + 1,
                job=replace(job, seed=study.seed + repeat),
                targets=targets[job.alpha],
            )
            for number, (repeat, job) in enumerate(product(range(study.repeat), jobs), 1)
        ]
        self._remark(longest)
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

    def _jobs(self) -> Iterator[Job]:
        """A parameter goes to the rules that have it."""
        study, timeline = self.study, self.timeline
        faulty = any(p.price_loss or p.price_delay or p.periods or not p.controller for p in timeline.phases)
        lag = sizing.feedback_delay(timeline, self.emulated) / self.round_length
        pacing = sizing.pacing_period(timeline, self.round_length) if self.emulated else 0.0
        seen, unused = set(), dict.fromkeys(study.param)
        for name, alpha, values in product(study.rule, study.alpha, product(*study.param.values())):
            job = Job(
                timeline=timeline,
                rule_name=name,
                alpha=alpha,
                duration=math.inf,
                round_seconds=self.round_length,
                measured=self.emulated or faulty,
                rule_source=self.sources.get(name),
                scale=study.scale or 1,
                lag=lag,
                pacing_seconds=pacing,
            )
            given = dict(zip(study.param, values, strict=True))
            if job.method.rule:
                paper = issubclass(find_rule(name, job.rule_source), PaperRule)
                base = {"constants": given["constants"]} if paper and "constants" in given else {}
                known = replace(job, parameters={**base}).constants
                job = replace(job, parameters={key: value for key, value in given.items() if key in known})
            self._check_kernel(job)
            unused = {key: None for key in unused if key not in job.parameters}
            if (identity := (name, alpha, *job.parameters.items())) not in seen:
                seen.add(identity)
                yield job
        for key in unused:
            for rule in replace(job, parameters={**job.parameters, key: study.param[key][0]}).rules:
                rule.make()  # let it say what it does have
            raise InputError(f"none of these rules has a parameter {key!r}")

    def _check_kernel(self, job: Job) -> None:
        """Whether the usual algorithms are loaded is for the machine that runs them to say."""
        for name in {method.transport.congestion for method in job.methods} - {""}:
            if not self.emulated:
                raise InputError(f"rule tcp-{name} is the kernel's TCP, so it needs --backend emulate")
            if name not in machine.USUAL_TCPS and not machine.has_tcp(name):
                raise InputError(
                    f"this kernel has no TCP called {name!r}; try tcp-cubic, tcp-bbr or tcp-reno"
                )

    def _timed(self, job: Job) -> Job:
        study, phases, step = self.study, self.timeline.phases, self.round_length
        rule = job.method.rule and job.method.rule.make()
        needed = min(rule.rounds if rule else 0, DEFAULT_ROUNDS[study.backend]) * step
        if study.rounds or study.duration:
            duration = study.duration or (study.rounds or 0) * step
        elif len(phases) > 1:
            duration = self.scenario.duration or phases[-1].start + DEFAULT_SECONDS
        elif not self.emulated:
            duration = max(needed, self.scenario.duration or 0)
        elif isinstance(rule, PaperRule):
            duration = max(needed, self.scenario.duration or DEFAULT_SECONDS)
        else:
            duration = self.scenario.duration or max(DEFAULT_SECONDS, min(400 * step, 60))
        flows = len(self.timeline.flows)
        if not any(phase.active[:flows].any() for phase, _ in self.timeline.until(duration)):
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
                f"With {rule.param.constants} constants, {job.rule_name} at α = {format_alpha(job.alpha)} "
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
        if study.scale not in (None, 1):
            self.notes.append(
                f"Rates on the wire are the scenario's divided by {study.scale:g} (--scale sets this); "
                "results are in the scenario's units."
            )
        if self.emulated:
            self.notes += sizing.remarks(self.timeline, study.scale or 1)
        if not self.emulated and any(link.delay for link in links):
            self.notes.append(
                "In the simulator, link delay does not slow the control loop; on packets it does."
            )
        if any(not task.job.rules for task in self.tasks) and np.ptp(self.timeline.weights):
            self.notes.append("TCP knows nothing of the flows' weights, but the optimum has them.")
