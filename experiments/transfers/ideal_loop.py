"""The compiled event loop of the ideal times: it goes from one start or end of a transfer to the next.

The transfers of one subflow get equal rates, so one counter, `served`, says how far each has come. A transfer
ends when that counter reaches its mark, and each subflow keeps its marks in a heap.
"""

import math
from typing import NamedTuple

from fairwire.fairness.paths import Index

from . import heap
from .compiling import Table, compiled, record
from .sharing import Network, change_count, rebalance

ARRIVED = 0  # at the time that was asked for, or at the end of all that can happen
PAUSED = 1
NEEDS_RATES = 2

TRANSFER = record(start=float, subflow=int, size=float, end=float)
PROGRESS = record(
    served=float,
    volume=float,  # all that the subflow has sent
    first_mark=int,
    marks=int,
)


class Traffic(NamedTuple):
    """What lasts from one phase to the next. Sizes are in seconds of the widest link."""

    transfers: Table  # in the order of their starts
    progress: Table  # by subflow
    marks: Table
    begun: Index  # one number: how many transfers have begun


@compiled
def advance(network: Network, traffic: Traffic, until: float, most_events: int, solves: bool) -> int:
    """Go on until that time, or for so many events. Returns why it stopped.

    Unless it `solves`, it needs new rates from its caller after every event.
    """
    tally = network.tally[0]
    for _ in range(most_events):
        next_start = _next_start(traffic)
        next_end, ending_subflow = _next_end(network, traffic)
        moment = min(next_start, next_end, until)
        if moment == math.inf:
            return ARRIVED
        _serve(network, traffic, moment - tally.now)
        tally.now = moment
        if moment == next_end:
            _end_transfer(network, traffic, ending_subflow)
        elif moment == until:
            return ARRIVED
        while _next_start(traffic) <= moment:
            _begin_transfer(network, traffic)
        if not (solves and rebalance(network)):
            return NEEDS_RATES
    return PAUSED


@compiled
def _next_start(traffic: Traffic) -> float:
    coming = traffic.begun[0]
    return traffic.transfers[coming].start if coming < len(traffic.transfers) else math.inf


@compiled
def _next_end(network: Network, traffic: Traffic) -> tuple[float, int]:
    """When the next transfer ends at the present rates, and on which subflow."""
    tally = network.tally[0]
    soonest = math.inf
    ending_subflow = -1
    for place in range(tally.busy_subflows):
        number = network.busy[place]
        progress = traffic.progress[number]
        if progress.marks:
            left = max(traffic.marks[progress.first_mark].key - progress.served, 0.0)
            seconds = left / network.subflows[number].rate
            if seconds < soonest:
                soonest = seconds
                ending_subflow = number
    return tally.now + soonest, ending_subflow


@compiled
def _serve(network: Network, traffic: Traffic, seconds: float) -> None:
    for place in range(network.tally[0].busy_subflows):
        number = network.busy[place]
        subflow = network.subflows[number]
        traffic.progress[number].served += subflow.rate * seconds
        traffic.progress[number].volume += subflow.count * subflow.rate * seconds


@compiled
def _begin_transfer(network: Network, traffic: Traffic) -> None:
    number = traffic.begun[0]
    traffic.begun[0] += 1
    transfer = traffic.transfers[number]
    progress = traffic.progress[transfer.subflow]
    if not progress.marks:
        progress.served = 0.0  # a small counter has small rounding errors
    heap.push(traffic.marks[progress.first_mark :], progress.marks, progress.served + transfer.size, number)
    progress.marks += 1
    change_count(network, transfer.subflow, 1)


@compiled
def _end_transfer(network: Network, traffic: Traffic, subflow: int) -> None:
    progress = traffic.progress[subflow]
    marks = traffic.marks[progress.first_mark :]
    traffic.transfers[marks[0].item].end = network.tally[0].now
    heap.drop_first(marks, progress.marks)
    progress.marks -= 1
    change_count(network, subflow, -1)


@compiled
def populate(network: Network, counts: Index) -> None:
    """Give the subflows of a new phase the transfers that are under way."""
    for number in range(len(counts)):
        if counts[number]:
            change_count(network, number, counts[number])
