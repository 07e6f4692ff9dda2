"""A user's own programs as flows: a server's command and a client's, which run unchanged."""

from typing import Annotated

from pydantic import BeforeValidator

from fairwire.fairness.errors import InputError

from .fields import Entry, Name

FREE_PROGRAM = "program"  # stands for the rule of a flow whose own commands no rule holds back
MAX_COMMAND_LENGTH = 10_000
MAX_PROGRAMS = 100  # flows with programs in one run. Each has two namespaces and several processes


def _parse_command(value: object) -> str:
    """Return a command line for the shell, or refuse what cannot be one."""
    if not isinstance(value, str) or not value.strip():
        raise InputError('a command is text in quotes, like "iperf3 -s"')
    if "\0" in value or len(value) > MAX_COMMAND_LENGTH:
        raise InputError(f"a command has at most {MAX_COMMAND_LENGTH:,} characters, and none of them is NUL")
    return value.strip()


Command = Annotated[str, BeforeValidator(_parse_command)]


class Program(Entry):
    """Two commands that send a flow's data between them. In a scenario's `programs`, its name is a rule."""

    name: Name
    server: Command
    client: Command
    download: bool = False  # the data goes from the server to the client, so the server runs at `from`


def fill_in(command: str, server_address: str, seconds: int) -> str:
    """Return a command with `{server}` and `{seconds}` replaced. All other braces stay, as curl needs."""
    return command.replace("{server}", server_address).replace("{seconds}", str(seconds))
