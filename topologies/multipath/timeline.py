"""The timeline of a scenario in which flows may split over several paths."""

from functools import cached_property

import numpy as np

from fairwire.fairness import Multipath, Optimum, Packing, optimum
from fairwire.fairness.paths import Mask

from ..phases import Phase
from ..routing import RouteRequest
from ..timeline import Timeline
from .searching import MultipathRequest


def splitting_flows(timeline: Timeline) -> Mask:
    """Tell for each flow whether its rule splits it. A channel's paths are not its rule's to choose."""
    has_several_paths = timeline.flow_subflows.size > 1
    return has_several_paths & timeline.endless


class MultipathTimeline(Timeline):
    """Gives the flows several paths, and poses the problem of how to split over them."""

    @cached_property
    def splits(self) -> Mask:
        """Tell for each flow whether its rule splits it."""
        return splitting_flows(self)

    def most_subflows_by_rule(self, flows: Mask) -> dict[str | None, int]:
        most_paths: dict[str | None, int] = {}
        for flow in np.flatnonzero(flows & self.splits).tolist():
            rule = self.flows[flow].rule
            paths = int(self.flow_subflows.size[flow])
            most_paths[rule] = max(most_paths.get(rule, 1), paths)
        return most_paths

    def problem(self, phase: Phase) -> Packing | Multipath:
        """Pose the phase's problem. It is a plain `Packing` if each active flow has just one path left."""
        active = phase.active[: len(self.flows)]
        columns = self.problem_subflows(phase)
        each_has_one_path = columns.sum() == active.sum()
        if each_has_one_path:
            return Packing(**self._problem_parts(phase))
        number_among_active = np.cumsum(active) - 1
        owners = self.flow_subflows.owner[columns]
        return Multipath(flows=number_among_active[owners], **self._problem_parts(phase))

    def _solve(self, phase: Phase, alpha: float) -> Optimum:
        return optimum(self.problem(phase), alpha)

    def _route_request(self, flow: int) -> RouteRequest:
        """Ask for several paths under a multipath routing. The background keeps its one path."""
        request = super()._route_request(flow)
        kind, _, written_count = self.scenario.routing.partition(":")
        is_endless_flow = flow < len(self.flows) and self.endless[flow]
        if kind != "multipath" or not is_endless_flow:
            return request
        count = int(written_count) if written_count else None
        return MultipathRequest(
            request.source, request.target, request.given, key=self._hash(flow), count=count
        )
