"""The commands that import a network, and say what there is."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from fairwire.fairness.errors import InputError

from . import options as o
from . import output
from .options import option

ROUTED_LINKS = 5000  # `import` looks for idle ties only in networks that are quick to route


def import_(
    source: Annotated[str, typer.Argument(metavar="FILE", help="A topology file, or topohub:NAME.")] = "",
    out: Annotated[Path | None, option("A new file; standard output by default.", "SCENARIO.toml")] = None,
    routing: o.Routing = None,
    seed: o.Seed = None,
    flows: o.Flows = None,
    capacity: o.Capacity = None,
    geographic_delay: o.Geographic = False,
    topo: o.Topo = None,
    custom: o.Custom = None,
    encoding: o.Encoding = None,
) -> None:
    """Turn a graph file, a table, an edge list, a Mininet script or a topohub name into a scenario."""
    given, assumptions = dict(locals()), list[str]()
    from fairwire.experiments.planning.remarks import on_routing
    from fairwire.experiments.results.files import write_file
    from fairwire.topologies import to_toml
    from fairwire.topologies.timeline import Timeline

    if out and os.path.lexists(out):
        raise InputError(f"{out} exists, and is never overwritten; choose another --out")
    if out and out.suffix.lower() != ".toml":
        raise InputError(f"a scenario's file name ends in .toml, and {out} does not")
    scenario = o.scenario_from(source, given, assumptions.append)
    ties = on_routing(Timeline(scenario)) if len(scenario.links) <= ROUTED_LINKS else []
    for text in assumptions + ties:
        output.note(text)
    origin = Path(source).name if os.path.exists(source) else source or topo or Path(str(custom)).name
    text = to_toml(scenario, [f"Imported from {origin}.", *assumptions])
    if out:
        write_file(out, text)
        output.say(f"{out}: {len(scenario.links)} links, {len(scenario.flows)} flows")
    else:
        sys.stdout.buffer.write(text.encode())


def list_() -> None:
    """Describe the bundled scenarios, studies and rules."""
    from fairwire.experiments.planning.study import STUDIES, read_study
    from fairwire.fairness.rules import RULES
    from fairwire.topologies import bundled

    def scenario(name: str) -> tuple[str, str]:
        options = ",".join(f"{key}={value}" for key, value in bundled.options(name).items())
        return name, bundled.build(name).description + (f" Options: {options}" if options else "")

    output.show(["<scenario", "<"], map(scenario, bundled.names()))
    output.say("Give options after the name, as in parking-lot,hops=5\n")
    output.show(["<study", "<"], ((name, read_study(name)[1]["description"]) for name in STUDIES))
    output.say("")
    others = [
        ("tcp-cubic, tcp-bbr, tcp-reno", "the kernel's TCP, on packets"),
        ("cmp-dual", "α = 1, in `solve`"),
    ]
    others += [("ak-covering", "β = 0, in `solve`"), ("dfo-covering", "0 ≤ β < ∞, in `solve`")]
    output.show(["<rule", "<covers"], [*((name, rule.alphas) for name, rule in RULES.items()), *others])


def doctor() -> None:
    """Say what this machine can do, and the command for whatever is missing."""
    from fairwire.emulation import machine
    from fairwire.protocol.wire import MAX_FRAME

    checks = machine.essentials() + (machine.extras() if sys.platform == "linux" else [])
    rows = [("yes", "the simulator, the optimum and reports", "")]
    rows += [("yes" if check.ok else "no", check.what, "" if check.ok else check.advice) for check in checks]
    ready = all(check.ok for check in checks if check.needed)
    cause = machine.why_root() if ready else ""
    if ready and not machine.is_root():
        advice = cause and f"{cause}: {machine.sudo_command(['run', 'parking-lot'])}"
        rows.append(("no" if cause else "yes", "real packets without root", advice))
    output.show(["<", "<this machine has", "<"], rows)
    if not ready:
        output.say(
            "\nReal packets cannot run yet. In fairwire's checkout, scripts/setup installs every package."
        )
        raise typer.Exit(1)
    carried = machine.packets_per_second() * MAX_FRAME * 8 / 2e6
    who = "As root, real" if cause else "Real"
    output.say(f"\n{who} packets can run: about {carried:,.0f} Mbit/s over two switches.")
