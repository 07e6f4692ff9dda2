"""What to run: every combination of α, rule, parameters and repeat. Flags and study files both fill this."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from fairwire.fairness.errors import InputError
from fairwire.topologies.model import Entry, Positive, Routing, Span, Word
from fairwire.topologies.text import read_toml
from fairwire.topologies.units import parse_alpha

STUDIES = {path.stem: path for path in sorted((Path(__file__).parent.parent / "studies").glob("*.toml"))}
MAX_RUNS = 100_000


def _several(value: Any) -> list[Any]:
    """A list, a single value, or text with commas."""
    if isinstance(value, str):
        value = [part.strip() for part in value.split(",") if part.strip()]
    values = list(value) if hasattr(value, "__iter__") else [value]
    if not values:
        raise InputError("no value is given")
    return [str(item) if isinstance(item, Path) else item for item in values]


Alpha = Annotated[float, Field(allow_inf_nan=True), BeforeValidator(parse_alpha), PlainSerializer(repr)]
Several = BeforeValidator(_several)


class Study(Entry):
    description: str = ""
    alpha: Annotated[tuple[Alpha, ...], Several] = (1.0,)
    rule: Annotated[tuple[str, ...], Several] = ("adaptive",)
    param: dict[str, Annotated[tuple[Annotated[str, BeforeValidator(str)], ...], Several]] = Field(
        default_factory=dict
    )
    routing: Annotated[tuple[Routing, ...], Several] | None = None  # the scenario's own by default
    repeat: int = Field(1, ge=1)
    seed: int = Field(1, ge=0)
    backend: Annotated[Literal["emulate", "simulate"], Word] = "emulate"
    loads: Annotated[Literal["declared", "measured"], Word] | None = None  # chosen for each run by default
    duration: Span | None = None
    rounds: int | None = Field(None, ge=2, le=10**12)
    round_length: Span | None = None
    scale: Positive | None = None
    dilation: Annotated[Positive, Field(ge=1)] | None = None
    controller: Annotated[Literal["os-ken", "ryu"], Word] = "os-ken"
    datapath: Annotated[Literal["auto", "kernel", "userspace"], Word] = "auto"
    pcap: bool = False

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.rounds and self.duration:
            raise InputError("give a duration or a number of rounds, not both")
        if self.backend == "emulate" and self.rounds:
            raise InputError("rounds set a simulation's length; give a duration, or use --backend simulate")
        for key in ("scale", "dilation", "controller", "datapath", "pcap"):
            if self.backend == "simulate" and getattr(self, key) != Study.model_fields[key].default:
                raise InputError(f"{key} is for runs on packets, and the backend is the simulator")
        return self


def read_study(source: str, encoding: str | None = None) -> tuple[str, dict[str, Any]]:
    """The scenario that `source` names, and the settings it brings if it is a study."""
    path = STUDIES[source] if source in STUDIES and not os.path.isfile(source) else Path(source)
    if path.suffix.lower() != ".toml":
        return source, {}
    data = {key.strip().lower(): value for key, value in read_toml(path, encoding=encoding).items()}
    if "scenario" not in data:
        return source, {}

    def beside(name: str) -> str:
        return str(path.parent / name) if os.path.isfile(path.parent / name) else name

    scenario = beside(str(data.pop("scenario")).strip())
    settings = Study.from_dict(data, str(path)).to_dict()
    if "rule" in settings:
        settings["rule"] = [beside(name) for name in settings["rule"]]
    return scenario, settings
