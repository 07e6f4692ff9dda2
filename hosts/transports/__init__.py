"""The kinds of sender, each with the sink that counts what it sends. A new kind is a file, listed here."""

from .base import Sender, Sink
from .tcp import KernelTCP, StreamSink
from .udp import DatagramSink, PacedUDP

SENDERS: dict[str, type[Sender]] = {"udp": PacedUDP, "tcp": KernelTCP}
SINKS: dict[str, type[Sink]] = {"udp": DatagramSink, "tcp": StreamSink}
