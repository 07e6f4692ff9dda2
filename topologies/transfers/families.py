"""The bundled families of scenarios that have transfers. `../families.py` says how a family is written."""

from itertools import product

from ..families import Data, links_between, numbered_nodes
from ..text import MAX_LINKS, check_count


def leaf_spine(
    leaves: int = 4,
    spines: int = 2,
    capacity: str = "20Mbit",
    load: str = "60Mbit",
    sizes: str = "web-search",
    transfers: int = 120,
    seed: int = 1,
) -> Data:
    """Transfers between the leaves of a two-level fabric, with ECMP."""
    check_count(leaves * spines, MAX_LINKS, "links")
    leaf_nodes = numbered_nodes("leaf", first=1, count=leaves)
    spine_nodes = numbered_nodes("spine", first=1, count=spines)
    links = links_between(product(leaf_nodes, spine_nodes), capacity)
    workload = {
        "name": "web",
        "nodes": leaf_nodes,
        "load": load,
        "sizes": sizes,
        "count": transfers,
        "seed": seed,
    }
    return {"routing": "ecmp", "links": links, "workloads": [workload]}
