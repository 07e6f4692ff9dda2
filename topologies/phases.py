"""A phase, which is a stretch of a run in which nothing changes, and what each event does to one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from fairwire.fairness.paths import Array, Mask, Paths

from .model import Event
from .routing import Graph
from .searching import Route
from .units import format_rate, format_time

# What an event can change in each direction of a link, with the words for a new value of it.
LINK_QUANTITIES: dict[str, Callable[[float], str]] = {
    "capacity": lambda rate: f"to {format_rate(rate)}",
    "delay": lambda seconds: f"delay {format_time(seconds)}",
    "loss": lambda part: f"loss {100 * part:g}%",
}


@dataclass(frozen=True)
class Phase:
    """The state of the network and its traffic, from `start` until the next phase."""

    start: float
    capacity: Array  # bit/s, by directed link
    delay: Array  # seconds, by directed link
    loss: Array  # the part of its frames that each directed link loses at random
    demands: Array  # bit/s, by flow
    routes: list[Route]  # by subflow
    paths: Paths  # the flows' subflows as a matrix
    sending: Mask  # the flows', then the background's: started and not stopped
    active: Mask  # sending, with a path, and its agent alive
    background: Array  # bit/s, by directed link
    down: frozenset[int] = frozenset()  # directed links
    dead: frozenset[str] = frozenset()  # agents, by node
    restarted: frozenset[str] = frozenset()  # agents that restart as the phase begins
    reset: frozenset[str] = frozenset()  # agents that are reset as the phase begins
    periods: dict[str, float] = field(default_factory=dict)  # seconds, for the agents that an event gave one
    controller: bool = True  # whether it is alive
    controller_restarted: bool = False  # as the phase begins
    price_loss: float = 0.0
    price_delay: float = 0.0
    causes: tuple[str, ...] = ()  # what began the phase, in words


@dataclass(frozen=True)
class PhaseOptimum:
    """One phase's optimum. Flows that do not send have 0."""

    rates: Array  # Mbit/s
    log_prices: Array
    subflow_rates: Array  # these add up to `rates`


def continued(phase: Phase) -> Phase:
    """Return the phase without what held only for the moment at which it began."""
    return replace(
        phase,
        restarted=frozenset(),
        reset=frozenset(),
        controller_restarted=False,
        causes=(),
    )


def after_event(phase: Phase, event: Event, graph: Graph) -> Phase:
    """Return the phase as the event leaves it. `Timeline.change` then brings its routes up to date."""
    if event.link:
        phase = _after_link_event(phase, event, event.link, graph)
    if event.agent:
        phase = _after_agent_event(phase, event, event.agent)
    if event.controller:
        restarts = event.controller == "restart"
        cause = f"controller: {event.controller}"
        phase = _changed(phase, cause, controller=restarts, controller_restarted=restarts)
    if event.price_loss is not None:
        cause = f"price loss {event.price_loss:.0%}"
        phase = _changed(phase, cause, price_loss=event.price_loss)
    if event.price_delay is not None:
        cause = f"price delay {format_time(event.price_delay)}"
        phase = _changed(phase, cause, price_delay=event.price_delay)
    return phase


def _after_link_event(phase: Phase, event: Event, ends: tuple[str, str], graph: Graph) -> Phase:
    """Apply the event's new capacities, delays, losses and state to the link between `ends`."""
    forward, reverse = graph.both_ways(graph.index[ends])
    name = "–".join(ends)
    link = graph.links[forward].link
    for quantity, describe in LINK_QUANTITIES.items():
        reverse_key = f"reverse_{quantity}"
        new_value = getattr(event, quantity)
        new_reverse_value = getattr(event, reverse_key)
        values = getattr(phase, quantity).copy()
        if new_value is not None:
            values[forward] = new_value
            # A link that was written with one value for both directions keeps one.
            if not link.differs_in_reverse(quantity):
                values[reverse] = new_value
            phase = _changed(phase, f"{name} {describe(new_value)}", **{quantity: values})
        if new_reverse_value is not None:
            values[reverse] = new_reverse_value
            phase = _changed(phase, f"{name} reverse {describe(new_reverse_value)}", **{quantity: values})

    if event.state:
        both_ways = {forward, reverse}
        down = phase.down - both_ways
        if event.state == "down":
            down |= both_ways
        phase = _changed(phase, f"{name} {event.state}", down=down)
    return phase


def _after_agent_event(phase: Phase, event: Event, agent: str) -> Phase:
    """Apply the event's action and period to the agent on that node."""
    cause = f"agent {agent}: {event.action}"
    if event.action == "kill":
        phase = _changed(phase, cause, dead=phase.dead | {agent})
    elif event.action == "restart":
        dead = phase.dead - {agent}
        restarted = phase.restarted | {agent}
        phase = _changed(phase, cause, dead=dead, restarted=restarted)
    elif event.action == "reset":
        phase = _changed(phase, cause, reset=phase.reset | {agent})

    if event.period is not None:
        cause = f"agent {agent}: period {format_time(event.period)}"
        periods = {**phase.periods, agent: event.period}
        phase = _changed(phase, cause, periods=periods)
    return phase


def _changed(phase: Phase, cause: str, **fields: Any) -> Phase:
    """Return the phase with one more cause, and with these fields replaced."""
    return replace(phase, causes=(*phase.causes, cause), **fields)
