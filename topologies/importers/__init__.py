"""Other people's topology files as scenarios.

An import has three steps:

1. A reader puts what the file says into a `Draft`. `formats.py` chooses the reader from the file's content,
   and explains how to add one.
2. `Draft.tidy` turns the draft's edges into a scenario's links.
3. `flows.py` chooses the flows.

Whatever a step has to assume, it tells the user in a note.
"""

from pathlib import Path

from fairwire.fairness.errors import InputError

from ..model import Scenario
from .draft import Draft
from .flows import flows_file, make_flows, read_flows
from .formats import read_topology
from .input_file import Options
from .mininet_files import read_topo
from .topohub_networks import topohub_network
from .unshaped import widen_unshaped

__all__ = ["Options", "import_network", "topohub_network"]


def import_network(source: str, options: Options, notes: list[str]) -> Scenario:
    """Return the scenario for a file, a topohub name or a Mininet topology, and add to `notes`."""
    origin = str(source or options.custom or options.topo)
    try:
        draft = _read_network(source, options)
        draft.tidy(options.capacity, options.geographic_delay)
        flows_path = flows_file(options.flows)
        if flows_path:
            origin = str(options.flows)  # an error from here on is that file's
            flows = read_flows(flows_path, draft, options)
        else:
            flows = make_flows(draft, options.flows, options.seed)
    except InputError as error:
        message = str(error)
        if not message.startswith(origin):
            message = f"{origin}: {message}"
        raise InputError(message) from None
    except RecursionError:
        raise InputError(f"{origin}: values are nested too deeply") from None
    except KeyError as error:
        raise InputError(f"{origin}: an entry lacks its {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"{origin}: an entry has the wrong form: {error}") from None

    data = {
        "name": draft.name,
        "links": draft.links,
        "flows": flows,
        "positions": draft.positions,
    }
    scenario = Scenario.from_dict(data, origin)
    if draft.unshaped:
        scenario = widen_unshaped(scenario, draft)
    notes.extend(draft.notes)
    return scenario


def _read_network(source: str, options: Options) -> Draft:
    """Read the network from Mininet, from topohub or from a file, whichever the user named."""
    if options.topo or options.custom:
        return read_topo(options.topo, options.custom)
    if source.startswith("topohub:"):
        return topohub_network(source.removeprefix("topohub:"))
    return read_topology(Path(source), options)
