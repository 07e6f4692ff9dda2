"""The simulator's stand-in for the agents: a rule's flow half, for the subflows of many hosts at once."""

import numpy as np

from fairwire.fairness.halves import FlowHalf
from fairwire.fairness.paths import Index, Mask, Paths, Subflows
from fairwire.protocol.configs import RuleConfig
from fairwire.topologies.timeline import Phase

from ..planning.job import Job


class Senders:
    """Holds some subflows of one rule, with the flow half that sets their rates."""

    def __init__(self, job: Job, rule: RuleConfig, subflows: Index) -> None:
        timeline = job.timeline
        owner = timeline.flow_subflows.owner[subflows]
        self.subflows = subflows
        self.nodes = timeline.source_numbers[owner]  # where each subflow starts
        self._owner = owner
        self._unit = job.unit
        self._graph = timeline.graph

        # The flow half numbers its flows from 0.
        _, flow_numbers = np.unique(timeline.rule_flows[subflows], return_inverse=True)
        self.half = FlowHalf(
            rule.make(),
            job.weights[owner],
            timeline.demands[owner] / job.unit,
            Subflows(flow_numbers),
        )

    def connect(self, phase: Phase) -> None:
        """Tell the flow half a phase's paths and capacities, and which subflows are active in it."""
        paths = Paths(phase.paths.usage[self.subflows])
        capacity = phase.capacity / self._unit
        active = phase.active[self._owner]
        if phase.restarted:
            # A flow starts afresh when it becomes active, so those of a restarted agent first stop.
            restarted = self.starting_at(phase.restarted)
            self.half.connect(paths, capacity, active & ~restarted)
        self.half.connect(paths, capacity, active)

    def starting_at(self, nodes: frozenset[str]) -> Mask:
        """Return which of the subflows start at one of these nodes."""
        node_numbers = [self._graph.number[node] for node in nodes]
        return np.isin(self.nodes, node_numbers)
