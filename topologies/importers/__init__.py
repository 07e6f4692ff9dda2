"""Other people's topology files as scenarios. A file's format is told from its content."""

import glob
import random
import re
from pathlib import Path

from fairwire.fairness.errors import InputError

from ..model import Scenario
from ..text import read_text
from . import graphs, mininet_topo, planning, tables, traffic
from .draft import Draft
from .graphs import topohub_network

DEFAULT_FLOWS = 30


def import_network(
    source: str,
    flows: int | str | Path | None,
    seed: int,
    capacity: str | None,
    geographic_delay: bool,
    topo: str | None,
    custom: str | Path | None,
    notes: list[str],
) -> Scenario:
    origin = str(source or custom or topo)
    try:
        if topo or custom:
            draft = mininet_topo.read_topo(topo, custom)
        elif source.startswith("topohub:"):
            draft = topohub_network(source.removeprefix("topohub:"))
        else:
            draft = _read(Path(source), flows is None)
        draft.tidy(capacity, geographic_delay)
        chosen = _flows(draft, None if flows is None else str(flows), seed)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(origin) else f"{origin}: {error}") from None
    except RecursionError:
        raise InputError(f"{origin}: values are nested too deeply") from None
    except KeyError as error:
        raise InputError(f"{origin}: an entry lacks its {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"{origin}: an entry has the wrong form: {error}") from None
    notes += draft.notes
    data = {"name": draft.name, "links": draft.links, "flows": chosen, "positions": draft.positions}
    return Scenario.from_dict(data, origin)


def _read(path: Path, own_traffic: bool) -> Draft:
    draft = Draft(path.stem[:200])
    text = read_text(path, draft.notes)
    if text.lstrip().startswith("<"):
        root = graphs.parse_xml(text)
        if root.tag not in ("graphml", "network"):
            raise InputError(f"XML that starts with <{root.tag}> is neither GraphML nor SNDlib")
        (graphs.read_graphml if root.tag == "graphml" else planning.read_sndlib_xml)(root, draft)
    elif text.lstrip().startswith("{"):
        mininet_topo.read_miniedit(text, draft)
    elif path.suffix == ".py":
        raise InputError(f"to run this file as Mininet would, use --custom {path}")
    elif re.search(r"(?im)^[ \t]*NODES[ \t]*\(", text):
        planning.read_sndlib(text, draft)
    elif re.search(r"(?im)^[ \t]*NODES[ \t]+\d+[ \t]*$", text):
        planning.read_repetita(text, draft)
        if own_traffic and (beside := _beside(path, path.stem, "*demands")):
            planning.read_repetita_demands(read_text(beside), draft)
            draft.notes.append(f"Demands are from {beside.name}; --flows names another file.")
    elif _is_demands(text):
        graph = _beside(path, re.sub(r"\.\d+$", "", path.stem), "graph")
        if not graph:
            raise InputError(f"these are REPETITA demands; name their graph, and add --flows {path}")
        draft = _read(graph, False)
        draft.notes.append(f"The network is from {graph.name}.")
        planning.read_repetita_demands(text, draft)
    elif re.search(r"(?m)^[ \t]*graph\s*\[", text):
        graphs.read_gml(text, draft)
    else:
        tables.read_links(text, path, draft)
    return draft


def _beside(path: Path, stem: str, suffix: str) -> Path | None:
    return min(path.parent.glob(f"{glob.escape(stem)}.{suffix}"), default=None)


def _is_demands(text: str) -> bool:
    return bool(re.match(r"(?i)\s*DEMANDS[ \t]+\d", text))


def _flows(draft: Draft, wanted: str | None, seed: int) -> traffic.Flows:
    if wanted is None:
        if draft.demands:
            return traffic.from_demands(draft)
        few = traffic.count_pairs(draft) <= DEFAULT_FLOWS
        wanted = "all-pairs" if few else str(DEFAULT_FLOWS)
        chosen = "all pairs" if few else f"{wanted} random pairs (seed {seed})"
        draft.notes.append(f"There is no traffic, so the flows are {chosen}; see --flows.")
    if match := re.fullmatch(r"all-pairs|gravity|(?:gravity:)?(-?\d{1,12})", wanted):
        if match[1] and int(match[1]) < 1:
            raise InputError(f"--flows needs 1 or more flows, not {match[1]}")
        pairs = (
            traffic.random_pairs(draft, int(match[1]), random.Random(seed))
            if match[1]
            else traffic.all_pairs(draft)
        )
        return traffic.gravity(draft, pairs) if wanted.startswith("gravity") else pairs
    if not Path(wanted).exists():
        raise InputError(
            f"--flows takes a number, all-pairs, gravity, gravity:N or a file; {wanted!r} is none"
        )
    if _is_demands(text := read_text(Path(wanted), draft.notes)):
        planning.read_repetita_demands(text, draft)
        return traffic.from_demands(draft)
    return tables.read_flows(text, Path(wanted), draft)
