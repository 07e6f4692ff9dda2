"""The commands that import a network, and say what there is."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from fairwire.fairness.errors import InputError

from . import options, output
from .options import option

MAX_ROUTED_LINKS = 5000  # `import` remarks on the routes only of networks that are quick to route
MBIT = 1e6  # bits

# What `--rule` takes besides the rules in `RULES`, and what each covers.
OTHER_RULES = (
    ("tcp-cubic, tcp-bbr, tcp-reno", "the kernel's TCP, on packets"),
    ("cmp-dual", "α = 1, in `solve`"),
    ("ak-covering", "β = 0, in `solve`"),
    ("dfo-covering", "0 ≤ β < ∞, in `solve`"),
)


def import_(
    source: Annotated[str, typer.Argument(metavar="FILE", help="A topology file, or topohub:NAME.")] = "",
    out: Annotated[Path | None, option("A new file; standard output by default.", "SCENARIO.toml")] = None,
    routing: options.Routing = None,
    seed: options.Seed = None,
    flows: options.Flows = None,
    capacity: options.Capacity = None,
    geographic_delay: options.Geographic = False,
    topo: options.Topo = None,
    custom: options.Custom = None,
    encoding: options.Encoding = None,
) -> None:
    """Turn a graph file, a table, an edge list, a Mininet script or a topohub name into a scenario."""
    arguments = dict(locals())
    from fairwire.experiments.results.files import write_file
    from fairwire.topologies import to_toml
    from fairwire.topologies.kinds import make_timeline
    from fairwire.topologies.remarks import on_routing

    if out:
        _check_new_scenario_path(out)
    assumptions: list[str] = []
    scenario = options.load_scenario(source, arguments, assumptions.append)
    routing_remarks = []
    if len(scenario.links) <= MAX_ROUTED_LINKS:
        routing_remarks = on_routing(make_timeline(scenario))
    for note in assumptions + routing_remarks:
        output.note(note)

    origin = _name_of_origin(source, topo, custom)
    comments = [f"Imported from {origin}.", *assumptions]
    toml = to_toml(scenario, comments)
    if out:
        write_file(out, toml)
        output.say(f"{out}: {len(scenario.links)} links, {len(scenario.flows)} flows")
    else:
        sys.stdout.buffer.write(toml.encode())


def _check_new_scenario_path(path: Path) -> None:
    """Refuse a path that is taken, or that would not be read as a scenario."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is never overwritten; choose another --out")
    if path.suffix.lower() != ".toml":
        raise InputError(f"a scenario's file name ends in .toml, and {path} does not")


def _name_of_origin(source: str, topo: str | None, custom: Path | None) -> str:
    """Return the name of what was imported, without the folder of a file."""
    if os.path.exists(source):
        return Path(source).name
    return source or topo or Path(str(custom)).name


def list_() -> None:
    """Describe the bundled scenarios, studies and rules."""
    _list_scenarios()
    output.say("Give options after the name, as in parking-lot,hops=5\n")
    _list_studies()
    output.say("")
    _list_rules()


def _list_scenarios() -> None:
    """Print each bundled scenario with its description and the defaults of its options."""
    from fairwire.topologies import bundled

    rows = []
    for name in bundled.names():
        defaults = [f"{key}={value}" for key, value in bundled.options(name).items()]
        description = bundled.build(name).description
        if defaults:
            description += " Options: " + ",".join(defaults)
        rows.append((name, description))
    output.show_table(["<scenario", "<"], rows)


def _list_studies() -> None:
    """Print each bundled study with its description."""
    from fairwire.experiments.planning.study import STUDIES, read_study

    rows = []
    for name in STUDIES:
        _, settings = read_study(name)
        rows.append((name, settings["description"]))
    output.show_table(["<study", "<"], rows)


def _list_rules() -> None:
    """Print each rule with the values of α that it covers."""
    from fairwire.fairness.rules import RULES

    rows = [(name, rule.alphas) for name, rule in RULES.items()]
    rows.extend(OTHER_RULES)
    output.show_table(["<rule", "<covers"], rows)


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
