"""The timeline of a scenario with transfers. Each channel is one of its flows."""

from functools import cached_property

import numpy as np

from fairwire.fairness.paths import Array, Index, Mask

from ..model import Flow, Scenario
from ..multipath.timeline import MultipathTimeline
from ..phases import Phase
from ..routing import RouteRequest
from . import ecmp
from .channels import Channels, Transfers

EXACT_CHANNELS = 200  # each of the first so many channels makes new totals as it opens
CHANNEL_GROWTH = 1.1  # after them, new totals are made only when their number has grown by this factor


class TransferTimeline(MultipathTimeline):
    """Lists the channels beside the endless flows, which may still split."""

    def __init__(self, scenario: Scenario, seed: int, most_subflows: int) -> None:
        """Under ECMP, channels get fewer paths each if there would be more than `most_subflows` in all."""
        self._most_subflows = most_subflows
        super().__init__(scenario, seed)

    def _list_flows(self, arrivals: list[Flow]) -> list[Flow]:
        self.channels = Channels(self.scenario, arrivals, self.seed)
        return self.channels.flows

    @cached_property
    def endless(self) -> Mask:
        return ~self.channels.carries_transfers

    @cached_property
    def opens(self) -> Array:
        return self.channels.opens()

    @cached_property
    def _starts(self) -> Array:
        """A channel is ready from the start, so its transfers make no phases."""
        starts = super()._starts
        starts[np.flatnonzero(self.channels.carries_transfers)] = 0
        return starts

    def counted_openings(self) -> Array:
        """Leave out most openings of very many channels, since each costs every rule new constants."""
        openings = np.sort(self.opens[self.channels.carries_transfers])
        ranks = []
        rank = 0
        while rank < len(openings):
            ranks.append(rank)
            if rank < EXACT_CHANNELS:
                rank += 1
            else:
                rank = round(rank * CHANNEL_GROWTH)
        return np.append(self.opens[self.endless], openings[ranks])

    # The routes

    @cached_property
    def paths_per_channel(self) -> int:
        """Return how many paths a channel of many transfers may have under ECMP."""
        shared_channels = int(self.channels.shared.sum())
        return ecmp.paths_per_channel(shared_channels, len(self.traffic), self._most_subflows)

    def _route_request(self, flow: int) -> RouteRequest:
        """Ask for several equal paths for a channel of many transfers, unless the routing is `shortest`."""
        request = super()._route_request(flow)
        is_shared_channel = flow < len(self.flows) and self.channels.shared[flow]
        if request.key is None or not is_shared_channel or self.paths_per_channel == 1:
            return request
        return ecmp.ChannelRequest(
            request.source, request.target, request.given, key=request.key, most_paths=self.paths_per_channel
        )

    @cached_property
    def rule_flows(self) -> Index:
        """A rule takes each subflow of a channel for a flow of its own."""
        owner = self.subflows.owner
        background_splits = np.zeros(len(self.scenario.background), bool)
        splits = np.append(self.splits, background_splits)
        first_of_owner = self.subflows.first[owner]
        own_number = np.arange(len(owner))
        return np.where(splits[owner], first_of_owner, own_number)

    @cached_property
    def subflow_chances(self) -> Array:
        """Return, for each of the flows' subflows, the part of its channel's transfers that take it."""
        is_channel = self.channels.carries_transfers
        return ecmp.subflow_chances(self.flow_subflows, is_channel, self._unbroken_routes)

    def subflows_of(self, transfers: Transfers) -> Index:
        """Return the subflow that each transfer takes."""
        return ecmp.hashed_subflows(self.flow_subflows, self.subflow_chances, transfers)

    def problem_subflows(self, phase: Phase) -> Mask:
        """A channel counts as one transfer, on its first path."""
        subflows = self.flow_subflows
        has_own_rate = self.splits[subflows.owner]
        has_own_rate[subflows.first] = True
        return self.live_subflows(phase) & has_own_rate
