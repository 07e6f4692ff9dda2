"""What each role is told as it starts. None of it says what will happen, or what the optimum is."""

from dataclasses import dataclass

from fairwire.fairness.paths import Array, Index
from fairwire.fairness.rules import NetworkFacts, Rule, Value, find_rule, make_rule
from fairwire.topologies.routing import Graph, RouteRequest


@dataclass(frozen=True)
class RuleConfig:
    """Enough to build the same rule in any process."""

    name: str
    source: str | None  # the text of a user's file
    parameters: dict[str, Value]
    alpha: float
    outline: NetworkFacts

    @property
    def hears_totals(self) -> bool:
        """A built-in rule is made anew when the totals change. A user's may keep state, so it is not."""
        return self.source is None

    def make(self) -> Rule:
        return make_rule(find_rule(self.name, self.source), self.outline.at(self.alpha), self.parameters)


@dataclass(frozen=True)
class Transport:
    """How a flow's bytes travel. `hosts.transports` has the code for each `kind`."""

    kind: str
    congestion: str = ""  # the kernel's algorithm, in a TCP connection; otherwise it is UDP

    @property
    def finite(self) -> bool:
        """Whether it carries transfers, and not an endless stream."""
        return self.kind.endswith("-transfers")


UDP = Transport("udp")


@dataclass(frozen=True)
class FlowConfig:
    """One path of a flow: on the wire, each is a flow. Rates and weights are in the rules' units."""

    number: int
    owner: int  # the scenario's flow or channel that it belongs to
    parent_flow: int  # the same for all the paths that a rule splits one flow over
    target: str  # an address
    transport: Transport
    rule: str | None  # None for a flow that ignores prices, and sends up to its `demand`
    weight: float
    demand: float
    queue_seconds: float = 0.2  # the shortest queue on its path, which its sender's bursts must fit in


@dataclass(frozen=True)
class AgentConfig:
    """An agent learns its flows' paths only from the price messages."""

    flows: tuple[FlowConfig, ...]
    rules: tuple[RuleConfig, ...]
    link_numbers: int  # how many there are
    unit_bytes: float  # on the wire in a second, at a rate of 1
    round_seconds: float
    pacing_seconds: float  # in which even the slowest flow sends a frame
    seed: tuple[int, int]
    dilation: float = 1.0  # its own timers run this many times slower
    declares: bool = False  # it tells the controller its flows' rates


@dataclass(frozen=True)
class RouteConfig:
    request: RouteRequest
    transport: Transport
    rule: str | None  # whose prices its host hears


@dataclass(frozen=True)
class ControllerConfig:
    graph: Graph
    routes: tuple[RouteConfig, ...]  # by flow; each path of each has the next number on the wire
    rules: tuple[RuleConfig, ...]
    unit_bytes: float
    round_seconds: float
    seed: int
    declared: bool = False  # loads are the sums of declared rates, and no meter is read
    any_traffic: bool = False  # also route what is not a flow, such as a ping


@dataclass(frozen=True)
class ArrivalConfig:
    source: str  # an address
    transport: Transport


@dataclass(frozen=True)
class ReceiverConfig:
    """The receiver is the harness's instrument, so it knows the bins in which to count."""

    arrivals: dict[str, dict[int, ArrivalConfig]]  # by node, the paths that end there
    edges: Array
    owner: Index  # each path's flow
    windows: Array  # the start and the end of each stretch that gets percentiles of delay
    sizes: Array  # of the transfers, in bytes on the wire
    frames_per_second: float  # the most that one host can be sent
