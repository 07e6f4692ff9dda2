"""A 30-flow backbone beside two busy loops for each core. Run it as root, and as an ordinary user."""

import os
import subprocess
import sys
import time

from networks import HELD_OUT
from packets import measure

if __name__ == "__main__":
    loops = [
        subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2 * (os.cpu_count() or 1))
    ]
    try:
        time.sleep(1)
        for name in "abilene", HELD_OUT[0]:
            measure(name, duration="20s")
    finally:
        for loop in loops:
            loop.kill()
