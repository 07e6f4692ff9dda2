"""Other people's topology files as scenarios. A file's format is told from its content."""

import glob
import json
import random
import re
from dataclasses import dataclass, replace
from pathlib import Path

from fairwire.fairness.errors import InputError

from ..model import Scenario
from ..table import NoHeader
from ..text import read_text
from . import dot, edge_lists, graphs, mininet_files, planning, tables, traffic
from .demand_matrix import read_demand_matrix
from .draft import Draft
from .graphs import topohub_network
from .unshaped import widen_unshaped

DEFAULT_FLOWS = 30
_SNDLIB = re.compile(r"(?im)^[ \t]*(NODES|DEMANDS)[ \t]*\(")
_REPETITA_DEMANDS = re.compile(r"(?i)\s*DEMANDS[ \t]+\d")


@dataclass(frozen=True)
class Options:
    """Those of `fairwire import`."""

    flows: str | None
    seed: int
    capacity: str | None
    geographic_delay: bool
    topo: str | None
    custom: str | Path | None
    encoding: str | None


def import_network(source: str, options: Options, notes: list[str]) -> Scenario:
    origin = str(source or options.custom or options.topo)
    try:
        if options.topo or options.custom:
            draft = mininet_files.read_topo(options.topo, options.custom)
        elif source.startswith("topohub:"):
            draft = topohub_network(source.removeprefix("topohub:"))
        else:
            draft = _read(Path(source), options)
        draft.tidy(options.capacity, options.geographic_delay)
        if options.flows and Path(options.flows).exists() and not _is_model(options.flows):
            origin = options.flows  # an error from here on is that file's
            chosen = _read_flows(Path(options.flows), draft, options)
        else:
            chosen = _make_flows(draft, options.flows, options.seed)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(origin) else f"{origin}: {error}") from None
    except RecursionError:
        raise InputError(f"{origin}: values are nested too deeply") from None
    except KeyError as error:
        raise InputError(f"{origin}: an entry lacks its {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"{origin}: an entry has the wrong form: {error}") from None
    data = {"name": draft.name, "links": draft.links, "flows": chosen, "positions": draft.positions}
    scenario = Scenario.from_dict(data, origin)
    scenario = widen_unshaped(scenario, draft) if draft.unshaped else scenario
    notes += draft.notes
    return scenario


def _read(path: Path, options: Options) -> Draft:
    draft = Draft(path.stem[:200])
    text = read_text(path, draft.notes, options.encoding)
    if text.lstrip().startswith("<"):
        root = graphs.parse_xml(text)
        if root.tag not in ("graphml", "network"):
            raise InputError(f"XML that starts with <{root.tag}> is neither GraphML nor SNDlib")
        (graphs.read_graphml if root.tag == "graphml" else planning.read_sndlib_xml)(root, draft)
    elif (uncommented := re.sub(r"(?m)^[ \t]*//.*", "", text)).lstrip().startswith("{"):
        _read_json(uncommented, draft)
    elif path.suffix == ".py":
        raise InputError(f"to run this file as Mininet would, use --custom {path}")
    elif _SNDLIB.search(text):
        planning.read_sndlib(text, draft)
    elif re.search(r"(?im)^[ \t]*NODES[ \t]+\d+[ \t]*$", text):
        planning.read_repetita(text, draft)
        if options.flows is None and (beside := _beside(path, path.stem, "*demands")):
            planning.read_repetita_demands(read_text(beside, draft.notes, options.encoding), draft)
            draft.notes.append(f"Demands are from {beside.name}; --flows names another file.")
    elif _REPETITA_DEMANDS.match(text):
        graph = _beside(path, re.sub(r"\.\d+$", "", path.stem), "graph")
        if not graph:
            raise InputError(f"these are REPETITA demands; name their graph, and add --flows {path}")
        draft = _read(graph, replace(options, flows=str(path)))
        draft.notes.append(f"The network is from {graph.name}.")
        planning.read_repetita_demands(text, draft)
    elif dot.START.search(text):
        dot.read_dot(text, draft)
    elif re.search(r"(?m)^[ \t]*graph\s*\[", text):
        graphs.read_gml(text, draft)
    else:
        _read_rows(text, path, draft)
    if draft.demands and not draft.edges:
        raise InputError(f"there are demands but no links; name their network, and add --flows {path}")
    return draft


def _read_json(text: str, draft: Draft) -> None:
    try:
        saved = json.loads(text)
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None
    if "nodes" not in saved and "hosts" not in saved:
        raise InputError("this JSON has neither NetworkX's `nodes` nor MiniEdit's `hosts`")
    (graphs.read_node_link if "nodes" in saved else mininet_files.read_miniedit)(saved, draft)


def _read_rows(text: str, path: Path, draft: Draft) -> None:
    try:
        tables.read_links(text, path, draft)
    except NoHeader:
        lines = edge_lists.lines_of(text)
        if edge_lists.is_hpcc(lines):
            edge_lists.read_hpcc(lines, draft)
        elif edge_lists.is_edge_list(lines):
            edge_lists.read_edge_list(lines, draft)
        else:
            raise


def _beside(path: Path, stem: str, suffix: str) -> Path | None:
    return min(path.parent.glob(f"{glob.escape(stem)}.{suffix}"), default=None)


def _is_model(wanted: str) -> re.Match[str] | None:
    return re.fullmatch(r"all-pairs|gravity|(?:gravity:)?(-?\d{1,12})", wanted)


def _make_flows(draft: Draft, wanted: str | None, seed: int) -> traffic.Flows:
    if wanted is None:
        if draft.demands:
            return traffic.from_demands(draft)
        few = traffic.count_pairs(draft) <= DEFAULT_FLOWS
        wanted = "all-pairs" if few else str(DEFAULT_FLOWS)
        chosen = "all pairs" if few else f"{wanted} random pairs (seed {seed})"
        draft.notes.append(f"There is no traffic, so the flows are {chosen}; see --flows.")
    if not (match := _is_model(wanted)):
        raise InputError(
            f"--flows takes a number, all-pairs, gravity, gravity:N or a file; {wanted!r} is none"
        )
    if match[1] and int(match[1]) < 1:
        raise InputError(f"--flows needs 1 or more flows, not {match[1]}")
    pairs = (
        traffic.random_pairs(draft, int(match[1]), random.Random(seed))
        if match[1]
        else traffic.all_pairs(draft)
    )
    return traffic.gravity(draft, pairs) if wanted.startswith("gravity") else pairs


def _read_flows(path: Path, draft: Draft, options: Options) -> traffic.Flows:
    text = read_text(path, draft.notes, options.encoding)
    if _REPETITA_DEMANDS.match(text):
        planning.read_repetita_demands(text, draft)
    elif text.lstrip().startswith("<") or _SNDLIB.search(text):
        planning.read_sndlib_demands(graphs.parse_xml(text) if text.lstrip().startswith("<") else text, draft)
    else:
        try:
            return tables.read_flows(text, path, draft)
        except NoHeader:
            if flows := edge_lists.read_hpcc_flows(edge_lists.lines_of(text), draft):
                return flows
            if not read_demand_matrix(text, draft):
                raise
    if not (flows := traffic.from_demands(draft)):
        raise InputError("no demand is above 0 and has a path")
    return flows
