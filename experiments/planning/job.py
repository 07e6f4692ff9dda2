"""One run as the harness knows it, with its future. `configuring.py` tells each role its own part."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from fairwire.fairness.paths import Array, Index
from fairwire.fairness.problem import log_weights
from fairwire.fairness.resting import OpenEnd
from fairwire.fairness.rules import NetworkFacts, Value, find_rule
from fairwire.fairness.rules.paper import PaperRule
from fairwire.protocol.configs import UDP, RuleConfig, Transport
from fairwire.protocol.counters import bin_at
from fairwire.topologies.model import KERNEL_PREFIX, QUEUE_SECONDS, is_kernel
from fairwire.topologies.timeline import Phase, PhaseOptimum, Timeline
from fairwire.topologies.totals import Totals
from fairwire.topologies.transfers.channels import Transfers
from fairwire.topologies.units import format_alpha

from .bins import even_edges, growing_edges

SHORTEST_PACKET_BIN = 0.1  # seconds: a shorter one holds too few packets
PACED_TCP = "reno"  # under a rule's pace: every kernel has it, and it paces nothing itself


@dataclass(frozen=True)
class Method:
    """How a flow is controlled, and how its bytes travel."""

    rule: RuleConfig | None  # None if it ignores prices
    transport: Transport


@dataclass(frozen=True)
class Job:
    timeline: Timeline
    rule_name: str
    alpha: float
    duration: float
    round_seconds: float
    declared: bool  # a link's load is the sum of declared rates, and not a count of bytes
    on_packets: bool = False
    parameters: dict[str, Value] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)  # the text of rule files, by name
    scale: float = 1.0  # rates and sizes on the wire are the scenario's over this
    dilation: float = 1.0  # times on the wire are this many of the scenario's. A job's own are the scenario's
    seed: int = 0
    pacing_seconds: float = 0.0  # in which even the slowest flow sends a frame, if that is more than a round
    free_round_seconds: float = 0.0  # if rounds go as fast as the loop allows, about how long they will take
    open_end: OpenEnd | None = None  # if it has no set length; `duration` is then the most that it may take
    measured_from: float | None = None  # set with the true `duration`, once such a run has ended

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
    def rules(self) -> list[RuleConfig]:
        """Those that set prices, with the run's own first, as they are at the start."""
        return self.rules_under(self.timeline.totals[0])

    @cached_property
    def rule_changes(self) -> list[tuple[float, list[RuleConfig]]]:
        """Each time at which the built-in rules are told new totals, with what they are from then on."""
        changes = []
        present = [rule for rule in self.rules if rule.hears_totals]
        for totals in self.timeline.totals[1:]:
            if totals.start >= self.duration:
                break
            if any(self._outline(rule.name, totals) != rule.outline for rule in present):
                present = [self._config(rule.name, totals) for rule in present]
                changes.append((totals.start, present))
        return changes

    def rules_under(self, totals: Totals) -> list[RuleConfig]:
        names = sorted(dict.fromkeys(self.rule_names), key=lambda name: name != self.rule_name)
        return [self._config(name, totals) for name in names if not is_kernel(name)]

    @cached_property
    def constants(self) -> dict[str, Value]:
        """The first rule's parameters at the start, with the defaults."""
        return {key: value for rule in self.rules[:1] for key, value in vars(rule.make().param).items()}

    @cached_property
    def titles(self) -> dict[str, str]:
        """What tables and figures call each rule that sets prices."""
        return {rule.name: rule.make().title for rule in self.rules}

    @property
    def loads(self) -> str:
        return "declared" if self.declared else "measured"

    def least_round_seconds(self, phase: Phase) -> float:
        """Rounds are free to go faster only while every agent acts in each of them."""
        if not self.free_round_seconds:
            return self.round_seconds
        return self.free_round_seconds if any(phase.periods.values()) else 0.0

    def expected_round_seconds(self, phase: Phase) -> float:
        """In lock step, a round waits for prices that are late."""
        usual = self.free_round_seconds or self.round_seconds
        return max(usual, phase.price_delay) if self.declared else usual

    def ended(self, measured_in: tuple[float, float]) -> "Job":
        """A job that had no set length, as it turned out."""
        return replace(self, measured_from=measured_in[0], duration=measured_in[1])

    @cached_property
    def transfers(self) -> Transfers:
        return self.timeline.channels.until(self.duration)

    @cached_property
    def transfer_subflows(self) -> Index:
        return self.timeline.subflows_of(self.transfers)

    @cached_property
    def steady(self) -> list[bool]:
        """By phase: whether it ends before any transfer begins, so that its rates can settle."""
        first_transfer = self.transfers.start.min(initial=np.inf)
        return [bool(end <= first_transfer) for _, end in self.phases]

    @cached_property
    def windows(self) -> Array:
        """From when to when each phase is measured: its second half, or with transfers all of it.

        In a run with no set length, the last phase is measured once its rates are at rest.
        """
        windows = np.array([(phase.start, end) for phase, end in self.phases])
        windows[self.steady, 0] = windows[self.steady].mean(axis=1)
        if self.open_end:
            windows[-1, 0] = self.duration if self.measured_from is None else self.measured_from
        return windows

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
    def widest_by_link(self) -> dict[int, float]:
        """The largest capacity that each link in use ever has."""
        widest = np.max([phase.capacity for phase, _ in self.phases], axis=0)
        return dict(zip(self.used.tolist(), widest[self.used].tolist(), strict=True))

    @cached_property
    def narrowest(self) -> float:
        """The least capacity that a link in use ever has."""
        return min(float(phase.capacity[self.used].min()) for phase, _ in self.phases)

    @cached_property
    def queue_seconds(self) -> Array:
        """By subflow, with the background's: the shortest queue on its first path."""
        links = self.timeline.graph.links
        first = self.timeline.phases[0]
        by_link = [
            links[i].link.queue_seconds(capacity) for i, capacity in enumerate(first.capacity.tolist())
        ]
        return np.array([min((by_link[i] for i in route), default=QUEUE_SECONDS) for route in first.routes])

    @cached_property
    def unit(self) -> float:
        """The bit/s that rules call 1."""
        return self.timeline.totals[0].widest

    @cached_property
    def weights(self) -> Array:
        """By flow, in the rules' unit."""
        return self.timeline.weights / self.timeline.totals[0].heaviest

    @cached_property
    def log_price_unit(self) -> float:
        """ln of what a rule's y = 1 is worth in the units of the optimum, whose rates are Mbit/s."""
        power = 1.0 if np.isinf(self.alpha) else self.alpha
        heaviest, weighting = np.array([self.timeline.totals[0].heaviest]), self.timeline.scenario.weighting
        weight = log_weights(heaviest, weighting, self.alpha, self.alpha if np.isinf(self.alpha) else 1.0)
        return float(weight[0] - power * np.log(self.unit / 1e6))

    @cached_property
    def edges(self) -> Array:
        """The bounds of the time bins."""
        columns = max(len(self.timeline.subflows.owner), len(self.timeline.graph.ends))
        shortest = self.round_seconds
        if self.on_packets:
            shortest = max(SHORTEST_PACKET_BIN / self.dilation, 2 * self.round_seconds)
        spans = [(phase.start, end) for phase, end in self.phases]
        if not self.open_end:
            return even_edges(spans, shortest, columns)
        earlier = even_edges(spans[:-1], shortest, columns) if spans[:-1] else np.zeros(0)
        return np.union1d(earlier, growing_edges(*spans[-1], shortest, columns))

    @cached_property
    def _starts(self) -> Array:
        return np.array([phase.start for phase, _ in self.phases])

    def _config(self, name: str, totals: Totals) -> RuleConfig:
        """A parameter goes to the rules that have it. A paper's rule has others with other `constants`."""
        given, source = self.parameters, self.sources.get(name)
        paper = issubclass(find_rule(name, source), PaperRule)
        base = {key: given[key] for key in given.keys() & {"constants"} if paper}
        outline = self._outline(name, totals)
        config = RuleConfig(name=name, source=source, parameters=base, alpha=self.alpha, outline=outline)
        known = vars(config.make().param)
        return replace(config, parameters={key: value for key, value in given.items() if key in known})

    def _outline(self, name: str, totals: Totals) -> NetworkFacts:
        phase = totals.phase
        first = self.timeline.totals[0]
        faulty = bool(phase.price_loss or phase.price_delay or any(phase.periods.values()))
        unnamed_paths = totals.paths.get(None, 1) if name == self.rule_name else 1
        return NetworkFacts(
            flows=totals.flows,
            links=totals.links,
            width=totals.widest / totals.narrowest,
            hops=totals.hops,
            lightest=totals.lightest / first.heaviest,
            weighting=self.timeline.scenario.weighting,
            measured=faulty or not self.declared,
            lag=self._lag(totals),
            paths=max(totals.paths.get(name, 1), unnamed_paths),
            exact_loads=self.declared,
            widest=totals.widest / first.widest,
            heaviest=totals.heaviest / first.heaviest,
        )

    def _lag(self, totals: Totals) -> float:
        """The most rounds that pass before a price has its effect on a load, beyond the loop's own."""
        phase = totals.phase
        seconds = max(phase.periods.values(), default=0) / 2
        if not self.declared:  # a declaration does not travel along the path, and lock step waits for prices
            seconds += phase.price_delay + totals.path_delay
        return seconds / self.expected_round_seconds(phase)


@dataclass(frozen=True)
class Task:
    """A job, with its place in the sweep and the optimum of each phase."""

    number: int
    repeat: int
    job: Job
    targets: list[PhaseOptimum]
    ideal_seconds: Array  # by transfer: under the optimum,
    alone_seconds: Array  # and on an empty network
    varied: dict[str, str] = field(default_factory=dict)  # what else the sweep varies

    @property
    def settings(self) -> str:
        return " ".join(f"{key}={value}" for key, value in {**self.job.parameters, **self.varied}.items())

    @property
    def label(self) -> str:
        return f"{method_name(self.title, self.settings)}, α = {format_alpha(self.job.alpha)}"

    @property
    def title(self) -> str:
        return self.job.titles.get(self.job.rule_name, self.job.rule_name)


def method_name(title: str, settings: str) -> str:
    """A rule's title with the settings of its run, but for the `constants`, which the title already shows."""
    return " ".join([title, *(word for word in settings.split() if not word.startswith("constants="))])
