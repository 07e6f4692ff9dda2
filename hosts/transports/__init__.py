"""The kinds of sender, each with the sink that counts what it sends. A new kind is a file, listed here."""

from .base import Sender, Sink
from .paced_tcp import PacedTCP
from .tcp import KernelTCP, StreamSink
from .tcp_transfers import StreamTransfers, StreamTransferSink
from .udp import DatagramSink, PacedUDP
from .udp_transfers import DatagramTransfers, PartSink

KINDS: dict[str, tuple[type[Sender], type[Sink]]] = {
    "udp": (PacedUDP, DatagramSink),
    "tcp": (KernelTCP, StreamSink),
    "paced-tcp": (PacedTCP, StreamSink),
    "udp-transfers": (DatagramTransfers, PartSink),
    "tcp-transfers": (StreamTransfers, StreamTransferSink),
}
