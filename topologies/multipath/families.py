"""The bundled families of scenarios that show multipath routing. `families.py` says how one is written."""

import random
from itertools import pairwise

from ..families import Data, backbone, edge_switch, fat_tree_links


def permutation(k: int = 4, capacity: str = "5Mbit", seed: int = 1) -> Data:
    """A fat-tree on which every server sends to one in another pod. Only multipath routing carries it all."""
    links = fat_tree_links(k, capacity)
    flows = []
    for sender, receiver in _draw_server_pairs(k, seed):
        flow = {
            "name": f"{sender}>{receiver}",
            "from": _edge_switch_of(sender, k),
            "to": _edge_switch_of(receiver, k),
            "demand": capacity,  # stands for the server's own link
        }
        flows.append(flow)
    return {"links": links, "flows": flows, "duration": "20s"}


def _draw_server_pairs(k: int, seed: int) -> list[tuple[int, int]]:
    """Pair a fat-tree's servers, so that each sends once and receives once, and never within its pod."""
    generator = random.Random(seed)
    servers_per_pod = k * k // 4
    shuffled_pods = []
    for pod in range(k):
        first_server = pod * servers_per_pod
        servers = range(first_server, first_server + servers_per_pod)
        shuffled_pods.append(generator.sample(servers, servers_per_pod))

    pairs: list[tuple[int, int]] = []
    for one_from_each_pod in zip(*shuffled_pods, strict=True):
        # Each of these sends to the next, around a ring.
        ring = generator.sample(one_from_each_pod, k)
        ring.append(ring[0])
        pairs += pairwise(ring)
    return sorted(pairs)


def _edge_switch_of(server: int, k: int) -> str:
    """Return the switch that a fat-tree's server is on. Servers are numbered switch by switch."""
    servers_per_pod = k * k // 4
    servers_per_switch = k // 2
    pod, place_in_pod = divmod(server, servers_per_pod)
    return edge_switch(pod, place_in_pod // servers_per_switch)


def two_networks(seed: int = 1) -> Data:
    """A permutation on a fat-tree and, apart from it, 20 flows on a backbone: for comparing routings."""
    networks = {
        "fat-tree": permutation(k=4, capacity="3Mbit", seed=seed),
        "backbone": backbone("sndlib/polska", flows=20, least="2Mbit", most="5Mbit", seed=seed),
    }
    links = []
    flows = []
    for network_name, network in networks.items():
        links += network["links"]
        for flow in network["flows"]:
            name = f"{network_name} {flow['name']}"
            flows.append(flow | {"name": name})
    return {"links": links, "flows": flows}
