"""One run as the harness knows it, with its future. `briefing.py` tells each role its own part."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from fairwire.fairness.paths import Array, Index
from fairwire.fairness.problem import log_weights
from fairwire.fairness.rules import Outline, Value, find_rule
from fairwire.fairness.rules.paper import PaperRule
from fairwire.protocol.briefs import UDP, RuleBrief, Transport
from fairwire.protocol.counters import bin_at
from fairwire.topologies.model import KERNEL_PREFIX, is_kernel
from fairwire.topologies.timeline import Phase, Target, Timeline
from fairwire.topologies.transfers import Transfers
from fairwire.topologies.units import format_alpha

SERIES_BINS = 200
SERIES_VALUES = 2_000_000
SHORTEST_MEASURED_BIN = 0.1  # seconds: a shorter one holds too few packets
PACED_TCP = "reno"  # under a rule's pace: every kernel has it, and it paces nothing itself


@dataclass(frozen=True)
class Method:
    """How a flow is controlled, and how its bytes travel."""

    rule: RuleBrief | None  # None if it ignores prices
    transport: Transport


@dataclass(frozen=True)
class Job:
    timeline: Timeline
    rule_name: str
    alpha: float
    duration: float
    round_seconds: float
    measured: bool
    parameters: dict[str, Value] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)  # the text of rule files, by name
    scale: float = 1.0  # the user's rates over the wire's
    seed: int = 0
    lag: float = 0.0  # rounds
    pacing_seconds: float = 0.0  # in which even the slowest flow sends a frame, if that is more than a round

    @cached_property
    def rule_names(self) -> list[str]:
        """By flow."""
        return [flow.rule or self.rule_name for flow in self.timeline.flows]

    @cached_property
    def methods(self) -> list[Method]:
        """For each flow, then for the background. The one place that chooses how flows are sent."""
        rules = {rule.name: rule for rule in self.rules}

        @cache
        def method(name: str, transport: str | None, finite: bool) -> Method:
            if is_kernel(name):
                return Method(
                    None, Transport("tcp-transfers" if finite else "tcp", name.removeprefix(KERNEL_PREFIX))
                )
            if transport == "tcp":
                return Method(rules[name], Transport("tcp-transfers" if finite else "paced-tcp", PACED_TCP))
            return Method(rules[name], Transport("udp-transfers") if finite else UDP)

        timeline = self.timeline
        flows = map(
            method, self.rule_names, (flow.transport for flow in timeline.flows), timeline.finite.tolist()
        )
        return [*flows, *[Method(rule=None, transport=UDP)] * len(timeline.scenario.background)]

    @cached_property
    def rules(self) -> list[RuleBrief]:
        """Those that set prices, with the run's own first."""
        names = sorted(dict.fromkeys(self.rule_names), key=lambda name: name != self.rule_name)
        return [self._brief(name) for name in names if not is_kernel(name)]

    @cached_property
    def constants(self) -> dict[str, Value]:
        """The first rule's parameters, with the defaults."""
        return {key: value for rule in self.rules[:1] for key, value in vars(rule.make().param).items()}

    @cached_property
    def transfers(self) -> Transfers:
        return self.timeline.channels.until(self.duration)

    @cached_property
    def windows(self) -> Array:
        """From when to when each phase is measured: its second half, or with transfers all of it."""
        whole = self.timeline.finite.any()
        return np.array(
            [(phase.start if whole else (phase.start + end) / 2, end) for phase, end in self.phases]
        )

    @cached_property
    def phases(self) -> list[tuple[Phase, float]]:
        return self.timeline.until(self.duration)

    def phase_at(self, seconds: float) -> int:
        return int(bin_at(self._starts, seconds))

    @cached_property
    def used(self) -> Index:
        """The directed links that carry traffic at some time."""
        routings = {phase.down: phase.routes for phase, _ in self.phases}
        return np.array(sorted({i for routes in routings.values() for route in routes for i in route}) or [0])

    @cached_property
    def unit(self) -> float:
        """The bit/s that rules call 1."""
        return max(float(phase.capacity[self.used].max()) for phase, _ in self.phases)

    @cached_property
    def log_price_unit(self) -> float:
        """ln of what a rule's y = 1 is worth in the units of the optimum, whose rates are Mbit/s."""
        power = 1.0 if np.isinf(self.alpha) else self.alpha
        heaviest, weighting = self.timeline.weights.max(keepdims=True), self.timeline.scenario.weighting
        weight = log_weights(heaviest, weighting, self.alpha, self.alpha if np.isinf(self.alpha) else 1.0)
        return float(weight[0] - power * np.log(self.unit / 1e6))

    @cached_property
    def edges(self) -> Array:
        """Time is counted in bins: an even grid, cut again at each phase's start and middle."""
        widest = max(len(self.timeline.lanes.owner), len(self.timeline.graph.ends))
        shortest = max(SHORTEST_MEASURED_BIN, 2 * self.round_seconds) if self.measured else self.round_seconds
        bins = max(1, min(SERIES_BINS, SERIES_VALUES // widest, int(self.duration / shortest + 1e-9)))
        cuts = np.array([0, *(t for phase, end in self.phases for t in ((phase.start + end) / 2, end))])
        grid = np.linspace(0, self.duration, bins + 1)
        after = cuts.searchsorted(grid).clip(1, len(cuts) - 1)
        apart = np.minimum(grid - cuts[after - 1], cuts[after] - grid) > self.duration / bins / 2
        return np.union1d(cuts, grid[apart])

    @cached_property
    def _starts(self) -> Array:
        return np.array([phase.start for phase, _ in self.phases])

    def _brief(self, name: str) -> RuleBrief:
        """A parameter goes to the rules that have it. A paper's rule has others with other `constants`."""
        given, source = self.parameters, self.sources.get(name)
        paper = issubclass(find_rule(name, source), PaperRule)
        base = {key: given[key] for key in given.keys() & {"constants"} if paper}
        brief = RuleBrief(
            name=name, source=source, parameters=base, alpha=self.alpha, outline=self._outline(name)
        )
        known = vars(brief.make().param)
        return replace(brief, parameters={key: value for key, value in given.items() if key in known})

    def _outline(self, name: str) -> Outline:
        weights, lanes = self.timeline.weights, self.timeline.flow_lanes
        return Outline(
            flows=len(lanes.owner),
            links=len(self.used),
            width=self.unit / min(float(phase.capacity[self.used].min()) for phase, _ in self.phases),
            hops=max(1, *(int(phase.paths.hops.max()) for phase, _ in self.phases)),
            lightest=float(weights.min() / weights.max()),
            weighting=self.timeline.scenario.weighting,
            measured=self.measured,
            lag=self.lag,
            paths=int(lanes.size[np.array(self.rule_names) == name].max()),
            transfers=bool(self.timeline.finite.any()),
        )


@dataclass(frozen=True)
class Task:
    """A job, with its place in the sweep and the optimum of each phase."""

    number: int
    repeat: int
    job: Job
    targets: list[Target]
    ideal_seconds: Array  # by transfer: under the optimum,
    alone_seconds: Array  # and on an empty network
    varied: dict[str, str] = field(default_factory=dict)  # what else the sweep varies

    @property
    def settings(self) -> str:
        return " ".join(f"{key}={value}" for key, value in {**self.job.parameters, **self.varied}.items())

    @property
    def label(self) -> str:
        return f"{self.job.rule_name} {self.settings}".strip() + f", α = {format_alpha(self.job.alpha)}"
