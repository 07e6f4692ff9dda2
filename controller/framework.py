"""Which of Ryu and os-ken, its maintained fork, the controller runs on."""

import importlib.util

PACKAGES = {"os-ken": "os_ken", "ryu": "ryu"}  # the Python package of each framework
VARIABLE = "FAIRWIRE_CONTROLLER"  # the environment variable that names the framework for `ryu.py` to import


def is_installed(name: str) -> bool:
    """Tell whether a framework is installed, without importing it."""
    return importlib.util.find_spec(PACKAGES[name]) is not None
