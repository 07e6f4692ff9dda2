"""The entry of a scenario that makes transfers arrive at random."""

from typing import Annotated, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from fairwire.fairness.errors import InputError

from ..entries import Control
from ..fields import Name, Rate, Time
from ..text import MAX_TRANSFERS
from .sizes import Sizes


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
    def named_nodes(self) -> tuple[str, ...]:
        """Return the nodes that it names, whether as `nodes` or as `from` and `to`."""
        if self.nodes:
            return self.nodes
        ends = (self.source, self.target)
        return tuple(node for node in ends if node)

    @model_validator(mode="after")
    def _check_nodes_and_times(self) -> Self:
        """Refuse a workload whose nodes or times contradict each other."""
        has_an_end = self.source or self.target
        has_both_forms = has_an_end and self.nodes is not None
        different_nodes = set(self.named_nodes)
        if has_both_forms or len(different_nodes) < 2:
            raise InputError("give `from` and `to`, or `nodes`, with two or more different nodes")
        if self.stop is not None and self.stop <= self.start:
            raise InputError("`stop` must be after `start`")
        return self
