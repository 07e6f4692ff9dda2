"""The flows that a scenario's `arrivals` entry stands for."""

import random

from fairwire.fairness.errors import InputError

from .model import Flow, Scenario

# Starts and stops are written to a tenth of a second. With these two, a stop never rounds to its start.
LEAST_LIFETIME_SECONDS = 0.1
STOP_MARGIN_SECONDS = 0.05


def draw_arrivals(scenario: Scenario, all_nodes: list[str]) -> list[Flow]:
    """Draw flows between random nodes, with exponential gaps and lifetimes. The first starts at 0."""
    arrivals = scenario.arrivals
    if not arrivals:
        return []
    nodes = sorted(set(arrivals.nodes or all_nodes))
    if len(nodes) < 2:
        raise InputError("arrivals: `nodes` needs two or more nodes")

    taken_names = {flow.name for flow in scenario.flows}
    generator = random.Random(arrivals.seed)
    flows = []
    start = 0.0
    for number in range(1, arrivals.count + 1):
        name = f"arrival-{number}"
        if name in taken_names:
            raise InputError(f"flow {name!r}: `arrivals` makes a flow of that name")
        source, target = generator.sample(nodes, 2)
        lifetime = generator.expovariate(1 / arrivals.lifetime)
        stop = start + max(LEAST_LIFETIME_SECONDS, lifetime) + STOP_MARGIN_SECONDS
        entry = {
            "name": name,
            "from": source,
            "to": target,
            "start": f"{start:.1f}s",
            "stop": f"{stop:.1f}s",
        }
        flows.append(Flow.from_dict(entry))
        start += generator.expovariate(1 / arrivals.gap)
    return flows
