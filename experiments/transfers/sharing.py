"""Keep a network's rates at the optimum while transfers come and go, in compiled code.

A change puts a few links on the pending list. From there, both methods visit only the links that it affects.
A demand counts as one more link, which only its own subflow crosses.
"""

import math
from typing import NamedTuple

from fairwire.fairness.paths import Index

from .compiling import Table, compiled, record

TIE = 1 + 1e-12  # links whose fair shares are this close fill together
TOLERANCE = 1e-5  # of each link's load, at a finite α
MOST_STEPS = 3000  # after so many, and a few for each busy subflow, the fall-back is quicker
STEPS_PER_SUBFLOW = 50

SUBFLOW = record(
    first_hop=int,
    end_hop=int,
    usable=bool,  # it has a path, and its agent is alive
    share=float,  # w^(1/α) of one transfer
    demand=float,  # of one transfer
    count=int,  # the transfers under way; 1 for an endless flow
    rate=float,  # of each of them
    rising=bool,  # water-filling has yet to fix its rate
    place=int,  # in the list of busy subflows
)
HOP = record(subflow=int, link=int, place=int)  # `place` is in the list of the links' members
LINK = record(
    capacity=float,
    first_member=int,
    end_member=int,  # the hops of the busy subflows that cross it lie between these two
    pending=bool,
    price=float,
    priced_at=float,
    price_seconds=float,  # the integral of its price, up to `priced_at`
    spare=float,  # these three are for water-filling: the capacity that is left,
    rising_share=float,  # the shares of the rising subflows,
    rising_subflows=int,  # and their number
)
TALLY = record(now=float, alpha=float, busy_subflows=int, pending_links=int)


class Network(NamedTuple):
    """One phase's subflows and links. Rates are in units of the widest link."""

    subflows: Table
    hops: Table
    links: Table
    members: Index
    busy: Index
    pending: Index
    tally: Table  # one row


@compiled
def change_count(network: Network, number: int, change: int) -> None:
    """A subflow gains or loses transfers. Call `rebalance` before time passes."""
    subflow = network.subflows[number]
    if not subflow.usable:
        return
    if subflow.count == 0:
        _enlist(network, number)
    subflow.count += change
    if subflow.count == 0:
        _dismiss(network, number)
    if subflow.demand < math.inf:
        own_link = network.hops[subflow.end_hop - 1].link
        network.links[own_link].capacity = subflow.count * subflow.demand
    _mark_links(network, number)


@compiled
def rebalance(network: Network) -> bool:
    """Bring the rates back to the optimum. False if that failed, and the fall-back has to set them."""
    if math.isinf(network.tally[0].alpha):
        _gather_connected_links(network)
        _fill_with_water(network)
        return True
    return _adjust_prices(network)


@compiled
def _enlist(network: Network, number: int) -> None:
    tally = network.tally[0]
    subflow = network.subflows[number]
    subflow.place = tally.busy_subflows
    network.busy[subflow.place] = number
    tally.busy_subflows += 1
    subflow.rate = math.inf  # until a price holds it back
    for hop in range(subflow.first_hop, subflow.end_hop):
        link = network.links[network.hops[hop].link]
        network.hops[hop].place = link.end_member
        network.members[link.end_member] = hop
        link.end_member += 1


@compiled
def _dismiss(network: Network, number: int) -> None:
    """Take a subflow off every list. The last entry of each list takes its place."""
    tally = network.tally[0]
    subflow = network.subflows[number]
    tally.busy_subflows -= 1
    last_subflow = network.busy[tally.busy_subflows]
    network.busy[subflow.place] = last_subflow
    network.subflows[last_subflow].place = subflow.place
    for hop in range(subflow.first_hop, subflow.end_hop):
        link = network.links[network.hops[hop].link]
        link.end_member -= 1
        last_hop = network.members[link.end_member]
        network.members[network.hops[hop].place] = last_hop
        network.hops[last_hop].place = network.hops[hop].place


@compiled
def _mark_links(network: Network, number: int) -> None:
    """Put a subflow's links on the pending list."""
    tally = network.tally[0]
    subflow = network.subflows[number]
    for hop in range(subflow.first_hop, subflow.end_hop):
        link_number = network.hops[hop].link
        if not network.links[link_number].pending:
            network.links[link_number].pending = True
            network.pending[tally.pending_links] = link_number
            tally.pending_links += 1


@compiled
def _subflow_of(network: Network, member: int) -> int:
    return network.hops[network.members[member]].subflow


@compiled
def _set_price(network: Network, number: int, price: float) -> None:
    link = network.links[number]
    now = network.tally[0].now
    if now > link.priced_at:
        link.price_seconds += link.price * (now - link.priced_at)
    link.priced_at = now
    link.price = price


# Max-min.


@compiled
def _gather_connected_links(network: Network) -> None:
    """Add every link that busy subflows join to a pending one, and empty them all."""
    place = 0
    while place < network.tally[0].pending_links:
        link = network.links[network.pending[place]]
        _set_price(network, network.pending[place], 0.0)
        link.spare = link.capacity
        link.rising_share = 0.0
        link.rising_subflows = link.end_member - link.first_member
        for member in range(link.first_member, link.end_member):
            number = _subflow_of(network, member)
            subflow = network.subflows[number]
            link.rising_share += subflow.count * subflow.share
            if not subflow.rising:
                subflow.rising = True
                _mark_links(network, number)
        place += 1


@compiled
def _fill_with_water(network: Network) -> None:
    """Raise all subflows together, and fix those of each link that fills."""
    tally = network.tally[0]
    while tally.pending_links:
        level = _drop_finished_links(network)
        for place in range(tally.pending_links):
            number = network.pending[place]
            link = network.links[number]
            if link.rising_subflows and link.spare / link.rising_share <= level * TIE:
                _set_price(network, number, 1 / level)
                for member in range(link.first_member, link.end_member):
                    _fix_rate(network, _subflow_of(network, member), level)


@compiled
def _drop_finished_links(network: Network) -> float:
    """Keep only the pending links with rising subflows. Returns the level at which the next of them fills."""
    tally = network.tally[0]
    level = math.inf
    kept = 0
    for place in range(tally.pending_links):
        number = network.pending[place]
        link = network.links[number]
        link.pending = link.rising_subflows > 0
        if link.pending:
            network.pending[kept] = number
            kept += 1
            level = min(level, link.spare / link.rising_share)
    tally.pending_links = kept
    return level


@compiled
def _fix_rate(network: Network, number: int, level: float) -> None:
    subflow = network.subflows[number]
    if not subflow.rising:
        return
    subflow.rising = False
    subflow.rate = level * subflow.share
    for hop in range(subflow.first_hop, subflow.end_hop):
        link = network.links[network.hops[hop].link]
        link.spare = max(link.spare - subflow.count * subflow.rate, 0.0)
        # Rounding must not leave a rising subflow without a share.
        link.rising_share = max(link.rising_share - subflow.count * subflow.share, link.rising_share * 1e-16)
        link.rising_subflows -= 1


# A finite α.


@compiled
def _adjust_prices(network: Network) -> bool:
    """Correct one pending link's price at a time, until every link is full or free."""
    tally = network.tally[0]
    steps_left = MOST_STEPS + STEPS_PER_SUBFLOW * tally.busy_subflows
    sound = True
    while tally.pending_links:
        # Take the list in its order, and put what comes meanwhile behind it.
        batch = tally.pending_links
        for place in range(batch):
            number = network.pending[place]
            network.links[number].pending = False
            if sound and not _is_balanced(network, number):
                steps_left -= 1
                sound = _step_price(network, number) and steps_left > 0
        tally.pending_links -= batch
        for place in range(tally.pending_links):
            network.pending[place] = network.pending[batch + place]
    return sound


@compiled
def _is_balanced(network: Network, number: int) -> bool:
    link = network.links[number]
    if link.first_member == link.end_member:
        _set_price(network, number, 0.0)
        return True
    traffic = 0.0
    for member in range(link.first_member, link.end_member):
        subflow = network.subflows[_subflow_of(network, member)]
        traffic += subflow.count * subflow.rate
    overload = traffic / link.capacity - 1
    return overload < TOLERANCE and (link.price == 0 or overload > -TOLERANCE)


@compiled
def _step_price(network: Network, number: int) -> bool:
    """One step of Newton's method on load^−α, which is nearly linear in the price. False on an overflow."""
    link = network.links[number]
    alpha = network.tally[0].alpha
    traffic = 0.0
    steepness = 0.0  # −α times the derivative of the traffic
    least_price = 0.0  # at which no subflow alone overloads the link
    for member in range(link.first_member, link.end_member):
        subflow_number = _subflow_of(network, member)
        subflow = network.subflows[subflow_number]
        elsewhere = _path_price(network, subflow_number, number)
        paid = elsewhere + link.price
        sent = subflow.count * subflow.share * _power(paid, -1 / alpha)
        traffic += sent
        steepness += sent / paid
        price_alone = _power(subflow.count * subflow.share / link.capacity, alpha)
        least_price = max(least_price, price_alone - elsewhere)
    price = least_price
    if traffic < math.inf:
        step = (_power(traffic / link.capacity, alpha) - 1) * traffic / steepness
        price = max(link.price + step, least_price)
    _set_price(network, number, price)
    for member in range(link.first_member, link.end_member):
        subflow_number = _subflow_of(network, member)
        subflow = network.subflows[subflow_number]
        subflow.rate = subflow.share * _power(_path_price(network, subflow_number, -1), -1 / alpha)
        if not 0 < subflow.rate < math.inf:
            return False
        _mark_links(network, subflow_number)
    return True


@compiled
def _path_price(network: Network, number: int, but_link: int) -> float:
    subflow = network.subflows[number]
    total = 0.0
    for hop in range(subflow.first_hop, subflow.end_hop):
        if network.hops[hop].link != but_link:
            total += network.links[network.hops[hop].link].price
    return total


@compiled
def _power(base: float, exponent: float) -> float:
    """base^exponent, which is several times quicker for the exponents of α = 1."""
    if exponent == 1:
        return base
    if exponent == -1:
        return 1 / base
    return base**exponent
