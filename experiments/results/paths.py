"""The `paths` table, which has a row for each subflow, with its nodes and its rate."""

import numpy as np

from ..backends.trace import Trace
from .columns import Rows


def path_rows(trace: Trace, number: int) -> Rows:
    """Return a row for each path that a sending flow has in phase `number`."""
    timeline = trace.job.timeline
    phase, _ = trace.job.phases[number]
    flow_of = timeline.flow_subflows.owner
    has_route = phase.paths.hops > 0
    subflows = np.flatnonzero(phase.sending[flow_of] & has_route)
    flow_names = []
    path_names = []
    for subflow in subflows:
        flow = timeline.flows[flow_of[subflow]]
        nodes = timeline.nodes_on(phase.routes[subflow])
        flow_names.append(flow.name)
        path_names.append(" → ".join(nodes))
    achieved_mbps = trace.mean(number, trace.subflow_mbps)
    return {
        "flow": flow_names,
        "path": path_names,
        "achieved_mbps": achieved_mbps[subflows],
    }
