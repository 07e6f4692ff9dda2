"""What a user may change while a scenario runs. The shell and the live page both go through here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from fairwire.fairness.errors import InputError, suggest

from .model import Event
from .timeline import Phase, Timeline
from .units import format_rate, parse_alpha, parse_rate

USAGE = {
    "alpha": "alpha VALUE",
    "rule": "rule NAME",
    "flow": "flow NAME start|stop",
    "capacity": "capacity NODE NODE RATE",
    "link": "link NODE NODE down|up",
}
# A link may shrink to this part of its own capacity. The run was sized for those, so it cannot grow either.
LEAST_CAPACITY = 0.05
COMPARED_DECIMALS = 9  # that part is rounded, so that a capacity at either limit is taken


@dataclass(frozen=True)
class State:
    """Everything that a user can steer."""

    rule: str
    alpha: float
    phase: Phase


@dataclass(frozen=True)
class Controls:
    """The commands of one run. They work out a new state, and leave it to the caller to apply it."""

    timeline: Timeline
    rules: tuple[str, ...]  # the only names that `rule` takes: never a path to a file
    check: Callable[[str, float], object]  # raises InputError if a rule cannot run at an α

    def after(self, state: State, words: Sequence[str]) -> State:
        """Return the state after the command that these words make up, or refuse the command."""
        match words:
            case ["alpha", value]:
                alpha = parse_alpha(value)
                self.check(state.rule, alpha)
                return replace(state, alpha=alpha)
            case ["rule", rule]:
                if rule not in self.rules:
                    hint = suggest(rule, self.rules)
                    raise InputError(f"unknown rule {rule!r}; {hint}")
                self.check(rule, state.alpha)
                return replace(state, rule=rule)
            case ["flow", name, "start" | "stop" as verb]:
                phase = self._with_flow(state.phase, name, sends=verb == "start")
            case ["capacity", source, target, rate]:
                self._check_capacity(source, target, rate)
                phase = self._with_link_event(state.phase, source, target, capacity=rate)
            case ["link", source, target, "down" | "up" as link_state]:
                self._find_link(source, target)
                phase = self._with_link_event(state.phase, source, target, state=link_state)
            case _:
                raise InputError(f"write {_usage(words)}")
        return replace(state, phase=phase)

    def _with_flow(self, phase: Phase, name: str, sends: bool) -> Phase:
        """Return the phase that follows when this flow starts or stops."""
        names = [flow.name for flow in self.timeline.flows]
        if name not in names:
            hint = suggest(name, names)
            raise InputError(f"unknown flow {name!r}; {hint}")
        flow = names.index(name)
        sending = phase.sending.copy()
        sending[flow] = sends
        return self.timeline.change(phase, sending=sending)

    def _with_link_event(self, phase: Phase, source: str, target: str, **change: str) -> Phase:
        """Return the phase that follows an event on this link. `change` has the keys of an event."""
        entry = {"at": 0, "link": (source, target), **change}
        event = Event.from_dict(entry)
        return self.timeline.change(phase, [event])

    def _check_capacity(self, source: str, target: str, rate: str) -> None:
        """Refuse a capacity above the link's own, or too far below it."""
        link = self._find_link(source, target)
        if link in self.timeline.graph.traces:
            raise InputError("that link follows a trace, which sets its capacity")
        most = self.timeline.graph.capacity[link]
        part = round(parse_rate(rate) / most, COMPARED_DECIMALS)
        if not LEAST_CAPACITY <= part <= 1:
            lowest = format_rate(LEAST_CAPACITY * most)
            highest = format_rate(most)
            raise InputError(f"that link takes {lowest} to {highest}")

    def _find_link(self, source: str, target: str) -> int:
        """Return the number of the directed link between two nodes, or refuse them if there is none."""
        link = self.timeline.graph.index.get((source, target))
        if link is None:
            raise InputError(f"there is no link from {source!r} to {target!r}")
        return link


def _usage(words: Sequence[str]) -> str:
    """Return how to write the command that the first word names, or else every command."""
    if words and words[0] in USAGE:
        return USAGE[words[0]]
    return ", or ".join(USAGE.values())
