"""The optimum of one instant, where the compiled methods cannot find it.

That is so with flows on several paths, and now and then at a very small or a very large α.
"""

import functools
import math

import numpy as np

from fairwire.fairness import Multipath, Packing, dense, optimum
from fairwire.fairness.paths import Array, Index
from fairwire.topologies.timeline import Phase, Timeline

from .sharing import Network

KEPT_SOLUTIONS = 100_000


class Fallback:
    def __init__(self, timeline: Timeline, phase: Phase, network: Network, unit: float) -> None:
        """`unit` is the bit/s that the network calls 1."""
        self._timeline = timeline
        self._phase = phase
        self._network = network
        self._capacity = (phase.capacity - phase.background) / unit
        self._alpha = float(network.tally["alpha"][0])
        self._solution = functools.lru_cache(KEPT_SOLUTIONS)(self._solve)

    def set_rates(self) -> None:
        """Give the busy subflows their optimal rates, and the links their prices."""
        network = self._network
        busy = np.sort(network.busy[: network.tally["busy_subflows"][0]])
        counts = network.subflows["count"][busy]
        rates, priced_links, prices = self._solution(busy.tobytes(), counts.tobytes())
        network.subflows["rate"][busy] = rates / counts
        add_up_prices(network)
        network.links["price"] = 0
        network.links["price"][priced_links] = prices
        network.links["pending"] = False
        network.tally["pending_links"] = 0

    def _solve(self, busy_bytes: bytes, count_bytes: bytes) -> tuple[Array, Index, Array]:
        """The busy subflows' rates, their links and those links' prices. The cache needs bytes as keys."""
        busy = np.frombuffer(busy_bytes, int)
        if not len(busy):
            return np.zeros(0), np.arange(0), np.zeros(0)
        _, first, flows = np.unique(self._timeline.rule_flows[busy], return_index=True, return_inverse=True)
        subflows = self._network.subflows[busy[first]]
        counts = np.frombuffer(count_bytes, int)[first]
        shares = counts * subflows["share"]
        demands = counts * subflows["demand"]
        usage = self._phase.paths.usage[busy]
        links = np.unique(usage.indices)
        capacity = self._capacity[links]
        is_split = len(subflows) < len(busy)
        if not is_split and len(busy) <= dense.MOST_FLOWS and math.isfinite(self._alpha):
            A = usage[:, links].toarray().T
            if found := dense.small_optimum(A, capacity, shares, demands, self._alpha):
                return found[0], links, found[1]
        A = usage[:, links].T
        problem = (
            Multipath(A, capacity, flows, shares, demands=demands, weighting="share")
            if is_split
            else Packing(A, capacity, shares, demands=demands, weighting="share")
        )
        best = optimum(problem, self._alpha)
        with np.errstate(over="ignore"):
            return best.path_rates, links, np.exp(best.log_prices)


def add_up_prices(network: Network) -> None:
    """Bring the integral of each link's price up to the present."""
    links = network.links
    seconds = network.tally["now"][0] - links["priced_at"]
    links["price_seconds"] += np.where(seconds > 0, links["price"], 0) * seconds
    links["priced_at"] = network.tally["now"][0]
