"""Addresses and fast packing. `layers.py` declares the same format, and a test holds this to it."""

import socket
import struct

import numpy as np

VERSION = 1
DATA_PORT = 7000
PRICE_PORT = 7001
FIRST_FLOW_PORT = 10000  # flow j sends from this port + j, by which the switches route it
MAC = "02:00:00:00:00:01"  # of every host and of the gateway, so that no switch rewrites a frame
GATEWAY = "10.255.255.254"

HEADERS = 42  # Ethernet, IPv4 and UDP
TCP_HEADERS = 66  # with timestamps
MAX_FRAME = 1514
MIN_FRAME = 64

DATA = struct.Struct("!BxHIQ")  # version, flow, sequence, time of sending
DATA_FIELDS = np.dtype(
    [("version", "u1"), ("pad", "u1"), ("flow", ">u2"), ("sequence", ">u4"), ("sent", ">u8")]
)
PRICES = struct.Struct("!BxHI")  # version, hops, round
HOP = np.dtype([("flow", ">u2"), ("link", ">u2"), ("capacity", ">f4"), ("price", ">f8")])
MAX_HOPS = (MAX_FRAME - HEADERS - PRICES.size) // HOP.itemsize
NO_PATH = 0xFFFF


def address(node: int) -> str:
    return f"10.0.{(node + 1) >> 8}.{(node + 1) & 255}"


def price_frame(node: int, round_number: int, hops: np.ndarray) -> bytes:
    payload = PRICES.pack(VERSION, len(hops), round_number & 0xFFFFFFFF) + hops.tobytes()
    ends = socket.inet_aton(GATEWAY) + socket.inet_aton(address(node))
    before = struct.pack("!BxH4xBB", 0x45, 28 + len(payload), 64, socket.IPPROTO_UDP)
    checksum = -int.from_bytes(before + ends) % 0xFFFF
    ethernet = bytes.fromhex(MAC.replace(":", "")) * 2 + b"\x08\x00"
    udp = struct.pack("!HHH2x", PRICE_PORT, PRICE_PORT, 8 + len(payload))
    return ethernet + before + checksum.to_bytes(2) + ends + udp + payload


def read_prices(payload: bytes) -> np.ndarray:
    """The hops of a price message; none if it is not one."""
    if len(payload) >= PRICES.size:
        version, count, _ = PRICES.unpack_from(payload)
        if version == VERSION and len(payload) == PRICES.size + count * HOP.itemsize:
            return np.frombuffer(payload, HOP, offset=PRICES.size)
    return np.empty(0, HOP)
