"""What each role is told as it starts. None of it says what will happen, or what the optimum is."""

import socket
from dataclasses import dataclass

from fairwire.fairness.paths import Array
from fairwire.fairness.rules import Outline, Rule, Value, find_rule, make_rule
from fairwire.topologies.routing import Graph, Trip

from . import wire


@dataclass(frozen=True)
class RuleBrief:
    """Enough to build the same rule in any process."""

    name: str
    source: str | None  # the text of a user's file
    parameters: dict[str, Value]
    alpha: float
    outline: Outline

    def make(self) -> Rule:
        return make_rule(find_rule(self.name, self.source), self.outline.at(self.alpha), self.parameters)


@dataclass(frozen=True)
class Transport:
    """How a flow's bytes travel. `hosts.transports` has the code for each `kind`."""

    kind: str
    ip_protocol: int
    header_bytes: int
    congestion: str = ""  # the kernel's algorithm

    @classmethod
    def tcp(cls, congestion: str) -> "Transport":
        return cls("tcp", socket.IPPROTO_TCP, wire.TCP_HEADERS, congestion)


UDP = Transport("udp", socket.IPPROTO_UDP, wire.HEADERS)


@dataclass(frozen=True)
class FlowBrief:
    """Rates are in the rules' unit, and weights are parts of the largest."""

    number: int
    target: str  # an address
    transport: Transport
    rule: str | None  # None for a flow that ignores prices, and sends up to its `demand`
    weight: float
    demand: float


@dataclass(frozen=True)
class AgentBrief:
    """An agent learns its flows' paths only from the price messages."""

    flows: tuple[FlowBrief, ...]
    rules: tuple[RuleBrief, ...]
    link_numbers: int  # how many there are
    unit_bytes: float  # on the wire in a second, at a rate of 1
    round_seconds: float
    pacing_seconds: float  # in which even the slowest flow sends a frame
    seed: tuple[int, int]


@dataclass(frozen=True)
class RouteBrief:
    trip: Trip
    ip_protocol: int
    rule: str | None  # whose prices its host hears


@dataclass(frozen=True)
class ControllerBrief:
    graph: Graph
    routes: tuple[RouteBrief, ...]  # by flow
    rules: tuple[RuleBrief, ...]
    unit_bytes: float
    round_seconds: float
    seed: int
    any_traffic: bool = False  # also route what is not a flow, such as a ping


@dataclass(frozen=True)
class ReceiverBrief:
    """The receiver is the harness's instrument, so it knows the bins in which to count."""

    arrivals: dict[str, dict[int, Transport]]  # by node, the flows that end there
    edges: Array
