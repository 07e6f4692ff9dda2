"""A scenario as a sequence of phases, within each of which nothing changes.

A subflow is one path of one flow. The flows' subflows come first, flow by flow, and then one for each entry
of the background. Where every flow has one path, subflows and flows are the same.
"""

import random
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from fairwire.fairness.central import optimum
from fairwire.fairness.errors import InputError
from fairwire.fairness.paths import Array, Index, Mask, Paths, Subflows
from fairwire.fairness.problem import Multipath, Packing

from .model import MAX_PATHS, Event, Flow, Scenario, Traffic
from .routing import Graph, RouteRequest
from .searching import Route, hash_chances
from .text import MAX_PHASES, check_count
from .totals import Totals, totals_over_time
from .transfers.channels import Channels, Transfers
from .units import format_rate, format_time

MOST_SUBFLOWS = 250_000


@dataclass(frozen=True)
class Phase:
    start: float
    capacity: Array  # bit/s, by directed link
    routes: list[Route]  # by subflow
    paths: Paths  # the flows' subflows as a matrix
    sending: Mask  # the flows', then the background's: started and not stopped
    active: Mask  # sending, with a path, and its agent alive
    background: Array  # bit/s, by directed link
    down: frozenset[int] = frozenset()
    dead: frozenset[str] = frozenset()  # agents, by node
    restarted: frozenset[str] = frozenset()  # as the phase begins
    reset: frozenset[str] = frozenset()
    periods: dict[str, float] = field(default_factory=dict)
    controller: bool = True
    controller_restarted: bool = False
    price_loss: float = 0.0
    price_delay: float = 0.0
    causes: tuple[str, ...] = ()


@dataclass(frozen=True)
class PhaseOptimum:
    """One phase's optimum. Flows that do not send have 0."""

    rates: Array  # Mbit/s
    log_prices: Array
    subflow_rates: Array  # one of the splits that give `rates`


class Timeline:
    def __init__(self, scenario: Scenario, seed: int = 1, most_subflows: int = MOST_SUBFLOWS) -> None:
        """`seed` is for the hash that chooses among equal paths.

        Under ECMP, channels get fewer paths each if they would have more than `most_subflows` in all.
        """
        self.scenario, self.graph = scenario, Graph(scenario.links)
        self.channels = Channels(scenario, self._arrivals(), seed)
        self.flows, self.finite = self.channels.flows, self.channels.finite
        self.traffic: list[Traffic] = [*self.flows, *scenario.background]
        self.weights = np.array([flow.weight for flow in self.flows])
        self.demands = np.array([flow.demand or np.inf for flow in self.flows])
        self.sources = np.array([flow.ends[0] for flow in self.traffic])
        self.source_numbers = np.array([self.graph.number[flow.ends[0]] for flow in self.traffic])
        shared = int(self.channels.shared.sum())
        spare_subflows = most_subflows - (len(self.traffic) - shared)
        self.paths_per_channel = min(max(spare_subflows // max(shared, 1), 1), MAX_PATHS)
        self.route_requests = [self._trip(j, seed) for j in range(len(self.traffic))]
        # A channel is ready from the start, so its transfers make no phases.
        self._start = np.array([flow.start for flow in self.traffic])
        self._start[np.flatnonzero(self.finite)] = 0
        self._stop = np.array([flow.stop or np.inf for flow in self.traffic])
        self.opens = self.channels.opens()  # by flow: when it first has something to send
        self.closes = self._stop[: len(self.flows)]
        self._routed: dict[frozenset[int], tuple[list[Route], Paths]] = {}
        for j, flow in enumerate(self.traffic):
            if not self.graph.joins(*flow.ends):
                raise InputError(
                    f"{self.label(j)}: there is no path from {flow.ends[0]!r} to {flow.ends[1]!r}"
                )
        agents, self._events = {flow.ends[0] for flow in self.flows}, defaultdict(list)
        for number, event in enumerate(scenario.events, 1):
            if event.agent and event.agent not in agents:
                raise InputError(
                    f"events entry {number}: no flow starts at {event.agent!r}, so it has no agent"
                )
            self._events[event.at].append(event)
        times = {*self._start.tolist(), *self._stop.tolist()} - {np.inf}
        self._moments = sorted({0.0, *times, *self._events})
        check_count(len(self._moments), MAX_PHASES, "phases")
        if scenario.background:
            _ = self.phases  # whether it fills a link shows only with the routes

    def until(self, duration: float) -> list[tuple[Phase, float]]:
        """The phases of a run, each with its end."""
        phases = [phase for phase in self.phases if phase.start < duration]
        return list(zip(phases, [*(phase.start for phase in phases[1:]), duration], strict=True))

    @cached_property
    def totals(self) -> list[Totals]:
        """What a rule may be told, in the order of time."""
        return list(totals_over_time(self))

    def hold_start(self) -> None:
        """Drop all later changes, for a run that a user steers. Any flow may then send at any time."""
        self.phases = self.phases[:1]
        self.opens = np.zeros(len(self.flows))
        self.closes = np.full(len(self.flows), np.inf)
        self.totals = list(totals_over_time(self))

    @cached_property
    def subflows(self) -> Subflows:
        """The flow, or the entry of the background, that each subflow belongs to."""
        return Subflows.of(list(map(len, self._unbroken)))

    @cached_property
    def flow_subflows(self) -> Subflows:
        """Without the background's."""
        return Subflows.of(self.subflows.size[: len(self.flows)])

    @cached_property
    def splits(self) -> Mask:
        """By flow: whether its rule splits it over several paths. A channel's paths are not its rule's."""
        return (self.flow_subflows.size > 1) & ~self.finite

    @cached_property
    def rule_flows(self) -> Index:
        """By subflow: a number for the flow that its rule takes it for. Each subflow of a channel is one."""
        owner = self.subflows.owner
        splits = np.append(self.splits, np.zeros(len(self.scenario.background), bool))
        return np.where(splits[owner], self.subflows.first[owner], np.arange(len(owner)))

    @cached_property
    def subflow_chances(self) -> Array:
        """For each of the flows' subflows, the part of its channel's transfers that take it."""
        chances = np.ones(len(self.flow_subflows.owner))
        for j in np.flatnonzero(self.finite & (self.flow_subflows.size > 1)).tolist():
            chances[self.subflows.paths(j)] = hash_chances(self._unbroken[j])
        return chances

    def subflows_of(self, transfers: Transfers) -> Index:
        """The subflow that each transfer's hash chooses among those of its channel."""
        first = self.flow_subflows.first[transfers.channel]
        last = first + self.flow_subflows.size[transfers.channel] - 1
        bounds = np.append(0, self.subflow_chances.cumsum())
        chosen = bounds.searchsorted(bounds[first] + transfers.hash, "right") - 1
        return np.clip(chosen, first, last)

    def links_of(self, phase: Phase, j: int) -> list[int]:
        """On any path of flow j."""
        return [link for subflow in self.subflows.paths(j) for link in phase.routes[subflow]]

    def nodes_on(self, route: Route) -> list[str]:
        return [self.graph.ends[route[0]][0], *(self.graph.ends[link][1] for link in route)]

    def live_subflows(self, phase: Phase) -> Mask:
        """Those of the flows' subflows that carry traffic."""
        return phase.active[self.flow_subflows.owner] & (phase.paths.hops > 0)

    def problem_subflows(self, phase: Phase) -> Mask:
        """The subflows that are the columns of `problem`. A channel's first stands for all of its own."""
        subflows = self.flow_subflows
        counts = self.splits[subflows.owner]
        counts[subflows.first] = True
        return self.live_subflows(phase) & counts

    def problem(self, phase: Phase) -> Packing | Multipath:
        """The phase's active flows, in Mbit/s, on what the background leaves. A channel counts as one."""
        active, live = phase.active[: len(self.flows)], self.problem_subflows(phase)
        A, capacity = phase.paths.usage[live].T, (phase.capacity - phase.background) / 1e6
        flows: dict[str, Any] = {"weights": self.weights[active], "demands": self.demands[active] / 1e6}
        if live.sum() == active.sum():
            return Packing(A, capacity, weighting=self.scenario.weighting, **flows)
        owner = (np.cumsum(active) - 1)[self.flow_subflows.owner[live]]
        return Multipath(A, capacity, owner, weighting=self.scenario.weighting, **flows)

    def target(self, phase: Phase, alpha: float) -> PhaseOptimum:
        rates, active, live = (
            np.zeros(len(self.flows)),
            phase.active[: len(self.flows)],
            self.problem_subflows(phase),
        )
        subflow_rates, log_prices = np.zeros(len(live)), np.full(len(phase.capacity), -np.inf)
        if active.any():
            best = optimum(self.problem(phase), alpha)
            rates[active], subflow_rates[live], log_prices = best.rates, best.path_rates, best.log_prices
        return PhaseOptimum(rates=rates, log_prices=log_prices, subflow_rates=subflow_rates)

    def bottleneck(self, phase: Phase, j: int, rates_mbps: Array, prices: Array) -> str:
        """What holds flow j to its rate: as a rule, its dearest link."""
        if not phase.active[j]:
            return "agent killed" if self.links_of(phase, j) else "no path"
        if rates_mbps[j] * 1e6 >= self.demands[j] * (1 - 1e-6):
            return "its demand"
        link = self.highest_priced_link(phase, j, prices)
        assert link is not None
        return " → ".join(self.graph.ends[link])

    def highest_priced_link(self, phase: Phase, j: int, prices: Array) -> int | None:
        """On the cheapest path of flow j; None if it has no path."""
        routes = filter(None, (phase.routes[subflow] for subflow in self.subflows.paths(j)))
        return min(
            (max(route, key=prices.__getitem__) for route in routes), key=prices.__getitem__, default=None
        )

    def label(self, j: int) -> str:
        return (
            f"flow {self.flows[j].name!r}"
            if j < len(self.flows)
            else f"background entry {j - len(self.flows) + 1}"
        )

    def _arrivals(self) -> list[Flow]:
        if not (arrivals := self.scenario.arrivals):
            return []
        nodes = sorted(set(arrivals.nodes or self.graph.nodes))
        if len(nodes) < 2:
            raise InputError("arrivals: `nodes` needs two or more nodes")
        taken = {flow.name for flow in self.scenario.flows}
        draw, now, flows = random.Random(arrivals.seed), 0.0, []
        for k in range(1, arrivals.count + 1):
            if (name := f"arrival-{k}") in taken:
                raise InputError(f"flow {name!r}: `arrivals` makes a flow of that name")
            a, b = draw.sample(nodes, 2)
            stop = now + max(0.1, draw.expovariate(1 / arrivals.lifetime))
            times = {"start": f"{now:.1f}s", "stop": f"{stop + 0.05:.1f}s"}
            flows.append(Flow.from_dict({"name": name, "from": a, "to": b, **times}))
            now += draw.expovariate(1 / arrivals.gap)
        return flows

    def _trip(self, j: int, seed: int) -> RouteRequest:
        flow, routing = self.traffic[j], self.scenario.routing
        if routing == "shortest":
            return RouteRequest(*flow.ends, flow.given)
        if routing != "ecmp" and (j >= len(self.flows) or self.finite[j]):
            routing = "ecmp"  # neither the background nor a transfer is split
        key = zlib.crc32(f"{seed} {self.label(j)}".encode())
        is_shared = j < len(self.flows) and self.channels.shared[j]
        return RouteRequest(*flow.ends, flow.given, routing, key, self.paths_per_channel if is_shared else 1)

    @cached_property
    def _unbroken(self) -> list[list[Route]]:
        return self.graph.routes_by_flow(self.route_requests)

    def _route(self, down: frozenset[int]) -> tuple[list[Route], Paths]:
        if down not in self._routed:
            routes = self.graph.routes(self.route_requests, down) if down else list(chain(*self._unbroken))
            self._routed[down] = (
                routes,
                Paths.of(routes[: len(self.flow_subflows.owner)], len(self.graph.ends)),
            )
        return self._routed[down]

    @cached_property
    def phases(self) -> list[Phase]:
        """Routing takes one search for each destination, so it waits until it is needed."""
        start, stop = self._start, self._stop
        routes, paths = self._route(frozenset())
        phase = Phase(
            start=0.0,
            capacity=self.graph.capacity,
            routes=routes,
            paths=paths,
            sending=start == 0,
            active=start == 0,
            background=np.zeros(len(self.graph.ends)),
        )
        phases = []
        for now in self._moments:
            causes = [
                self._who(times == now, verb) for times, verb in ((start, "start"), (stop, "stop")) if now
            ]
            sending = (start <= now) & (now < stop)
            phase = self.change(
                phase, self._events[now], start=now, sending=sending, causes=tuple(filter(None, causes))
            )
            phases.append(phase)
        return phases

    def change(self, before: Phase, events: Sequence[Event] = (), **fields: Any) -> Phase:
        """The phase that follows `before`, with these events and these of its fields."""
        momentary = {
            "restarted": frozenset(),
            "reset": frozenset(),
            "controller_restarted": False,
            "causes": (),
        }
        phase = replace(before, **{**momentary, **fields})
        for event in events:
            phase = self._after(phase, event)
        routes, paths = self._route(phase.down)
        routed = self.subflows.total(np.array(list(map(len, routes)))) > 0
        active = phase.sending & routed & ~np.isin(self.sources, list(phase.dead))
        background = np.zeros(len(self.graph.ends))
        for j, other in enumerate(self.scenario.background, len(self.flows)):
            background[list(routes[self.subflows.first[j]])] += other.rate * active[j]
        for i in np.flatnonzero(background >= phase.capacity):
            link = " to ".join(self.graph.ends[i])
            raise InputError(
                f"background: at {format_time(phase.start)} it fills the link from {link}; lower its rate"
            )
        return replace(phase, routes=routes, paths=paths, active=active, background=background)

    def _who(self, which: Mask, verb: str) -> str:
        found = np.flatnonzero(which)
        if len(found) == 1:
            return f"{self.flows[found[0]].name if found[0] < len(self.flows) else 'background'} {verb}s"
        return f"{len(found)} flows {verb}" if len(found) else ""

    def _after(self, phase: Phase, event: Event) -> Phase:
        changes: dict[str, Any] = {}
        causes = list(phase.causes)
        if event.link:
            named, reverse = self.graph.both_ways(self.graph.index[event.link])
            name = "–".join(event.link)
            changes["capacity"] = capacity = phase.capacity.copy()
            if event.capacity:  # a link that was written with one capacity keeps one
                capacity[named] = event.capacity
                if not self.graph.links[named].link.reverse_capacity:
                    capacity[reverse] = event.capacity
                causes.append(f"{name} to {format_rate(event.capacity)}")
            if event.reverse_capacity:
                capacity[reverse] = event.reverse_capacity
                causes.append(f"{name} reverse to {format_rate(event.reverse_capacity)}")
            if event.state:
                changes["down"] = (
                    phase.down | {named, reverse} if event.state == "down" else phase.down - {named, reverse}
                )
                causes.append(f"{name} {event.state}")
        if event.agent and event.action:
            node = {event.agent}
            changes |= {
                "kill": {"dead": phase.dead | node},
                "restart": {"dead": phase.dead - node, "restarted": phase.restarted | node},
                "reset": {"reset": phase.reset | node},
            }[event.action]
            causes.append(f"agent {event.agent}: {event.action}")
        if event.agent and event.period is not None:
            changes["periods"] = {**phase.periods, event.agent: event.period}
            causes.append(f"agent {event.agent}: period {format_time(event.period)}")
        if event.controller:
            changes["controller"] = changes["controller_restarted"] = event.controller == "restart"
            causes.append(f"controller: {event.controller}")
        if event.price_loss is not None:
            changes["price_loss"] = event.price_loss
            causes.append(f"price loss {event.price_loss:.0%}")
        if event.price_delay is not None:
            changes["price_delay"] = event.price_delay
            causes.append(f"price delay {format_time(event.price_delay)}")
        return replace(phase, causes=tuple(causes), **changes)
