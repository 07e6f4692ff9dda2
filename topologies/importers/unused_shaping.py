"""Notes on the lines of a script or a lab's file that change its links in ways that no import follows."""

import re
from collections.abc import Collection

from .draft import Draft

MOST_QUOTED_LINES = 5
QUOTED_LINE_LENGTH = 160

# "tc qdisc add", also as a list of words, and the commands of Open vSwitch and others that limit a rate.
_SHAPING_COMMAND = re.compile(
    r"\b(qdisc|class|filter)\W+(add|change|replace)\b|ingress_policing_rate|max-rate|wondershaper|\btcset\b"
)
# A call that changes a link of a running Mininet.
_SHAPING_CALL = re.compile(r"\.config\(.*\b(bw|delay|loss|jitter|max_queue_size)\b|\.configLinkStatus\(")


def note_unused_shaping(draft: Draft, text: str, followed_lines: Collection[int] = ()) -> None:
    """Quote the lines that shape a link, apart from the calls on `followed_lines`, which took effect."""
    unused = []
    for number, line in enumerate(text.splitlines(), 1):
        code = line.strip()
        if code.startswith("#"):
            continue
        is_unused_call = _SHAPING_CALL.search(code) and number not in followed_lines
        if is_unused_call or _SHAPING_COMMAND.search(code):
            unused.append(f"Line {number} changes a link, and is not used: {code[:QUOTED_LINE_LENGTH]}")
    draft.notes.extend(unused[:MOST_QUOTED_LINES])
    draft.count("Further lines that change a link, not used", len(unused[MOST_QUOTED_LINES:]))
