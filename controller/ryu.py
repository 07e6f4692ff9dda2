"""Ryu's API, from Ryu or from os-ken: the two have one API under two names."""

import importlib
import os
import socket
from typing import Any

from . import framework

PACKAGE = framework.PACKAGES[os.environ.get(framework.VARIABLE, "os-ken")]

if PACKAGE == "ryu":
    import eventlet.wsgi

    vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())  # Ryu imports it; eventlet dropped it


def _module(name: str) -> Any:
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
RyuApp: Any = getattr(app_manager, "RyuApp" if PACKAGE == "ryu" else "OSKenApp")
EventBase: Any = _module("controller.event").EventBase
set_ev_cls, MAIN_DISPATCHER, DEAD_DISPATCHER = (
    handler.set_ev_cls,
    handler.MAIN_DISPATCHER,
    handler.DEAD_DISPATCHER,
)


class _Server(StreamServer):
    """Ryu's listen backlog is 50. Hundreds of switches call at once, and one refused waits for seconds."""

    def serve_forever(self) -> None:
        self.server.listen(socket.SOMAXCONN)
        super().serve_forever()


def launch(app: type, port: int, **arguments: Any) -> Any:
    """What `ryu-manager` does, on loopback, for one app that takes arguments."""
    cfg.CONF(args=[], default_config_files=[])
    cfg.CONF.set_override("ofp_listen_host", "127.0.0.1")
    cfg.CONF.set_override("ofp_tcp_listen_port", port)
    _module("controller.controller").StreamServer = _Server
    manager = app_manager.AppManager.get_instance()
    manager.load_apps([ofp_handler.__name__])
    manager.applications_cls[app.__name__] = app
    manager.instantiate_apps(**manager.create_contexts(), **arguments)
    return manager.applications[app.__name__]
