"""What `fairwire optimum` adds where flows split over several paths: the rate on each path."""

from typing import TYPE_CHECKING, Any

from . import output

if TYPE_CHECKING:
    from fairwire.topologies.timeline import Phase, PhaseOptimum, Timeline

LEAST_LISTED_SHARE = 1e-5  # of the highest flow's rate: a path with less is not listed

PathRate = dict[str, Any]  # as `--json` prints it: the `flow`, the nodes of the `path`, and its `mbps`


def path_rates(
    timeline: "Timeline", phase: "Phase", phase_optimum: "PhaseOptimum", flow_names: dict[int, str]
) -> list[PathRate]:
    """Return the optimal rate on each path of the named flows, or nothing if no flow splits."""
    from fairwire.topologies.multipath.timeline import splitting_flows

    if not splitting_flows(timeline).any():
        return []
    has_a_rate = timeline.problem_subflows(phase)
    paths = []
    for flow, name in flow_names.items():
        for subflow in timeline.subflows.paths(flow):
            if not has_a_rate[subflow]:
                continue
            path = {
                "flow": name,
                "path": timeline.nodes_on(phase.routes[subflow]),
                "mbps": phase_optimum.subflow_rates[subflow],
            }
            paths.append(path)
    return paths


def show_paths(paths: list[PathRate], highest_flow_mbps: float) -> None:
    """Print a table of the paths that carry traffic."""
    from fairwire.topologies.units import format_number

    rows = []
    for path in paths:
        if path["mbps"] > LEAST_LISTED_SHARE * highest_flow_mbps:
            nodes = " → ".join(path["path"])
            rows.append((path["flow"], format_number(path["mbps"]), nodes))
    output.say("\nOne of the splits that give these totals:")
    output.show_table(["<flow", "Mbit/s", "<path"], rows)
