"""Run Python as an ordinary user: `as_user.py ARGUMENT...`, as root, in a folder that anyone may write.

That user may be unable to reach this interpreter or the checkout, so a private mount namespace shows both
in a new folder.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

NOBODY = "65534"
CHECKOUT = Path(__file__).resolve().parents[2]

if os.environ.get("AS_USER") != "inside":
    os.execvpe(
        "unshare", ["unshare", "--mount", sys.executable, *sys.argv], {**os.environ, "AS_USER": "inside"}
    )

with tempfile.TemporaryDirectory(dir="/tmp") as folder:
    subprocess.run(["mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", folder], check=True)
    shown = {
        "python": sys.base_prefix,
        "libraries": sysconfig.get_path("purelib"),
        "benchmarks": CHECKOUT / "benchmarks",
    }
    shown |= {f"source/fairwire/{path.parent.name}": path.parent for path in CHECKOUT.glob("*/__init__.py")}
    for name, source in shown.items():
        Path(folder, name).mkdir(parents=True)
        subprocess.run(["mount", "--bind", source, Path(folder, name)], check=True)
    environment = {
        "PATH": os.defpath,
        "HOME": os.getcwd(),
        "LD_LIBRARY_PATH": f"{folder}/python/lib",
        "PYTHONPATH": ":".join(f"{folder}/{name}" for name in ("source", "libraries", "benchmarks")),
    }
    python = f"{folder}/python/bin/python3.{sys.version_info.minor}"
    become = ["setpriv", "--reuid", NOBODY, "--regid", NOBODY, "--clear-groups"]
    status = subprocess.run([*become, python, *sys.argv[1:]], env=environment).returncode
    subprocess.run(["umount", "--recursive", folder], check=True)
sys.exit(status)
