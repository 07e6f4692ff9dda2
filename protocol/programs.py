"""What the supervisor is told of a user's programs, and what it reports of them."""

from collections.abc import Sequence
from dataclasses import dataclass

from fairwire.fairness.errors import RunError


@dataclass(frozen=True)
class CommandConfig:
    """One of the two programs of a flow."""

    node: str
    address: str
    command: str  # for the shell
    is_server: bool


@dataclass(frozen=True)
class ProgramConfig:
    """A flow that a user's programs send. Its times are seconds on the wire."""

    flow: int
    subflow: int
    name: str
    sender: CommandConfig
    receiver: CommandConfig
    start: float  # when the client starts; infinite if that is after the run
    stop: float  # when it is stopped, unless it has ended by then
    is_shaped: bool  # a rule holds the sender to its rate
    tcp_algorithm: str  # unless a program chooses its own; empty for this machine's default


@dataclass(frozen=True)
class Outcome:
    """How one of a user's programs ended."""

    flow: int
    role: str  # "server" or "client"
    command: str
    exit_status: int | None  # minus the number of a signal that ended it; None if it never started
    stopped: bool  # the run stopped it, so its exit status is no failure
    ended_at: float  # seconds on the wire
    output: bytes


class ProgramError(RunError):
    """A user's program has failed. `outcomes` has what all of the run's programs printed."""

    outcomes: Sequence[Outcome] = ()
