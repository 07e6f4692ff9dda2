"""A scenario may hold a few separate networks, so that one run compares them."""

from fairwire.topologies.timeline import Timeline

MOST_NETWORKS = 4  # with more, the scenario is taken as a whole


def separate_networks(timeline: Timeline) -> dict[str, list[str]]:
    """Return the names of each network's flows, by a name for that network."""
    graph = timeline.graph
    link_components = graph.component_of[graph.tail].tolist()
    names_by_component: dict[int, list[str]] = {component: [] for component in link_components}
    for number, flow in enumerate(timeline.flows):
        component = graph.component_of[timeline.source_numbers[number]]
        names_by_component[component].append(flow.name)

    networks = {}
    for flow_names in names_by_component.values():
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
