"""Flows that finish. All transfers of one kind between two nodes share a channel.

To the switches, the agents and the phases, a channel is one flow that is always ready, however many transfers
pass through it.
"""

import hashlib
import math
import zlib
from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from fairwire.fairness.paths import Array, Index

from ..model import Control, Flow, Scenario, Workload
from ..text import MAX_FLOWS, MAX_TRANSFERS, check_count
from ..units import FRAME_BYTES

HEADER_BYTES = 42  # of Ethernet, IPv4 and UDP
MOST_ALONE = 200  # with more flows of a `size` than this, those that are alike share a channel
USUAL_TRANSFER_BITS = 8e6
LEAST_ALPHA = 0.05  # of the ideal times, for any smaller α. It shares the ties of α = 0 evenly
QUANTILES = (np.arange(100_000) + 0.5) / 100_000


def frame_bits(payload: Array) -> Array:
    """What so many bytes take on a link, in full frames of UDP. Loads and ideal times count these."""
    return 8 * (payload + HEADER_BYTES * np.ceil(payload / (FRAME_BYTES - HEADER_BYTES)))


@dataclass(frozen=True)
class Transfers:
    """In the order of their starts."""

    channel: Index  # its number among the flows
    start: Array
    bytes: Array  # of payload
    name: list[str]  # of its flow or workload
    hash: Array  # from 0 to 1. Under ECMP it chooses the transfer's path


class Channels:
    def __init__(self, scenario: Scenario, arrivals: list[Flow], seed: int) -> None:
        """`seed` is for the transfers' hashes."""
        self._seed = seed
        self.flows: list[Flow] = []  # the endless ones and the channels
        self._sized: dict[int, list[Flow]] = defaultdict(list)
        self._workloads: list[tuple[Workload, range]] = []
        merge, alike = sum(bool(flow.size) for flow in scenario.flows) > MOST_ALONE, dict[Flow, int]()
        for flow in *scenario.flows, *arrivals:
            number = len(self.flows)
            if flow.size and merge:
                number = alike.setdefault(flow.model_copy(update={"name": "", "size": 1, "start": 0}), number)
            if number == len(self.flows):
                self.flows.append(flow)
            if flow.size:
                self._sized[number].append(flow)
        for workload in scenario.workloads:
            self._add(workload)
        self.finite = np.zeros(len(self.flows), bool)
        self.finite[[*self._sized, *(j for _, numbers in self._workloads for j in numbers)]] = True
        self.shared = self.finite.copy()  # may carry more than one transfer
        self.shared[list(self._sized)] = merge

    def offered(self, seconds: float | None) -> Array:
        """The mean bit/s that arrives in each channel at that time, or with every workload at once."""
        load = np.zeros(len(self.flows))
        for workload, numbers in self._workloads:
            if seconds is None or workload.start <= seconds < (workload.stop or math.inf):
                load[numbers] = workload.load / len(numbers)
        return load

    def opens(self) -> Array:
        """For each flow or channel, the time from which it may have something to send."""
        opens = np.array([flow.start for flow in self.flows])
        for number, flows in self._sized.items():
            opens[number] = min(flow.start for flow in flows)
        for workload, numbers in self._workloads:
            opens[numbers] = workload.start
        return opens

    def lone_bits(self) -> Array:
        """For each flow or channel, all that it will ever send; infinite if it is endless or a workload's."""
        bits = np.full(len(self.flows), np.inf)
        for number, flows in self._sized.items():
            bits[number] = frame_bits(np.array([flow.size for flow in flows], float)).sum()
        return bits

    def sample(self, count: int) -> Transfers:
        """All transfers, but only about so many of a workload that has no end."""
        return self.until(self.seconds_for(count) or math.inf)

    def typical_bits(self, seconds: float) -> float:
        """Of one transfer, as far as is known at that time; infinite if none has begun.

        It is the least mean of a workload. Flows with a `size` say nothing of those that follow them.
        """
        means = [_mean_bits(workload) for workload, _ in self._workloads if workload.start <= seconds]
        sized = any(flow.start <= seconds for flows in self._sized.values() for flow in flows)
        return min(means or [USUAL_TRANSFER_BITS if sized else math.inf])

    def seconds_for(self, count: int) -> float:
        """In which each workload without an end brings about so many transfers; 0 if there is none."""
        endless = (w for w, _ in self._workloads if not (w.count or w.stop))
        return max((w.start + count * _mean_bits(w) / w.load for w in endless), default=0)

    def until(self, duration: float) -> Transfers:
        """Those that start before `duration`. A longer run begins with the same ones."""
        sized = [(j, flow) for j, flows in self._sized.items() for flow in flows if flow.start < duration]
        rows = [(j, flow.start, flow.size, _hash(f"{self._seed} {flow.name}")) for j, flow in sized]
        parts = [np.array(rows, float).reshape(-1, 4)]
        names = [flow.name for _, flow in sized]
        for workload, numbers in self._workloads:
            parts.append(_arrivals(workload, numbers, duration, self._seed))
            names += [workload.name] * len(parts[-1])
        table = np.concatenate(parts)
        order = np.argsort(table[:, 1], kind="stable")
        return Transfers(
            channel=table[order, 0].astype(int),
            start=table[order, 1],
            bytes=table[order, 2],
            name=[names[k] for k in order],
            hash=table[order, 3],
        )

    def _add(self, workload: Workload) -> None:
        nodes = list(dict.fromkeys(workload.named))
        check_count(len(self.flows) + len(nodes) * (len(nodes) - 1), MAX_FLOWS, "flows and workloads' pairs")
        pairs = list(permutations(nodes, 2)) if workload.nodes else [(nodes[0], nodes[1])]
        self._workloads.append((workload, range(len(self.flows), len(self.flows) + len(pairs))))
        control = {key: getattr(workload, key) for key in Control.model_fields}
        for a, b in pairs:
            name = f"{workload.name} {a}>{b}" if workload.nodes else workload.name
            control |= {"name": name, "source": a, "target": b}
            self.flows.append(Flow.model_construct(**control))


def _mean_bits(workload: Workload) -> float:
    return float(frame_bits(workload.sizes.at(QUANTILES)).mean())


def _hash(text: str) -> float:
    """A number from 0 to 1 that depends only on the text."""
    digest = hashlib.blake2b(text.encode(), digest_size=4).digest()
    return int.from_bytes(digest) / 2**32


def _arrivals(workload: Workload, channels: range, duration: float, hash_seed: int) -> Array:
    """Rows of channel, start, bytes and hash. Each has its own draws, so none depends on how many follow."""
    gap, end = _mean_bits(workload) / workload.load, min(duration, workload.stop or math.inf)
    expected = max(end - workload.start, 0) / gap
    count = round(min(workload.count or math.inf, expected + 8 * expected**0.5 + 20))
    check_count(count, MAX_TRANSFERS, f"transfers of the workload {workload.name!r}")
    seeds = [workload.seed, zlib.crc32(workload.name.encode())]
    when, size, pair = np.random.default_rng(seeds).random((count, 3)).T
    hashes = np.random.default_rng([*seeds, zlib.crc32(f"hash {hash_seed}".encode())]).random(count)
    start = workload.start - gap * np.cumsum(np.log1p(-when))
    channel = channels.start + (pair * len(channels)).astype(int)
    rows = np.column_stack([channel, start, workload.sizes.at(size), hashes])
    return rows[start < end]
