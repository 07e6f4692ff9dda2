"""How long each run lasts."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fairwire.fairness import InputError
from fairwire.fairness.paths import Array
from fairwire.fairness.problem import log_weights
from fairwire.fairness.resting import PATIENCE, OpenEnd
from fairwire.fairness.rules import Rule
from fairwire.fairness.rules.paper import PaperRule
from fairwire.protocol.counters import Sample
from fairwire.topologies.timeline import Timeline
from fairwire.topologies.units import format_alpha, format_time

from .job import Job
from .loads import steep_rules
from .study import Study

if TYPE_CHECKING:
    from ..transfers.ideal import Ideal

# These two are on the wire, so a dilation makes them shorter in the scenario's time.
DEFAULT_SECONDS = 8.0
LONGEST_DEFAULT_SECONDS = 60.0
PACKET_ROUNDS = 400  # by default on packets, with one path for each flow
SPLITTING_ROUNDS = 1000  # and with more
DEFAULT_TRANSFERS = 200  # of a workload that has no end
SPARE_ROUNDS = 80  # after the last transfer should have ended
DEFAULT_ROUNDS = {"simulate": 200_000, "emulate": 9000}  # at most, unless the user asks for more

# Runs that go on until their rates are at rest.
MEASURED_FRAMES = 300  # of the slowest flow, which counts it to a third of a percent
MEASURED_ROUNDS = 200  # in the simulator
SLOW_ROUNDS = 4  # times as long as expected: what the rounds may take before the run is cut short
LONG_WAIT_SECONDS = 300  # a run that is expected to take longer says so first
SIMULATING_A_ROUND = 200e-6
SIMULATING_A_PATH = 30e-9

# Told what work is going on, and the part of it that is done if that is known.
Report = Callable[[str, float | None], None]


class Lengths:
    def __init__(self, study: Study, timelines: list[Timeline], report: Report) -> None:
        """`timelines` differ only in their routing."""
        self.study = study
        self.timelines = timelines
        self.timeline = timelines[0]
        self.scenario = self.timeline.scenario
        self._report = report
        self._ideals: dict[tuple[Timeline, float, float], Ideal] = {}

    def ideal(self, job: Job, timeline: Timeline, alpha: float) -> "Ideal":
        """The times under the optimum, of the transfers that a job of this length has."""
        from ..transfers.ideal import Ideal

        until = self._stated_duration(job) or math.inf
        if (timeline, alpha, until) not in self._ideals:
            report = functools.partial(self._report, f"finding the ideal times at α = {format_alpha(alpha)}")
            report(None)
            transfers = timeline.channels.until(until)
            self._ideals[timeline, alpha, until] = Ideal(timeline, transfers, alpha, until, report)
        return self._ideals[timeline, alpha, until]

    def timed(self, job: Job) -> Job:
        """The job with its duration, or with the way in which it will find its own end."""
        if rule := self._rule_to_wait_for(job):
            return self._open_ended(job, rule)
        duration = self._duration(job)
        self._check(duration, job.round_seconds)
        return replace(job, duration=float(f"{duration:.12g}"))

    def _stated_duration(self, job: Job) -> float:
        """Of runs with transfers. 0 if they all come to an end, so that the runs can wait for them."""
        endless = self.timeline.channels.seconds_for(DEFAULT_TRANSFERS)
        if endless and job.on_packets:
            endless = min(endless, LONGEST_DEFAULT_SECONDS / job.dilation)
        if endless:
            endless = max(endless, self._least_duration(job))
        return self._asked_duration(job) or self.scenario.duration or endless

    def _asked_duration(self, job: Job) -> float:
        return self.study.duration or (self.study.rounds or 0) * job.round_seconds

    def _duration(self, job: Job) -> float:
        phases = self.timeline.phases
        default = DEFAULT_SECONDS / job.dilation
        if self.timeline.finite.any():
            return self._stated_duration(job) or self._until_transfers_end(job)
        if asked := self._asked_duration(job):
            return asked
        if len(phases) > 1:
            return self.scenario.duration or phases[-1].start + default
        rule = slowest_rule(job)
        rounds = min(rule.rounds if rule else 0, DEFAULT_ROUNDS[self.study.backend])
        needed = rounds * job.expected_round_seconds(phases[0])
        if not job.on_packets:
            return max(needed, self.scenario.duration or 0)
        if isinstance(rule, PaperRule):
            return max(needed, self.scenario.duration or default)
        usual_rounds = SPLITTING_ROUNDS if job.timeline.splits.any() else PACKET_ROUNDS
        usual = min(usual_rounds * job.round_seconds, LONGEST_DEFAULT_SECONDS / job.dilation)
        return self.scenario.duration or max(default, usual)

    def _rule_to_wait_for(self, job: Job) -> PaperRule | None:
        """The papers' own forms take as many rounds as they take, so without a duration the run waits.

        A scenario's own duration was written for a quick rule. It binds only if it places the changes.
        """
        last = self.timeline.phases[-1]
        if self._asked_duration(job) or (self.scenario.duration and len(self.timeline.phases) > 1):
            return None
        if not job.declared or self.timeline.finite.any() or not last.controller or not last.active.any():
            return None
        steep = steep_rules(job.rules_under(job.timeline.totals[-1]))
        return max(steep, key=lambda rule: rule.rounds_to_rest(), default=None)

    def _open_ended(self, job: Job, rule: PaperRule) -> Job:
        last = self.timeline.phases[-1]
        round_seconds = job.expected_round_seconds(last)
        if not rule.longest_step():
            raise InputError(f"{rule.title} takes steps of 0 with these parameters, so give it a --duration")
        # An agent that acts in only some rounds needs that many more of them.
        rounds_for_a_step = max(max(last.periods.values(), default=0) / round_seconds, 1)
        rounds_for_a_step /= max(1 - last.price_loss, 0.1)
        measuring = (
            MEASURED_FRAMES * job.pacing_seconds if job.on_packets else MEASURED_ROUNDS * round_seconds
        )
        end = OpenEnd(
            longest_step=rule.longest_step() / rounds_for_a_step,
            expected_rounds=rule.rounds_to_rest() * rounds_for_a_step,
            measure_seconds=measuring,
            weights=None if job.alpha else _utility_weights(job),
        )
        longest = SLOW_ROUNDS * (PATIENCE * end.expected_rounds * round_seconds + measuring)
        return replace(job, open_end=end, duration=last.start + longest)

    def _least_duration(self, job: Job) -> float:
        """That the endless flows and the changes need."""
        last = self.timeline.phases[-1].start
        return last + DEFAULT_SECONDS / job.dilation * (not self.timeline.finite.all())

    def _until_transfers_end(self, job: Job) -> float:
        """Under the optimum, and then as long again as the longest took, for rules that are slower."""
        ideals = [
            self.ideal(job, timeline, alpha) for timeline in self.timelines for alpha in self.study.alpha
        ]
        ends = (ideal.transfers.start + 2 * np.nan_to_num(ideal.seconds) for ideal in ideals)
        last = max(end.max(initial=0) for end in ends) + SPARE_ROUNDS * job.round_seconds
        return max(math.ceil(last / job.round_seconds) * job.round_seconds, self._least_duration(job))

    def _check(self, duration: float, round_seconds: float) -> None:
        timeline = self.timeline
        only_late = timeline.finite.all() and not len(timeline.channels.until(duration).start)
        sending = any(phase.active[: len(timeline.flows)].any() for phase, _ in timeline.until(duration))
        if only_late or not sending:
            raise InputError(f"no flow sends within {format_time(duration)}; give a longer --duration")
        if duration < 2 * round_seconds:
            raise InputError(
                f"a duration of {format_time(duration)} is less than two rounds of "
                f"{format_time(round_seconds)}"
            )


def _utility_weights(job: Job) -> Array:
    """What a unit of rate on each of the flows' paths is worth at α = 0."""
    by_flow = np.exp(log_weights(job.weights, job.timeline.scenario.weighting, 0))
    return by_flow[job.timeline.flow_subflows.owner]


def slowest_rule(job: Job) -> Rule | None:
    return max((config.make() for config in job.rules), key=lambda rule: rule.rounds, default=None)


def expected_seconds(job: Job) -> float:
    """About how long a run with no set length lasts, in the scenario's time."""
    assert job.open_end
    last = job.phases[-1][0]
    settling = job.open_end.expected_rounds * job.expected_round_seconds(last)
    return last.start + settling + job.open_end.measure_seconds


def part_done(job: Job, sample: Sample) -> float:
    """How far a run has come at this sample, from 0 to 1."""
    if sample.measured_in:
        _, end = sample.measured_in
    else:
        end = expected_seconds(job) if job.open_end else job.duration
    return min(sample.time / end, 1.0)


def long_wait(job: Job) -> list[str]:
    """A warning for a run with no set length that will keep the user waiting."""
    if not job.open_end:
        return []
    rounds = job.open_end.expected_rounds
    simulating = rounds * (SIMULATING_A_ROUND + SIMULATING_A_PATH * len(job.timeline.subflows.owner))
    seconds = expected_seconds(job) * job.dilation if job.on_packets else simulating
    if seconds < LONG_WAIT_SECONDS:
        return []
    wait = f"{seconds / 3600:,.1f} hours" if seconds >= 3600 else f"{seconds / 60:.0f} minutes"
    ways = "a larger epsilon" if job.constants.get("constants") == "paper" else "a lower steepness"
    simulator = ", or --backend simulate" * job.on_packets
    return [
        f"{job.titles[job.rules[0].name]} at α = {format_alpha(job.alpha)} needs about {rounds:,.0f} rounds, "
        f"so its run will take about {wait}. For a shorter one, use --duration, {ways}{simulator}."
    ]


def too_short(job: Job) -> list[str]:
    """A note for a paper's rule that is given too few rounds to come near the optimum."""
    rule = slowest_rule(job)
    timed_phases = job.phases[:-1] if job.open_end else job.phases
    if not isinstance(rule, PaperRule) or not timed_phases:
        return []
    phase, end = max(timed_phases, key=lambda timed: timed[1] - timed[0].start)
    round_seconds = job.expected_round_seconds(phase)
    given = (end - phase.start) / round_seconds
    useful = 0.25 * rule.rounds if rule.recentres else 0.5 * rule.rounds_to_rest()
    if given + 1 >= useful:
        return []
    who = rule.title if rule.recentres else f"With {rule.param.constants} constants, {rule.name}"
    need = f"about {rule.rounds:,} rounds ({rule.rounds * round_seconds:,.0f} s)"
    if rule.printed_constants:
        need += f" for its theorem, or about {rule.rounds_to_rest():,.0f} to come to rest"
    stretch = "This run" if len(job.phases) == 1 else "The longest phase of a set length"
    return [f"{who} at α = {format_alpha(job.alpha)} needs {need}. {stretch} has about {given:,.0f}."]
