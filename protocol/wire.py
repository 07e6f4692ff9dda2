"""The wire format of docs/wire-format.md, declared once. The packing here and the layers follow it."""

import socket
import struct

import numpy as np

VERSION = 1
DATA_PORT = 7000
PRICE_PORT = 7001
PART_PORT = 7002
ASK_SECONDS = 0.05  # a sender of transfers that has had no receipt for this long asks again
DECLARATION_PORT = 7003
FIRST_FLOW_PORT = 10000  # this + j is flow j's own port, by which the switches route it
MAC = "02:00:00:00:00:01"  # of every host and of the gateway, so that no switch rewrites a frame
GATEWAY = "10.255.255.254"
PACED_TOS = 0x10  # of TCP under a rule's pace, for which hosts have a route with a wide window
NO_PATH = 0xFFFF  # in place of a link
PATHS_ONLY = 0  # the round of a price message that only tells the flows their paths
NO_ROUND = 0xFFFFFFFF  # what a flow answers that has heard no prices

HEADERS = 42  # Ethernet, IPv4 and UDP
TCP_HEADERS = 66  # with timestamps
MAX_FRAME = 1514
MIN_FRAME = 64
FRAME_CHARGE = 2304  # the bytes of a socket's buffer that one full frame takes

# Each field's name and `struct` code, in network byte order.
Fields = dict[str, str]
DATA_FIELDS: Fields = {"version": "B", "reserved": "B", "flow": "H", "sequence": "I", "sent_ns": "Q"}
PRICES_FIELDS: Fields = {"version": "B", "reserved": "B", "count": "H", "round": "I"}
HOP_FIELDS: Fields = {"flow": "H", "link": "H", "capacity": "f", "price": "d"}
PART_FIELDS: Fields = {
    "version": "B",
    "ask": "B",
    "flow": "H",
    "sequence": "I",
    "sent_ns": "Q",
    "transfer": "I",
    "size": "H",
}
RECEIPT_FIELDS: Fields = {
    "version": "B",
    "reserved": "B",
    "flow": "H",
    "sequence": "I",
    "transfer": "I",
    "missing": "Q",
}
DECLARATION_FIELDS: Fields = {"version": "B", "reserved": "B", "count": "H"}
RATE_FIELDS: Fields = {"flow": "H", "round": "I", "rate": "d"}
OPENING_FIELDS: Fields = {"transfer": "I"}  # the first bytes of a transfer in a TCP connection


def packer(fields: Fields) -> struct.Struct:
    """For one record at a time."""
    return struct.Struct("!" + "".join(fields.values()))


def records(fields: Fields) -> np.dtype:
    """For many at once."""
    return np.dtype([(name, ">" + code) for name, code in fields.items()])


DATA, PRICES, HOP = packer(DATA_FIELDS), packer(PRICES_FIELDS), records(HOP_FIELDS)
PART, RECEIPT, OPENING = packer(PART_FIELDS), packer(RECEIPT_FIELDS), packer(OPENING_FIELDS)
DECLARATION = packer(DECLARATION_FIELDS)
RATE = records(RATE_FIELDS)
MAX_RATES = 100  # in one declaration: they fit in a frame, and Scapy decodes no longer list
MAX_HOPS = (MAX_FRAME - HEADERS - PRICES.size) // HOP.itemsize

_ETHERNET = bytes.fromhex(MAC.replace(":", "")) * 2 + b"\x08\x00"
_IPV4, _TTL = 0x45, 64


def address(node: int) -> str:
    return f"10.0.{(node + 1) >> 8}.{(node + 1) & 255}"


def price_frame(node: int, round_number: int, hops: np.ndarray) -> bytes:
    """A whole Ethernet frame for a packet-out. Scapy would take a hundred times as long to build it."""
    payload = PRICES.pack(VERSION, 0, len(hops), round_number & 0xFFFFFFFF) + hops.tobytes()
    udp = struct.pack("!HHH2x", PRICE_PORT, PRICE_PORT, 8 + len(payload)) + payload
    ends = socket.inet_aton(GATEWAY) + socket.inet_aton(address(node))
    before = struct.pack("!BxH4xBB", _IPV4, 20 + len(udp), _TTL, socket.IPPROTO_UDP)
    checksum = -int.from_bytes(before + ends) % 0xFFFF
    return _ETHERNET + before + checksum.to_bytes(2) + ends + udp


def read_prices(payload: bytes) -> tuple[int, np.ndarray]:
    """The round and the hops of a price message; no hops if it is not one."""
    if len(payload) >= PRICES.size:
        version, _, count, round_number = PRICES.unpack_from(payload)
        if version == VERSION and len(payload) == PRICES.size + count * HOP.itemsize:
            return round_number, np.frombuffer(payload, HOP, offset=PRICES.size)
    return NO_ROUND, np.empty(0, HOP)


def declarations(rates: np.ndarray) -> list[bytes]:
    """The payloads that declare these records of `RATE`, as few as they fit in."""
    parts = (rates[first : first + MAX_RATES] for first in range(0, len(rates), MAX_RATES))
    return [DECLARATION.pack(VERSION, 0, len(part)) + part.tobytes() for part in parts]


def read_declaration(payload: bytes) -> np.ndarray:
    """The rates of a declaration; none if it is not one."""
    if len(payload) >= DECLARATION.size:
        version, _, count = DECLARATION.unpack_from(payload)
        if version == VERSION and len(payload) == DECLARATION.size + count * RATE.itemsize:
            return np.frombuffer(payload, RATE, offset=DECLARATION.size)
    return np.empty(0, RATE)
