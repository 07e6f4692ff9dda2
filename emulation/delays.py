"""Delay and loss on a kernel without netem, by vde's wirefilter."""

import math
from pathlib import Path

from fairwire.topologies.model import Link

from .machine import noticeable
from .processes import SCRATCH, Children

TAP_FRAMES = 30_000  # that may wait for wirefilter to read them; the default of 1,000 is one burst of TCP


def start_wirefilter(children: Children, near: str, far: str, link: Link, dilation: float) -> list[str]:
    """Join two taps in userspace, and return the `ip` commands that finish the job."""
    # wirefilter splits its two plugs at the first colon, so the first cannot be a URL. An empty plug is the
    # user's default one, which a file in the home folder names.
    home = SCRATCH / near
    (home / ".vde2").mkdir(parents=True)
    (home / ".vde2/default.switch").write_text(f"tap://{near}\n")
    # It counts whole milliseconds, from the start of the one in which a packet came, so it can be one early.
    # One more on the way out is enough for a round trip, whose answer then comes as a millisecond starts.
    back = math.ceil(noticeable(link.delay * dilation) * 1e3 - 1e-6)
    settings = ["-d", f"LR{back + bool(back)}", "-d", f"RL{back}", "-l", f"{link.loss * 100:.6f}"]
    children.spawn(
        f"wirefilter on {far}", ["env", f"HOME={home}", "wirefilter", "-v", f":tap://{far}", *settings]
    )
    taps = [Path("/sys/class/net", name) for name in (near, far)]
    children.wait(lambda: all(tap.exists() for tap in taps), lambda: "wirefilter did not start")
    return [f"link set {name} txqueuelen {TAP_FRAMES}" for name in (near, far)]
