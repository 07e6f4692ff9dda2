"""The packets of transfers as Scapy layers."""

from typing import Any, ClassVar

from scapy.layers.inet import UDP
from scapy.packet import Packet, bind_layers

from ..layers import scapy_fields
from .wire import PART_FIELDS, PART_PORT, RECEIPT_FIELDS


class Part(Packet):
    """Begins each datagram of a transfer."""

    fields_desc: ClassVar[list[Any]] = scapy_fields(PART_FIELDS)


class Receipt(Packet):
    """Tells a sender how many bytes of a transfer are still missing."""

    fields_desc: ClassVar[list[Any]] = scapy_fields(RECEIPT_FIELDS)


bind_layers(UDP, Part, dport=PART_PORT)
bind_layers(UDP, Receipt, sport=PART_PORT)
