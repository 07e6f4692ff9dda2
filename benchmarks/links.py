"""Whether a link behaves like a wire, as a user would check it in `fairwire shell`."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

# Sends 40 full frames at once; the receiver prints the milliseconds from the first to the last.
BURST = """
import socket, sys, time
sock = socket.socket(type=socket.SOCK_DGRAM)
if sys.argv[1:]:
    for _ in range(40):
        sock.sendto(bytes(1472), (sys.argv[1], 9000))
else:
    sock.bind(("", 9000))
    times = [sock.recv(2000) and time.monotonic() for _ in range(40)]
    print(f"crossed in {1e3 * (times[-1] - times[0]):.1f} ms")
"""


def in_shell(link: str, *script: str) -> str:
    """What a script prints on one link, with these settings and an idle flow."""
    with tempfile.TemporaryDirectory() as folder:
        flow = '{ name = "idle", from = "a", to = "b", demand = "10kbit" }'
        Path(folder, "idle.toml").write_text(
            f'links = [{{ from = "a", to = "b", {link} }}]\nflows = [{flow}]'
        )
        Path(folder, "burst.py").write_text(BURST)
        command = [sys.executable, "-m", "fairwire.cli", "shell", "idle.toml", "--scale", "1"]
        lines = "\n".join(script)
        return subprocess.run(
            command, input=lines, cwd=folder, capture_output=True, text=True, check=True
        ).stdout


if __name__ == "__main__":
    burst = f"{sys.executable} burst.py"
    for settings in 'capacity = "10Mbit"', 'capacity = "10Mbit", burst = "60ms"':
        said = in_shell(settings, f"h2 {burst} >out &", "sh sleep 1", f"h1 {burst} h2", "sh sleep 1; cat out")
        print(f"{settings}: 40 frames", *re.findall("crossed in .* ms", said))
    for delay in "20ms", "2.5ms":
        said = in_shell(f'capacity = "10Mbit", delay = "{delay}"', "h1 ping -q -c 50 -i 0.0537 h2")
        print(f"{delay} each way:", *re.findall("rtt .* ms", said))
