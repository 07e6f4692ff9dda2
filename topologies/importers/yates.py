"""The `.hosts` files of YATES, which give the order of the rows and columns of its demand matrices."""

from pathlib import Path

from fairwire.fairness.errors import InputError, suggest

from ..text import read_text
from .draft import Draft
from .input_file import InputFile

DEMAND_UNIT = "bit"  # a second
# Where to look, from the demands' folder. YATES keeps demands/actual/NAME.txt beside hosts/NAME.hosts.
HOSTS_FOLDERS = (".", "../hosts", "../../hosts")


def hosts_in_order(demands: InputFile, draft: Draft) -> list[str]:
    """Return the hosts that the `.hosts` file of these demands lists, or none if there is no such file."""
    path = _find_hosts_file(demands.path, draft.name)
    if not path:
        return []
    hosts = read_text(path, draft.notes, demands.options.encoding).split()
    for host in hosts:
        if host not in draft.labels:
            raise InputError(f"{path} names the unknown node {host!r}; {suggest(host, draft.labels)}")
    draft.notes.append(f"The demands are read as those of YATES, with the hosts that {path.name} lists.")
    return hosts


def _find_hosts_file(demands_path: Path, network_name: str) -> Path | None:
    """Return the `.hosts` file that is named after the demands, or else after the network."""
    for stem in (demands_path.stem, network_name):
        for folder in HOSTS_FOLDERS:
            path = demands_path.parent / folder / f"{stem}.hosts"
            if path.is_file():
                return path
    return None
