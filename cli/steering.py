"""The commands that run until they are stopped, while the user changes α and the network."""

import contextlib
import os
import signal
import sys
import webbrowser
from typing import Annotated, Any

from fairwire.fairness.errors import InputError

from . import options as o
from . import output
from .options import flag, option

Rule = Annotated[str, option("A name or a .py file; adaptive by default.", "RULE")]
MOST_PORT = 65535


def shell(
    source: o.Source = "",
    alpha: o.Alpha = "1",
    rule: Rule = "adaptive",
    param: o.Param = None,
    loads: o.Loads = None,
    routing: o.Routing = None,
    seed: o.Seed = None,
    scale: o.Scale = None,
    controller: o.Controller = None,
    datapath: o.Datapath = None,
    flows: o.Flows = None,
    capacity: o.Capacity = None,
    geographic_delay: o.Geographic = False,
    topo: o.Topo = None,
    custom: o.Custom = None,
    encoding: o.Encoding = None,
) -> None:
    """Open Mininet's command line on the running network, where α can be changed live."""
    run = _endless(locals())
    from fairwire.emulation.testbed import Testbed

    boot, session = run.on_packets(shell=True)
    sys.stdout.flush()
    with Testbed(boot) as testbed:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the command that runs in the shell
        testbed.shell(session)


def live(
    source: o.Source = "",
    alpha: o.Alpha = "1",
    rule: Rule = "adaptive",
    param: o.Param = None,
    backend: Annotated[str | None, option("emulate (the default) or simulate.", "NAME")] = None,
    port: Annotated[int, option("On 127.0.0.1; a free one by default.", "N")] = 0,
    no_browser: Annotated[bool, flag("--no-browser", "Only print the page's address.")] = False,
    loads: o.Loads = None,
    routing: o.Routing = None,
    seed: o.Seed = None,
    scale: o.Scale = None,
    controller: o.Controller = None,
    datapath: o.Datapath = None,
    flows: o.Flows = None,
    capacity: o.Capacity = None,
    geographic_delay: o.Geographic = False,
    topo: o.Topo = None,
    custom: o.Custom = None,
    encoding: o.Encoding = None,
) -> None:
    """Run until stopped, and show it on a page with an α slider."""
    if not 0 <= port <= MOST_PORT:
        raise InputError(f"--port takes 1 to {MOST_PORT}, not {port}")
    run = _endless(locals())
    from fairwire.experiments.live.page import serve

    def ready(address: str) -> None:
        output.say(f"The live page is at {address}\nCtrl-C ends the run.")
        if not no_browser and _has_own_desktop():
            webbrowser.open(address)

    with contextlib.suppress(KeyboardInterrupt):
        serve(run, port, ready)


def _endless(given: dict[str, Any]) -> Any:
    scenario = o.scenario_from(given["source"], given)
    from fairwire.experiments.live.session import Endless

    settings = {
        key: given.get(key) for key in ("backend", "loads", "seed", "scale", "controller", "datapath")
    }
    settings |= {"alpha": [given["alpha"]], "rule": [given["rule"]], "param": o.parameters(given["param"])}
    run = Endless(scenario, {key: value for key, value in settings.items() if value is not None})
    for text in run.notes:
        output.note(text)
    return run


def _has_own_desktop() -> bool:
    """A browser must not start as root, nor take over the terminal."""
    if sys.platform != "linux":
        return True
    return os.geteuid() != 0 and bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
