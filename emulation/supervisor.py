"""Process 1 of a run's own namespaces. When it ends, the kernel removes all that it made."""

import os
import resource
import sys
from multiprocessing.connection import Connection

from fairwire.fairness.errors import RunError

from . import governor, machine
from .following import Follower
from .messages import NetworkConfig, Session
from .network import Network
from .outbox import Outbox
from .processes import SCRATCH, Children, command
from .run import Run
from .shared_counters import shared
from .steering import Steered


def serve(harness: Connection) -> None:
    boot: NetworkConfig = harness.recv()
    command(["mount", "-n", "-t", "sysfs", "sysfs", "/sys"])
    command(["mount", "-n", "-t", "tmpfs", "-o", "mode=700", "tmpfs", str(SCRATCH)])
    files = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 65536)
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    daemons = Children(boot.patience)
    guard = Children(boot.patience)  # apart from the daemons, whose priority is lower
    if machine.has_priority():
        laps = shared(1)
        guard.fork("the stand-in", "fw-stand-in", lambda _: governor.stand_in(laps), beats=False)
        guard.fork("the governor", "fw-governor", lambda _: governor.govern(laps), beats=False)
    network = Network(boot, daemons)
    facts = {"datapath": network.switchd.datapath, "openvswitch": network.switchd.version}
    hosts = {node: host.name for node, host in network.hosts.items()}
    harness.send({**facts, "delay_and_loss": network.impairment, "hosts": hosts})
    while True:
        if isinstance(message := harness.recv(), Session):
            _steer(Steered(boot, network, message), harness)
            return
        script, captures = message
        with Children(boot.patience) as children:
            run = Run(boot, network, script, children)
            try:
                run.start(captures)
                with Outbox(harness) as outbox:
                    for message in Follower(run).follow():
                        outbox.send(message)
            except RunError:
                daemons.check()  # a dead switch is the better explanation
                raise


def _steer(steered: Steered, harness: Connection) -> None:
    if steered.boot.interactive:
        from .shell import Shell

        Shell(steered)
        harness.send(None)
    else:
        steered.serve(harness)


def main() -> None:
    if os.getpid() != 1:
        sys.exit("the supervisor runs only in namespaces of its own; use `fairwire run`")
    harness = Connection(int(sys.argv[1]))
    os.set_inheritable(harness.fileno(), False)
    try:
        serve(harness)
    except (EOFError, BrokenPipeError, ConnectionResetError):
        pass
    except Exception as error:
        harness.send(error if isinstance(error, RunError) else RunError(f"{type(error).__name__}: {error}"))
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
