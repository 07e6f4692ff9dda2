"""The compiled event loop that moves the frames of transfers through the simulator's links.

It does what `hosts/transports/udp_transfers.py` does on packets. The transfers of a subflow take turns.
The last frame of each asks for a receipt, and whatever the receipt finds missing is sent again.

A frame moves on as soon as a link begins to send it, and is whole one frame's time after it has reached its
end. So a transfer on an empty network takes exactly its `alone_seconds`.
"""

import math
from typing import NamedTuple

import numpy as np

from fairwire.fairness.paths import Index
from fairwire.topologies.transfers.channels import HEADER_BYTES
from fairwire.topologies.units import FRAME_BYTES

from ..backends.ledger import Ledger
from . import heap
from .compiling import Table, compiled, record

PAYLOAD_BYTES = FRAME_BYTES - HEADER_BYTES
NONE = -1
# What a frame is.
DATA = 0
RECEIPT = 1  # on its way back, with the bytes that are missing as its payload
REMINDER = 2  # not on any link: the time at which the sender asks for its receipt again

SUBFLOW = record(
    first_hop=int,
    hops=int,
    routing=int,  # grows when its route changes
    ceiling=float,  # the bit/s of its narrowest link
    way_back=float,  # a receipt's seconds,
    loss_back=float,  # and its chance of being lost
    train=int,  # the most bytes that it sends as one frame
    each=float,  # the bit/s that the rule gives each transfer
    rate=float,
    unfinished=int,
    turns=int,  # the transfers that have something to send, in a linked list
    first_turn=int,
    last_turn=int,
    debt=float,  # the bits of its last frame that its rate has yet to pay for,
    debt_at=float,  # at this time
    due=float,  # when it sends next
    last_arrival=float,
)
LINK = record(
    capacity=float,
    delay=float,
    loss=float,
    longest_wait=float,  # behind a full queue
    fluid_load=float,  # the part of the capacity that endless flows take
    wait=float,  # the seconds of work in its queue,
    wait_at=float,  # at this time
    offered=float,  # the bits of this round
    chosen=float,  # the bit/s at which its subflows mean to send
    new_transfer=bool,
)
TRANSFER = record(start=float, subflow=int, unsent=int, missing=int, next_turn=int, end=float)
FRAME = record(
    kind=int,
    transfer=int,
    payload=int,
    asks=bool,  # for a receipt
    routing=int,
    hop=int,  # the number of links that it has entered
    sent_at=float,
    link=int,  # the last of those,
    leaves_at=float,  # and when it leaves that link's queue
    next_free=int,
)
TALLY = record(
    now=float,
    until=float,
    row=int,  # of the ledger
    begun=int,
    unfinished=int,
    events=int,
    first_free=int,
    ask_seconds=float,  # without a receipt for this long, a sender asks again
)


class World(NamedTuple):
    subflows: Table
    routes: Index  # the links of all subflows, one subflow after another
    links: Table
    transfers: Table
    frames: Table  # those in use, and a linked list of free ones
    events: Table  # a heap. An item is a frame's number, or else −1 − the number of a subflow that is to send
    tally: Table  # one row
    ledger: Ledger


@compiled
def begin_round(world: World, subflows: Index, rates: Table, start: float, end: float) -> None:
    """Give each of these subflows the bit/s of one of its transfers. Each needs room for an event."""
    tally = world.tally[0]
    tally.now = start
    tally.until = end
    for link in world.links:
        link.offered = 0.0
        link.new_transfer = False
        link.wait_at = start
    for place in range(len(subflows)):
        world.subflows[subflows[place]].each = rates[place]
        _pace(world, subflows[place])


@compiled
def play(world: World, draw: np.random.Generator) -> bool:
    """Go on to the end of the round. False if it first needs more room for frames and events."""
    tally = world.tally[0]
    while True:
        if tally.first_free == NONE or tally.events + 2 >= len(world.events):
            return False
        next_start = world.transfers[tally.begun].start if tally.begun < len(world.transfers) else math.inf
        next_event = world.events[0].key if tally.events else math.inf
        if min(next_start, next_event) >= tally.until:
            return True
        _go_to(world, min(next_start, next_event))
        if next_start <= next_event:
            _begin_transfer(world)
            continue
        item = world.events[0].item
        heap.drop_first(world.events, tally.events)
        tally.events -= 1
        if item >= 0:
            _move(world, item, draw)
        elif world.subflows[-1 - item].due == next_event:  # otherwise its pace has changed since
            _send(world, -1 - item, draw)


@compiled
def end_round(world: World, subflows: Index) -> None:
    """Bring every queue up to the end of the round, and add up the rates of these subflows on each link."""
    _go_to(world, world.tally[0].until)
    for number in range(len(world.links)):
        _drain(world, number)
        world.links[number].chosen = 0.0
    for number in subflows:
        subflow = world.subflows[number]
        for hop in range(subflow.first_hop, subflow.first_hop + subflow.hops):
            world.links[world.routes[hop]].chosen += subflow.rate


@compiled
def _go_to(world: World, time: float) -> None:
    tally = world.tally[0]
    tally.now = max(time, tally.now)
    while tally.row + 2 < len(world.ledger.edges) and world.ledger.edges[tally.row + 1] <= tally.now:
        tally.row += 1


@compiled
def _schedule(world: World, time: float, item: int) -> None:
    heap.push(world.events, world.tally[0].events, time, item)
    world.tally[0].events += 1


@compiled
def _bits(payload: int) -> float:
    frames = max((payload + PAYLOAD_BYTES - 1) // PAYLOAD_BYTES, 1)
    return 8.0 * (payload + HEADER_BYTES * frames)


# The senders.


@compiled
def _begin_transfer(world: World) -> None:
    tally = world.tally[0]
    number = tally.begun
    tally.begun += 1
    tally.unfinished += 1
    subflow = world.subflows[world.transfers[number].subflow]
    subflow.unfinished += 1
    for hop in range(subflow.first_hop, subflow.first_hop + subflow.hops):
        world.links[world.routes[hop]].new_transfer = True
    _give_first_turn(world, number)


@compiled
def _give_first_turn(world: World, number: int) -> None:
    transfer = world.transfers[number]
    subflow = world.subflows[transfer.subflow]
    if not subflow.turns:
        subflow.last_turn = number
    transfer.next_turn = subflow.first_turn
    subflow.first_turn = number
    subflow.turns += 1
    _pace(world, transfer.subflow)


@compiled
def _pace(world: World, number: int) -> None:
    """Set a subflow's rate for its present transfers, and the time of its next frame."""
    tally = world.tally[0]
    subflow = world.subflows[number]
    paid = subflow.rate * (tally.now - subflow.debt_at)
    subflow.debt = max(subflow.debt - paid, 0.0) if subflow.turns else 0.0
    subflow.debt_at = tally.now
    subflow.rate = min(subflow.turns * subflow.each, subflow.ceiling)
    subflow.due = tally.now + subflow.debt / subflow.rate if subflow.rate else math.inf
    if subflow.due < tally.until:
        _schedule(world, subflow.due, -1 - number)


@compiled
def _send(world: World, subflow_number: int, draw: np.random.Generator) -> None:
    """Send a frame of the transfer whose turn it is."""
    tally = world.tally[0]
    subflow = world.subflows[subflow_number]
    number = subflow.first_turn
    transfer = world.transfers[number]
    payload = min(transfer.unsent, subflow.train)
    transfer.unsent -= payload
    if not transfer.unsent:
        subflow.first_turn = transfer.next_turn
        subflow.turns -= 1
    elif subflow.turns > 1:
        subflow.first_turn = transfer.next_turn
        world.transfers[subflow.last_turn].next_turn = number
        subflow.last_turn = number
    subflow.debt = _bits(payload)
    subflow.debt_at = tally.now
    _pace(world, subflow_number)

    frame_number = tally.first_free
    frame = world.frames[frame_number]
    tally.first_free = frame.next_free
    frame.transfer = number
    frame.asks = not transfer.unsent
    _launch(world, frame_number, payload)
    _move(world, frame_number, draw)


@compiled
def _launch(world: World, number: int, payload: int) -> None:
    """Put a frame at the start of its subflow."""
    tally = world.tally[0]
    frame = world.frames[number]
    subflow_number = world.transfers[frame.transfer].subflow
    frame.kind = DATA
    frame.payload = payload
    frame.routing = world.subflows[subflow_number].routing
    frame.hop = 0
    frame.sent_at = tally.now
    world.ledger.sent[tally.row, subflow_number] += _bits(payload)


@compiled
def _free(world: World, number: int) -> None:
    world.frames[number].next_free = world.tally[0].first_free
    world.tally[0].first_free = number


# The links and the receivers.


@compiled
def _move(world: World, number: int, draw: np.random.Generator) -> None:
    """A frame's time has come."""
    frame = world.frames[number]
    transfer = world.transfers[frame.transfer]
    subflow = world.subflows[transfer.subflow]
    if frame.kind == RECEIPT:
        transfer.unsent = frame.payload
        _give_first_turn(world, frame.transfer)
        _free(world, number)
        return
    if frame.kind == REMINDER:
        _launch(world, number, 0)
    if frame.routing != subflow.routing or not subflow.hops:
        _lose(world, number)
    elif frame.hop < subflow.hops:
        _cross_link(world, number, draw)
    else:
        _receive(world, number, draw)


@compiled
def _drain(world: World, number: int) -> None:
    """Bring a link's queue up to the present. The fluid fills it no further than its limit."""
    link = world.links[number]
    now = world.tally[0].now
    wait = link.wait + (link.fluid_load - 1) * (now - link.wait_at)
    link.wait = min(max(wait, 0.0), max(link.longest_wait, link.wait))
    link.wait_at = now


@compiled
def _cross_link(world: World, number: int, draw: np.random.Generator) -> None:
    tally = world.tally[0]
    frame = world.frames[number]
    subflow = world.subflows[world.transfers[frame.transfer].subflow]
    frame.link = world.routes[subflow.first_hop + frame.hop]
    frame.hop += 1
    link = world.links[frame.link]
    bits = _bits(frame.payload)
    link.offered += bits
    world.ledger.offered[tally.row, frame.link] += bits
    _drain(world, frame.link)
    if link.wait > link.longest_wait:
        world.ledger.dropped[tally.row, frame.link] += bits
        _lose(world, number)
        return
    frame.leaves_at = tally.now + link.wait
    link.wait += bits / link.capacity
    if link.loss and draw.random() < link.loss:
        world.ledger.randomly_lost[tally.row, frame.link] += bits
        _lose(world, number)
        return
    arrival = frame.leaves_at + link.delay
    if frame.hop == subflow.hops:
        arrival = max(arrival, subflow.last_arrival) + bits / subflow.ceiling
        subflow.last_arrival = arrival
    _schedule(world, arrival, number)


@compiled
def _lose(world: World, number: int) -> None:
    frame = world.frames[number]
    world.ledger.lost[world.tally[0].row, world.transfers[frame.transfer].subflow] += _bits(frame.payload)
    if frame.asks:
        _remind(world, number)
    else:
        _free(world, number)


@compiled
def _remind(world: World, number: int) -> None:
    tally = world.tally[0]
    frame = world.frames[number]
    frame.kind = REMINDER
    _schedule(world, max(frame.sent_at + tally.ask_seconds, tally.now), number)


@compiled
def _receive(world: World, number: int, draw: np.random.Generator) -> None:
    tally = world.tally[0]
    frame = world.frames[number]
    transfer = world.transfers[frame.transfer]
    subflow = world.subflows[transfer.subflow]
    bits = _bits(frame.payload)
    world.ledger.arrived[tally.row, transfer.subflow] += bits
    world.ledger.delay[tally.row, transfer.subflow] += bits * (tally.now - frame.sent_at)
    transfer.missing -= frame.payload
    if transfer.missing <= 0 and math.isnan(transfer.end):
        transfer.end = tally.now
        subflow.unfinished -= 1
        tally.unfinished -= 1
    if transfer.missing <= 0 or not frame.asks:
        _free(world, number)
        return
    # For each receipt that is lost, the answer to the next reminder comes that much later.
    way_back = subflow.way_back
    while subflow.loss_back and draw.random() < subflow.loss_back:
        way_back += tally.ask_seconds
    frame.kind = RECEIPT
    frame.payload = transfer.missing
    _schedule(world, tally.now + way_back, number)
