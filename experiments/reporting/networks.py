"""A scenario may hold a few separate networks, so that one run compares them."""

import networkx as nx

from fairwire.topologies.timeline import Timeline

MOST_NETWORKS = 4  # with more, the scenario is taken as a whole


def separate_networks(timeline: Timeline) -> dict[str, list[str]]:
    """Return the names of each network's flows, by a name for that network."""
    graph = nx.Graph(timeline.graph.ends)
    networks = {}
    for nodes in nx.connected_components(graph):
        flow_names = [flow.name for flow in timeline.flows if flow.ends[0] in nodes]
        if flow_names:
            name = _network_name(flow_names)
            networks[f"with {flow_names[0]}" if name in networks else name] = flow_names
    if 1 < len(networks) <= MOST_NETWORKS:
        return networks
    return {timeline.scenario.name: [flow.name for flow in timeline.flows]}


def _network_name(flow_names: list[str]) -> str:
    """Name a network by the word that all its flows' names begin with, or else by its first flow."""
    first_words = {name.split()[0] for name in flow_names}
    if len(first_words) == 1:
        return first_words.pop()
    return f"with {flow_names[0]}"
