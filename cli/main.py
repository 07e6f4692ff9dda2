"""The entry point. Exit status: 0 done, 1 a run failed, 2 bad input."""

import importlib.metadata
import io
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated, Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads: sweeps use the cores themselves

import typer
from typer.core import TyperCommand, TyperGroup

from fairwire.emulation import machine
from fairwire.fairness import InputError, RunError

from . import doctor, importing, listing, optimum, output, running, solving, steering
from .status import STATUS

EXIT_RUN_FAILED = 1
EXIT_BAD_INPUT = 2

# In the order of the help. Typer makes the options from a function's arguments, and shows its docstring.
COMMANDS: dict[str, Callable[..., None]] = {
    "run": running.run,
    "optimum": optimum.optimum,
    "solve": solving.solve,
    "import": importing.import_,
    "report": running.report,
    "live": steering.live,
    "shell": steering.shell,
    "doctor": doctor.doctor,
    "list": listing.list_,
}


class PlainFlags:
    """Some releases of typer show `<bool>` beside every flag in the help, even their own `--help`."""

    def get_params(self, context: Any) -> list[Any]:
        """Return the command's parameters, with nothing to show beside its flags."""
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class Group(PlainFlags, TyperGroup): ...


class Command(PlainFlags, TyperCommand): ...


app = typer.Typer(
    cls=Group,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for name, function in COMMANDS.items():
    app.command(name, cls=Command)(function)


def _print_version(asked: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if asked:
        print(f"fairwire {importlib.metadata.version('fairwire')}")
        raise typer.Exit


@app.callback()
def fairwire(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """α-fair congestion control on real packets, beside the computed optimum."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn the errors that a user can mend into a message and an exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    # Both signals act as Ctrl-C. SIGINT is set too, since a job in the background inherits it as ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(arguments, prog_name="fairwire")
    except (InputError, RunError, OSError, MemoryError) as error:
        output.say(_error_message(error, arguments), stderr=True)
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_RUN_FAILED)
    finally:
        STATUS.clear()


def _error_message(error: Exception, arguments: list[str]) -> str:
    """Return the error as the user sees it, with the command to run again if it needs root."""
    cause = str(error) or "there is not enough memory"  # a MemoryError often has no text
    if isinstance(error, machine.NeedsRoot):
        return f"error: {cause}. Run:\n  {machine.sudo_command(arguments)}\n{machine.SIMULATOR}"
    return f"error: {cause}"
