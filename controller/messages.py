"""The OpenFlow messages that set a switch up."""

from typing import Any

from . import routes
from .ryu import ofp, parser

ETH_TYPE_IP = 0x0800
METER_PACKETS_PER_SECOND = 4_000_000  # never reached: the meter only counts
ANYWHERE = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}


def reset(switch: Any, links: list[int]) -> list[Any]:
    """Empty tables, in which a miss drops, and a new meter for each link."""
    band, flags = parser.OFPMeterBandDrop(rate=METER_PACKETS_PER_SECOND), ofp.OFPMF_PKTPS | ofp.OFPMF_STATS
    return [
        parser.OFPFlowMod(switch, command=ofp.OFPFC_DELETE, **ANYWHERE),
        parser.OFPMeterMod(switch, ofp.OFPMC_DELETE, 0, ofp.OFPM_ALL),
        *(parser.OFPMeterMod(switch, ofp.OFPMC_ADD, flags, routes.port(i), [band]) for i in links),
    ]


def changes(switch: Any, old: set[routes.Entry], new: set[routes.Entry]) -> list[Any]:
    """Only the entries that differ, so that other flows do not notice."""

    def modify(entry: routes.Entry, **fields: Any) -> Any:
        match = parser.OFPMatch(eth_type=ETH_TYPE_IP, **dict(entry.match))
        return parser.OFPFlowMod(switch, priority=len(entry.match), match=match, **fields)

    def instructions(out: int) -> list[Any]:
        action = parser.OFPActionOutput(out, ofp.OFPCML_NO_BUFFER)
        output = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [action])
        to_link = out not in (routes.HOST_PORT, routes.CONTROLLER_PORT)
        return [parser.OFPInstructionMeter(out), output] if to_link else [output]

    return [
        *(modify(entry, command=ofp.OFPFC_DELETE_STRICT, **ANYWHERE) for entry in old - new),
        *(modify(entry, instructions=instructions(entry.port)) for entry in new - old),
    ]
