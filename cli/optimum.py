"""The command that prints a scenario's optimum. Heavy modules load late, so that --help is quick."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from . import options, output
from .optimum_multipath import path_rates, show_paths

if TYPE_CHECKING:
    from fairwire.topologies.timeline import Phase, PhaseOptimum, Timeline

DEFAULT_SEED = 1


def optimum(
    source: options.Source = "",
    alpha: options.Alpha = "1",
    as_json: options.Json = False,
    routing: options.Routing = None,
    seed: options.Seed = None,
    flows: options.Flows = None,
    capacity: options.Capacity = None,
    geographic_delay: options.Geographic = False,
    topo: options.Topo = None,
    custom: options.Custom = None,
    encoding: options.Encoding = None,
) -> None:
    """Print the optimum of a scenario's first phase."""
    arguments = dict(locals())
    scenario = options.load_scenario(source, arguments)
    from fairwire.topologies.kinds import make_timeline
    from fairwire.topologies.remarks import on_fading_weights, on_routing
    from fairwire.topologies.units import parse_alpha

    output.working("routing the flows")
    timeline = make_timeline(scenario, DEFAULT_SEED if seed is None else seed)
    alpha_value = parse_alpha(alpha)
    for remark in on_fading_weights(timeline, (alpha_value,)) + on_routing(timeline):
        output.note(remark)
    if scenario.traces:
        output.note("Each link with a trace counts here with the trace's mean capacity.")
    if scenario.workloads:
        output.note("Each pair of a workload counts here as one transfer in progress.")

    phase = _phase_at_start(timeline)
    output.working("finding the optimum")
    phase_optimum = timeline.optimum_of(phase, alpha_value)
    if as_json:
        _print_as_json(timeline, phase, phase_optimum, alpha_value)
    else:
        _print_as_tables(timeline, phase, phase_optimum, alpha_value)


def _phase_at_start(timeline: "Timeline") -> "Phase":
    """Return the first phase, with only the traffic active that already sends at time 0."""
    first_phase = timeline.phases[0]
    has_begun = np.array([flow.sends_at(0) for flow in timeline.traffic])
    return replace(first_phase, active=first_phase.active & has_begun)


def _flows_at_start(timeline: "Timeline") -> dict[int, str]:
    """Return the name of each flow that sends at time 0, by the flow's index."""
    names = {}
    for index, flow in enumerate(timeline.flows):
        if flow.sends_at(0):
            names[index] = flow.name
    return names


def _print_as_json(timeline: "Timeline", phase: "Phase", phase_optimum: "PhaseOptimum", alpha: float) -> None:
    """Print the flows' rates and the links' prices, and the paths' rates if flows split."""
    flow_names = _flows_at_start(timeline)
    result = {
        "alpha": alpha,
        "rates_mbps": {name: phase_optimum.rates[flow] for flow, name in flow_names.items()},
        "throughput_mbps": phase_optimum.rates.sum(),
        "prices": _link_prices(timeline, phase_optimum),
    }
    paths = path_rates(timeline, phase, phase_optimum, flow_names)
    if paths:
        result["paths"] = paths
    output.print_json(result)


def _link_prices(timeline: "Timeline", phase_optimum: "PhaseOptimum") -> list[dict[str, Any]]:
    """Return the ends and the price of each directed link whose price is not 0."""
    with np.errstate(over="ignore"):
        prices = np.exp(phase_optimum.log_prices)
    links = []
    for (source, target), price in zip(timeline.graph.ends, prices, strict=True):
        if price:
            links.append({"from": source, "to": target, "price": price})
    return links


def _print_as_tables(
    timeline: "Timeline", phase: "Phase", phase_optimum: "PhaseOptimum", alpha: float
) -> None:
    """Print each flow's rate and bottleneck, the paths' rates if flows split, and the total."""
    from fairwire.topologies.units import format_alpha, format_number

    rates_mbps = phase_optimum.rates
    flow_names = _flows_at_start(timeline)
    rows = []
    for flow, name in flow_names.items():
        bottleneck = timeline.bottleneck(phase, flow, rates_mbps, phase_optimum.log_prices)
        rows.append((name, format_number(rates_mbps[flow]), bottleneck))
    output.show_table(["<flow", "Mbit/s", "<bottleneck"], rows)

    paths = path_rates(timeline, phase, phase_optimum, flow_names)
    if paths:
        show_paths(paths, rates_mbps.max())
    output.say(f"α = {format_alpha(alpha)}: {format_number(rates_mbps.sum())} Mbit/s in all")
    if alpha == 0:
        output.note("At α = 0 other rates may be just as good.")
