"""What `pip install .` promises on Windows, tried with Unix's own modules and calls hidden."""

import os
import subprocess
import sys
from pathlib import Path

HIDE = """
import ctypes, multiprocessing, os, select, signal, socket, stat, subprocess, sys


def only_for_platformdirs(name, getuid=os.getuid):
    # An old setuptools bundles it, and it takes its Linux branch here, as it would not on Windows.
    if name == "getuid" and "platformdirs" in sys._getframe(1).f_globals["__name__"]:
        return getuid
    raise AttributeError(name)


os.__getattr__ = only_for_platformdirs
for name in "fcntl termios pty tty resource grp pwd readline".split():
    sys.modules[name] = None
for module, names in {
    os: "fork geteuid getuid lchown sched_getaffinity killpg setsid O_DIRECTORY",
    signal: "SIGKILL SIGALRM SIGHUP",
    socket: "AF_NETLINK AF_PACKET SOCK_NONBLOCK TCP_CONGESTION",
}.items():
    for name in names.split():
        delattr(module, name)


class Library(ctypes.CDLL):
    def __init__(self, name, *rest, **options):
        assert name is not None, "Windows has no CDLL(None)"
        super().__init__(name, *rest, **options)


def open_file(path, *rest, real=os.open, **options):
    if os.path.isdir(path) and "fairwire" in sys._getframe(1).f_globals["__name__"]:
        raise PermissionError("Windows opens no folder")
    return real(path, *rest, **options)


ctypes.CDLL, os.open = Library, open_file
multiprocessing.set_start_method("spawn")
"""
COMMANDS = """
import fairwire.cli.main, sys

if __name__ == "__main__":
    for line in (
        "list",
        "import links.csv --out net.toml",
        "import --topo single,2",
        "optimum net.toml",
        "solve a.csv",
        "run net.toml --backend simulate --alpha 1,2 --rounds 20 --no-report --out out",
        "report out --runs 1",
    ):
        try:
            fairwire.cli.main.main(line.split())
        except SystemExit as ended:
            assert not ended.code, line
"""


def test_the_six_commands():
    Path("hidden").mkdir()
    Path("hidden/sitecustomize.py").write_text(HIDE)  # so that spawned processes lack them too
    Path("commands.py").write_text(COMMANDS)
    Path("links.csv").write_text("from,to,capacity\na,b,5Mbit\n")
    Path("a.csv").write_text("1,1\n0,1\n")
    environment = {**os.environ, "PYTHONPATH": str(Path("hidden").absolute())}
    done = subprocess.run([sys.executable, "commands.py"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert Path("out/report.html").exists()
