"""Ryu's API, from Ryu or from os-ken: the two have one API under two names."""

import importlib
import os
import socket
from typing import Any

from . import framework

_FRAMEWORK = os.environ.get(framework.VARIABLE, "os-ken")
PACKAGE = framework.PACKAGES[_FRAMEWORK]

if PACKAGE == "ryu":
    import eventlet.wsgi

    # Ryu imports this name, which newer versions of eventlet lack.
    vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())


def _module(name: str) -> Any:
    """Import a module of whichever framework was chosen."""
    return importlib.import_module(f"{PACKAGE}.{name}")


hub = _module("lib.hub")
app_manager = _module("base.app_manager")
cfg = _module("cfg")
ofp_handler = _module("controller.ofp_handler")
ofp_event = _module("controller.ofp_event")
handler = _module("controller.handler")
ofp = _module("ofproto.ofproto_v1_3")
parser = _module("ofproto.ofproto_v1_3_parser")

StreamServer: Any = hub.StreamServer
RyuApp: Any = app_manager.RyuApp if PACKAGE == "ryu" else app_manager.OSKenApp
EventBase: Any = _module("controller.event").EventBase
set_ev_cls = handler.set_ev_cls
MAIN_DISPATCHER = handler.MAIN_DISPATCHER
DEAD_DISPATCHER = handler.DEAD_DISPATCHER


class _LongBacklogServer(StreamServer):
    """Listens with the longest backlog that the system allows.

    Ryu's own is 50. Hundreds of switches call at once, and one that is refused waits for seconds.
    """

    def serve_forever(self) -> None:
        self.server.listen(socket.SOMAXCONN)
        super().serve_forever()


def launch(app: type, port: int, **arguments: Any) -> Any:
    """Start one app that takes arguments, as `ryu-manager` would, and return it. It listens on loopback."""
    cfg.CONF(args=[], default_config_files=[])
    cfg.CONF.set_override("ofp_listen_host", "127.0.0.1")
    cfg.CONF.set_override("ofp_tcp_listen_port", port)
    _module("controller.controller").StreamServer = _LongBacklogServer

    manager = app_manager.AppManager.get_instance()
    manager.load_apps([ofp_handler.__name__])
    manager.applications_cls[app.__name__] = app
    contexts = manager.create_contexts()
    manager.instantiate_apps(**contexts, **arguments)
    return manager.applications[app.__name__]
