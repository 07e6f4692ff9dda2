"""What `--flows` means: a file of flows or demands, or one of the traffic models of `traffic.py`."""

import random
import re
from pathlib import Path

from fairwire.fairness.errors import InputError

from ..table import NoHeader
from . import repetita, sndlib, tables, traffic
from .demand_matrix import read_demand_matrix
from .draft import Draft
from .input_file import InputFile, Options
from .traffic import Flows
from .transfers import FLOW_LISTS

DEFAULT_FLOWS = 30  # the most flows that a network gets if neither its file nor the user gives any

# "all-pairs", "gravity", "gravity:20" or "20".
_TRAFFIC_MODEL = re.compile(r"all-pairs|gravity|(?:gravity:)?(?P<count>-?\d{1,12})")


def flows_file(file_or_model: str | None) -> Path | None:
    """Return the file that `--flows` names, if any. A traffic model wins over a file of the same name."""
    if not file_or_model:
        return None
    path = Path(file_or_model)
    if path.exists() and not _TRAFFIC_MODEL.fullmatch(file_or_model):
        return path
    return None


def make_flows(draft: Draft, wanted: str | None, seed: int) -> Flows:
    """Return the flows of the traffic model `wanted`. Without one, the network's own demands come first."""
    if wanted is None:
        if draft.demands:
            return traffic.from_demands(draft)
        wanted = _default_model(draft, seed)

    model = _TRAFFIC_MODEL.fullmatch(wanted)
    if not model:
        raise InputError(
            f"--flows takes a number, all-pairs, gravity, gravity:N or a file; {wanted!r} is none"
        )
    if model["count"]:
        count = int(model["count"])
        if count < 1:
            raise InputError(f"--flows needs 1 or more flows, not {model['count']}")
        flows = traffic.random_pairs(draft, count, random.Random(seed))
    else:
        flows = traffic.all_pairs(draft)

    if wanted.startswith("gravity"):
        return traffic.gravity(draft, flows)
    return flows


def _default_model(draft: Draft, seed: int) -> str:
    """Choose all pairs for a small network and random pairs for a large one, and note the choice."""
    if traffic.count_pairs(draft) <= DEFAULT_FLOWS:
        model = "all-pairs"
        description = "all pairs"
    else:
        model = str(DEFAULT_FLOWS)
        description = f"{DEFAULT_FLOWS} random pairs (seed {seed})"
    draft.notes.append(f"There is no traffic, so the flows are {description}; see --flows.")
    return model


def read_flows(path: Path, draft: Draft, options: Options) -> Flows:
    """Read a file of flows or of demands, in whichever format it has."""
    file = InputFile(path, options)
    draft.notes.extend(file.notes)
    if repetita.is_demands(file):
        repetita.read_demands(file.text, draft)
        return _flows_from_demands(draft)
    if file.is_xml() or sndlib.is_native(file):
        sndlib.read_demands(file, draft)
        return _flows_from_demands(draft)
    return _read_rows(file, draft)


def _read_rows(file: InputFile, draft: Draft) -> Flows:
    """Read a CSV table of flows, a simulator's list of flows or a demand matrix."""
    try:
        return tables.read_flows(file.text, file.path, draft)
    except NoHeader:
        for recognises, read in FLOW_LISTS:
            if recognises(file):
                return read(file, draft)
        is_matrix = read_demand_matrix(file, draft)
        if not is_matrix:
            raise
    return _flows_from_demands(draft)


def _flows_from_demands(draft: Draft) -> Flows:
    """Return a flow for each demand, and refuse demands that give none."""
    flows = traffic.from_demands(draft)
    if not flows:
        raise InputError("no demand is above 0 and has a path")
    return flows
