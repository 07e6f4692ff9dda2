"""One run as the simulator, the controller and the agents know it. It holds no optimum."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fairwire.fairness.halves import FlowHalf
from fairwire.fairness.paths import Array, Index, Mask
from fairwire.fairness.problem import log_weights
from fairwire.fairness.rules import Rule, Setting, Value, find_rule, make_rule
from fairwire.topologies.timeline import Phase, Timeline

HOLD_SECONDS = 0.5  # an agent that hears no prices keeps its rate for this long,
HALF_LIFE_SECONDS = 0.5  # and then halves it this often
SERIES_BINS = 200
SERIES_VALUES = 2_000_000


@dataclass(frozen=True)
class Job:
    timeline: Timeline
    rule_name: str
    alpha: float
    duration: float
    round_seconds: float
    measured: bool
    parameters: dict[str, Value] = field(default_factory=dict)
    rule_source: str | None = None
    scale: float = 1.0  # the user's rates over the wire's
    seed: int = 0
    lag: float = 0.0  # rounds

    @property
    def tcp(self) -> str | None:
        """The kernel's congestion control, if that is what runs."""
        is_tcp = self.rule_name.startswith("tcp-") and self.rule_source is None
        return self.rule_name.removeprefix("tcp-") if is_tcp else None

    @cached_property
    def phases(self) -> list[tuple[Phase, float]]:
        return self.timeline.until(self.duration)

    @cached_property
    def _starts(self) -> Array:
        return np.array([phase.start for phase, _ in self.phases])

    def phase_at(self, seconds: float) -> int:
        return max(int(self._starts.searchsorted(seconds, "right")) - 1, 0)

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
    def edges(self) -> Array:
        """Time is counted in bins: an even grid, cut again at each phase's start and middle."""
        widest = max(len(self.timeline.traffic), len(self.timeline.graph.ends))
        shortest = max(0.1, 2 * self.round_seconds) if self.measured else self.round_seconds
        bins = max(1, min(SERIES_BINS, SERIES_VALUES // widest, int(self.duration / shortest + 1e-9)))
        cuts = np.array([0, *(t for phase, end in self.phases for t in ((phase.start + end) / 2, end))])
        grid = np.linspace(0, self.duration, bins + 1)
        after = cuts.searchsorted(grid).clip(1, len(cuts) - 1)
        apart = np.minimum(grid - cuts[after - 1], cuts[after] - grid) > self.duration / bins / 2
        return np.union1d(cuts, grid[apart])

    @cached_property
    def log_price_unit(self) -> float:
        """ln of what a rule's y = 1 is worth in the units of the optimum, whose rates are Mbit/s."""
        power = 1.0 if np.isinf(self.alpha) else self.alpha
        heaviest, weighting = self.timeline.weights.max(keepdims=True), self.timeline.scenario.weighting
        weight = log_weights(heaviest, weighting, self.alpha, self.alpha if np.isinf(self.alpha) else 1.0)
        return float(weight[0] - power * np.log(self.unit / 1e6))

    def rule(self) -> Rule:
        timeline = self.timeline
        width = self.unit / min(float(phase.capacity[self.used].min()) for phase, _ in self.phases)
        longest = max((phase.paths for phase, _ in self.phases), key=lambda paths: paths.hops.max())
        weight = timeline.weights / timeline.weights.max()
        setting = Setting.of(self.alpha, longest, width, weight, timeline.scenario.weighting, self.measured)
        kind = find_rule(self.rule_name, self.rule_source)
        return make_rule(kind, replace(setting, links=len(self.used), lag=self.lag), self.parameters)

    def flow_half(self, flows: Index | slice) -> FlowHalf:
        weights, demands = self.timeline.weights, self.timeline.demands
        return FlowHalf(self.rule(), weights[flows] / weights.max(), demands[flows] / self.unit)

    def back_off(self, half: FlowHalf, silence: Array, elapsed: float) -> None:
        """Slow the flows that have heard nothing for too long."""
        if (deaf := silence > max(HOLD_SECONDS, 5 * self.round_seconds)).any():
            half.slow(deaf, 0.5 ** (elapsed / HALF_LIFE_SECONDS))

    def scramble(self, half: FlowHalf, which: Mask, draw: np.random.Generator) -> None:
        """Give flows any rate up to their narrowest link's."""
        half.restart(which, half.flows.ceiling * draw.uniform(0.01, 1, len(which)), fresh=False)
