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


def _describe(declared: wire.Fields, counted: str = "") -> list[Any]:
    special = {
        "version": fields.ByteField("version", wire.VERSION),
        "count": fields.FieldLenField("count", None, count_of=counted),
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
        *_describe(wire.PRICES_FIELDS, counted="hops"),
        fields.PacketListField("hops", [], Hop, count_from=lambda message: message.count),
    ]


class Rate(Packet):
    fields_desc: ClassVar[list[Any]] = _describe(wire.RATE_FIELDS)

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


class Declaration(Packet):
    fields_desc: ClassVar[list[Any]] = [
        *_describe(wire.DECLARATION_FIELDS, counted="rates"),
        fields.PacketListField("rates", [], Rate, count_from=lambda message: message.count),
    ]


bind_layers(UDP, Declaration, dport=wire.DECLARATION_PORT)
bind_layers(UDP, Data, dport=wire.DATA_PORT)
bind_layers(UDP, Part, dport=wire.PART_PORT)
bind_layers(UDP, Receipt, sport=wire.PART_PORT)
bind_layers(UDP, Prices, dport=wire.PRICE_PORT)
