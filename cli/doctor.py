"""`fairwire doctor`, which says what this machine can do."""

import sys

import typer

from . import output

MBIT = 1e6  # bits


def doctor() -> None:
    """Say what this machine can do, and the command for whatever is missing."""
    from fairwire.emulation import machine

    checks = list(machine.essentials())
    if sys.platform == "linux":
        checks.extend(machine.extras())
    rows = [("yes", "the simulator, the optimum and reports", "")]
    for check in checks:
        if check.ok:
            rows.append(("yes", check.what, ""))
        else:
            rows.append(("no", check.what, check.advice))

    packets_can_run = all(check.ok for check in checks if check.needed)
    why_root = machine.why_root() if packets_can_run else ""
    if packets_can_run and not machine.is_root():
        if why_root:
            example = machine.sudo_command(["run", "parking-lot"])
            rows.append(("no", "real packets without root", f"{why_root}: {example}"))
        else:
            rows.append(("yes", "real packets without root", ""))
    output.show_table(["<", "<this machine has", "<"], rows)

    if not packets_can_run:
        output.say("\nReal packets cannot run yet.")
        lacks_a_package = any(check.what in machine.PACKAGES and not check.ok for check in checks)
        if lacks_a_package:
            output.say("In fairwire's checkout, scripts/setup installs every package.")
        raise typer.Exit(1)
    _say_how_fast_packets_run(needs_root=bool(why_root))


def _say_how_fast_packets_run(needs_root: bool) -> None:
    """Print the rate that this machine can carry in full frames over a path of two switches."""
    from fairwire.emulation import machine
    from fairwire.protocol.wire import MAX_FRAME

    switched_bits_per_second = machine.packets_per_second() * MAX_FRAME * 8
    mbps_over_two_switches = switched_bits_per_second / (2 * MBIT)
    subject = "As root, real packets" if needs_root else "Real packets"
    output.say(f"\n{subject} can run: about {mbps_over_two_switches:,.0f} Mbit/s over two switches.")
