"""Run a Mininet script or topology, and record the network that it builds instead of building it.

    python mininet_recorder.py ANSWER.json MOST_NODES SCRIPT SPEC

It is a process of its own, since it disarms Mininet and all that starts commands. It imports nothing of
fairwire, so that it starts quickly. It is no sandbox: the script's own Python runs, as it would under `mn`.
"""

import contextlib
import importlib
import json
import os
import shlex
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

UNIX_ONLY = ("fcntl", "pty", "resource", "termios", "readline")
SHAPING = ("bw", "delay", "loss", "jitter", "max_queue_size")


class Built(BaseException):
    """The script has come to where it would start its network. No `except Exception` catches this."""


class Refusal(BaseException):
    """With a message for the user."""


class Recorder:
    def __init__(self, most_nodes: int) -> None:
        self.most_nodes, self.commands = most_nodes, 0
        self.nodes: list[Any] = []
        self.links: list[Any] = []

    def disarm(self) -> None:
        for name in UNIX_ONLY:
            try:
                importlib.import_module(name)
            except ImportError:
                sys.modules[name] = mock.MagicMock()
        importlib.import_module("setuptools")  # it supplies the distutils that Mininet imports
        self._disarm_commands()
        if not hasattr(select := importlib.import_module("select"), "poll"):
            vars(select).update(poll=mock.MagicMock(), POLLIN=1, POLLHUP=16)
        from mininet import cli, link, net, node, topo, util

        util.numCores.ncores = 1  # or Mininet's own command to count them would pass for the script's
        util.errRun = lambda *_, **__: self._skip(("", "", 0))
        for name in "startShell", "checkSetup", "mountPrivateDirs", "terminate", "sendCmd", "waitOutput":
            setattr(node.Node, name, staticmethod(_nothing))
        node.Node.cmd = lambda *_, **__: ""
        node.Node.popen = lambda *_, **__: subprocess.Popen([])
        node.Switch.defaultDpid = lambda _, dpid=None: dpid or "1"
        link.Link.makeIntfPair = net.Mininet.init = net.Mininet.configHosts = staticmethod(_nothing)
        link.Intf.__init__ = _interface
        link.Intf.config = link.TCIntf.config = lambda interface, **given: interface.params.update(given)
        link.Link.__init__ = self._recording(link.Link.__init__, self.links)
        node.Node.__init__ = self._recording(node.Node.__init__, self.nodes)
        net.Mininet.addController = lambda *_, **__: mock.MagicMock()
        net.Mininet.start = net.Mininet.stop = cli.CLI.__init__ = _stop
        for kind in vars(node).values():
            if isinstance(kind, type) and issubclass(kind, node.Switch):
                kind.start = _stop  # type: ignore[attr-defined]
        for name, plain in ("addHost", node.Host), ("addSwitch", node.Switch):
            setattr(net.Mininet, name, self._forgiving(getattr(net.Mininet, name), plain))
        add_node = topo.Topo.addNode

        def bounded(own: Any, name: str, **options: Any) -> Any:
            self._check(len(own.g.node))
            return add_node(own, name, **options)

        topo.Topo.addNode = bounded

    def answer(self, name: str) -> dict[str, Any]:
        from mininet import node

        kinds = {
            one.name: {
                "switch": isinstance(one, node.Switch),
                "classes": [kind.__name__ for kind in getattr(one, "asked", type(one)).__mro__],
            }
            for one in self.nodes
            if not isinstance(one, node.Controller)
        }
        links = [
            [
                {"node": end.node.name, **{key: end.params.get(key) for key in SHAPING}}
                for end in (one.intf1, one.intf2)
            ]
            for one in self.links
            if one.intf1 and one.intf2
        ]
        return {"name": name, "nodes": kinds, "links": links, "commands": self.commands}

    def _disarm_commands(self) -> None:
        """Scripts often begin with `mn -c` or sysctl, which would harm other work on this machine."""

        def popen(*_: Any, **options: Any) -> Any:
            empty = "" if options.get("text") or options.get("universal_newlines") else b""
            made = mock.MagicMock(returncode=0, pid=0)
            made.__enter__.return_value, made.communicate.return_value = made, (empty, empty)
            made.wait.return_value = made.poll.return_value = 0
            made.stdout.read.return_value = made.stdout.readline.return_value = empty
            return self._skip(made)

        vars(subprocess).update(Popen=popen)
        vars(time).update(sleep=_nothing)
        vars(os).update(system=lambda _: self._skip(0), kill=_nothing, killpg=_nothing)
        vars(os).update(getuid=lambda: 0, geteuid=lambda: 0)  # many scripts refuse to go on without root

    def _skip(self, result: Any) -> Any:
        self.commands += 1
        return result

    def _check(self, nodes: int) -> None:
        if nodes >= self.most_nodes:
            raise Refusal(f"it has more nodes than the limit of {self.most_nodes:,}")

    def _recording(self, construct: Callable[..., None], made: list[Any]) -> Callable[..., None]:
        def recording(own: Any, *arguments: Any, **options: Any) -> None:
            self._check(len(self.nodes) - 1)
            construct(own, *arguments, **options)
            made.append(own)

        return recording

    def _forgiving(self, add: Callable[..., Any], plain: type) -> Callable[..., Any]:
        """A node's own class may need programs or files that are not here. Its links are what matters."""

        def forgiving(net: Any, name: str, cls: Any = None, **options: Any) -> Any:
            try:
                return add(net, name, cls, **options)
            except (Exception, SystemExit):
                made = add(net, name, plain)
                made.asked = cls if isinstance(cls, type) else plain
                return made

        return forgiving


def _nothing(*_: Any, **__: Any) -> None:
    pass


def _stop(*_: Any, **__: Any) -> None:
    raise Built


def _interface(
    own: Any, name: str, node: Any = None, port: Any = None, link: Any = None, **given: Any
) -> None:
    vars(own).update(name=name, node=node, link=link, mac=None, ip=None, prefixLen=None, params=given)
    if node:
        node.addIntf(own, port=port, moveIntfFn=_nothing)


def _execute(script: str, as_name: str) -> dict[str, Any]:
    """The script's names, as far as it got before it would start a network."""
    names = {"__name__": as_name, "__file__": script}
    with contextlib.suppress(Built):
        exec(compile(Path(script).read_bytes(), script, "exec"), names)
    return names


def record(recorder: Recorder, script: str, spec: str) -> str:
    """Build what `mn --custom SCRIPT --topo SPEC` would, or else what the script does. Returns a name."""
    from mininet import net, topo, topolib, util

    known = {"minimal": topo.MinimalTopo, "linear": topo.LinearTopo, "single": topo.SingleSwitchTopo}
    known |= {"reversed": topo.SingleSwitchReversedTopo, "tree": topolib.TreeTopo, "torus": topolib.TorusTopo}
    names = _execute(script, "custom") if script else {}
    classes = {
        k: v
        for k, v in names.items()
        if isinstance(v, type) and v.__module__ == "custom" and issubclass(v, topo.Topo)
    }
    own = names.get("topos") or classes
    if not spec and not names.get("topos"):
        try:
            if not recorder.links:
                _execute(script, "__main__")
        except (Exception, SystemExit):
            if len(own) != 1:
                raise
            recorder.links.clear()
        if recorder.links:
            return Path(script).stem
    if not spec and len(own) != 1:
        choices = f"say which topology with --topo; choose from {', '.join(own)}"
        raise Refusal(choices if own else "it builds no network: it has no Topo class, and adds no link")
    name, arguments, options = util.splitArgs(spec or next(iter(own)))
    if name not in (known := known | classes | own):
        raise Refusal(f"unknown topology {name!r}; choose from {', '.join(sorted(known))}")
    recorder.nodes.clear()
    recorder.links.clear()
    with contextlib.suppress(Built):
        net.Mininet(known[name](*arguments, **options), controller=None)
    return str(name)


def _cause(error: BaseException, script: str) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == script]
    line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
    place, said = f"line {line}: " * bool(line), f"{type(error).__name__}: {getattr(error, 'msg', error)}"
    old = ["Missing parentheses", "must be parenthesized", "leading zeros", "inconsistent use of tabs"]
    old += ["'xrange'", "'raw_input'", "'unicode'", "'basestring'", "'iteritems'", "'has_key'"]
    if any(sign in said for sign in old) or (getattr(error, "text", None) or "").strip().startswith("print "):
        return f"{place}this is Python 2; convert it to Python 3 ({said})"
    if isinstance(error, SystemExit) or (isinstance(error, IndexError) and "argv" in traceback.format_exc()):
        return f"{place}it stopped before it built a network ({said}); give its arguments in FAIRWIRE_ARGS"
    return f"{place}it cannot be built: {said}"


def main() -> None:
    answer, most_nodes, script, spec = sys.argv[1:]
    recorder = Recorder(int(most_nodes))
    recorder.disarm()
    sys.argv, sys.dont_write_bytecode = [script, *shlex.split(os.environ.get("FAIRWIRE_ARGS", ""))], True
    if script:
        sys.path.insert(0, str(Path(script).resolve().parent))
    try:
        found = recorder.answer(record(recorder, script, spec))
    except Refusal as refusal:
        found = {"error": str(refusal)}
    except (Exception, SystemExit) as error:
        found = {"error": _cause(error, script)}
    Path(answer).write_text(json.dumps(found, default=str))
    sys.stdout.flush()
    os._exit(0)  # without waiting for the script's threads


if __name__ == "__main__":
    main()
