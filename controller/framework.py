"""Which of Ryu and os-ken, its maintained fork, the controller runs on."""

import importlib.util

PACKAGES = {"os-ken": "os_ken", "ryu": "ryu"}
VARIABLE = "FAIRWIRE_CONTROLLER"  # names the one that `ryu.py` imports


def is_installed(name: str) -> bool:
    return importlib.util.find_spec(PACKAGES[name]) is not None
