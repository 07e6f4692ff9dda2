"""The entry point. Exit status: 0 done, 1 a run failed, 2 bad input."""

import importlib.metadata
import io
import os
import signal
import sys
from typing import Annotated, Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads: sweeps use the cores themselves

import typer
from typer.core import TyperCommand, TyperGroup

from fairwire.emulation import machine
from fairwire.fairness import InputError, RunError

from . import looking, output, running, solving, steering
from .status import STATUS


class PlainFlags:
    """Some releases of typer show `<bool>` beside every flag in the help, even their own `--help`."""

    def get_params(self, context: Any) -> list[Any]:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class Group(PlainFlags, TyperGroup): ...


class Command(PlainFlags, TyperCommand): ...


app = typer.Typer(cls=Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    running.run,
    solving.optimum,
    solving.solve,
    looking.import_,
    running.report,
    steering.live,
    steering.shell,
    looking.doctor,
    looking.list_,
):
    app.command(command.__name__.rstrip("_"), cls=Command)(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"fairwire {importlib.metadata.version('fairwire')}")
        raise typer.Exit


@app.callback()
def fairwire(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """α-fair congestion control on real packets, beside the computed optimum."""


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    for stop in signal.SIGINT, signal.SIGTERM:  # a job in the background inherits SIGINT as ignored
        signal.signal(stop, signal.default_int_handler)
    try:
        app(arguments, prog_name="fairwire")
    except (InputError, RunError, OSError, MemoryError) as error:
        advice = ""
        if isinstance(error, machine.NeedsRoot):
            advice = f". Run:\n  {machine.sudo_command(arguments)}\n{machine.SIMULATOR}"
        output.say(f"error: {str(error) or 'there is not enough memory'}{advice}", stderr=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        STATUS.clear()
