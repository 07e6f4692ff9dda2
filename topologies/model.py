"""The scenario format. Unknown keys are refused, and a checked scenario is frozen."""

import re
import unicodedata
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from fairwire.fairness.errors import InputError, suggest

from . import units
from .text import MAX_FLOWS, MAX_LINKS, MAX_NODES, MAX_TRANSFERS, check_count, clean_name
from .transfers.sizes import Sizes, format_size, parse_size

MAX_PATHS = 16  # of one flow
KERNEL_PREFIX = "tcp-"  # of the rules that are the kernel's
QUEUE_SECONDS = 0.2  # by default: enough to ride out the stalls of a busy machine
LEAST_QUEUE_FRAMES = 4  # of the default queue


def _name(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError("a name must be text in quotes")
    name = clean_name(value)
    if not 0 < len(name) <= 200 or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise InputError(f"a name must have 1 to 200 printable characters, unlike {name[:40]!r}")
    return name


def _routing(value: object) -> str:
    text = str(value).lower().replace(" ", "")
    match = re.fullmatch(r"shortest|ecmp|multipath(?::([1-9]\d?))?", text)
    if not match or int(match[1] or 1) > MAX_PATHS:
        raise InputError(
            f"it must be shortest, ecmp, multipath or multipath:K, with K up to {MAX_PATHS}; not {value!r}"
        )
    return text


def _positive(parse: Callable[[object], float]) -> BeforeValidator:
    def checked(value: object) -> float:
        if not (number := parse(value)) > 0:
            raise InputError(f"{value!r} must be more than 0")
        return number

    return BeforeValidator(checked)


Name = Annotated[str, BeforeValidator(_name)]
Rate = Annotated[float, BeforeValidator(units.parse_rate), PlainSerializer(units.format_rate)]
Time = Annotated[float, BeforeValidator(units.parse_time), PlainSerializer(units.format_time)]
Span = Annotated[float, _positive(units.parse_time), PlainSerializer(units.format_time)]
Percent = Annotated[
    float, BeforeValidator(units.parse_fraction), PlainSerializer(lambda f: f"{f * 100:.12g}%")
]
Size = Annotated[units.Buffer, PlainValidator(units.Buffer.parse), PlainSerializer(str)]
Positive = Annotated[float, _positive(units.parse_number)]
Word = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Bytes = Annotated[int, PlainValidator(parse_size), PlainSerializer(format_size)]
Routing = Annotated[str, BeforeValidator(_routing)]


class Entry(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        tidy = {}
        for key, value in data.items():
            name = str(key).strip().lower()
            if name not in known:
                raise InputError(f"unknown key {key!r}; {suggest(name, known)}")
            if name in tidy:
                raise InputError(f"the key {name!r} is given twice")
            tidy[name] = value
        return tidy

    @classmethod
    def from_dict(cls, data: dict[str, Any], origin: str = "scenario") -> Self:
        """Check `data`, which has the keys and the units of the TOML file."""
        try:
            return cls.model_validate(data)
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            cause = first.get("ctx", {}).get("error") or first["msg"].replace("Input", "it")
            cause = "this key is missing" if first["type"] == "missing" else cause
            cause = "it must be a list in [ ]" if first["type"] == "tuple_type" else cause
            cause = "it must be a table in { }" if first["type"] == "model_type" else cause
            raise InputError(": ".join([origin, *_where(data, first["loc"]), str(cause)])) from None

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)


class Link(Entry):
    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    capacity: Rate
    reverse_capacity: Rate | None = None
    delay: Time = 0.0
    loss: Percent = 0.0
    queue: Size | None = None
    burst: Size | None = None
    aqm: Annotated[Literal["fq_codel", "codel", "pie", "red"], Word] | None = None
    cost: Positive = 1.0
    reverse_cost: Positive | None = None

    def queue_seconds(self, bits_per_second: float) -> float:
        """That a full queue takes to drain at this capacity."""
        return self.queue.seconds(bits_per_second) if self.queue else QUEUE_SECONDS

    def queue_bits(self, bits_per_second: float) -> float:
        """That a full queue holds at this capacity."""
        least_frames = 1 if self.queue else LEAST_QUEUE_FRAMES
        return max(
            self.queue_seconds(bits_per_second) * bits_per_second, least_frames * 8 * units.FRAME_BYTES
        )


class Traffic(Entry):
    source: Name | None = Field(None, alias="from")
    target: Name | None = Field(None, alias="to")
    path: tuple[Name, ...] | None = None
    start: Time = 0.0
    stop: Time | None = None

    @property
    def given(self) -> tuple[tuple[str, ...], ...]:
        """The paths that the scenario spells out."""
        return () if self.path is None else (self.path,)

    @property
    def ends(self) -> tuple[str, str]:
        return (self.given[0][0], self.given[0][-1]) if self.given else (self.source or "", self.target or "")

    def sends_at(self, seconds: float) -> bool:
        return self.start <= seconds and (self.stop is None or seconds < self.stop)

    @model_validator(mode="after")
    def _route(self) -> Self:
        if self.given:
            if any(len(set(path)) < max(2, len(path)) for path in self.given):
                raise InputError("a path needs two or more nodes, each once")
            if len({(path[0], path[-1]) for path in self.given}) > 1:
                raise InputError("all `paths` must start at one node, and end at one node")
            if self.source not in (None, self.ends[0]) or self.target not in (None, self.ends[1]):
                raise InputError("`from` and `to` disagree with `path`")
        elif not (self.source and self.target):
            raise InputError("give `from` and `to`, or a `path`")
        elif self.source == self.target:
            raise InputError(f"it starts and ends at {self.source!r}, so it crosses no link")
        if self.stop is not None and self.stop <= self.start:
            raise InputError("`stop` must be after `start`")
        return self


class Control(Entry):
    """Who sets a flow's rate, and how its bytes travel."""

    name: Name
    weight: Positive = 1.0
    demand: Rate | None = None
    rule: Annotated[str, BeforeValidator(lambda value: str(value).strip())] | None = None
    transport: Annotated[Literal["udp", "tcp"], Word] | None = None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.transport == "udp" and is_kernel(self.rule or ""):
            raise InputError(f"rule {self.rule} is the kernel's TCP, so its transport cannot be udp")
        return self


class Flow(Control, Traffic):
    size: Bytes | None = None
    paths: tuple[tuple[Name, ...], ...] | None = None

    @property
    def given(self) -> tuple[tuple[str, ...], ...]:
        return self.paths or super().given

    @model_validator(mode="after")
    def _paths(self) -> Self:
        if self.paths is not None:
            if self.path or not 1 <= len(set(self.paths)) == len(self.paths) <= MAX_PATHS:
                raise InputError(f"`paths` takes 1 to {MAX_PATHS} different paths, in place of `path`")
            if self.size and len(self.paths) > 1:
                raise InputError("a flow with a `size` takes one path; give it `path`, or `from` and `to`")
        return self


class Workload(Control):
    """Transfers that arrive at random, between two nodes or between any two of `nodes`."""

    source: Name | None = Field(None, alias="from")
    target: Name | None = Field(None, alias="to")
    nodes: tuple[Name, ...] | None = None
    load: Rate
    sizes: Annotated[Sizes, PlainValidator(Sizes.parse), PlainSerializer(Sizes.written)]
    seed: int = Field(1, ge=0)
    count: int | None = Field(None, ge=1, le=MAX_TRANSFERS)
    start: Time = 0.0
    stop: Time | None = None

    @property
    def named(self) -> tuple[str, ...]:
        return self.nodes or tuple(filter(None, (self.source, self.target)))

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if (self.nodes is not None and (self.source or self.target)) or len(set(self.named)) < 2:
            raise InputError("give `from` and `to`, or `nodes`, with two or more different nodes")
        if self.stop is not None and self.stop <= self.start:
            raise InputError("`stop` must be after `start`")
        return self


def is_kernel(rule: str) -> bool:
    return rule.startswith(KERNEL_PREFIX) and not rule.endswith(".py")


class Background(Traffic):
    """UDP that ignores prices."""

    rate: Rate


class Arrivals(Entry):
    """Flows between random nodes, with exponential gaps and lifetimes."""

    count: int = Field(ge=1, le=MAX_FLOWS)
    gap: Span
    lifetime: Span
    seed: int = 0
    nodes: tuple[Name, ...] | None = None


class Event(Entry):
    at: Time
    link: tuple[Name, Name] | None = None
    capacity: Rate | None = None
    reverse_capacity: Rate | None = None
    state: Annotated[Literal["down", "up"], Word] | None = None
    agent: Name | None = None
    action: Annotated[Literal["reset", "kill", "restart"], Word] | None = None
    period: Time | None = None
    controller: Annotated[Literal["kill", "restart"], Word] | None = None
    price_loss: Percent | None = None
    price_delay: Time | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        given = {key for key, value in self if value is not None} - {"at"}
        for subject, keys in (
            ("link", {"capacity", "reverse_capacity", "state"}),
            ("agent", {"action", "period"}),
        ):
            if (subject in given) != bool(given & keys):
                raise InputError(f"`{subject}` goes with one of {', '.join(sorted(keys))}")
        if not given:
            raise InputError("it changes nothing")
        return self


class Scenario(Entry):
    """A network, its traffic, and what happens to them."""

    version: int = 1
    name: Name = "scenario"
    description: str = ""
    duration: Span | None = None
    weighting: Annotated[Literal["plain", "share"], Word] = "plain"
    routing: Routing = "shortest"
    links: tuple[Link, ...]
    flows: tuple[Flow, ...] = ()
    workloads: tuple[Workload, ...] = ()
    background: tuple[Background, ...] = ()
    arrivals: Arrivals | None = None
    events: tuple[Event, ...] = ()
    positions: dict[Name, tuple[float, float]] = {}

    @property
    def rule_names(self) -> list[str]:
        """Those that flows and workloads name for themselves."""
        return list(dict.fromkeys(entry.rule for entry in (*self.flows, *self.workloads) if entry.rule))

    def with_routing(self, routing: str | None) -> "Scenario":
        try:
            return self if routing is None else self.model_copy(update={"routing": _routing(routing)})
        except InputError as error:
            raise InputError(f"--routing: {error}") from None

    @model_validator(mode="before")
    @classmethod
    def _size(cls, data: Any) -> Any:
        if isinstance(data, dict):
            if data.get("version", 1) != 1:
                raise InputError(f"format version {data['version']!r} is unknown here; upgrade fairwire")
            for key, limit in ("links", MAX_LINKS), ("flows", MAX_FLOWS), ("background", MAX_FLOWS):
                check_count(len(data[key]) if isinstance(data.get(key), list) else 0, limit, key)
        return data

    @model_validator(mode="after")
    def _references(self) -> Self:
        if not self.links or not (self.flows or self.arrivals or self.workloads):
            raise InputError("a scenario needs at least one link and one flow or workload")
        pairs: set[tuple[str, str]] = set()
        for number, link in enumerate(self.links, 1):
            a, b = link.source, link.target
            if a == b or (a, b) in pairs:
                cause = "it joins a node to itself" if a == b else "it is repeated; links are full duplex"
                raise InputError(f"links entry {number} ({a} to {b}): {cause}")
            pairs |= {(a, b), (b, a)}
        nodes = {a for a, _ in pairs}
        check_count(len(nodes), MAX_NODES, "nodes")

        def check(where: str, named: tuple[str, ...], adjacent: bool = False) -> None:
            for node in named:
                if node not in nodes:
                    raise InputError(f"{where}: unknown node {node!r}; {suggest(node, nodes)}")
            for hop in pairwise(named if adjacent else ()):
                if hop not in pairs:
                    raise InputError(f"{where}: there is no link from {hop[0]!r} to {hop[1]!r}")

        names: set[str] = set()
        for entry in *self.flows, *self.workloads:
            if entry.name in names:
                raise InputError(f"{type(entry).__name__.lower()} {entry.name!r}: the name is repeated")
            names.add(entry.name)
        for flow in self.flows:
            for path in flow.given or [flow.ends]:
                check(f"flow {flow.name!r}", path, bool(flow.given))
        for workload in self.workloads:
            check(f"workload {workload.name!r}", workload.named)
        for number, other in enumerate(self.background, 1):
            check(f"background entry {number}", other.path or other.ends, bool(other.path))
        for number, event in enumerate(self.events, 1):
            check(f"events entry {number}", event.link or (), True)
            check(f"events entry {number}", (event.agent,) if event.agent else ())
        check("positions", tuple(self.positions))
        check("arrivals", (self.arrivals and self.arrivals.nodes) or ())
        return self


def _where(data: Any, location: tuple[int | str, ...]) -> list[str]:
    """Name the entry that pydantic points at, as the user would."""
    parts: list[str] = []
    for step in location:
        if isinstance(step, int) and isinstance(data, list | tuple) and step < len(data):
            data = data[step]
            entry = data if isinstance(data, dict) else {}
            label = entry.get("name") or ("from" in entry and f"{entry['from']} to {entry.get('to', '?')}")
            parts[-1] += f" entry {step + 1}" + (f" ({str(label)[:80]})" if label else "")
        else:
            data = data.get(step) if isinstance(data, dict) else None
            parts.append(f"entry {step + 1}" if isinstance(step, int) else step)
    return parts
