"""Ryu, or os-ken, its maintained fork. The two have one API under two names."""

import importlib
import importlib.util
from types import SimpleNamespace
from typing import Any

PACKAGES = {"os-ken": "os_ken", "ryu": "ryu"}
PORTS = (6653, 6654)


def is_installed(name: str) -> bool:
    return importlib.util.find_spec(PACKAGES[name]) is not None


def load(name: str) -> Any:
    if name == "ryu":
        import eventlet.wsgi

        vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())  # Ryu imports it; eventlet dropped it
    modules = {
        "hub": "lib.hub",
        "manager": "base.app_manager",
        "cfg": "cfg",
        "controller": "controller.controller",
        "events": "controller.ofp_event",
        "handler": "controller.handler",
        "ofp": "ofproto.ofproto_v1_3",
        "parser": "ofproto.ofproto_v1_3_parser",
    }
    found = {key: importlib.import_module(f"{PACKAGES[name]}.{path}") for key, path in modules.items()}
    base = getattr(found["manager"], "RyuApp" if name == "ryu" else "OSKenApp")
    return SimpleNamespace(package=PACKAGES[name], App=base, **found)
