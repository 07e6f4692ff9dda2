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
LEAST_CAPACITY = 0.05  # of a link's own. The run was sized for those, so a link cannot grow either


@dataclass(frozen=True)
class State:
    rule: str
    alpha: float
    phase: Phase


@dataclass(frozen=True)
class Controls:
    timeline: Timeline
    rules: tuple[str, ...]  # the only names that `rule` takes: never a path to a file
    check: Callable[[str, float], object]  # raises InputError if a rule cannot run at an α

    def after(self, state: State, words: Sequence[str]) -> State:
        match words:
            case ["alpha", value]:
                state = replace(state, alpha=parse_alpha(value))
            case ["rule", name] if name in self.rules:
                state = replace(state, rule=name)
            case ["rule", name]:
                raise InputError(f"unknown rule {name!r}; {suggest(name, self.rules)}")
            case ["flow", name, "start" | "stop" as verb]:
                return replace(state, phase=self._flow(state.phase, name, verb == "start"))
            case ["capacity", a, b, rate]:
                return replace(state, phase=self._resized(state.phase, a, b, rate))
            case ["link", a, b, "down" | "up" as word]:
                return replace(state, phase=self._changed(state.phase, a, b, state=word))
            case _:
                raise InputError(f"write {USAGE.get(''.join(words[:1])) or ', or '.join(USAGE.values())}")
        self.check(state.rule, state.alpha)
        return state

    def _flow(self, phase: Phase, name: str, sends: bool) -> Phase:
        if name not in (names := [flow.name for flow in self.timeline.flows]):
            raise InputError(f"unknown flow {name!r}; {suggest(name, names)}")
        sending = phase.sending.copy()
        sending[names.index(name)] = sends
        return self.timeline.change(phase, sending=sending)

    def _resized(self, phase: Phase, a: str, b: str, rate: str) -> Phase:
        most = self.timeline.graph.capacity[self._link(a, b)]
        if not LEAST_CAPACITY <= round(parse_rate(rate) / most, 9) <= 1:
            raise InputError(f"that link takes {format_rate(LEAST_CAPACITY * most)} to {format_rate(most)}")
        return self._changed(phase, a, b, capacity=rate)

    def _changed(self, phase: Phase, a: str, b: str, **change: str) -> Phase:
        self._link(a, b)
        return self.timeline.change(phase, [Event.from_dict({"at": 0, "link": (a, b), **change})])

    def _link(self, a: str, b: str) -> int:
        if (a, b) not in self.timeline.graph.index:
            raise InputError(f"there is no link from {a!r} to {b!r}")
        return self.timeline.graph.index[a, b]
