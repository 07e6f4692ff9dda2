"""Cut a job into what each role may know. Times and rates become those on the wire."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from fairwire.emulation.messages import RunConfig
from fairwire.protocol import wire
from fairwire.protocol.configs import (
    AgentConfig,
    ArrivalConfig,
    ControllerConfig,
    FlowConfig,
    ReceiverConfig,
    RouteConfig,
)
from fairwire.protocol.updates import NewTotals, NewTransfer
from fairwire.topologies.timeline import Phase

from .job import Job


def run_config_for(job: Job, any_traffic: bool = False) -> RunConfig:
    timeline = job.timeline
    graph = timeline.graph
    dilation = job.dilation
    unit_bytes = job.unit / job.scale / dilation / 8
    weights = [
        *job.weights.tolist(),
        *(0.0 for _ in timeline.scenario.background),
    ]
    demands = [*timeline.demands.tolist(), *(other.rate for other in timeline.scenario.background)]
    own: dict[str, list[FlowConfig]] = defaultdict(list)
    arrivals: dict[str, dict[int, ArrivalConfig]] = defaultdict(dict)
    routes = []
    for j, (trip, method) in enumerate(zip(timeline.route_requests, job.methods, strict=True)):
        rule = method.rule.name if method.rule else None
        source, target = (wire.address(graph.number[node]) for node in (trip.source, trip.target))
        routes.append(RouteConfig(request=trip, transport=method.transport, rule=rule))
        for subflow in timeline.subflows.paths(j):
            arrivals[trip.target][subflow] = ArrivalConfig(source=source, transport=method.transport)
            own[trip.source].append(
                FlowConfig(
                    number=subflow,
                    owner=j,
                    parent_flow=int(timeline.rule_flows[subflow]),
                    target=target,
                    transport=method.transport,
                    rule=rule,
                    weight=weights[j],
                    demand=demands[j] / job.unit,
                    queue_seconds=float(job.queue_seconds[subflow]) * dilation,
                )
            )
    agents = {
        node: AgentConfig(
            flows=tuple(flows),
            rules=tuple(rule for rule in job.rules if any(flow.rule == rule.name for flow in flows)),
            link_numbers=len(graph.ends),
            unit_bytes=unit_bytes,
            round_seconds=job.round_seconds * dilation,
            pacing_seconds=(job.pacing_seconds or job.round_seconds) * dilation,
            dilation=dilation,
            declares=job.declared,
            seed=(job.seed, graph.number[node]),
        )
        for node, flows in own.items()
    }
    controller = ControllerConfig(
        graph=graph,
        routes=tuple(routes),
        rules=tuple(job.rules),
        unit_bytes=unit_bytes,
        round_seconds=job.round_seconds * dilation,
        seed=job.seed,
        declared=job.declared,
        any_traffic=any_traffic,
    )
    transfers, sizes = job.transfers, np.maximum((job.transfers.bytes / job.scale).round(), wire.OPENING.size)
    receiver = ReceiverConfig(
        arrivals=dict(arrivals),
        edges=job.edges * dilation,
        owner=timeline.subflows.owner,
        windows=job.windows * dilation,
        sizes=sizes,
        frames_per_second=_most_frames(job),
    )
    return RunConfig(
        agents=agents,
        controller=controller,
        receiver=receiver,
        phases=[(_dilated(phase, dilation), end * dilation) for phase, end in job.phases],
        unit=job.unit,
        alpha=job.alpha,
        totals=[(start * dilation, NewTotals(tuple(rules))) for start, rules in job.rule_changes],
        round_seconds=[job.least_round_seconds(phase) * dilation for phase, _ in job.phases],
        open_end=job.open_end
        and replace(job.open_end, measure_seconds=job.open_end.measure_seconds * dilation),
        transfers=[
            (
                float(transfers.start[k]) * dilation,
                timeline.route_requests[j].source,
                NewTransfer(flow=int(job.transfer_subflows[k]), number=k, size=int(sizes[k])),
            )
            for k, j in enumerate(transfers.channel.tolist())
        ],
    )


def _dilated(phase: Phase, dilation: float) -> Phase:
    periods = {node: period * dilation for node, period in phase.periods.items()}
    return replace(
        phase, start=phase.start * dilation, price_delay=phase.price_delay * dilation, periods=periods
    )


def _most_frames(job: Job) -> float:
    """The most full frames that the links into one node can bring it in a second."""
    heads = job.timeline.graph.head[list(job.widest_by_link)]
    bits = np.bincount(heads, list(job.widest_by_link.values())).max() / job.scale / job.dilation
    return float(bits / 8 / wire.MAX_FRAME)
