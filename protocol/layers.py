"""The wire format as Scapy layers. Import this, and Scapy decodes fairwire's packets."""

from typing import Any, ClassVar

from scapy import fields
from scapy.layers.inet import UDP
from scapy.packet import Packet, bind_layers

from . import wire

_FIELD_CLASSES = {  # by `struct` code
    "B": fields.ByteField,
    "H": fields.ShortField,
    "I": fields.IntField,
    "Q": fields.LongField,
    "f": fields.IEEEFloatField,
    "d": fields.IEEEDoubleField,
}


def scapy_fields(declared: wire.Fields, count_of: str = "") -> list[Any]:
    """Return Scapy's fields for a header of `wire`. Its `count` is the length of the list `count_of`."""
    converted = []
    for name, code in declared.items():
        if name == "version":
            field = fields.ByteField(name, wire.VERSION)
        elif name == "count":
            field = fields.FieldLenField(name, None, count_of=count_of)
        else:
            field = _FIELD_CLASSES[code](name, 0)
        converted.append(field)
    return converted


class Data(Packet):
    """Begins each datagram of an endless flow."""

    fields_desc: ClassVar[list[Any]] = scapy_fields(wire.DATA_FIELDS)


class Hop(Packet):
    """Gives the capacity and the price of one link on a flow's path."""

    fields_desc: ClassVar[list[Any]] = scapy_fields(wire.HOP_FIELDS)

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        """Tell Scapy that the bytes after a hop are not its payload, but the rest of the list."""
        return b"", s


class Prices(Packet):
    """Tells a host one round's prices on the paths of its flows."""

    fields_desc: ClassVar[list[Any]] = [
        *scapy_fields(wire.PRICES_FIELDS, count_of="hops"),
        fields.PacketListField("hops", [], Hop, count_from=lambda message: message.count),
    ]


class Rate(Packet):
    """Gives one flow's rate, and the round whose prices it answers."""

    fields_desc: ClassVar[list[Any]] = scapy_fields(wire.RATE_FIELDS)

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        """Tell Scapy that the bytes after a rate are not its payload, but the rest of the list."""
        return b"", s


class Declaration(Packet):
    """Tells the controller the rates of a host's flows."""

    fields_desc: ClassVar[list[Any]] = [
        *scapy_fields(wire.DECLARATION_FIELDS, count_of="rates"),
        fields.PacketListField("rates", [], Rate, count_from=lambda message: message.count),
    ]


bind_layers(UDP, Declaration, dport=wire.DECLARATION_PORT)
bind_layers(UDP, Data, dport=wire.DATA_PORT)
bind_layers(UDP, Prices, dport=wire.PRICE_PORT)
