"""The wire format as Scapy layers. Import this, and Scapy decodes fairwire's packets.

The fields are described in docs/wire-format.md.
"""

from typing import Any, ClassVar

from scapy import fields
from scapy.layers.inet import UDP
from scapy.packet import Packet, bind_layers

from . import wire

__all__ = ["Data", "Hop", "Prices"]


class Data(Packet):
    fields_desc: ClassVar[list[Any]] = [
        fields.ByteField("version", wire.VERSION),
        fields.ByteField("reserved", 0),
        fields.ShortField("flow", 0),
        fields.IntField("sequence", 0),
        fields.LongField("sent_ns", 0),
    ]


class Hop(Packet):
    fields_desc: ClassVar[list[Any]] = [
        fields.ShortField("flow", 0),
        fields.ShortField("link", 0),
        fields.IEEEFloatField("capacity", 0),
        fields.IEEEDoubleField("price", 0),
    ]

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


class Prices(Packet):
    fields_desc: ClassVar[list[Any]] = [
        fields.ByteField("version", wire.VERSION),
        fields.ByteField("reserved", 0),
        fields.FieldLenField("count", None, count_of="hops"),
        fields.IntField("round", 0),
        fields.PacketListField("hops", [], Hop, count_from=lambda message: message.count),
    ]


bind_layers(UDP, Data, dport=wire.DATA_PORT)
bind_layers(UDP, Prices, dport=wire.PRICE_PORT)
