"""The OpenFlow messages that set a switch up."""

from typing import Any

from . import routes
from .ryu import ofp, parser

ETH_TYPE_IP = 0x0800
METER_PACKETS_PER_SECOND = 4_000_000  # never reached: the meter only counts
METER_FLAGS = ofp.OFPMF_PKTPS | ofp.OFPMF_STATS  # its rate is in packets, and it keeps counts
ANY_OUTPUT = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}  # delete entries wherever they lead


def reset(switch: Any, links: list[int]) -> list[Any]:
    """Return the messages that empty a switch, and give it a new meter for each of these links.

    An empty table drops every packet.
    """
    delete_entries = parser.OFPFlowMod(switch, command=ofp.OFPFC_DELETE, **ANY_OUTPUT)
    delete_meters = parser.OFPMeterMod(switch, ofp.OFPMC_DELETE, 0, ofp.OFPM_ALL)
    messages = [delete_entries, delete_meters]
    band = parser.OFPMeterBandDrop(rate=METER_PACKETS_PER_SECOND)
    for link in links:
        meter_id = routes.port(link)
        add_meter = parser.OFPMeterMod(switch, ofp.OFPMC_ADD, METER_FLAGS, meter_id, [band])
        messages.append(add_meter)
    return messages


def changes(switch: Any, old: set[routes.Entry], new: set[routes.Entry]) -> list[Any]:
    """Return the messages that turn a switch's old entries into the new ones.

    They touch only the entries that differ, so that other flows do not notice.
    """
    messages = []
    for entry in old - new:
        delete_entry = _flow_mod(switch, entry, command=ofp.OFPFC_DELETE_STRICT, **ANY_OUTPUT)
        messages.append(delete_entry)
    for entry in new - old:
        add_entry = _flow_mod(switch, entry, instructions=_instructions(entry))
        messages.append(add_entry)
    return messages


def _flow_mod(switch: Any, entry: routes.Entry, **fields: Any) -> Any:
    """Return a message about one entry."""
    match = parser.OFPMatch(eth_type=ETH_TYPE_IP, **dict(entry.match))
    return parser.OFPFlowMod(switch, priority=entry.priority, match=match, **fields)


def _instructions(entry: routes.Entry) -> list[Any]:
    """Return the instructions that send a packet out of an entry's port, through its meter if it has one."""
    action = parser.OFPActionOutput(entry.port, ofp.OFPCML_NO_BUFFER)
    output = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [action])
    if not entry.metered:
        return [output]
    meter = parser.OFPInstructionMeter(entry.port)
    return [meter, output]
