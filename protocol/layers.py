"""The wire format as Scapy layers. Import this, and Scapy decodes fairwire's packets."""

from typing import Any, ClassVar

from scapy import fields
from scapy.layers.inet import UDP
from scapy.packet import Packet, bind_layers

from . import wire

_KINDS = {
    "B": fields.ByteField,
    "H": fields.ShortField,
    "I": fields.IntField,
    "Q": fields.LongField,
    "f": fields.IEEEFloatField,
    "d": fields.IEEEDoubleField,
}


def _describe(declared: wire.Fields) -> list[Any]:
    special = {
        "version": fields.ByteField("version", wire.VERSION),
        "count": fields.FieldLenField("count", None, count_of="hops"),
    }
    return [special[name] if name in special else _KINDS[code](name, 0) for name, code in declared.items()]


class Data(Packet):
    fields_desc: ClassVar[list[Any]] = _describe(wire.DATA_FIELDS)


class Part(Packet):
    fields_desc: ClassVar[list[Any]] = _describe(wire.PART_FIELDS)


class Receipt(Packet):
    fields_desc: ClassVar[list[Any]] = _describe(wire.RECEIPT_FIELDS)


class Hop(Packet):
    fields_desc: ClassVar[list[Any]] = _describe(wire.HOP_FIELDS)

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


class Prices(Packet):
    fields_desc: ClassVar[list[Any]] = [
        *_describe(wire.PRICES_FIELDS),
        fields.PacketListField("hops", [], Hop, count_from=lambda message: message.count),
    ]


bind_layers(UDP, Data, dport=wire.DATA_PORT)
bind_layers(UDP, Part, dport=wire.PART_PORT)
bind_layers(UDP, Receipt, sport=wire.PART_PORT)
bind_layers(UDP, Prices, dport=wire.PRICE_PORT)
