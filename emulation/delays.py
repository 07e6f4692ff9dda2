"""Delay and loss on a kernel without netem, by vde's wirefilter."""

import math
from pathlib import Path

from fairwire.topologies.model import Link

from .machine import noticeable
from .processes import SCRATCH, Children

TAP_FRAMES = 30_000  # that may wait for wirefilter to read them; the default of 1,000 is one burst of TCP
ROUNDING_ERROR_MS = 1e-6  # a delay that is this little over a whole millisecond is not rounded up


def start_wirefilter(
    children: Children, near_tap: str, far_tap: str, link: Link, dilation: float
) -> list[str]:
    """Join two taps in userspace, and return the `ip` commands that finish the job."""
    # wirefilter splits its two plugs at the first colon, so the first cannot be a URL. An empty plug is the
    # user's default one, which a file in the home folder names.
    home = SCRATCH / near_tap
    vde_folder = home / ".vde2"
    vde_folder.mkdir(parents=True)
    default_plug = vde_folder / "default.switch"
    default_plug.write_text(f"tap://{near_tap}\n")

    arguments = ["env", f"HOME={home}", "wirefilter", "-v", f":tap://{far_tap}"]
    arguments += _delay_and_loss_options(link, dilation)
    children.spawn(f"wirefilter on {far_tap}", arguments)

    taps = [near_tap, far_tap]

    def taps_exist() -> bool:
        return all(Path("/sys/class/net", tap).exists() for tap in taps)

    children.wait(taps_exist, lambda: "wirefilter did not start")
    return [f"link set {tap} txqueuelen {TAP_FRAMES}" for tap in taps]


def _delay_and_loss_options(link: Link, dilation: float) -> list[str]:
    """Return wirefilter's options for a link.

    wirefilter counts whole milliseconds, from the start of the one in which a packet came, so it can be one
    early. One more on the way out is enough for a round trip, whose answer then comes as a millisecond
    starts.
    """
    delay_ms = noticeable(link.delay * dilation) * 1e3
    back_ms = math.ceil(delay_ms - ROUNDING_ERROR_MS)
    out_ms = back_ms + 1 if back_ms else 0
    loss_percent = link.loss * 100
    return ["-d", f"LR{out_ms}", "-d", f"RL{back_ms}", "-l", f"{loss_percent:.6f}"]
